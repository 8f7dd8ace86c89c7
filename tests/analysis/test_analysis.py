"""`dj.analyse` on tests whose flaws and true lives are known. Coverage itself is measured in `benchmarks/`."""

import functools
import json
import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import degjax as dj
from benchmarks.analysis import specimens
from benchmarks.messy import SCENARIOS, Lab, simulate
from degjax.cli.main import main
from tests.helpers import KELVIN, leds
from tests.shared import public

HEAT = dj.Arrhenius("celsius", use=50, high=120, unit="C")
LARGE = {"units": 40}
# Any sound test may raise a concern by chance.
UNWARNED = pytest.mark.filterwarnings("ignore::degjax.ModelWarning")


def quietly(table, *stresses, read=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dj.ModelWarning)
        return dj.analyse(dj.read(table, **read or {}), *stresses, **options)


def said(texts, *words):
    return any(all(word in text for word in words) for text in texts)


@functools.cache
def sound():
    return dj.analyse(dj.read(simulate(Lab(), 1)[0]), HEAT)


@UNWARNED
@pytest.mark.parametrize(
    ("name", "finding"),
    [
        ("gauge_noise", "gauge adds noise"),
        ("coarse_gauge", "noise or rounding"),
        ("unlike_units", "Some units wear more"),
        ("unlike_starts", "start at different values"),
        ("saturating", "levels off"),
        ("accelerating", "speeds up"),
        ("burn_in", "There is a burn-in"),
        ("gauge_offsets", "share an offset"),
        ("typos", "set aside"),
    ],
)
def test_a_flaw_is_named_and_does_not_bias_a_large_test(name, finding):
    table, truth = simulate(replace(SCENARIOS[name], **LARGE), 0)
    study = quietly(table, HEAT)
    life = study.lifetime(10).quantile(0.1)
    assert said(study.findings, finding) and not said(sound().findings, finding)
    assert life.lower < truth < life.upper and abs(life.value - truth) < 3 * life.std_error < 0.6 * truth


def test_a_sound_test_has_no_concern_and_consistent_answers():
    study = sound()
    life = study.lifetime(10)
    assert study.concerns == [] and life.concerns == () and study.set_aside.empty
    assert study.models["weight"].sum() == pytest.approx(1) and study.models.index[0] == "linear"
    assert ((study.models["weight"] > 0) != (study.models["note"] != "")).all()
    both, lower = life.quantile(0.1, 0.9), life.quantile(0.1, side="lower")
    assert (lower.lower, lower.upper) == (both.lower, np.inf)
    assert life.reliability(both.value).value == pytest.approx(0.9, abs=1e-6)
    assert life.reliability(both.lower, 0.9).lower == pytest.approx(0.9, abs=0.04)
    energy = study.summary().loc["activation energy (eV)"]
    assert abs(energy["value"] - 0.55) < 3 * energy["std_error"] < 0.1
    values = [each.value for each in life.by_model("quantile", 0.1).values()]
    assert both.value in values and "No concerns" in repr(study) and dj.analyze is dj.analyse
    with pytest.raises(dj.ModelError, match=r"takes no interval=.*\.best"):
        life.quantile(0.1, interval="profile")


@UNWARNED
def test_lots_are_the_sample_that_the_interval_rests_on():
    table, truth = simulate(Lab(lot_cv=0.3, **LARGE), 0)
    study, blind = quietly(table, HEAT, batch="lot"), quietly(table, HEAT)
    life, narrow = (each.lifetime(10).quantile(0.1) for each in (study, blind))
    assert life.lower < truth < life.upper and life.upper / life.lower > 1.3 * narrow.upper / narrow.lower
    assert said(study.findings, "new lot") and said(blind.concerns, 'batch="lot"')


def test_one_normal_sample_has_students_interval():
    """With a known start and one reading of each specimen, the mean wear is a one-sample problem."""
    wear = np.random.default_rng(0).normal(5, 0.5, 7)
    table = pd.DataFrame({"time": 2.0, "value": wear})
    rate = quietly(table, read={"unit": None, "start": 0, "direction": "up"}).estimate("rate")
    half = stats.t.ppf(0.975, 6) * stats.sem(wear) / wear.mean()
    assert rate.value == pytest.approx(wear.mean() / 2, rel=1e-3)
    assert np.log(rate.upper / rate.lower) / 2 == pytest.approx(half, rel=0.02)


