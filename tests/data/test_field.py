"""One test, written in the ways that laboratories write it."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest

import degjax as dj
from degjax.cli.main import main

FOLDER = Path(__file__).parent / "field"
NAMES = {"unit": "LED", "time": "Hours", "value": "Lumens"}
CLEAN = pd.read_csv(FOLDER / "clean.csv")
CALLS = {
    "units_in_cells.csv": {},
    "labels_once.csv": {},
    "row_per_unit.csv": {"layout": "rows"},
    "slots_reused.csv": {"unit": ["Temp", "LED"]},
    "two_products.csv": {"where": {"Part": "new"}},
    "sheet_per_oven.xlsx": {"sheet": "all"},
    "two_row_header.xlsx": {"layout": "wide", "stresses": ["Temp"]},
    "sheet_header_respelt.xlsx": {"sheet": "all"},
}
HEAT = dj.Arrhenius("Temp", use=35, high=105, unit="C")
pytestmark = pytest.mark.filterwarnings("ignore:Sheet 'Oven 85'", "ignore::degjax.ModelWarning")


@pytest.mark.parametrize("name", CALLS)
def test_each_gives_the_fit_of_the_clean_file(name, tmp_path):
    fit = dj.fit(dj.Wiener(HEAT), dj.read(FOLDER / name, **NAMES | CALLS[name]))
    assert fit.params == pytest.approx(dj.fit(dj.Wiener(HEAT), dj.read(CLEAN, **NAMES)).params, rel=1e-7)
    dj.save(fit, tmp_path / "fit.json")
    again = dj.load(tmp_path / "fit.json").data
    pd.testing.assert_frame_equal(
        again.to_frame(), fit.data.to_frame(), check_dtype=False, check_column_type=False
    )
    assert (again.notes, again.time_unit) == (fit.data.notes, fit.data.time_unit)


def test_the_extras_of_a_wide_file_are_set_aside():
    with pytest.warns(dj.DegjaxWarning, match="'Control' .* 'Spec limit' .* 'Tj'"):
        data = dj.read(FOLDER / "wide_with_extras.csv", **NAMES, layout="wide")
    np.testing.assert_array_equal(data.value, CLEAN["Lumens"])


@pytest.mark.parametrize("name", ["clean.csv", "labels_once.csv", "row_per_unit.csv", "two_row_header.xlsx"])
def test_layout_and_columns_are_found_and_said(name):
    with pytest.warns(dj.DegjaxWarning) as said:
        data = dj.read(FOLDER / name)
    np.testing.assert_array_equal([data.time, data.value], CLEAN[["Hours", "Lumens"]].T)
    assert "was read with" in str(said[0].message)
    assert str(said[0].message) in repr(data)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("slots_reused.csv", 'unit=["Temp", "LED"]'),
        ("two_products.csv", 'where={"Part": "new"}'),
        ("sheet_per_oven.xlsx", 'sheet="all"'),
        ("formulas_never_calculated.xlsx", "formulas were never calculated"),
    ],
)
def test_a_refusal_gives_the_call_that_works(name, call):
    with pytest.raises(dj.DataError) as refusal:
        dj.read(FOLDER / name, **NAMES)
    assert call in str(refusal.value)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("slots_reused.csv", 'unit = ["Temp", "LED"]\nrepeats = false'),
        ("two_products.csv", 'unit = "LED"\nwhere = { Part = "new", Temp = [55, 85, 105] }'),
        ("row_per_unit.csv", 'layout = "rows"\nwords = { RT = 23, ND = "<1" }'),
        ("sheet_per_oven.xlsx", 'unit = "LED"\nsheet = ["Oven 55", 1, 2]'),
        (["a.csv", "b.csv"], 'unit = "LED"'),
    ],
)
def test_the_options_work_in_a_study_file(name, keys, tmp_path, capsys):
    CLEAN[:15].to_csv(tmp_path / "a.csv", index=False)
    CLEAN[15:].to_csv(tmp_path / "b.csv", index=False, sep=";", decimal=",")
    (tmp_path / "study.toml").write_text(
        'checks = false\nmodel = { process = "Wiener" }\n'
        'stress = { column = "Temp", law = "Arrhenius", use = 35, high = 105, unit = "C" }\n'
        f"[data]\nfile = {json.dumps(name if isinstance(name, list) else str(FOLDER / name))}\n"
        f'time = "Hours"\nvalue = "Lumens"\n{keys}\n'
    )
    assert main(["run", str(tmp_path / "study.toml"), "--json"]) == 0
    expected = dj.fit(dj.Wiener(HEAT), dj.read(CLEAN, **NAMES)).params
    assert json.loads(capsys.readouterr().out)["fit"]["params"] == pytest.approx(expected, rel=1e-7)


def test_units_in_service_are_named_by_the_same_columns():
    fit = dj.fit(dj.Wiener(HEAT), dj.read(FOLDER / "slots_reused.csv", **NAMES | CALLS["slots_reused.csv"]))
    fleet = pl.read_csv(FOLDER / "slots_reused.csv")
    assert list(fit.remaining_life(fleet, 800).units.index) == list(fit.data.units)
