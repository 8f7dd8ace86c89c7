"""Planning from fits, posteriors, pilots and richer models, and the check by simulation."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import degjax as dj
from tests.helpers import KELVIN, Cascade, leds
from tests.planning import oracle
from tests.planning.papers import LIM, quiet

pytestmark = quiet

COST = dj.Cost(per_unit=30, per_reading=2, per_time=40)
TWO = dj.ConstantStress(2, time_step=1)


@pytest.mark.parametrize("kind", oracle.KINDS[:4])
def test_a_large_test_has_its_asymptotic_error_in_simulation(kind):
    source = oracle.make_model(kind).assume(oracle.random_values(kind, np.random.default_rng(1)))
    test = dj.ConstantStress([30, 100], [60, 40], 5, 10)
    plan = dj.evaluate(source, test, dj.Quantile(0.1, 10, method="birnbaum-saunders"))
    table = plan.check(1000, seed=1, progress=False)
    assert table.loc["10 % life", ["true", "asymptotic_error"]].tolist() == approx(
        [plan.value, plan.std_error]
    )
    # With 1,000 runs a standard deviation is known to 2.2 %, and a coverage to 0.7 points.
    assert (table["rmse"] / table["asymptotic_error"]).tolist() == approx([1] * 4, abs=0.08)
    assert table["coverage"].tolist() == approx([0.95] * 4, abs=0.025)
    assert (table["bias"].abs() < 0.2 * table["std_dev"]).all()
    assert (table["failed_fits"] == 0).all()


def test_a_small_test_falls_short_of_its_asymptotic_coverage(capsys):
    source = oracle.make_model("wiener").assume({"drift": 1, "sigma": 0.3, "drift:load": 1})
    table = dj.evaluate(source, dj.ConstantStress([0, 100], 1, 1, 2), dj.DOptimal()).check(1000)
    assert table.loc["sigma", "coverage"] < 0.8
    assert table.loc["sigma", "bias"] < 0
    assert "Simulated tests" in capsys.readouterr().err


def test_a_second_stage_adds_the_information_in_hand():
    fit, slope = dj.fit(dj.Gamma(KELVIN), leds()), dj.Target(lambda params: params["shape:kelvin"])
    alone = dj.plan(fit, TWO, slope, cost=COST, budget=600)
    second = dj.plan(fit, TWO, slope, cost=COST, budget=600, in_hand=True)
    together = np.linalg.inv(second.information + np.linalg.inv(fit.covariance))
    assert second.std_error**2 == approx(together[2, 2])
    assert second.std_error < min(alone.std_error, fit.std_errors["shape:kelvin"])


def priors(spread):
    import numpyro.distributions as dist

    values = LIM.source.params
    given = {name: dist.LogNormal(np.log(values[name]), spread) for name in ("shape", "scale")}
    return dj.sample(LIM.source.model, priors=given | {"shape:mA": dist.Normal(values["shape:mA"], spread)})


def test_priors_with_almost_no_spread_give_the_point_plan():
    plan = dj.plan(priors(1e-5), LIM.test, replace(LIM.criterion, start=0), cost=LIM.cost, budget=2000)
    assert plan.test == LIM.plan(budget=2000).test
    assert plan.std_error == approx(7342.68, rel=1e-4)


def test_a_plan_from_draws_minimises_the_mean_log_variance():
    source, criterion = priors(0.6), replace(LIM.criterion, start=0)
    test = dj.ConstantStress([10, 40], interval=7, readings=26, max_units=12)
    plan = dj.plan(source, test, criterion, draws=8, trial=False)
    truths = [
        source.with_params(dict(zip(source.params, row, strict=True))) for row in source.planning_draws(8)
    ]
    errors = {
        units: np.exp(
            np.mean(
                [
                    np.log(dj.evaluate(true, replace(test, units=units), criterion).std_error)
                    for true in truths
                ]
            )
        )
        for units in oracle.divisions(12, 2, 1)
    }
    assert (plan.test.units, plan.std_error) == (min(errors, key=errors.get), approx(min(errors.values())))


def test_a_second_stage_from_a_posterior_counts_what_each_draw_knows():
    source, criterion = priors(0.05), replace(LIM.criterion, start=0)
    test = dj.ConstantStress([10, 40], [1, 1], 1, 1)
    second = dj.evaluate(source, test, criterion, in_hand=True, draws=8)
    # Two readings add next to nothing, so the error is the prior's own.
    assert second.std_error == approx(source.lifetime(0.5, start=0).quantile(0.1).std_error, rel=0.1)


def test_units_that_differ_call_for_more_units_and_fewer_readings():
    values, criterion = {"drift": 1, "sigma": 0.3, "drift:load": 2}, dj.Target(lambda params: params["drift"])
    alike = dj.Wiener(oracle.LOAD).assume(values)
    varied = dj.Wiener(oracle.LOAD, unit_variation=True).assume(values | {"unit_cv": 0.3})
    test, cost = dj.ConstantStress([40, 100], time_step=1), dj.Cost(30, 2, 4)
    first, second = (
        dj.plan(source, test, criterion, cost=cost, budget=1000, trial=False) for source in (alike, varied)
    )
    assert second.total_units > first.total_units and second.duration < first.duration
    assert first.std_error < second.std_error < dj.evaluate(varied, first.test, criterion).std_error


@pytest.mark.parametrize(
    ("stresses", "values", "cost"),
    [
        ((), {"shape": 39.0, "scale": 0.052, "unit_cv": 0.19}, dj.Cost(30, 2, 100)),
        ((oracle.LOAD,), {"shape": 2.0, "scale": 0.5, "shape:load": 2.0, "unit_cv": 0.5}, dj.Cost(8, 2, 6)),
    ],
)
def test_one_reading_of_units_that_differ_is_chosen_only_if_it_is_better(stresses, values, cost):
    source, criterion = dj.Gamma(*stresses, unit_variation=True).assume(values), dj.Quantile(0.1, 10)
    test = dj.ConstantStress([30, 100] if stresses else None, time_step=0.5)
    plan = dj.plan(source, test, criterion, cost=cost, budget=2000, trial=False)
    for readings in (2, 3):
        rival = dj.plan(
            source, replace(test, readings=readings), criterion, cost=cost, budget=2000, trial=False
        )
        assert plan.std_error < 1.02 * rival.std_error


def test_measurement_error_is_planned_for():
    source = dj.Wiener(measurement_error=True).assume({"drift": 1, "sigma": 0.3, "error_sd": 0.5})
    test, criterion = (
        dj.ConstantStress(time_step=2, max_duration=16),
        dj.Target(lambda params: params["drift"]),
    )
    plan = dj.plan(source, test, criterion, cost=dj.Cost(10, 3, 1), budget=100, trial=False)

    def variance(interval, readings):
        times = interval * np.arange(1, readings + 1)
        covariance = 0.09 * np.minimum.outer(times, times) + 0.25 * np.eye(readings)
        return 1 / ((100 - times[-1]) // (10 + 3 * readings) * (times @ np.linalg.solve(covariance, times)))

    # One reading cannot tell the two kinds of noise apart.
    best = min(
        variance(interval, count) for interval in (2, 4, 6, 8) for count in range(2, 16 // interval + 1)
    )
    assert plan.std_error**2 == approx(best)


def test_a_process_of_ones_own_can_be_planned():
    source = Cascade(oracle.LOAD).assume({"shape": 2.0, "scale": 0.5, "shape:load": 1.5})
    test = dj.ConstantStress([0, 100], interval=1, readings=4, max_units=7)
    errors = {
        units: dj.evaluate(source, replace(test, units=units), dj.DOptimal()).std_error
        for units in oracle.divisions(7, 2, 1)
    }
    assert dj.plan(source, test, dj.DOptimal()).test.units == min(errors, key=errors.get)


def test_planning_values_from_a_pilots_readings():
    data = dj.Gamma().assume({"shape": 2, "scale": 0.9}).simulate(dj.ConstantStress(None, 5, 1, 8), seed=0)
    values = dj.assume_from_pilot(dj.Gamma(KELVIN), data, at=370, threshold=50, probability=0.01, time=100)
    assert values.lifetime(50).reliability(100).value == approx(0.99)
    at_pilot = values.lifetime(50, at={"kelvin": 370}).reliability(25).value
    assert at_pilot == approx(dj.fit(dj.Gamma(), data).lifetime(50).reliability(25).value)
    with pytest.raises(dj.PlanError, match="no acceleration"):
        dj.assume_from_pilot(dj.Gamma(KELVIN), data, at=370, threshold=50, probability=0.5, time=1)
    with pytest.raises(dj.PlanError, match="several levels"):
        dj.assume_from_pilot(dj.Gamma(KELVIN), leds(), at=370, threshold=50, probability=0.01, time=100)
