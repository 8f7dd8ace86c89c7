"""The exact density of what one unit shows: its failure or its survival, and its marker at that moment.

The marker's *noise* is (marker - its mean)/marker_sigma. Like the latent path's own, it has variance 1 for
each unit of time, and the two have the model's correlation.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from degjax.core.parameters import Parametrised
from degjax.families.marker import latent
from degjax.families.marker.latent import PerStep, Step, SurvivalTable, Survivors
from degjax.families.marker.rules import Edge, half_line
from degjax.numerics.arrays import AnyArray, Levels, Numbers, Scalar, Theta, Traced
from degjax.numerics.batching import take
from degjax.numerics.special import LOG_ROOT_2PI, mills_ratio

# Nodes in each panel of an integral over the latent level.
ORDER = 16


class StressSteps(NamedTuple):
    """The standardised stress in each step and its length, alike for all units."""

    stress: Float[AnyArray, "units steps stresses"]
    lengths: Float[AnyArray, "units steps"]


class UnitRecords(NamedTuple):
    """Each unit's outcome. `marker` is 0 where it is not `measured`, and `real` is False for padding."""

    time: Float[AnyArray, "*units"]
    failed: Bool[AnyArray, "*units"]
    marker: Float[AnyArray, "*units"]
    measured: Bool[AnyArray, "*units"]
    real: Bool[AnyArray, "*units"]


class BothPaths(NamedTuple):
    """Both paths through a test: the latent steps and their survivors, and the marker's drift in each."""

    steps: Step
    tables: SurvivalTable | None
    marker_drift: PerStep
    marker_sigma: Scalar
    correlation: Scalar

    def mean_marker(self, time: AnyArray) -> Traced:
        begins = self.steps.begin
        until = jnp.minimum(time[..., None], jnp.append(begins[1:], jnp.inf))
        return (jnp.maximum(until - begins, 0) * self.marker_drift).sum(-1)


def both_paths(model: Parametrised, theta: Theta, stress: Levels, lengths: PerStep, order: int) -> BothPaths:
    p = jax.tree.map(jnp.asarray, model.at_stress(theta, stress))
    steps = latent.steps_of(jnp.broadcast_to(p["drift"], lengths.shape), p["sigma"], lengths)
    tables = latent.tables_of(steps, lengths, order)
    return BothPaths(steps, tables, p["marker_drift"], p["marker_sigma"], p["correlation"])


def log_normal(deviation: Traced, variance: Numbers) -> Traced:
    return -(deviation**2 / variance + jnp.log(variance)) / 2 - LOG_ROOT_2PI


@jax.custom_jvp
def _scaled_log_cdf(x: Traced) -> Traced:
    """log Φ(x) + min(x, 0)²/2, which stays small in both tails."""
    tail = mills_ratio(jnp.abs(x)) * jnp.exp(-(jnp.maximum(x, 0) ** 2) / 2 - LOG_ROOT_2PI)
    return jnp.log(jnp.where(x < 0, tail, 1 - tail))


@_scaled_log_cdf.defjvp
def _scaled_log_cdf_jvp(primals: tuple[Traced], tangents: tuple[Traced]) -> tuple[Traced, Traced]:
    (x,), value = primals, _scaled_log_cdf(*primals)
    below = jnp.where(x < 0, x, 0.0)
    return value, (jnp.exp(-value - (x - below) ** 2 / 2 - LOG_ROOT_2PI) + below) * tangents[0]


def _untouched(score: Traced, shift: Traced) -> tuple[Traced, Traced]:
    """Φ(z) - exp(d²/2 - z·d)·Φ(z - d) as factor·exp(logs): a path ends above 0 and has not touched it."""
    mirror = score - shift
    own, below = _scaled_log_cdf(score), jnp.where(score < 0, score, 0.0)
    squares = jnp.where(mirror < 0, 0.0, mirror) ** 2 - (score - below) ** 2
    touched = _scaled_log_cdf(mirror) - own + squares / 2
    return -jnp.expm1(jnp.minimum(touched, -1e-100)), own - below**2 / 2


class Ending(NamedTuple):
    """An outcome within a step, as an integral over the gap u at which a survivor began that step.

    The integrand is N(u; mean, spread·begin)·S(u)·factor·exp(logs), where `from_gap(u)` gives the last two.
    `layer` and `edge` say where those change quickly.
    """

    from_gap: Callable[[Traced], tuple[Traced, Traced]]
    mean: Scalar
    spread: Scalar
    layer: Scalar | float
    edge: Edge | None


