"""The wear limit, against plain simulations of inspected units and against a closed form."""

import numpy as np
import pytest
from scipy import stats

import degjax as dj

GAMMA = dj.Gamma().assume({"shape": 0.2, "scale": 0.5})
COSTS = {"planned": 1, "failure": 6, "interval": 15, "inspection": 0.02}


def simulated(wear, noise, hidden=False):
    """The cost rate of a limit, for `wear` on a grid of 0.25 and a threshold of 10."""
    life = 0.25 * ((wear >= 10).argmax(1) + 0.5)
    assert (wear >= 10).any(1).all()
    readings = wear[:, 59::60] + noise * np.random.default_rng(1).normal(size=wear[:, 59::60].shape)

    def cost(limit):
        due = np.where((readings >= limit).any(1), 15 * ((readings >= limit).argmax(1) + 1), np.inf)
        end = np.minimum(15 * np.ceil(life / 15) if hidden else life, due)
        return (np.where(life < due, 6, 1) + 0.02 * (end // 15)).sum() / end.sum()

    return cost


def agrees(found, cost):
    assert found.cost_rate.value == pytest.approx(cost(found.limit.value), rel=0.025)
    assert cost(found.limit.value) < 1.015 * min(map(cost, np.linspace(4, 10, 25)))


@pytest.mark.parametrize("hidden", [False, True])
def test_a_gamma_process(hidden):
    wear = np.random.default_rng(0).gamma(0.05, 0.5, (10_000, 960)).cumsum(1)
    agrees(dj.wear_limit(GAMMA, 10, hidden=hidden, paths=40_000, **COSTS), simulated(wear, 0, hidden))


def test_a_noisy_gauge_and_a_falling_signal_that_can_come_back():
    values = {"drift": 0.1, "sigma": 0.15, "error_sd": 0.8}
    source = dj.Wiener(measurement_error=True).assume(values, start=50)
    found = dj.wear_limit(source, "80%", paths=40_000, **COSTS)
    wear = np.random.default_rng(0).normal(0.025, 0.075, (10_000, 960)).cumsum(1)
    cost = simulated(
        wear + 0.5826 * 0.075, 0.8
    )  # a grid misses crossings as if the threshold were so much higher
    assert found.cost_rate.value == pytest.approx(cost(50 - found.limit.value + 0.5826 * 0.075), rel=0.025)
    assert found.share == pytest.approx(found.limit.value / 50)
    assert found.run_to_failure.value == pytest.approx(0.06, rel=1e-5)


@pytest.mark.thorough
def test_straight_paths_have_a_closed_form():
    source = dj.Path().assume({"rate": 0.1, "rate_sd": 0.3, "error_sd": 1e-9})
    curve, life = dj.wear_limit(source, 10, **COSTS).curve, stats.lognorm(0.3, scale=100)
    for limit, row in curve.iloc[200:360:40].iterrows():
        # A unit fails in the interval that ends at t if it was short of the limit when that began.
        ends = 15 * np.arange(1, 60)
        chance = np.maximum(life.cdf(ends) - life.cdf((ends - 15) * 10 / limit), 0).sum()
        assert row["failure_chance"] == pytest.approx(chance, abs=0.004)


@pytest.mark.thorough
def test_a_fit_has_intervals_and_a_seed_repeats_them():
    fit = dj.fit(dj.Gamma(), GAMMA.simulate(dj.ConstantStress(units=5, interval=10, readings=8), seed=1))
    found, again = (dj.wear_limit(fit, 10, paths=20_000, draws=24, **COSTS) for _ in range(2))
    truth = dj.wear_limit(GAMMA, 10, paths=20_000, **COSTS)
    assert found.limit == again.limit
    assert found.limit.lower < truth.limit.value < found.limit.upper
    mean = fit.lifetime(10).mean()
    assert found.run_to_failure.std_error == pytest.approx(6 * mean.std_error / mean.value**2, rel=0.3)
    assert "95 % interval" in repr(found)


@pytest.mark.parametrize("change", [{"failure": 1}, {"inspection": 2}, {"interval": 1000}])
def test_it_says_when_no_limit_pays(change):
    found = dj.wear_limit(GAMMA, 10, paths=5000, **COSTS | change)
    assert (found.pays, found.limit.value) == (False, 10)
    assert "never pays" in repr(found)


@pytest.mark.parametrize(
    ("source", "change", "message"),
    [
        (GAMMA.lifetime(10), {}, "takes a fit"),
        (
            dj.Destructive().assume({"start": 1, "rate": 1, "error_sd": 1}),
            {},
            "Destructive a reading destroys",
        ),
        (dj.MarkerWiener().assume(dict.fromkeys(dj.MarkerWiener().names, 0.5)), {}, "MarkerWiener the wear"),
        (GAMMA, {"interval": 0.001}, "time unit"),
        (GAMMA, {"inspection": -1}, "0 or more"),
        (GAMMA, {"paths": 1e12}, "at most"),
    ],
)
def test_refusals(source, change, message):
    with pytest.raises(dj.ModelError, match=message):
        dj.wear_limit(source, 10, **COSTS | change)
