"""Finding the layout and the columns of a table, where the user has not named them."""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from degjax.data.layouts import names
from degjax.data.layouts.rough import blanks, rough_column
from degjax.data.layouts.strangers import unlike_names
from degjax.errors import Call, DataError, Option, intercepting, joined
from degjax.io.cells import key, matches
from degjax.io.numerals import could_be_number
from degjax.io.options import WantedColumns
from degjax.io.part import Part
from degjax.io.sources import check_columns
from degjax.io.spans import looks_timed, names_time, split_span, time_headings
from degjax.io.stacking import SOURCE, respelt
from degjax.io.table import Table, label_text

_SAMPLE = 20_000


class Arrangement(NamedTuple):
    """A layout, or None if it is not known, and the columns. Specimens have no `unit`."""

    layout: str | None
    unit: tuple[str, ...]
    time: str
    value: str
    #: Whether the table is one of several, and so will have a column of their names.
    stacked: bool = False

    def own(self, *names: str) -> tuple[str, ...]:
        """Those that must be in the table itself."""
        return tuple(name for name in names if not (self.stacked and key(name) == SOURCE))

    @property
    def wanted(self) -> WantedColumns:
        if self.layout == "rows":
            return WantedColumns(None, matrix=True, across=True, names_levels=names.names_stress)
        if self.layout == "wide":
            return WantedColumns(self.time, matrix=True)
        first, *others = self.own(self.time, self.value, *self.unit) or (self.value,)
        return WantedColumns(first, tuple(others), self.unit)

    @property
    def attempts(self) -> list[WantedColumns]:
        """The headers to look for among the sheets of a workbook, in order."""
        further = [WantedColumns(None, matrix=True)] * (self.layout != "rows")
        return [self.wanted, *further, *[self._replace(layout="rows").wanted] * (self.layout is None)]

    def options(self, asked: Arrangement) -> str:
        """What to add to the call that was `asked`."""
        unit = (list(self.unit) if len(self.unit) > 1 else self.unit[0]) if self.unit else None
        changed = [Option("layout", self.layout)] * (self.layout not in ("long", asked.layout))
        changed += [Option("unit", unit)] * (self.unit != asked.unit)
        changed += [
            Option(role, getattr(self, role))
            for role in ("time", "value")
            if getattr(self, role) != getattr(asked, role)
        ]
        return joined(", ", changed)


class _Guess(NamedTuple):
    arrangement: Arrangement
    clear: bool
    #: What else could be the readings.
    others: tuple[str, ...] = ()


def found_in(part: Part, asked: Arrangement) -> tuple[Table, Arrangement]:
    """The table as it was asked for, or else as it plainly is."""
    stated = asked._replace(layout=asked.layout or "long")
    table = part.table(stated.wanted)
    if not all(map(table.has, stated.wanted.names)):
        guess = _guess(part, asked)
        if guess is not None and guess.clear:
            table, stated = part.table(guess.arrangement.wanted), guess.arrangement
            which = (
                f"{part.source[0].upper()}{part.source[1:]}"
                if part.source.startswith(("sheet", "the "))
                else part.source
            )
            table.announce(
                f"{which} was read with "
                + stated.options(asked)
                + ", as its headings and numbers suggest. Give that to confirm it."
            )
        else:
            table.advice = (
                _hint(table, asked, guess)
                + table.advice
                + f" That is in {part.source}." * (asked.stacked and part.source not in table.advice)
            )
    if stated.layout != "rows":
        roles = {"time": stated.time} | ({"value": stated.value} if stated.layout == "long" else {})
        units = [{"unit": name} for name in stated.own(*stated.unit) if stated.layout == "long"]
        for unit in units or [{}]:
            check_columns(table, **unit, **{role: name for role, name in roles.items() if stated.own(name)})
    return table, stated


def _hint(table: Table, asked: Arrangement, guess: _Guess | None) -> str:
    if guess is not None and (options := guess.arrangement.options(asked)):
        others = f" The readings may also be in {' or '.join(map(repr, guess.others[:5]))}." * bool(
            guess.others
        )
        destructive = " and use " + Call("Destructive") if asked.unit and not guess.arrangement.unit else ""
        opening = (
            " If each row is a specimen of its own, give "
            if destructive
            else " From its look, the table needs "
        )
        return opening + options + destructive + "." + others
    if asked.layout is None and not any(map(table.has, (*asked.unit, asked.value))):
        return (
            " If each unit has its own column, give "
            + Option("layout", "wide")
            + "; if its own row, "
            + Option("layout", "rows")
            + "."
        )
    if asked.unit and table.has(asked.value) and not table.has(asked.unit[-1]):
        return (
            " If each row is a specimen of its own, give "
            + Option("unit", None)
            + " and use "
            + Call("Destructive")
            + "."
        )
    return ""


