"""An interval that carries the doubt about the model, and about variances that rest on few units.

Each candidate gives a distribution for the quantity, as a generalised pivot does (Weerahandi 1993): its variances
are drawn as chi-squared allows, and then the rest as normal. The interval is the central part of the mixture of these
distributions by weight (Fletcher and Turek 2011). A quantity and its gradient are evaluated once for each candidate,
except a density or a hazard, which is evaluated at draws of the parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from degjax.analysis.candidate import Candidate, Uncertainty
from degjax.core.support import PROBABILITY
from degjax.errors import ModelError
from degjax.life.estimate import Estimate
from degjax.life.quantity import Elements, Entry, Linked, Quantity
from degjax.numerics.arrays import HostTheta, HostThetas

Values: TypeAlias = Float[np.ndarray, " elements"]
Draws: TypeAlias = Float[np.ndarray, "draws elements"]

_DRAWS, _SLAB, _SPREADS = 1 << 13, 256, 13
#: The draws at which a quantity is evaluated if its gradient will not serve.
_EVALUATED = 400
_GRID = np.linspace(-5, 5, 41)
#: Degrees of freedom lent to a variance that is lost in the noise, and to one that stands clear of it. They are a weak
#: prior: without them every flaw that is looked for and absent would widen the interval with its long upper tail.
_PRIOR_FREEDOM = (40.0, 3.0)


@lru_cache(maxsize=4)
def _uniform(seed: int) -> Float[np.ndarray, "draws dimensions"]:
    from scipy.stats import qmc

    return qmc.Sobol(3 + _SPREADS, rng=np.random.default_rng(seed)).random(_DRAWS).clip(1e-9, 1 - 1e-9)


def _ratios(scores: Values, freedom: float) -> Values:
    """freedom/χ², at these normal scores."""
    from scipy.special import chdtri, ndtr

    return np.exp(np.interp(scores, _GRID, np.log(freedom / chdtri(freedom, ndtr(_GRID)))))


class Pivot(NamedTuple):
    """A candidate's share of the draws: the `changes` in its variances from those of theta, the normal score of
    any parameter that is `one_signed`, and a normal `score` for the rest."""

    candidate: Candidate
    known: Uncertainty
    theta: HostTheta
    changes: Float[np.ndarray, "draws spreads"]
    one_signed: Float[np.ndarray, " draws"]
    score: Float[np.ndarray, " draws"]

    @classmethod
    def of(
        cls, candidate: Candidate, uniform: Float[np.ndarray, "draws dimensions"], moderated: bool
    ) -> "Pivot":
        from scipy.special import ndtr, ndtri

        known, theta = candidate.uncertainty, candidate.estimate.copy()
        assert known is not None
        places, errors, seen = known.places, known.errors, known.seen
        freedom = known.freedom + moderated * np.interp(theta[places] ** 2 / seen, (0, 1), _PRIOR_FREEDOM)
        # A spread has no slope at 0, though its square has.
        theta[places] = np.maximum(theta[places], 0.01 * np.sqrt(errors))
        values, vectors = np.linalg.eigh(known.variance_covariance / errors / errors[:, None])
        scores = (
            ndtri(uniform[:, 2 : 2 + len(places)]) @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        )
        ratios = np.reshape([*map(_ratios, scores.T, freedom)], scores.T.shape).T
        signed = np.zeros(len(uniform))
        if (k := known.one_signed) is not None:
            signed = -np.sign(theta[k]) * ndtri(
                uniform[:, 1] * ndtr(abs(theta[k]) / np.sqrt(known.covariances[0, k, k]))
            )
        return cls(candidate, known, theta, seen * (ratios - 1), signed, ndtri(uniform[:, 0]))

    def moves(self, gradient: Float[np.ndarray, "elements parameters"]) -> tuple[Draws, Draws]:
        """How far the truth may lie from an estimate with this gradient, and how many times as large the scatter is."""
        places, _, _, covariances, k = self.known
        terms = ((gradient @ covariances) * gradient).sum(-1)
        growth = np.maximum(1 + self.changes @ terms[1:] / np.maximum(terms[0], 1e-300), 0.1)
        along = 0 * terms[0] if k is None else gradient @ covariances[0, k] / np.sqrt(covariances[0, k, k])
        normal = self.one_signed[:, None] * along + self.score[:, None] * np.sqrt(
            np.maximum(terms[0] - along**2, 0)
        )
        # A life moves with the root of the total variance, as a normal quantile does.
        slopes, own = gradient[:, places] / (2 * self.theta[places]), self.theta[places] ** 2
        total = np.copysign(np.abs(slopes) @ own + 1e-300, slopes @ own)
        ratio = np.sqrt(np.maximum(1 + self.changes @ slopes.T / total, 0))
        return 2 * total * (ratio - 1) + normal * np.sqrt(growth), ratio

    def thetas(self, count: int) -> HostThetas:
        """The first `count` draws, as whole values of theta."""
        places, _, _, covariances, k = self.known
        changes, model = self.changes[:count], self.candidate.model
        moved = np.flatnonzero((np.diag(covariances[0]) > 0) & ~np.isin(np.arange(len(self.theta)), places))
        sds = np.sqrt(np.diag(covariances[0]))[moved]
        scaled = covariances[:, moved][:, :, moved] / sds / sds[:, None]
        values, vectors = np.linalg.eigh(scaled[0] + np.tensordot(changes, scaled[1:], 1))
        # The scores also seed the further ones, so that these follow the analysis's own seed.
        normal = np.random.default_rng(self.score[:1].view(np.uint64)).standard_normal(values.shape)
        steps = (vectors @ (np.sqrt(np.maximum(values, 0)) * normal)[..., None])[..., 0]
        for j in np.flatnonzero(moved == k):
            steps += np.outer(self.one_signed[:count] - steps[:, j], scaled[0, j])
        thetas = np.tile(self.theta, (len(changes), 1))
        for index, step in zip(moved, (steps * sds).T, strict=True):
            support = model.supports[model.names[index]]
            linked = support.linked(self.theta[index])
            thetas[:, index] = support.natural(linked + step / support.slope(linked))
        thetas[:, places] = np.sqrt(np.maximum(self.theta[places] ** 2 + changes, 1e-4 * self.known.errors))
        return thetas


def pivots_of(candidates: Sequence[Candidate], seed: int, moderated: bool = True) -> list[Pivot]:
    uniform, weights = _uniform(seed), np.array([each.weight for each in candidates])
    owner = np.searchsorted(np.cumsum(weights / weights.sum())[:-1], uniform[:, 0])
    return [Pivot.of(each, uniform[owner == k, 1:], moderated) for k, each in enumerate(candidates)]


@dataclass(frozen=True, eq=False)
class Averaged(Quantity):
    """One question put to each candidate. At given values of theta, as in a plan, it is the leading model's `own`."""

    own: Quantity
    members: Sequence[Quantity]

    @classmethod
    def of(cls, own: Quantity, members: Sequence[Quantity]) -> "Averaged":
        return cls(own.name, own.support, own.shape, own, members)

    def paired(self, thetas: HostThetas, which: Elements, gradient: bool) -> Linked:
        return self.own.paired(thetas, which, gradient)

    def widened(self, estimate: Estimate, theta: HostTheta) -> Estimate:
        return self.own.widened(estimate, theta)


