import functools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import degjax as dj
from tests.helpers import KELVIN, LOAD, leds, resistor_model, resistors
from tests.shared import public

WIENER = {"drift": 1.0, "sigma": 0.5, "drift:load": 1.0}
TEST = dj.ConstantStress(levels=[0, 0.5, 1], units=[5, 5, 5], interval=1, readings=10)
SADDLEPOINT = dj.Tweedie(KELVIN, density="saddlepoint")


@functools.cache
def led_fit(model):
    return dj.fit(model, leds(), check=False)


def read_leds(rows=slice(None), **options):
    return dj.read(dj.datasets.led_step_stress()[rows], time="month", value="intensity", **options)


def moved(fit, data):
    """The same numbers, as if they had been fitted to `data`."""
    return dj.Fit.of(fit.model, data, fit.theta, fit.theta_covariance, fit.log_likelihood)


class Broken(dj.Gamma):
    def log_density(self, increment, exposure, p):
        return p["misspelt"]


# compare


def test_models_are_ranked_by_aic():
    table = dj.compare([dj.Wiener(KELVIN), dj.Gamma(KELVIN), dj.InverseGaussian(KELVIN)], leds())
    heights = np.array([-118.9262, -119.2806, -129.0297])
    assert table.index.tolist() == ["InverseGaussian", "Gamma", "Wiener"]
    assert table["rank"].tolist() == [1, 2, 3] and (table["note"] == "").all()
    np.testing.assert_allclose(table["aic"], 6 - 2 * heights, atol=2e-4)
    np.testing.assert_allclose(table["weight"], np.exp(heights) / np.exp(heights).sum(), atol=1e-4)
    for kept in (table.head(1), pickle.loads(pickle.dumps(table))):
        assert kept.attrs["fits"]["Gamma"].params == led_fit(dj.Gamma(KELVIN)).params


def test_a_candidate_that_cannot_fit_stops_no_other():
    table = dj.compare({"no column": dj.Gamma(LOAD), "bug": Broken(KELVIN), "good": dj.Gamma(KELVIN)}, leds())
    assert table.index.tolist() == ["good", "no column", "bug"]
    assert table["aic"].notna().tolist() == [True, False, False]
    assert "no column 'load'" in table.loc["no column", "note"]
    assert "KeyError: 'misspelt'" in table.loc["bug", "note"]
    alone = dj.compare([dj.Gamma(LOAD), dj.Gamma(LOAD)], leds())
    assert alone.index.tolist() == ["Gamma", "Gamma #2"] and alone["rank"].isna().all()


def test_a_saddlepoint_likelihood_is_ranked_only_among_its_kind():
    models = {"free": SADDLEPOINT, "two": SADDLEPOINT.fix({"power": 2})}
    table = dj.compare(models | {"gamma": dj.Gamma(KELVIN)}, leds())
    assert table.index[0] == "gamma" and table["weight"].iloc[0] == 1
    assert table[["rank", "aic", "delta_aic", "weight"]].iloc[1:].isna().all(axis=None)
    assert (
        "saddlepoint" in table.loc["free", "note"]
        and "242.50, ranks only against two" in table.loc["free", "note"]
    )
    assert dj.compare(models, leds())["rank"].to_dict() == {"two": 1, "free": 2}


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"transform": "log"}, "transform differs"),
        ({"rows": slice(60)}, "different data"),
        ({"resolution": 1.5}, "rounded to a resolution of 1.5"),
    ],
)
def test_other_scales_data_and_gauges_are_not_ranked(options, reason):
    plain, other = led_fit(dj.Wiener(KELVIN)), moved(led_fit(dj.Gamma(KELVIN)), read_leds(**options))
    table = dj.compare([other, plain], leds())
    assert table.index.tolist() == ["Wiener", "Gamma"] and np.isnan(table.loc["Gamma", "aic"])
    assert reason in table.loc["Gamma", "note"]
    with pytest.raises(dj.ModelError, match=reason):
        dj.likelihood_ratio(plain, other)


