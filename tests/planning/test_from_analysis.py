"""Plans from an analysis: for all its models, and able to check them."""

import functools

import numpy as np
import pytest
from pytest import approx

import degjax as dj
from tests.planning.papers import quiet

pytestmark = quiet

HEAT = dj.Arrhenius("celsius", use=35, high=105, unit="C")
COST, LIFE = dj.Cost(30, 2, 0.5), dj.Quantile(0.1, 10)


@functools.cache
def study():
    truth = dj.Wiener(HEAT).assume({"drift": 4e-4, "drift:celsius": 3, "sigma": 0.02})
    data = truth.simulate(dj.ConstantStress([65, 85, 105], 5, 200, 6), seed=3)
    return dj.analyse(data, models={"straight": dj.Wiener(HEAT), "bent": dj.Wiener(HEAT, time="power")})


def planned(test, **options):
    return dj.plan(study(), test, LIFE, **{"cost": COST, "budget": 3000, "trial": False} | options)


def test_a_plan_keeps_what_checks_the_models_and_says_the_price(tmp_path):
    plan = planned(dj.ConstantStress(until=10))
    table = plan.summary()
    assert table["celsius"].nunique() == 3 and (table["celsius"] % 5 == 0).all()
    assert table["units"].min() >= 2 and table["expected readings"].min() > 2.7 and plan.test.readings >= 4
    plain = dj.plan(
        study().members[0], dj.ConstantStress(until=10), LIFE, cost=COST, budget=3000, trial=False
    )
    rise = dj.evaluate(plain.source, plan.test, LIFE).std_error / plain.std_error - 1
    assert f"by {100 * rise:.2g} %" in plan.facts()["safety"]

    models, weights = plan.by_model(), study().models["weight"] ** 0.5
    alone = [dj.evaluate(each, plan.test, LIFE).std_error for each in study().members]
    assert models["std_error"].tolist() == approx(alone)
    assert plan.std_error == approx(np.exp(np.average(np.log(alone), weights=weights)))
    assert models["efficiency"].min() > 0.7

    dj.save(plan, tmp_path / "plan.json")
    assert repr(dj.load(tmp_path / "plan.json")) == repr(plan)


@pytest.mark.parametrize("test, levels", [(dj.StepStress(until=10), 3), (dj.ConstantStress(4, until=10), 4)])
def test_the_levels_stay_apart(test, levels):
    table = planned(test).summary()
    assert table["celsius"].nunique() == levels and table["readings"].min() >= 2 and table["units"].min() >= 2


def test_what_the_user_fixes_stays_with_a_warning():
    with pytest.warns(dj.PlanWarning, match="stress law unchecked"):
        plan = planned(dj.ConstantStress([63, 101], readings=3, until=10))
    assert (plan.test.levels, plan.test.readings) == ((63, 101), 3)


def test_a_budget_too_small_for_the_safeguards_is_said():
    with pytest.warns(dj.PlanWarning, match="may not be able to check the stress law.*too small"):
        assert planned(dj.ConstantStress(until=10), budget=150).cost <= 150


@pytest.mark.thorough
def test_a_plan_from_the_usual_candidates_keeps_its_promise():
    values = {"rate": 4e-4, "rate:celsius": 3, "sigma": 0.3, "unit_cv": 0.15, "error_sd": 0.1}
    truth = dj.Mixed(HEAT, unit_variation=True).assume(values)
    analysis = dj.analyse(truth.simulate(dj.ConstantStress([65, 85, 105], 12, 150, 8), seed=1), HEAT)
    plan = dj.plan(analysis, dj.ConstantStress(3, until=10), LIFE, cost=COST, budget=8000)
    assert plan.summary()["celsius"].nunique() == 3 and plan.test.readings >= 4 and plan.duration < plan.value
    assert plan.trial.holds, plan


def test_a_destructive_plan_has_three_ages_at_three_levels():
    truth = dj.Destructive(HEAT).assume({"rate": 4e-4, "rate:celsius": 3, "error_sd": 0.5, "start": 0})
    cells = [(None, 0, 8), *((level, age, 6) for level in (65, 85, 105) for age in (400, 800, 1200))]
    analysis = dj.analyse(truth.simulate(dj.DestructiveTest(cells), seed=1), models=[truth.model])
    table = dj.plan(analysis, dj.DestructiveTest(max_units=80, max_duration=3000, until=10), LIFE).summary()
    assert table[table["age"] > 0].groupby("celsius")["age"].nunique().tolist() == [3, 3, 3]
    assert table["age"].min() == 0 and table["units"].min() >= 2 and table["units"].sum() == 80
