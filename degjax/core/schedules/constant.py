"""The constant-stress test."""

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


@dataclasses.dataclass(frozen=True, repr=False)
class ConstantStress(RepeatedTest):
    """Each unit stays at one level, and all are read every `interval`, `readings` times.

    `dj.plan` chooses whatever is left as None, including single entries of a list. Times are in the
    model's unit of time and levels in each stress's physical unit.

    Args:
        levels: How many levels of each stress (several stresses form a full factorial), or a list of
            physical levels, with tuples for several stresses. Omit it if the model has no stress.
        units: A count for each level. One number means that many at every level.
        interval: The time between readings.
        readings: Readings of each unit, not counting the one at time 0.
        times: The reading times, such as [0, 168, 500, 1000], in place of `interval` and `readings`.
        spacing: "even", or "free" to let the planner choose uneven `times`.
        until: A reading, or a share of the start such as "70%". A unit that is read past it leaves the test.
        middle_share: Makes the second of three levels a compromise level: halfway between the others in
            standardised stress, with floor(middle_share × all units) units.
        time_step: Chosen reading times are multiples of this. Continuous if omitted.
        lowest: Stress column to the mildest level that may be chosen. The use level if omitted.
        level_step: Stress column to the step a chamber can be set in; chosen levels are multiples of it.
        min_units: The least number of units that may be chosen for a level.
        max_units: The most units, all levels together.
        min_readings: The fewest readings that may be chosen.
        max_interval: The longest time between two readings.
        max_duration: The longest the test may run.
        resolution: The step to which the gauge rounds each reading.
    """

    description = "constant stress"
    divides = "units"

    units: checks.Counts | None = None
    interval: float | None = None
    readings: int | None = None
    middle_share: float | None = dataclasses.field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        size = len(self.levels) if isinstance(self.levels, tuple) else None
        self._check("units", partial(checks.counts, size=size, of="level"))
        if checks.is_list(self.readings):
            raise PlanError(
                f"`readings` of a constant-stress test is one number, not {self.readings!r}: every level is "
                "read at the same times. For a count at each step, use " + Call("StepStress") + "."
            )
        self._check("readings", checks.readings)
        self._total("readings")
        self._check("middle_share", checks.positive)
        if self.middle_share is not None:
            if self.middle_share >= 1:
                raise PlanError(
                    f"`middle_share` is a fraction below 1, such as 0.2, not {self.middle_share}."
                )
            if (size or self.levels) != 3:
                raise PlanError(
                    f"`middle_share` needs three levels, but levels={self.levels!r}. Use levels=3."
                )

    def outlines(self, columns: tuple[str, ...]) -> list[Schedule]:
        table = self._filled_levels(columns, "units", *self._timing_fields("readings"))
        units = np.array(checks.counts("units", self.units, len(table), "level")).tolist()
        assert self.given_interval is not None
        return [
            Schedule(count, level[None, :], np.array([self._total("readings")]), float(self.given_interval))
            for count, level in zip(units, table, strict=True)
        ]

    def implied_levels(self, stresses: int, slopes: int) -> int:
        if isinstance(self.units, tuple):
            return round(len(self.units) ** (1 / stresses))
        return slopes + 1 if stresses == 1 and slopes > 1 else 2

    def count_limits(self, cells: int) -> tuple[CountLimits, CountLimits]:
        units = CountLimits.of("units", self.units, cells, self.min_units, "level")
        if self.middle_share is not None:
            units = units.with_middle(self.middle_share)
        return units, CountLimits.of("readings", self._total("readings"), least=self.min_readings)

    def filled(
        self, units: Sequence[int], readings: Sequence[int], interval: float, times: Sequence[float]
    ) -> Self:
        return self._filled(interval, times, units=units, readings=readings[0])

    def reallocated(self, levels: checks.GivenLevels | None, amounts: Sequence[float]) -> Self:
        units = [int(each) for each in amounts]
        return dataclasses.replace(self, levels=levels, units=units, middle_share=None, max_units=None)

    def reopened(self, reading_times: bool) -> Self:
        test = dataclasses.replace(
            self, units=None, min_units=min(self.min_units, np.array(self.units).min())
        )
        return dataclasses.replace(test, readings=None, interval=None) if reading_times else test
