"""Plans tried at their real size, under other truths, for several criteria, and for a decision."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import degjax as dj
from tests.planning.oracle import LOAD
from tests.planning.papers import quiet

pytestmark = quiet

WIENER = dj.Wiener(LOAD).assume({"drift": 0.01, "sigma": 0.12, "drift:load": 2.5})
LIFE, COST = dj.Quantile(0.1, 10), dj.Cost(30, 2, 2)
TEST = dj.ConstantStress([40, 100], time_step=5, until=10)


def test_a_promise_that_is_only_asymptotic_is_never_given_in_silence():
    near_one = dj.Reliability(350, 10)
    with pytest.warns(dj.PlanWarning, match="only asymptotic.*times the promised error"):
        plan = dj.plan(WIENER, replace(TEST, until=None), near_one, cost=COST, budget=300)
    row = plan.check(2000, seed=5, progress=False).iloc[0]
    assert row["rmse"] > 1.5 * plan.std_error and not plan.trial.holds
    with pytest.warns(dj.PlanWarning, match="asymptotic, may be far too small"):
        dj.evaluate(WIENER, plan.test, near_one)


def test_a_plan_that_cannot_be_fitted_gives_way_to_one_that_can():
    slope = dj.Target(lambda params: params["drift:load"])
    test, cost = dj.ConstantStress([60, 100], max_units=2, until=10), dj.Cost(30, 10, 1.5)
    on_paper = dj.plan(WIENER, test, slope, cost=cost, budget=180, trial=False)
    assert on_paper.test.readings == 1 and on_paper.trial.failed > 0.9
    plan = dj.plan(WIENER, test, slope, cost=cost, budget=180)
    assert plan.test.readings > 1 and plan.trial.failed < 0.05 and plan.cost <= 180
    assert "could be fitted" in plan.facts()["passed over"]
    with pytest.warns(dj.PlanWarning, match="does better at its real size"):
        assert dj.plan(WIENER, replace(test, until=None), slope, cost=cost, budget=180).test.readings == 1


def test_a_check_counts_the_information_in_hand_as_two_stages_fitted_together_do():
    first, second = dj.ConstantStress([60, 100], 30, 10, 5), dj.ConstantStress([20], 60, 30, 5)
    fit = dj.fit(WIENER.model, WIENER.simulate(first, seed=2), check=False)
    plan = dj.evaluate(fit, second, LIFE, in_hand=True)
    row = plan.check(2000, progress=False).iloc[0]
    assert [row["asymptotic_error"], row["failed_fits"]] == [approx(plan.std_error), 0]
    assert row["std_dev"] == approx(plan.std_error, rel=0.06) and row["coverage"] == approx(0.95, abs=0.02)
    with pytest.raises(dj.PlanError, match="another `truth`"):
        plan.check(10, truth=WIENER)


def test_a_wrong_curve_shows_as_bias_and_lost_coverage():
    plan = dj.evaluate(WIENER, dj.ConstantStress([50, 100], 20, 40, 2), dj.MeanLife(10))
    truth = dj.Wiener(LOAD, time="power").assume(
        {"drift": 0.03, "sigma": 0.12, "drift:load": 2.5, "time_power": 0.75}
    )
    row = plan.check(100, truth=truth, progress=False).loc["mean life"]
    # The straight line through the last reading has the drift 0.03·80^(−0.25).
    assert row["true"] == approx(truth.lifetime(10).mean().value)
    assert row["true"] + row["bias"] == approx(10 / (0.03 * 80**-0.25), rel=0.03)
    assert row["coverage"] < 0.05
    same = plan.check(100, truth=WIENER, progress=False)
    assert same["coverage"].min() > 0.85 and len(same) == 4


def test_data_that_the_model_refuses_are_reported():
    gamma = dj.Gamma(LOAD).assume({"shape": 0.7, "shape:load": 2.5, "scale": 0.0144})
    plan = dj.evaluate(gamma, dj.ConstantStress([0, 100], 10, 1, 8), LIFE)
    with pytest.raises(dj.PlanError, match=r"Only 0 of 5 .* first failure"):
        plan.check(5, truth=WIENER, progress=False)
    with pytest.raises(dj.PlanError, match="the stresses"):
        plan.check(5, truth=dj.Wiener().assume({"drift": 1, "sigma": 1}))


@pytest.mark.thorough
def test_yans_table_6_by_simulation():
    """The printed efficiencies for 20 units and 12 readings, which are means over 1,000 fits as well."""
    stress = dj.Exponential("x", use=0, high=1)
    model = dj.Tweedie(stress, density="saddlepoint").fix({"power": 1.8})
    source, variances = model.assume({"drift": 2, "drift:x": 2.5, "precision": 50}), {}
    for readings in [(3, 3, 3, 3), (6, 0, 0, 6), (10, 0, 0, 2), (9, 0, 0, 3)]:
        test = dj.StepStress([0.25, 0.5, 0.75, 1], 20, 1, readings)
        plan = dj.evaluate(source, test, dj.Quantile(0.1, 50, method="birnbaum-saunders"))
        variances[readings] = plan.check(4000, progress=False).iloc[0]["std_dev"] ** 2
    found = variances[10, 0, 0, 2] / np.array(list(variances.values()))
    # A ratio of two variances from 4,000 runs is known to 3 %.
    assert found == approx([0.4866, 0.7047, 1, 0.9637], rel=0.09)


def test_several_criteria_minimise_their_weighted_log_variances():
    sigma, weights = dj.Target(lambda params: params["sigma"], "sigma"), np.array([3, 1])
    test = dj.ConstantStress([40, 100], interval=10, max_units=12)
    plan = dj.plan(WIENER, test, {LIFE: 3, sigma: 1}, cost=COST, budget=500, trial=False)
    every = {}
    for readings in range(1, 19):
        for low in range(1, total := min(int((500 - 20 * readings) // (30 + 2 * readings)), 12)):
            filled = replace(test, units=(low, total - low), readings=readings)
            every[filled] = np.array([dj.evaluate(WIENER, filled, each).std_error for each in (LIFE, sigma)])
    assert plan.test == min(every, key=lambda each: weights @ np.log(every[each]))
    table, best = plan.by_criterion(), np.min(list(every.values()), axis=0)
    assert table["std_error"].tolist() == approx(every[plan.test]) and plan.std_error == approx(
        every[plan.test][0]
    )
    assert table["efficiency"].tolist() == approx((best / every[plan.test]) ** 2)
    assert {"10 % life", "sigma"} <= plan.facts().keys()


def test_precision_by_duration_is_the_best_plan_within_each():
    plan = dj.plan(WIENER, TEST, LIFE, cost=COST, budget=1500, trial=False)
    with pytest.warns(dj.PlanWarning, match="too short.*: 2"):
        table = plan.precision_by_duration([2, 30, 100])
    afresh = [
        dj.plan(WIENER, replace(TEST, max_duration=d), LIFE, cost=COST, budget=1500, trial=False)
        for d in (30, 100)
    ]
    assert table["std_error"].tolist() == approx([each.std_error for each in afresh])
    assert dj.plot_duration(plan, [30, 100]).lines[0].get_xdata().tolist() == [30, 100]


def test_a_required_life_is_shown_as_often_as_was_asked():
    life = WIENER.lifetime(10).quantile(0.1).value
    plan = dj.plan(WIENER, TEST, LIFE, cost=COST, required=0.75 * life, chance=0.9)
    needed = np.log(1 / 0.75) / (stats.norm.ppf(0.95) + stats.norm.ppf(0.9))
    assert 0.85 * needed < plan.relative_error <= needed
    assert plan.cost < 1.3 * dj.plan(WIENER, TEST, LIFE, cost=COST, relative_error=needed, trial=False).cost
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fits = (dj.fit(WIENER.model, WIENER.simulate(plan.test, seed), check=False) for seed in range(300))
        bounds = np.array([fit.lifetime(10).quantile(0.1, side="lower").lower for fit in fits])
    assert (bounds > 0.75 * life).mean() == approx(0.9, abs=0.05)
    assert "lower bound on the 10 % life exceeds" in plan.facts()["decision"]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"required": 2000}, "at the planning values the 10 % life is"),
        ({"required": 400, "chance": 90}, "`chance` is at least 0.5"),
        ({"required": 400, "relative_error": 0.1}, "leave `relative_error` out"),
        ({"required": 500, "budget": 100}, "over the budget"),
        ({"required": -1}, "must be"),
        ({"chance": 0.9, "budget": 500}, "go with `required`"),
        ({"required": 400, "cost": None}, "needs prices"),
    ],
)
def test_a_decision_that_cannot_be_planned_is_refused(options, message):
    with pytest.raises(dj.PlanError, match=message):
        dj.plan(WIENER, TEST, LIFE, **{"cost": COST, "trial": False} | options)
