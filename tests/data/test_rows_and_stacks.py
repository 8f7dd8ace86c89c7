"""A row for each unit; several tables as one; and the rows to keep."""

import datetime

import numpy as np
import pandas as pd
import pytest

import degjax as dj
from tests.data.tables import HEADER, read, rows, workbook

BODY = "A,85,1,2,3\nB,105,4,5,\n"
EXPECTED = [("A", 0, 1), ("A", 24, 2), ("A", 48, 3), ("B", 0, 4), ("B", 24, 5), ("B", 48, None)]


@pytest.mark.parametrize(
    "header",
    [
        "unit,Temp,0,24,48",
        "Sample no.,Temp,Initial value,24 hrs,2 d",
        "unit,Temp,t0,t24,t48",
        "unit,Temp,X0,X24,X48",
        "unit,Temp,value_0,value_24,value_48",
        "unit,Temp,Flux @ 0h,Flux @ 24h,Flux @ 48h",
        "unit,Temp,0 h (lm),24 h (lm),48 h (lm)",
        "unit,Temp,Hour 0,Hour 24,Hour 48",
        "Range,0,2000\nunit,Temp,0,24,48",
        "unit,Temp,Hours,,\n,,0,24,48",
        ",Temp,0,24,48",
    ],
)
def test_times_as_headings(header):
    data = read(header + "\n" + BODY, layout="rows")
    assert rows(data) == EXPECTED
    assert data.column("Temp").tolist() == [85] * 3 + [105] * 3


def test_a_bare_matrix():
    numbered = [(1 + (unit == "B"), *rest) for unit, *rest in EXPECTED]
    matrix = np.array([[0, 24, 48], [1, 2, 3], [4, 5, np.nan]])
    assert (
        rows(dj.read(matrix, layout="rows"))
        == rows(read("0 24 48\n1 2 3\n4 5 NA\n", layout="rows"))
        == numbered
    )
    assert rows(dj.read(pd.DataFrame(matrix[1:], ["A", "B"], matrix[0]), layout="rows")) == EXPECTED
    with pytest.raises(dj.DataError, match='layout="rows"'):
        read("0,24,48\n1,2,3\n4,5,6\n")


def test_dates_as_headings():
    days = [datetime.datetime(2024, 1, day) for day in (5, 6, 7)]
    book = workbook(data=[["unit", *days], ["A", 1, 2, 3], ["B", 4, 5]])
    assert rows(read(book, layout="rows", time_unit="hours")) == EXPECTED


def test_a_block_with_times_of_its_own():
    data = read("unit,0,24,48\nA,1,2,3\n\nunit,0,10,\nB,4,5,\n", layout="rows")
    assert rows(data) == [*EXPECTED[:4], ("B", 10, 5)]


def test_several_quantities_need_a_choice():
    text = "unit,Flux 0h,Vf 0h,Flux 24h,Vf 24h\nA,1,7,2,8\n"
    with pytest.raises(dj.DataError, match='value="flux"'):
        read(text, layout="rows")
    assert read(text, layout="rows", value="Vf").value.tolist() == [7, 8]
    text = "unit,Parameter,0,24\nA,Flux,1,2\nA,Vf,7,8\n"
    assert read(text, layout="rows", where={"Parameter": "vf"}).value.tolist() == [7, 8]


def test_rows_and_columns_that_are_no_readings_are_announced():
    with pytest.warns(dj.DegjaxWarning, match="'Spec limit'"):
        assert rows(read("unit,Temp,0,24,48\n" + BODY + "Spec limit,,9,9,9\n", layout="rows")) == EXPECTED
    text = "unit,0,24,Final\nA,1,2,3\nB,4,5,\n"
    with pytest.warns(dj.DegjaxWarning, match="'Final' has numbers like the readings"):
        read(text, layout="rows")
    assert rows(read(text, layout="rows", words={"final": 48})) == EXPECTED
    with pytest.raises(dj.DataError, match=r"'x' in line 3 of the input \(unit B, at 24\)"):
        read("unit,0,24\nA,1,2\nB,4,x\n", layout="rows")


def test_steps_of_stress_in_a_row():
    for text in ("Temp,85,85,105\nunit,0,24,48\nA,1,2,3\n", "unit,0,24,48\nTemp,85,85,105\nA,1,2,3\n"):
        assert read(text, layout="rows", stresses=["Temp"]).column("Temp").tolist() == [85, 85, 105]


