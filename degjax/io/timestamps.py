"""Timestamps and durations, as elapsed time in a stated unit."""

import datetime
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from degjax.errors import DataError, suggest
from degjax.io.cells import is_missing, is_number, plain
from degjax.io.numerals import BadCells, could_be_number
from degjax.io.table import Table

_DAY = 86400.0
_SECONDS = {
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": _DAY,
    "weeks": 7 * _DAY,
    "months": 365.25 / 12 * _DAY,
    "years": 365.25 * _DAY,
}
_SHORT = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days"}
# Numbers that count from a fixed day: that day, the seconds in a step, and where today's dates lie.
_SERIALS = {"excel": ("1899-12-30", _DAY, 3e4, 7e4), "unix": ("1970-01-01", 1.0, 6e8, 4e9)}
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?(?:[T\s,]+(\d.*))?")
_NAMED_MONTH = re.compile(r"(?=.*\d.*\d)(?=.*(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))", re.I)
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_ZONE = re.compile(r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$")
_MICROSECOND = np.timedelta64(1, "us")


@dataclass(frozen=True)
class Clock:
    """How a column of timestamps becomes elapsed time."""

    time_unit: str | None = None
    origin: Any = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        if self.time_unit is not None:
            name = str(self.time_unit).strip().lower()
            name = _SHORT.get(name, name.removesuffix("s") + "s")
            if name not in _SECONDS:
                raise DataError(f"There is no time_unit {self.time_unit!r}. {suggest(name, _SECONDS)}")
            object.__setattr__(self, "time_unit", name)
        form = self.date_format
        if form is not None and not (
            isinstance(form, str) and (form in {*_ORDERS, *_SERIALS} or "%" in form)
        ):
            raise DataError(
                f'date_format must be "dmy", "mdy", "ymd", "excel", "unix" or a pattern such as '
                f'"%d/%m/%Y %H:%M", not {form!r}.'
            )

    def apply(self, table: Table, time: str, unit: str | None) -> bool:
        """Replace timestamps or durations in column `time` by numbers.

        Returns whether time 0 was taken to be the first reading without the user saying so.
        """
        at = table.position(time)
        kind = "dates" if self.date_format else _kind(table, at)
        if kind == "numbers":
            self._check_numbers(table, time)
            return False
        if self.time_unit is None:
            raise DataError(
                f"Column {table.name(time)!r} holds {kind}. Say in what unit to count the time, such as "
                'time_unit="hours".'
            )
        if kind == "durations":
            if self.origin is not None:
                raise DataError(f"Column {table.name(time)!r} holds durations, so origin= does not apply.")
            seconds = _durations(table, at)
        else:
            stamps, zoned = _stamps(table, at, self.date_format)
            table.require(time, np.isnat(stamps), "Give every row its time")
            seconds = (stamps - self._zero(table, time, unit, stamps, zoned)) / _MICROSECOND / 1e6
            if (seconds < 0).any():
                raise table.refuse(at, seconds < 0, "is before the origin. Correct it, or origin=.")
        table.replace(time, seconds / _SECONDS[self.time_unit])
        return kind == "dates" and self.origin is None

    def _check_numbers(self, table: Table, time: str) -> None:
        if self.time_unit is None and self.origin is None:
            return
        times = table.numbers(time)
        ranges = {name: serial[2:] for name, serial in _SERIALS.items()} | {"%Y%m%d": (19700101, 21001231)}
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

    def _zero(self, table: Table, time: str, unit: str | None, stamps: np.ndarray, zoned: bool) -> Any:
        """The moment of time 0, for all rows or for each."""
        origin = self.origin
        keyword = origin if isinstance(origin, str) and origin in ("first", "unit") else None
        if origin is None or keyword:
            if unit is None:
                raise DataError(
                    f"Column {table.name(time)!r} holds dates. Say when the test began with origin=: a date "
                    'such as "2024-01-31 08:00", or the column with the date on which each unit began.'
                )
            codes, labels = table.labels(unit)
            firsts = pd.Series(stamps).groupby(codes).min().to_numpy()
            if keyword is None and (late := firsts != firsts.min()).any():
                raise DataError(
                    f"Unit {labels[firsts.argmin()]} is first read on {pd.Timestamp(firsts.min())} and unit "
                    f"{labels[late.argmax()]} on {pd.Timestamp(firsts[late.argmax()])}, so time 0 is "
                    'unclear. Give origin="unit" if each unit began at its own first reading, origin="first" '
                    "if all began at the earliest, or the date on which the test began."
                )
            return firsts[codes] if keyword == "unit" else firsts.min()
        if isinstance(origin, str) and table.has(origin):
            zero, zero_zoned = _stamps(table, table.position(origin), self.date_format)
            table.require(origin, np.isnat(zero), "Give every row the date on which its unit began")
        else:
            try:
                given = origin if isinstance(origin, str) else pd.Timestamp(origin)
                if is_number(origin) or pd.isna(given):
                    raise ValueError
                order = self.date_format if self.date_format in _ORDERS else None
                zero, zero_zoned = _parse(np.array([given], dtype=object), order)
                if np.isnat(zero).any():
                    raise ValueError
            except (BadCells, TypeError, ValueError):
                raise DataError(
                    f'origin must be a date such as "2024-01-31 08:00", a column of dates, "first" or '
                    f'"unit", not {origin!r}.'
                ) from None
        if zoned != zero_zoned:
            raise DataError(
                f"Of origin= and column {table.name(time)!r}, only one has a time zone. Give both one, as in "
                '"2024-01-31 08:00+01:00", or neither.'
            )
        return zero


def _kind(table: Table, at: int) -> str:
    """Whether most of a column is "numbers", "dates" or "durations"."""
    column = table.cells(at)
    if column.dtype.kind != "O":
        return {"M": "dates", "m": "durations"}.get(column.dtype.kind, "numbers")
    votes = {"numbers": 0, "dates": 0, "durations": 0}
    for cell in column.iloc[:: 1 + len(column) // 100].tolist():
        text = plain(cell) if isinstance(cell, str) else ""
        if could_be_number(cell):
            votes["numbers"] += 1
        elif isinstance(cell, datetime.timedelta | datetime.time) or _DURATION.fullmatch(text):
            votes["durations"] += 1
        elif (
            isinstance(cell, datetime.date | np.datetime64)
            or _DATE.fullmatch(text)
            or _NAMED_MONTH.match(text)
        ):
            votes["dates"] += cell is not pd.NaT
    return max(votes, key=votes.__getitem__)


def _durations(table: Table, at: int) -> np.ndarray:
    codes, cells = table.distinct(at)
    seconds = np.full(len(cells) + 1, np.nan)
    bad = np.zeros(len(cells) + 1, bool)
    for index, cell in enumerate(cells):
        if isinstance(cell, datetime.timedelta):
            seconds[index] = cell.total_seconds()
        elif match := _DURATION.fullmatch(plain(str(cell))):
            seconds[index] = np.dot([float(part or 0) for part in match.groups()], [_DAY, 3600, 60, 1])
        else:
            bad[index] = not is_missing(cell)
    if bad.any():
        raise table.refuse(at, bad[codes], "is not a duration like the others. Write it as hours:mm:ss.")
    return seconds[codes]


def _stamps(table: Table, at: int, form: str | None) -> tuple[np.ndarray, bool]:
    """A column as datetime64, and whether it has time zones; if so, it is in UTC."""
    column = table.cells(at)
    if column.dtype.kind == "M":
        zoned = column.dt.tz is not None
        return (column.dt.tz_convert(None) if zoned else column).to_numpy("datetime64[us]"), zoned
    if form in _SERIALS:
        day, step = _SERIALS[form][:2]
        # A serial number holds the time of day to about a microsecond, so it is rounded.
        milliseconds = np.round(table.numbers(table.headings[at]) * step * 1e3)
        if (far := np.abs(milliseconds) > 1e13).any():
            raise table.refuse(at, far, f'is not a date under date_format="{form}". Correct one of them.')
        return np.datetime64(day, "us") + milliseconds.astype("timedelta64[ms]"), False
    codes, cells = table.distinct(at)
    try:
        stamps, zoned = _parse(cells, form)
    except BadCells as error:
        raise table.refuse(at, np.append(error.mask, False)[codes], error.reason) from None
    return np.append(stamps, np.datetime64("NaT", "us"))[codes], zoned


def _parse(cells: np.ndarray, form: str | None) -> tuple[np.ndarray, bool]:
    """Distinct cells as datetime64. Without `form`, only one order of day, month and year may fit."""
    texts = ["" if is_missing(cell) else plain(str(cell)) for cell in cells]
    filled = np.array([bool(text) for text in texts], bool)
    zoned = np.array([_ZONE.search(text) is not None for text in texts], bool)
    if zoned.any() and (filled & ~zoned).any():
        raise BadCells(filled & ~zoned, "has no time zone while others do. Give all of them one, or none.")
    if form is not None and "%" in form:
        written = np.array([not isinstance(cell, datetime.date) for cell in cells], bool)
        # A date such as 01022024 has lost its leading zero if it was read as a number.
        digits = len(form) + 2 * form.count("%Y")
        texts = [
            text.removesuffix(".0").zfill(digits) if text and is_number(cell) else text
            for text, cell in zip(texts, cells, strict=True)
        ]
        try:
            readings = {form: np.where(written, _convert(texts, form), _convert(texts, "ISO8601"))}
        except (ValueError, re.error) as error:
            raise DataError(f"date_format {form!r} is not a valid pattern: {error}") from None
    else:
        parts = [_DATE.fullmatch(text) for text in texts]
        unclear = [part for part in parts if part and len(part[1]) < 3]
        orders = [form] if form else list(_ORDERS)
        if not form and all(part[2] == "." for part in unclear):
            orders = ["dmy"]
        readings = {order: _in_order(texts, parts, order) for order in orders}
    failures = {order: filled & np.isnat(stamps) for order, stamps in readings.items()}
    fitting = [order for order in readings if not failures[order].any()]
    if not fitting:
        raise BadCells(
            min(failures.values(), key=np.sum),
            "is not a date in the form of the others. Correct it, or give the form with date_format=.",
        )
    stamps = readings[fitting[0]]
    for order in fitting[1:]:
        if (differ := filled & (readings[order] != stamps)).any():
            choices = " or ".join(f'date_format="{each}" ({_ORDERS[each]})' for each in fitting)
            raise BadCells(differ, f"can be read as more than one date. Give {choices}.")
    return stamps, bool(zoned.any())


def _in_order(texts: list[str], parts: list[Any], order: str) -> np.ndarray:
    """Dates with their three numbers in `order`, unless the year plainly stands first."""
    rewritten = []
    for text, part in zip(texts, parts, strict=True):
        if part is None:
            rewritten.append(text if _NAMED_MONTH.match(text) and len(re.findall(r"\d+", text)) > 1 else "")
            continue
        field = dict(zip("ymd" if len(part[1]) > 2 else order, part.group(1, 3, 4), strict=True))
        year = field["y"] if len(field["y"]) != 2 else ("20" if field["y"] < "69" else "19") + field["y"]
        valid = len(year) == 4 and int(field["m"]) <= 12 and len(field["d"]) <= 2
        rewritten.append(f"{year}-{field['m']:0>2}-{field['d']:0>2} {part[5] or ''}".strip() if valid else "")
    stamps = _convert(rewritten, "ISO8601")
    rest = [at for at in np.flatnonzero(np.isnat(stamps)) if rewritten[at]]
    # The lenient parser would drop a zone's name, such as CET, with no more than a warning.
    rest = [at for at in rest if not re.search(r":\d\d.*?\b(?!UTC|GMT|[AP]M\b)[A-Z]{2,5}$", rewritten[at])]
    if rest:
        stamps[rest] = _convert([rewritten[at] for at in rest], "mixed")
    stamps[stamps < np.datetime64("1900")] = np.datetime64("NaT", "us")  # a date without its year
    return stamps


def _convert(texts: list[str], form: str) -> np.ndarray:
    stamps = pd.to_datetime(np.array(texts, dtype=object), format=form, errors="coerce", utc=True)
    return stamps.tz_convert(None).to_numpy().astype("datetime64[us]")
