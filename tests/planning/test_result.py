"""What a Plan reports about itself."""

import dataclasses
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import minimize_scalar

import degjax as dj
from tests.planning.papers import HE, LIM, LIMON, SHEMEHSAVAR, YAN, quiet

pytestmark = quiet


def test_the_work_order_of_a_step_test():
    plan = HE.plan(budget=2000)
    assert plan.summary().to_numpy().tolist() == [[25, 7, 25, 116, 0, 2900], [65, 7, 2, 116, 2900, 3132]]
    assert plan.cost_by_kind == approx({"units": 595, "readings": 151.2, "time": 1252.8, "chambers": 0})
    for text in (repr(plan), plan._repr_html_()):
        assert all(
            part in text
            for part in ("celsius", "at 2,900", "1,999 of 2,000", "10 % life (B10)", "error 283 (")
        )
    with pytest.raises(dataclasses.FrozenInstanceError):
        plan.budget = 1


def test_a_users_text_stays_text_in_html():
    plan = LIM.plan(criterion=dj.Target(lambda params: params["scale"], name="<b>x"), budget=500)
    assert "&lt;b&gt;x" in plan._repr_html_()


def test_a_life_test_gives_the_chance_of_failing_in_each_step():
    plan = SHEMEHSAVAR.evaluate(replace(SHEMEHSAVAR.test, changes=[400]))
    assert plan.notes["chance_of_failing_in_each_step"] == approx(
        (0.560602, 1 - 0.560602 - 0.159856), abs=1e-5
    )
    assert plan.notes["variance_ratio_without_marker"] > 1
    assert "0.561" in repr(plan)


def test_each_criterion_is_the_delta_method_on_the_information():
    test, params = dj.ConstantStress([10, 40], [6, 13], 7, 26), LIM.source.params
    answers = {
        dj.Reliability(4e4, 0.5): lambda source: source.lifetime(0.5).reliability(4e4).value,
        dj.MeanLife(0.5, method="birnbaum-saunders"): lambda source: (
            source.lifetime(0.5, method="birnbaum-saunders").mean().value
        ),
        dj.Target(lambda p: p["shape"] * p["scale"]): lambda source: (
            source.params["shape"] * source.params["scale"]
        ),
    }
    for criterion, answer in answers.items():
        plan = LIM.evaluate(test, criterion)
        ends = [
            [answer(LIM.source.with_params({name: params[name] * f})) for f in (1 - 1e-5, 1 + 1e-5)]
            for name in params
        ]
        gradient = np.diff(ends).ravel() / (2e-5 * LIM.source.theta)
        assert plan.value == approx(answer(LIM.source))
        assert plan.std_error**2 == approx(gradient @ np.linalg.solve(plan.information, gradient), rel=1e-5)


def test_efficiency_is_against_the_best_real_proportions():
    plan = LIM.plan(dj.ConstantStress([10, 40], interval=7, readings=26, max_units=5))
    low, high = (LIM.evaluate(replace(plan.test, units=units)).information for units in ([2, 1], [1, 2]))
    low, high = (2 * low - high) / 3, (2 * high - low) / 3
    gradient = LIM.criterion.linearise(LIM.source, LIM.source.theta[None])[1][0]
    best = minimize_scalar(
        lambda n: gradient @ np.linalg.solve(n * low + (5 - n) * high, gradient), bounds=(1, 4)
    )
    assert plan.efficiency == approx(best.fun / plan.std_error**2, abs=1e-6)
    assert plan.efficiency < 0.999
    assert "equivalence theorem confirms" in str(plan.optimality())


def test_a_problem_that_is_not_convex_claims_no_proof():
    optimality = LIM.plan(budget=2000).optimality()
    assert 0.98 < optimality.efficiency < 1
    assert (optimality.proved, optimality.gap) == (False, None)
    assert "not a proved bound" in str(optimality)


