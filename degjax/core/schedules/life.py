"""The step-stress life test of the failure-and-marker model."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Self

import numpy as np
from jaxtyping import Float

from degjax.core.schedules import checks
from degjax.core.schedules.counts import CountLimits
from degjax.core.schedules.schedule import Schedule
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError
from degjax.numerics import caps


@dataclasses.dataclass(frozen=True, repr=False)
class StepLifeTest(AbstractTest):
    """Units go through the levels in order until they fail or the test ends; each marker is read once.

    `dj.plan` chooses whatever is left as None. Times are in the model's unit of time, counted from the
    start of the test, and levels are in the stress's physical unit.

    Args:
        levels: A list of physical levels in the order they are run, or how many to search.
        units: The number of units.
        end: When the test stops and the survivors are censored.
        changes: When the stress changes: one time fewer than there are levels.
        time_step: Chosen times are multiples of this. Continuous if omitted.
        lowest, level_step, min_units, max_units, max_duration: As in `ConstantStress`.
    """

    description = "step-stress life test"
    divides = "time"
    timing = ("end", "changes")

    units: int | None = None
    end: float | None = None
    changes: Sequence[float | None] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("units", checks.units)
        self._check("end", checks.positive)
        if self.resolution is not None:
            raise PlanError("A StepLifeTest has no increments, so `resolution` does not apply. Leave it out.")
        if self.until is not None or self.times is not None:
            raise PlanError(
                "In a StepLifeTest a unit is read once, when it fails or at the `end`, so `until` and `times` do not "
                "apply. Leave them out."
            )
        size = self._level_count
        if self.changes is None:
            if size == 1:
                object.__setattr__(self, "changes", ())
            return
        listed = (
            checks.entries("changes", self.changes, caps.LEVELS)
            if checks.is_list(self.changes)
            else [self.changes]
        )
        changes = tuple(None if each is None else checks.positive("changes", each) for each in listed)
        object.__setattr__(self, "changes", changes)
        if size is not None and len(changes) != size - 1:
            raise PlanError(f"{size} level(s) need {size - 1} time(s) in `changes`, not {len(changes)}.")
        known = [each for each in (*changes, self.end) if each is not None]
        if any(later <= earlier for earlier, later in itertools.pairwise(known)):
            raise PlanError(
                f"`changes` must rise and come before `end`, but changes={changes} and end={self.end}. "
                "Count every time from the start of the test."
            )

    def outlines(self, columns: tuple[str, ...]) -> list[Schedule]:
        """The one schedule; its interval is 1 and its `readings` are the lengths of the steps."""
        changes = ("changes",) if columns else ()
        table = self._filled_levels(columns, "units", "end", *changes)
        assert self.units is not None
        times = np.array([0, *(self.changes or ()), self.end], dtype=float)
        if len(times) != len(table) + 1:
            raise PlanError(f"{len(table)} level(s) need {len(table) - 1} time(s) in `changes`.")
        return [Schedule(self.units, table, np.diff(times), 1.0)]

    def implied_levels(self, stresses: int, slopes: int) -> int:
        return 2 if self.changes is None else len(self.changes) + 1

    def count_limits(self, cells: int) -> tuple[CountLimits, CountLimits]:
        return CountLimits.of("units", self.units, least=self.min_units), CountLimits.of("readings", 1)

    def given_changes(self, cells: int) -> Float[np.ndarray, " changes"]:
        return np.array(self.changes or [None] * (cells - 1), dtype=float)

    def filled(
        self, units: Sequence[int], readings: Sequence[int], interval: float, times: Sequence[float]
    ) -> Self:
        changes = [given or chosen for given, chosen in zip(self.changes or times, times, strict=True)]
        return dataclasses.replace(self, units=units[0], end=interval, changes=changes)

    def reallocated(self, levels: checks.GivenLevels | None, amounts: Sequence[float]) -> Self:
        return dataclasses.replace(self, levels=levels, changes=np.cumsum(amounts)[:-1].tolist())

    def reopened(self, reading_times: bool) -> Self:
        return dataclasses.replace(self, units=None, changes=None, end=None)
