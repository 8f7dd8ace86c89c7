"""Damped Newton ascent on a batch of small problems.

`advance` is the whole method, written for NumPy and for JAX alike. `climb` repeats it in a compiled loop,
and `maximise` repeats it on the host, for an objective that is put together there.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from degjax.numerics.precision import namespace

Values: TypeAlias = Float[np.ndarray, " problems"]
Flags: TypeAlias = Bool[np.ndarray, " problems"]
Rows: TypeAlias = Int[np.ndarray, " problems"]
Vectors: TypeAlias = Float[np.ndarray, "problems size"]
Matrices: TypeAlias = Float[np.ndarray, "problems size size"]
#: An `Ascent` in one array, since each array that a loop carries costs a kernel to compile.
Packed: TypeAlias = Float[np.ndarray, "problems fields"]

STEPS = 300
TOLERANCE = 1e-15


class Point(NamedTuple):
    """An objective's value, gradient and Hessian, for each problem of a batch."""

    value: Values
    gradient: Vectors
    hessian: Matrices

    def finite(self) -> Flags:
        return namespace(self.value).isfinite(self.value + self.gradient.sum(1) + self.hessian.sum((1, 2)))


class Ascent(NamedTuple):
    """How far each problem has come, and what it tries next."""

    left: Values  # evaluations still allowed; 0 once the problem is finished
    converged: Flags
    stationary: Flags  # the gradient vanishes, whatever the curvature
    radius: Values  # the longest step allowed
    decrement: Values  # twice the rise still on offer
    floor: Values  # what the next value must exceed
    position: Vectors
    step: Vectors
    point: Point

    def packed(self) -> Packed:
        fields = [each.reshape(len(each), -1) for each in (*self[:-1], *self.point)]
        return namespace(self.left).concatenate(fields, axis=1)

    @classmethod
    def unpacked(cls, table: Packed) -> "Ascent":
        size = (math.isqrt(4 * table.shape[1] - 19) - 3) // 2  # of size² + 3·size + 7 fields
        left, converged, stationary, radius, decrement, floor = (table[:, k] for k in range(6))
        position, step = table[:, 6 : 6 + size], table[:, 6 + size : 6 + 2 * size]
        point = table[:, 6 + 2 * size :]
        hessian = point[:, 1 + size :].reshape(len(table), size, size)
        rest = position, step, Point(point[:, 0], point[:, 1 : 1 + size], hessian)
        return cls(left, converged > 0, stationary > 0, radius, decrement, floor, *rest)


def begin(start: Vectors, steps: int = STEPS) -> Packed:
    """Problems about to be evaluated at `start`, and then to take at most `steps` steps."""
    count, size = start.shape
    table = np.zeros((count, size**2 + 3 * size + 7))
    table[:, :6], table[:, 6 : 6 + size] = (steps + 1, False, False, 2.0, np.inf, -np.inf), start
    return table


def _unit_diagonal(hessian: Matrices) -> tuple[Matrices, Vectors]:
    xp = namespace(hessian)
    scale = 1 / xp.sqrt(xp.maximum(xp.abs(hessian * np.eye(hessian.shape[-1])).sum(-1), 1e-30))
    return -hessian * scale[..., :, None] * scale[..., None, :], scale


def spectrum(hessian: Matrices) -> tuple[Vectors, Matrices, Vectors]:
    """Eigenvalues and eigenvectors of minus the Hessian scaled to a unit diagonal, and the scale."""
    scaled, scale = _unit_diagonal(hessian)
    values, vectors = np.linalg.eigh(scaled)
    return values, vectors, scale


def _direction(gradient: Vectors, hessian: Matrices, radius: Values) -> tuple[Vectors, Values, Flags]:
    """A step no longer than `radius`, the Newton decrement, and whether the objective is concave.

    The step is Newton's if that is short enough. Otherwise it has Levenberg's damping, so that one flat
    direction does not shorten the step in all the others. The two are worked out together, on a leading axis.
    """
    xp, damped = namespace(gradient), np.array([False, True])[:, None, None]
    scaled, scale = _unit_diagonal(hessian)
    values, vectors = xp.linalg.eigh(xp.where(damped[..., None], hessian, scaled))
    scale = xp.where(damped, 1.0, scale)
    along, curvature = (vectors * (gradient * scale)[..., None]).sum(-2), xp.abs(values)
    damping = xp.maximum((xp.abs(along) / radius[:, None] - curvature).max(-1, keepdims=True), 1e-300)
    moves = along / xp.where(damped, curvature + damping, xp.maximum(curvature, 1e-13))
    newton, levenberg = scale * (vectors * moves[..., None, :]).sum(-1)
    step = xp.where((xp.abs(newton).max(1) > radius)[:, None], levenberg, newton)
    return step, (along * moves)[0].sum(1), values[0, :, 0] > -1e-6


