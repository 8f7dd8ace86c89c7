"""The mixed model."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Self, cast

import jax
import numpy as np
from jaxtyping import Float

from degjax.core import ramps
from degjax.core.contract import Life, UnitState
from degjax.core.coordinates import log_scales
from degjax.core.parameters import Interactions
from degjax.core.prepared import Block, PreparedData
from degjax.core.schedules.schedule import Schedule
from degjax.core.stress import Stress
from degjax.core.timeline import whole_timeline
from degjax.data.failures import Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.errors import FitError, Fix, ModelError, Option, suggest
from degjax.families.mixed import life, likelihood
from degjax.families.mixed.law import FLAGS, MixedLaw
from degjax.families.mixed.prepared import MixedResiduals, PreparedMixed
from degjax.families.remarks import allow_for_remarks
from degjax.life.words import rounded
from degjax.numerics.arrays import HostTheta, HostThetas, Information, Theta
from degjax.parts.curves import Curve
from degjax.parts.effects import NOISE, checked_flag
from degjax.parts.scoring import rough_variances, settled
from degjax.parts.trends import sampled, trends

_GROWTH = {
    "constant": "with time, at any stress",
    "sqrt": "with wear",
    "proportional": "with wear and with stress",
}


class Mixed(MixedLaw):
    """Readings with scatter that grows with wear, and any of the everyday flaws of a test beside it.

    A reading is start + burn_in + F·(m + sigma·B(m)) + offset + error, where m is the mean wear, B a Brownian motion
    and F a lognormal factor with mean 1. The likelihood is the normal one with this mean and covariance. A unit fails
    when it first reaches the threshold without the offset and the error, which are the gauge's.

    Args:
        noise: "sqrt" for a variance of sigma² for each unit of wear at every stress; "constant" or "proportional" to
            divide or multiply that by the factor by which stress raises the rate; None for smooth paths.
        unit_variation: Adds `unit_cv`, the spread of a factor on each unit's wear.
        rate_variation: Adds `rate_cv`, that of a factor on how fast each unit runs through a bent curve.
        start_variation: Adds `start_sd`, the normal spread of the units' starts, and makes `start` a parameter.
        shift_variation: Adds `shift_sd`, the spread of a shift that is complete by the first reading. Where readings
            count from a known start, up to `error_sd` of it is taken to be the error of that first reading.
        measurement_error: Adds `error_sd`, independent noise on each reading. Rounding to a `resolution` adds to it.
        setup_error: Adds `setup_sd`, an error that the repeats of one reading share, as when a unit is mounted anew
            for each visit. Only readings with repeats tell it from `error_sd`.
        offsets: Adds `offset_sd`, the spread of an offset that all readings taken at one time share.
        batch: A column whose groups share a factor on the wear, with spread `batch_cv`. Life is that of a unit from
            a new batch.
        *stresses, time, burn_in, quadratic, interactions: As in `Path`.
    """

    starts_in_order = mean_in_reverse = True

    def __init__(
        self,
        *stresses: Stress,
        time: str | Curve = "linear",
        noise: str | None = "sqrt",
        unit_variation: bool = False,
        rate_variation: bool = False,
        start_variation: bool = False,
        shift_variation: bool = False,
        measurement_error: bool = True,
        setup_error: bool = False,
        offsets: bool = False,
        batch: str | None = None,
        burn_in: bool = False,
        quadratic: bool | str | Sequence[str] = False,
        interactions: Interactions = False,
    ) -> None:
        if noise not in [*NOISE, None]:
            raise ModelError(f"There is no noise form {noise!r}. {suggest(noise, NOISE)}")
        given = (
            unit_variation,
            rate_variation,
            start_variation,
            shift_variation,
            setup_error,
            measurement_error,
            offsets,
        )
        self.flags = tuple(
            flag for flag, on in zip(FLAGS, given, strict=True) if checked_flag(flag, on, FLAGS[flag].name)
        )
        if noise is None and not measurement_error:
            raise ModelError(
                "With smooth paths and an exact gauge the readings have no density. Keep "
                + Option("noise")
                + " or "
                + Option("measurement_error")
                + "."
            )
        self.noise = noise
        self._build(stresses, time, batch, None, interactions, burn_in, quadratic)

    def options(self) -> dict[str, object]:
        flags = {
            flag: flag in self.flags
            for flag in FLAGS
            if (flag in self.flags) != (flag == "measurement_error")
        }
        return super().options() | ({} if self.noise == "sqrt" else {"noise": self.noise}) | flags

    # Data

    def prepare(self, data: Data | Failures, by_unit: bool = False) -> PreparedMixed:
        data = self.readings(data)
        key = (self.structure, self.stresses, self.batch)
        if key not in data.prepared:
            read, batches = self.observed_rows(data), data.groups(self.batch) if self.batch else None
            timeline, places = whole_timeline(self, data)
            prepared = PreparedMixed(
                self, timeline, places[read], batches, self.steps_of(data)[read], self.instrument_of(data)
            )
            prepared.cautions = ramps.cautions(self, data)
            prepared.cautions += self.start_cautions(data, "Leave out " + Option("start_variation"))
            prepared.cautions += self.spread_cautions(data, Option("start_variation", True))
            allow_for_remarks(self, data, prepared)
            data.prepared[key] = prepared.observe(prepared.values_in(data))
        return cast(PreparedMixed, data.prepared[key])

    def prepare_schedules(self, schedules: Sequence[Schedule]) -> PreparedMixed:
        timeline, step = self.timeline_through(schedules), float(schedules[0].resolution or 0.0)
        return PreparedMixed(
            self, timeline, np.arange(len(timeline.unit)), self.batches_through(schedules), step
        )

    def check_estimable(self, prepared: PreparedData) -> None:
        super().check_estimable(prepared)
        if self.needs_repeats and cast(PreparedMixed, prepared).instrument.repeats is None:
            raise FitError(
                "setup_sd cannot be told from error_sd, since no reading has repeats that differ. Leave out "
                + Option("setup_error")
                + ", or give either with "
                + Fix()
                + "."
            )

    def starts(self, prepared: PreparedData) -> HostThetas:
        own, found = cast(PreparedMixed, prepared), []
        course, level = sampled(self, own.timeline, np.asarray(own.wear(own.values)))
        sample, rough = own.sample(own.values), trends(self, course, level, log_scales(prepared))
        self.check_moving(rough[0], course, level)
        for theta in rough:
            found.append(rough_variances(self, theta, sample))
        try:
            best = settled(self, found[0], sample)
        except np.linalg.LinAlgError:  # the climb from the rough values finds the reason
            return np.array(found)
        # A spread has no slope at 0, so it starts a little above.
        first = best.theta.copy()
        first[best.places] = np.sqrt(best.variances + 0.3 * np.sqrt(np.diag(best.variance_covariance)))
        return np.array([first, *found])

    def check_values(self, theta: HostTheta, prepared: PreparedData | None = None) -> None:
        if prepared is None:
            return
        scale, rounding = prepared.reading_scale, cast(PreparedMixed, prepared).design.rounding.max()
        if (
            self.variance(theta, "error_sd", "setup_sd") + self.variance(theta, "sigma") * scale + rounding
            < (1e-6 * scale) ** 2
        ):
            raise FitError(
                "The readings lie on their paths with no scatter, so the likelihood has no maximum and the noise is "
                "not identified. Use the measured readings, not smoothed or interpolated ones."
            )

    # In JAX

    def path_log_likelihoods(
        self, theta: Theta, conditions: Block, observed: Block
    ) -> Float[jax.Array, " paths"]:
        return jax.vmap(partial(likelihood.path_log_likelihood, self, theta))(conditions, observed)

    def life(self, theta: Theta, state: UnitState, method: str) -> Life:
        return life.life(self, theta, state)

    def unit_information(self, theta: Theta, schedule: Schedule, exact: int = 8) -> Information:
        return likelihood.unit_information(self, theta, schedule, exact)

    # What it can do

    @property
    def uses_resolution(self) -> bool:
        return True

    @property
    def uses_repeats(self) -> bool:
        return "measurement_error" in self.flags

    @property
    def needs_repeats(self) -> tuple[str, ...]:
        return ("error_sd",) * ({"error_sd", "setup_sd"} <= set(self.names) - set(self.fixed))

    @property
    def shares_effects(self) -> bool:
        return super().shares_effects or self.reads_together

    @property
    def smallest_test(self) -> tuple[int, int]:
        spreads = [each for each in self.declared.values() if each.spread and each.name not in self.fixed]
        between = sum(each.between_units for each in spreads)
        return between + 1 + len(self.terms), max(len(spreads) - self.reads_start, 1) + self.burn_in

    def life_integrals(self, in_service: bool) -> int:
        return 1 + ("rate_cv" in self.names)

    def residuals(self, prepared: PreparedData) -> MixedResiduals:
        return MixedResiduals(cast(PreparedMixed, prepared))

    def without_unit_effects(self) -> Self:
        known = self._start_known and not self.reads_start
        flags = tuple(flag for flag in self.flags if flag in ("setup_error", "measurement_error"))
        return self.replaced({"flags": flags, "_batch": None, "_start_known": known})

    def with_rate_variation(self) -> Self:
        return self.replaced(
            {"flags": tuple(flag for flag in FLAGS if flag in (*self.flags, "rate_variation"))}
        )

    def without(self, spreads: Collection[str]) -> Self:
        # Every reading needs some variance, and one at time 0 has none from the wear.
        if "sigma" in spreads or (
            self.reads_start and not (self.start_is_uncertain and "start_sd" not in spreads)
        ):
            spreads = set(spreads) - {"error_sd", *["sigma"] * ("error_sd" in spreads)}
        noise = None if "sigma" in spreads else self.noise
        flags = tuple(flag for flag in self.flags if FLAGS[flag].name not in spreads)
        return self.replaced(
            {"noise": noise, "flags": flags, "_batch": None if "batch_cv" in spreads else self._batch}
        )

    # In words

    def scatter_in_words(self, theta: HostTheta, scale: str) -> Mapping[str, str]:
        p = {name: float(self.get(theta, name)) if name in self.names else 0.0 for name in self.names}
        size = {name: rounded(value) + scale for name, value in p.items()}
        share = {name: f"{rounded(100 * value)} %" for name, value in p.items()}
        words = {
            "sigma": f"Each unit strays from its curve by chance, and that scatter grows "
            f"{_GROWTH[self.noise or 'sqrt']}.",
            "unit_cv": f"Some units wear more than others throughout, typically by {share.get('unit_cv')}.",
            "rate_cv": f"Some units run through the curve faster than others, typically by {share.get('rate_cv')}.",
            "start_sd": f"Units start at different values, typically {size.get('start_sd')} from the average. Life is "
            "that of all units, with this spread of starts.",
            "shift_sd": f"Units differ by a shift of typically {size.get('shift_sd')} from their first reading on.",
            "error_sd": f"The gauge adds noise or rounding of typically {size.get('error_sd')} to each reading. "
            "That is not counted as wear.",
            "setup_sd": f"The repeats of a reading share a further error of typically {size.get('setup_sd')}, as when "
            "a unit is mounted anew for each visit, so they understate the gauge's noise. That is not counted as wear.",
            "offset_sd": f"Readings taken at one time share an offset of typically {size.get('offset_sd')}, as when a "
            "gauge drifts from day to day. That is not counted as wear.",
            "batch_cv": f"Units of one {self.batch} wear alike, and one {self.batch} differs from the average by "
            f"typically {share.get('batch_cv')}. Life is that of a unit from a new {self.batch}.",
        }
        return {name: text for name, text in words.items() if name in p}

    def plan_notes(
        self, theta: HostTheta, schedule: Schedule, gradient: HostTheta | None
    ) -> Mapping[str, float | str | tuple[float, ...]]:
        return {"offsets": "each level is taken to be read on days of its own"} if self.reads_together else {}

    def assumptions(self, theta: HostTheta, gauge: Gauge, signal: str) -> list[str]:
        words = self.scatter_in_words(theta, "")
        return [
            f"In each unit {signal} follows a curve, and the unit fails when its true value first reaches the "
            "threshold.",
            *self.curve_assumptions(theta),
            *(text for name, text in words.items() if self.get(theta, name) > 0),
        ]
