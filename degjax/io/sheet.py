"""The table in one sheet of a workbook."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from itertools import islice

import numpy as np
import pandas as pd

from degjax.errors import DataError, warn
from degjax.io.cells import (
    SUMMARIES,
    Cell,
    is_blank,
    is_number,
    key,
    looks_numeric,
    matches,
    without_unit,
    word,
)
from degjax.io.headers import HEAD, Header, Row, described, find_header, guess_header, stated_header
from degjax.io.numerals import Notation, far_from_zero
from degjax.io.options import Dialect, WantedColumns
from degjax.io.part import Part
from degjax.io.rows import all_data, body, is_summary
from degjax.io.spreadsheets.cells import CALCULATE, UNCALCULATED, Percent, Sheet
from degjax.io.stated import OPTIONS_SHEET, stated_options
from degjax.io.table import RowNumbers, Table, label_text


class SheetPart(Part):
    def __init__(self, sheet: Sheet, file: str, dialect: Dialect, book: Sequence[Sheet]) -> None:
        self.name, self.source, self.hidden = sheet.name, f"sheet {sheet.name!r} of {file}", sheet.hidden
        self._sheet, self._dialect, self._book = sheet, dialect, book
        self._lines = RowNumbers("row", self.source)
        self._notes: list[str] = []
        percent = cache(Percent)  # readings repeat, and each new object is work for the garbage collector
        for column, rows in sheet.percents.items():
            for row in rows:
                if type(cell := sheet.columns[column][row]) is float:
                    sheet.columns[column][row] = percent(cell)

    @cached_property
    def _head(self) -> list[Row]:
        return list(islice(_rows(self._sheet.columns), max(HEAD, self._dialect.header_row or 0)))

    def announce(self, text: str) -> None:
        """Warn of something about the workbook, and keep it with this sheet's table."""
        self._notes.append(text)
        warn(text)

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
        header = header._replace(names=names, time=None if header.time is None else named.index(header.time))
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
        table.notes += self._notes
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
        read = {named[at]: at for at in columns if wanted.across or at != header.time}
        zeros = [(row + 1, read[at]) for row, at in self._sheet.zeros if at in read and row >= header.number]
        # Beside readings that are all far from it, 0 is no result.
        far = {
            at
            for at in {at for _, at in zeros}
            if far_from_zero(np.array([cells[at] for _, cells in rows if is_number(cells[at])], float))
        }
        if found := found or [(number, at) for number, at in zeros if at in far]:
            number, at = found[0]
            raise DataError(
                f"Column {header.names[at]!r} has a formula with no saved result in {self._lines.at(number)} "
                f"({len(found)} in all): the formulas were never calculated. {CALCULATE}"
            )
        if zeros:
            warn(
                f"The formula in {self._lines.at(zeros[0][0])} has the result 0 ({len(zeros)} in all), but the "
                f"workbook says that its formulas may not have been calculated. If 0 is wrong: {CALCULATE}"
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
