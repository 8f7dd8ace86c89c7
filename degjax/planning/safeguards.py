"""What a plan from an analysis keeps, so that its own readings can show where the models are wrong."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from jaxtyping import Float

from degjax.core.schedules.constant import ConstantStress
from degjax.core.schedules.destructive import DestructiveTest
from degjax.core.schedules.repeated import RepeatedTest
from degjax.core.schedules.step import StepStress
from degjax.core.schedules.test import AbstractTest
from degjax.core.stress import Stress
from degjax.life.leaving import log_exits
from degjax.numerics.precision import float64
from degjax.planning.alternatives import MIDDLE_SHARE
from degjax.planning.cost import tidy
from degjax.planning.criteria import MeanLife, Quantile
from degjax.planning.problem import Problem

#: Levels of each stress; units at each level; readings of a unit, and of one that leaves early.
LEVELS, UNITS, READINGS, EARLY_READINGS = 3, 2, 4, 3
_SPAN = 0.3  # of standardised stress, the least over which a law can be checked


def _round_numbers(most: float) -> list[float]:
    """1, 2 and 5 times powers of ten, from the largest that is at most `most`, down by a factor of 5 or so."""
    decade = 10.0 ** math.floor(math.log10(most))
    return [tidy(k * decade) for k in (5, 2, 1, 0.5, 0.2) if k * decade <= most][:3]


def _level_step(law: Stress, lowest: float) -> float | None:
    """A round step for a chamber's dial that divides the highest level, if there is one."""
    if lowest == law.high:
        return None
    steps = _round_numbers(abs(law.high - lowest) / 12)
    return next((step for step in steps if abs(law.high / step - round(law.high / step)) < 1e-9), steps[-1])


