"""The log-likelihood of one path, and the integral over its unit's own factor."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Float, Int

from degjax.core.parameters import Params
from degjax.families.process.grid import Moves
from degjax.families.process.law import IncrementLaw
from degjax.families.process.rounding import Start, log_probability
from degjax.numerics.arrays import AnyArray, Levels, Numbers, Scalar, Theta
from degjax.numerics.precision import namespace
from degjax.numerics.quadrature import hermite
from degjax.numerics.roots import find_root
from degjax.parts.effects import log_factor_sd
from degjax.parts.gauges import Filtered, Repeats, kalman

_NODES, _ROUNDED_NODES = 24, 12  # each of the latter runs a filter
Rows = Float[AnyArray, "*paths rows"]
Pieces = Float[AnyArray, "*paths rows pieces"]


class Spells(NamedTuple):
    """The stretches a unit spent at one stress, in order."""

    stress: Float[AnyArray, "*units spells stresses"]
    length: Float[AnyArray, "*units spells"]


class PathConditions(NamedTuple):
    """When, and at what stress, the rows of a path were gained, as in `spans.Spans`."""

    stress: Levels
    length: Pieces
    offset: Pieces | None
    spell: Int[AnyArray, "*paths rows pieces"] | None
    new: Rows | None
    spells: Spells | None
    start: Start | None  # None if errors in the readings play no part


class RowStatistics(NamedTuple):
    """For each row: how many increments were measured, their mean and spread, and any moves between cells."""

    measured: Rows
    mean: Rows
    spread: tuple[Rows, ...]
    moves: Moves | None
    repeats: Repeats | None = None


def joined_pieces(
    law: IncrementLaw, exposure: Numbers, p: Params, factor: Numbers | None = None
) -> tuple[Numbers, Params]:
    """One exposure and one set of parameters for the sum of the pieces on the last axis.

    The sum gets the right mean and, where the process can match rates, the right variance.
    """
    xp = namespace(exposure, factor, *p.values())
    pieces = xp.asarray(exposure)
    last = {name: xp.asarray(value)[..., -1] if xp.ndim(value) else value for name, value in p.items()}
    last = law.scaled(last, factor)
    if pieces.shape[-1] == 1:
        return pieces[..., 0], last
    total = pieces.sum(-1)
    p = law.scaled(p, None if factor is None else xp.expand_dims(factor, -1))
    mean, variance = ((rate * pieces).sum(-1) / total for rate in law.rates(p))
    # A variance of exactly 0 can arise under measurement error, and has no square root to differentiate.
    matched = law.match_rates(mean, variance + 1e-30 * mean**2 * total, last)
    return (total * mean / law.rates(last)[0], last) if matched is None else (total, matched)


def row_laws(
    law: IncrementLaw, theta: Theta, conditions: PathConditions
) -> Callable[[Numbers], tuple[Numbers, Params]]:
    """The exposure and parameters of each row, given the unit's normal score."""
    age, p = conditions.offset, law.at_stress(theta, conditions.stress)
    if age is not None and conditions.spells is not None:
        age = age + law.spell_ages(theta, *conditions.spells)[conditions.spell]
    pieces = law.exposure_of(theta, p, age, conditions.length), p

    def laws(score: Numbers) -> tuple[Numbers, Params]:
        exposure, p = joined_pieces(law, *pieces, law.unit_factor(theta, score))
        return law.burn_in_exposure(theta, exposure, p, conditions.new), p

    return laws


def less_burn_in(
    law: IncrementLaw, theta: Theta, conditions: PathConditions, observed: RowStatistics
) -> RowStatistics:
    """The rows without any shift that the laws of their increments do not hold."""
    if not law.burn_in:
        return observed
    shift, moves = law.burn_in_shift(theta, conditions.new), observed.moves
    return observed._replace(
        mean=observed.mean - shift, moves=moves and moves._replace(shift=moves.shift - shift)
    )


def given_score(
    law: IncrementLaw, theta: Theta, conditions: PathConditions, observed: RowStatistics
) -> Callable[[Numbers], Filtered]:
    """The path as a function of its unit's normal score, which is ignored without unit variation."""
    laws, observed = row_laws(law, theta, conditions), less_burn_in(law, theta, conditions, observed)
    start, moves, real = conditions.start, observed.moves, observed.measured > 0

    def path(score: Numbers) -> Filtered:
        exposure, p = laws(score)
        if start is not None and law.measurement_error:
            mean, variance = (rate * exposure for rate in law.rates(p))
            error = law.error_variance(theta)
            if moves is not None:  # beside noise, rounding is one more error
                error = error + (real * moves.reached**2).sum() / (12 * jnp.maximum(real.sum(), 1))
            return kalman(
                observed.mean - mean,
                variance,
                real,
                error,
                start.exact,
                observed.repeats and observed.repeats.number,
            )
        if start is not None and moves is not None:
            rounded = log_probability(law, jnp.asarray(exposure), p, moves, real, start)
            return Filtered(rounded, jnp.zeros(()), jnp.zeros(()))
        terms = jnp.where(
            observed.measured > 0, observed.measured * law.log_density(observed.mean, exposure, p), 0.0
        )
        if observed.spread:
            terms += sum(
                w * each for w, each in zip(law.spread_weights(exposure, p), observed.spread, strict=True)
            )
        return Filtered(terms.sum(), jnp.zeros(()), jnp.zeros(()))

    return path


def score_posterior(
    law: IncrementLaw, theta: Theta, conditions: PathConditions, observed: RowStatistics
) -> tuple[Scalar, Scalar]:
    """The mode of a unit's normal score given its path, and the width of the peak. They carry no derivative."""
    theta, observed = jax.lax.stop_gradient((theta, observed))
    path = given_score(law, theta, conditions, observed)

    def pull(score: Scalar) -> Scalar:
        return score - jax.jvp(lambda score: path(score).log_likelihood, (score,), (jnp.ones(()),))[1]

    stride = 0.7 / (jnp.asarray(log_factor_sd(law.get(theta, "unit_cv"))) + 1e-3)
    mode, curvature = find_root(pull, jnp.zeros(()), stride, tolerance=1e-6)
    return mode, jax.lax.rsqrt(jnp.maximum(curvature, 0.5))


def path_log_likelihood(
    law: IncrementLaw, theta: Theta, conditions: PathConditions, observed: RowStatistics
) -> Scalar:
    total = _of_means(law, theta, conditions, observed)
    if observed.repeats is None or not law.measurement_error:
        return total
    return total + observed.repeats.log_density(law.error_variance(theta), observed.measured)


def _of_means(law: IncrementLaw, theta: Theta, conditions: PathConditions, observed: RowStatistics) -> Scalar:
    """A unit's own factor is integrated out by adaptive Gauss-Hermite quadrature."""
    path = given_score(law, theta, conditions, observed)
    if not law.unit_variation:
        return path(0.0).log_likelihood
    mode, width = score_posterior(law, theta, conditions, observed)
    nodes, weights = hermite(_NODES if observed.moves is None or law.measurement_error else _ROUNDED_NODES)
    scores = mode + width * nodes
    return jax.nn.logsumexp(
        jax.vmap(path)(scores).log_likelihood + (nodes**2 - scores**2) / 2 + jnp.log(width * weights)
    )
