"""When units were read, and the stress they were under, from data or from schedules."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from degjax.core import ramps
from degjax.core.clock import equivalent_levels
from degjax.core.contract import AbstractModel
from degjax.core.schedules.schedule import Schedule
from degjax.core.stretches import Points, Stretches, mean_levels, over_spans
from degjax.data.readings import Data, Increments
from degjax.errors import DataError, ModelWarning, warn
from degjax.io.table import starts_of_runs
from degjax.numerics.arrays import HostTheta

Places = Int[np.ndarray, " rows"]

_INSTANT = 1e-9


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


def _stepped(model: AbstractModel, data: Data, skipped: Collection[str]) -> Points:
    """The physical level that leads up to each row, with the `skipped` stresses at their use level."""
    columns, observed = [], model.observed_rows(data)
    for stress in model.stresses:
        values = None if stress.column in skipped else _stress_column(data, stress.column, observed)
        columns.append(np.full(len(data), stress.use) if values is None or np.isnan(values[0]) else values)
    return np.stack(columns, axis=1)


def _stretches(model: AbstractModel, data: Data, absent: Collection[str]) -> Stretches | None:
    """What each row after time 0 spans, if the stress may change between rows."""
    logged = [column for column in model.columns if data.logs(column)]
    if not data.time.any() or not (logged or (model.stresses and data.between == "ramps")):
        return None
    if not logged:
        return ramps.between_rows(model, data, absent)
    assert data.history is not None
    level, parts = _stepped(model, data, [*absent, *logged]), []
    if data.between == "ramps" and (np.diff(level, axis=0).any(1) & (np.diff(data.unit_index) == 0)).any():
        raise DataError(
            "Stress cannot ramp in a column of the readings while another comes from the history. Put both in the "
            "history."
        )
    own, held = np.isin(model.columns, logged), model.standardise(level, None)
    for k in np.flatnonzero(~own):
        model.stresses[k].check(np.unique(level[:, k]), f"column {model.columns[k]!r}")
    in_log = model.variant(stresses=[each for each in model.stresses if each.column in logged])
    for track, rows, begin, end in data.served:
        if (aged := end > begin).any():
            levels = np.stack([data.history.levels(column, track) for column in logged], axis=1)
            found = over_spans(
                in_log, track.time, levels, data.history.between, begin[aged], end[aged], model.order_matters
            )
            stress = held[row := rows[aged][found.span]]
            stress[:, own] = found.stress
            parts.append(Stretches(stress, found.length, row))
    whole = Stretches(*map(np.concatenate, zip(*parts, strict=True)))
    return whole.where(np.argsort(whole.span, kind="stable"))


def _kept_stretches(model: AbstractModel, data: Data, absent: Collection[str]) -> Stretches | None:
    key = ("stretches", model.stresses, model.order_matters, tuple(absent))
    if key not in data.prepared:
        data.prepared[key] = _stretches(model, data, absent)
    return cast(Stretches | None, data.prepared[key])


def _on_rows(data: Data, stretches: Stretches, levels: Points) -> Points:
    """The `levels` of the spans, for every row. One at time 0 takes that of the next."""
    spans = stretches.span[stretches.firsts]
    return levels[np.minimum(np.searchsorted(spans, np.arange(len(data))), len(spans) - 1)]


def _timeline(unit: Int[np.ndarray, " rows"], time: Float[np.ndarray, " rows"], stress: Points) -> Timeline:
    level, members = group(list(stress.T))
    return Timeline(unit, time, level, stress[members])


def timeline_of(
    model: AbstractModel, data: Data, absent: Sequence[str] = (), theta: HostTheta | None = None
) -> Timeline:
    """The standardised stress that leads up to each row of `data`; the `absent` columns are at their use level.

    Where it changes between two rows this is its mean or, with `theta`, the constant level that wears as much. That
    will do to sort or plot readings by. A likelihood needs `whole_timeline`.
    """
    if not model.stresses:
        return Timeline(data.unit_index, data.time, np.zeros(len(data), dtype=np.intp), np.zeros((1, 0)))
    for stress in model.stresses:
        if stress.column not in absent and data.has(stress.column):
            log = data.history
            stress.check_stated_unit(log.table if log and log.has(stress.column) else data.table)
    if (stretches := _kept_stretches(model, data, absent)) is not None:
        levels = mean_levels(stretches) if theta is None else equivalent_levels(model, theta, stretches)
        # Rounding error must not part units that went through the same history.
        return _timeline(data.unit_index, data.time, _on_rows(data, stretches, levels).round(12))
    timeline = _timeline(data.unit_index, data.time, _stepped(model, data, absent))
    return timeline._replace(levels=model.standardise(timeline.levels, "column {}"))


def changes_between_rows(model: AbstractModel, data: Data) -> bool:
    stretches = _kept_stretches(model, data, ())
    return stretches is not None and len(stretches.firsts) < len(stretches.span)


def whole_timeline(model: AbstractModel, data: Data, absent: Sequence[str] = ()) -> tuple[Timeline, Places]:
    """The timeline with a further row, which has no reading, for each stretch between two rows of `data`; and the
    place in it of each row of `data`. Such a row keeps its mean level, for next to no time."""
    timeline, stretches = timeline_of(model, data, absent), _kept_stretches(model, data, absent)
    if stretches is None:
        return timeline, np.arange(len(data))
    stretches = stretches.where(np.flatnonzero(np.bincount(stretches.span)[stretches.span] > 1))
    row, lived = stretches.span, pd.Series(stretches.length).groupby(stretches.span).cumsum().to_numpy()
    share = lived / np.bincount(row, stretches.length)[row] * (1 - _INSTANT)
    before = np.where(starts_of_runs(data.unit_index), 0.0, np.roll(data.time, 1))[row]
    whole = _timeline(
        np.insert(data.unit_index, row, data.unit_index[row]),
        np.insert(data.time, row, before + share * (data.time[row] - before)),
        np.insert(timeline.levels[timeline.level], row, stretches.stress, axis=0),
    )
    return whole, np.arange(len(data)) + np.cumsum(np.bincount(row, minlength=len(data)))


def increments_on(data: Data, places: Places) -> Increments:
    """The increments of `data`, as rows of its whole timeline."""
    steps = data.increments
    return steps._replace(first=np.append(0, places + 1)[steps.first], last=places[steps.last])


def timeline_in_service(model: AbstractModel, data: Data) -> tuple[Timeline, Places]:
    """`whole_timeline` for units in service, whose stress need not have been recorded."""
    last = data.last_rows
    absent = [column for column in model.columns if not data.has(column)]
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
    found = whole_timeline(model, data, absent)
    for caution in ramps.cautions(model, data):
        warn(caution, ModelWarning)
    return found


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
