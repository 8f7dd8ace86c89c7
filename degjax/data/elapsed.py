"""From timestamps to the time since a test began, in a stated unit."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from degjax.errors import DataError, Option, suggest
from degjax.io.spans import read_spans, stated_unit
from degjax.io.table import Table
from degjax.io.timestamps import ORDERS, SERIALS, kind_of_time, one_date, read_dates, read_durations
from degjax.io.units import TIME_UNITS, Unit, time_unit_named

if TYPE_CHECKING:
    from jaxtyping import Shaped

#: A date, a column of dates, "first" or "unit".
Origin: TypeAlias = str | datetime.date | np.datetime64
#: The date of time 0, for all rows or for each, and whether it has a time zone.
Zero: TypeAlias = "tuple[Shaped[np.ndarray, ' rows'] | np.datetime64, bool]"
UNNAMED_UNIT = "Say on every row which unit was read"


@dataclass(frozen=True)
class ElapsedTime:
    """How a column of timestamps becomes elapsed time."""

    time_unit: str | None = None
    origin: Origin | None = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            if (unit := time_unit_named(str(self.time_unit))) is None:
                raise DataError(
                    f"There is no time_unit {self.time_unit!r}. {suggest(self.time_unit, TIME_UNITS)}"
                )
            object.__setattr__(self, "time_unit", unit.name)
        form = self.date_format
        if form is not None and not (isinstance(form, str) and (form in {*ORDERS, *SERIALS} or "%" in form)):
            raise DataError(
                f'date_format must be "dmy", "mdy", "ymd", "excel", "unix" or a pattern such as '
                f'"%d/%m/%Y %H:%M", not {form!r}.'
            )

    @property
    def seconds(self) -> float:
        return TIME_UNITS[str(self.time_unit)].into(TIME_UNITS["seconds"], 1.0)

    def apply(self, table: Table, time: str, unit: str | None) -> tuple[str | None, Zero | None]:
        """Put numbers in column `time`. Return their unit, if its heading is not all that says it, and for
        timestamps the date of time 0."""
        at, zero = table.position(time), None
        kind = "dates" if self.date_format else kind_of_time(table, at)
        if kind == "numbers":
            counted = self._count(table, time)
            return counted and counted.name, None
        if self.time_unit is None:
            raise DataError(
                f"Column {table.name(time)!r} holds {kind}. Say in what unit to count the time, such as "
                'time_unit="hours".'
            )
        if kind == "durations":
            if self.origin is not None:
                raise DataError(f"Column {table.name(time)!r} holds durations, so origin= does not apply.")
            seconds = read_durations(table, at)
        else:
            stamps, zoned = read_dates(table, at, self.date_format)
            table.require(time, np.isnat(stamps), "Give every row its time")
            zero = self._zero(table, time, unit, stamps, zoned), zoned
            seconds = (stamps - zero[0]) / np.timedelta64(1, "us") / 1e6
            if (seconds < 0).any():
                raise table.refuse(at, seconds < 0, "is before the origin. Correct it, or origin=.")
        table.replace(time, seconds / self.seconds)
        return self.time_unit, zero

    def _count(self, table: Table, time: str) -> Unit | None:
        given, stated, heading = (
            TIME_UNITS.get(self.time_unit or ""),
            stated_unit(table, time),
            table.name(time),
        )
        values, unit = read_spans(table, time, given)
        if table.cells(table.position(time)).dtype.kind == "O":
            table.replace(time, values)
        if unit is not None and self.origin is None:
            return unit
        self._check_numbers(table, time)
        if given and heading in table.units:
            table.replace(time, table.units[heading].into(given, values))
        elif (
            given and stated and given != stated
        ):  # the numbers may have been converted under their old heading
            table.announce(
                f"The heading {heading!r} says {stated.name}, but its numbers were taken as {given.name}, and were "
                "not converted. If the heading is right, leave " + Option("time_unit") + " out."
            )
        return given or table.units.get(heading)

    def _check_numbers(self, table: Table, time: str) -> None:
        if self.origin is None and (self.time_unit is None or stated_unit(table, time)):
            return
        times = table.numbers(time)
        ranges = {name: serial[2:] for name, serial in SERIALS.items()} | {"%Y%m%d": (19700101, 21001231)}
        for form, (low, high) in ranges.items():
            if not np.any((times < low) | (times > high)):
                raise DataError(
                    f"Column {table.name(time)!r} holds numbers such as {times[0]:.10g}, which may be dates. "
                    f'If so, give date_format="{form}"; if they are elapsed times, leave time_unit= out.'
                )
        if self.origin is not None:
            raise DataError(
                f"Column {table.name(time)!r} holds numbers, not dates, so origin= does not apply."
            )

    def _zero(
        self, table: Table, time: str, unit: str | None, stamps: Shaped[np.ndarray, " rows"], zoned: bool
    ) -> Shaped[np.ndarray, " rows"] | np.datetime64:
        """The moment of time 0, for all rows or for each."""
        origin = self.origin
        keyword = origin if isinstance(origin, str) and origin in ("first", "unit") else None
        if origin is None or keyword:
            if unit is None:
                raise DataError(
                    f"Column {table.name(time)!r} holds dates. Say when the test began with origin=: a date "
                    'such as "2024-01-31 08:00", or the column with the date on which each unit began.'
                )
            codes, labels = table.labels(unit, UNNAMED_UNIT)
            firsts = pd.Series(stamps).groupby(codes).min().to_numpy()
            if keyword is None and (late := firsts != firsts.min()).any():
                raise DataError(
                    f"Unit {labels[firsts.argmin()]} is first read on {pd.Timestamp(firsts.min())} and unit "
                    f"{labels[late.argmax()]} on {pd.Timestamp(firsts[late.argmax()])}, so time 0 is "
                    'unclear. Give origin="unit" if each unit began at its own first reading, origin="first" '
                    "if all began at the earliest, or the date on which the test began."
                )
            return firsts[codes] if keyword == "unit" else firsts.min()
        zero: Shaped[np.ndarray, " rows"] | np.datetime64
        if isinstance(origin, str) and table.has(origin):
            zero, zero_zoned = read_dates(table, table.position(origin), self.date_format)
            table.require(origin, np.isnat(zero), "Give every row the date on which its unit began")
        elif found := one_date(origin, self.date_format):
            zero, zero_zoned = found
        else:
            raise DataError(
                f'origin must be a date such as "2024-01-31 08:00", a column of dates, "first" or '
                f'"unit", not {origin!r}.'
            )
        if zoned != zero_zoned:
            raise DataError(
                f"Of origin= and column {table.name(time)!r}, only one has a time zone. Give both one, as in "
                '"2024-01-31 08:00+01:00", or neither.'
            )
        return zero


def moment(time: float, column: str, time_unit: str | None) -> str:
    """A time in the user's words: "month 13", or "312 hours" where the unit was stated or heads the column."""
    unit = time_unit or (name if (name := str(column).casefold()) in TIME_UNITS else None)
    return f"{time:.10g} {unit}" if unit else f"{column} {time:.10g}"
