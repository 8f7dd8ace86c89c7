"""What each plot draws, read back from its artists and compared with SciPy or with the raw table."""

import functools
import io
import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions import InverseGamma
from scipy import optimize, stats

import degjax as dj
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.wording import stress_name
from tests.helpers import KELVIN, LOAD, leds, resistors

TABLE = dj.datasets.led_step_stress()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@functools.cache
def led_fit():
    return dj.fit(dj.Gamma(KELVIN), leds(), check=False)


@functools.cache
def led_plan():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dj.PlanWarning)
        test = dj.ConstantStress(levels=[323, 383], time_step=1)
        cost = dj.Cost(per_unit=30, per_reading=2, per_time=40)
        return dj.plan(led_fit(), test, dj.Quantile(0.1, threshold=50), cost=cost, budget=1000)


@functools.cache
def conjugate():
    """Limon's resistor. The posterior of the scale is InverseGamma(11.19 + 0.63·35, 0.0645 + 0.125)."""
    data = dj.read(pd.DataFrame({"unit": 1, "time": [0, 15, 35], "value": [1, 1.0523, 1.125]}))
    return dj.sample(dj.Gamma().fix({"shape": 0.63}), data, priors={"scale": InverseGamma(11.19, 0.0645)})


def specimens():
    model = dj.Destructive()
    return model.assume(dict.fromkeys(model.names, 1.0))


def line(ax, label):
    found = [each for each in ax.lines if each.get_label().strip().startswith(label)]
    assert found, [each.get_label() for each in ax.lines]
    return np.asarray(found[0].get_xdata(), float), np.asarray(found[0].get_ydata(), float)


def band(ax, along=0):
    """The first filled band: positions along one axis, and its two edges there."""
    points = pd.DataFrame(ax.collections[0].get_paths()[0].vertices).groupby(along)[1 - along]
    return points.min().index.to_numpy(), points.min().to_numpy(), points.max().to_numpy()


def printed(ax):
    """Every piece of text on the figure, as it comes out."""
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        np.ravel(ax)[0].figure.savefig(file, format="svg")
    texts = ElementTree.fromstring(file.getvalue()).iter("{http://www.w3.org/2000/svg}text")
    return [each.text for each in texts]


def led_shape(kelvin):
    p = led_fit().params
    return p["shape"] * np.exp(p["shape:kelvin"] * (1 / 298 - 1 / kelvin) / (1 / 298 - 1 / 383))


def gamma_life(share, distance, shape, scale):
    return optimize.brentq(lambda t: stats.gamma.sf(distance, shape * t, scale=scale) - share, 1e-6, 1e4)


# Paths


def test_paths_of_a_falling_signal_under_steps():
    ax = dj.plot_paths(led_fit(), 50)
    t, low, high = band(ax)
    shape = np.interp(t, [0, 7, 11, 13], np.cumsum([0, *led_shape(np.array([323, 373, 383])) * [7, 4, 2]]))
    loss = stats.gamma(shape[t > 1], scale=led_fit().params["scale"])
    np.testing.assert_allclose(line(ax, "fitted mean")[1][t > 1], 100 - loss.mean())
    # The edges are quantiles of 4,000 paths, so their tail areas have a standard error of 0.0034.
    np.testing.assert_allclose(loss.cdf(100 - low[t > 1]), 0.95, atol=0.012)
    np.testing.assert_allclose(loss.cdf(100 - high[t > 1]), 0.05, atol=0.012)
    drawn = line(ax, "readings")[1]
    assert sorted(drawn[~np.isnan(drawn)]) == sorted(TABLE["intensity"])
    assert [each.get_xdata()[0] for each in ax.lines if each.get_label() == "change of stress"] == [7, 11]
    assert line(ax, "threshold")[1][0] == 50
    assert {"month", "intensity", "323 K", "373 K", "383 K"} <= set(printed(ax))


