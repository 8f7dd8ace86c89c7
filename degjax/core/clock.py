"""Time under changing stress, as the time at one constant stress that wears a unit as much."""

from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from degjax.core.stretches import Stretches, mean_levels
from degjax.errors import ModelError
from degjax.numerics.arrays import AnyArray, HostTheta, Levels, Numbers, Theta
from degjax.numerics.precision import float64, namespace

Totals = Float[AnyArray, "*batch edges"]

#: A stretch counts as at least this fast, in the log, so that time can be told from the wear.
SLOWEST = -20.0


class Paced(Protocol):
    def log_pace(self, theta: Theta, stress: Levels) -> Numbers: ...


def _locate(x: Numbers, totals: Totals) -> tuple[Numbers, Int[AnyArray, "*asked"], Numbers]:
    """Where repeating `totals` reach `x`: the whole cycles before, the stretch, and the share of that stretch."""
    xp = namespace(x, totals)
    cycles = xp.floor(x / totals[-1])
    rest = x - cycles * totals[-1]
    rest = xp.where(
        (rest < 0) | (rest > totals[-1]), 0.0, rest
    )  # after so many cycles that one is lost in rounding
    found = np.searchsorted(totals, rest, "right") if xp is np else jnp.searchsorted(totals, rest, "right")
    k = xp.minimum(found, len(totals) - 1) - 1
    width = totals[k + 1] - totals[k]
    return cycles, k, (rest - totals[k]) / xp.where(width > 0, width, 1.0)


def through(x: Numbers, totals: Totals, others: Float[AnyArray, "*rows edges"]) -> Float[AnyArray, "..."]:
    """What the `others` have come to when `totals` reach `x`. All are running sums over a cycle that repeats."""
    xp = namespace(x, totals, others)
    (cycles, k, share), others = _locate(x, xp.asarray(totals)), xp.asarray(others)
    return cycles * others[..., 0 * k - 1] + others[..., k] + share * (others[..., k + 1] - others[..., k])


def running(amounts: Float[AnyArray, "*rows stretches"]) -> Totals:
    xp = namespace(amounts)
    return xp.concatenate([0 * amounts[..., :1], xp.cumsum(amounts, axis=-1)], axis=-1)


class Clock(NamedTuple):
    """The `time` at the edges of a history's stretches, and the `age` gained by then. Beyond them it repeats."""

    time: Totals
    age: Totals

    def age_at(self, time: Numbers) -> Numbers:
        return through(time, self.time, self.age)

    def time_at(self, age: Numbers) -> Numbers:
        return through(age, self.age, self.time)

    def around(self, time: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """The stretch that holds `time`, or begins then: the age it has given so far, that in all, and its pace."""
        xp = namespace(time, self.age)
        _, k, share = _locate(time, xp.asarray(self.time))
        gain, length = xp.diff(self.age)[k], xp.diff(self.time)[k]
        return share * gain, gain, gain / length

    def stretch(self, log_age: Float[np.ndarray, "*asked"]) -> Float[np.ndarray, "*asked"]:
        """The slope of log time in log age, over a range wide enough that quick cycles even out."""
        early, late = (self.time_at(np.exp(log_age + side)) for side in (-0.05, 0.05))
        return np.log(late / early) / 0.1


class Timetable(NamedTuple):
    """The standardised `stress` from now on, in stretches of some `length`, which is 0 for padding.

    `scale` is a clock that does not move with theta, and on which a life has about the shape that it has at constant
    stress. Roots, integrals and intervals are found on it.
    """

    stress: Float[AnyArray, "*batch stretches stresses"]
    length: Float[AnyArray, "*batch stretches"]
    scale: Clock

    def ages(self, model: Paced, theta: Theta, reference: Levels) -> Float[AnyArray, " stretches"]:
        """The time at the `reference` stress that each stretch is worth."""
        logs = model.log_pace(theta, self.stress) - model.log_pace(theta, reference)
        xp = namespace(logs, self.length)
        return self.length * xp.exp(xp.maximum(logs, SLOWEST))

    def clock(self, model: Paced, theta: Theta, reference: Levels) -> Clock:
        return Clock(running(self.length), running(self.ages(model, theta, reference)))


@float64
def equivalent_levels(
    model: Paced, theta: HostTheta, stretches: Stretches
) -> Float[np.ndarray, "spans stresses"]:
    """For each span, the constant level with its mean pace.

    With several stresses there are many. This is a mean of the span's levels, weighted by a power of their pace.
    """
    first, own = stretches.firsts, stretches.owners

    def log_pace(stress: Float[np.ndarray, "points stresses"]) -> Float[np.ndarray, " points"]:
        return np.asarray(model.log_pace(theta, stress)) + np.zeros(len(stress))

    logs = log_pace(stretches.stress)
    if np.isnan(logs).any():
        raise ModelError(
            "The history reaches levels at which the stress law has no value, as beyond the end of a linear law. "
            "Correct those levels, or use another law."
        )
    top = np.maximum.reduceat(logs, first)
    logs = logs - top[own]
    totals = (np.add.reduceat(stretches.length * each, first) for each in (np.exp(logs), 1.0))
    target, power = top + np.log(np.divide(*totals)), np.zeros(len(first))
    for step in range(1, 48):
        levels = mean_levels(stretches, np.exp(np.clip(np.sinh(power)[own] * logs, -300, 300)))
        power += np.sign(target - log_pace(levels)) * 8 * 0.5**step
    return levels
