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


def _settable(problem: Problem, test: AbstractTest, plain: AbstractTest) -> AbstractTest:
    """`test` with round steps for the levels and the times, where it has none."""
    laws, lowest = problem.source.model.stresses, test.lowest or {}
    usual = {law.column: _level_step(law, lowest.get(law.column, law.use)) for law in laws}
    steps = {column: step for column, step in usual.items() if step} | dict(test.level_step or {})
    step = test.time_step
    if step is None and test.given_interval is None and test.times is None:
        bill = problem.bill(plain)
        shortest = min(
            bill.duration / max(np.sum(plain.outlines(problem.columns)[0].readings), 5),
            _to_until(problem, 1.0),
        )
        step = _round_numbers(min(shortest, getattr(test, "max_interval", None) or np.inf) / 10)[0]
    return dataclasses.replace(test, level_step=steps or None, time_step=step)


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
    problem: Problem, test: AbstractTest, plain: AbstractTest, count: int
) -> Iterator[list[list[float]]]:
    """For each stress, `count` evenly spaced settable levels that end at the highest of the `plain` test. They begin
    at its lowest, or else somewhat higher."""
    levels, amounts = plain.allocation(problem.columns)
    for raised in (0.0, 0.3):
        ladders = []
        for law, used in zip(problem.source.model.stresses, levels[amounts > 0].T, strict=True):
            mildest = float(law.standardise((test.lowest or {}).get(law.column, law.use)))
            low, high = np.sort(law.standardise(used))[[0, -1]]
            high = 1.0 if high - mildest < 0.3 else high
            low = max(min(low + raised * (high - low), high - 0.3), mildest)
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


def _destructive(problem: Problem, test: DestructiveTest, plain: AbstractTest) -> Iterator[AbstractTest]:
    """Unaged specimens, and three ages at each of three levels."""
    model, duration = problem.source.model, problem.bill(plain).duration
    if isinstance(test.cells, tuple | int):
        yield test
        return
    allowed = test.ages_read
    for ladders in _ladders(problem, test, plain, LEVELS):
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
        yield dataclasses.replace(test, cells=cells, min_units=max(test.min_units, UNITS))


def _repeated(problem: Problem, test: RepeatedTest, plain: AbstractTest) -> Iterator[AbstractTest]:
    model, counted = problem.source.model, not isinstance(test.levels, tuple)
    cells = len(plain.outlines(problem.columns)[0].readings)
    count = test.levels if isinstance(test.levels, int) else max(LEVELS, cells)
    if (
        getattr(test, "readings", None) is None
        and test.times is None
        and getattr(test, "total_readings", None) is None
    ):
        fewest = 2 if isinstance(test, StepStress) and model.stresses else READINGS
        test = dataclasses.replace(test, min_readings=max(test.min_readings, fewest))
    if test.given_interval is None and test.max_interval is None and test.divides == "units":
        harshest = model.standardise(plain.allocation(problem.columns)[0], None).max(0)
        longest = min(
            _to_until(problem, harshest), problem.bill(plain).duration if test.chooses_times else np.inf
        )
        if np.isfinite(longest) and longest < 1e30:
            test = dataclasses.replace(
                test, max_interval=max(float(f"{longest / EARLY_READINGS:.3g}"), test.time_step or 0)
            )
    if isinstance(test, ConstantStress) and test.units is None:
        test = dataclasses.replace(test, min_units=max(test.min_units, UNITS))
        three = count == 3 if counted else len(np.array(test.levels)) == 3
        if len(model.stresses) == 1 and three and test.middle_share is None:
            test = dataclasses.replace(test, levels=test.levels or 3, middle_share=MIDDLE_SHARE)
    fixed = isinstance(getattr(test, "units" if test.divides == "units" else "readings"), tuple)
    if (
        not (counted and model.stresses)
        or test.ramps
        or count < LEVELS
        or getattr(test, "middle_share", None)
        or (fixed and test.levels is None)
    ):
        yield test
        return
    for ladders in _ladders(problem, test, plain, count):
        # Steps along one line could not tell several stresses apart.
        if test.divides == "units" or len(ladders) == 1 or test.levels is None:
            yield dataclasses.replace(test, levels=list(itertools.product(*ladders)))
        else:
            yield test


def guarded(problem: Problem, test: AbstractTest, plain: AbstractTest) -> list[AbstractTest]:
    """Forms of the open `test` that can check the stress law and the curve. `plain` fills it with no such care.

    Whatever the user has fixed stays as it is.
    """
    test, life = _settable(problem, test, plain), problem.value or 0.0
    timed = (
        test.given_interval is None
        and test.max_duration is None
        and not isinstance(getattr(test, "cells", 0), tuple)
    )
    accelerated = problem.columns and isinstance(problem.criterion, Quantile | MeanLife)
    if accelerated and timed and 2 * READINGS * (test.time_step or life) <= life:
        # A test that outlasts the life it is to predict is no accelerated test.
        test = dataclasses.replace(
            test, max_duration=tidy(life // (test.time_step or life) * (test.time_step or life))
        )
    if isinstance(test, DestructiveTest):
        return list(dict.fromkeys(_destructive(problem, test, plain)))
    return list(dict.fromkeys(_repeated(problem, test, plain))) if isinstance(test, RepeatedTest) else [test]
