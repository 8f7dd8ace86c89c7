"""The feasible designs of a planning problem, as arrays.

Every test is one kind of design: some units, read some times at one interval, with either the units
(constant stress) or the readings (step stress) divided among the cells. A life test has one reading, at
the end, and its changes are placed like levels. A field that the user fixed has equal bounds.
"""

from typing import Any, NamedTuple

import numpy as np

# Stands for "no limit", and unlike infinity can be multiplied by zero.
UNLIMITED = 1e100
# Counts stay exact in floating point.
MOST = 1e12


class Counts(NamedTuple):
    """How a total of units or readings may be divided among cells."""

    least: Any  # [cells]; the count itself where it is not open
    open: Any  # [cells], 1 or 0
    middle: Any  # [cells]; the share of the total that a compromise level gets, 0 elsewhere
    low: Any  # bounds on the total
    high: Any


class Limits(NamedTuple):
    low: Any  # [positions]: standardised level settings [stresses × cells], then the changes of a life test
    high: Any
    rising: Any  # whether each stress's settings are sorted
    spread: Any  # [stresses, cells, cells]: the cells' levels as combinations of the settings
    after: Any  # [changes]: a change at position 0 is at this time,
    before: Any  # and at position 1 is at this time or at the end
    units: Counts
    readings: Counts
    shortest: Any  # bounds on the interval
    longest: Any
    duration: Any
    budget: Any
    per_unit: Any
    per_reading: Any
    per_time: Any  # chambers included


class Design(NamedTuple):
    """Designs along any leading axes."""

    position: Any  # [..., positions]
    units: Any  # [..., arms]
    readings: Any  # [..., steps]
    interval: Any  # [...]


def price(limits: Limits, units: Any, readings: Any, interval: Any) -> Any:
    return units * (limits.per_unit + limits.per_reading * readings) + limits.per_time * readings * interval


def _affordable(money: Any, each: Any) -> Any:
    return (money + 1e-30 * (each == 0)) / np.maximum(each, 1e-130)


def most_units(limits: Limits, readings: Any, interval: Any) -> Any:
    money = limits.budget - limits.per_time * readings * interval
    each = limits.per_unit + limits.per_reading * readings
    return np.minimum(limits.units.high, _affordable(money, each))


def most_readings(limits: Limits, units: Any, interval: Any) -> Any:
    money = limits.budget - limits.per_unit * units
    each = limits.per_reading * units + limits.per_time * interval
    return np.minimum(np.minimum(limits.readings.high, limits.duration / interval), _affordable(money, each))


def longest_interval(limits: Limits, units: Any, readings: Any) -> Any:
    money = limits.budget - units * (limits.per_unit + limits.per_reading * readings)
    allowed = np.minimum(limits.longest, limits.duration / readings)
    return np.minimum(allowed, _affordable(money, limits.per_time * readings))


def cell_levels(limits: Limits, position: Any) -> Any:
    """The standardised levels [..., cells, stresses]."""
    stresses, cells, _ = limits.spread.shape
    settings = position[..., : stresses * cells].reshape(*position.shape[:-1], stresses, cells)
    if limits.rising:
        settings = np.sort(settings, axis=-1)
    return np.einsum("scv,...sv->...cs", limits.spread, settings)


def change_room(limits: Limits, end: Any) -> Any:
    """The length of time [..., changes] within which each change of a life test may move."""
    return np.minimum(limits.before, end[..., None]) - limits.after


def change_times(limits: Limits, design: Design) -> Any:
    """When a life test changes its stress [..., changes]."""
    fractions = design.position[..., design.position.shape[-1] - limits.after.shape[-1] :]
    return np.sort(limits.after + fractions * change_room(limits, design.interval), axis=-1)


def profiles(limits: Limits, design: Design, levels: Any) -> tuple[Any, Any, Any]:
    """Each arm's stress [..., arms, steps, stresses], readings [..., arms, steps] and interval [..., arms]."""
    readings, interval = design.readings, design.interval[..., None]
    if limits.after.shape[-1]:
        times = np.concatenate([0 * interval, change_times(limits, design), interval], axis=-1)
        readings = np.diff(times, axis=-1) / interval
    arms, steps = design.units.shape[-1], readings.shape[-1]
    stress = levels.reshape(*levels.shape[:-2], arms, steps, levels.shape[-1])
    return stress, readings[..., None, :].repeat(arms, axis=-2), interval.repeat(arms, axis=-1)


def apportion(counts: Counts, total: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Whole counts [designs, cells] that add up to `total`, in about the proportions of `like`."""
    if len(counts.least) == 1:
        return total[:, None]
    base = np.where(counts.middle > 0, np.floor(counts.middle * total[:, None] + 1e-9), counts.least)
    running = np.cumsum(counts.open * (np.maximum(like - counts.least, 0) + 1e-9), axis=1)
    spare = total - base.sum(1)
    running = np.rint(running * (spare / np.maximum(running[:, -1], 1e-300))[:, None])
    base += running
    base[:, 1:] -= running[:, :-1]
    return base
