"""From a table with a column for each unit to one with a row for each reading."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from degjax.data.readings import Columns
from degjax.errors import DataError, suggest, warn
from degjax.io.cells import LESSER_SUMMARIES, SUMMARIES, is_missing, key, matches, without_unit, word
from degjax.io.numerals import could_be_number
from degjax.io.table import Table, label_text
from degjax.numerics.scalars import finite

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Shaped

#: One level for all units, or one for each.
_Levels: TypeAlias = float | Sequence[float] | Mapping[str, float] | Mapping[int, float] | pd.Series
#: Names of columns or rows in the table, or the levels of each stress; None for one that is in the table.
StressesInput: TypeAlias = str | Sequence[str] | Mapping[str, _Levels | None] | pd.DataFrame

_STRESS = re.compile(
    r"(?:(?:test|chamber|oven|ambient|applied|relative|junction) ?)?"
    r"(?:temp|temperature|temperatur|kelvin|celsius|fahrenheit|volts?|voltage|current|amps|humidity|rh"
    r"|stress|load|pressure|irradiance|frequency)(?: ?(?:level|°?[cfk]|deg ?[cf]|[km]?[va]|%))?|°[cf]"
)
_INDEX = re.compile(r"|unnamed: \d+|#|index|no|nr|row|step|reading|inspection")


@dataclass(frozen=True)
class _Places:
    """Where each reading stands in the wide table."""

    place: Callable[[int], str]
    rows: Int[np.ndarray, " readings"]
    units: Int[np.ndarray, " readings"]
    headings: list[str]

    def __call__(self, row: int) -> str:
        return f"{self.place(int(self.rows[row]))} (unit {self.headings[self.units[row]]})"


class WideStresses:
    """The `stresses` argument: names of columns or rows in the table, and levels given outright."""

    def __init__(self, stresses: StressesInput | None) -> None:
        if isinstance(stresses, str):
            stresses = [stresses]
        if isinstance(stresses, pd.DataFrame):
            stresses = {name: stresses[name].to_dict() for name in stresses.columns}
        if isinstance(stresses, list | tuple) and all(isinstance(name, str) for name in stresses):
            stresses = dict.fromkeys(stresses)
        if not isinstance(stresses, Mapping | None):
            raise DataError(
                "stresses must be a list of the table's stress columns, or a dict such as "
                f'{{"celsius": {{"A": 85, "B": 105}}}}, not {stresses!r}.'
            )
        self.in_table = [name for name, levels in (stresses or {}).items() if levels is None]
        self.given = {name: levels for name, levels in (stresses or {}).items() if levels is not None}

    def lists(self, text: str) -> bool:
        return any(matches(name, [text]) for name in self.in_table)

    def named_by(self, text: str) -> bool:
        """Whether a heading, or a word in the time column, names a stress."""
        return self.lists(text) or _STRESS.fullmatch(word(without_unit(text))) is not None


def lengthen(table: Table, columns: Columns, stresses: WideStresses) -> Table:
    """The long table of a wide one. A stress column holds for all units; a stress row, for all times."""
    time = table.position(columns.time)
    is_level = np.zeros(len(table), bool)
    if table.cells(time).dtype.kind == "O":
        codes, cells = table.distinct(time)
        is_level = np.array([*(isinstance(c, str) and stresses.named_by(c) for c in cells), False])[codes]
    level_rows, rows = np.flatnonzero(is_level).tolist(), np.flatnonzero(~is_level)
    units, shared = _sort_columns(table, time, stresses)
    headings = [table.headings[at] for at in units]

    by_unit = {name: _levels(name, levels, headings) for name, levels in stresses.given.items()}
    for at in level_rows:
        name = table.cells(time).iloc[at].strip()
        if name in by_unit or at > rows.min(initial=len(table)):
            raise DataError(
                f"The levels of {name!r} in {table.place(at)} must be given once, above the readings. For a "
                "stress that changes, use a column."
            )
        by_unit[name] = table.frame.iloc[at, units].to_numpy(object)
    available = [*(table.headings[at] for at in shared), *by_unit]
    for name in stresses.in_table:
        if not matches(name, available):
            raise DataError(f"There is no stress column or row {name!r}. {suggest(name, table.headings)}")
    names = [columns.unit, table.headings[time], columns.value, *available]
    if len(set(map(key, names))) < len(names):
        raise DataError(
            f"In long layout the columns would be {', '.join(map(repr, names))}, and two are the same. "
            "Rename one, or choose other names with unit= and value=."
        )

    block = table.frame.iloc[rows, units]
    numeric = all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in block.dtypes)
    readings = block.to_numpy(float if numeric else object).T
    stressed = [at for at in shared if stresses.named_by(table.headings[at])]
    unit, row = np.nonzero(_belongs(table, readings, rows, stressed))
    long = [
        pd.Categorical.from_codes(unit, pd.Index(map(label_text, headings), dtype=object)),
        table.cells(time).array.take(rows[row]),
        readings[unit, row],
        *(table.cells(at).array.take(rows[row]) for at in shared),
        *(levels[unit] for levels in by_unit.values()),
    ]
    series = (pd.Series(cells, dtype=object if cells.dtype == object else None) for cells in long)
    frame = pd.DataFrame(dict(zip(names, series, strict=True)), copy=False)
    advice = ' In a wide table every other column is a unit, unless stresses= names it: stresses=["celsius"].'
    place = _Places(table.place, rows[row], unit, headings)
    return Table(frame, place, table.notation, columns.unit, advice)


def _sort_columns(table: Table, time: int, stresses: WideStresses) -> tuple[list[int], list[int]]:
    """The positions of the units' columns, and of those that hold for all units."""
    units, shared, taken = [], [], []
    words = [word(str(heading)) for heading in table.headings]
    summaries = SUMMARIES | LESSER_SUMMARIES if SUMMARIES.intersection(words) else SUMMARIES
    for at, heading in enumerate(table.headings):
        column = table.cells(at)
        if at == time or all(map(is_missing, column)):
            continue
        if stresses.named_by(heading):
            shared.append(at)
            taken += [] if stresses.lists(heading) else [f"{heading!r} (a stress of all units)"]
        elif not any(map(could_be_number, column)):
            shared += [at] if heading != "" else []
            taken.append(f"{heading!r} (no numbers)")
        elif words[at] in summaries:
            taken.append(f"{heading!r} (a summary of the others)")
        elif _INDEX.fullmatch(words[at]) and _counts_rows(column):
            taken.append(f"{heading!r} (row numbers)")
        elif not label_text(heading) or words[at].startswith("unnamed: "):
            raise DataError(f"Column number {at + 1} has numbers but no name. Name its unit, or remove it.")
        else:
            units.append(at)
    labels = pd.Index([label_text(table.headings[at]) for at in units])
    if labels.has_duplicates:
        raise DataError(
            f"Two columns are named {labels[labels.duplicated()][0]!r}. Give each unit its own name."
        )
    if not units:
        raise DataError(
            f"A wide table needs a column of readings for each unit, beside {table.headings[time]!r}."
        )
    if any(key(table.headings[at]) == "unit" for at in (*units, *shared)):
        raise DataError(
            "The table has a column 'unit', so it looks long rather than wide. Leave layout= out."
        )
    if taken:
        warn(
            f"These columns were not read as units: {', '.join(taken)}. Name the columns that hold for all "
            "units with stresses=[...]; rename any that is a unit."
        )
    return units, shared


