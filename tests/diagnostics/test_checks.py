import dataclasses
import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import degjax as dj
from degjax import diagnostics as checks
from degjax.core.checks import Evidence
from degjax.diagnostics.distribution import anderson_darling
from tests.helpers import KELVIN, LOAD, Cascade, leds, traces
from tests.shared import public

GAMMA = {"shape": 2.0, "scale": 0.5, "shape:load": 1.0}
WIENER = {"drift": 1.0, "sigma": 0.5, "drift:load": 1.0}


def constant(units=5, readings=10, **options):
    return dj.ConstantStress(levels=[0, 0.5, 1], units=[units] * 3, interval=1, readings=readings, **options)


def known(model, params, data):
    """A fit that stands at `params`."""
    return dj.Fit.of(model.fix(params), data, model.vector(params), np.zeros((len(params),) * 2), 0.0)


def signs(fit):
    found = fit.model.own_checks(fit.theta, fit.model.prepare(fit.data))
    return {name: each for name, each in found.items() if isinstance(each, Evidence)}


@functools.cache
def led_fit():
    return dj.fit(dj.Gamma(KELVIN), leds())


# Residuals


def test_residuals_are_scipy_s_normal_scores():
    table, p = led_fit().residuals(), led_fit().params
    law = stats.gamma(
        p["shape"] * np.exp(p["shape:kelvin"] * KELVIN.standardise(table["kelvin"])), 0, p["scale"]
    )
    assert list(table) == ["unit", "time", "kelvin", "increment", "expected", "residual"]
    np.testing.assert_allclose(table["residual"], stats.norm.ppf(law.cdf(table["increment"])), atol=1e-9)
    np.testing.assert_allclose(table["expected"], law.mean())


def test_an_outlier_far_in_the_tail_has_a_finite_residual():
    data = dj.read(pd.DataFrame({"unit": 1, "time": [1, 2], "value": [1.0, 201.0], "load": 0}), start=0)
    residuals = known(dj.Gamma(LOAD), GAMMA, data).residuals()["residual"]
    assert residuals[1] == pytest.approx(stats.norm.isf(stats.gamma.sf(200, 2, scale=0.5)))


@pytest.mark.parametrize("start", [0.0, None])
def test_residuals_under_measurement_error_whiten_the_readings(start):
    times, values = np.array([1, 2.5, 3, 5]), np.array([[1.2, 2.0, 3.4, 4.6], [0.4, 2.9, 2.7, 5.5]])
    frame = pd.DataFrame({"unit": np.repeat([1, 2], 4), "time": np.tile(times, 2), "value": values.ravel()})
    params = {"drift": 1.0, "sigma": 0.5, "error_sd": 0.3}
    table = known(dj.Wiener(measurement_error=True), params, dj.read(frame, start=start)).residuals()
    covariance = 0.25 * np.minimum.outer(times, times) + 0.09 * np.eye(4)
    differences = np.eye(4) if start == 0 else np.diff(np.eye(4), axis=0)
    factor = np.linalg.cholesky(differences @ covariance @ differences.T)
    wanted = np.linalg.solve(factor, differences @ (values - times).T)
    np.testing.assert_allclose(table["residual"], wanted.T.ravel())


@pytest.mark.parametrize(
    ("model", "params", "resolution"),
    [
        (dj.Gamma(LOAD), GAMMA | {"shape": 0.3}, 0.2),
        (dj.Gamma(LOAD), GAMMA | {"shape": 0.001}, None),
        (dj.Gamma(LOAD, unit_variation=True), GAMMA | {"unit_cv": 0.6}, None),
        (
            dj.Wiener(LOAD, unit_variation=True, measurement_error=True),
            WIENER | {"unit_cv": 0.4, "error_sd": 0.5},
            None,
        ),
        (dj.Tweedie(LOAD), {"drift": 1.0, "precision": 0.4, "power": 1.4, "drift:load": 1.0}, None),
    ],
    ids=["resolution", "underflow", "unit variation", "both", "atom at zero"],
)
def test_residuals_of_a_true_model_are_independent_and_standard_normal(model, params, resolution):
    data = model.assume(params).simulate(constant(130, 6, resolution=resolution), seed=1)
    table = known(model, params, data).residuals(seed=2)
    assert stats.kstest(table["residual"], "norm").pvalue > 0.005
    by_unit = table["residual"].to_numpy().reshape(-1, 6)
    assert np.abs(np.corrcoef(by_unit.T) - np.eye(6)).max() < 3.5 / np.sqrt(len(by_unit))
    if model.unit_variation:
        assert stats.kstest(table["unit_score"][::6], "norm").pvalue > 0.005


