"""Tables in text files: CSV, TSV and columns aligned with spaces."""

import contextlib
import csv
import io
import re
import warnings
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import pandas as pd

from degjax.errors import DataError, warn
from degjax.io import aligned, limits
from degjax.io.cells import looks_numeric, matches, more
from degjax.io.headers import (
    HEAD,
    Header,
    TextRow,
    as_header,
    described,
    find_header,
    guess_header,
    is_comment,
    stated_header,
)
from degjax.io.numerals import Notation, could_be_number, proven_marks
from degjax.io.options import Dialect, WantedColumns
from degjax.io.part import Part
from degjax.io.rows import body, is_title, may_be_summary
from degjax.io.spans import looks_timed
from degjax.io.table import RowNumbers, Table

_SEPARATORS = ("\t", ";", ",", "|")
_DECLARED = re.compile(r'\s*"?sep=(.)"?[,;\t ]*$', re.IGNORECASE)
_COLOURS = re.compile(r"\x1b\[[\d;]*m")
_COMMON_MISSING = ["", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "null", "NULL", "-"]
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
# Before version 3.1, pandas' default parser may be off in a number's last digits.
_EXACT = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_PADDED = rb'[ "]*(?:0\d|\+)'
_SAMPLE = 50
_BYTES = bytes(range(256))


class TextPart(Part):
    def __init__(self, text: str, name: str, dialect: Dialect) -> None:
        self.name = self.source = name
        text = text.replace("\0", "")
        self._text, self._dialect = _COLOURS.sub("", text) if "\x1b" in text else text, dialect
        at = 0
        while at + limits.MAX_LINE < len(text):
            if (end := text.rfind("\n", at, at + limits.MAX_LINE + 1)) < 0:
                raise DataError(
                    f"Line {text.count(chr(10), 0, at) + 1} of {name} has more than {limits.MAX_LINE:,} characters, "
                    "the most that degjax reads. Check that the file is a table."
                )
            at = end + 1

    def table(self, wanted: WantedColumns) -> Table:
        return _read_text(self._text, self.source, wanted, self._dialect)


def _read_text(text: str, source: str, wanted: WantedColumns, dialect: Dialect) -> Table:
    """The table in a file's text.

    pandas parses a regular table as it stands. Any other is first rewritten, row by row, as a regular one.
    """
    lines = RowNumbers("line", source)
    head = _head(text, max(HEAD, (dialect.header_row or 0) + _SAMPLE))
    for number, line in enumerate(head, 1):
        if (
            len(line) > limits.MAX_COLUMNS
            and max(len(line.split()), *map(line.count, _SEPARATORS)) > limits.MAX_COLUMNS
        ):
            raise DataError(
                f"There are more than {limits.MAX_COLUMNS:,} fields in {lines.at(number)}, the most that degjax reads. "
                "Write the table with a row for each reading."
            )
    separator, header = _locate(head, wanted, dialect, lines)
    spaced = separator == " "
    first = header.number + (1 if spaced else _record(head, header.number - 1, separator)[1])

    def parse(
        data: bytes, between: str, numbers: Sequence[int], width: int, sample: list[list[str]]
    ) -> Table:
        labels = [at for name in wanted.labels for at in matches(name, header.names)]
        labels = list(range(header.time or 0)) if wanted.across else labels
        mark = dialect.decimal or _decimal_mark(sample, labels, separator)
        shape = len(numbers), width
        frame = _parse(data, between, shape, mark, labels, sample)
        if frame.shape[1] == width:
            frame.columns = pd.Index(header.names[:width], dtype=object)
        return Table(
            frame,
            RowNumbers("line", source, numbers),
            Notation(dialect.decimal, separator, mark),
            wanted.labels,
        )

    def finished(table: Table) -> Table:
        described(table, _split(head, separator, wanted), header, wanted, lines)
        return table

    if spaced:
        heading, data = aligned.squeezed(text, header.number, wanted) or (None, b"")
        header = as_header(heading, wanted) if heading else header
    else:
        data = text[sum(map(len, head[: first - 1])) :].encode()
    if header.has(wanted) and (count := _regular_rows(data, separator, header)):
        top = data[: 1 << 16].decode(errors="ignore").split("\n", _SAMPLE)[:-1]
        sample = [cells for _, cells in _head_rows(top, separator)]
        # What pandas refuses is examined row by row below.
        with contextlib.suppress(pd.errors.ParserError, pd.errors.EmptyDataError):
            parsed = parse(data, separator, range(first, first + count), len(header.names), sample)
            if parsed.frame.shape == (count, len(header.names)) and _is_plain(parsed, header):
                return finished(parsed)
            del parsed

    if spaced:
        heading, rows = aligned.rows(text, header.number, wanted, lines)
        header = as_header(heading, wanted)
    else:
        rows = _records(data, separator, first, len(header.names), lines)
    if not header.has(wanted):
        rows = iter(())
    data, numbers, sample = _rewrite(body(rows, header, wanted, lines), header, lines)
    return finished(parse(data, "\t", numbers, header.width, sample))


