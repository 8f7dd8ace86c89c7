"""Failure and censoring times, each with the marker measured at that moment."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degjax.data.elapsed import ElapsedTime, Origin, moment
from degjax.data.gauge import Gauge
from degjax.data.layouts.selection import Selection, Where, Words
from degjax.errors import DataError, ModelWarning, Option, warn
from degjax.io.cells import is_missing, key, more, plain
from degjax.io.options import Dialect, Sheets, WantedColumns
from degjax.io.sources import TableInput, check_columns, read_table
from degjax.io.table import Table, label_text
from degjax.numerics.scalars import finite

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int

_ANSWERS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "false", "no", "n"), False),
}
_OUTCOMES = {
    **dict.fromkeys(("failed", "failure", "fail"), True),
    **dict.fromkeys(("censored", "suspended", "suspension", "survived", "s", "c"), False),
}
_OPPOSITE = re.compile(r"(?:is|right)?-?(?:cens|censor|censored|suspended|survived|alive|passed)\??")
_SAME = 1e-12  # relative; enough for a number that has been written to a file and read again


class FailureColumns(NamedTuple):
    """The user's names for the columns. The last two are empty where there is no such column."""

    time: str = "time"
    failed: str = "failed"
    marker: str = "marker"
    unit: str = ""
    start: str = ""


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Failures:
    """One row for each unit: when it failed or was last seen working, and its marker then.

    Made by `degjax.read_failures` or by `simulate`. `marker` is NaN where it was not measured.
    """

    time: 'Float[np.ndarray, " units"]'
    failed: 'Bool[np.ndarray, " units"]'
    marker: 'Float[np.ndarray, " units"]'
    columns: FailureColumns
    time_unit: str | None
    #: Each unit's label, or "" for one that has none; None if no unit has one.
    unit: tuple[str, ...] | None
    #: The marker of a new unit, or each unit's own; None if it was not given, and is taken as 0.
    start: float | tuple[float | None, ...] | None

    def __init__(
        self,
        time: ArrayLike,
        failed: ArrayLike,
        marker: ArrayLike | None = None,
        columns: FailureColumns | None = None,
        time_unit: str | None = None,
        unit: Iterable[str] | None = None,
        start: ArrayLike | None = None,
    ) -> None:
        units = np.size(time)
        given = {
            "time": time,
            "failed": failed,
            "marker": np.full(units, np.nan) if marker is None else marker,
        }
        for name, values in given.items():
            array = np.array(values, bool if name == "failed" else float)
            if array.shape != (units,):
                raise DataError(f"{name} must have one entry for each of the {units} units.")
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        # Tuples, since JAX compares whatever is not an observation by value.
        labels, starts = None if unit is None else tuple(unit), np.asarray(start, float)
        own = tuple(None if np.isnan(each) else each for each in starts.ravel().tolist())
        if (labels is not None and len(labels) != units) or starts.shape not in ((), (units,)):
            raise DataError(f"unit and start must have one entry for each of the {units} units.")
        names = FailureColumns() if columns is None else FailureColumns(*columns)
        if labels is not None and names.unit == "":
            names = names._replace(unit="unit")
        if starts.ndim and names.start == "":
            names = names._replace(start="start")
        vars(self).update(
            columns=names, time_unit=time_unit, unit=labels, start=own if starts.ndim else own[0]
        )

    @property
    def starts(self) -> 'Float[np.ndarray, " units"]':
        """Each unit's marker when it was new. NaN stands only for a unit whose marker was never read."""
        return np.zeros(len(self)) + np.array(0.0 if self.start is None else self.start, float)

    @property
    def gauge(self) -> Gauge:
        """A marker is modelled as it is read. Where units have their own starts, a new one has their mean."""
        known = self.starts[~np.isnan(self.starts)]
        if isinstance(self.start, tuple):
            return Gauge(float(known.mean()) if len(known) else None)
        return Gauge(self.start)

    def __len__(self) -> int:
        return len(self.time)

    def to_frame(self) -> pd.DataFrame:
        """One row for each unit, under the user's column names."""
        names, own = self.columns, self.starts if self.columns.start != "" else None
        table = {names.unit: self.unit, names.time: self.time, names.failed: self.failed}
        table |= {names.marker: self.marker, names.start: own}
        return pd.DataFrame({name: cells for name, cells in table.items() if cells is not None})

    def summary(self) -> pd.DataFrame:
        """The failed and the censored units: how many, over what times, and how many have a marker."""
        outcome = pd.Categorical.from_codes((~self.failed).astype(int), ["failed", "censored"])
        frame = pd.DataFrame({"outcome": outcome, "time": self.time, "marker": self.marker})
        return frame.groupby("outcome", observed=False).agg(
            units=("time", "size"),
            first_time=("time", "min"),
            last_time=("time", "max"),
            markers=("marker", "count"),
            mean_marker=("marker", "mean"),
        )

    def __repr__(self) -> str:
        failed, measured = int(self.failed.sum()), int(np.isfinite(self.marker).sum())
        began = "its own start" if isinstance(self.start, tuple) else f"{self.start or 0:g}"
        return (
            f"Failures: {len(self)} units, {failed} failed and {len(self) - failed} censored, up to "
            f"{moment(self.time.max(initial=0), self.columns.time, self.time_unit)} "
            f"({self.columns.marker} measured on {measured}{f', each from {began}' * bool(self.start)})"
        )


