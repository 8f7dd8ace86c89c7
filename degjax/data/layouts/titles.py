"""Blocks of rows that each stand under a title, such as "Oven 85°C"."""

from collections.abc import Sequence

import numpy as np

from degjax.data.layouts.rough import blanks
from degjax.data.layouts.stresses import note_levels, unused_name
from degjax.errors import DataError
from degjax.io.cells import is_blank
from degjax.io.quantities import is_temperature
from degjax.io.rows import is_title
from degjax.io.table import Table, label_text


def with_titles(table: Table, lacking: Sequence[str]) -> Table:
    """`table` without its title rows, and with a column of the title that each row stood under.

    That column takes the name that the user gave and the table is `lacking`, if there is just one.
    """
    if len(table.headings) < 2 or not len(table) or table.cells(0).dtype.kind != "O":
        return table
    # Columns of numbers are looked at first, since they most quickly show that there is no title.
    alone = np.ones(len(table), bool)
    for at in sorted(range(1, len(table.headings)), key=lambda at: table.cells(at).dtype.kind == "O"):
        silent = blanks(table, at)
        if table.cells(at).dtype.kind == "O":  # a merged title is in every cell of its row
            own, opening_cells = (table.cells(each).map(str).to_numpy(object) for each in (at, 0))
            silent = silent | (own == opening_cells)
        alone &= silent
        if not alone.any():
            return table
    titled = table.rows_where(0, lambda cell: is_title([cell]))
    # Over empty cells it is a label that is written once, and has its column already.
    filled = ~blanks(table, 0)
    alone, titled = (each & filled & np.append(filled[1:], False) for each in (alone, titled))
    if not (alone & titled).any():
        return table
    if (doubtful := alone != titled).any():  # the rows below it would pass for those of the block before
        raise table.refuse(
            0,
            doubtful,
            'may be the title of a block. Write each title alone on its row, as in "Oven 85°C" or "Chamber 2", and '
            "remove any other row that has no readings.",
        )
    titles, first = [*map(label_text, table.cells(0)[alone])], table.place(int(alone.argmax()))
    above = [row for _, row in table.above if is_title(row)]
    if not (alone[0] or above):
        raise DataError(
            f"There is a title {titles[0]!r} in {first}, but the rows above it have none. Give them one, or remove it."
        )
    opening = label_text(next(cell for cell in above[-1] if not is_blank(cell))) if above else ""
    usual = "Temperature" if all(map(is_temperature, titles)) else "Group"
    name = unused_name(lacking[0] if len(set(lacking)) == 1 else usual, table.headings)
    table = table.with_columns({name: np.array([opening, *titles], object)[np.cumsum(alone)]})
    table.above = [(place, [*row, None]) for place, row in table.above]
    note_levels(
        table, f"The titles of the blocks, such as {titles[0]!r} in {first},", name, stated=name in lacking
    )
    return table.taken(np.flatnonzero(~alone))