def _split(head: list[str], separator: str, wanted: WantedColumns) -> Iterator[TextRow]:
    return aligned.head_rows(head, wanted) if separator == " " else _head_rows(head, separator)


def _head(text: str, count: int) -> list[str]:
    size = 1 << 14
    while size < len(text) and text.count("\n", 0, size) < count:
        size *= 4
    return list(islice(io.StringIO(text[:size]), count))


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


def _head_rows(head: list[str], separator: str) -> Iterator[TextRow]:
    at = 0
    while at < len(head):
        cells, taken = _record(head, at, separator)
        yield at + 1, cells
        at += taken


def _locate(
    head: list[str], wanted: WantedColumns, dialect: Dialect, lines: RowNumbers
) -> tuple[str, Header]:
    """The separator under which a header with the wanted names appears, and that header."""
    if not any(line.strip(" \t\n,;") for line in head):
        raise DataError(f"There is no table in {lines.source}: it is empty. Export or save it again.")
    declared = _DECLARED.match(head[0])
    stated = dialect.separator or (declared[1] if declared and declared[1].isascii() else None)
    top = "".join(head)
    # Trying the commonest first spares a clean file the search under the others.
    separators = [stated] if stated else sorted((s for s in _SEPARATORS if s in top), key=top.count)[::-1]

    candidates = separators if stated else [*separators, " "]

    def stated_guess(separator: str, number: int) -> tuple[tuple[int, ...], str, Header]:
        header = stated_header(_split(head, separator, wanted), number, wanted, lines)
        return (
            (header.has(wanted), header.known(wanted), separator != " " and len(header.names) > 1),
            separator,
            header,
        )

    if dialect.header_row is not None:
        guesses = [stated_guess(separator, dialect.header_row) for separator in candidates]
    elif found := _search(head, candidates, wanted):
        separator, header = found
        padded = not stated and separator == "\t" and _is_padded(head[header.number - 1 :][:_SAMPLE])
        return " " if padded else separator, header
    else:
        guesses = []
        for separator in candidates:
            if guess := guess_header(list(islice(_split(head, separator, wanted), _SAMPLE)), wanted):
                (known, merit), header = guess
                guesses.append(((separator != " " and merit > 0, known, merit), separator, header))
    if not guesses:
        raise DataError(f"There is no header in the first lines of {lines.source}. Give header_row=.")
    return max(guesses, key=lambda guess: guess[0])[1:]


def _search(head: list[str], separators: list[str], wanted: WantedColumns) -> tuple[str, Header] | None:
    found = None
    for separator in separators:
        header = find_header(_split(head, separator, wanted), wanted)
        if header and (found is None or header.number > found[1].number):
            found = separator, header
            if wanted.others or wanted.time is None:
                break
            # A wide table's header is known by one name, which a title just above it may have too.
            head = head[: header.number + _SAMPLE]
    return found


def _is_padded(table: list[str]) -> bool:
    """Whether tabs are repeated to line the columns up, rather than to mark empty cells."""
    filled = [line for line in table if line.strip() and not is_comment([line])]
    if not any("\t\t" in line.strip() for line in filled):
        return False
    tabs = {line.strip().count("\t") for line in filled}
    return len(tabs) > 1 and len({len(aligned.by_gaps(line)) for line in filled}) == 1


def _regular_rows(data: bytes, separator: str, header: Header) -> int:
    """How many lines there are if all have the header's fields and none is a comment; else 0."""
    tail = data[-(1 << 16) :]
    marks = data.translate(None, _BYTES.translate(None, separator.encode() + b"\n"))
    marks = marks[: len(marks) - len(tail) + len(tail.rstrip(b"\n"))] + b"\n"
    line = separator.encode() * (len(header.names) - 1) + b"\n"
    count = len(marks) // len(line)
    last = tail.rstrip(b"\n").rpartition(b"\n")[2].decode(errors="ignore").replace('"', "").split(separator)
    commented = any(mark in data for mark in (b"#", b"//", b"%")) and re.search(rb'(?m)^ *"?(?:#|//|%)', data)
    return count if marks == line * count and not commented and not may_be_summary(last) else 0


