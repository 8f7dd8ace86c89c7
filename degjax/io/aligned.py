"""Text in which spaces stand between the columns."""

import io
import re
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import numpy.typing as npt

from degjax.errors import DataError
from degjax.io.cells import looks_numeric, matches
from degjax.io.headers import TextRow, as_header, is_comment
from degjax.io.options import WantedColumns
from degjax.io.rows import is_summary
from degjax.io.table import RowNumbers

Splitter = Callable[[str], list[str]]

_FIELD = re.compile(
    r"""
    "([^"]*)"
    | (
        \d{1,4}[-/.]\d\d?[-/.]\d{1,4} (?:\ \d\d?:\d\d\S* (?:\ [AaPp][Mm]\b)?)  # a date and its time
        | [-+]?\d[\d.,]* \ (?i:°[cf]|deg[cf]|h|hrs?|hours?|days?|wks?|weeks?|months?) (?!\S)  # a number and its unit
        | \S+ (?:\ (?:\([^()]*\) | \[[^][]*\] | %) (?!\S))?                      # with its unit
    )
    """,
    re.VERBOSE,
)
_SPECIAL = re.compile(r'["(\[%:]|\d [°hdwmHDWM]')
_RULE = re.compile(r"[-=_+|\s]*(?:---|===)[-=_+|\s]*")
_MARKED = re.compile(r"^(\s*)(#+|//)(?=\s)")


def by_spaces(line: str) -> list[str]:
    if not _SPECIAL.search(line):
        return line.split()
    return [quoted or bare for quoted, bare in _FIELD.findall(line)]


def by_gaps(line: str) -> list[str]:
    """Fields that may hold single spaces, with two or more between them."""
    return re.split(r"\s{2,}|\t", line.strip()) if line.strip() else []


def _by_names(wanted: WantedColumns) -> Splitter:
    """Split at every space, but for those inside the wanted names."""

    def split(line: str) -> list[str]:
        fields = by_spaces(line)
        for name in wanted.names:
            size = len(str(name).split())
            for at in range(len(fields) - size + 1) if size > 1 else ():
                if matches(name, [joined := " ".join(fields[at : at + size])]):
                    fields[at : at + size] = [joined]
                    break
        return fields

    return split


def _unmarked(line: str) -> str:
    """A header that is written as a comment, with spaces for the mark."""
    return _MARKED.sub(lambda match: " " * len(match[0]), line)


def head_rows(head: list[str], wanted: WantedColumns) -> Iterator[TextRow]:
    """The first lines, split well enough to find the header."""
    split = _by_names(wanted)
    for number, line in enumerate(head, 1):
        fields = split(_unmarked(line))
        numeric = any(map(looks_numeric, fields))
        yield (
            number,
            [line]
            if numeric and is_comment([line]) and as_header((number, fields), wanted).time is None
            else fields,
        )


def squeezed(text: str, number: int, wanted: WantedColumns) -> tuple[TextRow, bytes] | None:
    """The header in line `number`, and the text below with single spaces, if no field can hold one."""
    *_, heading, below = (text + "\n").split("\n", number)
    names, gapped = _by_names(wanted)(_unmarked(heading)), by_gaps(_unmarked(heading))
    if any(mark in below for mark in '"([%:\t') or 1 < len(gapped) < len(names):
        return None
    data = below.encode()
    while b"  " in data:
        data = data.replace(b"    ", b" ").replace(b"  ", b" ")
    return (number, names), data.replace(b"\n ", b"\n").replace(b" \n", b"\n").lstrip(b" ")


