"""The set points behind recorded stresses: 84.7, 85.2 and 85.1 are one oven, while 80 and 85 are two."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from degjax.core.contract import AbstractModel
from degjax.core.stress import Stress
from degjax.core.timeline import Timeline, group, timeline_of
from degjax.data.layouts.names import names_climate
from degjax.data.readings import Data
from degjax.io.table import Table, starts_of_runs
from degjax.numerics.arrays import HostTheta
from degjax.numerics.precision import float64

Rows = Float[np.ndarray, " rows"]
Codes = Int[np.ndarray, " rows"]

# These are in notches: degrees of temperature, points of humidity, or per cent of any other stress.
_APART = 2.5  # values that are all so far apart were set, and not measured
_SHARED = 1.25  # and so were a few that are so far apart, if several units share each
_CONTROL = 0.5  # no chamber is taken to hold its set point more closely
_WANDER = 4.0  # nor a steady unit to wander with a greater standard deviation
_WIDE = 3.0  # values with a greater standard deviation are a range, and no set point

_FEW = 6
_MOST_LEVELS = 24
BANDS = 4


def is_climate(stress: Stress) -> bool:
    return stress.unit_label.lstrip("°") in ("C", "F", "K") or names_climate(stress.column)


class Levels(NamedTuple):
    """The level that each row of one stress belongs to. A continuum of values is cut into a few bands."""

    code: Codes
    #: The set point of each level, or the middle of a band, in rising order.
    nominal: Float[np.ndarray, " levels"]
    #: The least and the greatest value at each level, without the wander of steady units.
    ends: Float[np.ndarray, "levels 2"]
    band: Bool[np.ndarray, " levels"]
    #: Whether every row is at its nominal level.
    exact: bool
    notches: Rows

    @classmethod
    def of(cls, values: Rows, unit: Codes, climate: bool, bands: int = BANDS) -> "Levels":
        """`values` are physical and finite, in order of `unit` and time. A `climate` is a temperature or humidity."""
        knee = 0.02 * np.abs(values).max() or 1.0

        def in_notches(level: Rows) -> Rows:
            return level if climate else 100 * np.arcsinh(level / knee)

        distinct, code = np.unique(values, return_inverse=True)
        gap = np.diff(in_notches(distinct)).min(initial=np.inf)
        if gap >= _APART or (
            gap >= _SHARED and len(distinct) <= _FEW and pd.Series(unit).groupby(code).nunique().min() > 1
        ):
            ends = np.column_stack([distinct, distinct])
            return cls(code, distinct, ends, np.zeros(len(distinct), bool), True, in_notches(values))
        unit = pd.factorize(unit)[0]
        rows = np.bincount(unit)[unit]
        calm = np.where(_steady(in_notches(values), unit), np.bincount(unit, values)[unit] / rows, values)
        notches = in_notches(calm)
        cuts = _set_points(notches, 1 / rows)
        cuts, band = _with_bands(notches, cuts, bands)
        code = np.searchsorted(cuts, notches)
        own, recorded = pd.Series(calm).groupby(code), pd.Series(values).groupby(code)
        middle = own.mean().to_numpy()
        notch = np.ones(len(middle)) if climate else np.hypot(middle, knee) / 100
        slack = np.clip(2 * own.std(ddof=0), _CONTROL * notch, 1.5 * notch)
        single = (recorded.min() == recorded.max()).to_numpy()
        nominal = np.where(single, recorded.min(), [*map(roundest, middle, slack)])
        if len(np.unique(nominal)) < len(nominal):
            nominal = middle
        return cls(code, nominal, own.agg(["min", "max"]).to_numpy(), band, bool(single.all()), notches)


def roundest(value: float, slack: float) -> float:
    """The number with the fewest digits, or else one that ends in 5, within `slack` of `value`."""
    power = math.floor(math.log10(slack))
    steps = (factor * 10.0**exponent for exponent in (power + 2, power + 1, power) for factor in (1, 0.5))
    near = (step * round(value / step) for step in steps)
    return round(next(each for each in near if abs(each - value) <= slack), 1 - power)


def _steady(notches: Rows, unit: Codes) -> Bool[np.ndarray, " rows"]:
    """The rows of units that stay at one level. Wander changes at most rows, and a step at few."""
    own = pd.Series(notches).groupby(unit)
    spread, change = own.std(ddof=0), own.diff().abs().groupby(unit).median()
    steady = (own.max() - own.min() < _APART) | ((spread < _WANDER) & (change > 0.3 * spread))
    return steady.to_numpy()[unit]


def _set_points(notches: Rows, weights: Rows) -> Float[np.ndarray, " cuts"]:
    """Where to cut the values into levels, of which each row is a share `weights` of a unit.

    The levels are normal with one variance, and their number is the one with the best penalised classification
    likelihood. That parts close levels if all are tight, and leaves a bell or an even spread whole.
    """
    points, place = np.unique(notches, return_inverse=True)
    share, count = np.bincount(place, weights) / weights.sum(), max(weights.sum(), 4)
    centred = points - share @ points
    mass, moment = (np.append(0, np.cumsum(each)) for each in (share, share * centred))
    floor = np.clip(np.ptp(points) / 50, _CONTROL, 2 * _CONTROL)  # a wider test is run less finely
    edges, scores, added = np.array([0, len(points)]), [], []
    for levels in range(1, min(len(points), _MOST_LEVELS) + 1):
        sizes = np.diff(mass[edges])
        variance = share @ centred**2 - (np.diff(moment[edges]) ** 2 / sizes).sum()
        misfit = np.log(max(variance, 0) + floor**2) - 2 * sizes @ np.log(sizes)
        scores.append(count * misfit + levels * (2 + np.log(count)))
        if len(free := np.setdiff1d(np.arange(len(points)), edges)):
            after = np.searchsorted(edges, free)
            low, high = edges[after - 1], edges[after]
            left, right = mass[free] - mass[low], mass[high] - mass[free]
            apart = (moment[high] - moment[free]) / right - (moment[free] - moment[low]) / left
            added.append(free[np.argmax(apart**2 * left * right / (left + right))])
            edges = np.union1d(edges, added)
    return points[np.sort(np.array(added[: np.argmin(scores)], int)) - 1]


def _with_bands(
    notches: Rows, cuts: Float[np.ndarray, " cuts"], bands: int
) -> tuple[Float[np.ndarray, " more"], Bool[np.ndarray, " levels"]]:
    """Cut each wide level into its share of the `bands`. A cut is the last value of a level."""
    code, tops, band = np.searchsorted(cuts, notches), [], []
    for level in range(len(cuts) + 1):
        own = notches[code == level]
        wide = own.std() > _WIDE
        parts = max(round(bands * len(own) / len(notches)), 1) if wide else 1
        found = np.unique(np.quantile(own, np.arange(1, parts + 1) / parts, method="inverted_cdf"))
        tops += found.tolist()
        band += [wide] * len(found)
    return np.array(tops[:-1]), np.array(band)


def physical(model: AbstractModel, timeline: Timeline) -> Float[np.ndarray, "rows stresses"]:
    """The stresses of each row in their own units, without the rounding error of the way there and back."""
    levels = np.empty(timeline.levels.shape)
    for k, stress in enumerate(model.stresses):
        own = stress.physical(timeline.levels[:, k])
        levels[:, k] = np.round(own, 10 - math.floor(math.log10(np.abs(own).max() or 1.0)))
    return levels[timeline.level]


def nominal_timeline(model: AbstractModel, data: Data, theta: HostTheta) -> tuple[Timeline, bool]:
    """The timeline of `data` with each row at its nominal level, and whether any level is a band."""
    timeline, columns, banded = timeline_of(model, data, theta=theta), [], False
    for k, values in enumerate(physical(model, timeline).T):
        stress = model.stresses[k]
        found = Levels.of(values, timeline.unit, is_climate(stress))
        own = timeline.levels[timeline.level, k]
        columns.append(own if found.exact else stress.standardise(found.nominal)[found.code])
        banded |= bool(found.band.any())
    if not columns:
        return timeline, False
    level, members = group(columns)
    return timeline._replace(level=level, levels=np.column_stack(columns)[members]), banded


@float64
def at_nominal_levels(model: AbstractModel, data: Data, theta: HostTheta) -> Data:
    """`data` as if every chamber had held its set point.

    The levels in a band differ too much to be taken as one, so there a time becomes the time that wears as much at
    the middle of the band.
    """
    actual, (nominal, banded) = timeline_of(model, data, theta=theta), nominal_timeline(model, data, theta)
    if np.array_equal(actual.levels[actual.level], nominal.levels[nominal.level]):
        return data
    frame = data.to_frame()
    for column, levels in zip(model.columns, physical(model, nominal).T, strict=True):
        frame[data.table.name(column) if data.table.has(column) else column] = levels
    if banded:
        own, middle = (
            np.asarray(model.log_pace(theta, each.levels))[each.level] for each in (actual, nominal)
        )
        length = np.where(starts_of_runs(data.unit_index), data.time, np.diff(data.time, prepend=0.0))
        time = pd.Series(length * np.exp(own - middle)).groupby(data.unit_index).cumsum()
        frame[data.table.name(data.columns.time)] = time
    gauge = replace(data.gauge, start=data.given_start)
    return data.under("steps", None).again(Table(frame), gauge, data.log_sizes)