@settings(max_examples=6)
@given(st.floats(-8, 8), st.floats(-4, 6), st.sampled_from([-1, 1]), st.floats(-50, 50), st.randoms())
def test_the_answer_is_the_same_in_any_units_and_order(log_size, log_time, sign, start, random):
    size, hour = sign * 10**log_size, 10**log_time
    table = simulate(Lab(), 1)[0]
    table = table.assign(value=size * (start + table["value"]), time=hour * table["time"])
    study = dj.analyse(dj.read(table.iloc[random.sample(range(len(table)), len(table))]), HEAT)
    life, usual = study.lifetime(size * (start + 10)).quantile(0.1), sound().lifetime(10).quantile(0.1)
    np.testing.assert_allclose(
        np.array([life.value, life.lower, life.upper]) / hour,
        [usual.value, usual.lower, usual.upper],
        rtol=2e-3,
    )


class TestGrossErrors:
    def changed(self, change):
        table = simulate(Lab(), 1)[0].set_index(["unit", "time"])
        change(table)
        return quietly(table.reset_index(), HEAT)

    def test_each_is_named_and_leaves_the_life_as_it_was(self):
        wrong = {(2, 500): 60.0, (9, 1000): -4.0, (9, 1250): -3.0, (20, 3000): 1.2, (13, 250): 9.9e30}

        def mistype(table):
            table.loc[list(wrong), "value"] = list(wrong.values())

        study = self.changed(mistype)
        assert study.set_aside.set_index(["unit", "time"])["reading"].to_dict() == wrong
        assert all(said(study.findings, f"unit {unit} at time {time} was set aside") for unit, time in wrong)
        life, usual = study.lifetime(10).quantile(0.1), sound().lifetime(10).quantile(0.1)
        assert life.value == pytest.approx(usual.value, rel=0.02) and study.concerns == []
        assert "set aside (off the scale)" in [line.get_label() for line in dj.plot_paths(study)[0].lines]
        plt.close("all")

    def test_a_jump_that_stays_is_kept_and_is_a_concern(self):
        def jump(table):
            table.loc[(4, slice(1500, None)), "value"] += 5

        study = self.changed(jump)
        assert study.set_aside.empty and said(study.concerns, "unit 4 at time 1500", "jump")

    def test_a_last_reading_far_ahead_may_be_a_failure(self):
        def fail(table):
            table.loc[(4, 3000), "value"] = 12

        assert said(self.changed(fail).concerns, "unit 4 at time 3000", "sudden failure")

    def test_a_wrong_first_reading_does_not_hide_the_common_start(self):
        def mistype(table):
            table.loc[(4, 0), "value"] = 7

        study = self.changed(mistype)
        assert study.data.start == 0 and said(study.findings, "unit 4 (7)")


