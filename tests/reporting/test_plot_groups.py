"""Which units a plot puts together, with and without a model, and the picture of failure times."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degjax as dj
from tests.helpers import KELVIN, LOAD, leds, resistors

TIMES = np.arange(7.0)
OVENS = [323, 353, 358]
TRUTH = {"shape": 20.0, "scale": 0.02, "shape:kelvin": 2.5}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def wear_rate(kelvin):
    return 0.4 * np.exp(2.5 * (1 / 298 - 1 / np.asarray(kelvin, float)) / (1 / 298 - 1 / 383))


def table(courses, units=4, offset=0.0, wander=0.0):
    """Gamma paths at `TRUTH`. Each unit sits `offset` from its course, and each row a further `wander`."""
    rng, parts = np.random.default_rng(0), []
    for number, course in enumerate(np.repeat(np.array(courses, float), units, axis=0)):
        kelvin = (course + rng.normal(0, offset) + rng.normal(0, wander, len(TIMES))).round(1)
        value = np.append(0, rng.gamma(wear_rate(kelvin[1:]) / 0.02, 0.02).cumsum())
        parts.append(pd.DataFrame({"unit": number, "time": TIMES, "kelvin": kelvin, "value": value}))
    return pd.concat(parts, ignore_index=True)


def groups(data, **options):
    """The name of each series, and how many points it has."""
    ax = dj.plot_paths(data if isinstance(data, dj.Data) else dj.read(data), **options)
    shown = [each for each in ax.lines if not each.get_label().startswith(("_", "change of"))]
    return {each.get_label(): int(np.isfinite(each.get_ydata()).sum()) for each in shown}


def line(ax, label):
    return np.array(next(each for each in ax.lines if each.get_label().startswith(label)).get_data(), float)


def at_truth(data):
    model = dj.Gamma(KELVIN)
    return dj.Fit.of(model, data, model.assume(TRUTH).theta, 1e-6 * np.eye(3), 0.0)


@functools.cache
def from_a_log():
    rng, times = np.random.default_rng(1), np.linspace(0, 6, 121)
    log = pd.concat(
        pd.DataFrame({"oven": name, "time": times, "kelvin": rng.normal(level, 0.5, len(times))})
        for name, level in zip("ABC", OVENS, strict=True)
    )
    readings = table(OVENS).assign(oven=lambda rows: np.array([*"ABC"])[rows["unit"] // 4])
    return dj.read(readings.drop(columns="kelvin"), history=dj.History(log, time="time", unit="oven"))


# Readings alone


def test_each_level_has_a_colour_and_its_own_units():
    rows = table(OVENS)
    ax = dj.plot_paths(dj.read(rows))
    for kelvin, own in rows.groupby("kelvin"):
        drawn = line(ax, f"{kelvin:g} K")[1]
        assert sorted(drawn[~np.isnan(drawn)]) == sorted(own["value"])
    assert len({each.get_color() for each in ax.lines}) == 3
    axes = dj.plot_paths(dj.read(rows), ax=plt.subplots(3)[1])
    assert [each.get_title() for each in axes] == [f"{kelvin} K: 4 units" for kelvin in OVENS]


@pytest.mark.parametrize(("offset", "wander"), [(0.3, 0), (0, 0.3), (0, 1), (0.4, 0.4)])
def test_logged_temperatures_fall_into_their_ovens(offset, wander):
    assert groups(table(OVENS, 4, offset, wander)) == {f"≈{kelvin} K": 28 for kelvin in OVENS}


def test_one_oven_is_one_group_and_set_levels_stay_apart_however_close():
    assert groups(table([358], 12, 0.5, 0.3)) == {"readings": 84}
    assert list(groups(table([353, 355, 398]))) == ["353 K", "355 K", "398 K"]
    assert list(groups(table([353, 358], 1))) == ["353 K", "358 K"]
    currents = (
        table([1, 2, 3]).rename(columns={"kelvin": "If (mA)"}).replace({"If (mA)": {1: 10, 2: 20, 3: 1000}})
    )
    assert list(groups(currents)) == ["If 10 mA", "If 20 mA", "If 1,000 mA"]


def test_a_continuum_is_cut_into_bands():
    expected = {f"{low} to {low + 10} K": 42 for low in (330, 342, 354, 366)}
    assert groups(table(range(330, 378, 2), 1)) == expected


def test_only_stresses_group_units():
    rows, rng = table(OVENS, 4, 0.2, 0.2), np.random.default_rng(0)
    others = {
        "lot": 2301 + rows["unit"] % 2,
        "shelf": 1 + rows["unit"] % 2,
        "remark": np.where(rows["unit"] % 2, "dusty", ""),
        "colour shift": 0.3 * rows["value"],
        "voltage": rng.normal(3, 0.2, len(rows)),
        "Tj (°C)": rows["kelvin"] - 250 + rng.normal(0, 3, len(rows)),
    }
    assert groups(rows.assign(**others)) == {f"≈{kelvin} K": 28 for kelvin in OVENS}
    del others["Tj (°C)"]
    assert groups(rows.assign(**others).drop(columns="kelvin")) == {"readings": 84}
    assert list(groups(table(OVENS).rename(columns={"kelvin": "s"}))) == ["s 323", "s 353", "s 358"]


def test_by_names_the_columns():
    rows = table(OVENS).assign(lot=lambda rows: 2301 + rows["unit"] % 2)
    assert groups(rows, by="Lot") == {"lot 2301": 42, "lot 2302": 42}
    assert groups(rows, by=[]) == {"readings": 84}
    with pytest.raises(dj.DataError, match="'lot'"):
        groups(rows, by="lots")
    with pytest.raises(dj.DegjaxError, match="readings alone"):
        dj.plot_paths(at_truth(dj.read(rows)), by="lot")


def test_steps_and_ramps():
    ax = dj.plot_paths(leds())
    assert [each.get_text() for each in ax.texts] == ["323 K", "373 K", "383 K"]
    assert [each.get_xdata()[0] for each in ax.lines if each.get_label() == "change of stress"] == [7, 11]
    up = np.repeat([330, 360, 380], [3, 2, 2])
    assert groups(table([up, 710 - up], 6, 0.3, 0.3)) == {
        "≈330 K → ≈360 K → ≈380 K": 42,
        "≈380 K → ≈350 K → ≈330 K": 42,
    }
    ramps = dj.read(table([np.linspace(320, 350, 7), np.linspace(320, 380, 7)]), between="ramps")
    assert groups(ramps) == {"320 → 350 K": 28, "320 → 380 K": 28}


def test_two_stresses_and_the_medians_of_a_crowd():
    ax = dj.plot_paths(resistors())
    for (kelvin, volts), own in dj.datasets.resistors_two_stress().groupby(["kelvin", "volts"]):
        median = own.groupby("hours")["resistance"].median()
        np.testing.assert_allclose(line(ax, f"{kelvin} K, volts {volts}"), [median.index, median])


def test_unaged_specimens_belong_to_no_oven():
    rows = pd.DataFrame({"time": np.repeat([0, 2, 4, 2, 4], 3), "value": np.arange(15.0)})
    rows["celsius"] = [np.nan] * 3 + [84.7, 85.2, 85.1] * 2 + [104.8, 105.3, 105.0] * 2
    assert groups(dj.read(rows, unit=None)) == {"≈85 °C": 6, "≈105 °C": 6, "unaged": 3}


def test_a_history_groups_units_too():
    assert groups(from_a_log()) == {f"on average {kelvin} K": 28 for kelvin in OVENS}


def test_a_logged_change_between_readings_is_not_marked_at_a_reading():
    log = dj.History({"duration": [2.5, 3.5], "kelvin": [330, 380]})
    ax = dj.plot_paths(dj.read(table([330]).drop(columns="kelvin"), history=log))
    assert ax.get_title() == "on average 330 → 380 K: 4 units"
    assert [each.get_label() for each in ax.lines] == ["readings"]


# With a model


@pytest.mark.parametrize("logged", [False, True])
def test_every_plot_of_a_fit_gathers_logged_temperatures(logged):
    fit = at_truth(from_a_log() if logged else dj.read(table(OVENS, 4, 0.3, 0.3)))
    axes = dj.plot_paths(fit)
    titles = [ax.get_title().replace("\n", " ") for ax in axes]
    assert titles == [f"{'in effect ' if logged else '≈'}{kelvin} K: 4 units" for kelvin in OVENS]
    np.testing.assert_allclose([line(ax, "fitted mean")[1, -1] for ax in axes], 6 * wear_rate(OVENS), 0.01)
    gained = fit.data.value[fit.data.last_rows].reshape(3, 4).mean(1)
    np.testing.assert_allclose(line(dj.plot_rate(fit), "observed mean"), [OVENS, gained / 6], 0.01)
    np.testing.assert_allclose(line(dj.plot_residuals(fit, "kelvin"), "mean")[0], OVENS, atol=0.4)


def test_the_band_of_a_range_of_levels_holds_all_of_them():
    fit = at_truth(dj.read(table(range(300, 396, 2), 1).query("kelvin < 364")))
    axes, rates = dj.plot_paths(fit), wear_rate(range(348, 364, 2))
    assert len(axes) == len(line(dj.plot_rate(fit), "observed mean")[0]) == 4
    assert line(axes[-1], "fitted mean")[1, -1] == pytest.approx(6 * rates.mean())
    times, edges = axes[-1].collections[0].get_paths()[0].vertices.T
    law = stats.gamma(6 * rates / 0.02, scale=0.02)
    shares = [law.cdf(edge).mean() for edge in np.unique(edges[times == 6])]
    np.testing.assert_allclose(shares, [0.05, 0.95], atol=0.012)


# Failure times


def test_failures_and_markers_against_the_model():
    known = {"drift": 1e-3, "sigma": 0.02, "marker_drift": 3e-3, "marker_sigma": 0.05, "correlation": 0.6}
    model = dj.MarkerWiener(LOAD, levels=[0, 1], changes=[400], direction="down")
    values = model.assume(known | {"drift:load": 1, "marker_drift:load": 0.5}, start=10)
    data = values.simulate(dj.StepLifeTest([0, 1], units=20_000, end=700, changes=[400]), seed=1)
    shares, markers = dj.plot_paths(values, data=data, level=0.8)
    times, failed = line(shares, "assumed")
    early = stats.invgauss.cdf(times[times <= 400], 0.4, scale=2500)
    np.testing.assert_allclose(failed[times <= 400], early, atol=0.005)
    np.testing.assert_allclose(failed, np.interp(times, *line(shares, "observed")), atol=0.015)
    points = np.column_stack([data.time, data.marker])[data.failed]
    assert markers.collections[0].get_paths()[0].contains_points(points).mean() == pytest.approx(
        0.8, abs=0.012
    )


def test_failures_alone_allow_for_censoring():
    rows = pd.DataFrame(
        {"time": [1, 2, 3, 4], "failed": [True, False, True, False], "marker": [5, 6, 7, np.nan]}
    )
    shares, markers = dj.plot_paths(dj.read_failures(rows))
    np.testing.assert_allclose(line(shares, "observed"), [[0, 1, 3, 4], [0, 0.25, 0.625, 0.625]])
    assert line(markers, "failed").tolist() == [[1, 3], [5, 7]]
    assert line(markers, "still working").tolist() == [[2], [6]]
    with pytest.raises(dj.DegjaxError, match="no threshold"):
        dj.plot_paths(dj.read_failures(rows), 1)
