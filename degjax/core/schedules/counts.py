"""How a test's units, or its readings, may be divided among its levels."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from degjax.core.schedules import checks
from degjax.errors import PlanError
from degjax.numerics import caps

#: The largest total, at which counts are still exact in floating point. It stands for "no limit".
MOST = 1e12


class CountLimits(NamedTuple):
    """Bounds on the count in each cell, which is a level or a step, and on their total."""

    least: Float[np.ndarray, " cells"]  # the count itself where it is not open
    open: Float[np.ndarray, " cells"]  # 1 or 0
    middle: Float[np.ndarray, " cells"]  # the share of the total that a compromise level gets, 0 elsewhere
    low: float
    high: float

    @classmethod
    def of(cls, name: str, given: checks.Counts | None, cells: int = 1, least: int = 1, of: str = "") -> Self:
        """The limits that the field `name` sets, where an open count is `least` or more."""
        values = np.array(checks.counts(name, (None,) * cells if given is None else given, cells, of), float)
        is_open, floor = np.isnan(values), np.nan_to_num(values, nan=least)
        high = MOST if is_open.any() else floor.sum()
        return cls(floor, is_open.astype(float), np.zeros(cells), max(floor.sum(), 1.0), high)

    def with_middle(self, share: float) -> "CountLimits":
        """These limits with the second of three cells given floor(share × total)."""
        ends = self.least[[0, 2]].sum()
        needed = self.least[1] / share, ends / (1 - share)
        name = f"The units that middle_share={share:g} calls for"
        caps.UNITS.check(name, round(max(*needed, 1 / share, 1 / (1 - share))), PlanError)
        first = max(int(max(needed) - 1 / (1 - share)) - 1, 1)
        totals = np.arange(float(first), max(needed) + 2 / share + 2 / (1 - share))
        middle = np.floor(share * totals + 1e-9)
        fits = middle >= self.least[1] if self.open[1] else middle == self.least[1]
        fits &= totals - middle >= ends if self.open[[0, 2]].any() else totals - middle == ends
        if not fits.any():
            raise PlanError(
                f"No total lets the given `units` put floor({share} × all units) at the middle level. "
                "Change `units`, or leave out `middle_share`."
            )
        high = MOST if fits[-1] else totals[fits][-1]
        return CountLimits(self.least, self.open * [1, 0, 1], np.array([0, share, 0]), totals[fits][0], high)

    def apportion(
        self, total: Float[np.ndarray, " tests"], like: Float[np.ndarray, "tests cells"]
    ) -> Float[np.ndarray, "tests cells"]:
        """Whole counts that add up to `total`, in about the proportions of `like`."""
        if len(self.least) == 1:
            return total[:, None]
        base = np.where(self.middle > 0, np.floor(self.middle * total[:, None] + 1e-9), self.least)
        running = np.cumsum(self.open * (np.maximum(like - self.least, 0) + 1e-9), axis=1)
        spare = total - base.sum(1)
        running = np.rint(running * (spare / np.maximum(running[:, -1], 1e-300))[:, None])
        base += running
        base[:, 1:] -= running[:, :-1]
        return base
