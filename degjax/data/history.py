"""Stress over time, as a user gives it: a duty cycle, a mission profile or a logger's file."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degjax.data.elapsed import ElapsedTime, Origin
from degjax.data.layouts.selection import Selection, Where, Words
from degjax.errors import DataError, Option, warn
from degjax.io.options import Dialect, Sheets, WantedColumns
from degjax.io.sources import TableInput, check_columns, read_table
from degjax.io.spans import read_spans
from degjax.io.table import Table, label_text
from degjax.io.timestamps import kind_of_time, one_date, read_dates, read_durations
from degjax.io.units import TIME_UNITS

if TYPE_CHECKING:
    from jaxtyping import Float, Int

#: A gap in an evenly kept log is pointed out if it is so many steps long, and this share of the log.
_GAP_STEPS, _GAP_SHARE = 20, 0.01


def checked_between(between: object) -> str:
    if not isinstance(between, str) or between not in ("steps", "ramps"):
        raise DataError(f'between must be "steps" or "ramps", not {between!r}.')
    return between


class Track(NamedTuple):
    """The `rows` of a table that make one history, each at its `time`. The last marks the end."""

    rows: Int[np.ndarray, " points"]
    time: Float[np.ndarray, " points"]


def levels_along(table: Table, column: str, track: Track, between: str) -> Float[np.ndarray, " points"]:
    """A stress at each point of a `track`. No time is spent at the last of a series of steps, so it may be empty."""
    levels = table.numbers(column)[track.rows]
    if between == "steps" and np.isnan(levels[-1]):
        levels[-1] = levels[-2]
    if (empty := np.isnan(levels)).any():
        raise DataError(
            f"Stress {column!r} is empty in {table.place(int(track.rows[empty.argmax()]))} of the history "
            f"({empty.sum():,} such row(s) in all). Give the level, or remove the row."
        )
    return levels


class History:
    """Stress that changes over time: a duty cycle, a mission profile, a year of weather or a chamber's log.

    Give it as `at=` to `lifetime` or `remaining_life`, where it begins at its first row; or as `history=` to
    `degjax.read`, where its times are on the clock of the readings. Exposure accumulates, as under step stress.

    Args:
        table: A DataFrame, a dict of columns or a file, with a column for each stress. Other columns are ignored.
        duration: The column that says how long each row lasts.
        time: In place of `duration`, the column that says when each row was logged. A row holds until the next,
            so the last marks the end. Two successive rows at one time make a jump.
        between: "steps", or "ramps" to join logged rows by straight lines, in the stress's own units.
        repeat: Whether the history begins again each time it ends.
        unit: For `degjax.read`, a column of both tables, such as the chamber, whose every label has a history of
            its own. By default it is the readings' column of units, if the table has that.
        time_unit: For timestamps, the unit to count in. By default it is that of the readings.
        origin: For timestamps beside readings that have none, the date of time 0.
        where, words, date_format, sheet, header_row, separator, decimal, encoding: As in `degjax.read`.
    """

    def __init__(
        self,
        table: TableInput,
        duration: str | None = None,
        time: str | None = None,
        between: str = "steps",
        repeat: bool = False,
        *,
        unit: str | None = None,
        where: Where | None = None,
        words: Words | None = None,
        time_unit: str | None = None,
        origin: Origin | None = None,
        date_format: str | None = None,
        sheet: Sheets | None = None,
        header_row: int | None = None,
        separator: str | None = None,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> None:
        if not isinstance(repeat, bool | np.bool_):
            raise DataError(f"repeat must be True or False, not {repeat!r}.")
        self.between, self.repeat, self.unit = checked_between(between), bool(repeat), unit
        self.time_unit = ElapsedTime(time_unit, origin, date_format).time_unit
        dialect = Dialect(sheet, header_row, separator, decimal, encoding)
        self.table = read_table(
            table, WantedColumns(duration or time or "time", labels=() if unit is None else (unit,)), dialect
        )
        self.table = Selection(where, words).of(self.table, [unit] if unit else [])
        if duration is None and time is None:
            duration, time = (name if self.table.has(name) else None for name in ("duration", "time"))
        if (duration is None) == (time is None):
            raise DataError(
                "Name one column of the history: with duration= the one that says how long each row lasts, or with "
                f"time= the one that says when it was logged. The columns are {self.table.headings}."
            )
        if duration is not None and between == "ramps":
            raise DataError(
                'between="ramps" joins rows that were logged at a time, and these have a duration. Give the time of '
                "each corner of the profile, and name that column with time=."
            )
        self.duration, self.time = duration, time
        self.prepared: dict[Hashable, object] = {}  # what models have made of it, by their own keys
        named = {"duration": duration, "time": time, "unit": unit}
        check_columns(self.table, **{role: name for role, name in named.items() if name is not None})
        #: For timestamps: the earliest, whether it has a time zone, and any `origin` that was given.
        self.first: np.datetime64 | None = None
        self.zoned, self.origin = False, None if origin is None else one_date(origin, date_format)
        self._read_clock(date_format)
        if origin is not None and (self.origin is None or self.first is None):
            raise DataError(
                'origin= of a history is a date such as "2024-01-31 08:00", and goes with a column of timestamps.'
            )

    @property
    def _column(self) -> str:
        return str(self.time if self.duration is None else self.duration)

    def _read_clock(self, date_format: str | None) -> None:
        table, name = self.table, self._column
        at = table.position(name)
        self._kind = "dates" if date_format else kind_of_time(table, at)
        if self._kind == "dates":
            if self.duration is not None:
                raise DataError(f"Column {name!r} holds dates, not durations. Name it with time=.")
            stamps, self.zoned = read_dates(table, at, date_format)
            table.require(name, np.isnat(stamps), "Give every row its time")
            self.first = stamps.min()
            self._clock = (stamps - self.first) / np.timedelta64(1, "us") / 1e6
        elif self._kind == "durations":
            self._clock = read_durations(table, at)
        else:
            self._clock, unit = read_spans(table, name, TIME_UNITS.get(self.time_unit or ""))
            if unit is not None and unit.kind == "time":
                self._kind, self._clock = "durations", unit.into(TIME_UNITS["seconds"], self._clock)
        table.require(
            name, np.isnan(self._clock), f"Give every row its {'duration' if self.duration else 'time'}"
        )
        if self.duration is not None and (self._clock < 0).any():
            raise table.refuse(at, self._clock < 0, "is negative. Give how long the row lasts.")
        if not (self._clock.any() if self.duration else np.ptp(self._clock)):
            raise DataError(
                f"The history spans no time in column {name!r}. "
                + (
                    "Give each row its duration."
                    if self.duration
                    else "Add a last row at the time when it ends."
                )
            )

    def scale(self, time_unit: str | None) -> float:
        """What to divide the clock by, beside readings that count in `time_unit`."""
        if self._kind == "numbers":
            known = None not in (self.time_unit, time_unit) and self.time_unit != time_unit
            return ElapsedTime(time_unit).seconds / ElapsedTime(self.time_unit).seconds if known else 1.0
        if (time_unit := time_unit or self.time_unit) is None:
            raise DataError(
                f"Column {self._column!r} of the history holds {self._kind}. Say in what unit the model counts time, "
                "such as " + Option("time_unit", "hours", of="History") + "."
            )
        return ElapsedTime(time_unit).seconds

    def tracks(self, by: str | None, time_unit: str | None) -> dict[str, Track]:
        """The history of each label in column `by`; or without one, the only history, under an empty label."""
        clock = self._clock / self.scale(time_unit)
        if by is None:
            return {"": self._track(np.arange(len(clock)), clock)}
        codes, labels = self.table.labels(by, "Say on every row whose history it is")
        groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        return {
            label_text(label): self._track(rows, clock[rows])
            for label, rows in zip(labels.tolist(), groups, strict=True)
        }

    def _track(self, rows: Int[np.ndarray, " points"], clock: Float[np.ndarray, " points"]) -> Track:
        if self.duration is not None:
            return Track(np.append(rows, rows[-1]), np.append(0.0, np.cumsum(clock)))
        if not (in_order := bool((clock[1:] >= clock[:-1]).all())):
            order = np.argsort(clock, kind="stable")
            rows, clock = rows[order], clock[order]
        steps = np.diff(clock)
        # One history may jump at an instant. Several in one table would share their first time, or many.
        if (twice := steps == 0).any() and (not in_order or twice[0] or (twice[1:] & twice[:-1]).any()):
            one, other = (self.table.place(int(row)) for row in rows[twice.argmax() :][:2])
            raise DataError(
                f"The history has two rows at one time, {one} and {other}. Keep one. If they belong to different "
                "chambers or units, pass each its own rows, or for a fit name that column with "
                + Option("unit", of="History")
                + "."
            )
        if len(steps) > 5 * _GAP_STEPS:
            usual, longest = np.median(steps), int(steps.argmax())
            even = np.mean(np.abs(steps - usual) < 0.1 * usual) > 0.9
            if even and steps[longest] > max(_GAP_STEPS * usual, _GAP_SHARE * steps.sum()):
                warn(
                    f"The history has no row for a time of {steps[longest]:.4g} after "
                    f"{self.table.place(int(rows[longest]))}, though it has one every {usual:.4g} elsewhere. The "
                    f"stress is taken to {'hold' if self.between == 'steps' else 'change evenly'} across that gap. If "
                    "the chamber was off, add rows that say so."
                )
        return Track(rows, clock)

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        others = [str(name) for name in self.table.headings if name != self.table.name(self._column)]
        facts = [f"{self._column} says {'how long each lasts' if self.duration else 'when'}", self.between]
        return f"History: {len(self):,} rows of {', '.join(others)} ({', '.join(facts + ['repeating'] * self.repeat)})"
