"""Finding a table's header among the first rows of a text file or a sheet."""

import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import NamedTuple

from degjax.errors import DataError, warn
from degjax.io.cells import Cell, is_blank, is_missing, key, looks_numeric, matches, more, tidy
from degjax.io.crossing import crossed
from degjax.io.numerals import could_be_number
from degjax.io.options import WantedColumns
from degjax.io.spans import looks_timed, names_time, time_headings
from degjax.io.table import RowNumbers, Table, label_text
from degjax.io.units import time_unit_named, unit_named

#: How many lines from the top are searched for the header.
HEAD = 1000
Cells = Sequence[Cell]
#: A line or row number, and the cells there.
Row = tuple[int, Cells]
TextRow = tuple[int, list[str]]

_COMMENT = re.compile(r"\s*(?:#(?!N/A|NA\b|NV\b|DIV/0|[A-Z]+[!?])|//|%(?!\s*$)|```)")
_COMMENT_MARK = re.compile(r"^(?:#+|//|%(?= ))\s*(?=\S)")
_BRACKETED = re.compile(r"[(\[].*[)\]]")
_RULE = re.compile(r"[-=_:+\s]*")


class Header(NamedTuple):
    """A header's line number and names, and the position of its time column, or of its first time, if it has one."""

    number: int
    names: list[str]
    time: int | None
    #: Whether the row above is wholly in the names, and so says nothing more.
    crossed: bool = False

    def has(self, wanted: WantedColumns) -> bool:
        return self.time is not None and self.known(wanted) == len(wanted.names)

    def known(self, wanted: WantedColumns) -> int:
        return sum(bool(matches(name, self.names)) for name in wanted.names)

    @property
    def width(self) -> int:
        return max((at + 1 for at, name in enumerate(self.names) if name), default=0)


def _header(number: int, names: list[str], wanted: WantedColumns) -> Header:
    if wanted.across:
        found = list(time_headings(names))
    elif wanted.time is None:
        found = [at for at, name in enumerate(names) if names_time(name)]
    else:
        found = matches(wanted.time, names)
    return Header(number, names, found[0] if found else None)


def as_header(row: Row, wanted: WantedColumns) -> Header:
    number, cells = row
    names = [tidy(cell) if isinstance(cell, str) else label_text(cell) for cell in cells]
    if names and names[0] not in wanted.names:
        names[0] = _COMMENT_MARK.sub("", names[0])
    return _header(number, names, wanted)


def _bare_unit(text: str) -> str:
    return text.strip("()[] ").removeprefix("in ")


def _is_unit(text: str) -> bool:
    bare = _bare_unit(text)
    return bool(_BRACKETED.fullmatch(text) or bare == "%" or time_unit_named(bare) or unit_named(bare))


def _under(upper: Header | None, lower: Header, wanted: WantedColumns) -> Header:
    """`lower`, with the names that it leaves to the row above if the two make one header."""
    if upper is None or sum(map(bool, upper.names)) < 2:
        return lower
    if (names := crossed(upper.names, lower.names, wanted)) and (
        joined := _header(lower.number, names, wanted)
    ).has(wanted):
        return joined._replace(crossed=True)
    pairs = list(zip_longest(upper.names, lower.names, fillvalue=""))
    if lower.has(wanted):
        if wanted.matrix and lower.width == 1:  # pandas writes the name of the index on a row of its own
            return _header(lower.number, [own or top for top, own in pairs], wanted)
        gaps = _gaps(upper, lower, wanted)
        names = [own or top * (at in gaps) for at, (top, own) in enumerate(pairs[: len(lower.names)])]
        joined = _header(lower.number, names, wanted)
        return (
            joined
            if joined.time == lower.time
            and all(names.count(names[at]) == 1 or not names[at] for at in gaps if not lower.names[at])
            else lower
        )
    if wanted.across or (upper.has(wanted) and not (wanted.matrix and _names_groups(pairs, upper.time or 0))):
        return lower
    # Under a group's name stands a label, even if it is spelt as a unit is.
    names = [
        f"{top} ({_bare_unit(own)})"
        if top
        and _is_unit(own)
        and (
            at == upper.time or not (upper.has(wanted) or any(matches(name, [own]) for name in wanted.names))
        )
        else own or top
        for at, (top, own) in enumerate(pairs)
    ]
    joined = _header(lower.number, names, wanted)
    return joined if joined.has(wanted) else lower


def _gaps(upper: Header, lower: Header, wanted: WantedColumns) -> range:
    """Where a header that has all it needs may still take a name from above."""
    if wanted.across:
        return range(lower.time or 0) if any(upper.names[lower.time :]) else range(0)
    return (
        range(0)
        if wanted.matrix
        else range(next(at for at, name in enumerate(lower.names) if name), lower.width)
    )


def _names_groups(pairs: list[tuple[str, str]], time: int) -> bool:
    """Whether the upper of two rows has one name for several columns, and the lower has their labels."""
    rest = [(top, own) for at, (top, own) in enumerate(pairs) if own and at != time]
    labels = [own for _, own in rest]
    return (
        (not pairs[time][1] or _is_unit(pairs[time][1]))
        and len({top for top, _ in rest if top}) < len(rest)
        and len(set(labels)) > 1
        and not any(re.fullmatch(r"[-+]?\d*[.,]\d+", own) for own in labels)
        and 2 * sum(_is_unit(own) and len(own) > 1 for own in labels) <= len(labels)
    )


