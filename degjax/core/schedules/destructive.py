"""The destructive test."""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import partial
from typing import Self, TypeAlias, cast

import numpy as np
from jaxtyping import Float

from degjax.core.schedules import checks
from degjax.core.schedules.counts import CountLimits
from degjax.core.schedules.schedule import Schedule
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError
from degjax.numerics import caps

#: (level, time, specimens). A level is a tuple if there are several stresses.
Cell: TypeAlias = Sequence[float | Sequence[float | None] | None]


def _cell(given: object) -> Cell:
    entries = list(itertools.islice(given, 4)) if checks.is_list(given) else []
    if len(entries) != 3:
        raise PlanError(
            f"Each of `cells` is (level, time, specimens), with None for what is open; not {given!r}."
        )
    level, time, specimens = entries
    if time is not None and (time := checks.number("time of a cell", time)) < 0:
        raise PlanError(f"The time of a cell is 0 for unaged specimens, or else above 0; not {time}.")
    (level,) = cast(tuple[object], checks.levels([level]))
    specimens = None if specimens is None else checks.units("specimens of a cell", specimens, 0)
    return cast(Cell, (None if level == () else level, time, specimens))


@dataclasses.dataclass(frozen=True, repr=False)
class DestructiveTest(AbstractTest):
    """Groups of specimens are each aged at one level for one time, and then destroyed by their reading.

    `dj.plan` chooses whatever is left as None, including single entries of a cell.

    Args:
        cells: A list of (level, time, specimens), in physical units. A time of 0 is for unaged specimens, whose
            level may be None. Without a list the planner chooses the cells, or at most as many as a number says.
        times: The times at which specimens can be taken out, from which the open ones are chosen.
        until: A reading, or a share of the start. A cell that is expected to be past it gives no information.
        time_step: Chosen times are multiples of this. Continuous if omitted.
        min_units: The least number of specimens that may be chosen for a cell.
        max_units: The most specimens, all cells together.
        lowest, level_step, max_duration: As in `ConstantStress`.
    """

    description = "destructive test"
    divides = "units"
    destroys = True

    levels: checks.GivenLevels | None = dataclasses.field(default=None, init=False)
    cells: int | Sequence[Cell] | None = None
    min_units: int = dataclasses.field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.resolution is not None:
            raise PlanError(
                "A DestructiveTest has no increments, so `resolution` does not apply. Leave it out."
            )
        if self.times is not None and self.time_step is not None:
            raise PlanError(
                "`times` and `time_step` both say when specimens can be taken out. Give one of them."
            )
        if not checks.is_list(self.cells):
            self._check("cells", partial(checks.count, cap=caps.COUNTED_CELLS, least=2))
            return
        object.__setattr__(self, "cells", tuple(map(_cell, checks.entries("cells", self.cells, caps.CELLS))))
        if not self._listed:
            raise PlanError("`cells` is empty. List at least one, or leave it out for the planner to choose.")
        caps.UNITS.check("The specimens of all `cells`", np.nansum(self._column(2)), PlanError)
        if all(time == 0 or specimens == 0 for _, time, specimens in self._listed):
            raise PlanError("No specimen in `cells` is aged. Give some a time above 0.")

    @property
    def _listed(self) -> tuple[Cell, ...]:
        return self.cells if isinstance(self.cells, tuple) else ()

    def _column(self, position: int) -> Float[np.ndarray, " cells"]:
        return np.array([cell[position] for cell in self._listed], dtype=float)

    def settings(self) -> dict[str, object]:
        return {"cells": self.cells}

    def listed_levels(self, columns: tuple[str, ...]) -> Float[np.ndarray, "cells stresses"] | None:
        """The level of an unaged cell is NaN, whatever was given."""
        table = np.full((len(self._listed), len(columns)), np.nan)
        for row, (level, time, _) in zip(table, self._listed, strict=True):
            if level is not None and time != 0:
                if np.array(level).size != len(columns):
                    raise PlanError(
                        f"A cell has the level {level!r}, but the model's stresses are {columns}. Give one value for "
                        "each stress, in that order, or None if there is no stress."
                    )
                row[:] = np.array(level, dtype=float)
        return table if len(table) else None

    def outlines(self, columns: tuple[str, ...]) -> list[Schedule]:
        """A schedule with one reading for each cell. Unaged ones are put at the level of the first that is aged."""
        table, times, counts = self.listed_levels(columns), self._column(1), self._column(2)
        if table is None or np.isnan(times + counts).any() or np.isnan(table[times > 0]).any():
            raise self._still_open("`cells`", " (a level, a time and a count in every cell)")
        table[times == 0] = table[(times > 0).argmax()]
        return [
            Schedule(int(count), level[None], np.ones(1, dtype=int), float(time))
            for level, time, count in zip(table, times, counts, strict=True)
        ]

    def ages(self, cells: int) -> Float[np.ndarray, " ages"]:
        if self._listed:
            return self._column(1)
        return np.append(0.0, np.full((self.cells if isinstance(self.cells, int) else cells) - 1, np.nan))

    def count_limits(self, cells: int) -> tuple[CountLimits, CountLimits]:
        given = [None if np.isnan(each) else int(each) for each in self._column(2)] or None
        return CountLimits.of("specimens", given, cells, self.min_units, "cell"), CountLimits.of(
            "readings", 1
        )

    def with_cells(self, cells: Sequence[Cell], merge: bool) -> Self:
        """The test with these cells. Chosen ones come in order, with none empty and, if `merge`, no two alike."""
        if self._listed:
            return dataclasses.replace(self, cells=cells)
        merged: dict[tuple[object, ...], Cell] = {}
        for k, (level, time, count) in enumerate(cells):
            key = time != 0, level, time, 0 if merge else k
            merged[key] = level, time, int(np.array([count, merged[key][2] if key in merged else 0]).sum())
        return dataclasses.replace(self, cells=[merged[key] for key in sorted(merged) if merged[key][2]])

    def allocation(
        self, columns: tuple[str, ...]
    ) -> tuple[Float[np.ndarray, "cells stresses"], Float[np.ndarray, " cells"]]:
        """Of the aged cells."""
        (levels, amounts), aged = super().allocation(columns), self._column(1) > 0
        return levels[aged], amounts[aged]

    def reallocated(self, levels: checks.GivenLevels | None, amounts: Sequence[float]) -> Self:
        """The unaged cells stay. A level keeps its time, and a new one takes the longest."""
        cells, aged = [c for c in self._listed if c[1] == 0], [c for c in self._listed if c[1] != 0]
        listed = [cell[0] for cell in aged] if levels is None else np.array(levels).tolist()
        for level, amount in zip(listed, amounts, strict=True):
            same = [
                cell for cell in aged if cell[0] == _cell((level, 0, 0))[0] and (levels is None or cell[2])
            ]
            cells.append((level, same[0][1] if same else float(self._column(1).max()), int(amount)))
            if same:
                aged.remove(same[0])
        return dataclasses.replace(self, cells=cells, max_units=None, min_units=0)

    def reopened(self, reading_times: bool) -> Self:
        return dataclasses.replace(self, cells=[(level, time, None) for level, time, _ in self._listed])

    def at_levels_of(self, other: Self) -> Self:
        own = self._listed or [(None, 0 if time == 0 else None, None) for _, time, _ in other._listed]
        cells = [(level, *rest) for (level, *_), (_, *rest) in zip(other._listed, own, strict=True)]
        return dataclasses.replace(self, cells=cells)
