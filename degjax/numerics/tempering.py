"""Draws from a density in a few dimensions that is known only up to a constant, by sequential Monte Carlo."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from jaxtyping import Float
from scipy.special import softmax

Points: TypeAlias = Float[np.ndarray, "count size"]
Heights: TypeAlias = Float[np.ndarray, " count"]

_WIDTH = 3.0  # of the Cauchy law that the points start from
_STAGES, _MOVES, _LAST_MOVES = 200, 12, 150
_POINTS, _FEWEST = 8192, 8


def scattered(rng: np.random.Generator, count: int, size: int) -> Points:
    """Points of every magnitude."""
    return _WIDTH * rng.standard_cauchy((count, size))


def _log_start(points: Points) -> Heights:
    return -np.log1p((points / _WIDTH) ** 2).sum(1)


def _stride(gain: Heights, left: float) -> float:
    """The longest step in temperature, up to `left`, that keeps half the effective number of points."""
    for _ in range(1000):
        if 1 / np.sum(softmax(left * gain) ** 2) >= np.isfinite(gain).sum() / 2:
            break
        left *= 0.7
    return left


@np.errstate(all="ignore")
def tempered_draws(
    log_density: Callable[[Points], Heights],
    size: int,
    rng: np.random.Generator,
    count: int,
    farthest: Float[np.ndarray, " size"],
) -> Points | None:
    """`count` nearly independent draws; None if the density is nowhere found, or the draws pass ±`farthest`.

    Scattered points are reweighted toward the density in stages, and after each stage take Metropolis steps along
    the differences between other points, which suit any scale and correlation and can cross between modes.
    """
    points, left = scattered(rng, _POINTS, size), 1.0
    gain = log_density(points) - _log_start(points)
    if np.isfinite(gain).sum() < _FEWEST * size:
        return None

    def walked(points: Points, gain: Heights, moves: int) -> tuple[Points, Heights]:
        for _ in range(moves):
            apart = np.subtract(*points[rng.integers(_POINTS, size=(2, _POINTS))])
            moved = points + rng.choice([0.1, 0.4, 1.0, 1.0], (_POINTS, 1)) * apart
            start = _log_start(moved)
            moved_gain = log_density(moved) - start
            rise = start - _log_start(points) + (1 - left) * (moved_gain - gain)
            taken = np.log(rng.random(_POINTS)) < rise
            points, gain = np.where(taken[:, None], moved, points), np.where(taken, moved_gain, gain)
        return points, gain

    for _ in range(_STAGES):
        stride = _stride(gain, left)
        kept, left = rng.choice(_POINTS, _POINTS, p=softmax(stride * gain)), left - stride
        points, gain = walked(points[kept], gain[kept], _MOVES if left else _LAST_MOVES)
        if not left:
            break
    if left or (np.abs(points) > farthest).any(1).mean() > 0.01:
        return None
    batches = [points]
    while len(batches) * _POINTS < count:
        points, gain = walked(points, gain, 2 * _MOVES)
        batches.append(points)
    return np.concatenate(batches)[:count]
