"""The check that is a destructive test's own: that specimens aged together share nothing but the curve."""

import numpy as np

from degjax.core.checks import Evidence
from degjax.errors import Option
from degjax.families.destructive.prepared import PreparedSpecimens, SpecimenResiduals
from degjax.families.smooth import SmoothModel
from degjax.numerics.arrays import HostTheta
from degjax.numerics.batching import take


def cells_agree(model: SmoothModel, theta: HostTheta, prepared: PreparedSpecimens) -> Evidence | str:
    """The F test of the cells' mean residuals against the scatter within cells."""
    from scipy.special import fdtrc

    if "batch_sd" in model.names and model.fixed.get("batch_sd") != 0:
        return f"The model allows for differences between batches: batch_sd is {model.get(theta, 'batch_sd'):.3g}."
    counts = np.bincount(prepared.cell)
    between, within = len(counts) - prepared.terms_between(model, prepared.cell), prepared.count - len(counts)
    if between < 1 or within < 1:
        return (
            "The curve and the stress law cannot be checked against groups of specimens: that takes more combinations "
            "of age and stress than the mean has parameters, and several specimens at some of them."
        )
    rule, values = SpecimenResiduals(prepared), take(prepared.values, None)
    residuals = rule.scores(theta[None], values, np.random.default_rng(0), slice(None))["residual"][0]
    means = np.bincount(prepared.cell, residuals) / counts
    ratio = float(
        counts @ means**2 / between / max(((residuals - means[prepared.cell]) ** 2).sum() / within, 1e-300)
    )
    return Evidence(
        ratio,
        float(fdtrc(between, within, ratio)),
        "Groups of specimens that were aged together lie as near the curve as chance allows.",
        f"Groups of specimens that were aged together stray from the curve ({ratio:.1f} times the expected scatter), "
        "so intervals are too narrow. Try another curve or, if each group was made or measured together, name the "
        "groups with " + Option("batch") + ".",
    )
