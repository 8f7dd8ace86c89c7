"""Old and new data as one set, in which each reading counts once."""

import itertools
from collections import Counter
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Shaped
from numpy.typing import ArrayLike

from degjax.core.contract import AbstractModel
from degjax.data.failures import (
    FailureColumns,
    Failures,
    ScheduledFailures,
    contradiction,
    linked,
    read_failures,
)
from degjax.data.gauge import Gauge
from degjax.data.joining import under_one_stress
from degjax.data.layouts.identity import unit_columns
from degjax.data.reader import read
from degjax.data.readings import Columns, Data, shared_time_unit
from degjax.data.remarks import Remarks
from degjax.errors import DataError, ModelWarning, Option, intercepting, warn
from degjax.io.cells import matches
from degjax.io.cells import more as others
from degjax.io.frames import as_frame
from degjax.io.sources import TableInput
from degjax.io.table import Table, label_text

NewData: TypeAlias = Data | Failures | TableInput

_CENSORED = "_censored"
_REMARKS = ("limit (-1 below, 1 above)", "number of repeats", "sd of repeats", "a failure")
_SAME = 1e-12  # relative; enough for a number that has been written to a file and read again


def as_data(
    model: AbstractModel,
    more: NewData,
    gauge: Gauge,
    columns: Columns | FailureColumns,
    censored: str | None = None,
) -> Data | Failures:
    """`more` as it is if it has been read, and otherwise read under the known column names."""
    if isinstance(more, Data | Failures):
        if not isinstance(more, model.reads):
            wanted = "dj.read" if isinstance(more, Failures) else "dj.read_failures"
            raise DataError(f"{type(model).__name__} needs data from {wanted}, not {type(more).__name__}.")
        return more
    if isinstance(columns, FailureColumns):
        unmarked = isinstance(more, pd.DataFrame) and not Table(more).has(columns.marker)
        marker, start = (None, None) if unmarked else (columns.marker, columns.start or gauge.start)
        return read_failures(
            more, columns.time, columns.failed, marker, unit=columns.unit or None, start=start
        )
    if not model.repeated:
        return read(more, unit=None, time=columns.time, value=columns.value, censored=censored, **vars(gauge))
    if (frame := as_frame(more)) is None:
        return read(more, **columns._asdict(), **vars(gauge))
    # A copy of a row is the same reading given again, unless the table has repeats, which may agree by chance.
    once, values = frame.drop_duplicates(), matches(columns.value, frame.columns.tolist())
    repeats = once.drop(columns=frame.columns[values]).duplicated().any() if values else False
    unit = unit_columns(frame, columns.unit)
    return read(frame if repeats else once, unit=unit, time=columns.time, value=columns.value, **vars(gauge))


def _labels(data: Data) -> Shaped[np.ndarray, " units"]:
    return np.array([label_text(unit) for unit in data.units.tolist()], dtype=object)


def _batches(model: AbstractModel, data: Data) -> dict[str, Shaped[np.ndarray, " rows"]]:
    """The columns that group units: their batch, and the chamber whose history is theirs."""
    found = {}
    for name in (model.batch_column, data.history.by if data.history else None):
        if name is not None and name != data.columns.unit:
            codes, labels = data.groups(name)
            found[name] = np.array([*map(label_text, labels.tolist())], dtype=object)[codes[data.unit_index]]
    return found


def _rows(data: Data, names: list[str]) -> pd.DataFrame:
    """The reading, the stresses and the remarks, indexed by unit and time. What a row leaves unsaid is NaN."""
    columns = [data.value, *(data.column(name) for name in names[1:])]
    index = pd.MultiIndex.from_arrays([_labels(data)[data.unit_index], data.time])
    said = np.where(np.isnan(data.value), np.nan, 1.0)
    remarks = (
        said * data.side,
        said * data.repeats,
        said * data.repeat_sd,
        np.where(data.failed, 1.0, np.nan),
    )
    return pd.DataFrame(dict(zip([*names, *_REMARKS], [*columns, *remarks], strict=True)), index=index)


def _with_remarks(rows: pd.DataFrame, value: str) -> pd.DataFrame:
    """`rows`, with their remarks as a table holds them."""
    side, repeats, spread, failed = (rows[name].fillna(0).to_numpy() for name in _REMARKS)
    remarks = Remarks(side < 0, side > 0, failed > 0, np.maximum(repeats, 1).astype(int), spread)
    return rows.drop(columns=list(_REMARKS)).assign(**remarks.columns(value))


