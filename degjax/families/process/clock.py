"""Exposure: the increase of t, or of t^time_power, with cumulative exposure across changes of stress."""

from typing import Any, NamedTuple

from degjax.numerics.precision import namespace


class Spells(NamedTuple):
    """The stretches a unit spent at one stress, in order: stress [..., spells, stresses], length [..., spells]."""

    stress: Any
    length: Any


def exposure(age: Any, length: Any, power: Any) -> Any:
    """(age + length)^power - age^power, without cancellation and with sound derivatives at age 0."""
    xp = namespace(age, length, power)
    new = age <= 0
    idle = new & (length <= 0)
    share = xp.where(new, 1.0, -xp.expm1(-power * xp.log1p(length / xp.where(new, 1.0, age))))
    return xp.where(idle, 0.0, xp.exp(power * xp.log(xp.where(idle, 1.0, age + length))) * share)


def duration(age: Any, gained: Any, power: Any) -> Any:
    """How long after `age` the exposure has risen by `gained`."""
    xp = namespace(age, gained, power)
    old = xp.where(age > 0, age, 1.0)
    return xp.where(age > 0, old * xp.expm1(xp.log1p(gained / old**power) / power), gained ** (1 / power))


def ages_at_start(rate: Any, length: Any, power: Any) -> Any:
    """The age at which each spell begins: the one that gives the mean degradation so far at its own `rate`.

    Mean degradation is rate·age^power, so time spent at rate r counts (r / rate)^(1/power) times
    (He, Yue and He 2018, equations 6 to 11).
    """
    xp = namespace(rate, length, power)
    rate = xp.broadcast_to(rate, length.shape)
    pace = xp.exp(xp.log(rate / rate[..., :1]) / power)
    lived = xp.cumsum(pace * length, axis=-1)
    return xp.concatenate([xp.zeros_like(lived[..., :1]), lived[..., :-1]], axis=-1) / pace
