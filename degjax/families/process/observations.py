"""Readings as a process sees them: the size of each increment and the stress it was gained at, both checked."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from degjax.data.gauge import Gauge
from degjax.data.paths import Data, starts_of_runs
from degjax.errors import DataError
from degjax.families.process.blocks import SMALLEST, PreparedIncrements, Sizes, Spans, group
from degjax.families.process.clock import Spells
from degjax.numerics.batching import bucket

if TYPE_CHECKING:
    from degjax.families.process.process import Process


class Timeline(NamedTuple):
    """Rows in order of unit and time, each with the level in force since the unit's row before."""

    unit: np.ndarray
    time: np.ndarray
    level: np.ndarray
    levels: np.ndarray  # [levels, stresses], standardised


def _stress_column(data: Data, column: str) -> np.ndarray:
    """A stress for every row. One that no increment ends on may be empty, and takes the next one's."""
    values = data.column(column)
    unknown = np.isnan(values)
    if (bad := unknown[data.increments.last]).any():
        row = int(data.increments.last[bad.argmax()])
        raise DataError(
            f"Stress {column!r} is empty for unit {data.units[data.unit_index[row]]} in {data.place(row)}. "
            "Give the level in force since that unit's previous reading."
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


def timeline_of(process: "Process", data: Data, absent: tuple[str, ...] = ()) -> Timeline:
    """The stress history of `data`; the `absent` columns are taken to be at their use level."""
    if not process.stresses:
        return Timeline(data.unit_index, data.time, np.zeros(len(data), dtype=np.intp), np.zeros((1, 0)))
    columns = []
    for stress in process.stresses:
        values = None if stress.column in absent else _stress_column(data, stress.column)
        columns.append(np.full(len(data), stress.use) if values is None or np.isnan(values[0]) else values)
    level, members = group(columns)
    levels = process.standardise(np.stack([column[members] for column in columns], axis=1), "column {}")
    return Timeline(data.unit_index, data.time, level, levels)


class _Runs(NamedTuple):
    """The spells of all units, one after another."""

    of_row: np.ndarray
    unit: np.ndarray
    rank: np.ndarray
    level: np.ndarray
    begin: np.ndarray
    end: np.ndarray


def _runs(timeline: Timeline) -> _Runs:
    opens = starts_of_runs(timeline.unit)
    changes = opens | starts_of_runs(timeline.level)
    first = np.flatnonzero(changes)
    number = np.arange(len(first))
    return _Runs(
        np.cumsum(changes) - 1,
        timeline.unit[first],
        number - np.maximum.accumulate(np.where(opens[first], number, 0)),
        timeline.level[first],
        np.where(opens[first], 0.0, timeline.time[first - 1]),
        timeline.time[np.append(first[1:], len(changes)) - 1],
    )


def spells_of(timeline: Timeline, until: np.ndarray | None = None) -> Spells:
    """Each unit's spells, padded with empty ones; if `until` [units] is given, up to that time."""
    runs = _runs(timeline)
    shape = (int(timeline.unit[-1]) + 1, bucket(int(runs.rank.max()) + 1))
    level, length = np.zeros(shape, dtype=np.intp), np.zeros(shape)
    end = runs.end if until is None else np.minimum(runs.end, until[runs.unit])
    level[runs.unit, runs.rank], length[runs.unit, runs.rank] = runs.level, np.maximum(end - runs.begin, 0)
    return Spells(timeline.levels[level], length)


def spans_of(
    process: "Process", timeline: Timeline, steps: Any, limit: Any, exact_start: np.ndarray
) -> Spans:
    """The spans of the increments `steps`, which have the fields unit, first, last, begin and end."""
    power = process.time == "power"
    level, length = timeline.level[steps.last, None], (steps.end - steps.begin)[:, None]
    offset, spell, spells = steps.begin[:, None] if power else None, None, None
    if len(timeline.levels) > 1 and (power or (steps.first != steps.last).any()):
        runs = _runs(timeline)
        first, last = runs.of_row[steps.first, None], runs.of_row[steps.last, None]
        wanted = first + np.arange(int((last - first).max()) + 1)
        run = np.minimum(wanted, last)
        begin = np.maximum(runs.begin[run], steps.begin[:, None])
        level = runs.level[run]
        length = np.where(wanted > last, 0.0, np.minimum(runs.end[run], steps.end[:, None]) - begin)
        if power:
            offset = begin - runs.begin[run]
            if runs.rank[run].any():
                spell, spells = runs.rank[run], spells_of(timeline)
    return Spans(
        steps.unit, timeline.levels, level, length, offset, spell, spells, limit, exact_start, steps.end
    )


def _refuse_falls(process: "Process", data: Data, rise: np.ndarray, bad: np.ndarray, gauge: Gauge) -> None:
    first = int(bad.argmax())
    unit, span = data.describe(first)
    verbs = ("falls", "rise") if gauge.direction != "down" else ("rises", "fall")
    count = int(bad.sum())
    raise DataError(
        f"{unit} {verbs[0]} by {-rise[first]:.4g} {span}"
        + (f", more than the resolution of {gauge.resolution:g}" if gauge.resolution else "")
        + f", and under {type(process).__name__} this signal can only {verbs[1]}"
        + (f" ({count} of {len(bad)} increments go the wrong way)" if count > 1 else "")
        + ". Use dj.Wiener(measurement_error=True), or correct the reading. If the gauge cannot tell changes of "
        f"up to {-rise[bad].min():.4g} apart, say so with dj.read(..., resolution=)."
    )


def sizes_of(process: "Process", data: Data, gauge: Gauge) -> tuple[Sizes, np.ndarray | None]:
    """The increments, and the resolution of each on the modelled scale if `process` makes use of it."""
    steps = data.increments
    if not process.monotone:
        return Sizes(data.sizes(gauge)), None
    limit = None
    if gauge.resolution is not None:
        limit = np.broadcast_to(gauge.increment_limit(gauge.resolution, steps.before), steps.end.shape)
    if data.log_sizes is not None:
        size = np.exp(data.log_sizes)
        size = size if process.zero_allowed else np.maximum(size, SMALLEST)
        if process.zero_allowed or limit is not None or np.isfinite(data.log_sizes).all():
            return Sizes(size, data.log_sizes, None if limit is None else size < limit), limit
    size = data.sizes(gauge)
    if limit is None and size.min() > 0:
        return Sizes(size), None
    rise = gauge.sign * (steps.after - steps.before)
    resolution = gauge.resolution or 0.0
    # A change of exactly one step must not pass for less, or more, through rounding in the subtraction.
    slack = resolution and min(1e-6 * resolution + 1e-15 * np.abs(steps.after).max(), resolution / 2)
    if (bad := rise < -resolution - slack).any():
        _refuse_falls(process, data, rise, bad, gauge)
    if limit is not None:
        return Sizes(size, None, rise < resolution - slack), limit
    if not process.zero_allowed:
        unit, span = data.describe(int((size <= 0).argmax()))
        count = int((size <= 0).sum())
        raise DataError(
            f"{unit} does not change {span}{f' ({count} increments are zero)' if count > 1 else ''}, which "
            f"{type(process).__name__} allows only if the gauge hides small changes. Give the gauge's "
            "smallest step as dj.read(..., resolution=), or use dj.Wiener."
        )
    return Sizes(size), None


def exact_starts(data: Data) -> np.ndarray:
    """For each unit, whether its first increment begins at the start, which has no measurement error."""
    steps, exact = data.increments, np.zeros(len(data.units), dtype=bool)
    if data.start is not None:
        new = np.flatnonzero(steps.begin == 0)
        exact[steps.unit[new]] = steps.before[new] == data.start
    return exact


def _cautions(process: "Process", data: Data, spans: Spans) -> tuple[str, ...]:
    cautions = []
    idle = data.units[np.bincount(spans.unit, minlength=len(data.units)) == 0]
    if len(idle):
        cautions.append(
            f"{len(idle)} unit(s) ({', '.join(map(str, idle[:5]))}{', ...' * (len(idle) > 5)}) have fewer than "
            "two readings, so they add nothing. If new units share a known reading, give it as "
            "dj.read(..., start=)."
        )
    if spans.level.shape[1] > 1 and not process.bridges_exactly:
        across = spans.length[:, 1] > 0
        unit, span = data.describe(int(across.argmax()))
        cautions.append(
            f"{unit} has a gap across a change of stress {span} ({across.sum()} such increment(s) in all). "
            f"The sum of {type(process).__name__} increments at two stresses has no closed form here, so it "
            "is approximated by matching moments. Supply the reading at the change to avoid this."
        )
    return tuple(cautions)


def layout_of(process: "Process", data: Any, by_unit: bool) -> PreparedIncrements:
    if not isinstance(data, Data):
        raise DataError(
            f"{type(process).__name__} needs degradation readings from dj.read(...), not {type(data).__name__}."
        )
    key = (process.structure, process.stresses, by_unit or process.coupled)
    if key not in data.layouts:
        if len(data.increments.unit) == 0:
            raise DataError(
                "No unit has two readings, so there is no increment to model. If new units share a known "
                f"reading, give it as dj.read(..., start=); or check that {data.columns.unit!r} names the units."
            )
        if data.direction is None:
            raise DataError(
                f"It is not clear whether {data.columns.value!r} rises or falls as units wear. Say which with "
                'dj.read(..., direction="up") or direction="down".'
            )
        timeline = timeline_of(process, data)
        sizes, limit = sizes_of(process, data, data.gauge)
        spans = spans_of(process, timeline, data.increments, limit, exact_starts(data))
        layout = PreparedIncrements(process, spans, by_unit).observe(sizes)
        layout.cautions = _cautions(process, data, spans)
        data.layouts[key] = layout
    return data.layouts[key]
