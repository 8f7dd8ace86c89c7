"""Several readings of one unit at one time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degjax.data.elapsed import UNNAMED_UNIT
from degjax.data.layouts.identity import groupings, naming_by
from degjax.data.layouts.names import names_group, names_repeat, names_stress
from degjax.data.readings import Columns
from degjax.data.remarks import ABOVE, BELOW, FAILED, RemarkColumns, Remarks
from degjax.errors import DataError, Option
from degjax.io.cells import matches, more
from degjax.io.table import Table

if TYPE_CHECKING:
    from jaxtyping import Int

#: Fewer times with several readings are more likely slips than a way of working.
_FEWEST = 3


def _rows(table: Table, columns: Columns) -> pd.DataFrame:
    """Each row's unit, time and value, and the `visit` that it belongs to, numbered in order of unit and time."""
    rows = pd.DataFrame(
        {
            "unit": table.labels(columns.unit, UNNAMED_UNIT)[0],
            "time": table.numbers(columns.time),
            "value": table.numbers(columns.value),
        }
    )
    return rows.assign(visit=rows.groupby(["unit", "time"], dropna=False).ngroup())


def has_repeats(table: Table, columns: Columns) -> bool:
    rows = _rows(table, columns)
    return bool(rows["time"].min(skipna=False) >= 0 and rows["visit"].duplicated().any())


def with_repeats_merged(
    table: Table, columns: Columns, stated: bool | None
) -> tuple[Int[np.ndarray, " visits"], Table]:
    """The first row of each unit and time, and a table of those with the mean, count and scatter of the readings.

    Unless it is `stated` that they are repeats, the table must show it.
    """
    rows, names = _rows(table, columns), RemarkColumns.of(columns.value)
    if table.has(names.repeats) or not stated:
        doubt = (
            "They are means of repeats already. Keep one."
            if table.has(names.repeats)
            else _doubt(table, columns, rows, stated)
        )
        if doubt:
            raise DataError(_twice(table, columns, rows) + doubt)
    remarks, visits = Remarks.of(table, columns.value), rows.groupby("visit")
    flags = (
        pd.DataFrame({BELOW: remarks.below, ABOVE: remarks.above, FAILED: remarks.failed})
        .groupby(rows["visit"])
        .any()
    )
    if (both := (flags[BELOW] & flags[ABOVE]).to_numpy()[rows["visit"]]).any():
        raise table.refuse(
            table.position(columns.value),
            both,
            "is one of repeats that lie below one limit and above another. Correct it.",
        )
    figures = visits["value"].agg(["mean", "count", "std"])
    # The mean is below its own limit if any of its readings is, and their scatter is then not known.
    count = np.where(flags[BELOW] | flags[ABOVE], 1, np.maximum(figures["count"], 1))
    spread = np.where(count > 1, figures["std"], np.nan)
    changes = {
        table.name(columns.value): figures["mean"].to_numpy(),
        names.repeats: count,
        names.repeat_sd: spread,
    }
    if table.has(names.status):
        changes[names.status] = np.select(
            [flags[each] for each in (FAILED, BELOW, ABOVE)], [FAILED, BELOW, ABOVE], ""
        ).astype(object)
    for at, name in enumerate(table.headings):
        if names_stress(name) and not matches(name, columns):
            levels = table.cells(at) if table.cells(at).dtype.kind == "f" else table.as_numbers(at)
            if levels is not None:  # a logged level, which is left as it is where all agree
                own = pd.Series(np.asarray(levels, float)).groupby(rows["visit"]).agg(["min", "max", "mean"])
                changes[name] = np.where(own["min"] == own["max"], own["min"], own["mean"])
    first = np.unique(rows["visit"], return_index=True)[1]
    merged = table.taken(first).with_columns(changes)
    freedom = (count - 1).sum()
    noise = (
        f", which differ by a standard deviation of {np.sqrt(np.nansum((count - 1) * spread**2) / freedom):.3g}"
        if freedom
        else ""
    )
    text = f"Readings of one unit at one time were taken as repeats{noise}. "
    text += "Their mean is the reading, and their scatter tells the gauge's noise."
    if stated:
        merged.notes.append(text)
    else:
        merged.announce(
            text
            + " Give "
            + Option("repeats", True)
            + " to confirm that, or "
            + Option("unit", None)
            + " if each reading destroyed a specimen."
        )
    return first, merged


