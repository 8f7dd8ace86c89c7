"""Elapsed times as people write them, in cells and in headings: 500 h, Day 7, Initial."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degjax.errors import DataError, Option
from degjax.io.cells import CROSS, Cell, is_missing, key, looks_numeric, plain, without_unit, word
from degjax.io.numerals import BadCells, both_ways, could_be_number
from degjax.io.quantities import NUMBER
from degjax.io.spreadsheets.cells import UNCALCULATED
from degjax.io.table import Table, label_text
from degjax.io.timestamps import is_date
from degjax.io.units import TIME_UNITS, Unit, time_unit_named, unit_of_time

if TYPE_CHECKING:
    from jaxtyping import Float

_START = re.compile(
    r"init(?:ial)?|start|baseline|before|pre(?:[- ]?(?:test|stress|age?ing))?|(?:as[- ])?(?:new|received)|fresh"
    r"|un-?aged|virgin|pristine|t ?0|time zero|anfang|neu"
)
_START_AMONG = re.compile(
    r"(?<![a-z])(?:initial|baseline|unaged|before(?: test| age?ing| stress)?)(?![a-z])", re.I
)
_AFTER = re.compile(rf"(?:(?:t|time) ?[=:] ?|after |t ?(?=\d.*[a-z]))?({NUMBER})[ _-]?([^\W\d_]*\.?)", re.I)
_UNIT_IN_BRACKETS = re.compile(rf"({NUMBER}) ?[(\[]([^\W\d_]+\.?)[)\]]")
_BEFORE = re.compile(rf"([^\W\d_]{{2,}})\.?[ _=:]*({NUMBER})")
_AMONG = re.compile(r"(\D*?)(\d[\d.,]*)[ _-]?([^\W\d_]+)(\D*)")
_WHEN = re.compile(
    r"\b(?:at|after|of|t|post|aged|age?ing|test|final|end|last|first|second|third|interim|mid|read|readout|inspection)\b"
)
_NUMBERED = re.compile(r"([^\W\d_]\D*?)(\d[\d.]*)")
_OPENS_WITH_NUMBER = re.compile(r"\s*[<>≤≥]?=?\s*[-+−]?[.,]?\d")
_TIME_NAME = re.compile(
    r"t|(?:(?:test|stress|aging|ageing|elapsed|exposure|operating|run|reading|inspection|total|cumulative) ?)?"
    r"(?:time|times|age|duration|elapsed|zeit|dauer|temps|tiempo|time ?point|read ?point|date|date ?time|time ?stamp)"
)


class Span(NamedTuple):
    """A time: its number as written, any unit, and in a heading whatever else that says."""

    number: str
    unit: Unit | None = None
    stem: str = ""

    @property
    def text(self) -> str:
        return f"{self.number} {self.unit.name}" if self.unit else self.number


def split_span(cell: Cell) -> Span | None:
    """The time in a cell that is text."""
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text = plain(cell)
    if _START.fullmatch(word(text)):
        return Span("0")
    if match := _AFTER.fullmatch(text) or _UNIT_IN_BRACKETS.fullmatch(text):
        number, unit = match[1], time_unit_named(match[2])
        return Span(number, unit) if could_be_number(number) and (unit or not match[2]) else None
    if (
        (match := _BEFORE.fullmatch(text))
        and (unit := time_unit_named(match[1]))
        and could_be_number(match[2])
    ):
        return Span(match[2], unit)
    return None


def looks_timed(cell: Cell) -> bool:
    """Whether a cell is meant as a time or a reading, well formed or not."""
    if not isinstance(cell, str):
        return looks_numeric(cell)
    return bool(_OPENS_WITH_NUMBER.match(cell) or looks_numeric(cell) or split_span(cell))


def names_time(heading: str) -> bool:
    """Whether a heading is one that a column of times usually has."""
    text = str(heading)
    if re.search(r"\d|°", text) or (without_unit(text).strip() == "T" and not unit_of_time(text)):
        return False
    return unit_of_time(text) is not None or _TIME_NAME.fullmatch(word(without_unit(text))) is not None


def _stem(text: str) -> str:
    """What a heading says was measured, without its unit and the words that only say when."""
    words = re.sub(r"[(\[][^\d()\[\]]+[)\]]", "", text).casefold().replace("_", " ")
    return re.sub(r"\W", "", _WHEN.sub("", words))


def _in_heading(heading: str) -> Span | None:
    if len(heading) > 80:
        return None
    if CROSS in heading:
        time, _, quantity = heading.rpartition(CROSS)
        return span._replace(stem=_stem(quantity)) if (span := _in_heading(time)) else None
    # In "Read 2 (500 h)" the first number only counts the readings.
    name = without_unit(heading)
    if re.search(r"\d", name) and (span := split_span(heading[len(name) :].strip(" ()[]"))) and span.unit:
        return span._replace(stem=_stem(re.sub(r"\d", "", name)))
    if span := split_span(heading) or split_span(without_unit(heading)):
        return span
    if is_date(heading):
        return Span(heading)
    if (match := _AMONG.fullmatch(plain(heading))) and (unit := time_unit_named(match[3])):
        return Span(match[2], unit, _stem(match[1] + " " + match[4])) if could_be_number(match[2]) else None
    if _START_AMONG.search(heading) and not re.search(r"\d", heading):
        return Span("0", stem=_stem(_START_AMONG.sub("", heading)))
    return None


def _numbered(headings: Sequence[str]) -> dict[int, Span]:
    """Headings such as t500 or lumens_500. Those that count 1, 2, 3 are no times, unless they say so, as D1 does."""
    matches = {at: match for at, each in enumerate(headings) if (match := _NUMBERED.fullmatch(plain(each)))}
    stems = Counter(_stem(match[1]) for match in matches.values())
    found: dict[int, Span] = {}
    for stem in (stem for stem, count in stems.items() if count > 1):
        own = {
            at: match[2]
            for at, match in matches.items()
            if _stem(match[1]) == stem and could_be_number(match[2])
        }
        unit = time_unit_named(stem)
        if unit or np.any(np.diff([float(each.replace(".", "")) for each in own.values()]) > 1):
            found |= {at: Span(each, unit, stem * (not unit and len(stem) > 1)) for at, each in own.items()}
    return found


def time_headings(headings: Sequence[str]) -> dict[int, Span]:
    """The headings that are times, by position; none, unless they could head a table with a column for each time."""
    found = {at: span for at, each in enumerate(headings) if each and (span := _in_heading(each))}
    if sum(span.number != "0" for span in found.values()) == 0:
        found = dict(sorted((found | _numbered(headings)).items()))
    if len({span[:2] for span in found.values()}) < 2:
        return {}
    if any(span.unit or is_date(span.number) for span in found.values()):
        return found
    # Bare numbers may as well be a row of readings, or half of a number.
    between = (headings[at] for at in range(min(found), max(found)) if at not in found)
    if any(_OPENS_WITH_NUMBER.match(each) for each in between):
        return {}
    for stem in {span.stem for span in found.values()}:
        numbers = [re.sub(r"[ ']", "", span.number) for span in found.values() if span.stem == stem]
        ways = ([each.replace(a, "").replace(",", ".") for each in numbers] for a in ",.")
        if not any(_rise(way) for way in ways):
            return {}
    return found


def _rise(numbers: list[str]) -> bool:
    """Or fall to 0, where the latest readings are kept first."""
    try:
        values = np.array(numbers, float)
    except ValueError:
        return False
    values = values[::-1] if values[-1] == 0 and len(set(numbers)) == len(numbers) > 3 else values
    return bool(values[0] >= 0 and np.all(values[1:] >= values[:-1]))


def of_one_quantity(spans: dict[int, Span], value: str) -> dict[int, Span]:
    """Where the headings name what was measured, as in "Vf 500 h", those of `value`."""
    later = list(dict.fromkeys(span.stem for span in spans.values() if span.number != "0"))
    wanted = next((stem for stem in (_stem(value), _stem(key(value))) if stem in later), _stem(value))
    if len(later) > 1 and wanted not in later and "" not in later:
        raise DataError(
            f"The columns of times are of several quantities: {', '.join(later)}. Choose one, as with "
            + Option("value", later[0])
            + "."
        )
    chosen = wanted if wanted in later else "" if "" in later or not later else later[0]
    own = {at: span for at, span in spans.items() if span.stem == chosen}
    # "Initial value" beside "500 h" is the start; "Initial mass" beside "0 h" is not.
    others = {
        at: span
        for at, span in spans.items()
        if at not in own and span.number == "0" and span.stem not in later
    }
    starts = {at: span for at, span in others.items() if span.stem in ("", wanted, "value", "reading")}
    has_start = any(span.number == "0" for span in own.values())
    return own if has_start else dict(sorted((own | starts).items()))


def stated_unit(table: Table, name: str) -> Unit | None:
    """The unit of a column of times, by its heading or the row of units below that."""
    heading = table.name(name)
    return table.units.get(heading) or TIME_UNITS.get(unit_of_time(heading) or "")


def _parsed(table: Table, cells: list[Cell]) -> Float[np.ndarray, " cells"]:
    unknown = np.array(
        [not (could_be_number(cell) or is_missing(cell) or cell == UNCALCULATED) for cell in cells]
    )
    if unknown.any():
        raise BadCells(
            unknown,
            'is not a finite number, nor a time such as "500 h" or "3 months". Correct it, or say which time it '
            "stands for with " + Option("words", {label_text(cells[unknown.argmax()])[:40]: ...}) + ".",
        )
    values = table.parsed(np.array(cells, object))
    # Times are typed by hand, and need not follow the notation of the instrument's readings.
    grouped = np.array([max(both_ways(cell)) for cell in cells])
    padded = (grouped > values) & (grouped % 10 == 0)
    if table.notation.decimal is None and padded.any():
        plain_times = [value for value, cell in zip(values, cells, strict=True) if label_text(cell).isdigit()]
        if max(plain_times, default=0) >= max(100, 2 * values[padded].max()):
            first = padded.argmax()
            raise BadCells(
                padded,
                f"may mean {values[first]:g}, as the table's other numbers suggest, or {grouped[first]:g}, as the "
                "other times do. Write the times without a mark between thousands.",
            )
    return values


def read_spans(table: Table, name: str, given: Unit | None) -> tuple[Float[np.ndarray, " rows"], Unit | None]:
    """A column of elapsed times; and if any cell has a unit, the one they are all in.

    That is the `given` unit, or else the stated one, or else the finest in the cells.
    """
    at, stated = table.position(name), stated_unit(table, name)
    if table.cells(at).dtype.kind != "O":
        return table.numbers(name), None
    codes, cells = table.distinct(at)
    spans = [None if could_be_number(cell) else split_span(cell) for cell in cells]
    units = {span.unit for span in spans if span and span.unit}
    with table.placing(at, codes):
        values = _parsed(table, [s.number if s else c for s, c in zip(spans, cells, strict=True)])
        if not units:
            return np.append(values, np.nan)[codes], None
        bare = stated or given
        unit = given or stated or min(units, key=lambda each: (each.kind, each.factor))
        own = [span.unit if span and span.unit else bare for span in spans]
        if (unclear := np.array([each is None for each in own]) & (np.abs(values) > 0)).any():
            raise BadCells(
                unclear,
                "has no unit while other cells do. Add it, or give the unit of bare numbers, as with "
                + Option("time_unit", unit.name)
                + ".",
            )
        for other in filter(None, dict.fromkeys(own)):
            these = np.array([each == other for each in own])
            if other.kind != unit.kind:
                raise BadCells(
                    these, f"is in {other.name}, and cannot be converted to {unit.name}. Use one of them."
                )
            values[these] = other.into(unit, values[these])
    return np.append(values, np.nan)[codes], unit
