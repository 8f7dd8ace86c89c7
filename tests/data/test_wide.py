import io
import re

import numpy as np
import pandas as pd
import pytest

import degjax as dj
from tests.data.tables import read, rows

WIDE = "time,A,B\n0,1,2\n5,3,\n"
BY_UNIT = [("A", 0, 1, 85), ("A", 5, 3, 85), ("B", 0, 2, 105), ("B", 5, None, 105)]
STEPPED = "time,oven,A,B\n0,85,1,2\n5,85,3,\n9,105,4,5\n"


@pytest.mark.parametrize(
    ("text", "stresses"),
    [
        (WIDE, {"celsius": {"A": 85, "B": 105}}),
        (WIDE, {"celsius": [85, 105]}),
        (WIDE, pd.DataFrame({"celsius": [105, 85]}, index=["B", "A"])),
        ("Celsius,85,105\n" + WIDE, None),
        ("time,A,B\ncelsius,85,105\n0,1,2\n5,3,\n", ["celsius"]),
        ("time,celsius,A,B\n0,85,1,\n5,85,3,\n0,105,,2\n", ["celsius"]),
    ],
)
def test_each_unit_gets_its_own_stress(text, stresses):
    found = rows(read(text, layout="wide", stresses=stresses), "celsius")
    assert [row for row in found if row[2]] == BY_UNIT[:3]
    assert set(found) <= set(BY_UNIT)


def test_a_stress_column_holds_for_all_units_and_their_gaps():
    data = read(STEPPED, layout="wide", stresses=["oven"], unit="led", value="lumen")
    assert rows(data, "oven")[3:] == [("B", 0, 2, 85), ("B", 5, None, 85), ("B", 9, 5, 105)]
    assert data.to_frame().columns.tolist() == ["led", "time", "lumen", "oven"]


def test_a_stress_that_is_not_listed_does_not_become_a_unit():
    with pytest.warns(dj.DegjaxWarning, match="'volts'"):
        data = read("time,oven,volts,A\n0,85,5,1\n", layout="wide", stresses={"oven": None, "rh": 60})
    assert rows(data, "oven", "volts", "rh") == [("A", 0, 1, 85, 5, 60)]


def test_a_stress_column_read_as_a_unit_is_explained():
    with pytest.raises(dj.DataError, match="stresses="):
        read("time,A,B,C\n0,1,2,3\n5,3,4,5\n", layout="wide").column("C")


@pytest.mark.parametrize(
    ("name", "cells"), [("Temp (°C)", (85, 85)), ("Mean", (1.5, 3)), ("Notes", ("ok", "")), ("", (0, 1))]
)
def test_columns_that_are_not_units_are_announced(name, cells):
    with pytest.warns(dj.DegjaxWarning, match="not read as units"):
        data = read(f"{name},time,A,B\n{cells[0]},0,1,2\n{cells[1]},5,3,4\n", layout="wide")
    assert data.units.tolist() == ["A", "B"]


def test_a_pivoted_frame_and_a_title_that_mentions_time():
    expected = [row[:3] for row in BY_UNIT]
    pivoted = read(WIDE, layout="wide").to_frame().pivot(index="time", columns="unit", values="value")
    assert rows(dj.read(pivoted, layout="wide")) == expected
    assert rows(read("Time,10:32\nOperator,Ann\n\n" + WIDE, layout="wide")) == expected


@pytest.mark.parametrize(
    ("text", "stresses", "message"),
    [
        ("time,A,B\n0,1,2\n5,3,x\n", None, r"'x' in line 3 of the input \(unit B\)"),
        ("time,A,B\nsoon,1,2\n5,3,4\n", None, "'soon' in line 2"),
        ("time,A,A\n0,1,2\n", None, "Two columns"),
        ("time,A,,B\n0,1,2.5,3\n1,1,7.5,3\n", None, "no name"),
        ("unit,time,value\n1,0,1\n", None, "looks long"),
        ("time,A\n0,1\n0,2\n", None, "two readings"),
        ("time,A,B\n0,1,2\nkelvin,300,310\n5,3,4\n", None, "once, above the readings"),
        (WIDE, ["kelvin"], "no stress column or row 'kelvin'"),
        (WIDE, {"kelvin": {"A": 300}}, "for unit 'B'"),
        (WIDE, {"kelvin": [300]}, "1 levels"),
        (WIDE, {"kelvin": "hot"}, "finite number"),
        (WIDE, 300, "must be a list"),
    ],
)
def test_bad_wide_tables(text, stresses, message):
    with pytest.raises(dj.DataError, match=message):
        read(text, layout="wide", stresses=stresses)


