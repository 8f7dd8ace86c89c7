"""When units were read, and the stress they were under, from data or from schedules."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from degjax.core.contract import AbstractModel
from degjax.core.schedules.schedule import Schedule
from degjax.data.readings import Data
from degjax.errors import DataError, ModelWarning, warn


class Timeline(NamedTuple):
    """Rows in order of unit and time, each with the level in force since the unit's row before."""

    unit: Int[np.ndarray, " rows"]
    time: Float[np.ndarray, " rows"]
    level: Int[np.ndarray, " rows"]
    levels: Float[np.ndarray, "levels stresses"]


def group(
    keys: Sequence[Shaped[np.ndarray, " rows"]],
) -> tuple[Int[np.ndarray, " rows"], Int[np.ndarray, " groups"]]:
    """A code for each distinct combination of `keys`, in order of appearance, and one member of each."""
    codes = np.zeros(len(keys[0]), dtype=np.intp)
    count = 1
    for key in keys:
        if (key != key[0]).any():
            own, distinct = pd.factorize(key)
            if count > 1:
                own, distinct = pd.factorize(codes * len(distinct) + own)
            codes, count = own, len(distinct)
    members = np.empty(count, dtype=np.intp)
    members[codes] = np.arange(len(codes))
    return codes, members


def _stress_column(
    data: Data, column: str, observed: Int[np.ndarray, " count"]
) -> Float[np.ndarray, " rows"]:
    """A stress for every row. One that no observation ends on may be empty, and takes the next one's."""
    values = data.column(column)
    unknown = np.isnan(values)
    if (bad := unknown[observed]).any() and (bad := bad & (data.time[observed] > 0)).any():
        row = int(observed[bad.argmax()])
        raise DataError(
            f"Stress {column!r} is empty for unit {data.units[data.unit_index[row]]} in {data.place(row)}. "
            + (
                "Give the level it was aged at."
                if data.specimens
                else "Give the level in force since that unit's previous reading."
            )
        )
    # No time is spent at the stress of a row at time 0.
    unknown = unknown | (data.time == 0)
    known = np.flatnonzero(~unknown)
    if len(known) == 0:
        return np.full(len(values), np.nan)
    rows = np.flatnonzero(unknown)
    values = values.copy()
    values[rows] = values[known[np.minimum(np.searchsorted(known, rows), len(known) - 1)]]
    return values


def timeline_of(model: AbstractModel, data: Data, absent: Sequence[str] = ()) -> Timeline:
    """The standardised stress history of `data`; the `absent` columns are taken to be at their use level."""
    if not model.stresses:
        return Timeline(data.unit_index, data.time, np.zeros(len(data), dtype=np.intp), np.zeros((1, 0)))
    columns, observed = [], model.observed_rows(data)
    for stress in model.stresses:
        values = None if stress.column in absent else _stress_column(data, stress.column, observed)
        columns.append(np.full(len(data), stress.use) if values is None or np.isnan(values[0]) else values)
    level, members = group(columns)
    levels = model.standardise(np.stack([column[members] for column in columns], axis=1), "column {}")
    return Timeline(data.unit_index, data.time, level, levels)


def timeline_in_service(model: AbstractModel, data: Data) -> Timeline:
    """The same for units in service, whose stress need not have been recorded."""
    last = data.last_rows
    absent = [column for column in model.columns if not data.table.has(column)]
    if absent and data.time[last].any():
        warn(
            f"The history has no column {absent[0]!r}, so the units are taken to have run at its use level. "
            "Add the column to say what they ran at.",
            ModelWarning,
        )
    for column in set(model.columns) - set(absent):
        if (unknown := np.isnan(data.column(column)[last]) & (data.time[last] > 0)).any():
            raise DataError(
                f"Stress {column!r} is empty for unit {data.units[unknown.argmax()]} in "
                f"{data.place(int(last[unknown.argmax()]))}. Give the level the unit has run at."
            )
    return timeline_of(model, data, absent)


def scheduled(schedules: Sequence[Schedule]) -> tuple[Timeline, Float[np.ndarray, " rows"]]:
    """Every reading after time 0, and the interval before it. The levels are those of all steps in order."""
    parts, units, levels = [], 0, 0
    for schedule in schedules:
        count = int(schedule.units)
        step = np.repeat(np.arange(len(schedule.stress)), np.asarray(schedule.readings, int))
        interval = np.asarray(schedule.intervals)[step]
        time = np.cumsum(interval) if np.ndim(schedule.interval) else (1 + np.arange(len(step))) * interval
        unit = np.repeat(units + np.arange(count), len(step))
        parts.append((unit, *(np.tile(each, count) for each in (time, levels + step, interval))))
        units, levels = units + count, levels + len(schedule.stress)
    unit, time, level, interval = (np.concatenate(each) for each in zip(*parts, strict=True))
    return Timeline(unit, time, level, np.concatenate([each.stress for each in schedules])), interval
