"""The model of a destructive test."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from degjax.core.checks import Evidence, Rival
from degjax.core.contract import Life, UnitState
from degjax.core.coordinates import log_scales
from degjax.core.parameters import Interactions, Parameter
from degjax.core.prepared import Block, PreparedData
from degjax.core.schedules.destructive import DestructiveTest
from degjax.core.schedules.schedule import Schedule
from degjax.core.stress import Stress
from degjax.core.timeline import Timeline, scheduled, whole_timeline
from degjax.data.failures import FailureColumns, Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Columns, Data
from degjax.errors import Call, DataError, FitError, Fix, Option
from degjax.families.destructive.checks import cells_agree
from degjax.families.destructive.likelihood import path_log_likelihood
from degjax.families.destructive.prepared import PreparedSpecimens, SpecimenResiduals
from degjax.families.onward import Onward
from degjax.families.remarks import allow_for_remarks
from degjax.families.smooth import SCATTER, SmoothModel
from degjax.io.table import Table, starts_of_runs
from degjax.numerics.arrays import HostTheta, HostThetas, Information, Scalar, Theta, Traced
from degjax.numerics.special import log_normal_tails
from degjax.parts.components import Design, NormalPath, Parts
from degjax.parts.curves import Curve
from degjax.parts.trends import sampled, trends


def _specimens(schedules: Sequence[Schedule]) -> Timeline:
    """A specimen for each reading of the schedules."""
    timeline = scheduled(schedules)[0]
    return timeline._replace(unit=np.arange(len(timeline.unit)))


class Destructive(SmoothModel, NormalPath):
    """Specimens that are read once: each is `start`, worn along a curve, plus normal scatter `error_sd`.

    The scatter is real, so it counts toward failure: the share failed at a time is the share of specimens whose
    reading would then be past the threshold. Read the table with `dj.read(..., unit=None)`.

    Args:
        batch: A column whose groups share a normal offset, with standard deviation `batch_sd`. Life is that of a
            specimen from a new batch.
        *stresses, time, accelerate, interactions, burn_in, quadratic: As in `Path`.
    """

    tests = (DestructiveTest,)
    repeated = False

    def __init__(
        self,
        *stresses: Stress,
        time: str | Curve = "linear",
        batch: str | None = None,
        accelerate: str | Sequence[str] | None = None,
        interactions: Interactions = False,
        burn_in: bool = False,
        quadratic: bool | str | Sequence[str] = False,
    ) -> None:
        self._build(stresses, time, batch, accelerate, interactions, burn_in, quadratic)

    def declare_parameters(self) -> Sequence[Parameter]:
        batch = Parameter("batch_sd", dimension=(1, 0), spread=True, local=False, between_units=True, off=0.0)
        return [*self.mean_parameters(), SCATTER._replace(between_units=True), *[batch] * bool(self._batch)]

    @property
    def start_is_uncertain(self) -> bool:
        return True

    @property
    def reads_start(self) -> bool:
        return True

    @property
    def order_matters(self) -> bool:
        return not self.one_curve

    @property
    def follows_history(self) -> bool:
        return self.stress_is_followed

    @property
    def keeps_clock(self) -> bool:
        return not (self.follows_history and self.bent_by_stress)

    @property
    def closed_form_information(self) -> bool:
        return True

    # Data

    def observed_rows(self, data: Data) -> Int[np.ndarray, " count"]:
        return np.flatnonzero(~np.isnan(data.value))

    def prepare(self, data: Data | Failures, by_unit: bool = False) -> PreparedSpecimens:
        if isinstance(data, Data) and not data.read_once:
            read = data.unit_index[self.observed_rows(data)]
            raise DataError(
                f"Unit {data.units[read[starts_of_runs(read).argmin()]]} has several readings, and Destructive takes "
                "each as a specimen of its own. If it is one, give "
                + Option("unit", None, of="read")
                + "; if units were read again and again, use "
                + Call("Path")
                + "."
            )
        data = self.readings(data)
        key = (self.structure, self.stresses, self.batch, by_unit)
        if key not in data.prepared:
            read, batches = self.observed_rows(data), data.groups(self.batch) if self.batch else None
            timeline, places = whole_timeline(self, data)
            prepared = PreparedSpecimens(
                self, timeline, places[read], batches, self.instrument_of(data), by_unit
            )
            prepared.cautions = self.cautions_of(data)
            allow_for_remarks(self, data, prepared, prepared.cell)
            data.prepared[key] = prepared.observe(prepared.values_in(data))
        return cast(PreparedSpecimens, data.prepared[key])

    def prepare_schedules(self, schedules: Sequence[Schedule]) -> PreparedSpecimens:
        counts = [int(each.units * np.sum(each.readings)) for each in schedules if each.units]
        batches = (
            (np.repeat(np.arange(len(counts)), counts), 1 + np.arange(len(counts))) if self.batch else None
        )
        return PreparedSpecimens(self, _specimens(schedules), np.arange(sum(counts)), batches)

    def simulated_data(
        self,
        theta: HostTheta,
        schedules: Sequence[Schedule],
        gauge: Gauge,
        columns: Columns | FailureColumns,
        rng: np.random.Generator,
    ) -> Data:
        prepared, names = (
            self.prepare_schedules([self.standardised(each) for each in schedules]),
            Columns(*columns),
        )
        level = prepared.draw_values(self.theta_starting(theta, gauge.start), rng, 1).level[0]
        frame = self.simulated_table(prepared, np.asarray(level), _specimens(schedules), gauge, names)
        gauge = replace(
            gauge, start=gauge.start if self._start_known else None, direction=gauge.direction or "up"
        )
        return Data(Table(frame), names, **vars(gauge), specimens=True)

    def check_estimable(self, prepared: PreparedData) -> None:
        own = cast(PreparedSpecimens, prepared)
        if not prepared.time.any():
            raise FitError(
                "No specimen was aged, so there is no wear to fit. Add aged specimens, or check the times."
            )
        if own.values.side is not None and (own.values.side != 0).all():
            raise FitError(
                "Every specimen is censored, so the data do not identify the model. Check "
                + Option("censored", of="read")
                + ", and the readings that are only a limit."
            )
        super().check_estimable(prepared)
        cells, terms = own.cell.max() + 1, own.terms_between(self, own.cell)
        if cells < terms or (prepared.count <= terms and "error_sd" not in self.fixed):
            raise FitError(
                f"{prepared.count} specimens at {cells} combination(s) of age and stress are too few for the {terms} "
                "parameters of the mean and for the scatter. Add unaged specimens or other ages, use a simpler curve, "
                "or give some parameters with " + Fix() + "."
            )

    def starts(self, prepared: PreparedData) -> HostThetas:
        own = cast(PreparedSpecimens, prepared)
        course, level = sampled(self, own.timeline, np.asarray(own.values.level))
        found, rows = trends(self, course, level, log_scales(prepared)), []
        self.check_moving(found[0], course, level)
        for theta in found:
            sd = max(float(np.std(own.values.level - own.means(theta))), 1e-7 * prepared.reading_scale)
            values = (
                dict(zip(self.names, theta, strict=True)) | {"error_sd": sd, "batch_sd": sd / 2} | self.fixed
            )
            rows.append([values[name] for name in self.names])
        return np.array(rows)

    # In JAX

    def path_log_likelihoods(
        self, theta: Theta, conditions: Block, observed: Block
    ) -> Float[jax.Array, " paths"]:
        return jax.vmap(partial(path_log_likelihood, self, theta))(conditions, observed)

    def _variance(self, theta: Theta, together: Scalar | float) -> Scalar:
        """That of a specimen or, times their number, that of the mean of so many of a batch `together`."""
        return self.get(theta, "error_sd") ** 2 + (
            together * self.get(theta, "batch_sd") ** 2 if self._batch else 0.0
        )

    def life(self, theta: Theta, state: UnitState, method: str) -> Life:
        values = self.linked(theta, state.stress) | ({} if state.start is None else {"start": state.start})
        distance, sd, p = (
            state.distance_from(values["start"]),
            jnp.sqrt(self._variance(theta, 1.0)),
            self.natural(values),
        )

        def tails(log_time: Scalar) -> tuple[Traced, Traced]:
            if state.history is None or self.keeps_clock:
                wear = self.wear(values, jnp.exp(log_time))
            else:
                wear = Onward.of(self, theta, state, None, jnp.exp(log_time)).wear(self, values, None)
            score = (jnp.nan_to_num(wear, nan=np.inf) - distance) / sd
            return log_normal_tails(jnp.clip(score, -1e6, 1e6))

        def guess(score: Scalar) -> Scalar:
            x = 1.0 if self._curve.falls else jnp.maximum(distance + score * sd, 0.01 * sd)
            return (jnp.log(x) - values["rate"]) / self._curve.power(p)

        return Life(tails, guess)

    def unit_information(self, theta: Theta, schedule: Schedule, exact: int = 8) -> Information:
        """That of a specimen read at the schedule's end; with batches, its share in one of `schedule.units`."""
        size = jnp.maximum(schedule.units, 1.0) if self._batch else 1.0

        def moments(theta: Theta) -> Traced:
            mean = self.level_of(self.get(theta, "start")) + self.mean_path(theta, schedule)[-1]
            return jnp.stack([mean, *(jnp.log(self._variance(theta, each)) for each in (size, 0.0))])

        slopes = jax.jacfwd(moments)(jnp.asarray(theta))
        weights = jnp.stack([1 / self._variance(theta, size), 0.5 / size, 0.5 - 0.5 / size])
        return (weights[:, None, None] * slopes[:, None] * slopes[:, :, None]).sum(0)

    def variance_parts(self, theta: Theta, design: Design) -> Parts:
        each = np.ones((*design.weight.shape, 1))
        shared = {} if design.batch is None or not self._batch else {"batch_sd": design.batch[:, None]}
        return Parts({"error_sd": each}, shared)

    def without(self, spreads: Collection[str]) -> Self:
        return self.replaced({"_batch": None}) if "batch_sd" in spreads else self

    # For checks and reports

    def residuals(self, prepared: PreparedData) -> SpecimenResiduals:
        return SpecimenResiduals(cast(PreparedSpecimens, prepared))

    def own_checks(self, theta: HostTheta, prepared: PreparedData) -> Mapping[str, Evidence | Rival | str]:
        return {
            "units alike": cells_agree(self, theta, cast(PreparedSpecimens, prepared)),
            "gauge noise": "One reading cannot tell noise in the gauge from real scatter, so all of it counts as real.",
        }

    def scatter_in_words(self, theta: HostTheta, scale: str) -> Mapping[str, str]:
        words = {
            "error_sd": f"Specimens that were aged alike differ by typically "
            f"{self.get(theta, 'error_sd'):.2g}{scale}. One reading cannot tell the gauge's noise from real "
            "differences, so all of this counts toward failure."
        }
        if self._batch:
            words["batch_sd"] = (
                f"Specimens of one {self.batch} share an offset of typically {self.get(theta, 'batch_sd'):.2g}{scale}. "
                f"Life is that of a specimen from a new {self.batch}."
            )
        return words

    def assumptions(self, theta: HostTheta, gauge: Gauge, signal: str) -> list[str]:
        batches = (
            f"Specimens of one {self.batch} share a normal offset, and life is that of a new {self.batch}."
        )
        return [
            f"At every age {signal} is normal about a curve, with an sd of {self.get(theta, 'error_sd'):.3g}.",
            "That scatter is real, and not the gauge's: a specimen has failed once its value is past the threshold.",
            *self.curve_assumptions(theta),
            *[batches] * bool(self._batch),
        ]
