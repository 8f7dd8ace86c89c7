"""Checks and comparisons of a user's own family, curve and stress law."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degjax as dj
from tests.helpers import LOAD
from tests.own import LOGARITHMIC, Humidity, Lines

LINES = {"rate": 1.0, "between": 0.2, "noise": 0.1, "rate:load": 1.0}
TEST = dj.ConstantStress(levels=[0, 0.5, 1], units=[5, 5, 5], interval=1, readings=10)


class Opaque(Lines):
    unit_residuals = dj.ReadingsModel.unit_residuals


@functools.cache
def lines_fit():
    return dj.fit(Lines(LOAD), Lines(LOAD).assume(LINES).simulate(TEST, seed=0))


def log_rates(data):
    """log(wear / time) [units, readings]."""
    frame = data.to_frame().query("time > 0")
    return np.log(frame["value"] / frame["time"]).to_numpy().reshape(15, 10)


def test_residuals_of_lines_whiten_each_unit():
    table, p = lines_fit().residuals(), lines_fit().params
    assert list(table) == ["unit", "time", "load", "wear", "expected", "residual"]
    median = p["rate"] * np.exp(p["rate:load"] * table["load"]) * table["time"]
    errors = np.log(table["wear"] / median).to_numpy().reshape(15, 10)
    factor = np.linalg.cholesky(p["between"] ** 2 + p["noise"] ** 2 * np.eye(10))
    np.testing.assert_allclose(table["residual"], np.linalg.solve(factor, errors.T).T.ravel(), atol=1e-9)
    np.testing.assert_allclose(
        table["expected"], stats.lognorm.mean(np.hypot(p["between"], p["noise"])) * median
    )


def test_lack_of_fit_of_lines_is_the_f_test_of_the_units_means():
    means, load = log_rates(lines_fit().data).mean(1), np.repeat([0, 0.5, 1], 5)
    pure = 5 * means.reshape(3, 5).var(1).sum()
    ratio = (np.polyfit(load, means, 1, full=True)[1][0] - pure) / (pure / 12)
    test = lines_fit().lack_of_fit()
    assert test.p_value == pytest.approx(stats.f.sf(ratio, 1, 12))
    assert test.details["readings"].tolist() == [50, 50, 50]


def test_each_line_has_the_mean_and_scatter_of_its_own_log_rates():
    table, logs = lines_fit().by_unit(), log_rates(lines_fit().data)
    assert list(table) == ["load", "rate", "noise", "readings", "log_likelihood", "note"]
    np.testing.assert_allclose(table["rate"], np.exp(logs.mean(1)), rtol=1e-6)
    np.testing.assert_allclose(table["noise"], logs.std(1), rtol=1e-6)


def test_lines_pass_their_own_checks_and_fail_on_a_process():
    assert (lines_fit().checks(replicates=99)["result"] == "passed").all()
    truth = dj.Gamma(LOAD, time="power").assume(
        {"shape": 9, "scale": 0.1, "shape:load": 1, "time_power": 0.7}
    )
    with pytest.warns(dj.ModelWarning, match="Successive residuals are correlated"):
        fit = dj.fit(Lines(LOAD), truth.simulate(TEST, seed=0))
    assert "Late readings show less wear" in fit.checks(replicates=9).loc["time scale", "verdict"]


def test_a_spread_between_lines_is_missed_warned_of_and_tested_on_its_boundary():
    with pytest.warns(dj.ModelWarning) as caught:
        small = dj.fit(Lines(LOAD).fix({"between": 0}), lines_fit().data)
    assert "Units differ" in str(caught[0].message)
    test = dj.likelihood_ratio(small, lines_fit())
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2, abs=0)
    assert lines_fit().profile("between", [0])["statistic"][0] == pytest.approx(test.statistic)


def test_families_are_ranked_together_on_the_same_readings_but_not_nested():
    fit = lines_fit()
    table = dj.compare([dj.Wiener(LOAD), fit], fit.data)
    assert table["rank"].to_dict() == {"Lines": 1, "Wiener": 2}
    with pytest.raises(dj.ModelError, match="not nested"):
        dj.likelihood_ratio(table.attrs["fits"]["Wiener"], fit)


def test_a_family_without_residuals_says_which_checks_it_lacks():
    own = lines_fit()
    fit = dj.Fit.of(Opaque(LOAD), own.data, own.theta, own.theta_covariance, own.log_likelihood)
    assert len(own.residuals())
    for check in (fit.residuals, fit.goodness_of_fit):
        with pytest.raises(dj.ModelError, match=r"Opaque gives no residuals.*unit_residuals"):
            check()
    table = fit.checks()
    assert table["result"].tolist() == ["not tested"] * 5 + ["passed"]
    assert table["verdict"].iloc[:5].str.contains("unit_residuals").all()


def test_a_process_with_its_own_curve_and_stress_law_is_checked():
    humidity = Humidity("rh", use=40, high=90)
    model = dj.Wiener(humidity, time=LOGARITHMIC)
    test = dj.ConstantStress(levels=[50, 70, 90], units=[4, 4, 4], interval=1, readings=10)
    data = model.assume({"drift": 1, "sigma": 0.1, "drift:rh": 1, "size": 6}).simulate(test, seed=0)
    fit = dj.fit(model, data)
    table, p = fit.residuals(), fit.params
    rate = p["drift"] * np.exp(p["drift:rh"] * humidity.standardise(table["rh"]))
    mean = p["size"] * np.log((p["size"] + rate * table["time"]) / (p["size"] + rate * (table["time"] - 1)))
    np.testing.assert_allclose(
        table["residual"], (table["increment"] - mean) / p["sigma"] / np.sqrt(mean / rate)
    )
    checks = fit.checks(replicates=9)
    assert "allows for a bent path: size is" in checks.loc["time scale", "verdict"]
    assert (checks["result"].drop(["time scale", "distribution"]) == "passed").all()
    assert fit.by_unit(hold="size")["rh"].tolist() == np.repeat([50, 70, 90], 4).tolist()


def test_chosen_interactions_are_named_and_tested_as_in_a_linear_model():
    stresses = [dj.Exponential(name, use=0, high=1) for name in "abc"]
    corners = np.indices((2, 2, 2)).reshape(3, -1).T.repeat(4, axis=0)
    wear = np.exp(corners.sum(1) / 3) + np.random.default_rng(0).normal(0, 0.1, 32)
    frame = pd.DataFrame(corners, columns=list("abc")).assign(unit=range(32), time=1, value=wear)
    model = dj.Wiener(*stresses, interactions=[("a", "c")])
    table = dj.compare([model, model.fix({"drift:a:c": 0})], dj.read(frame, start=0))
    fit = table.attrs["fits"]["Wiener(interactions=(('a', 'c'),))"]
    pure = 4 * wear.reshape(8, 4).var(1).sum()
    ratio = (((wear - fit.residuals()["expected"]) ** 2).sum() - pure) / 3 / (pure / 24)
    assert fit.lack_of_fit().p_value == pytest.approx(stats.f.sf(ratio, 3, 24))
    assert fit.by_unit(hold="sigma")["drift"].to_numpy() == pytest.approx(wear)
