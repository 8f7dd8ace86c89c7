"""Tables in the sheets of a workbook."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd

from degjax.errors import DataError, Option, suggest, warn
from degjax.io import limits
from degjax.io.cells import SUMMARIES, Cell, is_blank, key, looks_numeric, matches, without_unit, word
from degjax.io.headers import HEAD, Header, Row, described, find_header, guess_header, stated_header
from degjax.io.numerals import Notation
from degjax.io.options import Dialect, WantedColumns
from degjax.io.part import Part
from degjax.io.rows import all_data, body, is_summary
from degjax.io.spreadsheets.apart import read_apart
from degjax.io.spreadsheets.cells import CALCULATE, UNCALCULATED, Percent, Sheet
from degjax.io.spreadsheets.reading import Refusal, Request
from degjax.io.stated import OPTIONS_SHEET, stated_options
from degjax.io.table import RowNumbers, Table, label_text

ZIP, OLE = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"


class SheetPart(Part):
    def __init__(self, sheet: Sheet, file: str, dialect: Dialect, book: Sequence[Sheet]) -> None:
        self.name, self.source, self.hidden = sheet.name, f"sheet {sheet.name!r} of {file}", sheet.hidden
        self._sheet, self._dialect, self._book = sheet, dialect, book
        self._lines = RowNumbers("row", self.source)
        for column, rows in sheet.percents.items():
            for row in rows:
                if type(cell := sheet.columns[column][row]) is float:
                    sheet.columns[column][row] = Percent(cell)

    @cached_property
    def _head(self) -> list[Row]:
        return list(islice(_rows(self._sheet.columns), max(HEAD, self._dialect.header_row or 0)))

    def fits(self, wanted: WantedColumns) -> bool:
        return find_header(self._head, wanted) is not None

    def guess(self, wanted: WantedColumns) -> tuple[tuple[int, int], Header] | None:
        return guess_header(self._head[:50], wanted)

    def names(self, wanted: WantedColumns) -> list[str]:
        return [name for name in self._header(wanted).names if name]

    @property
    def has_numbers(self) -> bool:
        return sum(sum(map(looks_numeric, cells)) > 1 for _, cells in self._head[:100]) > 1

    def likeness(self, names: Sequence[str]) -> float:
        """The share of these headings that one of the sheet's rows has too."""
        wanted = {key(without_unit(name)) for name in names}
        rows = ({key(without_unit(label_text(cell))) for cell in cells} for _, cells in self._head[:100])
        return max((len(wanted & each) for each in rows), default=0) / len(wanted)

    def _header(self, wanted: WantedColumns) -> Header:
        if self._dialect.header_row is not None:
            return stated_header(self._head, self._dialect.header_row, wanted, self._lines)
        if header := find_header(self._head, wanted):
            return header
        if guess := self.guess(wanted):
            return guess[1]
        raise DataError(f"There is no table in {self.source}: it is empty. Choose another with sheet=.")

    def table(self, wanted: WantedColumns) -> Table:
        header = self._header(wanted)
        # Notes and side calculations under no name are no part of a table whose columns are all named.
        if wanted.matrix:
            named = list(range(min(max(len(cells) for _, cells in self._head), len(self._sheet.columns))))
        else:
            named = [at for at, name in enumerate(header.names) if name]
        names = [header.names[at] if at < len(header.names) else "" for at in named]
        header = Header(header.number, names, None if header.time is None else named.index(header.time))
        columns: list[Sequence[Cell]] = [[] for _ in named]
        numbers: Sequence[int] = ()
        if header.has(wanted):
            columns, numbers = self._body(named, header, wanted)
        frame = pd.DataFrame({at: _series(cells, wanted.matrix) for at, cells in enumerate(columns)})
        frame.columns = pd.Index(names, dtype=object)
        table = Table(
            frame, RowNumbers("row", self.source, numbers), Notation(self._dialect.decimal), wanted.labels
        )
        head = ((n, [cells[at] if at < len(cells) else None for at in named]) for n, cells in self._head)
        described(table, head, header, wanted, self._lines)
        if len(self._book) > 1:
            table.advice += (
                f" sheet= chooses one or several among {', '.join(repr(each.name) for each in self._book)}."
            )
        for sheet in self._book:
            if sheet.name == OPTIONS_SHEET != self.name:
                table.stated = stated_options(cells for _, cells in _rows(sheet.columns))
        return table

    def _body(
        self, named: list[int], header: Header, wanted: WantedColumns
    ) -> tuple[list[Sequence[Cell]], Sequence[int]]:
        """The columns of the rows that hold data, and those rows' numbers."""
        columns: list[Sequence[Cell]] = [self._sheet.columns[at][header.number :] for at in named]
        first = header.number + 1
        if not (self._sheet.uncalculated or self._sheet.zeros) and all_data(columns, header):
            return columns, range(first, first + len(columns[0]))
        below: list[Row] = list(enumerate(zip(*columns, strict=True), first))
        self._check_formulas(below, header, wanted, named)
        kept = sorted(body(below, header, wanted, self._lines), key=lambda row: row[0])
        return list(zip(*(cells for _, cells in kept), strict=True)) or [()] * len(named), [
            n for n, _ in kept
        ]

    def _check_formulas(
        self, rows: list[Row], header: Header, wanted: WantedColumns, named: list[int]
    ) -> None:
        if not (self._sheet.uncalculated or self._sheet.zeros):
            return
        columns = [at for name in wanted.names for at in matches(name, header.names)]
        if wanted.matrix:
            columns = [at for at, name in enumerate(header.names) if name and word(name) not in SUMMARIES]
        found = [
            (n, at)
            for n, cells in rows
            for at in columns
            if cells[at] == UNCALCULATED and not is_summary(cells)
        ]
        if found:
            number, at = found[0]
            raise DataError(
                f"Column {header.names[at]!r} has a formula with no saved result in {self._lines.at(number)} "
                f"({len(found)} in all): the formulas were never calculated. {CALCULATE}"
            )
        read = {named[at] for at in columns if wanted.across or at != header.time}
        if zeros := [row + 1 for row, at in self._sheet.zeros if at in read and row >= header.number]:
            warn(
                f"The formula in {self._lines.at(zeros[0])} has the result 0 ({len(zeros)} in all), but the workbook "
                f"says that its formulas may not have been calculated. If 0 is wrong: {CALCULATE}"
            )


