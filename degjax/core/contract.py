"""What every family of models must offer. Everything outside `families/` is written against this alone."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from degjax.core.checks import Evidence, Residuals, Rival
from degjax.core.clock import Timetable
from degjax.core.parameters import Parametrised
from degjax.core.prepared import Block, PreparedData
from degjax.core.schedules.schedule import Schedule
from degjax.core.schedules.test import AbstractTest
from degjax.data.failures import FailureColumns, Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Columns, Data
from degjax.errors import Call, ModelError, PlanError, joined
from degjax.numerics.arrays import (
    AnyArray,
    HostTheta,
    HostThetas,
    Information,
    Levels,
    Numbers,
    Scalar,
    Theta,
)
from degjax.numerics.precision import namespace

#: The log of a time that stands for "never", and minus the log of one that stands for "at once".
FOREVER = 150.0


class ExpectedFailures(NamedTuple):
    """At each of the `times`: the share of units that have failed, and the marker of one that fails just then."""

    times: Float[np.ndarray, " times"]
    share: Float[np.ndarray, " times"]
    marker: Float[np.ndarray, " times"]
    marker_sd: Float[np.ndarray, " times"]


class UnitState(NamedTuple):
    """The unit whose life is asked for: the standardised stress from now on, how far it is from the threshold
    on the modelled scale, and, for one in service, what `in_service` made of its readings.

    `rule` and `start` are for a model with a `start_level`. The distance of a unit that starts at level s is then
    `rule[0] + rule[1]·s`, and `start` is the level of the one start that is asked about.

    `spread` is for the other models, and they never see it: `life/` mixes their lives over the starts. It holds
    the slope of the distance in the start's level, and the variance of that level as it was read.

    With a `history` the stress changes from now on, and `stress` is a constant one about as harsh. The time that
    `life` is asked about is then the age on that stress's clock, and a model that `keeps_clock` can ignore the rest.
    """

    stress: Levels
    distance: Float[AnyArray, "*batch"]
    past: PyTree | None = None
    rule: Float[AnyArray, "*batch 2"] | None = None
    start: Float[AnyArray, "*batch"] | None = None
    spread: Float[AnyArray, "*batch 2"] | None = None
    history: Timetable | None = None
    #: For one of the distances that a `spread` is mixed over, their mean and variance. Costly work may be shared.
    among: tuple[Numbers, Numbers] | None = None

    def distance_from(self, start: Numbers) -> Numbers:
        return self.distance if self.rule is None else self.rule[0] + self.rule[1] * start


class Life(NamedTuple):
    """A life distribution: `tails(log t)` is (log F, log R); `guess(z)` is roughly log t at normal score z."""

    tails: Callable[[Scalar], tuple[Scalar, Scalar]]
    guess: Callable[[Scalar], Scalar]


class AbstractModel(Parametrised):
    """The contract. A family prepares data on the host, and does the rest in pure JAX.

    Stress is standardised throughout, except where a test is said to be physical.
    """

    #: The kind of data it describes, and the kinds of test that give them.
    reads: ClassVar[type[Data] | type[Failures]]
    tests: ClassVar[tuple[type[AbstractTest], ...]]
    #: False if a reading destroys its unit.
    repeated: ClassVar[bool] = True
    #: Whether `starts` gives the most promising first, so that the next is tried only if it leads to no maximum.
    starts_in_order: ClassVar[bool] = False
    #: Whether the gradient of the mean life is much quicker in reverse mode.
    mean_in_reverse: ClassVar[bool] = False
    #: The error that quadrature may leave in the log-likelihood, if that is far above rounding error.
    likelihood_error: ClassVar[float] = 0.0
    #: So many degrees of freedom between units need no allowance for a small sample in a profile interval.
    ample_freedom: ClassVar[float] = np.inf

    # Required

    @abstractmethod
    def prepare(self, data: Data | Failures, by_unit: bool = False) -> PreparedData:
        """`data`, checked against this model and arranged for it. With `by_unit` each path is one unit."""

    @abstractmethod
    def prepare_schedules(self, schedules: Sequence[Schedule]) -> PreparedData:
        """The conditions of a test not yet run, from which it is simulated."""

    @abstractmethod
    def simulated_data(
        self,
        theta: HostTheta,
        schedules: Sequence[Schedule],
        gauge: Gauge,
        columns: Columns | FailureColumns,
        rng: np.random.Generator,
    ) -> Data | Failures:
        """One run of a physical test, as a user would have read it."""

    @abstractmethod
    def starts(self, prepared: PreparedData) -> HostThetas:
        """Candidate starting values for a fit."""

    @abstractmethod
    def path_log_likelihoods(
        self, theta: Theta, conditions: Block, observed: Block
    ) -> Float[jax.Array, " paths"]:
        """The log-likelihood of each path of a block; 0 for padding."""

    @abstractmethod
    def mean_rate(self, theta: Theta, stress: Levels) -> Numbers:
        """Mean wear for each unit of exposure. Called with NumPy arrays too."""

    @abstractmethod
    def life(self, theta: Theta, state: UnitState, method: str) -> Life:
        """The time until a unit in this `state` fails."""

    @abstractmethod
    def unit_information(self, theta: Theta, schedule: Schedule, exact: int = 8) -> Information:
        """One unit's expected information, differentiable in `schedule`.

        A sum over more than `exact` readings of one step may be taken as an integral.
        """

    # What a model can do, and at what cost

    @property
    def needs_threshold(self) -> bool:
        """False if the data are failure times, so that the model knows when a unit fails."""
        return True

    @property
    def uses_resolution(self) -> bool:
        """Whether the likelihood allows for the smallest step of the gauge."""
        return False

    @property
    def uses_limits(self) -> bool:
        """Whether the likelihood allows for a reading that is only known to lie beyond a limit."""
        return False

    @property
    def bridges_limits(self) -> bool:
        """Whether such a reading can be left out without bias, if a later one of its unit was measured."""
        return False

    @property
    def uses_repeats(self) -> bool:
        """Whether `error_sd` is the gauge's noise in one reading, of which repeated readings tell."""
        return False

    @property
    def needs_repeats(self) -> tuple[str, ...]:
        """The parameters that a test of single readings cannot estimate."""
        return ()

    @property
    def normalised(self) -> bool:
        """False if the likelihood is not a density, so that its AIC ranks only among its own kind."""
        return True

    @property
    def additive(self) -> bool:
        """Whether a unit's information is a sum over readings, in any order."""
        return False

    @property
    def closed_form_information(self) -> bool:
        """Whether information and tails need no quadrature, so that large batches of them are cheap."""
        return False

    @property
    def open_ended(self) -> bool:
        """Whether a unit may fail at once, or never. Its `life` must then hold for all log times within ±`FOREVER`."""
        return False

    @property
    def levels_off(self) -> bool:
        """Whether the mean path may stay short of a threshold for ever."""
        return False

    @property
    def smallest_test(self) -> tuple[int, int]:
        """The fewest units, and readings of each after time 0, that a fit accepts."""
        return 1, 1

    @property
    def bend_parameters(self) -> tuple[str, ...]:
        """Positive parameters that shape the path, and that a test must determine for its fit to be sound."""
        return ()

    def life_integrals(self, in_service: bool) -> int:
        """How many nested integrals one value of the life distribution takes."""
        return 0

    # Optional: models that describe the readings themselves, and not only their changes

    def on_gauge(self, gauge: Gauge, params: Mapping[str, Numbers] | None = None) -> Self:
        """The form of the model for readings on this `gauge`: to fit or, with `params`, to evaluate at them."""
        return self

    def start_level(self, theta: Theta) -> Numbers | None:
        """The level of a new unit, if the readings count from the parameter `start`."""
        return None

    def noise_variance(self, theta: Theta) -> Numbers:
        """The variance that the gauge adds to a reading's level. Without a `start_level`, it is taken off that of
        the units' first readings to give the spread of their real starts."""
        return 0.0

    def without_gauge(self, theta: HostTheta) -> tuple[HostTheta, float]:
        """The values at which simulated readings are the true wear, and the standard deviation of what that omits.

        The gauge's parameters are the spreads, in the unit of a reading, that do not say how units differ.
        """
        declared = [self.declared.get(name) for name in self.names]
        gauge = [bool(p and p.spread and p.dimension == (1, 0) and not p.between_units) for p in declared]
        return np.where(gauge, 0.0, theta), float(np.linalg.norm(theta[gauge]))

    def observed_rows(self, data: Data) -> Int[np.ndarray, " count"]:
        """The sorted row of `data` at which each observation ends."""
        return data.increments.last

    # Optional: curved paths and units in service

    def mean_path(self, theta: Theta, schedule: Schedule) -> Float[AnyArray, " steps"]:
        """The mean wear at the end of each step."""
        gained = self.mean_rate(theta, schedule.stress) * schedule.lengths
        return namespace(gained).cumsum(gained)

    def log_pace(self, theta: Theta, stress: Levels) -> Numbers:
        """The log of how many times faster the mean path is run through at `stress` than at use."""
        ratio = self.mean_rate(theta, stress) / self.mean_rate(theta, 0 * stress)
        return namespace(ratio).log(ratio)

    def log_scatter_pace(self, theta: Theta, stress: Levels) -> Numbers:
        """The same for the variance that a unit gains."""
        return self.log_pace(theta, stress)

    @property
    def keeps_clock(self) -> bool:
        """Whether `life` takes stress to change only how fast time runs, and so makes no use of a `history`."""
        return True

    @property
    def follows_history(self) -> bool:
        """Whether `life` is known to be right under a `history`. If not, it is tried for whether it keeps the clock."""
        return False

    @property
    def pace_is_rate(self) -> bool:
        """Whether stress multiplies the pace and `mean_rate` by the same factor."""
        return True

    @property
    def one_curve(self) -> bool:
        """Whether stress only changes the pace, so that the mean paths at all levels have one shape."""
        return True

    @property
    def order_matters(self) -> bool:
        """Whether a reading may depend on the order of the levels since the one before, and not only on their times."""
        return True

    @property
    def implied(self) -> Mapping[str, float]:
        """Exponents that this form of the model holds at a value without naming them."""
        return {}

    def schedule_of(self, data: Data | Failures | None) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The physical levels and the times of change that `data` ran under, if they do not record them."""
        return (), ()

    def in_service(
        self, data: Data, gauge: Gauge, ahead: Float[np.ndarray, " rows"]
    ) -> tuple[Bool[np.ndarray, " units"], PyTree | None]:
        """Which units have failed, and each one's `past`. A reading is `ahead` short of the threshold."""
        raise ModelError(
            f"{type(self).__name__} cannot follow a unit in service, so it has no remaining life."
        )

    # Optional: refusals

    def suited_to(self, params: Mapping[str, Numbers]) -> Self:
        """The model that can be evaluated at `params`, where some values select another form of it."""
        return self

    def with_finer_quadrature(self) -> Self | None:
        """The model with a finer quadrature, if that may change its likelihood. It takes the same blocks."""
        return None

    def check_estimable(self, prepared: PreparedData) -> None:
        """Raise a FitError if it is plain, before fitting, that the data do not identify the model."""

    def check_values(self, theta: HostTheta, prepared: PreparedData | None = None) -> None:
        """Raise if the model cannot be evaluated at `theta`, for these data if there are any."""

    def check_maximum(self, theta: HostTheta, errors: HostTheta | None, prepared: PreparedData) -> None:
        """Raise a FitError if a climb's end is no answer. It has standard `errors` only if it is a maximum."""

    def history_cautions(self, theta: HostTheta, stress: Levels, distance: float) -> list[str]:
        """Why the life of a unit this far from the threshold is only roughly known under a history of `stress`."""
        return []

    def check_method(self, method: str) -> None:
        """Raise if lifetimes cannot be found by `method`."""

    # Optional: checks of a fit

    def residuals(self, prepared: PreparedData) -> Residuals:
        """How to take residuals of these data, or a ModelError that says why there are none."""
        raise ModelError(f"{type(self).__name__} gives no residuals.")

    def own_checks(self, theta: HostTheta, prepared: PreparedData) -> Mapping[str, Evidence | Rival | str]:
        """Rows of `fit.checks()` by name: a test, a model to test against, or the reason there is neither.

        Every fit asks for them, and warns of strong `Evidence`, so they must be quick. If there are none,
        "units alike", "gauge noise" and "time scale" are judged from the residuals.
        """
        return {}

    def without_unit_effects(self) -> Self:
        """A cheaper form for one unit alone. Any `between_units` parameter that it keeps is fixed at `off`."""
        return self

    # Optional: what plans, reports and files say

    def reported_information(self, theta: HostTheta, schedule: Schedule) -> Information | None:
        """One unit's information, where `unit_information` only approximates it."""
        return None

    def plan_notes(
        self, theta: HostTheta, schedule: Schedule, gradient: HostTheta | None
    ) -> Mapping[str, float | str | tuple[float, ...]]:
        """Further facts for a plan's work order."""
        return {}

    def plan_cautions(
        self,
        theta: HostTheta,
        schedules: Sequence[Schedule],
        distance: float | None,
        resolution: float | None,
    ) -> list[str]:
        """Why a physical test may give less than it promises. `resolution` is the one that the test states."""
        ignored = resolution is not None and not self.uses_resolution
        return [f"{type(self).__name__} makes no use of `resolution`, so it is ignored here."] * ignored

    def mean_path_name(self, logged: bool) -> str:
        """What `mean_path` is of the readings, whose logarithms may be what is modelled."""
        return "geometric mean" if logged else "mean"

    def assumptions(self, theta: HostTheta, gauge: Gauge, signal: str) -> list[str]:
        """What the model takes for granted, in plain sentences. `signal` names what is modelled."""
        return [f"Wear in {signal} follows the model {type(self).__name__}."]

    def witness(
        self, theta: HostTheta, saved: Mapping[str, Float[np.ndarray, " points"]] | None = None
    ) -> dict[str, Float[np.ndarray, " points"]] | None:
        """A few values by which a user's code is known again, at the points of `saved` if it is given."""
        return None

    # What follows for every family

    def expected_failures(self, theta: HostTheta, data: Failures) -> ExpectedFailures | None:
        """For a model of failure times, what to draw beside them."""
        return None

    def for_data(self, data: Data | Failures, params: Mapping[str, Numbers] | None = None) -> Self:
        """`on_gauge`, for anything given as data. `prepare` refuses what is not."""
        return self.on_gauge(data.gauge, params) if isinstance(data, Data) else self

    def check_test(self, test: object) -> AbstractTest:
        if not isinstance(test, self.tests):
            kinds = joined(" or ", [Call(kind.__name__) for kind in self.tests])
            raise PlanError(
                f"{type(self).__name__} cannot be tested by a {type(test).__name__}. Use " + kinds + "."
            )
        return test

    def schedules(self, test: AbstractTest) -> list[Schedule]:
        """The physical schedules of a filled test."""
        return self.check_test(test).schedules(self.columns)

    def standardised(self, schedule: Schedule) -> Schedule:
        return schedule._replace(stress=self.standardise(schedule.stress, "the test's levels"))

    def resolution_limit(self, gauge: Gauge, resolution: float | None) -> float | None:
        """A gauge's smallest step on the modelled scale, if the model makes use of it."""
        return float(gauge.increment_limit(resolution)) if resolution and self.uses_resolution else None

    def prepare_test(
        self, theta: HostTheta, schedules: Sequence[Schedule], limit: float | None
    ) -> PreparedData:
        """A physical test, holding one run so that it knows the size of its readings."""
        prepared = self.prepare_schedules(
            [self.standardised(each)._replace(resolution=limit) for each in schedules]
        )
        run = prepared.draw_values(theta, np.random.default_rng(0), 1)
        return prepared.observe(jax.tree.map(lambda leaf: leaf[0], run))
