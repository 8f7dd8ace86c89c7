"""Tables written in random dialects read back exactly, or are refused with the option that settles them."""

import csv
import io
import re
import warnings
from importlib.resources import files

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import degjax as dj
from tests.data.tables import read, rows, workbook

SEEDED = {"derandomize": True, "deadline": None, "database": None}
LABELS = st.sampled_from([[1, 2, 10], ["A", "B7", "C"], ["LED 1", "LED 2", "Étuve"], ["01", "1.10", "1.1"]])


@st.composite
def tables(draw):
    """Rows of unit, time, reading and stress."""
    labels = sorted(draw(LABELS)[: draw(st.integers(1, 3))])
    times = sorted(draw(st.sets(st.integers(0, 40), min_size=2, max_size=4)))
    step, digits = draw(st.sampled_from([1, 250, 730])), draw(st.integers(0, 4))
    size = draw(st.sampled_from([2, 150, 5000, 3_000_000])) * 10**digits
    readings = st.integers(-size // 4, size).map(lambda whole: whole / 10**digits)
    table = [
        (label, time * step, draw(readings if time == times[0] else st.none() | readings), 300 + 25 * index)
        for index, label in enumerate(labels)
        for time in times
    ]
    return table, digits


@st.composite
def dialects(draw):
    separator = draw(st.sampled_from([",", ";", "\t", "|", " "]))
    decimal = draw(st.sampled_from({",": ".", ";": ",,."}.get(separator, ".,")))
    groups = ["", "", ",."[decimal == ","], "'"] + ([] if separator == " " else ["\xa0"])
    return {
        "separator": separator,
        "decimal": decimal,
        "group": draw(st.sampled_from(groups)),
        "missing": draw(st.sampled_from(["", "NA", "n/a", "-", "#N/A", "missing"])),
        "encoding": draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
        "end": draw(st.sampled_from(["\n", "\r\n", "\r"])),
        "title": draw(st.sampled_from([[], ["Value against time, 85 °C", ""], ["# unit; time", "# run 2"]])),
        "case": draw(st.sampled_from([str.lower, str.upper, str.title])),
        **{flag: draw(st.booleans()) for flag in ("wide", "fixed", "percent", "quoted", "gaps", "declared")},
    }


def grid(table, digits, dialect, as_text=True):
    """The table's header and rows, as the dialect spells them."""

    def number(value, places, suffix=""):
        if value is None:
            return dialect["missing"]
        if not as_text:
            return value
        text = f"{value:,.{places}f}"
        if places and not dialect["fixed"]:
            text = text.rstrip("0").rstrip(".")
        return text.translate({ord(","): dialect["group"], ord("."): dialect["decimal"]}) + suffix

    def reading(value):
        return number(value, digits, "%" * dialect["percent"])

    case = dialect["case"]
    if not dialect["wide"]:
        cells = [
            [str(unit), number(time, 0), reading(value), str(stress)] for unit, time, value, stress in table
        ]
        return [[case(name) for name in ("unit", "time", "value", "kelvin")], *reversed(cells)]
    stresses = {unit: stress for unit, _, _, stress in table}
    return [
        [case("time"), *map(str, stresses)],
        [case("kelvin"), *map(str, stresses.values())],
        *(
            [number(time, 0), *(reading(row[2]) for row in table if row[1] == time)]
            for time in sorted({row[1] for row in table})
        ),
    ]


def as_file(cells, dialect):
    separator = dialect["separator"]
    if separator == " ":
        pad = str.rjust if dialect["quoted"] else str.ljust
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(pad, row, widths)) for row in cells]
    else:
        quoting = csv.QUOTE_ALL if dialect["quoted"] else csv.QUOTE_MINIMAL
        writer = csv.writer(out := io.StringIO(), delimiter=separator, quoting=quoting)
        writer.writerows([[*row[:1], "", *row[1:], ""] for row in cells] if dialect["gaps"] else cells)
        lines = out.getvalue().splitlines()
    if dialect["gaps"]:
        lines.insert(2, "")
    declared = [f"sep={separator}"] if dialect["declared"] and separator != " " else []
    return dialect["end"].join([*declared, *dialect["title"], *lines, ""]).encode(dialect["encoding"])


def read_back(raw, dialect, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The reading .* was used as it is")
        return rows(read(raw, layout="wide" if dialect["wide"] else "long", **options), "kelvin")


@settings(max_examples=200, **SEEDED)
@given(tables(), dialects())
def test_text_files(drawn, dialect):
    table, digits = drawn
    raw = as_file(grid(table, digits, dialect), dialect)
    assert read_back(raw, dialect, decimal=dialect["decimal"]) == table
    try:
        found = read_back(raw, dialect)
    except dj.DataError as error:
        assert "decimal=" in str(error)
        assert re.search(r"has '-?[1-9]\d{0,2}[.,]\d{3}%?'", str(error))
    else:
        # With nothing but numbers like 4.250, a file is also a clean one in its separator's usual notation.
        usual = "," if dialect["separator"] == ";" else "."
        assert found == table or (
            dialect["group"] == usual and found == read_back(raw, dialect, decimal=usual)
        )


@settings(max_examples=30, **SEEDED)
@given(tables(), dialects())
def test_workbooks(drawn, dialect):
    table, digits = drawn
    cells = [[None] * dialect["gaps"] + row for row in grid(table, digits, dialect, dialect["quoted"])]
    raw = workbook(notes=[["Read me"]], data=[*([line] for line in dialect["title"]), *cells])
    assert read_back(raw, dialect, decimal=dialect["decimal"]) == table


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(("separator", "decimal"), [(",", "."), (";", ","), ("\t", ","), (" ", ".")])
def test_the_led_table(separator, decimal, wide):
    clean = pd.read_csv(files("degjax.datasets") / "led_step_stress.csv").astype({"intensity": float})
    frame = clean.pivot(index=["month", "kelvin"], columns="unit", values="intensity") if wide else clean
    text = frame.to_csv(sep=separator, decimal=decimal, index=wide)
    options = {"layout": "wide", "stresses": ["kelvin"]} if wide else {}
    data = read(text.encode("utf-16"), time="month", value="intensity", **options)
    assert rows(data, "kelvin") == list(clean.iloc[:, [0, 1, 3, 2]].itertuples(index=False, name=None))
    assert (data.start, data.direction) == (100, "down")


@settings(max_examples=200, **SEEDED)
@given(
    st.lists(
        st.sampled_from([*',;\t "\n\n#%.-:|\0é', "1", "25", "A", "time", "Total", "2024-01-05"]), max_size=25
    ),
    st.sampled_from(["unit,time,value\n", "unit time value\n", "time;A;B\n", "time  A  B\n", ""]),
    st.sampled_from([{}, {"time_unit": "h"}, {"header_row": 1}]),
)
@pytest.mark.filterwarnings("ignore::degjax.DegjaxWarning")
def test_any_text_gives_data_or_a_data_error(pieces, header, options):
    try:
        data = read(header + "".join(pieces), layout="long" if "unit" in header else "wide", **options)
    except dj.DataError as error:
        assert str(error)
    else:
        assert len(data.to_frame()) == len(data) > 0
