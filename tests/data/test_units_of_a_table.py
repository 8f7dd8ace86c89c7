"""Which rows are one unit: repeats, slots that are used again, and labels that are written once."""

import io

import numpy as np
import pandas as pd
import pytest

import degjax as dj
from tests.data.tables import HEADER, read, rows


def paths(seed, times=(0, 250, 500, 750, 1000), ovens=(55, 85, 105), noise=0.3):
    """Three slots in each oven. `times` may be a function of the oven's number."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {"unit": slot, "time": time, "Temp": heat, "value": start - rate * time + rng.normal(0, noise)}
        for oven, heat in enumerate(ovens)
        for slot, start, rate in zip(
            (1, 2, 3), rng.normal(100, 1, 3), 0.003 * 3**oven * rng.lognormal(0, 0.2, 3), strict=True
        )
        for time in (times(oven) if callable(times) else times)
    )


def repeated(seed, count=3, noise=0.2):
    table = paths(seed, noise=0).assign(unit=lambda rows: rows.unit + rows.Temp * 10)
    table = table.loc[table.index.repeat(count)].reset_index(drop=True)
    return table.assign(value=table.value + np.random.default_rng(seed).normal(0, noise, len(table)))


@pytest.mark.parametrize("seed", range(6))
def test_repeats_become_their_mean_count_and_scatter(seed):
    table = repeated(seed, 2 + seed % 2).sample(frac=0.9, random_state=seed)
    table = table.assign(Rep=table.groupby(["unit", "time"]).cumcount()) if seed > 2 else table
    with pytest.warns(dj.DegjaxWarning, match="taken as repeats"):
        data = dj.read(table)
    expected = table.groupby(["unit", "time"])["value"].agg(["mean", "count", "std"]).fillna(0)
    np.testing.assert_allclose([data.value, data.repeats, data.repeat_sd], expected.T)
    assert rows(dj.read(table, repeats=True)) == rows(data) == rows(dj.read(data.to_frame()))


@pytest.mark.parametrize("seed", range(6))
def test_different_units_are_not_taken_as_repeats(seed):
    table = paths(seed)
    with pytest.raises(dj.DataError, match=r'unit=\["Temp", "unit"\]'):
        dj.read(table)
    for unnamed in (table.drop(columns="Temp"), table.drop(columns="Temp").sample(frac=1, random_state=seed)):
        with pytest.raises(dj.DataError, match="more steadily than repeated readings"):
            dj.read(unnamed)
    with pytest.raises(dj.DataError, match="Add a column with each row's chamber"):
        dj.read(table.assign(Temp=table.Temp + np.random.default_rng(0).normal(0, 0.2, len(table))))


def test_copies_and_a_lone_second_reading_are_not_repeats():
    table = repeated(0, 1)
    with pytest.raises(dj.DataError, match="entered twice"):
        dj.read(pd.concat([table, table]))
    with pytest.raises(dj.DataError, match=r"Correct the time.*repeats=True"):
        dj.read(pd.concat([table, table[3:4].assign(value=90)]))
    with pytest.raises(dj.DataError, match="two readings"):
        dj.read(repeated(0), repeats=False)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "times",
    [lambda oven: np.arange(1, 6) * 200 + 7 * oven, lambda oven: np.array([100, 130, 160]) * 3 ** (2 - oven)],
    ids=["in turns", "one after another"],
)
def test_slots_of_chambers_that_were_read_at_other_times(seed, times):
    table = paths(seed, times, noise=0.1)
    table = table.assign(value=100 + (table.value - 100) * (1 + 4 * (table.Temp == 105) * (table.time < 200)))
    with pytest.raises(dj.DataError, match=r'leaps back.*unit=\["Temp", "unit"\]'):
        dj.read(table)
    with pytest.warns(dj.DegjaxWarning, match="leaps back"):
        assert "leaps back" in dj.read(table.sort_values("time")).notes[0]
    assert len(dj.read(table, unit=["Temp", "unit"]).units) == 9
    assert len(dj.read(table, unit=["unit"]).units) == 3


@pytest.mark.parametrize("seed", range(20))
def test_steps_and_cycles_of_stress_are_one_unit(seed):
    rng = np.random.default_rng(seed)
    heat = np.tile([55, 105], 6) if seed % 2 else np.repeat([55, 85, 105], 4)
    wear = np.cumsum(rng.normal(np.exp(heat / 30) / 10, 0.5, (6, 12)), axis=1) + rng.normal(
        0, seed / 10, (6, 12)
    )
    table = pd.DataFrame(
        {"unit": np.repeat(range(6), 12), "time": np.tile(range(1, 13), 6), "Temp": np.tile(heat, 6)}
    )
    assert len(dj.read(table.assign(value=wear.ravel()).sort_values("Temp", kind="stable")).units) == 6


EXPECTED = [
    ("A", 0, 1, 85),
    ("A", 5, 2, 85),
    ("B", 0, 3, 85),
    ("B", 5, 4, 85),
    ("C", 0, 5, 105),
    ("C", 5, 6, 105),
]


@pytest.mark.parametrize(
    "text",
    [
        "A,85,0,1\n,,5,2\nB,85,0,3\n,,5,4\nC,105,0,5\n,,5,6\n",
        "A,85,0,1\n,,5,2\n\nB,,0,3\n,,5,4\n\nC,105,0,5\n,,5,6\n",
        "A,85,0,1\nA,,5,2\nB,,0,3\nB,,5,4\nC,105,0,5\nC,,5,6\n",
        "A,85,,\n,,0,1\n,,5,2\nB,85,,\n,,0,3\n,,5,4\nC,105,,\n,,0,5\n,,5,6\n",
        "A,85,0,1\nC,105,0,5\nB,85,0,3\nA,,5,2\nC,,5,6\nB,,5,4\n",
        "A,85,0,1\nB,85,,3\nC,105,,5\nA,85,5,2\nB,85,,4\nC,105,,6\n",
    ],
)
def test_labels_that_are_written_once(text):
    data = read("unit,Temp,time,value\n" + text)
    assert rows(data, "Temp") == EXPECTED
    assert "same as the one above" in data.notes[0]


def test_what_was_left_out_by_mistake_is_not_filled_in():
    with pytest.raises(dj.DataError, match=r"empty in line 4 .* times begin again"):
        read(HEADER + "A,0,1\n,5,2\n,0,3\n,5,4\n")
    data = read("unit,Temp,time,value\nA,85,0,1\n,,5,2\nB,85,0,3\n,,5,4\nC,,0,5\n,,5,6\n")
    assert np.isnan(data.column("Temp")[4:]).all()
    data = read("unit,Temp,time,value\nA,85,0,1\nB,,0,3\nC,105,0,5\nA,,5,2\nB,,5,4\nC,,5,6\n")
    assert np.isnan(data.column("Temp")[1])
    data = read("unit,time,value,high\nA,0,1,yes\n,5,2,\nB,0,3,no\n,5,4,\n", censored="high")
    assert data.above.tolist() == [True, False, False, False]


def test_ditto_marks():
    data = read("unit,Temp,time,value\nA,85,0,1\n〃,〃,5,2\nB,〃,0,3\nditto,〃,5,4\nC,105,0,5\n〃,〃,5,6\n")
    assert rows(data, "Temp") == EXPECTED


BLOCKS = "unit,time,value\n{}\nA,0,1\nA,5,2\nB,0,3\nB,5,4\n{}\nC,0,5\nC,5,6\n"


def test_blocks_under_titles():
    with pytest.warns(dj.DegjaxWarning, match="read as column 'Temperature'"):
        assert rows(read(BLOCKS.format("Oven 85°C", "105 °C")), "Temperature") == EXPECTED
    slots = BLOCKS.replace("C,", "A,").format("Oven 1", "Oven 2")
    with pytest.warns(dj.DegjaxWarning), pytest.raises(dj.DataError, match=r'unit=\["Group", "unit"\]'):
        read(slots)
    assert read(slots, unit=["Group", "unit"]).units.tolist() == ["Oven 1 / A", "Oven 1 / B", "Oven 2 / A"]
    with pytest.raises(dj.DataError, match=r"title 'Oven 2' in line 7 .* above it have none"):
        read(BLOCKS.format("", "Oven 2"))


@pytest.mark.parametrize("title", ["The hot one,,,", "Oven 105°C,new door,,"])
def test_a_block_never_takes_the_title_of_the_one_before(title):
    with pytest.raises(dj.DataError, match=r"line 4 .* may be the title"):
        read(f"unit,lot,0 h,5 h\nOven 85°C,,,\nA,x,1,2\n{title}\nB,x,1,3\n", layout="rows")


def test_a_title_in_another_kind_of_table_is_a_note():
    with pytest.warns(dj.DegjaxWarning, match="Left out"):
        failures = dj.read_failures(io.StringIO("time,failed\nOven 85°C\n36,1\n48,0\n"), marker=None)
    assert failures.time.tolist() == [36, 48]