def _joint_gauge(old: Data, new: Data) -> Gauge:
    """How the whole is read: as the old data were. The new may leave an option out, but not contradict it."""
    resolution = old.gauge.resolution or new.gauge.resolution
    for name, before, after in (
        ("start", old.start, new.given_start),
        ("transform", old.gauge.transform, new.gauge.transform),
        ("resolution", resolution, new.gauge.resolution),
    ):
        if after is not None and after != before:
            raise DataError(
                f"The new data were read with {name}={after!r}, but the earlier ones have {name}={before!r}. "
                "Read both the same way."
            )
    # A start that the old units merely shared holds until a new unit reads otherwise at time 0.
    at_zero = new.value[(new.time == 0) & ~np.isnan(new.measured)]
    start = old.start if (at_zero == old.start).all() else old.given_start
    return Gauge(start, old.direction, old.gauge.transform, resolution)


def _spans(data: Data) -> pd.MultiIndex:
    steps = data.increments
    return pd.MultiIndex.from_arrays([_labels(data)[steps.unit], steps.begin, steps.end])


def _log_sizes(whole: Data, parts: tuple[Data, Data]) -> Float[np.ndarray, " increments"] | None:
    """The exact logarithms that simulated parts carry, for increments too small to show in the readings."""
    with np.errstate(all="ignore"):
        logs = np.log(whole.sizes(whole.gauge))
    for part in parts:
        if part.log_sizes is not None:
            rows = _spans(whole).get_indexer(_spans(part))
            logs[rows[rows >= 0]] = part.log_sizes[rows >= 0]
    return None if np.isnan(logs).any() else logs


def _merged_paths(model: AbstractModel, old: Data, new: Data) -> Data:
    if new.specimens or (new.censored and new.above.any()):
        model.prepare(new)  # it has the reason to refuse them
    gauge, time_unit = _joint_gauge(old, new), shared_time_unit(old, new)
    names = [old.columns.value, *model.columns]
    before, after = _rows(old, names), _rows(new, names)
    shared = after.index[after.index.isin(before.index)]
    first, second = before.loc[shared].to_numpy(), after.loc[shared].to_numpy()
    clash = np.abs(first - second) > _SAME * np.abs(first)
    clash[shared.get_level_values(1) == 0, 1 : len(names)] = False  # no time is spent at a stress at time 0
    if clash.any():
        row, column = np.argwhere(clash)[0]
        raise DataError(
            f"Unit {shared[row][0]} at {old.columns.time} {shared[row][1]:.10g} has {before.columns[column]} "
            f"{second[row, column]:.12g} in the new data, but {first[row, column]:.12g} in the earlier data"
            f"{others(int(clash.any(1).sum()))}. If it is another unit, give it a label of its own; to correct a "
            "reading, call dj.sample on the corrected data."
        )
    rows, news = before.combine_first(after)[before.columns], [names[0], _REMARKS[-1]]
    if len(rows) == len(before) and rows[news].count().equals(before[news].count()):
        return old
    rows = _with_remarks(rows, names[0])
    for name in _batches(model, old):
        earlier, later = (
            pd.Series(_batches(model, data)[name], own.index) for data, own in ((old, before), (new, after))
        )
        rows[name] = earlier.combine_first(later)
    table = Table(
        rows.rename_axis(old.columns[:2]).reset_index(), lambda row: "the old and new data together"
    )
    whole = Data(table, old.columns, **vars(gauge), time_unit=time_unit)
    if old.log_sizes is None and new.log_sizes is None:
        return whole
    return Data(
        table, old.columns, **vars(gauge), time_unit=time_unit, log_sizes=_log_sizes(whole, (new, old))
    )


def _specimens(model: AbstractModel, data: Data, columns: Columns) -> pd.DataFrame:
    """All that a model knows of each specimen that was read, or that failed."""
    table = {columns.time: data.time, columns.value: data.value, _CENSORED: data.above & ~data.remarks.above}
    table |= dict(
        zip(
            _REMARKS,
            (data.side * data.remarks.limited, data.repeats, data.repeat_sd, data.failed),
            strict=True,
        )
    )
    table |= {
        each.column: np.where(data.time > 0, data.column(each.column), each.use) for each in model.stresses
    }
    return pd.DataFrame(table | _batches(model, data))[~np.isnan(data.value) | data.failed]


def _repeats(earlier: pd.DataFrame, later: pd.DataFrame) -> Bool[np.ndarray, " rows"]:
    """The rows of `later` that are matched one for one in `earlier`."""
    keys = [each.assign(_copy=each.groupby(list(each), dropna=False).cumcount()) for each in (earlier, later)]
    return pd.MultiIndex.from_frame(keys[1]).isin(pd.MultiIndex.from_frame(keys[0]))


