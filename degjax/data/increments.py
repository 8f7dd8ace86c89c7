"""The changes between a unit's successive readings, and the way that they lean."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degjax.io.table import starts_of_runs

if TYPE_CHECKING:
    from jaxtyping import Float, Int

    from degjax.data.gauge import Gauge


class Increments(NamedTuple):
    """Changes between a unit's successive readings, in order of unit and time.

    An increment covers the sorted rows `first` to `last`; they differ where it bridges empty readings.
    """

    unit: Int[np.ndarray, " increments"]
    first: Int[np.ndarray, " increments"]
    last: Int[np.ndarray, " increments"]
    begin: Float[np.ndarray, " increments"]
    end: Float[np.ndarray, " increments"]
    before: Float[np.ndarray, " increments"]
    after: Float[np.ndarray, " increments"]

    @classmethod
    def of(
        cls,
        unit_index: Int[np.ndarray, " rows"],
        time: Float[np.ndarray, " rows"],
        value: Float[np.ndarray, " rows"],
        start: float | None,
    ) -> Increments:
        """A unit with no reading at time 0 begins at any `start`."""
        rows = np.flatnonzero(~np.isnan(value))
        opens = starts_of_runs(unit_index[rows])
        keep = np.flatnonzero(~opens if start is None else time[rows] > 0)
        last, previous, opens = rows[keep], rows[keep - 1], np.flatnonzero(opens[keep])
        del rows, keep
        unit, begin, before = unit_index[last], time[previous], value[previous]
        first = np.add(previous, 1, out=previous)
        if start is not None:
            first[opens] = np.searchsorted(unit_index, unit[opens])
            begin[opens], before[opens] = 0.0, start
        return cls(unit, first, last, begin, time[last], before, value[last])

    def clear_direction(self, gauge: Gauge, side: Int[np.ndarray, " rows"] | None = None) -> str | None:
        """The way the readings move, if that is clear.

        It is if all units agree, if their mean change is two standard errors from 0, or if the sum of all
        increments is three times its standard deviation under random signs. A reading whose real value lies to one
        `side` of it counts only where the unit has changed at least as much as it seems to.
        """
        opens = np.flatnonzero(starts_of_runs(self.unit))
        closes = np.append(opens[1:], len(self.unit))[: len(opens)] - 1
        net = gauge.level(self.after[closes]) - gauge.level(self.before[opens])
        if side is not None:
            given = (self.begin[opens] == 0) & (gauge.start is not None)
            early = np.where(given, 0, side[self.first[opens] - 1])
            net *= (early * net <= 0) & (side[self.last[closes]] * net >= 0)
        net = net[net != 0]
        if len(net) == 0:
            return None
        agree = np.all(net > 0) or np.all(net < 0)
        if agree or abs(net.mean()) > 2 * net.std(ddof=1) / np.sqrt(len(net)):
            return "up" if net.mean() > 0 else "down"
        if abs(net.sum()) > 3 * np.linalg.norm(gauge.level(self.after) - gauge.level(self.before)):
            return "up" if net.sum() > 0 else "down"
        return None