def test_an_atom_at_zero_is_not_ranked_against_a_density():
    data = dj.read(pd.DataFrame({"unit": 1, "time": range(4), "value": [0, 1.3, 1.3, 2.0]}))
    models = [dj.Wiener(), dj.Tweedie().fix({"power": 1.5})]
    fits = [dj.Fit.of(model, data, np.ones(len(model.names)), np.zeros((3, 3)), -1.0) for model in models]
    assert "probability for 1 increment(s) of 0" in dj.compare(fits)["note"].iloc[1]


def test_the_same_readings_read_twice_are_comparable():
    again = moved(led_fit(dj.Gamma(KELVIN)), read_leds(slice(None, None, -1)))
    assert dj.compare([led_fit(dj.Wiener(KELVIN)), again])["rank"].tolist() == [1, 2]


def test_what_a_fit_would_warn_of_is_noted():
    assert (
        "unit_variation=True" in dj.compare([dj.Gamma()], dj.read(public("gaas_laser.csv")))["note"].iloc[0]
    )


def test_compare_refuses_what_is_not_a_list_of_models_and_data():
    for models in ([], dj.Gamma(), "Gamma", [dj.Gamma]):
        with pytest.raises(dj.ModelError, match=r"dj\.Gamma\(\)"):
            dj.compare(models, leds())
    with pytest.raises(dj.DataError, match=r"dj\.read"):
        dj.compare([dj.Gamma()], dj.datasets.led_step_stress())


# likelihood_ratio


def test_limon_s_interactions():
    small, large = (dj.fit(resistor_model(interactions), resistors()) for interactions in (False, True))
    test = dj.likelihood_ratio(small, large)
    assert (test.statistic, test.degrees_of_freedom) == (pytest.approx(34.418, abs=1e-3), 2)
    assert test.p_value == pytest.approx(stats.chi2.sf(34.418, 2), rel=1e-3)
    assert "chi-squared(2)" in repr(test) and test.summary()["p_value"].item() == test.p_value
    with pytest.raises(dj.ModelError, match="smaller model first"):
        dj.likelihood_ratio(large, small)


def test_nesting_is_found_across_names_and_parameterisations():
    large = led_fit(dj.Gamma(KELVIN))
    hotter = dj.Arrhenius("kelvin", use=280, high=400, unit="K")
    for small in (
        dj.Gamma(),
        dj.Gamma(hotter).fix({"shape:kelvin": 0.3}),
        dj.Gamma(KELVIN).fix({"scale": 1}),
    ):
        assert dj.likelihood_ratio(led_fit(small), large).degrees_of_freedom == 1
    exact = led_fit(dj.Tweedie(KELVIN))
    test = dj.likelihood_ratio(led_fit(dj.InverseGaussian(KELVIN)), exact)
    assert test.statistic == pytest.approx(2 * (118.9262 - 118.4420), abs=3e-4)
    for small in (dj.Gamma(KELVIN), dj.Wiener(KELVIN)):
        with pytest.raises(dj.ModelError, match="not nested"):
            dj.likelihood_ratio(led_fit(small), exact)


@pytest.mark.parametrize(
    ("small", "large"),
    [
        (dj.InverseGaussian(KELVIN).fix({"drift": 2}), dj.Gamma(KELVIN)),
        (dj.Gamma(KELVIN).fix({"scale": 1, "shape": 2}), dj.Gamma(KELVIN).fix({"scale": 0.9})),
        (dj.Gamma(KELVIN).fix({"shape": 2.5, "shape:kelvin": 0.5}), dj.Gamma(KELVIN).fix({"scale": 0.9})),
        (dj.Gamma(dj.PowerLaw("kelvin", use=298, high=383)).fix({"scale": 1}), dj.Gamma(KELVIN)),
    ],
)
def test_fewer_parameters_do_not_make_a_model_nested(small, large):
    with pytest.raises(dj.ModelError, match=r"not nested.*dj\.compare"):
        dj.likelihood_ratio(led_fit(small), led_fit(large))


