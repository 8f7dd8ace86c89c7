"""What the smooth families share in which units are read again and again."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from degjax.core.prepared import Outcomes
from degjax.core.pytrees import example_of, level_of
from degjax.core.schedules.schedule import Schedule
from degjax.core.timeline import Timeline, scheduled, timeline_in_service
from degjax.data.failures import FailureColumns, Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Columns, Data
from degjax.data.starts import unlike_starts
from degjax.errors import DataError
from degjax.families.instrument import repeats_of
from degjax.families.levels import PreparedLevels
from degjax.families.model import ONE_READING
from degjax.families.smooth import SmoothModel
from degjax.io.table import Table, starts_of_runs
from degjax.numerics.arrays import AnyArray, HostTheta, Numbers, Scalar
from degjax.numerics.random import Generator
from degjax.parts.components import Batches
from degjax.parts.gauges import Measured
from degjax.parts.paths import Course, Rows, unit_rows

Levels = Float[AnyArray, "*replicates count"]
#: Plain levels, unless some are limits or means of repeats.
Read: TypeAlias = Levels | Measured


class Past(NamedTuple):
    """The readings of a unit in service. `distance` in its state counts from the level of the `last`.

    The weight of a row is the number of readings that it is the mean of.
    """

    course: Course
    level: Rows
    last: Float[AnyArray, "*units"]


def given_survival(chances: Callable[[Scalar], tuple[Scalar, Scalar]], time: Scalar) -> tuple[Scalar, Scalar]:
    """log F and log R at `time` from now, for a unit that is known not to have failed yet."""
    failed, alive = jax.vmap(chances)(time * np.array([0.0, 1.0]))
    left = jnp.minimum(alive[1] - alive[0], 0.0)
    gone = jnp.where(failed[1] < -1, jnp.diff(jnp.exp(failed))[0] * jnp.exp(-alive[0]), -jnp.expm1(left))
    return jnp.log(jnp.maximum(gone, 1e-300)), left


class PreparedFollowed(PreparedLevels[Read]):
    noun = "reading"

    def observe(self, values: Read) -> Self:
        opens, level = starts_of_runs(self.unit), np.asarray(self.wear(values))
        change = level[np.roll(opens, -1)] - ("start" in self.model.names) * level[opens]
        self.reading_scale = float(np.abs(change).mean() or level.std()) or 1.0
        return super().observe(values)

    def named(self, values: Read) -> Outcomes:
        return self.outcomes_of(Measured.of(values))

    def wear(self, values: Read) -> Levels:
        return Measured.of(values).level

    def values_in(self, data: Data | Failures) -> Read:
        assert isinstance(data, Data)
        example = example_of(data)
        level = level_of(data.gauge, data.value[self.model.observed_rows(example)]) - self.model.origin_on(
            example.gauge
        )
        return level if self.instrument.plain else self.instrument.as_read(level)

    def shown(self, level: Levels, sd: Numbers, rng: Generator) -> Read:
        return level if self.instrument.plain else self.instrument.showing(level, sd, rng)


class FollowedModel(SmoothModel):
    """The base of `Path` and `Mixed`."""

    @property
    def reads_start(self) -> bool:
        """Whether a reading at time 0 has a likelihood."""
        return self.start_is_uncertain or (self._has_start and not self._start_known)

    @property
    def open_ended(self) -> bool:
        return True

    @property
    def order_matters(self) -> bool:
        return not self.one_curve

    def observed_rows(self, data: Data) -> Int[np.ndarray, " count"]:
        return np.flatnonzero(~np.isnan(data.value) & ((data.time > 0) | self.reads_start))

    def readings(self, data: Data | Failures) -> Data:
        data = super().readings(data)
        if data.read_once and len(data.units) > 1:
            raise DataError(
                "Each unit has one reading, which cannot show its own path. "
                + ONE_READING
                + f" Otherwise check that {data.columns.unit!r} names the units."
            )
        return data

    def start_cautions(self, data: Data, remedy: str) -> tuple[str, ...]:
        new = data.value[(data.time == 0) & ~np.isnan(data.measured)]
        if not (self.start_is_uncertain and len(new) > 1 and np.ptp(new) == 0):
            return ()
        return (
            f"Every unit reads exactly {new[0]:g} at time 0, as if the readings were taken relative to it, so the "
            "start cannot be random and noisy too. " + remedy + ", or remove those rows.",
        )

    def spread_cautions(self, data: Data, remedy: str) -> tuple[str, ...]:
        if self.start_is_uncertain or not (spread := unlike_starts(data)):
            return ()
        return (
            f"The units' readings at time 0 differ by about {spread:.3g}, which is more than noise, but the model "
            "gives them all one start. Use " + remedy + ".",
        )

    def timeline_through(self, schedules: Sequence[Schedule]) -> Timeline:
        """Every reading of a test, with one at time 0 if that has a likelihood."""
        timeline = scheduled(schedules)[0]
        if not self.reads_start:
            return timeline
        opens = np.flatnonzero(starts_of_runs(timeline.unit))
        unit, level = (np.insert(each, opens, each[opens]) for each in (timeline.unit, timeline.level))
        return Timeline(unit, np.insert(timeline.time, opens, 0.0), level, timeline.levels)

    def batches_through(self, schedules: Sequence[Schedule]) -> Batches | None:
        """A batch for each schedule."""
        counts = [int(each.units) for each in schedules if each.units]
        return (np.repeat(np.arange(len(counts)), counts), 1 + np.arange(len(counts))) if self.batch else None

    def simulated_data(
        self,
        theta: HostTheta,
        schedules: Sequence[Schedule],
        gauge: Gauge,
        columns: Columns | FailureColumns,
        rng: np.random.Generator,
    ) -> Data:
        prepared = self.prepare_schedules([self.standardised(each) for each in schedules])
        level, names = (
            prepared.wear(prepared.draw_values(self.theta_starting(theta, gauge.start), rng, 1))[0],
            Columns(*columns),
        )
        frame = self.simulated_table(
            prepared, np.asarray(level), self.timeline_through(schedules), gauge, names
        )
        if gauge.resolution and self.uses_resolution:
            frame[names.value] = gauge.resolution * np.round(frame[names.value] / gauge.resolution)
        if not self.reads_start:
            new = frame.drop_duplicates(names.unit).assign(
                **{names.time: 0.0, names.value: gauge.start or 0.0}
            )
            frame = pd.concat([new, frame]).sort_values([names.unit, names.time], ignore_index=True)
        known = self._start_known or not self._has_start
        gauge = replace(gauge, start=gauge.start if known else None, direction=gauge.direction or "up")
        return Data(Table(frame), names, **vars(gauge))

    def in_service(
        self, data: Data, gauge: Gauge, ahead: Float[np.ndarray, " rows"]
    ) -> tuple[Bool[np.ndarray, " units"], Past]:
        (timeline, places), last = timeline_in_service(self, data), data.last_rows
        from_zero = gauge.start is None and gauge.transform is None
        level = np.nan_to_num(
            gauge.level(data.value) - self.origin_on(replace(gauge, start=0.0) if from_zero else gauge)
        )
        rows = np.arange(len(timeline.unit))
        table = unit_rows(timeline, np.flatnonzero(rows <= places[last][timeline.unit]))[:-1]
        course = self.course_of(
            timeline, np.isin(rows, places[self.observed_rows(data)]), table, bool(self.stresses)
        )
        if repeats_of(self, data, self.observed_rows(data)) is not None:
            course = course._replace(weight=course.weight * data.repeats[np.searchsorted(places, table)])
        return ahead[last] <= 0, Past(course, level[np.searchsorted(places, table)], level[last])
