"""From a test with open fields to the limits of a search, and from a design back to a filled test."""

import copy
import dataclasses
import itertools
import math
from typing import Any

import numpy as np

from degjax.core.schedules import checks
from degjax.core.schedules.constant import ConstantStress
from degjax.core.schedules.life import StepLifeTest
from degjax.core.schedules.step import StepStress
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError, suggest
from degjax.planning import limits as lim
from degjax.planning.cost import Cost, tidy
from degjax.planning.limits import MOST, UNLIMITED, Counts, Design, Limits
from degjax.planning.objective import Goal

# Allowance for rounding when a cost or a duration meets its limit exactly.
SLACK = 2e-14
# A continuous interval is searched down to this fraction of the longest possible.
FLOOR = 1e-9
# Settings that no cell uses are parked here, where sorting leaves them last.
PARKED = 2.0


def check_test(model: Any, test: Any) -> None:
    """Refuse a test that does not suit the model, or whose fixed fields break its own limits."""
    if not isinstance(test, ConstantStress | StepStress | StepLifeTest):
        raise PlanError(f"The test must be a dj.ConstantStress, StepStress or StepLifeTest, not {test!r}.")
    if model.life_test != isinstance(test, StepLifeTest):
        wanted = "dj.StepLifeTest" if model.life_test else "dj.ConstantStress or dj.StepStress"
        raise PlanError(f"This model cannot be tested by a {type(test).__name__}. Use {wanted}.")
    columns = tuple(stress.column for stress in model.stresses)
    for name in ("lowest", "level_step"):
        for column in getattr(test, name) or ():
            if column not in columns:
                raise PlanError(
                    f"`{name}` names {column!r}, which is not a stress. {suggest(column, columns)}"
                )
    table = test.listed_levels(columns)
    for index, stress in enumerate(model.stresses):
        given = np.zeros(0) if table is None else table[~np.isnan(table[:, index]), index]
        if len(given):
            stress.check(given, "the test's `levels`")
        lowest = (test.lowest or {}).get(stress.column)
        if lowest is None:
            continue
        stress.check(lowest, "`lowest`")
        least = stress.standardise(lowest)
        if least > 1:
            raise PlanError(
                f"`lowest` is {lowest} for {stress.column!r}, beyond its highest level, {stress.high:g}. "
                "Lower it, or raise `high` in the model's stress."
            )
        for level in given:
            if stress.standardise(level) < least - 1e-12:
                raise PlanError(
                    f"`levels` has {level:g} for {stress.column!r}, which is milder than `lowest`, {lowest}. "
                    "Change one of them."
                )


def _counts(given: Any, cells: int, least: int, of: str, name: str) -> Counts:
    values = checks.counts(name, (None,) * cells if given is None else given, cells, of)
    assert isinstance(values, tuple)
    is_open = np.array([each is None for each in values], dtype=float)
    floor = np.array([least if each is None else each for each in values], dtype=float)
    return Counts(
        floor, is_open, np.zeros(cells), max(floor.sum(), 1.0), MOST if is_open.any() else floor.sum()
    )


def _with_middle(units: Counts, share: float) -> Counts:
    """`units` with the second level given floor(share × total)."""
    ends = units.least[[0, 2]].sum()
    totals = np.arange(1.0, (units.least[1] + 2) / share + (ends + 2) / (1 - share))
    middle = np.floor(share * totals + 1e-9)
    fits = middle >= units.least[1] if units.open[1] else middle == units.least[1]
    fits &= totals - middle >= ends if units.open[[0, 2]].any() else totals - middle == ends
    if not fits.any():
        raise PlanError(
            f"No total lets the given `units` put floor({share} × all units) at the middle level. "
            "Change `units`, or leave out `middle_share`."
        )
    high = MOST if fits[-1] else totals[fits][-1]
    return Counts(units.least, units.open * [1, 0, 1], np.array([0, share, 0]), totals[fits][0], high)


