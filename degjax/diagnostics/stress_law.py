"""A test of the stress law against a model that leaves every tested level free."""

import numpy as np
import pandas as pd

from degjax.core.contract import AbstractModel
from degjax.diagnostics.levels import Saturated, TestedLevels
from degjax.diagnostics.readings import readings_of
from degjax.diagnostics.significance import Significance
from degjax.errors import FitError, ModelError
from degjax.inference.maximum import Maximum
from degjax.numerics.precision import float64


def _freedom(model: AbstractModel, levels: int) -> int:
    """The degrees of freedom that the law has to spare over so many `levels`."""
    own = levels * len(model.accelerate)
    used = sum(name.split(":")[0] in model.accelerate and name not in model.fixed for name in model.names)
    named = " and ".join(map(repr, model.columns))
    if levels == 1:
        raise ModelError(
            f"The stress law cannot be tested: the data have one level of {named}. Test at more."
        )
    if own <= used:
        raise ModelError(
            f"The stress law cannot be tested: it has as many parameters as the data have levels of {named} "
            f"({levels}), so it fits them exactly, right or wrong. Test at a further level."
        )
    return own - used


@float64
def lack_of_fit(fit: Maximum) -> Significance:
    """Whether the accelerated parameters follow the stress law over the tested levels.

    The statistic is the likelihood ratio against a model in which each level has values of its own, so there
    must be more levels than the law has terms. It is referred to the F distribution that is exact for a
    normal linear model: of the units, if they vary and levels are told apart by comparing them, else of the
    observations.
    """
    from scipy.special import fdtrc

    data, model = readings_of(fit, "The lack-of-fit test"), fit.model
    if not model.stresses:
        raise ModelError("The model has no stress, so there is no stress law to test.")
    prepared, tested = model.prepare(data), TestedLevels.of(model, data)
    levels, counts, freedom = tested.levels, tested.counts, _freedom(model, len(tested.levels))
    free, saturated, start = level_by_level = Saturated.of(fit, data, tested, ())

    size, terms = prepared.count, len(levels)
    if model.estimates_unit_spread:
        pairs = zip(saturated.samples(free), prepared.samples(model), strict=True)
        size, terms = next((own for own, by_law in pairs if own[1] > by_law[1]), (size, terms))
    if size <= terms:
        raise ModelError(
            "The stress law cannot be tested: no level is repeated, so a departure from the law cannot be "
            "told from scatter. Test more than one unit at each level."
        )

    likelihood, ascent = level_by_level.climb()
    statistic = 2 * (float(ascent.point.value[0]) - fit.log_likelihood)
    if not ascent.stationary[0] or statistic < -1e-4 - model.likelihood_error:
        raise FitError(
            "The stress law cannot be tested: with each level fitted on its own the likelihood has no "
            "maximum. Add readings at the levels that have fewest."
        )
    statistic = max(statistic, 0.0)
    with np.errstate(over="ignore"):
        p_value = fdtrc(freedom, size - terms, np.expm1(statistic / size) * (size - terms) / freedom)

    law, own = (
        np.asarray(free.mean_rate(theta, level_by_level.corners))
        for theta in (start, likelihood.natural(ascent.position)[0])
    )
    where = {
        each.column: [float(f"{x:.12g}") for x in each.physical(levels[:, k])]
        for k, each in enumerate(model.stresses)
    }
    details = pd.DataFrame(
        where | {f"{prepared.noun}s": counts, "law_rate": law, "own_rate": own, "ratio": own / law}
    )
    reference = f"F on {freedom} and {size - terms} degrees of freedom"
    return Significance("lack-of-fit", statistic, float(p_value), freedom, reference, details)
