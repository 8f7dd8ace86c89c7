"""Readings and failures as saved data: the table, and what was said or found about it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NotRequired, TypedDict

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from degjax.data.failures import FailureColumns, Failures, ScheduledFailures
from degjax.data.gauge import Gauge
from degjax.data.history import checked_between
from degjax.data.log import StressLog
from degjax.data.readings import Columns, Data
from degjax.io.table import RowNumbers, Table
from degjax.io.units import Unit
from degjax.results.envelope import numbers


class SavedGauge(TypedDict):
    start: float | None
    direction: str | None
    transform: str | None
    resolution: float | None


class _SavedColumn(TypedDict):
    name: str | int
    type: str
    values: list[float]
    unit: NotRequired[tuple[str, str, float, float]]


class _SavedHistory(TypedDict):
    time: str
    between: str
    repeat: bool
    by: str | None
    began: dict[str, float]
    table: list[_SavedColumn]


class SavedData(TypedDict, total=False):
    kind: str
    columns: dict[str, str]
    time_unit: str | None
    # Readings
    gauge: SavedGauge
    start_given: bool
    specimens: bool
    censored: str | None
    between: str
    history: _SavedHistory
    table: list[_SavedColumn]
    log_increments: list[float] | None
    notes: list[str]
    files: list[dict[str, str]]
    # Failures
    schedule: dict[str, list[float]] | None
    time: list[float]
    failed: list[bool]
    marker: list[float]
    unit: list[str]
    start: float | list[float]


def _heading(name: Hashable) -> str | int:
    """A DataFrame's columns can be named by anything."""
    return int(name) if isinstance(name, int | np.integer) else str(name)


def describe_columns(columns: Columns | FailureColumns) -> dict[str, str | int]:
    optional = ("unit", "start") if isinstance(columns, FailureColumns) else ()
    return {role: _heading(name) for role, name in columns._asdict().items() if name or role not in optional}


def rebuild_columns(record: dict[str, str]) -> Columns | FailureColumns:
    return FailureColumns(**record) if "failed" in record else Columns(**record)


def _describe_column(name: Hashable, cells: pd.Series) -> dict[str, object]:
    if cells.dtype.kind in "iu" and not cells.hasnans:
        kind, values = "integer", cells.to_numpy()
    elif cells.dtype.kind in "iuf":
        kind, values = "number", cells.to_numpy(float, na_value=np.nan)
    elif cells.dtype.kind == "b" and not cells.hasnans:
        kind, values = "boolean", cells.to_numpy(bool)
    else:
        pairs = zip(cells.tolist(), cells.isna().tolist(), strict=True)
        kind, values = "text", [None if empty else str(cell) for cell, empty in pairs]
    return {"name": _heading(name), "type": kind, "values": values}


def _rebuild_column(record: _SavedColumn, rows: int) -> Shaped[np.ndarray, " rows"]:
    values = record["values"]
    if len(values) != rows:
        raise ValueError(f"column {record['name']!r} has {len(values)} rows in place of {rows}")
    if record["type"] == "number":
        return numbers(values, rows)
    if record["type"] == "integer":
        return np.array(values, dtype=np.int64 if max(values) < 2**63 else np.uint64)
    return np.array(values, dtype={"boolean": bool, "text": object}[record["type"]])


def _describe_frame(frame: pd.DataFrame, units: Mapping[str, Unit]) -> list[dict[str, object]]:
    return [
        _describe_column(name, cells) | ({"unit": list(units[name])} if name in units else {})
        for name, cells in frame.items()
    ]


def _rebuild_units(saved: list[_SavedColumn]) -> dict[str, Unit]:
    return {str(column["name"]): Unit(*column["unit"]) for column in saved if "unit" in column}


def _rebuild_frame(saved: list[_SavedColumn]) -> pd.DataFrame:
    rows = len(saved[0]["values"])
    frame = pd.DataFrame({at: _rebuild_column(column, rows) for at, column in enumerate(saved)})
    frame.columns = pd.Index([column["name"] for column in saved])
    return frame


