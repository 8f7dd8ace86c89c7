"""Tables in the sheets of an .xlsx workbook."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from typing import IO, TYPE_CHECKING

import pandas as pd

from degjax.errors import DataError, DegjaxError, suggest
from degjax.io import options
from degjax.io.cells import Cell, is_blank, matches
from degjax.io.numerals import Notation, Percent
from degjax.io.options import Dialect, WantedColumns, check_cells, too_large
from degjax.io.rows import (
    HEAD,
    Header,
    Row,
    body,
    find_header,
    guess_header,
    header_advice,
    rows_above,
    stated_header,
)
from degjax.io.stated import OPTIONS_SHEET, stated_options
from degjax.io.table import RowNumbers, Table

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet.worksheet import Worksheet

#: Left column, top row, right column and bottom row, from 1.
Bounds = tuple[int, int, int, int]
#: Stands for a formula whose result the workbook does not hold, so that it is not read as empty.
_UNCALCULATED = "=formula with no saved result"
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><(?:\w+:)?f\b(?:[^>]*/>|[^<]*</(?:\w+:)?f>)'
    rb"(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></(?:\w+:)?v>)?</"
)
_LITERAL = re.compile(r'"[^"]*"|\\.')


def read_workbook(raw: bytes, source: str, wanted: WantedColumns, dialect: Dialect) -> Table:
    """The table in the chosen sheet, or in the only one that has the wanted columns."""
    with _errors_named(source):
        archive = zipfile.ZipFile(io.BytesIO(raw))
        # zipfile never unpacks more than a member declares, so the declared sizes are a true bound.
        if sum(member.file_size for member in archive.infolist()) > options.MAX_BYTES:
            raise too_large(f"The workbook {source} unpacks to")
        if not any(name.endswith("workbook.xml") for name in archive.namelist()):
            raise DataError(
                f"Cannot read {source}: it is an archive or a document, but no .xlsx workbook. "
                "Unpack it, or save the table as .xlsx or CSV."
            )
        import openpyxl

        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
        sheet = _choose(book.worksheets, source, wanted, dialect)
        listed = OPTIONS_SHEET in book.sheetnames and sheet.title != OPTIONS_SHEET
        stated = stated_options(book[OPTIONS_SHEET].iter_rows(max_col=2, values_only=True)) if listed else {}
        lines = RowNumbers("row", f"sheet {sheet.title!r} of {source}")
        with archive.open(sheet._worksheet_path) as xml:
            rows = _rows(sheet, *_merges_and_formulas(xml), lines)
        head = list(islice(rows, max(HEAD, dialect.header_row or 0)))
        header = _header(head, wanted, dialect, lines)
        advice = header_advice(header, wanted, lines)
        if len(book.worksheets) > 1:
            advice += f" sheet= chooses among {', '.join(repr(each.title) for each in book.worksheets)}."

        # Notes and side calculations under no name are no part of a table whose columns are all named.
        width = len(header.names)
        if wanted.heads_row is None:
            named = [at for at, name in enumerate(header.names) if name]
        else:
            named = list(range(max(width, *(len(cells) for _, cells in head))))
        names = [header.names[at] if at < width else "" for at in named]
        header = Header(header.number, names, named.index(header.time) if header.time is not None else None)

        def cut(rows: Iterable[Row]) -> Iterator[Row]:
            return ((n, [cells[at] if at < len(cells) else None for at in named]) for n, cells in rows)

        kept: list[Row] = []
        if header.has(wanted):
            kept = rows_above(cut(head), header, wanted, lines)
            below = (row for row in chain(head, rows) if row[0] > header.number)
            for row in body(cut(below), header, lines):
                kept.append(row)
                check_cells(len(kept) * len(names), lines.source)
    kept.sort(key=lambda row: row[0])
    frame = pd.DataFrame([cells for _, cells in kept], columns=pd.Index(names, dtype=object), dtype=object)
    for at in range(len(names)):
        if set(map(type, column := frame.iloc[:, at])) <= {int, float, type(None)}:
            frame.isetitem(at, pd.to_numeric(column))
    place = RowNumbers("row", lines.source, [number for number, _ in kept])
    table = Table(frame, place, Notation(dialect.decimal), wanted.label, advice)
    table.stated = stated
    return table


@contextmanager
def _errors_named(source: str) -> Iterator[None]:
    """A damaged workbook raises almost anything, from the archive, the XML parser or openpyxl."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (DegjaxError, Warning, MemoryError, ImportError):
        raise
    except Exception as error:
        raise DataError(
            f"Cannot read the workbook {source}: it is damaged or incomplete ({error}). Open it in a "
            "spreadsheet program and save it again."
        ) from error


