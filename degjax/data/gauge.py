"""The map between readings and the rising level that a process models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from degjax.errors import DataError, ModelError
from degjax.numerics.scalars import finite as finite

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

    Values = TypeVar("Values", float, Float[np.ndarray, "..."])


@dataclass(frozen=True)
class Gauge:
    """How readings relate to degradation: level = ±reading, or ±log(reading), signed so that it rises.

    `start` is the reading of a new unit and `resolution` the step to which readings are rounded, both on the
    scale of the readings. `start` and `direction` are None where they are not known.
    """

    start: float | None = None
    direction: str | None = None
    transform: str | None = None
    resolution: float | None = None

    def __post_init__(self) -> None:
        if self.direction not in (None, "up", "down"):
            raise DataError(f'direction must be "up" or "down", not {self.direction!r}.')
        if self.transform not in (None, "log"):
            raise DataError(f'transform must be "log" or None, not {self.transform!r}.')
        if self.start is not None:
            object.__setattr__(self, "start", self.checked("start", self.start))
        if self.resolution is not None:
            object.__setattr__(self, "resolution", finite("resolution", self.resolution, DataError))
            if self.resolution <= 0:
                raise DataError(f"resolution must be above 0, not {self.resolution:g}; or leave it out.")

    def checked(self, name: str, reading: object) -> float:
        """`reading` as a float that the transform can take."""
        value = finite(name, reading, DataError)
        if self.transform == "log" and value <= 0:
            raise DataError(
                f'{name} is {value:g}, but under transform="log" it must be above 0. '
                "Give it on the scale of the readings, not as a logarithm."
            )
        return value

    @property
    def sign(self) -> float:
        return -1.0 if self.direction == "down" else 1.0

    def level(self, reading: Values) -> Values:
        return self.sign * (np.log(reading) if self.transform == "log" else reading)

    def reading(self, level: Values) -> Values:
        return np.exp(self.sign * level) if self.transform == "log" else self.sign * level + 0.0

    def rounded(self, reading: Float[np.ndarray, "*rows"]) -> Float[np.ndarray, "*rows"]:
        """What the instrument shows: the nearest multiple of its step, and above 0 if logarithms are taken."""
        if self.resolution is None:
            return reading
        steps = np.rint(reading / self.resolution)
        # Dividing gives 0.3 for three steps of 0.1, where multiplying gives 0.30000000000000004.
        return (np.maximum(steps, 1) if self.transform == "log" else steps) / (1 / self.resolution) + 0.0

    def off_grid(self, change: Float[np.ndarray, "*rows"]) -> Bool[np.ndarray, "*rows"]:
        """Where a reading, or a change in one, is no whole number of steps. Single precision is near enough."""
        steps = change / (self.resolution or np.inf)
        return np.abs(steps - np.rint(steps)) > 0.01

    def increment_limit(self, resolution: float, reading: Values | None = None) -> Values | float:
        """The rise in level that one step of the instrument stands for, at `reading` or at the start."""
        if self.transform != "log":
            return resolution
        base = self.start if reading is None else reading
        if base is None:
            raise ModelError(
                'Under transform="log" a resolution depends on the reading it applies to. '
                "Give start= when reading the data."
            )
        # A falling reading within one step of zero has no whole step left.
        return np.abs(np.log1p(np.maximum(self.sign * resolution / base, -1 + 1e-12)))