def _rows(columns: list[list[Cell]]) -> Iterator[Row]:
    """Those that are not empty, each up to its last cell that is not."""
    for number, row in enumerate(zip(*columns, strict=True), 1):
        if row.count(None) < len(row):
            cells = list(row)
            while cells and (cells[-1] is None or is_blank(cells[-1])):
                cells.pop()
            if cells:
                yield number, cells


def _series(cells: Sequence[Cell], among_others: bool) -> pd.Series:
    """Percentages keep their mark wherever a fraction may stand beside them."""
    kinds = set(map(type, cells)) - {type(None)}
    if not (kinds <= {int, float} or (kinds == {Percent} and not among_others)):
        return pd.Series(cells, dtype=object)
    values = np.array(cells, float)
    whole = np.all((values == np.round(values)) & (np.abs(values) < 2**53))
    return pd.Series(values.astype(np.int64) if whole else values)


def _kind(raw: bytes, name: str) -> tuple[str, int]:
    """The format, and the size when unpacked."""
    if raw.startswith(OLE):
        return "xls", len(raw)
    try:
        members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise _refused(Refusal("damage", str(error)), name) from None
    limits.check_unpacked(
        size := sum(each.file_size for each in members), len(raw), name, limits.SMALL_WORKBOOK
    )
    names = [each.filename for each in members]
    if any(each.endswith("workbook.xml") for each in names):
        return "xlsx", size
    if "content.xml" in names and "mimetype" in names:
        return "ods", size
    raise DataError(
        f"Cannot read {name}: it is an archive or a document, but no .xlsx, .xls or .ods workbook. "
        "Unpack it, or save the table as .xlsx or CSV."
    )


def _refused(refusal: Refusal, name: str) -> DataError:
    if refusal.cause == "password":
        return DataError(f"Cannot read the workbook {name}: it has a password. Save a copy without one.")
    if refusal.cause == "size":
        detail = f": {refusal.detail}" if refusal.detail else ", or it is damaged"
        return DataError(
            f"The workbook {name} is too large{detail}. The limits are {limits.MAX_CELLS:,} cells, empty ones "
            f"included, and {limits.MAX_MEMORY >> 30} GiB of memory. Delete any stray cell far from the table, or "
            "save the sheet as CSV."
        )
    return DataError(
        f"Cannot read the workbook {name}: it is damaged or incomplete ({refusal.detail}). Open it in a "
        "spreadsheet program and save it again."
    )


