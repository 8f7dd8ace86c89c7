import datetime
import io
import zipfile

import pytest

import degjax as dj
from degjax.io import options
from tests.data.tables import read, rows, workbook

TABLE = [["unit", "time", "value"], ["A", 0, 1.5], ["A", 10, 2]]
CLEAN = [("A", 0, 1.5), ("A", 10, 2)]


def test_the_table_is_found_among_titles_notes_and_sheets():
    cells = [["Ageing test"], [], *([None, *row, None, "side", 7] for row in TABLE[1:])]
    cells.insert(2, [None, "Unit ", "TIME (h)", "Value"])
    assert rows(read(workbook(notes=[["Read me"]], data=cells, empty=[]))) == CLEAN


def test_several_tables_need_a_choice():
    book = workbook(Hot=TABLE, Cold=[TABLE[0], ["B", 0, 3]])
    with pytest.raises(dj.DataError, match=r"'Hot', 'Cold'.*sheet="):
        read(book)
    assert rows(read(book, sheet="cold")) == rows(read(book, sheet=1)) == [("B", 0, 3)]
    for sheet, message in (("Cool", "no sheet 'Cool'"), (2, "sheets 0 to 1"), ([0], "one sheet")):
        with pytest.raises(dj.DataError, match=message):
            read(book, sheet=sheet)


def test_a_missing_column_is_sought_in_the_likeliest_sheet():
    with pytest.raises(dj.DataError, match=r"no column 'lumen'.*row 1 of sheet 'data'"):
        read(workbook(notes=[["Read me"]], data=TABLE), value="lumen")


def test_merged_cells_hold_for_all_their_rows():
    def merge(book):
        book["data"].merge_cells("A2:A3")

    assert rows(read(workbook(merge, data=TABLE))) == CLEAN


def test_percentages_are_read_as_shown():
    def percent(*cells):
        def edit(book):
            for cell in cells:
                book["data"][cell].number_format = "0.0%"

        return workbook(edit, data=[TABLE[0], ["A", 0, 1], ["A", 1, 0.57]])

    assert read(percent("C2", "C3")).value.tolist() == [100, 57]
    with pytest.raises(dj.DataError, match="fraction"):
        read(percent("C2"))


@pytest.mark.parametrize("cell", ["=C3*2", "#DIV/0!", datetime.datetime(2024, 5, 1), "1,234", True])
def test_a_cell_that_holds_no_number_is_placed(cell):
    with pytest.raises(dj.DataError, match="row 5 of sheet 'data'"):
        read(workbook(data=[*TABLE, [], ["A", 20, cell]]))


def test_dates_and_numbers_stored_as_text():
    day = datetime.datetime(2024, 1, 5)
    cells = [TABLE[0], ["A", day, "1,5"], ["A", "2024-01-05 10:00", 2]]
    assert rows(read(workbook(data=cells), time_unit="hours")) == CLEAN


def test_a_wide_sheet_with_merged_stress_levels():
    def merge(book):
        book["data"].merge_cells("B1:C1")

    cells = [["Temperature", 85, None, 105], ["time", 1, 2, 3], [0, 1.5, 2.5, 3.5]]
    data = read(workbook(merge, data=cells), layout="wide")
    assert rows(data, "temperature") == [(1, 0, 1.5, 85), (2, 0, 2.5, 85), (3, 0, 3.5, 105)]


def test_a_workbook_that_unpacks_past_the_limit_is_refused(monkeypatch):
    book = io.BytesIO(workbook(data=TABLE))
    with zipfile.ZipFile(book, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 1_000_000)
    monkeypatch.setattr(options, "MAX_BYTES", 100_000)
    with pytest.raises(dj.DataError, match="unpacks to more than"):
        read(book.getvalue())


def test_damaged_and_foreign_files():
    with zipfile.ZipFile(other := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "")
    for raw, message in (
        (workbook(data=TABLE)[:2000], "damaged"),
        (other.getvalue(), "no .xlsx workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old .xls"),
        (workbook(data=[]), "empty"),
    ):
        with pytest.raises(dj.DataError, match=message):
            read(raw)
