"""How a slope acts on a parameter at a standardised level x: all that compiled code knows of a stress law."""

from dataclasses import dataclass

import numpy as np

from degjax.numerics.arrays import Numbers
from degjax.numerics.precision import namespace


@dataclass(frozen=True)
class Response:
    """The parameter is multiplied by exp(slope·x). In every response the slope is the log of that factor at x = 1."""

    def log_factor(self, slope: Numbers, x: Numbers) -> Numbers:
        return slope * x

    def known_log_factor(self, x: Numbers) -> Numbers:
        """The log of a further factor on the rate, which needs no estimate."""
        return 0.0

    @property
    def estimated(self) -> "Response":
        """This response without its known factor."""
        return self


@dataclass(frozen=True)
class Parabolic(Response):
    """x² has a slope of its own, which adds to the log of the factor."""


@dataclass(frozen=True)
class Straight(Response):
    """The parameter to the `power` 1 or -1 is linear in x. It is NaN where that line is below 0."""

    power: int

    def log_factor(self, slope: Numbers, x: Numbers) -> Numbers:
        xp = namespace(slope, x)
        with np.errstate(all="ignore"):
            return self.power * xp.log(1 - x + x * xp.exp(self.power * slope))


@dataclass(frozen=True)
class TemperaturePower(Response):
    """The rate is also multiplied by (T / T_use)^`power`, where T_use / T = 1 - `reach`·x."""

    power: float
    reach: float

    def known_log_factor(self, x: Numbers) -> Numbers:
        with np.errstate(all="ignore"):
            return -self.power * namespace(x).log1p(-self.reach * x)

    @property
    def estimated(self) -> Response:
        return Response()
