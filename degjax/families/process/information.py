"""The expected information in one unit's readings."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.core.parameters import Params
from degjax.core.prepared import Block
from degjax.core.schedules.schedule import SINGLE, Schedule
from degjax.families.process import increment
from degjax.families.process.law import IncrementLaw
from degjax.families.process.rounded_information import Laws, rounded_information, simulated_information
from degjax.families.process.rounding import breadths
from degjax.numerics.arrays import HostTheta, Information, Numbers, Scalar, Theta, Traced
from degjax.numerics.batching import bucket, take
from degjax.numerics.precision import float64

_FILTERED = 32  # the fewest readings of a step that the filter for measurement error follows one by one
Places = Float[jax.Array, "steps places"]
_FINE = 3.0  # increments this many steps of the gauge broad hardly depend on one another


def _places(law: IncrementLaw, schedule: Schedule, exact: int) -> tuple[Places, Places]:
    """As `schedule.places`, but one place stands for a whole step if its increments are alike."""
    if law.mean_curve.straight and not law.measurement_error:
        readings = jnp.asarray(schedule.readings, dtype=float)[:, None]
        if not law.burn_in:
            return jnp.zeros_like(readings), readings
        first = jnp.where(readings > 1, 1.0, readings)
        return jnp.zeros_like(readings) + np.arange(2), jnp.hstack([first, readings - first])
    return schedule.places(exact)


def _laws(
    law: IncrementLaw, theta: Theta, schedule: Schedule, places: Places, factor: Numbers | None = None
) -> tuple[Traced, Params, Traced]:
    """The exposure, parameters and shift of the increments at `places`, flattened in order of time."""
    stress = jnp.asarray(schedule.stress)
    interval = jnp.broadcast_to(jnp.reshape(schedule.interval, (-1, 1)), places.shape)
    age = None if law.mean_curve.straight else places * interval
    if age is not None and len(stress) > 1:
        age += law.spell_ages(theta, stress, schedule.lengths)[:, None]
    p = law.at_stress(theta, stress[:, None])
    exposure, p, new = law.exposure_of(theta, p, age, interval), law.scaled(p, factor), None
    if law.burn_in:
        earlier = jnp.cumsum(jnp.asarray(schedule.readings, dtype=float)) - schedule.readings
        new = (places == 0) * jnp.where(earlier < 1, 1 - earlier, 0.0)[:, None]
    laws = law.burn_in_exposure(theta, exposure, p, new), p, law.burn_in_shift(theta, new)
    return jax.tree.map(lambda each: jnp.broadcast_to(each, places.shape).ravel(), laws)


def _independent(law: IncrementLaw, laws: Laws, point: Theta, weights: Traced) -> Traced:
    """Σ weight·Jᵀ·M·J, with M an increment's information in its local vector and J that vector's Jacobian.

    The products are written out, so that arithmetic runs along the increments and not along a tiny matrix.
    """

    def local(point: Theta) -> tuple[list[Numbers], tuple[Traced, Params]]:
        exposure, p, _ = laws(point)
        return [*(p[name] for name in law.parameters), exposure], (exposure, p)

    jacobian, (exposure, p) = jax.vmap(
        lambda direction: jax.jvp(local, (point,), (direction,), has_aux=True)[1:], out_axes=(0, None)
    )(np.eye(len(point)))
    matrix = jax.vmap(law.increment_information, (0, 0, None), -1)(exposure, p, None)
    mixed = [weights * sum(map(jnp.multiply, row, jacobian)) for row in matrix]
    return jnp.sum(sum(one[:, None] * other for one, other in zip(jacobian, mixed, strict=True)), -1)


def _shifted(law: IncrementLaw, laws: Laws, point: Theta, weights: Traced) -> Traced:
    """The same by quadrature, for increments with a shift, which their local vector does not hold."""
    exposure, p, shift = laws(point)
    sizes, spacing = increment.rules(law, exposure, p)

    def logs(point: Theta) -> tuple[Traced, Traced]:
        exposure, p, moved = jax.tree.map(lambda each: each[:, None], laws(point))
        found = law.log_density(sizes + (shift[:, None] - moved), exposure, p)
        return found, found

    scores, found = jax.jacfwd(logs, has_aux=True)(point)
    return jnp.einsum("rk,rki,rkj->ij", weights[:, None] * spacing * jnp.exp(found), scores, scores)


def _moments(law: IncrementLaw, laws: Laws, step: Numbers, point: Theta) -> tuple[Traced, Traced, Traced]:
    exposure, p, shift = laws(point)
    mean, variance = (exposure * rate for rate in law.rates(p))
    return mean + shift, variance, jnp.asarray(law.error_variance(point) + step**2 / 12)


def _filtered(law: IncrementLaw, laws: Laws, point: Theta, weights: Traced, resolution: Numbers) -> Traced:
    """The information under measurement error: that of the filter's innovations, which are independent.

    An innovation's derivative is a random vector, whose mean and covariance follow the filter.
    """
    moments = partial(_moments, law, laws, resolution)
    _, variances, error = moments(point)
    mean_slopes, variance_slopes, error_slope = jax.jacfwd(moments)(point)

    def step(state: tuple[Traced, ...], row: tuple[Traced, ...]) -> tuple[tuple[Traced, ...], Traced]:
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
    start: tuple[Traced, ...] = (jnp.ones(()), zero, zero, jnp.outer(zero, zero))
    return jax.lax.scan(step, start, (weights, variances, mean_slopes, variance_slopes))[1].sum(0)


def _marginal(
    law: IncrementLaw, theta: Theta, joint: Traced, log_signal: Callable[[Theta], Scalar], readings: Traced
) -> Traced:
    """The information once the unit's log factor, the last variable of `joint`, is integrated out.

    The unit's estimate of its log factor is taken to be normal, with the variance 1/c of its own error plus
    that of the factors. What the readings say apart from it is the Schur complement, less the one degree of
    freedom about the noise that the estimate uses up; a single reading says nothing apart from it.
    `log_signal` is log c as the moments alone give it.
    """
    own, cross, c = joint[:-1, :-1], joint[:-1, -1], joint[-1, -1]
    between, between_slope = jax.value_and_grad(lambda theta: jnp.log1p(law.get(theta, "unit_cv") ** 2))(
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


def unit_information(law: IncrementLaw, theta: Theta, schedule: Schedule, exact: int) -> Traced:
    """Exact for up to `exact` readings in each step, unless there is unit variation or rounding."""
    exact = max(exact, _FILTERED) if law.measurement_error and exact != SINGLE else exact
    places, by_step = _places(law, schedule, exact)
    weights, step = by_step.ravel(), 0.0 if schedule.resolution is None else schedule.resolution

    def laws(point: Theta) -> tuple[Traced, Params, Traced]:
        return _laws(law, point, schedule, places, jnp.exp(point[-1]) if law.unit_variation else None)

    point = jnp.append(theta, 0.0) if law.unit_variation else jnp.asarray(theta)
    if law.measurement_error:
        joint = _filtered(law, laws, point, weights, step)
    elif schedule.resolution is not None:
        joint = rounded_information(law, laws, point, by_step, step)
    elif law.burn_in and not law.monotone:
        joint = _shifted(law, laws, point, weights)
    else:
        joint = _independent(law, laws, point, weights)
    if not law.unit_variation:
        return joint

    def log_signal(point: Theta) -> Traced:
        mean, variance, error = _moments(law, laws, step, point)
        mean = mean - laws(point)[2]  # a unit's factor does not multiply the shift
        if not law.measurement_error and schedule.resolution is None:
            return jnp.log(weights @ (mean**2 / variance))
        # A line fitted through n noisy readings from a known start is as good as one with 3/n of their variance.
        count = weights.sum()
        return jnp.log(
            (weights @ mean) ** 2 / (weights @ variance + error * 6 * count / ((count + 1) * (2 * count + 1)))
        )

    return _marginal(law, theta, joint, log_signal, weights.sum())


_compiled = jax.jit(unit_information, static_argnums=(0, 3))


@partial(jax.jit, static_argnums=0)
def probability_below(law: IncrementLaw, theta: Theta, schedule: Schedule, size: Numbers) -> Traced:
    middle = jnp.maximum(jnp.asarray(schedule.readings, dtype=float) - 1, 0)[:, None] / 2
    return jnp.exp(law.log_tails(size, *_laws(law, theta, schedule, middle)[:2])[0])


@partial(jax.jit, static_argnums=0)
def _score_products(law: IncrementLaw, theta: Theta, conditions: Block, observed: Block) -> Traced:
    scores = jax.jacfwd(law.path_log_likelihoods)(theta, conditions, observed)
    return scores.T @ scores


def _coarse(law: IncrementLaw, theta: HostTheta, schedule: Schedule) -> bool:
    """Whether the rounding matters so much that its approximation does not serve."""
    places, weights = _places(law, schedule, 8)
    breadth = sum(breadths(law, *_laws(law, theta, schedule, places)[:2]))
    return bool(((breadth < (_FINE * (schedule.resolution or 0.0)) ** 2) & (weights.ravel() > 0)).any())


@float64
def reported_information(law: IncrementLaw, theta: HostTheta, schedule: Schedule) -> Information | None:
    """With unit variation or a coarse gauge, the covariance of the scores of simulated units, always from the same
    seed. With both, that is affordable only for a density in closed form."""
    readings = np.rint(schedule.readings).astype(int)
    in_cells = schedule.resolution is not None and not law.measurement_error
    if not (law.coupled or in_cells):
        return None
    varied = law.unit_variation and law.get(theta, "unit_cv") != 0
    if in_cells and not law.unit_variation and readings.any() and _coarse(law, theta, schedule):
        return simulated_information(law, theta, schedule._replace(readings=readings))
    if not varied or (in_cells and not law.sufficient):
        exact = SINGLE if np.ndim(schedule.interval) else bucket(int(readings.max()), _FILTERED, 4)
        return np.asarray(_compiled(law.structure, theta, schedule, exact))
    if not readings.any():
        return np.zeros((len(theta), len(theta)))
    pooled = law.sufficient and law.mean_curve.straight and not law.measurement_error and not in_cells
    rows = bucket(int(np.count_nonzero(readings) if pooled else readings.sum()))
    units = max(min(1 << 15, (1 << 22) // bucket(int(readings.sum())), (1 << 19) // rows), 1 << 12)
    height = min(max(8192 // rows, 16), 1024)
    if in_cells:
        height, units = 16, max((1 << 14) // rows, 1 << 9)
    prepared = law.prepare_schedules([schedule._replace(units=height, readings=readings)])
    rng, total = np.random.default_rng(0), np.zeros((len(theta), len(theta)))
    for _ in range(units // height):
        for conditions, observed in zip(prepared.conditions, prepared.draw(theta, rng, 1), strict=True):
            total += np.asarray(_score_products(law.structure, theta, conditions, take(observed, 0)))
    return np.asarray(total) / units
