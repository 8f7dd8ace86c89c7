"""When, and at what stress, each increment was gained.

A *piece* is the part of an increment spent at one stress; there are several only where an empty reading
hides a change of stress. A *spell* is a whole stretch that a unit spent at one stress.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from degjax.core.schedules.schedule import Schedule
from degjax.core.timeline import Timeline, scheduled
from degjax.data.readings import Data, Increments
from degjax.families.instrument import repeats_of
from degjax.families.process.grid import Grid
from degjax.families.process.law import IncrementLaw
from degjax.families.process.likelihood import Spells
from degjax.io.table import starts_of_runs
from degjax.numerics.batching import bucket
from degjax.parts.gauges import Repeats


class Spans(NamedTuple):
    """The increments in order of unit and time."""

    unit: Int[np.ndarray, " increments"]
    levels: Float[np.ndarray, "levels stresses"]
    level: Int[np.ndarray, "increments pieces"]  # a row of `levels`
    length: Float[np.ndarray, "increments pieces"]
    offset: Float[np.ndarray, "increments pieces"] | None  # since the spell began; None on a straight line
    spell: Int[np.ndarray, "increments pieces"] | None  # None unless stress changes on a curve
    spells: Spells | None
    grid: Grid | None  # None unless the readings are rounded
    exact_start: Bool[np.ndarray, " units"]  # whether the first increment begins at an exact level
    end: Float[np.ndarray, " increments"]
    new: Float[np.ndarray, " increments"] | None  # 1 where it begins at time 0; None without a burn-in
    repeats: Repeats | None = None  # of the reading at which each ends
    repeats_before: Float[np.ndarray, " increments"] | None = None  # how many the one at its beginning has

    def with_repeats(self, law: IncrementLaw, data: Data) -> "Spans":
        if (repeats := repeats_of(law, data, data.increments.last)) is None:
            return self
        return self._replace(repeats=repeats, repeats_before=1.0 * data.repeats[data.increments.first - 1])

    def noise_shares(
        self,
    ) -> tuple[Float[np.ndarray, " increments"], Float[np.ndarray, " increments"] | float]:
        """The variance of the noise at the beginning and at the end of each increment, over that of one reading."""
        before = 1.0 - (starts_of_runs(self.unit) & self.exact_start[self.unit])
        if self.repeats is None or self.repeats_before is None:
            return before, 1.0
        return before / self.repeats_before, 1 / np.asarray(self.repeats.number)


class _Runs(NamedTuple):
    """The spells of all units, one after another."""

    of_row: Int[np.ndarray, " rows"]
    unit: Int[np.ndarray, " spells"]
    rank: Int[np.ndarray, " spells"]
    level: Int[np.ndarray, " spells"]
    begin: Float[np.ndarray, " spells"]
    end: Float[np.ndarray, " spells"]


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


def spells_of(timeline: Timeline, until: Float[np.ndarray, " units"] | None = None) -> Spells:
    """Each unit's spells, padded with empty ones; if `until` is given, up to that time."""
    runs = _runs(timeline)
    shape = (int(timeline.unit[-1]) + 1, bucket(int(runs.rank.max()) + 1))
    level, length = np.zeros(shape, dtype=np.intp), np.zeros(shape)
    end = runs.end if until is None else np.minimum(runs.end, until[runs.unit])
    level[runs.unit, runs.rank], length[runs.unit, runs.rank] = runs.level, np.maximum(end - runs.begin, 0)
    return Spells(timeline.levels[level], length)


def spans_of(
    law: IncrementLaw,
    timeline: Timeline,
    steps: Increments,
    grid: Grid | None,
    exact_start: Bool[np.ndarray, " units"],
) -> Spans:
    curved = not law.mean_curve.straight
    level, length = timeline.level[steps.last, None], (steps.end - steps.begin)[:, None]
    offset, spell, spells = steps.begin[:, None] if curved else None, None, None
    if len(timeline.levels) > 1 and (curved or (steps.first != steps.last).any()):
        runs = _runs(timeline)
        first, last = runs.of_row[steps.first, None], runs.of_row[steps.last, None]
        wanted = first + np.arange(int((last - first).max()) + 1)
        run = np.minimum(wanted, last)
        begin = np.maximum(runs.begin[run], steps.begin[:, None])
        level = runs.level[run]
        length = np.where(wanted > last, 0.0, np.minimum(runs.end[run], steps.end[:, None]) - begin)
        if curved:
            offset = begin - runs.begin[run]
            if runs.rank[run].any():
                spell, spells = runs.rank[run], spells_of(timeline)
    new = (steps.begin == 0).astype(float) if law.burn_in else None
    return Spans(
        steps.unit, timeline.levels, level, length, offset, spell, spells, grid, exact_start, steps.end, new
    )


def exact_starts(data: Data) -> Bool[np.ndarray, " units"]:
    """For each unit, whether its first increment begins at the start, which has no measurement error."""
    steps, exact = data.increments, np.zeros(len(data.units), dtype=bool)
    if data.start is not None:
        new = np.flatnonzero(steps.begin == 0)
        exact[steps.unit[new]] = steps.before[new] == data.start
    return exact


def scheduled_spans(law: IncrementLaw, schedules: Sequence[Schedule]) -> Spans:
    timeline, interval = scheduled(schedules)
    rows, end, step = np.arange(len(interval)), timeline.time, schedules[0].resolution
    steps = Increments(
        timeline.unit,
        rows,
        rows,
        np.where(starts_of_runs(timeline.unit), 0.0, np.roll(end, 1)),
        end,
        end,
        end,
    )
    grid = Grid.even(float(step), timeline.unit) if step else None
    exact = np.ones(sum(int(each.units) for each in schedules), dtype=bool)
    # Differences of multiples of the interval vary by rounding, which would keep like increments apart.
    return spans_of(law, timeline, steps, grid, exact)._replace(length=interval[:, None])