def advance(table: Packed, trial: Point, tolerance: float, error: float) -> Packed:
    """Take or refuse each step, given the objective where it leads, and choose the next.

    A problem has converged when the objective is concave and the Newton decrement, twice the rise still
    on offer, is below `tolerance`, or is below 1e-7 and rounding stops it from falling further. If the
    objective has an `error` of its own, the decrement need only fall to a millionth of that.
    """
    xp, before = namespace(table), Ascent.unpacked(table)
    finite, first = trial.finite(), before.floor == -np.inf
    taken = first | (finite & (trial.value > before.floor))
    hopeless, length = first & ~finite, xp.abs(before.step).max(1)
    radius = xp.where(taken, xp.minimum(xp.maximum(2 * length, before.radius), 16.0), length / 4)
    position = before.position + taken[:, None] * before.step
    point = Point(*(xp.where(taken, new.T, old.T).T for new, old in zip(trial, before.point, strict=True)))

    hessian = xp.where(hopeless[:, None, None], 0.0, point.hessian)
    step, decrement, concave = _direction(point.gradient, hessian, radius)
    done = ~hopeless & (
        (decrement < max(tolerance, 1e-6 * error))
        | ((decrement < 1e-7) & (decrement > 0.9 * before.decrement))
    )
    # Near the top a true rise can be smaller than the error of the value; the gradient is surer.
    floor = point.value - (concave & (decrement < 1e-4 + 10 * error)) * (
        1e-6 + error + 1e-13 * xp.abs(point.value)
    )
    left = xp.where(done | hopeless | ~(radius > 1e-12), 0.0, before.left - 1)
    after = Ascent(left, done & concave, done, radius, decrement, floor, position, step, point)
    return xp.where(before.left[:, None] > 0, after.packed(), table)


def _tried(table: Packed) -> Vectors:
    ascent = Ascent.unpacked(table)
    return ascent.position + namespace(table).where(ascent.left[:, None] > 0, ascent.step, 0.0)


def climb(
    objective: Callable[[Vectors, Rows], Point], table: Packed, width: int, rounds: int, error: float = 0.0
) -> Packed:
    """`table` after at most `rounds` rounds of a compiled loop, from which a further call goes on.

    A round evaluates the `width` problems with the most evaluations left, so a finished problem costs nothing
    while others wait. `objective(positions, rows)` evaluates the problems `rows`, and is traced once.
    """

    def unfinished(state: PyTree[jax.Array]) -> Bool[jax.Array, ""]:
        return (state[0] < rounds) & (state[1][:, 0].max() > 0)

    def one_round(state: PyTree[jax.Array]) -> PyTree[jax.Array]:
        count, table = state
        rows = cast(Rows, jax.lax.top_k(table[:, 0].astype(np.float32), width)[1])
        chosen = table.at[rows].get(mode="promise_in_bounds")
        moved = advance(chosen, objective(_tried(chosen), rows), TOLERANCE, error)
        return count + 1, table.at[rows].set(moved, mode="promise_in_bounds", unique_indices=True)

    return jax.lax.while_loop(unfinished, one_round, (0, table))[1]


def maximise(
    objective: Callable[[Vectors, Rows], Point],
    start: Vectors,
    tolerance: float = TOLERANCE,
    steps: int = STEPS,
    error: float = 0.0,
) -> Ascent:
    """Climb from each row of `start`, on the host. `objective(positions, rows)` evaluates the problems `rows`."""
    table = begin(np.asarray(start), steps)
    with np.errstate(all="ignore"):
        while len(rows := np.flatnonzero(table[:, 0])):
            table[rows] = advance(table[rows], objective(_tried(table[rows]), rows), tolerance, error)
    return Ascent.unpacked(table)
