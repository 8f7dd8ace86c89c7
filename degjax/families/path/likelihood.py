"""The marginal likelihood of a batch of units, or of one alone, by adaptive Gauss-Hermite quadrature.

The nodes lie under the posterior of the scores in the model that is linear about their mode. That posterior
is a smooth function of theta, so the nodes move with it, and the derivatives are as accurate as the value.
A random start enters linearly, and is integrated in closed form at each node, unless some readings are only a
limit. Such a reading counts by its chance, given the unit's effects.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from degjax.core.parameters import Params
from degjax.families.followed import Read
from degjax.families.path.law import Loading, PathLaw, Vector
from degjax.numerics.arrays import Numbers, Scalar, Theta, Traced
from degjax.numerics.derivatives import Few, narrow
from degjax.numerics.quadrature import hermite, hermite_grid
from degjax.numerics.special import LOG_ROOT_2PI
from degjax.parts.gauges import Measured
from degjax.parts.limits import log_chance
from degjax.parts.paths import Course

Readings = Float[Array, "*units rows"]


def nodes_of(law: PathLaw, limited: bool) -> int:
    """How many times each reading is evaluated."""
    return law.orders[0] * law.orders[1] ** (len(law.random) if limited else law.curved_effects)


class Tangent(NamedTuple):
    """Each unit's sum of squares about `values`: squares − 2·pull·δ + δ·curvature·δ, for a move δ."""

    values: Vector
    squares: Float[Array, " units"]
    pull: Vector
    curvature: Float[Array, "units values values"]


class Conditional(NamedTuple):
    """The normal law of one score of each unit, given the earlier ones: its mean is centre − gains·those."""

    centre: Float[Array, " units"]
    gains: Float[Array, "units earlier"]
    precision: Float[Array, " units"]


def slopes_at(
    law: PathLaw, values: Vector, course: Course
) -> tuple[Readings, Float[Array, "units values rows"]]:
    """The levels, and their derivatives in each of the values."""

    def along(direction: Vector) -> tuple[Readings, Readings]:
        return jax.jvp(
            partial(law.level_at, course=course), (values,), (jnp.broadcast_to(direction, values.shape),)
        )

    return jax.vmap(along, out_axes=(None, -2))(jnp.eye(values.shape[-1]))


def _tangent(law: PathLaw, values: Vector, course: Course, level: Readings) -> Tangent:
    fitted, slopes = slopes_at(law, values, course)
    # One product gives all three sums.
    columns = jnp.concatenate([(level - fitted)[:, None], slopes], axis=1)
    sums = (course.weight[:, None] * columns) @ columns.mT
    return Tangent(values, sums[:, 0, 0], sums[:, 0, 1:], sums[:, 1:, 1:])


def _twice_depth(miss: Readings, side: Readings) -> Readings:
    """The square of a miss in standard deviations or, for a limit, -2 times the log of its chance."""
    return jnp.where(side == 0, miss**2, -2 * log_chance(-side * miss))


def _limited_tangent(
    law: PathLaw, values: Vector, course: Course, level: Readings, side: Readings, sd: Numbers
) -> Tangent:
    """`_tangent`, with the parabola that touches the depth of each limit."""
    fitted, slopes = slopes_at(law, values, course)
    miss = (level - fitted) / sd
    score = jnp.clip(-side * miss, -1e3, 30)
    hazard = jnp.exp(-(score**2) / 2 - LOG_ROOT_2PI - log_chance(score))
    pull = course.weight * sd * jnp.where(side == 0, miss, side * hazard)
    weight = course.weight * jnp.where(side == 0, 1.0, jnp.clip(hazard * (hazard + score), 0, 1))
    squares = sd**2 * (course.weight * _twice_depth(miss, side)).sum(-1)
    return Tangent(values, squares, (pull[:, None] * slopes).sum(-1), (weight[:, None] * slopes) @ slopes.mT)


def conditionals(
    tangent: Tangent, mean: Vector, loading: Loading, variance: Numbers, shared: bool
) -> list[Conditional]:
    """The posterior of the scores in the linear model, by elimination from the last to the first."""
    pull = tangent.pull + (tangent.curvature * (tangent.values - mean)[:, None]).sum(-1)
    scaled, size = loading / variance, loading.shape[1]
    vector = (pull[..., None] * scaled).sum(1)
    matrix = (tangent.curvature[..., None, None] * loading[:, None, :, None] * scaled[:, None]).sum((1, 2))
    found: list[Conditional] = []
    for k in reversed(range(size)):
        own, right = matrix[:, k, k], vector[:, k]
        if shared and k == 0:
            own, right = own.sum(keepdims=True), right.sum(keepdims=True)
        precision = 1 + jnp.maximum(own, -0.5)
        row = jnp.concatenate([right[:, None], matrix[: len(right), k, :k]], axis=1) / precision[:, None]
        found.insert(0, Conditional(row[:, 0], row[:, 1:], precision))
        vector, matrix = (
            vector[:, :k] - matrix[:, :k, k] * row[:, :1],
            matrix[:, :k, :k] - matrix[:, :k, k, None] * row[:, None, 1:],
        )
    return found