def _describe_stress(data: Data) -> dict[str, object]:
    """What was said of the stress, if anything was."""
    found: dict[str, object] = {"between": data.stated_between} if data.stated_between else {}
    if (log := data.history) is not None:
        settings = {"time": log.time, "between": log.between, "repeat": log.repeat, "by": log.by}
        found["history"] = settings | {
            "began": dict(log.began),
            "table": _describe_frame(log.to_frame(), log.table.units),
        }
    return found


def _rebuild_history(saved: _SavedHistory) -> StressLog:
    log = StressLog.of_frame(
        _rebuild_frame(saved["table"]),
        saved["time"],
        checked_between(saved["between"]),
        saved["repeat"],
        saved["by"],
        saved["began"],
    )
    log.table.units = _rebuild_units(saved["table"])
    return log


def describe_data(data: Data | Failures | None) -> dict[str, object] | None:
    if data is None:
        return None
    names = {"columns": describe_columns(data.columns), "time_unit": data.time_unit}
    if isinstance(data, Failures):
        table = {"time": data.time, "failed": data.failed, "marker": data.marker}
        ran = (
            {"levels": data.levels, "changes": data.changes} if isinstance(data, ScheduledFailures) else None
        )
        stated = {"unit": data.unit, "start": data.starts if isinstance(data.start, tuple) else data.start}
        given = {name: each for name, each in stated.items() if each is not None}
        return {"kind": "failures", **names, "schedule": ran, **table, **given}
    return {
        "kind": "readings",
        **names,
        "gauge": vars(data.gauge),
        # Only a start that was given stands in for a missing reading at time 0.
        "start_given": data.given_start is not None,
        "table": _describe_frame(data.to_frame(), data.table.units),
        **({"notes": list(data.notes)} if data.notes else {}),
        **(
            {"files": [{"name": name, "sha256": each} for name, each in data.files.items()]}
            if data.files
            else {}
        ),
        "log_increments": data.log_sizes,
        **_describe_stress(data),
    } | ({"specimens": data.specimens, "censored": data.censored} if data.specimens or data.censored else {})


def rebuild_data(record: SavedData, file_name: str) -> Data | Failures:
    columns = rebuild_columns(record["columns"])
    if isinstance(columns, FailureColumns):
        rows = len(record["time"])
        time, marker, ran = numbers(record["time"], rows), numbers(record["marker"], rows), record["schedule"]
        start = record.get("start")
        starts = numbers(start, rows) if isinstance(start, list) else start
        failures = Failures(
            time, record["failed"], marker, columns, record["time_unit"], record.get("unit"), starts
        )
        return failures if ran is None else ScheduledFailures(failures, ran["levels"], ran["changes"])
    frame, logs = _rebuild_frame(record["table"]), record["log_increments"]
    gauge = Gauge(**record["gauge"])
    table = Table(
        frame, RowNumbers("row", f"the data in {file_name}", range(1, len(frame) + 1)), label=columns.unit
    )
    table.units, table.notes = _rebuild_units(record["table"]), list(record.get("notes", ()))
    table.files = {each["name"]: each["sha256"] for each in record.get("files", ())}
    stated = gauge if record["start_given"] else replace(gauge, start=None)
    log_sizes = None if logs is None else numbers(logs, len(logs))
    data = Data(
        table,
        columns,
        **vars(stated),
        log_sizes=log_sizes,
        time_unit=record["time_unit"],
        specimens=record.get("specimens", False),
        censored=record.get("censored"),
        between=record.get("between"),
        history=_rebuild_history(record["history"]) if "history" in record else None,
    )
    if data.start != gauge.start or (logs is not None and len(logs) != len(data.increments.unit)):
        raise ValueError("its readings do not agree with what it says of them")
    return data