def test_paths_under_log_transform_power_time_and_a_step():
    values = dj.Wiener(LOAD, time="power").assume(
        {"drift": 0.01, "sigma": 1e-9, "drift:load": np.log(4), "time_power": 2},
        start=8,
        direction="down",
        transform="log",
    )
    data = values.simulate(dj.StepStress([0, 1], units=2, interval=1, readings=[4, 4]), seed=0)
    ax = dj.plot_paths(values, data=data)
    t, mean = line(ax, "assumed geometric mean")
    # Four units of time at use are worth two at four times the rate.
    np.testing.assert_allclose(mean, 8 * np.exp(-np.where(t <= 4, 0.01 * t**2, 0.04 * (t - 2) ** 2)))
    assert ax.get_yscale() == "log"


def test_band_includes_unit_variation_and_measurement_error():
    model = dj.Wiener(unit_variation=True, measurement_error=True)
    values = model.assume({"drift": 1, "sigma": 0.2, "unit_cv": 0.3, "error_sd": 0.8})
    data = dj.read(pd.DataFrame({"unit": 1, "time": [0, 5], "value": [0, 5]}))
    t, low, high = band(dj.plot_paths(values, data=data, level=0.8))
    factor = stats.lognorm(np.sqrt(np.log(1.09)), scale=1.09**-0.5).ppf((np.arange(2000) + 0.5) / 2000)
    for k in (10, -1):
        law = stats.norm(factor * t[k], np.sqrt(0.04 * t[k] + 0.64))
        np.testing.assert_allclose([law.cdf(low[k]).mean(), law.cdf(high[k]).mean()], [0.1, 0.9], atol=0.016)


def test_without_a_common_start_the_band_sets_out_from_the_first_readings():
    table = pd.DataFrame({"unit": [1, 1, 2, 2], "time": [2, 6, 2, 6], "value": [10, 14, 20, 23]})
    ax = dj.plot_paths(dj.Gamma().assume({"shape": 2, "scale": 0.5}), data=dj.read(table))
    t, mean = line(ax, "assumed mean")
    assert t[0] == 2
    np.testing.assert_allclose(mean, 15 + (t - 2))


def test_a_unit_that_left_early_shares_the_panel_of_those_that_stayed():
    data = dj.read(TABLE[(TABLE["unit"] != 1) | (TABLE["month"] < 5)], time="month", value="intensity")
    assert dj.plot_paths(led_fit(), data=data).get_title() == "5 units"


def test_each_stress_history_has_a_panel_unless_one_is_given():
    data = led_fit().simulate(dj.ConstantStress([383, 323], units=[2, 3], interval=1, readings=4), seed=0)
    axes = dj.plot_paths(led_fit(), data=data)
    assert [ax.get_title() for ax in axes] == ["323 K: 3 units", "383 K: 2 units"]
    ax = plt.subplots()[1]
    assert dj.plot_paths(led_fit(), data=data, ax=ax) is ax
    assert len({each.get_linestyle() for each in ax.lines if each.get_label().endswith(" K")}) == 2


def test_of_many_units_a_spread_with_both_extremes_is_drawn():
    data = led_fit().simulate(dj.ConstantStress([323], units=[3000], interval=1, readings=3), seed=0)
    ax = dj.plot_paths(led_fit(), data=data)
    t, drawn = line(ax, "readings")
    last = data.value[data.time == 3]
    assert (drawn[t == 3].min(), drawn[t == 3].max(), (t == 3).sum()) == (last.min(), last.max(), 100)
    assert "100 of 3,000 units" in ax.get_title()


def test_too_many_histories_are_drawn_without_bands_and_say_so():
    data = led_fit().simulate(dj.ConstantStress(list(range(300, 380, 4)), [1] * 20, 1, 3), seed=0)
    assert "too many for fitted bands" in dj.plot_paths(led_fit(), data=data).get_title().replace("\n", " ")


# Rates


