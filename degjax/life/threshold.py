"""From a threshold, which is a reading or a share of the start, to how far a new unit is from it."""

from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from degjax.core.schedules.checks import SHARE
from degjax.data.gauge import Gauge
from degjax.data.starts import OTHER_SCALE, contradiction, times_apart
from degjax.errors import Call, DegjaxError, ModelError, ModelWarning, Option, warn
from degjax.life.values import ParameterValues

#: The reading at which a unit fails, or a share of its start such as "70%".
Threshold: TypeAlias = float | str


def share_of_start(threshold: object, error: type[DegjaxError] = ModelError) -> float | None:
    """0.7 for "70%"; None for anything that is not written as a percentage."""
    if not isinstance(threshold, str) or "%" not in threshold:
        return None
    found = SHARE.fullmatch(threshold)
    if found is None or float(found[1]) in (0, 100):
        raise error(
            f'A threshold such as "70%" is the share of the start that is left at failure, or with "130%" the '
            f"share it has grown to. It cannot be {threshold!r}."
        )
    return float(found[1]) / 100


def reading_at(threshold: Threshold, gauge: Gauge, start: float) -> float:
    """The reading at which a unit fails, if it read `start` when new."""
    share = share_of_start(threshold)
    if share is None:
        return gauge.checked("threshold", threshold)
    if start == 0:
        raise ModelError(
            f"New units read 0, so {threshold} of that is no threshold. Give the reading at which a unit fails."
        )
    return share * start


def rule_of(gauge: Gauge, share: float | None, start: float, reading: float) -> Float[np.ndarray, "2"]:
    """The `rule` of a `UnitState`, where a unit that began at `start` fails at `reading`."""
    lean = -1.0 if share is None else 0.0 if gauge.transform else share - 1
    return np.array([abs(gauge.level(reading) - gauge.level(start)) - lean * gauge.level(start), lean])


class Goal(NamedTuple):
    """The threshold as a reading, and the fields of `UnitState` that say how far a new unit is from it."""

    reading: float
    distance: float
    rule: Float[np.ndarray, "2"] | None = None
    start: float | None = None
    spread: Float[np.ndarray, "2"] | None = None


def _check_scale(source: ParameterValues, start: float, threshold: float) -> None:
    """Refuse a start that is plainly on another scale than the readings behind `source`."""
    data = source.readings
    # The change in a logarithm is the same on any scale.
    if data is None or (source.gauge.transform and source.origin is None):
        return
    seen = np.append(data.value, [] if data.start is None else data.start)
    if np.nanmin(seen) <= start <= np.nanmax(seen):
        return
    found = contradiction(data, start, OTHER_SCALE)
    if found is None or not found.plain:
        return
    # Changes from 0 may be asked of readings, and readings of changes from 0.
    typical = found.reading if data.start is None else data.start
    changes = abs(typical) <= 0.1 * (np.nanmax(seen) - np.nanmin(seen)) or (
        start == 0 and abs(threshold) < abs(typical) / 2
    )
    if times_apart(start, typical) >= OTHER_SCALE and not (changes and source.origin is None):
        raise ModelError(found.message(start))


def goal_of(source: ParameterValues, threshold: Threshold | None, start: float | None) -> Goal:
    if threshold is None:
        raise ModelError("Give the threshold: the reading at which a unit counts as failed.")
    gauge, share = source.gauge, share_of_start(threshold)
    if share is None:
        gauge.checked("threshold", threshold)
    stated = start is not None or gauge.start is not None or source.origin is not None
    new = source.start_reading(start)
    reading = reading_at(threshold, gauge, new)
    if start is not None:
        _check_scale(source, new, reading)
    distance = float(gauge.level(reading) - gauge.level(new))
    if gauge.direction is None and stated:
        distance = abs(distance)
    if distance <= 0:
        moves, side = ("falls", "below") if gauge.direction == "down" else ("rises", "above")
        raise ModelError(
            f"The signal starts at {new:g} and {moves}, so the threshold must be {side} {new:g}, not "
            f"{reading:g}. Give the reading at which a unit fails, not the change; or correct start= or "
            "direction=."
        )
    if start is None and (starts := source.starts) is not None:
        if starts.late:
            warn(
                f"The units were not read at time 0, so life counts from their first readings, about {new:.4g}, as if "
                "they were new then. If a new unit's reading is known, give it as "
                + Option("start")
                + ", here or in "
                + Call("read")
                + ".",
                ModelWarning,
            )
        lean = rule_of(gauge, share, new, reading)[1]
        return Goal(
            reading, distance, spread=np.array([lean, starts.variance]) if lean * starts.variance else None
        )
    if source.origin is None:
        if start is not None:
            source.model.on_gauge(
                replace(gauge, start=new), source.params
            )  # its curve may rest on another start
        return Goal(reading, distance)
    return Goal(
        reading, distance, rule_of(gauge, share, new, reading), None if start is None else gauge.level(new)
    )
