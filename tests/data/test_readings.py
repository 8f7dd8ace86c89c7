import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import degjax as dj
from degjax.data.readings import Columns
from degjax.io.table import Table
from tests.data.tables import HEADER, read, rows


def frame(*cells):
    return pd.DataFrame(cells, columns=["unit", "time", "value"])


def spans(data):
    steps = data.increments
    columns = (data.units[steps.unit], steps.begin, steps.end, steps.before, steps.after)
    return list(zip(*(column.tolist() for column in columns), strict=True))


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.dictionaries(
        st.tuples(st.integers(0, 3), st.integers(0, 5)), st.none() | st.integers(1, 50), min_size=1
    ).filter(lambda cells: any(cells.values())),
    st.none() | st.just(7.0),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore:start is")
def test_increments_match_a_plain_loop(cells, start, in_order):
    items = sorted(cells.items()) if in_order else cells.items()
    table = frame(*((unit, time, np.nan if value is None else value) for (unit, time), value in items))
    data = dj.read(table.assign(stress=table.time * 10), start=start)

    expected, covered = [], []
    for unit in sorted({unit for unit, _ in cells}):
        times = sorted(time for each, time in cells if each == unit)
        path = [(time, cells[unit, time]) for time in times if cells[unit, time] is not None]
        if start is not None and path and path[0][0] > 0:
            path.insert(0, (0, start))
        for (begin, before), (end, after) in itertools.pairwise(path):
            expected.append((unit, begin, end, before, after))
            covered.append([10 * time for time in times if begin < time <= end])
    assert spans(data) == expected
    stress = data.column("stress")
    bounds = zip(data.increments.first, data.increments.last, strict=True)
    assert [[s for s in stress[first : last + 1] if s > 0] for first, last in bounds] == covered
    for index, last in enumerate(data.last_rows):
        read_rows = np.flatnonzero((data.unit_index == index) & ~np.isnan(data.value))
        assert last == read_rows.max(initial=-1)


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("A,0,5\nA,1,6\nB,0,5\n", 5),
        ("A,0,5\nA,1,6\nB,0,4\n", None),
        ("A,0,5\nA,1,6\nB,1,5\n", None),
        ("A,1,5\nA,2,6\n", None),
        ("A,0,5\nA,1,6\nB,0,\nB,1,\n", 5),
    ],
)
def test_a_start_is_never_assumed(text, start):
    assert read(HEADER + text).start == start


@pytest.mark.parametrize(
    ("text", "direction"),
    [
        ("A,0,5\nA,1,6\nB,0,5\nB,1,9\n", "up"),
        ("A,0,5\nA,1,6\nA,2,1\n", "down"),
        ("A,0,5\nA,1,6\nB,0,5\nB,1,4\n", None),
        ("A,0,0.1\nA,1,0.7\nA,2,0.3\nA,3,0.1\n", None),
        ("A,0,5\n", None),
    ],
)
def test_direction_is_inferred_only_where_clear(text, direction):
    assert read(HEADER + text).direction == direction


def test_one_contrary_unit_among_many_leaves_the_direction_clear():
    cells = [(unit, time, time * (-0.1 if unit == 0 else 1)) for unit in range(9) for time in (0, 1)]
    assert dj.read(frame(*cells)).direction == "up"
    assert dj.read(frame(*cells), direction="down").direction == "down"


def test_one_unit_at_high_stress_makes_the_direction_clear():
    rates = {"cool": 0.1, "mild": -0.05, "hot": -30}
    cells = [(unit, time, rate * time) for unit, rate in rates.items() for time in range(12)]
    assert dj.read(frame(*cells)).direction == "down"