def middle(values: Float[np.ndarray, "candidates ..."], weights: Sequence[float]) -> Float[np.ndarray, "..."]:
    """The weighted median. Unlike a mean it keeps quantiles and reliabilities consistent with each other."""
    return np.quantile(values, 0.5, axis=0, weights=weights, method="inverted_cdf")


@np.errstate(all="ignore")
def _draws(
    quantity: Quantity, pivot: Pivot, linked: Values, gradient: Float[np.ndarray, "elements parameters"]
) -> Draws:
    from scipy.special import log_ndtr, ndtri_exp

    if isinstance(quantity, Entry) and (own := pivot.known.places == quantity.index).any():
        square = pivot.theta[quantity.index] ** 2 + pivot.changes[:, own]
        return quantity.support.linked(np.sqrt(np.maximum(square, 0)))
    if quantity.support != PROBABILITY:
        return linked + pivot.moves(gradient)[0]
    # The normal score of a chance is nearer to linear in the parameters than its log-odds are.
    rare = -np.logaddexp(0, np.abs(linked))
    score = -np.sign(linked) * ndtri_exp(rare)
    slope = np.nan_to_num(np.exp(2 * rare + np.abs(linked) + score**2 / 2) * np.sqrt(2 * np.pi), posinf=0.0)
    moves, ratio = pivot.moves(gradient * np.minimum(slope, 1.0)[:, None])
    # A score is a distance over the scatter. Near 0 its gradient does not show how large that scatter is.
    score = score + moves / np.maximum(ratio, 0.3) ** np.clip(np.abs(score) - 0.5, 0, 1)
    return log_ndtr(score) - log_ndtr(-score)


