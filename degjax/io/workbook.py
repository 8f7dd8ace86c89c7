"""Which sheets of a workbook are read."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Iterable, Sequence

from degjax.errors import DataError, Option, suggest
from degjax.io import limits
from degjax.io.cells import matches
from degjax.io.options import Dialect, WantedColumns
from degjax.io.sheet import SheetPart
from degjax.io.spreadsheets.apart import read_apart
from degjax.io.spreadsheets.reading import Refusal, Request
from degjax.io.stated import OPTIONS_SHEET

ZIP, OLE = (b"PK\x03\x04", b"PK\x05\x06"), b"\xd0\xcf\x11\xe0"


def _kind(raw: bytes, name: str) -> tuple[str, int]:
    """The format, and the size when unpacked."""
    if raw.startswith(OLE):
        return "xls", len(raw)
    try:
        members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError) as error:
        raise _refused(Refusal("damage", str(error)), name) from None
    limits.check_unpacked(
        size := sum(each.file_size for each in members), len(raw), name, limits.SMALL_WORKBOOK
    )
    names = [each.filename for each in members]
    if any(each.endswith("workbook.xml") for each in names):
        return "xlsx", size
    if "content.xml" in names and "mimetype" in names:
        return "ods", size
    raise DataError(
        f"Cannot read {name}: it is an archive or a document, but no .xlsx, .xls or .ods workbook. "
        "Unpack it, or save the table as .xlsx or CSV."
    )


def _refused(refusal: Refusal, name: str) -> DataError:
    if refusal.cause == "password":
        return DataError(f"Cannot read the workbook {name}: it has a password. Save a copy without one.")
    if refusal.cause == "size":
        detail = f": {refusal.detail}" if refusal.detail else ", or it is damaged"
        return DataError(
            f"The workbook {name} is too large{detail}. The limits are {limits.MAX_CELLS:,} cells, empty ones "
            f"included, and {limits.MAX_MEMORY >> 30} GiB of memory. Delete any stray cell far from the table, or "
            "save the sheet as CSV."
        )
    return DataError(
        f"Cannot read the workbook {name}: it is damaged or incomplete ({refusal.detail}). Open it in a "
        "spreadsheet program and save it again."
    )


def sheets_of(raw: bytes, name: str, dialect: Dialect, attempts: Sequence[WantedColumns]) -> list[SheetPart]:
    """The sheets that were asked for, or the only one with a table that one of the `attempts` describes."""
    kind, size = _kind(raw, name)
    asked = None if dialect.sheets is None or dialect.sheet == "all" else (*dialect.sheets, OPTIONS_SHEET)
    book = read_apart(Request(raw, kind, asked, limits.MAX_CELLS), limits.MAX_MEMORY, 20 + size / 1e6)
    if isinstance(book, Refusal):
        raise _refused(book, name)
    if not book:
        raise DataError(f"There is no sheet of cells in {name}. Save the table as .xlsx or CSV.")
    parts = [SheetPart(sheet, name, dialect, book) for sheet in book]
    if dialect.sheet is None or (dialect.sheet == "all" and not matches("all", [each.name for each in book])):
        return _found(parts, name, attempts, dialect.sheet is not None)
    chosen = [_named(parts, each, name) for each in dialect.sheets or ()]
    if len(set(chosen)) < len(chosen):
        raise DataError(f"sheet= names a sheet of {name} twice. Give each once.")
    if dialect.sheet == "all" and (
        others := [each.name for each in parts if each not in chosen and each.has_numbers]
    ):
        chosen[0].announce(
            f"Only the sheet named {chosen[0].name!r} of {name} was read. For the others, give "
            + Option("sheet", others)
            + "."
        )
    return chosen


def _named(parts: list[SheetPart], sheet: str | int, file: str) -> SheetPart:
    titles = [part.name for part in parts]
    if isinstance(sheet, str):
        if len(found := matches(sheet, titles)) != 1:
            raise DataError(f"There is no sheet {sheet!r} in {file}. {suggest(sheet, titles)}")
        return parts[found[0]]
    if not 0 <= sheet < len(parts):
        raise DataError(f"sheet is {sheet}, but {file} has sheets 0 to {len(parts) - 1}: {_listed(parts)}.")
    return parts[sheet]


def _listed(parts: Iterable[SheetPart]) -> str:
    return ", ".join(repr(part.name) for part in parts)


def _found(
    parts: list[SheetPart], file: str, attempts: Sequence[WantedColumns], every: bool
) -> list[SheetPart]:
    """The sheets that fit. No other that may hold readings is passed over in silence."""
    if len(parts) == 1:
        return parts
    for wanted in attempts:
        if fitting := [part for part in parts if part.fits(wanted)]:
            break
    else:
        return [max(parts, key=lambda part: (part.guess(attempts[0]) or ((-1, 0),))[0])]
    chosen = [part for part in fitting if not part.hidden] or fitting
    if len(chosen) > 1 and not every:
        raise DataError(
            f"Several sheets of {file} have such a table: {_listed(chosen)}. Choose one with sheet=, or stack them "
            "with " + Option("sheet", "all") + "."
        )
    if not every and any(part.name == OPTIONS_SHEET for part in parts):  # the others describe its plan
        return chosen
    return _with_respelt(parts, chosen, file, wanted, attempts[1:2], every)


def _with_respelt(
    parts: list[SheetPart],
    chosen: list[SheetPart],
    file: str,
    wanted: WantedColumns,
    looser: Sequence[WantedColumns],
    every: bool,
) -> list[SheetPart]:
    """`chosen`, and if `every` sheet is wanted, those with nearly the same table. Warns of others like it."""
    names = chosen[0].names(wanted)
    alike = {part: part.likeness(names) for part in parts if part not in chosen}
    numeric = [part for part in alike if part.has_numbers]
    shown = [part for part in numeric if not part.hidden]
    same_shape = [
        part
        for part in shown
        if any(part.fits(each) and len(part.names(each)) == len(names) for each in looser)
    ]
    named = [part for part in shown if not wanted.names or part.likeness(wanted.names) > 0]
    if every:
        # Their own errors will say which columns they lack.
        chosen = [
            part
            for part in parts
            if part in chosen or part in same_shape or (part in named and alike[part] > 0.5)
        ]
        if bare := [part for part in alike if alike[part] == 1 and part not in numeric]:
            chosen[0].announce(
                f"There are headings but no readings in {_listed(bare)} of {file}. Check that none are missing."
            )
    suspect = (
        numeric
        if every
        else [
            part
            for part in shown
            if part in same_shape
            or (part in named and alike[part] >= 0.5)
            or len(part.names(wanted)) == len(names) > 2
        ]
    )
    if left := [part for part in suspect if part not in chosen]:
        chosen[0].announce(
            f"Only {_listed(chosen)} of {file} {'was' if len(chosen) == 1 else 'were'} read. There are numbers in "
            f"{_listed(left)} too, under other headings or hidden. If those are readings, spell the headings alike "
            "and give "
            + Option("sheet", [part.name for part in parts if part in chosen or part in left])
            + "."
        )
    return chosen