def test_rate_is_straight_and_passes_the_observed_means():
    ax = dj.plot_rate(led_fit())
    kelvin, rate = line(ax, "extrapolated")
    np.testing.assert_allclose(rate, led_shape(kelvin) * led_fit().params["scale"])
    assert (kelvin[0], line(ax, "fitted")[0][0], kelvin[-1]) == pytest.approx((298, 323, 383))
    assert abs(np.corrcoef(ax.transData.transform(np.column_stack([kelvin, rate])).T)[0, 1]) > 1 - 1e-12
    observed = (-TABLE.groupby("unit")["intensity"].diff()).groupby(TABLE["kelvin"]).mean().dropna()
    np.testing.assert_allclose(line(ax, "observed mean"), [observed.index, observed])
    gradient = np.array([1 / led_fit().params["shape"], 1 / led_fit().params["scale"], 0])
    error = np.sqrt(gradient @ led_fit().covariance.to_numpy() @ gradient)
    assert band(ax)[2][0] == pytest.approx(rate[0] * np.exp(stats.norm.ppf(0.975) * error))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("kelvin (K)", "fall in intensity per month")


def test_rate_with_two_stresses_and_power_time():
    model = dj.Gamma(KELVIN, dj.PowerLaw("volts", use=5, high=20), time="power")
    known = {"shape": 0.01, "scale": 0.02, "shape:kelvin": 1, "shape:volts": 2, "time_power": 0.5}
    fit = dj.fit(model.fix(known), resistors(), check=False)
    by_kelvin, by_volts = dj.plot_rate(fit)
    volts, rate = line(by_volts, "extrapolated at 298 K")
    np.testing.assert_allclose(rate, 2e-4 / np.sqrt(1000) * (volts / 5) ** (2 / np.log(4)))
    table = dj.datasets.resistors_two_stress().query("hours == 1000 and volts == 15")
    observed = (table.groupby("kelvin")["resistance"].mean() - 1) / 1000
    np.testing.assert_allclose(line(by_kelvin, "observed mean at 15 volts")[1], observed)
    with pytest.raises(dj.DegjaxError, match=r"2 panels.*stress="):
        dj.plot_rate(fit, ax=plt.subplots()[1])


def test_rates_that_a_log_axis_cannot_show_are_marked():
    table = pd.DataFrame({"unit": [1, 2, 3], "time": 1, "value": [-1, 2, 9], "load": [0.5, 0.5, 1]})
    model = dj.Wiener(LOAD).fix({"drift": 1, "sigma": 1, "drift:load": 1})
    ax = dj.plot_rate(dj.fit(model, dj.read(table, start=0, direction="up"), check=False))
    assert line(ax, "no wear")[0].tolist() == [0.5]
    assert line(ax, "observed mean")[1].tolist() == [0.5, 9]


# Lives


def test_reliability_and_its_band():
    life, p = led_fit().lifetime(50), led_fit().params
    ax = dj.plot_reliability(life, 0.1)
    t, working = line(ax, "at 298 K (use)")
    np.testing.assert_allclose(working[1:], stats.gamma.cdf(50, p["shape"] * t[1:], scale=p["scale"]), 1e-7)
    working, early, late = band(ax, along=1)
    ends = 18.0913 * np.exp(np.array([-1.96, 1.96]) * 2.9024 / 18.0913)
    np.testing.assert_allclose([np.interp(0.9, working, each) for each in (early, late)], ends, rtol=2e-3)
    assert line(ax, "B10 life: 18 months")[1] == [0.9]
    dj.plot_reliability(led_fit().lifetime(50, at={"kelvin": 383}), ax=ax)
    assert len({each.get_linestyle() for each in ax.lines if each.get_label().startswith("at ")}) == 2
    assert ax.get_xlim()[1] > t[-8]


def test_the_axis_reaches_a_required_life():
    for until in (None, 20):
        ax = dj.plot_reliability(led_fit().lifetime(50), required=120, until=until)
        assert line(ax, "required life: 120 months")[0].tolist() == [120, 120]
        assert ax.get_xlim()[1] > 120
    dj.plot_reliability(led_fit().lifetime(50, at={"kelvin": 383}), ax=ax)
    assert printed(ax).count("required life: 120 months") == 1


def test_reliability_of_a_fleet_leaves_out_failed_units():
    fleet = pd.DataFrame({"unit": ["a", "b", "c"], "month": 9, "intensity": [80, 45, 70], "kelvin": 298})
    ax, p = dj.plot_reliability(led_fit().remaining_life(fleet, 50)), led_fit().params
    t, working = line(ax, "unit c")
    np.testing.assert_allclose(working[1:], stats.gamma.cdf(20, p["shape"] * t[1:], scale=p["scale"]), 1e-7)
    assert "2 working units" in ax.get_title()
    assert "1 already failed" in ax.get_title()