def test_log_sizes_of_a_falling_signal():
    data = read(HEADER + "A,1,50\nA,2,40\n", start=100, transform="log")
    np.testing.assert_allclose(data.sizes(data.gauge), np.log([2, 1.25]))
    assert data.start == 100


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("A,1,1\nB,1,1\nA,1,2\n", {}, "Unit A has two readings at time 1, in line 2 .* and line 4"),
        ("A,1,1\nA,1,2\n", {}, "two readings"),
        ("A,0,1\nA,,2\nA,2,3\n", {}, "'time' is empty in line 3"),
        ("A,0,1\nA,-1,2\n", {}, "-1 in line 3 .* negative"),
        ("A,0,1\n,1,2\n", {}, "'unit' is empty in line 3"),
        ("A,0,1\nA,1,broken\n", {}, "'value' has 'broken' in line 3"),
        ("A,0,1\nA,1,inf\n", {}, "line 3 .* not a finite number"),
        ("A,0,True\nA,1,False\n", {}, "not a finite number"),
        ("A,0,\n", {}, "holds no readings"),
        ("", {}, "no rows"),
        ("A,0,1\nA,1,0\n", {"transform": "log"}, "Unit A reads 0 in line 3"),
        ("A,0,1\n", {"value": "valeu"}, "Did you mean 'value'.*value="),
        ("A,0,1\n", {"value": "time"}, "both name"),
        ("A,0,1\n", {"direction": "falling"}, "direction"),
        ("A,0,1\n", {"layout": "tall"}, "layout"),
        ("A,0,1\n", {"stresses": ["kelvin"]}, "wide"),
        ("A,0,1\n", {"resolution": 0}, "resolution"),
        ("A,0,1\n", {"decimal": ";"}, "decimal"),
        ("A,0,1\n", {"separator": "tab"}, "separator"),
        ("A,0,1\n", {"header_row": 0}, "header_row"),
        ("A,0,1\n", {"header_row": 9}, "nothing in line 9"),
        ("A,0,1\n", {"sheet": "one"}, "sheet= does not apply"),
    ],
)
def test_bad_input_is_named(text, options, message):
    with pytest.raises(dj.DataError, match=message):
        read(HEADER + text, **options)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a1,0,1\nA1,1,2\n", {}, "read as two"),
        ("Mean,0,1\nA,1,2\n", {}, "'Mean' was read as a unit"),
        ("A,0,1\nA,1,-999\nA,2,3\n", {}, "-999 in line 3"),
        ("A,0,9\nA,1,8\nA,2,0\nB,0,9\nB,1,8\nB,2,8\nB,3,7\n", {}, "reading 0 in line 4 .* write FAIL"),
        ("A,0,100\nB,0,100\nB,1,90\n", {"start": 101}, "every reading at time 0 is 100"),
    ],
)
def test_likely_slips_are_pointed_out(text, options, message):
    with pytest.warns(dj.DegjaxWarning, match=message):
        read(HEADER + text, **options)


def test_a_frames_rows_are_named_by_its_index():
    table = frame(("A", 0, "1"), ("A", 1, "x")).set_axis([10, 20])
    with pytest.raises(dj.DataError, match="'x' in row 20,"):
        dj.read(table)
    with pytest.raises(dj.DataError, match=r"row 10 \(position 1\)"):
        dj.read(table.set_axis([10, 10]))


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.convert_dtypes(),
        lambda table: table.astype(object),
        lambda table: table.astype(str),
        lambda table: table.astype("category"),
        lambda table: table.set_index(["unit", "time"]),
        lambda table: table.reindex([2, 9, 1, 0]),
        lambda table: table.rename(columns={"unit": " UNIT", "time": "Time (h)"}),
        lambda table: table.to_dict("list"),
    ],
)
def test_any_kind_of_frame(change):
    table = frame((1, 0, 1.5), (1, 10, np.nan), (2, 0, 2.0))
    assert rows(dj.read(change(table))) == [(1, 0, 1.5), (1, 10, None), (2, 0, 2.0)]


def test_data_share_nothing_with_the_caller():
    cells = np.array([[1, 0, 1.0, 300], [1, 1, 2.0, 300]])
    data = dj.read(pd.DataFrame(cells, columns=["unit", "time", "value", "kelvin"], copy=False))
    cells[:] = 9
    copy = data.to_frame()
    copy.loc[0, "kelvin"] = 9
    assert rows(data, "kelvin") == [(1, 0, 1, 300), (1, 1, 2, 300)]
    with pytest.raises(ValueError, match="read-only"):
        data.value[0] = 0


def test_frame_summary_and_text():
    data = read("Unit;Time;Value;Note\nB;1;2,5;x\nA;2;;\nA;1;3;\nB;3;4;\n", start=1)
    assert data.to_frame().iloc[:, :3].fillna(-1).values.tolist() == [
        ["A", 1, 3],
        ["A", 2, -1],
        ["B", 1, 2.5],
        ["B", 3, 4],
    ]
    assert data.summary().loc["A"].tolist() == [1, 1, 1, 3, 3]
    assert repr(data) == "Data: 3 readings of value on 2 units, up to time 3 (rising, start 1, 1 empty)"
    assert data.describe(2) == ("Unit B", "between time 1 and 3 (line 5 of the input)")
    assert rows(pickle.loads(pickle.dumps(data))) == rows(dj.read(data.to_frame())) == rows(data)


def test_reading_data_again_keeps_what_is_not_changed():
    table = Table(pd.DataFrame({"led": [1, 1], "month": [1, 2], "lumen": [9.0, 8.0]}))
    data = dj.Data(table, Columns("led", "month", "lumen"), start=10, log_sizes=np.zeros(2))
    assert dj.read(data) is data
    coarse, logged = dj.read(data, resolution=0.5), dj.read(data, transform="log")
    assert (coarse.start, coarse.gauge.resolution, coarse.columns) == (10, 0.5, data.columns)
    assert coarse.log_sizes is data.log_sizes
    assert logged.log_sizes is None
    with pytest.raises(dj.DataError, match="read already"):
        dj.read(data, layout="wide")
