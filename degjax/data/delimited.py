"""Tables in text files: CSV, TSV and columns aligned with spaces."""

import csv
import io
import re
import warnings
from array import array
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from degjax.data import aligned
from degjax.data.cells import looks_numeric, matches, more
from degjax.data.numerals import Notation, could_be_number, proven_marks
from degjax.data.options import Dialect, Wanted, check_cells
from degjax.data.rows import (
    HEAD,
    Header,
    Row,
    as_header,
    body,
    find_header,
    guess_header,
    header_advice,
    is_summary,
    rows_above,
    stated_header,
)
from degjax.data.table import Lines, Table
from degjax.errors import DataError, warn

_SEPARATORS = ("\t", ";", ",", "|")
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t ]*$', re.IGNORECASE)
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_COMMON_MISSING = ["", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "null", "NULL", "-"]
# Before version 3.1, pandas' default parser may be off in a number's last digits.
_EXACT: dict[str, Any] = (
    {} if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1) else {"float_precision": "round_trip"}
)
_SAMPLE = 50


def read_text(text: str, source: str, wanted: Wanted, dialect: Dialect) -> Table:
    """The table in a file's text.

    pandas parses a regular table as it stands. Any other is first rewritten, row by row, as a regular one.
    """
    text = text.replace("\0", "")
    if "\x1b" in text:
        text = _COLOURS.sub("", text)
    lines = Lines("line", source)
    head = _head(text, max(HEAD, (dialect.header_row or 0) + _SAMPLE))
    separator, header = _locate(head, wanted, dialect, lines)
    if separator == " ":
        above = rows_above(aligned.head_rows(head, wanted), header, wanted, lines)
        heading, rows = aligned.rows(text, header.number, wanted, lines)
        header = as_header(heading, wanted)
    else:
        above = rows_above(_head_rows(head, separator), header, wanted, lines)
        first = header.number + _record(head, header.number - 1, separator)[1]
        data = text[sum(map(len, head[: first - 1])) :].encode()
        rows = _records(data, separator, first, len(header.names), lines)
    del text

    def table(frame: pd.DataFrame, numbers: Any, parsed: str | None) -> Table:
        frame.columns = pd.Index(header.names[: frame.shape[1]], dtype=object)
        notation = Notation(dialect.decimal, separator, parsed)
        place = Lines("line", source, numbers)
        return Table(frame, place, notation, wanted.label, header_advice(header, lines))

    if not all(matches(name, header.names) for name in wanted.names):
        return table(pd.DataFrame(columns=range(len(header.names))), (), None)
    labels = [] if wanted.label is None else matches(wanted.label, header.names)
    if separator != " " and not above and (count := _regular_rows(data, separator, header)):
        sample = [cells for _, cells in islice(_head_rows(head[first - 1 :], separator), _SAMPLE)]
        mark = dialect.decimal or _decimal_mark(sample, labels, separator)
        frame = _parse(data, separator, mark, labels, count)
        if frame is not None and len(frame) == count and _is_plain(frame, header):
            return table(frame, range(first, first + count), mark)
        del frame

    data, numbers, sample = _rewrite(chain(above, body(rows, header, lines)), header, lines)
    mark = dialect.decimal or _decimal_mark(sample, labels, separator)
    frame = _parse(data, "\t", mark, labels, len(numbers)) if numbers else None
    if frame is None:
        return table(pd.DataFrame(columns=range(len(header.names))), (), None)
    if np.any(np.diff(numbers) < 0):
        frame, numbers = frame.iloc[np.argsort(numbers)].reset_index(drop=True), sorted(numbers)
    return table(frame, numbers, mark)


def _head(text: str, count: int) -> list[str]:
    return [match[0] for match in islice(re.finditer(r"[^\n]*\n|[^\n]+", text), count)]


