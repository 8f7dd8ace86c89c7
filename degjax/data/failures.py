"""Failure and censoring times, each with the marker measured at that moment."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from degjax.data.elapsed import ElapsedTime, Origin, moment
from degjax.data.gauge import Gauge
from degjax.errors import DataError, ModelWarning, Option, warn
from degjax.io.cells import is_missing, key, plain
from degjax.io.options import Dialect, WantedColumns
from degjax.io.sources import TableInput, check_columns, read_table
from degjax.io.table import Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

_ANSWERS = {
    **dict.fromkeys(("1", "true", "t", "yes", "y"), True),
    **dict.fromkeys(("0", "false", "no", "n"), False),
}
_OUTCOMES = {
    **dict.fromkeys(("failed", "failure", "fail"), True),
    **dict.fromkeys(("censored", "suspended", "suspension", "survived", "s", "c"), False),
}
_OPPOSITE = re.compile(r"(?:is|right)?-?(?:cens|censor|censored|suspended|survived|alive|passed)\??")


class FailureColumns(NamedTuple):
    """The user's names for the three columns."""

    time: str = "time"
    failed: str = "failed"
    marker: str = "marker"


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
    #: A marker is modelled as it is read.
    gauge: ClassVar[Gauge] = Gauge()

    def __init__(
        self,
        time: ArrayLike,
        failed: ArrayLike,
        marker: ArrayLike | None = None,
        columns: Iterable[str] = (),
        time_unit: str | None = None,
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
        object.__setattr__(self, "columns", FailureColumns(*columns))
        object.__setattr__(self, "time_unit", time_unit)

    def __len__(self) -> int:
        return len(self.time)

    def to_frame(self) -> pd.DataFrame:
        """One row for each unit, under the user's column names."""
        return pd.DataFrame(dict(zip(self.columns, (self.time, self.failed, self.marker), strict=True)))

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
        return (
            f"Failures: {len(self)} units, {failed} failed and {len(self) - failed} censored, up to "
            f"{moment(self.time.max(initial=0), self.columns.time, self.time_unit)} "
            f"({self.columns.marker} measured on {measured})"
        )


def read_failures(
    source: TableInput | Failures,
    time: str = "time",
    failed: str = "failed",
    marker: str | None = "marker",
    *,
    time_unit: str | None = None,
    origin: Origin | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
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
        origin: For timestamps, the date on which the test began, or a column with each unit's.

    The other arguments are those of `degjax.read`.
    """
    if isinstance(source, Failures):
        return source
    names = {"time": time, "failed": failed} | ({} if marker is None else {"marker": marker})
    elapsed = ElapsedTime(time_unit, origin, date_format)
    wanted = WantedColumns(time, tuple(names.values())[1:])
    table = read_table(source, wanted, Dialect(sheet, header_row, separator, decimal, encoding))
    unmarked = " Give " + Option("marker", None) + " if none was measured."
    check_columns(table, unmarked if table.has(time) and table.has(failed) else "", **names)

    elapsed.apply(table, time, None)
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
    return Failures(
        times, outcomes, markers, (time, failed, "marker" if marker is None else marker), elapsed.time_unit
    )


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
        super().__init__(data.time, data.failed, data.marker, data.columns, data.time_unit)
        object.__setattr__(self, "levels", tuple(map(float, levels)))
        object.__setattr__(self, "changes", tuple(map(float, changes)))
