"""Units grouped by the stresses they went through."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from degjax.core.contract import AbstractModel
from degjax.core.timeline import changes_between_rows, timeline_of
from degjax.data.readings import Data
from degjax.errors import DataError
from degjax.io.table import starts_of_runs
from degjax.numerics.arrays import HostTheta
from degjax.reporting import wording
from degjax.reporting.plots.levels import BANDS, Codes, Levels, Rows, is_climate, physical, roundest

MOST_GROUPS = 12
#: Units share a history if they are at different levels for no more than this share of the time.
_ASTRAY = 0.05
#: Units on a ramp are at the same level within so many notches, on average.
_ALONG = 3.5


class Recorded(NamedTuple):
    """A stress on each row. `write` turns a level in figures, such as "85", into words, such as "85 °C"."""

    values: Rows
    climate: bool
    write: Callable[[str], str]


class StressGroup(NamedTuple):
    """Units that went through the same steps. Some may have left early."""

    units: Int[np.ndarray, " units"]
    ends: Float[np.ndarray, " steps"]
    #: The nominal level of each stress in each step.
    levels: Float[np.ndarray, "steps stresses"]
    name: str
    #: The name of each step; none for a ramp.
    steps: list[str]


def groups_of_model(model: AbstractModel, data: Data, theta: HostTheta) -> list[StressGroup] | None:
    """The groups by the model's stresses, in rising order; None if there are too many.

    A logged stress counts, between two readings, as the constant level that wears as much at `theta`.
    """
    stresses, several = [], sum(bool(stress.unit_label) for stress in model.stresses) > 1
    rows = physical(model, timeline_of(model, data, theta=theta))
    for stress, values in zip(model.stresses, rows.T, strict=True):
        if data.between == "ramps" and data.table.has(stress.column) and not data.logs(stress.column):
            values = filled(data, data.column(stress.column))
        write = partial(written, stress.column * (several or not stress.unit_label), stress.unit_label)
        stresses.append(Recorded(values, is_climate(stress), write))
    logged = any(map(data.logs, model.columns)) and changes_between_rows(model, data)
    return grouped(data, stresses, "in effect " * logged)


def written(column: str, unit: str, level: str) -> str:
    return " ".join(filter(None, (column, level, unit)))


def filled(data: Data, values: Rows) -> Rows:
    """An empty cell has the level of its unit's next row, or else of the one before."""
    if not np.isnan(values).any():
        return values
    return pd.Series(values).groupby(data.unit_index).bfill().groupby(data.unit_index).ffill().to_numpy()


class _Course(NamedTuple):
    """One stress over the rows that count. A stress that `sweeps` a continuum is followed, and not cut into bands."""

    stress: Recorded
    levels: Levels
    sweeps: bool

    @classmethod
    def of(cls, stress: Recorded, unit: Codes, bands: int, ramps: bool) -> "_Course":
        levels = Levels.of(stress.values, unit, stress.climate, bands)
        moves = (np.diff(levels.code) != 0) & (np.diff(unit) == 0)
        return cls(stress, levels, bool((moves & (ramps | levels.band[levels.code[1:]])).any()))

    def astray(self, rows: Codes, others: Codes) -> Rows:
        """How far each of `rows` is from its one of `others`, where an average of 1 is too far."""
        if self.sweeps:
            return np.abs(self.levels.notches[rows] - self.levels.notches[others]) / _ALONG
        return (self.levels.code[rows] != self.levels.code[others]) / _ASTRAY

    def at(self, rows: Codes) -> Rows:
        return self.stress.values[rows] if self.sweeps else self.levels.nominal[self.levels.code[rows]]

    def named(self, row: int, hedged: bool) -> str:
        levels, code = self.levels, self.levels.code[row]
        if levels.band[code]:
            return self.stress.write(" to ".join(self._rough(end) for end in levels.ends[code]))
        return self.stress.write(
            "≈" * (hedged and not levels.exact) + wording.figure(levels.nominal[code], 5)
        )

    def named_along(self, rows: Codes) -> str:
        """A ramp by its ends, and any other course by its range."""
        values, notches = self.stress.values[rows], self.levels.notches[rows]
        if np.ptp(notches) < _ALONG:
            return self.stress.write(self._rough(values.mean()))
        if np.ptp(notches) - abs(notches[-1] - notches[0]) < _ALONG:
            return self.stress.write(f"{self._rough(values[0])} → {self._rough(values[-1])}")
        return self.stress.write(f"{self._rough(values.min())} to {self._rough(values.max())}")

    def _rough(self, level: float) -> str:
        return wording.figure(roundest(level, 0.5 if self.stress.climate else abs(level) / 200 or 1.0), 5)


