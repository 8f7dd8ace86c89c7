import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import degjax as dj
from tests.helpers import KELVIN, leds, traces


def paths(*rows, **options):
    frames = [
        pd.DataFrame({"unit": f"R{k}", "time": range(len(row)), "value": row}) for k, row in enumerate(rows)
    ]
    return dj.read(pd.concat(frames, ignore_index=True), **options)


@given(seed=st.integers(0, 10**6), log_shape=st.floats(-1, 9), log_scale=st.floats(-20, 20))
def test_gamma_maximum_is_scipys(seed, log_shape, log_scale):
    sizes = np.random.default_rng(seed).gamma(np.exp(log_shape), np.exp(log_scale), 25)
    fit = dj.fit(dj.Gamma(), paths(*([0, size] for size in sizes)), check=False)
    shape, _, scale = stats.gamma.fit(sizes, floc=0)
    assert fit.params == pytest.approx({"shape": shape, "scale": scale}, rel=1e-6)


@given(seed=st.integers(0, 10**6), slope=st.floats(-2, 8), power=st.floats(0.3, 2.5), noise=st.floats(-4, 0))
def test_no_start_is_needed_under_power_time(seed, slope, power, noise):
    model = dj.InverseGaussian(KELVIN, time="power")
    truth = {
        "drift": 1e-3,
        "precision": 1e-3 * np.exp(slope) * 10**-noise,
        "drift:kelvin": slope,
        "time_power": power,
    }
    data = model.assume(truth).simulate(dj.ConstantStress([330, 383], units=6, interval=10, readings=8), seed)
    assert dj.fit(model, data, check=False).log_likelihood >= model.log_likelihood(truth, data)


def test_increments_too_small_to_show_in_a_reading_are_still_fitted_when_simulated():
    model = dj.Gamma(dj.PowerLaw("mA", use=10, high=40))
    truth = {"shape": np.exp(-9.32), "scale": 0.07, "shape:mA": 6.58}
    data = model.assume(truth).simulate(dj.ConstantStress([10, 40], [60, 130], 7, 26), seed=0)
    fit = dj.fit(model, data, check=False)
    assert all(abs(fit.params[name] - truth[name]) < 3.5 * error for name, error in fit.std_errors.items())


def test_wiener_covariance_in_closed_form():
    fit = dj.fit(dj.Wiener(), leds(), check=False)
    sizes = -np.diff(leds().value.reshape(5, -1))
    assert fit.params == pytest.approx({"drift": sizes.mean(), "sigma": sizes.std()})
    np.testing.assert_allclose(fit.covariance, np.diag([1, 0.5]) * sizes.var() / 65, atol=1e-9)


def test_summary_gives_the_activation_energy_and_acceleration():
    fit = dj.fit(dj.Gamma(KELVIN), leds())
    table, per_slope = fit.summary(), 8.617333e-5 / (1 / 298 - 1 / 383)
    slope = table.loc["shape:kelvin"]
    np.testing.assert_allclose(table.loc["activation energy (eV)"], per_slope * slope, rtol=1e-6)
    ends = ["value", "lower", "upper"]
    np.testing.assert_allclose(table.loc["acceleration factor", ends], np.exp(slope[ends]))
    assert "65 increments" in repr(fit) and "<table" in fit._repr_html_()
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.log_likelihood = 0


def test_under_power_time_the_acceleration_factor_is_that_of_the_life():
    model = dj.Gamma(KELVIN, time="power")
    values = model.assume({"shape": 2, "scale": 1, "shape:kelvin": 1, "time_power": 0.5})
    factors = values.summary()["value"]
    assert factors["acceleration factor"] == pytest.approx(np.e**2)
    assert factors["acceleration factor of the rate"] == pytest.approx(np.e)


def test_fixed_parameters_are_not_estimated():
    fit = dj.fit(dj.Gamma(KELVIN).fix({"scale": 1.0}), leds())
    assert fit.params["scale"] == 1 and list(fit.std_errors) == list(fit.covariance) == [
        "shape",
        "shape:kelvin",
    ]
    assert fit.aic == pytest.approx(4 - 2 * fit.log_likelihood)
    assert fit.model.log_likelihood(fit.params, leds()) == pytest.approx(fit.log_likelihood)


