"""The step-stress degradation test."""

import dataclasses
from typing import Any

import numpy as np

from degjax.core.schedules import checks
from degjax.core.schedules.schedule import Schedule
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError


@dataclasses.dataclass(frozen=True, repr=False)
class StepStress(AbstractTest):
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
        time_step, lowest, level_step, min_units, max_units, max_duration, resolution: As in
            `ConstantStress`.
    """

    units: int | None = None
    interval: float | None = None
    readings: Any = None
    total_readings: int | None = dataclasses.field(default=None, kw_only=True)
    min_readings: int = dataclasses.field(default=1, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if checks.is_list(self.units):
            if len(self.units) != 1:  # type: ignore[arg-type]
                raise PlanError(
                    f"`units` of a step-stress test is one number, not {self.units!r}: the same units go "
                    "through every step. For a count at each level, use dj.ConstantStress."
                )
            object.__setattr__(self, "units", next(iter(self.units)))  # type: ignore[call-overload]
        self._check("units", checks.count)
        self._check("interval", checks.positive)
        size = len(self.levels) if isinstance(self.levels, tuple) else self.levels
        self._check("readings", checks.counts, size, "step")
        self._check("total_readings", checks.count)
        object.__setattr__(self, "min_readings", checks.count("min_readings", self.min_readings, 0))
        filled = isinstance(self.readings, tuple) and None not in self.readings
        if filled and self.total_readings not in (None, sum(self.readings)):
            raise PlanError(
                f"`readings` add up to {sum(self.readings)}, but total_readings={self.total_readings}. "
                "Give only one of them."
            )

    def arms(self, columns: tuple[str, ...]) -> list[Schedule]:
        """The one arm that holds every unit."""
        table = self._filled_levels(columns, "units", "interval", "readings")
        assert self.units is not None and self.interval is not None
        readings = np.array(self._one_each("readings", len(table), "step"))
        return [Schedule(self.units, table, readings, float(self.interval))]