def test_randomised_residuals_follow_the_seed_and_stay_within_the_cell():
    data = dj.Gamma(LOAD).assume(GAMMA).simulate(constant(130, 6, resolution=0.6), seed=0)
    fit = known(dj.Gamma(LOAD), GAMMA, data)
    first, again, other = (fit.residuals(seed=seed) for seed in (0, 0, 1))
    assert first.equals(again) and (first["residual"] != other["residual"]).all()
    opening = first[::6]
    chance = stats.gamma(2 * np.exp(opening["load"]), scale=0.5).cdf
    share = stats.norm.cdf(opening["residual"])
    assert (chance(opening["increment"] - 0.3) - 1e-3 < share).all()
    assert (share < chance(opening["increment"] + 0.3) + 1e-3).all()


# Goodness of fit


def test_the_statistic_is_anderson_and_darling_s():
    values = np.random.default_rng(0).normal(0.2, 1.1, 40)
    wanted = stats.goodness_of_fit(stats.norm, values, known_params={"loc": 0, "scale": 1}, n_mc_samples=2)
    assert anderson_darling(values) == pytest.approx(wanted.statistic)


def test_goodness_of_fit_rejects_the_wrong_process_and_keeps_the_right_one():
    data = dj.Gamma(LOAD).assume(GAMMA | {"shape": 0.5}).simulate(constant(), seed=0)
    wrong, right = (
        dj.fit(model, data).goodness_of_fit(replicates=99) for model in (dj.Wiener(LOAD), dj.Gamma(LOAD))
    )
    assert wrong.p_value == 0.01 and right.p_value > 0.05
    assert right.degrees_of_freedom is None and "99 simulated" in repr(right)
    with pytest.raises(dataclasses.FrozenInstanceError):
        right.p_value = 0.0


@pytest.mark.parametrize("options", [{"replicates": 0}, {"replicates": 9.5}, {"seed": -1}])
def test_goodness_of_fit_checks_its_options(options):
    with pytest.raises(dj.DegjaxError, match=next(iter(options))):
        led_fit().goodness_of_fit(**options)


# Lack of fit


def test_lack_of_fit_is_the_ratio_against_a_shape_for_each_level():
    table, test = led_fit().residuals(), led_fit().lack_of_fit()
    level = pd.factorize(table["kelvin"])[0]
    best = optimize.minimize(
        lambda x: -stats.gamma.logpdf(table["increment"], np.exp(x[level]), scale=np.exp(x[3])).sum(),
        np.ones(4),
    )
    assert test.statistic == pytest.approx(2 * (-best.fun - led_fit().log_likelihood), abs=1e-5)
    assert test.degrees_of_freedom == 1
    assert test.details["kelvin"].tolist() == [323, 373, 383]
    np.testing.assert_allclose(test.details["own_rate"], np.exp(best.x[:3] + best.x[3]), rtol=1e-4)
    np.testing.assert_allclose(test.details["law_rate"], table.groupby("kelvin")["expected"].first())


def test_lack_of_fit_of_a_wiener_process_is_the_classical_f_test():
    fit = dj.fit(dj.Wiener(KELVIN), leds())
    table = fit.residuals()
    pure = ((table["increment"] - table.groupby("kelvin")["increment"].transform("mean")) ** 2).sum()
    ratio = (((table["increment"] - table["expected"]) ** 2).sum() - pure) / (pure / 62)
    assert fit.lack_of_fit().p_value == pytest.approx(stats.f.sf(ratio, 1, 62))


