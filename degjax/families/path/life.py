"""The chance that a unit's own curve has crossed the threshold.

That is the probability of a region of the scores. Parallel lines are laid across its boundary; on each the
crossings are found exactly, and the density is integrated between them. The integral from line to line is then
smooth, even where effects are perfectly correlated or some units never fail. For a unit in service the density
is the exact posterior of its scores.
"""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from degjax.core.contract import Life, UnitState
from degjax.families.followed import given_survival
from degjax.families.onward import Onward
from degjax.families.path.law import Loading, PathLaw, Vector
from degjax.families.path.likelihood import Conditional, at_mode, conditionals, moved, placed
from degjax.numerics.arrays import Numbers, Scalar, Theta, Traced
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
    {1: (1, 1), 2: (1, 6), 3: (1, 4.5), 4: (1.3, 4)},
)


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
        x, weights = panels(
            _inserted(jnp.asarray(_EDGES[::2] if serving else _EDGES), low, high), 6 if serving else 8
        )
        inside = (x > low) & (x < high)
        return weights, jax.vmap(lambda x: log_density(at(x)))(x), inside == (into <= out)

    weights, logs, failed = jax.vmap(line)(jnp.asarray(even_grid(step, reach, size - 1)[0]))
    shares = jax.vmap(log_sum, (0, None))(jnp.stack([weights * failed, weights * ~failed]), logs)
    return tuple(shares - jnp.logaddexp(*shares))


class _Unit(NamedTuple):
    """What is known of a unit's values. Its points are in coordinates where that is near to standard normal."""

    state: UnitState
    course: Course
    mean: Vector
    loading: Loading
    #: For a unit in service, the posterior of its scores in the linear model.
    laws: list[Conditional] | None
    variance: Numbers
    #: The level from which `state.distance` counts.
    base: Numbers

    @classmethod
    def of(cls, law: PathLaw, theta: Theta, state: UnitState) -> "_Unit":
        past, one, variance = state.past, jnp.ones(1), law.get(theta, "error_sd") ** 2
        course = Course(one, one, state.stress, None) if past is None else past.course
        mean, loading = _population(law, theta, state, course)
        if past is None:
            start = law.start_level(theta)
            return cls(state, course, mean, loading, None, variance, 0.0 if start is None else start)
        tangent = at_mode(law, mean[None], loading, variance, take(course, None), past.level[None], False)
        laws = conditionals(tangent, mean[None], loading, variance, False)
        return cls(state, course, mean, loading, laws, variance, past.last)

    def scores(self, point: Point) -> list[Traced]:
        return list(point) if self.laws is None else [each[0] for each in placed(self.laws, list(point))]

    def values(self, law: PathLaw, point: Point) -> dict[str, Traced]:
        return moved(law, self.course, self.mean, self.loading, self.scores(point))

    def log_density(self, law: PathLaw, point: Point) -> Scalar:
        twice = (jnp.stack(self.scores(point)) ** 2).sum()
        if self.state.past is not None:
            miss = self.state.past.level - law.level(self.values(law, point), self.course)
            twice += self.course.weight @ jnp.where(jnp.abs(miss) < 1e50, miss, 1e50) ** 2 / self.variance
        return -twice / 2

    def excess(self, law: PathLaw, time: Scalar | Onward, point: Point) -> Scalar:
        """The log of wear over distance, `time` from now, kept finite where either is 0 or less. Its sign matters."""
        state, course, values = self.state, self.course, self.values(law, point)
        wear: Numbers
        if isinstance(time, Onward):
            wear = time.wear(law, values, None if state.past is None else course)
        elif course.shift is None:
            wear = law.wear(values, time + (0.0 if state.past is None else course.time[-1]))
        else:
            shift = jnp.concatenate(
                [course.shift, law.shift_of(jnp.stack([course.stress, state.stress]))[1:]]
            )
            wear = law.wear(values, jnp.append(course.time, course.time[-1] + time), shift)[-1]
        start = values.get("start", 0.0)
        distance = state.distance + self.base - start if state.rule is None else state.distance_from(start)
        reference = jax.lax.stop_gradient(jnp.abs(state.distance))
        spare = jnp.maximum(1e-3 * reference - distance, 0)
        wear = jnp.where(wear < 1e100, jnp.maximum(wear, 0), 1e100)
        return jnp.log(wear + spare + 1e-100 * reference) - jnp.log(distance + spare)


def life(law: PathLaw, theta: Theta, state: UnitState) -> Life:
    unit, serving = _Unit.of(law, theta, state), state.past is not None

    def chances(time: Scalar) -> tuple[Scalar, Scalar]:
        ahead: Scalar | Onward = time
        if state.history is not None and not law.keeps_clock:
            ahead = Onward.of(law, theta, state, unit.course if serving else None, time)
        frozen, fixed = jax.lax.stop_gradient((unit, ahead))
        excesses = partial(unit.excess, law, ahead), partial(frozen.excess, law, fixed)
        return _chances(*excesses, partial(unit.log_density, law), unit.loading.shape[1], serving)

    def tails(log_time: Scalar) -> tuple[Scalar, Scalar]:
        return given_survival(chances, jnp.exp(log_time)) if serving else chances(jnp.exp(log_time))

    def guess(score: Scalar) -> Scalar:
        p = law.at_stress(theta, state.stress)
        x = 1.0 if law.mean_curve.falls else jnp.abs(state.distance)
        spread = jnp.hypot(jnp.linalg.norm(law.loading(theta, ["rate"])), 1e-7)
        return (jnp.log(x / p["rate"]) + spread * score) / law.mean_curve.power(p)

    return Life(tails, guess)
