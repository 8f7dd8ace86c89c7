"""The bivariate Wiener model of a step-stress life test."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from degjax.core.contract import ExpectedFailures, Life, UnitState
from degjax.core.parameters import Parameter, Parametrised
from degjax.core.prepared import PreparedData
from degjax.core.schedules.life import StepLifeTest
from degjax.core.schedules.schedule import Schedule
from degjax.core.stress import Stress
from degjax.data.failures import FailureColumns, Failures, ScheduledFailures
from degjax.data.gauge import Gauge
from degjax.data.readings import Columns, Data
from degjax.errors import Call, DataError, Fix, ModelError
from degjax.families.marker import information, likelihood, starts
from degjax.families.marker.expected import expected_failures
from degjax.families.marker.likelihood import StressSteps, UnitRecords
from degjax.families.marker.prepared import PreparedFailures
from degjax.families.model import Model
from degjax.families.process import passage
from degjax.life.source import Assumed
from degjax.numerics.arrays import HostTheta, HostThetas, Information, Levels, Numbers, Scalar, Theta
from degjax.numerics.precision import is_traced
from degjax.numerics.scalars import finite, whole_number

_DRIFTS = ("drift", "marker_drift")


def _numbers(name: str, given: Sequence[float] | None) -> tuple[float, ...]:
    if given is None:
        return ()
    listed = given if np.iterable(given) and not isinstance(given, str | Mapping | set) else [given]
    return tuple(finite(f"Each of `{name}`", each) for each in listed)


class MarkerWiener(Model):
    """Failure times and a marker read at failure or censoring, from a step-stress life test.

    A latent Wiener path with `drift` and `sigma` starts at 0, and the unit fails when it reaches 1. The marker
    is a second Wiener path, with `marker_drift` and `marker_sigma`, from 0 or from the start that the data give.
    Their increments have the `correlation`. Stress multiplies each drift, with a slope for each. Data come from
    `degjax.read_failures`.

    With one level there are no slopes, and the drifts are those at that level. If a slope is known, give it
    with `fix`; its drift is then the one at use.

    Args:
        stress: An `Arrhenius`, `PowerLaw` or `Exponential`; None for a test under one condition.
        levels: The physical levels of the test that gave the data, in the order they were run.
        changes: When the stress changed, counted from the start: one time fewer than there are levels.
        direction: "up", or "down" for a marker that falls. The parameters then describe its fall.
    """

    reads = Failures
    tests = (StepLifeTest,)

    levels: tuple[float, ...] = eqx.field(static=True, default=())
    changes: tuple[float, ...] = eqx.field(static=True, default=())
    direction: str = eqx.field(static=True, default="up")

    def __init__(
        self,
        stress: Stress | None = None,
        levels: Sequence[float] | None = None,
        changes: Sequence[float] | None = None,
        *,
        direction: str = "up",
    ) -> None:
        if isinstance(levels, Stress) or isinstance(stress, list | tuple):
            raise ModelError("MarkerWiener takes one stress, and then levels= and changes=.")
        self.levels, self.changes = _numbers("levels", levels), _numbers("changes", changes)
        Parametrised.__init__(self, *([] if stress is None else [stress]), accelerate=_DRIFTS)
        if len(self.levels) == 1:
            self.accelerate = ()
        if direction not in ("up", "down"):
            raise ModelError(f'direction must be "up" or "down", not {direction!r}.')
        self.direction = direction
        if stress is None and (self.levels or self.changes):
            raise ModelError(
                "`levels` and `changes` need a stress. Give one first, such as " + Call("Arrhenius") + "."
            )
        if len(self.changes) != max(len(self.levels) - 1, 0):
            raise ModelError(
                f"There are {len(self.levels)} `levels` and {len(self.changes)} `changes`. List the levels in "
                "the order they were run, and one time for each change between them; not the end of the test."
            )
        if any(later <= earlier for earlier, later in itertools.pairwise((0, *self.changes))):
            raise ModelError(
                f"`changes` must be above 0 and rise, but they are {list(self.changes)}. Count every time "
                "from the start of the test."
            )
        if self.levels:
            self.stresses[0].check(self.levels, "levels=")

    # Parameters

    def declare_parameters(self) -> list[Parameter]:
        return [
            Parameter("drift", dimension=(0, -1)),
            Parameter("sigma", dimension=(0, -0.5)),
            Parameter("marker_drift", dimension=(1, -1)),
            Parameter("marker_sigma", dimension=(1, -0.5)),
            Parameter("correlation", -1, 1),
        ]

    @property
    def accelerated_rates(self) -> tuple[str, ...]:
        return self.accelerate

    @property
    def needs_threshold(self) -> bool:
        return False

    def assumptions(self, theta: HostTheta, gauge: Gauge, signal: str) -> list[str]:
        return [
            "Each unit wears along a hidden Wiener path and fails when that reaches a fixed level. The marker "
            f"follows a second path, correlated with the first. A typical new unit reads {gauge.start or 0:g} on it."
        ]

    def options(self) -> dict[str, object]:
        direction = self.direction if self.direction != "up" else None
        options = {"levels": list(self.levels), "changes": list(self.changes), "direction": direction}
        return {name: value for name, value in options.items() if value}

    def _anonymous(self) -> Self:
        return super()._anonymous().replaced({"levels": (), "changes": (), "direction": "up"})

    def _lacking(self, drifts: Sequence[str]) -> list[str]:
        """The slopes of these `drifts` that one level leaves out of the model."""
        return [slope for name in drifts if name not in self.accelerate for slope in self.slopes_of(name)]

    def _with_slopes(self, params: Mapping[str, Numbers]) -> Self:
        """The model with any of those slopes that `params` give."""
        given = set(params if isinstance(params, Mapping) else ())
        wanted = tuple(name for name in _DRIFTS if self.stresses and given.issuperset(self._lacking([name])))
        return self if wanted == self.accelerate else self.replaced({"accelerate": wanted})

    def fix(self, params: Mapping[str, float]) -> Self:
        return Model.fix(self._with_slopes(params), params)

    def assume(
        self,
        params: Mapping[str, float],
        *,
        start: float | None = None,
        direction: str | None = None,
        transform: str | None = None,
    ) -> Assumed:
        """The model with these values taken as true, to predict, simulate or plan from.

        `start` is the marker of a new unit, which simulated data begin from.
        """
        if transform is not None or direction not in (None, self.direction):
            raise ModelError(
                "A marker is modelled as it is read, so transform= and direction= do not apply here. For "
                "a marker that falls, make the model " + Call("MarkerWiener", direction="down") + "."
            )
        return super().assume(params, start=start)

    def suited_to(self, params: Mapping[str, Numbers]) -> Self:
        """A slope that one level leaves out of the model is taken as known."""
        model = self._with_slopes(params)
        added = [name for name in model.names if name not in self.names and not is_traced(params[name])]
        return model.fix({name: model.check_value(name, params[name]) for name in added}) if added else model

    def _check_level(self, levels: Levels, drifts: Sequence[str], remedy: str) -> None:
        """Refuse other levels than the model's only one, if a slope of these `drifts` would be needed."""
        lacking = self._lacking(drifts) if self.levels else []
        if lacking and len(other := levels[~np.isclose(levels, self.levels[0], 1e-9, 0)]):
            slopes = " and ".join(map(repr, lacking))
            raise ModelError(
                f"The model has the one level {self.levels[0]:g} of {self.columns[0]!r} and so no slope: it says "
                f"nothing of {other[0]:g}. {remedy}, or give {slopes} with " + Fix() + "."
            )

    def standardise(self, levels: Levels, where: str | None) -> Float[np.ndarray, "rows stresses"]:
        """A life needs only the latent path's slope."""
        table = super().standardise(levels, where)
        if len(self.levels) == 1:
            self._check_level(levels, _DRIFTS[:1], f"Ask for at={{{self.columns[0]!r}: {self.levels[0]:g}}}")
        return table

    def standardised(self, schedule: Schedule) -> Schedule:
        """A test needs the marker's too."""
        self._check_level(schedule.stress, _DRIFTS, "Keep to that level")
        return super().standardised(schedule)

    # Data and tests

    @property
    def _sign(self) -> float:
        return 1.0 if self.direction == "up" else -1.0

    def schedule_of(self, data: Data | Failures | None) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The levels and changes that `data` ran under: the model's, unless they carry their own."""
        if self.stresses and isinstance(data, ScheduledFailures) and data.levels:
            return data.levels, data.changes
        return self.levels, self.changes

    def prepare(self, data: Data | Failures, by_unit: bool = False) -> PreparedFailures:
        if not isinstance(data, Failures):
            raise DataError(
                f"MarkerWiener needs failure times and markers, not {type(data).__name__}. Read them with "
                "dj.read_failures(source, time=..., failed=..., marker=...)."
            )
        if len(data) == 0 or not (np.isfinite(data.time) & (data.time > 0) & ~np.isinf(data.marker)).all():
            raise DataError("The data need at least one unit, finite times above 0, and no infinite marker.")
        levels, changes = self.schedule_of(data)
        if self.stresses and not levels:
            raise ModelError(
                "The model does not say how these data were run. "
                "Give " + Call("MarkerWiener") + " the test's levels= and changes=."
            )
        physical = np.array(levels).reshape(len(changes) + 1, -1)
        self._check_level(physical, _DRIFTS, "Keep to that level")
        stress = self.standardise(physical, "the data")
        prepared = PreparedFailures(self, stress, np.array(changes), data, self._sign)
        if isinstance(data, ScheduledFailures) and not self.stresses and len(set(data.levels)) > 1:
            raise ModelError(
                f"These data ran at the levels {list(data.levels)}, but the model has no stress. Give it one."
            )
        used, own = levels + changes, self.levels + self.changes
        if own and not (len(used) == len(own) and np.allclose(used, own, 1e-9, 0)):
            prepared.cautions = (
                f"These data were simulated with levels={list(levels)} and changes={list(changes)}, which are "
                f"used in place of the model's {list(self.levels)} and {list(self.changes)}. Make the model "
                "with the test's values to silence this.",
            )
        return prepared

    def prepare_schedules(self, schedules: Sequence[Schedule]) -> PreparedFailures:
        if len(schedules) != 1:
            raise ModelError(
                f"All units of a life test follow one schedule, not {len(schedules)}. Simulate each alone."
            )
        (schedule,) = schedules
        times, units = np.cumsum(schedule.lengths), whole_number("units", schedule.units, 1, ModelError)
        survivors = Failures(np.full(units, times[-1]), np.zeros(units), np.ones(units))
        return PreparedFailures(self, np.asarray(schedule.stress), times[:-1], survivors, self._sign)

    def simulated_data(
        self,
        theta: HostTheta,
        schedules: Sequence[Schedule],
        gauge: Gauge,
        columns: Columns | FailureColumns,
        rng: np.random.Generator,
    ) -> ScheduledFailures:
        prepared = self.prepare_schedules([self.standardised(each) for each in schedules])
        names = columns._replace(unit="") if isinstance(columns, FailureColumns) else FailureColumns()
        (time, failed, change), start = prepared.run(theta, rng, prepared.time), gauge.start
        own = start if names.start == "" else np.full(len(time), start or 0.0)
        data = Failures(time, failed, change + (start or 0.0), names, start=own)
        return ScheduledFailures(data, schedules[0].stress.ravel(), prepared.changes)

    def expected_failures(self, theta: HostTheta, data: Failures) -> ExpectedFailures:
        return expected_failures(self, theta, self.prepare(data), data.time.max(), data.gauge.start or 0.0)

    def check_estimable(self, prepared: PreparedData) -> None:
        assert isinstance(prepared, PreparedFailures)
        starts.check_estimable(self, prepared)

    def starts(self, prepared: PreparedData) -> HostThetas:
        assert isinstance(prepared, PreparedFailures)
        return starts.candidates(self, prepared)

    def reported_information(self, theta: HostTheta, schedule: Schedule) -> Information:
        return information.reported(self, theta, schedule).information

    def plan_notes(
        self, theta: HostTheta, schedule: Schedule, gradient: HostTheta | None
    ) -> dict[str, float | tuple[float, ...] | str]:
        expected = information.reported(self, theta, schedule)
        return {
            "chance_of_failing_in_each_step": tuple(expected.failing.tolist()),
            "chance_of_surviving": float(expected.surviving),
            "variance_ratio_without_marker": information.marker_gain(self, expected, gradient),
        }

    # In JAX

    def path_log_likelihoods(
        self, theta: Theta, conditions: StressSteps, observed: UnitRecords
    ) -> Float[Array, " units"]:
        return likelihood.path_log_likelihoods(self, theta, conditions, observed)

    def mean_rate(self, theta: Theta, stress: Levels) -> Numbers:
        return self.at_stress(theta, stress)["drift"]

    def log_scatter_pace(self, theta: Theta, stress: Levels) -> Numbers:
        return 0.0 * stress.sum(-1)

    @property
    def keeps_clock(self) -> bool:
        return False

    @property
    def follows_history(self) -> bool:
        return True

    def life(self, theta: Theta, state: UnitState, method: str) -> Life:
        drift, variance = self.mean_rate(theta, state.stress), self.get(theta, "sigma") ** 2
        crossed = passage.wiener_passage if method == "exact" else passage.birnbaum_saunders

        def tails(log_time: Scalar) -> tuple[Scalar, Scalar]:
            time = jnp.exp(log_time)
            if state.history is None:
                return crossed(1.0, drift * time, variance * time)
            return passage.straight_passage(self, theta, state, time, drift, variance, method)

        def guess(score: Scalar) -> Scalar:
            return jnp.log(passage.exposure_guess(score, 1 / drift, jnp.sqrt(variance / drift)))

        return Life(tails, guess)

    def unit_information(self, theta: Theta, schedule: Schedule, exact: int = 8) -> Information:
        return information.expectations(self, theta, schedule, information.SEARCH_ORDER).information
