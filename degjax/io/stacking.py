"""Several tables as one."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from degjax.errors import DataError, Option
from degjax.io.cells import key, matches, without_unit
from degjax.io.numerals import Notation
from degjax.io.spans import read_spans, stated_unit
from degjax.io.table import Table, label_text
from degjax.io.timestamps import kind_of_time
from degjax.io.units import Unit

#: The column with the name of each row's file or sheet.
SOURCE = "source"


@dataclass(frozen=True)
class _Places:
    places: Sequence[Callable[[int], str]]
    firsts: Sequence[int]

    def __call__(self, row: int) -> str:
        at = bisect.bisect_right(self.firsts, row) - 1
        return self.places[at](row - self.firsts[at])


def _stem(heading: str) -> str:
    return key(without_unit(heading)).rstrip(".")


def respelt(name: str, headings: Sequence[str]) -> list[int]:
    """The headings that are `name` with another unit, or abbreviate it as "Temp" does "Temperature"."""
    own, stems = _stem(name), [_stem(each) for each in headings]
    return [at for at, stem in enumerate(stems) if stem == own] or [
        at
        for at, stem in enumerate(stems)
        if min(stem, own, key=len) in ("temp", "volt", "lumen", "curr")
        and max(stem, own, key=len) in ("temperature", "temperatur", "volts", "voltage", "lumens", "current")
        and stem[:4] == own[:4]
    ]


def _common_names(tables: Sequence[Table]) -> list[list[str]]:
    """For each table, the name that each of its columns has in the first table that has it."""
    known: list[str] = []
    found = []
    for table in tables:
        names = [next((each for each in known if key(each) == key(own)), None) for own in table.headings]
        for at, own in enumerate(table.headings):
            spare = [each for each in known if each not in names]
            if names[at] is None and own != "" and len(near := respelt(own, spare)) == 1:
                names[at] = spare[near[0]]
        found.append([own if name is None else name for name, own in zip(names, table.headings, strict=True)])
        known += [name for name in found[-1] if name not in known]
    return found


def _column(table: Table, at: int, is_time: bool, is_label: bool) -> tuple[pd.Series, Unit | None]:
    """A column in a form that no longer depends on its file's notation, and its unit."""
    cells, name = table.cells(at).reset_index(drop=True), table.headings[at]
    if is_label:
        return cells.astype(object).map(label_text), None
    if is_time and kind_of_time(table, at) == "numbers":
        values, unit = read_spans(table, name, None)
        return pd.Series(values), unit or stated_unit(table, name)
    numbers = None if is_time else table.as_numbers(at)
    if numbers is not None:
        cells = pd.Series(numbers)
    return cells.astype(object) if cells.dtype.kind == "O" else cells, table.unit_at(at)


def _in_one_unit(name: str, columns: dict[str, tuple[pd.Series, Unit | None]]) -> Unit | None:
    """Convert the `columns` of several tables to the unit of the first that states one."""
    units = {source: unit for source, (_, unit) in columns.items() if unit}
    target = next(iter(units.values()), None)
    if target is None or all(unit[1:] == target[1:] for unit in units.values()):
        return target
    for source, (cells, unit) in columns.items():
        if unit is None or unit.kind != target.kind or cells.dtype.kind not in "iuf":
            stated = ", ".join(f"{unit.name} in {source!r}" for source, unit in units.items())
            raise DataError(
                f"Column {name!r} is in {stated}, and that of {source!r} cannot be converted. Give it numbers in one "
                "unit throughout."
            )
        columns[source] = pd.Series(unit.into(target, cells.to_numpy(float, na_value=np.nan))), target
    return target


def stacked(
    tables: Mapping[str, Table], time: str, labels: Sequence[str], optional: Sequence[str] = ()
) -> Table:
    """The rows of all, with each one's table's name. Warns of a column that some lack, unless it is `optional`."""
    every = list(tables.values())
    columns: dict[str, dict[str, tuple[pd.Series, Unit | None]]] = {}
    headings: dict[str, set[str]] = {}
    for (source, table), names in zip(tables.items(), _common_names(every), strict=True):
        special = [[at for each in some for at in matches(each, table.headings)] for some in ([time], labels)]
        for at, name in enumerate(names):
            if name != "":
                if source in columns.setdefault(name, {}):
                    raise DataError(
                        f"Two columns of {source!r} are named {name!r}. Give them different names."
                    )
                columns[name][source] = _column(table, at, at in special[0], at in special[1])
                headings.setdefault(name, set()).add(table.headings[at])
    units = {name: unit for name, own in columns.items() if (unit := _in_one_unit(name, own))}
    assumed = [note for name in units for note in _unstated(name, columns[name], bool(matches(time, [name])))]
    for name, spelt in headings.items():
        _check_unknown_units(name, spelt, name in units)
    frames = [
        pd.DataFrame({name: own[source][0] for name, own in columns.items() if source in own})
        for source in tables
    ]
    frame = pd.concat(frames, ignore_index=True)[list(columns)]
    sizes = [len(table) for table in every]
    result = Table(
        frame,
        _Places([table.place for table in every], np.cumsum([0, *sizes[:-1]]).tolist()),
        Notation(every[0].notation.decimal),
        labels,
        every[0].advice,
    )
    result.units, result.stated = units, every[0].stated
    result.notes = list(dict.fromkeys(note for table in every for note in table.notes))
    for note in assumed:
        result.announce(note)
    if any(table.stated != result.stated for table in every):
        raise DataError("The workbooks state different options for reading them. Read each by itself.")
    for name, own in columns.items():
        if len(own) < len(tables) and name not in optional:
            lacking = ", ".join(repr(source) for source in tables if source not in own)
            result.announce(f"There is no column {name!r} in {lacking}, so it is empty on those rows.")
    column = SOURCE
    while result.has(column):
        column += " name"
    if column != SOURCE:
        result.announce(
            f"The tables have a column {SOURCE!r} of their own, so their names are in {column!r}."
        )
    return result.with_columns({column: np.repeat(np.array(list(tables), object), sizes)})


def _unstated(
    name: str, columns: Mapping[str, tuple[pd.Series, Unit | None]], is_time: bool
) -> Iterator[str]:
    """Numbers with no unit are taken to have that of the other tables, unless they are times of another size."""
    stated = [(cells.max(), unit) for cells, unit in columns.values() if unit and cells.dtype.kind in "iuf"]
    for source, (cells, unit) in columns.items():
        if unit is None and stated and cells.dtype.kind in "iuf":
            longest, usual = max(each for each, _ in stated), stated[0][1].name
            text = f"Column {name!r} has no unit in {source!r}, and is in {usual} elsewhere"
            if is_time and not longest / 6 <= cells.max() <= 6 * longest:
                raise DataError(
                    f"{text}, with times of another size. Name its unit in the heading, in brackets."
                )
            yield f"{text}. It was taken to be in {usual} too."


def _check_unknown_units(name: str, spelt: set[str], known: bool) -> None:
    """Units that cannot be converted must at least be the same."""
    if not known and len({key(each) for each in spelt if without_unit(each) != str(each)}) > 1:
        raise DataError(
            f"Column {name!r} is headed {' and '.join(map(repr, sorted(spelt)))}, which may be different units. Give "
            "it one heading, or choose the tables that agree with " + Option("sheet") + "."
        )
