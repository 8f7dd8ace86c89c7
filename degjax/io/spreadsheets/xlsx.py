"""Errors, percentages and formulas without results in an .xlsx workbook.

They are found with patterns that allow any order of attributes, since an XML parser that visits every cell would
take longer than reading the workbook.
"""

import functools
import io
import posixpath
import re
import zipfile
from xml.etree import ElementTree

from degjax.io.spreadsheets.cells import UNCALCULATED, Overlay, Position, shows_percent

_BUILT_IN_PERCENTS = {"9", "10"}
_REFERENCE = rb"""\sr\s*=\s*["']\$?([A-Za-z]+)\$?(\d+)"""
_ROW_NUMBER = re.compile(rb"""\sr\s*=\s*["'](\d+)""")


@functools.cache
def _column(letters: bytes) -> int:
    return functools.reduce(lambda total, letter: 26 * total + letter - 64, letters.upper(), 0) - 1


def _has(name: bytes, value: bytes) -> bytes:
    """A pattern for an attribute further on in a tag."""
    return rb"""[^>]*?\s%b\s*=\s*["'](?:%b)["']""" % (name, value)


class Overlays:
    def __init__(self, raw: bytes) -> None:
        self._archive = zipfile.ZipFile(io.BytesIO(raw))
        self._members = {name.replace("\\", "/").lower(): name for name in self._archive.namelist()}
        path = min((name for name in self._members if name.endswith("workbook.xml")), key=len)
        folder, book = posixpath.dirname(path), ElementTree.fromstring(self._read(path))
        links = ElementTree.fromstring(self._read(posixpath.join(folder, "_rels/workbook.xml.rels")))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        self._paths = {}
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            target = next(targets[link] for name, link in sheet.items() if name.endswith("}id"))
            inside = target.startswith(("/", folder + "/"))
            self._paths[sheet.get("name")] = target.lstrip("/") if inside else posixpath.join(folder, target)
        #: Programs that write formulas but cannot calculate them ask for that, and store 0 meanwhile.
        self._awaits_calculation = any(
            each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr")
        )
        self._percents = self._percent_styles(posixpath.join(folder, "styles.xml"))

    def _read(self, path: str) -> bytes:
        return self._archive.read(self._members[posixpath.normpath(path).lower()])

    def _percent_styles(self, path: str) -> bytes:
        if path not in self._members:
            return b""
        styles = ElementTree.fromstring(self._read(path))
        own = {each.get("numFmtId"): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/*")}
        percents = (_BUILT_IN_PERCENTS - own.keys()) | {key for key in own if shows_percent(own[key])}
        formats = (each.get("numFmtId") for each in styles.iterfind("{*}cellXfs/{*}xf"))
        return b"|".join(b"%d" % at for at, key in enumerate(formats) if key in percents)

    def of(self, name: str) -> Overlay:
        xml, overlay = self._read(self._paths[name]), Overlay()
        if (root := re.search(rb"<(\w+:)sheetData", xml[: 1 << 20])) is not None:
            xml = xml.replace(b"<" + root[1], b"<").replace(b"</" + root[1], b"</")
        errors = re.search(rb"""e["']""", xml[xml.find(b"<sheetData") :]) is not None
        formulas = len(re.findall(rb"<f[\s>/]", xml))
        if not (errors or formulas or self._percents):
            return overlay
        if re.search(rb'<c(?! r="[A-Z]+\d+")[\s>/]', xml):
            xml = _with_references(xml)

        def cells(condition: bytes, content: bytes = b"()") -> list[tuple[Position, bytes]]:
            pattern = rb'<c r="([A-Z]+)(\d+)"%b[^>]*>%b' % (condition, content)
            return [((int(row) - 1, _column(column)), held) for column, row, held in re.findall(pattern, xml)]

        if self._percents:
            overlay.percents = [at for at, _ in cells(_has(b"s", self._percents))]
        if errors:
            shown = cells(_has(b"t", b"e"), rb"(?:(?!</?c[\s>])[\s\S])*?<v[^>]*>([^<]+)")
            overlay.texts = {at: text.decode(errors="replace") for at, text in shown}
        if formulas:
            formula = (
                rb"\s*<f(?:\s[^>]*?)?(?:/>|>[^<]*</f>)\s*(?:<v\s*/>|<v[^>]*>\s*(0[.0]*)?\s*</v>)?\s*</c>"
            )
            found = cells(b"", formula)
            # An empty text is a result, such as that of =IF(A1="", "", A1).
            texts = {at for at, _ in cells(_has(b"t", b"str"), formula)} if found else set()
            overlay.texts |= {at: UNCALCULATED for at, zero in found if not zero and at not in texts}
            zeros = [at for at, zero in found if zero and self._awaits_calculation]
            # Some programs store the results that they are given, and a few of those may really be 0.
            if 2 * len(found) < formulas:
                overlay.zeros = zeros
            else:
                overlay.texts |= dict.fromkeys(zeros, UNCALCULATED)
        return overlay


def _with_references(xml: bytes) -> bytes:
    """With each cell's position as its first attribute. A cell need not state it, if it follows the one before."""
    row = column = 0

    def placed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        if tag[1] == b"row":
            number = _ROW_NUMBER.search(tag[0])
            row, column = int(number[1]) if number else row + 1, 0
            return tag[0]
        stated = re.search(_REFERENCE, tag[0])
        letters, rest = b"", (column := 1 + (_column(stated[1]) if stated else column))
        while rest:
            rest, letter = divmod(rest - 1, 26)
            letters = bytes([65 + letter]) + letters
        return b'<c r="%b%d"%b' % (letters, int(stated[2]) if stated else row, tag[0][2:])

    return re.sub(rb"<(row|c)(?=[\s>/])[^>]*>", placed, xml)
