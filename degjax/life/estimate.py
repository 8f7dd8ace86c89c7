"""A number with its uncertainty."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.life.display import number

Figures = float | Float[np.ndarray, "*asked"]


class IntervalOptions(NamedTuple):
    """How an interval was asked for. What is None was left to the default."""

    interval: str | None = None
    replicates: int | None = None
    seed: int | None = None
    progress: bool | None = None
    draws: int | None = None

    def given(self) -> dict[str, str | int | bool]:
        return {name: value for name, value in self._asdict().items() if value is not None}


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A value, its standard error, and an interval at `level` of the kind named by `interval`.

    The four numbers are floats, or arrays if several probabilities or times were asked for. From assumed
    values nothing is uncertain: the standard error is 0 and `interval` is "none".
    """

    value: Figures
    std_error: Figures
    lower: Figures
    upper: Figures
    level: float = 0.95
    interval: str = "none"
    name: str = "estimate"

    def __post_init__(self) -> None:
        for field in ("value", "std_error", "lower", "upper"):
            array = np.array(getattr(self, field), dtype=float)
            array.flags.writeable = False
            object.__setattr__(self, field, array if array.ndim else float(array))

    def __float__(self) -> float:
        return float(self.value)

    def _key(self) -> tuple[object, ...]:
        numbers = np.array([self.value, self.std_error, self.lower, self.upper])
        return numbers.shape, *numbers.ravel().tolist(), self.level, self.interval, self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Estimate) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def __format__(self, spec: str) -> str:
        return ", ".join(format(each, spec) for each in np.ravel(self.value)) if spec else repr(self)

    def summary(self) -> pd.DataFrame:
        columns = {name: np.ravel(getattr(self, name)) for name in ("value", "std_error", "lower", "upper")}
        return pd.DataFrame(columns, index=None if np.ndim(self.value) else [self.name])

    def __repr__(self) -> str:
        kind = f"{100 * self.level:g} % {'Wald' if self.interval == 'wald' else self.interval} interval"
        if np.ndim(self.value):
            heading = self.name if self.interval == "none" else f"{self.name} ({kind}s)"
            return f"{heading}\n{self.summary().to_string(float_format=number, max_rows=60)}"
        if self.interval == "none":
            return f"{self.name}: {self.value:.6g}"
        return (
            f"{self.name}: {self.value:.6g} ({kind} {self.lower:.5g} to {self.upper:.5g}; "
            f"standard error {self.std_error:.4g})"
        )
