"""The base of all degradation processes, a user's own included."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Self, cast

import jax
import numpy as np
from jaxtyping import Bool, Float

from degjax.core import ramps
from degjax.core.checks import Evidence, Rival
from degjax.core.contract import Life, UnitState
from degjax.core.parameters import Interactions, Parametrised, Params
from degjax.core.prepared import Block, PreparedData
from degjax.core.schedules.schedule import Schedule
from degjax.core.stress import Stress
from degjax.core.support import POSITIVE
from degjax.core.timeline import increments_on, whole_timeline
from degjax.data.failures import Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.errors import Call, ModelError, Option
from degjax.families.estimable import check_bend
from degjax.families.model import ONE_READING
from degjax.families.process import checks, information, likelihood, passage, service, starts, wording
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.grid import grid_of
from degjax.families.process.law import IncrementLaw
from degjax.families.process.residuals import IncrementResiduals
from degjax.families.process.sizes import NOISY_WIENER, RESOLUTION, Sizes, cautions_of, sizes_of
from degjax.families.process.spans import exact_starts, scheduled_spans, spans_of
from degjax.families.remarks import allow_for_remarks
from degjax.numerics.arrays import (
    AnyArray,
    HostTheta,
    HostThetas,
    Information,
    Levels,
    Numbers,
    Theta,
    Thetas,
)
from degjax.numerics.precision import float64, namespace
from degjax.parts.curves import Bent, Curve, curve_of
from degjax.parts.effects import checked_flag

#: Jumps of this share of the way to the threshold make a life under a history inexact by more than 0.01.
_COARSE = 0.1


def _own(prepared: PreparedData) -> PreparedIncrements:
    assert isinstance(prepared, PreparedIncrements)
    return prepared


class Process(IncrementLaw):
    """Degradation with independent increments, whose law depends on the exposure Λ and on named parameters.

    A subclass gives `parameters`, `log_density` and `sample`; fitting, lifetimes, information, plans and
    sampling follow. The sum of increments over exposures Λ₁ and Λ₂ must have the law of one over Λ₁ + Λ₂.
    In every method `p` is a dict of the parameters at the unit's stress, and all arguments broadcast.

    Args:
        *stresses: Any number of `Arrhenius`, `PowerLaw` or `Exponential`, or your own `Stress`.
        accelerate: The parameter, or parameters, whose logarithm is linear in the standardised stresses.
        interactions: True adds a slope for each pair of stresses; a list of pairs of columns, for those.
        time: "linear" (Λ is the increase of t), "power" (of t^time_power), "saturating", "accelerating",
            "logarithmic", "paris", "log-logistic", or your own `Curve`. Λ is the mean wear over the mean rate.
        unit_variation: Multiplies each unit's rate by a lognormal factor with mean 1 and coefficient of
            variation `unit_cv`.
        measurement_error: Refused by all but `Wiener`. For a noisy gauge, see also `Mixed`.
        burn_in: Adds `burn_in`, a real shift in the wear that is complete by the first reading. It happens at
            every stress, so it counts toward failure.
        batch: Refused, since a process has no batches. `Mixed` has.
    """

    def __init__(
        self,
        *stresses: Stress,
        accelerate: str | Sequence[str] | None = None,
        interactions: Interactions = False,
        time: str | Curve = "linear",
        unit_variation: bool = False,
        measurement_error: bool = False,
        burn_in: bool = False,
        batch: str | None = None,
    ) -> None:
        kind = type(self)
        if batch is not None:
            raise ModelError(
                f"{kind.__name__} has no batches. Use "
                + Call("Mixed", batch=batch)
                + ", in which the units of a "
                "batch share a factor on their rate."
            )
        if measurement_error:
            raise ModelError(
                f"{kind.__name__} has no measurement error. Use "
                + Call("Mixed")
                + ", which has gauge noise beside scatter that grows with wear; or "
                + NOISY_WIENER
                + "; or for a gauge that only rounds, "
                + RESOLUTION
                + "."
            )
        if not self.parameters or kind.log_density is Process.log_density or kind.sample is Process.sample:
            raise ModelError(f"{kind.__name__} must define `parameters`, `log_density` and `sample`.")
        if taken := [name for name in self.parameters if name in ("time_power", "unit_cv", "error_sd")]:
            raise ModelError(f"{kind.__name__} cannot call a parameter {taken[0]!r}. Give it another name.")
        self._curve = curve_of(time)
        self.unit_variation = checked_flag("unit_variation", unit_variation, "unit_cv")
        self.burn_in = checked_flag("burn_in", burn_in, "burn_in")
        Parametrised.__init__(self, *stresses, accelerate=accelerate, interactions=interactions)
        self.check_multiplied([self.varying] * self.unit_variation)

    @property
    def time(self) -> str | Curve:
        return self._curve if isinstance(self._curve, Curve) else self._curve.name

    def options(self) -> dict[str, object]:
        general, curve = super().options(), {} if self.time == "linear" else {"time": self.time}
        flags = {
            name: True for name in ("unit_variation", "measurement_error", "burn_in") if getattr(self, name)
        }
        return (
            {name: each for name, each in general.items() if name == "accelerate"} | curve | general | flags
        )

    @property
    def _may_change(self) -> bool:
        return super()._may_change or isinstance(self._curve, Curve)

    def log_units(self, theta: Thetas, log_reading: Numbers, log_time: Numbers) -> Params:
        log_exposure = log_time * self._curve.power(self.curve_values(theta))
        log_exposure = log_exposure + log_reading if self._curve.falls else log_exposure
        dimensions = self.dimensions({name: self.get(theta, name) for name in self.parameters})
        own = {
            name: reading * log_reading + clock * log_exposure
            for name, (reading, clock) in dimensions.items()
        }
        return own | super().log_units(theta, log_reading, log_time)

    # Data

    def on_gauge(self, gauge: Gauge, params: Mapping[str, Numbers] | None = None) -> Self:
        if not self._curve.falls:
            return self
        model = self.replaced({"_curve": (curve := self._curve.on_gauge(gauge))})
        if curve.needs_start and gauge.start is None and params is None:
            raise ModelError(
                f"The {curve.name} curve is a share of the reading of a new unit, and the units have none in common. "
                "Give it as " + Option("start", of="read") + ", or use " + Option("transform", "log") + "."
            )
        return model.starting_at(gauge.start if curve.needs_start else None, params)

    def assumed_gauge(self, params: Mapping[str, float], stated: Gauge) -> tuple[Mapping[str, float], Gauge]:
        if not self._curve.falls:
            return super().assumed_gauge(params, stated)
        start = params.get("start", self.fixed.get("start")) if stated.start is None else stated.start
        return params, replace(stated, start=start, direction=stated.direction or "down")

    def noise_variance(self, theta: Theta) -> Numbers:
        return self.error_variance(theta)

    def prepare(self, data: Data | Failures, by_unit: bool = False) -> PreparedIncrements:
        data = self.readings(data)
        key = (self.structure, self.stresses, by_unit or self.coupled)
        if key not in data.prepared:
            (timeline, places), sizes = whole_timeline(self, data), sizes_of(self, data, data.gauge)
            spans = spans_of(
                self, timeline, increments_on(data, places), grid_of(data, data.gauge), exact_starts(data)
            ).with_repeats(self, data)
            sizes = sizes._replace(repeats=spans.repeats)
            data.prepared[key] = prepared = PreparedIncrements(self, spans, by_unit).observe(sizes)
            prepared.cautions = ramps.cautions(self, data) + cautions_of(self, data, spans)
            allow_for_remarks(self, data, prepared)
            if data.read_once and prepared.units > 4:  # fewer are units that have only just been put on test
                prepared.cautions += (
                    "Each unit has one reading, so differences between units and noise cannot be told from scatter "
                    "in the wear, and early failures may be misjudged. " + ONE_READING,
                )
        return cast(PreparedIncrements, data.prepared[key])

    def prepare_schedules(self, schedules: Sequence[Schedule]) -> PreparedIncrements:
        return PreparedIncrements(self, scheduled_spans(self, schedules))

    def log_increments(self, values: Sizes) -> Float[np.ndarray, " count"] | None:
        with np.errstate(divide="ignore"):
            logs = np.log(values.size) if values.log_size is None and self.monotone else values.log_size
        return None if logs is None else np.asarray(logs)

    def in_service(
        self, data: Data, gauge: Gauge, ahead: Float[np.ndarray, " rows"]
    ) -> tuple[Bool[np.ndarray, " units"], passage.Past | None]:
        return service.in_service(self, data, gauge, ahead)

    def check_estimable(self, prepared: PreparedData) -> None:
        super().check_estimable(prepared)
        starts.check_estimable(self, _own(prepared))

    def check_values(self, theta: HostTheta, prepared: PreparedData | None = None) -> None:
        if prepared is not None:
            starts.check_scatter(self, theta, _own(prepared))

    def check_maximum(self, theta: HostTheta, errors: HostTheta | None, prepared: PreparedData) -> None:
        check_bend(self, self._curve, theta, errors, prepared)
        if errors is not None:
            starts.check_resolved(self, theta, _own(prepared))

    def check_method(self, method: str) -> None:
        if method == "exact" and not self.monotone and type(self).passage is Process.passage:
            raise ModelError(
                f"Paths of {type(self).__name__} can fall, so the time they first reach a threshold does not "
                'follow from the density of an increment. Define `passage`, or use method="birnbaum-saunders".'
            )

    def history_cautions(self, theta: HostTheta, stress: Levels, distance: float) -> list[str]:
        if self.keeps_clock or self.gaussian:
            return []
        mean, variance = self.rates(self.at_stress(theta, stress))
        jumps = np.asarray(variance / mean) / distance
        return [
            f"Under this history {type(self).__name__} gains its wear in jumps whose size changes with stress, and the "
            f"largest are typically {100 * jumps.max():.0f} % of the way to the threshold. Their sum is matched on "
            "three moments, so a chance of failure may be off by a few hundredths. "
            + Call("Gamma")
            + " with stress on its shape alone is exact."
        ] * bool(jumps.max() > max(_COARSE, 2 * jumps.min()))

    def starts(self, prepared: PreparedData) -> HostThetas:
        return starts.candidates(self, _own(prepared))

    # In JAX

    def path_log_likelihoods(
        self, theta: Theta, conditions: Block, observed: Block
    ) -> Float[jax.Array, " paths"]:
        return jax.vmap(partial(likelihood.path_log_likelihood, self, theta))(conditions, observed)

    def life(self, theta: Theta, state: UnitState, method: str) -> Life:
        return passage.life(self, theta, state, method)

    def unit_information(self, theta: Theta, schedule: Schedule, exact: int = 8) -> Information:
        return information.unit_information(self, theta, schedule, exact)

    def mean_path(self, theta: Theta, schedule: Schedule) -> Float[AnyArray, " steps"]:
        p = self.at_stress(theta, schedule.stress)
        ages = self.spell_ages(theta, schedule.stress, schedule.lengths)
        gained = self.rates(p)[0] * self.exposure_of(theta, p, ages, schedule.lengths)
        xp = namespace(gained, schedule.lengths)
        return xp.asarray(self.with_burn_in(theta, xp.cumsum(gained), xp.cumsum(schedule.lengths) > 0))

    def log_pace(self, theta: Theta, stress: Levels) -> Numbers:
        return super().log_pace(theta, stress) / self._curve.power(self.curve_values(theta))

    def log_scatter_pace(self, theta: Theta, stress: Levels) -> Numbers:
        (mean, variance), (usual, scatter) = (
            self.rates(self.at_stress(theta, x)) for x in (stress, 0 * stress)
        )
        # A perfectly smooth path has no variance at any stress.
        ratio = (variance + 1e-200 * mean) / (scatter + 1e-200 * usual) * usual / mean
        return self.log_pace(theta, stress) + namespace(ratio).log(ratio)

    # What it can do

    @property
    def pace_is_rate(self) -> bool:
        return self._curve.pace_is_rate

    @property
    def order_matters(self) -> bool:
        return not (self._curve.straight or (self.keeps_clock and self.bridges_exactly))

    @property
    def follows_history(self) -> bool:
        return self.bridges_exactly or not self.keeps_clock

    @property
    def implied(self) -> Mapping[str, float]:
        return {} if "time_power" in self.names else {"time_power": 1.0}

    @property
    def uses_resolution(self) -> bool:
        return True

    @property
    def bridges_limits(self) -> bool:
        # The first reading to pass a limit tends to be one that noise has helped across.
        return not self.measurement_error

    @property
    def uses_repeats(self) -> bool:
        return self.measurement_error

    @property
    def additive(self) -> bool:
        return self._curve.straight and not (self.coupled or self.burn_in)

    @property
    def closed_form_information(self) -> bool:
        return self.sufficient and (self.monotone or not self.burn_in)

    @property
    def open_ended(self) -> bool:
        return self._curve.open_ended or self.burn_in

    @property
    def levels_off(self) -> bool:
        return self._curve.levels_off

    @property
    def bend_parameters(self) -> tuple[str, ...]:
        own = self._curve.declare_parameters() if isinstance(self._curve, Bent) else []
        return tuple(each.name for each in own if each.support == POSITIVE)

    def life_integrals(self, in_service: bool) -> int:
        return self.unit_variation + (self.measurement_error and in_service)

    # For checks

    def residuals(self, prepared: PreparedData) -> IncrementResiduals:
        return IncrementResiduals(self, _own(prepared))

    def own_checks(self, theta: HostTheta, prepared: PreparedData) -> Mapping[str, Evidence | Rival | str]:
        return checks.independence(self, theta, _own(prepared)) | {"time scale": checks.bend(self, theta)}

    def without_unit_effects(self) -> Self:
        return self.replaced({"unit_variation": False})

    # For plans, reports and files

    def reported_information(self, theta: HostTheta, schedule: Schedule) -> Information | None:
        return information.reported_information(self, theta, schedule)

    def plan_cautions(
        self,
        theta: HostTheta,
        schedules: Sequence[Schedule],
        distance: float | None,
        resolution: float | None,
    ) -> list[str]:
        return wording.plan_cautions(self, theta, schedules, distance)

    def assumptions(self, theta: HostTheta, gauge: Gauge, signal: str) -> list[str]:
        return wording.assumptions(self, theta, gauge, signal)

    @float64
    def witness(
        self, theta: HostTheta, saved: Mapping[str, Float[np.ndarray, " points"]] | None = None
    ) -> dict[str, Float[np.ndarray, " points"]]:
        p = self.at_stress(theta, np.zeros(len(self.stresses)))
        if saved is None:
            # Exposures at which an increment is about as large as its scatter, whatever the unit of time.
            mean, variance = map(float, self.rates(p))
            typical = variance / mean**2 if 0 < variance < np.inf and 0 < mean**2 < np.inf else 1.0
            exposure = typical * np.array([1.0, 3.0, 10.0, 30.0])
            size = np.asarray(self.sample(np.random.default_rng(0), exposure, p), dtype=float)
        else:
            size, exposure = saved["increment"], saved["exposure"]
        found = {"increment": size, "exposure": exposure, "log_density": self.log_density(size, exposure, p)}
        if isinstance(self._curve, Curve):
            found["curve"] = self.exposure_of(theta, p, 0.0, exposure)
        return {name: np.asarray(each) for name, each in found.items()}
