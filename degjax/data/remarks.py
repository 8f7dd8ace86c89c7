"""What is known of a reading beside its number. It is kept in further columns, so it goes wherever the rows go."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degjax.io.cells import is_missing, plain
from degjax.io.table import Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Shaped

#: The real value is below the number, or above it; or the unit was found to have failed.
BELOW, ABOVE, FAILED = "below", "above", "failed"


class RemarkColumns(NamedTuple):
    status: str
    repeats: str
    repeat_sd: str

    @classmethod
    def of(cls, value: str) -> RemarkColumns:
        """The names that go with a column of readings."""
        return cls(f"{value}: status", f"{value}: repeats", f"{value}: repeat sd")


class Repeatability(NamedTuple):
    """The standard deviation of one reading about the mean of its repeats, pooled over `freedom` degrees."""

    sd: float
    freedom: int

    def described(self, transform: str | None) -> str:
        scale = " in logarithms" * bool(transform)
        return f"repeats scatter by {self.sd:.3g}{scale} on {self.freedom:,} degrees of freedom"


class Remarks(NamedTuple):
    """For each row of a table. A reading is the mean of `repeats`, whose standard deviation is `repeat_sd`."""

    below: Bool[np.ndarray, " rows"]
    above: Bool[np.ndarray, " rows"]
    failed: Bool[np.ndarray, " rows"]
    repeats: Int[np.ndarray, " rows"]
    repeat_sd: Float[np.ndarray, " rows"]

    @classmethod
    def of(cls, table: Table, value: str) -> Remarks:
        """A column that is absent takes no memory."""
        names, rows = RemarkColumns.of(value), len(table)
        below = above = failed = np.broadcast_to(False, rows)
        repeats, spread = np.broadcast_to(1, rows), np.broadcast_to(0.0, rows)
        if table.has(names.status):
            at = table.position(names.status)
            codes, cells = table.distinct(at)
            words = np.array(
                [*("" if is_missing(cell) else plain(str(cell)).casefold() for cell in cells), ""]
            )
            if (unknown := ~np.isin(words, ("", BELOW, ABOVE, FAILED))[codes]).any():
                raise table.refuse(
                    at, unknown, f"is none of {BELOW!r}, {ABOVE!r} and {FAILED!r}. Correct it."
                )
            below, above, failed = ((words == each)[codes] for each in (BELOW, ABOVE, FAILED))
            table.require(value, (below | above) & np.isnan(table.numbers(value)), "Give the limit")
        if table.has(names.repeats):
            counts = np.nan_to_num(table.numbers(names.repeats), nan=1.0)
            if (bad := (counts < 1) | (counts % 1 != 0) | (counts > 1e9)).any():
                raise table.refuse(table.position(names.repeats), bad, "is not a count. Correct it.")
            repeats, spread = counts.astype(int), table.numbers(names.repeat_sd)
            table.require(names.repeat_sd, ~(spread >= 0) & (repeats > 1), "Give the repeats' scatter")
            spread = np.where(repeats > 1, spread, 0.0)
        return cls(below, above, failed, repeats, spread)

    @property
    def limited(self) -> Bool[np.ndarray, " rows"]:
        return self.below | self.above

    def in_order(self, rows: Int[np.ndarray, " chosen"] | slice | None) -> Remarks:
        return self if rows is None else Remarks(*(each[rows] for each in self))

    def columns(self, value: str) -> dict[str, Shaped[np.ndarray, " rows"]]:
        """Those that say anything, for a table whose readings are in the column `value`."""
        names, found = RemarkColumns.of(value), dict[str, np.ndarray]()
        if (self.limited | self.failed).any():
            found[names.status] = np.select([self.below, self.above, self.failed], [BELOW, ABOVE, FAILED], "")
        if (self.repeats > 1).any():
            found |= {names.repeats: self.repeats, names.repeat_sd: self.repeat_sd}
        return found
