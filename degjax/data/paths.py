"""Checked degradation paths, and their increments."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from degjax.data.gauge import Gauge
from degjax.data.table import Table
from degjax.errors import DataError


class Columns(NamedTuple):
    """The user's names for the three columns every data set has."""

    unit: str = "unit"
    time: str = "time"
    value: str = "value"


class Increments(NamedTuple):
    """Changes between a unit's successive readings, in order of unit and time.

    An increment covers the sorted rows `first` to `last`; they differ where it bridges empty readings.
    """

    unit: np.ndarray
    first: np.ndarray
    last: np.ndarray
    begin: np.ndarray
    end: np.ndarray
    before: np.ndarray
    after: np.ndarray


def starts_of_runs(codes: np.ndarray) -> np.ndarray:
    """True where `codes` differs from the entry before."""
    new = np.ones(len(codes), dtype=bool)
    new[1:] = codes[1:] != codes[:-1]
    return new


def _more(count: int) -> str:
    return f" ({count - 1} more like it)" if count > 1 else ""


class Data:
    """Readings of units over time, checked and in order. Made by `degjax.read` or by `simulate`.

    `units` holds the labels. `unit_index`, `time` and `value` have one entry for each row, sorted by
    unit and time, with NaN for an empty reading.
    """

    def __init__(
        self,
        table: Table,
        columns: Columns,
        *,
        start: float | None = None,
        direction: str | None = None,
        transform: str | None = None,
        resolution: float | None = None,
        log_sizes: np.ndarray | None = None,
    ) -> None:
        self.table = table
        self.columns = columns
        self.gauge = Gauge(start, direction, transform, resolution)
        self.given_start = self.gauge.start
        # A simulated increment can be too small to change the reading it is added to, so a
        # simulation hands over the logarithm of each.
        self.log_sizes = log_sizes
        self.layouts: dict[Any, Any] = {}
        self._sort()
        self._check_readings()
        self.increments = self._difference()
        self.gauge = replace(
            self.gauge,
            start=self._common_start() if start is None else self.gauge.start,
            direction=direction or self._clear_direction(),
        )
        for array in (self.units, self.unit_index, self.time, self.value, *self.increments):
            array.flags.writeable = False

    def _sort(self) -> None:
        table, columns = self.table, self.columns
        codes, labels = table.labels(columns.unit)
        time, value = table.numbers(columns.time), table.numbers(columns.value)
        if not np.isfinite(value).any():
            raise DataError(f"Column {columns.value!r} holds no readings. Name the right column with value=.")
        for bad, what in (
            (codes < 0, f"Column {columns.unit!r} is empty in {{}}. Say which unit was read"),
            (np.isnan(time), f"Column {columns.time!r} is empty in {{}}. Give every reading its time"),
            (time < 0, f"Column {columns.time!r} is negative in {{}}. Count time from the start of the test"),
        ):
            if bad.any():
                place = table.place(int(bad.argmax())) + _more(int(bad.sum()))
                raise DataError(what.replace("{}", place) + ", or remove the row.")
        new = starts_of_runs(codes)
        self._order: np.ndarray | None = None
        if not (np.all(codes[1:] >= codes[:-1]) and np.all((time[1:] > time[:-1]) | new[1:])):
            by_time = np.argsort(time, kind="stable")
            narrow = codes.astype(np.min_scalar_type(len(labels)))  # NumPy sorts 16-bit keys in linear time
            self._order = by_time[np.argsort(narrow[by_time], kind="stable")]
        self.units = np.array(labels)
        self.unit_index, self.time, self.value = (self._sorted(each) for each in (codes, time, value))

    def _sorted(self, column: np.ndarray) -> np.ndarray:
        return column.view() if self._order is None else column[self._order]

    def _check_readings(self) -> None:
        twice = (self.unit_index[1:] == self.unit_index[:-1]) & (self.time[1:] == self.time[:-1])
        if twice.any():
            row = int(twice.argmax())
            raise DataError(
                f"Unit {self.units[self.unit_index[row]]} has two readings at {self.columns.time} "
                f"{self.time[row]:g}, in {self.place(row)} and {self.place(row + 1)}"
                f"{_more(int(twice.sum()))}. Keep one or average them; if they are different units, "
                f"give each its own label in column {self.columns.unit!r}."
            )
        if self.gauge.transform == "log" and (bad := self.value <= 0).any():
            row = int(bad.argmax())
            raise DataError(
                f"Unit {self.units[self.unit_index[row]]} reads {self.value[row]:g} in {self.place(row)}"
                f'{_more(int(bad.sum()))}, and transform="log" needs readings above 0 in column '
                f"{self.columns.value!r}. Correct the reading, or leave the transform out."
            )

    def _difference(self) -> Increments:
        rows = np.flatnonzero(~np.isnan(self.value))
        unit, end, after = self.unit_index[rows], self.time[rows], self.value[rows]
        first, begin, before = np.roll(rows, 1) + 1, np.roll(end, 1), np.roll(after, 1)
        opens = starts_of_runs(unit)
        keep = ~opens
        if self.given_start is not None:
            first[opens] = np.searchsorted(self.unit_index, unit[opens])
            begin[opens], before[opens] = 0.0, self.given_start
            keep = end > 0
        return Increments(*(each[keep] for each in (unit, first, rows, begin, end, before, after)))

    def _common_start(self) -> float | None:
        at_zero = self.value[self.time == 0]
        same = len(at_zero) == len(self.units) and np.all(at_zero == at_zero[0])
        return float(at_zero[0]) if same else None

    def _clear_direction(self) -> str | None:
        """The way the units move: clear if they all agree, or their mean is two standard errors from 0."""
        net = np.bincount(self.increments.unit, self.sizes(self.gauge))
        net = net[net != 0]
        if len(net) == 0:
            return None
        agree = np.all(net > 0) or np.all(net < 0)
        if agree or abs(net.mean()) > 2 * net.std(ddof=1) / np.sqrt(len(net)):
            return "up" if net.mean() > 0 else "down"
        return None

    def sizes(self, gauge: Gauge) -> np.ndarray:
        """Each increment on the modelled scale, where degradation is positive."""
        return gauge.level(self.increments.after) - gauge.level(self.increments.before)

    def column(self, name: str) -> np.ndarray:
        """A further column, such as a stress, as numbers in the order of the sorted rows."""
        return self._sorted(self.table.numbers(name))

    def place(self, row: int) -> str:
        """Where a sorted row stands in the user's table."""
        return self.table.place(row if self._order is None else int(self._order[row]))

    def describe(self, increment: int) -> tuple[str, str]:
        """An increment's unit and span, in words."""
        unit, _, last, begin, end, *_ = (each[increment] for each in self.increments)
        span = f"between {self.columns.time} {begin:g} and {end:g} ({self.place(int(last))})"
        return f"Unit {self.units[unit]}", span

    @property
    def start(self) -> float | None:
        """The reading of a new unit: as given, or the one all units share at time 0."""
        return self.gauge.start

    @property
    def direction(self) -> str | None:
        """Either "up" or "down"; None where it was not given and the data are not clear."""
        return self.gauge.direction

    @cached_property
    def last_rows(self) -> np.ndarray:
        """The sorted row of each unit's last reading; -1 for a unit with none."""
        last = np.full(len(self.units), -1)
        rows = np.flatnonzero(~np.isnan(self.value))
        np.maximum.at(last, self.unit_index[rows], rows)
        return last

    def to_frame(self) -> pd.DataFrame:
        """The table in long layout, sorted by unit and time."""
        frame = self.table.numeric_frame()
        frame = (frame if self._order is None else frame.iloc[self._order]).reset_index(drop=True)
        return frame.assign(**{self.table.resolve(self.columns.unit): self.units[self.unit_index]})

    def summary(self) -> pd.DataFrame:
        """One row for each unit: how many readings it has, and its first and last."""
        frame = pd.DataFrame({"time": np.where(np.isnan(self.value), np.nan, self.time), "value": self.value})
        summary = frame.groupby(self.unit_index).agg(
            readings=("value", "count"),
            first_time=("time", "first"),
            last_time=("time", "last"),
            first_value=("value", "first"),
            last_value=("value", "last"),
        )
        return summary.set_axis(pd.Index(self.units, name=self.columns.unit))

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        empty = int(np.isnan(self.value).sum())
        gauge = self.gauge
        facts = [
            {"up": "rising", "down": "falling", None: "direction unclear"}[gauge.direction],
            "no common start" if gauge.start is None else f"start {gauge.start:g}",
            *([f"{gauge.transform} scale"] if gauge.transform else []),
            *([f"resolution {gauge.resolution:g}"] if gauge.resolution else []),
            *([f"{empty} empty"] if empty else []),
        ]
        return (
            f"Data: {len(self) - empty} readings of {self.columns.value} on {len(self.units)} units, "
            f"up to {self.columns.time} {self.time.max():g} ({', '.join(facts)})"
        )
