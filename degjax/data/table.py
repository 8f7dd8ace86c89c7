"""Named columns, read as numbers or as labels when they are asked for."""

import contextlib
import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from degjax.data.cells import is_blank, is_missing, is_number, matches, more, shown, tidy
from degjax.data.numerals import BadCells, Notation, proven_marks, to_numbers
from degjax.errors import DataError, suggest

_WHOLE = re.compile(r"(0|-?[1-9]\d{0,17})(?:[.,]00?)?", re.ASCII)
_WITNESSES = 2000


@dataclass(frozen=True)
class Lines:
    """Where the rows of a table stand in a file: `noun` number `numbers[row]` of `source`."""

    noun: str
    source: str
    numbers: Any = ()

    def __call__(self, row: int) -> str:
        return self.at(self.numbers[row])

    def at(self, number: int) -> str:
        return f"{self.noun} {number} of {self.source}"


class Table:
    """A private copy of a DataFrame that can say where each of its rows came from.

    A reader hands over a frame of its own, which is not copied, with the `place` of each row.
    `label` is the column of unit labels, and `advice` is added when a column is not found.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        place: Callable[[int], str] | None = None,
        notation: Notation = Notation(),  # noqa: B008
        label: str | None = None,
        advice: str = "",
    ) -> None:
        self.frame = frame.copy() if place is None else frame
        self.headings: list[Any] = frame.columns.tolist()
        self.notation = notation
        self._place, self._label, self._advice = place, label, advice
        self._numbers: dict[int, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, name: str) -> bool:
        return bool(matches(name, self.headings))

    def position(self, name: str, remedy: str = "") -> int:
        """Which column `name` stands for. `remedy` is added to the error if there is none."""
        found = matches(name, self.headings)
        if not found:
            known = [heading for heading in self.headings if heading != ""]
            raise DataError(f"There is no column {name!r}. {suggest(name, known)}{remedy}{self._advice}")
        if len(found) > 1:
            listed = " and ".join(f"{self.headings[at]!r} (number {at + 1})" for at in found[:2])
            raise DataError(f"Column {name!r} may be {listed}. Give them different names.")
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
        name = self.headings[at]
        return self.frame[name] if self.frame.columns.is_unique else self.frame.iloc[:, at]

    def distinct(self, at: int) -> tuple[np.ndarray, np.ndarray]:
        """A column's distinct cells as objects, and for each row which it holds: -1 for none."""
        column = self.cells(at)
        try:
            codes, cells = pd.factorize(column if column.dtype == object else column.array)
        except TypeError:
            codes, cells = pd.factorize(column.map(str, na_action="ignore"))
        return codes, np.asarray(cells.astype(object))

    def refuse(self, at: int, bad: np.ndarray, reason: str) -> DataError:
        """The error for the rows of a column where `bad` is true."""
        row = int(bad.argmax())
        return DataError(
            f"Column {self.headings[at]!r} has {shown(self.cells(at).iloc[row])} in {self.place(row)}"
            f"{more(int(bad.sum()))}, which {reason}"
        )

    def require(self, name: str, empty: np.ndarray, remedy: str) -> None:
        """Refuse the rows where a column that must be filled is `empty`."""
        if empty.any():
            place = self.place(int(empty.argmax())) + more(int(empty.sum()))
            raise DataError(f"Column {self.name(name)!r} is empty in {place}. {remedy}, or remove the row.")

    def numbers(self, name: str) -> np.ndarray:
        """A column as floats, NaN where it is empty."""
        return self._numbers_at(self.position(name))

    def _numbers_at(self, at: int) -> np.ndarray:
        if at not in self._numbers:
            column = self.cells(at)
            if column.dtype.kind in "iuf":
                plain = isinstance(column.dtype, np.dtype)
                values = np.asarray(column.array, float) if plain else column.to_numpy(float, na_value=np.nan)
                if (infinite := np.isinf(values)).any():
                    reason = "is not a finite number. Correct it, or leave the cell empty."
                    raise self.refuse(at, infinite, reason)
            else:
                codes, cells = self.distinct(at)
                try:
                    values = np.append(to_numbers(cells, self.notation, self.marks), np.nan)[codes]
                except BadCells as error:
                    raise self.refuse(at, np.append(error.mask, False)[codes], error.reason) from None
            values = values.view()
            values.flags.writeable = False
            self._numbers[at] = values
        return self._numbers[at]

    def replace(self, name: str, values: np.ndarray) -> None:
        """Put numbers in the place of a column, such as elapsed times for timestamps."""
        at = self.position(name)
        self.frame.isetitem(at, values)
        self._numbers.pop(at, None)

    def marks(self) -> set[str]:
        """The decimal marks that the table's cells prove. Labels such as 1.2 prove nothing."""
        return self._marks

    @cached_property
    def _marks(self) -> set[str]:
        marks: set[str] = set()
        labels = [] if self._label is None else matches(self._label, self.headings)
        for at in set(range(len(self.headings))) - set(labels):
            column = self.cells(at)
            if column.dtype.kind == "O":
                marks |= proven_marks(column.iloc[:: 1 + len(column) // _WITNESSES].tolist())
            elif column.dtype.kind == "f" and self.notation.parsed and (column % 1 > 0).any():
                marks.add(self.notation.parsed)
        return marks

    def labels(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A column's sorted labels, and for each row the position of its label among them."""
        at = self.position(name)
        column = self.cells(at)
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iu":
            values = np.asarray(column.array)
            if np.all(values[1:] >= values[:-1]):
                first = np.flatnonzero(starts_of_runs(values))
                return np.repeat(np.arange(len(first)), np.diff(first, append=len(values))), values[first]
            return pd.factorize(values, sort=True)
        codes, cells = self.distinct(at)
        texts = [label_text(cell) for cell in cells]
        if "" in texts or (len(codes) and codes.min() < 0):
            empty = np.array([*(text == "" for text in texts), True])[codes]
            self.require(name, empty, "Say on every row which unit was read")
        merged, labels = pd.factorize(_as_labels(texts), sort=True)
        return merged[codes], labels

    def numeric_frame(self) -> pd.DataFrame:
        """A copy of the table in which every column of numbers written as text holds numbers."""
        frame = self.frame.reset_index(drop=True)
        for at in range(len(self.headings)):
            if self.cells(at).dtype.kind == "O":
                with contextlib.suppress(DataError):  # a column of words stays as it is
                    values = self._numbers_at(at)
                    whole = np.all((values % 1 == 0) & (np.abs(values) < 2**53))
                    frame.isetitem(at, values.astype(np.int64 if whole else float))
        return frame


def starts_of_runs(codes: np.ndarray) -> np.ndarray:
    """True where `codes` differs from the entry before."""
    new = np.ones(len(codes), dtype=bool)
    np.not_equal(codes[1:], codes[:-1], out=new[1:])
    return new


def label_text(cell: Any) -> str:
    """A unit's label as text; empty where the cell gives none. "NA" can be a name, "#N/A" cannot."""
    if isinstance(cell, str):
        if cell.isalnum() and cell.isascii() and cell.lower() not in ("nan", "null"):
            return cell
        return "" if is_missing(cell) else tidy(cell)
    if is_blank(cell):
        return ""
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell).removesuffix(".0") if is_number(cell) else str(cell)


def _as_labels(texts: list[str]) -> np.ndarray:
    """Whole numbers where every label is one, and text otherwise, so that 1.1 and 1.10 stay apart."""
    wholes = []
    for text in texts:
        if (match := _WHOLE.fullmatch(text)) is None:
            return np.array(texts, dtype=object)
        wholes.append(int(match[1]))
    return np.array(wholes, dtype=np.int64)