def test_a_spread_on_its_boundary_takes_a_mixture():
    noisy = dj.Wiener(LOAD, measurement_error=True)
    data = noisy.assume(WIENER | {"error_sd": 0.25}).simulate(TEST, seed=0)

    def against(small):
        return dj.likelihood_ratio(dj.fit(small, data, check=False), dj.fit(noisy, data, check=False))

    for small in (dj.Wiener(LOAD), noisy.fix({"error_sd": 0})):
        test = against(small)
        assert test.statistic > 1 and test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    test = against(dj.Wiener(LOAD).fix({"drift": 1}))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, [1, 2]).mean())
    test = against(noisy.fix({"error_sd": 0.1}))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1))


def test_a_spread_estimated_as_zero_is_no_evidence():
    large = led_fit(dj.Gamma(KELVIN, unit_variation=True))
    test = dj.likelihood_ratio(led_fit(dj.Gamma(KELVIN)), large)
    assert large.on_boundary and (test.statistic, test.p_value) == (0, 1)
    curve = large.profile("unit_cv")
    assert curve["value"].iloc[0] == 0 and curve["statistic"].is_monotonic_increasing
    assert curve["statistic"].iloc[-1] > curve.attrs["cutoff"]


def test_two_spreads_on_their_boundary_take_the_weights_of_their_information():
    both = dj.Wiener(LOAD, unit_variation=True, measurement_error=True)
    readings = 9
    design = dj.ConstantStress(levels=[0, 1], units=[7, 7], interval=1, readings=readings)
    data = both.assume(WIENER | {"drift:load": 0.0, "unit_cv": 0.3, "error_sd": 0.3}).simulate(design, seed=0)
    small, large = (
        dj.fit(model.fix({"drift:load": 0}), data, check=False) for model in (dj.Wiener(LOAD), both)
    )
    test = dj.likelihood_ratio(small, large)
    # What sigma², unit_cv² and error_sd² each add to the covariance of a unit's increments.
    differences = np.eye(readings) - np.eye(readings, k=-1)
    parts = [np.eye(readings), np.ones((readings, readings)), differences @ differences.T]
    covariance = np.linalg.inv([[np.trace(a @ b) for a in parts] for b in parts])
    inside = 0.25 + np.arcsin(covariance[1, 2] / np.sqrt(covariance[1, 1] * covariance[2, 2])) / (2 * np.pi)
    tails = stats.chi2.sf(test.statistic, [1, 2])
    assert (test.p_value - tails[0] / 2) / tails[1] == pytest.approx(inside, abs=0.025)


def test_likelihood_ratio_wants_fits():
    with pytest.raises(dj.ModelError, match="two fits"):
        dj.likelihood_ratio(dj.Gamma(), dj.Gamma(KELVIN))


# Profiles


def test_yan_s_profile_over_the_power():
    curve = led_fit(SADDLEPOINT).profile("power", [0, 0.5, 2, 2.18069, 3])
    wanted = [-129.0297, np.nan, -117.3303, -117.2488, -118.9262]
    np.testing.assert_allclose(curve["log_likelihood"], wanted, atol=1e-4)
    assert curve["precision"][2] == pytest.approx(3.35537, rel=1e-5)
    assert "between 0 and 1" in curve["note"][1]


def test_the_profile_of_a_life_meets_the_cutoff_at_the_ends_of_its_interval():
    fit = led_fit(dj.Gamma(KELVIN))
    curve = fit.profile(dj.Quantile(0.1, threshold=50), [24.870, 13.148, 18.0913])
    np.testing.assert_allclose(curve["statistic"], [3.8415, 3.8415, 0], atol=2e-3)
    assert curve.attrs["cutoff"] == pytest.approx(stats.chi2.ppf(0.95, 1))
    at_the_end = fit.with_params(curve.loc[0, list(fit.params)].to_dict())
    assert at_the_end.lifetime(50).quantile(0.1).value == pytest.approx(24.870, rel=1e-4)


def test_a_function_of_one_parameter_has_that_parameter_s_profile():
    fit = led_fit(dj.Gamma(KELVIN))
    slope = fit.profile("shape:kelvin")
    factor = fit.profile("acceleration factor", np.exp(slope["value"]))
    np.testing.assert_allclose(factor["log_likelihood"], slope["log_likelihood"], atol=1e-6)
    assert len(slope) == 25 and slope["statistic"][12] == pytest.approx(0, abs=1e-8)
    assert (slope["statistic"].iloc[[0, -1]] > slope.attrs["cutoff"]).all()