def _guess(part: Part, asked: Arrangement) -> _Guess | None:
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


def _by_columns(table: Table, asked: Arrangement) -> _Guess | None:
    if (found := _time_column(table, asked)) is None:
        return None
    (at_time, clear), headings = found, table.headings
    asked_for = asked._replace(time=asked.time if table.has(asked.time) else headings[at_time])
    if asked.layout == "wide":
        return _Guess(asked_for, clear)
    others = [
        at
        for at in range(len(headings))
        if at != at_time and label_text(headings[at]) and not blanks(table, at).all()
    ]
    numeric = [at for at in others if np.mean(~np.isnan(rough_column(table, at))[~blanks(table, at)]) > 0.5]
    times = table.distinct(at_time)[0]
    unit = list(asked.own(*asked.unit))
    named = [at for at in others if names.names_unit(headings[at])]
    if asked.layout is None and not (any(map(table.has, (*unit, asked.value))) or named):
        series = [label_text(headings[at]) for at in numeric if not names.names_stress(headings[at])]
        serial = [name for name, odd in zip(series, unlike_names(series), strict=True) if not odd]
        serial = [name for name in serial if len(name) == 1 or any(map(str.isdigit, name))]
        if len(serial) > 1 and not any(
            at not in numeric and _labels_units(table, at, times) for at in others
        ):
            once = 1 < (times >= 0).sum() == times.max() + 1
            return _Guess(asked_for._replace(layout="wide"), clear and once)

    groups = np.zeros(len(table), int)
    if not all(map(table.has, unit)):
        spare = [
            at
            for at in others
            if not (names.names_stress(headings[at]) or matches(asked.value, [headings[at]]))
        ]
        labelling = [at for at in spare if at not in numeric and _labels_units(table, at, times)]
        choices = named or [at for at in labelling if not names.names_group(headings[at])] or labelling
        clear &= (
            len(choices) == 1
            and len(asked.unit) == 1
            and (asked.unit == ("unit",) or (asked.stacked and bool(named)))
        )
        clear &= bool(named) or not any(names.names_group(headings[at]) for at in choices)
        unit = [headings[at] for at in choices[:1]]
        asked_for = asked_for._replace(unit=tuple(unit))
    if unit:
        groups = (
            pd.Series(table.distinct(table.position(unit[-1]))[0])
            .replace(-1, np.nan)
            .ffill()
            .fillna(-1)
            .to_numpy(int)
        )
    asked_for = asked_for._replace(layout="long")
    if table.has(asked.value):
        return _Guess(asked_for, clear)
    if asked.stacked and len(near := respelt(asked.value, headings)) == 1:
        return _Guess(asked_for._replace(value=headings[near[0]]), clear)
    spare = [at for at in numeric if not any(matches(name, [headings[at]]) for name in unit)]
    spare = [at for at in spare if not any(each(headings[at]) for each in (names.names_climate, names_time))]
    spare = [
        at
        for at in spare
        if not (
            names.names_index(headings[at]) and np.isin(np.diff(rough_column(table, at)), (0, 1)).mean() > 0.5
        )
    ]
    varying = [headings[at] for at in spare if _varies(rough_column(table, at), groups)]
    if not varying:
        return _Guess(asked_for._replace(value=headings[spare[-1]]) if spare else asked_for, False)
    varying.sort(key=names.names_stress)
    clear &= len(varying) == 1 and asked.value == "value"
    return _Guess(asked_for._replace(value=varying[0]), clear, tuple(varying[1:]))


def _labels_units(table: Table, at: int, times: np.ndarray) -> bool:
    """Whether each of a column's labels is read at several times, and once at each."""
    codes = pd.Series(np.where(blanks(table, at), np.nan, table.distinct(at)[0])).ffill()
    pairs = pd.DataFrame({"label": codes, "time": times})
    return 1 < codes.nunique() <= len(table) / 2 and not pairs.duplicated().any()


def _varies(values: np.ndarray, groups: np.ndarray) -> bool:
    """Whether a column changes at most of a unit's readings, as no setting does."""
    order = np.argsort(groups, kind="stable")
    order = order[~np.isnan(values[order])]
    steps = np.diff(values[order])[np.diff(groups[order]) == 0]
    return len(steps) > 0 and np.mean(steps != 0) > 0.5


def _by_rows(table: Table, asked: Arrangement) -> _Guess | None:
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
        else _Guess(asked._replace(layout="rows"), clear and asked.layout is None)
    )
