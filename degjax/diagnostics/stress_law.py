"""A test of the stress law against a model that leaves every tested level free."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degjax.core.coordinates import Coordinates
from degjax.diagnostics.significance import Significance, paths_of
from degjax.errors import FitError, ModelError
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.process import Process
from degjax.inference.likelihood import LogLikelihood
from degjax.numerics.precision import float64
from degjax.parts.stresses import Exponential

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit

_MOST = 48  # values of accelerated parameters, over all levels


def _saturated(
    process: Process, layout: PreparedIncrements, levels: np.ndarray
) -> tuple[Process, PreparedIncrements]:
    """The process with one stress for each of `levels` but the first, which is 1 there and 0 elsewhere."""
    stresses = tuple(Exponential(f"level {k}", use=0, high=1) for k in range(1, len(levels)))
    known = {
        name: value for name, value in process.fixed.items() if name.split(":")[0] not in process.accelerate
    }
    free = process.variant(stresses=stresses, fixed=known)

    def indicators(stress: np.ndarray) -> np.ndarray:
        return (stress[..., None, :] == levels[1:]).all(-1).astype(float)

    spans = layout.spans._replace(levels=indicators(layout.spans.levels))
    if spans.spells is not None:
        spans = spans._replace(spells=spans.spells._replace(stress=indicators(spans.spells.stress)))
    return free, PreparedIncrements(free, spans).observe(layout.values)


def _by_law(fit: "Fit", free: Process, levels: np.ndarray) -> np.ndarray:
    """The parameters of the saturated process that reproduce `fit`."""
    values, features = fit.params, np.array(fit.model.features(levels))
    for name in free.accelerate:
        logs = np.array([fit.params[slope] for slope in fit.model.slopes_of(name)]) @ features
        values |= dict(zip(free.slopes_of(name), logs[1:] - logs[0], strict=True))
        values[name] *= np.exp(logs[0])
    return np.array([values[name] for name in free.names])


def _tested_levels(process: Process, layout: PreparedIncrements) -> tuple[np.ndarray, np.ndarray, int]:
    """The levels at which increments were gained, how many at each, and the degrees of freedom to spare."""
    if not process.stresses:
        raise ModelError("The model has no stress, so there is no stress law to test.")
    spans = layout.spans
    counts = np.bincount(spans.level[spans.length > 0], minlength=len(spans.levels))
    levels, counts = spans.levels[counts > 0], counts[counts > 0]
    own = len(levels) * len(process.accelerate)
    used = sum(
        name.split(":")[0] in process.accelerate and name not in process.fixed for name in process.names
    )
    named = " and ".join(map(repr, process.columns))
    if len(levels) == 1:
        raise ModelError(
            f"The stress law cannot be tested: the data have one level of {named}. Test at more."
        )
    if own <= used:
        raise ModelError(
            f"The stress law cannot be tested: it has as many parameters as the data have levels of {named} "
            f"({len(levels)}), so it fits them exactly, right or wrong. Test at a further level."
        )
    if own > _MOST:
        raise ModelError(
            f"The data have {len(levels)} levels of {named}, too many to fit one by one. Give each row its "
            "chamber's set point, or plot the residuals against the stress."
        )
    order = np.lexsort(levels.T[::-1])
    return levels[order], counts[order], own - used


@float64
def lack_of_fit(fit: "Fit") -> Significance:
    """Whether the accelerated parameters follow the stress law over the tested levels.

    The statistic is the likelihood ratio against a model in which each level has values of its own, so there
    must be more levels than the law has terms. It is referred to the F distribution that is exact for a
    normal linear model: of the units, if they vary and levels are told apart by comparing them, else of the
    increments.
    """
    from scipy.special import fdtrc

    process, layout = paths_of(fit, "The lack-of-fit test")
    levels, counts, freedom = _tested_levels(process, layout)
    free, saturated = _saturated(process, layout, levels)

    size, terms = layout.count, len(levels)
    between = saturated.between_unit_terms(free)
    if (
        "unit_cv" in process.names
        and "unit_cv" not in process.fixed
        and between > layout.between_unit_terms(process)
    ):
        size, terms = len(np.unique(layout.spans.unit)), between
    if size <= terms:
        raise ModelError(
            "The stress law cannot be tested: no level is repeated, so a departure from the law cannot be "
            "told from scatter. Test more than one unit at each level."
        )

    start = _by_law(fit, free, levels)
    surface = LogLikelihood(free, saturated, Coordinates.of(free, saturated, start))
    ascent = surface.climb(surface.off_boundary(surface.position(start[None])), np.zeros(1, dtype=int))
    statistic = 2 * (float(ascent.point.value[0]) - fit.log_likelihood)
    if not ascent.stationary[0] or statistic < -1e-4:
        raise FitError(
            "The stress law cannot be tested: with each level fitted on its own the likelihood has no "
            "maximum. Add readings at the levels that have fewest."
        )
    statistic = max(statistic, 0.0)
    with np.errstate(over="ignore"):
        p_value = fdtrc(freedom, size - terms, np.expm1(statistic / size) * (size - terms) / freedom)

    corners = np.eye(len(levels))[:, 1:]
    law, own = (
        np.asarray(free.mean_rate(theta, corners)) for theta in (start, surface.natural(ascent.position)[0])
    )
    where = {
        each.column: [float(f"{x:.12g}") for x in each.physical(levels[:, k])]
        for k, each in enumerate(process.stresses)
    }
    details = pd.DataFrame(
        where | {"increments": counts, "law_rate": law, "own_rate": own, "ratio": own / law}
    )
    reference = f"F on {freedom} and {size - terms} degrees of freedom"
    return Significance("lack-of-fit", statistic, float(p_value), freedom, reference, details)