def test_no_variation_is_a_result_on_the_boundary():
    sizes = np.random.default_rng(0).gamma(3, size=6)
    data = paths(*(np.cumsum([0, *np.roll(sizes, k)]) for k in range(5)))
    plain, varied = (dj.fit(dj.Gamma(unit_variation=flag), data, check=False) for flag in (False, True))
    assert varied.params == pytest.approx(plain.params | {"unit_cv": 0.0}, rel=1e-6, abs=0)
    assert varied.on_boundary == ("unit_cv",) and varied.summary().loc["unit_cv", "note"] == "on the boundary"
    assert varied.lifetime(40).quantile(0.1).value == pytest.approx(plain.lifetime(40).quantile(0.1).value)
    bound = varied.estimate("unit_cv", interval="profile")
    assert bound.lower == 0 < bound.upper < 1


def test_smooth_paths_under_a_noisy_gauge():
    noise = 0.2 * (-1.0) ** np.arange(9) * (np.arange(9) > 0)
    data = paths(*(rate * np.arange(9) + noise for rate in (0.7, 0.9, 1.0, 1.1, 1.4)))
    fit = dj.fit(dj.Wiener(unit_variation=True, measurement_error=True), data, check=False)
    assert fit.on_boundary == ("sigma",)
    cv = fit.params["unit_cv"]
    rate = stats.lognorm(np.sqrt(np.log1p(cv**2)), scale=fit.params["drift"] / np.sqrt(1 + cv**2))
    assert fit.lifetime(20).quantile(0.1, interval="wald").value == pytest.approx(
        20 / rate.ppf(0.9), rel=1e-6
    )


def at_one_level():
    return dj.read(leds().to_frame().assign(kelvin=350), time="month", value="intensity")


@pytest.mark.parametrize(
    ("model", "data", "error", "message"),
    [
        (dj.Gamma(KELVIN), at_one_level, dj.FitError, "'kelvin' has only one level, 350.*model.fix"),
        (dj.Gamma(KELVIN), lambda: paths([0, 1, 3]), dj.DataError, "no column 'kelvin'"),
        (dj.Gamma(), lambda: paths([0, 1, 3], [0, 2, 1.5]), dj.DataError, "R1 falls by 0.5.*1 and 2.*Wiener"),
        (dj.Gamma(), lambda: paths([0, 1, 3], [0, 2, 2]), dj.DataError, "R1 does not change.*resolution="),
        (
            dj.Gamma(),
            lambda: paths([0, 1, 3], [0, 2, 1], resolution=0.1),
            dj.DataError,
            "more than the resolution",
        ),
        (
            dj.Gamma(),
            lambda: paths([0, 0, 0], resolution=5, direction="up"),
            dj.FitError,
            "below the gauge's resolution",
        ),
        (dj.Gamma(), lambda: paths([0, 1, 2, 3], [0, 1, 2, 3]), dj.FitError, "not identified"),
        (dj.Wiener(), lambda: paths([0, 0.1, 0.2, 0.3], [0, 0.1, 0.2, 0.3]), dj.FitError, "not identified"),
        (dj.Wiener(), lambda: paths([0, 1]), dj.FitError, "cannot identify 2 parameters"),
        (dj.Wiener(), lambda: paths([0, 1, 3], [0, -2, -3.1]), dj.DataError, "direction="),
        (dj.Wiener(), lambda: paths([0, 1, 3], direction="down"), dj.FitError, "direction="),
        (dj.Wiener(), lambda: paths([1], [2]), dj.DataError, "start="),
        (dj.Gamma(time="power"), lambda: paths([0, 1], [0, 2], [0, 4], [0, 3]), dj.FitError, "time_power"),
        (dj.Gamma(unit_variation=True), lambda: paths([0, 1, 3, 4, 7]), dj.FitError, "one unit"),
        (dj.Gamma(), lambda: leds().to_frame(), dj.DataError, r"dj\.read"),
    ],
)
def test_what_cannot_be_fitted_says_why(model, data, error, message):
    with pytest.raises(error, match=message):
        dj.fit(model, data())


def test_a_unit_that_adds_nothing_is_announced():
    with pytest.warns(dj.ModelWarning, match="R1") as caught:
        dj.fit(dj.Gamma(), paths([0, 1, 3, 4], [0]), check=False)
    assert caught[0].filename == __file__


def test_new_numbers_trace_nothing():
    def job(column, use, units, seed):
        model = dj.Gamma(dj.Arrhenius(column, use=use, high=383, unit="K"))
        truth = model.assume({"shape": 2 + seed, "scale": 0.5, f"shape:{column}": 1})
        fit = dj.fit(
            model, truth.simulate(dj.ConstantStress([330, 383], units, 1.5, 5 + seed), seed), check=False
        )
        life = fit.lifetime(20 + seed)
        return repr(fit), life.quantile(0.1 + seed / 10, interval="profile")

    job("kelvin", 298, 5, 0)
    with traces() as seen:
        job("oven", 310, 9, 1)
    assert seen == []
