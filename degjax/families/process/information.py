"""The expected information in one unit's readings."""

from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.core.schedules.schedule import Schedule
from degjax.families.process import clock, increment, likelihood, simulation
from degjax.numerics.batching import bucket, take
from degjax.numerics.compiling import jit
from degjax.numerics.precision import float64
from degjax.numerics.quadrature import legendre

if TYPE_CHECKING:
    from degjax.families.process.process import Params, Process

_FILTERED = 32  # the fewest readings of a step that the filter for measurement error follows one by one


def _positions(process: "Process", readings: Array, exact: int) -> tuple[Array, Array]:
    """Places within each step [steps, places] that stand for its increments, and how many each stands for.

    The first `exact` increments stand for themselves; the sum over the rest is taken as an integral.
    """
    readings = jnp.asarray(readings, dtype=float)[:, None]
    if process.time != "power" and not process.measurement_error:
        return jnp.zeros_like(readings), readings
    first = np.arange(exact, dtype=float)
    nodes, weights = legendre(6)
    span = jnp.log(jnp.maximum(readings, exact) / exact)
    later = exact * jnp.exp(span * nodes)
    places = jnp.concatenate([jnp.broadcast_to(first, (len(readings), exact)), later - 0.5], axis=1)
    ahead = readings - first
    shares = jnp.where(ahead > 1, 1.0, jnp.where(ahead > 0, ahead, 0.0))
    return places, jnp.concatenate([shares, span * weights * later], axis=1)


def _laws(
    process: "Process", theta: Array, profile: Schedule, places: Array, factor: Any = None
) -> tuple[Array, "Params"]:
    """The exposure and parameters of the increments at `places`, flattened in order of time."""
    stress, age = jnp.asarray(profile.stress), None
    if process.time == "power":
        age = places * profile.interval
        if len(stress) > 1:
            lengths = jnp.asarray(profile.readings) * profile.interval
            power = process.get(theta, "time_power")
            age += clock.ages_at_start(process.mean_rate(theta, stress), lengths, power)[:, None]
    exposure, p = likelihood.pieces(
        process, theta, stress[:, None], jnp.full(places.shape, profile.interval), age
    )
    p = likelihood.scaled(process, p, factor)
    return exposure.ravel(), {
        name: jnp.broadcast_to(value, places.shape).ravel() for name, value in p.items()
    }


def _independent(process: "Process", laws: Any, point: Array, weights: Array, limit: Any) -> Array:
    """Σ weight·Jᵀ·M·J, with M an increment's information in its local vector and J that vector's Jacobian."""

    def local(point: Array) -> tuple[Array, Any]:
        exposure, p = laws(point)
        return increment.local_vector(exposure, p, process.local_supports()), (exposure, p)

    jacobian, (exposure, p) = jax.jacfwd(local, has_aux=True)(point)
    matrices = jax.vmap(process.increment_information, (0, 0, None))(exposure, p, limit)
    return jnp.einsum("nap,nab,nbq->pq", jacobian, matrices * weights[:, None, None], jacobian)


def _moments(process: "Process", laws: Any, point: Array) -> tuple[Array, Array, Array]:
    exposure, p = laws(point)
    mean, variance = (rate * exposure for rate in process.rates(p))
    return mean, variance, process.get(point, "error_sd") ** 2 if process.measurement_error else jnp.zeros(())


def _filtered(process: "Process", laws: Any, point: Array, weights: Array) -> Array:
    """The information under measurement error: that of the filter's innovations, which are independent.

    An innovation's derivative is a random vector, whose mean and covariance follow the filter.
    """
    moments = partial(_moments, process, laws)
    (_, variances, error), (mean_slopes, variance_slopes, error_slope) = (
        moments(point),
        jax.jacfwd(moments)(point),
    )

    def step(state: tuple[Array, ...], row: Any) -> tuple[tuple[Array, ...], Array]:
        gain, gain_slope, drift, scatter = state
        weight, variance, mean_slope, variance_slope = row
        total = variance + error * (2 - gain)
        total_slope = variance_slope + error_slope * (2 - gain) - error * gain_slope
        pull = drift - mean_slope
        gained = (jnp.outer(pull, pull) + scatter) / total + jnp.outer(total_slope, total_slope) / (
            2 * total**2
        )
        gain = error / total
        gain_slope = (error_slope - gain * total_slope) / total
        after = (gain, gain_slope, gain * pull, gain**2 * scatter + total * jnp.outer(gain_slope, gain_slope))
        share = jnp.minimum(weight, 1.0)
        return tuple(
            old + share * (new - old) for old, new in zip(state, after, strict=True)
        ), weight * gained

    zero = jnp.zeros_like(point)
    start: tuple[Array, ...] = (jnp.ones(()), zero, zero, jnp.outer(zero, zero))
    return jax.lax.scan(step, start, (weights, variances, mean_slopes, variance_slopes))[1].sum(0)


