"""A smooth path: a curve, a rate and perhaps a start, under a history of stress."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from degjax.core.parameters import Interactions, Parameter, Parametrised, Params
from degjax.core.stress import Stress
from degjax.core.timeline import Timeline
from degjax.numerics.arrays import AnyArray, Levels, Numbers, Thetas
from degjax.numerics.batching import bucket
from degjax.numerics.precision import namespace
from degjax.parts.curves import MeanCurve
from degjax.parts.effects import BURN_IN

Rows = Float[AnyArray, "*units rows"]


class Course(NamedTuple):
    """A unit's rows in order: their `time`, and the `weight` of each one's reading, which is 0 for padding.

    `stress` is that of the first row. If it ever changes, `shift` is each row's change in the features since then.
    """

    time: Float[AnyArray, "*units rows"]
    weight: Float[AnyArray, "*units rows"]
    stress: Float[AnyArray, "*units stresses"]
    shift: Float[AnyArray, "*units rows terms"] | None


class MeanPath(Parametrised):
    """Readings on the modelled scale, as a function of a unit's own values.

    Those values are on the link scale, where stress and unit effects add: the logarithm of whatever is positive,
    and the level of the start. Without the parameter `start`, a level is the wear since a known start.
    """

    _curve: MeanCurve = eqx.field(static=True, default=MeanCurve())
    _has_start: bool = eqx.field(static=True, default=False)
    burn_in: bool = eqx.field(static=True, default=False)
    #: How the start relates to its level, as in `Gauge`.
    _sign: float = eqx.field(static=True, default=1.0)
    _logged: bool = eqx.field(static=True, default=False)

    def __init__(self, curve: MeanCurve, stresses: Sequence[Stress], interactions: Interactions) -> None:
        """The path of wear since the start, with stress on its rate; or of the reading, if the curve needs that."""
        self._curve, self._has_start, self._sign = curve, curve.needs_start, -1.0
        Parametrised.__init__(self, *stresses, interactions=interactions)

    def mean_parameters(self) -> list[Parameter]:
        start = Parameter("start", -np.inf, dimension=(1, 0), location=True)
        start = Parameter("start", location=True) if self._logged else start
        own = [each._replace(local=True) for each in self._curve.declare_parameters()]
        return [
            Parameter("rate"),
            *own,
            *[start] * self._has_start,
            *[BURN_IN._replace(local=True)] * self.burn_in,
        ]

    def declare_parameters(self) -> Sequence[Parameter]:
        return self.mean_parameters()

    @property
    def mean_curve(self) -> MeanCurve:
        return self._curve

    @cached_property
    def mean_names(self) -> tuple[str, ...]:
        """The parameters of the path, and then their slopes."""
        own = [each.name for each in self.mean_parameters()]
        return (*own, *(slope for name in self.accelerate for slope in self.slopes_of(name)))

    def varying(self, course: Course) -> tuple[str, ...]:
        """The values that the levels along `course` depend on."""
        return tuple(name for name in self.mean_names if course.shift is not None or name in self.declared)

    def curve_values(self, theta: Thetas) -> Params:
        return {name: self.get(theta, name) for name in self.mean_names[1:] if name in self.declared}

    def log_units(self, theta: Thetas, log_reading: Numbers, log_time: Numbers) -> Params:
        rate = log_reading * (not self._curve.falls) - log_time * self._curve.power(self.curve_values(theta))
        return {"rate": rate} | super().log_units(theta, log_reading, log_time)

    def level_of(self, reading: Numbers) -> Numbers:
        return self._sign * (namespace(reading).log(reading) if self._logged else reading)

    def reading_of(self, level: Numbers) -> Rows:
        xp = namespace(level)
        return xp.exp(self._sign * level) if self._logged else xp.multiply(self._sign, level)

    def linked(self, theta: Thetas, stress: Levels) -> Params:
        """The values of a typical unit that begins at `stress`."""
        values: Params = {name: self.get(theta, name) for name in self.mean_names}
        for name in values.keys() & self.declared.keys():
            link = self.level_of if self.declared[name].location else self.supports[name].linked
            values[name] = link(values[name])
        for name in self.accelerate:
            values[name] = values[name] + self.log_factor(name, values, stress)
        return values

    def natural(self, values: Mapping[str, Numbers]) -> Params:
        return {
            name: self.reading_of(each) if self.declared[name].location else self.supports[name].natural(each)
            for name, each in values.items()
            if name in self.declared
        }

    def wear(
        self,
        values: Mapping[str, Numbers],
        time: Numbers,
        shift: Float[AnyArray, "*units rows terms"] | None = None,
    ) -> Rows:
        """The wear at `time` [..., rows], against which `values` broadcast, with any burn-in."""
        grown = self.grown(values, time, shift)
        return grown + values["burn_in"] * (time > 0) if self.burn_in else grown

    @property
    def bent_by_stress(self) -> tuple[str, ...]:
        """The parameters besides the rate that stress moves."""
        return tuple(name for name in self.accelerate if name != "rate")

    def ages(
        self, values: Mapping[str, Numbers], time: Numbers, shift: Float[AnyArray, "*units rows terms"] | None
    ) -> Rows:
        """The time at the first stress that is worth as much as each `time`."""
        xp = namespace(time, shift, *values.values())
        if shift is None or "rate" not in self.accelerate:
            return xp.asarray(time)
        pace = xp.exp(self.log_factor_change("rate", values, shift) / self._curve.power(self.natural(values)))
        return xp.cumsum(pace * xp.diff(time, axis=-1, prepend=0.0), axis=-1)

    @property
    def stress_is_followed(self) -> bool:
        """Whether the path is known under any history. A power of time that stress moves leaves no one clock."""
        return len(self.bent_by_stress) < 2 and not {"time_power", "start"} & set(self.bent_by_stress)

    def grown(
        self,
        values: Mapping[str, Numbers],
        time: Numbers,
        shift: Float[AnyArray, "*units rows terms"] | None = None,
    ) -> Rows:
        """The wear along the curve alone.

        When stress changes, x goes on from where it was, and the wear goes on along the curve of the new level.
        """
        p, curve = self.natural(values), self._curve
        xp = namespace(time, shift, *values.values())
        if shift is None:
            return xp.asarray(curve.path(p["rate"], time, p))
        age = self.ages(values, time, shift)
        if not self.bent_by_stress:
            return xp.asarray(curve.path(p["rate"], age, p))
        p |= {
            name: p[name] * xp.exp(self.log_factor_change(name, values, shift))
            for name in self.bent_by_stress
        }
        before = xp.concatenate([0 * age[..., :1], age[..., :-1]], axis=-1)
        return xp.cumsum(curve.path(p["rate"], age, p) - curve.path(p["rate"], before, p), axis=-1)

    def level(self, values: Mapping[str, Numbers], course: Course) -> Rows:
        """The level at each row of `course`, for `values` [..., units]."""
        values = {name: namespace(each).asarray(each)[..., None] for name, each in values.items()}
        wear = self.wear(values, course.time, course.shift)
        return wear + values["start"] if self._has_start else wear

    def course_of(
        self,
        timeline: Timeline,
        read: Bool[np.ndarray, " rows"],
        table: Int[np.ndarray, "*units width"],
        changing: bool,
    ) -> Course:
        """The courses through the rows in `table`, where -1 is padding: it repeats the row before, in no time."""
        rows = np.maximum.accumulate(table, axis=-1)
        shift = self.shift_of(timeline.levels[timeline.level[rows]]) if changing else None
        first = timeline.levels[timeline.level[rows[..., 0]]]
        return Course(timeline.time[rows], 1.0 * (read[rows] & (table >= 0)), first, shift)


def unit_rows(
    timeline: Timeline, rows: Int[np.ndarray, " kept"], padded: bool = True
) -> Int[np.ndarray, "units width"]:
    """The `rows` of each unit, filled up with -1 to a standard width if `padded`; and then a whole unit of -1."""
    unit = timeline.unit[rows]
    slot = np.arange(len(unit)) - np.searchsorted(unit, unit)
    width = int(slot.max(initial=0)) + 1
    table = np.full((timeline.unit[-1] + 2, bucket(width, 4) if padded else width), -1)
    table[unit, slot] = rows
    return table


def changes_stress(timeline: Timeline) -> bool:
    """Whether any unit is at more than one level."""
    changes = (np.diff(timeline.level) != 0) & (np.diff(timeline.unit) == 0)
    return bool(timeline.levels.size and changes.any())