def wide(extra, cells, labels=("A1", "A2", "A3", "B1", "B2"), **options):
    time = np.arange(6) * 500.0
    noise = np.random.default_rng(1).normal(0, 1, (len(labels), 6))
    table = {name: 1190 + 6 * k - 0.01 * (k + 1) * time + noise[k] for k, name in enumerate(labels)}
    return dj.read(pd.DataFrame({"time": time, **table, extra: cells(time, table)}), layout="wide", **options)


def about(level, spread=0.3):
    return lambda time, _: level + spread * np.sin(time)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        *((name, about(1200)) for name in ("Control", "CTRL 1", "ref_unit", "Témoin", "Stored")),
        *((name, about(840, 0)) for name in ("Spec limit", "L70", "EOL", "Z9")),
        *((name, about(110)) for name in ("Chamber T", "Tj", "T1", "If (mA)", "Vf", "Oven", "x")),
        ("Days", lambda time, _: time / 24),
        ("Energy", lambda time, _: time * 0.35),
        ("Typical", lambda _, table: np.mean(list(table.values()), axis=0)),
        ("Vf", lambda time, _: 3.1 + 1e-5 * time + 0.001 * np.sin(time)),
    ],
)
def test_a_column_that_is_no_unit_is_known_by_its_name_or_its_numbers(name, cells):
    with pytest.warns(dj.DegjaxWarning, match=f"not read as units: '{re.escape(name)}'"):
        assert wide(name, cells).units.tolist() == ["A1", "A2", "A3", "B1", "B2"]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("C1", about(1200)),
        ("C1", lambda time, _: 700 - 0.02 * time),
        ("Spare", lambda time, _: 1200 - 0.03 * time + np.sin(time)),
        ("H", lambda time, _: 1200 - 0.03 * time + np.sin(time)),
    ],
)
def test_a_unit_is_not_doubted_for_its_name_alone_or_for_slow_wear(name, cells):
    assert name in wide(name, cells).units


def test_the_units_can_be_listed():
    data = wide("Control", about(1200), where={"unit": ["A1", "Control"]})
    assert data.units.tolist() == ["A1", "Control"]
    levels = dict.fromkeys(("A1", "A2", "A3", "B1", "B2"), 85) | {"Control": 25}
    assert "Control" in wide("Control", about(1200), stresses={"celsius": levels}).units


def test_two_levels_of_columns_in_a_frame():
    columns = pd.MultiIndex.from_tuples([("85°C", "A"), ("105°C", "B")], names=["celsius", None])
    frame = pd.DataFrame([[1, 2], [3, None]], pd.Index([0, 5], name="time"), columns)
    assert rows(dj.read(frame, layout="wide"), "celsius") == BY_UNIT


def test_a_title_that_lists_the_ovens_is_no_row_of_levels():
    data = read("Temp,85,105\ntime,A,B,C,D,E,F\n0,1,1,1,1,1,1\n5,2,2,2,3,3,3\n", layout="wide")
    assert not data.has("Temp")


@pytest.mark.parametrize(
    "header",
    [
        ",85°C,105°C\ntime,A,B",
        ",85,105\ntime,A,B",
        ",Oven 1 (85°C),Oven 2: 105 °C\ntime,A,B",
        "time,A,B\n,85,105",
        "time,85°C,105°C",
    ],
)
def test_levels_with_no_name_take_the_one_that_is_given(header):
    data = read(header + "\n0,1,2\n5,3,\n", layout="wide", stresses=["celsius"])
    assert {row[1:] for row in rows(data, "celsius")} == {row[1:] for row in BY_UNIT}


def test_two_stresses_in_one_cell_of_the_header():
    text = ",85°C / 60%RH,,60°C / 90%RH,\ntime,1,2,1,2\n0,1,1,1,1\n5,2,3,4,5\n"
    data = read(text, layout="wide", stresses=["celsius", "rh"])
    assert sorted(row[2:] for row in rows(data, "celsius", "rh") if row[1]) == [
        (2, 85, 60),
        (3, 85, 60),
        (4, 60, 90),
        (5, 60, 90),
    ]