def test_compare_sets_rivals_beside_the_optimum():
    ours = dj.ConstantStress([20, 40], [10, 9], 7, 26)
    blind = dj.ConstantStress([40], 19, 7, 26)
    table = LIM.plan(budget=2000).compare(
        {"ours": ours, "blind": blind, "open": replace(LIM.test, readings=10)}
    )
    assert table.index.tolist() == ["optimum", "compromise", "equal allocation", "ours", "blind", "open"]
    assert table.loc["compromise", "efficiency"] == approx((7342.68 / 7940.18) ** 2, rel=1e-5)
    assert sorted(table.loc["equal allocation", "units"]) == [9, 10]
    assert table.loc["ours", "std_error"] == approx(LIM.evaluate(ours).std_error)
    assert table.loc["blind", "efficiency"] == 0
    assert (table["efficiency"].iloc[1:] < 1).all() and (table["cost"] <= 2000).all()


@pytest.mark.parametrize(("paper", "budget"), [(HE, 1500), (YAN, None), (LIMON, 2000), (SHEMEHSAVAR, None)])
def test_every_kind_of_plan_beats_its_standard_rivals(paper, budget):
    table = paper.plan(budget=budget).compare()
    assert "equal allocation" in table.index
    assert ((table["efficiency"].iloc[1:] > 0) & (table["efficiency"].iloc[1:] < 1)).all()


def test_sensitivity_matches_planning_afresh():
    plan = HE.plan(budget=1500)
    table = plan.sensitivity({"time_power": [1.3, 1.4906], "drift:celsius": [1.3097, 2.5]})
    for _, row in table.iterrows():
        true = HE.source.with_params(row[list(HE.source.params)].to_dict())
        assert row["std_error"] == approx(dj.evaluate(true, plan.test, HE.criterion).std_error)
        assert row["best_std_error"] == approx(
            dj.plan(true, HE.test, HE.criterion, cost=HE.cost, budget=1500).std_error
        )
    assert table["efficiency"].tolist() == approx(
        ((table["best_std_error"] / table["std_error"]) ** 2).tolist()
    )
    assert table["efficiency"].min() < table["efficiency"][2] == 1


def test_a_fraction_moves_each_free_parameter_in_turn():
    table = YAN.plan().sensitivity(0.2)
    assert table["scenario"].tolist()[:2] == ["drift -20 %", "drift +20 %"]
    assert (len(table), set(table["power"])) == (6, {2.18069})


def test_precision_by_budget_is_lims_table():
    with pytest.warns(dj.PlanWarning, match="left out: 10"):
        table = LIM.plan(budget=2000).precision_by_budget([10, 1000, 3000, 4000])
    assert table["std_error"].tolist() == approx([11972.5, 5584.77, 4621.11], rel=1e-5)


def test_an_evaluated_test_is_judged_against_the_best_at_its_levels_and_cost():
    plan = LIM.evaluate(dj.ConstantStress([10, 40], [13, 6], 7, 26, time_step=1))
    assert plan.efficiency is None
    assert plan.sensitivity([{}])["best_std_error"][0] == approx(7342.68, rel=1e-5)


@pytest.mark.parametrize(
    ("paper", "options"),
    [
        (LIM, {"budget": 2000}),
        (LIM, {"relative_error": 0.3}),
        (YAN, {"criterion": dj.DOptimal()}),
        (SHEMEHSAVAR, {}),
    ],
)
def test_a_plan_survives_json(paper, options):
    plan = paper.plan(
        replace(paper.test, lowest={paper.source.model.columns[0]: paper.source.model.stresses[0].use}),
        **options,
    )
    again = dj.Plan.from_dict(json.loads(json.dumps(plan.to_dict(), allow_nan=False)), paper.source)
    assert (again.test, again.request, again.std_error, repr(again)) == (
        plan.test,
        plan.request,
        plan.std_error,
        repr(plan),
    )
    pd.testing.assert_frame_equal(again.information, plan.information)


def test_a_saved_target_keeps_its_answers_and_asks_for_its_function():
    target = dj.Target(lambda params: params["shape:mA"])
    plan = LIM.plan(criterion=target, budget=900)
    data = json.loads(json.dumps(plan.to_dict()))
    again = dj.Plan.from_dict(data, LIM.source)
    assert (again.std_error, again.to_dict()) == (plan.std_error, data)
    with pytest.raises(dj.PlanError, match="does not keep the function"):
        again.sensitivity()
    assert len(dj.Plan.from_dict(data, LIM.source, target).sensitivity()) == 6
    with pytest.raises(dj.PlanError, match="damaged"):
        dj.Plan.from_dict(data | {"test": {"kind": "Other"}}, LIM.source)
