"""From the readings of units in service to their remaining life."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.core.contract import UnitState
from degjax.data.gauge import Gauge
from degjax.data.history import History
from degjax.data.layouts.identity import unit_columns
from degjax.data.reader import read
from degjax.data.readings import Columns, Data, shared_time_unit
from degjax.errors import Call, DataError, ModelError, ModelWarning, Option, warn
from degjax.io.cells import more
from degjax.io.frames import as_frame
from degjax.io.table import Table
from degjax.life.conditions import At, conditions_ahead
from degjax.life.lifetime import Lifetime
from degjax.life.threshold import Threshold, reading_at, rule_of, share_of_start
from degjax.life.time_unit import unit_of
from degjax.life.values import ParameterValues

#: Readings of units in service: data, a table or its file, or one unit's (time, reading) pairs.
ServiceReadings: TypeAlias = (
    Data
    | pd.DataFrame
    | Mapping[str, ArrayLike]
    | str
    | os.PathLike
    | Sequence[Sequence[float]]
    | Float[np.ndarray, "readings 2"]
)


def history_data(source: ParameterValues, history: ServiceReadings) -> Data:
    """`history` as data on the source's gauge. Where it states no start or resolution, the source's holds."""
    gauge, columns = source.gauge, Columns(*source.columns)
    if isinstance(history, History):
        raise DataError(
            "The first argument is the unit's readings. Give the stress it has been through as "
            + Option("history", of="read")
            + ", and the stress from now on as at=."
        )
    if isinstance(history, list | tuple | np.ndarray):
        if np.ndim(history) != 2 or np.shape(history)[1] != 2:
            raise DataError("A history given as a list holds one (time, reading) pair for each reading.")
        history = pd.DataFrame(history, columns=[columns.time, columns.value])
    elif (frame := as_frame(history)) is not None:
        history = frame
    unit = unit_columns(history, columns.unit) if isinstance(history, pd.DataFrame) else columns.unit
    if isinstance(history, pd.DataFrame) and not isinstance(unit, list) and not Table(history).has(unit):
        history = history.assign(**{unit: 1})
    if not isinstance(history, Data):
        history = read(history, unit=unit, time=columns.time, value=columns.value, transform=gauge.transform)
    shared_time_unit(source.readings, history)
    if (before := unit_of(source)) and (after := unit_of(history)) and before != after:
        raise DataError(
            f"The units in service count time in {after}, but the model in {before}. Convert "
            f"{history.columns.time!r} to {before}."
        )
    own = history.gauge
    if own.transform not in (None, gauge.transform) and gauge.direction is not None:
        raise DataError(
            f"The history was read with transform={own.transform!r}, but the model describes readings with "
            f"transform={gauge.transform!r}. Read both the same way."
        )
    start = gauge.start if history.given_start is None else history.given_start
    gauge = Gauge(start, own.direction, own.transform or gauge.transform, own.resolution or gauge.resolution)
    if (history.above & ~history.remarks.above).any():
        raise DataError(
            "A unit in service cannot be followed through censored readings. Leave those rows out."
        )
    return _less_limits(history.again(history.table, gauge, history.log_sizes))


def _less_limits(data: Data) -> Data:
    """`data` without the readings that are only a limit. Those of a failed unit stay, as its life is 0 anyway."""
    if not data.remarks.limited.any():
        return data
    limited, last = data.remarks.limited & ~np.isin(data.unit_index, data.failed_units.unit), data.last_rows
    if not limited.any():
        return data
    if len(rows := last[(last >= 0) & limited[last]]):
        raise DataError(
            f"The last reading of unit {data.units[data.unit_index[rows[0]]]}{more(len(rows))}, in "
            f"{data.place(int(rows[0]))}, is only a limit, so it is not known how worn the unit is. Read it again, or "
            "leave the unit out."
        )
    warn(
        f"{limited.sum():,} reading(s) of units in service are only a limit, and were left out. Remaining life rests "
        "on the measured readings.",
        ModelWarning,
    )
    return data.emptied(np.flatnonzero(limited))


def _direction(source: ParameterValues, data: Data, threshold: float) -> str:
    """The source's direction, or else the way from new units to the threshold.

    A few noisy readings cannot settle it, so without a reading of a new unit the signal rises from 0.
    """
    if source.gauge.direction is not None:
        return source.gauge.direction
    start = source.origin if data.start is None else data.start
    new = data.value[(data.time == 0) & ~np.isnan(data.value)] if start is None else np.array([start])
    if len(new) and np.median(new) != threshold:
        return "up" if np.median(new) < threshold else "down"
    if np.nanmin(data.value) >= threshold and (data.direction == "down" or threshold <= 0):
        raise ModelError(
            f"Every reading is above the threshold {threshold:g}, so either the signal falls or the unit has "
            "failed. Say what a new unit reads with model.assume(..., start=), or add its reading at time 0."
        )
    return "up"


def _own_starts(source: ParameterValues, data: Data, threshold: Threshold) -> Float[np.ndarray, " units"]:
    """What each unit read when new, of which `threshold` is a share."""
    known = data.start if source.origin is None else source.origin
    starts, new = np.full(len(data.units), np.nan if known is None else known), data.time == 0
    if known is None:
        starts[data.unit_index[new]] = data.value[new]
    if np.isnan(starts).any():
        raise DataError(
            f"Unit {data.units[np.isnan(starts).argmax()]} has no reading at time 0, so {threshold} of its start is "
            "not known. Add that reading, or give the threshold as a reading."
        )
    return starts


def remaining_life(
    source: ParameterValues,
    history: ServiceReadings,
    threshold: Threshold,
    at: At,
    method: str,
) -> Lifetime:
    if source.model.reads is not Data:
        raise ModelError(
            "Remaining life needs a model of degradation readings; this one describes failure times."
        )
    if not source.model.repeated:
        raise ModelError(
            f"{type(source.model).__name__} describes specimens that a reading destroys, so none has a remaining life. "
            "Use .lifetime, or for units that are read again and again " + Call("Path") + "."
        )
    data = history_data(source, history)
    levels, stress, profile = conditions_ahead(source, at, method, data.time_unit)
    share, new = share_of_start(threshold), data.start if source.origin is None else source.origin
    starts = np.ones(len(data.units)) if share is None else _own_starts(source, data, threshold)
    thresholds = starts * reading_at(threshold, data.gauge, float(starts.all()))
    threshold, new = float(np.median(thresholds)), new if share is None else float(np.median(starts))
    gauge = replace(data.gauge, direction=_direction(source, data, threshold))
    if new is not None and gauge.level(threshold) <= gauge.level(new):
        raise ModelError(
            f"New units read {new:g} and move {gauge.direction}, away from the threshold {threshold:g}. "
            "Give the reading at which a unit fails, not the change."
        )
    if source.origin is None:
        source.model.on_gauge(gauge, source.params)  # its curve may rest on another start
    last = data.last_rows
    if (last < 0).any():
        raise DataError(f"Unit {data.units[last.argmin()]} has no reading. Give it one, or leave it out.")

    ahead = gauge.level(thresholds)[data.unit_index] - gauge.level(data.value)
    failed, past = source.model.in_service(data, gauge, ahead)
    failed = failed | np.isin(np.arange(len(last)), data.failed_units.unit)
    units = pd.DataFrame(
        {"time": data.time[last], "reading": data.value[last], "failed": failed},
        index=pd.Index(data.units, name=data.columns.unit),
    )
    rule = (
        None
        if source.origin is None
        else np.tile(rule_of(gauge, share, source.origin, threshold), (len(last), 1))
    )
    states = UnitState(np.tile(stress, (len(last), 1)), ahead[last], past, rule)
    return Lifetime(source, states, threshold, levels, method, units, own_time_unit=unit_of(data)).under(
        profile
    )
