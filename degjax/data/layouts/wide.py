"""A table with a column for each unit."""

from __future__ import annotations

import numpy as np

from degjax.data.layouts.matrix import Matrix, Wishes, lengthened
from degjax.data.layouts.tiers import add_levels, rows_of_levels
from degjax.errors import DataError
from degjax.io.cells import key, matches
from degjax.io.table import Table, label_text


def from_wide(table: Table, time: str, wishes: Wishes) -> Table:
    """A stress column holds for all units. A row of levels, above the readings, holds for all times."""
    at_time = table.position(time)
    columns = [at for at in range(len(table.headings)) if at != at_time]
    labels = [
        "" if str(table.headings[at]).startswith("Unnamed: ") else label_text(table.headings[at])
        for at in columns
    ]
    for label in labels:
        if key(label) == "unit" or (matches(wishes.unit[-1], [label]) and matches(wishes.value, labels)):
            raise DataError(
                f"The table has a column {label!r}, so it looks long rather than wide. Leave layout= out."
            )
    tiers = rows_of_levels(table, at_time, wishes.stresses)
    rows = np.delete(np.arange(len(table)), tiers)
    if not len(rows):
        raise DataError("The table has a header but no rows of readings. Check the file.")
    block = table.frame.iloc[rows, columns]
    numeric = all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in block.dtypes)
    matrix = Matrix(
        labels,
        block.to_numpy(float if numeric else object).T,
        table.headings[at_time],
        table.cells(at_time).array,
        rows[None],
        rows[None],
        "columns",
        lambda at: f"column number {columns[at] + 1}",
    )
    add_levels(matrix, table, tiers, at_time, wishes.stresses)
    if len(named := [label for label in labels if label]) > len(set(named)) and not matrix.by_series:
        twice = [label for label in dict.fromkeys(named) if named.count(label) > 1]
        if len(twice) < 2:  # where all are, they may be repeats
            raise DataError(f"Two columns are named {twice[0]!r}. Give each unit its own name.")
    return lengthened(matrix, table, wishes)
