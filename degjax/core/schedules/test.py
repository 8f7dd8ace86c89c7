"""What all tests share: their limits, and the questions that the planner puts to them."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import ClassVar, Literal, Self

import numpy as np
from jaxtyping import Float

from degjax.core.schedules import checks
from degjax.core.schedules.counts import CountLimits
from degjax.core.schedules.schedule import Schedule
from degjax.errors import Call, PlanError
from degjax.numerics import caps


@dataclasses.dataclass(frozen=True, repr=False)
class AbstractTest:
    """A test whose open fields (None) the planner fills."""

    description: ClassVar[str]
    #: What is shared out among the levels. A test that divides time reads each unit only once.
    divides: ClassVar[Literal["units", "readings", "time"]]
    #: The field that holds the time from one reading to the next, and the one that completes the timetable.
    timing: ClassVar[tuple[str, str]] = ("interval", "readings")
    #: Whether each cell is read once, at an age of its own, and not at time 0.
    destroys: ClassVar[bool] = False
    #: Whether the stress changes in a straight line from the first of two levels to the second.
    ramps: ClassVar[bool] = False
    #: Of one unit.
    most_readings: ClassVar[caps.Cap] = caps.READINGS

    levels: checks.GivenLevels | None = None
    _: dataclasses.KW_ONLY
    time_step: float | None = None
    lowest: Mapping[str, float] | None = None
    level_step: Mapping[str, float] | None = None
    min_units: int = 1
    max_units: int | None = None
    max_duration: float | None = None
    resolution: float | None = None
    until: float | str | None = None
    times: Sequence[float] | None = None

    def __post_init__(self) -> None:
        if self.levels is not None:
            object.__setattr__(self, "levels", checks.levels(self.levels))
        for name in ("time_step", "max_duration", "resolution"):
            self._check(name, checks.positive)
        self._check("lowest", checks.by_column)
        self._check("level_step", partial(checks.by_column, above_zero=True))
        self._check("max_units", checks.units)
        self._check("until", checks.threshold)
        self._check("times", checks.times)
        object.__setattr__(self, "min_units", checks.units("min_units", self.min_units, 0))

    def _check(self, name: str, check: Callable[[str, object], object]) -> None:
        if getattr(self, name) is not None:
            object.__setattr__(self, name, check(name, getattr(self, name)))

    @property
    def _level_count(self) -> int | None:
        return len(self.levels) if isinstance(self.levels, Sequence) else self.levels

    def __repr__(self) -> str:
        fields = sorted(dataclasses.fields(self), key=lambda field: bool(field.kw_only))
        shown = [(f.name, getattr(self, f.name)) for f in fields if getattr(self, f.name) != f.default]
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in shown)})"

    def settings(self) -> dict[str, object]:
        """The fields that a plan fills."""
        return {name: getattr(self, name) for name in ("levels", "units", *self.timing)}

    def outlines(self, columns: tuple[str, ...]) -> list[Schedule]:
        """`schedules`, with one step for each level and the readings at their mean interval."""
        raise NotImplementedError

    def schedules(self, columns: tuple[str, ...]) -> list[Schedule]:
        """A schedule for each group of units that are treated alike, where the stresses are `columns`."""
        return self.outlines(columns)

    @property
    def ages_read(self) -> Float[np.ndarray, " times"]:
        """The `times` after time 0."""
        return np.array([each for each in self.times or () if each > 0], dtype=float)

    @property
    def gaps(self) -> Float[np.ndarray, " readings"]:
        """The time from each reading to the next, if they are not evenly spaced."""
        return np.zeros(0)

    @property
    def given_interval(self) -> float | None:
        """The mean time from one reading to the next, unless it is open."""
        return getattr(self, self.timing[0], None)

    @property
    def longest_gap(self) -> float:
        """The longest time that may pass between two readings."""
        return np.inf

    @property
    def chooses_times(self) -> bool:
        """Whether the planner may space the readings as it likes."""
        return False

    def implied_levels(self, stresses: int, slopes: int) -> int:
        """How many levels of each stress there are, if `levels` does not say."""
        raise NotImplementedError

    def count_limits(self, cells: int) -> tuple[CountLimits, CountLimits]:
        """How the units, and the readings, may be divided among `cells` levels or steps."""
        raise NotImplementedError

    def given_changes(self, cells: int) -> Float[np.ndarray, " changes"]:
        """The times of those changes of stress that are not tied to a reading, with NaN where open."""
        return np.zeros(0)

    def ages(self, cells: int) -> Float[np.ndarray, " ages"]:
        """If the test `destroys`, the age of each cell, with NaN where open. It has so many `cells` unless it says."""
        return np.zeros(0)

    def at_levels_of(self, other: Self) -> Self:
        """The test with the levels of one that fills it."""
        return dataclasses.replace(self, levels=other.levels)

    def filled(
        self, units: Sequence[int], readings: Sequence[int], interval: float, times: Sequence[float]
    ) -> Self:
        """The test with these counts, shaped as in `count_limits`, and the chosen `times` of changes or readings."""
        raise NotImplementedError

    def reallocated(self, levels: checks.GivenLevels | None, amounts: Sequence[float]) -> Self:
        """The filled test with `amounts` of what it divides at `levels`, whatever its limits."""
        raise NotImplementedError

    def reopened(self, reading_times: bool) -> Self:
        """The filled test with its units and allocation open again, and perhaps its `reading_times`."""
        raise NotImplementedError

    def allocation(
        self, columns: tuple[str, ...]
    ) -> tuple[Float[np.ndarray, "cells stresses"], Float[np.ndarray, " cells"]]:
        """The physical levels of the filled test, and the units, readings or time at each."""
        schedules = self.outlines(columns)
        amounts = [each.units for each in schedules] if self.divides == "units" else schedules[0].readings
        return np.concatenate([each.stress for each in schedules]), np.array(amounts, dtype=float)

    def listed_levels(self, columns: tuple[str, ...]) -> Float[np.ndarray, "cells stresses"] | None:
        """The levels, with NaN where open; None if only counted or omitted."""
        if not columns:
            if self.levels not in (None, 1, ((),)):
                raise PlanError(f"The model has no stress, so the test cannot have levels={self.levels!r}.")
            return np.zeros((1, 0))
        if not isinstance(self.levels, tuple):
            return None
        table = np.array(self.levels, dtype=float).reshape(len(self.levels), -1)
        if table.shape[1] != len(columns):
            raise PlanError(
                f"Each entry of `levels` has {table.shape[1]} value(s), but the model's stresses are "
                f"{columns}. Give each level one value for each stress, in that order."
            )
        return table

    def _filled_levels(self, columns: tuple[str, ...], *needed: str) -> Float[np.ndarray, "cells stresses"]:
        """The levels, once they and the `needed` fields are known to be filled."""
        table = self.listed_levels(columns)
        values = {name: getattr(self, name) for name in needed}
        still_open = ["levels"] if table is None or np.isnan(table).any() else []
        still_open += [
            name
            for name, value in values.items()
            if value is None or (isinstance(value, tuple) and None in value)
        ]
        if table is None or still_open:
            names = ", ".join(f"`{name}`" for name in still_open)
            hint = " (`levels` as a list of physical levels)" if "levels" in still_open else ""
            raise self._still_open(names, hint)
        return table

    def _still_open(self, names: str, hint: str) -> PlanError:
        return PlanError(
            f"This {type(self).__name__} leaves {names} open. Fill in every field{hint}, "
            "or let " + Call("plan") + " choose and use its `.test`."
        )
