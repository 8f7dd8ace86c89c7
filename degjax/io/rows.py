"""Finding a table among the rows of a text file or a sheet: its header, and the rows that hold data."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

from degjax.errors import DataError, warn
from degjax.io.cells import (
    LESSER_SUMMARIES,
    SUMMARIES,
    Cell,
    is_blank,
    is_missing,
    key,
    looks_numeric,
    matches,
    more,
    shown,
    tidy,
    word,
)
from degjax.io.options import WantedColumns
from degjax.io.table import RowNumbers, label_text

#: How many lines from the top are searched for the header.
HEAD = 1000
Cells = Sequence[Cell]
#: A line or row number, and the cells there.
Row = tuple[int, Cells]
TextRow = tuple[int, list[str]]
_R = TypeVar("_R", bound=Row)

_COMMENT = re.compile(r"\s*(?:#(?!N/A|NA\b|NV\b|DIV/0|[A-Z]+[!?])|//|%(?!\s*$)|```)")
_TIME_UNIT = re.compile(
    r"[(\[].*[)\]]|s|d|k?h|a"
    r"|(?:in )?(?:sec|second|min|minute|hr|hour|day|wk|week|mo|month|yr|year|cycle)s?\.?",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_:+\s]*")
_COMMENT_MARK = re.compile(r"^(?:#+|//|%(?= ))\s*(?=\S)")


class Header(NamedTuple):
    """A header's line number and names, and the position of its time column if it has one."""

    number: int
    names: list[str]
    time: int | None

    def has(self, wanted: WantedColumns) -> bool:
        return self.known(wanted) == len(wanted.names)

    def known(self, wanted: WantedColumns) -> int:
        return sum(bool(matches(name, self.names)) for name in wanted.names)


def as_header(row: Row, wanted: WantedColumns) -> Header:
    number, cells = row
    names = [tidy(cell) if isinstance(cell, str) else label_text(cell) for cell in cells]
    if names and names[0] not in wanted.names:
        names[0] = _COMMENT_MARK.sub("", names[0])
    found = matches(wanted.time, names)
    return Header(number, names, found[0] if found else None)


def find_header(head: Iterable[Row], wanted: WantedColumns) -> Header | None:
    """The row that has every wanted name and data below it. A title may have the names alone."""
    best: Header | None = None
    held: Header | None = None
    below = 0
    for row in head:
        cells = row[1]
        if len(cells) < 2:
            continue
        header = as_header(row, wanted)
        if header.has(wanted) and sum(map(bool, header.names)) > 1:
            if not (held and below and same_names(cells, held)):
                held, below = header, 0
        elif held is not None and _is_data(cells, held.time or 0):
            best, below = held, below + 1
            if below == 2:
                break
    return best


def guess_header(head: list[Row], wanted: WantedColumns) -> tuple[tuple[int, int], Header] | None:
    """Where no row has all the wanted names, the likeliest header and its merit, to word the error."""
    guesses = []
    for row, below in zip(head, [*head[1:], (0, [])], strict=False):
        header = as_header(row, wanted)
        if any(header.names):
            words = sum(bool(name) and not looks_numeric(name) for name in header.names)
            filled = sum(map(bool, header.names))
            heads_numbers = filled > 1 and len(below[1]) <= len(row[1]) and any(map(looks_numeric, below[1]))
            guesses.append(((header.known(wanted) if filled > 1 else 0, heads_numbers * (1 + words)), header))
    return max(guesses, key=lambda guess: guess[0], default=None)


def stated_header(head: Iterable[Row], number: int, wanted: WantedColumns, lines: RowNumbers) -> Header:
    for row in head:
        if row[0] == number and not all(map(is_blank, row[1])):
            return as_header(row, wanted)
    raise DataError(f"header_row is {number}, but there is nothing in {lines.at(number)}. Count from 1.")


def header_advice(header: Header, wanted: WantedColumns, lines: RowNumbers) -> str:
    """What to add to the error for a missing column, if the header may be the wrong row."""
    if header.has(wanted):
        return ""
    return f" These are the names in {lines.at(header.number)}; header_row= chooses another {lines.noun}."


def same_names(cells: Cells, header: Header) -> bool:
    given = [key(label_text(cell)) for cell in cells if not is_blank(cell)]
    return given == [key(name) for name in header.names if name]


def _is_data(cells: Cells, time: int) -> bool:
    return time < len(cells) and looks_numeric(cells[time]) and not is_comment(cells)


def is_comment(cells: Cells) -> bool:
    return bool(cells) and isinstance(cells[0], str) and _COMMENT.match(cells[0]) is not None


def _opening_word(cells: Cells) -> str:
    first = next((cell for cell in cells if not is_blank(cell)), None)
    return word(first) if isinstance(first, str) else ""


def is_summary(cells: Cells) -> bool:
    return _opening_word(cells) in SUMMARIES


def may_be_summary(cells: Cells) -> bool:
    return _opening_word(cells) in SUMMARIES | LESSER_SUMMARIES


