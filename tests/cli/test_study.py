"""What a study file means, and what is said of one that is wrong. Nothing is fitted here."""

import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import degjax as dj
from degjax.cli import demo
from degjax.cli.study import read_study
from tests.helpers import KELVIN, leds

STRESS = 'stress = { column = "kelvin", law = "Arrhenius", use = 298, high = 383, unit = "K" }\n'
DATA = '[data]\nfile = "leds.csv"\ntime = "month"\nvalue = "intensity"\n'
LIFE = "[lifetime]\nthreshold = 50\n"
BASE = STRESS + DATA
GAMMA = BASE + '[[model]]\nprocess = "Gamma"\n'
PLAN = GAMMA + LIFE + "[plan]\n"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("studies")
    dj.datasets.led_step_stress().to_csv(folder / "leds.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def study(folder):
    def read(content):
        path = folder / "study.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_study(path)

    return read


def test_with_no_model_every_common_form_is_a_candidate(study):
    models = study(BASE).models
    assert len(set(models.values())) == 20
    assert models["Gamma, stress on scale"] == dj.Gamma(KELVIN, accelerate="scale")
    assert models["Gamma"] == dj.Gamma(KELVIN)
    assert models["Wiener, power time, measurement error"] == dj.Wiener(
        KELVIN, time="power", measurement_error=True
    )


def test_lists_multiply_candidates_unless_the_option_takes_a_list(study):
    text = """
    [[model]]
    process = ["gamma"]
    time = ["linear", "power"]
    accelerate = ["shape", "scale"]
    [[model]]
    process = "inverse-gaussian"
    name = "ours"
    [[model]]
    process = "Tweedie"
    density = "saddlepoint"
    fix = { power = 2 }
    """
    both = {"accelerate": ("shape", "scale")}
    assert study(BASE + text).models == {
        "Gamma, stress on shape and scale": dj.Gamma(KELVIN, **both),
        "Gamma, stress on shape and scale, power time": dj.Gamma(KELVIN, time="power", **both),
        "ours": dj.InverseGaussian(KELVIN),
        "Tweedie, saddlepoint density, power 2": dj.Tweedie(KELVIN, density="saddlepoint").fix({"power": 2}),
    }


def test_interactions_are_pairs_or_candidates(study):
    volts, rh = dj.PowerLaw("volts", use=5, high=20), dj.Exponential("rh", use=40, high=85)
    more = '{ column = "volts", law = "PowerLaw", use = 5, high = 20 }, '
    more += '{ column = "rh", law = "Exponential", use = 40, high = 85 }'
    text = GAMMA.replace("= {", "= [{").replace("}", f"}}, {more}]") + "interactions = "
    plain, every, pair = (
        dj.Gamma(KELVIN, volts, rh, interactions=each) for each in (False, True, [("kelvin", "rh")])
    )
    assert study(text + '[["kelvin", "rh"]]').models == {"Gamma, interactions kelvin:rh": pair}
    assert study(text + "[false, true]").models == {"Gamma": plain, "Gamma, interactions": every}
    assert list(study(text + '[false, [["kelvin", "rh"]]]').models.values()) == [plain, pair]


def test_an_origin_may_be_a_toml_date(study, folder):
    (folder / "dated.csv").write_text("unit,time,value\nA,2024-01-03,1\nA,2024-01-05,2\n")
    for origin in ("2024-01-01", "2024-01-01T00:00:00", '"2024-01-01"'):
        data = study(f'[data]\nfile = "dated.csv"\ntime_unit = "days"\norigin = {origin}').read()
        assert data.time.tolist() == [2, 4]


def test_a_plan_aims_at_the_first_quantile_unless_told_otherwise(study):
    test = 'test = { kind = "StepStress", levels = [323, "open"], units = 5 }\n'
    life = LIFE + 'quantiles = [0.01, 0.5]\nmethod = "birnbaum-saunders"\n'
    asked = study(GAMMA + life + "[plan]\nbudget = 9\ncost.per_unit = 2\n" + test).plan.keywords
    assert asked == {
        "test": dj.StepStress([323, None], 5, until=50),
        "criterion": dj.Quantile(0.01, 50, method="birnbaum-saunders"),
        "cost": dj.Cost(per_unit=2),
        "budget": 9,
    }
    other = study(PLAN + test + 'criterion = { kind = "Reliability", t = 12 }').plan.keywords
    assert other["criterion"] == dj.Reliability(12, 50)


def test_every_option_of_the_readers_is_a_key(study):
    marker = '[[model]]\nprocess = "MarkerWiener"\n'
    for reader, model in ((dj.read, ""), (dj.read_failures, marker)):
        with pytest.raises(dj.DegjaxError) as caught:
            study('[data]\nfile = "a"\nzzz = 1\n' + model)
        assert all(repr(name) in str(caught.value) for name in list(inspect.signature(reader).parameters)[1:])


def test_a_wide_workbook_in_another_folder_by_a_windows_path(study, folder):
    (folder / "lab").mkdir()
    wide = dj.datasets.led_step_stress().pivot(index=["month", "kelvin"], columns="unit", values="intensity")
    with pd.ExcelWriter(folder / "lab" / "new.xlsx") as book:
        pd.DataFrame({"notes": ["none"]}).to_excel(book, sheet_name="Cover")
        wide.reset_index().to_excel(book, sheet_name="Readings", index=False)
    options = 'sheet = "Readings"\nlayout = "wide"\nstresses = ["kelvin"]\ntime = "month"\nresolution = 1\n'
    data = study("[data]\nfile = 'lab\\new.xlsx'\n" + options).read()
    np.testing.assert_array_equal(data.value, leds().value)
    assert data.gauge.resolution == 1


def test_failures_with_no_marker(study, folder):
    dj.datasets.reduction_cells().to_csv(folder / "cells.csv", index=False)
    text = '[data]\nfile = "cells.csv"\ntime = "days"\nmarker = false\n[model]\nprocess = "MarkerWiener"\n[lifetime]'
    data = study(text).read()
    assert (len(data), np.isnan(data.marker).all()) == (29, True)


@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_as_people_save_it(study, encoding, line_end):
    text = 'title = "Prüfung 85 °C, 5 µA"\n' + GAMMA + LIFE
    read = study(text.replace("\n", line_end).encode(encoding))
    assert (read.title, read.questions.threshold) == ("Prüfung 85 °C, 5 µA", 50)


def test_a_guessed_code_page_is_announced(study):
    with pytest.warns(dj.DegjaxWarning, match="If that is wrong, save the file as UTF-8"):
        assert study(('title = "Испытание светодиодов"\n' + GAMMA).encode("cp1251")).models


def test_no_break_spaces_from_a_web_page(study):
    assert study(GAMMA.replace(" ", "\xa0")).models == {"Gamma": dj.Gamma(KELVIN)}
    assert study('title = "5\xa0V"\n' + GAMMA).title == "5\xa0V"


MISTAKES = [
    (BASE + "[lifetme]\n", "no key 'lifetme' at the top.*Did you mean 'lifetime'"),
    (BASE + "resolutoin = 1", r"no key 'resolutoin' in \[data\]. Did you mean 'resolution'"),
    (BASE + "threshold = 50", r"`threshold` is a key of \[lifetime\]"),
    (DATA + STRESS, r"above the first \[section\]"),
    (BASE.replace("file", "flie"), "Did you mean 'file'"),
    (BASE.replace("law", "lwa"), "Did you mean 'law'"),
    (BASE.replace("Arrhenius", "Arhenius"), "no law 'Arhenius'.*Did you mean 'Arrhenius'"),
    (BASE.replace(', unit = "K"', ""), r"`unit` is missing in \[\[stress\]\]"),
    (BASE.replace('"K"', '"C"'), r"In \[\[stress\]\]: .*looks like kelvin"),
    (BASE.replace("298", '"298"'), '`use` .* must be a number without quotes, not "298"'),
    (GAMMA + 'interactions = "false"', "must be true or false without quotes"),
    (GAMMA + 'noise = "sqrt"', "no key 'noise' for Gamma"),
    (GAMMA + "unit_variaton = true", "Did you mean 'unit_variation'"),
    (GAMMA + "time = []", "empty list"),
    (GAMMA + "fix = { shap = 1 }", "Did you mean 'shape'"),
    (GAMMA + '[[model]]\nprocess = "Gama"', r"\[\[model\]\] number 2. Did you mean 'Gamma'"),
    (GAMMA + '[[model]]\nprocess = "MarkerWiener"', "need different data"),
    (BASE + 'failed = "failed"', "MarkerWiener"),
    (BASE + "[lifetime]", "`threshold` is missing"),
    (BASE + "[[lifetime]]\nthreshold = 5", r"one table of keys and values in \[lifetime\]"),
    (BASE + LIFE + "quantiles = [0.1, 10]", "Each entry of `quantiles` .* less than 1, not 10"),
    (BASE + LIFE + "level = 95", "`level` .* less than 1"),
    (BASE + LIFE + "at = { kelvn = 300 }", "Did you mean 'kelvin'"),
    (BASE + LIFE + 'interval = "exact"', "'wald', 'profile' or 'bootstrap'"),
    (BASE + LIFE + "replicates = 500", 'need interval = "bootstrap"'),
    (GAMMA + LIFE + 'interval = "profile"\n[sample]', "applies to a fit"),
    (GAMMA + "[sample]\ndraw = 5", "Did you mean 'draws'"),
    (BASE + "[sample.priors]\nshape = 1", "must suit every candidate"),
    (GAMMA + '[sample.priors]\nshape = { distribution = "Gamma", concentration = 2 }', "needs .*`rate`"),
    (GAMMA + '[sample.priors]\nshape = { distribution = "Normal", loc = 2, scale = -1 }', "out of range"),
    (PLAN + "budgt = 5", "Did you mean 'budget'"),
    (PLAN + "cost = { per_units = 5 }", r"\[plan.cost\]. Did you mean 'per_unit'"),
    (PLAN + "budget = 5", "`test` is missing"),
    (PLAN + 'test = { kind = "StepLifeTest" }', "cannot be tested by a StepLifeTest"),
    (GAMMA + '[plan]\ntest = { kind = "StepStress" }', "needs a `criterion`"),
    (GAMMA + '[plan]\ntest.kind = "StepStress"\ncriterion.kind = "MeanLife"', "`threshold` is missing"),
    ("", "nothing to work from"),
    (GAMMA + "[assume]", "takes the place of"),
    ("[assume]\nparams = { shape = 1 }", "Name one process"),
    ('[data]\nfile = "lab\\new.csv"', "forward slashes"),
    ('[data]\nfile = "C:\\lab\\a.csv"', "Line 2 .*forward slashes"),
    ("[data]\nfile = “a.csv”", "Line 2 .*straight quotes"),
    ("[data]\nfile = a.csv", "between quotes"),
    (BASE + "start = 0,5", "Line 6 .*decimal point"),
    (GAMMA + "unit_variation = True", "lower case"),
    (BASE + DATA, "Give each key once"),
    ("unit,time,value\n1,0,0\n", "looks like a table of data"),
    (b"PK\x03\x04\x14\x00", "not a study"),
    ("a = " + "[" * 5000, "not valid TOML"),
]


@pytest.mark.parametrize(("content", "message"), MISTAKES, ids=[each[1][:40] for each in MISTAKES])
def test_a_mistake_is_named_with_its_place(study, content, message):
    with pytest.raises(dj.DegjaxError, match=rf"study\.toml: .*({message})"):
        study(content)


SETTINGS = [
    *[(GAMMA, key) for key in ("name", "fix", "accelerate", "time", "interactions")],
    *[(GAMMA + LIFE, key) for key in ("at", "quantiles", "method", "mean", "reliability")],
    *[
        (PLAN + 'test.kind = "StepStress"\n', key)
        for key in ("cost", "criterion", "test.levels", "test.lowest")
    ],
    *[(GAMMA + "[sample]\n", key) for key in ("priors", "priors.shape", "priors.shape.distribution")],
]


@pytest.mark.parametrize("value", ["-1", "nan", "true", '""', "[[1], 2]", "[{}]", "{ a = [] }", "2024-01-01"])
def test_a_value_of_any_type_is_taken_or_clearly_refused(study, value):
    refused = 0
    for text, key in SETTINGS:
        try:
            study(f"{text}{key} = {value}")
        except dj.DegjaxError as error:
            assert "study.toml: " in str(error)
            refused += 1
    assert refused > len(SETTINGS) / 2


def test_a_wrong_path_gets_the_nearest_study(study, folder):
    study(BASE)
    for path in (folder / "stduy.toml", folder):
        with pytest.raises(dj.DegjaxError, match=r"Cannot open it.*'study\.toml'"):
            read_study(path)


def test_the_suggestions_in_the_bundled_study_are_valid(study):
    text = re.sub(r"(?m)^# (\w+ = |\[sample\])", r"\1", demo.study("yan").read_text("ascii"))
    read = study(text.replace('interval = "profile"', ""))
    assert (len(read.models), read.questions.at, read.sample.keywords["draws"]) == (12, {"kelvin": 313}, 1000)
    read = study(re.sub(r"(?m)^# (\w+ = )", r"\1", demo.study("simulated").read_text("ascii")))
    assert (read.questions.at, read.questions.required) == ({"celsius": 45}, 50000)


def test_the_studies_in_the_manual_are_valid(study):
    page = (Path(__file__).parents[2] / "docs" / "study.md").read_text("utf-8")
    blocks = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert len(blocks) > 4
    for block in blocks:
        before = "" if "[data]" in block or "[assume]" in block else BASE if "[[model]]" in block else GAMMA
        assert study(before + LIFE * (bool(before) and "[lifetime]" not in block) + block).models


@pytest.mark.parametrize("stated, until", [("", 50), (", until = false", None), (', until = "60%"', "60%")])
def test_a_plan_from_data_stops_at_the_threshold(study, stated, until):
    assert study(PLAN + f'test = {{ kind = "RampStress"{stated} }}').plan.keywords["test"].until == until


def test_a_plan_may_have_several_criteria(study):
    text = 'test = { kind = "StepStress", times = [0, 1, 3] }\n'
    text += 'criterion = [{ kind = "DOptimal" }, { kind = "MeanLife", weight = 3 }]'
    options = study(PLAN + text).plan.keywords
    assert options["criterion"] == {dj.DOptimal(): 1, dj.MeanLife(50): 3}
    assert options["test"] == dj.StepStress(times=[0, 1, 3], until=50)


def test_a_chambers_log_is_a_file_beside_the_study(study, folder):
    (folder / "log.csv").write_text("month,kelvin\n0,323\n7,373\n11,383\n13,383\n")
    data = study(BASE + 'history = { file = "log.csv", time = "month" }').read()
    values = {"shape": 2.5, "shape:kelvin": 0.5, "scale": 0.9}
    model = dj.Gamma(KELVIN)
    assert model.log_likelihood(values, data) == pytest.approx(model.log_likelihood(values, leds()))
