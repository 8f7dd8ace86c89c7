"""The replacement age, against SciPy and against simulated renewals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import degjax as dj

TRUTH = dj.Gamma().assume({"shape": 0.03, "scale": 0.07})
DATA = TRUTH.simulate(dj.ConstantStress(units=6, interval=250, readings=12), seed=1)


def gamma_reliability(distance, shape=0.03, scale=0.07):
    return lambda t: special.gammainc(shape * t, distance / scale)


def cost_rate(reliability, planned, failure, wait, served=0.0):
    lived = integrate.quad(reliability, 0, wait, epsabs=0, epsrel=1e-11)[0]
    return (failure - (failure - planned) * reliability(wait)) / (served + lived)


def least(reliability, planned, failure, top, served=0.0):
    grid = np.linspace(0, top, 41)[1:]
    k = np.argmin([cost_rate(reliability, planned, failure, t, served) for t in grid])
    bounds, options = (grid[k] - grid[0], grid[k] + grid[0]), {"xatol": 1e-8 * top}
    found = optimize.minimize_scalar(
        lambda t: cost_rate(reliability, planned, failure, t, served), bounds=bounds, options=options
    )
    return found.x, found.fun


@given(st.floats(-9, 9), st.floats(1.5, 7), st.floats(1, 11))
def test_any_gamma_life_has_scipys_age_and_cost(log_shape, log_threshold, log_ratio):
    shape, threshold, failure = np.exp([log_shape, log_threshold, log_ratio])
    found = dj.replacement_age(
        dj.Gamma().assume({"shape": shape, "scale": 1}).lifetime(threshold), 1, failure
    )
    age, cost = least(gamma_reliability(threshold, shape, 1), 1, failure, 2 * threshold / shape)
    assert found.age.value == pytest.approx(age, rel=1e-3)
    assert found.cost_rate.value == pytest.approx(cost, rel=1e-5)


def test_the_cost_is_that_of_simulated_renewals():
    found = dj.replacement_age(dj.Wiener().assume({"drift": 0.1, "sigma": 0.3}).lifetime(10), 100, 800)
    lives = stats.invgauss(100 / (10 / 0.3) ** 2, scale=(10 / 0.3) ** 2).rvs(400_000, random_state=0)

    def simulated(age):
        return np.where(lives < age, 800, 100).sum() / np.minimum(lives, age).sum()

    age = found.age.value
    assert found.cost_rate.value == pytest.approx(simulated(age), rel=0.005)
    assert min(simulated(0.85 * age), simulated(1.15 * age)) > simulated(age)
    assert found.run_to_failure.value == pytest.approx(8, rel=1e-6)
    assert f"Replace each unit at age {age:.4g}" in repr(found)


def test_a_fleet_has_each_units_own_answer():
    readings = pd.DataFrame({"unit": list("abc"), "time": 3000.0, "value": [6.0, 9.9, 10.2]})
    table = dj.replacement_age(TRUTH.remaining_life(readings, 10), 1, 10)
    wait, cost = least(gamma_reliability(4), 1, 10, 3000, served=3000)
    assert table.loc["a", ["remaining", "age", "cost_rate"]].tolist() == pytest.approx(
        [wait, 3000 + wait, cost], 1e-4
    )
    assert table.loc["b", ["remaining", "cost_rate"]].tolist() == pytest.approx([0, 1 / 3000])
    assert table["failed"].tolist() == [False, False, True]
    assert "now" in repr(dj.replacement_age(TRUTH.remaining_life([(3000, 9.9)], 10), 1, 10))


def test_a_fits_intervals_follow_from_scipys_gradient():
    fit = dj.fit(dj.Gamma(), DATA)
    found = dj.replacement_age(fit.lifetime(10), 1, 10)

    def log_age(theta):
        return np.log(least(gamma_reliability(10, *theta), 1, 10, 8000)[0])

    steps = np.diag(0.01 * fit.theta)
    slope = np.array([log_age(fit.theta + h) - log_age(fit.theta - h) for h in steps]) / (0.02 * fit.theta)
    assert found.age.std_error / found.age.value == pytest.approx(
        np.sqrt(slope @ fit.covariance @ slope), 0.01
    )
    # The cost of that age is much higher where life is shorter, and its interval must lean so.
    draws = np.exp(
        stats.multivariate_normal(np.log(fit.theta), fit.covariance / np.outer(*[fit.theta] * 2)).rvs(200, 0)
    )
    costs = np.array([cost_rate(gamma_reliability(10, *each), 1, 10, found.age.value) for each in draws])
    assert np.mean((costs > found.cost_rate.lower) & (costs < found.cost_rate.upper)) > 0.9


@pytest.mark.thorough
def test_a_posterior_gives_quantiles_over_its_draws_and_its_predictive_one_age():
    from numpyro.distributions import InverseGamma

    prior = dj.sample(dj.Gamma().fix({"shape": 0.03}), priors={"scale": InverseGamma(50.0, 3.5)}, draws=16)
    scales, life = prior.draws["scale"], prior.lifetime(10)
    ages = [least(gamma_reliability(10, scale=each), 1, 10, 9000)[0] for each in scales]
    found = dj.replacement_age(life, 1, 10).age
    expected = np.quantile(ages, [0.025, 0.5, 0.975], method="hazen")
    assert [found.lower, found.value, found.upper] == pytest.approx(expected, rel=1e-4)
    mixed = least(lambda t: gamma_reliability(10, scale=scales)(t).mean(), 1, 10, 9000)[0]
    assert dj.replacement_age(life.predictive, 1, 10).age.value == pytest.approx(mixed, rel=1e-4)


def test_it_says_when_replacement_never_pays():
    rough = dj.Wiener().assume({"drift": 0.1, "sigma": 3}).lifetime(10)
    for life, failure, reason in [
        (TRUTH.lifetime(10), 1, "no more than"),
        (rough, 3, "does not rise enough"),
    ]:
        found = dj.replacement_age(life, 1, failure)
        assert (found.pays, found.age.value, found.saving) == (False, np.inf, 0)
        assert found.cost_rate.value == pytest.approx(failure / life.mean().value, rel=1e-5)
        assert reason in repr(found)


@pytest.mark.parametrize(("limit", "pays"), [(11, False), (12.5, True)])
def test_units_that_never_fail(limit, pays):
    life = dj.Wiener(time="saturating").assume({"drift": 0.2, "sigma": 0.1, "limit": limit}).lifetime(10)
    found = dj.replacement_age(life, 1, 10)
    assert found.pays == pays
    assert ("is left out" if pays else "may pay all the same") in repr(found)
    assert (found.run_to_failure.value == 0) != pays


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((TRUTH, 1, 10), "takes a life first"),
        ((TRUTH.lifetime(10), 0, 10), "planned must be above zero"),
        ((TRUTH.lifetime(10), 1, np.nan), "failure must be a finite"),
        ((TRUTH.lifetime(10), 1, 1e12), "one currency"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.replacement_age(*arguments)