def rows(
    text: str, number: int, wanted: WantedColumns, lines: RowNumbers
) -> tuple[TextRow, Iterator[TextRow]]:
    """The header in line `number`, and the rows below it.

    A row with fewer fields than the header is read only if the positions of its characters show which
    cells are empty.
    """

    def numbered() -> Iterator[tuple[int, str]]:
        return islice(enumerate(io.StringIO(text), 1), number - 1, None)

    def below() -> Iterator[tuple[int, str]]:
        return (each for each in islice(numbered(), 1, None) if not _RULE.fullmatch(each[1]))

    def data() -> Iterator[tuple[int, str]]:
        for at, line in below():
            fields = line.split()
            commented = is_comment(fields) and (fields[0][0] != "#" or not fields[0][1:2].isdigit())
            if not commented and any(map(looks_numeric, fields)) and not is_summary(fields):
                yield at, line

    def has_names(fields: list[str]) -> bool:
        return as_header((number, fields), wanted).has(wanted)

    def read(names: list[str], split: Splitter) -> tuple[TextRow, Iterator[TextRow]]:
        return (number, names), ((at, _rejoin_mark(split(line))) for at, line in below())

    heading = _unmarked(next(numbered())[1])
    loose = _by_names(wanted)(heading)
    if not has_names(loose) and not has_names(by_gaps(heading)):
        sample = [len(by_spaces(line)) for _, line in islice(data(), 1)]
        return (number, loose if sample == [len(loose)] else by_gaps(heading)), iter(())
    for names, split in ((by_gaps(heading), by_gaps), (loose, by_spaces), (by_gaps(heading), by_spaces)):
        if has_names(names) and all(len(split(line)) == len(names) for _, line in data()):
            return read(names, split)
    by_position = _by_position(heading, (line for _, line in data()))
    if has_names(names := by_position(heading)) and _is_sound(names, by_position, data()):
        header, cut = read(names, by_position)
        # Notes and totals need not keep to the columns.
        kept = {at for at, _ in data()}
        return header, (
            row if row[0] in kept else (at, _rejoin_mark(by_spaces(line)))
            for row, (at, line) in zip(cut, below(), strict=True)
        )
    at, line = next((each for each in data() if len(by_spaces(each[1])) != len(loose)), (number, heading))
    raise DataError(
        f"There are {len(by_spaces(line))} fields in {lines.at(at)} but {len(loose)} in the header, and the "
        "columns are not aligned well enough to tell which is which. Write NA in empty cells and put quotes "
        "round text with spaces, or save the file as CSV."
    )


def _rejoin_mark(fields: list[str]) -> list[str]:
    if len(fields) > 1 and fields[0] in ("#", "//", "%"):
        return [f"{fields[0]} {fields[1]}", *fields[2:]]
    return fields


def _by_position(heading: str, data: Iterator[str]) -> Splitter:
    """Cut lines at the positions that are blank in all of them."""
    shapes = {re.sub(r"\S", "x", line.expandtabs().rstrip()) for line in data}
    heading = heading.expandtabs().rstrip()
    width = max(len(heading), max(map(len, shapes), default=0))

    def ink(line: str) -> npt.NDArray[np.bool_]:
        return np.frombuffer(re.sub(r"\S", "x", line).ljust(width).encode("ascii", "replace"), "S1") == b"x"

    named, filled = ink(heading), np.zeros(width, bool)
    for shape in shapes:
        filled |= ink(shape)
    edges = np.flatnonzero(np.diff(named | filled, prepend=False, append=False)).reshape(-1, 2)
    spans: list[list[int]] = []
    for begin, end in edges.tolist():
        # A name or a label of two words is one column: one of its parts has nothing above or below it.
        if spans and begin - spans[-1][1] == 1:
            parts = (slice(*spans[-1]), slice(begin, end))
            if not named[parts[1]].any() or not all(filled[part].any() for part in parts):
                spans[-1][1] = end
                continue
        spans.append([begin, end])
    return lambda line: [line.expandtabs()[begin:end].strip() for begin, end in spans]


def _is_sound(names: list[str], split: Splitter, data: Iterator[tuple[int, str]]) -> bool:
    """Whether every column but a leading index has a name, and no cell holds two numbers."""
    return all(names[1:]) and not any(
        sum(map(looks_numeric, by_spaces(cell))) > 1
        for _, line in data
        for cell in split(line)
        if " " in cell
    )