class TestConcerns:
    @pytest.mark.parametrize("batch", ["lot", None])
    def test_a_lot_for_each_oven(self, batch):
        with pytest.warns(dj.ModelWarning, match="confounded with stress"):
            dj.analyse(dj.read(simulate(SCENARIOS["lots_by_oven"], 0)[0]), HEAT, batch=batch)

    @UNWARNED
    def test_a_second_mechanism_gives_the_life_without_the_hottest_oven(self):
        table, truth = simulate(Lab(second_mechanism=1, units=60), 0)
        study = quietly(table, HEAT)
        assert said(study.concerns, "stress law bends", "hottest level left out")
        with pytest.warns(dj.ModelWarning, match="without celsius 120") as caught:
            life = study.lifetime(10).quantile(0.1)
        cooler = quietly(table[table["celsius"] < 120], HEAT).lifetime(10).by_model("quantile", 0.1)
        stated = float(str(caught[0].message).split(" without")[0].split()[-1].replace(",", ""))
        assert (
            stated == pytest.approx(cooler[study.outcome.leading.name].value, rel=0.05)
            and life.lower < truth < life.upper
        )

    @UNWARNED
    def test_a_bend_toward_a_longer_life_does_not_raise_the_estimate(self):
        table = simulate(Lab(**LARGE), 1)[0]
        table["value"] *= np.where(table["celsius"] == 100, 1.3, 1)
        life = (study := quietly(table, HEAT)).lifetime(10)
        each = life.by_model("quantile", 0.1)
        bent = next(each[name] for name in each if "bent" in name)
        assert said(study.concerns, "stress law bends") and life.quantile(0.1).value < bent.lower

    def test_a_knee_in_the_last_third(self):
        table = simulate(Lab(), 1)[0]
        table["value"] += (table["celsius"] == 100) * np.maximum(table["time"] - 2000, 0) / 400
        assert said(quietly(table, HEAT).concerns, "last third", "celsius 100")

    def test_long_extrapolations(self):
        study = quietly(simulate(Lab(), 1)[0], HEAT)
        with pytest.warns(dj.ModelWarning, match="beyond all wear seen"):
            study.lifetime(40)
        with pytest.warns(dj.ModelWarning, match="long extrapolation"):
            cold = study.lifetime(10, at={"celsius": -10})
        assert said(cold.concerns, "in stress") and said(cold.concerns, "in time")
        assert said(study.concerns, "threshold 40") and study.lifetime(10).concerns == ()
        assert said(quietly(simulate(Lab(), 1)[0], replace(HEAT, use=-10)).concerns, "in stress")

    @UNWARNED
    def test_one_age_cannot_show_a_power_of_time(self):
        study = quietly(simulate(Lab(units=20, readings=1, interval=0.004, gauge_sd=0.03), 0)[0], HEAT)
        life = study.lifetime(10).quantile(0.1)
        assert study.models["weight"].filter(like="power").sum() == 0 and life.lower < life.value < life.upper

    def test_a_tiny_test(self):
        concerns = quietly(simulate(Lab(units=1, readings=2), 0)[0], HEAT).concerns
        assert said(concerns, "only 3 units") and said(concerns, "too few times")


class TestStarts:
    @UNWARNED
    def test_life_is_the_populations_unless_one_start_is_asked_about(self):
        lab = Lab(start=100, threshold=70, start_sd=0.2, **LARGE)
        table, truth = simulate(lab, 2)
        study, alike = quietly(table, HEAT), simulate(replace(lab, start_sd=0), 0)[1]
        population, one = study.lifetime(70).quantile(0.1), study.lifetime(70, start=100).quantile(0.1)
        assert population.value / one.value == pytest.approx(truth / alike, rel=0.04)
        assert population.value < study.lifetime("70%").quantile(0.1).value < one.value

    def test_one_that_was_not_read_is_estimated(self):
        table = simulate(Lab(start=100, threshold=70, gauge_sd=0.01), 0)[0]
        study = quietly(table[table["time"] > 0], HEAT)
        assert said(study.findings, "Nothing was read at time 0")
        assert study.params["start"] == pytest.approx(100, abs=0.5)

    def test_one_on_another_scale_is_refused(self):
        table = simulate(Lab(start=1200, threshold=840), 0)[0]
        with pytest.raises(dj.DataError, match="70%"):
            quietly(table[table["time"] > 0], HEAT, read={"start": 100})


def test_specimens():
    table, truth = specimens("saturating", 0)
    table.loc[30, "value"] *= 10
    study = quietly(table, HEAT, read={"unit": None})
    life = study.lifetime(10).quantile(0.1)
    assert life.lower < truth < life.upper and said(study.findings, "specimen 31", "set aside")
    rated = dj.rated_stress(study, life.value, 10, p=0.1)
    assert rated.lower < rated.value == pytest.approx(50, abs=1e-3)


def test_many_readings_are_thinned_and_say_so():
    study = quietly(simulate(Lab(units=3, readings=300, interval=10), 0)[0], HEAT)
    assert said(study.findings, "301 times", "64 evenly")
    assert set(study.data.summary()["last_time"]) == {3000} and study.params["rate:celsius"] > 3


