"""When a unit of a mixed model first reaches the threshold.

Given its factors, the unit is a Wiener process on the clock of its own wear, at a normal distance from the
threshold, and that first passage has a closed form. The factors are integrated along the line on which the chance
of failure rises fastest, with panels laid where it rises, so that any source of scatter may be the only one.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from degjax.core.contract import Life, UnitState
from degjax.families.followed import Past, given_survival
from degjax.families.mixed.law import MixedLaw
from degjax.numerics.arrays import Numbers, Scalar, Theta, Traced
from degjax.numerics.quadrature import hermite, log_sum, panels
from degjax.numerics.special import LOG_ROOT_2PI, inverse_gaussian_parts, log_inverse_gaussian_tails
from degjax.numerics.whitening import whitened
from degjax.parts.components import Design
from degjax.parts.paths import Course
from degjax.parts.scatter import Scatter, likeliest, recent_drift, shares_of

Scores = Float[Array, " factors"]

# Panel edges in standard deviations: under the density of the factors, and across the rise of the chance.
_UNDER = np.linspace(-10, 10, 11)
_ACROSS = np.array([-9.0, -6, -4, -2, 0, 2, 4, 6, 9])
#: The least scatter, as a share of the distance, so that units that are all alike still have a distribution.
_BLUR = 1e-5


class _Unit(NamedTuple):
    """In standard normal scores z: the log factors on wear and rate are `centre + loading·z`, and the distance
    left is normal, with mean `gap + lean·z` and this `variance`."""

    centre: Scores
    loading: Float[Array, "factors factors"]
    gap: Numbers
    lean: Scores
    variance: Numbers


def _spreads(law: MixedLaw, theta: Theta) -> Scores:
    """The variances of the factors of a unit from a new batch."""
    own = [
        law.variance(theta, "unit_cv", "batch_cv"),
        *[law.variance(theta, "rate_cv")] * ("rate_cv" in law.names),
    ]
    return jnp.stack(own) + 1e-16


def _new(law: MixedLaw, theta: Theta, state: UnitState) -> _Unit:
    logs, start = jnp.log1p(_spreads(law, theta)), law.start_level(theta)
    gap = state.distance_from(state.start if state.start is not None else 0.0 if start is None else start)
    lean = -1.0 if state.rule is None else state.rule[1]
    # Readings that count from a unit's first all share that reading's error, which is no real shift.
    shift = law.variance(theta, "shift_sd") - (not law.reads_start) * law.variance(
        theta, "error_sd", "setup_sd"
    )
    variance = (state.start is None) * lean**2 * law.variance(theta, "start_sd") + jnp.maximum(shift, 0)
    burn_in = law.get(theta, "burn_in") if law.burn_in else 0.0
    return _Unit(-logs / 2, jnp.diag(jnp.sqrt(logs)), gap - burn_in, 0 * logs, variance)


def _serving(law: MixedLaw, theta: Theta, state: UnitState, past: Past) -> _Unit:
    """The best linear prediction of the factors and the distance, with lognormal factors of the same moments."""
    course, spreads, count = past.course, _spreads(law, theta), len(past.level)
    growth, values = law.growth(theta, course), law.linked(theta, course.stress)
    slopes = jnp.stack([growth.wear, *[law.rate_slope(theta, course)] * (len(spreads) - 1)])
    parts = law.variance_parts(theta, Design.along(course)).own
    wear = (slopes.T * spreads) @ slopes
    wear += sum(law.variance(theta, name) * parts[name] for name in ("sigma", "shift_sd") if name in parts)
    starts, start = law.variance(theta, "start_sd"), values.get("start", 0.0)
    lean = -1.0 if state.rule is None else state.rule[1]
    gap = state.distance + past.last - start if state.rule is None else state.distance_from(start)
    mean = law.level(values, course)

    real, noise = (
        jnp.minimum(course.weight, 1),
        law.variance(theta, "error_sd") / jnp.maximum(course.weight, 1),
    )
    noise = noise + law.variance(theta, "offset_sd", "setup_sd") + (_BLUR * gap) ** 2
    covariance = (wear + starts) * real[:, None] * real + noise * np.eye(count)
    crossed = jnp.vstack([spreads[:, None] * slopes, lean * starts - wear[-1]])
    own = jnp.diag(jnp.append(spreads, lean**2 * starts + wear[-1, -1]))
    own = own.at[-1, :-1].set(-crossed[:-1, -1]).at[:-1, -1].set(-crossed[:-1, -1])
    white = whitened(covariance, (jnp.vstack([past.level - mean, crossed]) * real).T)[0]
    moved, left = white[:, 0] @ white[:, 1:], own - white[:, 1:].T @ white[:, 1:]

    # A unit that has hardly worn is slow, and not one that mends.
    sds = jnp.sqrt(jnp.maximum(jnp.diag(left)[:-1], 1e-9 * spreads))
    factors = jnp.maximum(1 + moved[:-1], sds / 2)
    loadings = whitened(left[:-1, :-1] + jnp.diag(1e-9 * spreads), left[:-1])[0]
    root, tilt = loadings[:, :-1].T, loadings[:, -1]
    logs = jnp.log1p((sds / factors) ** 2)
    # Before its first reading, a unit's burn-in and its shift still lie ahead.
    new, ahead = course.time[-1] <= 0, _new(law, theta, state._replace(start=jnp.asarray(start)))
    gap += moved[-1] - (mean[-1] - start) - new * (values.get("burn_in", 0.0))
    variance = jnp.maximum(left[-1, -1] - tilt @ tilt, 0) + new * ahead.variance
    return _Unit(jnp.log(factors) - logs / 2, root * (jnp.sqrt(logs) / sds)[:, None], gap, tilt, variance)


def _onward(law: MixedLaw, state: UnitState, time: Traced) -> Course:
    """The unit's course so far, and a further row for each `time` from now."""
    if state.past is None:
        times = jnp.append(0.0, time)
        return Course(times, np.ones(len(times)), state.stress, None)
    course = state.past.course
    times, shift = jnp.append(course.time, course.time[-1] + time), course.shift
    if shift is not None:
        now = law.shift_of(jnp.stack([course.stress, state.stress]))[1:]
        shift = jnp.concatenate([shift, jnp.repeat(now, jnp.size(time), axis=0)])
    return Course(times, times, course.stress, shift)


