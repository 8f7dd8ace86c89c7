"""Whether the units that failed in a test did so by wear reaching the threshold, or in another way."""

from typing import Protocol, TypeVar

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from degjax.core.schedules.schedule import Schedule
from degjax.core.timeline import timeline_of
from degjax.data.elapsed import moment
from degjax.data.failed import FailedUnits
from degjax.data.readings import Data
from degjax.errors import ModelWarning, warn
from degjax.io.table import starts_of_runs
from degjax.life.threshold import Threshold, share_of_start
from degjax.life.values import ParameterValues
from degjax.numerics.precision import float64

#: A unit may outrun its expected wear by so many root mean squares, or so many times the 99th percentile of others.
_CHANCE, _TAIL = 4.0, 1.75


class _Life(Protocol):
    """What is needed here of a lifetime."""

    @property
    def source(self) -> ParameterValues: ...
    @property
    def threshold(self) -> float | None: ...
    @property
    def goal(self) -> str: ...
    @property
    def request(self) -> tuple[Threshold | None, float | None]: ...


_Given = TypeVar("_Given", bound=_Life)


@float64
def _mean_wear(source: ParameterValues, data: Data) -> Float[np.ndarray, " rows"]:
    """At each row. At any stress a unit is taken to be where one at use would be at some age."""
    model, (unit, time, level, levels) = source.model, timeline_of(source.model, data, theta=source.theta)
    pace = np.broadcast_to(np.exp(model.log_pace(source.theta, levels)), len(levels))
    # A row that says no more than "failed" may leave its stress unsaid, and then has that of the row before.
    unsaid = np.any([np.isnan(data.column(column)) for column in model.columns], axis=0) & data.failed
    paces = pd.Series(pace[level]).mask(unsaid).groupby(unit).ffill().fillna(pace.max())
    aged = paces * np.where(starts_of_runs(unit), time, np.diff(time, prepend=0.0))
    ages, place = np.unique(np.append(0.0, aged.groupby(unit).cumsum()), return_inverse=True)
    at_use = Schedule(1, np.zeros((len(ages) - 1, levels.shape[1])), np.ones(len(ages) - 1), np.diff(ages))
    return np.append(0.0, model.mean_path(source.theta, at_use))[place[1:]]


def _reach(
    source: ParameterValues, data: Data, new: Float[np.ndarray, " failed"]
) -> Float[np.ndarray, " failed"]:
    """The most wear that each failed unit may have gained after its last reading. It began at the level `new`."""
    mean, steps, (_, row, last) = _mean_wear(source, data), data.increments, data.failed_units
    if source.model.repeated:
        gained = data.sizes(data.gauge)
        expected = mean[steps.last] - np.where(steps.begin > 0, mean[steps.first - 1], 0.0)
    else:
        read = ~np.isnan(data.measured)
        gained, expected = data.gauge.level(data.value[read]) - np.median(new), mean[read]
    # Scatter is partly the gauge's, and partly grows with the wear.
    usual = np.abs(expected).mean() + 1e-300
    misses = np.abs(gained - expected) / (np.abs(expected) + usual)
    chance = max(_CHANCE * np.sqrt(np.mean(misses**2)), _TAIL * np.quantile(misses, 0.99))
    so_far, own = np.where(last >= 0, [mean[last], data.gauge.level(data.value[last]) - new], 0.0)
    ahead, doubt = np.abs(mean[row] - so_far), chance * usual + 1e-300
    return ahead * np.maximum((own + doubt) / (np.abs(so_far) + doubt), 1) + chance * (ahead + usual)


def _not_worn_out(
    life: _Life, data: Data
) -> tuple[Bool[np.ndarray, " failed"], Float[np.ndarray, " failed"]]:
    """Which failed units wear cannot have brought to the threshold, and the share of the way that each had come."""
    assert life.threshold is not None
    source, gauge, (unit, _, last) = life.source, data.gauge, data.failed_units
    first = np.searchsorted(data.unit_index, unit)
    own = (data.time[first] == 0) & ~np.isnan(data.measured[first]) & (data.start is None)
    starts, share = np.where(own, data.value[first], source.start_reading()), share_of_start(life.request[0])
    new = gauge.level(starts)
    goal = gauge.level(np.full(len(unit), life.threshold) if share is None else share * starts)
    seen = np.where(last >= 0, gauge.level(data.value[last]), new)
    # A unit that had run past the gauge's limit may have been anywhere beyond it.
    unseen = (last >= 0) & (gauge.sign * data.side[last] > 0)
    far = (goal - seen > _reach(source, data, new)) & ~unseen
    return far, np.maximum(seen - new, 0) / np.where(goal > new, goal - new, np.inf)


def _stresses(source: ParameterValues, data: Data, failed: FailedUnits) -> str:
    """Such as " at celsius 80 to 120 C"."""
    found = []
    for stress in source.model.stresses:
        values = data.column(stress.column)
        own = np.where(
            np.isnan(values[failed.row]) & (failed.last >= 0), values[failed.last], values[failed.row]
        )
        if len(own := own[~np.isnan(own)]):
            ends = " to ".join(dict.fromkeys(f"{each:.4g}" for each in (own.min(), own.max())))
            found.append(f"{stress.column} {ends} {stress.unit_label}".strip())
    return f" at {' and '.join(found)}" * bool(found)


def other_failures(life: _Life) -> list[str]:
    """What must be said if units behind this life failed with their readings far from its threshold."""
    source, data = life.source, life.source.readings
    if data is None or life.threshold is None or not len(data.failed_units.unit):
        return []
    far, way = _not_worn_out(life, data)
    if not far.any():
        return []
    failed, noun = (
        FailedUnits(*(each[far] for each in data.failed_units)),
        "specimen" if data.specimens else "unit",
    )
    by, after = data.time[failed.row[0]], data.time[failed.last[0]] if failed.last[0] >= 0 else 0.0
    seen = (
        f", having been seen to come at most {100 * way[far].max():.0f} % of the way" * source.model.repeated
    )
    return [
        f"{far.sum():,} of {len(data.units):,} {noun}s ({failed.named(data.units)}) failed"
        f"{_stresses(source, data, failed)} too soon for wear to have reached the threshold {life.goal}"
        f"{seen}. The earliest failed by {moment(by, data.columns.time, data.time_unit)}"
        f"{f', and after {after:g}' * bool(0 < after < by)}. That is a second way to fail, which this life does not "
        "include, so do not set a warranty on wear alone. Examine those units, and analyse their failure times apart."
    ]


def warned(life: _Given) -> _Given:
    """`life`, once its `other_failures` have been warned of."""
    for text in other_failures(life):
        warn(text, ModelWarning)
    return life