def _choose(sheets: list[Worksheet], source: str, wanted: WantedColumns, dialect: Dialect) -> Worksheet:
    titles = [sheet.title for sheet in sheets]
    if isinstance(dialect.sheet, str):
        if len(found := matches(dialect.sheet, titles)) != 1:
            raise DataError(
                f"There is no sheet {dialect.sheet!r} in {source}. {suggest(dialect.sheet, titles)}"
            )
        return sheets[found[0]]
    if dialect.sheet is not None:
        if not 0 <= dialect.sheet < len(sheets):
            raise DataError(
                f"sheet is {dialect.sheet}, but {source} has sheets 0 to {len(sheets) - 1}: "
                f"{', '.join(map(repr, titles))}."
            )
        return sheets[dialect.sheet]
    if len(sheets) == 1:
        return sheets[0]
    count = max(HEAD, dialect.header_row or 0)
    heads = [list(islice(_rows(sheet, [], set(), RowNumbers("row", source)), count)) for sheet in sheets]
    fitting = [sheet for sheet, head in zip(sheets, heads, strict=True) if find_header(head, wanted)]
    fitting = [sheet for sheet in fitting if sheet.sheet_state == "visible"] or fitting
    if len(fitting) > 1:
        raise DataError(
            f"Several sheets of {source} have such a table: "
            f"{', '.join(repr(each.title) for each in fitting)}. Choose one with sheet=."
        )
    merits = [(guess_header(head, wanted) or ((-1, 0),))[0] for head in heads]
    return fitting[0] if fitting else sheets[merits.index(max(merits))]


def _header(head: list[Row], wanted: WantedColumns, dialect: Dialect, lines: RowNumbers) -> Header:
    if dialect.header_row is not None:
        return stated_header(head, dialect.header_row, wanted, lines)
    if header := find_header(head, wanted):
        return header
    if guess := guess_header(head, wanted):
        return guess[1]
    raise DataError(f"There is no table in {lines.source}: it is empty. Choose another with sheet=.")


def _merges_and_formulas(xml: IO[bytes]) -> tuple[list[Bounds], set[tuple[int, int]]]:
    """The merged ranges and the formulas without results, which openpyxl streams as empty cells."""
    from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

    merged, formulas, tail = set(), set(), b""
    while chunk := xml.read(1 << 22):
        chunk = tail + chunk
        merged.update(_MERGED.findall(chunk))
        if b"<f" in chunk or b":f" in chunk:
            formulas.update(_FORMULA.findall(chunk))
        tail = chunk[-(1 << 14) :]
    bounds = [range_boundaries(each.decode()) for each in merged]
    return bounds, {coordinate_to_tuple(each.decode()) for each in formulas}


def _rows(
    sheet: Worksheet, merged: list[Bounds], formulas: set[tuple[int, int]], lines: RowNumbers
) -> Iterator[Row]:
    """The rows that are not empty. Every cell of a merged range holds the range's value."""
    sheet.reset_dimensions()  # the declared size is often wrong
    waiting = sorted(merged, key=lambda bounds: -bounds[1])
    active: list[tuple[int, int, int, Cell]] = []
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        check_cells(count := count + len(row), lines.source)
        cells = [_value(cell) for cell in row]
        for at, cell in enumerate(cells) if formulas else ():
            if cell is None and (number, at + 1) in formulas:
                cells[at] = _UNCALCULATED
        while waiting and waiting[-1][1] <= number:
            left, _, right, bottom = waiting.pop()
            active.append((left - 1, right, bottom, cells[left - 1] if left <= len(cells) else None))
        if active := [each for each in active if each[2] >= number]:
            alone = all(map(is_blank, cells))
            for left, right, _, value in () if alone else active:
                cells += [None] * (right - len(cells))
                cells[left:right] = [value] * (right - left)
        while cells and is_blank(cells[-1]):
            cells.pop()
        if cells:
            yield number, cells


def _value(cell: ReadOnlyCell) -> Cell:
    """A cell's value; for a percentage, the one on the screen, as in a CSV saved from the sheet."""
    value = cell.value
    if type(value) in (int, float) and "%" in (form := cell.number_format) and "%" in _LITERAL.sub("", form):
        return Percent(f"{value * 100:.15g}")
    return value