@UNWARNED
def test_own_models_are_weighed_by_aic():
    study = dj.analyse(leds(), models=[dj.Gamma(KELVIN), dj.InverseGaussian(KELVIN)])
    odds = np.exp(-118.9262 + 119.2806)
    assert study.models["weight"].tolist() == pytest.approx([odds / (1 + odds), 1 / (1 + odds)], abs=1e-4)
    assert study.lifetime(50).quantile(0.1).value == pytest.approx(18.9683, rel=1e-5)
    assert study.best.log_likelihood == pytest.approx(-118.9262, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "error", "match"),
    [
        (lambda: dj.analyse(pd.DataFrame()), dj.DataError, "dj.read"),
        (lambda: dj.analyse(leds(), dj.Gamma()), dj.ModelError, "not a stress"),
        (lambda: dj.analyse(leds(), KELVIN, batch="lot"), dj.DataError, "lot"),
        (lambda: dj.analyse(leds(), KELVIN, models=[]), dj.ModelError, "list of models"),
        (lambda: dj.analyse(leds(), KELVIN, models=[dj.Gamma()]), dj.ModelError, "same stresses"),
        (lambda: dj.analyse(leds(), models=[dj.Gamma()], batch="unit"), dj.ModelError, "does not allow"),
        (lambda: quietly(simulate(Lab(celsius=(120,)), 0)[0], HEAT), dj.FitError, "only one level"),
    ],
)
def test_refusals(call, error, match):
    with pytest.raises(error, match=match):
        call()


def test_it_is_saved_and_loaded(tmp_path):
    study = quietly(simulate(Lab(second_mechanism=1, typos=0.01, units=30), 0)[0], HEAT)
    with pytest.warns(dj.ModelWarning):
        life = study.lifetime(10).quantile(0.1)
    dj.save(study, tmp_path / "a.json")
    loaded = dj.load(tmp_path / "a.json")
    assert type(loaded) is dj.Analysis and len(study.set_aside) and repr(loaded) == repr(study)
    assert loaded.models.equals(study.models) and loaded.set_aside.equals(study.set_aside)
    with pytest.warns(dj.ModelWarning):
        assert loaded.lifetime(10).quantile(0.1) == life


def test_a_test_is_judged_by_the_leading_model():
    study, test = sound(), dj.ConstantStress([80, 100, 120], units=8, interval=250, readings=12)
    judged, life = dj.evaluate(study, test, dj.Quantile(0.1, 10)), study.lifetime(10).quantile(0.1)
    assert judged.value == pytest.approx(life.value, rel=0.03)
    assert judged.std_error == pytest.approx(life.std_error, rel=0.2)
    again = dj.analyse(study.simulate(replace(test, units=60), seed=0), HEAT)
    assert again.params["sigma"] == pytest.approx(study.params["sigma"], rel=0.05)


STUDY = """
stress = { column = "celsius", law = "Arrhenius", use = 50, high = 120, unit = "C" }
data = { file = "a.csv" }
lifetime = { threshold = 10, mean = false }
"""


def test_the_command_line_is_a_layer_over_it(tmp_path, capsys):
    simulate(Lab(), 1)[0].to_csv(tmp_path / "a.csv", index=False)
    (study := tmp_path / "study.toml").write_text(STUDY)
    assert main(["run", str(study), "--json"]) == 0
    found, life = json.loads(capsys.readouterr().out), sound().lifetime(10).quantile(0.1)
    released = "model definition params std_errors log_likelihood aic estimates ranking checks warnings"
    assert set(released.split()) < set(found["fit"]) and found["fit"]["findings"] == sound().findings
    assert {"rank", "parameters", "aic", "delta_aic", "weight", "note"} < set(found["fit"]["ranking"][0])
    first = found["lifetime"]["quantiles"][0]
    assert [first["value"], first["lower"]] == pytest.approx([life.value, life.lower])
    study.write_text(STUDY.replace('"a.csv"', '"a.csv", batch = "lot"') + 'model = { process = "Gamma" }')
    assert main(["run", str(study)]) == 1 and "under [[model]]" in capsys.readouterr().err