def _record(head: list[str], at: int, separator: str) -> tuple[list[str], int]:
    """The cells that begin at a line, and the lines they take. A stray quote takes no further line."""
    if '"' not in head[at]:
        return head[at].rstrip("\n").split(separator), 1
    for following, strict in ((head[at : at + _SAMPLE], True), (head[at : at + 1], False)):
        reader = csv.reader(following, delimiter=separator, skipinitialspace=True, strict=strict)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            continue
    return [head[at]], 1


def _head_rows(head: list[str], separator: str) -> Iterator[Row]:
    at = 0
    while at < len(head):
        cells, taken = _record(head, at, separator)
        yield at + 1, cells
        at += taken


def _locate(head: list[str], wanted: Wanted, dialect: Dialect, lines: Lines) -> tuple[str, Header]:
    """The separator under which a header with the wanted names appears, and that header."""
    if not any(line.strip(" \t\n,;") for line in head):
        raise DataError(f"There is no table in {lines.source}: it is empty. Export or save it again.")
    declared = _DECLARED.match(head[0])
    stated = dialect.separator or (declared[1] if declared and declared[1].isascii() else None)
    top = "".join(head)
    # Trying the commonest first spares a clean file the search under the others.
    separators = [stated] if stated else sorted((s for s in _SEPARATORS if s in top), key=top.count)[::-1]

    def rows(separator: str) -> Iterator[Row]:
        return aligned.head_rows(head, wanted) if separator == " " else _head_rows(head, separator)

    guesses = []
    for separator in separators if stated else (*separators, " "):
        if dialect.header_row is None:
            if header := find_header(rows(separator), wanted):
                return separator, header
        else:
            header = stated_header(rows(separator), dialect.header_row, wanted, lines)
            known = sum(bool(matches(name, header.names)) for name in wanted.names)
            guesses.append(((known, separator != " " and len(header.names) > 1), separator, header))
    for separator in [] if guesses else separators if stated else (*separators, " "):
        if guess := guess_header(list(islice(rows(separator), _SAMPLE)), wanted):
            (known, merit), header = guess
            guesses.append(((separator != " " and merit > 0, known, merit), separator, header))
    if not guesses:
        raise DataError(f"There is no header in the first lines of {lines.source}. Give header_row=.")
    return max(guesses, key=lambda guess: guess[0])[1:]


def _regular_rows(data: bytes, separator: str, header: Header) -> int:
    """How many lines there are if all have the header's fields and none is a comment; else 0."""
    end = len(data)
    while end and data[end - 1] in b"\n":
        end -= 1
    marks = data.translate(None, bytes(set(range(256)) - {ord(separator), ord("\n")})).rstrip(b"\n") + b"\n"
    line = separator.encode() * (len(header.names) - 1) + b"\n"
    count = len(marks) // len(line)
    last = data[data.rfind(b"\n", 0, end) + 1 : end].decode().replace('"', "").split(separator)
    commented = any(mark in data for mark in (b"#", b"//", b"%")) and re.search(rb'(?m)^ *"?(?:#|//|%)', data)
    return count if marks == line * count and not commented and not is_summary(last) else 0


def _is_plain(frame: pd.DataFrame, header: Header) -> bool:
    """Whether every row has a time, and nothing stands beyond the last name."""
    time = frame[header.time]
    if time.isna().any() or any(frame[at].notna().any() for at in range(_width(header), frame.shape[1])):
        return False
    return time.dtype.kind in "iuf" or all(map(looks_numeric, time.unique()))


def _width(header: Header) -> int:
    return max(at for at, name in enumerate(header.names) if name) + 1


def _decimal_mark(sample: list[list[str]], labels: list[int], separator: str) -> str | None:
    """The decimal mark, if the first rows settle it. Otherwise each column is judged as a whole."""
    cells = (cell for row in sample for at, cell in enumerate(row) if at not in labels)
    if separator == ",":
        return None if "," in proven_marks(cell for cell in cells if "," in cell) else "."
    marks = proven_marks(cells)
    return marks.pop() if len(marks) == 1 else None


