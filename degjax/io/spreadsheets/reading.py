"""The cells of a workbook as a person sees them. `apart` runs this in a process of its own."""

import contextlib
import functools
import importlib
import io
import pickle
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, cast

from degjax.io.spreadsheets.cells import UNCALCULATED, Cell, Overlay, Sheet


class Request(NamedTuple):
    """`kind` is "xlsx", "xls" or "ods". `sheets` has names or positions, or is None for all."""

    raw: bytes
    kind: str
    sheets: tuple[str | int, ...] | None
    most_cells: int


class Refusal(NamedTuple):
    """`cause` is "password", "size" or "damage"."""

    cause: str
    detail: str = ""


def _letters(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.casefold())


def _may_be_wanted(at: int, name: str, sheets: tuple[str | int, ...] | None) -> bool:
    return sheets is None or any(
        not name.isascii() or _letters(name).startswith(_letters(each))
        if isinstance(each, str)
        else each == at
        for each in sheets
    )


def read_sheets(request: Request) -> list[Sheet] | Refusal:
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(request.raw))
        overlays = importlib.import_module(f"{__package__}.{request.kind}").Overlays(request.raw)
        listed = [each for each in book.sheets_metadata if each.typ == calamine.SheetTypeEnum.WorkSheet]
        sheets, cells = [], 0
        for at, about in enumerate(listed):
            hidden = about.visible != calamine.SheetVisibleEnum.Visible
            if not _may_be_wanted(at, about.name, request.sheets):
                sheets.append(Sheet(about.name, hidden, [], {}))
                continue
            with ThreadPoolExecutor(1) as beside:  # calamine lets Python run while it parses
                scan = beside.submit(overlays.of, about.name)
                sheet = book.get_sheet_by_name(about.name)
            last = sheet.end or (0, 0)
            if (cells := cells + (last[0] + 1) * (last[1] + 1)) > request.most_cells:
                return Refusal(
                    "size", f"sheet {about.name!r} reaches row {last[0] + 1:,} and column {last[1] + 1:,}"
                )
            overlay = scan.result()
            overlay.merged += sheet.merged_cell_ranges or []
            columns, percents = _columns(
                cast(list[list[Cell]], sheet.to_python(skip_empty_area=False)), overlay
            )
            uncalculated = UNCALCULATED in overlay.texts.values()
            sheets.append(Sheet(about.name, hidden, columns, percents, uncalculated, tuple(overlay.zeros)))
    except calamine.PasswordError:
        return Refusal("password")
    except MemoryError:
        return Refusal("size")
    except (ImportError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        # Calamine takes an .ods that is past its own limit for no workbook at all.
        if request.kind == "ods" and "detect" in str(error):
            return Refusal("size")
        return Refusal("size" if "limit" in str(error) else "damage", str(error)[:200])
    return sheets


def _columns(grid: list[list[Cell]], overlay: Overlay) -> tuple[list[list[Cell]], dict[int, list[int]]]:
    height = max([len(grid), *(row + 1 for row, _ in overlay.texts)])
    width = max([len(grid[0]) if grid else 0, *(column + 1 for _, column in overlay.texts)])
    below: list[Cell] = [None] * (height - len(grid))
    columns = [
        ([None if cell == "" else cell for cell in cells] if "" in cells else list(cells)) + below
        for cells in zip(*grid, strict=True)
    ]
    columns += [[None] * height for _ in range(width - len(columns))]
    for (row, column), text in overlay.texts.items():
        columns[column][row] = text
    percents: dict[int, list[int]] = {}
    shown = functools.cache(lambda share: float(f"{share * 100:.15g}"))
    for row, column in overlay.percents:
        if row < height and column < width and type(value := columns[column][row]) in (int, float):
            columns[column][row] = shown(value)
            percents.setdefault(column, []).append(row)
    # Every cell of a merged range holds the range's value, unless its row is otherwise empty.
    for (top, left), (bottom, right) in overlay.merged:
        for row in range(top, min(bottom + 1, height)) if left < width else ():
            if any(cells[row] is not None for cells in columns):
                for cells in columns[left : right + 1]:
                    cells[row] = columns[left][top]
    return columns, percents


def serve(most_memory: int) -> None:
    """Answer the request on standard input."""
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system can cap a process
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        caps = [each for each in resource.getrlimit(resource.RLIMIT_AS) if each != resource.RLIM_INFINITY]
        resource.setrlimit(resource.RLIMIT_AS, (min([most_memory, *caps]),) * 2)
    try:
        answer = pickle.dumps(read_sheets(pickle.load(sys.stdin.buffer)))
    except MemoryError:
        answer = b""
    sys.stdout.buffer.write(answer or pickle.dumps(Refusal("size")))