def _earlier_rows(data: Failures) -> tuple['Int[np.ndarray, " pairs"]', 'Int[np.ndarray, " pairs"]']:
    """The rows that name a unit which is named again, each with the next row that names it."""
    labels = np.array(data.unit or [""] * len(data), dtype=object)
    codes = pd.factorize(labels)[0]
    order = np.argsort(codes, kind="stable")
    again = (np.diff(codes[order]) == 0) & (labels[order[1:]] != "")
    return order[:-1][again], order[1:][again]


def _differ(one: float, other: float) -> bool:
    """False if either is missing."""
    return abs(one - other) > _SAME * abs(one)


def contradiction(data: Failures, before: int, after: int) -> str | None:
    """Why the row `after` cannot tell of the same unit as the row `before`; None if it can."""
    (then, now), rows = data.time[[before, after]], [before, after]
    said = [f"{'failed' if data.failed[k] else 'was working'} at {data.time[k]:.10g}" for k in rows]
    if not _differ(then, now):
        if data.failed[before] != data.failed[after]:
            return f"{said[0]}, but also {said[1]}"
        if _differ(*data.marker[rows]):
            return f"has the markers {data.marker[before]:.12g} and {data.marker[after]:.12g} at {now:.10g}"
    elif data.failed[before]:
        return f"{said[0]}, but is then said to have {said[1].replace('was', 'been')}"
    elif now < then:
        return f"{said[0]}, but is then said to have {said[1].replace('was', 'been')}, which is earlier"
    return None


def linked(data: Failures) -> Failures:
    """One row for each unit. Where a unit is named again, the later row takes the place of the earlier one.

    The model has one marker for a unit, read at its last time, so one from an earlier time is set aside.
    """
    before, after = _earlier_rows(data)
    if data.unit is None or not len(before):
        return data
    marker, starts, unused = data.marker.copy(), data.starts, []
    for old, new in zip(before.tolist(), after.tolist(), strict=True):
        reason = contradiction(data, old, new)
        if reason is None and _differ(starts[old], starts[new]):
            reason = f"has the starts {starts[old]:.12g} and {starts[new]:.12g}"
        if reason is not None:
            raise DataError(
                f"Unit {data.unit[new]} {reason}. Count all of a unit's times from the start of its test, and give "
                "them in order. If it is another unit, give it a label of its own; to correct a row, fit or "
                "sample the corrected table."
            )
        starts[new] = starts[old] if np.isnan(starts[new]) else starts[new]
        if not _differ(data.time[old], data.time[new]):
            marker[new] = marker[old] if np.isnan(marker[new]) else marker[new]
        elif not np.isnan(marker[old]):
            unused.append(old)
    if unused:
        warn(
            f"Unit {data.unit[unused[0]]}{more(len(unused))} was censored at {data.time[unused[0]]:g} and seen again "
            "later. Such a unit counts once, with its later time, outcome and marker. Its earlier marker is not "
            "used, which is sound unless that reading decided which units went on running.",
            ModelWarning,
        )
    # A unit keeps the place of its first row.
    rows = np.arange(len(data))
    for old, new in zip(before[::-1], after[::-1], strict=True):
        rows[old] = rows[new]
    rows = np.delete(rows, after)
    start = starts[rows] if isinstance(data.start, tuple) else data.start
    labels = [data.unit[row] for row in rows]
    return Failures(
        data.time[rows], data.failed[rows], marker[rows], data.columns, data.time_unit, labels, start
    )


