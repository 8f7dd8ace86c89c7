"""Which columns of a table are stresses, where no model says so, and the groups of units that they make."""

import re
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from degjax.data.layouts import names
from degjax.data.readings import Data
from degjax.data.remarks import RemarkColumns
from degjax.errors import DataError
from degjax.io.spans import names_time
from degjax.io.table import Table, label_text
from degjax.reporting.plots.groups import Recorded, StressGroup, filled, grouped, written
from degjax.reporting.plots.levels import Levels

_CHAMBER = re.compile(r"oven|ofen|chamber|furnace|bath|condition", re.I)
_LABEL = re.compile(
    r"(?<![a-z])(?:batch|lot|id|no|nr|number|serial|code|date|run|status|flag|note|remark|comment)s?(?![a-z])",
    re.I,
)
_HEAT = re.compile(r"temp|^t$", re.I)


def groups_of_data(data: Data, by: Sequence[str] | None = None) -> list[StressGroup] | None:
    """The groups by the columns `by`, or else by those that look like stresses; None if there are too many."""
    columns = stress_columns(data) if by is None else by
    stresses = [_recorded(data, column, columns) for column in columns]
    return grouped(data, stresses, "on average " * any(map(data.logs, columns)))


def _table_of(data: Data, column: str) -> Table:
    return data.history.table if data.history is not None and data.logs(column) else data.table


def _is_numeric(table: Table, column: str) -> bool:
    at = table.position(column)
    return table.cells(at).dtype.kind in "iuf" or table.as_numbers(at) is not None


def _kind(data: Data, column: str) -> str:
    """ "temperature", "humidity", or nothing for any other column."""
    table = _table_of(data, column)
    unit = table.unit_at(table.position(column))
    if unit is not None and unit.kind in ("temperature", "humidity"):
        return unit.kind
    return names.kind_of_stress(column) or ("temperature" if _HEAT.search(column) else "")


def _recorded(data: Data, column: str, beside: Sequence[str] = ()) -> Recorded:
    table = _table_of(data, column)
    if not _is_numeric(table, column) or _names_other(data, column):
        codes, labels = data.groups(column, "group")
        named = [f"{column} {label_text(label)}" for label in labels.tolist()]
        # Labels stand far apart on a scale of their own.
        return Recorded(
            10.0 * codes[data.unit_index], True, lambda level: named[int(level.replace(",", "")) // 10]
        )
    values, kind = filled(data, data.column(column)), _kind(data, column)
    unit = table.unit_at(table.position(column))
    if unit is None or unit.kind.startswith("unknown"):
        return Recorded(values, bool(kind), partial(written, column, ""))
    alone = kind and [_kind(data, each) for each in beside].count(kind) <= 1
    heading = "" if alone else re.sub(r"\s*[(\[].*[)\]]\s*$", "", column)
    return Recorded(values, bool(kind), partial(written, heading, unit.name))


def _candidates(data: Data) -> Iterator[str]:
    """The columns of numbers that have no other part to play."""
    tables = [(data.table, [*data.columns, *RemarkColumns.of(data.columns.value), data.censored])]
    if (log := data.history) is not None:
        tables.insert(0, (log.table, [log.time, log.by]))
    for table, taken in tables:
        used = {table.name(each) for each in taken if each is not None and table.has(each)}
        for column in table.headings:
            if not isinstance(column, str) or column in used or table.headings.count(column) > 1:
                continue
            if (
                _table_of(data, column) is table
                and not _names_other(data, column)
                and _is_numeric(table, column)
            ):
                yield column


def _names_stress(data: Data, column: str) -> bool:
    return bool(_kind(data, column)) or names.names_stress(column) or data.logs(column)


def _names_other(data: Data, column: str) -> bool:
    if _names_stress(data, column):
        return False
    kinds = (names.names_unit, names.names_repeat, names.names_index, names.names_limit, names.names_summary)
    labels = names.names_group(column) and not _CHAMBER.search(column)
    return bool(labels or names_time(column) or _LABEL.search(column) or any(kind(column) for kind in kinds))


def stress_columns(data: Data) -> list[str]:
    """The columns that say what units were put through, judged by their headings and by their values.

    A stress is set, so it has a few levels, or a course, that units share. A second measured quantity has neither,
    and batches are told by their heading or by being numbered 1, 2, 3.
    """
    aged, ranked = data.time > 0, []
    for column in _candidates(data) if aged.any() else ():
        try:
            stress = _recorded(data, column)
        except DataError:
            continue
        if np.isnan(values := stress.values[aged]).any():
            continue
        levels = Levels.of(values, data.unit_index[aged], stress.climate)
        named, counts = _names_stress(data, column), (np.diff(np.unique(values)) == 1).all()
        if len(levels.nominal) > 1 and (named or not (counts or levels.band.any())):
            ranked.append(((not named, levels.band.any(), not levels.exact, not stress.climate), column))

    chosen: list[str] = []
    count, units = 1, len(np.unique(data.unit_index[aged]))
    for (unnamed, banded, measured, _), column in sorted(ranked, key=lambda each: each[0]):
        found = groups_of_data(data, [*chosen, column])
        if found is None:
            continue
        shared, parts = 2 * len(found) <= units, len(found) > count
        kind = _kind(data, column)
        if not chosen:
            wanted = shared or not (unnamed or (banded and not kind))
        elif banded or (measured and unnamed):
            wanted = False
        elif kind and kind in [_kind(data, each) for each in chosen]:
            wanted = parts and shared and not measured
        else:
            wanted = (parts and shared) or not (unnamed or measured)
        if wanted:
            chosen, count = [*chosen, column], len(found)
    return chosen
