"""The rows round the header of a wide table that give each column's oven, level or lot."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degjax.data.layouts.matrix import Matrix, spread_over_groups
from degjax.data.layouts.names import names_group
from degjax.data.layouts.rough import blanks
from degjax.data.layouts.stresses import StatedStresses, note_levels, unused_name
from degjax.errors import DataError
from degjax.io.cells import Cell, is_blank, key, matches, without_unit
from degjax.io.quantities import is_measure, is_temperature
from degjax.io.table import Table, label_text

if TYPE_CHECKING:
    from jaxtyping import Shaped

#: So many rows above the header may belong to it without a name of their own.
_NEAR = 3


class _Unnamed(NamedTuple):
    place: str
    levels: Shaped[np.ndarray, " series"]


def _names_levels(cell: Cell, stresses: StatedStresses) -> bool:
    return isinstance(cell, str) and (stresses.named_by(cell) or names_group(cell))


def rows_of_levels(table: Table, time: int, stresses: StatedStresses) -> list[int]:
    """The rows below the header that give each unit's level, and have its name or nothing in place of a time."""
    named = np.zeros(len(table), bool)
    if table.cells(time).dtype.kind == "O":
        named = table.rows_where(time, lambda cell: _names_levels(cell, stresses))
    first = int(np.append(~(named | blanks(table, time)), True).argmax())
    if named[first:].any():
        row = first + int(named[first:].argmax())
        raise DataError(
            f"The levels of {table.cells(time).iloc[row].strip()!r} in {table.place(row)} must be given once, above "
            "the readings. For a stress that changes, use a column."
        )
    # A row with no name may as well hold readings whose time was forgotten.
    sought = not (named.any() or table.above or all(map(table.has, stresses.in_table)))
    return [
        row for row in range(first) if named[row] or sought or any(map(is_temperature, table.frame.iloc[row]))
    ]


def add_levels(
    matrix: Matrix, table: Table, below: Sequence[int], time: int, stresses: StatedStresses
) -> None:
    """Give `matrix` the levels in the rows above the header, and in those `below` it."""
    unnamed = []
    series = [at for at, label in enumerate(matrix.labels) if label and not stresses.named_by(label)]
    tiers = [*table.above, *((table.place(row), table.frame.iloc[row].tolist()) for row in below)]
    for height, (place, row) in zip(range(len(table.above), -len(below), -1), tiers, strict=True):
        others = [cell for at, cell in enumerate(row) if at != time]
        # The name is above the times, or at the left of the table.
        opener = next(
            (cell for cell in (row[time], *others[: min(series, default=0)]) if not is_blank(cell)), None
        )
        name, own = label_text(opener), [others[at] for at in series]
        filled, spread = [cell for cell in own if not is_blank(cell)], spread_over_groups(own)
        whole = height <= 0 or len(filled) >= min(max(len(own) / 2, 2), len(own))
        if not filled or not (spread or whole):
            continue
        levels = np.full(len(matrix.labels), None, object)
        levels[series] = spread or own
        if _names_levels(opener, stresses):
            clash = matches(name, [*matrix.by_series, *matrix.labels, *stresses.given])
            if whole and clash and stresses.named_by(name):
                raise DataError(f"The levels of {name!r} in {place} must be given once, above the readings.")
            numeric = 2 * sum(map(is_measure, filled)) > len(filled)
            if not clash and (numeric or height <= 0 or (names_group(name) and len(filled) > 1)):
                matrix.by_series[name] = levels
        elif height <= _NEAR and key(without_unit(name)) in ("", key(without_unit(matrix.time))):
            grouped = 1 < len(set(map(label_text, filled))) < len(own)
            if (
                grouped
                or height <= 0
                or (all(map(is_measure, filled)) and bool(stresses.in_table))
                or any(map(is_temperature, filled))
            ):
                unnamed += [_Unnamed(place, each) for each in _each_stress(levels)]
    missing = [name for name in stresses.in_table if not matches(name, [*matrix.by_series, *matrix.labels])]
    own_labels = [matrix.labels[at] for at in series]
    if (
        not unnamed
        and all(map(is_temperature, own_labels))
        and (missing or len(set(own_labels)) < len(series))
    ):
        unnamed.append(_Unnamed("the header", np.array(matrix.labels, object)))
        for number, at in enumerate(series, 1) if len(set(own_labels)) < len(series) else ():
            matrix.labels[at] = str(number)
    _name(matrix, table, unnamed, missing)


def _each_stress(levels: Shaped[np.ndarray, " series"]) -> list[Shaped[np.ndarray, " series"]]:
    """A row of cells such as "85°C / 60%RH" as a row for each stress."""
    texts = [*map(label_text, levels)]
    parts = {text: re.split(r" ?/ ?|[,;] ", text) for text in texts if text}
    count, *other = {len(each) for each in parts.values()} or {1}
    if other or count == 1 or not all(is_measure(part) for each in parts.values() for part in each):
        return [levels]
    return [np.array([parts[text][k] if text else None for text in texts], object) for k in range(count)]


def _name(matrix: Matrix, table: Table, unnamed: list[_Unnamed], missing: list[str]) -> None:
    """Rows with no name of their own take those in `stresses`, from the top."""
    takers = [at for at, each in enumerate(unnamed) if any(map(is_measure, each.levels))]
    takers = takers if len(takers) == len(missing) else list(range(len(unnamed)))
    if missing and unnamed and len(takers) != len(missing):
        raise DataError(
            f"The header has {len(unnamed)} sets of levels with no name, the first in {unnamed[0].place}, and "
            f"stresses= names {len(missing)} that the table lacks. List one name for each, from the top."
        )
    given = dict(zip(takers, missing, strict=False))
    for at, (place, levels) in enumerate(unnamed):
        name = given.get(at) or ("Temperature" if any(map(is_temperature, levels)) else "Group")
        name = unused_name(name, [*matrix.by_series, *matrix.labels])
        matrix.by_series[name] = levels
        note_levels(table, f"The levels in {place}", name, stated=at in given)
