"""Errors and warnings name their cause, and the remedies they give work."""

import math
import re
import warnings
from dataclasses import replace

import pytest

import degjax as dj
from tests.planning.papers import HE, LIM, SHEMEHSAVAR, quiet

FILLED = dj.ConstantStress([10, 40], [6, 13], 7, 26)


@quiet
@pytest.mark.parametrize(
    ("paper", "test"),
    [
        (LIM, LIM.test),
        (LIM, dj.ConstantStress(2)),
        (LIM, dj.ConstantStress(3, middle_share=0.2, time_step=2)),
        (LIM, dj.ConstantStress([10, 20, 40], min_units=0, time_step=1)),
        (HE, HE.test),
    ],
)
def test_too_small_a_budget_names_the_smallest_that_works(paper, test):
    with pytest.raises(dj.PlanError, match="too small") as refusal:
        paper.plan(test, budget=20)
    least = float(re.findall(r"\d+(?:\.\d+)?", str(refusal.value))[-1])
    assert paper.plan(test, budget=least).cost <= least
    with pytest.raises(dj.PlanError, match="too small"):
        paper.plan(test, budget=least * 0.995)


@pytest.mark.parametrize(
    ("test", "options", "message"),
    [
        (LIM.test, {}, "nothing limits the number of units"),
        (LIM.test, {"cost": dj.Cost(per_time=1), "budget": 99}, "nothing limits the number of units"),
        (LIM.test, {"cost": dj.Cost(1, 1), "budget": 99}, "nothing limits the duration"),
        (dj.ConstantStress(2), {"cost": dj.Cost(1, 0, 1), "budget": 99}, "number of readings.*time_step"),
        (LIM.test, {"cost": None, "budget": 99}, "needs prices"),
        (LIM.test, {"cost": 5, "budget": 99}, "must be a dj.Cost"),
        (LIM.test, {"budget": math.nan}, "finite"),
        (LIM.test, {"budget": 99, "relative_error": 0.1}, "not both"),
        (LIM.test, {"cost": None, "relative_error": 0.1}, "needs prices"),
        (LIM.test, {"criterion": dj.DOptimal(), "relative_error": 0.1}, "no one quantity"),
        (replace(LIM.test, max_units=5, max_duration=20), {"relative_error": 0.01}, "the best is about"),
        (replace(LIM.test, max_units=5, min_units=3), {"budget": 999}, "max_units=5.*at least 6"),
        (replace(LIM.test, max_duration=5, readings=6), {"budget": 999}, "max_duration=5.*at least 6"),
        (replace(LIM.test, interval=2.5), {"budget": 999}, "not a multiple of time_step"),
        (replace(LIM.test, lowest={"mA": 50}), {"budget": 999}, "`lowest` is 50"),
        (replace(LIM.test, lowest={"ma": 20}), {"budget": 999}, "'ma', which is not a stress"),
        (replace(LIM.test, level_step={"mA": 50}), {"budget": 999}, "`level_step` 50 leaves no"),
        (replace(LIM.test, levels=[10, 40], lowest={"mA": 20}), {"budget": 999}, "milder than `lowest`"),
        (dj.StepStress(3, 2, 1, total_readings=2), {}, "total_readings=2"),
        (dj.ConstantStress(3, [5, 5, 5], middle_share=0.2), {"budget": 999}, "middle level"),
        (replace(LIM.test, levels=1), {"budget": 999}, "cannot identify.*'shape:mA'"),
        (replace(LIM.test, levels=[30, 30]), {"budget": 999}, "cannot identify 'shape', 'shape:mA'"),
        (SHEMEHSAVAR.test, {}, "Use dj.ConstantStress"),
        (LIM.test, {"criterion": dj.Quantile(0.1), "budget": 999}, "threshold="),
        (LIM.test, {"criterion": dj.DOptimal, "budget": 999}, "criterion must be"),
        (LIM.test, {"criterion": dj.Target(lambda p: 1.0), "budget": 999}, "non-zero derivative"),
    ],
)
def test_a_problem_without_an_answer_says_why(test, options, message):
    with pytest.raises(dj.PlanError, match=message):
        LIM.plan(test, **options)


