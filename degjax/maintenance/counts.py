"""How many times one place is filled again within a period, and the sum of such counts over many places."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from degjax.errors import ModelError
from degjax.maintenance.table import LifeTable, Points
from degjax.numerics.batching import bucket

#: Under each set of parameters, and for each kind of unit, the chances of 0, 1, 2, ... returns.
Chances: TypeAlias = Float[np.ndarray, "cases kinds counts"]

#: The most returns from one place that are counted.
MOST = 500
_CELLS = 2048
_GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)
#: Beyond this standard deviation a count is normal to within a small part of one return in a hundred.
_NORMAL = 300.0


def _lattice(first: LifeTable, new: LifeTable, period: float) -> tuple[Points, Points]:
    """A new unit's life as chances at even times, with its mean kept; and the chance that the first unit has
    failed with each of those times to spare."""
    step = period / _CELLS
    within = new.failed(step * (np.arange(_CELLS)[:, None] + _GAUSS)).mean(1)
    masses = np.diff(within, prepend=0.0, append=new.failed(period))
    return masses, first.failed(step * np.arange(_CELLS, -1, -1))


def chances(period: float, first: LifeTable, new: LifeTable) -> Float[np.ndarray, " counts"]:
    """The chances of 0, 1, 2, ... failures within `period` of a `first` unit and of the `new` ones after it."""
    masses, spare = _lattice(first, new, period)
    series, summed, at_least = np.fft.rfft(masses, 4 * _CELLS), masses, [1.0, spare[0]]
    while at_least[-1] > 1e-12 * at_least[1]:
        if len(at_least) > MOST:
            raise ModelError(
                f"A unit may be replaced more than {MOST} times within the period. Check that the period is in the "
                "time unit of the data, check the threshold, and see how well the life is known."
            )
        at_least.append(max(summed @ spare, 0.0))
        summed = np.fft.irfft(np.fft.rfft(summed, 4 * _CELLS) * series)[: _CELLS + 1]
    return np.maximum(-np.diff(at_least, append=0.0), 0.0)


def stacked(parts: Sequence[Float[np.ndarray, "..."]]) -> Float[np.ndarray, "parts ..."]:
    """Chances on a new leading axis, each with zeros up to the highest count of any."""
    found = np.zeros((len(parts), *parts[0].shape[:-1], max(each.shape[-1] for each in parts)))
    for row, each in zip(found, parts, strict=True):
        row[..., : each.shape[-1]] = each
    return found


class Total:
    """The returns of `copies` units of each kind, where the chances are one of `cases`, by `weights`."""

    def __init__(self, cases: Chances, weights: Points, copies: int) -> None:
        counts = np.arange(cases.shape[-1])
        means = cases @ counts
        self.weights, self.means = weights / weights.sum(), copies * means.sum(1)
        self.sds = np.sqrt(copies * (cases * (counts - means[..., None]) ** 2).sum((1, 2)))
        self._exact: dict[int, tuple[int, Points]] = {}
        for case in np.flatnonzero(self.sds < _NORMAL).tolist():
            # The transform gives the count modulo `size`, which is enough where all of it lies in that window.
            size = bucket(int(20 * self.sds[case]) + 2 * len(counts) + 32)
            low = max(int(self.means[case]) - size // 2, 0)
            series = np.fft.rfft(cases[case], size).prod(0) ** copies
            self._exact[case] = low, np.roll(np.fft.irfft(series, size), -low).cumsum()

    def at_most(self, count: int) -> float:
        each = ndtr((count + 0.5 - self.means) / np.maximum(self.sds, 1e-9))
        for case, (low, cumulative) in self._exact.items():
            each[case] = 0.0 if count < low else cumulative[min(count - low, len(cumulative) - 1)]
        return float(np.clip(self.weights @ each, 0, 1))

    def quantile(self, p: float) -> int:
        low, high = -1, int((self.means + 10 * self.sds).max()) + MOST
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.at_most(middle) >= p - 1e-12 else (middle, high)
        return high
