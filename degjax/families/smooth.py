"""What the families share in which wear is a smooth path, and the readings scatter about it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.core.parameters import Interactions, Parameter, Parametrised, squared_among
from degjax.core.prepared import PreparedData
from degjax.core.schedules.schedule import Schedule
from degjax.core.stress import Stress
from degjax.core.support import POSITIVE
from degjax.core.timeline import Timeline
from degjax.data.gauge import Gauge
from degjax.data.readings import Columns, Data
from degjax.errors import Call, DataError, FitError, Fix, ModelError, Option
from degjax.families.estimable import check_bend
from degjax.families.instrument import Instrument
from degjax.families.model import Model
from degjax.io.cells import key
from degjax.numerics.arrays import AnyArray, HostTheta, Levels, Numbers, Theta
from degjax.numerics.precision import namespace
from degjax.parts.curves import NAMED, Curve, Power, curve_of
from degjax.parts.effects import checked_flag
from degjax.parts.flexible import BENDS, STRAIGHT, Flexible
from degjax.parts.paths import Course, MeanPath, Rows

#: The standard deviation of a reading about its path. With none the readings would have no density.
SCATTER = Parameter("error_sd", dimension=(1, 0), local=False)


class SmoothModel(MeanPath, Model):
    """The base of `Path`, `Mixed` and `Destructive`. It takes its form from the gauge: see `on_gauge`."""

    def _build(
        self,
        stresses: Sequence[Stress],
        time: str | Curve,
        batch: str | None,
        accelerate: str | Sequence[str] | None,
        interactions: Interactions,
        burn_in: bool,
        quadratic: bool | str | Sequence[str],
    ) -> None:
        if batch is not None and (not isinstance(batch, str) or not batch):
            raise ModelError(f"batch is the name of the column that says each unit's batch, not {batch!r}.")
        self._batch, self._curve = batch, Flexible() if time == Flexible.name else curve_of(time)
        if "start" in [each.name for each in self._curve.declare_parameters()]:
            raise ModelError(
                f"A curve for {type(self).__name__} cannot call a parameter 'start'. Give it another name."
            )
        self.burn_in = checked_flag("burn_in", burn_in, "burn_in")
        self._squared = squared_among(stresses, quadratic)
        self._has_start = self.start_is_uncertain or self._curve.needs_start
        self._sign = -1.0 if self._curve.falls else 1.0
        Parametrised.__init__(self, *stresses, accelerate=accelerate, interactions=interactions)

    @property
    def start_is_uncertain(self) -> bool:
        """Whether new units scatter about their start, so that it is a parameter whatever the gauge."""
        raise NotImplementedError

    @property
    def time(self) -> str | Curve:
        return self._curve if isinstance(self._curve, Curve) else self._curve.name

    @property
    def batch(self) -> str | None:
        return self._batch

    def options(self) -> dict[str, object]:
        own = {} if self.time == "linear" else {"time": self.time}
        given = {"batch": self._batch, "burn_in": self.burn_in}
        return own | super().options() | {name: each for name, each in given.items() if each}

    @property
    def _may_change(self) -> bool:
        return super()._may_change or isinstance(self._curve, Curve)

    # The start

    def on_gauge(self, gauge: Gauge, params: Mapping[str, Numbers] | None = None) -> Self:
        """`start` is a parameter unless it is known and nothing rests on it. The gauge's own start fixes it."""
        curve, stated = self._curve.on_gauge(gauge), "start" in self.fixed and not self._start_known
        has_start = self.start_is_uncertain or curve.needs_start or stated
        has_start |= gauge.start is None if params is None else "start" in params
        sign = -1.0 if curve.falls else gauge.sign if has_start else 1.0
        fields = {
            "_curve": curve,
            "_has_start": has_start,
            "_sign": sign,
            "_logged": has_start and gauge.transform == "log",
        }
        model = self.replaced(fields).starting_at(gauge.start if has_start else None, params)
        if stated:
            model.check_value("start", self.fixed["start"])
        return model

    def suited_to(self, params: Mapping[str, Numbers]) -> Self:
        lacks = isinstance(params, Mapping) and "start" in params and not self._has_start
        return self.replaced({"_has_start": True}) if lacks else self

    def fix(self, params: Mapping[str, float]) -> Self:
        model = Parametrised.fix(self.suited_to(params), params)
        return (
            model.replaced({"_start_known": False})
            if "start" in params and params["start"] != self.fixed.get("start")
            else model
        )

    @property
    def usual_direction(self) -> str | None:
        return "down" if self._sign < 0 else None

    def assumed_gauge(self, params: Mapping[str, float], stated: Gauge) -> tuple[Mapping[str, float], Gauge]:
        # The model of a fit keeps the direction and the transform that its start was estimated with.
        gauge = replace(
            stated,
            direction=stated.direction or self.usual_direction,
            transform=stated.transform or ("log" if self._logged else None),
        )
        if self._start_known:
            return params, gauge if gauge.start is not None else replace(gauge, start=self.fixed["start"])
        if gauge.start is not None and self.start_is_uncertain:
            self.starting_at(gauge.start, params)  # the two must agree
            return {**params, "start": gauge.start}, replace(gauge, start=None)
        return (
            (params, gauge) if self._has_start or "start" in params else super().assumed_gauge(params, gauge)
        )

    def start_level(self, theta: Theta) -> Numbers | None:
        return self.level_of(self.get(theta, "start")) if self._has_start else None

    def origin_on(self, gauge: Gauge) -> float:
        """What to take from the levels of readings on `gauge`, once it is seen that the model is made for it."""
        if self._has_start and (self._sign, self._logged) == (gauge.sign, gauge.transform == "log"):
            return 0.0
        if not self._has_start and gauge.start is not None:
            return float(gauge.level(gauge.start))
        if self._has_start:
            raise ModelError(
                "The readings do not have the direction or the transform that the parameter 'start' was given for. "
                "State both, with " + Option("direction") + " and " + Option("transform") + "."
            )
        raise DataError(
            "The units share no reading at time 0, and the model has no parameter 'start'. Give the reading of a new "
            "unit as " + Option("start", of="read") + ", or fit the model to all these data afresh."
        )

    @property
    def free_bends(self) -> list[str]:
        """The named curves that the flexible one may be, given what is fixed."""
        kinds = BENDS | {"time_power": (Power,)}
        return [
            kind.name
            for name in kinds
            if name in self.names and name not in self.fixed
            for kind in kinds[name]
        ]

    def plainest(self, theta: HostTheta) -> tuple[Self, dict[str, float]]:
        """The same model as one would write it, with a named curve and nothing that is held at 0; and its values."""
        values, fields = dict(zip(self.names, theta.tolist(), strict=True)), {}
        if isinstance(self._curve, Flexible) and (named := self._curve.named(dict(values))):
            fields["_curve"], values = NAMED[named[0]], values | named[1]
        fixed = {name: each for name, each in self.fixed.items() if name not in STRAIGHT or not fields}
        squares = zip(self._squared[::-1], self.slopes_of("rate")[::-1], strict=False)
        model = self.replaced(
            fields
            | {
                "burn_in": self.burn_in and fixed.get("burn_in") != 0,
                "_squared": tuple(sorted(k for k, slope in squares if fixed.get(slope) != 0)),
            }
        )
        return model.variant({name: fixed[name] for name in model.names if name in fixed}), values

    # The mean

    def mean_rate(self, theta: Theta, stress: Levels) -> Numbers:
        return self.at_stress(theta, stress)["rate"] + 0.0 * stress.sum(-1)

    def log_pace(self, theta: Theta, stress: Levels) -> Numbers:
        return super().log_pace(theta, stress) / self._curve.power(self.curve_values(theta))

    def course_through(
        self, time: Rows, weight: Rows, stress: Float[AnyArray, "rows stresses"], changing: bool
    ) -> Course:
        return Course(time, weight, stress[0], self.shift_of(stress) if changing and self.stresses else None)

    def mean_path(self, theta: Theta, schedule: Schedule) -> Float[AnyArray, " steps"]:
        """The wear of the typical unit, whose effects are 0."""
        time = namespace(schedule.lengths).cumsum(schedule.lengths)
        course = self.course_through(time, time, schedule.stress, len(time) > 1)
        return self.wear(self.linked(theta, course.stress), time, course.shift)

    @property
    def pace_is_rate(self) -> bool:
        return self._curve.pace_is_rate

    @property
    def one_curve(self) -> bool:
        return self.accelerate in ((), ("rate",))

    @property
    def implied(self) -> Mapping[str, float]:
        return {} if "time_power" in self.names else {"time_power": 1.0}

    @property
    def open_ended(self) -> bool:
        return self._curve.open_ended or self.start_is_uncertain

    @property
    def uses_limits(self) -> bool:
        return True

    @property
    def levels_off(self) -> bool:
        return self._curve.levels_off

    @property
    def bend_parameters(self) -> tuple[str, ...]:
        return tuple(each.name for each in self._curve.declare_parameters() if each.support == POSITIVE)

    # Refusals

    def check_method(self, method: str) -> None:
        if method != "exact":
            raise ModelError(
                f"The {method} approximation is for processes. Leave " + Option("method") + " out."
            )

    def check_values(self, theta: HostTheta, prepared: PreparedData | None = None) -> None:
        if prepared is not None and self.get(theta, "error_sd") < 1e-9 * prepared.reading_scale:
            raise FitError(
                "The readings lie on their paths with no scatter, so the likelihood has no maximum and the noise is "
                "not identified. Use the measured readings, not smoothed or interpolated ones."
            )

    def check_maximum(self, theta: HostTheta, errors: HostTheta | None, prepared: PreparedData) -> None:
        check_bend(self, self._curve, theta, errors, prepared)

    def check_estimable(self, prepared: PreparedData) -> None:
        super().check_estimable(prepared)
        spread = next((name for name in self.names if name.startswith("batch_")), "")
        if prepared.batch is None or spread in self.fixed:
            return
        (batches, terms), (units, _) = prepared.samples(self)
        fault = f"{batches} batch(es) are too few: the mean takes up {terms}, and their scatter needs more"
        if batches == units:
            fault = "every batch has one unit, so batches cannot be told from units"
        if batches == units or batches <= terms:
            raise FitError(
                f"{spread} cannot be estimated from column {self._batch!r}, because {fault}. Add data, leave out "
                + Option("batch")
                + ", or give the value with "
                + Fix(spread)
                + "."
            )

    def check_moving(self, theta: HostTheta, course: Course, level: Float[np.ndarray, "units rows"]) -> None:
        """Refuse readings that go against the path of a rough fit."""
        read, wear = course.weight > 0, self.level(self.linked(theta, course.stress), course)
        wear = np.broadcast_to(wear, level.shape)[read]
        if "rate" not in self.fixed and (wear - self._has_start * wear.mean()) @ level[read] < 0:
            raise FitError(
                "On average the readings do not move in the stated direction, so no rate of degradation can be "
                "estimated. Check direction= in " + Call("read") + "."
            )

    # Plans, reports and files

    def plan_cautions(
        self,
        theta: HostTheta,
        schedules: Sequence[Schedule],
        distance: float | None,
        resolution: float | None,
    ) -> list[str]:
        found = super().plan_cautions(theta, schedules, distance, resolution)
        if self._batch:
            found.append(
                f"Each row of the plan is taken to come from a batch of its own ({self._batch!r}). The precision "
                "will differ if batches are spread over the rows."
            )
        return found

    def witness(
        self, theta: HostTheta, saved: Mapping[str, Float[np.ndarray, " points"]] | None = None
    ) -> dict[str, Float[np.ndarray, " points"]]:
        values = self.linked(theta, np.zeros(len(self.stresses)))
        time = np.geomspace(1e-6, 1e6, 7) / self.get(theta, "rate") if saved is None else saved["time"]
        return {"time": time, "curve": np.asarray(self.wear(values, time))}

    def simulated_table(
        self,
        prepared: PreparedData,
        level: Float[np.ndarray, " count"],
        physical: Timeline,
        gauge: Gauge,
        columns: Columns,
    ) -> pd.DataFrame:
        """The rows of a simulated test, whose stress is that of the `physical` timeline."""
        names = [*columns, *self.columns, *([self._batch] if self._batch else [])]
        if len(set(map(key, names))) < len(names):
            raise ModelError(
                f"The columns of a simulated test would be {names}, and two are the same. Rename one."
            )
        with np.errstate(over="ignore"):
            reading = gauge.reading(level + (0.0 if self._has_start else gauge.level(gauge.start or 0.0)))
        if not np.isfinite(reading).all():
            raise ModelError(
                "The simulated readings run away to infinity. Shorten the test, or check the parameters."
            )
        cells = [prepared.unit + 1, prepared.time, reading, *physical.levels[physical.level].T]
        cells += [] if prepared.batch is None else [prepared.batch[prepared.unit] + 1]
        return pd.DataFrame(dict(zip(names, cells, strict=True)))

    def curve_assumptions(self, theta: HostTheta) -> list[str]:
        found = [self._curve.assumption(self.curve_values(theta))]
        if self.burn_in:
            found.append(
                f"A shift of {self.get(theta, 'burn_in'):.3g} toward failure is complete by the first reading, and "
                "happens at every stress."
            )
        return found

    def theta_starting(self, theta: HostTheta, start: float | None) -> HostTheta:
        return theta if start is None else np.where(np.array(self.names) == "start", start, theta)

    def steps_of(self, data: Data) -> Float[np.ndarray, " rows"]:
        """The step to which each row was rounded, on the modelled scale, if the model makes use of it."""
        step = (data.gauge.resolution or 0.0) * self.uses_resolution
        return step / data.value if data.gauge.transform else np.full(len(data), step)

    def instrument_of(self, data: Data) -> Instrument:
        return Instrument.of(self, data, self.origin_on(data.gauge))

    def cautions_of(self, data: Data) -> tuple[str, ...]:
        ignored = f"{type(self).__name__} makes no use of `resolution`: rounding counts as part of error_sd."
        return (ignored,) * bool(data.gauge.resolution)