def test_remaining_life_after_each_reading():
    history, p = [(0, 100), (3, 92), (5, np.nan), (9, 71), (20, 49)], led_fit().params
    ax = dj.plot_remaining_life(led_fit(), history, 50)
    expected = [[gamma_life(q, d, p["shape"], p["scale"]) for q in (0.05, 0.5, 0.95)] for d in (50, 42, 21)]
    low, median, high = np.array([*expected, [0, 0, 0]]).T
    np.testing.assert_allclose(line(ax, "median"), [[0, 3, 9, 20], median], rtol=1e-6)
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[..., 1].T, [low, high], rtol=1e-6)
    assert ax.get_ylabel() == "remaining life (months)"


def test_remaining_life_from_a_posterior_is_predictive():
    ax = dj.plot_remaining_life([conjugate().remaining_life([(0, 1), (35, 1.125)], 1.2)])
    low, high = ax.collections[0].get_segments()[0][:, 1]
    # Mixed over an inverse gamma scale, the wear is beta prime.
    failed = stats.betaprime.sf(0.075, 0.63 * np.array([low, high]), 33.24, scale=0.1895)
    np.testing.assert_allclose(failed, [0.05, 0.95], atol=0.005)


# Diagnostics


def test_residuals():
    normal, time, unit, kelvin = dj.plot_residuals(led_fit())
    table = TABLE.assign(loss=-TABLE.groupby("unit")["intensity"].diff()).dropna()
    law = stats.gamma(led_shape(table["kelvin"]), scale=led_fit().params["scale"])
    scores = pd.Series(stats.norm.ppf(law.cdf(table["loss"])), table.index)
    np.testing.assert_allclose(line(normal, "increments")[1], np.sort(scores), atol=1e-8)
    for ax, column in ((time, "month"), (unit, "unit"), (kelvin, "kelvin")):
        np.testing.assert_allclose(line(ax, "mean")[1], scores.groupby(table[column]).mean(), atol=1e-8)
        assert ax.get_xlabel().startswith(column)
    assert dj.plot_residuals(led_fit(), "month").get_xlabel() == "month"


def test_profile_crosses_the_cutoff_at_the_reference_interval():
    ax = dj.plot_profile(led_fit(), dj.Quantile(0.1, threshold=50))
    x, fall = line(ax, "profile")
    signed, cut = np.sign(x - 18.0913) * np.sqrt(np.abs(fall)), np.sqrt(line(ax, "cut-off")[1][0])
    np.testing.assert_allclose(np.interp([-cut, cut], signed, x), [13.148, 24.870], rtol=1e-3)
    assert ax.get_xlabel() == "B10 life (months)"


def test_prior_and_posterior_densities():
    ax = dj.plot_posterior(conjugate())
    laws = {"prior": stats.invgamma(11.19, scale=0.0645), "posterior": stats.invgamma(33.24, scale=0.1895)}
    for name, law in laws.items():
        x, density = line(ax, name)
        np.testing.assert_allclose(density, law.pdf(x), atol=0.08 * law.pdf(x).max())
    np.testing.assert_allclose(laws["posterior"].cdf(band(ax)[0][[0, -1]]), [0.025, 0.975], atol=0.01)


# Plans


def test_schedules():
    test = dj.StepStress([323, 373, 383], units=5, interval=2, readings=[7, 0, 6], min_readings=0)
    ax = dj.plot_schedule(dj.evaluate(led_fit(), test, dj.Quantile(0.1, threshold=50)))
    assert ax.lines[0].get_xydata().tolist() == [[0, 323], [14, 323], [14, 383], [26, 383]]
    np.testing.assert_array_equal(line(ax, "reading"), [np.arange(0, 27, 2), [323] * 8 + [383] * 6])
    test = led_plan().test
    texts = printed(dj.plot_schedule(led_plan()))
    assert {"323 K", "383 K", *(f"{units} units × {test.readings} readings" for units in test.units)} <= set(
        texts
    )