def _parse(
    data: bytes, separator: str, mark: str | None, labels: list[int], count: int
) -> pd.DataFrame | None:
    """Regular text as a frame: numbers where the decimal mark is known, and the rest as written."""
    typed = mark is not None and mark != separator
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # a Table reads mixed columns
            width = len(next(csv.reader(io.TextIOWrapper(io.BytesIO(data), "utf-8"), delimiter=separator)))
            return pd.read_csv(
                io.BytesIO(data),
                sep=separator,
                header=None,
                nrows=count,
                dtype=dict.fromkeys(labels, object) if typed else object,
                decimal=mark if typed else ".",
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values={at: [""] if at in labels else _COMMON_MISSING for at in range(width)},
                **_EXACT,
            )
    except (pd.errors.ParserError, csv.Error):
        return None


def _records(data: bytes, separator: str, first: int, width: int, lines: Lines) -> Iterator[Row]:
    stream = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n")
    begun = True

    def physical() -> Iterator[str]:
        # A quote in a comment opens nothing.
        nonlocal begun
        for line in stream:
            unbalanced = begun and line[0] in "#/%" and line.count('"') % 2
            begun = False
            yield line.replace('"', "") if unbalanced else line

    reader = csv.reader(physical(), delimiter=separator, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            following = first + reader.line_num
            if following > number + 1 and _swallows_rows(cells, separator, width):
                break
            yield number, cells
            number, begun = following, True
        else:
            return
    except csv.Error:
        pass
    raise DataError(
        f"A quotation mark in {lines.at(number)} is not closed, so the lines after it run into one cell. "
        "Close it or remove it."
    )


def _swallows_rows(cells: list[str], separator: str, width: int) -> bool:
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(len(fields) >= width - 1 and any(map(could_be_number, fields)) for fields in inner)


def _rewrite(rows: Iterable[Row], header: Header, lines: Lines) -> tuple[bytes, Any, list[list[str]]]:
    """Rows as tab-separated text of one width, with their line numbers and the first few."""
    width, full = _width(header), len(header.names)
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="\n")
    write = csv.writer(out, delimiter="\t", lineterminator="\n").writerow
    numbers = array("q")
    sample: list[list[str]] = []
    short: list[int] = []
    overflow: Row | None = None  # a long row that would fit if its last cell were half a number
    last_numeric = last_other = False  # what the last column holds in rows of the header's length

    def too_many(number: int, cells: list[str]) -> DataError:
        return DataError(
            f"There are {len(cells)} fields in {lines.at(number)}, but the header names {width}. Name every "
            "column, and put quotes round a number or text that contains the separator."
        )

    for number, cells in rows:
        size = len(cells)
        if size > width:
            extra = [cell for cell in cells[width:] if cell.strip()]
            if extra and (size > full or any(map(could_be_number, extra))):
                raise too_many(number, cells)
            if size > full and overflow is None and cells[width - 1].isdigit():
                overflow = number, cells
            cells = cells[:width]
        elif size < width:
            short.append(number)
            check_cells(len(numbers) * width, lines.source)
            cells = cells + [""] * (width - size)
        if len(sample) < _SAMPLE:
            sample.append(cells)
        if width <= size <= full and not (last_numeric and last_other):
            numeric = looks_numeric(cells[-1])
            last_numeric, last_other = last_numeric or numeric, last_other or not numeric
        write(cells)
        numbers.append(number)
    if overflow and last_other and not last_numeric:
        raise too_many(*overflow)
    if short and last_numeric:
        warn(
            f"There are fewer fields in {lines.at(short[0])}{more(len(short))} than the header's {width}. "
            "The last cells were taken to be the empty ones; add separators to confirm or correct that."
        )
    out.flush()
    return out.buffer.getvalue(), numbers, sample