class Space:
    """The designs that a test's open fields allow, at given prices."""

    def __init__(self, model: Any, test: Any, prices: Cost, budget: float | None) -> None:
        check_test(model, test)
        self.stresses, self.test, self.prices, self.budget = model.stresses, test, prices, budget
        self.columns, self.terms = model.columns, len(model.terms)
        self.life = isinstance(test, StepLifeTest)
        self.constant = isinstance(test, ConstantStress)
        self.compromise = self.constant and test.middle_share is not None
        self.grids = [self._grid(stress) for stress in self.stresses]
        low, high, rising, spread = self._levels()
        self.cells = spread.shape[1]
        after, before = self._changes()
        units, readings = self._totals()
        shortest, longest = self._intervals(readings.low, after)
        moving = before > after
        self.limits = Limits(
            low=np.concatenate([low.ravel(), 1e-4 * moving]),
            high=np.concatenate([high.ravel(), (1 - 1e-4) * moving]),
            rising=rising,
            spread=spread,
            after=after,
            before=before,
            units=units,
            readings=readings,
            shortest=shortest,
            longest=longest,
            duration=float(test.max_duration or UNLIMITED) * (1 + SLACK),
            budget=UNLIMITED if budget is None else budget * (1 + SLACK),
            per_unit=float(prices.per_unit),
            per_reading=float(prices.per_reading),
            per_time=float(prices.per_time + prices.per_chamber_time * len(units.least)),
        )
        if budget is None:
            self.limits = self.limits._replace(per_unit=0.0, per_reading=0.0, per_time=0.0)
        # Whether the interval is searched over a continuum, and which positions are.
        self.fluid_interval = test.time_step is None and shortest < longest
        stepped = [grid is not None for grid in self.grids for _ in range(self.cells)]
        stepped += [test.time_step is not None] * len(after)
        self.moving = self.limits.low < self.limits.high
        self.fluid = self.moving & ~np.array(stepped, dtype=bool)
        self._check_bounded()
        self.least_interval = shortest
        if self.fluid_interval:
            most = float(lim.longest_interval(self.limits, units.low, readings.low))
            self.limits = self.limits._replace(shortest=max(shortest, FLOOR * abs(most), 1e-200))

    def _mildest(self, stress: Any) -> float:
        return (self.test.lowest or {}).get(stress.column, stress.use)

    def _grid(self, stress: Any) -> np.ndarray | None:
        """The standardised levels a chamber can be set to, in order; None if it can be set to any."""
        step = (self.test.level_step or {}).get(stress.column)
        if step is None:
            return None
        low, high = sorted((self._mildest(stress), stress.high))
        first, last = math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9)
        if not 0 <= last - first < 10**6:
            raise PlanError(
                f"`level_step` {step} leaves {'no' if last < first else 'over a million'} levels of "
                f"{stress.column!r} between {low:g} and {high:g}. Change it, or leave it out."
            )
        return np.sort(stress.standardise(np.arange(first, last + 1) * float(step)))

    def _levels(self) -> tuple[np.ndarray, np.ndarray, bool, np.ndarray]:
        """Bounds on the settings [stresses, cells], whether they are sorted, and how cells combine them."""
        test, count = self.test, len(self.stresses)
        table = test.listed_levels(self.columns)
        counted = table is None
        if table is None:
            size = test.levels or self._implied_levels()
            if self.compromise and count > 1:
                raise PlanError(
                    "`middle_share` with levels=3 is for one stress. With several, list the levels, and use "
                    "None for those to be searched."
                )
            table = np.full((size**count if self.constant else size, count), np.nan)
        self.given, cells = table, len(table)
        low, high = np.empty((2, count, cells))
        spread = np.tile(np.eye(cells), (count, 1, 1))
        for index, (stress, grid) in enumerate(zip(self.stresses, self.grids, strict=True)):
            ends = (float(stress.standardise(self._mildest(stress))), 1.0) if grid is None else grid[[0, -1]]
            known = ~np.isnan(table[:, index])
            low[index], high[index] = ends
            if known.any():
                low[index, known] = high[index, known] = stress.standardise(table[known, index])
            if self.compromise and not known[1]:
                low_end, high_end = np.eye(3)[[0, 1 if counted else 2]]
                spread[index] = [low_end, (low_end + high_end) / 2, high_end]
            elif counted and self.constant:
                choice = [each[index] for each in itertools.product(range(size), repeat=count)]
                spread[index] = np.eye(cells)[choice]
        unused = spread.sum(1) == 0
        low[unused] = high[unused] = PARKED
        return low, high, counted, spread

    def _implied_levels(self) -> int:
        """How many levels a test has when it does not say."""
        test = self.test
        if self.life:
            return 2 if test.changes is None else len(test.changes) + 1
        listed = test.units if self.constant else test.readings
        if not isinstance(listed, tuple):
            return 2 if self.constant else self.terms + 1
        return round(len(listed) ** (1 / len(self.stresses))) if self.constant else len(listed)

    def _changes(self) -> tuple[np.ndarray, np.ndarray]:
        """For each change of a life test, the nearest fixed times on either side."""
        if not self.life:
            return np.zeros(0), np.zeros(0)
        given = np.array(self.test.changes or [None] * (self.cells - 1), dtype=float)
        after = np.maximum.accumulate(np.nan_to_num(given, nan=0.0))
        return after, np.minimum.accumulate(np.nan_to_num(given, nan=UNLIMITED)[::-1])[::-1]

    def _totals(self) -> tuple[Counts, Counts]:
        test = self.test
        units = _counts(test.units, self.cells if self.constant else 1, test.min_units, "level", "units")
        if self.compromise:
            units = _with_middle(units, test.middle_share)
        if test.max_units is not None:
            if units.low > test.max_units:
                reasons = ["`units`"] * (test.units is not None) + ["`middle_share`"] * self.compromise
                reasons += [f"min_units={test.min_units}"] * bool(units.open.any())
                raise PlanError(
                    f"max_units={test.max_units} is too few: with {' and '.join(reasons)} the test needs at "
                    f"least {units.low:g} units. Raise `max_units`."
                )
            units = units._replace(high=min(units.high, float(test.max_units)))
        if self.life or self.constant:
            return units, _counts(1 if self.life else test.readings, 1, 1, "step", "readings")
        readings = _counts(test.readings, self.cells, test.min_readings, "step", "readings")
        if test.total_readings is not None:
            if not readings.low <= test.total_readings <= readings.high:
                raise PlanError(
                    f"total_readings={test.total_readings} cannot be met: `readings` and "
                    f"min_readings={test.min_readings} call for {readings.low:g}. Change one of them."
                )
            readings = readings._replace(low=float(test.total_readings), high=float(test.total_readings))
        return units, readings

    def _intervals(self, readings: float, after: np.ndarray) -> tuple[float, float]:
        test, step = self.test, self.test.time_step
        given = test.end if self.life else test.interval
        if given is not None:
            shortest = longest = float(given)
            if step and not self.life and abs(given / step - round(given / step)) > 1e-9 * given / step:
                raise PlanError(
                    f"interval={given} is not a multiple of time_step={step}. Change one of them."
                )
        else:
            # Every step of a life test after its last fixed change needs some time.
            last = after[-1] if len(after) else 0.0
            steps = int((after == last).sum()) + (last == 0)
            shortest = (math.floor(last / step + 1e-9) + steps) * float(step) if step else last * (1 + 1e-6)
            longest = UNLIMITED
        if test.max_duration is not None and shortest * readings > test.max_duration * (1 + SLACK):
            parts = "" if self.life else f" ({readings:g} reading(s) at an interval of {shortest:g})"
            raise PlanError(
                f"max_duration={test.max_duration} is too short: the test needs at least "
                f"{shortest * readings:g}{parts}. Raise `max_duration`."
            )
        return shortest, longest

    def _check_bounded(self) -> None:
        limits = self.limits
        timed = limits.per_time > 0 or self.test.max_duration is not None
        pay = "give `cost` and a `budget`" if self.budget is None else "give a price for {}"
        if limits.units.high >= MOST and limits.per_unit + limits.per_reading == 0:
            what, remedy = "the number of units", "Fix `units`, set `max_units`, or " + pay.format("units")
        elif limits.longest >= UNLIMITED and not timed:
            field = "end" if self.life else "interval"
            what, remedy = "the duration", f"Fix `{field}`, set `max_duration`, or " + pay.format("time")
        elif limits.readings.high >= MOST and limits.per_reading == 0 and not (timed and limits.shortest > 0):
            other = "`time_step`" if timed else "`max_duration`"
            what, remedy = (
                "the number of readings",
                f"Fix `readings`, set {other}, or " + pay.format("readings"),
            )
        else:
            return
        raise PlanError(f"No plan is best, because nothing limits {what}. {remedy}.")

    def with_readings(self, low: float, high: float) -> "Space":
        """The part of this space in which a unit is read from `low` to `high` times."""
        part = copy.copy(self)
        part.limits = self.limits._replace(readings=self.limits.readings._replace(low=low, high=high))
        return part

    def snap(self, position: np.ndarray, interval: np.ndarray) -> np.ndarray:
        """The nearest positions [designs, positions] that are allowed, with sorted settings in order."""
        limits = self.limits
        position = np.minimum(np.maximum(position, limits.low), limits.high)
        for index, grid in enumerate(self.grids):
            part = slice(index * self.cells, (index + 1) * self.cells)
            if grid is not None:
                position[:, part] = np.where(
                    self.moving[part], _nearest(grid, position[:, part]), position[:, part]
                )
            if limits.rising:
                position[:, part].sort(axis=1)
        if len(limits.after) and self.test.time_step:
            part, step = slice(-len(limits.after), None), self.test.time_step
            room = np.maximum(lim.change_room(limits, interval), 1e-300)
            first, last = (
                np.floor(limits.after / step + 1e-9) + 1,
                np.ceil((limits.after + room) / step - 1e-9) - 1,
            )
            times = step * np.clip(np.rint((limits.after + position[:, part] * room) / step), first, last)
            position[:, part] = np.where(self.moving[part], np.clip((times - limits.after) / room, 0, 1), 0)
        return position

    def notches(self, designs: Design) -> np.ndarray:
        """The distance [designs, positions] to the next allowed setting; 0 where any setting is allowed."""
        notches = np.zeros(designs.position.shape)
        for index, grid in enumerate(self.grids):
            part = slice(index * self.cells, (index + 1) * self.cells)
            if grid is not None and len(grid) > 1:
                notches[:, part] = np.interp(designs.position[:, part], grid, np.gradient(grid))
        if len(self.limits.after) and self.test.time_step:
            room = lim.change_room(self.limits, designs.interval)
            notches[:, -len(self.limits.after) :] = self.test.time_step / np.maximum(
                room, self.test.time_step
            )
        return notches

    def levels(self, position: np.ndarray) -> np.ndarray:
        """The standardised levels [..., cells, stresses] of snapped positions."""
        levels = lim.cell_levels(self.limits, position)
        for index, grid in enumerate(self.grids):
            if self.compromise and grid is not None and np.isnan(self.given[1, index]):
                levels[..., 1, index] = _nearest(grid, levels[..., 1, index])
        return levels

    def score(self, goal: Goal, designs: Design) -> np.ndarray:
        """The loss of each design."""
        arms = lim.profiles(self.limits, designs, self.levels(designs.position))
        loss = goal.loss(designs.units, *arms)
        # A step of a life test cannot be skipped.
        return np.where((arms[1] > 1e-9).all((1, 2)), loss, np.inf) if self.life else loss

    def fill(self, design: Design) -> AbstractTest:
        """The test with the one `design` in its open fields."""
        test, standard = self.test, self.levels(design.position)
        table = self.given.copy()
        for index, stress in enumerate(self.stresses):
            levels = [float(f"{level:.12g}") for level in stress.physical(standard[:, index])]
            table[:, index] = np.where(np.isnan(table[:, index]), levels, table[:, index])
        fields: dict[str, Any] = {
            "levels": [[_plain(x) for x in row] for row in table] if self.stresses else None
        }
        units, readings = design.units.astype(int).tolist(), design.readings.astype(int).tolist()
        interval = test.end if self.life else test.interval
        if interval is None:
            # Rounding down keeps a continuous interval inside the budget and the duration.
            interval = _plain(_round_down(design.interval) if self.fluid_interval else tidy(design.interval))
        if self.life:
            chosen = [_plain(float(f"{time:.12g}")) for time in lim.change_times(self.limits, design)]
            changes = [given or time for given, time in zip(test.changes or chosen, chosen, strict=True)]
            fields |= {"units": units[0], "end": interval, "changes": changes}
        elif self.constant:
            fields |= {"units": units, "interval": interval, "readings": readings[0]}
        else:
            fields |= {"units": units[0], "interval": interval, "readings": readings}
        return dataclasses.replace(test, **fields)


def _nearest(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    return grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, values)]


def _round_down(number: float) -> float:
    """`number` to ten digits, never rounded up by more than the allowance `SLACK` added to it."""
    nearest = float(f"{number:.10g}")
    return nearest if nearest <= number else float(f"{number * (1 - 1e-9):.10g}")


def _plain(number: float) -> float:
    """A whole number as an int, so that it prints as a person would write it."""
    return int(number) if number == int(number) and abs(number) < 1e15 else float(number)
