"""The feasible tests of a planning problem, as arrays. The formulas serve NumPy and JAX alike.

Every test is some units, read some times at one interval, with either the units or the readings divided
among the cells. A life test has one reading, at the end, and its changes are placed like levels. So are
the ages of the cells of a destructive test, whose interval is its whole length, and uneven
reading times, whose interval is their mean. A field that the user fixed has equal bounds.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from degjax.core.schedules.counts import CountLimits
from degjax.numerics.precision import namespace

# Stands for "no limit", and unlike infinity can be multiplied by zero.
UNLIMITED = 1e100
AGE_POWER = 3
# Without a `time_step`, chosen readings are at least this share of their mean interval apart.
CLOSEST = 1e-3

#: A number for each of several tests, or for one.
PerTest: TypeAlias = Float[np.ndarray, "*tests"]
#: The standardised settings of each stress in turn, then the ages of a destructive test, the changes of
#: a life test or uneven reading times, as fractions.
Positions: TypeAlias = Float[np.ndarray, "*tests positions"]
CellLevels: TypeAlias = Float[np.ndarray, "*tests cells stresses"]


class Candidates(NamedTuple):
    """Ways to fill a test. While a plan is relaxed, the counts need not be whole."""

    position: Positions
    units: Float[np.ndarray, "*tests groups"]
    readings: Float[np.ndarray, "*tests steps"]
    interval: PerTest


class Groups(NamedTuple):
    """The schedules of tests, in standardised stress: one for each group of units."""

    units: Float[np.ndarray, "*tests groups"]
    stress: Float[np.ndarray, "*tests groups steps stresses"]
    readings: Float[np.ndarray, "*tests groups steps"]
    interval: Float[np.ndarray, "*tests groups"]
    #: If the readings are not evenly spaced, the time before each; padded with zeros.
    gaps: Float[np.ndarray, "*tests groups slots"]

    def reading_by_reading(self) -> "Groups":
        """The same readings, each of a unit of its own, for a model in which their order does not matter."""
        interval = self.interval.repeat(self.readings.shape[-1], axis=-1)
        units = (self.units[..., None] * self.readings).reshape(interval.shape)
        stress = self.stress.reshape(*interval.shape, 1, self.stress.shape[-1])
        return Groups(units, stress, np.ones((*interval.shape, 1)), interval, np.zeros((*interval.shape, 0)))

    def rows(self, counted: bool) -> Float[np.ndarray, "groups fields"]:
        """The fields of every group side by side, without its units unless they are `counted`."""
        fields = [each.reshape(self.units.size, -1) for each in self[not counted :] if each.size]
        return namespace(self.interval).concatenate(fields, 1)


class Limits(NamedTuple):
    """What a test may be, and what it may cost."""

    low: Positions
    high: Positions
    rising: bool  # whether each stress's settings are kept in order
    spread: Float[np.ndarray, "stresses cells cells"]  # the cells' levels as combinations of the settings
    after: Float[np.ndarray, " changes"]  # a change at position 0 is at this time,
    before: Float[np.ndarray, " changes"]  # and at position 1 is at this time or at the end
    ages: Float[np.ndarray, " ages"]  # of each cell of a destructive test, or -1 where it is open
    slots: Float[np.ndarray, " slots"]  # 1 for each unevenly spaced reading, and then 0 for padding
    closest: float  # the least time between two of them,
    closest_share: float  # and the same as a share of their mean interval
    units: CountLimits
    readings: CountLimits
    shortest: float  # bounds on the interval
    longest: float
    duration: float
    budget: float
    per_unit: float
    per_reading: float
    per_time: float  # chambers included

    @property
    def fields(self) -> int:
        """How many numbers describe a candidate."""
        return len(self.low) + len(self.units.least) + len(self.readings.least) + 1

    def price(self, units: PerTest | float, readings: PerTest | float, interval: PerTest | float) -> PerTest:
        each = self.per_unit + self.per_reading * readings
        return np.add(units * each, self.per_time * readings * interval)

    def most_units(self, readings: PerTest | float, interval: PerTest | float) -> PerTest:
        money = self.budget - self.per_time * readings * interval
        return _affordable(money, self.per_unit + self.per_reading * readings, self.units.high)

    def most_readings(self, units: PerTest | float, interval: PerTest | float) -> PerTest:
        allowed = namespace(interval).minimum(self.readings.high, self.duration / interval)
        each = self.per_reading * units + self.per_time * interval
        return _affordable(self.budget - self.per_unit * units, each, allowed)

    def longest_interval(self, units: PerTest | float, readings: PerTest | float) -> PerTest:
        allowed = namespace(readings).minimum(self.longest, self.duration / readings)
        money = self.budget - units * (self.per_unit + self.per_reading * readings)
        return _affordable(money, self.per_time * readings, allowed)

    def candidates(self, rows: Float[np.ndarray, "tests fields"]) -> Candidates:
        """Candidates from their fields laid side by side."""
        first, second = len(self.low), len(self.low) + len(self.units.least)
        return Candidates(rows[:, :first], rows[:, first:second], rows[:, second:-1], rows[:, -1])

    def cell_levels(self, position: Positions) -> CellLevels:
        stresses, cells, _ = self.spread.shape
        settings = position[..., : stresses * cells].reshape(*position.shape[:-1], stresses, cells)
        return (self.spread * settings[..., None, :]).sum(-1).swapaxes(-1, -2)

    def change_room(self, end: PerTest) -> Float[np.ndarray, "*tests changes"]:
        """The length of time within which each change of a life test may move."""
        return namespace(end).minimum(self.before, end[..., None]) - self.after

    def change_times(self, tests: Candidates) -> Float[np.ndarray, "*tests changes"]:
        fractions = tests.position[..., len(self.low) - len(self.after) :]
        return namespace(fractions).sort(self.after + fractions * self.change_room(tests.interval), axis=-1)

    @property
    def age_positions(self) -> slice:
        return slice(len(self.low) - len(self.ages), len(self.low))

    def cell_ages(self, tests: Candidates) -> Float[np.ndarray, "*tests ages"]:
        """An open age is a power of its position, since a hot cell may want a small part of the time."""
        chosen = tests.position[..., self.age_positions] ** AGE_POWER * tests.interval[..., None]
        return namespace(chosen).where(self.ages < 0, chosen, self.ages)

    @property
    def time_positions(self) -> slice:
        return slice(len(self.low) - len(self.slots), len(self.low))

    def gaps(self, tests: Candidates) -> Float[np.ndarray, "*tests slots"]:
        """Each reading takes the least time, and the positions share out the rest of the test."""
        xp, interval = namespace(tests.position), tests.interval[..., None]
        least = xp.maximum(self.closest, self.closest_share * interval)
        shares = xp.diff(xp.sort(tests.position[..., self.time_positions], axis=-1), axis=-1, prepend=0.0)
        return self.slots * (least + (interval - least) * self.slots.sum() * shares)

    def groups(self, tests: Candidates, levels: CellLevels) -> Groups:
        xp, readings, interval = namespace(levels), tests.readings, tests.interval[..., None]
        if len(self.after):
            readings = (
                xp.diff(xp.concatenate([0 * interval, self.change_times(tests), interval], -1)) / interval
            )
        count = tests.units.shape[-1]
        stress = levels.reshape(*levels.shape[:-2], count, levels.shape[-2] // count, levels.shape[-1])
        intervals = self.cell_ages(tests) if len(self.ages) else interval.repeat(count, -1)
        gaps = self.gaps(tests) if len(self.slots) else np.zeros((*interval.shape[:-1], 0))
        readings, gaps = (each[..., None, :].repeat(count, -2) for each in (readings, gaps))
        return Groups(tests.units, stress, readings, intervals, gaps)


def _affordable(money: PerTest | float, each: PerTest | float, allowed: PerTest | float) -> PerTest:
    """How many `money` buys at the price `each`, which may be 0, up to the number `allowed`."""
    xp = namespace(money)
    return xp.minimum(allowed, (money + 1e-30 * (each == 0)) / xp.maximum(each, 1e-130))
