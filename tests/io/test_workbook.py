import datetime
import io
import re
import zipfile

import pytest
import xlsxwriter
import xlwt

import degjax as dj
from benchmarks.laboratories import as_ods
from degjax.io import limits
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
    for sheet, message in (
        ("Cool", "no sheet 'Cool'"),
        (2, "sheets 0 to 1"),
        ([], "a list of those"),
        ([0, "hot"], "twice"),
    ):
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
    monkeypatch.setattr(limits, "MAX_UNPACKED", 100_000)
    with pytest.raises(dj.DataError, match="unpacks to more than"):
        read(book.getvalue())


def test_damaged_and_foreign_files():
    with zipfile.ZipFile(other := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", "")
    for raw, message in (
        (workbook(data=TABLE)[:2000], "damaged"),
        (other.getvalue(), "no .xlsx, .xls or .ods workbook"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "damaged"),
        (workbook(data=[]), "empty"),
    ):
        with pytest.raises(dj.DataError, match=message):
            read(raw)


def edited(raw, member, change):
    with zipfile.ZipFile(io.BytesIO(raw)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if name.endswith(member) else old.read(name))
    return out.getvalue()


def with_formulas(*results):
    with xlsxwriter.Workbook(out := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, TABLE[0])
        for row, result in enumerate(results, 1):
            sheet.write_row(row, 0, ["A", row])
            sheet.write_formula(row, 2, "=B2*2", None, result)
    return out.getvalue()


XML_STYLES = {
    "as written": lambda xml: xml,
    "position last": lambda xml: re.sub(rb'<c (r="\w+")([^>]*?)(/?)>', rb'<c cm="0"\2 \1\3>', xml),
    "no position": lambda xml: re.sub(rb'<c r="\w+"', b"<c", xml),
    "single quotes": lambda xml: xml.replace(b'"', b"'"),
    "prefixed": lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
    "indented": lambda xml: xml.replace(b"><f", b">\n  <f").replace(b"></c>", b">\n</c>"),
}


@pytest.mark.parametrize("style", XML_STYLES)
def test_formulas_without_results_however_the_xml_is_written(style):
    for raw in (with_formulas(0, 0), workbook(data=[TABLE[0], ["A", 0, "=1+1"], ["A", 1, 5]])):
        with pytest.raises(dj.DataError, match=r"formula with no saved result in row 2 .* never calculated"):
            read(edited(raw, "sheet1.xml", XML_STYLES[style]))


def test_formulas_with_results_are_read_and_a_doubtful_zero_is_pointed_out():
    assert read(with_formulas(2, 4)).value.tolist() == [2, 4]
    with pytest.warns(dj.DegjaxWarning, match="row 4 .* has the result 0"):
        read(with_formulas(2, 4, 0))
    with pytest.raises(dj.DataError, match=r"row 4 .* never calculated"):
        read(with_formulas(100, 98, 0))
    calculated = edited(
        with_formulas(0, 0), "workbook.xml", lambda xml: xml.replace(b'fullCalcOnLoad="1"', b"")
    )
    assert read(calculated).value.tolist() == [0, 0]


def test_percentages_errors_and_merged_cells_in_an_xls():
    def saved(error):
        book, percent = xlwt.Workbook(), xlwt.easyxf(num_format_str="0.0%")
        sheet = book.add_sheet("data")
        for at, name in enumerate(TABLE[0]):
            sheet.write(0, at, name)
        sheet.write_merge(1, 2, 0, 0, "A")
        for row, (time, value) in enumerate([(0, 1), (10, 0.57)], 1):
            sheet.write(row, 1, time)
            sheet.row(row).set_cell_error(2, "#DIV/0!") if error else sheet.write(row, 2, value, percent)
        book.save(out := io.BytesIO())
        return out.getvalue()

    assert rows(read(saved(False))) == [("A", 0, 100), ("A", 10, 57)]
    with pytest.raises(dj.DataError, match="'#DIV/0!' in row 2"):
        read(saved(True))


def test_percentages_errors_and_formulas_in_an_ods():
    raw = as_ods({"data": [TABLE[0], ["A", 0, 0.75], ["A", 10, 0.25]]})

    def changed(cell):
        pattern = rb'<table:table-cell [^>]*office:value="(0\.\d+)".*?</table:table-cell>'
        return read(
            edited(raw, "content.xml", lambda xml: re.sub(pattern, b"<table:table-cell " + cell, xml))
        )

    assert changed(rb'office:value-type="percentage" office:value="\1"/>').value.tolist() == [75, 25]
    with pytest.raises(dj.DataError, match="never calculated"):
        changed(b'table:formula="of:=1+1"/>')
    with pytest.raises(dj.DataError, match="'#DIV/0!' in row 2"):
        changed(b'table:formula="of:=1/0" office:string-value=""><text:p>#DIV/0!</text:p></table:table-cell>')


def test_a_cell_far_from_the_table_cannot_exhaust_the_memory():
    def stray(book):
        book["data"]["XFD1048576"] = 1

    with pytest.raises(dj.DataError, match="too large"):
        read(workbook(stray, data=TABLE))


def test_no_sheet_of_readings_is_passed_over_in_silence():
    other = [["unit", "age", "light"], ["B", 0, 3], ["B", 10, 4]]
    respelt = [["unit", "time", "light"], *other[1:]]
    with pytest.warns(dj.DegjaxWarning, match="Only 'Hot' .* numbers in 'Cold'"):
        assert rows(read(workbook(Hot=TABLE, Cold=respelt), value="Value")) == CLEAN
    with pytest.raises(dj.DataError, match=r"no column 'Value'.*sheet 'Cold'"):
        read(workbook(Hot=TABLE, Cold=respelt), value="Value", sheet="all")
    with pytest.warns(dj.DegjaxWarning, match="numbers in 'Cold'"):
        assert (
            rows(
                read(
                    workbook(Hot=TABLE, Cold=[["a", "b", "c"], *other[1:]], Notes=[["Read me"]]), sheet="all"
                )
            )
            == CLEAN
        )
    with pytest.warns(dj.DegjaxWarning, match="no readings in 'Cold'"):
        read(workbook(Hot=TABLE, Cold=TABLE[:1]), sheet="all")
    with pytest.warns(dj.DegjaxWarning, match="empty throughout 'Cold'"):
        read(workbook(Hot=TABLE, Cold=[TABLE[0], ["B", 0], ["B", 10]]), sheet="all")
