import pytest

import degjax as dj
from tests.data.tables import HEADER, read, rows

CLEAN = [("A", 0, 1.5), ("A", 10, None), ("B", 0, 2.0)]
BODY = "A,0,1.5\nA,10,\nB,0,2\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + BODY.rstrip(),
        "sep=;\nunit;time;value\nA;0;1,5\nA;10;\nB;0;2\n",
        'Ageing of 5" panels, run 3\nExported,2024-01-05\n\n' + HEADER + BODY,
        "# columns: unit, time, value\n" + HEADER + BODY,
        "# " + HEADER + BODY,
        "3,85,degrees\n" + HEADER + BODY,
        ",Readings,\n" + HEADER + ",h,%\n" + BODY,
        'unit,"Time\n(h)",value\n' + BODY,
        HEADER + 'A,0,1.5\n# door "open, 5 min\n  \n,,\nA,10,n/a\n' + HEADER + "B,0,2\n,,\n\n",
        ",unit,,time,value,\n,A,,0,1.5,\n,A,,10,,\n,B,,0,2,\n",
        HEADER + BODY.replace("\n", ",\n"),
        'unit, time, value, note\n A , 0, 1.5, "a, b"\nA, 10, , "two\nlines"\nB, 0, 2\n',
        "```csv\n" + HEADER + BODY + "```\n",
        "| unit | time | value |\n|---|---|---|\n| A | 0 | 1.5 |\n| A | 10 | |\n| B | 0 | 2 |\n",
        "unit\ttime\t\tvalue\nA\t0\t1.5\nA\t\t\t10\tNA\nB\t0\t2\n",
        "Value over time\n\nunit time value\n A 0 1.5\nA   10 NA\nB 0 2\n",
        "# unit time value\nA 0 1.5\n# paused for 2 h\nA 10 -\nB 0 2\n",
        'unit time value note\nA 0 1.5 "a b"\nA 10 NA c\nB 0 2 d\n',
        "Unit  Time (h)  Value  Temp\n----  --------  -----  ----\n"
        "A            0    1.5    85\nA           10           85\nB            0      2    85\n",
        "  unit  time  value\n0    A     0    1.5\n1    A    10    NaN\n2    B     0    2.0\n",
    ],
)
def test_the_same_table_however_it_is_laid_out(text):
    assert rows(read(text)) == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + BODY + "Total,10,3.5\n", r"line 5 of the input \('Total 10 3.5'\)"),
        (HEADER + BODY + "Mean,3,1.7\nMax,10,2\n", "line 5 .* line 6"),
        (HEADER + BODY + "\nChecked by Ann, on Monday, twice, at least\n", "line 6"),
        (HEADER + BODY + "End of report\n\n", "line 5"),
        (HEADER + "#A,5,9\n" + BODY, "line 2"),
        (HEADER + "Chamber one\n" + BODY, "line 2"),
        (HEADER + "A,0,1.5\nA,10\nB,0,2\n", "fewer fields in line 3"),
        ("C,0,7\n" + HEADER + BODY, "line 1 .* above the header"),
        ("unit time value\nA 0 1.5\nA 10 NA\nB 0 2\nTotal 3.5\n", "line 5"),
    ],
)
def test_no_row_is_left_out_silently(text, message):
    with pytest.warns(dj.DegjaxWarning, match=message):
        assert rows(read(text)) == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "A,0,1\nA,1,2,5\n", "4 fields in line 3"),
        (HEADER + "A,0,1,5\nA,1,2,5\n", "4 fields in line 2"),
        ("unit,time,value,\nA,0,1,\nA,1,2,5\n", "4 fields in line 3"),
        ("unit,time,value,note\nA,0,1,\nA,1,2,5,\n", "5 fields in line 3"),
        ('unit,time,value,note\nA,0,1,"x\nA,1,2,\nA,2,3,y"\n', "quotation mark in line 2"),
        ('unit,time,value,note\nA,0,1,\nA,1,2,"x\nA,2,3,\n', "quotation mark in line 3"),
        ('Title\n\nunit,time,value,note\nA,0,1,"x\ny"\n\n# c\nA,1,oops,\n', "'oops' in line 8"),
        (HEADER + "A,0,1\nA,one,2\n", "'one' in line 3"),
        (HEADER + "A,zero,\nA,1,2\n", "'zero' in line 2"),
        (HEADER + "A,0,1\nChamber two\nB,0,2\n", "empty in line 3"),
        (HEADER + "A,0,1\nA;1;2\n", "line 3 .* one separator"),
        ("unit,time,VALUE,Value\nA,0,1,2\n", "different names"),
        ("Title\nUnit;Hours;Lumen\nA;0;1,5\n", "no column 'time'.*'Hours'.*line 2"),
        ("Unit Hours Lumen\nA 0 1,5\n", "no column 'time'.*'Hours', 'Lumen'"),
        ("time,A,B\n0,1,2\n", 'layout="wide"'),
        ("unit time value kelvin\nA 0 1.25 300\nA 100 300\n", "3 fields in line 3"),
        (HEADER + BODY + "\nvalue,time,unit\n3,0,C\n", "second table .* line 6"),
        ("\n \n", "empty"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(text, message):
    with pytest.raises(dj.DataError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        (["1", "2", "10"], [1, 2, 10]),
        (["1.0", "2.000000e+00", "３"], [1, 2, 3]),
        (["01", "1", "001"], ["001", "01", "1"]),
        ([*map(str, range(100, 160)), "0100"], ["0100", *map(str, range(100, 160))]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["#1", "#2", "NA", "1E5"], ["#1", "#2", "1E5", "NA"]),
        (["e\u0301", "\xe9 ", "LED  1", "LED\xa01"], ["LED 1", "\xe9"]),
        (["A", "Max"], ["A", "Max"]),
    ],
)
def test_labels_are_neither_merged_nor_split(written, labels):
    text = HEADER + "".join(f"{label},{time},1\n" for time, label in enumerate(written))
    assert read(text).units.tolist() == labels


def test_names_and_labels_with_spaces_in_aligned_text():
    text = "Unit No   Test time   Light\nLED 1             0     1.5\nLED 1           100     2.5\n"
    data = read(text, unit="unit no", time="test_time", value="light")
    assert rows(data) == [("LED 1", 0, 1.5), ("LED 1", 100, 2.5)]


def test_header_row_and_separator_can_be_stated():
    text = "x\n" * 1500 + "unit:time:value\nA:0:1\n"
    assert rows(read(text, header_row=1501, separator=":")) == [("A", 0, 1)]


def test_a_fault_far_down_a_long_file_is_placed():
    text = "Title\n" + HEADER + "".join(f"{unit},0,1.5\n" for unit in range(300_000))
    with pytest.raises(dj.DataError, match=r"'1\.5x' in line 300003"):
        read(text + "7,1,1.5x\n")
