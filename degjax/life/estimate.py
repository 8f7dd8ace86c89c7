"""A number with its uncertainty."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.core.support import Support
from degjax.errors import ModelError, suggest
from degjax.life.display import shown
from degjax.life.time_unit import in_unit, with_unit
from degjax.life.words import measured, rounded
from degjax.numerics.scalars import share

Figures = float | Float[np.ndarray, "*asked"]
SIDES = ("both", "lower", "upper")


def two_sided(level: float, side: str | None) -> float:
    """The level of the two-sided interval that has the same end as a bound at `level` on this `side`."""
    level = share("level", level)
    if side in (None, "both"):
        return level
    if side not in SIDES:
        raise ModelError(f"There is no side {side!r}. {suggest(side, SIDES)}")
    if level <= 0.5:
        raise ModelError(f"The level of a one-sided bound must be above 0.5, such as 0.95, not {level:g}.")
    return 2 * level - 1


class IntervalOptions(NamedTuple):
    """How an interval was asked for. What is None was left to the default."""

    interval: str | None = None
    replicates: int | None = None
    seed: int | None = None
    progress: bool | None = None
    draws: int | None = None
    side: str | None = None

    def given(self) -> dict[str, str | int | bool]:
        return {name: value for name, value in self._asdict().items() if value is not None}


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A value, its standard error, and an interval at `level` of the kind named by `interval`.

    The four numbers are floats, or arrays if several probabilities or times were asked for. From assumed
    values nothing is uncertain: the standard error is 0 and `interval` is "none". If `side` is "lower" or
    "upper", that end alone is a bound at `level`, and the other is the end of the quantity's range. `notes`
    holds any reasons to doubt the interval. `unit` is "hours" or "per hour", say, for a time or a rate in time whose
    unit is known, and "°C", say, for a rated stress.
    """

    value: Figures
    std_error: Figures
    lower: Figures
    upper: Figures
    level: float = 0.95
    interval: str = "none"
    name: str = "estimate"
    side: str = "both"
    notes: tuple[str, ...] = ()
    unit: str | None = None
    #: What is printed in place of the `name`: the same with the unit of its time, or with the field's word for it.
    label: str | None = None

    def __post_init__(self) -> None:
        for field in ("value", "std_error", "lower", "upper"):
            array = np.array(getattr(self, field), dtype=float)
            array.flags.writeable = False
            object.__setattr__(self, field, array if array.ndim else float(array))

    def as_bound(self, side: str | None, level: float, support: Support) -> "Estimate":
        """One end of this interval, which is at `two_sided(level, side)`, as a bound at `level`."""
        if side is None or side == "both":
            return self
        lower, upper = (np.full(np.shape(self.value), end) for end in (support.low, support.high))
        if side == "lower":
            return replace(self, upper=upper, level=float(level), side=side)
        return replace(self, lower=lower, level=float(level), side=side)

    def at_time(self, unit: str | None) -> "Estimate":
        """This estimate, whose name ends in a time in `unit`."""
        lead, _, time = self.name.rpartition(" ")
        return replace(self, label=f"{lead} {with_unit(time, unit)}") if unit else self

    @property
    def title(self) -> str:
        """The name as it is printed. Over several figures it ends in their unit."""
        name = self.label or self.name
        return in_unit(name, self.unit) if np.ndim(self.value) else name

    def __float__(self) -> float:
        return float(self.value)

    def _key(self) -> tuple[object, ...]:
        numbers = np.array([self.value, self.std_error, self.lower, self.upper])
        return numbers.shape, *numbers.ravel().tolist(), self.level, self.interval, self.name, self.side

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __format__(self, spec: str) -> str:
        return ", ".join(format(each, spec) for each in np.ravel(self.value)) if spec else repr(self)

    def summary(self) -> pd.DataFrame:
        """The four numbers as a table, with a row for each figure."""
        columns = {name: np.ravel(getattr(self, name)) for name in ("value", "std_error", "lower", "upper")}
        return pd.DataFrame(columns, index=None if np.ndim(self.value) else [self.name])

    def __repr__(self) -> str:
        return "\n".join([self._figures(), *(f"Note: {text}" for text in self.notes)])

    def _figures(self) -> str:
        kind = f"{100 * self.level:g} % {'Wald' if self.interval == 'wald' else self.interval} "
        kind += "interval" if self.side == "both" else f"{self.side} bound"
        if np.ndim(self.value):
            heading = self.title if self.interval == "none" else f"{self.title} ({kind}s)"
            return f"{heading}\n{shown(self.summary()).to_string(max_rows=60)}"
        spread = float(self.std_error)
        value = with_unit(measured(float(self.value), spread), self.unit)
        if self.interval == "none":
            return f"{self.title}: {value}"
        ends = " to ".join(
            measured(getattr(self, end), spread) for end in SIDES[1:] if self.side in ("both", end)
        )
        return f"{self.title}: {value} ({kind} {ends}; standard error {rounded(spread)})"
