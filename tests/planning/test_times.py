"""Given reading times, free spacing, and ramps."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy import integrate

import degjax as dj
from benchmarks import spacing
from tests.planning.papers import quiet

pytestmark = quiet

LIFE = dj.Quantile(0.1, spacing.THRESHOLD, method="birnbaum-saunders")


def wiener(seed):
    rng = np.random.default_rng(seed)
    power = rng.uniform(0.4, 1.8)
    values = {"drift": 10 / 100**power, "time_power": power, "drift:load": rng.uniform(1, 3)}
    values["sigma"] = rng.uniform(0.1, 0.3) * np.sqrt(10 * values["drift"])
    return dj.Wiener(spacing.LOAD, time="power").assume(values), spacing.criterion(values), rng


def test_given_times_have_the_information_of_their_increments():
    source, error, _ = wiener(0)
    times = [0, 1.68, 5, 10]
    test = dj.ConstantStress([0.3, 1], [5, 3], times=times)
    plan = dj.evaluate(source, test, LIFE, cost=dj.Cost(10, 1, 2))
    assert plan.std_error == approx(error([0.3, 1], [5, 3], np.array(times[1:])))
    assert (plan.cost, plan.duration) == (80 + 24 + 20, 10)
    assert source.simulate(test, seed=0).time[:4].tolist() == approx(times)
    assert np.asarray(source.model.information(source.params, test)) == approx(plan.information.to_numpy())
    assert "1.68; 5; 10" in plan.facts()["read"]


def test_steps_at_given_times_match_exhaustive_search():
    source, times = wiener(1)[0], [2, 3, 7, 8, 15, 30]
    plan = dj.plan(source, dj.StepStress([0.2, 1], units=4, times=times), LIFE, trial=False)
    every = {
        k: dj.evaluate(source, replace(plan.test, readings=(k, 6 - k)), LIFE).std_error for k in range(1, 6)
    }
    assert plan.test.readings[0] == min(every, key=every.get)
    assert plan.summary()["end"].tolist() == [times[plan.test.readings[0] - 1], 30]
    levels = source.simulate(plan.test, seed=0).column("load")[1:7]
    assert levels.tolist() == np.repeat([0.2, 1], plan.test.readings).tolist()


@pytest.mark.parametrize("seed", range(12))
def test_free_spacing_matches_exhaustive_search_and_is_never_worse_than_even(seed):
    source, error, rng = wiener(seed)
    cost, longest = dj.Cost(rng.uniform(8, 15), rng.uniform(1, 4), rng.uniform(1, 5)), 8
    budget, levels = rng.uniform(80, 130), [rng.uniform(0, 0.5), 1]
    best = np.inf
    for count in range(1, longest + 1):
        for times in itertools.combinations(range(1, longest + 1), count):
            units = int((budget - cost.per_time * times[-1]) // (cost.per_unit + cost.per_reading * count))
            if count > 1:
                best = min(
                    [best, *(error(levels, [k, units - k], np.array(times, float)) for k in range(1, units))]
                )
    test = dj.ConstantStress(levels, time_step=1, max_duration=longest, min_readings=2)
    even, free = (
        dj.plan(source, replace(test, spacing=each), LIFE, cost=cost, budget=budget, trial=False)
        for each in ("even", "free")
    )
    assert free.std_error == approx(best, rel=1e-6)
    assert free.std_error <= even.std_error
    assert (
        free.cost <= budget and free.test.interval is None and all(each % 1 == 0 for each in free.test.times)
    )


def test_continuous_free_times_are_as_good_as_differential_evolution():
    source, _, _ = wiener(2)
    test = dj.ConstantStress([None, 1], readings=3, spacing="free")
    plan = dj.plan(
        source, test, LIFE, cost=dj.Cost(spacing.PER_UNIT, spacing.PER_READING, 20), budget=2000, trial=False
    )
    assert plan.std_error <= spacing.evolved(source.params, 3, 20, 2000, 0) * (1 + 1e-4)
    assert plan.relaxed.attrs["std_error"] <= plan.std_error
    assert dj.Plan.from_dict(plan.to_dict(), source).test == plan.test


def test_specimens_are_taken_out_at_the_given_times():
    source = dj.Destructive(spacing.LOAD).assume({"rate": 0.01, "rate:load": 2.5, "error_sd": 1, "start": 0})
    test = dj.DestructiveTest(max_units=40, times=[0, 24, 168, 500, 1000], until=10, max_duration=800)
    plan = dj.plan(source, test, dj.Quantile(0.5, 10), trial=False)
    assert {500} < set(plan.summary()["age"]) <= {0, 24, 168, 500}


HEAT = dj.Arrhenius("celsius", use=30, high=120, unit="C")
GAMMA = dj.Gamma(HEAT).assume({"shape": 0.5, "shape:celsius": 4, "scale": 0.1})


@pytest.mark.parametrize(
    "timing", [{"interval": 10, "readings": 3}, {"interval": 1, "readings": 30}, {"times": [4, 20, 30]}]
)
def test_a_ramp_has_the_information_of_its_integrated_exposure(timing):
    from scipy.special import polygamma

    test = dj.RampStress([40, 120], units=6, **timing)
    ends = np.append(0, timing.get("times") or np.arange(1, timing["readings"] + 1) * timing["interval"])

    def x(time):
        return (1 / 303.15 - 1 / (313.15 + 80 * time / 30)) / (1 / 303.15 - 1 / 393.15)

    expected = np.zeros((3, 3))
    for span in itertools.pairwise(ends):
        shape, slope = (
            integrate.quad(lambda t, k=k: 0.5 * np.exp(4 * x(t)) * x(t) ** k, *span)[0] for k in (0, 1)
        )
        chain = np.array([[shape / 0.5, 0, slope], [0, 1, 0]])
        expected += 6 * chain.T @ [[polygamma(1, shape), 10], [10, 100 * shape]] @ chain
    plan = dj.evaluate(GAMMA, test, dj.DOptimal())
    assert plan.information.to_numpy() == approx(expected, rel=1e-4)
    assert np.asarray(GAMMA.model.information(GAMMA.params, test)) == approx(expected, rel=1e-4)


def test_a_planned_ramp_recovers_its_true_rate_with_the_promised_error():
    plan = dj.plan(
        GAMMA,
        dj.RampStress(time_step=1, until=20),
        dj.Quantile(0.1, 20),
        cost=dj.Cost(30, 3, 10),
        budget=3000,
    )
    assert plan.trial.holds and plan.summary()["celsius"].is_monotonic_increasing
    data = GAMMA.simulate(replace(plan.test, units=3000), seed=0)
    assert data.between == "ramps"
    assert dj.fit(GAMMA.model, data, check=False).params == approx(GAMMA.params, rel=0.03)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: dj.ConstantStress(times=[0, 500, 168]), "must rise"),
        (lambda: dj.ConstantStress(times=5), "is a list"),
        (lambda: dj.ConstantStress(interval=2, times=[1, 2]), "Give one of them"),
        (lambda: dj.ConstantStress(interval=2, spacing="free"), "Give one of them"),
        (lambda: dj.ConstantStress(readings=3, times=[0, 1, 2]), "lists 2 readings"),
        (lambda: dj.StepStress(readings=[1, 3], times=[1, 2, 4]), "add up to 4"),
        (lambda: dj.ConstantStress(spacing="fre"), "Did you mean 'free'"),
        (lambda: dj.ConstantStress(times=[1, 9], max_interval=5), "8 apart"),
        (lambda: dj.RampStress([1, 2, 3]), r"\[first, last\]"),
        (lambda: dj.DestructiveTest(times=[1], time_step=1), "Give one of them"),
        (
            lambda: dj.evaluate(GAMMA, dj.ConstantStress([40, 80], 2, spacing="free"), dj.DOptimal()),
            "leaves `times` open",
        ),
    ],
)
def test_times_that_make_no_sense_are_refused(make, message):
    with pytest.raises(dj.PlanError, match=message):
        make()
