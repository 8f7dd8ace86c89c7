"""The standard rivals of a plan: a compromise, and equal allocation."""

import dataclasses

import numpy as np
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.core.schedules.constant import ConstantStress
from degjax.core.schedules.counts import CountLimits
from degjax.core.schedules.test import AbstractTest
from degjax.planning.cost import tidy

MIDDLE_SHARE = 0.2


def _divided(total: float, like: Float[np.ndarray, " cells"], least: int) -> list[float]:
    counts = CountLimits.of("counts", None, len(like), least)
    return counts.apportion(np.array([total]), least + like[None] - least * (like[None] > least))[0].tolist()


def unchecked_stresses(model: AbstractModel, test: AbstractTest) -> list[str]:
    """The stresses that `test` runs at exactly two levels, where units or readings could move to a third."""
    levels, amounts = test.allocation(model.columns)
    used = zip(model.columns, levels[amounts > 0].T, strict=True)
    return (
        []
        if test.divides == "time" or test.ramps
        else [column for column, each in used if len(set(each)) == 2]
    )


def with_middle_level(model: AbstractModel, test: AbstractTest) -> tuple[AbstractTest, list[float], int]:
    """`test` with a fifth of its units or readings moved to a central level; that level; and how many."""
    levels, amounts = test.allocation(model.columns)
    levels, amounts, middle = levels[amounts > 0], amounts[amounts > 0], []
    for stress, each in zip(model.stresses, levels.T, strict=True):
        standard, step = stress.standardise(each), (test.level_step or {}).get(stress.column)
        level = float(stress.physical((standard.min() + standard.max()) / 2))
        middle.append(tidy(step * round(level / step)) if step else float(f"{level:.6g}"))
    moved = max(int(MIDDLE_SHARE * amounts.sum() + 1e-9), 1)
    table, counts = levels.tolist(), _divided(max(amounts.sum() - moved, len(amounts)), amounts, 1)
    table.insert(len(amounts) // 2, middle)
    counts.insert(len(amounts) // 2, moved)
    return test.reallocated(table, counts), middle, moved


def compromise(
    model: AbstractModel, test: AbstractTest, request: AbstractTest | None, budget: float | None
) -> AbstractTest | None:
    """A test with a level that can check the stress law, or None if `test` needs none.

    A two-level constant-stress request is returned open, to be optimised afresh at the same budget.
    """
    if not unchecked_stresses(model, test):
        return None
    table, units = test.allocation(model.columns)
    if not isinstance(request, ConstantStress) or table.shape != (2, 1):
        return with_middle_level(model, test)[0]
    levels = (request.levels[0], None, request.levels[1]) if isinstance(request.levels, tuple) else 3
    most = request.max_units if request.units is None and budget is not None else int(units.sum())
    return dataclasses.replace(request, levels=levels, units=None, middle_share=MIDDLE_SHARE, max_units=most)


def equal_allocation(model: AbstractModel, test: AbstractTest) -> AbstractTest | None:
    """`test` with its units, readings or time divided as evenly as possible; None if it has one level."""
    _, amounts = test.allocation(model.columns)
    if len(amounts) == 1 or test.ramps:
        return None
    even = np.full(len(amounts), amounts.mean())
    return test.reallocated(
        test.levels, even.tolist() if test.divides == "time" else _divided(amounts.sum(), even, 0)
    )
