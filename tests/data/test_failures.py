import io

import numpy as np
import pandas as pd
import pytest

import degjax as dj
from degjax.data.failures import Failures
from tests.data.tables import workbook


def read(body, header="time,failed,marker\n", **options):
    return dj.read_failures(io.StringIO(header + body), **options)


@pytest.mark.parametrize(
    "pair", ["1/0", "1.0/0.0", "TRUE/false", "Yes/NO", "Failed/ censored ", "F/S", "T/F", "yes/0"]
)
def test_spellings_of_the_outcome(pair):
    yes, no = pair.split("/")
    failures = read(f"5,{yes},1.5\n7,{no},\n9,{no},2\n")
    assert failures.failed.tolist() == [True, False, False]
    np.testing.assert_array_equal([failures.time, failures.marker], [[5, 7, 9], [1.5, np.nan, 2]])


def test_frames_workbooks_and_dialects_agree():
    frame = pd.DataFrame({"days": [1500.0, 7.5], "failed": [True, False], "wear": [np.nan, 2.5]})
    for source in (
        frame,
        io.BytesIO(workbook(data=[["Cells"], ["Days", "Failed", "Wear"], [1500, True], [7.5, "no", 2.5]])),
        io.BytesIO("Cells\r\nDays;Failed;Wear\r\n1.500,0;yes;n/a\r\n7,5;no;2,5\r\n".encode("utf-16")),
        io.StringIO("days  failed    wear\n1500  failed\n 7.5  censored   2.5\n"),
    ):
        pd.testing.assert_frame_equal(dj.read_failures(source, "days", marker="wear").to_frame(), frame)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("5,1,1\n0,1,1\n", "0 in line 3 .* not above 0"),
        ("-5,1,1\n", "not above 0"),
        ("5,1,1\n,1,1\n", "'time' is empty in line 3"),
        ("5,1,1\n6,,1\n", "'failed' is empty in line 3"),
        ("5,1,1\n6,2,1\n", "2 in line 3 .* whether the unit failed"),
        ("5,F,1\n", "whether the unit failed"),
        ("5,1,worn\n", "'worn' in line 2"),
        ("soon,failed,\n5,failed,1\n", "'soon' in line 2"),
        ("", "no rows"),
    ],
)
def test_bad_rows_are_named(body, message):
    with pytest.raises(dj.DataError, match=message):
        read(body)


def test_data_without_failures_warn():
    with pytest.warns(dj.ModelWarning, match="no failures"):
        read("5,0,1\n")


def test_a_marker_is_left_out_only_on_request():
    with pytest.raises(dj.DataError, match="marker=None"):
        read("5,1\n", "time,failed\n")
    assert np.isnan(read("5,1\n", "time,failed\n", marker=None).marker).all()


def test_a_column_of_censoring_flags_is_not_read_backwards():
    with pytest.raises(dj.DataError, match="did not fail"):
        read("5,1,1\n6,0,1\n", "time,Censored,marker\n", failed="censored")
    assert read("5,failed,1\n", "time,censored,marker\n", failed="censored").failed.all()


def test_dates_need_an_origin():
    with pytest.raises(dj.DataError, match="origin="):
        read("2024-01-11,1,1\n", time_unit="days")
    assert read("2024-01-11,1,1\n", time_unit="days", origin="2024-01-01").time.tolist() == [10]


def test_failures_describe_themselves_and_cannot_change():
    failures = Failures([5, 7, 9], [1, 0, 1], [1, np.nan, 3])
    assert repr(failures) == "Failures: 3 units, 2 failed and 1 censored, up to time 9 (marker measured on 2)"
    assert failures.summary().loc["failed"].tolist() == [2, 5, 9, 2, 2]
    assert dj.read_failures(failures) is failures
    with pytest.raises(ValueError, match="read-only"):
        failures.time[0] = 1
    with pytest.raises(dj.DataError, match="one entry for each"):
        Failures([5, 7], [1])
