"""Named columns, read as numbers or as labels when they are asked for."""

from __future__ import annotations

import contextlib
import datetime
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degjax.errors import DataError, suggest, warn
from degjax.io.cells import MISSING, Cell, is_blank, is_missing, is_number, matches, more, plain, shown, tidy
from degjax.io.numerals import BadCells, Notation, proven_marks, to_numbers
from degjax.io.quantities import to_quantities
from degjax.io.units import Unit, unit_in_heading

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Shaped

    _Labelled = tuple[Int[np.ndarray, " rows"], Shaped[np.ndarray, " labels"]]

_DIGITS = re.compile(r"0|-?[1-9]\d{0,17}", re.ASCII)
_WHOLE = re.compile(r"(?:0|-?[1-9]\d*)(?:[.,]00?|[.,]0{4,}|(?:[.,]\d+)?[eE]\+\d\d)?", re.ASCII)
_WITNESSES = 2000
_CODE = re.compile(r"\d+[A-Za-z]")
_OF_LEVELS = re.compile(r"temp|volt|curr|stress|load", re.I)
_OF_LABELS = re.compile(
    r"lot|batch|wafer|slot|board|rack|position|group|unit|sample|\bid\b|name|part|source", re.I
)


@dataclass(frozen=True)
class RowNumbers:
    """Where the rows of a table stand in a file: `noun` number `numbers[row]` of `source`."""

    noun: str
    source: str
    numbers: Sequence[int] = ()

    def __call__(self, row: int) -> str:
        return self.at(self.numbers[row])

    def at(self, number: int) -> str:
        return f"{self.noun} {number} of {self.source}"


@dataclass(frozen=True)
class _Taken:
    place: Callable[[int], str]
    rows: Int[np.ndarray, " rows"]

    def __call__(self, row: int) -> str:
        return self.place(int(self.rows[row]))