def _merged_specimens(model: AbstractModel, old: Data, new: Data) -> Data:
    """These rows have no labels, and two may agree by chance. So they are known again only as a whole table."""
    if not new.read_once:
        model.prepare(new)  # it has the reason to refuse them
    gauge, time_unit = _joint_gauge(old, new), shared_time_unit(old, new)
    before, after = (_specimens(model, each, old.columns) for each in (old, new))
    again = _repeats(before, after)
    # Limits and failures are often alike, so they alone do not show that a row is an old one.
    measured = ((after[_REMARKS[0]] == 0) & ~after[_REMARKS[-1]]).to_numpy()
    if again.all() and (measured.any() or len(after) == len(before)):
        return old
    if again.sum() == len(before):
        after = after[~again]
    elif again.all() or (again & measured).any():
        warn(
            f"{again.sum()} of the new specimens have the age, stress and reading of an earlier one, and are counted "
            "as further specimens. If they are the same ones, give only the new rows, or the whole table.",
            ModelWarning,
        )
    whole = _with_remarks(pd.concat([before, after], ignore_index=True), old.columns.value)
    censored = old.censored or new.censored
    whole = whole.rename(columns={_CENSORED: censored}) if censored else whole.drop(columns=_CENSORED)
    table = Table(
        whole.assign(**{old.columns.unit: whole.index + 1}), lambda row: "the old and new data together"
    )
    return Data(table, old.columns, **vars(gauge), time_unit=time_unit, specimens=True, censored=censored)


def _records(data: Failures) -> list[tuple[float, bool, float | None]]:
    markers = [None if np.isnan(marker) else marker for marker in data.marker.tolist()]
    return list(zip(data.time.tolist(), data.failed.tolist(), markers, strict=True))


def _joint_start(
    old: Failures, new: Failures, rows: Bool[np.ndarray, " new"]
) -> float | Float[np.ndarray, " units"] | None:
    """A common start holds for new data that state none. Starts that differ become each unit's own."""
    if not isinstance(old.start, tuple) and new.start in (None, old.start or 0.0):
        return old.start
    read = ~np.isnan(new.marker)
    if new.start is None and read.any():
        raise DataError(
            f"The earlier units have their own starts, in column {old.columns.start!r}, but the new data state "
            "none. Read them with " + Option("start", of="read_failures") + "."
        )
    if old.start is None and new.starts[read].any() and not np.isnan(old.marker).all():
        raise DataError(
            "The new data were read with start=, but the earlier ones without, so their markers are taken to start "
            "at 0. If they do, sample them read with start=0; if not, with their own start."
        )
    starts = [
        np.where(np.isnan(each.marker) & (each.start is None), np.nan, each.starts) for each in (old, new)
    ]
    return np.append(starts[0], starts[1][rows])


def _stacked(
    old: Failures,
    new: Failures,
    rows: Bool[np.ndarray, " new"],
    start: ArrayLike | None = None,
    time_unit: str | None = None,
) -> Failures:
    """All of `old`, and then these `rows` of `new`."""
    time, failed, marker = (
        np.append(getattr(old, name), getattr(new, name)[rows]) for name in ("time", "failed", "marker")
    )
    labels = [*_names(old), *_names(new)[rows]]
    columns = old.columns._replace(
        unit=old.columns.unit or new.columns.unit, start=old.columns.start or new.columns.start
    )
    return Failures(time, failed, marker, columns, time_unit, labels if any(labels) else None, start)


def _names(data: Failures) -> Shaped[np.ndarray, " units"]:
    return np.array(data.unit or [""] * len(data), dtype=object)


