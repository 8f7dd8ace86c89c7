import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import degjax as dj
from degjax.inference.refit import refit_simulated
from tests.helpers import KELVIN, leds


def fall(fit, name, value):
    return 2 * (
        fit.log_likelihood - dj.fit(fit.model.fix({name: value}), fit.data, check=False).log_likelihood
    )


@pytest.mark.parametrize("name", ["shape", "scale", "shape:kelvin"])
def test_a_profile_bound_is_where_a_refit_falls_by_the_cutoff(name):
    fit = dj.fit(dj.Gamma(KELVIN), leds())
    found = fit.estimate(name, interval="profile", level=0.9)
    for bound in (found.lower, found.upper):
        assert fall(fit, name, bound) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=1e-4)


def test_profile_intervals_follow_a_change_of_variable():
    fit = dj.fit(dj.Gamma(KELVIN), leds())
    life = fit.lifetime(50)
    quantile = life.quantile(0.1, interval="profile")
    ends = life.reliability([quantile.lower, quantile.upper], interval="profile")
    assert (ends.lower[0], ends.upper[1]) == pytest.approx((0.9, 0.9), abs=1e-5)
    scale, rate = (
        fit.estimate(each, interval="profile") for each in ("scale", lambda p: jnp.exp(-p["scale"]))
    )
    assert (rate.lower, rate.upper) == pytest.approx(np.exp([-scale.upper, -scale.lower]), rel=1e-5)


def test_with_unit_variation_the_profile_allows_for_few_units():
    model = dj.Gamma(unit_variation=True)
    truth = model.assume({"shape": 1e5, "scale": 1e-5, "unit_cv": 0.2})
    fit = dj.fit(
        model, truth.simulate(dj.ConstantStress(units=6, interval=1, readings=5), seed=1), check=False
    )
    # Each unit's rate is all but known, so the interval on the median rate must be Student's.
    logs = np.log(fit.data.value.reshape(6, -1)[:, -1] / 5)
    expected = np.exp(stats.t.interval(0.95, 5, logs.mean(), stats.sem(logs)))
    median = fit.lifetime(100).quantile(0.5, interval="profile")
    assert (median.upper, median.lower) == pytest.approx(100 / expected, rel=1e-3)
    bound = fit.lifetime(100).quantile(0.5, interval="profile", side="lower")
    fastest = np.exp(stats.t.ppf(0.95, 5, logs.mean(), stats.sem(logs)))
    assert (bound.lower, bound.upper) == pytest.approx((100 / fastest, np.inf), rel=1e-3)


def test_an_interval_the_data_do_not_close_says_so():
    sizes = stats.zscore(np.random.default_rng(0).normal(size=16)) + 0.2
    data = dj.read(
        pd.DataFrame({"unit": 1, "time": range(1, 17), "value": sizes.cumsum()}), start=0, direction="up"
    )
    fit = dj.fit(dj.Wiener(), data, check=False)
    with pytest.warns(dj.ModelWarning, match="do not bound"):
        drift = fit.estimate("drift", interval="profile")
    upper = optimize.brentq(
        lambda m: 16 * np.log1p((m - sizes.mean()) ** 2 / sizes.var()) - 3.841459, sizes.mean(), 9
    )
    assert (drift.lower, drift.upper) == pytest.approx((0, upper), rel=1e-5)
    bound = fit.estimate("drift", interval="profile", level=0.975, side="upper")  # with no warning
    assert (bound.lower, bound.upper) == pytest.approx((0, upper), rel=1e-5)
    with pytest.warns(dj.ModelWarning, match="on the lower side at the 97.5 % level"):
        assert fit.estimate("drift", interval="profile", level=0.975, side="lower").lower == 0


def test_bootstrap_has_the_exact_sampling_distribution():
    fit = dj.fit(dj.Wiener(), leds(), check=False)
    found = fit.estimate("sigma", interval="bootstrap", replicates=4000, seed=1)
    law = stats.chi(64, scale=fit.params["sigma"] / 65**0.5)
    assert (found.lower, found.upper) == pytest.approx(law.ppf([0.025, 0.975]), rel=0.015)
    assert found.std_error == pytest.approx(law.std(), rel=0.04)
    again = dj.fit(dj.Wiener(), leds(), check=False)
    assert again.estimate("sigma", interval="bootstrap", replicates=4000, seed=1) == found
    assert again.estimate("sigma", interval="bootstrap", replicates=4000, seed=2) != found


def test_batched_refits_of_a_test():
    truth = dj.Gamma().assume({"shape": 0.002, "scale": 3.0})
    refits = refit_simulated(truth, dj.ConstantStress(units=100, interval=1, readings=40), replicates=600)
    assert refits.ok.all()
    variance = 0.002 / (4000 * (0.002 * special.polygamma(1, 0.002) - 1))
    assert refits.theta[:, 0].std() == pytest.approx(variance**0.5, rel=0.1)
    assert refits.covariance[:, 0, 0].mean() == pytest.approx(variance, rel=0.01)


def test_a_default_wald_interval_says_when_it_is_unsafe():
    model = dj.Gamma(unit_variation=True)
    truth = model.assume({"shape": 1e5, "scale": 1e-5, "unit_cv": 0.2})
    six, twelve = (
        dj.fit(model, truth.simulate(dj.ConstantStress(units=n, interval=1, readings=5), seed=1), check=False)
        for n in (6, 12)
    )
    with pytest.warns(dj.ModelWarning, match='only 6 units.*interval="profile"'):
        six.lifetime(100).quantile(0.5)
    assert six.lifetime(100).quantile(0.5, interval="wald").notes == ()
    found = twelve.lifetime(100).quantile(0.5, side="lower")
    (note,) = found.notes
    assert "only 12 units" in note and note in twelve.warnings and note in repr(found)
    assert f"Note: {note}" in twelve.heading() and twelve.estimate("scale").notes == ()
    assert dj.fit(dj.Gamma(KELVIN), leds()).lifetime(50).quantile(0.1).notes == ()
