"""A table with a column for each unit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from degjax.data.layouts.matrix import Matrix, Wishes, lengthened, spread_over_groups
from degjax.data.layouts.names import names_group
from degjax.data.layouts.rough import blanks
from degjax.errors import DataError, Option
from degjax.io.cells import Cell, is_blank, key, matches, without_unit
from degjax.io.quantities import is_measure, split_quantity
from degjax.io.table import Table, label_text


def from_wide(table: Table, time: str, wishes: Wishes) -> Table:
    """A stress column holds for all units. A row of levels, above the readings, holds for all times."""
    at_time = table.position(time)
    columns = [at for at in range(len(table.headings)) if at != at_time]
    labels = [
        "" if str(table.headings[at]).startswith("Unnamed: ") else label_text(table.headings[at])
        for at in columns
    ]
    if any(key(label) == "unit" for label in labels):
        raise DataError(
            "The table has a column 'unit', so it looks long rather than wide. Leave layout= out."
        )
    tiers = _rows_of_levels(table, at_time, wishes)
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
    below = [(table.place(row), table.frame.iloc[row].tolist()) for row in tiers]
    _add_levels(matrix, table, below, at_time, wishes)
    if len(named := [label for label in labels if label]) > len(set(named)) and not matrix.by_series:
        twice = [label for label in dict.fromkeys(named) if named.count(label) > 1]
        if len(twice) < 2:  # where all are, they may be repeats
            raise DataError(f"Two columns are named {twice[0]!r}. Give each unit its own name.")
    return lengthened(matrix, table, wishes)


def _names_levels(cell: Cell, wishes: Wishes) -> bool:
    return isinstance(cell, str) and (wishes.stresses.named_by(cell) or names_group(cell))


def _rows_of_levels(table: Table, time: int, wishes: Wishes) -> list[int]:
    """The rows below the header that give each unit's level, and have its name or nothing in place of a time."""
    named = np.zeros(len(table), bool)
    if table.cells(time).dtype.kind == "O":
        codes, cells = table.distinct(time)
        named = np.array([*(_names_levels(cell, wishes) for cell in cells), False])[codes]
    first = int(np.append(~(named | blanks(table, time)), True).argmax())
    if named[first:].any():
        row = first + int(named[first:].argmax())
        raise DataError(
            f"The levels of {table.cells(time).iloc[row].strip()!r} in {table.place(row)} must be given once, above "
            "the readings. For a stress that changes, use a column."
        )
    # Without a name, only a unit shows that a row is not one of readings whose time was forgotten.
    return [row for row in range(first) if named[row] or _has_temperature(table.frame.iloc[row].tolist())]


def _has_temperature(cells: Sequence[Cell]) -> bool:
    return any((split := split_quantity(cell)) and split[1].kind == "temperature" for cell in cells)


def _add_levels(
    matrix: Matrix, table: Table, below: list[tuple[str, list[Cell]]], time: int, wishes: Wishes
) -> None:
    """Rows of levels and of groups, from above and below the header."""
    stresses, unnamed = wishes.stresses, []
    series = [at for at, label in enumerate(matrix.labels) if label and not stresses.named_by(label)]
    tiers = [*table.above, *below]
    for number, (place, row) in enumerate(tiers):
        # The name is above the times, or at the left of the table.
        others = [cell for at, cell in enumerate(row) if at != time]
        opener = (
            row[time]
            if not is_blank(row[time])
            else next((c for c in others[: series[0] if series else 0] if not is_blank(c)), None)
        )
        name, own = label_text(opener), [others[at] for at in series]
        filled = [cell for cell in own if not is_blank(cell)]
        spread = spread_over_groups(own)
        whole = number >= len(table.above) or 2 * len(filled) >= max(len(own), 3) or len(filled) == len(own)
        if not filled or not (spread or whole):
            continue
        levels = np.full(len(matrix.labels), None, object)
        levels[series] = spread or own
        if _names_levels(opener, wishes):
            clash = matches(name, [*matrix.by_series, *matrix.labels, *stresses.given])
            if whole and clash and stresses.named_by(name):
                raise DataError(f"The levels of {name!r} in {place} must be given once, above the readings.")
            numeric = 2 * sum(map(is_measure, filled)) > len(filled)
            if not clash and (
                numeric or (whole and number >= len(table.above)) or (names_group(name) and len(filled) > 1)
            ):
                matrix.by_series[name] = levels
        elif (
            key(without_unit(name)) in ("", key(without_unit(matrix.time))) and number >= len(table.above) - 3
        ):
            if _has_temperature(filled) or 1 < len(set(map(label_text, filled))) < len(own):
                unnamed.append((place, levels, _has_temperature(filled)))
    missing = [name for name in stresses.in_table if not matches(name, [*matrix.by_series, *matrix.labels])]
    _name_levels(matrix, table, unnamed, missing)


def _name_levels(
    matrix: Matrix, table: Table, unnamed: list[tuple[str, np.ndarray, bool]], missing: list[str]
) -> None:
    """Rows with no name of their own take those in `stresses`, from the top."""
    numeric = [each for each in unnamed if any(map(is_measure, each[1]))]
    takers = numeric if len(numeric) == len(missing) else unnamed
    if missing and unnamed and len(takers) != len(missing):
        raise DataError(
            f"The header has {len(unnamed)} row(s) of levels with no name, the first in {unnamed[0][0]}, and stresses= "
            f"names {len(missing)} that the table lacks. List one name for each, from the top."
        )
    given = {place: name for (place, *_), name in zip(takers, missing, strict=False)}
    for place, levels, heat in unnamed:
        name = given.get(place) or ("Temperature" if heat else "Group")
        while matches(name, [*matrix.by_series, *matrix.labels]):
            name += " 2"
        matrix.by_series[name] = levels
        text = f"The levels in {place} were read as column {name!r}."
        if place in given:
            table.notes.append(text)
        else:
            table.announce(text + " Give another name with " + Option("stresses", [...]) + ".")
