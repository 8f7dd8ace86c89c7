"""A plan's workbook, filled in and read back."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pytest import approx

import degjax as dj
from tests.planning.oracle import LOAD
from tests.planning.papers import SHEMEHSAVAR, quiet

pytestmark = quiet

VALUES = {"drift": 0.002, "sigma": 0.01, "drift:load": 2.5}
WIENER = dj.Wiener(LOAD).assume(VALUES, start=20, direction="down", transform="log")
SPECIMENS = dj.Destructive(LOAD).assume(
    {"rate": 0.01, "rate:load": 2.5, "error_sd": 1}, start=20, direction="down"
)
CASES = {
    "constant": (WIENER, dj.ConstantStress([30, 100], [7, 5], 12, 8, until="50%")),
    "steps": (WIENER, dj.StepStress([30, 60, 100], 4, readings=[2, 0, 2], times=[0, 1.5, 4, 9, 10])),
    "ramp": (WIENER, dj.RampStress([30, 100], 4, 5, 6)),
    "destructive": (SPECIMENS, dj.DestructiveTest([(None, 0, 4), (50, 200, 5), (100, 40, 3), (100, 80, 3)])),
}


def filled(path, data):
    """Enter the readings of `data` as a technician would, by unit and time."""
    readings = {
        (data.units[u], round(t, 9)): v
        for u, t, v in zip(data.unit_index, data.time, data.value, strict=True)
    }
    book = openpyxl.load_workbook(path)
    for unit, *_, time, value in book.active.iter_rows(min_row=2):
        assert value.value is None
        value.value = readings.pop((int(unit.value[1:]), round(time.value, 9)), None)
    assert not readings
    book.save(path)


@pytest.mark.parametrize("name", CASES)
def test_a_filled_work_order_is_read_with_no_options(name, tmp_path):
    (source, test), path = CASES[name], tmp_path / "order.xlsx"
    dj.evaluate(source, test, dj.DOptimal()).to_excel(path)
    filled(path, run := source.simulate(test, seed=0))
    data = dj.read(path)
    assert (data.gauge, data.between, data.specimens) == (run.gauge, run.between, run.specimens)
    assert source.model.log_likelihood(source.params, data) == approx(
        source.model.log_likelihood(source.params, run)
    )
    chambers = pd.read_excel(path, engine="openpyxl").groupby("chamber")["unit"].nunique().tolist()
    assert chambers == {"constant": [7, 5], "destructive": [5, 6]}.get(name, [4])

    with pytest.raises(dj.PlanError, match="may hold readings"):
        dj.evaluate(source, test, dj.DOptimal()).to_excel(path)
    assert np.array_equal(dj.read(path).value, data.value, equal_nan=True)


def test_the_workbooks_options_give_way_and_are_checked(tmp_path):
    (source, test), path = CASES["ramp"], tmp_path / "order.xlsx"
    dj.evaluate(source, test, dj.DOptimal()).to_excel(path)
    with pytest.raises(dj.DataError, match="holds no readings"):
        dj.read(path)
    filled(path, source.simulate(test, seed=0))
    assert dj.read(path, between="steps").between == "steps"
    book = openpyxl.load_workbook(path)
    book["Read with"]["B2"] = "sideways"
    book.save(path)
    with pytest.raises(dj.DataError, match=r"sheet 'Read with'.*direction must be"):
        dj.read(path)


@pytest.mark.thorough
def test_a_life_tests_work_order_is_read_as_failures(tmp_path):
    test, path = dj.StepLifeTest([1200, 1400], 30, 700, [400]), tmp_path / "order.xlsx"
    SHEMEHSAVAR.evaluate(test).to_excel(path)
    run, book = SHEMEHSAVAR.source.simulate(test, seed=0), openpyxl.load_workbook(path)
    for row, *outcome in zip(
        book.active.iter_rows(min_row=2), run.time, run.failed.tolist(), run.marker, strict=True
    ):
        for cell, each in zip(row[1:], outcome, strict=True):
            cell.value = each
    book.save(path)
    assert dj.read_failures(path).time == approx(run.time)