def _counts_rows(column: pd.Series) -> bool:
    steps = np.diff(pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan))
    return bool(np.all(np.isin(steps, (0, 1))))


def _belongs(
    table: Table,
    readings: Shaped[np.ndarray, "units times"],
    rows: Int[np.ndarray, " times"],
    stresses: list[int],
) -> Bool[np.ndarray, "units times"]:
    """Which cells are readings, taken or missed.

    Where the rows of several chambers are stacked, each unit is read under one condition only, and its
    empty cells in the other chambers' rows are not gaps: it never met those stresses.
    """
    everywhere = np.ones(readings.shape, bool)
    if not stresses:
        return everywhere
    filled = ~(np.isnan(readings) if readings.dtype == float else np.vectorize(is_missing, [bool])(readings))
    codes = np.column_stack([table.distinct(at)[0][rows] for at in stresses])
    condition = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    own = condition == condition[filled.argmax(axis=1)][:, None]
    return own if not (filled & ~own).any() else everywhere


def _levels(name: str, levels: _Levels, headings: list[str]) -> Float[np.ndarray, " units"]:
    """A stress's level for each unit, from one number, a list in the columns' order, or a dict."""
    if isinstance(levels, Mapping | pd.Series):
        known = {label_text(unit): level for unit, level in levels.items()}
        for heading in headings:
            if label_text(heading) not in known:
                raise DataError(f"stresses gives no level of {name!r} for unit {heading!r}. Add one.")
        levels = [known[label_text(heading)] for heading in headings]
    elif not isinstance(levels, list | tuple | np.ndarray):
        levels = [levels] * len(headings)
    if len(levels) != len(headings):
        raise DataError(
            f"stresses gives {len(levels)} levels of {name!r} for {len(headings)} units. Give one each."
        )
    return np.array([finite(f"A level of {name!r}", level, DataError) for level in levels])
