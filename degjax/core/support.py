"""The values a parameter can take, and the link that maps them onto the whole line."""

import math
from typing import Any, NamedTuple

import numpy as np

from degjax.numerics.precision import namespace

# Below this size a folded link is linear, and above it logarithmic.
_KNEE = 0.03


class Support(NamedTuple):
    """An open interval; or, if `folded`, [0, ∞) for a spread that enters the model only as its square.

    A folded link is even, so the boundary at 0 is an ordinary point at which an optimiser can stop.
    """

    low: float = 0.0
    high: float = math.inf
    folded: bool = False

    def contains(self, value: float) -> bool:
        return self.low < value < self.high or (self.folded and value == 0)

    def __str__(self) -> str:
        if self.folded:
            return "0 or more"
        if math.isinf(self.high):
            return "a finite number" if math.isinf(self.low) else f"above {self.low:g}"
        return f"below {self.high:g}" if math.isinf(self.low) else f"between {self.low:g} and {self.high:g}"

    def natural(self, linked: Any) -> Any:
        xp = namespace(linked)
        if self.folded:
            return _KNEE * xp.sinh(xp.where(xp.real(linked) < 0, -linked, linked))
        if math.isinf(self.high):
            return linked if math.isinf(self.low) else self.low + xp.exp(linked)
        if math.isinf(self.low):
            return self.high - xp.exp(-linked)
        return self.low + (self.high - self.low) / (1 + xp.exp(-linked))

    def linked(self, value: Any) -> Any:
        xp = namespace(value)
        if self.folded:
            return xp.arcsinh(value / _KNEE)
        above = 0.0 if math.isinf(self.low) else xp.log(value - self.low)
        below = 0.0 if math.isinf(self.high) else xp.log(self.high - value)
        return value if self == REAL else above - below

    def slope(self, linked: np.ndarray) -> np.ndarray:
        """The derivative of `natural`."""
        if self.folded:
            return _KNEE * np.cosh(linked)
        if math.isinf(self.high):
            return np.ones_like(linked) if math.isinf(self.low) else np.exp(linked)
        if math.isinf(self.low):
            return np.exp(-linked)
        small = np.exp(-np.abs(linked))
        return (self.high - self.low) * small / (1 + small) ** 2


POSITIVE = Support()
REAL = Support(-math.inf)
SPREAD = Support(folded=True)
PROBABILITY = Support(0.0, 1.0)
