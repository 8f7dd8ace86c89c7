"""Warnings about what a plan's precision rests on. Each costs at most one small evaluation."""

import math
from collections.abc import Iterable

import numpy as np

from degjax.core.schedules.constant import ConstantStress
from degjax.core.schedules.test import AbstractTest
from degjax.errors import Fix, Option
from degjax.life.rehearsal import curtailed
from degjax.life.time_unit import with_unit
from degjax.numerics.precision import float64
from degjax.planning import alternatives
from degjax.planning.objective import VAGUE_BEND
from degjax.planning.problem import Precision, Problem

# Standardised stress up to which a level counts as use conditions.
MILD = 0.1
# Wear of so many times the way to the threshold is far past it.
_FAR = 2.0
# A standard error this large on the scale of its interval makes that scale's curvature matter.
_WIDE = 0.75


def _little_acceleration(problem: Problem, test: AbstractTest) -> Iterable[str]:
    model = problem.source.model
    schedules = [model.standardised(each) for each in test.schedules(problem.columns)]
    exposure = np.concatenate([each.units * each.lengths for each in schedules])
    stress = np.concatenate([each.stress for each in schedules])
    if problem.columns and (share := exposure[stress.max(-1) <= MILD].sum() / exposure.sum()) >= 0.85:
        yield (
            f"The best plan hardly accelerates: {100 * share:.0f} % of the units' time is spent at or near use "
            "conditions. Under this model, extrapolating from higher stress costs more precision than it gains. "
            "Check that the gauge can see so little degradation, or use `lowest` or a model with fewer slopes."
        )


def _wasted_levels(problem: Problem, test: AbstractTest) -> Iterable[str]:
    levels, amounts = test.allocation(problem.columns)
    distinct = len({tuple(f"{each:.5g}" for each in level) for level in levels[amounts > 0]})
    empty_for_free = problem.prices.per_chamber_time == 0 and (amounts == 0).any()
    if test.divides == "units" and not test.destroys and distinct < len(levels) and not empty_for_free:
        yield (
            f"The best plan uses only {distinct} distinct level(s) of its {len(levels)}. Plan again with fewer, "
            "or keep a middle level apart with `middle_share` or by listing it."
        )
    if test.divides == "time" and amounts.min() <= 0.005 * amounts.sum():
        least = with_unit(f"{amounts.min():.3g}", problem.time_unit)
        yield (
            f"Step {amounts.argmin() + 1} lasts only {least}: the best plan would rather leave it out. "
            "What only that step can show will not be estimated, and the fit may fail. Use fewer levels, fix "
            "`changes`, or set `lowest`."
        )


def _unchecked_law(problem: Problem, test: AbstractTest, precision: Precision) -> Iterable[str]:
    if not (columns := alternatives.unchecked_stresses(problem.source.model, test)):
        return
    rival, level, moved = alternatives.with_middle_level(problem.source.model, test)
    if len(problem.objective.theta) > 1 or problem.objective.others:
        # Over many draws the reported information is costly, and the search's gives the same ratio.
        rise = 100 * math.expm1((problem.search_loss(rival) - problem.search_loss(test)) / 2)
    else:
        rise = 100 * math.expm1((problem.precision(rival).loss - precision.loss) / 2)
    extra = problem.bill(rival).total - problem.bill(test).total
    price = f"{'raises' if rise >= 0 else 'lowers'} the standard error by {abs(rise):.2g} %"
    if abs(rise) >= 99.5:
        price = f"multiplies the standard error by {1 + rise / 100:.3g}"
    how = " (levels=3, middle_share=0.2)" * (isinstance(test, ConstantStress) and len(problem.columns) == 1)
    where = " and ".join(
        f"{column} = {each:.5g}" for column, each in zip(problem.columns, level, strict=True)
    )
    yield (
        f"Two levels of {' and '.join(map(repr, columns))} leave the stress law unchecked. A compromise plan"
        f"{how} with {moved} {test.divides[:-1]}(s) at {where} {price}"
        + (f" and costs {extra:.6g} more." if extra > 0 else ", at no extra cost.")
    )


@float64
def _far_past(problem: Problem, test: AbstractTest, distance: float | None) -> list[str]:
    source = problem.source
    if distance is None or not source.model.needs_threshold:
        return []
    schedules = curtailed(source, test, problem.objective.leaving)
    wear = max(
        float(source.model.mean_path(source.theta, source.model.standardised(each))[-1])
        for each in schedules
        if each.units
    )
    if problem.objective.leaving is not None:
        wear = min(wear, problem.objective.leaving.life.distance)
    if not wear > _FAR * distance:
        return []
    return [
        f"The harshest part of the test is expected to wear {wear / distance:,.{int(wear < 10 * distance)}f} times "
        "as far as the threshold. The precision assumes that the curve holds, and can be read, all that way. Give "
        "the reading at which a unit leaves the test as " + Option("until") + "."
    ]


def _too_long(problem: Problem, test: AbstractTest) -> Iterable[str]:
    duration, life = problem.bill(test).duration, problem.value
    accelerated = bool(problem.columns) and test.divides != "time"
    if problem.criterion.is_time and accelerated and life and duration > life:
        yield (
            f"The test lasts {problem.measured(f'{duration:,.5g}')}, which is longer than the "
            f"{problem.criterion.label} that it is to predict, {problem.measured(f'{life:,.5g}')}. Limit it with "
            + Option("max_duration")
            + "."
        )


def _unchecked_curve(problem: Problem, test: AbstractTest) -> Iterable[str]:
    if test.divides == "time" or test.destroys:
        return
    counts = [
        int(each.readings.sum())
        for each in curtailed(problem.source, test, problem.objective.leaving)
        if each.units
    ]
    if max(counts) < 3:
        yield (
            f"With {max(counts)} reading(s) of each unit the test can hardly show whether wear follows the assumed "
            "curve, and a wrong curve can put the life out several times over. Ask for more with "
            + Option("min_readings", 4)
            + "."
        )


def _only_asymptotic(problem: Problem, precision: Precision) -> Iterable[str]:
    """For a test that has had no trial."""
    if problem.criterion.of_life and problem.value:
        link = problem.criterion.quantity(problem.source).support
        if precision.std_error > _WIDE * link.slope(link.linked(np.asarray(problem.value))):
            yield (
                f"This test says so little of the {problem.criterion.label} that its standard error, which is "
                "asymptotic, may be far too small. The plan's check() simulates it."
            )


def advise(
    problem: Problem, test: AbstractTest, precision: Precision, optimised: bool, tried: bool
) -> tuple[str, ...]:
    source, distance = problem.source, problem.criterion.distance(problem.source)
    schedules = [
        each._replace(resolution=problem.objective.resolution) for each in test.schedules(problem.columns)
    ]
    found = source.model.plan_cautions(source.theta, schedules, distance, test.resolution)
    found += _far_past(problem, test, distance)
    found += () if tried else _only_asymptotic(problem, precision)
    error, name = problem.objective.vaguest_bend(precision.information)
    if error > 2 * VAGUE_BEND:
        found.append(
            f"This test determines {name!r} only to within {100 * error:,.0f} %, so its fit may fail or be less "
            "precise than promised. Test for longer or with more units, or give the value with "
            + Fix(name)
            + "."
        )
    if not optimised:
        return tuple(found)
    return (
        *found,
        *_little_acceleration(problem, test),
        *_wasted_levels(problem, test),
        *_too_long(problem, test),
        *_unchecked_curve(problem, test),
        *_unchecked_law(problem, test, precision),
    )