def _is_plain(table: Table, header: Header) -> bool:
    """Whether every row has a time, and nothing stands beyond the last name."""
    time = table.cells(header.time or 0)
    if time.hasnans or any(table.cells(at).count() for at in range(header.width, len(header.names))):
        return False
    return time.dtype.kind in "iuf" or all(map(looks_timed, time.unique()))


def _decimal_mark(sample: list[list[str]], labels: list[int], separator: str) -> str | None:
    """The decimal mark, if the first rows settle it. Otherwise each column is judged as a whole."""
    cells = (cell for row in sample for at, cell in enumerate(row) if at not in labels)
    if separator == ",":
        return None if "," in proven_marks(cell for cell in cells if "," in cell) else "."
    marks = proven_marks(cells)
    return marks.pop() if len(marks) == 1 else None


def _parse(
    data: bytes,
    separator: str,
    shape: tuple[int, int],
    mark: str | None,
    labels: list[int],
    sample: list[list[str]],
) -> pd.DataFrame:
    """Regular text as a frame: numbers where the decimal mark is known, and the rest as written."""
    if shape[0] == 0:
        return pd.DataFrame(columns=range(shape[1]))
    typed = mark is not None and mark != separator

    def parse(as_text: list[int]) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # a Table reads mixed columns
            return pd.read_csv(
                io.BytesIO(data),
                sep=separator,
                header=None,
                nrows=shape[0],
                dtype=(dict.fromkeys(as_text, object) or None) if typed else object,
                decimal=mark if typed else ".",
                skipinitialspace=separator != " ",
                skip_blank_lines=False,
                keep_default_na=False,
                na_values={at: [""] if at in as_text else _COMMON_MISSING for at in range(shape[1])},
                **_EXACT,
            )

    # Labels are text, since 01 and 1 may be two things; plain serial numbers parse faster as numbers.
    at = labels[0] if typed and len(labels) == 1 else None
    if at is not None and all(at < len(row) and row[at].isdigit() for row in sample):
        before = re.escape(separator.encode()) if at else b"\n"
        if not re.match(_PADDED, data) and not re.search(before + _PADDED, data):
            frame = parse([])
            if frame.shape[1] == shape[1] and frame[at].dtype == "int64":
                return frame
    return parse(labels)


def _records(data: bytes, separator: str, first: int, width: int, lines: RowNumbers) -> Iterator[TextRow]:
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
            if len(cells) == 1 and _splits_otherwise(cells[0], width):
                raise DataError(
                    f"The fields in {lines.at(number)} are not separated by the header's {separator!r}. "
                    "Use one separator throughout, and no quotes round a whole line."
                )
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


def _splits_otherwise(line: str, width: int) -> bool:
    splits = (line.split(separator) for separator in _SEPARATORS)
    return not is_comment([line]) and any(
        len(fields) == width and sum(map(could_be_number, fields)) > 1 for fields in splits
    )


def _swallows_rows(cells: list[str], separator: str, width: int) -> bool:
    inner = (line.split(separator) for cell in cells for line in cell.split("\n")[1:])
    return any(len(fields) >= width - 1 and any(map(could_be_number, fields)) for fields in inner)


def _rewrite(
    rows: Iterable[TextRow], header: Header, lines: RowNumbers
) -> tuple[bytes, Sequence[int], list[list[str]]]:
    """Rows as tab-separated text of one width, with their line numbers and the first few."""
    width, full = header.width, len(header.names)
    out = io.TextIOWrapper(io.BytesIO(), "utf-8", newline="\n")
    write = csv.writer(out, delimiter="\t", lineterminator="\n").writerow
    numbers = array("q")
    sample: list[list[str]] = []
    short: list[int] = []
    added = 0
    overflow: TextRow | None = None  # a long row that would fit if its last cell were half a number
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
            short += [number] if any(map(looks_numeric, cells)) and not is_title(cells) else []
            if (added := added + width - size) > limits.MAX_CELLS:
                raise limits.too_many_cells(lines.source, " where rows are cut short")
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