def test_lack_of_fit_follows_cumulative_exposure():
    """A second stress column that marks the middle step makes the same saturated model by hand."""
    frame = dj.datasets.led_step_stress().assign(load=lambda table: 1.0 * (table["kelvin"] == 373))
    data = dj.read(frame, time="month", value="intensity")
    law, free = (
        dj.fit(dj.Wiener(*each, time="power"), data, check=False) for each in ([KELVIN], [KELVIN, LOAD])
    )
    assert law.lack_of_fit().statistic == pytest.approx(2 * (free.log_likelihood - law.log_likelihood))


def test_two_levels_test_a_given_slope_but_not_an_estimated_one():
    test = dj.ConstantStress(levels=[0, 1], units=[4, 4], interval=1, readings=8)
    data = dj.Gamma(LOAD).assume(GAMMA).simulate(test, seed=0)
    free, given = (dj.fit(dj.Gamma(LOAD).fix(each), data, check=False) for each in ({}, {"shape:load": 0.7}))
    with pytest.raises(dj.ModelError, match=r"levels of 'load' \(2\).*further level"):
        free.lack_of_fit()
    assert given.lack_of_fit().statistic == pytest.approx(dj.likelihood_ratio(given, free).statistic)


def test_lack_of_fit_says_why_it_cannot_be_done():
    with pytest.raises(dj.ModelError, match="no stress"):
        known(dj.Gamma(), {"shape": 1.0, "scale": 1.0}, leds()).lack_of_fit()
    varying = dj.Gamma(LOAD, unit_variation=True)
    data = varying.assume(GAMMA | {"unit_cv": 0.3}).simulate(constant(1), seed=0)
    with pytest.raises(dj.ModelError, match="more than one unit at each level"):
        dj.fit(varying, data, check=False).lack_of_fit()
    frame = pd.DataFrame({"unit": range(60), "time": 1, "value": 1.0, "load": np.linspace(0, 1, 60)})
    with pytest.raises(dj.ModelError, match=r"60 levels.*set point"):
        known(dj.Gamma(LOAD), GAMMA, dj.read(frame, start=0)).lack_of_fit()


# The warnings of dj.fit


def test_the_lasers_differ():
    data = dj.read(public("gaas_laser.csv"))
    with pytest.warns(dj.ModelWarning, match="Units differ.*unit_variation=True") as caught:
        dj.fit(dj.Gamma(), data)
    assert [each.filename for each in caught] == [__file__]
    checks.warn_of_misfit(
        known(dj.Gamma(unit_variation=True), {"shape": 0.039, "scale": 0.052, "unit_cv": 0.19}, data)
    )
    with pytest.warns(dj.ModelWarning, match="do not fix unit_cv at 0"):
        checks.warn_of_misfit(
            known(dj.Gamma(unit_variation=True), {"shape": 0.03, "scale": 0.07, "unit_cv": 0}, data)
        )


def test_the_led_gauge_is_noisy():
    data = dj.read(public("led_hamada.csv"), start=1, transform="log")
    with pytest.warns(dj.ModelWarning, match="negatively correlated.*measurement_error=True"):
        dj.fit(dj.Wiener(dj.Arrhenius("temp_c", use=20, high=105, unit="C")), data)


def test_differences_between_units_do_not_hide_a_noisy_gauge():
    model = dj.Wiener(LOAD, unit_variation=True, measurement_error=True)
    data = model.assume(WIENER | {"unit_cv": 0.5, "error_sd": 0.6}).simulate(constant(8, 15), seed=0)
    with pytest.warns(dj.ModelWarning) as caught:
        checks.warn_of_misfit(known(dj.Wiener(LOAD), WIENER, data))
    assert len(caught) == 2
    with pytest.warns(dj.ModelWarning, match="unit_variation=True"):
        checks.warn_of_misfit(
            known(dj.Wiener(LOAD, measurement_error=True), WIENER | {"error_sd": 0.6}, data)
        )


