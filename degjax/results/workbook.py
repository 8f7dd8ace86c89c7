"""A plan as a workbook for the laboratory to fill in, which `dj.read` then takes as it is."""

import io
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from degjax.core.schedules.ramp import RampStress
from degjax.data.failures import FailureColumns
from degjax.data.readings import Columns, Data
from degjax.errors import PlanError
from degjax.io.cells import Cell, key
from degjax.io.stated import OPTIONS_SHEET
from degjax.numerics import caps
from degjax.planning import work_order
from degjax.planning.cost import tidy
from degjax.planning.record import PlanRecord
from degjax.results.atomic import as_path, write_atomically

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.worksheet.worksheet import Worksheet

_CHAMBER, _NAMES = "chamber", Columns()


def _label(plan: PlanRecord, number: int) -> str:
    return f"U{number:0{len(str(plan.total_units))}}"


def _units(plan: PlanRecord) -> Iterator[tuple[str, int | None, list[tuple[float, Sequence[float]]]]]:
    """Each unit's label and chamber, and the time of each of its readings with the stress that leads up to it."""
    test, model, first = plan.test, plan.source.model, 1
    chambers: dict[object, int] = {}
    for group, outline in enumerate(work_order.as_run(plan)):
        times = work_order.times_of(test, outline) if not test.destroys else np.array([outline.interval])
        levels = np.repeat(outline.stress, 1 if test.destroys else outline.readings, axis=0)
        if not test.destroys:
            times, levels = (
                np.append(0, times),
                np.vstack([levels[:1] if len(levels) else outline.stress[:1], levels]),
            )
        if isinstance(test, RampStress):
            levels = test.levels_at(model.columns, times)
        chamber = None
        if test.destroys and not outline.interval:
            levels = np.array([[stress.use for stress in model.stresses]])
        elif outline.units:
            chamber = chambers.setdefault(tuple(levels[0]) if test.destroys else group, len(chambers) + 1)
        for number in range(first, first + int(outline.units)):
            yield _label(plan, number), chamber, list(zip(times.tolist(), levels.tolist(), strict=True))
        first += int(outline.units)


def _blank_table(plan: PlanRecord) -> tuple[list[str], int, Iterable[Sequence[Cell]]]:
    """The headings, how many of the last columns are to be filled in, and the rows."""
    model = plan.source.model
    if model.reads is not Data:
        labels = ([_label(plan, number)] for number in range(1, plan.total_units + 1))
        return [_NAMES.unit, *FailureColumns()[:3]], 3, labels
    batch = [model.batch_column] if model.batch_column else []
    names = [_NAMES.unit, _CHAMBER, *model.columns, _NAMES.time, *batch, _NAMES.value]
    if len(set(map(key, names))) < len(names):
        raise PlanError(
            f"The workbook would have the columns {names}, and two are the same. Rename the model's."
        )
    rows = (
        [label, chamber, *map(tidy, level), tidy(time)]
        for label, chamber, own in _units(plan)
        for time, level in own
    )
    return names, 1 + len(batch), rows


def _sheet(
    book: "Workbook", title: str, rows: Iterable[Sequence[Cell]], widths: Sequence[float]
) -> "Worksheet":
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet = book.create_sheet(title)
    for row in rows:
        sheet.append(list(row))
    for cell in sheet[1]:
        cell.font = Font(bold=True)
        cell.data_type = "s"  # a column's name is never a formula
    for column, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = width
    sheet.freeze_panes, sheet.print_title_rows = "A2", "1:1"
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    return sheet


def check_new_workbook(path: str | os.PathLike[str]) -> None:
    if as_path(path).suffix.lower() != ".xlsx":
        raise PlanError(
            f"A work order is an .xlsx workbook, so its name must end so; not {os.fspath(path)!r}."
        )
    # An empty file, as a temporary one is, holds nothing to lose.
    if as_path(path).is_file() and as_path(path).stat().st_size:
        raise PlanError(
            f"{os.fspath(path)!r} exists, and may hold readings, so it was kept. Give another name, or remove it."
        )


def write_work_order(plan: PlanRecord, path: str | os.PathLike[str]) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Border, PatternFill, Side

    check_new_workbook(path)
    outlines, followed = work_order.as_run(plan), plan.test.divides != "time"
    size = sum(float(each.units * (1 + followed * each.readings.sum())) for each in outlines)
    caps.WORK_ORDER_ROWS.check("The rows of a work order", size, PlanError)
    book, (names, blank, rows) = Workbook(), _blank_table(plan)
    book.remove(book.active)
    sheet = _sheet(book, "Readings", [names, *rows], [max(12, len(name) + 3) for name in names])
    fill, line = PatternFill("solid", start_color="FFF8DC"), Border(bottom=Side("thin", color="BBBBBB"))
    for row in sheet.iter_rows(min_row=2, min_col=len(names) - blank + 1, max_col=len(names)):
        for cell in row:
            cell.fill, cell.border = fill, line

    how = "Enter each unit's time of failure or of censoring, whether it failed, and its marker then."
    if followed:
        how = "Enter each reading in the shaded column of the sheet Readings, and leave a missed one empty. If a time "
        how += "or a level was not as planned, correct its cell."
        how += " Enter the reading at which a unit is taken out, too." * (
            plan.problem.until is not None and not plan.test.destroys
        )
    lines = [("Work order", ""), *work_order.facts(plan, printed=True).items(), ("filling in", how)]
    for row in _sheet(
        book, "Plan", [*lines, *(("note", str(text)) for text in plan.warnings)], [22, 100]
    ).iter_rows():
        for cell in row:
            cell.alignment = Alignment(wrap_text=True, vertical="top")
    table = work_order.table(plan).reset_index().rename(columns={"level": _CHAMBER})
    _sheet(book, "Chambers", [list(table.columns), *table.to_numpy(object).tolist()], [18] * table.shape[1])

    gauge = plan.source.gauge
    options = {
        "direction": gauge.direction,
        "transform": gauge.transform,
        "resolution": plan.problem.resolution,
    }
    options |= {
        "between": "ramps" if plan.test.ramps else None,
        "specimens": "yes" if plan.test.destroys else None,
    }
    if followed and (stated := [each for each in options.items() if each[1] is not None]):
        _sheet(book, OPTIONS_SHEET, [("option", "setting"), *stated], [14, 14])
    book.save(content := io.BytesIO())
    write_atomically(path, content.getvalue())
