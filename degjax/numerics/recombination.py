"""A few of many weighted points, weighted anew so that smooth functions keep their sums.

By Carathéodory's theorem, m moments are matched by at most m of the points, with positive weights. The points are
pooled and the pools thinned in turn (Litterer and Lyons 2012), so the work is proportional to their number.
"""

import functools
import itertools
import math

import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial.chebyshev import chebvander

Kept = tuple[Int[np.ndarray, " kept"], Float[np.ndarray, " kept"]]

_TOLERANCE, _HIGHEST_DEGREE = 1e-7, 19
MOST_POINTS = 66
_CHUNK = 1 << 15


@functools.cache
def _powers(dimensions: int, degree: int) -> Int[np.ndarray, "moments dimensions"]:
    terms = itertools.combinations_with_replacement(range(dimensions + 1), degree)
    return np.array([np.bincount(each, minlength=dimensions + 1)[1:] for each in terms])


def _degree(dimensions: int, reach: float) -> int:
    """That of the polynomials which follow exp(x) between ±`reach`, as far as `MOST_POINTS` allows."""
    degree = 1
    while (
        degree < _HIGHEST_DEGREE
        and 2 * (reach / 2) ** (degree + 1) / math.factorial(degree + 1) > _TOLERANCE
        and math.comb(degree + 1 + dimensions, dimensions) <= MOST_POINTS
    ):
        degree += 1
    return degree


def _thinned(moments: Float[np.ndarray, "points moments"], weights: Float[np.ndarray, " points"]) -> Kept:
    from scipy.optimize import nnls

    kept, pools = np.arange(len(weights)), 4 * moments.shape[1]
    while len(kept) > moments.shape[1]:
        first = np.arange(0, len(kept), -(-len(kept) // pools))
        masses = np.add.reduceat(weights, first)
        means = np.add.reduceat(moments * weights[:, None], first) / masses[:, None]
        try:
            shares, miss = nnls(means.T, masses @ means / masses.sum(), maxiter=50 * pools)
        except RuntimeError:
            break
        if miss > 1e-8 or shares.all():  # all the points that are left still give the right sums
            break
        weights = weights * np.repeat(shares * masses.sum() / masses, np.diff(first, append=len(kept)))
        kept, moments, weights = kept[weights > 0], moments[weights > 0], weights[weights > 0]
    return kept, weights


def recombined(
    points: Float[np.ndarray, "points dimensions"], weights: Float[np.ndarray, " points"], slope: float
) -> Kept:
    """Some of the `points`, in order, with weights that keep the sum of exp(b·x) for any b within ±`slope`."""
    if len(points) > _CHUNK:
        firsts = range(0, len(points), _CHUNK)
        parts = [recombined(points[k : k + _CHUNK], weights[k : k + _CHUNK], slope) for k in firsts]
        kept = np.concatenate([k + own for k, (own, _) in zip(firsts, parts, strict=True)])
        weights = np.concatenate([own for _, own in parts])
        if len(kept) > len(points) // 2:
            return kept, weights
        again, weights = recombined(points[kept], weights, slope)
        return kept[again], weights
    low, width = points.min(0), np.ptp(points, axis=0)
    if not (moving := np.flatnonzero(width)).size:
        return np.zeros(1, dtype=np.intp), weights.sum(keepdims=True)
    degree = _degree(len(moving), slope * width.sum() / 2)
    moments = np.ones((len(points), len(powers := _powers(len(moving), degree))))
    for k, own in zip(moving, powers.T, strict=True):
        moments *= chebvander(2 * (points[:, k] - low[k]) / width[k] - 1, degree)[:, own]
    return _thinned(moments, weights)
