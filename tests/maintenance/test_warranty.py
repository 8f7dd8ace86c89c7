"""Warranty returns, against SciPy's distributions and sums of first passages."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import degjax as dj

WIENER = dj.Wiener().assume({"drift": 0.1, "sigma": 0.3})
GAMMA = dj.Gamma().assume({"shape": 0.03, "scale": 0.07})
FLEET = pd.DataFrame({"unit": list("abcd"), "time": [50.0, 60, 90, 90], "value": [5.0, 7, 9, 11]})


def passed(time, distance):
    """The sum of Wiener passages is the passage over the sum of their distances."""
    return stats.invgauss.cdf(time, 0.3**2 / (0.1 * distance), scale=(distance / 0.3) ** 2)


def chances(time, first):
    return -np.diff(np.append(1, passed(time, first + 10 * np.arange(60))))


@pytest.mark.parametrize("units", [1, 30, 5000, 10**9])
def test_new_units_that_count_once_are_binomial(units):
    found, chance = dj.warranty_returns(WIENER.lifetime(10), 70, units), passed(70, 10)
    assert found.expected.value == pytest.approx(units * chance, rel=1e-9)
    exact = stats.binom(units, chance)
    assert [found.lower, found.upper] == pytest.approx(exact.ppf([0.025, 0.975]), abs=units > 1e6)
    assert found.chance_above(found.upper) == pytest.approx(exact.sf(found.upper), abs=1e-5)


@given(st.floats(2.0, 7.5))
def test_renewals_are_sums_of_passages(log_period):
    period = np.exp(log_period)
    found, each = dj.warranty_returns(WIENER.lifetime(10), period, 3, renewal=True), chances(period, 10)
    assert found.per_unit.value == pytest.approx(passed(period, 10 * np.arange(1, 60)).sum(), rel=1e-4)
    total = np.convolve(np.convolve(each, each), each).cumsum()
    assert found.chance_above(found.upper) == pytest.approx(1 - total[found.upper], abs=1e-4)


def test_a_fleet_in_service():
    life = WIENER.remaining_life(FLEET, 10)
    found, each = dj.warranty_returns(life, 30), passed(30, np.array([5, 3, 1]))
    assert (found.units, found.already_failed) == (3, 1)
    assert found.expected.value == pytest.approx(each.sum())
    assert found.chance_above(2) == pytest.approx(each.prod())
    assert "had failed" in repr(found)
    covered = dj.warranty_returns(life, 25, covered_to=80)
    assert covered.expected.value == pytest.approx(passed(25, 5) + passed(20, 3))
    assert dj.warranty_returns(life, 25, covered_to=10).upper == 0
    renewed = dj.warranty_returns(life, 150, renewal=WIENER.lifetime(10))
    assert renewed.expected.value == pytest.approx(
        sum(chances(150, d) @ np.arange(60) for d in (5, 3, 1)), 1e-4
    )


def test_the_count_has_both_the_doubt_and_the_scatter():
    fit = dj.fit(dj.Gamma(), GAMMA.simulate(dj.ConstantStress(units=6, interval=250, readings=12), seed=1))
    found, alive = dj.warranty_returns(fit.lifetime(10), 4500, 40), fit.lifetime(10).reliability(4500)
    assert [found.per_unit.lower, found.per_unit.upper] == pytest.approx([1 - alive.upper, 1 - alive.lower])
    sd = alive.std_error / (alive.value * (1 - alive.value))
    drawn = special.expit(stats.norm(-special.logit(alive.value), sd).ppf((np.arange(4000) + 0.5) / 4000))
    assert found.chance_above(15) == pytest.approx(stats.binom.sf(15, 40, drawn).mean(), abs=1e-3)

    # On a plateau of the renewal function, where its slope would promise far too much.
    logs = stats.multivariate_normal(np.log(fit.theta), fit.covariance / np.outer(*[fit.theta] * 2))
    rng, (shape, scale) = np.random.default_rng(0), np.exp(logs.rvs(2000, 0)).T[..., None]
    times = np.linspace(1, 12_000, 1201)
    failing = special.gammaincc(shape * times, 10 / scale)
    lives = np.array([np.interp(rng.random((200, 4)), each, times) for each in failing])
    counts = (lives.cumsum(-1) < 8500).sum((1, 2))
    renewed = dj.warranty_returns(fit.lifetime(10), 8500, 200, renewal=True)
    for count in np.quantile(counts, [0.1, 0.9, 0.97]).astype(int):
        assert renewed.chance_above(count) == pytest.approx(np.mean(counts > count), abs=0.02)


@pytest.mark.parametrize(
    ("life", "options", "message"),
    [
        (WIENER, {}, "takes a life first"),
        (WIENER.lifetime(10), {"period": -1}, "period must be above zero"),
        (WIENER.lifetime(10), {"units": 2.5}, "whole number"),
        (WIENER.lifetime(10), {"renewal": "yes"}, "renewal must be"),
        (WIENER.lifetime(10), {"renewal": True, "period": 1e7}, "time unit"),
        (WIENER.remaining_life(FLEET, 10), {"units": 4}, "Leave units= out"),
        (WIENER.remaining_life(FLEET, 10), {"renewal": True}, r"renewal=fit.lifetime"),
        (WIENER.remaining_life(FLEET, 10), {"renewal": GAMMA.lifetime(10)}, "another source"),
    ],
)
def test_bad_arguments(life, options, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.warranty_returns(life, **{"period": 10} | options)
