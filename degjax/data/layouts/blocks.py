"""Labels that are written only on the first row of a block."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degjax.data.layouts.names import names_group, names_stress
from degjax.data.layouts.rough import blanks, latest, rough_column
from degjax.errors import DataError
from degjax.io.cells import Cell, is_blank, matches
from degjax.io.table import Table, starts_of_runs

if TYPE_CHECKING:
    from jaxtyping import Bool, Int

_TOP = 200
_DITTOS = ('"', "''", "〃", "″", "”", "„", "ditto", "Ditto", "DITTO", "dito", "do.")


def _is_ditto(cell: Cell) -> bool:
    return str(cell).strip() in _DITTOS


def _without_dittos(table: Table, spared: set[int]) -> Table:
    for at in set(range(len(table.headings))) - spared:
        if table.cells(at).dtype.kind == "O" and any(map(_is_ditto, table.cells(at).iloc[1:_TOP])):
            frame = table.frame.copy(deep=False)
            frame.isetitem(at, table.cells(at).array.take(latest(~table.rows_where(at, _is_ditto))))
            table = table.extended(frame)
            table.notes.append(f"A ditto mark in {table.headings[at]!r} was taken to be the cell above it.")
    return table


def _written_once(table: Table, at: int) -> Bool[np.ndarray, " rows"] | None:
    """Where a column is filled, if that is on few rows and never twice running."""
    if (numbers := table.plain_numbers(at)) is not None:
        if not np.isnan(numbers[:_TOP]).any():
            return None
    elif not any(map(is_blank, table.cells(at).iloc[:_TOP].tolist())):
        return None
    filled, codes = ~blanks(table, at), table.distinct(at)[0]
    repeated = (filled & ~starts_of_runs(codes)).any()
    return (
        filled if filled[:2].any() and (~filled).sum() >= max(2, 0.4 * len(table)) and not repeated else None
    )


def filled_down(table: Table, unit: Sequence[str], time: str, own: Sequence[str]) -> Table:
    """`table` with each label on every row of its block. Columns such as the readings are each row's `own`."""
    spared = {at for name in own for at in matches(name, table.headings)}
    table = _without_dittos(table, spared)
    sparse = {
        at: filled
        for at in range(len(table.headings))
        if at not in spared and (filled := _written_once(table, at)) is not None
    }
    if not sparse or not table.has(time):
        return table
    at_time, units = table.position(time), [table.position(name) for name in unit if table.has(name)]
    # A label may have a row to itself, above its block.
    bare = blanks(table, at_time) & blanks(table, table.position(own[0]))
    keys = [at for at in (*units, at_time) if at in sparse]
    if keys:
        opens = np.any([sparse[at] for at in keys], axis=0)
    else:
        opens = np.any([starts_of_runs(table.distinct(at)[0]) for at in units or [at_time]], axis=0)
    titles = (
        bare
        & np.any(list(sparse.values()), axis=0)
        & np.all([blanks(table, at) for at in units if at not in sparse] or [bare], axis=0)
    )
    opens = opens | titles | np.roll(titles, 1)

    new_time = sparse.get(at_time, starts_of_runs(table.distinct(at_time)[0]))
    frame, done = table.frame.copy(deep=False), []
    for at, filled in sparse.items():
        name = table.headings[at]
        if (filled & ~opens).any() or not (filled[0] or titles[0]):
            continue
        codes = table.distinct(at)[0][filled]
        telling = at in keys or len(codes) > 1 or names_stress(name) or names_group(name)
        # If each block has it written out, one that has not has left it out.
        runs_on = at in keys or (telling and starts_of_runs(codes).all())
        if not (keys or telling):
            continue
        source = latest(filled if runs_on else filled | (opens & ~np.roll(titles, 1)))
        if units and units[-1] not in sparse:
            source = _own_rows(table.distinct(units[-1])[0], filled, source)
            # A unit is not moved to another level on the strength of what stands above it.
            level = pd.Series(table.distinct(at)[0][source])
            if level.groupby(table.distinct(units[-1])[0]).nunique().max() > 1 and (filled & ~new_time).any():
                continue
        frame.isetitem(at, table.cells(at).array.take(source))
        done += [name] * bool((filled[source] & ~filled).any())
    if not done:
        return table
    result = table.extended(frame)
    if any(at in sparse for at in units) and at_time not in sparse:
        _check_order(
            table, at_time, opens, table.headings[next(at for at in reversed(units) if at in sparse)]
        )
    result.notes.append(
        f"An empty cell of {' or '.join(map(repr, done))} was taken to be the same as the one above it."
    )
    return result.taken(np.flatnonzero(~titles)) if titles.any() else result


def _own_rows(
    unit: Int[np.ndarray, " rows"], filled: Bool[np.ndarray, " rows"], source: Int[np.ndarray, " rows"]
) -> Int[np.ndarray, " rows"]:
    """Where units take turns and each has a cell filled once, that is its own, whatever stands above."""
    rows = np.flatnonzero(filled)
    once = len(rows) == len(np.unique(unit[rows])) == len(np.unique(unit))
    return rows[np.argsort(unit[rows])][np.unique(unit, return_inverse=True)[1]] if once else source


def _check_order(table: Table, time: int, opens: Bool[np.ndarray, " rows"], unit: str) -> None:
    """A block whose label was forgotten would join the one above it."""
    steps = np.sign(np.nan_to_num(np.diff(rough_column(table, time), prepend=np.nan))) * ~opens
    if (back := steps == (-1 if steps.sum() >= 0 else 1)).any():
        raise DataError(
            f"Column {unit!r} is empty in {table.place(int(back.argmax()))}, where the times begin again. Give the "
            "unit's label on the first row of each block."
        )
