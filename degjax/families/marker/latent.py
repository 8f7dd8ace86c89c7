"""The surviving latent paths, carried across the changes of stress.

The *gap* is (1 - level)/sigma: a Brownian motion with variance 1 for each unit of time, which falls at the
*speed* drift/sigma and kills the unit at 0. At time t the density of the survivors' gap u is

    N(u; mean gap, t) · S(u),    S(u) = (1 - exp(-2·u₀·u/t)) · exp(h(u)),

where S is the chance that a path tied down at u has not touched 0. Under one stress h is 0. After a change it
is a smooth function, kept as its values at Chebyshev points. So the next integral can lay its own nodes,
however short the step or small the sigma, and the normal factor, which holds the far tails, stays exact.
"""

from functools import partial
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from degjax.families.marker.rules import half_line
from degjax.numerics.arrays import Numbers, Scalar, Traced
from degjax.numerics.quadrature import Rule
from degjax.numerics.special import LOG_ROOT_2PI

PerStep: TypeAlias = Float[Array, " steps"]


class Step(NamedTuple):
    """When a step begins, the mean gap then if no path were killed, and the speed during it."""

    begin: Float[Array, "*steps"]
    gap: Float[Array, "*steps"]
    speed: Float[Array, "*steps"]

    def gap_after(self, elapsed: Traced) -> Traced:
        return self.gap - self.speed * elapsed


class SurvivalTable(NamedTuple):
    """h at Chebyshev points in log(1 + u/layer), up to `reach`, beyond which S is 1."""

    layer: Float[Array, "*changes"]
    reach: Float[Array, "*changes"]
    values: Float[Array, "*changes points"]


class Survivors(NamedTuple):
    """The paths alive at the `time` a step begins. `table` is None where h is 0."""

    first_gap: Scalar
    time: Scalar
    table: SurvivalTable | None

    @property
    def layer(self) -> Scalar:
        """The shortest distance from 0 over which S changes."""
        return self.time / (2 * self.first_gap) if self.table is None else self.table.layer


def _before(amounts: PerStep) -> PerStep:
    """The sum over the earlier steps, for each step."""
    return (amounts * np.tri(len(amounts), k=-1)).sum(1)


def steps_of(drift: PerStep, sigma: Scalar, lengths: PerStep) -> Step:
    """All the steps, from the drift in each and their lengths. The last length does not matter."""
    return Step(_before(lengths), (1 - _before(drift * lengths)) / sigma, drift / sigma)


def _chebyshev(size: int) -> tuple[Float[np.ndarray, " size"], Float[np.ndarray, " size"]]:
    """Points within (0, 1), and their barycentric weights."""
    angles = np.pi * (np.arange(size) + 0.5) / size
    return (1 - np.cos(angles)) / 2, (-1.0) ** np.arange(size) * np.sin(angles)


def _interpolate(table: SurvivalTable, gaps: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
    points, weights = _chebyshev(len(table.values))
    place = jnp.minimum(jnp.log1p(gaps / table.layer) / jnp.log1p(table.reach / table.layer), 1.0)
    apart = place[:, None] - points
    terms = weights / jnp.where(apart == 0, 1e-30, apart)
    return terms @ table.values / terms.sum(1)


def log_average(
    survivors: Survivors, mean: Scalar, variance: Scalar, rule: Rule, factor: Traced, logs: Numbers = 0.0
) -> Scalar:
    """log ∫ N(u; mean, variance)·S(u)·factor·exp(logs) du, with `factor` and `logs` given at the rule's nodes."""
    gaps, weights = rule
    logs = (gaps - mean) ** 2 * (-0.5 / variance) + logs
    if survivors.table is not None:
        logs += _interpolate(survivors.table, gaps)
    top = jax.lax.stop_gradient(logs).max()
    alive = -jnp.expm1(gaps * (-2 * survivors.first_gap / survivors.time))
    total = (weights * alive * factor * jnp.exp(logs - top)).sum()
    return top + jnp.log(total / jnp.sqrt(variance)) - LOG_ROOT_2PI


def bridge(step: Step, elapsed: Traced, gap: Numbers) -> tuple[Traced, Traced]:
    """The mean and variance of a free path's gap when `step` began, given its `gap` after `elapsed`."""
    time = step.begin + elapsed
    mean = (elapsed * step.gap + step.begin * (gap + step.speed * elapsed)) / time
    return mean, step.begin * elapsed / time


def _scales(steps: Step, lengths: PerStep) -> tuple[Traced, Traced]:
    """The `layer` and `reach` of the table at the beginning of each step but the first."""
    first_gap, time, gap = steps.gap[0], steps.begin[1:], steps.gap[1:]
    arrival = bridge(Step(*(each[:-1] for each in steps)), lengths[:-1], 0.0)[0] / lengths[:-1]
    layer = 0.5 / jnp.maximum(first_gap / time, jnp.abs(arrival))
    layer = 2 * jnp.clip(jnp.sqrt(lengths[:-1]), layer / 2000, layer)
    # A straight line below the mean gap bounds S from below: 1 - S(u) < exp(-2·start·(u - sag)/time).
    start = first_gap * np.array([1, 0.6, 0.2])[:, None]
    slopes = (gap - start) / time
    sag = time * (slopes - jax.lax.cummin(slopes, axis=1))
    return layer, (sag + 14 * time / start).min(0)


def _carry(
    first_gap: Scalar, order: int, table: SurvivalTable, stage: tuple[Step, Scalar, Scalar, Scalar]
) -> tuple[SurvivalTable, Traced]:
    """The table at the end of a step, from the one at its beginning."""
    step, length, layer, reach = stage
    survivors = Survivors(first_gap, step.begin, table)

    def log_survival(gap: Scalar) -> Scalar:
        mean, variance = bridge(step, length, gap)
        rule = half_line(mean, jnp.sqrt(variance), jnp.minimum(table.layer, length / (2 * gap)), None, order)
        return log_average(survivors, mean, variance, rule, -jnp.expm1(rule[0] * (-2 * gap / length)))

    gaps = layer * jnp.expm1(_chebyshev(len(table.values))[0] * jnp.log1p(reach / layer))
    values = jax.vmap(log_survival)(gaps) - jnp.log(-jnp.expm1(-2 * first_gap * gaps / (step.begin + length)))
    return SurvivalTable(layer, reach, values), values


def tables_of(steps: Step, lengths: PerStep, order: int) -> SurvivalTable | None:
    """The table at the beginning of each step but the first; None if there are too few steps to need any."""
    if len(lengths) < 3:
        return None
    layer, reach = _scales(*jax.lax.stop_gradient((steps, lengths)))
    first = SurvivalTable(layer[0], reach[0], jnp.zeros(3 * order))
    stages = Step(*(each[1:-1] for each in steps)), lengths[1:-1], layer[1:], reach[1:]
    values = jax.lax.scan(partial(_carry, steps.gap[0], order), first, stages)[1]
    return SurvivalTable(layer, reach, jnp.concatenate([first.values[None], values]))
