"""The options of `read` that change or choose cells: `words` and `where`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from degjax.data.layouts.rough import roughly
from degjax.errors import DataError, suggest
from degjax.io.cells import Cell, is_number, key, matches
from degjax.io.numerals import could_be_number
from degjax.io.quantities import is_measure
from degjax.io.table import Table, label_text

if TYPE_CHECKING:
    from jaxtyping import Bool, Int

#: For each column, the value to keep or a list of them.
Where: TypeAlias = Mapping[str, str | float | bool | Sequence[str | float | bool] | None]
#: What a word in a cell stands for.
Words: TypeAlias = Mapping[str, str | float]


def _spelling(cell: Cell) -> str:
    return key(label_text(cell))


class Selection:
    """It is applied to each table in turn, and remembers what it has seen for `check`."""

    def __init__(self, where: Where | None, words: Words | None = None) -> None:
        if not isinstance(where, Mapping | None):
            raise DataError(
                f'where must be a dict such as {{"Part": "new"}} or {{"Temp": [85, 105]}}, not {where!r}.'
            )
        if not isinstance(words, Mapping | None) or not all(
            isinstance(each, str) or is_number(each) for each in (words or {}).values()
        ):
            raise DataError(f'words must be a dict of numbers or text, such as {{"RT": 23}}, not {words!r}.')
        self._words = {_spelling(word): meaning for word, meaning in (words or {}).items()}
        self.where: dict[str, list[Cell]] = {
            name: list(kept) if isinstance(kept, Iterable) and not isinstance(kept, str) else [kept]  # type: ignore[list-item]
            for name, kept in (where or {}).items()
        }
        for name, kept in self.where.items():
            if not kept or not all(map(pd.api.types.is_scalar, kept)):
                raise DataError(f"where must give a value of {name!r} to keep, or a list of values.")
        self._seen: dict[str, dict[str, None]] = {name: {} for name in self.where}
        self._found: set[tuple[str, int]] = set()

    def listed(self, name: str) -> set[str]:
        """The labels that are to be kept in a column."""
        return {label_text(each) for own in self.where if matches(own, [name]) for each in self.where[own]}

    def meaning(self, text: str) -> str:
        return label_text(self._words.get(key(text), text))

    def translated(self, table: Table, labels: Collection[str]) -> Table:
        """With what its words stand for, except in the columns of `labels`."""
        if not self._words:
            return table
        spared, frame = (
            [at for name in labels for at in matches(name, table.headings)],
            table.frame.copy(deep=False),
        )
        for at in set(range(len(table.headings))) - set(spared):
            if table.cells(at).dtype.kind == "O" or any(map(could_be_number, self._words)):
                codes, cells = table.distinct(at)
                if any(_spelling(cell) in self._words for cell in cells):
                    meant = np.array(
                        [*(self._words.get(_spelling(cell), cell) for cell in cells), None], object
                    )
                    frame.isetitem(at, pd.Series(meant[codes], frame.index, object))
        return table.extended(frame)

    def keeps(
        self, name: str, cells: Sequence[Cell], table: Table | None = None
    ) -> Bool[np.ndarray, " cells"]:
        """Which of a column's distinct cells are kept. 85 stands for 85.0 and 85°C too, and any case will do."""
        texts, kept = [*map(label_text, cells)], np.zeros(len(cells), bool)
        self._seen[name].update(dict.fromkeys(texts[:200]))
        for number, wanted in enumerate(self.where[name]):
            same = np.array([text == label_text(wanted) for text in texts], bool)
            if not same.any():
                same = np.array([key(text) == _spelling(wanted) for text in texts], bool)
            if table is not None and (is_number(wanted) or (is_measure(wanted) and not same.any())):
                (target,), values = (
                    roughly(np.array(each, object), table.notation) for each in ([wanted], cells)
                )
                same |= (values == target) & (is_number(wanted) or np.array([*map(is_number, cells)], bool))
            kept |= same
            self._found |= {(name, number)} if same.any() else set()
        return kept

    def rows(self, table: Table, among: Sequence[str] | None = None) -> Int[np.ndarray, " kept"]:
        """The rows to keep, going by the columns that the table has, or by those `among` them."""
        kept = np.ones(len(table), bool)
        for name in self.where:
            if matches(name, table.headings if among is None else among):
                codes, cells = table.distinct(table.position(name))
                kept &= self.keeps(name, [*cells, *[None] * bool((codes < 0).any())], table)[codes]
        return np.flatnonzero(kept)

    def applied(self, table: Table, source: str, later: Collection[str] = ()) -> Table:
        """The rows to keep. The table must have every column, but those that are added `later`."""
        for name in self.where:
            if table.has(name) or not matches(name, list(later)):
                table.position(name, f" where= names it, and it must be in {source}.")
        return table.taken(self.rows(table)) if self.where else table

    def of(self, table: Table, labels: Collection[str] = ()) -> Table:
        """The whole job, for a table that is the only one."""
        table = self.applied(self.translated(table, labels), "the table")
        if self.where:
            self.check(len(table))
        return table

    def check(self, rows: int) -> None:
        """A value that no row has is a slip, and must not pass as a smaller test."""
        for name, kept in self.where.items():
            for number, wanted in enumerate(kept):
                if (name, number) not in self._found and self._seen[name]:
                    raise DataError(
                        f"where= asks for {wanted!r} in column {name!r}, but no row has that. "
                        + suggest(wanted, self._seen[name])
                    )
        if not rows:
            raise DataError(f"No row meets all of where={self.where!r}. Leave one of its columns out.")