UNITS = ["A1", "A2", "A3", "B1", "B2"]


def over(figure, labels=UNITS):
    return lambda _, table: figure([table[name] for name in labels], axis=0).round(2)


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("Worst", over(np.min)),
        ("Max", over(np.max)),
        ("Middle", over(np.median)),
        ("A", over(np.mean, UNITS[:3])),
        ("Lower", over(lambda units, axis: np.mean(units, axis) - 3 * np.std(units, axis, ddof=1))),
    ],
)
def test_a_statistic_of_the_units_is_known_by_its_numbers(name, cells):
    with pytest.warns(dj.DegjaxWarning, match=f"'{name}' \\(a summary"):
        assert wide(name, cells).units.tolist() == UNITS


def paired(own, other, cells):
    """Each unit's column twice, with headings of these two forms."""
    table = wide("C1", about(1200)).to_frame().pivot(index="time", columns="unit", values="value")[UNITS]
    return pd.concat([table.rename(columns=own.format), cells(table).rename(columns=other.format)], axis=1)


@pytest.mark.parametrize(
    ("own", "other", "cells"),
    [
        ("{}", "{} %", lambda table: (100 * table / table.iloc[0]).round(2)),
        ("{}", "{} corrected", lambda table: 1.02 * table),
        ("{}", "Vf_{}", lambda table: 3.1 + 0.01 * np.sin(table)),
        ("{} (flux)", "{} (CCT)", lambda table: 1250 + np.sin(table)),
        ("LED {}", "TC {}", lambda table: 85 + np.sin(table)),
    ],
)
def test_a_second_quantity_of_each_unit_is_no_unit(own, other, cells):
    with pytest.warns(dj.DegjaxWarning, match="another quantity"):
        data = dj.read(paired(own, other, cells), layout="wide", value="Flux")
    assert data.units.tolist() == [*map(own.format, UNITS)]


def test_the_quantity_is_asked_for_if_nothing_names_it():
    table = paired("{} lm", "{} Vf", lambda table: 3.1 + 0.01 * np.sin(table))
    with pytest.raises(dj.DataError, match=r'several quantities: .*value="lm"'):
        dj.read(table, layout="wide")
    with pytest.warns(dj.DegjaxWarning, match="unlike the others"):
        listed = dj.read(table, layout="wide", where={"unit": ["A1 lm", "A2 lm"]})
    assert listed.units.tolist() == ["A1 lm", "A2 lm"]


def test_two_racks_of_like_units_are_all_units():
    table = paired("{} left", "{} right", lambda table: table + 3 * np.sin(table))
    assert len(dj.read(table, layout="wide").units) == 10


@pytest.mark.parametrize("first", [1, 100])
def test_ovens_that_differ_by_the_first_reading_hold_units(first):
    time = first + np.arange(6)
    table = {
        f"{oven} {slot}": rate * slot * time + np.sin(slot * time / rate) * rate / 9
        for oven, rate in (("Cool", 0.1), ("Hot", 2))
        for slot in (1, 2, 3)
    }
    assert len(dj.read(pd.DataFrame(table).assign(time=time), layout="wide").units) == 6


def test_series_on_two_scales_are_pointed_out():
    table = paired("{}", "{}0", lambda table: 3.1 + 0.01 * np.sin(table))
    with pytest.warns(dj.DegjaxWarning, match="unlike the others: 'A10'"):
        dj.read(table, layout="wide")


def test_a_control_with_a_level_of_its_own_is_kept_and_named():
    text = "Temp,85,85,25\ntime,A1,A2,Control\n0,10,11,10\n5,9,9.5,10\n9,8,9,10\n"
    with pytest.warns(dj.DegjaxWarning, match="read as units, but .*'Control'"):
        assert "Control" in read(text, layout="wide").units


def test_what_pandas_writes_for_two_levels_of_columns():
    long = pd.DataFrame(BY_UNIT, columns=["unit", "time", "value", "celsius"])
    table = long.pivot(index="time", columns=["celsius", "unit"], values="value")
    table.to_excel(book := io.BytesIO())
    for content in (table.to_csv(), book.getvalue()):
        assert rows(read(content, layout="wide"), "celsius") == BY_UNIT
