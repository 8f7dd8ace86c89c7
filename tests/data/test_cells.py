"""Units, words, limits and failures in the cells."""

import io

import numpy as np
import pandas as pd
import pytest

import degjax as dj
from tests.data.tables import HEADER, read, rows


def times(cells, heading="time", **options):
    return dj.read(
        pd.DataFrame({"unit": 1, heading: cells, "value": range(len(cells))}), time=heading, **options
    )


def heated(cells, heading="Temp", **options):
    table = {
        "unit": np.repeat(range(len(cells)), 3),
        "time": [0, 1, 2] * len(cells),
        heading: np.repeat(np.array(cells, object), 3),
    }
    return dj.read(pd.DataFrame(table).assign(value=np.arange(3 * len(cells)) ** 1.5), **options)


@pytest.mark.parametrize(
    ("cells", "heading", "options", "expected", "unit"),
    [
        (["Initial", "48 h", "2 wk"], "time", {}, [0, 48, 336], "hours"),
        (["0", "48h", "2 WEEKS"], "time", {"time_unit": "days"}, [0, 2, 14], "days"),
        (["as received", "12", "2 d"], "Time (h)", {}, [0, 12, 48], "hours"),
        (["Day 0", "Day 7", "Week 2"], "age", {}, [0, 7, 14], "days"),
        (["t=0", "500 h", "1,000 h", "1.5 kh"], "time", {"decimal": "."}, [0, 500, 1000, 1500], "hours"),
        (["pre-test", "100 cycles"], "time", {}, [0, 100], "cycles"),
        (["T0", "30"], "time", {}, [0, 30], None),
        (["0", "final"], "time", {"words": {"Final": "2 yr"}}, [0, 2], "years"),
    ],
)
def test_times_are_counted_in_one_unit(cells, heading, options, expected, unit):
    data = times(cells, heading, **options)
    assert (data.time.tolist(), data.time_unit) == (expected, unit)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["24", "48", "2 wk"], "'24' in row 0.* no unit .* time_unit="),
        (["5 h", "100 cycles"], "cannot be converted"),
        (["0", "3 m"], "'3 m' in row 1"),
        (["0", "1k"], "'1k' in row 1"),
        (["0", "final"], r"words=\{\"final\""),
    ],
)
def test_doubtful_times_are_refused(cells, message):
    with pytest.raises(dj.DataError, match=message):
        times(cells)


def test_plain_times_are_never_converted_on_account_of_their_heading():
    assert times([0, 48], "Time (h)").time.tolist() == [0, 48]
    with pytest.warns(dj.DegjaxWarning, match="taken as days, and were not converted"):
        assert times([0, 48], "Time (h)", time_unit="days").time.tolist() == [0, 48]
    assert read("unit,time,value\n,h,%\nA,0,1\nA,48,3\n", time_unit="days").time.tolist() == [0, 2]
    assert read("unit,time,value\n,days,%\nA,0,1\nA,2,3\n").time_unit == "days"


def test_units_in_a_history_and_in_failure_times():
    log = dj.History({"duration": ["90 min", "2 d"], "celsius": ["85°C", "20°C"]})
    assert log.tracks(None, "hours")[""].time.tolist() == [0, 1.5, 49.5]
    log = dj.History(
        {"duration": [1, 2, 4], "celsius": ["RT", 85, 5], "rack": [1, 1, 2]},
        words={"RT": 23},
        where={"rack": 1},
    )
    assert log.table.numbers("celsius").tolist() == [23, 85]
    failures = dj.read_failures(io.StringIO("time,failed\n36 h,1\n2 d,0\n"), marker=None)
    assert (failures.time.tolist(), failures.time_unit) == ([36, 48], "hours")


@pytest.mark.parametrize(
    ("cells", "heading", "expected"),
    [
        (["85°C", "85 ℃", "105 deg C", "125c"], "Temp", [85, 85, 105, 125]),
        (["85°C", "105°C", "358.15 K", "185°F"], "Temp", [85, 105, 85, 85]),
        (["-40°C", "85", "Oven 105 °C"], "Temp", [-40, 85, 105]),
        (["358.15 K", "100"], "Temp (°C)", [85, 100]),
        (["350 mA", "1 A"], "If (mA)", [350, 1000]),
        (["60%RH", "85 % RH"], "Humidity", [60, 85]),
    ],
)
def test_levels_with_units(cells, heading, expected):
    data = heated(cells, heading)
    assert data.column(heading)[::3].tolist() == data.to_frame()[heading][::3].tolist() == expected


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["85°C", "RT"], r"'RT' in row 3.*words=\{\"RT\": \.\.\.\}"),
        (["85°C", "105°C", "398"], "'398' .* has no unit"),
        (["350 mA", "1 A", "700 mA"], "is in A while the column is in mA"),
        (["85°C", "5 V"], "is in V"),
        (["85°C", "85°C/60%"], "'85°C/60%'"),
    ],
)
def test_doubtful_levels_are_refused(cells, message):
    with pytest.raises(dj.DataError, match=message):
        heated(cells).column("Temp")


def test_a_word_is_given_its_value_and_a_lot_is_no_current():
    assert heated(["rt", "125°C"], words={"RT": 23}).column("Temp")[::3].tolist() == [23, 125]
    assert heated(["1A", "2A"], "Run").to_frame()["Run"][::3].tolist() == ["1A", "2A"]


