"""The sources of scatter in a mixed model, and the covariance that each gives the readings."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np

from degjax.core.parameters import Parameter
from degjax.families.followed import FollowedModel
from degjax.numerics.arrays import HostTheta, Levels, Numbers, Theta
from degjax.numerics.precision import namespace
from degjax.parts.components import Design, NormalPath, Parts, Table
from degjax.parts.effects import NOISE, UNIT_CV
from degjax.parts.gauges import ERROR_SD
from degjax.parts.paths import Course, Rows

_SIZE = ERROR_SD._replace(between_units=True)
SIGMA = ERROR_SD._replace(name="sigma", dimension=(0.5, 0))
BATCH_CV = UNIT_CV._replace(name="batch_cv")
#: The parameter that each flag adds.
FLAGS: Mapping[str, Parameter] = {
    "unit_variation": UNIT_CV,
    "rate_variation": UNIT_CV._replace(name="rate_cv"),
    "start_variation": _SIZE._replace(name="start_sd"),
    "shift_variation": _SIZE._replace(name="shift_sd"),
    "setup_error": ERROR_SD._replace(name="setup_sd"),
    "measurement_error": ERROR_SD,
    "offsets": ERROR_SD._replace(name="offset_sd"),
}
_NUDGE = 1e-2


class Growth(NamedTuple):
    """Along a course: the mean `wear` on the curve, and the `clock` that the scatter's variance follows."""

    wear: Rows
    clock: Rows


class MixedLaw(FollowedModel, NormalPath):
    noise: str | None = eqx.field(static=True, default="sqrt")
    flags: tuple[str, ...] = eqx.field(static=True, default=())

    def declare_parameters(self) -> Sequence[Parameter]:
        own = [FLAGS[flag] for flag in self.flags]
        return [*self.mean_parameters(), *[SIGMA] * bool(self.noise), *own, *[BATCH_CV] * bool(self._batch)]

    @property
    def start_is_uncertain(self) -> bool:
        return "start_variation" in self.flags

    @property
    def reads_together(self) -> bool:
        return "offsets" in self.flags

    @property
    def keeps_clock(self) -> bool:
        return self.noise in (None, "sqrt")

    @property
    def follows_history(self) -> bool:
        return True

    def log_scatter_pace(self, theta: Theta, stress: Levels) -> Numbers:
        pace = self.log_pace(theta, stress)
        return pace * (1 + (NOISE[self.noise or "sqrt"] - 1) * self._curve.power(self.curve_values(theta)))

    @property
    def order_matters(self) -> bool:
        return not (self.keeps_clock or self._curve.straight)

    def without_gauge(self, theta: HostTheta) -> tuple[HostTheta, float]:
        true, noise = super().without_gauge(theta)
        if "shift_sd" in self.names and not self.reads_start:
            # Readings that count from a unit's first all share that reading's error, which is no real shift.
            real = self.variance(theta, "shift_sd") - self.variance(theta, "error_sd", "setup_sd")
            true[self.names.index("shift_sd")] = np.sqrt(max(float(real), 0.0))
        return true, noise

    def jump_size(self, theta: HostTheta, design: Design) -> Table:
        wear, clock = (
            np.diff(design.picked(each), prepend=0.0) for each in self.growth(theta, design.course)
        )
        return (
            self.variance(theta, "sigma")
            * (self.noise != "constant")
            * clock
            / np.where(wear > 0, wear, np.inf)
        )

    def variance(self, theta: Theta, *names: str) -> Numbers:
        """The sum of the squares of those of `names` that the model has."""
        return sum((self.get(theta, name) ** 2 for name in names if name in self.names), 0.0 * theta[0])

    def growth(self, theta: Theta, course: Course, faster: Numbers = 0.0) -> Growth:
        """For a unit whose log rate is `faster` than the typical one's."""
        values, xp = self.values_on(theta, course), namespace(theta, course.time, faster)
        wear = self.grown(values | {"rate": values["rate"] + faster}, course.time, course.shift)
        if NOISE[self.noise or "sqrt"] == 1 or not self.stresses:
            return Growth(wear, wear)
        log_factor = values["rate"] - xp.log(self.get(theta, "rate"))
        if course.shift is not None:
            log_factor = log_factor + self.log_factor_change("rate", values, course.shift)
        gains = xp.diff(wear, axis=-1, prepend=0.0) * xp.exp((NOISE[self.noise or "sqrt"] - 1) * log_factor)
        return Growth(wear, xp.cumsum(gains, axis=-1))

    def rate_slope(self, theta: Theta, course: Course) -> Rows:
        """The derivative of the wear in the log rate."""
        ahead, behind = (self.growth(theta, course, side * _NUDGE).wear for side in (1, -1))
        return (ahead - behind) / (2 * np.sinh(_NUDGE))

    def variance_parts(self, theta: Theta, design: Design) -> Parts:
        xp, count = namespace(theta, design.weight), design.weight.shape[-1]
        wear, clock = map(design.picked, self.growth(theta, design.course))
        ones = xp.ones(wear.shape)
        columns = {
            "unit_cv": wear,
            "start_sd": ones,
            "shift_sd": ones * (design.picked(design.course.time) > 0),
        }
        if "rate_cv" in self.names:
            columns["rate_cv"] = design.picked(self.rate_slope(theta, design.course))
        # Of parts that a test cannot tell apart the first is kept, so real scatter comes before the gauge's.
        own = (
            {"sigma": clock[..., np.minimum.outer(np.arange(count), np.arange(count))]} if self.noise else {}
        )
        own |= {
            name: each[..., None] * each[..., None, :] for name, each in columns.items() if name in self.names
        }
        if "setup_sd" in self.names:
            own["setup_sd"] = ones[..., None] * np.eye(count)
        if "error_sd" in self.names:
            own["error_sd"] = (ones if design.repeats is None else ones / design.repeats)[..., None] * np.eye(
                count
            )
        shared = {}
        if design.batch is not None and "batch_cv" in self.names:
            shared["batch_cv"] = wear[..., None] * design.batch[..., None, :]
        if design.session is not None and "offset_sd" in self.names:
            # Readings that count from a known start share the offset of the day on which that was read.
            first = [] if self.reads_start else [ones[..., None]]
            shared["offset_sd"] = xp.concatenate([design.session, *first], axis=-1)
        return Parts(own, shared)