class _Bend(NamedTuple):
    """Under a history: the factor on the variance that is gained, and the `recent_drift` of the path."""

    ratio: Numbers = 1.0
    drift: Numbers | None = None


def _bend(law: MixedLaw, theta: Theta, state: UnitState, unit: _Unit, age: Scalar) -> _Bend:
    if state.history is None or law.keeps_clock:
        return _Bend()
    cells = Scatter.up_to(law, theta, state, jnp.maximum(age, 1e-100))
    faster = unit.centre[1] if len(unit.centre) > 1 else 0.0
    wear = law.growth(theta, _onward(law, state, cells.age[1:]), faster).wear[-len(cells.age) :]
    shares = shares_of(wear)
    mean, variance, distance = _moments(law, theta, unit, _onward(law, state, age), 0 * unit.centre)
    variance, blur = variance * (shares @ cells.ratio), unit.variance + unit.lean @ unit.lean
    factor, distance = likeliest(mean, variance, distance, (unit.loading**2).sum(), blur)
    variance *= 1.0 if law.noise == "constant" else factor**2
    return _Bend(shares @ cells.ratio, recent_drift(shares, cells.ratio, factor * mean, variance, distance))


def _moments(law: MixedLaw, theta: Theta, unit: _Unit, course: Course, z: Scores) -> tuple[Scalar, ...]:
    """For a unit with these scores: the mean and variance of the wear it gains, and its mean distance."""
    logs, distance = unit.centre + unit.loading @ z, unit.gap + unit.lean @ z
    wear, clock = (
        jnp.clip(jnp.nan_to_num(each[-1] - each[-2], nan=np.inf), 0, 1e60)
        for each in law.growth(theta, course, logs[1] if len(z) > 1 else 0.0)
    )
    factor = jnp.exp(logs[0])
    scaled = 1.0 if law.noise == "constant" else factor**2 / (1 + _spreads(law, theta)[0])
    # Wear far past the threshold adds nothing to the chance, and its square could overflow.
    cut = jnp.minimum(1.0, 1e8 * jnp.sqrt(distance**2 + unit.variance) / (wear + 1e-100))
    return cut * factor * wear, cut * scaled * law.variance(theta, "sigma") * clock, jnp.asarray(distance)


@jax.custom_jvp
def _passage(a: Traced, b: Traced) -> tuple[Traced, Traced]:
    """`log_inverse_gaussian_tails`, with its derivative written out, so that each parameter does not repeat it."""
    return log_inverse_gaussian_tails(a, b)


@_passage.defjvp
def _passage_jvp(
    primals: tuple[Traced, Traced], tangents: tuple[Traced, Traced]
) -> tuple[tuple[Traced, Traced], tuple[Traced, Traced]]:
    (a, b), (failed, alive, mirror) = primals, inverse_gaussian_parts(*primals)
    change = (1 - a * mirror) * tangents[0] + (b * mirror - 1) * tangents[1]
    density = -(a**2) / 2 - LOG_ROOT_2PI
    return (failed, alive), (jnp.exp(density - failed) * change, -jnp.exp(density - alive) * change)