def test_at_one_stress_the_unit_statistic_is_kruskal_and_wallis_s():
    steps = np.random.default_rng(0).integers(1, 8, (6, 9))
    frame = pd.DataFrame(
        {"unit": np.repeat(range(6), 9), "time": np.tile(range(1, 10), 6), "value": steps.cumsum(1).ravel()}
    )
    sign = signs(known(dj.Gamma(), {"shape": 1.0, "scale": 1.0}, dj.read(frame, start=0)))["units alike"]
    wanted = stats.kruskal(*steps)
    assert 5 * sign.statistic == pytest.approx(wanted.statistic)
    assert sign.p_value == pytest.approx(wanted.pvalue, abs=0.005)


def test_the_warnings_compile_nothing_and_reach_large_data():
    data = (
        dj.Gamma(LOAD, unit_variation=True)
        .assume(GAMMA | {"unit_cv": 0.2})
        .simulate(constant(300, 30), seed=0)
    )
    for model in (dj.Gamma(LOAD), Cascade(LOAD)):
        with traces() as seen, pytest.warns(dj.ModelWarning, match="unit_variation=True"):
            checks.warn_of_misfit(known(model, GAMMA, data))
        assert not seen


@given(st.lists(st.lists(st.integers(0, 3), max_size=9), min_size=1, max_size=6), st.booleans())
def test_any_ragged_or_tied_readings_give_sound_p_values(units, noisy):
    rows = [
        (k, t, value)
        for k, steps in enumerate([[1], *units])
        for t, value in enumerate(np.cumsum([0, *steps]))
    ]
    data = dj.read(pd.DataFrame(rows, columns=["unit", "time", "value"]), resolution=1)
    model, params = (dj.Gamma(), {"shape": 1.0, "scale": 1.0})
    if noisy:
        model, params = dj.Wiener(measurement_error=True), {"drift": 1.0, "sigma": 1.0, "error_sd": 1.0}
    for sign in signs(known(model, params, data)).values():
        assert np.isfinite(sign.statistic) and 0 <= sign.p_value <= 1


# The table


def test_the_table_names_the_assumption_that_fails():
    truth = dj.Wiener(LOAD, time="power").assume(WIENER | {"time_power": 0.7, "sigma": 0.2})
    table = dj.fit(dj.Wiener(LOAD), truth.simulate(constant(), seed=0)).checks(replicates=9)
    assert table["result"].to_dict() == {
        "units alike": "passed",
        "gauge noise": "passed",
        "time scale": "failed",
        "scatter": "failed",  # the bend that the model misses is larger at high stress
        "distribution": "not tested",
        "stress law": "passed",
    }
    assert 'time="power"' in table.loc["time scale", "verdict"]
    assert "9 replicates" in table.loc["distribution", "verdict"]


@pytest.mark.parametrize(("true", "fitted", "word"), [("scale", "shape", "more"), ("shape", "scale", "less")])
def test_the_table_finds_a_wrong_law_of_scatter(true, fitted, word):
    truth = dj.Gamma(LOAD, accelerate=true).assume({"shape": 4, "scale": 0.5, f"{true}:load": 2.5})
    table = dj.fit(dj.Gamma(LOAD, accelerate=fitted), truth.simulate(constant(), seed=0), check=False).checks(
        replicates=9
    )
    assert table.loc["scatter", "result"] == "failed"
    assert f"scatter {word} than" in table.loc["scatter", "verdict"]


def test_the_table_names_the_level_that_departs_from_the_law():
    table = dj.fit(dj.Wiener(KELVIN), leds()).checks(replicates=99)
    assert table.loc["stress law", "result"] == "failed"
    assert "kelvin 383" in table.loc["stress law", "verdict"]
    assert table["p_value"].between(0, 1).all()
