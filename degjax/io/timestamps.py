"""Dates and durations, however they are written."""

from __future__ import annotations

import datetime
import re
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degjax.errors import DataError
from degjax.io.cells import is_missing, is_number, plain
from degjax.io.numerals import BadCells, could_be_number
from degjax.io.table import Table
from degjax.io.units import DAY

if TYPE_CHECKING:
    from jaxtyping import Float, Shaped

# Numbers that count from a fixed day: that day, the seconds in a step, and where today's dates lie.
SERIALS = {"excel": ("1899-12-30", DAY, 3e4, 7e4), "unix": ("1970-01-01", 1.0, 6e8, 4e9)}
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DATE = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?(?:[T\s,]+(\d.*))?")
_NAMED_MONTH = re.compile(
    r"(?=\D*\d\D*\d)(?=.*?(?<![a-z])(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))", re.I
)
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_ZONE = re.compile(r"\d:\d\d(?::\d\d(?:\.\d+)?)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$")


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text) or _NAMED_MONTH.match(text))


def kind_of_time(table: Table, at: int) -> str:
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
        elif isinstance(cell, datetime.date | np.datetime64) or is_date(text):
            votes["dates"] += cell is not pd.NaT
    return max(votes, key=votes.__getitem__)


def read_durations(table: Table, at: int) -> Float[np.ndarray, " rows"]:
    """A column in seconds."""
    codes, cells = table.distinct(at)
    seconds = np.full(len(cells) + 1, np.nan)
    bad = np.zeros(len(cells) + 1, bool)
    for index, cell in enumerate(cells):
        if isinstance(cell, datetime.timedelta):
            seconds[index] = cell.total_seconds()
        elif match := _DURATION.fullmatch(plain(str(cell))):
            seconds[index] = np.dot([float(part or 0) for part in match.groups()], [DAY, 3600, 60, 1])
        else:
            bad[index] = not is_missing(cell)
    if bad.any():
        raise table.refuse(at, bad[codes], "is not a duration like the others. Write it as hours:mm:ss.")
    return seconds[codes]


def read_dates(table: Table, at: int, form: str | None) -> tuple[Shaped[np.ndarray, " rows"], bool]:
    """A column as datetime64, and whether it has time zones; if so, it is in UTC."""
    column = table.cells(at)
    if column.dtype.kind == "M":
        zoned = column.dt.tz is not None
        return (column.dt.tz_convert(None) if zoned else column).to_numpy("datetime64[us]"), zoned
    if form in SERIALS:
        day, step = SERIALS[form][:2]
        # A serial number holds the time of day to about a microsecond, so it is rounded.
        milliseconds = np.round(table.numbers(table.headings[at]) * step * 1e3)
        if (far := np.abs(milliseconds) > 1e13).any():
            raise table.refuse(at, far, f'is not a date under date_format="{form}". Correct one of them.')
        return np.datetime64(day, "us") + milliseconds.astype("timedelta64[ms]"), False
    codes, cells = table.distinct(at)
    with table.placing(at, codes):
        stamps, zoned = _parse(cells, form)
    return np.append(stamps, np.datetime64("NaT", "us"))[codes], zoned


def one_date(
    value: str | datetime.date | np.datetime64, form: str | None
) -> tuple[np.datetime64, bool] | None:
    """A date given outright, and whether it has a time zone; None if it is no date."""
    try:
        given = value if isinstance(value, str) else pd.Timestamp(value)
        (stamp,), zoned = _parse(np.array([given], dtype=object), form if form in ORDERS else None)
    except (BadCells, TypeError, ValueError):
        return None
    return None if isinstance(value, Real) or np.isnat(stamp) else (stamp, zoned)


def _parse(
    cells: Shaped[np.ndarray, " cells"], form: str | None
) -> tuple[Shaped[np.ndarray, " cells"], bool]:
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
            attempts = {form: np.where(written, _convert(texts, form), _convert(texts, "ISO8601"))}
        except (ValueError, re.error) as error:
            raise DataError(f"date_format {form!r} is not a valid pattern: {error}") from None
    else:
        parts = [_DATE.fullmatch(text) for text in texts]
        unclear = [part for part in parts if part and len(part[1]) < 3]
        orders = [form] if form else list(ORDERS)
        if not form and all(part[2] == "." for part in unclear):
            orders = ["dmy"]
        attempts = {order: _in_order(texts, parts, order) for order in orders}
    failures = {order: filled & np.isnat(stamps) for order, stamps in attempts.items()}
    fitting = [order for order in attempts if not failures[order].any()]
    if not fitting:
        raise BadCells(
            min(failures.values(), key=np.sum),
            "is not a date in the form of the others. Correct it, or give the form with date_format=.",
        )
    stamps = attempts[fitting[0]]
    for order in fitting[1:]:
        if (differ := filled & (attempts[order] != stamps)).any():
            choices = " or ".join(f'date_format="{each}" ({ORDERS[each]})' for each in fitting)
            raise BadCells(differ, f"can be read as more than one date. Give {choices}.")
    return stamps, bool(zoned.any())


def _in_order(
    texts: list[str], parts: list[re.Match[str] | None], order: str
) -> Shaped[np.ndarray, " cells"]:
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


def _convert(texts: list[str], form: str) -> Shaped[np.ndarray, " cells"]:
    stamps = pd.to_datetime(np.array(texts, dtype=object), format=form, errors="coerce", utc=True)
    return stamps.tz_convert(None).to_numpy().astype("datetime64[us]")
