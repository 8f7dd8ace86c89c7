"""Damped Newton ascent on a batch of small problems.

The steps are taken in NumPy and only the derivatives are compiled. That keeps compilation short, lets
finished problems leave the batch, and returns to Python at every step.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Point(NamedTuple):
    """An objective's value, gradient and Hessian, for each problem of a batch."""

    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray

    def finite(self) -> np.ndarray:
        return np.isfinite(self.value + self.gradient.sum(1) + self.hessian.sum((1, 2)))


class Ascent(NamedTuple):
    position: np.ndarray
    point: Point
    converged: np.ndarray
    stationary: np.ndarray  # the gradient vanishes, whatever the curvature


def spectrum(hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of minus the Hessian scaled to a unit diagonal, and the scale."""
    diagonal = np.abs(np.diagonal(hessian, axis1=-2, axis2=-1))
    scale = 1 / np.sqrt(np.maximum(diagonal, 1e-30))
    values, vectors = np.linalg.eigh(-hessian * scale[..., :, None] * scale[..., None, :])
    return values, vectors, scale


def _direction(gradient: np.ndarray, hessian: np.ndarray, radius: np.ndarray) -> tuple[np.ndarray, ...]:
    """A step no longer than `radius`, the Newton decrement, and whether the surface is concave."""
    values, vectors, scale = spectrum(hessian)
    curvature = np.maximum(np.abs(values), 1e-13)
    along = np.einsum("bij,bi->bj", vectors, gradient * scale)
    step = scale * np.einsum("bij,bj->bi", vectors, along / curvature)
    long = np.flatnonzero(np.abs(step).max(1) > radius)
    if len(long):
        # Levenberg's damping, so that one flat direction does not shorten the step in all the others.
        flat, axes = np.linalg.eigh(hessian[long])
        parts = np.einsum("bij,bi->bj", axes, gradient[long])
        reach = radius[long, None]
        damping = np.maximum((np.abs(parts) / reach - np.abs(flat)).max(1, keepdims=True), 1e-300)
        step[long] = np.einsum("bij,bj->bi", axes, parts / (np.abs(flat) + damping))
    return step, (along**2 / curvature).sum(1), values[:, 0] > -1e-6


def maximise(
    objective: Callable[[np.ndarray, np.ndarray], Point],
    start: np.ndarray,
    tolerance: float = 1e-15,
    steps: int = 300,
) -> Ascent:
    """Climb from each row of `start`. `objective(positions, rows)` evaluates the problems `rows`.

    A problem has converged when the surface is concave and the Newton decrement, twice the rise still
    on offer, is below `tolerance`, or is below 1e-7 and rounding stops it from falling further.
    """
    position = np.array(start, dtype=float)
    point = Point(*(np.array(each) for each in objective(position, np.arange(len(position)))))
    converged, stationary = np.zeros((2, len(position)), dtype=bool)
    radius = np.full(len(position), 2.0)
    previous = np.full(len(position), np.inf)
    with np.errstate(all="ignore"):
        rows = np.flatnonzero(point.finite())
        for _ in range(steps):
            if len(rows) == 0:
                break
            step, decrement, concave = _direction(point.gradient[rows], point.hessian[rows], radius[rows])
            done = (decrement < tolerance) | ((decrement < 1e-7) & (decrement > 0.9 * previous[rows]))
            converged[rows], stationary[rows] = done & concave, done
            previous[rows] = decrement
            going = ~done & (radius[rows] > 1e-12)
            rows, step, close = rows[going], step[going], (concave & (decrement < 1e-4))[going]
            if len(rows) == 0:
                break
            trial = objective(position[rows] + step, rows)
            # Near the top a true rise can be smaller than the error of the value; the gradient is surer.
            slack = close * (1e-6 + 1e-13 * np.abs(point.value[rows]))
            better = trial.finite() & (trial.value > point.value[rows] - slack)
            length = np.abs(step).max(1)
            radius[rows] = np.where(better, np.clip(2 * length, radius[rows], 16.0), length / 4)
            moved = rows[better]
            position[moved] += step[better]
            for kept, new in zip(point, trial, strict=True):
                kept[moved] = new[better]
    return Ascent(position, point, converged, stationary)
