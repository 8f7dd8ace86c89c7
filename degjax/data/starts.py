"""What the readings say of where new units start, and of a start that is stated for them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.data.readings import Data
from degjax.errors import Option
from degjax.io.table import starts_of_runs

#: Readings so many times the start, or the start so many times them, may be in another unit.
OTHER_SCALE = 3.0
_JUST_AFTER = float(np.finfo(float).tiny)


class Starts(NamedTuple):
    """The mean and variance of the first readings of `units` units, as levels. Gauge noise is part of the variance.

    They are `late` if they were not taken at time 0.
    """

    mean: float
    variance: float
    units: int
    late: bool = False

    @classmethod
    def of(cls, data: Data) -> "Starts | None":
        """None if the units share a start. Those read at time 0 speak for all, if there are two or more."""
        if data.start is not None or data.specimens:
            return None
        rows = np.flatnonzero(~np.isnan(data.measured))
        rows = rows[starts_of_runs(data.unit_index[rows])]
        new = rows[data.time[rows] == 0]
        levels = data.gauge.level(data.value[new if len(new) > 1 else rows])
        if np.ptp(levels) == 0:
            return cls(float(levels[0]), 0.0, len(levels), len(new) < 2)
        return cls(float(levels.mean()), float(levels.var(ddof=1)), len(levels), len(new) < 2)


def times_apart(start: float, reading: float) -> float:
    """How many times larger one is than the other; infinite if one is 0, or if their signs differ."""
    return (
        max(start / reading, reading / start) if start * reading > 0 else 1.0 if start == reading else np.inf
    )


def _courses(data: Data, since: float, most: int | None = None) -> pd.DataFrame:
    """For each unit read twice from `since` on: its first and last reading, their times, and its range.

    Only the first `most` readings count. Units that are read once each make one course together, of the
    median at each time.
    """
    kept = ~np.isnan(data.measured) & (data.time >= since)
    rows = pd.DataFrame({"unit": data.unit_index[kept], "time": data.time[kept], "value": data.value[kept]})
    if data.read_once:
        rows = rows.groupby("time", as_index=False)["value"].median().assign(unit=0)
    units = (rows if most is None else rows.groupby("unit").head(most)).groupby("unit")
    found = units["value"].agg(["first", "last", "min", "max"])
    found = found.assign(begin=units["time"].first(), end=units["time"].last())
    return found[found["end"] > found["begin"]]


def _wear_seen(courses: pd.DataFrame) -> float:
    """The range of a unit that changed much."""
    return float((courses["max"] - courses["min"]).quantile(0.9)) if len(courses) else 0.0


def _abruptness(courses: pd.DataFrame, start: float) -> float:
    """The change before the first reading, over the change for each factor of e in time after it.

    Wear that grows as t^b gives less than 1/b. A few gentle units vouch for the start, and so does the log scale.
    """
    ends = courses[["first", "min", "max"]].to_numpy().T
    scales = [(ends, start)] + ([(np.log(ends), np.log(start))] if min(ends.min(), start) > 0 else [])
    spans = np.log(courses["end"] / courses["begin"]).to_numpy()
    return min(
        float(np.quantile(np.abs(first - new), 0.1) / max(np.quantile((high - low) / spans, 0.9), 1e-100))
        for (first, low, high), new in scales
    )


class Contradiction(NamedTuple):
    """The typical first `reading` that speaks against a start, and whether it is `plain` or only suspect."""

    reading: float
    at_zero: bool
    plain: bool = True

    def message(self, start: float) -> str:
        seen = "the readings at time 0 are" if self.at_zero else "the first readings are"
        text = (
            f"start is {start:g}, but {seen} near {self.reading:.4g}, so it {'is' if self.plain else 'may be'} on "
            "another scale. Give it in the unit of the readings, or leave it out. For failure at a share of each "
            "unit's own start, give a threshold such as " + Option("threshold", "70%") + "."
        )
        real = " If units really change so much before they are first read, add their rows at time 0."
        return text if self.at_zero else text + real


def _against_new(
    data: Data, start: float, new: Float[np.ndarray, " units"], factor: float
) -> Contradiction | None:
    reading = float(np.median(new))
    gap, scatter = abs(reading - start), np.std(new, ddof=1) if len(new) > 1 else 0.0
    if gap <= scatter * max(2, 4 / np.sqrt(len(new))):
        return None
    wear = _wear_seen(_courses(data, 0.0))
    if start == 0:  # 0 has no scale, so only the wear says what is far from it
        far = gap > wear > 0 and len(new) > 2 and gap > 10 * scatter
    else:
        far = gap > 0.1 * wear and times_apart(start, reading) >= (factor if len(new) > 2 else OTHER_SCALE)
    return Contradiction(reading, True) if far else None


def _against_later(data: Data, start: float) -> Contradiction | None:
    """Readings after time 0 deny a start if they move toward it, or if no wear could have left it so abruptly."""
    courses = _courses(data, _JUST_AFTER)
    if courses.empty:
        return None
    reading, several = float(courses["first"].median()), len(courses) > 2 or data.read_once
    side, apart = np.sign(reading - start), times_apart(start, reading)
    gap = float((side * (courses["first"] - start)).quantile(0.1))
    if gap <= 0 or not (several or (start != 0 and apart >= 10)):
        return None
    back = side * (courses["first"] - courses["last"])
    returning = back.mean() > 0 and (len(back) < 3 or back.mean() > 4 * back.sem())
    rescaled, abrupt = start != 0 and apart >= OTHER_SCALE, _abruptness(courses, start)
    if returning and (rescaled or (apart >= 1.25 and gap > _wear_seen(courses) and len(back) > 2)):
        return Contradiction(reading, False)
    if (rescaled and abrupt > 8) or (start == 0 and abrupt > 25 and gap > 10 * courses["first"].std()):
        return Contradiction(reading, False)
    if not rescaled or apart < 5:
        return None
    # So far off, a gentle beginning tells against the start even if much wear follows.
    if len(courses) > 5:
        abrupt = max(abrupt, _abruptness(_courses(data, _JUST_AFTER, 2), start))
    return Contradiction(reading, False, plain=apart >= 8 and abrupt > 5) if abrupt > 3 else None


def contradiction(data: Data, start: float, factor: float, zero_is_new: bool = True) -> Contradiction | None:
    """What speaks against new units reading `start`. Readings at time 0 must be `factor` times off to do so."""
    at_zero = (data.time == 0) & ~np.isnan(data.value)
    # A limit speaks against a start only if that lies on its other side.
    allowing = at_zero & data.remarks.limited & (data.side * (start - data.value) >= 0)
    if 2 * allowing.sum() > at_zero.sum():
        return None
    new = data.value[at_zero & ~allowing]
    direct = len(new) and zero_is_new
    found = _against_new(data, start, new, factor) if direct else _against_later(data, start)
    # A handful of units may all be odd ones, so they settle it only if they are very far off.
    if found and len(data.units) < 5 and (start == 0 or times_apart(start, found.reading) < 10):
        return found._replace(plain=False)
    return found


def roughness(data: Data, values: Float[np.ndarray, " rows"]) -> float | None:
    """The noise that would explain how far each of `values` is from the line between its neighbours."""
    read = ~np.isnan(values)
    unit, time, value = data.unit_index[read], data.time[read], values[read]
    if len(inner := np.flatnonzero((unit[2:] == unit[:-2]) & (time[:-2] > 0)) + 1) < 3:
        return None
    share = (time[inner] - time[inner - 1]) / (time[inner + 1] - time[inner - 1])
    misses = value[inner] - (1 - share) * value[inner - 1] - share * value[inner + 1]
    return float(np.sqrt(np.mean(misses**2 / (1 + share**2 + (1 - share) ** 2))))


def unlike_starts(data: Data, start: float | None = None) -> float | None:
    """The root mean square of the readings at time 0 about `start`, or about their mean, if it is material.

    That is, if it is over twice what gauge noise explains, and over 5 % of the wear that the test saw.
    """
    new = data.value[(data.time == 0) & ~np.isnan(data.measured)]
    if len(new) < 3 or (noise := roughness(data, data.measured)) is None:
        return None
    noise = max(noise, data.gauge.resolution or 0)
    spread = float(np.sqrt(np.mean((new - (new.mean() if start is None else start)) ** 2)))
    return spread if spread > 2 * noise and spread > 0.05 * _wear_seen(_courses(data, 0.0)) else None
