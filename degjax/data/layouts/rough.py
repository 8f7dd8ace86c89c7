"""Cells as numbers, closely enough to judge a table by. What is no number is NaN, and never an error."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degjax.io.cells import Cell, is_blank
from degjax.io.numerals import Notation, both_ways, proven_marks
from degjax.io.quantities import split_quantity
from degjax.io.spans import split_span
from degjax.io.table import Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Shaped


def _bare(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    found = split_span(cell) or split_quantity(cell := cell.strip().lstrip("<>≤≥= "))
    return found[0] if found else cell


def roughly(cells: Shaped[np.ndarray, "*cells"], notation: Notation) -> Float[np.ndarray, "*cells"]:
    if cells.dtype.kind in "iuf":
        values = cells.astype(float)
    else:
        try:
            codes, distinct = pd.factorize(cells.astype(object).ravel())
        except TypeError:  # a list in a cell
            return np.full(cells.shape, np.nan)
        bare = [_bare(cell) for cell in distinct]
        both = np.array([*map(both_ways, bare), (np.nan, np.nan)])
        comma = (notation.decimal or notation.parsed or max(proven_marks(bare), default=".")) == ","
        values = np.where(np.isnan(both[:, int(comma)]), both[:, int(not comma)], both[:, int(comma)])[codes]
    return np.where(np.abs(values) < 1e100, values, np.nan).reshape(cells.shape)


def rough_column(table: Table, at: int) -> Float[np.ndarray, " rows"]:
    cells = table.cells(at)
    if cells.dtype.kind in "iuf":
        return roughly(cells.to_numpy(float, na_value=np.nan), table.notation)
    codes, distinct = table.distinct(at)
    return np.append(roughly(distinct, table.notation), np.nan)[codes]


def blanks(table: Table, at: int) -> Bool[np.ndarray, " rows"]:
    if table.cells(at).dtype.kind != "O":
        return table.cells(at).isna().to_numpy()
    return table.rows_where(at, is_blank, empty=True)


def settings(table: Table, at: int) -> Int[np.ndarray, " rows"]:
    """A code for each row's label or level, and -1 for none. A logged 84.9 and 85.1 are one level."""
    values, empty = rough_column(table, at), blanks(table, at)
    if np.isnan(values[~empty]).any() or (
        np.all(values[~empty] % 1 == 0) and len(np.unique(values[~empty])) < 6
    ):
        return np.where(empty, -1, table.distinct(at)[0])
    levels = np.unique(values[~empty])
    apart = np.diff(levels) > 0.03 * np.maximum(np.abs(levels[1:]), np.abs(levels[:-1]))
    return np.where(empty, -1, np.searchsorted(levels[1:][apart], values, "right"))


def latest(marked: Bool[np.ndarray, " rows"]) -> Int[np.ndarray, " rows"]:
    """For each row, the last marked one up to it; the first row, if there is none."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))
