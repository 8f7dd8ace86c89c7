"""The exact density of what one unit shows: its failure or its survival, and its marker at that moment.

The marker's *noise* is (marker - its mean)/marker_sigma. Like the latent path's own, it has variance 1 for
each unit of time, and the two have the model's correlation.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.core.contract import Model
from degjax.families.marker import latent
from degjax.families.marker.latent import Step, Survivors, Table
from degjax.families.marker.rules import Edge, half_line
from degjax.numerics.batching import take
from degjax.numerics.special import LOG_ROOT_2PI, mills_ratio

# Nodes in each panel of an integral over the latent level.
ORDER = 16


class Design(NamedTuple):
    """The standardised `stress` [units, steps, stresses] and `lengths` [units, steps], alike for all units."""

    stress: Any
    lengths: Any


class Seen(NamedTuple):
    """Each unit's outcome. `marker` is 0 where it is not `measured`, and `real` is False for padding."""

    time: Any
    failed: Any
    marker: Any
    measured: Any
    real: Any


class Course(NamedTuple):
    """Both paths through a test: the latent steps and their survivors, and the marker's drift in each."""

    steps: Step
    tables: Table | None
    marker_drift: Array
    marker_sigma: Array
    correlation: Array

    def mean_marker(self, time: Any) -> Array:
        begins = self.steps.begin
        until = jnp.minimum(time[..., None], jnp.append(begins[1:], jnp.inf))
        return (jnp.maximum(until - begins, 0) * self.marker_drift).sum(-1)


def course_of(model: Model, theta: Array, stress: Array, lengths: Array, order: int) -> Course:
    p = model.at_stress(theta, stress)
    steps = latent.steps_of(jnp.broadcast_to(p["drift"], lengths.shape), p["sigma"], lengths)
    tables = latent.tables_of(steps, lengths, order)
    return Course(steps, tables, p["marker_drift"], p["marker_sigma"], p["correlation"])


def log_normal(deviation: Any, variance: Any) -> Array:
    return -(deviation**2 / variance + jnp.log(variance)) / 2 - LOG_ROOT_2PI


@jax.custom_jvp
def _scaled_log_cdf(x: Array) -> Array:
    """log Φ(x) + min(x, 0)²/2, which stays small in both tails."""
    tail = mills_ratio(jnp.abs(x)) * jnp.exp(-(jnp.maximum(x, 0) ** 2) / 2 - LOG_ROOT_2PI)
    return jnp.log(jnp.where(x < 0, tail, 1 - tail))


@_scaled_log_cdf.defjvp
def _scaled_log_cdf_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), value = primals, _scaled_log_cdf(*primals)
    below = jnp.where(x < 0, x, 0.0)
    return value, (jnp.exp(-value - (x - below) ** 2 / 2 - LOG_ROOT_2PI) + below) * tangents[0]


def _untouched(score: Array, shift: Array) -> tuple[Array, Array]:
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

    from_gap: Callable[[Array], tuple[Any, Any]]
    mean: Any
    spread: Any
    layer: Any
    edge: Edge | None


def failure(step: Step, elapsed: Any) -> Ending:
    """The density of failing `elapsed` into the step."""
    time = step.begin + elapsed
    free = log_normal(step.gap_after(elapsed), time)
    mean = latent.bridge(step, elapsed, 0.0)[0]
    return Ending(lambda gap: (gap / elapsed, free), mean, elapsed / time, jnp.inf, None)


def survival(step: Step, elapsed: Any, noise: Any, rho: Any) -> Ending:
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


def _either(failed: Array, dead: Ending, alive: Ending) -> Ending:
    """One ending that serves both outcomes, so that they share their nodes."""

    def choose(first: Any, second: Any) -> Any:
        return jax.tree.map(partial(jnp.where, failed), first, second)

    assert alive.edge is not None
    no_edge = Edge(0.0, alive.edge.width)
    return Ending(
        lambda gap: choose(dead.from_gap(gap), alive.from_gap(gap)),
        *choose((*dead[1:4], no_edge), alive[1:]),
    )


def log_chance(course: Course, index: Any, ending: Ending, order: int) -> Array:
    """The logarithm of the chance, or density, of an `ending` in step `index`."""
    first_gap = course.steps.gap[0]
    if len(course.steps.gap) == 1 or (isinstance(index, int) and index == 0):
        factor, logs = ending.from_gap(first_gap)
        return jnp.log(factor) + logs
    # In the first step every unit begins at one gap. It takes the second step's survivors and ignores them.
    first, later = index == 0, jnp.maximum(index, 1)
    survivors = Survivors(first_gap, course.steps.begin[later], take(course.tables, later - 1))
    variance = ending.spread * survivors.time
    rule = half_line(
        ending.mean, jnp.sqrt(variance), jnp.minimum(ending.layer, survivors.layer), ending.edge, order
    )
    factor, logs = jnp.broadcast_arrays(*ending.from_gap(jnp.where(first, first_gap, rule[0])))
    averaged = latent.log_average(survivors, ending.mean, variance, rule, factor, logs)
    return jnp.where(first, jnp.log(factor[0]) + logs[0], averaged)


def path_log_likelihoods(model: Model, theta: Array, design: Design, seen: Seen) -> Array:
    course = course_of(model, theta, design.stress[0], design.lengths[0], ORDER)
    steps = course.steps

    def of_unit(unit: Seen) -> Array:
        # A failure at the very moment of a change belongs to the step that ends there.
        index = (unit.time > steps.begin[1:]).sum()
        step = Step(*jnp.where(index == np.arange(len(steps.begin)), jnp.stack(steps), 0.0).sum(1))
        elapsed = unit.time - step.begin
        noise = (unit.marker - course.mean_marker(unit.time)) / course.marker_sigma
        rho = jnp.where(unit.measured, course.correlation, 0.0)
        # At a failure the latent path's own noise is known: it has just closed the mean gap.
        known = jnp.where(unit.failed, rho, 0.0)
        marker = log_normal(noise - known * step.gap_after(elapsed), unit.time * (1 - known**2))
        ending = _either(unit.failed, failure(step, elapsed), survival(step, elapsed, noise, rho - known))
        outcome = log_chance(course, index, ending, ORDER)
        return outcome + jnp.where(unit.measured, marker - jnp.log(course.marker_sigma), 0.0)

    return jnp.where(seen.real, jax.vmap(of_unit)(seen), 0.0)