def test_budget_and_sensitivity_show_the_plans_own_tables():
    plan = led_plan()
    ax = dj.plot_budget(plan, [2000, 1000])
    budgets, errors = line(ax, "best plan")
    assert budgets.tolist() == [1000, 2000]
    assert errors[0] == pytest.approx(plan.std_error)
    assert errors[1] < errors[0]
    changes = {"shape:kelvin": [0.5, 4]}
    ax, table = dj.plot_sensitivity(plan, changes), plan.sensitivity(changes)
    bars = {
        name.get_text(): bar.get_width() for name, bar in zip(ax.get_yticklabels(), ax.patches, strict=True)
    }
    assert bars == pytest.approx(dict(zip(table["scenario"], 100 * table["efficiency"], strict=True)))


# All plots


@pytest.mark.parametrize(
    ("column", "label"),
    [("Oven (°C)", "Oven (°C)"), ("temp_C", "temp_C"), ("TEC", "TEC (°C)"), ("oven", "oven (°C)")],
)
def test_a_unit_is_not_repeated_in_a_label(column, label):
    assert stress_name(dj.Arrhenius(column, use=20, high=90, unit="C")) == label


def test_the_marker_model_has_a_rate_and_a_life_but_no_remaining_life():
    model = dj.MarkerWiener(LOAD, levels=[0.5, 1], changes=[400])
    known = {"drift": 1e-3, "sigma": 0.04, "marker_drift": 3e-3, "marker_sigma": 0.05, "correlation": 0.5}
    values = model.assume(known | {"drift:load": 1, "marker_drift:load": 1})
    load, rate = line(dj.plot_rate(values), "assumed")
    np.testing.assert_allclose(rate, 1e-3 * np.exp(load))
    t, working = line(dj.plot_reliability(values.lifetime()), "at load 0")
    np.testing.assert_allclose(working, stats.invgauss.sf(t, 1.6, scale=625), rtol=1e-7)
    with pytest.raises(dj.ModelError, match=r"describes failure times.*dj\.plot_reliability"):
        dj.plot_remaining_life(values, [(0, 0)], 1)
    with pytest.raises(dj.DegjaxError, match=r"data=, from dj\.read_failures"):
        dj.plot_paths(values)


def test_users_names_are_printed_as_they_are_and_no_style_changes():
    names = {"month": r"$\frac$ <t>", "intensity": "US$ or CA$", "kelvin": "_$x^$"}
    table = TABLE.rename(columns=names).assign(unit=lambda t: "$" + t["unit"].astype(str) + "^$")
    data = dj.read(table, time=names["month"], value=names["intensity"])
    fit = dj.fit(dj.Gamma(dj.Exponential("_$x^$", use=298, high=383)), data, check=False)
    before = dict(matplotlib.rcParams)
    assert {r"$\frac$ <t>", "US$ or CA$", "_$x^$ 323"} <= set(printed(dj.plot_paths(fit)))
    assert {"_$x^$", "$1^$"} <= set(printed(dj.plot_residuals(fit)))
    assert "_$x^$" in printed(dj.plot_rate(fit))
    assert "shape:_$x^$" in printed(dj.plot_profile(fit, "shape:_$x^$"))
    assert " _$a$" in printed(dj.plot_reliability(fit.lifetime(50), label="_$a$"))
    assert dict(matplotlib.rcParams) == before


@given(st.text("$\\{}^_%&<a\x07", min_size=1, max_size=8), st.booleans())
def test_any_text_comes_out_unchanged(text, parse_math):
    with matplotlib.rc_context({"text.parse_math": parse_math}):
        ax = canvas.Canvas().figure.add_subplot(xticks=[], yticks=[])
        canvas.annotate(ax, f"[{text}]")
        assert printed(ax) == [f"[{text}]".replace("\x07", " ")]


@given(st.floats(1e-15, 1e15), st.sampled_from([-1, 1]), st.integers(2, 8))
def test_a_figure_reads_back_to_its_digits(size, sign, digits):
    written = wording.figure(sign * size, digits)
    assert float(written.replace(",", "")) == pytest.approx(sign * size, rel=5.001 * 10.0**-digits, abs=0)


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        ("month", "2 months"),
        ("Hours", "2 hours"),
        ("Time (h)", "2 hours"),
        ("time (100 h)", "2"),
        ("hours/24", "2"),
    ],
)
def test_a_unit_of_time_is_named_only_where_the_column_leaves_no_doubt(column, expected):
    data = dj.read(TABLE.rename(columns={"month": column}), time=column, value="intensity")
    assert wording.duration(data, 2) == expected


