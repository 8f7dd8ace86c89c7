"""Which of the rows below a header hold data."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

from degjax.errors import DataError, warn
from degjax.io.cells import (
    LESSER_SUMMARIES,
    SUMMARIES,
    Cell,
    is_blank,
    is_missing,
    key,
    looks_numeric,
    shown,
    word,
)
from degjax.io.headers import Cells, Header, Row, is_comment, is_units, same_names
from degjax.io.options import WantedColumns
from degjax.io.quantities import is_temperature
from degjax.io.spans import looks_timed
from degjax.io.table import RowNumbers, label_text

_R = TypeVar("_R", bound=Row)
_CHAMBER = re.compile(
    r"(?:test )?(?:oven|chamber|ofen|furnace|bath|group|condition|leg) ?[#:-]? ?(?:\d+|[a-z])"
)


def _opening_word(cells: Cells) -> str:
    first = next((cell for cell in cells if not is_blank(cell)), None)
    return word(first) if isinstance(first, str) else ""


def is_summary(cells: Cells) -> bool:
    return _opening_word(cells) in SUMMARIES


def may_be_summary(cells: Cells) -> bool:
    return _opening_word(cells) in SUMMARIES | LESSER_SUMMARIES


def is_title(cells: Cells) -> bool:
    """Whether a row says nothing but which chamber the rows below it were in."""
    texts = {label_text(cell) for cell in cells} - {""}
    return len(texts) == 1 and any(is_temperature(text) or _CHAMBER.fullmatch(word(text)) for text in texts)


def all_data(columns: Sequence[Cells], header: Header) -> bool:
    """Whether `body` would keep every row of these columns, found without a look at each."""
    if not set(map(type, columns[header.time or 0])) <= {int, float}:
        return False
    openers = set(columns[0])
    return None not in openers and not any(
        isinstance(cell, str) and (is_comment([cell]) or word(cell) in SUMMARIES or not cell.strip())
        for cell in openers
    )


def body(rows: Iterable[_R], header: Header, wanted: WantedColumns, lines: RowNumbers) -> Iterator[_R]:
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
        timed = cell[:1].isdigit() if isinstance(cell, str) else cell is not None
        opener = cells[0] if cells and time else None
        if not (timed and (not time or (opener and opener in openers))):
            if all(map(is_blank, cells)) or (not timed and same_names(cells, header)):
                continue
            if is_comment(cells):
                if _is_like_data(cells, time):
                    hashed.append(row)
                continue
            if latest and not (timed or wanted.across) and key(cell) == key(header.names[time]):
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
            titles = wanted.titled and is_title(each[1]) and not is_blank(each[1][0])
            if latest or titles or _shares(each[1], cells) or _heads(each[1], cells):
                yield each
            elif not is_units(each[1], time):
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
    return not any(map(looks_numeric, cells)) and sum(map(looks_timed, cells)) < 2


def _heads(cells: Cells, data: Cells) -> bool:
    """Whether a row holds only labels that the row of `data` below it leaves out."""
    return len(cells) <= len(data) and all(
        is_blank(a) or is_blank(b) for a, b in zip(cells, data, strict=False)
    )


def _shares(cells: Cells, data: Cells) -> bool:
    """Whether a row repeats a word of a row of `data`, and so is one itself, however mistyped."""
    pairs = zip(cells, data, strict=False)
    return any(a == b and not is_missing(a) and not looks_numeric(a) for a, b in pairs)


def _excerpt(cells: Cells) -> str:
    return shown(" ".join(str(cell).strip() for cell in cells if not is_blank(cell)))
