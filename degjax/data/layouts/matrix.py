"""Readings by unit and time, whichever way round the table had them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from degjax.data.layouts import strangers
from degjax.data.layouts.derived import other_quantities
from degjax.data.layouts.rough import roughly
from degjax.data.layouts.stresses import StatedStresses
from degjax.errors import DataError, Option, suggest
from degjax.io.cells import Cell, is_blank, is_missing, key, matches
from degjax.io.numerals import Notation
from degjax.io.table import Table, label_text

if TYPE_CHECKING:
    from jaxtyping import Bool, Int, Shaped

#: Between the parts of a label that several columns make up.
JOINT = " / "


class Wishes(NamedTuple):
    """What the user said that bears on a matrix. `meant` are labels that were named as units."""

    unit: tuple[str, ...]
    value: str
    stresses: StatedStresses
    meant: Collection[str]
    source: str


@dataclass
class Matrix:
    """`cells` has a series for each label. Each cell was read at `times[when]`, and stands in a row of the table."""

    labels: list[str]
    cells: Shaped[np.ndarray, "series times"]
    time: str
    times: pd.api.extensions.ExtensionArray
    when: Int[np.ndarray, "#series times"]
    rows: Int[np.ndarray, "#series #times"]
    #: "columns" or "rows", whichever the series are, and where each stands.
    noun: str
    place: Callable[[int], str]
    by_series: dict[str, Shaped[np.ndarray, " series"]] = field(default_factory=dict)
    by_time: dict[str, Shaped[np.ndarray, " times"]] = field(default_factory=dict)


@dataclass(frozen=True)
class _Places:
    place: Callable[[int], str]
    rows: Int[np.ndarray, " readings"]
    units: Int[np.ndarray, " readings"]
    labels: list[str]
    #: Where the series are rows, each reading's column.
    headings: pd.api.extensions.ExtensionArray | None

    def __call__(self, row: int) -> str:
        column = "" if self.headings is None else f", at {self.headings[row]}"
        return f"{self.place(int(self.rows[row]))} (unit {self.labels[self.units[row]]}{column})"


def spread_over_groups(cells: Sequence[Cell]) -> list[Cell] | None:
    """Labels that stand only where a group begins, on all of each group; None if they are not written so."""
    filled = [at for at, cell in enumerate(cells) if not is_blank(cell)]
    texts = [label_text(cells[at]) for at in filled]
    in_a_row = len(filled) > 1 and filled[-1] == len(filled) - 1  # a list, as in a title
    if (
        filled[:1] != [0]
        or in_a_row
        or len(filled) > 0.7 * len(cells)
        or any(map(str.__eq__, texts, texts[1:]))
    ):
        return None
    return [cells[filled[at]] for at in np.searchsorted(filled, np.arange(len(cells)), "right") - 1]


def _units(matrix: Matrix, table: Table, wishes: Wishes) -> list[int]:
    """The series that are units. Those that may be stresses are moved to `by_time`."""
    labels, stresses = matrix.labels, wishes.stresses
    for at in (listed := [at for at, label in enumerate(labels) if stresses.lists(label)]):
        matrix.by_time[labels[at]] = matrix.cells[at]
    filled = _filled(matrix.cells).any(axis=1)
    if unread := [labels[at] for at in np.flatnonzero(~filled) if labels[at] and at not in listed]:
        table.notes.append(f"There is nothing in the {matrix.noun} {', '.join(map(repr, unread[:12]))}.")
    series = [at for at in np.flatnonzero(filled).tolist() if at not in listed]
    values = roughly(matrix.cells[series], table.notation)
    aside = strangers.plainly_none([labels[at] for at in series], values)
    rest = [k for k in range(len(series)) if k not in aside]
    meant = {*wishes.meant, *stresses.mentioned([labels[series[k]] for k in rest])}
    time = roughly(np.asarray(matrix.times, object), table.notation)[matrix.when[0]]
    free = [] if any(labels[series[k]] in meant for k in rest) else rest
    others, own = other_quantities([labels[series[k]] for k in free], values[free], time, wishes.value)
    aside |= {free[k]: strangers.QUANTITY for k in others}
    for k, label in own.items():
        labels[series[free[k]]] = label
    rest = [k for k in rest if k not in aside]
    named = [labels[series[k]] for k in rest]
    verdicts = strangers.judged(named, values[rest], time, meant, _own_condition(matrix, stresses))
    aside = dict(sorted((aside | {rest[k]: reason for k, reason in verdicts.aside.items()}).items()))
    kept = {rest[k]: reason for k, reason in verdicts.kept.items()}
    for k, reason in aside.items():
        if labels[series[k]] and reason not in (strangers.SUMMARY, strangers.ROW_NUMBERS, strangers.QUANTITY):
            matrix.by_time.setdefault(labels[series[k]], matrix.cells[series[k]])
    units = [at for k, at in enumerate(series) if k not in aside]

    def listing(reasons: dict[int, str]) -> str:
        rest = f" and {len(reasons) - 12} more" if len(reasons) > 12 else ""
        return (
            ", ".join(f"{labels[series[k]]!r} ({reason})" for k, reason in list(reasons.items())[:12]) + rest
        )

    choose = Option("where", {wishes.unit[-1]: [...]})
    if not units:
        raise DataError(
            f"None of the {matrix.noun} beside {matrix.time!r} holds the readings of a unit"
            + (f": {listing(aside)}" if aside else "")
            + ". Check "
            + Option("layout")
            + "."
        )
    if aside:
        table.announce(
            f"These {matrix.noun} were not read as units: {listing(aside)}. Name those that hold for all units with "
            + Option("stresses", [...])
            + ", or list the units with "
            + choose
            + "."
        )
    if kept:
        table.announce(
            f"These {matrix.noun} were read as units, but are unlike the others: {listing(kept)}. If they are none, "
            "list the units with " + choose + "."
        )
    return units


def _own_condition(matrix: Matrix, stresses: StatedStresses) -> set[str]:
    """A series that has a level of its own, as a control kept in the room may, is a unit like any other."""
    found = set()
    for name, levels in matrix.by_series.items():
        if stresses.named_by(name):
            numbers = pd.Series(roughly(levels, Notation())).dropna().drop_duplicates(keep=False)
            found |= {matrix.labels[at] for at in numbers.index}
    return found


def _filled(cells: Shaped[np.ndarray, "units times"]) -> Bool[np.ndarray, "units times"]:
    return ~(np.isnan(cells) if cells.dtype == float else np.vectorize(is_missing, [bool])(cells))


def _belongs(
    cells: Shaped[np.ndarray, "units times"], stresses: list[Shaped[np.ndarray, " times"]]
) -> Bool[np.ndarray, "units times"]:
    """Which cells are readings, taken or missed.

    Where the rows of several chambers are stacked, each unit is read under one condition only, and its
    empty cells in the other chambers' rows are not gaps: it never met those stresses.
    """
    everywhere = np.ones(cells.shape, bool)
    if not stresses:
        return everywhere
    filled = _filled(cells)
    codes = np.column_stack([pd.factorize(each)[0] for each in stresses])
    condition = np.unique(codes, axis=0, return_inverse=True)[1].ravel()
    own = condition == condition[filled.argmax(axis=1)][:, None]
    return own if not (filled & ~own).any() else everywhere


def _told_apart(
    labels: list[str], cells: Shaped[np.ndarray, "units times"], stresses: list[Shaped[np.ndarray, " units"]]
) -> list[str] | None:
    """Slot numbers that are used again at each level of stress, with that level before them."""
    if len(set(labels)) == len(labels) or not stresses:
        return None
    whole = [JOINT.join(map(label_text, parts)) for parts in zip(*stresses, labels, strict=True)]
    at_once = pd.DataFrame(_filled(cells)).groupby(np.array(labels, object)).sum().to_numpy()
    return whole if len(set(whole)) > len(set(labels)) and (at_once[:, 1:] > 1).any() else None


def lengthened(matrix: Matrix, table: Table, wishes: Wishes) -> Table:
    """The long table of a matrix that was cut from `table`."""
    stresses, units = wishes.stresses, _units(matrix, table, wishes)
    labels, cells = [matrix.labels[at] for at in units], matrix.cells[units]
    by_unit = {name: levels[units] for name, levels in matrix.by_series.items()}
    for name, levels in stresses.levels(labels, wishes.source).items():
        if name in by_unit:
            raise DataError(f"The levels of {name!r} are in the table, and in stresses= too. Give them once.")
        by_unit[name] = levels
    available = [*matrix.by_time, *by_unit]
    for name in stresses.in_table:
        if not matches(name, available):
            raise DataError(
                f"There is no stress column or row {name!r}. {suggest(name, [*available, *labels])}"
            )
    own = [name for name in wishes.unit if not matches(name, available) and key(name) != "source"]
    names = [(own or wishes.unit)[-1], matrix.time, wishes.value, *available]
    if len(set(map(key, names))) < len(names):
        raise DataError(
            f"In long layout the columns would be {', '.join(map(repr, names))}, and two are the same. "
            "Rename one, or choose other names with unit= and value=."
        )
    if "" in labels:
        at = units[labels.index("")]
        raise DataError(f"There are numbers but no name in {matrix.place(at)}. Name the unit, or remove it.")
    levels_of = [each for name, each in by_unit.items() if stresses.named_by(name) or name in stresses.given]
    if len(wishes.unit) == 1 and (whole := _told_apart(labels, cells, levels_of)):
        table.notes.append(
            f"The same labels are used at each level of stress, so units are named as in {whole[0]!r}."
        )
        labels = whole

    belongs = _belongs(cells, [each for name, each in matrix.by_time.items() if stresses.named_by(name)])
    when = np.broadcast_to(matrix.when, matrix.cells.shape)[units]
    if (when < 0).any():  # a block of rows with fewer times than another
        belongs &= (when >= 0) | _filled(cells)
    unit, time = np.nonzero(belongs)
    codes, distinct = pd.factorize(np.array(labels, object))
    long = [
        pd.Categorical.from_codes(codes[unit], pd.Index(distinct, dtype=object)),
        matrix.times.take(when[unit, time], allow_fill=bool((when < 0).any())),
        cells[unit, time],
        *(levels[time] for levels in matrix.by_time.values()),
        *(levels[unit] for levels in by_unit.values()),
    ]
    series = (pd.Series(each, dtype=object if each.dtype == object else None) for each in long)
    frame = pd.DataFrame(dict(zip(names, series, strict=True)), copy=False)
    rows = np.broadcast_to(matrix.rows, matrix.cells.shape)[units][unit, time]
    place = _Places(table.place, rows, unit, labels, long[1] if matrix.noun == "rows" else None)
    result = Table(frame, place, table.notation, names[0])
    result.notes, result.stated = table.notes, table.stated
    result.units = {name: unit for name, unit in table.units.items() if name in names}
    if matrix.noun == "columns":
        result.advice = (
            " In a wide table every other column is a unit, unless it is named in "
            + Option("stresses", [...])
            + "."
        )
    return result
