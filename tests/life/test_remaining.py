import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import degjax as dj
from tests.helpers import KELVIN, LOAD, leds


def test_without_variation_only_the_distance_left_matters():
    fit = dj.fit(dj.Gamma(KELVIN), leds())
    history = pd.DataFrame({"month": [3, 9], "intensity": [95, 80]})
    left = fit.remaining_life(history, 50, at={"kelvin": 320}).quantile(0.1)
    new = fit.lifetime(50, start=80, at={"kelvin": 320}).quantile(0.1)
    assert (left.value, left.lower, left.upper) == pytest.approx((new.value, new.lower, new.upper))


def test_the_clock_continues_from_the_equivalent_age():
    unit = dj.Gamma(LOAD, time="power").assume({"shape": 2, "scale": 0.1, "shape:load": 1, "time_power": 0.5})
    history = pd.DataFrame({"time": [0, 4, 6], "value": [0, 0.5, 1.0], "load": [0, 0, 1]})
    age = (4 + 2 * np.e**2) / np.e  # at load 0.5
    expected = stats.gamma.cdf(0.6, 2 * np.e**0.5 * ((age + 9) ** 0.5 - age**0.5), scale=0.1)
    assert unit.remaining_life(history, 1.6, at={"load": 0.5}).reliability(9).value == pytest.approx(expected)
    with pytest.warns(dj.ModelWarning, match="no column 'load'"):
        unit.remaining_life(history.drop(columns="load"), 1.6)


def test_a_fleet_gives_a_table_and_reports_failed_units():
    unit = dj.Wiener().assume({"drift": 0.5, "sigma": 0.3})
    fleet = pd.DataFrame(
        {"unit": list("aabbbcc"), "time": [0, 5, 0, 5, 6, 0, 2], "value": [0, 2, 0, 10.5, 9.9, 0, np.nan]}
    )
    life = unit.remaining_life(fleet, 10)
    table = life.mean()
    assert table["failed"].to_dict() == {"a": False, "b": True, "c": False}
    np.testing.assert_allclose(table["value"], [16, 0, 20])
    assert life.reliability([1, 2]).loc["b", "value"].tolist() == [0, 0]
    assert unit.remaining_life([(0, 0), (5, 11)], 10).failed is True


def test_the_true_level_and_the_rate_are_learnt_from_noisy_readings():
    values = {"drift": 1.0, "sigma": 0.4, "unit_cv": 0.3, "error_sd": 0.8}
    unit = dj.Wiener(unit_variation=True, measurement_error=True).assume(values, start=0)
    t, y, threshold, horizon = np.array([1.0, 2, 4]), np.array([1.9, 2.5, 6.3]), 7.5, 1.5
    sd = np.sqrt(np.log1p(0.3**2))
    z, gap = np.linspace(-7, 7, 281), np.linspace(1e-9, 7, 1401)[:, None]
    drift = np.exp(sd * z - sd**2 / 2)
    true = 0.4**2 * np.minimum.outer(t, t)
    seen = true + 0.8**2 * np.eye(3)
    residual, pull = y - drift[:, None] * t, np.linalg.solve(seen, true[-1])
    level = stats.norm(drift * t[-1] + residual @ pull, np.sqrt(true[-1, -1] - true[-1] @ pull))
    joint = stats.norm.pdf(z) * stats.multivariate_normal(cov=seen).pdf(residual) * level.pdf(threshold - gap)
    alive = stats.invgauss.sf(horizon, 0.4**2 / (drift * gap), scale=(gap / 0.4) ** 2)
    top, bottom = (
        integrate.simpson(integrate.simpson(each, x=z), x=gap[:, 0]) for each in (joint * alive, joint)
    )
    found = unit.remaining_life(list(zip(t, y, strict=True)), threshold).reliability(horizon)
    assert found.value == pytest.approx(top / bottom, rel=1e-5)


def test_intervals_cover_units_that_differ():
    units, threshold = 2000, 30.0
    truth = dj.Gamma(unit_variation=True).assume({"shape": 4.0, "scale": 0.25, "unit_cv": 0.3})
    rng = np.random.default_rng(0)
    scale = 0.25 * stats.lognorm.rvs(
        np.sqrt(np.log(1.09)), scale=1.09**-0.5, size=(units, 1), random_state=rng
    )
    paths = np.cumsum(rng.gamma(4.0, scale, (units, 6)), axis=1)
    future = paths[:, -1:] + np.cumsum(rng.gamma(4.0 * 0.05, scale, (units, 3000)), axis=1)
    actual = 0.05 * ((future < threshold).sum(1) + 0.5)
    history = pd.DataFrame(
        {
            "unit": np.repeat(np.arange(units), 6),
            "time": np.tile(np.arange(1, 7), units),
            "value": paths.ravel(),
        }
    )
    ends = (
        truth.remaining_life(dj.read(history, start=0), threshold).quantile([0.05, 0.95])["value"].unstack()
    )
    covered = (ends[0.05] < actual) & (actual < ends[0.95])
    slow = scale[:, 0] < np.median(scale)
    assert 0.87 <= covered.mean() <= 0.93
    assert 0.86 <= covered[slow].mean() <= 0.94


def test_a_unit_with_one_reading_is_a_new_unit():
    truth = dj.Gamma(unit_variation=True).assume({"shape": 4.0, "scale": 0.25, "unit_cv": 0.3})
    expected = truth.lifetime(30, start=8).quantile(0.1).value
    assert truth.remaining_life([(5, 8)], 30).quantile(0.1).value == pytest.approx(expected)


def test_a_noisy_step_does_not_decide_the_direction():
    unit = dj.Wiener().assume({"drift": 0.5, "sigma": 0.3})
    assert unit.remaining_life([(5, 3), (6, 2.9)], 10).mean().value == pytest.approx(14.2)
    with pytest.raises(dj.ModelError, match="start="):
        unit.remaining_life([(5, 12), (6, 11.9)], 10)


def test_a_history_in_another_unit_of_time_is_refused():
    frame, names = leds().to_frame().rename(columns={"month": "time"}), {"value": "intensity"}
    fit = dj.fit(dj.Gamma(KELVIN), dj.read(frame, time_unit="hours", **names))
    with pytest.raises(dj.DataError, match="time_unit"):
        fit.remaining_life(dj.read(frame, time_unit="days", **names), 10)
