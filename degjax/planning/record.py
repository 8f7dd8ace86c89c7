"""What planning or evaluating a test found."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import pandas as pd

from degjax.core.schedules.schedule import Schedule
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError
from degjax.life.source import ParameterSource
from degjax.numerics.guard import Guarded
from degjax.planning.cost import Bill, Cost
from degjax.planning.criteria import Criterion
from degjax.planning.problem import Precision, Problem


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PlanRecord(Guarded):
    """A filled test with its cost and the precision it buys: the part of a `Plan` that is saved."""

    failure = PlanError

    test: AbstractTest
    request: AbstractTest | None
    budget: float | None
    warnings: tuple[str, ...]
    problem: Problem
    precision: Precision
    #: What planning found besides, as lines of the work order.
    remarks: Mapping[str, str] = dataclasses.field(default_factory=dict)

    @property
    def source(self) -> ParameterSource:
        """The planning values: assumed values, a fit, a posterior or an analysis."""
        return self.problem.source

    @property
    def criterion(self) -> Criterion:
        """What the plan is to estimate; the first criterion, if there are several."""
        return self.problem.criterion

    @property
    def time_unit(self) -> str | None:
        """The unit of the test's times, such as "hours", if the data behind the plan state it."""
        return self.problem.time_unit

    @property
    def prices(self) -> Cost:
        """The `Cost` that the plan was priced with."""
        return self.problem.prices

    @functools.cached_property
    def _bill(self) -> Bill:
        return self.problem.bill(self.test)

    @property
    def cost(self) -> float:
        """The whole cost of the test. From `dj.plan` it never exceeds the budget."""
        total = self._bill.total
        # A cost that meets the budget exactly can exceed it in the last bits.
        return float(self.budget) if self.budget and 0 < total - self.budget < 1e-12 * total else total

    @property
    def cost_by_kind(self) -> dict[str, float]:
        """The cost of the "units", the "readings", the "time" and the "chambers"."""
        return dict(self._bill.by_kind)

    @property
    def duration(self) -> float:
        """How long the test runs, in the model's unit of time."""
        return self._bill.duration

    @property
    def total_units(self) -> int:
        """How many units the test takes, all levels together."""
        return self._bill.units

    @property
    def value(self) -> float | None:
        """The quantity at the planning values (its median over draws or models); None for `DOptimal`."""
        return self.problem.value

    @property
    def std_error(self) -> float:
        """The quantity's asymptotic standard error (its geometric mean over draws or models).

        For `DOptimal` it is det(information)^(−1/2P), with P the number of free parameters.
        """
        return self.precision.std_error

    @property
    def relative_error(self) -> float | None:
        """`std_error` as a fraction of `value`; None for `DOptimal`."""
        return self.std_error / abs(self.value) if self.value else None

    @property
    def information(self) -> pd.DataFrame:
        """The expected information of this test alone (its mean over draws), on the natural scale."""
        names = self.problem.objective.names
        return pd.DataFrame(self.precision.information.mean(-1), index=names, columns=names)

    @functools.cached_property
    def _notes(self) -> dict[str, str | float | Sequence[float]]:
        source, objective = self.problem.source, self.problem.objective
        schedule = Schedule(*(field[0, 0] for field in self.problem.groups(self.test)[:4]))._replace(units=1)
        notes = source.model.plan_notes(
            source.theta, schedule, None if objective.gradient is None else objective.gradient[0]
        )
        # Over draws the gradient at `source.theta` is one more to compute, which only a model with notes needs.
        if (
            notes
            and len(objective.theta) > 1
            and (linear := self.criterion.linearise(source, source.theta[None]))
        ):
            notes = source.model.plan_notes(source.theta, schedule, linear[1][0])
        return dict(notes)

    @property
    def notes(self) -> dict[str, str | float | Sequence[float]]:
        """Facts that only some models have, such as the chance of failing in each step of a life test."""
        return dict(self._notes)

    @property
    def allowance(self) -> float | None:
        """The budget within which rivals are optimised."""
        return self.budget if self.budget is not None else self.cost or None

    @property
    def open_test(self) -> AbstractTest:
        """The request; for an evaluated test, the same levels with the allocation and what is priced open."""
        if self.request is not None:
            return self.request
        prices = self.prices
        test = self.test.reopened(reading_times=prices.per_reading > 0)
        if prices.per_unit + prices.per_reading == 0:
            test = dataclasses.replace(test, max_units=self.total_units)
        if prices.per_time + prices.per_chamber_time == 0:
            test = dataclasses.replace(test, max_duration=self.duration)
        return test
