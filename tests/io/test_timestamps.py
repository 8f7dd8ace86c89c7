import pandas as pd
import pytest

import degjax as dj
from tests.data.tables import HEADER, read

STAGGERED = "unit,time,value,began\n" + "".join(
    f"{unit},2024-01-{day:02},{day},2024-01-{began:02}\n"
    for unit, day, began in (("A", 3, 1), ("A", 5, 1), ("B", 4, 2), ("B", 8, 2))
)


def hours(first, second, **options):
    return read(HEADER + f'A,"{second}",2\nA,"{first}",1\n', time_unit="hours", **options).time.tolist()


@pytest.mark.parametrize(
    ("first", "second", "form", "elapsed"),
    [
        ("2024-02-28", "2024-03-01T06:30", None, 54.5),
        ("2024/1/5 8:00", "2024/1/6 9:00", None, 25),
        ("12/01/2024", "13/01/2024", None, 24),
        ("1/2/2024 1:00 PM", "1/13/2024 1:00 AM", None, 252),
        ("01.02.24", "02.02.24", None, 24),
        ("5-Jan-24", "Jan 6, 2024", None, 24),
        ("2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00", None, 1),
        ("0:00:00", "36:30:00", None, 36.5),
        ("1/2/2024", "1/3/2024", "mdy", 24),
        ("1/2/2024", "1/3/2024", "dmy", 29 * 24),
        ("45296.25", "45297.5", "excel", 30),
        ("1700000000", "1700007200", "unix", 2),
        ("01112024", "02112024", "%d%m%Y", 24),
    ],
)
def test_timestamps_become_elapsed_time(first, second, form, elapsed):
    assert hours(first, second, date_format=form) == [0, elapsed]


@pytest.mark.parametrize(
    ("first", "second", "options", "message"),
    [
        ("1/2/2024", "1/3/2024", {}, 'date_format="dmy".*date_format="mdy"'),
        ("13/1/2024", "1/14/2024", {}, "not a date in the form"),
        ("2024-01-05", "2024-02-30", {}, "'2024-02-30' in line 2"),
        ("2024-01-05", "", {}, "empty in line 2"),
        ("2024-01-05", "12", {"date_format": "ymd"}, "'12' in line 2"),
        ("5 Jan", "6 Jan 2024", {}, "'5 Jan' in line 3"),
        ("2024-01-05 10:00Z", "2024-01-06 10:00", {}, "no time zone"),
        ("2024-01-05 10:00 CET", "2024-04-06 10:00 CEST", {}, "not a date"),
        ("45296", "45297", {}, 'date_format="excel"'),
        ("20240105", "20240106", {}, "%Y%m%d"),
        ("1", "2", {"origin": "2024-01-01"}, "origin= does not apply"),
        ("2024-01-05", "2024-01-07", {"origin": "2024-01-06"}, "line 3 .* before the origin"),
        ("2024-01-05", "2024-01-07", {"origin": "soon"}, "origin must be"),
        ("2024-01-05", "2024-01-07", {"origin": 5}, "origin must be"),
        ("2024-01-05 10:00Z", "2024-01-06 10:00Z", {"origin": "2024-01-01"}, "only one has a time zone"),
        ("2024-01-05", "2024-01-07", {"date_format": "iso"}, "date_format must be"),
        ("2024-01-05", "2024-01-07", {"date_format": "%Q"}, "not a valid pattern"),
    ],
)
def test_doubtful_timestamps_are_refused(first, second, options, message):
    with pytest.raises(dj.DataError, match=message):
        hours(first, second, **options)


def test_the_unit_of_time_must_be_stated():
    with pytest.raises(dj.DataError, match="time_unit="):
        read(STAGGERED)
    with pytest.raises(dj.DataError, match="no time_unit 'm'"):
        read(STAGGERED, time_unit="m")


@pytest.mark.parametrize(
    ("origin", "days"),
    [
        ("unit", [0, 2, 0, 4]),
        ("first", [0, 2, 1, 5]),
        ("began", [2, 4, 2, 6]),
        ("2024-01-02", [1, 3, 2, 6]),
        (pd.Timestamp("2024-01-02"), [1, 3, 2, 6]),
    ],
)
def test_the_origin(origin, days):
    data = read(STAGGERED, time_unit="d", origin=origin)
    assert data.time.tolist() == days
    assert dj.read(data, start=0).time_unit == "days"
    assert f"up to {max(days)} days" in repr(data)


def test_an_unclear_origin_is_not_guessed():
    with pytest.raises(dj.DataError, match=r"Unit A .* unit B .* origin="):
        read(STAGGERED, time_unit="days")
    with pytest.warns(dj.DegjaxWarning, match="origin="):
        hours("2024-01-05", "2024-01-07", start=0)


def test_a_frames_own_kinds_of_time():
    stamps = pd.date_range("2024-03-31", periods=2, freq="D", tz="Europe/Paris")
    for time in (stamps, stamps - stamps[0], stamps.astype(object)):
        frame = pd.DataFrame({"unit": 1, "time": time, "value": [1, 2]})
        assert dj.read(frame, time_unit="hours").time.tolist() == [0, 23]
        assert frame.time.dtype.kind != "f"


def test_timestamps_in_wide_aligned_text():
    text = "time A B\n2024-01-05 10:00 1 2\n2024-01-05 11:30 3 4\n"
    assert read(text, layout="wide", time_unit="min").time.tolist() == [0, 90, 0, 90]
