"""The planner against exhaustive search, and against a general optimiser where fields are continuous."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import minimize, minimize_scalar

import degjax as dj
from tests.helpers import traces
from tests.planning import oracle
from tests.planning.papers import HE, LIM, SHEMEHSAVAR, quiet

pytestmark = quiet

SHAPES = ("two", "three", "compromise", "two steps", "three steps")
CASES = [(seed, kind, shape) for seed in range(2) for kind in oracle.KINDS[:4] for shape in SHAPES]
CASES += [(seed, "power time", shape) for seed in range(4) for shape in ("two", "two steps")]
# Problems in which the rounded relaxed optimum cannot identify the model.
CASES += [(5, "gamma", "three"), (18, "gamma", "three steps"), (26, "power time", "two steps")]
# The best plan is in a second valley, with another level and nearly all readings in one step.
CASES += [(71, "power time", "two steps")]


def solve(case, **options):
    options = options or {"budget": case.budget}
    return dj.plan(case.source, case.test, case.criterion, cost=case.cost, trial=False, **options)


@pytest.mark.parametrize(("seed", "kind", "shape"), CASES)
def test_never_over_budget_and_never_worse_than_exhaustive_search(seed, kind, shape):
    case = oracle.random_case(seed, kind, shape)
    best = oracle.exhaustive(case)
    if np.isinf(best):
        with pytest.raises(dj.PlanError, match="too small"):
            solve(case)
        return
    plan, asked = solve(case), case.test
    test, cost, constant = plan.test, case.cost, isinstance(asked, dj.ConstantStress)
    assert plan.std_error**2 == approx(oracle.own_variance(case, test), rel=1e-7)
    assert plan.std_error**2 <= best * (1 + 1e-7)

    units, readings = np.sum(test.units), np.sum(test.readings)
    hourly = cost.per_time + cost.per_chamber_time * (len(test.levels) if constant else 1)
    assert plan.cost == approx(
        units * (cost.per_unit + cost.per_reading * readings) + hourly * readings * test.interval
    )
    assert plan.cost <= case.budget
    assert units <= (asked.max_units or units)
    assert readings * test.interval <= (asked.max_duration or np.inf)
    assert test.interval % (asked.time_step or test.interval) == 0
    assert (asked.lowest or {"load": 0})["load"] <= min(test.levels) <= max(test.levels) <= 100
    assert not asked.level_step or all(level % asked.level_step["load"] == 0 for level in test.levels)
    assert min(test.units) >= asked.min_units if constant else min(test.readings) >= asked.min_readings
    for name in ("units", "interval", "readings"):
        assert getattr(asked, name) in (None, getattr(test, name))


@pytest.mark.parametrize(
    ("seed", "shape"), [(0, "two"), (1, "two"), (2, "compromise"), (3, "two steps"), (4, "two")]
)
def test_no_cheaper_plan_reaches_the_relative_error(seed, shape):
    case = oracle.random_case(seed, "gamma", shape)
    if case.gradient is None:
        case.criterion = dj.Target(lambda params: params["shape:load"])
        case.gradient = np.array([0, 0, 1.0])
    wanted = 1.1 * solve(case).relative_error
    plan = solve(case, relative_error=wanted)
    assert plan.relative_error <= wanted
    case.budget = plan.cost * (1 - 1e-5)
    assert oracle.exhaustive(case) > (wanted * plan.value) ** 2


def test_the_cheapest_plan_cuts_a_continuous_interval_to_what_is_needed():
    plan = LIM.plan(dj.ConstantStress(2), relative_error=0.15)
    assert 0.15 * (1 - 1e-3) < plan.relative_error <= 0.15
    assert LIM.plan(dj.ConstantStress(2), budget=plan.cost * (1 - 1e-5)).relative_error > 0.15


def test_continuous_levels_are_as_good_as_a_general_optimiser_makes_them():
    case = oracle.random_case(0, "wiener", "two")
    case.values = {"drift": 0.1, "sigma": 0.3, "drift:load": 4.0}
    case.source, case.gradient = case.source.model.assume(case.values), np.array([1.0, 0, 0])
    case.test, case.criterion = dj.ConstantStress(2, [7, 3], 1, 5), dj.Target(lambda params: params["drift"])
    plan = solve(case, budget=None)

    def loss(levels):
        return np.log(oracle.own_variance(case, replace(case.test, levels=levels)))

    best = minimize(loss, [50, 95], bounds=[(0, 100)] * 2, method="Nelder-Mead", options={"xatol": 1e-6})
    assert 0 < plan.test.levels[0] < 100
    assert np.log(plan.std_error**2) <= best.fun + 1e-9


def test_an_interval_may_be_best_below_the_longest_affordable():
    """A gamma increment says most about the scatter when it is short, and about the mean when it is long."""
    source = dj.Gamma().assume({"shape": 1.0, "scale": 0.5})
    criterion = dj.Target(lambda params: params["scale"])
    test = dj.ConstantStress(units=4, readings=5, max_duration=1e4)
    slow = dj.Target(lambda params: params["shape"] * params["scale"] ** 0.2)
    for target in (criterion, slow):
        plan = dj.plan(source, test, target)
        best = minimize_scalar(
            lambda log, target=target: (
                dj.evaluate(source, replace(test, interval=np.exp(log)), target).std_error
            ),
            bounds=(-6, np.log(2000)),
        )
        assert plan.std_error <= best.fun * (1 + 1e-8)
    assert plan.duration < 100


def test_a_large_budget_finds_the_other_valley():
    """With much money, Lim's problem is better served by few long increments at a raised low level."""
    plan = LIM.plan(budget=200_000)
    gradient = LIM.criterion.linearise(LIM.source, LIM.source.theta[None])[1][0]

    def loss(point, readings):
        low, share, interval = point * [1, 1, 1e4]
        units = (200_000 - 2.7 * readings * interval) / (30 + 1.9 * readings) * np.array([share, 1 - share])
        each = oracle.increment_information("gamma", LIM.source.params, np.array([low, 1]), interval)
        return np.log(oracle.variance(readings * np.tensordot(units, each, 1)[None], gradient)[0])

    # With thousands of units, real-valued units and interval are a tight lower bound.
    bound = min(minimize(loss, [0.6, 0.8, 0.5], (readings,), "Nelder-Mead").fun for readings in range(3, 9))
    assert np.log(plan.std_error**2) == approx(bound, abs=1e-4)
    assert plan.std_error < 0.6 * LIM.plan(replace(LIM.test, interval=32), budget=200_000).std_error


