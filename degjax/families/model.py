"""What a user does with any model: assume values, and use it inside their own JAX code."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, PRNGKeyArray, PyTree

from degjax.core.contract import AbstractModel, UnitState
from degjax.core.prepared import Block, Outcomes, PreparedData
from degjax.core.pytrees import example_of
from degjax.core.schedules.constant import ConstantStress
from degjax.core.schedules.ramp import RampScales, RampStress, along_ramp, ramp_scales
from degjax.core.schedules.schedule import SINGLE, Schedule, simulated_size
from degjax.core.schedules.step import StepStress
from degjax.core.schedules.test import AbstractTest
from degjax.core.timeline import scheduled
from degjax.data.failures import FailureColumns, Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Columns, Data
from degjax.errors import Call, DataError, ModelError, Option
from degjax.families.estimable import check_enough
from degjax.families.remarks import check_limits
from degjax.io.table import Table, starts_of_runs
from degjax.life import distribution
from degjax.life.conditions import checked_arguments, conditions
from degjax.life.source import Assumed
from degjax.numerics import caps
from degjax.numerics.arrays import HostTheta, Information, Levels, Numbers, Scalar, Theta
from degjax.numerics.batching import take
from degjax.numerics.guard import guarded
from degjax.numerics.precision import is_traced, require_float64
from degjax.numerics.random import KeyedGenerator
from degjax.numerics.scalars import positive, whole_number

Result = TypeVar("Result")

ONE_READING = "If each reading destroyed its specimen, use " + Call("Destructive") + "."


# These may be inlined in a user's own program, so they are plain `jax.jit`.
@partial(jax.jit, static_argnums=0)
def _block_total(structure: AbstractModel, theta: Theta, conditions: Block, observed: Block) -> Scalar:
    return structure.path_log_likelihoods(theta, conditions, observed).sum()


@partial(jax.jit, static_argnums=0)
def _quantile(constants: distribution.Constants, theta: Theta, state: UnitState, p: Numbers) -> Numbers:
    def one(distance: Scalar, p: Scalar) -> Scalar:
        return jnp.exp(distribution.log_quantile(constants, theta, (state._replace(distance=distance), p)))

    return jnp.vectorize(one)(state.distance, p)


@partial(jax.jit, static_argnums=(0, 3))
def _information(structure: AbstractModel, theta: Theta, schedule: Schedule, exact: int) -> Information:
    return schedule.units * structure.unit_information(theta, schedule, exact)


@partial(jax.jit, static_argnums=0)
def _on_ramp(
    structure: AbstractModel, theta: Theta, scales: RampScales, ends: Levels, steps: Schedule
) -> Information:
    schedule = along_ramp(partial(structure.log_pace, theta), scales, ends, steps)
    return _information(structure, theta, schedule, SINGLE)


class Model(AbstractModel):
    """The base of all models. A model holds no data and no estimates, and is an equinox module.

    `log_likelihood`, `life_quantile`, `information` and `simulate` are pure JAX functions of the dict `params`.
    A new family meets the contract in `degjax.core.contract`; `ReadingsModel` meets most of it for you.
    """

    reads: ClassVar[type[Data] | type[Failures]] = Data
    tests: ClassVar[tuple[type[AbstractTest], ...]] = (ConstantStress, StepStress, RampStress)

    #: Whether the parameter `start` is fixed because the gauge gives it.
    _start_known: bool = eqx.field(static=True, default=False)

    @guarded("A model with these values")
    def assume(
        self,
        params: Mapping[str, float],
        *,
        start: float | None = None,
        direction: str | None = None,
        transform: str | None = None,
    ) -> Assumed:
        """Take these values as true, to predict, simulate or plan from before there are any data.

        Args:
            params: A dict of parameter name to value, for every parameter in `names` that is not fixed.
            start: The reading of a new unit, 0 by default.
            direction: "up" or "down". With a `start` and no direction, the side that the threshold lies on decides it.
            transform: "log" if the values describe the logarithm of the readings, as in `degjax.read`.

        Returns:
            The `Assumed` values. They answer the same questions as a fit, with no uncertainty.
        """
        if isinstance(params, Mapping):
            params, gauge = self.assumed_gauge(params, Gauge(start, direction, transform))
        else:
            self.vector(params)
        return Assumed.of(self, params, gauge, Columns())

    def assumed_gauge(self, params: Mapping[str, float], stated: Gauge) -> tuple[Mapping[str, float], Gauge]:
        """The arguments of `assume`, with what they leave unsaid."""
        from_zero = stated.start is None and stated.direction is not None and stated.transform is None
        return params, replace(stated, start=0.0) if from_zero else stated

    def starting_at(self, start: float | None, params: Mapping[str, Numbers] | None) -> Self:
        """The model with its parameter `start` fixed at a gauge's, or no longer so if that has none."""
        fixed = {name: each for name, each in self.fixed.items() if name != "start" or not self._start_known}
        if start is not None:
            stated = (params or {}).get("start", fixed.get("start", start))
            if not is_traced(stated) and stated != start:
                raise ModelError(
                    f"New units are said to read {start:g}, but the parameter 'start' is {stated!r}. Give the same "
                    "value for both, or only one of them."
                )
            fixed["start"] = start
        ordered = {name: fixed[name] for name in self.names if name in fixed}
        return self.variant(fixed=ordered).replaced({"_start_known": start is not None})

    @guarded("The answer")
    def _in_jax(
        self,
        name: str,
        params: Mapping[str, Numbers],
        others: PyTree,
        work: Callable[["Model", Theta], Result],
    ) -> Result:
        """`work(model, theta)` in double precision. Its result is NumPy's unless it is being traced."""
        if is_traced((params, others)):
            require_float64(name)
        with jax.enable_x64(True):
            model = self.suited_to(params)
            theta = model.vector(params)
            if isinstance(theta, np.ndarray):
                model.check_values(theta)
            result = work(model, theta)
            return result if is_traced(result) else jax.tree.map(lambda leaf: np.asarray(leaf)[()], result)

    def log_likelihood(self, params: Mapping[str, Numbers], data: Data | Failures) -> Numbers:
        """The log-likelihood of `data`, all constants included."""
        example = example_of(data)

        def work(model: Model, theta: Theta) -> Numbers:
            prepared = model.prepare(example)
            if example is not data:
                observed = take(prepared.arrange(take(prepared.values_in(data), None)), 0)
            else:
                observed = prepared.observed
                if isinstance(theta, np.ndarray):
                    model.check_values(theta, prepared)
            blocks = zip(prepared.conditions, observed, strict=True)
            return sum((_block_total(model.structure, theta, *block) for block in blocks), prepared.constant)

        bound = self.for_data(example, params if isinstance(params, Mapping) else None)
        return bound._in_jax("log_likelihood", params, None if example is data else data, work)

    def life_quantile(
        self,
        params: Mapping[str, Numbers],
        p: Numbers,
        distance: Numbers | None = None,
        *,
        at: Mapping[str, float] | None = None,
        method: str = "exact",
    ) -> Numbers:
        """The time by which a share `p` of new units have worn by `distance`.

        `distance` is the size of the change from the start to the threshold, in logarithms if the readings
        were modelled so. The marker model needs none. `at` and `method` are as in `lifetime`.
        """
        if (distance is None) == self.needs_threshold:
            needs = "needs the" if self.needs_threshold else "knows when a unit fails, so it takes no"
            raise ModelError(f"{type(self).__name__} {needs} distance from the start to the threshold.")
        if not is_traced(p):
            p = checked_arguments("quantile", p)
        if distance is not None and not is_traced(distance):
            distance = np.reshape(
                [positive("distance", each) for each in np.ravel(distance)], np.shape(distance)
            )

        def work(model: Model, theta: Theta) -> Numbers:
            state = UnitState(
                conditions(model, at, method)[1], jnp.asarray(1.0 if distance is None else distance, float)
            )
            times = _quantile((model.structure, method), theta, state, p)
            if not is_traced(times) and np.isnan(times).any():
                raise ModelError(
                    "The life could not be computed at these parameters. Check their sizes and units."
                )
            return times

        return self._in_jax("life_quantile", params, (p, distance), work)

    def information(
        self,
        params: Mapping[str, Numbers],
        test: AbstractTest | Schedule | Sequence[Schedule],
        exact: int = 32,
    ) -> Information:
        """The expected information in a filled `test`, in the order of `names`, as the planner's search uses it.

        To differentiate with respect to the test, give it as a `Schedule` or a list of them, with standardised stress.
        A sum over more than `exact` readings of one step is taken as an integral.
        """

        exact = whole_number("exact", exact, 0, ModelError, caps.EXACT_TERMS)

        def work(model: Model, theta: Theta) -> Information:
            schedules = model._standardised(test)
            if isinstance(test, RampStress):
                (outline,) = test.outlines(model.columns)
                scales = ramp_scales(model.stresses, np.asarray(outline.stress))
                return _on_ramp(
                    model.structure, theta, scales, model.standardised(outline).stress, *schedules
                )
            places = SINGLE if isinstance(test, AbstractTest) and len(test.gaps) else exact
            parts = [_information(model.structure, theta, each, places) for each in schedules]
            return sum(parts[1:], parts[0])

        return self._in_jax("information", params, test, work)

    def simulate(
        self,
        params: Mapping[str, Numbers],
        test: AbstractTest | Schedule | Sequence[Schedule],
        key: PRNGKeyArray,
    ) -> Outcomes:
        """One run of a filled `test` as a dict of arrays, one entry for each observation after time 0.

        It has `unit`, `time`, the family's own outcomes and, for readings, the `wear` since the start.
        """

        if not isinstance(key, jax.Array | np.ndarray):
            raise ModelError(f"key must be a JAX key, such as jax.random.key(0), not {key!r}.")
        if isinstance(test, RampStress):
            raise ModelError(
                "A ramp is not simulated from a key. Use the .simulate of assumed values, or give the ramp as a "
                + Call("Schedule")
                + " of many short steps."
            )

        def work(model: Model, theta: Theta) -> Outcomes:
            schedules = model._standardised(test)
            counts = [(each.units, each.readings if model.reads is Data else 0) for each in schedules]
            if is_traced(schedules) or any(np.any(each % 1) for each in jax.tree.leaves(counts)):
                raise ModelError(
                    "A simulated test sets the shapes of arrays, so it needs whole numbers of units and readings, "
                    "and JAX must not be tracing it."
                )
            simulated_size(schedules, model.reads is Data)
            prepared = model.prepare_schedules(schedules)
            values = take(prepared.simulate(jnp.asarray(theta), KeyedGenerator(key), 1), 0)
            origin = model.start_level(theta)
            paths = (
                {"wear": prepared.wear(values) - (0.0 if origin is None else origin)}
                if model.reads is Data
                else {}
            )
            return {"unit": prepared.unit, "time": prepared.time} | prepared.named(values) | paths

        return self._in_jax("simulate", params, key, work)

    def _standardised(self, test: AbstractTest | Schedule | Sequence[Schedule]) -> list[Schedule]:
        listed = [test] if isinstance(test, Schedule) else test
        if isinstance(listed, Sequence) and listed and all(isinstance(each, Schedule) for each in listed):
            return [each.checked(len(self.stresses)) for each in listed]
        checked = self.check_test(test)
        if checked.until is not None:
            raise ModelError(
                "`until` is a reading, and a model alone does not know the scale of the readings. Leave it out, or "
                "use model.assume(params) with its .simulate or with " + Call("evaluate") + "."
            )
        limit = self.resolution_limit(Gauge(), checked.resolution)
        return [self.standardised(each)._replace(resolution=limit) for each in self.schedules(checked)]

    # For families that describe readings

    def readings(self, data: Data | Failures) -> Data:
        """`data`, once they are known to be readings that change in one direction."""
        if not isinstance(data, Data):
            raise DataError(
                f"{type(self).__name__} needs degradation readings from dj.read(...), not {type(data).__name__}."
            )
        if self.repeated:
            self._check_repeated(data)
        if data.direction is None:
            raise DataError(
                f"It is not clear whether {data.columns.value!r} rises or falls as units wear. Say which with "
                + Option("direction", "up", of="read")
                + " or "
                + Option("direction", "down")
                + "."
            )
        return data

    def _check_repeated(self, data: Data) -> None:
        name = type(self).__name__
        if data.specimens:
            raise DataError(
                f"Each row of the table is a specimen of its own, and {name} follows units from one reading to the "
                "next. Use "
                + Call("Destructive")
                + ", or name the column of units with "
                + Option("unit", of="read")
                + "."
            )
        check_limits(self, data)
        if len(data.increments.unit) == 0:
            raise DataError(
                "No unit has two readings, so there is no increment to model. "
                + ONE_READING
                + " Otherwise, if new "
                "units share a known reading, give it as "
                + Option("start", of="read")
                + f"; or check that {data.columns.unit!r} names the units."
            )
        if (censored := data.above & ~data.remarks.above).any():
            raise DataError(
                f"The reading in {data.place(int(censored.argmax()))} is censored, and {name} would take it as "
                "exact. Only "
                + Call("Destructive")
                + " allows for such a column: use it or, if the gauge has a limit, write those readings as in >5."
            )

    def check_estimable(self, prepared: PreparedData) -> None:
        check_enough(self, prepared)

    def log_increments(self, values: PyTree) -> Float[np.ndarray, " count"] | None:
        """The logarithms of simulated increments, if some may be too small to change the reading they add to."""
        return None

    def simulated_data(
        self,
        theta: HostTheta,
        schedules: Sequence[Schedule],
        gauge: Gauge,
        columns: Columns | FailureColumns,
        rng: np.random.Generator,
    ) -> Data | Failures:
        """Readings from an exact start at time 0, rounded if the model makes use of a resolution."""
        if clash := set(columns) & set(self.columns):
            raise ModelError(f"A stress cannot be called {clash.pop()!r}, as another column is. Rename it.")
        prepared = self.prepare_schedules([self.standardised(each) for each in schedules])
        values = take(prepared.draw_values(theta, rng, 1), 0)
        if not np.isfinite(wear := np.asarray(prepared.wear(values))).all():
            raise ModelError(
                f"{type(self).__name__} gave readings that are not finite. Check its parameters."
            )
        (unit, time, level, levels), names = scheduled(schedules)[0], Columns(*columns)
        opens = np.flatnonzero(starts_of_runs(unit))
        read = gauge.reading(gauge.level(gauge.start or 0.0) + wear)
        rounds = self.uses_resolution and gauge.resolution is not None
        table = {
            names.unit: np.insert(unit, opens, unit[opens]) + 1,
            names.time: np.insert(time, opens, 0.0),
            names.value: np.insert(gauge.rounded(read) if rounds else read, opens, gauge.start or 0.0),
        } | dict(zip(self.columns, levels[np.insert(level, opens, level[opens])].T, strict=True))
        gauge = replace(gauge, direction=gauge.direction or "up")
        logs = None if rounds else self.log_increments(values)
        return Data(Table(pd.DataFrame(table)), names, **vars(gauge), log_sizes=logs)