def sheets_of(raw: bytes, name: str, dialect: Dialect, attempts: Sequence[WantedColumns]) -> list[SheetPart]:
    """The sheets that were asked for, or the only one with a table that one of the `attempts` describes."""
    kind, size = _kind(raw, name)
    asked = None if dialect.sheets is None or dialect.sheet == "all" else (*dialect.sheets, OPTIONS_SHEET)
    book = read_apart(Request(raw, kind, asked, limits.MAX_CELLS), limits.MAX_MEMORY, 20 + size / 1e6)
    if isinstance(book, Refusal):
        raise _refused(book, name)
    if not book:
        raise DataError(f"There is no sheet of cells in {name}. Save the table as .xlsx or CSV.")
    parts = [SheetPart(sheet, name, dialect, book) for sheet in book]
    if dialect.sheet is None or (dialect.sheet == "all" and not matches("all", [each.name for each in book])):
        return _found(parts, name, attempts, dialect.sheet is not None)
    chosen = [_named(parts, each, name) for each in dialect.sheets or ()]
    if len(set(chosen)) < len(chosen):
        raise DataError(f"sheet= names a sheet of {name} twice. Give each once.")
    return chosen


def _named(parts: list[SheetPart], sheet: str | int, file: str) -> SheetPart:
    titles = [part.name for part in parts]
    if isinstance(sheet, str):
        if len(found := matches(sheet, titles)) != 1:
            raise DataError(f"There is no sheet {sheet!r} in {file}. {suggest(sheet, titles)}")
        return parts[found[0]]
    if not 0 <= sheet < len(parts):
        raise DataError(f"sheet is {sheet}, but {file} has sheets 0 to {len(parts) - 1}: {_listed(parts)}.")
    return parts[sheet]


def _listed(parts: Iterable[SheetPart]) -> str:
    return ", ".join(repr(part.name) for part in parts)


def _found(
    parts: list[SheetPart], file: str, attempts: Sequence[WantedColumns], every: bool
) -> list[SheetPart]:
    """The sheets that fit. No other that may hold readings is passed over in silence."""
    if len(parts) == 1:
        return parts
    for wanted in attempts:
        if fitting := [part for part in parts if part.fits(wanted)]:
            break
    else:
        return [max(parts, key=lambda part: (part.guess(attempts[0]) or ((-1, 0),))[0])]
    chosen = [part for part in fitting if not part.hidden] or fitting
    if len(chosen) > 1 and not every:
        raise DataError(
            f"Several sheets of {file} have such a table: {_listed(chosen)}. Choose one with sheet=, or stack them "
            "with " + Option("sheet", "all") + "."
        )
    if not every and any(part.name == OPTIONS_SHEET for part in parts):  # the others describe its plan
        return chosen
    return _with_respelt(parts, chosen, file, wanted, attempts[1:2], every)


def _with_respelt(
    parts: list[SheetPart],
    chosen: list[SheetPart],
    file: str,
    wanted: WantedColumns,
    looser: Sequence[WantedColumns],
    every: bool,
) -> list[SheetPart]:
    """`chosen`, and if `every` sheet is wanted, those with nearly the same table. Warns of others like it."""
    names = chosen[0].names(wanted)
    alike = {part: part.likeness(names) for part in parts if part not in chosen}
    numeric = [part for part in alike if part.has_numbers]
    shown = [part for part in numeric if not part.hidden]
    same_shape = [
        part
        for part in shown
        if any(part.fits(each) and len(part.names(each)) == len(names) for each in looser)
    ]
    named = [part for part in shown if not wanted.names or part.likeness(wanted.names) > 0]
    if every:
        # Their own errors will say which columns they lack.
        chosen = [
            part
            for part in parts
            if part in chosen or part in same_shape or (part in named and alike[part] > 0.5)
        ]
        if bare := [part for part in alike if alike[part] == 1 and part not in numeric]:
            warn(
                f"There are headings but no readings in {_listed(bare)} of {file}. Check that none are missing."
            )
    suspect = (
        numeric
        if every
        else [part for part in shown if part in same_shape or (part in named and alike[part] >= 0.5)]
    )
    if left := [part for part in suspect if part not in chosen]:
        warn(
            f"Only {_listed(chosen)} of {file} {'was' if len(chosen) == 1 else 'were'} read. There are numbers in "
            f"{_listed(left)} too, under other headings or hidden. If those are readings, spell the headings alike "
            "and give "
            + Option("sheet", [part.name for part in parts if part in chosen or part in left])
            + "."
        )
    return chosen