def placed(laws: Sequence[Conditional], nodes: Sequence[Numbers]) -> list[Traced]:
    """The scores [..., units] that stand so many standard deviations from their conditional means."""
    scores: list[Traced] = []
    for law, node in zip(laws, nodes, strict=True):
        mean = law.centre - sum(law.gains[:, j] * each for j, each in enumerate(scores))
        scores.append(mean if isinstance(node, float) else mean + node * jax.lax.rsqrt(law.precision))
    return scores


def moved(
    law: PathLaw, course: Course, mean: Vector, loading: Loading, scores: Sequence[Traced]
) -> dict[str, Traced]:
    """The values of units with these scores. `loading` is triangular in the order of `random`, after any batch."""
    values = {}
    for row, name in enumerate(law.varying(course)):
        used = len(scores) if name in law.random or name == "rate" else 0
        used -= sum(each > row for each in map(law.varying(course).index, law.random)) if used else 0
        values[name] = mean[..., row] + sum(each * loading[row, k] for k, each in enumerate(scores[:used]))
    return values


class _Search(NamedTuple):
    """The lowest point so far, and the step to try from it."""

    scores: Float[Array, "units scores"]
    depth: Scalar
    tangent: Tangent
    step: Float[Array, "units scores"]
    turns: Scalar


def at_mode(
    law: PathLaw,
    mean: Vector,
    loading: Loading,
    variance: Numbers,
    course: Course,
    level: Readings,
    shared: bool,
    side: Readings | None = None,
) -> Tangent:
    """The linear model about the most probable scores, by Gauss-Newton steps. It carries no derivative."""
    mean, loading, variance, course, level = jax.lax.stop_gradient((mean, loading, variance, course, level))
    (units, values), size = mean.shape, loading.shape[1]
    prior = np.where((np.arange(size) == 0) & shared, 1 / units, 1.0)
    curved = np.array([name != "start" for name in law.varying(course)])

    def step(now: _Search) -> _Search:
        scores = now.scores + now.step
        at = law, mean + (scores[:, None] * loading).sum(-1), course, level
        tangent = _tangent(*at) if side is None else _limited_tangent(*at, side, jnp.sqrt(variance))
        depth = tangent.squares.sum() / variance + (prior * scores**2).sum()
        laws = conditionals(tangent, mean, loading, variance, shared)
        move = jnp.stack(jnp.broadcast_arrays(*placed(laws, [0.0] * size)), axis=-1) - scores
        move /= jnp.maximum(jnp.abs(curved * (move[:, None] * loading).sum(-1)).max() / 1.5, 1)
        # The search ends once a step gains next to nothing.
        count = jnp.where(jnp.abs(now.depth - depth) < 1e-6, np.inf, now.turns + 1)
        lower = (depth < now.depth) | (now.turns == 0)
        after, again = (
            _Search(scores, depth, tangent, move, count),
            now._replace(step=0.3 * now.step, turns=count),
        )
        return jax.tree.map(partial(jnp.where, lower), after, again)

    zero = jnp.zeros((units, size))
    blank = Tangent(mean, jnp.zeros(units), 0 * mean, jnp.zeros((units, values, values)))
    return jax.lax.while_loop(
        lambda now: now.turns < 60, step, _Search(zero, jnp.array(np.inf), blank, zero, jnp.zeros(()))
    ).tangent


def _sums(law: PathLaw, values: Few, data: tuple[Course, Readings]) -> Few:
    """A unit's Σ r² and, with a random start, Σ r·h and Σ h², where h is the slope of the level in the start."""
    course, level = data
    named: Params = dict(zip(law.varying(course), values, strict=True))
    if not law.start_is_uncertain:
        return [jnp.dot(course.weight, (level - law.level(named, course)) ** 2)]
    fitted, slope = jax.jvp(
        lambda start: law.level(named | {"start": start}, course), (named["start"],), (1.0,)
    )
    miss = level - fitted
    return [course.weight @ each for each in (miss**2, miss * slope, slope**2)]


def _limited_sums(law: PathLaw, values: Few, data: tuple[Course, Readings, Readings]) -> Few:
    """What stands for a unit's Σ r² if some readings are limits. The last of the `values` is the noise."""
    (course, level, side), (*own, sd) = data, values
    miss = (level - law.level(dict(zip(law.varying(course), own, strict=True)), course)) / sd
    return [sd**2 * jnp.dot(course.weight, _twice_depth(jnp.asarray(miss), side))]


def _unpacked(course: Course, read: Read) -> tuple[Course, Readings, Readings | None]:
    """The course with a weight for each single reading, the levels, and any sides."""
    level, side, repeats = Measured.of(read)
    course = course if repeats is None else course._replace(weight=course.weight * repeats.number)
    return course, jnp.asarray(level), None if side is None else jnp.asarray(side)


