"""The unit of time is printed wherever it is known, and changes nothing that a program looks up."""

from dataclasses import replace

import pandas as pd
import pytest

import degjax as dj

HEAT = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
TEST = dj.ConstantStress([323, 383], 3, 1, 5)

pytestmark = pytest.mark.filterwarnings("ignore::degjax.DegjaxWarning")


def fitted(column="time", **options):
    table = dj.datasets.led_step_stress().rename(columns={"month": column})
    return dj.fit(dj.Wiener(HEAT), dj.read(table, time=column, value="intensity", **options), check=False)


@pytest.fixture(scope="module", params=[{"time_unit": "hours"}, {"column": "Hours"}, {"column": "Time (h)"}])
def fit(request):
    return fitted(**request.param)


def test_an_answer_has_its_unit_and_is_otherwise_the_same(fit):
    life, plain = fit.lifetime(50), fitted().lifetime(50)
    for ask, unit, words in [
        (lambda each: each.quantile(0.1), "hours", "10 % life (B10): 18.5 hours (95 %"),
        (lambda each: each.quantile([0.1, 0.5]), "hours", "life quantiles in hours (95 %"),
        (lambda each: each.reliability(20), None, "reliability at 20 hours: 0."),
        (lambda each: each.hazard(20), "per hour", " per hour (95 %"),
    ]:
        answer, other = ask(life), ask(plain)
        assert (answer.unit, other.unit) == (unit, None)
        assert words in repr(answer) and "hour" not in repr(other)
        assert answer == other and f"{answer:.3f}" == f"{other:.3f}"
        assert answer.summary().equals(other.summary())
    assert life.heading()[0] == plain.heading()[0] + ", in hours"


def test_a_plan_has_its_unit(fit):
    plan = dj.evaluate(fit, TEST, [dj.Quantile(0.1, 50), dj.Reliability(20, 50)])
    for words in ("duration 5 hours", "intervals of 1 hour\n", "18.5 hours", "at 20 hours", "end (hours)"):
        assert words in repr(plan)
    assert "reliability at 20" in plan.facts() and "end" in plan.summary()
    assert "hour" not in repr(dj.evaluate(fitted(), TEST, dj.Quantile(0.1, 50)))


def test_simulated_data_count_in_the_same_unit(fit):
    assert dj.fit(fit.model, fit.simulate(TEST, seed=0), check=False).lifetime(50).time_unit == "hours"


def test_maintenance_has_its_unit(fit):
    life = fit.lifetime(50)
    found = dj.replacement_age(life, 1, 10)
    assert (found.age.unit, found.cost_rate.unit, found.failure_chance.unit) == ("hours", "per hour", None)
    assert "unit of time" not in repr(found) and " hours (95 %" in repr(found)
    assert "within 20 hours" in repr(dj.warranty_returns(life, 20, 100))


def test_a_history_in_days_is_converted(fit):
    def heading(duration, unit):
        table = pd.DataFrame({"length": [duration] * 2, "kelvin": [298, 383]})
        history = dj.History(table, "length", repeat=True, time_unit=unit)
        return fit.lifetime(50, at=history).heading()[0]

    assert heading(0.5, "days") == heading(12, "hours")
    assert "repeats every 24 hours" in heading(12, None)


def test_an_estimate_is_built_as_before():
    old = dj.Estimate(1.0, 0.0, 1.0, 1.0, 0.95, "none", "mean life", "both", ())
    assert (repr(old), repr(replace(old, unit="days"))) == ("mean life: 1", "mean life: 1 day")