def _unnamed_repeats(old: Failures, new: Failures) -> Bool[np.ndarray, " new"]:
    """Where a label is lacking, a repeat is known by its marker, or by the whole old table recurring."""
    before, after = _names(old), _names(new)
    open_rows = ~pd.Index(after).isin(before[before != ""])
    # Two rows that both have a label are told apart by it.
    pool = ~pd.Index(before).isin(after[after != ""]) & ((before == "") | (after == "").any())
    known, records = Counter(itertools.compress(_records(old), pool)), _records(new)
    whole_again = not known - Counter(itertools.compress(records, open_rows))
    again = np.zeros(len(new), dtype=bool)
    for row in np.flatnonzero(open_rows):
        if known[records[row]] and (whole_again or records[row][2] is not None):
            known[records[row]] -= 1
            again[row] = True
    if again.any() and not whole_again:
        warn(
            f"{again.sum()} of the new rows have the time, outcome and marker of an earlier one, and are "
            "counted once. If they are other units, call dj.sample on the whole table.",
            ModelWarning,
        )
    waiting = np.sort([time for time, failed, _ in known.elements() if not failed])
    fresh = np.sort(new.time[open_rows & ~again])
    if 0 < len(fresh) <= len(waiting) and (fresh > waiting[: len(fresh)]).all():
        warn(
            f"The {len(fresh)} new row(s) count as further units, but each is later than a unit that was censored. "
            "If they are those units seen again, they now count twice: read the earlier and the new data with "
            + Option("unit", of="read_failures")
            + ", which links them.",
            ModelWarning,
        )
    return again


def _merged_failures(model: AbstractModel, old: Failures, new: Failures) -> Failures:
    before, after = model.schedule_of(old), model.schedule_of(new)
    if before != after:
        raise DataError(
            f"The new data ran at levels {list(after[0])} with changes at {list(after[1])}, but the earlier ones "
            f"at {list(before[0])} and {list(before[1])}, and one posterior holds one schedule. Sample the new "
            "data with a fit to the earlier ones as priors=."
        )
    time_unit, fresh = shared_time_unit(old, new), ~_unnamed_repeats(old, new)
    whole = linked(_stacked(old, new, fresh, _joint_start(old, new, fresh), time_unit))
    if _records(whole) == _records(old):
        return old
    return ScheduledFailures(whole, *before) if isinstance(old, ScheduledFailures) else whole


def _refuse_follow_up(old: Failures, new: Failures) -> None:
    """Labels that contradict each other are those of two tests, which merely number their units alike."""
    if old.unit is None or new.unit is None:
        return
    both, rows = _stacked(old, new, np.ones(len(new), bool)), {label: k for k, label in enumerate(old.unit)}
    pairs = [(rows[label], k) for k, label in enumerate(new.unit, len(old)) if label and label in rows]
    later = [old.unit[first] for first, second in pairs if both.time[second] > both.time[first] * (1 + _SAME)]
    if later and not any(contradiction(both, *pair) for pair in pairs):
        raise DataError(
            f"Unit {later[0]}{others(len(later))} was censored in the data of the fit given as the prior, and is in "
            "these data again, so it would count twice. Sample the earlier data and use posterior.update, or sample "
            "one table of all the units. If they are other units, give them labels of their own."
        )


def merged(model: AbstractModel, old: Data | Failures, more: NewData) -> Data | Failures:
    """All the data; `old` itself if `more` adds nothing."""
    gauge = Gauge(direction=None if model.repeated else old.gauge.direction, transform=old.gauge.transform)
    if isinstance(old, Failures):
        with intercepting(lambda _: None, pattern="Column .* shows no failures"):  # they do not stand alone
            new = as_data(model, more, old.gauge, old.columns)
        return _merged_failures(model, old, cast(Failures, new))
    new = as_data(model, more, gauge, old.columns, old.censored)
    earlier, later = under_one_stress(old, cast(Data, new), model.columns)
    whole = (_merged_paths if model.repeated else _merged_specimens)(model, earlier, later)
    return old if whole is earlier else whole.under(earlier.stated_between, earlier.history)


def overlap(one: Data | Failures, other: Data | Failures) -> int:
    """How many observations two data sets of one kind have in common.

    A DataError if `other` follows up units that are censored in `one`, since then no choice of its rows is new.
    """
    if isinstance(one, Failures) or isinstance(other, Failures):
        _refuse_follow_up(cast(Failures, one), cast(Failures, other))
        rows = Counter(_records(cast(Failures, one))) & Counter(_records(cast(Failures, other)))
        return sum(count for record, count in rows.items() if record[2] is not None or one is other)
    if one.specimens or other.specimens:
        again = _repeats(
            *(pd.DataFrame({"time": each.time, "value": each.value}) for each in (one, other))
        ).sum()
        return int(again) if 2 * again > min(len(one), len(other)) else 0
    sets = [
        _spans(data).to_frame(index=False).assign(before=data.increments.before, after=data.increments.after)
        for data in (one, other)
    ]
    # Readings off a coarse gauge can agree by chance, but not along most of a path.
    common = sets[0].merge(sets[1])[0].value_counts()
    lengths = np.minimum(*(each[0].value_counts()[common.index] for each in sets))
    return int(common[2 * common > lengths].sum())
