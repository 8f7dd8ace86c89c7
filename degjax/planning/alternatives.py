"""The standard rivals of a plan: a compromise, and equal allocation."""

import dataclasses
from typing import Any

import numpy as np

from degjax.core.schedules.constant import ConstantStress
from degjax.planning.cost import tidy
from degjax.planning.limits import Counts, apportion
from degjax.planning.problem import Problem

MIDDLE_SHARE = 0.2


def cells(problem: Problem, test: Any) -> tuple[np.ndarray, np.ndarray]:
    """The physical levels [cells, stresses] of a filled test, and the units, readings or time at each."""
    arms = test.arms(problem.columns)
    levels = np.concatenate([arm.stress for arm in arms])
    amounts = [arm.units for arm in arms] if isinstance(test, ConstantStress) else arms[0].readings
    return levels, np.array(amounts, dtype=float)


def _with_amounts(test: Any, amounts: np.ndarray, **fields: Any) -> Any:
    counts = amounts.astype(int).tolist()
    if isinstance(test, ConstantStress):
        return dataclasses.replace(test, units=counts, middle_share=None, max_units=None, **fields)
    return dataclasses.replace(test, readings=counts, total_readings=None, max_duration=None, **fields)


def _divided(total: float, like: np.ndarray, least: float) -> np.ndarray:
    ones = np.ones(len(like))
    counts = Counts(least * ones, ones, 0 * ones, total, total)
    return apportion(counts, np.array([total]), least + like[None] - least * (like[None] > least))[0]


def unchecked_stresses(problem: Problem, test: Any) -> list[str]:
    """The stresses that `test` runs at exactly two levels."""
    levels, amounts = cells(problem, test)
    used = levels[amounts > 0].T
    return [column for column, each in zip(problem.columns, used, strict=True) if len(np.unique(each)) == 2]


def with_middle_level(problem: Problem, test: Any) -> tuple[Any, np.ndarray, int]:
    """`test` with a fifth of its units or readings moved to a central level; that level; and how many."""
    levels, amounts = cells(problem, test)
    levels, amounts = levels[amounts > 0], amounts[amounts > 0]
    middle = np.empty(levels.shape[1])
    for index, stress in enumerate(problem.source.model.stresses):
        standard = stress.standardise(levels[:, index])
        middle[index] = stress.physical((standard.min() + standard.max()) / 2)
        step = (test.level_step or {}).get(stress.column)
        middle[index] = tidy(step * round(middle[index] / step)) if step else float(f"{middle[index]:.6g}")
    moved = max(int(MIDDLE_SHARE * amounts.sum() + 1e-9), 1)
    rest = _divided(max(amounts.sum() - moved, len(amounts)), amounts, 1)
    place = len(amounts) // 2
    table = np.insert(levels, place, middle, axis=0).tolist()
    return _with_amounts(test, np.insert(rest, place, moved), levels=table), middle, moved


def compromise(problem: Problem, test: Any, request: Any, budget: float | None) -> Any:
    """A test with a level that can check the stress law, or None if `test` needs none.

    A two-level constant-stress request is returned open, to be optimised afresh at the same budget.
    """
    if problem.source.model.life_test or not unchecked_stresses(problem, test):
        return None
    if not (isinstance(request, ConstantStress) and len(problem.columns) == 1 and len(test.levels) == 2):
        return with_middle_level(problem, test)[0]
    levels = (request.levels[0], None, request.levels[1]) if isinstance(request.levels, tuple) else 3
    most = request.max_units if request.units is None and budget is not None else sum(test.units)
    return dataclasses.replace(request, levels=levels, units=None, middle_share=MIDDLE_SHARE, max_units=most)


def equal_allocation(problem: Problem, test: Any) -> Any:
    """`test` with its units, readings or time divided as evenly as possible; None if it has one level."""
    _, amounts = cells(problem, test)
    if len(amounts) == 1:
        return None
    if problem.source.model.life_test:
        return dataclasses.replace(test, changes=np.linspace(0, test.end, len(amounts) + 1)[1:-1].tolist())
    return _with_amounts(test, _divided(amounts.sum(), np.ones(len(amounts)), 0))
