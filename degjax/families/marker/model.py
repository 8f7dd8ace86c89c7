"""The bivariate Wiener model of a step-stress life test."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.core.contract import Life, UnitState
from degjax.core.parameters import Parameter
from degjax.core.schedules.life import StepLifeTest
from degjax.core.schedules.schedule import Schedule
from degjax.data.failures import FailureColumns, Failures, ScheduledFailures
from degjax.data.gauge import Gauge, finite
from degjax.errors import DataError, ModelError
from degjax.families.marker import information, likelihood, simulation, starts
from degjax.families.marker.layout import PreparedFailures
from degjax.families.model import Model
from degjax.families.process import passage
from degjax.life.source import Assumed
from degjax.numerics.precision import is_traced
from degjax.parts.stresses import Stress

_DRIFTS = ("drift", "marker_drift")


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    if given is None:
        return ()
    listed = given if np.iterable(given) and not isinstance(given, str | Mapping | set) else [given]
    return tuple(finite(f"Each of `{name}`", each) for each in listed)


class MarkerWiener(Model):
    """Failure times and a marker read at failure or censoring, from a step-stress life test.

    A latent Wiener path with `drift` and `sigma` starts at 0, and the unit fails when it reaches 1. The marker
    is a second Wiener path from 0, with `marker_drift` and `marker_sigma`; their increments have the
    `correlation`. Stress multiplies each drift, with a slope for each. Data come from `degjax.read_failures`.

    With one level there are no slopes, and the drifts are those at that level. If a slope is known, give it
    with `fix`; its drift is then the one at use.

    Args:
        stress: An `Arrhenius`, `PowerLaw` or `Exponential`; None for a test under one condition.
        levels: The physical levels of the test that gave the data, in the order they were run.
        changes: When the stress changed, counted from the start: one time fewer than there are levels.
        direction: "up", or "down" for a marker that falls from 0. The parameters then describe its fall.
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
        super().__init__(*([] if stress is None else [stress]), accelerate=_DRIFTS)
        if len(self.levels) == 1:
            self.accelerate = ()
        if direction not in ("up", "down"):
            raise ModelError(f'direction must be "up" or "down", not {direction!r}.')
        self.direction = direction
        if stress is None and (self.levels or self.changes):
            raise ModelError(
                "`levels` and `changes` need a stress. Give one first, such as dj.Arrhenius(...)."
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
    def needs_threshold(self) -> bool:
        return False

    def assumptions(self, theta: np.ndarray, gauge: Gauge, signal: str) -> list[str]:
        return [
            "Each unit wears along a hidden Wiener path and fails when that reaches a fixed level. The marker "
            "follows a second path, correlated with the first."
        ]

    def options(self) -> dict[str, Any]:
        steps = {"levels": list(self.levels), "changes": list(self.changes)}
        chosen: dict[str, Any] = {name: values for name, values in steps.items() if values}
        return chosen | ({} if self.direction == "up" else {"direction": self.direction})

    def _anonymous(self) -> Self:
        return super()._anonymous().replaced({"levels": (), "changes": (), "direction": "up"})

    def _given_slopes(self, params: Any) -> dict[str, str]:
        """The drifts whose slope is in `params` although one level leaves it out of the model, and its name."""
        slopes = {name: slope for name in _DRIFTS for slope in self.slopes_of(name)}
        given = params if isinstance(params, Mapping) else {}
        return {name: slope for name, slope in slopes.items() if slope in given and slope not in self.names}

    def _with_slopes(self, params: Any) -> Self:
        wanted = {*self.accelerate, *self._given_slopes(params)}
        return (
            self
            if wanted == set(self.accelerate)
            else self.replaced({"accelerate": tuple(name for name in _DRIFTS if name in wanted)})
        )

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
        """The model with these values taken as true, to predict, simulate or plan from."""
        if start not in (None, 0) or transform is not None or direction not in (None, self.direction):
            raise ModelError(
                "The latent path and the marker both start at 0, so start= and transform= do not apply. For "
                'a marker that falls, give direction="down" to dj.MarkerWiener.'
            )
        return super().assume(params)

    def suited_to(self, params: Mapping[str, Any]) -> Self:
        """A slope that one level leaves out of the model is taken as known."""
        if not (slopes := self._given_slopes(params).values()):
            return self
        return self._with_slopes(params).fix(
            {each: params[each] for each in slopes if not is_traced(params[each])}
        )

    def standardise(self, levels: np.ndarray, where: str) -> np.ndarray:
        table = super().standardise(levels, where)
        needed = _DRIFTS[:1] if where == "at=" else _DRIFTS
        lacking = [slope for name in needed if name not in self.accelerate for slope in self.slopes_of(name)]
        if lacking and self.levels and len(other := levels[~np.isclose(levels, self.levels[0], 1e-9, 0)]):
            column, level = self.columns[0], self.levels[0]
            remedy = f"Ask for at={{{column!r}: {level:g}}}" if where == "at=" else "Keep to that level"
            raise ModelError(
                f"The model has the one level {level:g} of {column!r} and so no slope: it says nothing of "
                f"{other[0]:g}. {remedy}, or give {' and '.join(map(repr, lacking))} with model.fix."
            )
        return table

    # Data and tests

    @property
    def _sign(self) -> float:
        return 1.0 if self.direction == "up" else -1.0

    def schedule_of(self, data: Any) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The levels and changes that `data` ran under: the model's, unless they carry their own."""
        if self.stresses and isinstance(data, ScheduledFailures) and data.levels:
            return data.levels, data.changes
        return self.levels, self.changes

    def prepare(self, data: Any, by_unit: bool = False) -> PreparedFailures:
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
                "The model does not say how these data were run. Give dj.MarkerWiener the test's levels= "
                "and changes=."
            )
        stress = self.standardise(np.array(levels).reshape(len(changes) + 1, -1), "the data")
        marker = self._sign * data.marker
        layout = PreparedFailures(self, stress, np.array(changes), data.time, data.failed, marker)
        if isinstance(data, ScheduledFailures) and not self.stresses and len(set(data.levels)) > 1:
            raise ModelError(
                f"These data ran at the levels {list(data.levels)}, but the model has no stress. Give it one."
            )
        same = len(levels) == len(self.levels) and np.allclose(
            levels + changes, self.levels + self.changes, 1e-9, 0
        )
        if self.levels and not same:
            layout.cautions = (
                f"These data were simulated with levels={list(levels)} and changes={list(changes)}, which are "
                f"used in place of the model's {list(self.levels)} and {list(self.changes)}. Make the model "
                "with the test's values to silence this.",
            )
        return layout

    def _steps(self, arms: list[Schedule]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The standardised stress, the changes, and each unit's censoring time."""
        (arm,) = arms
        times = np.cumsum(arm.lengths)
        return arm.stress, times[:-1], np.full(int(arm.units), times[-1])

    def prepare_schedules(self, schedules: list[Schedule]) -> PreparedFailures:
        stress, changes, ends = self._steps(schedules)
        return PreparedFailures(
            self, stress, changes, ends, np.zeros(len(ends), dtype=bool), np.ones(len(ends))
        )

    def prepare_test(
        self, theta: np.ndarray, schedules: list[Schedule], limit: float | None
    ) -> PreparedFailures:
        stress, changes, ends = self._steps([self.standardised(each) for each in schedules])
        marker = self.get(theta, "marker_sigma") * np.sqrt(ends)
        return PreparedFailures(self, stress, changes, ends, np.zeros(len(ends), dtype=bool), marker)

    def simulated_data(
        self,
        theta: np.ndarray,
        schedules: list[Schedule],
        gauge: Gauge,
        columns: Any,
        rng: np.random.Generator,
    ) -> ScheduledFailures:
        stress, changes, ends = self._steps([self.standardised(each) for each in schedules])
        time, failed, marker = simulation.outcomes(self, theta, stress, changes, ends, rng)
        names = columns if isinstance(columns, FailureColumns) else FailureColumns()
        data = Failures(time, failed, self._sign * marker, names)
        return ScheduledFailures(data, schedules[0].stress.ravel(), changes)

    def check_estimable(self, layout: PreparedFailures) -> None:
        starts.check_estimable(self, layout)

    def starts(self, layout: PreparedFailures) -> np.ndarray:
        return starts.candidates(self, layout)

    def reported_information(self, theta: np.ndarray, profile: Schedule) -> np.ndarray:
        return information.reported(self, theta, profile).information

    def plan_notes(self, theta: np.ndarray, profile: Schedule, gradient: np.ndarray | None) -> dict[str, Any]:
        expected = information.reported(self, theta, profile)
        return {
            "chance_of_failing_in_each_step": tuple(expected.failing.tolist()),
            "chance_of_surviving": float(expected.surviving),
            "variance_ratio_without_marker": information.marker_gain(self, expected, gradient),
        }

    # In JAX

    def path_log_likelihoods(self, theta: Array, design: Any, seen: Any) -> Array:
        return likelihood.path_log_likelihoods(self, theta, design, seen)

    def mean_rate(self, theta: Any, stress: Any) -> Any:
        return self.at_stress(theta, stress)["drift"]

    def life(self, theta: Array, setting: UnitState, method: str) -> Life:
        drift, variance = self.mean_rate(theta, setting.stress), self.get(theta, "sigma") ** 2
        crossed = passage.wiener_passage if method == "exact" else passage.birnbaum_saunders

        def tails(log_time: Array) -> tuple[Array, Array]:
            return crossed(1.0, drift * jnp.exp(log_time), variance * jnp.exp(log_time))

        def guess(score: Array) -> Array:
            return jnp.log(passage.exposure_guess(score, 1 / drift, jnp.sqrt(variance / drift)))

        return Life(tails, guess)

    def unit_information(self, theta: Array, profile: Schedule, exact: int = 8) -> Array:
        return information.outlook(self, theta, profile, information.SEARCH_ORDER).information