def test_each_cell_may_be_a_specimen():
    data = read("Temp,0,24,48\n85,9,8,7\n85,9.1,8.2,6.9\n105,9,6,4\n", layout="rows", unit=None)
    assert data.specimens and len(data.units) == 9
    assert sorted(data.value[data.column("Temp") == 105]) == [4, 6, 9]


def test_files_are_stacked_whatever_their_notation_and_units(tmp_path):
    (tmp_path / "cool.csv").write_text(
        "unit,Time (h),Temp (°C),value (V)\n01,0,85,1.5\n01,24,85,2.25\n", "utf-8"
    )
    (tmp_path / "hot.csv").write_text(
        "Value (mV);UNIT;Time (d);Temperature (K)\n1000,5;1;2;378,15\n", "utf-8"
    )
    data = dj.read(sorted(tmp_path.iterdir()))
    assert rows(data, "Temp") == [
        ("01", 0, 1.5, 85),
        ("01", 24, 2.25, 85),
        ("1", 48, pytest.approx(1.0005), 105),
    ]
    assert data.to_frame()["source"].tolist() == ["cool.csv", "cool.csv", "hot.csv"]
    assert data.place(2) == "line 2 of hot.csv"


def test_a_sheets_name_may_say_the_stress_the_unit_or_the_time():
    table = [["unit", "time", "value"], [1, 0, 1], [1, 5, 2]]
    book = workbook(**{"Oven 85°C": table, "Oven 105°C": [*table[:2], [1, 5, 3]]})
    with pytest.raises(dj.DataError, match=r'unit=\["source", "unit"\]'):
        read(book, sheet="all")
    levels = {"volts": {"Oven 85°C": 5, "Oven 105°C": 12}}
    data = read(book, sheet="all", unit=["source", "unit"], stresses=levels)
    assert [row[2:] for row in rows(data, "source", "volts")] == [
        (1, 105, 12),
        (3, 105, 12),
        (1, 85, 5),
        (2, 85, 5),
    ]
    assert read(book, sheet="all", where={"source": "oven 85°C"}).value.tolist() == [1, 2]
    book = workbook(**{"Initial": [["unit", "value"], ["A", 1]], "24 h": [["unit", "value"], ["A", 2]]})
    assert rows(read(book, sheet="all", time="source")) == EXPECTED[:2]


def test_tables_that_do_not_agree():
    one = pd.DataFrame({"unit": 1, "time": [0, 1], "value (a.u.)": [1, 2], "Temp": 85})
    with pytest.warns(dj.DegjaxWarning, match="no column 'Temp' in 'table 2'"):
        dj.read([one, one.assign(unit=2).drop(columns="Temp")])
    with pytest.raises(dj.DataError, match="may be different units"):
        dj.read([one, one.assign(unit=2).rename(columns={"value (a.u.)": "value (counts)"})])
    with pytest.raises(dj.DataError, match=r"no column 'time'.* table 2"):
        dj.read([one, one.drop(columns="time")])
    with pytest.raises(dj.DataError, match="empty"):
        dj.read([])


PARTS = "unit,time,value,Part,Temp\nA,0,1,New,85°C\nB,0,2,old,105°C\nC,0,x,,125°C\n"


@pytest.mark.parametrize(
    ("where", "units"),
    [
        ({"part": "new"}, ["A"]),
        ({"Temp": [85, 105.0]}, ["A", "B"]),
        ({"Temp": "105°C", "unit": ("A", "B")}, ["B"]),
    ],
)
def test_where(where, units):
    assert read(PARTS, where=where).units.tolist() == units


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"Part": ["old", "nwe"]}, "'nwe' in column 'Part', but no row has that. .*'New'"),
        ({"Prat": "old"}, "no column 'Prat'. Did you mean 'Part'"),
        ({"Part": "old", "Temp": 85}, "No row meets all"),
        ({"Part": []}, "a value of 'Part'"),
        ("Part == 'old'", "must be a dict"),
    ],
)
def test_a_filter_that_misses_is_refused(where, message):
    with pytest.raises(dj.DataError, match=message):
        read(PARTS, where=where)


def test_where_on_data_that_have_been_read():
    data = read(HEADER + "A,1,1\nA,2,2\nB,1,3\n", start=0)
    assert rows(part := dj.read(data, where={"unit": "A"})) == rows(data)[:2]
    assert part.start == 0