def grouped(data: Data, stresses: Sequence[Recorded], prefix: str) -> list[StressGroup] | None:
    ramps = "ramps" in (data.between, data.history and data.history.between)
    # No time is spent at the stress of a row at time 0, unless a ramp sets out from it.
    counted = (data.time > 0) | (data.between == "ramps")
    counted &= np.isin(data.unit_index, data.unit_index[data.time > 0])
    if any(np.isnan(each.values[counted]).any() for each in stresses):
        raise DataError("A column to group by is empty for some units. Give every unit its level.")
    unit, time = data.unit_index[counted], data.time[counted]
    if not len(unit):
        return []
    bands = BANDS if len(stresses) == 1 else 2
    courses = [
        _Course.of(each._replace(values=each.values[counted]), unit, bands, data.between == "ramps")
        for each in stresses
    ]
    length = np.where(starts_of_runs(unit), time, np.diff(time, prepend=0.0))
    left = np.bincount(unit, length)
    found: list[StressGroup] = []
    while left.any():
        if len(found) == MOST_GROUPS:
            return None
        # Those that stayed longest lead, so that units which left before a change of stress join them.
        leader, rows = np.flatnonzero(unit == left.argmax()), np.flatnonzero(left[unit])
        joins = left > 0
        for course in courses:
            astray = np.zeros(len(rows))
            for share in (1 / 6, 1 / 2, 5 / 6):
                then = np.searchsorted(time[leader[:-1]], time[rows] - share * length[rows])
                astray += course.astray(rows, leader[then]) / 3
            joins &= np.bincount(unit[rows], astray * length[rows], len(left)) <= left
        found.append(_group(np.flatnonzero(joins), leader, time, courses, prefix, ramps))
        left = np.where(joins, 0.0, left)
    return sorted(found, key=lambda group: group.levels.tolist())


def _group(
    units: Int[np.ndarray, " units"],
    leader: Codes,
    time: Rows,
    courses: Sequence[_Course],
    prefix: str,
    ramps: bool,
) -> StressGroup:
    aged = leader[time[leader] > 0]
    levels = np.reshape([course.at(aged) for course in courses], (len(courses), len(aged))).T
    closes = np.append(np.diff(levels, axis=0).any(axis=1), True)
    ends, levels, rows = time[aged[closes]], levels[closes], aged[closes]

    def step(row: int) -> str:
        return ", ".join(course.named(row, not prefix) for course in courses)

    # A log that changes level between two readings leaves a mean in between, which was no step.
    blurred = bool(prefix) and len(rows) > 1 and (np.diff(rows, prepend=aged[0] - 1) == 1).any()
    if blurred or any(course.sweeps for course in courses) or (ramps and len(rows) > 4):
        name = ", ".join(course.named_along(leader) for course in courses)
        return StressGroup(units, ends, levels, prefix + name, [])
    steps = [*map(step, rows)]
    name = " → ".join(steps) if len(steps) <= 4 else f"{steps[0]} → … → {steps[-1]} in {len(steps):,} steps"
    return StressGroup(units, ends, levels, prefix + name, steps)
