"""Checked readings of units over time, and their increments."""

from __future__ import annotations

import copy
from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degjax.data.elapsed import moment
from degjax.data.failed import FailedUnits
from degjax.data.failures import Failures
from degjax.data.gauge import Gauge
from degjax.data.history import checked_between
from degjax.data.increments import Increments as Increments
from degjax.data.log import Served, StressLog
from degjax.data.ordered import Columns as Columns
from degjax.data.ordered import OrderedRows
from degjax.data.remarks import RemarkColumns, Remarks, Repeatability
from degjax.data.specimens import censored_rows, trend
from degjax.errors import DataError, Option
from degjax.io.cells import more
from degjax.io.table import Table, label_text, starts_of_runs
from degjax.io.units import unit_of_time

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Shaped


def shared_time_unit(old: Data | Failures | None, new: Data | Failures | None) -> str | None:
    """The unit of time of two data sets that are used together. Either may be None, or not state one."""
    before, after = (getattr(each, "time_unit", None) for each in (old, new))
    named = [
        None if each is None else each.time_unit or unit_of_time(each.columns.time) for each in (old, new)
    ]
    if all(named) and named[0] != named[1]:
        raise DataError(
            f"The new data count time in {named[1]}, but the earlier ones in {named[0]}. Convert the new times, "
            "and read both with the same time_unit."
        )
    return before or after


