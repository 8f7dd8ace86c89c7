"""Curves: mean wear against time at one stress, and how a unit moves between them when the stress changes.

Exposure Λ is mean wear over the rate. After a change of stress a unit continues from the *age* that gives
the same mean wear at the new rate (cumulative exposure).
"""

import dataclasses
import itertools
from collections.abc import Callable, Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.core.parameters import Parameter, Params, Ranges, in_ranges
from degjax.errors import ModelError
from degjax.numerics.arrays import AnyArray, Numbers
from degjax.numerics.precision import float64, namespace


@dataclasses.dataclass(frozen=True)
class MeanCurve:
    """The straight line, mean wear = rate·t, and the base of the other curves.

    In every method `p` holds the curve's parameters, and all arguments broadcast.
    """

    #: The value of `time=` that asks for it.
    name: ClassVar[str] = "linear"
    #: Whether an interval's exposure is its length, whatever the unit's age.
    straight: ClassVar[bool] = True
    pace_is_rate: ClassVar[bool] = True

    def declare_parameters(self) -> list[Parameter]:
        return []

    def exposure(self, age: Numbers, length: Numbers, rate: Numbers, p: Params) -> Numbers:
        """The exposure of the time from `age` to `age + length`."""
        return length

    def duration(self, age: Numbers, exposure: Numbers, p: Params) -> Numbers:
        """Roughly how long after `age` the exposure has risen by this much: the start of a search."""
        return exposure

    def power(self, p: Params) -> Numbers:
        """The power of time in the unit of exposure. A rate r times as high runs the curve r^(1/power) as fast."""
        return 1.0

    def guesses(self, wear: float) -> list[dict[str, float]]:
        """Values to start a fit from, given a typical unit's whole wear."""
        return [{}]

    def assumption(self, p: Params) -> str:
        return "At constant stress, mean wear grows in proportion to time, at all times."

    def ages(
        self, rate: Numbers, length: Float[AnyArray, "*units spells"], p: Params
    ) -> Float[AnyArray, "*units spells"]:
        """The age at which each of successive spells begins (He, Yue and He 2018, equations 6 to 11)."""
        xp = namespace(rate, length, *p.values())
        rates = xp.broadcast_to(rate, length.shape)
        pace = xp.exp(xp.log(rates / rates[..., :1]) / self.power(p))
        lived = xp.cumsum(pace * length, axis=-1)
        return xp.concatenate([xp.zeros_like(lived[..., :1]), lived[..., :-1]], axis=-1) / pace


@dataclasses.dataclass(frozen=True)
class Power(MeanCurve):
    """Mean wear is rate·t^time_power."""

    name = "power"
    straight = pace_is_rate = False

    def declare_parameters(self) -> list[Parameter]:
        return [Parameter("time_power", local=False, off=1.0)]

    def exposure(self, age: Numbers, length: Numbers, rate: Numbers, p: Params) -> Numbers:
        # Written without cancellation, and with sound derivatives at age 0.
        xp, power, new = namespace(age, length, self.power(p)), self.power(p), age <= 0
        idle = new & (length <= 0)
        share = xp.where(new, 1.0, -xp.expm1(-power * xp.log1p(length / xp.where(new, 1.0, age))))
        return xp.where(idle, 0.0, xp.exp(power * xp.log(xp.where(idle, 1.0, age + length))) * share)

    def duration(self, age: Numbers, exposure: Numbers, p: Params) -> Numbers:
        old, power = jnp.where(age > 0, age, 1.0), self.power(p)
        return jnp.where(
            age > 0, old * jnp.expm1(jnp.log1p(exposure / old**power) / power), exposure ** (1 / power)
        )

    def power(self, p: Params) -> Numbers:
        return p["time_power"]

    def guesses(self, wear: float) -> list[dict[str, float]]:
        return [{"time_power": power} for power in (1.0, 0.3, 0.5, 0.7, 1.4, 2.0, 3.0)]

    def assumption(self, p: Params) -> str:
        return f"Mean wear grows as time to the power {p['time_power']:.3g}, at all times."


@dataclasses.dataclass(frozen=True, repr=False)
class Curve(MeanCurve):
    """Your own curve, to give as `time=`: mean wear is `wear(x, p)`, with x = rate·t.

    Args:
        wear: A JAX function of x and the dict of its parameters, which rises from 0 at x = 0.
            Stress and the process's own parameters set the rate.
        parameters: Names of positive parameters, or a dict of name to (low, high).
    """

    wear: Callable[[Numbers, Params], Numbers]
    parameters: Ranges = dataclasses.field(default=(), hash=False)

    straight = False

    def __post_init__(self) -> None:
        if not callable(self.wear):
            raise ModelError(
                f"A curve begins with a JAX function of x and the parameters, not {self.wear!r}."
            )

    def __repr__(self) -> str:
        return f"Curve({getattr(self.wear, '__name__', 'function')}, {self.parameters!r})"

    def declare_parameters(self) -> list[Parameter]:
        return in_ranges(self.parameters, local=False)

    def exposure(self, age: Numbers, length: Numbers, rate: Numbers, p: Params) -> Numbers:
        def at(time: Numbers) -> Numbers:
            # A curve may have no derivative at 0, so it is never evaluated there.
            return jnp.where(time > 0, self.wear(jnp.where(time > 0, rate * time, 1e-30), p), 0.0)

        return (at(age + length) - at(age)) / rate

    @float64
    def check(self) -> None:
        """Refuse a function that JAX cannot trace, or that does not rise from 0 at any of a few parameters."""
        guesses = self.guesses(1.0)
        values = {name: np.array([guess[name] for guess in guesses])[:, None] for name in guesses[0]}
        try:
            wear = np.atleast_2d(jax.jit(self.wear)(np.array([1e-300, 1e-3, 1e-2]), values))
        except KeyError as error:
            raise ModelError(f"The curve asks for {error}, but its parameters are {list(values)}.") from error
        except jax.errors.JAXTypeError as error:
            raise ModelError(
                "JAX cannot differentiate the curve. Write it with jax.numpy in place of math, numpy, float() or `if`."
            ) from error
        if (
            wear.shape[1:] != (3,)
            or not ((wear[:, 2] > wear[:, 1]) & (np.abs(wear[:, 0]) <= 1e-6 * wear[:, 2])).any()
        ):
            raise ModelError(
                f"{self!r} must be 0 at x = 0 and rise from there. Give the wear since the start, as a positive "
                "amount, even if the reading falls."
            )

    def guesses(self, wear: float) -> list[dict[str, float]]:
        # A positive parameter is either an amount of wear or a pure number.
        choices = {
            each.name: [1.0, 0.3 * wear, 1.5 * wear, 10 * wear]
            if (each.low, each.high) == (0, jnp.inf)
            else [float(each.support.natural(linked)) for linked in (0.0, -1.5, 1.5)]
            for each in self.declare_parameters()
        }
        return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]

    def assumption(self, p: Params) -> str:
        return f"At constant stress, mean wear follows {self!r}, at all times."


NAMED: Mapping[str, MeanCurve] = {curve.name: curve for curve in (MeanCurve(), Power())}


def curve_of(time: str | Curve) -> MeanCurve:
    """The curve that `time=` asks for."""
    if isinstance(time, Curve):
        time.check()
        return time
    if not isinstance(time, str) or time not in NAMED:
        raise ModelError(f'time must be "linear" or "power", or in Python a dj.Curve, not {time!r}.')
    return NAMED[time]
