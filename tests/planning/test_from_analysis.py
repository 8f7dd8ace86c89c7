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
        assert planned(dj.ConstantStress(until=10), budget=300).cost <= 300
