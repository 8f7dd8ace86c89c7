"""Joining old and new data for an update."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import degjax as dj
from degjax.inference.bayes.merging import merged, overlap
from tests.helpers import KELVIN, leds

MODEL = dj.Gamma(KELVIN)
FRAME = dj.datasets.led_step_stress()
UNIT = FRAME["unit"].iloc[0]


def read(frame, **options):
    return dj.read(frame, time="month", value="intensity", **options)


@given(st.integers(0, 2**32 - 1))
def test_any_two_overlapping_parts_make_the_whole(seed):
    rng = np.random.default_rng(seed)
    side = rng.integers(3, size=len(FRAME))
    new = FRAME[side > 0].sample(frac=1, random_state=rng)
    whole = merged(MODEL, read(FRAME[side < 2], direction="down"), pd.concat([new, new[:3]]))
    for found, expected in zip(whole.increments, leds().increments, strict=True):
        assert np.array_equal(found, expected)
    assert np.array_equal(whole.column("kelvin"), leds().column("kelvin"))
    assert whole.gauge == leds().gauge


def test_labels_match_as_text_and_an_empty_reading_can_be_filled():
    old = dj.read(pd.DataFrame({"unit": 7, "time": [1, 2, 3], "value": [1, np.nan, 3]}), start=0)
    new = pd.DataFrame({"Unit": ["7", "7", "7", "B"], "time": [2, 3, 4, 1], "value": [2.5, np.nan, 5, 2]})
    whole = merged(dj.Gamma(), old, new)
    assert whole.units.tolist() == ["7", "B"]
    assert whole.sizes(whole.gauge).tolist() == [1, 1.5, 0.5, 2, 2]


def test_a_file_continues_the_paths(tmp_path):
    FRAME[FRAME["month"] > 5].to_csv(tmp_path / "more.csv", index=False)
    whole = merged(MODEL, read(FRAME[FRAME["month"] <= 5], transform="log"), tmp_path / "more.csv")
    assert np.array_equal(whole.value, leds().value) and whole.gauge.transform == "log"


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (FRAME[2:3].assign(intensity=1.5), f"Unit {UNIT} at month 2 has intensity 1.5 in the new"),
        (FRAME[2:3].assign(kelvin=324), "kelvin 324 in the new data, but 323"),
        (FRAME.drop(columns="kelvin"), "no column 'kelvin'"),
        (read(FRAME[FRAME["month"] > 0], start=101), "start=101"),
        (read(FRAME, transform="log"), "transform='log'"),
        (dj.read_failures(dj.datasets.reduction_cells(), "days", "failed", None), "needs data from dj.read"),
    ],
)
def test_contradictions_are_refused(more, message):
    with pytest.raises(dj.DataError, match=message):
        merged(MODEL, leds(), more)


def test_simulated_increments_too_small_to_see_are_kept():
    test = dj.ConstantStress(levels=1, units=[3], interval=1, readings=20)
    old = dj.Gamma().assume({"shape": 0.01, "scale": 1}, start=1).simulate(test, seed=0)
    whole = merged(dj.Gamma(), old, pd.DataFrame({"unit": [9], "time": 1, "value": 3}))
    assert (old.sizes(old.gauge) == 0).any()
    assert np.array_equal(whole.log_sizes, [*old.log_sizes, np.log(2)])


def test_failures_count_once_but_ties_are_kept():
    model = dj.MarkerWiener()
    frame = pd.DataFrame({"time": [5, 7, 9, 9], "failed": [1, 1, 0, 0], "marker": [1, 2, np.nan, np.nan]})
    old = dj.read_failures(frame[:3])
    assert merged(model, old, frame[:3]) is old
    assert len(merged(model, old, frame)) == 4
    with pytest.warns(dj.ModelWarning, match="1 of the new rows"):
        assert merged(model, old, frame[1:]).time.tolist() == [5, 7, 9, 9, 9]


def test_failures_keep_their_schedule_and_refuse_another():
    model = dj.MarkerWiener(KELVIN)
    source = model.assume(dict.fromkeys(model.names, 0.5))
    first, second, other = (
        source.simulate(dj.StepLifeTest(levels=[320, 380], units=5, end=3, changes=[change]), seed=seed)
        for seed, change in enumerate([1, 1, 2])
    )
    whole = merged(model, first, second)
    assert len(whole) == 10 and model.schedule_of(whole) == ((320, 380), (1,))
    with pytest.raises(dj.DataError, match="one schedule"):
        merged(model, first, other)


def test_overlap_counts_shared_paths_only():
    assert overlap(leds(), read(FRAME[FRAME["unit"] == UNIT])) == 13
    assert overlap(leds(), read(FRAME.assign(intensity=FRAME["intensity"] - FRAME["month"] // 2))) == 0