def test_one_late_reading_is_found_where_units_are_cheap():
    source = LIM.source.with_params({"shape": 9.1e-5, "scale": 0.083, "shape:mA": 6.5})
    cost, late = dj.Cost(6.6, 2.7, 2), dj.ConstantStress([24, 40], [434, 86], 2082, 1)
    plan = dj.plan(source, LIM.test, LIM.criterion, cost=cost, budget=9000)
    rival = dj.evaluate(source, late, LIM.criterion, cost=cost)
    assert rival.cost <= 9000 and plan.std_error <= rival.std_error


@settings(max_examples=15)
@given(st.floats(100, 20_000), st.floats(1.0, 1.3))
def test_more_money_never_buys_less(budget, factor):
    small, large = LIM.plan(budget=budget), LIM.plan(budget=budget * factor)
    assert small.cost <= budget
    assert large.std_error <= small.std_error * (1 + 1e-5)


@pytest.mark.parametrize(("clock", "money"), [(3600.0, 1e-6), (1 / 8766, 1e6)])
def test_the_plan_does_not_depend_on_the_units_of_time_or_money(clock, money):
    source = LIM.source.with_params({"shape": LIM.source.params["shape"] / clock})
    cost = dj.Cost(30 * money, 1.9 * money, 2.7 * money / clock)
    plan = dj.plan(
        source, dj.ConstantStress(2, time_step=clock), LIM.criterion, cost=cost, budget=2000 * money
    )
    assert (plan.test.units, plan.test.readings, plan.test.interval) == ((6, 13), 26, approx(7 * clock))


def test_single_entries_may_be_left_open():
    test = dj.ConstantStress([None, 35], [4, None], time_step=1, level_step={"mA": 5}, lowest={"mA": 12})
    plan = LIM.plan(test, budget=1500)
    rivals = [
        LIM.plan(replace(test, levels=[low, 35]), budget=1500).std_error for low in (15, 20, 25, 30, 40)
    ]
    assert (plan.test.units[0], plan.test.levels[1], plan.std_error) == (4, 35, approx(min(rivals)))


def test_two_change_times_on_a_grid_match_exhaustive_search():
    test = dj.StepLifeTest([1100, 1250, 1400], units=30, end=700, time_step=100)
    errors = {
        (first, second): SHEMEHSAVAR.evaluate(replace(test, changes=[first, second])).std_error
        for first in range(100, 700, 100)
        for second in range(first + 100, 700, 100)
    }
    assert SHEMEHSAVAR.plan(test).test.changes == min(errors, key=errors.get)


def test_a_life_test_trades_units_against_its_end():
    cost, test = dj.Cost(per_unit=10, per_time=1), dj.StepLifeTest([1200, 1400], time_step=150)
    plan = SHEMEHSAVAR.plan(test, cost=cost, budget=1000)
    rivals = [
        SHEMEHSAVAR.evaluate(replace(test, units=(1000 - end) // 10, end=end, changes=[change])).std_error
        for end in range(300, 1000, 150)
        for change in range(150, end, 150)
    ]
    assert plan.std_error == approx(min(rivals))


@pytest.mark.parametrize("paper", [LIM, HE])
def test_new_numbers_trace_nothing(paper):
    paper.plan(budget=1500)
    source = paper.source.with_params({name: 1.03 * value for name, value in paper.source.params.items()})
    criterion = replace(paper.criterion, p=0.2, threshold=0.6)
    with traces() as seen:
        dj.plan(
            source,
            replace(paper.test, time_step=2),
            criterion,
            cost=dj.Cost(20, 1, 3),
            budget=90_000,
            trial=False,
        )
    assert seen == []
