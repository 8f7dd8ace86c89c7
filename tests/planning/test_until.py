"""Tests that units leave once they are past a reading."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import degjax as dj
from benchmarks import random_plans
from tests.planning.oracle import LOAD
from tests.planning.papers import quiet

pytestmark = quiet

VALUES = {"drift": 0.01, "sigma": 0.12, "drift:load": 2.5}
WIENER = dj.Wiener(LOAD).assume(VALUES, start=20, direction="down")
LIFE, DRIFT = dj.Quantile(0.1, "50%"), dj.Target(lambda params: params["drift"])


def drifts_by_hand(test, runs=4000):
    """The estimates of the drift at use, where each unit is read until it has been seen to lose 10."""
    rng, logs = np.random.default_rng(0), []
    for level, units in zip(test.levels, test.units, strict=True):
        rate = VALUES["drift"] * np.exp(VALUES["drift:load"] * level / 100)
        steps = rng.normal(
            rate * test.interval, VALUES["sigma"] * test.interval**0.5, (runs, units, test.readings)
        )
        taken = np.maximum.accumulate(steps.cumsum(2) - steps, axis=2) < 10
        logs.append(np.log((steps * taken).sum((1, 2)) / (test.interval * taken.sum((1, 2)))))
    low, high = test.levels
    return np.exp((logs[0] * high - logs[1] * low) / (high - low))


@pytest.mark.parametrize("interval, readings", [(15, 40), (8, 300), (18, 7)])
def test_the_promise_is_that_of_fits_which_stop_at_the_limit(interval, readings):
    test = dj.ConstantStress([50, 100], [12, 4], interval, readings, until=10)
    plan = dj.evaluate(WIENER, test, DRIFT)
    assert plan.std_error == approx(drifts_by_hand(test).std(), rel=0.05)
    assert plan.std_error > dj.evaluate(WIENER, replace(test, until=None), DRIFT).std_error
    assert plan.check(2000, progress=False).loc["target", "std_dev"] == approx(plan.std_error, rel=0.06)


@given(st.floats(0, 80), st.floats(2, 40), st.integers(2, 200), st.floats(2, 15))
def test_leaving_sooner_never_adds_information(level, interval, readings, until):
    test = dj.ConstantStress([level, 100], 5, interval, readings)
    errors = [
        dj.evaluate(WIENER, replace(test, until=each), DRIFT).std_error for each in (None, until - 5, until)
    ]
    assert errors[0] <= errors[1] * (1 + 1e-6) <= errors[2] * (1 + 1e-3)


def test_a_plan_gains_nothing_from_wear_far_past_the_limit():
    options = {"cost": dj.Cost(100, 20, 0.02), "budget": 2000}
    with pytest.warns(dj.PlanWarning, match="times as far as the threshold.*until="):
        dj.plan(WIENER, dj.ConstantStress([50, 100]), LIFE, **options)
    plan = dj.plan(WIENER, dj.ConstantStress([50, 100], until="50%"), LIFE, **options)
    table = plan.summary()
    wear = VALUES["drift"] * np.exp(VALUES["drift:load"] * table["load"] / 100) * table["end"]
    assert wear.iloc[1] < 12 or plan.test.interval < 0.3 * 82
    assert not any("as far as" in text for text in plan.warnings)
    assert plan.trial.holds
    assert "once it reads past 50% of its start" in plan.facts()["take out"]


def test_a_first_reading_far_past_the_limit_is_refused():
    with pytest.raises(dj.PlanError, match=r"some levels .* far past until=10"):
        dj.evaluate(WIENER, dj.ConstantStress([0, 100], 5, 300, 3, until=10), LIFE)


@pytest.mark.parametrize("until", [10, "50%"])
@pytest.mark.parametrize("direction", ["down", None])
def test_a_simulated_unit_has_one_reading_past_the_limit_at_most(until, direction):
    source = dj.Wiener(LOAD).assume(VALUES, start=20, direction=direction)
    frame = source.simulate(dj.ConstantStress([0, 100], 6, 10, 30, until=until), seed=1).to_frame()
    for _, unit in frame.groupby("unit"):
        hot = unit["load"].iloc[0] == 100
        assert (unit["value"].iloc[:-1] > 10).all()
        assert (unit["value"].iloc[-1] <= 10) == hot
        assert (len(unit) == 31) != hot


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: dj.ConstantStress(until="half"), "a reading, or a share"),
        (lambda: dj.StepLifeTest(until=1), "do not apply"),
        (
            lambda: dj.evaluate(WIENER, dj.ConstantStress([0, 100], 2, 1, 2, until=30), LIFE),
            "until=30 is not a reading",
        ),
        (
            lambda: WIENER.model.information(VALUES, dj.ConstantStress([0, 100], 2, 1, 2, until=3)),
            "scale of the readings",
        ),
    ],
)
def test_a_limit_that_makes_no_sense_is_refused(make, message):
    with pytest.raises(dj.DegjaxError, match=message):
        make()


def test_no_specimen_is_aged_past_the_limit():
    source = dj.Destructive(LOAD).assume(
        {"rate": 0.01, "rate:load": 2.5, "error_sd": 1}, start=20, direction="down"
    )
    plan = dj.plan(source, dj.DestructiveTest(max_units=60, max_duration=500, until=10), dj.Quantile(0.5, 10))
    cells = plan.summary()
    assert (0.01 * np.exp(2.5 * cells["load"] / 100) * cells["age"]).max() == approx(10, rel=0.1)
    assert plan.trial.holds


@pytest.mark.thorough
def test_a_users_own_fits_of_a_runaway_path_have_the_promised_error():
    plan = random_plans.problem("path, accelerating", np.random.default_rng(3))()
    source, quantity = plan.source, plan.criterion.quantity
    fits = (dj.fit(source.model, source.simulate(plan.test, seed), check=False) for seed in range(150))
    estimates = [quantity(fit).values(fit.theta[None])[0] for fit in fits]
    # 150 runs give a standard deviation to 6 %.
    assert np.std(estimates) == approx(plan.std_error, rel=0.15)


@given(st.floats(0, 100), st.floats(0.5, 12), st.floats(1, 6), st.floats(1, 6))
def test_steps_with_parts_of_readings_have_a_finite_loss(level, interval, first, second):
    plan = dj.evaluate(WIENER, dj.StepStress([level / 2, 100], 5, interval, (2, 2), until=10), DRIFT)
    groups = plan.problem.groups(plan.test)._replace(readings=np.array([[[first, second]]]))
    assert np.isfinite(plan.problem.objective.loss(groups)).all()


@pytest.mark.parametrize("test", [dj.ConstantStress(2, until=10), dj.StepStress(2, until=10)])
def test_a_level_that_only_identifies_the_slope_is_still_read(test):
    """Time is so cheap that the best test runs at use, where the criterion does not depend on the slope."""
    plan = dj.plan(
        WIENER, replace(test, max_duration=800), DRIFT, cost=dj.Cost(50, 40, 0.01), budget=3000, trial=False
    )
    assert plan.summary()["expected readings"].min() > 0 and plan.summary()["load"].nunique() == 2
