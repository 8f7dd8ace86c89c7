"""Every named curve, in every family, against the formulas of the manual."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import degjax as dj
from degjax.data.gauge import Gauge
from degjax.parts.curves import NAMED
from tests.families import wear
from tests.families.wear import CURVES, HEAT

#: The size of the wear, the length of the test, and whether the readings rise.
SETTINGS = [(1e-6, 1e4, 1), (1.0, 1.0, -1), (1e6, 1e-2, 1), (1e6, 1e6, -1), (1e-6, 1e-3, -1)]


def test_the_table_has_every_curve():
    assert list(CURVES) == list(NAMED)


@pytest.mark.parametrize("family", ["Path", "Destructive"])
@pytest.mark.parametrize("curve", CURVES)
def test_simulated_truths_are_recovered(curve, family):
    model = getattr(dj, family)(HEAT, time=curve)
    for seed, (scale, end, sign) in enumerate(SETTINGS):
        sign, start = (-1, scale) if curve == "log-logistic" else (sign, 7 * scale)
        values = wear.values_of(curve, scale, end) | {"start": start, "rate_sd": 0.1}
        if family == "Path":
            data = dj.read(wear.paths(curve, values, end, sign, start, seed))
        else:
            data = dj.read(wear.specimens(curve, values, end, sign, start, seed), unit=None)
        fit = dj.fit(model, data, check=False)
        for name, error in fit.std_errors.items():
            assert abs(fit.params[name] - values[name]) < min(4 * error, 0.6 * values[name]), (name, scale)
        assert fit.gauge.direction == ("up" if sign > 0 else "down")


@given(st.sampled_from(list(CURVES)), st.floats(1e-3, 0.6), st.floats(1e-9, 0.05), st.floats(0.8, 3))
def test_exposure_is_the_wear_gained_over_the_rate(curve, age, length, shape):
    own, p = NAMED[curve], {CURVES[curve][1]: shape, "start": 5.0}
    before, after = (wear.wear(curve, 1.2, each, shape, 5.0) for each in (age, age + length))
    assert own.path(1.2, age, p) == pytest.approx(before, rel=1e-7)
    assert own.exposure(age, length, 1.2, p) == pytest.approx((after - before) / 1.2, rel=1e-6, abs=1e-14)


def test_the_log_logistic_curve_is_of_the_reading_itself_on_either_scale():
    logged = NAMED["log-logistic"].on_gauge(Gauge(transform="log"))
    assert 30 * np.exp(-logged.path(0.5, 3.0, {"steepness": 1.7})) == pytest.approx(30 / (1 + 1.5**1.7))
    with pytest.raises(dj.ModelError, match="fall from their start"):
        dj.Path(time="log-logistic").assume({}, start=3, direction="up")


def gamma_steps(curve, shape, seed=0):
    """A gamma process under step stress, with x carried over the change."""
    rng, time = np.random.default_rng(seed), np.arange(13) / 12
    heat = np.where(time > 0.5, 1.0, 0.5)
    x = np.cumsum(np.diff(time, prepend=0) * 0.4 * np.exp(1.5 * heat))
    mean = np.diff(wear.wear(curve, 1, x, shape))
    steps = rng.gamma(mean / 0.002, 0.002, (12, 12))
    value = np.pad(steps.cumsum(1), ((0, 0), (1, 0)))
    frame = {"unit": np.repeat(np.arange(12), 13), "time": np.tile(time, 12), "heat": np.tile(heat, 12)}
    return pd.DataFrame(frame | {"value": value.ravel()}), stats.gamma.logpdf(
        steps, mean / 0.002, scale=0.002
    )


@pytest.mark.parametrize("curve, shape", [("saturating", 0.8), ("log-logistic", 1.8)])
def test_a_process_follows_a_curve_by_cumulative_exposure(curve, shape):
    frame, densities = gamma_steps(curve, shape)
    falls, name = curve == "log-logistic", CURVES[curve][1]
    data = dj.read(frame.assign(value=1 - frame["value"]) if falls else frame)
    model, truth = dj.Gamma(HEAT, time=curve), {"shape": 200, "scale": 0.002, "shape:heat": 1.5, name: shape}
    fit = dj.fit(model, data)
    assert dj.fit(model.fix(truth), data).log_likelihood == pytest.approx(densities.sum())
    assert all(abs(fit.params[key] - truth[key]) < 4 * error for key, error in fit.std_errors.items())
    time = fit.with_params(truth).lifetime("70%" if falls else 0.3).quantile(0.1).value
    assert stats.gamma.sf(0.3, wear.wear(curve, 0.4, time, shape) / 0.002, scale=0.002) == pytest.approx(0.1)


def test_a_process_that_levels_off_leaves_some_units_alive():
    truth = dj.Gamma(HEAT, time="saturating").assume(
        {"shape": 200, "scale": 0.002, "shape:heat": 1.5, "limit": 0.8}
    )
    life = truth.lifetime(0.8)
    assert life.never_fail == pytest.approx(stats.gamma.cdf(0.8, 400, scale=0.002))
    with pytest.warns(dj.ModelWarning, match="never reaches the threshold is 50.7 %"):
        assert np.isinf(life.quantile([0.4, 0.6]).value).tolist() == [False, True]
    with pytest.raises(dj.ModelError, match="No unit reaches the threshold 2"):
        truth.lifetime(2)


def root(x, p):
    return p["size"] * (jnp.sqrt(1 + 2 * x / p["size"]) - 1)


def test_a_curve_of_your_own_is_one_function(tmp_path):
    model = dj.Destructive(HEAT, time=dj.Curve(root, ["size"]))
    frame = wear.specimens("logarithmic", wear.values_of("logarithmic"))
    fit = dj.fit(model, dj.read(frame, unit=None), check=False)

    def misses(v):
        x = v[0] * np.exp(v[3] * frame["heat"].fillna(0)) * frame["time"]
        return v[2] + v[1] * (np.sqrt(1 + 2 * x / v[1]) - 1) - frame["value"]

    found = optimize.least_squares(misses, 1.1 * fit.theta[:4], xtol=1e-14, ftol=1e-14)
    assert fit.theta[:4] == pytest.approx(found.x, rel=1e-4)
    dj.save(fit, tmp_path / "fit.json")
    assert dj.load(tmp_path / "fit.json", model=model).params == fit.params
    other = dj.Destructive(HEAT, time=dj.Curve(lambda x, p: x * p["size"], ["size"]))
    with pytest.raises(dj.ModelError, match="curve gives other values"):
        dj.load(tmp_path / "fit.json", model=other)


@pytest.mark.parametrize("seed", range(3))
def test_a_limit_that_the_data_cannot_see_is_refused(seed):
    values = wear.values_of("linear") | {"rate_sd": 0.1}
    for model, data in [
        (dj.Path(HEAT, time="saturating"), dj.read(wear.paths("linear", values, seed=seed))),
        (
            dj.Destructive(HEAT, time="saturating"),
            dj.read(wear.specimens("linear", values, seed=seed), unit=None),
        ),
    ]:
        with pytest.raises(dj.FitError, match=r'cannot see the limit.*time="linear"'):
            dj.fit(model, data)
