"""From the readings of units in service to their remaining life."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from degjax.core.contract import UnitState
from degjax.data.gauge import Gauge
from degjax.data.paths import Data, Increments, shared_time_unit, starts_of_runs
from degjax.data.reading import read
from degjax.errors import DataError, ModelError, ModelWarning, warn
from degjax.families.process import observations
from degjax.families.process.blocks import PreparedIncrements, Sizes
from degjax.families.process.passage import Past
from degjax.families.process.process import Process
from degjax.io.table import Table
from degjax.life.lifetime import Lifetime, conditions
from degjax.numerics.batching import concatenate, take

if TYPE_CHECKING:
    from degjax.life.source import ParameterSource


def history_data(source: "ParameterSource", history: Any) -> Data:
    """`history` as data on the source's gauge. Where it states no start or resolution, the source's holds."""
    gauge, columns = source.gauge, source.columns
    if isinstance(history, list | tuple | np.ndarray):
        if np.ndim(history) != 2 or np.shape(history)[1] != 2:
            raise DataError("A history given as a list holds one (time, reading) pair for each reading.")
        history = pd.DataFrame(history, columns=[columns.time, columns.value])
    elif isinstance(history, Mapping):
        history = pd.DataFrame(history)
    if isinstance(history, pd.DataFrame) and not Table(history).has(columns.unit):
        history = history.assign(**{columns.unit: 1})
    if not isinstance(history, Data):
        history = read(history, **columns._asdict(), transform=gauge.transform)
    shared_time_unit(getattr(source, "data", None), history)
    own = history.gauge
    if own.transform not in (None, gauge.transform) and gauge.direction is not None:
        raise DataError(
            f"The history was read with transform={own.transform!r}, but the model describes readings with "
            f"transform={gauge.transform!r}. Read both the same way."
        )
    return Data(
        history.table,
        history.columns,
        start=gauge.start if history.given_start is None else history.given_start,
        direction=own.direction,
        transform=own.transform or gauge.transform,
        resolution=own.resolution or gauge.resolution,
        log_sizes=history.log_sizes,
    )


def _direction(source: "ParameterSource", data: Data, threshold: float) -> str:
    """The source's direction, or else the way from new units to the threshold.

    A few noisy readings cannot settle it, so without a reading of a new unit the signal rises from 0.
    """
    if source.gauge.direction is not None:
        return source.gauge.direction
    new = (
        data.value[(data.time == 0) & ~np.isnan(data.value)] if data.start is None else np.array([data.start])
    )
    if len(new) and np.median(new) != threshold:
        return "up" if np.median(new) < threshold else "down"
    if np.nanmin(data.value) >= threshold and (data.direction == "down" or threshold <= 0):
        raise ModelError(
            f"Every reading is above the threshold {threshold:g}, so either the signal falls or the unit has "
            "failed. Say what a new unit reads with model.assume(..., start=), or add its reading at time 0."
        )
    return "up"


def _paths(process: Process, data: Data, gauge: Gauge, timeline: observations.Timeline) -> tuple[Any, Any]:
    """Each unit's design and statistics, all of one shape."""
    steps, exact = data.increments, observations.exact_starts(data)
    idle = np.bincount(steps.unit, minlength=len(exact)) == 0
    exact |= idle & (data.time[data.last_rows] == 0) & (data.value[data.last_rows] == data.start)
    if idle.all():
        zero, one = np.zeros(1, dtype=np.intp), np.ones(1)
        steps, sizes, limit = Increments(zero, zero, zero, 0 * one, one, one, one), Sizes(one), None
    else:
        sizes, limit = observations.sizes_of(process, data, gauge)
    spans = observations.spans_of(process, timeline, steps, limit, exact)
    layout = PreparedIncrements(process, spans, by_unit=True, uniform=True).observe(sizes)
    design, seen = take((concatenate(layout.conditions), concatenate(layout.observed)), slice(len(exact)))
    return design, seen._replace(count=seen.count * ~idle[:, None])


def remaining_life(
    source: "ParameterSource", history: Any, threshold: Any, at: Mapping[str, float] | None, method: str
) -> Lifetime:
    process = source.model
    if not isinstance(process, Process):
        raise ModelError(
            "Remaining life needs a model of degradation readings; this one describes failure times."
        )
    levels, stress = conditions(process, at, method)
    data = history_data(source, history)
    threshold = data.gauge.checked("threshold", threshold)
    gauge = replace(data.gauge, direction=_direction(source, data, threshold))
    if gauge.start is not None and gauge.level(threshold) <= gauge.level(gauge.start):
        raise ModelError(
            f"New units read {gauge.start:g} and move {gauge.direction}, away from the threshold {threshold:g}. "
            "Give the reading at which a unit fails, not the change."
        )
    last = data.last_rows
    if (last < 0).any():
        raise DataError(f"Unit {data.units[last.argmin()]} has no reading. Give it one, or leave it out.")

    ahead = gauge.level(threshold) - gauge.level(data.value)
    failed = ahead[last] <= 0
    if not process.measurement_error:
        failed |= np.logical_or.reduceat(ahead <= 0, np.flatnonzero(starts_of_runs(data.unit_index)))

    past = None
    if process.reading_order_matters:
        absent = tuple(column for column in process.columns if not data.table.has(column))
        if absent and data.time[last].any():
            warn(
                f"The history has no column {absent[0]!r}, so the units are taken to have run at its use level. "
                "Add the column to say what they ran at.",
                ModelWarning,
            )
        for column in set(process.columns) - set(absent):
            if (unknown := np.isnan(data.column(column)[last]) & (data.time[last] > 0)).any():
                raise DataError(
                    f"Stress {column!r} is empty for unit {data.units[unknown.argmax()]} in "
                    f"{data.place(int(last[unknown.argmax()]))}. Give the level the unit has run at."
                )
        timeline = observations.timeline_of(process, data, absent)
        spells = observations.spells_of(timeline, data.time[last]) if process.time == "power" else None
        past = Past(spells, *(_paths(process, data, gauge, timeline) if process.coupled else (None, None)))

    units = pd.DataFrame(
        {"time": data.time[last], "reading": data.value[last], "failed": failed},
        index=pd.Index(data.units, name=data.columns.unit),
    )
    settings = UnitState(np.tile(stress, (len(last), 1)), ahead[last], past)
    return Lifetime(source, settings, threshold, levels, method, units)
