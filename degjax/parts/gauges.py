"""How a reading differs from the wear: by independent normal noise."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from degjax.core.parameters import Parameter
from degjax.numerics.arrays import AnyArray, Numbers, Scalar
from degjax.numerics.special import LOG_ROOT_2PI

#: The noise's standard deviation.
ERROR_SD = Parameter("error_sd", dimension=(1, 0), spread=True, local=False, off=0.0)


class Filtered(NamedTuple):
    """A path's log-likelihood, and the mean and variance of the error in its last reading."""

    log_likelihood: Scalar
    error_mean: Scalar
    error_variance: Scalar


def kalman(
    residual: Numbers,
    variance: Numbers,
    real: Bool[AnyArray, " rows"],
    error: Numbers,
    exact_start: Float[AnyArray, ""],
) -> Filtered:
    """Filter normal increments [rows] whose readings each carry independent noise of variance `error`."""

    def step(state: tuple[Scalar, Scalar], row: tuple[Scalar, ...]) -> tuple[tuple[Scalar, Scalar], Scalar]:
        gain, carried = state
        residual, variance, real = row
        surprise, total = residual + carried, variance + error * (2 - gain)
        after = (jnp.where(real, error / total, gain), jnp.where(real, error / total * surprise, carried))
        return after, jnp.where(real, -(surprise**2 / total + jnp.log(total)) / 2 - LOG_ROOT_2PI, 0.0)

    rows = tuple(map(jnp.asarray, (residual, variance, real)))
    (gain, carried), terms = jax.lax.scan(step, (jnp.asarray(exact_start), jnp.zeros(())), rows)
    return Filtered(terms.sum(), carried, (1 - gain) * error)