def rows_above(head: Iterable[_R], header: Header, wanted: WantedColumns, lines: RowNumbers) -> list[_R]:
    """The rows above a header that `wanted.heads_row` asks for. Warns of data left up there."""
    doubtful: list[_R] = []
    properties, stranded = [], []
    for row in head:
        number, cells = row
        if header.time is None or (number >= header.number and not doubtful):
            break
        if number >= header.number:
            if number > header.number and _is_data(cells, header.time):
                stranded = [at for at, above in doubtful if _is_alike(above, cells)]
                break
            continue
        if header.time >= len(cells) or is_comment(cells):
            continue
        cell = cells[header.time]
        numeric = sum(map(looks_numeric, cells))
        if wanted.heads_row and isinstance(cell, str) and wanted.heads_row(cell):
            if numeric >= max(2, sum(map(bool, header.names)) / 2):
                properties.append(row)
        elif looks_numeric(cell) and numeric > 1 and len(cells) == len(header.names):
            doubtful.append(row)
    if stranded:
        warn(
            f"The numbers in {lines.at(stranded[0])}{more(len(stranded))} stand above the header, which is "
            f"in {lines.noun} {header.number}, and were not read. If they are readings, move the header up."
        )
    return properties


def _is_alike(cells: Cells, data: Cells) -> bool:
    """Whether a row has its numbers and its words in the same columns as a row of `data`."""
    pairs = zip(cells, data, strict=False)
    return all(is_missing(a) or is_missing(b) or looks_numeric(a) == looks_numeric(b) for a, b in pairs)


def body(rows: Iterable[_R], header: Header, lines: RowNumbers) -> Iterator[_R]:
    """The rows below a header that belong to the table.

    Empty rows, comments, a row of units and repeats of the header hold no data and are passed over.
    Totals, notes at either end and rows commented out are left out with a warning.
    """
    time = header.time or 0
    openers: set[Cell] = set()  # what stands first in the rows so far
    latest: Cells = []
    held: list[_R] = []  # the table's foot, unless more data follow
    hashed: list[_R] = []
    left_out: list[_R] = []
    for row in rows:
        cells = row[1]
        cell = cells[time] if time < len(cells) else ""
        timed = cell[:1].isdigit() if isinstance(cell, str) else not is_blank(cell)
        opener = cells[0] if cells and time else None
        if not (timed and (not time or (opener and opener in openers))):
            if all(map(is_blank, cells)) or (not timed and same_names(cells, header)):
                continue
            if is_comment(cells):
                if _is_like_data(cells, time):
                    hashed.append(row)
                continue
            if latest and not timed and key(cell) == key(header.names[time]):
                raise DataError(
                    f"A second table with other columns begins in {lines.at(row[0])}. Put all readings under "
                    "one header, or keep one table to a file or sheet."
                )
            if (
                _is_foot(cells, bool(held))
                and not (opener and opener in openers)
                and not _shares(cells, latest)
            ):
                held.append(row)
                continue
        for each in held:
            if latest or _shares(each[1], cells):
                yield each
            elif not _is_units(each[1], time):
                left_out.append(each)
        held.clear()
        openers.add(opener)
        latest = cells
        yield row

    known = {label_text(opener) for opener in openers}
    numbered = bool(known) and all(map(looks_numeric, known - {""}))
    for row in hashed:
        # "#3" is a label, unless it is how a row labelled 3 was commented out.
        text = str(row[1][0]).lstrip()
        mark, label = text[:1], text[1:]
        commented = bool(known) and (numbered or label[:1] == " " or label in known)
        if mark == "#" and time and not commented:
            yield row
        else:
            left_out.append(row)
    if left_out := sorted(left_out + held, key=lambda row: row[0]):
        listed = [f"{lines.at(number)} ({_excerpt(cells)})" for number, cells in left_out[:3]]
        rest = f" and {len(left_out) - 3} more" if len(left_out) > 3 else ""
        warn(f"Left out as totals, notes or comments: {', '.join(listed)}{rest}.")


def _is_like_data(cells: Cells, time: int) -> bool:
    """Whether a row that opens like a comment would be a row of data without its mark."""
    cell = cells[time] if time < len(cells) else ""
    return looks_numeric(cell if time else str(cell).lstrip("#/% ")) and any(map(looks_numeric, cells[1:]))


def _is_foot(cells: Cells, after_foot: bool) -> bool:
    opening = _opening_word(cells)
    if opening in SUMMARIES or (after_foot and opening in LESSER_SUMMARIES):
        return True
    return not any(map(looks_numeric, cells))


def _shares(cells: Cells, data: Cells) -> bool:
    """Whether a row repeats a word of a row of `data`, and so is one itself, however mistyped."""
    pairs = zip(cells, data, strict=False)
    return any(a == b and not is_missing(a) and not looks_numeric(a) for a, b in pairs)


def _is_units(cells: Cells, time: int) -> bool:
    """Whether a row just below the header gives the columns' units, or only rules it off."""
    if any(map(looks_numeric, cells)):
        return False
    text = label_text(cells[time]) if time < len(cells) else ""
    return _TIME_UNIT.fullmatch(text) is not None or all(_RULE.fullmatch(str(cell or "")) for cell in cells)


def _excerpt(cells: Cells) -> str:
    return shown(" ".join(str(cell).strip() for cell in cells if not is_blank(cell)))