def _marginal(process: "Process", theta: Array, joint: Array, log_signal: Any, readings: Array) -> Array:
    """The information once the unit's log factor, the last variable of `joint`, is integrated out.

    The unit's estimate of its log factor is taken to be normal, with the variance 1/c of its own error plus
    that of the factors. What the readings say apart from it is the Schur complement, less the one degree of
    freedom about the noise that the estimate uses up; a single reading says nothing apart from it.
    `log_signal` is log c as the moments alone give it.
    """
    own, cross, c = joint[:-1, :-1], joint[:-1, -1], joint[-1, -1]
    between, between_slope = jax.value_and_grad(lambda theta: jnp.log1p(process.get(theta, "unit_cv") ** 2))(
        theta
    )
    signal, signal_slope = jax.value_and_grad(log_signal)(jnp.append(theta, 0.0))
    noise = (signal_slope[:-1] - signal_slope[-1] * cross / c) * jnp.exp(-jnp.abs(signal - jnp.log(c)))
    total = between + 1 / c
    shift, widening = cross / c - between_slope / 2, (between_slope - noise / c) / total
    apart = own - jnp.outer(cross, cross) / c - jnp.outer(noise, noise) / 2
    return (
        jnp.clip(readings - 1, 0, 1) * apart
        + jnp.outer(shift, shift) / total
        + jnp.outer(widening, widening) / 2
    )


def unit_information(process: "Process", theta: Array, profile: Schedule, exact: int) -> Array:
    """Exact for up to `exact` readings in each step, unless there is unit variation."""
    exact = max(exact, _FILTERED if process.measurement_error else 1)
    places, weights = _positions(process, profile.readings, exact)
    weights = weights.ravel()

    def laws(point: Array) -> tuple[Array, "Params"]:
        return _laws(process, point, profile, places, jnp.exp(point[-1]) if process.unit_variation else None)

    point = jnp.append(theta, 0.0) if process.unit_variation else jnp.asarray(theta)
    if process.measurement_error:
        joint = _filtered(process, laws, point, weights)
    else:
        joint = _independent(process, laws, point, weights, profile.resolution if process.monotone else None)
    if not process.unit_variation:
        return joint

    def log_signal(point: Array) -> Array:
        mean, variance, error = _moments(process, laws, point)
        if not process.measurement_error:
            return jnp.log(weights @ (mean**2 / variance))
        # A line fitted through n noisy readings from a known start is as good as one with 3/n of their variance.
        count = weights.sum()
        return jnp.log(
            (weights @ mean) ** 2 / (weights @ variance + error * 6 * count / ((count + 1) * (2 * count + 1)))
        )

    return _marginal(process, theta, joint, log_signal, weights.sum())


def probability_below(process: "Process", theta: Array, profile: Schedule, size: Any) -> Array:
    middle = jnp.maximum(jnp.asarray(profile.readings, dtype=float) - 1, 0)[:, None] / 2
    return jnp.exp(process.log_tails(size, *_laws(process, theta, profile, middle))[0])


def _score_products(process: "Process", theta: Array, design: Any, seen: Any) -> Array:
    scores = jax.jacfwd(process.path_log_likelihoods)(theta, design, seen)
    return scores.T @ scores


@float64
def reported_information(process: "Process", theta: np.ndarray, profile: Schedule) -> np.ndarray | None:
    """With unit variation, the covariance of the scores of simulated units, always from the same seed."""
    readings = np.rint(profile.readings).astype(int)
    if not process.coupled:
        return None
    if not process.unit_variation or process.get(theta, "unit_cv") == 0:
        exact = bucket(int(readings.max()), _FILTERED, 4)
        return np.asarray(jit(unit_information, True, (0, 3))(process.structure, theta, profile, exact))
    if not readings.any():
        return np.zeros((len(theta), len(theta)))
    pooled = process.sufficient and process.time == "linear" and not process.measurement_error
    rows = bucket(int(np.count_nonzero(readings) if pooled else readings.sum()))
    units = max(min(1 << 15, (1 << 22) // bucket(int(readings.sum())), (1 << 19) // rows), 1 << 12)
    height = min(max(8192 // rows, 16), 1024)
    arm = Schedule(height, np.asarray(profile.stress), readings, float(profile.interval))
    layout = simulation.empty_layout(process, [arm], profile.resolution)
    rng, total = np.random.default_rng(0), np.zeros((len(theta), len(theta)))
    for _ in range(units // height):
        for design, seen in zip(layout.conditions, layout.draw(theta, rng, 1), strict=True):
            total += np.asarray(
                jit(_score_products, False, 0)(process.structure, theta, design, take(seen, 0))
            )
    return np.asarray(total) / units