@pytest.mark.thorough
def test_the_command_line_reports_plans_and_saves(tmp_path, capsys):
    simulate(Lab(typos=0.01), 1)[0].to_csv(tmp_path / "a.csv", index=False)
    plan = 'plan = { budget = 3000, cost = { per_unit = 30, per_reading = 2, per_time = 0.3 }, test = { kind = "ConstantStress", levels = 2 } }'  # noqa: E501
    (study := tmp_path / "study.toml").write_text(STUDY + plan)
    assert main(["run", str(study), "--report", str(tmp_path / "r.html"), "--save", str(tmp_path)]) == 0
    page, saved = (tmp_path / "r.html").read_text("utf-8"), dj.load(tmp_path / "analysis.json")
    assert all(text in page for text in saved.findings) and "could not be drawn" not in page
    assert type(dj.load(tmp_path / "fit.json")) is dj.Fit
    assert dj.load(tmp_path / "plan.json").value == pytest.approx(
        saved.lifetime(10).quantile(0.1).value, rel=0.03
    )


@pytest.mark.thorough
@UNWARNED
def test_remaining_life_over_the_models():
    lab = Lab(unit_cv=0.25, gauge_sd=0.01, readings=24, exposure=2.4, **LARGE)
    table = simulate(lab, 0)[0]
    study = quietly(table[table["time"] <= 3000], HEAT)
    hot = table[table["celsius"] == 120]
    left = study.remaining_life(hot[hot["time"] <= 1000], 10, at={"celsius": 120}).quantile(0.5)
    real = hot.groupby("unit").apply(lambda unit: np.interp(10, unit["value"].cummax(), unit["time"])) - 1000
    assert np.median(left["value"] / real) == pytest.approx(1, abs=0.08)
    assert stats.spearmanr(left["value"], real).statistic > 0.7 and (left["lower"] < left["value"]).all()
    assert dj.plot_remaining_life(study, hot[hot["unit"] == 100].head(5), 10).has_data()
    plt.close("all")


def celsius(column, use, high):
    return dj.Arrhenius(column, use=use, high=high, unit="C")


BOND = {"unit": None, "time": "weeks", "value": "newtons", "censored": "censored", "transform": "log"}
RMT = {"unit": "Unit Number", "time": "Time (hours)", "value": "Output Performance"}
PUBLIC = {
    "gaas_laser.csv": ({}, [], 10, 3845),
    "carbon_film_resistor.csv": ({}, [celsius("temp_c", 50, 173)], 5, None),
    "led_hamada.csv": ({"start": 1}, [celsius("temp_c", 20, 105)], 0.5, None),
    "stress_relaxation.csv": ({"start": 0}, [celsius("temp_c", 40, 100)], 30, None),
    "mosfet_yang.csv": ({}, [], 15, None),
    "device_b.csv": (
        {"time": "hours", "value": "power_drop_db"},
        [celsius("celsius", 80, 237)],
        -0.5,
        121200,
    ),
    "adhesive_bond_b.csv": (BOND, [celsius("celsius", 25, 70)], 40, None),
    "seal_strength.csv": (
        {"unit": None, "time": "hours", "value": "strength"},
        [celsius("celsius", 100, 350)],
        "70%",
        None,
    ),
    "raw/idemo_laser.txt": ({"layout": "wide"}, [], 10, 3845),
    "raw/rmt_output_performance_latin1.csv": (
        RMT,
        [celsius("Temperature (°C)", 30, 77), dj.PowerLaw("Current (mA)", use=350, high=700)],
        0.7,
        None,
    ),
    "raw/reliasoft_alt_degradation_led.csv": ({}, [dj.PowerLaw("stress", use=28, high=40)], 50, None),
}


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::degjax.DegjaxWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_public_data(name):
    options, stresses, threshold, known = PUBLIC[name]
    study = dj.analyse(dj.read(public(name), **options), *stresses, batch="batch" if "seal" in name else None)
    life = study.lifetime(threshold).quantile(0.1)
    assert 0 < life.lower < (known or life.value) < life.upper < np.inf


@pytest.mark.thorough
def test_censored_specimens_count_as_above_their_reading():
    table, truth = specimens("linear", 0)
    table = pd.concat([specimens("linear", seed)[0] for seed in range(4)], ignore_index=True)
    table = table.assign(over=table["value"] > 6, value=table["value"].clip(upper=6))
    study = quietly(table, HEAT, read={"unit": None, "censored": "over"})
    with pytest.warns(dj.ModelWarning, match="beyond all wear seen"):
        life = study.lifetime(10).quantile(0.1)
    assert life.lower < truth < life.upper < 2 * life.lower and study.set_aside.empty
