"""Stress columns that change in a straight line between a unit's rows, or that look as if they did."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.core.stress import Stress
from degjax.core.stretches import Stretches, along_ramps, finest_for
from degjax.data.readings import Data
from degjax.errors import DataError, Option
from degjax.io.table import starts_of_runs

#: Rows look like a ramp if runs of changes one way, each over this much standardised stress, make up this share of
#: all the change in the column.
_RISE, _SHARE = 0.05, 0.6
#: Steps finer than this follow a ramp well enough.
_FINE = 1e-3


def _corners(data: Data, column: str) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The level at the beginning and at the end of the span that leads up to each row."""
    level, time, unit = data.column(column), data.time, data.unit_index
    known = pd.DataFrame({"time": np.where(np.isnan(level), np.nan, time), "level": level}).groupby(unit)
    (early, low), (late, high) = known.ffill().to_numpy().T, known.bfill().to_numpy().T
    level = low + (high - low) * (time - early) / np.where(late > early, late - early, 1.0)
    # A unit that is seen to stay at one level was at that level from the start.
    opens, own = starts_of_runs(unit), known["level"]
    steady = ((own.transform("min") == own.transform("max")) & (own.transform("count") > 1)).to_numpy()
    level = np.where(steady & np.isnan(early), high, level)
    before = np.where(opens, np.where(steady | (time == 0), level, np.nan), np.roll(level, 1))
    needed = (time > 0) & (np.arange(len(data)) <= data.last_rows[unit])
    if (bad := needed & np.isnan(before + level)).any():
        row = int(bad.argmax())
        fault = f"is empty in {data.place(row)}. Give it there"
        if np.isnan(before[row]):
            fault = "is not known at time 0. Give it on a row at time 0, whose reading may be empty"
        raise DataError(
            "With "
            + Option("between", "ramps")
            + f" a ramp needs both its ends, but {column!r} of unit {data.units[unit[row]]} {fault}."
        )
    return np.where(np.isnan(before), low, before), np.where(np.isnan(level), low, level)


def between_rows(model: AbstractModel, data: Data, absent: Collection[str]) -> Stretches:
    """The stretches along every ramp. The `absent` columns are at their use level."""
    begin, end = np.empty((2, len(data), len(model.stresses)))
    for k, stress in enumerate(model.stresses):
        ends = np.array([[stress.use]] * 2 if stress.column in absent else _corners(data, stress.column))
        begin[:, k], end[:, k] = np.nan_to_num(
            ends, nan=stress.use
        )  # what is still empty leads to no reading
    length = np.where(starts_of_runs(data.unit_index), data.time, np.diff(data.time, prepend=0.0))
    return along_ramps(model, begin, end, length, "column {}", finest_for(model.order_matters)).merged()


@np.errstate(all="ignore")
def _looks_ramped(stress: Stress, data: Data) -> bool:
    """Steps that are each read once look the same, unless the row at time 0 has the level of the first."""
    level = data.column(stress.column)
    known = np.flatnonzero(~np.isnan(level))
    level, time, unit = level[known], data.time[known], data.unit_index[known]
    within = np.flatnonzero(np.diff(unit) == 0)
    change = np.diff(level)[within]
    if not change.any():
        return False
    slope, unit = change / np.diff(time)[within], unit[within]
    ratio = np.where(starts_of_runs(unit), 0.0, slope / np.roll(slope, 1))
    run = np.cumsum(~((ratio > 1 / 3) & (ratio < 3))) - 1
    count, size = np.bincount(run), np.abs(np.bincount(run, change))
    even = np.bincount(run, np.abs(ratio - 1) < 0.15) == count - 1
    from_new = np.bincount(run, time[within] == 0) > 0
    ramped_from_new = np.bincount(unit, (from_new & ((even & (count > 1)) | (count > 2)))[run]) > 0
    unrecorded = np.bincount(unit, time[within] == 0) == 0
    owner = unit[starts_of_runs(run)]
    ramp = count >= np.where(ramped_from_new[owner], 2, np.where(unrecorded[owner] & even, 3, 6))
    ramp &= size / abs(stress.high - stress.use) > np.maximum(_RISE, _FINE * count)
    return bool(size[ramp].sum() > _SHARE * size.sum())


def cautions(model: AbstractModel, data: Data) -> tuple[str, ...]:
    """A warning for each stress that looks like a ramp, if nothing was said of how it changes."""
    if data.stated_between is not None:
        return ()
    return tuple(
        f"Column {stress.column!r} looks like a ramp, but was read as steps: each row's level is taken to have held "
        "since the row before. That misjudges the exposure, and so the rate. If the stress changed in a straight line "
        "between rows, give "
        + Option("between", "ramps", of="read")
        + "; if it did step, say so with "
        + Option("between", "steps")
        + "."
        for stress in model.stresses
        if data.table.has(stress.column) and not data.logs(stress.column) and _looks_ramped(stress, data)
    )