class Data(OrderedRows):
    """Readings of units over time, checked and in order. Made by `degjax.read` or by `simulate`.

    `units` holds the labels. `unit_index`, `time` and `value` have one entry for each row, sorted by
    unit and time, with NaN for an empty reading. `time_unit` is the one that `read` was given or found in the cells.
    `specimens` says whether each row was read as a unit of its own, and `censored` names any column of that kind.
    `between` says how stress changes from row to row, and `history` is any log that stress is taken from.

    Where a row is `below` or `above`, its `value` is only a limit, and `measured` has NaN if its cell said so. A row
    may say that its unit has `failed`. A reading is the mean of `repeats`, whose standard deviation is `repeat_sd`.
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
        log_sizes: Float[np.ndarray, " increments"] | None = None,
        time_unit: str | None = None,
        specimens: bool = False,
        censored: str | None = None,
        between: str | None = "steps",
        history: StressLog | None = None,
    ) -> None:
        #: None where it was left to the default, so that rows which look like a ramp are pointed out.
        self.stated_between = None if between is None else checked_between(between)
        self.history = history
        self.time_unit = time_unit
        self.specimens, self.censored = specimens, censored
        self.gauge = Gauge(start, direction, transform, resolution)
        self.given_start = self.gauge.start
        # A simulated increment can be too small to change the reading it is added to, so a
        # simulation hands over the logarithm of each.
        self.log_sizes = log_sizes
        self.prepared: dict[Hashable, object] = {}  # what models have made of these data, by their own keys
        super().__init__(table, columns)
        self._check_readings()
        self.remarks = remarks = Remarks.of(table, columns.value).in_order(self._order)
        self.below, above, self.failed, self.repeats, self.repeat_sd = remarks
        self.above = self._censored() | above
        self.measured = np.where(remarks.limited, np.nan, self.value) if remarks.limited.any() else self.value
        self.served = self._served()
        self.increments = Increments.of(self.unit_index, self.time, self.measured, self.given_start)
        self.gauge = replace(
            self.gauge,
            start=self._common_start() if start is None else self.gauge.start,
            direction=direction or self._clear_direction(),
        )
        for array in (
            self.units,
            self.unit_index,
            self.time,
            self.value,
            self.measured,
            self.above,
            *self.increments,
        ):
            array.flags.writeable = False

    def _check_readings(self) -> None:
        if self.gauge.transform == "log" and (bad := self.value <= 0).any():
            row = int(bad.argmax())
            raise DataError(
                f"Unit {self.units[self.unit_index[row]]} reads {self.value[row]:g} in {self.place(row)}"
                f'{more(int(bad.sum()))}, and transform="log" needs readings above 0 in column '
                f"{self.columns.value!r}. Correct the reading, or leave the transform out."
            )

    def _censored(self) -> Bool[np.ndarray, " rows"]:
        """Where the real value is above the reading."""
        if self.censored is None:
            return np.zeros(len(self), dtype=bool)
        above = censored_rows(self.table, self.censored)
        unread = np.isnan(self.table.numbers(self.columns.value))
        self.table.require(
            self.columns.value, above & unread, "Give the reading that the censored value is above"
        )
        return self._sorted(above)

    def _served(self) -> list[Served]:
        """The part of the history that goes with each row."""
        if self.between == "ramps" and self.history is not None and self.history.between != "ramps":
            raise DataError(
                Option("between", "ramps")
                + " is for stress columns, and these readings take their stress from a history. Give it there, as "
                + Option("between", "ramps", of="History")
                + "."
            )
        if self.history is not None:
            last = np.where(self.last_rows >= 0, self.time[self.last_rows], 0.0)
            return self.history.serving(self._log_labels(), self.units, self.unit_index, self.time, last)
        if self.between == "ramps" and self.specimens:
            raise DataError(
                Option("between", "ramps")
                + " joins the rows of a unit, and each specimen has only one. Give the ramp as "
                + Option("history", of="read")
                + "."
            )
        return []

    def _log_labels(self) -> Shaped[np.ndarray, " units"]:
        """The label of each unit's track in the history."""
        if self.history is None or self.history.by is None:
            return np.full(len(self.units), "", dtype=object)
        codes, labels = self.groups(self.history.by, "history")
        return np.array([*map(label_text, labels.tolist())], dtype=object)[codes]

    def _common_start(self) -> float | None:
        """The reading at time 0, if every unit that was read at all has the same one."""
        at_zero = self.measured[self.time == 0]
        at_zero = at_zero[~np.isnan(at_zero)]
        if self.specimens or len(at_zero) == 0 or np.any(at_zero != at_zero[0]):
            return None
        everyone = len(at_zero) == len(self.units) or len(at_zero) == np.sum(self.last_rows >= 0)
        return float(at_zero[0]) if everyone else None

    def _clear_direction(self) -> str | None:
        if len(self.increments.unit) == 0 and self.read_once:
            numbers = self.table.numbers
            return trend(
                self.table, numbers(self.columns.time), self.gauge.level(numbers(self.columns.value))
            )
        if self.measured is self.value:
            return self.increments.clear_direction(self.gauge)
        steps = Increments.of(self.unit_index, self.time, self.value, self.given_start)
        return steps.clear_direction(self.gauge, self.side)

    def sizes(self, gauge: Gauge) -> Float[np.ndarray, " increments"]:
        """Each increment on the modelled scale, where degradation is positive."""
        return gauge.level(self.increments.after) - gauge.level(self.increments.before)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was taken for granted, or found out, in reading the table."""
        return tuple(self.table.notes)

    @property
    def files(self) -> dict[str, str]:
        """The SHA-256 checksum of each file that was read, by name. Empty for a DataFrame."""
        return dict(self.table.files)

    @property
    def between(self) -> str:
        return self.stated_between or "steps"

    def logs(self, name: str) -> bool:
        """Whether this stress is taken from the history."""
        return self.history is not None and self.history.has(name)

    def has(self, name: str) -> bool:
        return self.logs(name) or self.table.has(name)

    def column(self, name: str) -> Float[np.ndarray, " rows"]:
        """A further column, such as a stress, as numbers in the order of the sorted rows.

        One that is in the history is its mean since the unit's row before.
        """
        if self.history is None or (self.table.has(name) and not self.logs(name)):
            return self._sorted(self.table.numbers(name))
        self.history.table.position(name, " It is neither in the history nor among the readings.")
        values = np.empty(len(self))
        for each in self.served:
            values[each.rows] = self.history.means(name, each)
        return values

    def describe(self, increment: int) -> tuple[str, str]:
        """An increment's unit and span, in words."""
        unit, _, last, begin, end, *_ = (each[increment] for each in self.increments)
        span = f"between {self.columns.time} {begin:.10g} and {end:.10g} ({self.place(int(last))})"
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
    def side(self) -> Int[np.ndarray, " rows"]:
        """+1 where the real value is above the reading, -1 where it is below, and otherwise 0."""
        return self.above.astype(np.int8) - (self.below & ~self.above)

    @cached_property
    def failed_units(self) -> FailedUnits:
        return FailedUnits.of(self.unit_index, self.time, self.value, self.failed)

    def scatter_in_repeats(self) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
        """For each row, the degrees of freedom within its repeats, and their sum of squares on the modelled scale.

        A row at time 0 has none if the start is known, since it may have been set to that start.
        """
        counted = ~np.isnan(self.value) & (self.side == 0) & ((self.time > 0) | (self.start is None))
        freedom = (self.repeats - 1.0) * counted
        sd = self.repeat_sd / self.value if self.gauge.transform else self.repeat_sd
        return freedom, np.where(freedom > 0, freedom * sd**2, 0.0)

    @property
    def repeatability(self) -> Repeatability | None:
        """The pooled `sd` of one reading, on the modelled scale, and its degrees of `freedom`. None without repeats."""
        if self.repeats.max() == 1:
            return None
        freedom, squares = (float(each.sum()) for each in self.scatter_in_repeats())
        return Repeatability((squares / freedom) ** 0.5, int(freedom)) if freedom else None

    @cached_property
    def read_once(self) -> bool:
        """Whether no unit has two readings."""
        return bool(starts_of_runs(self.unit_index[~np.isnan(self.value)]).all())

    @cached_property
    def last_rows(self) -> Int[np.ndarray, " units"]:
        """The sorted row of each unit's last reading; -1 for a unit with none."""
        last = np.full(len(self.units), -1)
        rows = np.flatnonzero(~np.isnan(self.value))
        rows = rows[np.roll(starts_of_runs(self.unit_index[rows]), -1)]
        last[self.unit_index[rows]] = rows
        last.flags.writeable = False
        return last

    def to_frame(self) -> pd.DataFrame:
        """The table in long layout, sorted by unit and time."""
        frame = super().to_frame()
        by = self.history and self.history.by
        if by and self.table.name(by) in self.table.units:  # "85°C" is the name of a history, and no number
            at = self.table.position(by)
            frame.isetitem(at, self._sorted(self.table.cells(at).to_numpy(object)))
        return frame

    def summary(self) -> pd.DataFrame:
        """One row for each unit: how many readings it has, and its first and last.

        Any that are only a limit are counted apart, as `below` and `above`. If units failed, `failed_by` says when.
        """
        value = self.measured
        frame = pd.DataFrame({"time": np.where(np.isnan(value), np.nan, self.time), "value": value})
        summary = frame.groupby(self.unit_index).agg(
            readings=("value", "count"),
            first_time=("time", "first"),
            last_time=("time", "last"),
            first_value=("value", "first"),
            last_value=("value", "last"),
        )
        for name, rows in (("below", self.remarks.below), ("above", self.remarks.above)):
            if rows.any():
                summary[name] = np.bincount(self.unit_index[rows], minlength=len(self.units))
        if len((failed := self.failed_units).unit):
            summary["failed_by"] = pd.Series(self.time[failed.row], failed.unit)
        return summary.set_axis(pd.Index(self.units, name=self.columns.unit))

    def holding(self, frame: pd.DataFrame, log_sizes: Float[np.ndarray, " increments"] | None) -> Data:
        """Other rows, read as these were."""
        gauge, like = replace(self.gauge, start=self.given_start), self
        if (
            self.history is not None and len(self.units) == 1
        ):  # the rows may be copies of it under other labels
            own = self.history.only(self._log_labels()[0], label_text(self.units.tolist()[0]))
            like = self.under(self.stated_between, own)
        return like.again(Table(frame), gauge, log_sizes)

    def emptied(self, rows: Int[np.ndarray, " count"], gauge: Gauge | None = None) -> Data:
        """Without the readings in these sorted `rows`. The rows stay, since they say what the stress was."""
        frame, gone = self.to_frame(), np.isin(np.arange(len(self)), rows)
        frame.isetitem(self.table.position(self.columns.value), np.where(gone, np.nan, self.value))
        if self.remarks.limited[rows].any():
            at = self.table.position(RemarkColumns.of(self.columns.value).status)
            frame.isetitem(at, np.where(gone & ~self.failed, "", frame.iloc[:, at]))
        return self.again(self.table.amended(frame), gauge or replace(self.gauge, start=self.given_start))

    def under(self, between: str | None, history: StressLog | None) -> Data:
        """The same readings, with another account of their stress."""
        if between == self.stated_between and history is self.history:
            return self
        other = copy.copy(self)
        vars(other).pop("_conditions", None)
        other.stated_between, other.history = between, history
        other.served = other._served()
        return other

    def again(
        self, table: Table, gauge: Gauge, log_sizes: Float[np.ndarray, " increments"] | None = None
    ) -> Data:
        """A `table` with these columns, read on another `gauge`."""
        return Data(
            table,
            self.columns,
            **vars(gauge),
            log_sizes=log_sizes,
            time_unit=self.time_unit,
            specimens=self.specimens,
            censored=self.censored,
            between=self.stated_between,
            history=self.history,
        )

    def __getstate__(self) -> dict[str, object]:
        """A copy or a pickle leaves behind what models have made of the data."""
        return vars(self) | {"prepared": {}}

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        unread, gauge, failed, noise = np.isnan(self.value), self.gauge, self.failed_units, self.repeatability
        empty, limits = (
            int((unread & ~self.failed).sum()),
            {"below": self.remarks.below, "above": self.remarks.above},
        )
        facts = [
            {"up": "rising", "down": "falling", None: "direction unclear"}[gauge.direction],
            *(
                ["no common start"] * (not self.specimens)
                if gauge.start is None
                else [f"start {gauge.start:g}"]
            ),
            *([f"{gauge.transform} scale"] if gauge.transform else []),
            *([f"resolution {gauge.resolution:g}"] if gauge.resolution else []),
            *([f"{empty} empty"] if empty else []),
            *([f"{self.above.sum()} censored"] if self.censored else []),
            *(f"{rows.sum()} {name} a limit" for name, rows in limits.items() if rows.any()),
            *([f"{len(failed.unit)} failed: {failed.named(self.units)}"] if len(failed.unit) else []),
            *([noise.described(gauge.transform)] if noise else []),
            *(["stress from a history"] if self.history else ["stress in ramps"] * (self.between == "ramps")),
        ]
        return (
            f"Data: {len(self) - unread.sum()} readings of {self.columns.value} on {len(self.units)} "
            f"{'specimens' if self.specimens else 'units'}, "
            f"up to {moment(self.time.max(), self.columns.time, self.time_unit)} ({', '.join(facts)})"
        ) + "".join(f"\nNote: {text}" for text in self.notes)
