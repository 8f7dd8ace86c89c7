"""Warnings about what a plan's precision rests on. Each costs at most one small evaluation."""

import math
from typing import Any

import jax
import numpy as np

from degjax.core.schedules.constant import ConstantStress
from degjax.numerics.batching import batched
from degjax.planning import alternatives
from degjax.planning.objective import pack, unpack
from degjax.planning.problem import Problem, Worth

# An increment below this fraction of the way to failure is beyond most gauges.
VANISHING = 1e-4
# Standardised stress up to which a level counts as use conditions.
MILD = 0.1


def _chance_below(static: tuple[Any, int, int], size: Any, row: jax.Array) -> jax.Array:
    structure, steps, stresses = static
    return structure.probability_below(*unpack(steps, stresses, None, row), size)


def _where(problem: Problem, level: np.ndarray) -> str:
    return " and ".join(f"{column} = {each:.5g}" for column, each in zip(problem.columns, level, strict=True))


def _largest_rise(problem: Problem, stress: np.ndarray, readings: np.ndarray, interval: np.ndarray) -> float:
    """About the mean degradation of the most stressed unit by the end of the test."""
    source, power = problem.source, problem.source.params.get("time_power", 1.0)
    with jax.enable_x64(True):
        rates = np.asarray(source.model.mean_rate(source.theta, stress))
    return float((rates ** (1 / power) * readings * interval[:, None]).sum(1).max() ** power)


def perfect_gauge(problem: Problem, test: Any) -> str | None:
    model = problem.source.model
    if model.life_test or not model.monotone or problem.resolution is not None:
        return None
    distance = problem.criterion.distance(problem.source)
    _, stress, readings, interval = problem.standardised(test.arms(problem.columns))
    scale = "way to the threshold"
    if distance is None:
        distance, scale = _largest_rise(problem, stress, readings, interval), "largest rise in the test"
    run = batched(_chance_below, (model.structure, *stress.shape[1:]), quick=True)
    rows = pack(stress, readings, interval, np.tile(problem.source.theta, (len(stress), 1)))
    levels, amounts = alternatives.cells(problem, test)
    chance = np.where(amounts > 0, run(np.float64(VANISHING * distance), rows, 4, shrink=False).ravel(), 0)
    worst = int(np.argmax(chance))
    if not chance[worst] > 0.2:
        return None
    place = f"At {_where(problem, levels[worst])}, " if problem.columns else "In this test, "
    return (
        f"{place}{100 * chance[worst]:.0f} % of increments are smaller than 1/{1 / VANISHING:,.0f} of the "
        f"{scale}. The standard error assumes a gauge that measures them exactly, and may be many times too "
        "small. Give the gauge's smallest step as `resolution=` in the test."
    )


def ignored_resolution(problem: Problem, test: Any) -> str | None:
    if test.resolution is None or problem.source.model.monotone:
        return None
    return (
        "`resolution` applies to processes that only rise, so it is ignored here. For a Wiener process, "
        "describe the gauge with measurement_error=True."
    )


def little_acceleration(problem: Problem, test: Any) -> str | None:
    if not problem.columns:
        return None
    units, stress, readings, _ = problem.standardised(test.arms(problem.columns))
    exposure = units[:, None] * readings
    share = exposure[stress.max(-1) <= MILD].sum() / exposure.sum()
    if share < 0.85:
        return None
    return (
        f"The best plan hardly accelerates: {100 * share:.0f} % of the units' time is spent at or near use "
        "conditions. Under this model, extrapolating from higher stress costs more precision than it gains. "
        "Check that the gauge can see so little degradation, or use `lowest` or a model with fewer slopes."
    )


def wasted_levels(problem: Problem, test: Any) -> str | None:
    if not isinstance(test, ConstantStress) or not problem.columns:
        return None
    levels, amounts = alternatives.cells(problem, test)
    distinct = len({tuple(f"{each:.5g}" for each in level) for level in levels[amounts > 0]})
    if distinct == len(levels) or (problem.prices.per_chamber_time == 0 and (amounts == 0).any()):
        return None
    return (
        f"The best plan uses only {distinct} distinct level(s) of its {len(levels)}. Plan again with fewer, "
        "or keep a middle level apart with `middle_share` or by listing it."
    )


def vanishing_step(problem: Problem, test: Any) -> str | None:
    if not problem.source.model.life_test:
        return None
    lengths = alternatives.cells(problem, test)[1]
    if lengths.min() > 0.005 * lengths.sum():
        return None
    return (
        f"Step {lengths.argmin() + 1} lasts only {lengths.min():.3g}: the best plan would rather leave it out. "
        "What only that step can show will not be estimated, and the fit may fail. Use fewer levels, fix "
        "`changes`, or set `lowest`."
    )


def unchecked_law(problem: Problem, test: Any, worth: Worth) -> str | None:
    columns = alternatives.unchecked_stresses(problem, test)
    if problem.source.model.life_test or not columns:
        return None
    rival, level, moved = alternatives.with_middle_level(problem, test)
    if len(problem.goal.theta) > 1:
        # Over many draws the reported information is costly, and the search's gives the same ratio.
        rise = 100 * math.expm1((problem.search_loss(rival) - problem.search_loss(test)) / 2)
    else:
        rise = 100 * math.expm1((problem.worth(rival).loss - worth.loss) / 2)
    extra = problem.bill(rival).total - problem.bill(test).total
    price = f"{'raises' if rise >= 0 else 'lowers'} the standard error by {abs(rise):.2g} %"
    if abs(rise) >= 99.5:
        price = f"multiplies the standard error by {1 + rise / 100:.3g}"
    constant = isinstance(test, ConstantStress)
    how = " (levels=3, middle_share=0.2)" if constant and len(problem.columns) == 1 else ""
    return (
        f"Two levels of {' and '.join(map(repr, columns))} leave the stress law unchecked. A compromise plan"
        f"{how} with {moved} {'unit' if constant else 'reading'}(s) at {_where(problem, level)} {price}"
        + (f" and costs {extra:.6g} more." if extra > 0 else ", at no extra cost.")
    )


def advise(problem: Problem, test: Any, worth: Worth, optimised: bool) -> tuple[str, ...]:
    found = [perfect_gauge(problem, test), ignored_resolution(problem, test)]
    if optimised:
        found += [
            little_acceleration(problem, test),
            wasted_levels(problem, test),
            vanishing_step(problem, test),
            unchecked_law(problem, test, worth),
        ]
    return tuple(message for message in found if message)
