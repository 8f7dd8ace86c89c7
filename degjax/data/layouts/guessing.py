"""A table's layout and columns, from its headings and its numbers."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from degjax.data.layouts import names
from degjax.data.layouts.arrangement import Arrangement
from degjax.data.layouts.rough import blanks, latest, rough_column
from degjax.data.layouts.strangers import unlike_names
from degjax.errors import DataError, intercepting
from degjax.io.cells import matches
from degjax.io.numerals import could_be_number
from degjax.io.options import WantedColumns
from degjax.io.part import Part
from degjax.io.spans import looks_timed, names_time, split_span, time_headings
from degjax.io.stacking import respelt
from degjax.io.table import Table, label_text

if TYPE_CHECKING:
    from jaxtyping import Int

_SAMPLE = 20_000


class Guess(NamedTuple):
    arrangement: Arrangement
    clear: bool
    #: What else could be the readings.
    others: tuple[str, ...] = ()


def guessed(part: Part, asked: Arrangement) -> Guess | None:
    def look(wanted: WantedColumns) -> Table:
        with intercepting(lambda _: None):  # the table is read again
            table = part.table(wanted)
        return table.taken(np.arange(_SAMPLE)) if len(table) > _SAMPLE else table

    guess, fault = None, None
    for name in (asked.time, None):
        try:
            if len(table := look(WantedColumns(name, matrix=True))) and (guess := _by_columns(table, asked)):
                break
        except DataError as error:
            fault = error
    if not (guess and guess.clear) and (asked.layout is None or guess is None):
        with contextlib.suppress(DataError):
            across = _by_rows(look(asked._replace(layout="rows").wanted), asked)
            guess = across if across and (across.clear or not guess) else guess
    if guess is None and fault is not None and (asked.time, asked.value) == ("time", "value"):
        raise fault  # with no names to go by, this is why none were found
    return guess


def _holds_times(table: Table, at: int) -> bool:
    cells = table.cells(at)[~blanks(table, at)].iloc[:200].tolist()
    return 2 * sum(map(looks_timed, cells)) > len(cells)


def _time_column(table: Table, asked: Arrangement) -> tuple[int, bool] | None:
    """Its position, and whether that is beyond doubt."""
    if len(found := matches(asked.time, table.headings)) == 1:
        return (found[0], True) if _holds_times(table, found[0]) else None
    found = [at for at, name in enumerate(table.headings) if names_time(name) and _holds_times(table, at)]
    found = [at for at in found if len(str(table.headings[at])) > 1] or found
    found = [at for at in found if not np.isnan(rough_column(table, at)).all()] or found  # before dates
    return (found[0], len(found) == 1 and (asked.time == "time" or asked.stacked)) if found else None


def _by_columns(table: Table, asked: Arrangement) -> Guess | None:
    """A table with a column of times: long or wide."""
    if (found := _time_column(table, asked)) is None:
        return None
    (time, clear), headings = found, table.headings
    guess = asked._replace(time=asked.time if table.has(asked.time) else headings[time])
    if asked.layout == "wide":
        return Guess(guess, clear)
    empty = {at: blanks(table, at) for at, name in enumerate(headings) if at != time and label_text(name)}
    others = [at for at in empty if not empty[at].all()]
    numeric = [at for at in others if np.isnan(rough_column(table, at)[~empty[at]]).mean() < 0.5]
    times, unit = table.distinct(time)[0], asked.own(*asked.unit)
    named = [headings[at] for at in others if names.names_unit(headings[at])]
    labelling = [headings[at] for at in others if at not in numeric and _labels_units(table, at, times)]
    long = asked.layout == "long" or named or labelling or any(map(table.has, (*unit, asked.value)))
    if not long and _has_series([label_text(headings[at]) for at in numeric]):
        return Guess(guess._replace(layout="wide"), clear and 1 < (times >= 0).sum() == times.max() + 1)

    if not all(map(table.has, unit)):
        labelling = [name for name in labelling if not names.names_stress(name)]
        choices = named or [name for name in labelling if not names.names_group(name)]
        clear &= len(choices) == 1 and (
            asked.unit == ("unit",) or (asked.stacked and len(asked.unit) == 1 == len(named))
        )
        guess = guess._replace(unit=(unit := tuple((choices or labelling)[:1])))
    guess = guess._replace(layout="long")
    if table.has(asked.value):
        return Guess(guess, clear)
    if asked.stacked and len(near := respelt(asked.value, headings)) == 1:
        return Guess(guess._replace(value=headings[near[0]]), clear)
    varying, steady = _readings(table, numeric, unit)
    value = next(iter(varying or steady[-1:]), asked.value)
    return Guess(
        guess._replace(value=value),
        clear and len(varying) == 1 and asked.value == "value",
        tuple(varying[1:]),
    )


def _has_series(headings: list[str]) -> bool:
    """Whether there are labels such as A1 and A2, rather than the names of different quantities."""
    labels = [name for name in headings if not names.names_stress(name)]
    usual = [name for name, odd in zip(labels, unlike_names(labels), strict=True) if not odd]
    return sum(len(name) == 1 or any(map(str.isdigit, name)) for name in usual) > 1


def _readings(table: Table, numeric: list[int], unit: tuple[str, ...]) -> tuple[list[str], list[str]]:
    """The columns that may be the readings: those that change at most of a unit's rows, and the rest."""
    groups = _run_on(table, table.position(unit[-1])) if unit else np.zeros(len(table), int)
    order = np.argsort(groups, kind="stable")
    varying: list[str] = []
    steady: list[str] = []
    for at in numeric:
        name, values = table.headings[at], rough_column(table, at)
        counts = names.names_index(name) and np.isin(np.diff(values), (0, 1)).sum() > len(values) / 2
        if not (
            counts
            or names.names_climate(name)
            or names_time(name)
            or any(matches(each, [name]) for each in unit)
        ):
            rows = order[~np.isnan(values[order])]
            steps = np.diff(values[rows])[np.diff(groups[rows]) == 0]
            (varying if 2 * np.count_nonzero(steps) > len(steps) else steady).append(name)
    return sorted(varying, key=names.names_stress), steady


def _run_on(table: Table, at: int) -> Int[np.ndarray, " rows"]:
    """A code for each row's label, where an empty cell has the one above it."""
    return table.distinct(at)[0][latest(~blanks(table, at))]


def _labels_units(table: Table, at: int, times: Int[np.ndarray, " rows"]) -> bool:
    """Whether each of a column's labels is read at several times, and once at each."""
    pairs = pd.DataFrame({"label": _run_on(table, at), "time": times})
    return 1 < pairs["label"].nunique() <= len(table) / 2 and not pairs.duplicated().any()


def _by_rows(table: Table, asked: Arrangement) -> Guess | None:
    headings = [*map(label_text, table.headings)]
    if not len(table) or not (spans := time_headings(headings)):
        return None
    spelt = sum(
        bool(span.unit)
        and not could_be_number(headings[at])
        and (split_span(headings[at]) is not None or bool(span.stem))
        for at, span in spans.items()
    )
    left = headings[: min(spans)]
    labelled = any(
        names.names_unit(each) or names_time(each) or any(matches(name, [each]) for name in asked.unit)
        for each in left
    )
    # The first row of a table that has no header would do as bare numbers too.
    recurs = any(
        name and not names.names_unit(name) and name in map(label_text, table.cells(at))
        for at, name in enumerate(left)
    )
    clear = 2 * spelt >= len(spans) or (labelled and len(spans) > 2)
    return (
        None
        if recurs and not labelled
        else Guess(asked._replace(layout="rows"), clear and asked.layout is None)
    )
