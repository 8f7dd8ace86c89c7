"""From the sources that a user gives to one table with a row for each reading."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from degjax.data.layouts.across import from_rows
from degjax.data.layouts.arrangement import Arrangement
from degjax.data.layouts.blocks import filled_down
from degjax.data.layouts.finding import found_in
from degjax.data.layouts.flags import with_status
from degjax.data.layouts.matrix import Wishes
from degjax.data.layouts.rough import blanks
from degjax.data.layouts.selection import Selection
from degjax.data.layouts.stresses import StatedStresses
from degjax.data.layouts.wide import from_wide
from degjax.data.remarks import RemarkColumns
from degjax.errors import DataError, Option
from degjax.io.cells import key, matches
from degjax.io.options import Dialect
from degjax.io.part import Part
from degjax.io.sources import TableInput, files_of, parts_of
from degjax.io.spans import stated_unit
from degjax.io.stacking import SOURCE, respelt, stacked
from degjax.io.table import Table, label_text


def gathered(
    source: TableInput,
    dialect: Dialect,
    asked: Arrangement,
    stresses: StatedStresses,
    selection: Selection,
    censored: str | None,
) -> tuple[Table, Arrangement]:
    """The long table, and the names that its columns have."""
    parts = parts_of(source, dialect, asked.attempts)
    for name in selection.where if asked.stacked else ():
        if key(name) == SOURCE:
            kept = selection.keeps(name, [part.name for part in parts])
            parts = [part for part, keep in zip(parts, kept, strict=True) if keep or not kept.any()]
    found = {part.name: _long(part, asked, stresses, selection, censored) for part in parts}
    files = files_of(parts)
    del parts  # a large file is not held twice
    found = {name: each for name, each in found.items() if len(each[0])}
    if selection.where:
        selection.check(len(found))
    # A sheet that is spelt as it was asked for gives the names.
    table, named = next(
        (each for each in found.values() if each[1][1:] == asked[1:]), next(iter(found.values()))
    )
    if asked.stacked:
        for name, (own, columns) in found.items():
            if blanks(own, own.position(columns.value)).all():
                own.announce(f"Column {columns.value!r} is empty throughout {name!r}.")
        tables = {name: _renamed(name, *each, table, named) for name, each in found.items()}
        table = stacked(tables, named.time, named.unit, RemarkColumns.of(named.value))
        table = table if len(rows := selection.rows(table, [SOURCE])) == len(table) else table.taken(rows)
    table.files, table.layout = files, named.layout or "long"
    return table, named


def _long(
    part: Part, asked: Arrangement, stresses: StatedStresses, selection: Selection, censored: str | None
) -> tuple[Table, Arrangement]:
    table, found = found_in(part, asked, stresses.in_table)
    table = selection.translated(table, found.unit)
    unit = found.unit or ("unit",)
    if found.layout == "long":
        own = [found.value, *RemarkColumns.of(found.value), *([censored] if censored else [])]
        table = filled_down(table, found.unit, found.time, own)
    else:
        wishes = Wishes(
            unit,
            found.value,
            stresses,
            {label for name in unit for label in selection.listed(name)},
            part.name,
        )
        if found.layout == "wide":
            table = from_wide(table, found.time, wishes)
        else:
            table = from_rows(table, found.time, wishes, selection)
        if not len(table):
            return table, found
        found = found._replace(unit=(table.headings[0],)) if len(found.unit) == 1 else found
    table = selection.applied(table, part.source, [SOURCE] * asked.stacked)
    if found.layout == "long" and len(table):
        table = _with_levels(table, found.own(*found.unit), stresses, part.name)
    return with_status(table, found.value, found.unit), found


def _with_levels(table: Table, unit: Sequence[str], stresses: StatedStresses, source: str) -> Table:
    """A long table with the stresses that are given for each unit, or for the whole of its sheet or file."""
    for name in stresses.in_table:
        if not table.has(name):
            raise DataError(
                f"There is no column {name!r}. Names in stresses= are for "
                + Option("layout", "wide")
                + "; in a long table any column can be a stress."
            )
    if not stresses.given:
        return table
    for name, levels in stresses.given.items():
        if table.has(name) or isinstance(levels, list | tuple | np.ndarray):
            raise DataError(
                f"For a long table, stresses= gives a stress that the table lacks, as one number or as a dict by unit, "
                f"sheet or file. Correct that of {name!r}, or give " + Option("layout", "wide") + "."
            )
    codes, labels = (
        table.labels(unit[-1], "Give its label") if unit else (np.zeros(len(table), int), np.array([""]))
    )
    given = stresses.levels([*map(label_text, labels.tolist())], source)
    return table.with_columns({name: levels[codes] for name, levels in given.items()})


def _renamed(source: str, table: Table, own: Arrangement, first: Table, named: Arrangement) -> Table:
    """`table` under the `first` one's headings for unit, time and reading. A unit in its own heading is kept."""
    if own[1:] == named[1:]:
        return table
    pairs = [*zip(own.unit, named.unit, strict=False), (own.time, named.time), (own.value, named.value)]
    headings, units = list(table.headings), dict(table.units)
    for old, new in (
        pair for pair in pairs if pair[0] != pair[1] and table.has(pair[0]) and first.has(pair[1])
    ):
        at = table.position(old)
        if old == own.value and not matches(new, [headings[at]]) and not respelt(new, [headings[at]]):
            raise DataError(
                f"There is no column {new!r} in {source!r}, whose readings seem to be in {old!r}. Give them one "
                "heading, or leave that sheet or file out."
            )
        headings[at] = first.name(new)
        if unit := stated_unit(table, old) if old == own.time else table.unit_at(at):
            units[headings[at]] = unit
    status = RemarkColumns.of(own.value).status, RemarkColumns.of(named.value).status
    headings = [status[1] if each == status[0] else each for each in headings]
    result = table.extended(table.frame.set_axis(pd.Index(headings, dtype=object), axis=1))
    result.units = units
    return result