def failure(step: Step, elapsed: Scalar) -> Ending:
    """The density of failing `elapsed` into the step."""
    time = step.begin + elapsed
    free = log_normal(step.gap_after(elapsed), time)
    mean = latent.bridge(step, elapsed, 0.0)[0]
    return Ending(lambda gap: (gap / elapsed, free), mean, elapsed / time, jnp.inf, None)


def survival(step: Step, elapsed: Scalar, noise: Scalar, rho: Scalar) -> Ending:
    """The chance of being alive `elapsed` into the step, given a marker `noise` with correlation `rho`."""
    time = step.begin + elapsed
    unexplained = time * (1 - rho**2)
    total = unexplained + rho**2 * elapsed
    # Given the noise and the gap u when the step began, a free path's gap is now N(keep·u - fall, sd²).
    keep = unexplained / total
    fall, sd = elapsed * (step.speed + rho * (noise - rho * step.gap) / total), jnp.sqrt(keep * elapsed)
    return Ending(
        lambda gap: _untouched(gap * (keep / sd) - fall / sd, gap * (2 * sd / elapsed)),
        step.gap - rho * noise * step.begin / time,
        total / time,
        elapsed / (2 * (jnp.maximum(-fall, 0) + sd)),
        Edge(fall / keep, sd / keep),
    )


def _either(failed: Bool[AnyArray, ""], dead: Ending, alive: Ending) -> Ending:
    """One ending that serves both outcomes, so that they share their nodes."""
    choose = partial(jax.tree.map, partial(jnp.where, failed))
    assert alive.edge is not None
    shapes = choose((*dead[1:4], Edge(jnp.zeros(()), alive.edge.width)), alive[1:])
    return Ending(lambda gap: choose(dead.from_gap(gap), alive.from_gap(gap)), *shapes)


def log_chance(paths: BothPaths, index: Int[AnyArray, ""] | int, ending: Ending, order: int) -> Scalar:
    """The logarithm of the chance, or density, of an `ending` in step `index`."""
    first_gap = paths.steps.gap[0]
    if len(paths.steps.gap) == 1 or (isinstance(index, int) and index == 0):
        factor, logs = ending.from_gap(first_gap)
        return jnp.log(factor) + logs
    # In the first step every unit begins at one gap. It takes the second step's survivors and ignores them.
    first, later = index == 0, jnp.maximum(index, 1)
    survivors = Survivors(first_gap, paths.steps.begin[later], take(paths.tables, later - 1))
    variance = ending.spread * survivors.time
    rule = half_line(
        ending.mean, jnp.sqrt(variance), jnp.minimum(ending.layer, survivors.layer), ending.edge, order
    )
    factor, logs = jnp.broadcast_arrays(*ending.from_gap(jnp.where(first, first_gap, rule[0])))
    averaged = latent.log_average(survivors, ending.mean, variance, rule, factor, logs)
    return jnp.where(first, jnp.log(factor[0]) + logs[0], averaged)


def path_log_likelihoods(
    model: Parametrised, theta: Theta, conditions: StressSteps, observed: UnitRecords
) -> Float[Array, " units"]:
    paths = both_paths(model, theta, conditions.stress[0], jnp.asarray(conditions.lengths[0]), ORDER)
    steps = paths.steps

    def of_unit(unit: UnitRecords) -> Scalar:
        # A failure at the very moment of a change belongs to the step that ends there.
        index = (unit.time > steps.begin[1:]).sum()
        step = Step(*jnp.where(index == np.arange(len(steps.begin)), jnp.stack(steps), 0.0).sum(1))
        elapsed = jnp.subtract(unit.time, step.begin)
        noise = (unit.marker - paths.mean_marker(unit.time)) / paths.marker_sigma
        rho = jnp.where(unit.measured, paths.correlation, 0.0)
        # At a failure the latent path's own noise is known: it has just closed the mean gap.
        known = jnp.where(unit.failed, rho, 0.0)
        marker = log_normal(noise - known * step.gap_after(elapsed), unit.time * (1 - known**2))
        ending = _either(unit.failed, failure(step, elapsed), survival(step, elapsed, noise, rho - known))
        outcome = log_chance(paths, index, ending, ORDER)
        return outcome + jnp.where(unit.measured, marker - jnp.log(paths.marker_sigma), 0.0)

    return jnp.where(observed.real, jax.vmap(of_unit)(observed), 0.0)
