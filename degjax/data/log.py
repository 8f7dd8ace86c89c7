"""A history that has been set on the clock of a test's readings."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from degjax.data.elapsed import UNNAMED_UNIT, Zero
from degjax.data.history import History, Track, levels_along
from degjax.errors import Call, DataError, Option
from degjax.io.table import Table, label_text

if TYPE_CHECKING:
    from jaxtyping import Float, Int, Shaped

#: A log may stop one of its own steps short of the readings, if that is at most this share of it.
_SHORT = 0.05
MOST_POINTS = 20_000_000


class Served(NamedTuple):
    """The sorted `rows` of the readings that one `track` serves, and on its clock the span that leads up to each."""

    track: Track
    rows: Int[np.ndarray, " rows"]
    begin: Float[np.ndarray, " rows"]
    end: Float[np.ndarray, " rows"]


@dataclass(frozen=True, eq=False)
class StressLog:
    """A track for each label in column `by` of the readings, or one for all under an empty label.

    `began` gives, by unit, the time on its track of a unit's time 0, where units were put on test at different times.
    """

    table: Table
    time: str
    tracks: Mapping[str, Track]
    between: str
    repeat: bool
    by: str | None
    began: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, history: History, readings: Table, unit: str, time_unit: str | None, zero: Zero | None
    ) -> StressLog:
        """`zero` is the date of time 0, if the `readings` had timestamps."""
        if not isinstance(history, History):
            raise DataError(
                f"history must be a dj.History, not {type(history).__name__}. Wrap the logger's table or file in "
                + Call("History")
                + ", and name its column of times with time=."
            )
        by = history.unit or (unit if history.table.has(unit) else None)
        if by is not None:
            readings.position(by, " The history has one for each of its labels, so the readings need it too.")
        tracks, began = history.tracks(by, time_unit), {}
        if history.first is not None:
            if history.origin is None and zero is None:
                raise DataError(
                    "The history has timestamps, and the readings count time in numbers. Give the date of time 0 as "
                    + Option("origin", of="History")
                    + "."
                )
            stamp, zoned = zero or history.origin or (history.first, False)
            if zoned != history.zoned:
                raise DataError(
                    "Of the history and the date of time 0, only one has a time zone. Give both one."
                )
            offset = (stamp - history.first) / np.timedelta64(1, "us") / 1e6 / history.scale(time_unit)
            if np.ptp(offset) == 0:
                shift = np.ravel(offset)[0]
                tracks = {label: each._replace(time=each.time - shift) for label, each in tracks.items()}
            else:
                codes, labels = readings.labels(unit, UNNAMED_UNIT)
                first = np.unique(codes, return_index=True)[1]
                began = dict(
                    zip(map(label_text, labels.tolist()), np.ravel(offset)[first].tolist(), strict=True)
                )
        time = str(history.time or history.duration)
        return cls(history.table, time, tracks, history.between, history.repeat, by, began)

    @classmethod
    def of_frame(
        cls,
        frame: pd.DataFrame,
        time: str,
        between: str,
        repeat: bool,
        by: str | None,
        began: Mapping[str, float],
    ) -> StressLog:
        """The inverse of `to_frame`."""
        table, times = Table(frame), frame[time].to_numpy(float)
        groups = {"": np.arange(len(frame))} if by is None else frame.groupby(table.name(by)).indices
        tracks = {str(label): Track(np.asarray(rows), times[rows]) for label, rows in groups.items()}
        return cls(table, time, tracks, between, repeat, by, began)

    def to_frame(self) -> pd.DataFrame:
        """The points of every track, in order."""
        rows, time = (np.concatenate(each) for each in zip(*self.tracks.values(), strict=True))
        frame = self.table.numeric_frame().iloc[rows].reset_index(drop=True)
        frame.isetitem(self.table.position(self.time), time)
        if self.by is not None:
            labels = np.repeat(
                np.array(list(self.tracks), object), [len(t.rows) for t in self.tracks.values()]
            )
            frame.isetitem(self.table.position(self.by), labels)
        return frame.rename(columns={self.table.name(self.time): self.time})

    def has(self, column: str) -> bool:
        return self.table.has(column)

    def levels(self, column: str, track: Track) -> Float[np.ndarray, " points"]:
        return levels_along(self.table, column, track, self.between)

    def only(self, label: str, unit: str) -> StressLog:
        """The history of this `unit`, whose track has this `label`, for any units."""
        track = self.tracks[label]
        return replace(
            self, tracks={"": track._replace(time=track.time - self.began.get(unit, 0.0))}, by=None, began={}
        )

    def serving(
        self,
        labels: Shaped[np.ndarray, " units"],
        units: Shaped[np.ndarray, " units"],
        unit: Int[np.ndarray, " rows"],
        time: Float[np.ndarray, " rows"],
        last: Float[np.ndarray, " units"],
    ) -> list[Served]:
        """The tracks of `units` with these `labels`, once each is seen to reach from time 0 to the `last` reading."""
        began = np.zeros(len(units))
        if self.began:
            began = np.array([self.began.get(label_text(each), np.nan) for each in units.tolist()])
            if np.isnan(began).any():
                raise DataError(
                    f"It is not known when unit {units[np.isnan(began).argmax()]} began on the clock of the history. "
                    "Read all the readings together, with their history."
                )
        before = np.where(np.diff(unit, prepend=-1) > 0, 0.0, np.roll(time, 1))
        codes, names = pd.factorize(labels)
        groups = np.split(np.argsort(codes[unit], kind="stable"), np.cumsum(np.bincount(codes[unit]))[:-1])
        found = []
        for name, rows in zip(names, groups, strict=True):
            own = unit[rows]
            if name not in self.tracks:
                raise DataError(
                    f"The history has no rows for {self.by} {name}, so it does not cover the readings of unit "
                    f"{units[own[0]]}. Add them, or spell the label as the readings do."
                )
            begin, end = before[rows] + began[own], time[rows] + began[own]
            track = self._repeated(self.tracks[name], end.max())
            steps = np.diff(track.time)
            span, usual = steps.sum(), np.median(steps) if len(steps) else 0.0
            slack = 1e-9 * span + usual * (usual <= _SHORT * span)
            out = (began[own] < track.time[0] - slack) | (began[own] + last[own] > track.time[-1] + slack)
            if (out := out & (last[own] > 0)).any() or not span:
                k = own[out.argmax()]
                raise DataError(
                    f"The history does not cover the readings: unit {units[k]} ran from time 0 to {last[k]:.10g}, but "
                    f"its history runs from {track.time[0] - began[k]:.10g} to {track.time[-1] - began[k]:.10g}. "
                    "Extend it, since its last row marks the end; check that both count time in the same unit; or for "
                    "a cycle give " + Option("repeat", True, of="History") + "."
                )
            ends = min(begin.min(), track.time[0]), max(end.max(), track.time[-1])
            held = Track(np.pad(track.rows, 1, "edge"), np.concatenate([ends[:1], track.time, ends[1:]]))
            if self.between == "steps":  # the last row may be empty
                held = held if ends[1] > track.time[-1] else Track(held.rows[:-1], held.time[:-1])
            found.append(Served(held, rows, begin, end))
        return found

    def _repeated(self, track: Track, until: float) -> Track:
        if not self.repeat or until <= track.time[-1] or not (period := np.ptp(track.time)):
            return track
        cycles = int(np.ceil((until - track.time[0]) / period))
        if cycles * len(track.rows) > MOST_POINTS:
            raise DataError(
                f"The history repeats {cycles:,} times within the test, which makes more than {MOST_POINTS:,} rows. "
                "Check the unit of its times, or lengthen every step of the cycle by the same factor."
            )
        kept = slice(-1 if self.between == "steps" else None)
        time = (track.time[kept] + period * np.arange(cycles)[:, None]).ravel()
        time = np.maximum.accumulate(np.append(time, track.time[0] + period * cycles))
        return Track(np.append(np.tile(track.rows[kept], cycles), track.rows[-1]), time)

    def means(self, column: str, served: Served) -> Float[np.ndarray, " rows"]:
        """The mean level over each span; where that is an instant, the level then."""
        level, time = self.levels(column, served.track), served.track.time
        ramps, steps = self.between == "ramps", np.diff(time)
        areas = np.append(0.0, np.cumsum(steps * (level[:-1] + ramps * np.diff(level) / 2)))
        ends = np.stack([served.begin, served.end])
        k = np.searchsorted(time, ends, "right") - 1
        now = np.interp(ends, time, level) if ramps else level[k]
        area = areas[k] + (ends - time[k]) * (level[k] + now) / 2
        length = served.end - served.begin
        means = np.divide(area[1] - area[0], length, out=now[1].copy(), where=length > 0)
        return np.round(means, 8 - int(np.log10(np.abs(level).max() or 1.0)))

    def joined(self, later: StressLog) -> StressLog:
        """This log and a `later` one of the same test, which must agree wherever both say something."""
        if later is self:
            return self
        settings = [(each.time, each.between, each.repeat, each.by) for each in (self, later)]
        clash = settings[0] != settings[1] or any(later.began.get(k, v) != v for k, v in self.began.items())
        frames, parts = [each.to_frame() for each in (self, later)], []
        for label in () if clash else {**self.tracks, **later.tracks}:
            old, new = (
                frame if self.by is None else frame[frame[each.table.name(self.by)] == label]
                for each, frame in zip((self, later), frames, strict=True)
            )
            if len(old) and len(new):
                if new[self.time].iloc[0] < old[self.time].iloc[0]:
                    old, new = new, old
                first, last = new[self.time].iloc[0], min(each[self.time].iloc[-1] for each in (old, new))
                both = [each[each[self.time].between(first, last, "left")] for each in (old, new)]
                cells = [each.select_dtypes("number").to_numpy(float) for each in both]
                clash |= cells[0].shape != cells[1].shape or not np.allclose(
                    cells[0], cells[1], 1e-9, equal_nan=True
                )
                if longer := new[self.time].iloc[-1] > old[self.time].iloc[-1]:
                    # A cycle cannot be continued, and a stretch that neither log covers is not known.
                    clash |= self.repeat or first - last > 1.01 * np.diff(old[self.time]).max()
                old, new = (old[old[self.time] < first], new) if longer else (old, new[:0])
            parts += [old, new]
        if clash:
            raise DataError(
                "The history of the new readings neither repeats nor continues that of the earlier ones. Read all the "
                "readings together, with one history that has a column of units or chambers, and call "
                + Call("sample")
                + " on them."
            )
        frame = pd.concat([each for each in parts if len(each)], ignore_index=True)
        return StressLog.of_frame(frame, *settings[0], {**self.began, **later.began})
