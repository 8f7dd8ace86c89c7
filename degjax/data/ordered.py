"""The rows of a table of readings, in order of unit and time."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from degjax.data.elapsed import UNNAMED_UNIT
from degjax.errors import DataError, Option
from degjax.io.cells import more
from degjax.io.table import Table, starts_of_runs

if TYPE_CHECKING:
    from jaxtyping import Int, Shaped


class Columns(NamedTuple):
    """The user's names for the three columns every data set has."""

    unit: str = "unit"
    time: str = "time"
    value: str = "value"


class OrderedRows:
    """`units` holds the labels. `unit_index`, `time` and `value` have one entry for each sorted row."""

    def __init__(self, table: Table, columns: Columns) -> None:
        self.table, self.columns = table, columns
        codes, labels = table.labels(columns.unit, UNNAMED_UNIT)
        time, value = table.numbers(columns.time), table.numbers(columns.value)
        if np.isnan(value).all():
            raise DataError(f"Column {columns.value!r} holds no readings. Name the right column with value=.")
        if not time.min() >= 0:
            table.require(columns.time, np.isnan(time), "Give every reading its time")
            reason = "is negative. Count time from the start of the test, or remove the row."
            raise table.refuse(table.position(columns.time), time < 0, reason)
        self._order: Int[np.ndarray, " rows"] | None = None
        if not (
            np.all(codes[1:] >= codes[:-1]) and np.all((time[1:] > time[:-1]) | (codes[1:] > codes[:-1]))
        ):
            by_time = np.argsort(time)
            narrow = codes.astype(np.min_scalar_type(len(labels)))  # NumPy sorts 16-bit keys in linear time
            self._order = by_time[np.argsort(narrow[by_time], kind="stable")]
        self.units = np.array(labels)
        self.unit_index, self.time, self.value = (self._sorted(each) for each in (codes, time, value))
        self._check_times()

    def _sorted(self, column: Shaped[np.ndarray, " rows"]) -> Shaped[np.ndarray, " rows"]:
        return column.view() if self._order is None else column[self._order]

    def _check_times(self) -> None:
        if self._order is not None:  # rows that came in order have no time twice
            twice = (self.unit_index[1:] == self.unit_index[:-1]) & (self.time[1:] == self.time[:-1])
            if twice.any():
                row = int(twice.argmax())
                first, second = (self.table.place(each) for each in sorted(self._order[row : row + 2]))
                raise DataError(
                    f"Unit {self.units[self.unit_index[row]]} has two readings at {self.columns.time} "
                    f"{self.time[row]:.10g}, in {first} and {second}{more(int(twice.sum()))}. Keep one or "
                    "average them; if they are different units, give each its own label in column "
                    f"{self.columns.unit!r}. If each reading destroyed a specimen, give "
                    + Option("unit", None)
                    + "."
                )

    def groups(
        self, name: str, noun: str = "batch"
    ) -> tuple[Int[np.ndarray, " units"], Shaped[np.ndarray, " groups"]]:
        """Each unit's place among the labels of a column, such as a batch, that is the same on all its rows."""
        codes, labels = self.table.labels(name, f"Give every row its {noun}")
        codes, opens = self._sorted(codes), starts_of_runs(self.unit_index)
        if (moved := starts_of_runs(codes) & ~opens).any():
            row = int(moved.argmax())
            raise DataError(
                f"Unit {self.units[self.unit_index[row]]} changes its {name!r} from {labels[codes[row - 1]]} to "
                f"{labels[codes[row]]} in {self.place(row)}. A unit belongs to one {noun}: correct that row."
            )
        return codes[opens], np.array(labels)

    def place(self, row: int) -> str:
        """Where a sorted row stands in the user's table."""
        return self.table.place(row if self._order is None else int(self._order[row]))

    def to_frame(self) -> pd.DataFrame:
        """The table in long layout, sorted by unit and time."""
        frame = self.table.numeric_frame()
        frame = (frame if self._order is None else frame.iloc[self._order]).reset_index(drop=True)
        frame.isetitem(self.table.position(self.columns.unit), self.units[self.unit_index])
        return frame
