"""The probability of one unit's rounded readings, from SciPy's distribution functions on a very fine grid."""

import numpy as np


def log_chance(laws, readings, step, level=lambda reading: reading, exact=True, points=301):
    """`laws` are those of the increments of `level`. The first reading is the `exact` start, or rounded too."""
    edges = np.linspace(-step / 2, step / 2, points + 1)
    first, *later = readings
    at = level(first + (np.zeros(1) if exact else (edges[1:] + edges[:-1]) / 2))
    state, total = np.full(len(at), 1 / len(at)), 0.0
    for law, reading in zip(laws, later, strict=True):
        bounds = np.sort(level(reading + edges))
        state = state @ np.diff(law.cdf(bounds - at[:, None]))
        total, state, at = total + np.log(state.sum()), state / state.sum(), (bounds[1:] + bounds[:-1]) / 2
    return total
