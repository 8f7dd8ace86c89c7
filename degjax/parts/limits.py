"""Normal readings of which some are only known to lie beyond a limit, by expectation propagation.

Each such reading is replaced by a stand-in: a level that is read with further noise, chosen so that it moves the mean
and the variance of the real level as the limit does. A limit that says little has a very noisy stand-in, so the
information that was lost stays lost. With one limit the result is exact.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from degjax.numerics.arrays import Numbers, Scalar, Traced
from degjax.numerics.precision import namespace
from degjax.numerics.special import LOG_ROOT_2PI, log_normal_tails
from degjax.parts.components import Blocks, Design, Table

_DAMPING, _SWEEPS, _SETTLED = 0.75, 60, 1e-5
#: The standard deviations by which a level is expected to pass its limit. Outside them a stand-in no longer changes.
_LEAST, _MOST = -30.0, 5.5
#: No stand-in is more exact than this share of the usual variance, which keeps the covariance regular.
_FINEST = 1e-7


class StandIns(NamedTuple):
    """A measured reading stands for itself, with no further `variance`."""

    level: Table
    variance: Table


class Solved(NamedTuple):
    """With V the covariance of the stand-ins and r their misses: their log-density, V⁻¹r and the diagonal of V⁻¹."""

    log_density: Numbers
    pull: Table
    precision: Table


Solve: TypeAlias = Callable[[StandIns], Solved]


@jax.custom_jvp
def log_chance(score: Traced) -> Traced:
    """log Φ, with its slope written out, which leaves far less to compile."""
    return log_normal_tails(score)[0]


@log_chance.defjvp
def _log_chance_jvp(primals: tuple[Traced], tangents: tuple[Traced]) -> tuple[Traced, Traced]:
    score, found = primals[0], log_chance(*primals)
    # Far out, the two logs are too large for their difference.
    near = jnp.exp(jnp.where(score > -1e3, -(score**2) / 2 - LOG_ROOT_2PI - found, 0.0))
    return found, jnp.where(score > -1e3, near, -score) * tangents[0]


def _log_chance(score: Table) -> Table:
    if isinstance(score, jax.Array):
        return log_chance(score)
    from scipy.special import log_ndtr

    return np.asarray(log_ndtr(score))


class Limits(NamedTuple):
    """Levels, and the `side` of each on which the real one lies: +1, -1, or 0 if it was measured."""

    level: Table
    side: Table
    #: The variance of a typical reading.
    usual: Numbers

    @classmethod
    def of(cls, level: Table, side: Table, design: Design, covariance: Blocks) -> "Limits":
        xp, weight = namespace(covariance), design.weight
        variance = weight * (xp.einsum("uii->ui", covariance) - design.rounding)
        return cls(level, side * weight, variance.sum() / xp.maximum(weight.sum(), 1) + 1e-100)

    @property
    def first(self) -> StandIns:
        return StandIns(self.level, (self.side != 0) * self.usual)

    def swept(self, now: StandIns, solved: Solved) -> tuple[StandIns, Numbers, Numbers]:
        """Better stand-ins, how far they moved, and what turns the log-density of the old into the log-likelihood."""
        xp, hidden = namespace(solved.pull), self.side != 0
        precision, pull = xp.where(hidden, solved.precision, 1.0), xp.where(hidden, solved.pull, 0.0)
        # The law of each real level, given all the other readings.
        mean, variance = (
            now.level - pull / precision,
            xp.maximum(1 / precision - now.variance, 1e-14 / precision),
        )
        score = self.side * (mean - self.level) / xp.sqrt(variance)
        near = xp.clip(score, _LEAST, _MOST)
        hazard = xp.exp(-(near**2) / 2 - LOG_ROOT_2PI - _log_chance(near))
        learnt = hazard * (hazard + near)
        level = self.level + self.side * xp.sqrt(variance) * (xp.maximum(score, near) + 1 / (hazard + near))
        old = (1 - _DAMPING) / xp.where(hidden, now.variance, 1.0)
        new = _DAMPING * learnt / (variance * (1 - learnt) + _FINEST * self.usual * learnt)
        after = StandIns(
            xp.where(hidden, (old * now.level + new * level) / (old + new), self.level), hidden / (old + new)
        )
        # In terms of what the stand-in does to the real level.
        moved = xp.abs(new / _DAMPING - old / (1 - _DAMPING)) * variance * (1 - learnt)
        moved += learnt * xp.abs(level - now.level) / xp.sqrt(variance)
        terms = _log_chance(score) + (pull**2 / precision - xp.log(precision)) / 2 + LOG_ROOT_2PI
        return after, xp.where(hidden, moved, 0.0).max(), xp.where(hidden, terms, 0.0).sum()

    def settled(self, now: StandIns, solve: Solve, tolerance: float = 1e-2) -> tuple[StandIns, float]:
        """On the host: the stand-ins, and what their log-density lacks of the log-likelihood."""
        for _ in range(_SWEEPS):
            after, moved, rest = self.swept(now, solve(now))
            if not moved > tolerance:
                break
            now = after
        return now, float(rest)

    def log_likelihood(self, solve: Solve, frozen: Solve) -> Scalar:
        """In JAX. `frozen` is `solve` with no derivatives.

        The result has no slope in stand-ins that have settled, so two sweeps from there give its curvature.
        """
        still = jax.lax.stop_gradient(self)

        def sweep(state: tuple[StandIns, Numbers, Numbers]) -> tuple[StandIns, Numbers, Numbers]:
            return *still.swept(state[0], frozen(state[0]))[:2], state[2] + 1

        def followed(now: StandIns, _: None) -> tuple[StandIns, Numbers]:
            after, _moved, rest = self.swept(now, solved := solve(now))
            return after, solved.log_density + rest

        begin: tuple[StandIns, Numbers, Numbers] = still.first, jnp.array(np.inf), jnp.zeros(())
        found, _, _ = jax.lax.while_loop(lambda now: (now[1] > _SETTLED) & (now[2] < _SWEEPS), sweep, begin)
        found = found._replace(level=jnp.where(self.side != 0, found.level, self.level))
        return jnp.asarray(jax.lax.scan(followed, found, length=3)[1])[-1]
