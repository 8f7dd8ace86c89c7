"""From a test with open fields to the limits of a search, and the candidates that lie within them."""

import copy
import itertools
import math
from typing import Self

import numpy as np
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.core.schedules.counts import MOST, CountLimits
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError
from degjax.numerics import caps
from degjax.numerics.batching import bucket
from degjax.parts.stresses import Stress
from degjax.planning.cost import Cost
from degjax.planning.limits import (
    AGE_POWER,
    CLOSEST,
    UNLIMITED,
    Candidates,
    CellLevels,
    Groups,
    Limits,
    PerTest,
    Positions,
)
from degjax.planning.needs import cells_needed, chambers, check_test, fittable
from degjax.planning.objective import Objective

# Allowance for rounding when a cost or a duration meets its limit exactly.
SLACK = 2e-14
# A continuous interval is searched down to this fraction of the longest possible.
FLOOR = 1e-9
# Settings that no cell uses are parked here, where sorting leaves them last.
PARKED = 2.0


class SearchSpace:
    """The tests that the open fields of `test` allow, at given prices.

    Free spacing is searched for one number of readings at a time: `spaced` is that number and how many slots
    hold them. Without it the readings are even, or as the test lists them.
    """

    def __init__(
        self,
        model: AbstractModel,
        test: AbstractTest,
        prices: Cost,
        budget: float | None,
        spaced: tuple[int, int] | None = None,
    ) -> None:
        check_test(model, test)
        self.model, self.test, self.budget = model, test, budget
        self.grids = [self._grid(stress) for stress in model.stresses]
        listed, count = test.listed_levels(model.columns), len(model.stresses)
        ages = test.ages(cells_needed(model, prices))
        if test.destroys:
            listed = np.full((len(ages), count), np.nan) if listed is None else listed
            listed[ages == 0] = [stress.use for stress in model.stresses]
        if listed is None:
            size = (
                test.levels if isinstance(test.levels, int) else test.implied_levels(count, len(model.terms))
            )
        cells = len(listed) if listed is not None else size**count if test.divides == "units" else size
        caps.PLANNED_LEVELS.check(
            "In a plan, the number of `levels` of all stresses combined", cells, PlanError
        )
        #: The physical levels, with NaN where open. Counted levels of a constant-stress test form a factorial.
        self.given = np.full((cells, count), np.nan) if listed is None else listed
        self.cells = len(self.given)
        units, readings = test.count_limits(self.cells)
        self.compromise = bool(units.middle.any())
        low, high, spread = self._levels(size if listed is None else None)
        units, readings = fittable(model, self._within_max_units(units), readings)
        uneven, width = spaced or (len(test.gaps), slots_for(len(test.gaps)))
        if spaced:
            readings = readings._replace(low=float(uneven), high=float(uneven))
        #: The interval is a multiple of this, if it is open.
        self.time_step = test.time_step and test.time_step / (uneven if spaced else 1)
        # The last reading is at the end of the test, and so is any padding.
        earliest = np.ones(width)
        if uneven:
            earliest[: uneven - 1] = 0.0 if spaced else test.ages_read[:-1] / test.ages_read[-1]
        # For each change of a life test, the nearest fixed times on either side.
        changes = test.given_changes(self.cells)
        after = np.maximum.accumulate(np.where(changes > 0, changes, 0.0))
        before = np.minimum.accumulate(np.where(changes > 0, changes, UNLIMITED)[::-1])[::-1]
        shortest, longest = self._lengths(ages) if test.destroys else self._intervals(readings.low, after)
        self.chambers = chambers(self.given, ages) if test.destroys else len(units.least)
        moving = before > after
        self.limits = Limits(
            low=np.concatenate([low, 0.05 * np.isnan(ages), 1e-4 * moving, earliest]),
            high=np.concatenate(
                [high, 1.0 * np.isnan(ages), (1 - 1e-4) * moving, np.ones(width) if spaced else earliest]
            ),
            rising=listed is None,
            spread=spread,
            after=after,
            before=before,
            ages=np.nan_to_num(ages, nan=-1.0),
            slots=1.0 * (np.arange(width) < uneven),
            closest=float(test.time_step or 0.0) * bool(spaced),
            closest_share=CLOSEST * bool(spaced and not test.time_step),
            units=units,
            readings=readings,
            shortest=shortest,
            longest=longest,
            duration=float(test.max_duration or UNLIMITED) * (1 + SLACK),
            budget=UNLIMITED if budget is None else budget * (1 + SLACK),
            per_unit=float(prices.per_unit),
            per_reading=float(prices.per_reading),
            per_time=float(prices.per_time + prices.per_chamber_time * self.chambers),
        )
        if budget is None:
            self.limits = self.limits._replace(per_unit=0.0, per_reading=0.0, per_time=0.0)
        # Whether the interval is searched over a continuum, and which positions are.
        self.continuous_interval = test.time_step is None and shortest < longest
        stepped = [grid is not None for grid in self.grids for _ in range(self.cells)]
        stepped += [test.time_step is not None] * (len(ages) + len(after) + width)
        if test.destroys and test.times is not None:
            stepped[-len(ages) :] = [True] * len(ages)
        self.moving = self.limits.low < self.limits.high
        self.continuous = self.moving & ~np.array(stepped, dtype=bool)
        self.on_grid = bool((self.moving & ~self.continuous).any())
        self._check_bounded()
        self._caps = {"units": (units, caps.UNITS), "readings": (readings, test.most_readings)}
        for name, (counts, cap) in self._caps.items():
            cap.check(f"The {name} that `min_{name}` calls for", counts.low, PlanError)
        self.limits = self.limits._replace(
            units=units._replace(high=min(units.high, float(caps.UNITS.most))),
            readings=readings._replace(high=min(readings.high, float(test.most_readings.most))),
        )
        self.least_interval = shortest
        if self.continuous_interval:
            most = float(self.limits.longest_interval(units.low, readings.low))
            self.limits = self.limits._replace(shortest=max(shortest, FLOOR * abs(most), 1e-200))

    def _mildest(self, stress: Stress) -> float:
        return (self.test.lowest or {}).get(stress.column, stress.use)

    def _grid(self, stress: Stress) -> Float[np.ndarray, " settings"] | None:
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

    def _levels(
        self, counted: int | None
    ) -> tuple[Positions, Positions, Float[np.ndarray, "stresses cells cells"]]:
        """Bounds on the settings, and how cells combine them, for listed levels or `counted` ones."""
        table, (cells, count) = self.given, self.given.shape
        if counted and self.compromise and count > 1:
            raise PlanError(
                "`middle_share` with levels=3 is for one stress. With several, list the levels, and use "
                "None for those to be searched."
            )
        low, high = np.empty((2, count, cells))
        spread = np.tile(np.eye(cells), (count, 1, 1))
        for index, (stress, grid) in enumerate(zip(self.model.stresses, self.grids, strict=True)):
            ends = (float(stress.standardise(self._mildest(stress))), 1.0) if grid is None else grid[[0, -1]]
            known = ~np.isnan(table[:, index])
            low[index], high[index] = ends
            if known.any():
                low[index, known] = high[index, known] = stress.standardise(table[known, index])
            if self.compromise and not known[1]:
                low_end, high_end = np.eye(3)[[0, 1 if counted else 2]]
                spread[index] = [low_end, (low_end + high_end) / 2, high_end]
            elif counted and self.test.divides == "units":
                choice = [each[index] for each in itertools.product(range(counted), repeat=count)]
                spread[index] = np.eye(cells)[choice]
            # With every level at use a slope drops out, and the loss jumps to that of a test that cannot be fitted.
            searched = np.flatnonzero(spread[index].any(0) & (low[index] < high[index]))
            if cells > 1 and len(searched) and not low[index].any():
                low[index, searched[-1]] = 1e-4
        unused = spread.sum(1) == 0
        low[unused] = high[unused] = PARKED
        return low.ravel(), high.ravel(), spread

    def _within_max_units(self, units: CountLimits) -> CountLimits:
        test = self.test
        if test.max_units is None:
            return units
        if units.low > test.max_units:
            reasons = ["`units`"] * bool((units.open + units.middle == 0).any())
            reasons += ["`middle_share`"] * self.compromise + [f"min_units={test.min_units}"] * bool(
                units.open.any()
            )
            raise PlanError(
                f"max_units={test.max_units} is too few: with {' and '.join(reasons)} the test needs at "
                f"least {units.low:g} units. Raise `max_units`."
            )
        return units._replace(high=min(units.high, float(test.max_units)))

    def _intervals(self, readings: float, after: Float[np.ndarray, " changes"]) -> tuple[float, float]:
        test, step, read_once = self.test, self.test.time_step, self.test.divides == "time"
        if (given := test.given_interval) is not None:
            shortest = longest = float(given)
            if (
                step
                and not read_once
                and test.times is None
                and abs(given / step - round(given / step)) > 1e-9 * given / step
            ):
                raise PlanError(
                    f"interval={given} is not a multiple of time_step={step}. Change one of them."
                )
        else:
            # Every step of a life test after its last fixed change needs some time.
            last = after[-1] if len(after) else 0.0
            steps = int((after == last).sum()) + (last == 0)
            shortest = (math.floor(last / step + 1e-9) + steps) * float(step) if step else last * (1 + 1e-6)
            longest = min(test.longest_gap, UNLIMITED)
            longest = step * math.floor(longest / step + 1e-9) if step and longest < UNLIMITED else longest
            if longest < shortest:
                raise PlanError(f"`max_interval` is shorter than time_step={step}. Change one of them.")
        if test.max_duration is not None and shortest * readings > test.max_duration * (1 + SLACK):
            parts = "" if read_once else f" ({readings:g} reading(s) at an interval of {shortest:g})"
            raise PlanError(
                f"max_duration={test.max_duration} is too short: the test needs at least "
                f"{shortest * readings:g}{parts}. Raise `max_duration`."
            )
        return shortest, longest

    def _lengths(self, ages: Float[np.ndarray, " ages"]) -> tuple[float, float]:
        """The shortest and the longest that a destructive test can be."""
        step, most, oldest = self.test.time_step, self.test.max_duration, float(np.nan_to_num(ages).max())
        if self.test.times is not None and np.isnan(ages).any():
            allowed = self.test.ages_read
            if most is not None and max(allowed[0], oldest) > most * (1 + SLACK):
                raise PlanError(
                    f"max_duration={most} ends before the first of `times`. Raise `max_duration`."
                )
            return max(float(allowed[0]), oldest), max(float(allowed[-1]), oldest)
        shortest = (
            oldest if not step or not np.isnan(ages).any() else step * max(math.ceil(oldest / step - 1e-9), 1)
        )
        if most is not None and shortest > most * (1 + SLACK):
            raise PlanError(
                f"max_duration={most} is too short: the test needs at least {shortest:g}. Raise `max_duration`."
            )
        return float(shortest), UNLIMITED if np.isnan(ages).any() else oldest

    def _check_bounded(self) -> None:
        limits = self.limits
        timed = limits.per_time > 0 or self.test.max_duration is not None
        pay = "give `cost` and a `budget`" if self.budget is None else "give a price for {}"
        if limits.units.high >= MOST and limits.per_unit + limits.per_reading == 0:
            what, remedy = (
                "the number of units",
                f"Fix `{'cells' if self.test.destroys else 'units'}`, set `max_units`, or "
                + pay.format("units"),
            )
        elif limits.longest >= UNLIMITED and not timed:
            field = "cells" if self.test.destroys else self.test.timing[0]
            what, remedy = "the duration", f"Fix `{field}`, set `max_duration`, or " + pay.format("time")
        elif limits.readings.high >= MOST and limits.per_reading == 0 and not (timed and limits.shortest > 0):
            other = "`time_step`" if timed else "`max_duration`"
            what = "the number of readings"
            remedy = f"Fix `readings`, set {other}, or " + pay.format("readings")
        else:
            return
        raise PlanError(f"No plan is best, because nothing limits {what}. {remedy}.")

    def check_within_caps(self, chosen: Candidates) -> None:
        """The search stops at the caps, so a test that reaches one is not the best that was asked for."""
        for name, (counts, cap) in self._caps.items():
            if counts.high > cap.most and getattr(chosen, name).sum() > 0.99 * cap.most:
                raise PlanError(
                    f"The best plan would have more than {cap.most:,} {name}{' of each unit' * (name != 'units')}, "
                    "which is the most that a test can have. Check that `budget` and the prices are in one currency, "
                    f"ask for less, or set `{'max_units' if name == 'units' else 'readings'}`."
                )

    @property
    def affordable(self) -> bool:
        limits = self.limits
        return bool(limits.price(limits.units.low, limits.readings.low, limits.shortest) <= limits.budget)

    def with_readings(self, low: float, high: float) -> Self:
        """The part of this space in which a unit is read from `low` to `high` times."""
        part = copy.copy(self)
        part.limits = self.limits._replace(readings=self.limits.readings._replace(low=low, high=high))
        return part

    def snap(self, position: Positions, interval: PerTest) -> Positions:
        """The nearest positions that are allowed, with sorted settings in order."""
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
            room = np.maximum(limits.change_room(interval), 1e-300)
            first = np.floor(limits.after / step + 1e-9) + 1
            last = np.ceil((limits.after + room) / step - 1e-9) - 1
            times = step * np.clip(np.rint((limits.after + position[:, part] * room) / step), first, last)
            position[:, part] = np.where(self.moving[part], np.clip((times - limits.after) / room, 0, 1), 0)
        if len(limits.ages) and self.test.time_step:
            part, steps = (
                limits.age_positions,
                np.maximum(np.rint(interval / self.test.time_step), 1)[:, None],
            )
            shares = np.maximum(np.rint(position[:, part] ** AGE_POWER * steps), 1) / steps
            position[:, part] = np.where(self.moving[part], shares ** (1 / AGE_POWER), position[:, part])
        if len(limits.ages) and self.test.times is not None:
            part, allowed, end = limits.age_positions, self.test.ages_read, interval[:, None]
            last = allowed[np.maximum(np.searchsorted(allowed, end * (1 + 1e-9)) - 1, 0)]
            shares = np.minimum(_nearest(allowed, position[:, part] ** AGE_POWER * end), last) / end
            position[:, part] = np.where(self.moving[part], shares ** (1 / AGE_POWER), position[:, part])
        if len(limits.slots):
            part = limits.time_positions
            position[:, part].sort(axis=1)
            if limits.closest:
                spare = self._spare_steps(interval)
                position[:, part] = np.rint(position[:, part] * spare) / spare
        return position

    def _spare_steps(self, interval: PerTest) -> Float[np.ndarray, "tests 1"]:
        """How many time steps a test has beyond one for each of its freely spaced readings; at least 1."""
        return np.maximum(np.rint((interval[:, None] / self.limits.closest - 1) * self.limits.slots.sum()), 1)

    def notches(self, tests: Candidates) -> Positions:
        """The distance to the next allowed setting; 0 where any setting is allowed."""
        notches, step = np.zeros(tests.position.shape), self.test.time_step
        for index, grid in enumerate(self.grids):
            part = slice(index * self.cells, (index + 1) * self.cells)
            if grid is not None and len(grid) > 1:
                notches[:, part] = np.interp(tests.position[:, part], grid, np.gradient(grid))
        if len(self.limits.after) and step:
            notches[:, -len(self.limits.after) :] = step / np.maximum(
                self.limits.change_room(tests.interval), step
            )
        if len(self.limits.ages) and step:
            own = tests.position[:, self.limits.age_positions]
            notches[:, self.limits.age_positions] = (own**AGE_POWER + step / tests.interval[:, None]) ** (
                1 / AGE_POWER
            ) - own
        if self.limits.closest:
            notches[:, self.limits.time_positions] = 1 / self._spare_steps(tests.interval)
        return notches

    def levels(self, position: Positions) -> CellLevels:
        """The standardised levels of snapped positions."""
        levels = self.limits.cell_levels(position)
        for index, grid in enumerate(self.grids):
            if self.compromise and grid is not None and np.isnan(self.given[1, index]):
                levels[..., 1, index] = _nearest(grid, levels[..., 1, index])
        return levels

    def physical(self, levels: CellLevels) -> CellLevels:
        """The standardised `levels` of one test in physical units, with the given ones just as they were given."""
        table = self.given.copy()
        for index, stress in enumerate(self.model.stresses):
            chosen = [float(f"{level:.12g}") for level in stress.physical(levels[:, index])]
            table[:, index] = np.where(np.isnan(table[:, index]), chosen, table[:, index])
        return table

    def groups(self, tests: Candidates) -> Groups:
        return self.limits.groups(tests, self.levels(tests.position))

    def score(self, objective: Objective, tests: Candidates) -> PerTest:
        """The loss of each test."""
        groups = self.groups(tests)
        loss = objective.loss(groups)
        if len(self.limits.slots) and self.test.chooses_times:
            loss = np.where(groups.gaps.max((1, 2)) > self.limits.longest * (1 + 1e-9), np.inf, loss)
        # A step of a life test cannot be skipped.
        return (
            np.where((groups.readings > 1e-9).all((1, 2)), loss, np.inf) if len(self.limits.after) else loss
        )


def slots_for(readings: int) -> int:
    """Uneven readings are padded to a few sizes, so that compiled programs are reused."""
    return bucket(readings, 8) if readings else 0


def _nearest(grid: Float[np.ndarray, " settings"], values: PerTest) -> PerTest:
    return grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, values)]
