"""Markers that do not start at 0, and units that are seen again after they were censored."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import degjax as dj
from degjax.inference.bayes.merging import merged, overlap

MODEL = dj.MarkerWiener()
VALUES = {"drift": 0.01, "sigma": 0.04, "marker_drift": 0.03, "marker_sigma": 0.05, "correlation": 0.6}
TEST = dj.StepLifeTest(units=40, end=110)
TABLE = MODEL.assume(VALUES).simulate(TEST, seed=1).to_frame().assign(cell=np.arange(40) + 1)
OWN = TABLE.assign(new=TABLE["cell"] % 7 + 50.0, marker=lambda t: t["marker"] + t["new"])
FIRST = pd.DataFrame({"cell": list("abc"), "time": [5, 9, 9], "failed": [1, 0, 0], "marker": [1, 2, np.nan]})


def rows(*records):
    return pd.DataFrame(records, columns=FIRST.columns)


def test_a_start_is_taken_off_the_marker_and_is_saved(tmp_path):
    plain = dj.fit(MODEL, dj.read_failures(TABLE))
    common = dj.read_failures(TABLE.assign(marker=TABLE["marker"] - 20), start=-20)
    for data, start in [(common, -20), (dj.read_failures(OWN, unit="cell", start="new"), OWN["new"].mean())]:
        fit = dj.fit(MODEL, data)
        assert fit.params == pytest.approx(plain.params, rel=1e-6)
        dj.save(fit, tmp_path / "fit.json")
        loaded = dj.load(tmp_path / "fit.json")
        pd.testing.assert_frame_equal(loaded.data.to_frame(), data.to_frame())
        assert (loaded.data.start, loaded.data.unit) == (data.start, data.unit)
        drawn, reference = loaded.simulate(TEST, seed=2), plain.simulate(TEST, seed=2)
        assert drawn.marker == pytest.approx(reference.marker + start, abs=1e-4)
        assert drawn.starts == pytest.approx(start)
    with jax.enable_x64(True):
        assert jax.jit(MODEL.log_likelihood)(fit.params, data) == pytest.approx(plain.log_likelihood)
    boot = [each.estimate("correlation", interval="bootstrap", replicates=20).upper for each in (fit, plain)]
    assert boot[0] == pytest.approx(boot[1], rel=1e-4)


def test_a_falling_marker_from_assumed_values():
    model = dj.MarkerWiener(direction="down")
    data = model.assume(VALUES, start=100).simulate(TEST, seed=1)
    assert data.marker == pytest.approx(100 - TABLE["marker"])
    assert model.log_likelihood(VALUES, data) == pytest.approx(
        MODEL.log_likelihood(VALUES, dj.read_failures(TABLE))
    )
    assert model.assume(VALUES).simulate(TEST, seed=1, start=100).marker == pytest.approx(data.marker)


@given(st.integers(0, 10**6), st.floats(-0.95, 0.95), st.sampled_from([-100, 30, 1e4]))
def test_an_offset_is_pointed_out_and_sound_data_are_not(seed, correlation, offset):
    table = MODEL.assume(VALUES | {"correlation": correlation}).simulate(TEST, seed=seed).to_frame()
    assert not MODEL.prepare(dj.read_failures(table)).cautions
    moved = table.assign(marker=table["marker"] + offset)
    assert "start=" in MODEL.prepare(dj.read_failures(moved)).cautions[0]
    assert not MODEL.prepare(dj.read_failures(moved, start=offset)).cautions


def test_starts_that_cannot_be_used():
    with pytest.raises(dj.DataError, match="'new' is empty in row 0"):
        dj.read_failures(OWN.assign(new=OWN["new"].where(OWN.index > 0)), start="new")
    own, common = dj.read_failures(OWN[:20], start="new"), dj.read_failures(TABLE[:20], start=7)
    with pytest.raises(dj.DataError, match="state none"):
        merged(MODEL, own, dj.read_failures(OWN[20:]))
    with pytest.raises(dj.DataError, match="earlier ones without"):
        merged(MODEL, dj.read_failures(TABLE[20:]), common)
    assert merged(MODEL, own, OWN[20:]).starts == pytest.approx(OWN["new"])
    assert merged(MODEL, common, TABLE[20:]).start == 7


def test_a_censored_unit_counts_once_by_its_later_row():
    old, later = (
        dj.read_failures(FIRST, unit="cell"),
        rows(("d", 3, 1, 0.5), ("b", 12, 1, 3.0), ("c", 14, 0, 4.0)),
    )
    with pytest.warns(dj.ModelWarning, match="Unit b was censored at 9.*earlier marker is not used"):
        whole, stacked = merged(MODEL, old, later), dj.read_failures(pd.concat([FIRST, later]), unit="cell")
    expected = rows(("a", 5.0, True, 1), ("b", 12, True, 3), ("c", 14, False, 4), ("d", 3, True, 0.5))
    for each in (whole, stacked):
        pd.testing.assert_frame_equal(each.to_frame(), expected)
    assert merged(MODEL, whole, expected) is whole
    with pytest.raises(dj.DataError, match="would count twice"):
        overlap(old, dj.read_failures(later, unit="cell"))
    assert overlap(old, dj.read_failures(rows(("a", 7, 1, 5.0), ("b", 12, 1, 3.0)), unit="cell")) == 0


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (("a", 8, 1, 1), "failed at 5, but is then said to have failed at 8"),
        (("a", 8, 0, 1), "failed at 5, but is then said to have been working at 8"),
        (("b", 7, 1, 1), "which is earlier"),
        (("b", 9, 1, 2), "was working at 9, but also failed at 9"),
        (("b", 9, 0, 3), "markers 2 and 3"),
    ],
)
def test_contradictions(row, message):
    with pytest.raises(dj.DataError, match=message):
        merged(MODEL, dj.read_failures(FIRST, unit="cell"), rows(row))


def test_without_labels_a_likely_follow_up_is_pointed_out():
    with pytest.warns(dj.ModelWarning, match="count twice"):
        assert len(merged(MODEL, dj.read_failures(FIRST), rows(("b", 12, 1, 3.0)))) == 4


@pytest.mark.thorough
def test_an_update_is_the_posterior_of_the_final_table(tmp_path):
    final = OWN.assign(marker=OWN["marker"].where(OWN["time"] != 110))
    early = final.assign(failed=final["time"] < 80, time=final["time"].clip(upper=80))
    early["marker"] = early["marker"].where(early["failed"])
    first, whole = (
        dj.sample(MODEL, dj.read_failures(each, unit="cell", start="new")) for each in (early, final)
    )
    dj.save(first, tmp_path / "first.json")
    assert dj.load(tmp_path / "first.json").update(final[~early["failed"]]).params == pytest.approx(
        whole.params, 0.03
    )