def _settable(problem: Problem, test: AbstractTest, near: AbstractTest) -> AbstractTest:
    """`test` with round steps for the levels and the times, and an end before the life, where it has none."""
    laws, lowest = problem.source.model.stresses, test.lowest or {}
    usual = {law.column: _level_step(law, lowest.get(law.column, law.use)) for law in laws}
    steps = {column: step for column, step in usual.items() if step} | dict(test.level_step or {})
    test = dataclasses.replace(test, level_step=steps or None)
    if test.given_interval is not None or test.times is not None:
        return test
    readings = max(near.outlines(problem.columns)[0].readings.sum(), READINGS + 1)
    shortest = min(problem.bill(near).duration / readings, _to_until(problem, 1.0), test.longest_gap)
    step, life, end = (
        test.time_step or _round_numbers(float(shortest) / 10)[0],
        problem.value or 0.0,
        test.max_duration,
    )
    accelerated = laws and isinstance(problem.criterion, Quantile | MeanLife)
    if accelerated and end is None and life >= 2 * READINGS * step and not np.nansum(test.ages(2)):
        end = tidy(life // step * step)
    return dataclasses.replace(test, time_step=step, max_duration=end)


@float64
def _to_until(problem: Problem, stress: Float[np.ndarray, " stresses"] | float) -> float:
    """How long the typical unit takes to reach `until` at a standardised stress."""
    objective = problem.objective
    if objective.exits is None:
        return np.inf
    pace = partial(objective.model.log_pace, objective.theta[0])
    return float(
        np.exp(log_exits(pace, objective.exits[0], np.ones((1, len(problem.columns))) * stress)[0, 1])
    )


def _ladders(
    problem: Problem, test: AbstractTest, near: AbstractTest, count: int
) -> Iterator[list[list[float]]]:
    """For each stress, `count` evenly spaced settable levels that end at the highest of the `near` test. They begin
    at its lowest, or else somewhat higher."""
    levels, amounts = near.allocation(problem.columns)
    for raised in (0.0, 0.3):
        ladders = []
        for law, used in zip(problem.source.model.stresses, levels[amounts > 0].T, strict=True):
            mildest = float(law.standardise((test.lowest or {}).get(law.column, law.use)))
            low, high = np.sort(law.standardise(used))[[0, -1]]
            high = 1.0 if high - mildest < _SPAN else high
            low = max(min(low + raised * (high - low), high - _SPAN), mildest)
            wanted, step = (
                law.physical(np.linspace(low, high, count)),
                (test.level_step or {}).get(law.column),
            )
            if step:
                first, last = np.sort([law.physical(mildest), law.high]) / step
                wanted = step * np.clip(
                    np.rint(wanted / step), math.ceil(first - 1e-9), math.floor(last + 1e-9)
                )
            ladders.append([tidy(each) for each in wanted])
        yield ladders


def _destructive(
    problem: Problem, test: DestructiveTest, near: AbstractTest, units: int
) -> Iterator[AbstractTest]:
    """Unaged specimens, and three ages at each of three levels."""
    model, duration = problem.source.model, problem.bill(near).duration
    if isinstance(test.cells, tuple | int):
        yield test
        return
    allowed = test.ages_read
    for ladders in _ladders(problem, test, near, LEVELS):
        cells: list[tuple[tuple[float, ...] | None, float, None]] = [(None, 0, None)]
        for level in itertools.product(*ladders):
            end = min(duration, _to_until(problem, model.standardise(np.array([level]), None)[0]))
            ages, step = end * np.arange(1, LEVELS + 1) / LEVELS, test.time_step
            ages = (
                step * np.maximum(ages // step, 1)
                if step
                else allowed[np.maximum(np.searchsorted(allowed, ages * (1 + 1e-9)) - 1, 0)]
            )
            cells += [(level or None, tidy(age), None) for age in np.unique(ages)]
        yield dataclasses.replace(test, cells=cells, min_units=max(test.min_units, units))


def _read_enough(problem: Problem, test: RepeatedTest, near: AbstractTest) -> RepeatedTest:
    """`test` with readings enough to show a curve, before units leave."""
    readings = test.count_limits(len(near.outlines(problem.columns)[0].readings))[1]
    if readings.low < readings.high:
        fewest = 2 if isinstance(test, StepStress) and problem.columns else READINGS
        test = dataclasses.replace(test, min_readings=max(test.min_readings, fewest))
    if test.divides != "units" or test.given_interval is not None or test.max_interval is not None:
        return test
    harshest = problem.source.model.standardise(near.allocation(problem.columns)[0], None).max(0)
    whole = min(_to_until(problem, harshest), problem.bill(near).duration if test.chooses_times else np.inf)
    if whole > 1e30:
        return test
    return dataclasses.replace(
        test, max_interval=max(float(f"{whole / EARLY_READINGS:.3g}"), test.time_step or 0)
    )


def _levels_wanted(problem: Problem, test: AbstractTest) -> int:
    """How many levels of each stress the planner is to keep apart; 0 if they are not its to choose."""
    counts = (
        test.settings()["units" if test.divides == "units" else "readings"] if not test.destroys else None
    )
    if isinstance(test.levels, tuple) or test.ramps or test.destroys or not problem.columns:
        return 0
    if test.levels is None:
        return 0 if isinstance(counts, tuple) else LEVELS
    # Steps along one line could not tell several stresses apart.
    along_one_line = test.divides != "units" and len(problem.columns) > 1
    return 0 if along_one_line or not isinstance(test.levels, int) or test.levels < LEVELS else test.levels


def guarded(
    problem: Problem, test: AbstractTest, near: AbstractTest, units: int, listed: bool
) -> list[AbstractTest]:
    """Forms of the open `test` that can check the stress law and the curve, with so many `units` at each level.

    `near` fills it with less care. Three levels of one stress are left open unless they are to be `listed`.
    Whatever the user has fixed stays as it is.
    """
    test = _settable(problem, test, near)
    if isinstance(test, DestructiveTest):
        return list(dict.fromkeys(_destructive(problem, test, near, units)))
    assert isinstance(test, RepeatedTest)
    test, count = _read_enough(problem, test, near), _levels_wanted(problem, test)
    if isinstance(test, ConstantStress) and test.units is None:
        test = dataclasses.replace(test, min_units=max(test.min_units, units))
        if len(problem.columns) == 1 and (len(test.levels) if isinstance(test.levels, tuple) else count) == 3:
            test = dataclasses.replace(
                test, levels=test.levels or 3, middle_share=test.middle_share or MIDDLE_SHARE
            )
            count *= listed
    if not count:
        return [test]
    ladders = _ladders(problem, test, near, count)
    return list(
        dict.fromkeys(dataclasses.replace(test, levels=list(itertools.product(*each))) for each in ladders)
    )


def falls_short(problem: Problem, test: AbstractTest, filled: AbstractTest) -> bool:
    """Whether the search has put the levels of `filled` too close, or so high that units leave too soon."""
    if test.divides != "units" or test.destroys or not problem.columns:
        return False
    levels = problem.source.model.standardise(filled.allocation(problem.columns)[0], None)
    close = _levels_wanted(problem, test) and np.ptp(levels, axis=0).min() < 0.8 * _SPAN
    gap = filled.gaps.max(initial=filled.given_interval or 0.0)
    return bool(close or _to_until(problem, levels.max(0)) < 0.9 * EARLY_READINGS * gap)