def path_log_likelihood(law: PathLaw, theta: Theta, course: Course, read: Read) -> Scalar:
    """Of the units [units, rows] of one batch."""
    mean, loading = law.mean_vector(theta, course), law.loading(theta, law.varying(course))
    sd, real, repeats = law.get(theta, "error_sd"), course.weight, Measured.of(read).repeats
    course, level, side = _unpacked(course, read)
    exact = real if side is None else real * (side == 0)
    variance, constant = sd**2, -exact.sum() * (jnp.log(sd) + LOG_ROOT_2PI)
    if repeats is not None:
        constant += (exact * jnp.log(repeats.number)).sum() / 2 + repeats.log_density(variance, real)
    closed = law.start_is_uncertain and side is None
    curved, noise = len(law.random) - closed, [] if side is None else [sd]
    sums = jax.vmap(narrow(partial(_sums, law) if side is None else partial(_limited_sums, law), 1e100))
    data = (course, level) if side is None else (course, level, side)
    if loading.shape[1] == 0:
        given = [*mean.T, *(jnp.broadcast_to(each, len(mean)) for each in noise)]
        return constant - sums(given, data)[0].sum() / (2 * variance)

    # Arrays are [the batch's nodes, a unit's nodes, units].
    tangent = at_mode(law, mean, loading, variance, course, level, law.shared, side)
    laws = conditionals(tangent, mean, loading, variance, law.shared)
    (outer, outer_weights), (inner, weights) = (
        hermite(law.orders[0]),
        hermite_grid(law.orders[1], curved),
    )
    nodes = [outer[:, None, None]] * law.shared + [*inner.T[:, None, :, None]] + [0.0] * closed
    scores = placed(laws, nodes)
    shape = len(outer), len(inner), len(mean)
    values = [
        jnp.broadcast_to(each, shape)
        for each in (*moved(law, course, mean, loading, scores).values(), *noise)
    ]
    found = jax.vmap(jax.vmap(sums, (0, None)), (0, None))(values, data)
    twice = found[0] / variance + sum(each**2 for each in scores[law.shared :])
    if closed:
        spread = loading[law.varying(course).index("start"), -1]
        precision = 1 + spread**2 / variance * found[2]
        twice += jnp.log(precision) - (spread / variance * found[1] - scores[-1]) ** 2 / precision
    logs = jax.nn.logsumexp((np.log(weights) + (inner**2).sum(1) / 2)[:, None] - twice / 2, axis=1).sum(-1)
    if law.shared:
        logs += np.log(outer_weights) + (outer**2 - scores[0][:, 0, 0] ** 2) / 2
    widths = sum(jnp.log(each.precision).sum() for each in laws[: law.shared + curved])
    return constant + (jax.nn.logsumexp(logs) if law.shared else logs[0]) - widths / 2


def innovations(law: PathLaw, theta: Theta, course: Course, read: Read, uniform: Readings | None) -> Readings:
    """Each reading's normal score given the earlier ones of its batch, in the model that is linear about the mode.

    A reading that is only a limit is drawn from beyond it, about its unit's most probable path, by `uniform`.
    """
    course, level, side = _unpacked(course, read)
    root = course.weight if Measured.of(read).repeats is None else jnp.sqrt(course.weight)
    mean, loading = law.mean_vector(theta, course), law.loading(theta, law.varying(course))
    sd, size = law.get(theta, "error_sd"), loading.shape[1]
    values = at_mode(law, mean, loading, sd**2, course, level, law.shared, side).values if size else mean
    fitted, slopes = slopes_at(law, values, course)
    if side is not None and uniform is not None:
        score = side * (fitted - level) / sd
        drawn = -side * jax.scipy.special.ndtri(uniform * jax.scipy.special.ndtr(jnp.maximum(score, -30)))
        level = jnp.where((side == 0) | (score < -30), level, fitted + sd * drawn)
    miss = root * (level - fitted + (slopes * (values - mean)[..., None]).sum(1)) / sd
    design = root[..., None] * (slopes[..., None] * loading[:, None]).sum(1) / sd
    kept = (np.arange(size) == 0) & law.shared

    def reading(
        state: tuple[Traced, Traced], row: tuple[Traced, Traced]
    ) -> tuple[tuple[Traced, Traced], Scalar]:
        (centre, covariance), (miss, design) = state, row
        gain = (covariance * design).sum(1)
        total, surprise = 1 + jnp.maximum((gain * design).sum(), 0), miss - (design * centre).sum()
        return (
            centre + gain * surprise / total,
            covariance - gain * gain[:, None] / total,
        ), surprise / jnp.sqrt(total)

    def unit(
        state: tuple[Traced, Traced], rows: tuple[Traced, Traced]
    ) -> tuple[tuple[Traced, Traced], Traced]:
        # Of a new unit's scores, only the batch's is known from the units before.
        return jax.lax.scan(
            reading, (kept * state[0], jnp.where(kept & kept[:, None], state[1], np.eye(size))), rows
        )

    return jax.lax.scan(unit, (jnp.zeros(size), jnp.eye(size)), (miss, design))[1]
