"""What all tests share: limits, and arms, the groups of units that are treated alike."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from degjax.core.schedules import checks
from degjax.core.schedules.schedule import Schedule
from degjax.errors import PlanError


@dataclasses.dataclass(frozen=True, repr=False)
class AbstractTest:
    """A test whose open fields (None) the planner fills."""

    levels: Any = None
    _: dataclasses.KW_ONLY
    time_step: float | None = None
    lowest: Mapping[str, float] | None = None
    level_step: Mapping[str, float] | None = None
    min_units: int = 1
    max_units: int | None = None
    max_duration: float | None = None
    resolution: float | None = None

    def __post_init__(self) -> None:
        if self.levels is not None:
            object.__setattr__(self, "levels", checks.levels(self.levels))
        for name in ("time_step", "max_duration", "resolution"):
            self._check(name, checks.positive)
        self._check("lowest", checks.by_column)
        self._check("level_step", checks.by_column, above_zero=True)
        self._check("max_units", checks.count)
        object.__setattr__(self, "min_units", checks.count("min_units", self.min_units, 0))

    def _check(self, name: str, check: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        if getattr(self, name) is not None:
            object.__setattr__(self, name, check(name, getattr(self, name), *args, **kwargs))

    def __repr__(self) -> str:
        fields = sorted(dataclasses.fields(self), key=lambda field: bool(field.kw_only))
        shown = [(f.name, getattr(self, f.name)) for f in fields if getattr(self, f.name) != f.default]
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in shown)})"

    def arms(self, columns: tuple[str, ...]) -> list[Schedule]:
        """The arms of the filled test, for a model whose stresses are `columns`."""
        raise NotImplementedError

    def listed_levels(self, columns: tuple[str, ...]) -> np.ndarray | None:
        """The levels as an array [levels, stresses] with NaN where open; None if only counted or omitted."""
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

    def _filled_levels(self, columns: tuple[str, ...], *needed: str) -> np.ndarray:
        """The levels [levels, stresses], once they and the `needed` fields are known to be filled."""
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
            raise PlanError(
                f"This {type(self).__name__} leaves {names} open. Fill in every field{hint}, "
                "or let dj.plan choose and use its `.test`."
            )
        return table

    def _one_each(self, name: str, size: int, of: str) -> tuple[int, ...]:
        """The filled field `name` as one count for each of `size` levels or steps."""
        return checks.counts(name, getattr(self, name), size, of)  # type: ignore[return-value]
