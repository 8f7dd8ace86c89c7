"""The papers' plans: printed values where they are right, and independently computed ones elsewhere."""

import math
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import special

import degjax as dj
from tests.planning.papers import HE, LIM, LIMON, SHEMEHSAVAR, YAN, quiet

pytestmark = quiet


@pytest.mark.parametrize(
    ("budget", "units", "interval", "readings", "cost", "std_error"),
    [
        (1000, (3, 8), 6, 18, 997.8, 11972.5),
        (2000, (6, 13), 7, 26, 2000.0, 7342.68),
        (3000, (8, 18), 9, 30, 2991.0, 5584.77),
        (4000, (9, 21), 9, 38, 3989.4, 4621.11),
        (1000, (2, 1, 6), 4, 26, 995.4, 12790.0),
        (2000, (5, 3, 11), 7, 26, 2000.0, 7940.18),
        (3000, (5, 3, 11), 8, 42, 2993.4, 6091.17),
        (4000, (7, 5, 17), 10, 38, 3989.8, 5040.75),
    ],
)
def test_lims_plans(budget, units, interval, readings, cost, std_error):
    two = len(units) == 2
    plan = LIM.plan(LIM.test if two else dj.ConstantStress(3, middle_share=0.2, time_step=1), budget=budget)
    assert plan.test.levels == ((10, 40) if two else (10, 20, 40))
    assert (plan.test.units, plan.test.interval, plan.test.readings, plan.cost) == (
        units,
        interval,
        readings,
        cost,
    )
    assert plan.std_error == approx(std_error, rel=1e-5)
    assert plan.value == approx(48757, abs=0.5)


def test_lims_plan_with_a_real_gauge():
    printed = dj.ConstantStress([10, 40], [6, 13], 7, 26, resolution=0.001)
    # The life is known as well as the number of jumps of over half a step at 10 mA, which is Poisson.
    jumps = 6 * 7 * 26 * math.exp(-9.32) * special.exp1(0.0005 * 7.17 / 0.5)
    assert LIM.evaluate(printed).std_error == approx(48757 / jumps**0.5, rel=0.01)


@pytest.mark.thorough
def test_the_best_plan_for_a_real_gauge():
    plan = LIM.plan(replace(LIM.test, resolution=0.001), budget=2000)
    assert (plan.test.units, plan.test.interval, plan.test.readings) == ((16, 8), 26, 11)
    assert plan.test.levels == (approx(21.3, abs=0.2), 40)
    assert (
        round(plan.std_error) == 18266
    )  # `benchmarks/rounding.py` confirms it by refitting rounded readings


def test_lims_sensitivity():
    true = [(-9.32, 5.922), (-10.252, 5.922), (-8.388, 7.238)]
    changes = [{"shape": math.exp(log), "shape:mA": slope, "scale": 0.5 / 6.453} for log, slope in true]
    table = LIM.plan(budget=2000).sensitivity(changes, keep_levels=True)
    assert table["efficiency"].tolist() == approx([0.9411, 0.7630, 0.8621], abs=5e-5)


def test_lims_planning_values_from_a_pilot():
    pilot = dj.Gamma().assume({"shape": math.exp(-9.32 + 6.58), "scale": 0.5 / 7.17})
    values = dj.assume_from_pilot(LIM.source.model, pilot, at=40, threshold=0.5, probability=5e-5, time=2880)
    assert math.log(values.params["shape"]) == approx(-9.2758, abs=5e-5)
    assert math.log(values.params["shape"]) + values.params["shape:mA"] == approx(-9.32 + 6.58)


@pytest.mark.parametrize(
    ("readings", "determinant", "variance"),
    [
        ((7, 4, 2), 1546.279, 10.8966),
        ((7, 0, 6), 1863.882, 10.0433),
        ((9, 0, 4), 1597.613, 8.77055),
        ((10, 0, 3), 1331.344, 8.75068),
    ],
)
def test_yans_table(readings, determinant, variance):
    plan = YAN.evaluate(replace(YAN.test, readings=readings))
    assert np.linalg.det(plan.information) == approx(determinant, rel=1e-4)
    assert plan.std_error**2 == approx(variance, rel=1e-4)
    assert plan.value == approx(19.1532, rel=1e-5)


def test_yans_best_plans_need_no_budget_and_are_proved():
    quantile, determinant = YAN.plan(), YAN.plan(criterion=dj.DOptimal())
    assert quantile.test.readings == (10, 0, 3)
    assert determinant.test.readings in ((7, 0, 6), (6, 0, 7))
    assert determinant.std_error == approx(1863.882 ** (-1 / 6), rel=1e-5)
    assert quantile.optimality().proved and determinant.optimality().proved


