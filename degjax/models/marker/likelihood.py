"""The exact density of what one unit shows: its failure or its survival, and its marker at that moment.

The marker's *noise* is (marker - its mean)/marker_sigma. Like the latent path's own, it has variance 1 for
each unit of time, and the two have the model's correlation.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from degjax.models.marker import latent
from degjax.models.marker.latent import Step, Survivors, Table
from degjax.models.marker.rules import Edge, half_line
from degjax.models.model import Model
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
    """Both paths through a test: the latent steps, and the marker's mean at the beginning of each."""

    steps: Step
    tables: Table | None
    marker: Array
    marker_drift: Array
    marker_sigma: Array
    correlation: Array

    def mean_gap(self, index: Any, elapsed: Any) -> Array:
        return self.steps.gap[index] - self.steps.speed[index] * elapsed

    def mean_marker(self, index: Any, elapsed: Any) -> Array:
        return self.marker[index] + self.marker_drift[index] * elapsed


def course_of(model: Model, theta: Array, stress: Array, lengths: Array, order: int) -> Course:
    p = model.at_stress(theta, stress)
    drift, marker_drift = (jnp.broadcast_to(p[name], lengths.shape) for name in ("drift", "marker_drift"))
    steps = latent.steps_of(drift, p["sigma"], lengths)
    marker = latent.before(marker_drift * lengths)
    tables = latent.tables_of(steps, lengths, order)
    return Course(steps, tables, marker, marker_drift, p["marker_sigma"], p["correlation"])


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


def _survival(score: Array, shift: Array) -> tuple[Array, Array]:
    """Φ(z) - exp(d²/2 - z·d)·Φ(z - d) as factor·exp(logs): a path ends above 0 and has not touched it."""
    mirror = score - shift
    own, below = _scaled_log_cdf(score), jnp.where(score < 0, score, 0.0)
    touched = (
        _scaled_log_cdf(mirror) - own + (jnp.where(mirror < 0, 0.0, mirror) ** 2 - (score - below) ** 2) / 2
    )
    return -jnp.expm1(jnp.minimum(touched, -1e-100)), own - below**2 / 2


def _survivors(course: Course, index: Any) -> Survivors:
    """Those at the beginning of step `index`; for the first step, which needs none, those of the second."""
    later = jnp.maximum(index, 1)
    return Survivors(course.steps.gap[0], take(course.steps, later), take(course.tables, later - 1))


def log_failure_density(course: Course, index: Any, elapsed: Array, order: int) -> Array:
    """The log-density of failing `elapsed` into step `index`."""
    steps = course.steps
    gap = jnp.log(steps.gap[0])
    if len(steps.gap) > 1:
        survivors = _survivors(course, index)
        mean, variance = latent.bridge(survivors.step, elapsed, 0.0)
        rule = half_line(mean, jnp.sqrt(variance), survivors.layer, None, order)
        gap = jnp.where(index == 0, gap, latent.log_average(survivors, mean, variance, rule, rule[0]))
    return log_normal(course.mean_gap(index, elapsed), steps.begin[index] + elapsed) + gap - jnp.log(elapsed)


def log_survival(course: Course, index: Any, elapsed: Array, noise: Any, rho: Any, order: int) -> Array:
    """The log-chance of being alive `elapsed` into step `index`, given a `noise` with correlation `rho`."""
    step = take(course.steps, index)
    time = step.begin + elapsed
    unexplained = time * (1 - rho**2)
    total = unexplained + rho**2 * elapsed
    # Given the noise and the gap u when the step began, a free path's gap is now N(keep·u - fall, sd²).
    keep = unexplained / total
    fall, sd = elapsed * (step.speed + rho * (noise - rho * step.gap) / total), jnp.sqrt(keep * elapsed)

    def from_gap(gap: Array) -> tuple[Array, Array]:
        return _survival(gap * (keep / sd) - fall / sd, gap * (2 * sd / elapsed))

    if len(course.steps.gap) == 1:
        factor, logs = from_gap(step.gap)
        return jnp.log(factor) + logs
    survivors, first = _survivors(course, index), index == 0
    mean, variance = step.gap - rho * noise * step.begin / time, survivors.step.begin * total / time
    layer = jnp.minimum(survivors.layer, elapsed / (2 * (jnp.maximum(-fall, 0) + sd)))
    rule = half_line(mean, jnp.sqrt(variance), layer, Edge(fall / keep, sd / keep), order)
    factor, logs = from_gap(jnp.where(first, step.gap, rule[0]))
    later = latent.log_average(survivors, mean, variance, rule, factor, logs)
    return jnp.where(first, jnp.log(factor[0]) + logs[0], later)


def path_log_likelihoods(model: Model, theta: Array, design: Design, seen: Seen) -> Array:
    course = course_of(model, theta, design.stress[0], design.lengths[0], ORDER)

    def of_unit(unit: Seen) -> Array:
        # A failure at the very moment of a change belongs to the step that ends there.
        index = (unit.time > course.steps.begin[1:]).sum()
        elapsed = unit.time - course.steps.begin[index]
        noise = (unit.marker - course.mean_marker(index, elapsed)) / course.marker_sigma
        rho = jnp.where(unit.measured, course.correlation, 0.0)
        # At a failure the latent path's own noise is known: it has just closed the mean gap.
        known = jnp.where(unit.failed, rho, 0.0)
        marker = log_normal(noise - known * course.mean_gap(index, elapsed), unit.time * (1 - known**2))
        outcome = jnp.where(
            unit.failed,
            log_failure_density(course, index, elapsed, ORDER),
            log_survival(course, index, elapsed, noise, rho - known, ORDER),
        )
        return outcome + jnp.where(unit.measured, marker - jnp.log(course.marker_sigma), 0.0)

    return jnp.where(seen.real, jax.vmap(of_unit)(seen), 0.0)
