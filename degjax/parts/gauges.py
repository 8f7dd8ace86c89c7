"""How a reading differs from the wear: by independent normal noise, of which repeats tell, and by a limit."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from degjax.core.parameters import Parameter
from degjax.numerics.arrays import AnyArray, Numbers, Scalar
from degjax.numerics.precision import namespace
from degjax.numerics.random import Generator
from degjax.numerics.special import LOG_ROOT_2PI

#: The noise's standard deviation.
ERROR_SD = Parameter("error_sd", dimension=(1, 0), spread=True, local=False, off=0.0)


Each: TypeAlias = Float[AnyArray, "..."]


class Repeats(NamedTuple):
    """Each observation is the mean of a `number` of readings, and holds `squares` within them, with their `freedom`."""

    number: Each
    freedom: Each
    squares: Each

    def log_density(self, variance: Numbers, real: Numbers = 1.0) -> Numbers:
        """That of the readings about their means, but for a constant, if one reading has this `variance`."""
        logs = namespace(variance, self.squares).log(variance) / 2 + LOG_ROOT_2PI
        return -(real * (self.squares / (2 * variance) + self.freedom * logs)).sum()

    def drawn(self, sd: Numbers, rng: Generator, shape: tuple[int, ...]) -> "Repeats":
        count, freedom = (np.broadcast_to(each, shape) for each in self[:2])
        halves = rng.standard_gamma(np.maximum(freedom, 1) / 2)
        return Repeats(count, freedom, 2 * sd**2 * halves * (freedom > 0))


class Measured(NamedTuple):
    """Levels; if any can be censored, the `side` on which each real level lies (+1, -1, or 0); and any `repeats`."""

    level: Each
    side: Each | None = None
    repeats: Repeats | None = None

    @classmethod
    def of(cls, values: "Each | Measured") -> "Measured":
        return values if isinstance(values, Measured) else cls(values)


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
    count: Each | None = None,
) -> Filtered:
    """Filter normal increments [rows] whose readings each carry independent noise of variance `error`.

    An increment may end in the mean of `count` readings. `exact_start` is the share of `error` that the start lacks.
    """

    def step(state: tuple[Scalar, Scalar], row: tuple[Scalar, ...]) -> tuple[tuple[Scalar, Scalar], Scalar]:
        gain, carried = state
        residual, variance, real, *counted = row
        share = 1 / counted[0] if counted else 1.0
        surprise, total = residual + carried, variance + error * (1 + share - gain)
        gain = jnp.where(real, 1 - share + share**2 * error / total, gain)
        after = (gain, jnp.where(real, share * error / total * surprise, carried))
        return after, jnp.where(real, -(surprise**2 / total + jnp.log(total)) / 2 - LOG_ROOT_2PI, 0.0)

    rows = tuple(map(jnp.asarray, (residual, variance, real, *([] if count is None else [count]))))
    (gain, carried), terms = jax.lax.scan(step, (jnp.asarray(exact_start), jnp.zeros(())), rows)
    return Filtered(terms.sum(), carried, (1 - gain) * error)