def read_failures(
    source: TableInput | Failures,
    time: str = "time",
    failed: str = "failed",
    marker: str | None = "marker",
    *,
    unit: str | None = None,
    start: float | str | None = None,
    where: Where | None = None,
    words: Words | None = None,
    time_unit: str | None = None,
    origin: Origin | None = None,
    date_format: str | None = None,
    sheet: Sheets | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Failures:
    """Read failure times and markers, one row for each unit, from a file or a DataFrame.

    Args:
        source: A path, an open file or a DataFrame, as for `degjax.read`.
        time: The column with the time at which the unit failed or was last seen working; above 0.
        failed: The column that says which: 1/0, true/false, yes/no or failed/censored, in any case.
        marker: The column with the marker at that time, or None if there is none. A unit with an empty
            marker contributes its time alone.
        unit: The column of labels, by which a unit that was censored is known when it is seen again: further
            down this table, or in the data of `posterior.update`. It then counts once, by its later row.
        start: The marker of a new unit, or the column with each unit's own. Without it markers start at 0.
        origin: For timestamps, the date on which the test began, or a column with each unit's.

    The other arguments are those of `degjax.read`.
    """
    if isinstance(source, Failures):
        if unit is not None or start is not None or where or words:
            raise DataError(
                "These failures have been read already. Give unit=, start=, where= and words= with their table or file."
            )
        return source
    names = {"time": time, "failed": failed} | ({} if marker is None else {"marker": marker})
    if marker is None and start is not None:
        raise DataError(
            "start= is the marker of a new unit, but " + Option("marker", None) + ". Leave start out."
        )
    own = start if isinstance(start, str) else None
    names |= {option: name for option, name in (("unit", unit), ("start", own)) if name is not None}
    elapsed = ElapsedTime(time_unit, origin, date_format)
    wanted = WantedColumns(time, tuple(names.values())[1:], () if unit is None else (unit,))
    table = read_table(source, wanted, Dialect(sheet, header_row, separator, decimal, encoding))
    table = Selection(where, words).of(table, wanted.labels)
    unmarked = " Give " + Option("marker", None) + " if none was measured."
    unmarked_only = table.has(time) and table.has(failed) and marker is not None and not table.has(marker)
    check_columns(table, unmarked if unmarked_only else "", **names)

    time_unit, _ = elapsed.apply(table, time, None)
    times = table.numbers(time)
    table.require(time, np.isnan(times), "Give the time at which the unit failed or was last seen working")
    if (times <= 0).any():
        reason = "is not above 0. Count time from the start of the test; remove a unit that never ran."
        raise table.refuse(table.position(time), times <= 0, reason)
    outcomes = _outcomes(table, failed)
    markers = None if marker is None else table.numbers(marker)
    if not outcomes.any():
        warn(
            f"Column {failed!r} shows no failures among the {len(table)} units, so these data alone cannot "
            "give a lifetime. Check that it says 1, true, yes or failed for a unit that failed.",
            ModelWarning,
        )
    labels, starts = None, None if start is None or own is not None else finite("start", start, DataError)
    if unit is not None:
        codes, known = table.labels(unit, "Give the unit's label")
        labels = np.array([*map(label_text, known.tolist())], dtype=object)[codes].tolist()
    if own is not None and markers is not None:
        table.require(
            own, np.isnan(table.numbers(own)) & ~np.isnan(markers), "Give the unit's marker when new"
        )
    columns = FailureColumns(time, failed, "marker" if marker is None else marker, unit or "", own or "")
    began = starts if own is None else table.numbers(own)
    return linked(Failures(times, outcomes, markers, columns, time_unit, labels, began))


def _outcomes(table: Table, name: str) -> 'Bool[np.ndarray, " units"]':
    at = table.position(name)
    codes, cells = table.distinct(at)
    empty = np.array([*map(is_missing, cells), True])[codes]
    table.require(name, empty, "Say for every unit whether it failed or was censored")
    words = [re.sub(r"^([01])[.,]0+(?:e\+?0+)?$", r"\1", plain(str(cell)).casefold()) for cell in cells]
    known = _ANSWERS | _OUTCOMES
    # F is "false" beside T, but "failed" beside S or C.
    if ("t" in words) != ("s" in words or "c" in words):
        known["f"] = "t" not in words
    if (unknown := np.array([each not in known for each in words])).any():
        reason = "does not say whether the unit failed. Use 1/0, true/false, yes/no or failed/censored."
        raise table.refuse(at, unknown[codes], reason)
    if _OPPOSITE.fullmatch(key(table.headings[at])) and any(each in _ANSWERS for each in words):
        raise DataError(
            f"In a column named {table.headings[at]!r}, 1 or yes may mean that the unit did not fail. Write "
            "failed/censored in it, or give a column named 'failed' with 1 for a failure."
        )
    return np.array([known[each] for each in words])[codes]


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ScheduledFailures(Failures):
    """Failures that know the physical `levels` they ran at and the times of the `changes`."""

    levels: tuple[float, ...]
    changes: tuple[float, ...]

    def __init__(self, data: Failures, levels: Iterable[float], changes: Iterable[float]) -> None:
        start = data.starts if isinstance(data.start, tuple) else data.start
        super().__init__(data.time, data.failed, data.marker, data.columns, data.time_unit, data.unit, start)
        object.__setattr__(self, "levels", tuple(map(float, levels)))
        object.__setattr__(self, "changes", tuple(map(float, changes)))
