"""The chance that a unit's own curve has crossed the threshold.

That is the probability of a region of the scores. Parallel lines are laid across its boundary; on each the
crossings are found exactly, and the density is integrated between them. The integral from line to line is then
smooth, even where effects are perfectly correlated or some units never fail. For a unit in service the density
is the exact posterior of its scores.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from degjax.core.contract import Life, UnitState
from degjax.families.path.law import Loading, PathLaw, Vector
from degjax.families.path.likelihood import Readings, at_mode, conditionals, moved, placed
from degjax.numerics.arrays import Scalar, Theta, Traced
from degjax.numerics.batching import take
from degjax.numerics.quadrature import even_grid, log_sum, panels
from degjax.parts.paths import Course

Point = Float[Array, " scores"]
#: Positive at the points where a unit has failed.
Excess = Callable[[Point], Scalar]

_HALF = np.array([1.5, 3, 4.5, 6, 7.5, 9.5, 12, 16, 24, 37])
# No edge is at 0, where the crossing of a median would tie with it and split its derivative.
_EDGES = np.concatenate([-_HALF[::-1], [np.pi / 100], _HALF])
#: The spacing and the reach of the lines by the number of scores: for a new unit, and for one in service.
_LINES = (
    {1: (1, 1), 2: (0.125, 6.5), 3: (0.5, 5.5), 4: (1, 4.5)},
    {1: (1, 1), 2: (0.75, 6), 3: (1, 4.5), 4: (1.3, 4)},
)


class Past(NamedTuple):
    """The readings of a unit in service. `distance` in its state counts from the level of the `last`."""

    course: Course
    level: Readings
    last: Float[Array, "*units"]


def _population(law: PathLaw, theta: Theta, state: UnitState, course: Course) -> tuple[Vector, Loading]:
    """The values of a unit from a new batch, with the start that is asked about."""
    names = law.varying(course)
    mean, loading = law.mean_vector(theta, course), law.loading(theta, names)
    varied = [
        k for k, name in enumerate(names) if name in law.random or (k == 0 and (law.shared or not law.random))
    ]
    covariance = loading @ loading.T
    # Units that are all alike still have a distribution, and effects that move together a factor.
    least = 1e-14 * jnp.where(np.array(names) == "start", jax.lax.stop_gradient(state.distance) ** 2, 1.0)
    floor = jnp.diag(1e-10 * jnp.diag(covariance) + least)
    if state.start is not None:
        k = names.index("start")
        gain = jnp.where(np.array(names) == "start", 1.0, covariance[k] / (covariance + floor)[k, k])
        mean, covariance = mean + gain * (state.start - mean[k]), covariance - jnp.outer(gain, covariance[k])
        covariance = covariance * np.outer(*[np.array(names) != "start"] * 2)
    rest, columns = (covariance + floor)[np.ix_(varied, varied)], []
    for k in range(len(varied)):
        columns.append(rest[k] * (np.arange(len(varied)) >= k) * jax.lax.rsqrt(rest[k, k]))
        rest = rest - jnp.outer(columns[-1], columns[-1])
    return mean, np.eye(len(names))[:, varied] @ jnp.stack(columns, axis=1)


def _axes(excess: Excess, size: int) -> Float[Array, "size size"]:
    """Orthonormal rows. The first is the mean of the directions that the boundary faces, each counted once."""
    if size == 1:
        return jnp.ones((1, 1))
    points = np.array(
        list(itertools.product((-3.0, -1.5, 0.0, 1.5, 3.0) if size < 4 else (-2.0, 0.0, 2.0), repeat=size))
    )

    def nearer(_: int, state: tuple[Traced, ...]) -> tuple[Traced, ...]:
        """A Newton step toward the boundary: the points, their normals, and how far they still are from it."""
        points = state[0] - jnp.clip(state[2], -1.5, 1.5)[:, None] * state[1]
        values, slopes = jax.vmap(jax.value_and_grad(excess))(points)
        slopes = jnp.nan_to_num(slopes, posinf=0.0, neginf=0.0)
        lengths = jnp.sqrt((slopes**2).sum(1) + 1e-200)
        return points, slopes / lengths[:, None], jnp.clip(values / lengths, -1e50, 1e50)

    points, normals, away = jax.lax.fori_loop(0, 4, nearer, (points, 0 * points, 0 * points[:, 0]))
    weights = jax.nn.softmax(-2 * jnp.log1p(100 * away**2) - (points**2).sum(1) / 8)
    first = np.eye(size)[0]
    once = weights / (jnp.exp(20 * (normals @ normals.T - 1)) @ weights + 1e-3)
    normal = once @ normals / once.sum()
    # Two sides that all but face each other are crossed by one line, and not run between.
    normal = jnp.where(normal @ normal > 0.02, normal, normals[weights.argmax()]) + 1e-30 * first
    mirror = normal / jnp.linalg.norm(normal) + jnp.where(normal[0] < 0, -first, first)
    return np.eye(size) - 2 * jnp.outer(mirror, mirror) / (mirror @ mirror)


def _bracketed(function: Callable[[Scalar], Scalar], low: Scalar, high: Scalar) -> tuple[Scalar, Scalar]:
    """The root of a function that rises through 0 between two ends, and its slope there."""

    def step(_: int, state: tuple[Scalar, ...]) -> tuple[Scalar, ...]:
        x, low, high, _slope = state
        value, slope = jax.jvp(function, (x,), (jnp.ones(()),))
        low, high = jnp.where(value > 0, low, x), jnp.where(value > 0, x, high)
        newton = x - value / slope
        return jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2), low, high, slope

    x, _, _, slope = jax.lax.fori_loop(0, 12, step, ((low + high) / 2, low, high, jnp.ones(())))
    return x, slope


def _turning_point(function: Callable[[Scalar], Scalar], values: Traced) -> Scalar:
    """The peak or trough nearest the middle of a function with these `values` at the edges; if none, any point."""
    rises = jnp.sign(jnp.diff(values))
    k = jnp.argmin(jnp.where(rises[1:] * rises[:-1] < 0, np.abs(_EDGES[1:-1]), np.inf))

    def zoom(_: int, ends: Traced) -> Traced:
        grid = ends[0] + (ends[1] - ends[0]) * np.linspace(0, 1, 9)
        return grid[jnp.argmax(rises[k] * jax.vmap(function)(grid[1:-1])) + np.array([0, 2])]

    return jax.lax.fori_loop(0, 7, zoom, jnp.asarray(_EDGES)[k + np.array([0, 2])]).mean()


def _inserted(edges: Traced, low: Scalar, high: Scalar) -> Traced:
    """Sorted `edges` with two more points in their places. It needs no sorting."""
    padded = jnp.concatenate([edges[:1], edges[:1], edges, edges[-1:], edges[-1:]])
    return jnp.maximum(
        jnp.maximum(padded[:-2], jnp.minimum(padded[1:-1], high)), jnp.minimum(padded[2:], low)
    )


def _crossings(
    live: Callable[[Scalar], Scalar], frozen: Callable[[Scalar], Scalar], may_turn: bool
) -> Traced:
    """On a line, the crossings into failure and out of it that are nearest the middle.

    One that is missing is put at the end of the line that leaves the rest in the right state.
    """
    edges = jnp.asarray(_EDGES)
    if may_turn:
        # Where one effect works against another, both crossings may lie between two edges.
        turn = _turning_point(frozen, jax.vmap(frozen)(edges))
        edges = _inserted(edges, turn, turn)
    failed, sides = jax.vmap(frozen)(edges) > 0, jnp.array([1.0, -1.0])
    turns = (failed[1:] != failed[:-1]) & (failed[1:] == (sides[:, None] > 0))
    found, panel = turns.any(1), jnp.argmin(jnp.where(turns, jnp.abs(edges[1:] + edges[:-1]), np.inf), axis=1)

    def root(side: Scalar, panel: Traced, found: Traced) -> Scalar:
        x, slope = _bracketed(lambda y: side * frozen(y), edges[panel], edges[panel + 1])
        x, gain = jnp.where(found, x, 0.0), jnp.where(found & (slope > 1e-100), side / slope, 0.0)
        # Each chord step leaves the root where it is, and makes one more order of its derivatives exact.
        for _ in range(2):
            x -= gain * ((value := live(x)) - jax.lax.stop_gradient(value))
        return x

    ends = jnp.where(found.any() | failed[0], sides * _EDGES[0], _EDGES[-1])
    return jnp.where(found, jax.vmap(root)(sides, panel, found), ends)


def _chances(
    live: Excess, frozen: Excess, log_density: Callable[[Point], Scalar], size: int, serving: bool
) -> tuple[Scalar, Scalar]:
    """The log-probabilities of having failed and of not having."""
    axes, (step, reach) = _axes(frozen, size), _LINES[serving][size]

    def line(offset: Point) -> tuple[Traced, Traced, Traced]:
        def at(x: Scalar) -> Point:
            return offset @ axes[1:] + x * axes[0]

        into, out = _crossings(lambda x: live(at(x)), lambda x: frozen(at(x)), size > 1)
        low, high = jnp.where(into <= out, jnp.stack([into, out]), jnp.stack([out, into]))
        x, weights = panels(_inserted(jnp.asarray(_EDGES), low, high), 5 if serving else 8)
        inside = (x > low) & (x < high)
        return weights, jax.vmap(lambda x: log_density(at(x)))(x), inside == (into <= out)

    weights, logs, failed = jax.vmap(line)(jnp.asarray(even_grid(step, reach, size - 1)[0]))
    shares = jax.vmap(log_sum, (0, None))(jnp.stack([weights * failed, weights * ~failed]), logs)
    return tuple(shares - jnp.logaddexp(*shares))


def _unit(
    law: PathLaw, theta: Theta, state: UnitState
) -> tuple[Callable[[Scalar, Point], Scalar], Callable[[Point], Scalar], int]:
    """The excess at a time, the log-density, and the number of scores, in coordinates where that is near normal."""
    past, one = state.past, jnp.ones(1)
    course = Course(one, one, state.stress, None) if past is None else past.course
    mean, loading = _population(law, theta, state, course)
    variance, reference = (
        law.get(theta, "error_sd") ** 2,
        jax.lax.stop_gradient(jnp.abs(state.distance)),
    )
    if past is not None:
        laws = conditionals(
            at_mode(law, mean[None], loading, variance, take(course, None), past.level[None], False),
            mean[None],
            loading,
            variance,
            False,
        )

    def scores(point: Point) -> list[Traced]:
        return list(point) if past is None else [each[0] for each in placed(laws, list(point))]

    def log_density(point: Point) -> Scalar:
        twice = (jnp.stack(scores(point)) ** 2).sum()
        if past is not None:
            miss = past.level - law.level(moved(law, course, mean, loading, scores(point)), course)
            twice += (course.weight * jnp.nan_to_num(miss, nan=1e50).clip(-1e50, 1e50) ** 2).sum() / variance
        return -twice / 2

    def excess(time: Scalar, point: Point) -> Scalar:
        values = moved(law, course, mean, loading, scores(point))
        if past is None:
            wear = law.wear(values, time)
        else:
            shift = course.shift
            if shift is not None:
                shift = jnp.concatenate([shift, law.shift_of(jnp.stack([course.stress, state.stress]))[1:]])
            wear = law.wear(
                values, jnp.append(course.time, course.time[-1] + time)[-1 if shift is None else 0 :], shift
            )[-1]
        distance = state.distance if past is None else state.distance + past.last
        if state.rule is not None:
            distance = state.distance_from(values["start"])
        elif "start" in values:
            distance += (law.level_of(law.get(theta, "start")) if past is None else 0.0) - values["start"]
        # The log of wear over distance, kept finite where either is 0 or less. Only its sign matters.
        wear, spare = (
            jnp.nan_to_num(wear, nan=1e100).clip(0, 1e100),
            jnp.maximum(1e-3 * reference - distance, 0),
        )
        return jnp.log(wear + spare + 1e-100 * reference) - jnp.log(distance + spare)

    return excess, log_density, loading.shape[1]


def life(law: PathLaw, theta: Theta, state: UnitState) -> Life:
    (live, log_density, size), serving = _unit(law, theta, state), state.past is not None
    frozen = _unit(law, *jax.lax.stop_gradient((theta, state)))[0]

    def chances(time: Scalar) -> tuple[Scalar, Scalar]:
        fixed = jax.lax.stop_gradient(time)
        return _chances(lambda z: live(time, z), lambda z: frozen(fixed, z), log_density, size, serving)

    def tails(log_time: Scalar) -> tuple[Scalar, Scalar]:
        if not serving:
            return chances(jnp.exp(log_time))
        # The unit is known not to have failed yet.
        failed, alive = jax.vmap(chances)(jnp.exp(log_time) * np.array([0.0, 1.0]))
        left = jnp.minimum(alive[1] - alive[0], 0.0)
        gone = jnp.where(failed[1] < -1, jnp.diff(jnp.exp(failed))[0] * jnp.exp(-alive[0]), -jnp.expm1(left))
        return jnp.log(jnp.maximum(gone, 1e-300)), left

    def guess(score: Scalar) -> Scalar:
        p = law.at_stress(theta, state.stress)
        x = 1.0 if law.mean_curve.falls else jnp.abs(state.distance)
        spread = jnp.hypot(jnp.linalg.norm(law.loading(theta, ["rate"])), 1e-7)
        return (jnp.log(x / p["rate"]) + spread * score) / law.mean_curve.power(p)

    return Life(tails, guess)