def _evaluated(quantities: Sequence[Quantity], pivots: Sequence[Pivot]) -> Draws:
    """Each candidate's quantity at its share of the draws."""
    counts = [round(_EVALUATED * len(each.score) / _DRAWS) for each in pivots]
    found = [
        quantity.linked(pivot.thetas(count))[0].reshape(count, -1)
        for quantity, pivot, count in zip(quantities, pivots, counts, strict=True)
        if count
    ]
    return np.concatenate(found)


@np.errstate(all="ignore")
def averaged_estimate(quantities: Sequence[Quantity], pivots: Sequence[Pivot], level: float) -> Estimate:
    """The estimate of what is `quantities[k]` under the candidate of `pivots[k]`."""
    first, weights = quantities[0], [each.candidate.weight for each in pivots]
    evaluated = [
        each.linked(pivot.theta[None], not first.is_rate)
        for each, pivot in zip(quantities, pivots, strict=True)
    ]
    values = np.array([value.ravel() for value, _ in evaluated])
    if isinstance(first, Entry):
        values = first.linked(pivots[0].candidate.estimate[None])[0][None]
    centre, tail, ends = middle(values, weights), (1 - level) / 2, np.empty((4, first.size))
    whole = _evaluated(quantities, pivots) if first.is_rate else None
    for begin in range(0, first.size, _SLAB):
        some = slice(begin, begin + _SLAB)
        draws = (
            [whole[:, some]]
            if whole is not None
            else [
                _draws(first, pivot, value[some], gradient.reshape(first.size, -1)[some])
                for pivot, value, (_, gradient) in zip(pivots, values, evaluated, strict=True)
            ]
        )
        shares = [tail, 1 - tail, 0.158655, 0.841345]
        ends[:, some] = np.quantile(np.concatenate(draws), shares, axis=0, method="inverted_cdf")
    if np.isnan(ends).any():
        raise ModelError(
            f"The interval of the {first.name} could not be computed, since the readings barely determine one of the "
            "models. Add readings at further times and levels, or name the models to use."
        )
    ends[0], ends[1] = np.minimum(ends[0], centre), np.maximum(ends[1], centre)
    # An estimate at the very end of its range has no slope, which is no sign that it is certain.
    lost = np.isinf(centre) & first.doubtful.ravel()
    ends[:2] = np.where(lost, [[-np.inf], [np.inf]], ends[:2])
    value, lower, upper, low, high = (
        first.support.natural(first.support.reachable(each)) for each in (centre, *ends)
    )
    error = np.where(lost, np.inf, np.where(high == low, 0.0, (high - low) / 2))
    value, error, lower, upper = (each.reshape(first.shape) for each in (value, error, lower, upper))
    return Estimate(value, error, lower, upper, level, "model-averaged", first.name)