def tweedie(power, slope):
    model = dj.Tweedie(dj.Exponential("x", use=0, high=1), density="saddlepoint").fix({"power": power})
    return model.assume({"drift": 2, "drift:x": slope, "precision": 50})


@pytest.mark.parametrize(
    ("readings", "determinant", "variance"),
    [((3, 3, 3, 3), 1130.23, 1.42152), ((10, 0, 0, 2), 1123.19, 0.672968)],
)
def test_yans_table_5(readings, determinant, variance):
    plan = dj.evaluate(tweedie(1.8, 2.5), dj.StepStress([0.25, 0.5, 0.75, 1], 3, 1, readings), YAN.criterion)
    assert np.linalg.det(plan.information) == approx(determinant, rel=1e-4)
    assert plan.std_error**2 == approx(variance, rel=1e-4)


def test_the_two_extreme_levels_are_not_always_best():
    source, test = tweedie(0, 4), dj.StepStress(2, 3, 1, total_readings=12, lowest={"x": 0.1})
    best = dj.plan(source, test, dj.DOptimal())
    extremes = dj.plan(source, replace(test, levels=[0.1, 1]), dj.DOptimal())
    assert best.test.levels == approx((0.75, 1), abs=1e-4)
    assert np.linalg.det(best.information) / np.linalg.det(extremes.information) == approx(14, abs=0.5)


@pytest.mark.parametrize(
    ("budget", "printed", "its_error", "best", "best_error"),
    [
        (1000, (4, 40, (19, 15)), 929.667, (3, 32, (47, 2)), 696.808),
        (1500, (6, 44, (25, 19)), 545.077, (5, 64, (34, 2)), 415.983),
        (2000, (8, 44, (31, 24)), 378.579, (7, 116, (25, 2)), 283.432),
        (2500, (10, 52, (32, 25)), 286.226, (9, 96, (35, 3)), 212.884),
        (3000, (12, 52, (36, 29)), 229.885, (12, 152, (25, 3)), 170.913),
    ],
)
def test_hes_plans(budget, printed, its_error, best, best_error):
    assert HE.evaluate(dj.StepStress([25, 65], *printed)).std_error == approx(its_error, abs=5e-4)
    plan = HE.plan(budget=budget)
    assert (plan.test.units, plan.test.interval, plan.test.readings) == best
    assert plan.std_error == approx(best_error, abs=5e-4)
    assert plan.cost <= budget


def test_hes_three_steps():
    assert HE.evaluate(dj.StepStress([25, 65, 105], 6, 48, (26, 1, 14))).std_error == approx(
        513.476, abs=5e-4
    )
    assert HE.plan(dj.StepStress([25, 65, 105], time_step=4), budget=1500).std_error <= 401.5715


def test_limons_printed_plan():
    levels = [(418.566, 20), (418.566, 6.792), (334.322, 20), (334.322, 6.792)]
    plan = LIMON.evaluate(dj.ConstantStress(levels, [19, 27, 23, 20], 34.693, 3))
    assert (plan.cost, plan.value) == approx((1871.95, 6028.89), abs=0.005)
    assert plan.std_error == approx(2042.5, rel=1e-4)


def test_limons_factorial_with_lowest_levels():
    plan = LIMON.plan(replace(LIMON.test, lowest={"kelvin": 350, "volts": 10}), budget=2000)
    assert plan.std_error <= 1755.555
    assert plan.cost <= 2000
    assert dict(zip(plan.test.levels, plan.test.units, strict=True)) == {
        (450, 20): 4,
        (450, 10): 13,
        (350, 20): 21,
        (350, 10): 62,
    }


def test_limons_model_gains_nothing_from_acceleration():
    with pytest.warns(dj.PlanWarning, match="hardly accelerates"):
        plan = LIMON.plan(budget=2000)
    assert plan.std_error <= 644.255
    assert (plan.test.levels[0], plan.test.units[0]) == ((323, 5), 97)


@pytest.mark.parametrize(
    ("p", "life", "day", "best", "on_day_400"),
    [
        (0.1, 160.714, 302, 0.25456, 0.26926),
        (0.5, 548.081, 374, 0.67059, 0.67488),
        (0.9, 2309.39, 394, 1.51040, 1.51087),
    ],
)
def test_shemehsavars_change_days(p, life, day, best, on_day_400):
    plan = SHEMEHSAVAR.plan(criterion=dj.Quantile(p))
    assert plan.test.changes == (day,)
    assert (plan.value, plan.relative_error) == approx((life, best), rel=1e-4)
    given = SHEMEHSAVAR.evaluate(replace(SHEMEHSAVAR.test, changes=[400]), dj.Quantile(p))
    assert given.relative_error == approx(on_day_400, rel=1e-4)