@pytest.mark.parametrize(
    ("cells", "heading", "unit"),
    [(["100°F", "120°F"], "Temp", "°F"), ([100, 120], "Temp (°F)", "°F"), (["100 V", "120 V"], "Temp", "V")],
)
def test_a_temperatures_unit_is_checked_against_the_law(cells, heading, unit):
    data = heated(cells, heading)
    with pytest.raises(dj.ModelError, match=f'unit="C", but the table gives it in {unit}'):
        dj.fit(dj.Wiener(dj.Arrhenius("Temp", use=35, high=125, unit="C")), data)


def test_kelvins_under_an_old_heading_are_taken_as_they_are():
    model = dj.Wiener(dj.Arrhenius("Temp", use=300, high=400, unit="K"))
    assert model.prepare(heated([350, 400], "Temp (°C)")).levels.max() == 1


@pytest.mark.parametrize(
    "cell", ["FAIL", "Failed", "failure", "FAIL (open)", "dead", "OPEN", "short circuit"]
)
def test_a_failed_unit_is_counted(cell):
    with pytest.warns(dj.DegjaxWarning, match=r"1 unit\(s\) are marked as failed \(B\), the first in line 5"):
        data = read(HEADER + f"A,0,9\nA,1,8\nB,0,9\nB,1,{cell}\n")
    assert data.failed.tolist() == [False, False, False, True]
    assert rows(data)[-1] == ("B", 1, None)
    assert dj.read(data.to_frame()).failed.sum() == 1


def test_a_remark_may_say_that_a_unit_failed():
    with pytest.warns(dj.DegjaxWarning, match="marked as failed"):
        assert read("unit,time,value,note\nA,0,9,\nA,1,8,ok\nA,2,,FAIL\n").failed.tolist() == [
            False,
            False,
            True,
        ]


@pytest.mark.parametrize("remark", ["failed to measure", "gauge failed", "open"])
def test_other_remarks_are_no_failures(remark):
    assert not read(f"unit,time,value,note\nA,0,9,\nA,1,8,ok\nA,2,,{remark}\n").failed.any()


def test_an_unknown_word_is_not_to_be_emptied_without_thought():
    text = HEADER + "A,0,9\nA,1,8\nA,2,cracked\n"
    with pytest.raises(
        dj.DataError, match=r"'cracked' in line 4.*words=\{\"cracked\": \"FAIL\"\} if the unit had failed"
    ):
        read(text)
    with pytest.warns(dj.DegjaxWarning, match="marked as failed"):
        assert read(text, words={"cracked": "FAIL"}).failed[-1]


def test_limits_of_detection():
    text = "unit;time;value\nA;1;<0,1\nA;2;ND\nA;3;≤ 0,2\nA;4;0,35\nA;5;>5\n"
    with pytest.warns(dj.DegjaxWarning) as said:
        data = read(text, words={"ND": "<0,1"})
    assert "3 of 5 readings are known only to be below" in str(said[0].message)
    assert data.to_frame()["value"].tolist() == [0.1, 0.1, 0.2, 0.35, 5]
    assert (data.below.tolist(), data.above.tolist()) == ([1, 1, 1, 0, 0], [0, 0, 0, 0, 1])


def test_a_temperature_that_names_a_history_stays_a_name():
    log = dj.History({"Temp": ["85°C", "105°C"], "duration": 9, "logged": [84, 106]}, unit="Temp")
    data = heated(["85°C", "105°C"], history=log)
    assert data.holding(data.to_frame(), None).column("logged")[[1, 4]].tolist() == [84, 106]


@pytest.mark.parametrize(
    "text",
    [
        "unit,time,value\nA,0,1.25\nA,500 h,1.5\nA,1.000 h,1.75\nA,1.500 h,2.5\n",
        "unit;time;value\nA;0 h;1,25\nA;500 h;1,5\nA;1,000 h;1,75\n",
    ],
)
def test_thousands_among_the_times_are_not_taken_for_decimals(text):
    with pytest.raises(dj.DataError, match=r"line 4 .* may mean 1, .* or 1000"):
        read(text)


def test_a_short_first_time_is_a_decimal():
    assert read(HEADER + "A,0,1.5\nA,1.125,2.5\nA,168,3.5\n").time.tolist() == [0, 1.125, 168]


REMARKED = "unit,time,value,result\nA,0,100,ok\nA,5,98,ok\nA,9,97,ok\nB,0,100,ok\nB,5,96,ok\nB,9,{},FAIL\n"


def test_a_failure_in_another_column_beside_a_reading():
    with pytest.warns(dj.DegjaxWarning, match=r"failed \(B\).* earlier readings"):
        dead = read(REMARKED.format(0))
    assert (rows(dead)[-1], dead.failed.tolist()) == (("B", 9, None), [False] * 5 + [True])
    with pytest.warns(dj.DegjaxWarning, match=r"failed \(B\).* used as they are"):
        assert rows(read(REMARKED.format(93)))[-1] == ("B", 9, 93)


def test_no_advice_hides_a_failure():
    with pytest.raises(dj.DataError, match=r'words=\{"0 \(FAIL\)": "FAIL"\}'):
        read(HEADER + "A,0,100\nA,5,0 (FAIL)\n")


def test_a_reading_after_a_failure_is_pointed_out():
    with pytest.warns(dj.DegjaxWarning):
        data = read(HEADER + "A,0,100\nA,5,FAIL\nA,9,99\nB,0,100\nB,9,95\n")
    assert "Unit A is marked as failed, and then has a reading in line 4" in data.notes[-1]
