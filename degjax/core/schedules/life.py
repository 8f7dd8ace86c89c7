"""The step-stress life test of the failure-and-marker model."""

import dataclasses
import itertools
from typing import Any

import numpy as np

from degjax.core.schedules import checks
from degjax.core.schedules.schedule import Schedule
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError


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

    units: int | None = None
    end: float | None = None
    changes: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("units", checks.count)
        self._check("end", checks.positive)
        if self.resolution is not None:
            raise PlanError("A StepLifeTest has no increments, so `resolution` does not apply. Leave it out.")
        size = len(self.levels) if isinstance(self.levels, tuple) else self.levels
        if self.changes is None:
            if size == 1:
                object.__setattr__(self, "changes", ())
            return
        listed = self.changes if checks.is_list(self.changes) else [self.changes]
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

    def arms(self, columns: tuple[str, ...]) -> list[Schedule]:
        """The one arm; its interval is 1 and its `readings` are the lengths of the steps."""
        changes = ("changes",) if columns else ()
        table = self._filled_levels(columns, "units", "end", *changes)
        assert self.units is not None
        times = np.array([0, *(self.changes or ()), self.end], dtype=float)
        if len(times) != len(table) + 1:
            raise PlanError(f"{len(table)} level(s) need {len(table) - 1} time(s) in `changes`.")
        return [Schedule(self.units, table, np.diff(times), 1.0)]
