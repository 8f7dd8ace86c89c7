"""The values a parameter can take, and the link that maps them onto the whole line."""

import math
from typing import NamedTuple, TypeVar, cast

from degjax.numerics.arrays import AnyArray, Numbers
from degjax.numerics.precision import namespace

Values = TypeVar("Values", bound=Numbers)

# Below this size a folded link is linear, and above it logarithmic.
_KNEE = 0.03
#: How far inside its turning point a circular link puts ±1, so that its slope there is not 0.
INSIDE = 1e-6


def _where(condition: AnyArray | bool, chosen: Values, other: Numbers) -> Values:
    """A plain bool decides at once, so a link pays only for the kinds of bound that it has."""
    if isinstance(condition, bool):
        return cast(Values, chosen if condition else other)
    return namespace(condition, chosen, other).where(condition, chosen, other)


class Link(NamedTuple):
    """The log of the distance to one bound, the logit between two, and the identity with none.

    A `folded` link serves a spread that enters the model only as its square. It is even, so the boundary
    at 0 is an ordinary point at which an optimiser can stop. A `circular` link, the sine, does the same for
    a correlation at ±1. Each field may be an array, with an entry for each parameter, and the bounds may be traced.
    """

    low: Numbers = 0.0
    high: Numbers = math.inf
    folded: AnyArray | bool = False
    circular: AnyArray | bool = False

    def _ends(self) -> tuple[AnyArray | bool, AnyArray | bool, Numbers, Numbers]:
        """Whether the link takes the log of the distance to each bound, and those bounds, or else 0."""
        floor, ceiling = _where(self.folded, False, self.low > -math.inf), self.high < math.inf
        floor, ceiling = (_where(self.circular, False, end) for end in (floor, ceiling))
        return floor, ceiling, _where(floor, self.low, 0.0), _where(ceiling, self.high, 0.0)

    @property
    def scalable(self) -> AnyArray | bool:
        """Whether a change of unit leaves the bounds as they are."""
        _, _, low, high = self._ends()
        return _where(self.circular, False, (low == 0) & (high == 0))

    def natural(self, linked: Values) -> Values:
        xp, (floor, ceiling, low, high) = namespace(linked, self.low), self._ends()
        grown = xp.exp(_where(ceiling, -linked, _where(floor, linked, 0.0)))
        value = _where(floor, low + grown, linked)
        if ceiling is not False:
            value = _where(ceiling, _where(floor, low + (high - low) / (1 + grown), high - grown), value)
        if self.folded is not False:
            size = _where(self.folded, xp.where(xp.real(linked) < 0, -linked, linked), 0.0)
            value = _where(self.folded, _KNEE * xp.sinh(size), value)
        if self.circular is not False:
            value = _where(self.circular, xp.sin(_where(self.circular, linked, 0.0)), value)
        return value

    def turned(self, linked: Values) -> AnyArray:
        """Whether `linked` lies beyond a turning point, where the link runs backward."""
        xp = namespace(linked, self.low)
        return (self.folded & (xp.real(linked) < 0)) | (self.circular & (xp.cos(xp.real(linked)) < 0))

    def reachable(self, linked: Values) -> Values:
        """`linked`, or the turning point that it has passed."""
        xp = namespace(linked, self.low)
        linked = _where(self.circular, xp.clip(linked, -math.pi / 2, math.pi / 2), linked)
        return _where(self.folded, xp.maximum(linked, 0), linked)

    def linked(self, value: Values) -> Values:
        xp, (floor, ceiling, low, high) = namespace(value, self.low), self._ends()
        logs = xp.log(_where(floor, value - low, 1.0)) - xp.log(_where(ceiling, high - value, 1.0))
        linked = _where(floor | ceiling, logs, value)
        if self.circular is not False:
            angle = xp.arcsin(_where(self.circular, value, 0.0) * math.cos(INSIDE))
            linked = _where(self.circular, angle, linked)
        return linked if self.folded is False else _where(self.folded, xp.arcsinh(value / _KNEE), linked)

    def log_slope(self, linked: Values) -> Values:
        """The log of the size of the derivative of `natural`."""
        xp, (floor, ceiling, low, high) = namespace(linked, self.low), self._ends()
        both, size = floor & ceiling, xp.abs(linked)
        between = xp.log(_where(both, high - low, 1.0)) - size - 2 * xp.log1p(xp.exp(-size))
        logs = _where(both, between, _where(floor, linked, _where(ceiling, -linked, xp.zeros_like(linked))))
        if self.circular is not False:
            logs = _where(self.circular, xp.log(xp.abs(xp.cos(linked))), logs)
        return _where(self.folded, math.log(_KNEE / 2) + size + xp.log1p(xp.exp(-size) ** 2), logs)

    def slope(self, linked: Values) -> Values:
        return namespace(linked, self.low).exp(self.log_slope(linked))


class Support(Link):
    """The values of one parameter: an open interval; if `folded`, [0, ∞); if `circular`, [-1, 1]."""

    __slots__ = ()
    low: float
    high: float
    folded: bool
    circular: bool

    def on_boundary(self, value: float) -> bool:
        return (self.folded and value == 0) or (self.circular and abs(value) == 1)

    def contains(self, value: float) -> bool:
        return self.low < value < self.high or self.on_boundary(value)

    def __str__(self) -> str:
        if self.folded:
            return "0 or more"
        if math.isinf(self.high):
            return "a finite number" if math.isinf(self.low) else f"above {self.low:g}"
        return f"below {self.high:g}" if math.isinf(self.low) else f"between {self.low:g} and {self.high:g}"


POSITIVE = Support()
REAL = Support(-math.inf)
SPREAD = Support(folded=True)
CORRELATION = Support(-1.0, 1.0, circular=True)
PROBABILITY = Support(0.0, 1.0)