def test_plots_draw_on_the_axes_given_and_make_no_figure():
    fit, plan = led_fit(), led_plan()
    calls = [
        (dj.plot_paths, leds()),
        (dj.plot_rate, fit),
        (dj.plot_reliability, fit.lifetime(50)),
        (dj.plot_remaining_life, fit, [(0, 100)], 50),
        (dj.plot_residuals, fit, "normal"),
        (dj.plot_profile, fit, "scale"),
        (dj.plot_posterior, conjugate()),
        (dj.plot_schedule, plan),
        (dj.plot_budget, plan, [1000]),
        (dj.plot_sensitivity, plan, {"scale": [1]}),
    ]
    figure, axes = plt.subplots(len(calls))
    for (plot, *arguments), ax in zip(calls, axes, strict=True):
        assert plot(*arguments, ax=ax) is ax
        assert ax.has_data()
        with pytest.raises(dj.DegjaxError, match=f"dj.{plot.__name__} takes .* not Gamma"):
            plot(fit.model, *arguments[1:])
    assert plt.get_fignums() == [figure.number]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dj.plot_paths(led_fit(), level=90), "between 0 and 1"),
        (lambda: dj.plot_paths(led_fit(), ax="left"), "Matplotlib axes"),
        (lambda: dj.plot_paths(led_fit().with_params({})), "data="),
        (lambda: dj.plot_rate(conjugate()), "no stress"),
        (lambda: dj.plot_rate(led_fit(), "kelvn"), "Did you mean 'kelvin'"),
        (lambda: dj.plot_residuals(led_fit(), "volts"), "no panel 'volts'"),
        (lambda: dj.plot_posterior(conjugate(), "shape"), "no free parameter 'shape'"),
        (lambda: dj.plot_reliability(led_fit().remaining_life([(9, 40)], 50)), "already reached"),
        (lambda: dj.plot_reliability(led_fit().lifetime(50), required=0), "above 0"),
        (lambda: dj.plot_profile(conjugate(), "scale"), "Use dj.plot_posterior"),
        (lambda: dj.plot_residuals(led_fit().with_params({})), "Use dj.plot_paths"),
        (lambda: dj.plot_remaining_life(specimens(), [(0, 0)], 5), "read once.*dj.plot_reliability"),
        (lambda: dj.plot_remaining_life(led_fit(), TABLE, 50), "5 units"),
        (lambda: dj.plot_remaining_life([led_fit().lifetime(50)]), "one unit"),
    ],
)
def test_a_refusal_says_why_and_leaves_no_figure(call, message):
    with pytest.raises(dj.DegjaxError, match=message):
        call()
    assert not plt.get_fignums()


def test_every_key_and_label_lies_within_its_figure():
    fit = led_fit()
    for drawn in (dj.plot_paths(fit, "50%"), dj.plot_paths(resistors()), dj.plot_residuals(fit)):
        figure = np.ravel(drawn)[0].figure
        figure.draw_without_rendering()
        left, bottom, right, top = figure.get_tightbbox().extents
        assert 0 <= left < right <= figure.get_figwidth() <= 7 and 0 <= bottom < top <= figure.get_figheight()


def test_matplotlib_is_not_imported_until_something_is_drawn():
    for path in (Path(dj.__file__).parent / "reporting").rglob("*.py"):
        assert not re.search(r"^(import|from) matplotlib", path.read_text(encoding="utf-8"), re.MULTILINE), (
            path
        )


def test_times_made_from_timestamps_are_labelled_with_their_unit():
    table = pd.DataFrame({"unit": 1, "day": ["2024-01-01", "2024-01-02"], "value": [0, 1]})
    data = dj.read(table, time="day", time_unit="hours")
    assert dj.plot_paths(data).get_xlabel() == "day (hours)"
    assert wording.duration(data, 24) == "24 hours"
