"""A test of the stress law against a model that leaves every tested level free."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import Coordinates
from degjax.core.stress import numbered
from degjax.core.timeline import timeline_of
from degjax.diagnostics.readings import readings_of, restressed, stretches
from degjax.diagnostics.significance import Significance
from degjax.errors import FitError, ModelError
from degjax.inference.likelihood import LogLikelihood
from degjax.inference.maximum import Maximum
from degjax.numerics.arrays import HostTheta
from degjax.numerics.precision import float64

_MOST = 48  # values of accelerated parameters, over all levels


def _by_law(fit: Maximum, free: AbstractModel, levels: Float[np.ndarray, "levels stresses"]) -> HostTheta:
    """The parameters of the saturated model that reproduce `fit`."""
    values, features = fit.params, np.array(fit.model.features(levels))
    for name in free.accelerate:
        logs = np.array([fit.params[slope] for slope in fit.model.slopes_of(name)]) @ features
        values |= dict(zip(free.slopes_of(name), logs[1:] - logs[0], strict=True))
        values[name] *= np.exp(logs[0])
    return np.array([values[name] for name in free.names])


def _freedom(model: AbstractModel, levels: int) -> int:
    """The degrees of freedom that the law has to spare over so many `levels`."""
    if not model.stresses:
        raise ModelError("The model has no stress, so there is no stress law to test.")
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
    if own > _MOST:
        raise ModelError(
            f"The data have {levels} levels of {named}, too many to fit one by one. Give each row its "
            "chamber's set point, or plot the residuals against the stress."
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
    prepared, timeline = model.prepare(data), timeline_of(model, data)
    tested, counts = np.unique(timeline.level[stretches(model, data, timeline.level)], return_counts=True)
    freedom, order = _freedom(model, len(tested)), np.lexsort(timeline.levels[tested].T[::-1])
    levels, counts = timeline.levels[tested[order]], counts[order]

    # The saturated model has a stress for each level but the first, which is 1 there and 0 elsewhere.
    known = {name: value for name, value in model.fixed.items() if name.split(":")[0] not in model.accelerate}
    free = model.variant(known, [numbered(k) for k in range(len(levels) - 1)])
    own_level = 1.0 * (timeline.level[:, None] == tested[order][1:])
    saturated = free.prepare(restressed(data, own_level, batch=model.batch_column))

    size, terms = prepared.count, len(levels)
    if model.estimates_unit_spread:
        pairs = zip(saturated.samples(free), prepared.samples(model), strict=True)
        size, terms = next((own for own, by_law in pairs if own[1] > by_law[1]), (size, terms))
    if size <= terms:
        raise ModelError(
            "The stress law cannot be tested: no level is repeated, so a departure from the law cannot be "
            "told from scatter. Test more than one unit at each level."
        )

    start = _by_law(fit, free, levels)
    likelihood = LogLikelihood(free, saturated, Coordinates.of(free, saturated, start))
    ascent = likelihood.climb(
        likelihood.off_boundary(likelihood.position(start[None])), np.zeros(1, dtype=int)
    )
    statistic = 2 * (float(ascent.point.value[0]) - fit.log_likelihood)
    if not ascent.stationary[0] or statistic < -1e-4 - model.likelihood_error:
        raise FitError(
            "The stress law cannot be tested: with each level fitted on its own the likelihood has no "
            "maximum. Add readings at the levels that have fewest."
        )
    statistic = max(statistic, 0.0)
    with np.errstate(over="ignore"):
        p_value = fdtrc(freedom, size - terms, np.expm1(statistic / size) * (size - terms) / freedom)

    corners = np.eye(len(levels))[:, 1:]
    law, own = (
        np.asarray(free.mean_rate(theta, corners))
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