class Table:
    """A private copy of a DataFrame that can say where each of its rows came from.

    A reader hands over a frame of its own, which is not copied, with the `place` of each row.
    `label` is a column, or several, of names that may look like numbers.
    `advice` is added when a column is not found.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        place: Callable[[int], str] | None = None,
        notation: Notation = Notation(),  # noqa: B008
        label: str | Sequence[str] | None = None,
        advice: str = "",
    ) -> None:
        self.frame = frame.copy() if place is None else frame
        self.headings: list[str] = frame.columns.tolist()
        self.notation = notation
        #: Options for reading it, if its file states any.
        self.stated: dict[str, Cell] = {}
        #: What was taken for granted, or found out, in reading it.
        self.notes: list[str] = []
        #: The SHA-256 checksum of each file that it was read from, by name.
        self.files: dict[str, str] = {}
        #: How the table in those files was laid out, before it was given a row for each reading.
        self.layout = "long"
        #: The units of columns whose headings do not say them.
        self.units: dict[str, Unit] = {}
        #: The rows above its header, each with its place.
        self.above: list[tuple[str, Sequence[Cell]]] = []
        self.advice, self._place = advice, place
        self._labels = () if label is None else label if isinstance(label, list | tuple) else (label,)
        self._labelled: tuple[int, _Labelled] | None = None
        self._cells: dict[int, pd.Series] = {}
        self._numbers: dict[int, Float[np.ndarray, " rows"]] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def extended(self, frame: pd.DataFrame, place: Callable[[int], str] | None = None) -> Table:
        """The table of a `frame` of its own, which has these rows unless they have another `place`."""
        table = Table(frame, place or self._place or self.place, self.notation, self._labels, self.advice)
        table.stated, table.above, table.files, table.layout = (
            self.stated,
            self.above,
            self.files,
            self.layout,
        )
        table.notes, table.units = list(self.notes), dict(self.units)
        return table

    def amended(self, frame: pd.DataFrame) -> Table:
        """The table of a `frame` that was made from this one, and so comes from the same files."""
        table = Table(frame)
        table.files, table.notes = self.files, list(self.notes)
        return table

    def taken(self, rows: Int[np.ndarray, " rows"]) -> Table:
        return self.extended(
            self.frame.iloc[rows].reset_index(drop=True), _Taken(self._place or self.place, rows)
        )

    def with_columns(self, columns: Mapping[str, Shaped[np.ndarray, " rows"]]) -> Table:
        """The table with these columns, each in the place of one with that very name or else at the end."""
        frame = self.frame.copy(deep=False)
        for name, cells in columns.items():
            series = pd.Series(cells, frame.index, object if cells.dtype == object else None)
            if name in self.headings:
                frame.isetitem(self.headings.index(name), series)
            else:
                frame.insert(frame.shape[1], name, series)
        return self.extended(frame)

    def announce(self, text: str) -> None:
        """Note something that was guessed or left out, and warn of it."""
        if text not in self.notes:
            self.notes.append(text)
            warn(text)

    def has(self, name: str) -> bool:
        return bool(matches(name, self.headings))

    def position(self, name: str, remedy: str = "") -> int:
        """Which column `name` stands for. `remedy` is added to the error if there is none."""
        found = matches(name, self.headings)
        if not found:
            known = [heading for heading in self.headings if heading != ""]
            raise DataError(f"There is no column {name!r}. {suggest(name, known)}" + remedy + self.advice)
        if len(found) > 1:
            listed = " and ".join(f"{self.headings[at]!r} (number {at + 1})" for at in found[:2])
            raise DataError(
                f"Column {name!r} may be {listed}. Give them different names; or if tables stand side by side, put "
                "them below one another, or each on a sheet of its own."
            )
        return found[0]

    def name(self, name: str) -> str:
        """The column's name as the table spells it."""
        return self.headings[self.position(name)]

    def place(self, row: int) -> str:
        if self._place is not None:
            return self._place(row)
        index = self.frame.index
        return f"row {index[row]}" if index.is_unique else f"row {index[row]} (position {row})"

    def cells(self, at: int) -> pd.Series:
        if at not in self._cells:
            unique = self.frame.columns.is_unique
            self._cells[at] = self.frame[self.headings[at]] if unique else self.frame.iloc[:, at]
        return self._cells[at]

    def plain_numbers(self, at: int) -> Shaped[np.ndarray, " rows"] | None:
        """A column's own array, if it is one of NumPy's numbers."""
        column = self.cells(at)
        return (
            np.asarray(column.array)
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf"
            else None
        )

    def distinct(
        self, at: int, rows: Int[np.ndarray, " rows"] | None = None
    ) -> tuple[Int[np.ndarray, " rows"], Shaped[np.ndarray, " cells"]]:
        """A column's distinct cells as objects, and for each row which it holds: -1 for none."""
        column = self.cells(at).array if rows is None else self.cells(at).array.take(rows)
        try:
            plain = isinstance(column, pd.arrays.NumpyExtensionArray)
            codes, cells = pd.factorize(np.asarray(column) if plain else column)
        except (TypeError, NotImplementedError):  # a list in a cell
            codes, cells = pd.factorize(pd.Series(column, dtype=object).map(str, na_action="ignore"))
        return codes, np.asarray(cells.astype(object))

    def rows_where(
        self, at: int, holds: Callable[[Cell], bool], *, empty: bool = False
    ) -> Bool[np.ndarray, " rows"]:
        """The rows of a column with a cell of which this `holds`, and if `empty`, those with none.

        Each distinct cell is asked once.
        """
        codes, cells = self.distinct(at)
        return np.array([*map(holds, cells), empty])[codes]

    def refuse(self, at: int, bad: Bool[np.ndarray, " rows"], reason: str) -> DataError:
        """The error for the rows of a column where `bad` is true."""
        row = int(bad.argmax())
        return DataError(
            f"Column {self.headings[at]!r} has {shown(self.cells(at).iloc[row])} in {self.place(row)}"
            f"{more(int(bad.sum()))}, which " + reason
        )

    @contextlib.contextmanager
    def placing(self, at: int, codes: Int[np.ndarray, " rows"]) -> Iterator[None]:
        """Turn `BadCells` among the `distinct` cells of a column into the error for their rows."""
        try:
            yield
        except BadCells as error:
            raise self.refuse(at, np.append(error.mask, False)[codes], error.reason) from None

    def require(self, name: str, empty: Bool[np.ndarray, " rows"], remedy: str) -> None:
        """Refuse the rows where a column that must be filled is `empty`."""
        if empty.any():
            place = self.place(int(empty.argmax())) + more(int(empty.sum()))
            raise DataError(f"Column {self.name(name)!r} is empty in {place}. {remedy}, or remove the row.")

    def numbers(self, name: str) -> Float[np.ndarray, " rows"]:
        """A column as floats, NaN where it is empty."""
        return self._numbers_at(self.position(name))

    def _numbers_at(self, at: int) -> Float[np.ndarray, " rows"]:
        if at not in self._numbers:
            column = self.cells(at)
            if column.dtype.kind in "iuf":
                dense = isinstance(column.dtype, np.dtype)
                values = np.asarray(column.array, float) if dense else column.to_numpy(float, na_value=np.nan)
                if (infinite := np.isinf(values)).any():
                    reason = "is not a finite number. Correct it, or leave the cell empty."
                    raise self.refuse(at, infinite, reason)
            else:
                codes, cells = self.distinct(at)
                with self.placing(at, codes):
                    values, unit = to_quantities(cells, self.unit_at(at), self.parsed)
                values = np.append(values, np.nan)[codes]
                if unit is not None:
                    self.units[self.headings[at]] = unit
            values = values.view()
            values.flags.writeable = False
            self._numbers[at] = values
        return self._numbers[at]

    def parsed(self, cells: Shaped[np.ndarray, " cells"]) -> Float[np.ndarray, " cells"]:
        """The distinct cells of a column as numbers, in the table's notation."""
        return to_numbers(cells, self.notation, lambda: self._marks)

    def unit_at(self, at: int) -> Unit | None:
        """A column's unit, if that is stated. One in its cells is known once they have been read as numbers."""
        return self.units.get(self.headings[at]) or unit_in_heading(self.headings[at])

    def as_numbers(self, at: int) -> Shaped[np.ndarray, " rows"] | None:
        """A column of text as numbers, if that is what it holds. Labels such as lot 1A are not amperes."""
        if self.cells(at).dtype.kind != "O":
            return None
        try:
            values = self._numbers_at(at)
        except DataError:
            return None
        if (unit := self.units.get(heading := self.headings[at])) and unit != unit_in_heading(heading):
            coded = unit.kind.startswith("unknown") or any(
                _CODE.fullmatch(str(c)) for c in self.distinct(at)[1]
            )
            if (coded and not _OF_LEVELS.search(str(heading))) or _OF_LABELS.search(str(heading)):
                return None
        whole = np.all((values % 1 == 0) & (np.abs(values) < 2**53))
        return values.astype(np.int64 if whole else float)

    def replace(self, name: str, values: Float[np.ndarray, " rows"]) -> None:
        """Put numbers in the place of a column, such as elapsed times for timestamps."""
        at = self.position(name)
        self.frame.isetitem(at, values)
        self._cells.pop(at, None)
        self._numbers.pop(at, None)

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table's cells prove. Labels such as 1.2 prove nothing."""
        marks: set[str] = set()
        labels = [at for name in self._labels for at in matches(name, self.headings)]
        for at in set(range(len(self.headings))) - set(labels):
            column = self.cells(at)
            cells = column.iloc[:: 1 + len(column) // _WITNESSES].tolist()
            marks |= proven_marks(cells)
            if self.notation.parsed and any(type(cell) is float and cell % 1 > 0 for cell in cells):
                marks.add(self.notation.parsed)
        return marks

    def labels(self, name: str, remedy: str) -> _Labelled:
        """Each row's place among a column's sorted labels, and those. `remedy` is for an empty cell."""
        at = self.position(name)
        if self._labelled is None or self._labelled[0] != at:
            self._labelled = at, self._labels_at(at, name, remedy)
        return self._labelled[1]

    def _labels_at(self, at: int, name: str, remedy: str) -> _Labelled:
        column = self.cells(at)
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
            values = np.asarray(column.array)
            if np.all(values[1:] >= values[:-1]):
                first = np.flatnonzero(starts_of_runs(values))
                return np.repeat(np.arange(len(first)), np.diff(first, append=len(values))), values[first]
            return pd.factorize(values, sort=True)
        codes, cells = self.distinct(at)
        texts = cells.tolist()
        if not _are_clean(texts):
            texts = [label_text(cell) for cell in texts]
        if "" in texts or (len(codes) and codes.min() < 0):
            empty = np.array([*(text == "" for text in texts), True])[codes]
            self.require(name, empty, remedy)
        merged, labels = _sorted_labels(texts)
        return merged[codes], labels

    def numeric_frame(self) -> pd.DataFrame:
        """A copy of the table in which every column of numbers written as text holds numbers."""
        frame = self.frame.reset_index(drop=True)
        for at in range(len(self.headings)):
            if (values := self.as_numbers(at)) is not None:
                frame.isetitem(at, values)
        return frame


def starts_of_runs(codes: Shaped[np.ndarray, " rows"]) -> Bool[np.ndarray, " rows"]:
    """True where `codes` differs from the entry before."""
    new = np.ones(len(codes), dtype=bool)
    np.not_equal(codes[1:], codes[:-1], out=new[1:])
    return new


def label_text(cell: Cell) -> str:
    """A label as text; empty where the cell gives none. "NA" can be a name, "#N/A" cannot."""
    if isinstance(cell, str):
        return "" if is_missing(cell) and cell.strip() != "NA" else tidy(plain(cell))
    if is_blank(cell):
        return ""
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell).removesuffix(".0") if is_number(cell) else str(cell)


