"""Errors and percentages in an .xls workbook."""

import io

import xlrd

from degjax.io.spreadsheets.cells import Overlay, shows_percent


class Overlays:
    def __init__(self, raw: bytes) -> None:
        self._book = book = xlrd.open_workbook(
            file_contents=raw, logfile=io.StringIO(), formatting_info=True, on_demand=True, ragged_rows=True
        )
        percents = {key for key, each in book.format_map.items() if shows_percent(each.format_str or "")}
        self._percents = {at for at, style in enumerate(book.xf_list) if style.format_key in percents}

    def of(self, name: str) -> Overlay:
        sheet, overlay = self._book.sheet_by_name(name), Overlay()
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    overlay.texts[row, column] = xlrd.error_text_from_code[sheet.cell_value(row, column)]
                elif kind == xlrd.XL_CELL_NUMBER and sheet.cell_xf_index(row, column) in self._percents:
                    overlay.percents.append((row, column))
        self._book.unload_sheet(name)
        return overlay
