"""The step-stress degradation test."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Self

import numpy as np

from degjax.core.schedules import checks
from degjax.core.schedules.counts import CountLimits
from degjax.core.schedules.repeated import RepeatedTest
from degjax.core.schedules.schedule import Schedule
from degjax.errors import Call, PlanError
from degjax.numerics import caps


@dataclasses.dataclass(frozen=True, repr=False)
class StepStress(RepeatedTest):
    """All units go through the levels in order; the stress changes just after a step's last reading.

    `dj.plan` chooses whatever is left as None, including single entries of a list. Times are in the
    model's unit of time and levels in each stress's physical unit.

    Args:
        levels: How many steps (the planner then chooses rising levels), or a list of physical levels in
            the order they are run, with tuples for several stresses.
        units: The number of units.
        interval: The time between readings.
        readings: A count for each step, not counting the reading at time 0. One number means that many
            in every step.
        total_readings: Fixes the sum of `readings` and leaves its division open.
        min_readings: The fewest readings that may be chosen for a step; 0 lets the planner skip one.
        times: The reading times, in place of `interval` and `total_readings`.
        spacing, until, time_step, lowest, level_step: As in `ConstantStress`.
        min_units, max_units, max_interval, max_duration, resolution: As in `ConstantStress`.
    """

    description = "step stress"
    divides = "readings"

    units: int | None = None
    interval: float | None = None
    readings: checks.Counts | None = None
    total_readings: int | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if checks.is_list(self.units):
            if len(listed := checks.entries("units", self.units, caps.LEVELS)) != 1:
                raise PlanError(
                    f"`units` of a step-stress test is one number, not {self.units!r}: the same units go "
                    "through every step. For a count at each level, use " + Call("ConstantStress") + "."
                )
            object.__setattr__(self, "units", listed[0])
        self._check("units", checks.units)
        self._check("readings", partial(checks.counts, size=self._level_count, of="step"))
        self._check("total_readings", checks.readings)
        filled, wanted = (
            isinstance(self.readings, tuple) and None not in self.readings,
            self._total("total_readings"),
        )
        if filled and wanted not in (None, total := np.array(self.readings).sum()):
            raise PlanError(
                f"`readings` add up to {total}, but {self._total_in_words}. Give only one of them."
            )

    @property
    def _total_in_words(self) -> str:
        listed = len(self.ages_read)
        return f"`times` lists {listed} after time 0" if listed else f"total_readings={self.total_readings}"

    def outlines(self, columns: tuple[str, ...]) -> list[Schedule]:
        table = self._filled_levels(columns, "units", *self._timing_fields(), "readings")
        assert self.units is not None and self.given_interval is not None
        readings = np.array(checks.counts("readings", self.readings, len(table), "step"))
        return [Schedule(self.units, table, readings, float(self.given_interval))]

    def implied_levels(self, stresses: int, slopes: int) -> int:
        return len(self.readings) if isinstance(self.readings, tuple) else slopes + 1

    def count_limits(self, cells: int) -> tuple[CountLimits, CountLimits]:
        readings = CountLimits.of("readings", self.readings, cells, self.min_readings, "step")
        if (total := self._total("total_readings")) is not None:
            if not readings.low <= total <= readings.high:
                stated = f"The {total} `times`" if self.times else self._total_in_words
                raise PlanError(
                    f"{stated} cannot be met: `readings` and "
                    f"min_readings={self.min_readings} call for {readings.low:g}. Change one of them."
                )
            readings = readings._replace(low=float(total), high=float(total))
        return CountLimits.of("units", self.units, least=self.min_units), readings

    def filled(
        self, units: Sequence[int], readings: Sequence[int], interval: float, times: Sequence[float]
    ) -> Self:
        return self._filled(interval, times, units=units[0], readings=readings)

    def reallocated(self, levels: checks.GivenLevels | None, amounts: Sequence[float]) -> Self:
        counts = [int(each) for each in amounts]
        # A step may bring a reading with it, which then goes at the end.
        more = (self.given_interval or 0) * np.arange(1, sum(counts) - len(self.ages_read) + 1)
        times = None if self.times is None else (*self.times, *(self.times[-1] + more).tolist())
        return dataclasses.replace(
            self, levels=levels, readings=counts, times=times, total_readings=None, max_duration=None
        )

    def reopened(self, reading_times: bool) -> Self:
        counts = np.array(self.readings)
        test = dataclasses.replace(
            self, units=None, readings=None, min_readings=min(self.min_readings, counts.min())
        )
        if reading_times:
            return dataclasses.replace(test, interval=None)
        return dataclasses.replace(test, total_readings=counts.sum())
