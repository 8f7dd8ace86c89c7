"""Old and new data as one set, in which each reading counts once."""

from collections import Counter
from typing import TypeAlias, cast

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Shaped

from degjax.core.contract import AbstractModel
from degjax.data.failures import FailureColumns, Failures, ScheduledFailures, read_failures
from degjax.data.gauge import Gauge
from degjax.data.reader import read
from degjax.data.readings import Columns, Data, shared_time_unit, under_one_stress
from degjax.errors import DataError, ModelWarning, warn
from degjax.io.cells import more as others
from degjax.io.sources import TableInput
from degjax.io.table import Table, label_text

NewData: TypeAlias = Data | Failures | TableInput

_CENSORED = "_censored"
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
        return read_failures(more, columns.time, columns.failed, None if unmarked else columns.marker)
    if not model.repeated:
        return read(more, unit=None, time=columns.time, value=columns.value, censored=censored, **vars(gauge))
    return read(
        more.drop_duplicates() if isinstance(more, pd.DataFrame) else more, **columns._asdict(), **vars(gauge)
    )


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
    """The reading and the stresses, indexed by unit and time."""
    columns = [data.value, *(data.column(name) for name in names[1:])]
    index = pd.MultiIndex.from_arrays([_labels(data)[data.unit_index], data.time])
    return pd.DataFrame(dict(zip(names, columns, strict=True)), index=index)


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
    at_zero = new.value[(new.time == 0) & ~np.isnan(new.value)]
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
    if new.specimens or new.above.any():
        model.prepare(new)  # it has the reason to refuse them
    gauge, time_unit = _joint_gauge(old, new), shared_time_unit(old, new)
    names = [old.columns.value, *model.columns]
    before, after = _rows(old, names), _rows(new, names)
    shared = after.index[after.index.isin(before.index)]
    first, second = before.loc[shared].to_numpy(), after.loc[shared].to_numpy()
    clash = np.abs(first - second) > _SAME * np.abs(first)
    clash[shared.get_level_values(1) == 0, 1:] = False  # no time is spent at the stress of a row at time 0
    if clash.any():
        row, column = np.argwhere(clash)[0]
        raise DataError(
            f"Unit {shared[row][0]} at {old.columns.time} {shared[row][1]:.10g} has {names[column]} "
            f"{second[row, column]:.12g} in the new data, but {first[row, column]:.12g} in the earlier data"
            f"{others(int(clash.any(1).sum()))}. If it is another unit, give it a label of its own; to correct a "
            "reading, call dj.sample on the corrected data."
        )
    rows = before.combine_first(after)[names]
    if len(rows) == len(before) and rows[names[0]].count() == before[names[0]].count():
        return old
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
    """All that a model knows of each specimen that was read."""
    table = {columns.time: data.time, columns.value: data.value, _CENSORED: data.above}
    table |= {
        each.column: np.where(data.time > 0, data.column(each.column), each.use) for each in model.stresses
    }
    return pd.DataFrame(table | _batches(model, data))[~np.isnan(data.value)]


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
    if again.all():
        return old
    if again.sum() == len(before):
        after = after[~again]
    elif again.any():
        warn(
            f"{again.sum()} of the new specimens have the age, stress and reading of an earlier one, and are counted "
            "as further specimens. If they are the same ones, give only the new rows, or the whole table.",
            ModelWarning,
        )
    whole = pd.concat([before, after], ignore_index=True)
    censored = old.censored or new.censored
    whole = whole.rename(columns={_CENSORED: censored}) if censored else whole.drop(columns=_CENSORED)
    table = Table(
        whole.assign(**{old.columns.unit: whole.index + 1}), lambda row: "the old and new data together"
    )
    return Data(table, old.columns, **vars(gauge), time_unit=time_unit, specimens=True, censored=censored)


def _records(data: Failures) -> list[tuple[float, bool, float | None]]:
    markers = [None if np.isnan(marker) else marker for marker in data.marker.tolist()]
    return list(zip(data.time.tolist(), data.failed.tolist(), markers, strict=True))


def _merged_failures(model: AbstractModel, old: Failures, new: Failures) -> Failures:
    """These rows have no labels, so a repeat is known by its marker, or by the whole old table recurring."""
    before, after = model.schedule_of(old), model.schedule_of(new)
    if before != after:
        raise DataError(
            f"The new data ran at levels {list(after[0])} with changes at {list(after[1])}, but the earlier ones "
            f"at {list(before[0])} and {list(before[1])}, and one posterior holds one schedule. Sample the new "
            "data with a fit to the earlier ones as priors=."
        )
    known, records, time_unit = Counter(_records(old)), _records(new), shared_time_unit(old, new)
    whole_again = not known - Counter(records)
    fresh = np.ones(len(new), dtype=bool)
    for row, record in enumerate(records):
        if known[record] and (whole_again or record[2] is not None):
            known[record] -= 1
            fresh[row] = False
    if not whole_again and not fresh.all():
        warn(
            f"{(~fresh).sum()} of the new rows have the time, outcome and marker of an earlier one, and are "
            "counted once. If they are other units, call dj.sample on the whole table.",
            ModelWarning,
        )
    if not fresh.any():
        return old
    parts = [
        np.append(getattr(old, name), getattr(new, name)[fresh]) for name in ("time", "failed", "marker")
    ]
    whole = Failures(parts[0], parts[1], parts[2], old.columns, time_unit)
    return ScheduledFailures(whole, *before) if isinstance(old, ScheduledFailures) else whole


def merged(model: AbstractModel, old: Data | Failures, more: NewData) -> Data | Failures:
    """All the data; `old` itself if `more` adds nothing."""
    gauge = Gauge(direction=None if model.repeated else old.gauge.direction, transform=old.gauge.transform)
    new = as_data(model, more, gauge, old.columns, getattr(old, "censored", None))
    if isinstance(old, Failures):
        return _merged_failures(model, old, cast(Failures, new))
    earlier, later = under_one_stress(old, cast(Data, new), model.columns)
    whole = (_merged_paths if model.repeated else _merged_specimens)(model, earlier, later)
    return old if whole is earlier else whole.under(earlier.stated_between, earlier.history)


def overlap(one: Data | Failures, other: Data | Failures) -> int:
    """How many observations two data sets of one kind have in common."""
    if isinstance(one, Failures) or isinstance(other, Failures):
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
