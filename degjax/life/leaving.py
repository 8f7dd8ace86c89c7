"""When units leave a test that has `until`.

A unit leaves once it is read past `until`. That last reading is kept, since a fit that dropped it would be biased.
So that it is never far past, a level is not read again if a long interval would carry its typical unit well beyond.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from degjax.core.contract import FOREVER
from degjax.core.schedules.schedule import Schedule
from degjax.errors import DegjaxError, ModelError, PlanError, intercepting
from degjax.life.lifetime import Lifetime, new_unit
from degjax.life.threshold import Threshold, rule_of, share_of_start
from degjax.life.values import ParameterValues
from degjax.numerics.arrays import AnyArray, HostThetas, Levels, Numbers
from degjax.numerics.precision import float64, namespace

#: At each of a few stresses, log times on the clock of use conditions: until the typical unit is well beyond `until`,
#: until it reaches it, and until each of a range of equally likely units does.
Exits = Float[AnyArray, "*draws anchors 2+kinds"]
LogPace = Callable[[Levels], Numbers]

_ANCHORS = np.array([0.0, 0.6, 1.0])
_SCORES, _KINDS = np.array([-2.2, -1.0, 0.0, 1.0, 2.2]), 32
#: "Well beyond" is so much of the way to `until` past it, and a "long" interval is so much of the time to it.
_BEYOND, _LONG = 0.1, 0.25
_LOST = 10.0  # times the way to `until`, at which a unit has run away and cannot be read
_FOLLOWED = 8  # readings of a step that are counted one by one


@dataclass(frozen=True, eq=False)
class Leaving:
    """`life` is the time that a new unit takes to reach `until`."""

    life: Lifetime
    until: Threshold

    @classmethod
    def of(cls, source: ParameterValues, until: Threshold, start: float | None = None) -> Self:
        try:
            source.model.check_method(method := "exact")
        except ModelError:
            method = "birnbaum-saunders"
        try:
            with intercepting(lambda _: None):
                return cls(new_unit(source, until, None, start, method), until)
        except DegjaxError as error:
            raise PlanError(
                f"until={until!r} is not a reading that units wear toward. " + str(error)
            ) from error

    @float64
    def exits(self, thetas: HostThetas) -> Exits:
        from scipy.special import ndtr, ndtri

        life, states, model = self.life, self.life.states, self.life.source.model
        more = _BEYOND * life.distance
        rule = None if states.rule is None else states.rule + np.array([more, 0])
        beyond = states._replace(distance=states.distance + more, rule=rule)
        # Straight between the scores, which also serves where some of the times are infinite.
        blend = np.array(
            [np.interp(ndtri((np.arange(_KINDS) + 0.5) / _KINDS), _SCORES, e) for e in np.eye(5)]
        )
        found = []
        for anchor in _ANCHORS if model.stresses else _ANCHORS[:1]:
            stress = np.full((1, len(model.stresses)), anchor)
            far, logs = (
                replace(life, states=own._replace(stress=stress))
                .quantity("quantile", p)
                .linked(thetas, True)[0]
                for own, p in ((beyond, [0.5]), (states, ndtr(_SCORES)))
            )
            far, logs = (np.clip(each, -FOREVER, FOREVER) for each in (far, logs))
            pace = np.array([np.asarray(model.log_pace(theta, stress)).item() for theta in thetas])
            found.append(np.hstack([far, logs[:, 2:3], logs @ blend]) + pace[:, None])
        return np.stack(found * (len(_ANCHORS) // len(found)), axis=1)

    @cached_property
    def _own_exits(self) -> Exits:
        return self.exits(self.life.source.theta[None])[0]

    @float64
    def taken(self, schedule: Schedule) -> "Taken":
        """The readings of a physical `schedule`, at the values that `life` is of."""
        model, theta = self.life.source.model, self.life.source.theta
        return readings_taken(partial(model.log_pace, theta), self._own_exits, model.standardised(schedule))

    def kept(
        self,
        unit: Int[np.ndarray, " rows"],
        time: Float[np.ndarray, " rows"],
        wear: Float[np.ndarray, "*runs rows"],
    ) -> Bool[np.ndarray, "*runs rows"]:
        """Which readings are taken. They are in order of unit and time, and `wear` counts from the typical start."""
        source, distance, first = self.life.source, self.life.distance, np.searchsorted(unit, unit)
        start, reading = source.start_reading(self.life.request[1]), self.life.threshold or 0.0
        lean = rule_of(source.gauge, share_of_start(self.until), start, reading)[1]
        gone = wear - (1 + lean) * wear[..., first] * (time[first] == 0)
        past = np.cumsum(~(gone < distance), axis=-1)
        earlier = np.where(np.arange(len(unit)) == 0, 0, np.roll(past, 1, axis=-1))
        return (earlier == earlier[..., first]) & (gone < _LOST * distance)


def log_exits(log_pace: LogPace, exits: Exits, stress: Levels) -> Float[AnyArray, "steps 2+kinds"]:
    """The log times of `exits` at each row of `stress`."""
    xp = namespace(exits, stress)
    place = xp.clip(stress.sum(-1) / max(stress.shape[-1], 1), 0, 1)
    weights = xp.stack([xp.interp(place, _ANCHORS, each) for each in np.eye(len(_ANCHORS))], axis=-1)
    return weights @ exits - xp.reshape(log_pace(stress), (-1, 1))


def _switch(ratio: Float[AnyArray, "*any"], width: float) -> Float[AnyArray, "*any"]:
    """From 0 to 1 as `ratio` passes 1."""
    xp = namespace(ratio)
    return (1 + xp.tanh(xp.log(ratio + 1e-30) / (2 * width))) / 2


class Taken(NamedTuple):
    """For each step: the readings that are `expected` of a unit, those that are `planned` in case units remain,
    and an `interval` that does not reach far past `until` where none is."""

    expected: Float[AnyArray, " steps"]
    planned: Float[AnyArray, " steps"]
    interval: Float[AnyArray, " steps"]


def readings_taken(log_pace: LogPace, exits: Exits, schedule: Schedule, single: bool = False) -> Taken:
    """What is expected is smooth in the standardised `schedule`. With `single`, a step has about one reading."""
    xp, followed = namespace(exits, *schedule), np.arange(2.0 if single else _FOLLOWED)
    readings = xp.asarray(schedule.readings, dtype=float)[:, None]
    # The share of the way that one interval takes a unit, and that it has come when a step begins.
    stride = schedule.intervals[:, None] * xp.exp(
        -xp.clip(log_exits(log_pace, exits, schedule.stress), -100, 100)
    )
    # Taking a step's own share from the running sum could leave a rounding error below 0.
    begin = xp.concatenate([0 * stride[:1], xp.cumsum(stride * readings, axis=0)[:-1]])
    shares = xp.where(readings - followed > 1, 1.0, xp.where(readings > followed, readings - followed, 0.0))
    closes = _switch(begin[:, :1] + (followed + 1) * stride[:, :1], 0.015) * _switch(
        stride[:, 1:2] / _LONG, 0.015
    )
    # The floor keeps a slope that leads a search back to readings that count.
    floor = 1e-4 / (1 + stride[:, 1:2] ** 2)
    logs = shares * xp.log(1 - closes + closes * floor)
    still_open = xp.exp(xp.cumsum(logs.ravel())).reshape(logs.shape)
    remain = 1 - _switch(begin[:, None, 2:] + followed[:, None] * stride[:, None, 2:], 0.03).mean(-1)
    rest = xp.where(readings > len(followed), readings - len(followed), 0.0)
    later = xp.clip((1 - begin[:, 2:]) / (stride[:, 2:] + 1e-100) + 0.5 - len(followed), 0, rest).mean(-1)
    room = xp.clip((1 - begin[:, 0]) / (stride[:, 0] + 1e-100), 1e-3 / (1 + stride[:, 0]), 1)
    return Taken(
        (shares * still_open * remain).sum(-1) + still_open[:, -1] * later,
        (shares * (still_open > 0.5)).sum(-1) + (still_open[:, -1] > 0.5) * rest[:, 0],
        schedule.intervals * (room + (1 - room) * still_open[:, 0]),
    )
