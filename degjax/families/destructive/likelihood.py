"""The log-likelihood of a batch of specimens, with the batch's offset integrated out.

The exact readings are jointly normal, and leave the offset a normal posterior. The chance of the censored ones
is an integral over that posterior.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Float

from degjax.families.smooth import SmoothModel
from degjax.numerics.arrays import AnyArray, Numbers, Scalar, Theta, Traced
from degjax.numerics.quadrature import contours, log_sum, panels
from degjax.numerics.roots import find_root
from degjax.numerics.special import LOG_ROOT_2PI, log_normal_tails
from degjax.parts.gauges import Measured
from degjax.parts.paths import Course

Rows = Float[AnyArray, "*paths rows"]


def mean_levels(model: SmoothModel, theta: Theta, course: Course) -> Rows:
    """The mean of each specimen, which is read at the end of its course."""
    return model.level(model.linked(theta, course.stress), course)[..., -1]


def _log_chance(miss: Rows, side: Rows, centre: Numbers, width: Numbers) -> Scalar:
    """log E Π Φ(side·(offset − miss)), for a normal offset. All are in standard deviations of the scatter."""

    def log_density(parts: tuple[Traced, ...], score: Traced) -> Traced:
        miss, side, centre, width = parts
        tails = log_normal_tails(side * (centre + width * score[..., None] - miss))[0]
        return jnp.where(side != 0, tails, 0.0).sum(-1) - score**2 / 2 - LOG_ROOT_2PI

    parts = tuple(map(jnp.asarray, (miss, side, centre, width)))
    frozen = jax.lax.stop_gradient(parts)
    mode, _ = find_root(lambda score: -jax.grad(log_density, 1)(frozen, score), jnp.zeros(()), 1e3, 1e-6)
    scores, weights = panels(contours(lambda score: log_density(frozen, score), mode), 6)
    return log_sum(weights, log_density(parts, scores))


def path_log_likelihood(model: SmoothModel, theta: Theta, course: Course, measured: Measured) -> Scalar:
    sd, real = model.get(theta, "error_sd"), course.weight.sum(-1)
    miss = real * (measured.level - mean_levels(model, theta, course)) / sd
    side: Numbers = 0.0 if measured.side is None else real * measured.side
    exact = real - jnp.abs(side)
    total = -(exact * (miss**2 / 2 + jnp.log(sd) + LOG_ROOT_2PI)).sum()
    if model.batch is None:
        return (
            total
            if measured.side is None
            else total + (jnp.abs(side) * log_normal_tails(-side * miss)[0]).sum()
        )
    ratio, pull = model.get(theta, "batch_sd") / sd, (exact * miss).sum()
    precision = 1 + exact.sum() * ratio**2
    centre = ratio**2 * pull / precision
    total += (centre * pull - jnp.log(precision)) / 2
    if measured.side is None:
        return total
    chance = _log_chance(miss, jnp.asarray(side), centre, ratio * jax.lax.rsqrt(precision))
    return total + jnp.where(jnp.any(side != 0), chance, 0.0)
