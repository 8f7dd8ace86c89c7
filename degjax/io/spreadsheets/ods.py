"""Errors, percentages, merged cells and formulas without results in an .ods workbook."""

import io
import itertools
import zipfile
from collections import defaultdict
from xml.etree import ElementTree

from degjax.io.spreadsheets.cells import UNCALCULATED, Overlay

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TYPE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}value-type"
_SIGNS = (b'"percentage"', b"'percentage'", b"-spanned", b":formula")


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


class Overlays:
    def __init__(self, raw: bytes) -> None:
        xml = zipfile.ZipFile(io.BytesIO(raw)).read("content.xml")
        self._overlays: dict[str, Overlay] = defaultdict(Overlay)
        if not any(sign in xml for sign in _SIGNS):
            return
        overlay, row = Overlay(), 0
        for _, element in ElementTree.iterparse(io.BytesIO(xml)):
            if element.tag == f"{_TABLE}table-row":
                rows = range(row, row := row + _count(element, "rows-repeated"))
                _add_row(overlay, element, rows)
                element.clear()
            elif element.tag == f"{_TABLE}table":
                self._overlays[element.get(f"{_TABLE}name", "")], overlay, row = overlay, Overlay(), 0

    def of(self, name: str) -> Overlay:
        return self._overlays[name]


def _add_row(overlay: Overlay, row: ElementTree.Element, rows: range) -> None:
    column = 0
    for cell in row:
        columns = range(column, column := column + _count(cell, "columns-repeated"))
        down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        if down * across > 1:
            overlay.merged.append(((rows[0], columns[0]), (rows[0] + down - 1, columns[0] + across - 1)))
        if cell.get(_TYPE) == "percentage":
            overlay.percents += itertools.product(rows, columns)
        elif f"{_TABLE}formula" in cell.attrib:
            text = "".join(cell.itertext()).strip()
            if text.startswith(("#", "Err:")) or not (text or cell.get(_TYPE) or len(cell)):
                overlay.texts |= dict.fromkeys(itertools.product(rows, columns), text or UNCALCULATED)
