"""The feasible designs of a planning problem, as arrays that NumPy and compiled code both read.

Every test is one kind of design: some units, read some times at one interval, with either the units
(constant stress) or the readings (step stress) divided among the cells. A life test has one reading, at
the end, and its changes are placed like levels. A field that the user fixed has equal bounds, so which
fields are open never changes a compiled program.
"""

from typing import Any, NamedTuple

import numpy as np

# Stands for "no limit" where infinity would spoil a derivative.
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


def _affordable(xp: Any, money: Any, each: Any) -> Any:
    return xp.where(each > 0, money / xp.where(each > 0, each, 1.0), UNLIMITED)


def most_units(xp: Any, limits: Limits, readings: Any, interval: Any) -> Any:
    money = limits.budget - limits.per_time * readings * interval
    each = limits.per_unit + limits.per_reading * readings
    return xp.minimum(limits.units.high, _affordable(xp, money, each))


def most_readings(xp: Any, limits: Limits, units: Any, interval: Any) -> Any:
    money = limits.budget - limits.per_unit * units
    each = limits.per_reading * units + limits.per_time * interval
    return xp.minimum(
        xp.minimum(limits.readings.high, limits.duration / interval), _affordable(xp, money, each)
    )


def longest_interval(xp: Any, limits: Limits, units: Any, readings: Any) -> Any:
    money = limits.budget - units * (limits.per_unit + limits.per_reading * readings)
    allowed = xp.minimum(limits.longest, limits.duration / readings)
    return xp.minimum(allowed, _affordable(xp, money, limits.per_time * readings))


def cell_levels(xp: Any, limits: Limits, position: Any) -> Any:
    """The standardised levels [..., cells, stresses]."""
    stresses, cells, _ = limits.spread.shape
    settings = position[..., : stresses * cells].reshape(*position.shape[:-1], stresses, cells)
    settings = xp.where(limits.rising, xp.sort(settings, axis=-1), settings)
    return xp.swapaxes((limits.spread * settings[..., None, :]).sum(-1), -1, -2)


def change_room(xp: Any, limits: Limits, end: Any) -> Any:
    """The length of time [..., changes] within which each change of a life test may move."""
    return xp.minimum(limits.before, end[..., None]) - limits.after


def change_times(xp: Any, limits: Limits, design: Design) -> Any:
    """When a life test changes its stress [..., changes]."""
    fractions = design.position[..., design.position.shape[-1] - limits.after.shape[-1] :]
    return xp.sort(limits.after + fractions * change_room(xp, limits, design.interval), axis=-1)


def profiles(xp: Any, limits: Limits, design: Design, levels: Any) -> tuple[Any, Any, Any]:
    """Each arm's stress [..., arms, steps, stresses], readings [..., arms, steps] and interval [..., arms]."""
    readings, interval = design.readings, design.interval[..., None]
    if limits.after.shape[-1]:
        times = xp.concatenate([0 * interval, change_times(xp, limits, design), interval], axis=-1)
        readings = xp.diff(times, axis=-1) / interval
    arms, steps = design.units.shape[-1], readings.shape[-1]
    stress = levels.reshape(*levels.shape[:-2], arms, steps, levels.shape[-1])
    readings = xp.broadcast_to(readings[..., None, :], stress.shape[:-1])
    return stress, readings, xp.broadcast_to(interval, design.units.shape)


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
