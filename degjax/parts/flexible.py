"""One curve that holds six of the named ones, so that they can be set against each other in one program."""

import dataclasses

import numpy as np

from degjax.core.parameters import Parameter, Params
from degjax.numerics.arrays import Numbers
from degjax.numerics.precision import namespace
from degjax.parts.curves import NAMED, Accelerating, Logarithmic, Paris, Power, Saturating

#: The named curves that each bend gives when it is negative and when it is positive.
BENDS = {"exp_bend": (Saturating, Accelerating), "log_bend": (Paris, Logarithmic)}
#: The values at which the curve is a straight line.
STRAIGHT = {"time_power": 1.0, "exp_bend": 0.0, "log_bend": 0.0}

_SMALL = 1e-4


def _over_itself(u: Numbers, logarithm: bool) -> Numbers:
    """log(1 + u)/u or (exp(u) − 1)/u: smooth through 0, and along its tangent where it would run away."""
    xp = namespace(u)
    small = xp.abs(u) < _SMALL
    near, far = xp.where(small, u, 0.0), xp.where(small, 1.0, u)
    if logarithm:
        within = xp.maximum(far, -Paris.far)
        whole, series = xp.log1p(within) + Paris.tangent * (far - within), 1 - near / 2 + near**2 / 3
    else:
        within = xp.minimum(far, Accelerating.far)
        whole, series = xp.expm1(within) + Accelerating.tangent * (far - within), 1 + near / 2 + near**2 / 6
    return xp.where(small, series, whole / far)


@dataclasses.dataclass(frozen=True)
class Flexible(Power):
    """Mean wear is (exp(b·y) − 1)/b, with y = log(1 + c·x)/c and x = rate·t^time_power.

    b is `exp_bend` and c is `log_bend`. Each may have either sign, so no bend at all is an ordinary value.
    """

    name = "flexible"
    open_ended = levels_off = True

    def declare_parameters(self) -> list[Parameter]:
        bends = [Parameter(name, -np.inf, dimension=(-1, 0), local=False, off=0.0) for name in BENDS]
        return [*super().declare_parameters(), *bends]

    def path(self, rate: Numbers, age: Numbers, p: Params) -> Numbers:
        xp = namespace(rate, age, *p.values())
        log_x = xp.log(rate) + self.power(p) * xp.log(xp.where(age > 0, age, 1.0))
        x = xp.where(age > 0, xp.exp(xp.minimum(log_x, 100.0)), 0.0)
        y = x * _over_itself(p["log_bend"] * x, True)
        return y * _over_itself(p["exp_bend"] * y, False)

    def exposure(self, age: Numbers, length: Numbers, rate: Numbers, p: Params) -> Numbers:
        return (self.path(rate, age + length, p) - self.path(rate, age, p)) / rate

    def guesses(self, wear: float) -> list[dict[str, float]]:
        bends = [("exp_bend", -0.7), ("exp_bend", 1.0), ("log_bend", 3.0)]
        powers = [STRAIGHT | {"time_power": power} for power in (1.0, 0.5, 2.0)]
        return powers + [STRAIGHT | {name: size / wear} for name, size in bends]

    def named(self, p: Params) -> tuple[str, dict[str, float]] | None:
        """The named curve that this one is at `p`, with its parameters; None if it bends in two ways."""
        bent = [name for name, value in STRAIGHT.items() if p[name] != value]
        if len(bent) != 1:
            return None if bent else ("linear", {})
        if bent[0] not in BENDS:
            return Power.name, {"time_power": float(p["time_power"])}
        kind = BENDS[bent[0]][int(p[bent[0]] > 0)]
        return kind.name, {kind.amount: 1 / abs(float(p[bent[0]]))}

    def assumption(self, p: Params) -> str:
        if (named := self.named(p)) is None:
            return "At constant stress, mean wear follows the flexible curve, at all times."
        return NAMED[named[0]].assumption(dict(named[1]))