def _twice(table: Table, columns: Columns, rows: pd.DataFrame) -> str:
    again = rows["visit"].duplicated().to_numpy()
    visit = rows["visit"][again].min()
    first, second = np.flatnonzero(rows["visit"] == visit)[:2].tolist()
    label = table.labels(columns.unit, UNNAMED_UNIT)[1][rows["unit"][first]]
    return (
        f"Unit {label} has two readings at {columns.time} {rows['time'][first]:.10g}, in {table.place(first)} and "
        f"{table.place(second)}{more(int(again.sum()))}. "
    )


def _doubt(table: Table, columns: Columns, rows: pd.DataFrame, stated: bool | None) -> str:
    """Why the rows are not taken as repeats, with the remedy; empty if they are."""
    confirm = " If they are repeated readings of one unit, give " + Option("repeats", True) + "."
    usual = (
        f"If they are different units, give each its own label in column {columns.unit!r}. If each reading destroyed a "
        "specimen, give " + Option("unit", None) + "." + confirm
    )
    several = rows["visit"].duplicated(keep=False).to_numpy()
    visits = rows[several].groupby("visit")["value"]
    if (visits.nunique(dropna=False) == 1).all():
        return "They are the same, as if the rows were entered twice. Keep one." + confirm
    counter = None
    for at, codes in groupings(table, columns):
        name = table.headings[at]
        if (pd.Series(codes[several]).groupby(rows["visit"][several].to_numpy()).nunique() > 1).mean() > 0.5:
            counts = set(table.distinct(at)[1].tolist()) <= set(range(11)) and not (
                names_group(name) or names_stress(name)
            )
            if not (names_repeat(name) or counts):
                remedy = naming_by(table, at, columns.unit) + ("" if names_stress(name) else confirm)
                return f"They differ in column {name!r}. " + remedy
            counter = at
    if stated is False or visits.ngroups < _FEWEST:
        return "Correct the time, or keep one. " + usual
    if _are_paths(rows):
        own = "They differ more steadily than repeated readings do. "
        return own + (usual if counter is None else naming_by(table, counter, columns.unit) + confirm)
    return ""


def _are_paths(rows: pd.DataFrame) -> bool:
    """Whether the readings of a visit are of different units: each keeps to its side, or their mean is too smooth."""
    rows = rows.dropna()
    visits = rows.groupby("visit")
    rows = rows.assign(miss=rows["value"] - visits["value"].transform("mean"), turn=visits.cumcount())
    rows = rows[visits["value"].transform("size") > 1].sort_values(["unit", "turn", "time"])
    if not rows["miss"].any():
        return False
    pairs = pd.DataFrame(
        {"now": rows["miss"], "before": rows.groupby(["unit", "turn"])["miss"].shift()}
    ).dropna()
    freedom = len(rows) - rows["visit"].nunique()
    if (size := np.sqrt((pairs["now"] ** 2).sum()) * np.sqrt((pairs["before"] ** 2).sum())) > 0:
        correlation = (pairs["now"] * pairs["before"]).sum() / size
        if correlation > max(0.5, 3 / np.sqrt(len(pairs) * freedom / len(rows) + 4)):
            return True
    means = visits.agg(
        unit=("unit", "first"), time=("time", "first"), value=("value", "mean"), count=("value", "size")
    )
    unit, time, value, count = means.to_numpy(float).T
    inner = np.flatnonzero(unit[2:] == unit[:-2]) + 1
    if len(inner) < 3:
        return False
    share = (time[inner] - time[inner - 1]) / (time[inner + 1] - time[inner - 1])
    misses = value[inner] - (1 - share) * value[inner - 1] - share * value[inner + 1]
    weight = 1 / count[inner] + (1 - share) ** 2 / count[inner - 1] + share**2 / count[inner + 1]
    # The ratio of two variances that repeats would make equal, at four standard errors of its logarithm.
    bar = max(3.0, np.exp(4 * np.sqrt(2 / freedom + 4 / len(inner))))
    return bool((rows["miss"] ** 2).sum() / freedom > bar * np.mean(misses**2 / weight))
