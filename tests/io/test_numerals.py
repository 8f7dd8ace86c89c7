import numpy as np
import pandas as pd
import pytest

import degjax as dj
from tests.data.tables import read


def column(separator, cells, other="7", **options):
    lines = [("unit", "time", "value", "other"), *(("1.2", t, f'"{c}"', other) for t, c in enumerate(cells))]
    return read("\n".join(separator.join(map(str, line)) for line in lines), **options).value.tolist()


@pytest.mark.parametrize(
    ("separator", "cells", "other", "expected"),
    [
        (",", ["1.005", "1.010", "1"], "7", [1.005, 1.01, 1]),
        (",", ["1,234.5", "1,500"], "7", [1234.5, 1500]),
        (",", ["1,234,567", "2,000"], "7", [1234567, 2000]),
        (",", ["730", "1,460"], "7", [730, 1460]),
        (",", ["0", "1,000", "2,000"], "7", [0, 1000, 2000]),
        (",", ["1,234", "1,567"], "0.5", [1234, 1567]),
        (",", ["1,25", "1,567"], "7", [1.25, 1.567]),
        (";", ["1,234", "1,567"], "7", [1.234, 1.567]),
        (";", ["1.234", "1.567"], "0,5", [1234, 1567]),
        (";", ["1.234", "1.567"], "0.5", [1.234, 1.567]),
        (";", ["500", "1.000"], "7", [500, 1000]),
        (";", ["1.234,5", "-2,5E-3", ",5"], "7", [1234.5, -0.0025, 0.5]),
        (";", ["1\u202f234,5", "1\xa0000", "1'200"], "7", [1234.5, 1000, 1200]),
        ("\t", ["1.005", "1.010"], "7", [1.005, 1.01]),
        ("\t", ["1,005", "1,010"], "0,5", [1.005, 1.01]),
        ("\t", ["97%", "96.5 %", "95"], "7", [97, 96.5, 95]),
        ("\t", ["\u22121.5", "１２．５", "+3"], "7", [-1.5, 12.5, 3]),
    ],
)
def test_numbers_as_people_write_them(separator, cells, other, expected):
    assert column(separator, cells, other) == expected


@pytest.mark.parametrize(
    ("separator", "cells", "other", "point", "comma"),
    [
        ("\t", ["1,234", "1,567"], "7", 1234, 1.234),
        (",", ["1,005", "1,010"], "7", 1005, 1.005),
        (",", ["99,750", "100"], "7", 99750, 99.75),
        (";", ["1.234", "1.567"], "7", 1.234, 1234),
        (";", ["1,000", "2,500"], "7", 1000, 1),
        (";", ["1,460", "730"], "7", 1460, 1.46),
        (";", ["1,234", "1,567"], "0.5", 1234, 1.234),
        ("\t", ["1.000", "500"], "7", 1, 1000),
    ],
)
def test_an_ambiguous_number_needs_the_decimal_mark(separator, cells, other, point, comma):
    with pytest.raises(dj.DataError, match=r"line 2 .* may mean .* decimal="):
        column(separator, cells, other)
    assert column(separator, cells, other, decimal=".")[0] == point
    assert column(separator, cells, other, decimal=",")[0] == comma


@pytest.mark.parametrize(
    "cell", ["1,234", "2,5", "10²", "1_000", "<LOD", "ND", "#DIV/0!", "1.5 V", "12 34", "0x10", "1e999"]
)
def test_a_doubtful_cell_is_refused(cell):
    with pytest.raises(dj.DataError, match="line 4"):
        column(",", ["1.1", "1.25", cell])


def test_a_fraction_among_percentages_is_refused():
    with pytest.raises(dj.DataError, match="looks like a fraction"):
        column(",", ["97%", "0.96"])


@pytest.mark.parametrize("cell", ["", " ", "NA", "n/a", "N.A.", "NaN", "null", "None", "-", "—", "?", "#N/A"])
def test_spellings_of_missing(cell):
    assert np.isnan(column(";", ["1,5", cell])[1])


def test_text_in_a_frame_follows_the_same_rules():
    frame = pd.DataFrame({"unit": 1, "time": [0, 1], "value": ["1,234", "1,567"]})
    with pytest.raises(dj.DataError, match="decimal="):
        dj.read(frame)
    assert dj.read(frame, decimal=",").value.tolist() == [1.234, 1.567]


def test_every_digit_is_kept():
    values = np.random.default_rng(0).lognormal(-15, 5, 200).tolist()
    assert column(",", [f"{value:.45f}" for value in values]) == values
