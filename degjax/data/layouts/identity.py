"""Which rows are one unit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degjax.data.elapsed import UNNAMED_UNIT
from degjax.data.layouts.matrix import JOINT
from degjax.data.layouts.names import names_group, names_stress
from degjax.data.layouts.rough import settings
from degjax.data.readings import Columns
from degjax.data.remarks import RemarkColumns
from degjax.errors import DataError, Option
from degjax.io.cells import matches
from degjax.io.table import Table, label_text

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

#: A column with more settings than this names no chamber.
_SETTINGS = 30
_SAMPLE = 50_000


def with_joint_labels(table: Table, unit: Sequence[str]) -> tuple[Table, str]:
    """`table` with a column of the labels that several columns make up, and its name."""
    if len(unit) == 1:
        return table, unit[0]
    parts = [table.labels(name, UNNAMED_UNIT) for name in unit]
    distinct, codes = np.unique([codes for codes, _ in parts], axis=1, return_inverse=True)
    texts = [
        [label_text(labels[code]) for code in own] for (_, labels), own in zip(parts, distinct, strict=True)
    ]
    labels = np.array([*map(JOINT.join, zip(*texts, strict=True))], object)
    name = JOINT.join(str(table.name(each)) for each in unit)
    return table.with_columns({name: labels[codes.ravel()]}), name


def unit_columns(frame: pd.DataFrame, unit: str) -> str | list[str]:
    """The columns of `frame` that make up the labels of an earlier table's column `unit`; else that name."""
    parts = str(unit).split(JOINT)
    return parts if len(parts) > 1 and all(matches(each, frame.columns.tolist()) for each in parts) else unit


def _others(table: Table, columns: Columns) -> list[int]:
    own = {
        at for name in (*columns, *RemarkColumns.of(columns.value)) for at in matches(name, table.headings)
    }
    return [at for at, name in enumerate(table.headings) if at not in own and name != ""]


def groupings(table: Table, columns: Columns) -> Iterator[tuple[int, Int[np.ndarray, " rows"]]]:
    """The other columns that have a few settings, and each row's. Those named as a chamber or a stress come first."""
    others = _others(table, columns)
    for at in sorted(
        others, key=lambda at: not (names_group(table.headings[at]) or names_stress(table.headings[at]))
    ):
        if 1 < len(np.unique(codes := settings(table, at))) <= _SETTINGS:
            yield at, codes


def naming_by(table: Table, at: int, unit: str) -> str:
    """The remedy for a label that stands for one unit at each setting of a column."""
    name, cells = table.headings[at], table.distinct(at)[1]
    if len(cells) > len(np.unique(settings(table, at))):
        return "Add a column with each row's chamber, and give " + Option("unit", ["chamber", unit]) + "."
    one = cells[0].item() if isinstance(cells[0], np.generic) else cells[0]
    kept = "" if names_stress(name) else ", or keep one with " + Option("where", {name: one})
    return "If they are different units, give " + Option("unit", [name, *unit.split(JOINT)]) + kept + "."


def check_reuse(table: Table, columns: Columns) -> None:
    """Refuse labels that stand for another unit in each chamber, where the chambers were read at different times.

    Such a unit seems to change stress, and its readings leap back, as wear does not, whenever it does.
    """
    if len(table.headings) < 4:
        return
    units, labels = table.labels(columns.unit, UNNAMED_UNIT)
    if _constant_in_units(table, columns, units):
        return
    time, value = table.numbers(columns.time), table.numbers(columns.value)
    rows = np.flatnonzero(units < max(len(labels) * _SAMPLE // len(table), 1))
    rows = rows[(time[rows] > 0) & ~np.isnan(value[rows])][: 4 * _SAMPLE]
    rows = rows[np.argsort(units[rows], kind="stable")]
    same = np.diff(units[rows]) == 0
    others = (table.distinct(at, rows)[0] for at in _others(table, columns))
    if len(rows) < 4 or not any((same & (np.diff(codes) != 0)).any() for codes in others):
        return
    restarts = (np.diff(time[rows]) < 0) & same
    rows = rows[np.lexsort((time[rows], units[rows]))]
    whole, table, unit, time, value = table, table.taken(rows), units[rows], time[rows], value[rows]
    for at, codes in groupings(table, columns):
        moves = np.append(
            False, (np.diff(unit) == 0) & (np.diff(codes) != 0) & (codes[1:] >= 0) & (codes[:-1] >= 0)
        )
        if not moves.any() or not (leaps := moves & _leaps_back(unit, codes, time, value)).any():
            continue
        if 2 * len(np.unique(unit[leaps])) < len(np.unique(unit[moves])):
            continue
        row = int(leaps.argmax())
        before, after = (label_text(table.cells(at).iloc[each]) for each in (row - 1, row))
        text = (
            f"Unit {labels[unit[row]]} seems to change its {table.headings[at]!r} from {before} to {after} in "
            f"{table.place(row)}, and its reading leaps back from {value[row - 1]:g} to {value[row]:g} there. "
            "The label may be a slot number that is used again. "
            + naming_by(table, at, columns.unit)
            + " If it is one unit, give "
            + Option("unit", [columns.unit])
            + "."
        )
        if 0 < restarts.sum() < 0.5 * len(restarts) and (
            names_stress(table.headings[at]) or names_group(table.headings[at])
        ):
            raise DataError(text)
        whole.announce(text)
        return


def _constant_in_units(table: Table, columns: Columns, units: Int[np.ndarray, " rows"]) -> bool:
    """Whether the table is plainly a constant-stress one: in order, with numbers that change only between units."""
    step = np.diff(units[:_SAMPLE])
    others = (table.plain_numbers(at) for at in _others(table, columns))
    return bool((units[1:] >= units[:-1]).all()) and all(
        cells is not None and step[np.diff(cells[:_SAMPLE]) != 0].all() for cells in others
    )


def _leaps_back(
    unit: Int[np.ndarray, " rows"],
    setting: Int[np.ndarray, " rows"],
    time: Float[np.ndarray, " rows"],
    value: Float[np.ndarray, " rows"],
) -> Bool[np.ndarray, " rows"]:
    """The rows, in order of time, whose reading goes against the wear by far more than the noise."""
    steps = pd.Series(value).groupby([unit, setting]).diff().dropna().to_numpy()
    if len(steps) < 3 or not steps.any():
        return np.zeros(len(unit), bool)
    sign = np.sign(steps.sum())
    # Steps against the wear are noise. If there are few, the smallest steps bound it.
    against = -sign * steps[sign * steps < 0]
    noise = max(np.sqrt(np.mean(against**2)) if len(against) else 0.0, np.quantile(np.abs(steps), 0.25) / 2)
    wear = pd.Series(value).groupby([unit, setting]).agg(np.ptp).quantile(0.75)
    return np.append(False, -sign * np.diff(value) > max(5 * noise, 0.15 * wear))