@pytest.mark.parametrize(
    ("function", "message"),
    [(lambda p: p["drift"], "asks for 'drift'"), (lambda p: math.log(p["shape"]), "jax.numpy")],
)
def test_a_target_that_does_not_suit_the_model_says_why(function, message):
    with pytest.raises(dj.ModelError, match=message):
        LIM.plan(criterion=dj.Target(function), budget=999)


def test_an_interval_that_is_best_at_zero_is_refused():
    source = dj.Gamma().assume({"shape": 1.0, "scale": 0.5})
    test = dj.ConstantStress(units=4, readings=5, max_duration=100)
    with pytest.raises(dj.PlanError, match="the shorter the interval"):
        dj.plan(source, test, dj.Target(lambda params: params["shape"]))


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (LIM.test, "leaves `levels`"),
        (replace(FILLED, units=[0, 19]), "cannot identify 'shape', 'shape:mA'"),
        (replace(FILLED, max_units=10), "max_units=10, but it needs 19"),
    ],
)
def test_evaluate_refuses_a_test_that_cannot_be_run(test, message):
    with pytest.raises(dj.PlanError, match=message):
        LIM.evaluate(test)


def test_a_model_is_not_planning_values():
    with pytest.raises(dj.PlanError, match="assume"):
        dj.plan(LIM.source.model, LIM.test, LIM.criterion)


@pytest.mark.parametrize(
    "make",
    [
        lambda: dj.Cost(per_unit=-1),
        lambda: dj.Quantile(10, 5),
        lambda: dj.Reliability(0, 5),
        lambda: dj.Target(3),
    ],
)
def test_impossible_arguments_are_refused(make):
    with pytest.raises(dj.PlanError):
        make()


@quiet
@pytest.mark.parametrize("criterion", [LIM.criterion, dj.DOptimal()])
def test_vanishing_increments_are_pointed_out(criterion):
    with pytest.warns(dj.PlanWarning, match="mA = 10.*resolution=") as caught:
        plan = LIM.evaluate(FILLED, criterion)
    assert caught[0].filename.endswith("papers.py")
    assert plan.warnings == (str(caught[0].message),)


@pytest.mark.parametrize("criterion", [LIM.criterion, dj.DOptimal()])
def test_a_sound_plan_gives_no_warning(criterion):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plan = LIM.plan(
            dj.ConstantStress([30, 35, 40], interval=70, readings=3), criterion, budget=9000, trial=True
        )
    assert plan.warnings == ()


@quiet
def test_two_levels_are_given_the_price_of_a_compromise():
    with pytest.warns(
        dj.PlanWarning, match="stress law unchecked.*mA = 20 raises the standard error by 8.1 %"
    ):
        LIM.plan(budget=2000)
    assert round(100 * (7940.18 / 7342.68 - 1), 1) == 8.1


@quiet
def test_levels_that_merge_are_pointed_out():
    with pytest.warns(dj.PlanWarning, match="only 2 distinct"):
        LIM.plan(dj.ConstantStress(3, time_step=1), budget=2000)


@quiet
def test_a_step_that_all_but_vanishes_is_pointed_out():
    with pytest.warns(dj.PlanWarning, match="Step 2 lasts only"):
        SHEMEHSAVAR.plan(dj.StepLifeTest([950, 1400], units=30, end=700))


def test_a_resolution_that_does_not_apply_is_not_dropped_in_silence():
    values = dj.Path(random=()).assume({"start": 0, "rate": 1, "error_sd": 0.1})
    with pytest.warns(dj.PlanWarning, match="ignored"):
        dj.evaluate(
            values, dj.ConstantStress(units=4, interval=1, readings=5, resolution=0.01), dj.DOptimal()
        )