def find_header(head: Iterable[Row], wanted: WantedColumns) -> Header | None:
    """The row that has every wanted name and data below it. A title may have the names alone."""
    best: Header | None = None
    held: Header | None = None
    upper: Header | None = None
    below = 0
    for row in head:
        cells = row[1]
        if all(map(is_blank, cells)):
            continue
        own = as_header(row, wanted)
        if len(cells) < 2 and not (wanted.matrix and own.has(wanted)):
            continue
        header, upper = own if below else _under(upper, own, wanted), own
        if header.has(wanted) and sum(map(bool, header.names)) > 1 and _outranks(header, held, below, wanted):
            if not (held and below and same_names(cells, held)):
                held, below = header, 0
        elif held is not None and _is_data(cells, held.time or 0, wanted):
            best, below = held, below + 1
            if below == 2:
                break
    return best


def _outranks(header: Header, held: Header | None, below: int, wanted: WantedColumns) -> bool:
    """Where numbers are the headings, a row of rising readings looks like a header too."""
    if held is None or not wanted.across or header.crossed:
        return True
    openers = [name for name in held.names[: held.time] if name]
    of_levels = bool(wanted.names_levels and openers and all(map(wanted.names_levels, openers)))
    if (
        of_levels
        and not below
        and held.names[held.time or 0] != "0"
        and could_be_number(held.names[held.width - 1])
    ):
        return bool(header.time) and not any(map(looks_timed, header.names[: header.time]))
    return not below and (header.width > held.width or not could_be_number(header.names[header.width - 1]))


def guess_header(head: Sequence[Row], wanted: WantedColumns) -> tuple[tuple[int, int], Header] | None:
    """Where no row has all the wanted names, the likeliest header and its merit, to word the error."""
    guesses = []
    head = [row for row in head if not all(map(is_blank, row[1]))]
    for row, below in zip(head, [*head[1:], (0, [])], strict=False):
        header = as_header(row, wanted)
        if any(header.names):
            words = sum(bool(name) and not looks_numeric(name) for name in header.names)
            filled = sum(map(bool, header.names))
            heads_numbers = filled > 1 and len(below[1]) <= len(row[1]) and any(map(looks_numeric, below[1]))
            guesses.append(((header.known(wanted) if filled > 1 else 0, heads_numbers * (1 + words)), header))
    return max(guesses, key=lambda guess: guess[0], default=None)


def stated_header(head: Iterable[Row], number: int, wanted: WantedColumns, lines: RowNumbers) -> Header:
    above: Row | None = None
    for row in head:
        if not all(map(is_blank, row[1])):
            if row[0] == number:
                return _under(above and as_header(above, wanted), as_header(row, wanted), wanted)
            above = row
    raise DataError(f"header_row is {number}, but there is nothing in {lines.at(number)}. Count from 1.")


def same_names(cells: Cells, header: Header) -> bool:
    given = [key(label_text(cell)) for cell in cells if not is_blank(cell)]
    return given == [key(name) for name in header.names if name]


def _is_data(cells: Cells, time: int, wanted: WantedColumns) -> bool:
    return any(map(looks_timed, cells[time : None if wanted.across else time + 1])) and not is_comment(cells)


def is_comment(cells: Cells) -> bool:
    return bool(cells) and isinstance(cells[0], str) and _COMMENT.match(cells[0]) is not None


def is_units(cells: Cells, time: int) -> bool:
    """Whether a row just below the header gives the columns' units, or only rules it off."""
    if any(map(looks_numeric, cells)):
        return False
    text = label_text(cells[time]) if time < len(cells) else ""
    return text == "a" or _is_unit(text) or all(_RULE.fullmatch(str(cell or "")) for cell in cells)


def described(
    table: Table, head: Iterable[Row], header: Header, wanted: WantedColumns, lines: RowNumbers
) -> None:
    """Give `table` what the rows round its header say of it, and warn of data that are left above the header."""
    if header.time is None or not header.has(wanted):
        table.advice = (
            f" These are the names in {lines.at(header.number)}; header_row= chooses another {lines.noun}."
        )
        return
    above, first = [], None
    for number, cells in head:
        if all(map(is_blank, cells)) or is_comment(cells) or number == header.number:
            continue
        if number < header.number:
            above.append((number, cells))
        elif _is_data(cells, header.time, wanted):
            first = cells
            break
        elif is_units(cells, header.time):
            for at, (name, cell) in enumerate(zip(table.headings, cells, strict=False)):
                named = time_unit_named if at == header.time and not wanted.across else unit_named
                if unit := named(_bare_unit(label_text(cell))):
                    table.units[name] = unit
    width, above = len(table.headings), above[:-1] if header.crossed else above
    table.above = [
        (lines.at(number), [*cells[:width], *[None] * (width - len(cells))]) for number, cells in above
    ]
    stranded = [
        number
        for number, cells in above
        if len(cells) == len(header.names)
        and looks_numeric(cells[header.time])
        and sum(map(looks_numeric, cells)) > 1
        and first is not None
        and not (wanted.names_levels and wanted.names_levels(label_text(cells[0])))
        and _is_alike(cells, first)
    ]
    if stranded:
        warn(
            f"The numbers in {lines.at(stranded[0])}{more(len(stranded))} stand above the header, which is "
            f"in {lines.noun} {header.number}, and were not read. If they are readings, move the header up."
        )


def _is_alike(cells: Cells, data: Cells) -> bool:
    """Whether a row has its numbers and its words in the same columns as a row of `data`."""
    pairs = zip(cells, data, strict=False)
    return all(is_missing(a) or is_missing(b) or looks_numeric(a) == looks_numeric(b) for a, b in pairs)
