"""Sets of values that stand for what a source knows, for an answer that is far from linear in them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from degjax.analysis.average import pivots_of
from degjax.analysis.result import Average
from degjax.core.contract import AbstractModel
from degjax.data.starts import Starts
from degjax.errors import ModelError
from degjax.inference.bayes.posterior import PosteriorDraws
from degjax.inference.maximum import Maximum
from degjax.life.estimate import Estimate
from degjax.life.source import Assumed, ParameterSource
from degjax.numerics import caps
from degjax.numerics.arrays import HostTheta, HostThetas, Information
from degjax.numerics.scalars import whole_number

_TYPICAL_DRAWS = 8
#: Draws that share their starts can be evaluated together.
_START_DRAWS = 32


def _like(source: ParameterSource, theta: HostTheta, starts: Starts | None) -> Assumed:
    return Assumed(source.model, theta, source.gauge, source.columns, starts)


def typical(source: ParameterSource) -> list[tuple[float, ParameterSource]]:
    """What a decision is made for, with weights: the estimate, each model of an analysis, or a few draws."""
    if isinstance(source, Average):
        return [(each.weight, values) for each, values in zip(source.weighted, source.members, strict=True)]
    if isinstance(source, PosteriorDraws):
        thetas = source.planning_draws(_TYPICAL_DRAWS)
        return [(1 / len(thetas), _like(source, theta, source.starts)) for theta in thetas]
    return [(1.0, source)]


def _shift(covariance: Information, scores: HostTheta) -> HostTheta:
    sds = np.sqrt(np.maximum(np.diag(covariance), 0))
    scale = np.where(sds > 0, sds, 1.0)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return sds * (vectors @ (np.sqrt(np.maximum(values, 0)) * (scores @ vectors)))


def _moved(model: AbstractModel, theta: HostTheta, shift: HostTheta) -> HostTheta:
    """`theta + shift` to first order, along each parameter's link. A spread or a correlation may reach its end."""
    moved = theta.copy()
    for k in np.flatnonzero(shift):
        support = model.supports[model.names[k]]
        if support.folded or support.circular:
            moved[k] = (
                abs(theta[k] + shift[k]) if support.folded else np.clip(theta[k] + shift[k], -0.999, 0.999)
            )
        else:
            linked = support.linked(theta[k])
            moved[k] = support.natural(linked + shift[k] / support.slope(linked))
    return moved


def _starts(starts: Starts | None, uniform: Float[np.ndarray, "2"]) -> Starts | None:
    """The mean and variance of the units' starts, as a normal sample of that size allows them."""
    from scipy.special import chdtri, ndtri

    if starts is None or not starts.variance:
        return starts
    variance = starts.variance * (starts.units - 1) / chdtri(starts.units - 1, uniform[0])
    mean = starts.mean + ndtri(uniform[1]) * np.sqrt(variance / starts.units)
    return starts._replace(mean=float(mean), variance=float(variance))


class Draw(NamedTuple):
    """Plausible `values` for the model of `owner`, which is the source or one of those that it averages."""

    owner: ParameterSource
    values: ParameterSource


def _of_analysis(source: Average, scores: HostThetas) -> list[tuple[ParameterSource, HostTheta]]:
    """Each model has its share of the draws. Its variances are drawn first, and then the rest as normal."""
    pivots, weights = (
        pivots_of(source.weighted, source.seed),
        np.array([each.weight for each in source.weighted]),
    )
    owners = np.searchsorted(
        np.cumsum(weights / weights.sum())[:-1], (np.arange(len(scores)) + 0.5) / len(scores)
    )
    found: list[tuple[ParameterSource, HostTheta]] = []
    for row, owner in enumerate(owners):
        pivot, values = pivots[owner], source.members[owner]
        known, draw = pivot.known, row % len(pivot.changes)
        theta, changes = pivot.theta.copy(), pivot.changes[draw]
        theta[known.places] = np.sqrt(np.maximum(theta[known.places] ** 2 + changes, 0))
        shift = _shift(np.tensordot(np.append(1.0, changes), known.covariances, 1), scores[row, : len(theta)])
        if (k := known.one_signed) is not None:
            first = known.covariances[0, k]
            shift += first / first[k] * (pivot.one_signed[draw] * np.sqrt(first[k]) - shift[k])
        found.append((values, _moved(values.model, theta, shift)))
    return found


def plausible(source: ParameterSource, count: int, rng: np.random.Generator) -> list[Draw]:
    """Equally likely values: a posterior's draws, a fit's normal approximation, or the pivots of an analysis.

    Assumed values have none.
    """
    from scipy.special import ndtri
    from scipy.stats import qmc

    if count == 0 or not isinstance(source, PosteriorDraws | Maximum | Average):
        return []
    widest = max(len(each.theta) for _, each in typical(source))
    scores = ndtri(qmc.Halton(widest, rng=rng).random(count).clip(1e-6, 1 - 1e-6))
    if isinstance(source, Average):
        found = _of_analysis(source, scores)
    elif isinstance(source, Maximum):
        found = [
            (source, _moved(source.model, source.theta, _shift(source.theta_covariance, z))) for z in scores
        ]
    else:
        found = [(source, theta) for theta in source.planning_draws(count)]
    uniform = qmc.Halton(2, rng=rng).random(_START_DRAWS).clip(1e-6, 1 - 1e-6)
    places = rng.permutation(len(found)) % _START_DRAWS
    return [
        Draw(owner, _like(owner, theta, _starts(owner.starts, uniform[place])))
        for (owner, theta), place in zip(found, places, strict=True)
    ]


def from_draws(name: str, value: float, draws: Float[np.ndarray, " draws"], level: float) -> Estimate:
    """`value`, with the interval of its `draws` if there are any."""
    if not len(draws):
        return Estimate(value, 0.0, value, value, level, "none", name)
    tails = [(1 - level) / 2, (1 + level) / 2]
    if np.isfinite(draws).all():
        error, (lower, upper) = draws.std(ddof=1), np.quantile(draws, tails, method="hazen")
    else:
        error, (lower, upper) = np.inf, np.quantile(draws, tails, method="inverted_cdf")
    return Estimate(value, error, min(lower, value), max(upper, value), level, "simulated", name)


def checked_draws(draws: int) -> int:
    if (draws := whole_number("draws", draws, 0, ModelError, caps.SLOW_DRAWS)) == 1:
        raise ModelError(f"draws must be from 2 to {caps.SLOW_DRAWS.most:,}, or 0 for no interval, not 1.")
    return draws