@pytest.mark.parametrize(
    ("text", "call"),
    [
        (
            "LED,Hours,Flux,Vf\nA,0,9,3\nA,5,8,3.1\n",
            'unit="LED", time="Hours", value="Flux". The readings may also be in \'Vf\'',
        ),
        (
            "Weeks,Temp,Strength\n0,50,9\n0,50,8\n2,50,7\n2,70,6\n",
            'unit=None, time="Weeks", value="Strength"',
        ),
        ("Hours,Flux,Vf\n0,9,3\n5,8,3.1\n", 'time="Hours"'),
    ],
)
def test_where_the_columns_are_not_clear_the_message_gives_a_call(text, call):
    with pytest.raises(dj.DataError) as refusal:
        read(text)
    assert call in str(refusal.value)


def test_a_name_that_was_given_is_never_replaced():
    with pytest.raises(dj.DataError, match="no column 'Vf'"):
        read("LED,Hours,Flux\nA,0,9\nA,5,8\n", unit="LED", time="Hours", value="Vf")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,time,Temp,value\nA,0,55,100\nA,5,55,110\nA,9,55,120\n", "names a column of times"),
        ("time,A,B,C\n0,100,101,102\n5,110,111,112\n9,120,121,122\n", "names a column of times"),
        ("1.1,2.2,3.1\n1.0,2.1,3.3\n1.2,2.0,3.0\n1.1,2.3,3.2\n", "look like readings"),
    ],
)
def test_a_row_of_readings_is_not_taken_for_the_times(text, message):
    with pytest.raises(dj.DataError, match=message):
        read(text, layout="rows")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Initial (0 h),Read 1 (24 h),Read 2 (500 h),3 (900 h)", "1,2,3,4"),
        ("900,500,24,0", "4,3,2,1"),
        ("0 (h),1 (d),500 [h],900 (h)", "1,2,3,4"),
        ("0 h,24 h,Interim 500 h,Final (900 h)", "1,2,3,4"),
        ("Flux 0 h,Flux 24 h,Flux after 500 h,Final flux 900 h", "1,2,3,4"),
    ],
)
def test_headings_that_say_more_than_the_time(header, cells):
    data = read(f"unit,{header}\nA,{cells}\nB,{cells}\n", layout="rows")
    assert rows(data)[:4] == [("A", 0, 1), ("A", 24, 2), ("A", 500, 3), ("A", 900, 4)]


def test_readings_under_a_time_that_is_not_understood_are_not_dropped():
    text = "unit,0,500,1k\nA,10,9,8\nB,11,9.5,9\n"
    with pytest.raises(dj.DataError, match=r'words=\{"1k"'):
        read(text, layout="rows")
    assert read(text, layout="rows", words={"1k": 1000}).time.max() == 1000


@pytest.mark.parametrize("counts", ["1,2,1,2", "Rep 1,Rep 2,Rep 1,Rep 2"])
def test_repeats_under_each_time(counts):
    data = read(f"unit,0 h,,500 h,\n,{counts}\nA,10,12,8,6\nB,11,13,9,7\n", layout="rows", repeats=True)
    assert rows(data) == [("A", 0, 11), ("A", 500, 7), ("B", 0, 12), ("B", 500, 8)]
    assert data.repeatability == (pytest.approx(2**0.5), 4)


def test_frames_by_name_and_the_files_of_a_pattern(tmp_path):
    frames = {
        name: pd.DataFrame({"unit": name, "time": [0, 5], "value": [1, 2]}) for name in ("85°C", "105°C")
    }
    assert dj.read(frames).column("source").tolist() == [105, 105, 85, 85]
    for name, frame in frames.items():
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    assert rows(dj.read(tmp_path.glob("*.csv"))) == rows(dj.read(frames))


def test_a_sheet_that_is_not_read_is_named_in_the_notes():
    ours, theirs = (
        [["unit", "time", "value"], ["A", 0, 1], ["A", 5, 2]],
        [["x", "y", "z"], ["B", 0, 1], ["B", 5, 3]],
    )
    with pytest.warns(dj.DegjaxWarning, match="numbers in 'hot' too"):
        assert "'hot'" in read(workbook(cool=ours, hot=theirs)).notes[0]
    with pytest.warns(dj.DegjaxWarning, match="Only the sheet named 'All'"):
        read(workbook(All=ours, hot=theirs), sheet="all")


@pytest.mark.parametrize("others", ["Vf 0 h,Vf 500 h", "Change at 500 h,Projected 9000 h"])
def test_plain_times_are_the_readings_and_other_quantities_are_named(others):
    with pytest.warns(dj.DegjaxWarning, match=f"'{others.split(',')[1]}' were not read"):
        data = read(f"unit,0 h,500 h,{others}\nA,10,9,3,4\nB,11,9,3,4\n", layout="rows")
    assert data.value.tolist() == [10, 9, 11, 9]
