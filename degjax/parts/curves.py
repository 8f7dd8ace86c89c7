"""Curves: mean wear against time at one stress, and how a unit moves between them when the stress changes.

Exposure Λ is mean wear over the rate. After a change of stress a unit continues from the *age* that gives
the same mean wear at the new rate (cumulative exposure).
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.core.parameters import Parameter, Params, Ranges, in_ranges
from degjax.data.gauge import Gauge
from degjax.errors import FitError, Fix, ModelError, Option, suggest
from degjax.numerics.arrays import AnyArray, Numbers, Traced
from degjax.numerics.batching import bucket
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
    #: Whether the wear may grow so slowly that a unit never fails, and whether it may even be bounded.
    open_ended: ClassVar[bool] = False
    levels_off: ClassVar[bool] = False
    #: Whether it describes the fall of the reading itself. Then x is a pure number, and not an amount of wear.
    falls: ClassVar[bool] = False

    @property
    def needs_start(self) -> bool:
        """Whether `p` must also hold the reading at the `start`."""
        return False

    def on_gauge(self, gauge: Gauge) -> "MeanCurve":
        """The curve for readings on this gauge."""
        return self

    def declare_parameters(self) -> list[Parameter]:
        return []

    def path(self, rate: Numbers, age: Numbers, p: Params) -> Numbers:
        """The mean wear of a unit of this `age`."""
        return rate * age

    def check_seen(self, p: Params, errors: Params | None, wear: float) -> None:
        """Refuse estimates, with standard `errors` if they are a maximum, of a bend that the data do not show."""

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
        return [Parameter("time_power", dimension=(0, 0), local=False, off=1.0)]

    def path(self, rate: Numbers, age: Numbers, p: Params) -> Numbers:
        xp = namespace(rate, age, self.power(p))
        return xp.where(age > 0, rate * xp.exp(self.power(p) * xp.log(xp.where(age > 0, age, 1.0))), 0.0)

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


@dataclasses.dataclass(frozen=True)
class Bent(MeanCurve):
    """A curve whose mean wear is a function of x = rate·t."""

    straight = False
    open_ended = True

    def gain(self, x: Numbers, more: Numbers, p: Params) -> Numbers:
        """The wear from `x` to `x + more`."""
        raise NotImplementedError

    def path(self, rate: Numbers, age: Numbers, p: Params) -> Numbers:
        return self.gain(0.0, rate * age, p)

    def exposure(self, age: Numbers, length: Numbers, rate: Numbers, p: Params) -> Numbers:
        # A curve that has levelled off still gives an increment a density.
        return self.gain(rate * age, rate * length, p) / rate + 1e-100 * length


@dataclasses.dataclass(frozen=True)
class _Sized(Bent):
    """A curve that sets out as a straight line, and bends once the wear nears an amount that is its parameter."""

    amount: ClassVar[str] = "size"
    #: Guesses at that amount, as multiples of a typical unit's whole wear.
    multiples: ClassVar[tuple[float, ...]] = (1.0, 0.3, 4.0)
    manner: ClassVar[str]

    def declare_parameters(self) -> list[Parameter]:
        return [Parameter(self.amount, dimension=(1, 0), local=False)]

    def guesses(self, wear: float) -> list[dict[str, float]]:
        return [{self.amount: multiple * wear} for multiple in self.multiples]

    def assumption(self, p: Params) -> str:
        return f"At constant stress, wear {self.manner} ({self.amount} {p[self.amount]:.3g}), at all times."

    def check_seen(self, p: Params, errors: Params | None, wear: float) -> None:
        # The inverse of the amount is the bend. One within two standard errors of 0 may be no bend at all.
        hidden = p[self.amount] > 1e3 * wear
        if self.levels_off and errors is not None:
            hidden |= errors[self.amount] > 0.5 * p[self.amount]
        if hidden:
            raise FitError(
                f"The data cannot see the {self.amount} of the {self.name} curve: within the test the readings do not "
                f"clearly {'level off' if self.levels_off else 'bend that way'}. Use "
                + Option("time", "linear")
                + " or "
                + Option("time", "power")
                + ", test for longer, or give the value with "
                + Fix(self.amount)
                + "."
            )


@dataclasses.dataclass(frozen=True)
class Saturating(_Sized):
    """Mean wear is limit·(1 − exp(−x/limit))."""

    name, amount, multiples = "saturating", "limit", (1.5, 1.0, 4.0)
    manner, levels_off = "levels off", True

    def gain(self, x: Numbers, more: Numbers, p: Params) -> Numbers:
        xp, limit = namespace(x, more, p["limit"]), p["limit"]
        return -limit * xp.exp(-x / limit) * xp.expm1(-more / limit)

    def path(self, rate: Numbers, age: Numbers, p: Params) -> Numbers:
        return -p["limit"] * namespace(rate, age, p["limit"]).expm1(-rate / p["limit"] * age)


@dataclasses.dataclass(frozen=True)
class Logarithmic(_Sized):
    """Mean wear is size·log(1 + x/size)."""

    name, manner = "logarithmic", "slows to the logarithm of time"

    def gain(self, x: Numbers, more: Numbers, p: Params) -> Numbers:
        return p["size"] * namespace(x, more, p["size"]).log1p(more / (p["size"] + x))


@dataclasses.dataclass(frozen=True)
class _Runaway(_Sized):
    """Mean wear is size·`shape`(x/size). Past `far` it goes on along its tangent, so that it stays finite."""

    far: ClassVar[float]
    tangent: ClassVar[float]

    def shape(self, u: Numbers) -> Numbers:
        raise NotImplementedError

    def path(self, rate: Numbers, age: Numbers, p: Params) -> Numbers:
        u = rate / p["size"] * age
        where = namespace(u).where
        return p["size"] * (
            self.shape(where(u < self.far, u, self.far))
            + where(u < self.far, 0.0, self.tangent * (u - self.far))
        )

    def gain(self, x: Numbers, more: Numbers, p: Params) -> Numbers:
        return self.path(1.0, x + more, p) - self.path(1.0, x, p)


@dataclasses.dataclass(frozen=True)
class Accelerating(_Runaway):
    """Mean wear is size·(exp(x/size) − 1)."""

    name, manner = "accelerating", "grows exponentially"
    far, tangent = 40.0, math.exp(40.0)

    def shape(self, u: Numbers) -> Numbers:
        return namespace(u).expm1(u)


@dataclasses.dataclass(frozen=True)
class Paris(_Runaway):
    """Mean wear is −size·log(1 − x/size), which runs away as x nears `size`."""

    name, manner, multiples = "paris", "runs away in a finite time, by Paris's law", (1.5, 0.6, 5.0)
    far, tangent = 1 - 1e-8, 1e8

    def shape(self, u: Numbers) -> Numbers:
        return -namespace(u).log1p(-u)


@dataclasses.dataclass(frozen=True)
class LogLogistic(Bent):
    """The reading is start/(1 + x^steepness). If its logarithm is modelled, the wear is log(1 + x^steepness)."""

    logged: bool = False

    name, falls = "log-logistic", True

    @property
    def needs_start(self) -> bool:
        return not self.logged

    @property
    def levels_off(self) -> bool:  # type: ignore[override]
        return not self.logged

    def on_gauge(self, gauge: Gauge) -> "LogLogistic":
        if gauge.direction == "up" or (gauge.start is not None and gauge.start <= 0):
            raise ModelError(
                Option("time", self.name)
                + " describes readings that fall from their start toward 0, and these "
                f"{'rise' if gauge.direction == 'up' else 'start at 0 or below'}. Use another curve, or check "
                + Option("direction")
                + " and "
                + Option("start")
                + "."
            )
        return LogLogistic(gauge.transform == "log")

    def declare_parameters(self) -> list[Parameter]:
        return [Parameter("steepness", dimension=(0, 0), local=False)]

    def gain(self, x: Numbers, more: Numbers, p: Params) -> Numbers:
        # The rise in x^steepness is that of a power of time, and x is capped where it would overflow.
        xp, power = namespace(x, more, p["steepness"]), {"time_power": p["steepness"]}
        most = xp.exp(xp.minimum(200 / p["steepness"], 300))
        x, more = xp.minimum(x, most), xp.minimum(more, most)
        before = 1 + Power().path(1.0, x, power)
        ratio = Power().exposure(x, more, 1.0, power) / before
        return xp.log1p(ratio) if self.logged else p["start"] / before * ratio / (1 + ratio)

    def path(self, rate: Numbers, age: Numbers, p: Params) -> Numbers:
        xp = namespace(rate, age, p["steepness"])
        log_odds = p["steepness"] * (xp.log(rate) + xp.log(xp.where(age > 0, age, 1.0)))
        wear = xp.logaddexp(0.0, log_odds) if self.logged else p["start"] * (1 + xp.tanh(log_odds / 2)) / 2
        return xp.where(age > 0, wear, 0.0)

    def guesses(self, wear: float) -> list[dict[str, float]]:
        return [{"steepness": steepness} for steepness in (1.5, 0.7, 3.0)]

    def assumption(self, p: Params) -> str:
        return f"The reading falls toward 0 along a log-logistic curve (steepness {p['steepness']:.3g})."


def _own_wear(curve: "Curve", x: Numbers, p: Params) -> Traced:
    # A curve may have no derivative at 0, so it is never evaluated there.
    return jnp.where(x > 0, curve.wear(jnp.where(x > 0, x, 1e-30), p), 0.0)


_compiled_wear = jax.jit(_own_wear, static_argnums=0)


@dataclasses.dataclass(frozen=True, repr=False)
class Curve(Bent):
    """Your own curve, to give as `time=`: mean wear is `wear(x, p)`, with x = rate·t.

    Args:
        wear: A JAX function of x and the dict of its parameters, which rises from 0 at x = 0.
        parameters: Names of positive parameters, or a dict of name to (low, high).
    """

    wear: Callable[[Numbers, Params], Numbers]
    parameters: Ranges = dataclasses.field(default=(), hash=False)

    levels_off = True

    def __post_init__(self) -> None:
        if not callable(self.wear):
            raise ModelError(
                f"A curve begins with a JAX function of x and the parameters, not {self.wear!r}."
            )

    def __repr__(self) -> str:
        return f"Curve({getattr(self.wear, '__name__', 'function')}, {self.parameters!r})"

    def declare_parameters(self) -> list[Parameter]:
        return in_ranges(self.parameters, local=False)

    def path(self, rate: Numbers, age: Numbers, p: Params) -> Numbers:
        x = rate * age
        if namespace(x, *p.values()) is jnp:
            return _own_wear(self, x, p)
        # On the host it is compiled for a few lengths, where each of its operations would be for every shape.
        arrays = np.broadcast_arrays(x, *p.values())
        x, *values = (np.resize(each, bucket(each.size, 1024, 8)).astype(float) for each in arrays)
        with jax.enable_x64(True):
            wear = _compiled_wear(self, x, dict(zip(p, values, strict=True)))
        return np.asarray(wear)[: arrays[0].size].reshape(arrays[0].shape)

    def gain(self, x: Numbers, more: Numbers, p: Params) -> Numbers:
        return self.path(1.0, x + more, p) - self.path(1.0, x, p)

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


NAMED: Mapping[str, MeanCurve] = {
    kind.name: kind()
    for kind in (MeanCurve, Power, Saturating, Accelerating, Logarithmic, Paris, LogLogistic)
}


def curve_of(time: str | Curve) -> MeanCurve:
    """The curve that `time=` asks for."""
    if isinstance(time, Curve):
        time.check()
        return time
    if not isinstance(time, str) or time not in NAMED:
        raise ModelError(
            f"time must name a curve, or in Python be a dj.Curve; not {time!r}. {suggest(time, NAMED)}"
        )
    return NAMED[time]