def _are_clean(cells: list[str]) -> bool:
    """Whether all cells are their own `label_text`, found without a call for each."""
    if set(map(type, cells)) != {str}:
        return False
    joined = " ".join(cells)
    spaced = joined.isascii() and joined.isprintable() and "  " not in f" {joined} "
    return spaced and MISSING.isdisjoint(map(str.lower, cells))


def _sorted_labels(texts: list[str]) -> tuple[Int[np.ndarray, " texts"], Shaped[np.ndarray, " labels"]]:
    """The distinct labels in order, and where each text stands among them.

    They are whole numbers if every one is, and text otherwise, so that 1.1 and 1.10 stay apart.
    """
    if all(map(_DIGITS.fullmatch, texts)):
        return pd.factorize(np.fromiter(map(int, texts), np.int64, len(texts)), sort=True)
    if all(map(_WHOLE.fullmatch, texts)):
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        if np.all((numbers % 1 == 0) & (np.abs(numbers) < 2**53)):
            return pd.factorize(numbers.astype(np.int64), sort=True)
    labels = sorted(dict.fromkeys(texts))
    rank = dict(zip(labels, range(len(labels)), strict=True))
    return np.fromiter(map(rank.__getitem__, texts), np.intp, len(texts)), np.array(labels, dtype=object)
