"""Units that were found to have failed during a test of readings."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degjax.io.table import starts_of_runs

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Shaped

_NAMED = 5


class FailedUnits(NamedTuple):
    """In order of time: each `unit`, the first sorted `row` that says it failed, and its `last` reading up to then.

    It failed after that reading, which is -1 if there is none, and by that row.
    """

    unit: Int[np.ndarray, " failed"]
    row: Int[np.ndarray, " failed"]
    last: Int[np.ndarray, " failed"]

    @classmethod
    def of(
        cls,
        unit_index: Int[np.ndarray, " rows"],
        time: Float[np.ndarray, " rows"],
        value: Float[np.ndarray, " rows"],
        failed: Bool[np.ndarray, " rows"],
    ) -> FailedUnits:
        if not len(rows := np.flatnonzero(failed)):
            return cls(rows, rows, rows)
        rows = rows[starts_of_runs(unit_index[rows])]
        rows = rows[np.argsort(time[rows], kind="stable")]
        read = np.append(-1, np.flatnonzero(~np.isnan(value)))
        last = read[np.searchsorted(read, rows, "right") - 1]
        return cls(unit_index[rows], rows, np.where(unit_index[last] == unit_index[rows], last, -1))

    def named(self, labels: Shaped[np.ndarray, " units"]) -> str:
        """Such as "A, B, C, D, E and 2 more"."""
        names = [*map(str, labels[self.unit[:_NAMED]])]
        names += [f"{len(self.unit) - _NAMED:,} more"] * (len(self.unit) > _NAMED)
        return " and ".join([", ".join(names[:-1]), names[-1]]) if len(names) > 1 else names[0]