@pytest.mark.parametrize(
    ("what", "values", "message"),
    [
        ("shap", None, "Did you mean 'shape'"),
        ("scale", None, "is fixed"),
        ("shape", [-1], "above 0"),
        ("shape", [], "list of values"),
        ("shape", [1, np.nan], "finite"),
        ("acceleration factor", [0], "above 0"),
    ],
)
def test_a_profile_refuses_what_has_none(what, values, message):
    with pytest.raises(dj.ModelError, match=message):
        led_fit(dj.Gamma(KELVIN).fix({"scale": 1})).profile(what, values)


# Unit by unit


def test_each_resistor_has_the_fit_that_scipy_finds():
    frame, table = dj.datasets.resistors_two_stress(), dj.fit(resistor_model(), resistors()).by_unit()
    for unit in (1, 45, 90):
        own, row = frame[frame["unit"] == unit], table.loc[unit]

        def fall(x, own=own):
            shapes = np.exp(x[0]) * np.diff((own["hours"] / 100) ** x[2])
            return -stats.gamma.logpdf(np.diff(own["resistance"]), shapes, scale=np.exp(x[1])).sum()

        best = optimize.minimize(
            fall, [0, -5, 1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}
        )
        found = [np.log(row["shape"] * 100 ** row["time_power"]), np.log(row["scale"]), row["time_power"]]
        np.testing.assert_allclose([*found, row["log_likelihood"]], [*best.x, -best.fun], atol=1e-4)
        assert (row["kelvin"], row["volts"]) == tuple(own[["kelvin", "volts"]].iloc[-1])


def test_units_can_be_referred_to_use_and_failures_keep_their_reason():
    frame = dj.Wiener(LOAD).assume(WIENER).simulate(TEST, seed=0).to_frame()
    first, second, *_, last = frame["unit"].unique()
    frame = frame[
        ~((frame["unit"] == first) & (frame["time"] > 1) | (frame["unit"] == second) & (frame["time"] > 0))
    ]
    with pytest.warns(dj.ModelWarning, match="fewer than two readings"):
        fit = dj.fit(dj.Wiener(LOAD), dj.read(frame))
    own, at_use, held = fit.by_unit(), fit.by_unit(at_use=True), fit.by_unit(hold="sigma")
    assert own["drift"].isna().tolist() == [True, True] + [False] * 13
    assert "cannot identify" in own.loc[first, "note"] and "fewer than two" in own.loc[second, "note"]
    assert own.loc[last, "drift"] == pytest.approx(frame["value"].iloc[-1] / 10)
    assert at_use.loc[last, "drift"] == pytest.approx(
        own.loc[last, "drift"] / np.exp(fit.params["drift:load"])
    )
    assert (at_use["load"].dropna() == 0).all()
    assert held.loc[first, "sigma"] == fit.params["sigma"]
    with pytest.raises(dj.ModelError, match="Did you mean 'sigma'"):
        fit.by_unit(hold="sigm")


# The marker model


def test_the_marker_model_is_compared_but_has_no_increments_to_check():
    data = dj.read_failures(dj.datasets.reduction_cells(), time="days", failed="failed", marker="distortion")
    model = dj.MarkerWiener(dj.Arrhenius("celsius", use=950, high=1400, unit="C"), [1200, 1400], [400])
    table = dj.compare([model.fix({"correlation": 0}), model, dj.Gamma()], data)
    assert table["log_likelihood"].max() == pytest.approx(-209.4473, abs=1e-4)
    assert table["rank"].notna().tolist() == [True, True, False]
    small, large = (table.attrs["fits"][name] for name in table.index[:2])
    assert dj.likelihood_ratio(small, large).statistic == pytest.approx(2 - table["delta_aic"].iloc[1])
    assert large.profile("correlation", [0])["log_likelihood"][0] == pytest.approx(small.log_likelihood)
    for check in (large.residuals, large.goodness_of_fit, large.lack_of_fit, large.by_unit):
        with pytest.raises(dj.ModelError, match="repeated readings"):
            check()
    assert (large.checks()["result"] == "not tested").all()