def _chances(
    law: MixedLaw, theta: Theta, unit: _Unit, course: Course, scale: Scalar, bend: _Bend
) -> tuple[Scalar, Scalar]:
    frozen, size = jax.lax.stop_gradient((theta, unit, course)), len(unit.centre)

    def sd(variance: Scalar) -> Scalar:
        return jnp.sqrt(variance + unit.variance + (_BLUR * scale) ** 2)

    def excess(z: Scores) -> Scalar:
        mean, _, distance = _moments(law, *frozen, z)
        return mean - distance

    def tails(z: Scores) -> tuple[Traced, Traced]:
        mean, variance, distance = _moments(law, theta, unit, course, z)
        variance *= bend.ratio
        a = jnp.clip((mean - distance) / sd(variance), -1e6, 1e6)
        mirrored = 2 * unit.variance * (mean + 1e-20 * scale) / (variance + (_BLUR * scale) ** 2)
        b = (mean + distance + mirrored) / sd(variance)
        if bend.drift is not None:
            drift = bend.drift * (mean + 1e-20 * scale) / (variance + (_BLUR * scale) ** 2)
            b = jnp.sqrt(a**2 + jnp.maximum(4 * drift * (distance + drift * unit.variance), 1e-30))
        b = jnp.clip(b, jnp.abs(a) + 1e-9, 1e12)
        # With no scatter in the wear, a path cannot cross the threshold and come back.
        return _passage(a, jnp.where(variance > 0, b, 1e12))

    rising = jax.grad(excess)(jnp.zeros(size)) + 1e-100 * np.eye(size)[0] if size > 1 else None
    if rising is None:
        axes = jnp.where(excess(jnp.ones(1)) < excess(-jnp.ones(1)), -1.0, 1.0) * np.ones((1, 1))
    else:
        rising = rising / jnp.abs(rising).max()
        axes = jnp.array([[rising[0], rising[1]], [-rising[1], rising[0]]]) / jnp.linalg.norm(rising)

    def line(offset: Traced) -> tuple[Traced, Traced, Traced]:
        def at(u: Scalar) -> Scores:
            return u * axes[0] + offset @ axes[1:]

        def halve(step: int, u: Scalar) -> Scalar:
            return u - jnp.sign(excess(at(u))) * 6 * 0.5**step

        centre = jax.lax.fori_loop(0, 28, halve, jnp.zeros(()))
        slope = jnp.abs(excess(at(centre + 1e-3)) - excess(at(centre))) * 1e3
        width = sd(_moments(law, *frozen, at(centre))[1] * bend.ratio) / (slope + 1e-100)
        edges = jnp.concatenate([_UNDER, jnp.clip(jnp.nan_to_num(centre + width * _ACROSS), -10, 10)])
        u, weights = panels(jnp.sort(jax.lax.stop_gradient(edges)), 6)
        return weights * jnp.exp(-(u**2) / 2), *jax.vmap(lambda u: tails(at(u)))(u)

    nodes, outer = hermite(15) if size > 1 else (np.zeros(0), np.ones(1))
    weights, failed, alive = jax.vmap(line)(jnp.reshape(nodes, (len(outer), size - 1)))
    weights = weights * outer[:, None]
    shares = jax.vmap(log_sum, (None, 0))(weights / weights.sum(), jnp.stack([failed, alive]))
    return shares[0], shares[1]


def life(law: MixedLaw, theta: Theta, state: UnitState) -> Life:
    unit = _new(law, theta, state) if state.past is None else _serving(law, theta, state, state.past)
    scale = jax.lax.stop_gradient(jnp.abs(state.distance) + 1e-100)

    def chances(time: Scalar) -> tuple[Scalar, Scalar]:
        return _chances(
            law, theta, unit, _onward(law, state, time), scale, _bend(law, theta, state, unit, time)
        )

    def tails(log_time: Scalar) -> tuple[Scalar, Scalar]:
        return (
            chances(jnp.exp(log_time)) if state.past is None else given_survival(chances, jnp.exp(log_time))
        )

    def guess(score: Scalar) -> Scalar:
        p, x = law.at_stress(theta, state.stress), 1.0 if law.mean_curve.falls else scale
        spread = jnp.sqrt(_spreads(law, theta).sum() + law.variance(theta, "sigma") / scale)
        return (jnp.log(x / p["rate"]) + jnp.minimum(spread, 1.0) * score) / law.mean_curve.power(p)

    return Life(tails, guess)
