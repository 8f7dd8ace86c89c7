"""A planning problem: what a filled test costs, and how precise it is."""

import dataclasses
import functools
import math
from typing import NamedTuple

import numpy as np

from degjax.core.schedules import checks
from degjax.core.schedules.test import AbstractTest
from degjax.errors import Fix, PlanError
from degjax.life.source import ParameterSource
from degjax.planning.cost import Bill, Cost
from degjax.planning.criteria import Criterion
from degjax.planning.limits import Groups
from degjax.planning.needs import chambers, check_fittable, check_test
from degjax.planning.objective import Matrices, Objective
from degjax.planning.space import SearchSpace


class Precision(NamedTuple):
    loss: float
    information: Matrices  # of the test alone

    @property
    def std_error(self) -> float:
        return math.exp(self.loss / 2)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a plan but the test and the budget."""

    source: ParameterSource
    criterion: Criterion
    prices: Cost
    resolution: float | None  # on the scale of the readings
    in_hand: bool
    draws: int

    def __post_init__(self) -> None:
        if not isinstance(self.source, ParameterSource):
            raise PlanError(
                "A plan needs values for the parameters: a Fit, a Posterior or model.assume({...}), "
                f"not a {type(self.source).__name__}."
            )
        if not isinstance(self.criterion, Criterion):
            raise PlanError(
                "The criterion must be a dj.Quantile(...), dj.MeanLife(...), dj.Reliability(...), "
                f"dj.DOptimal() or dj.Target(...), not {self.criterion!r}."
            )
        if not isinstance(self.prices, Cost):
            raise PlanError(f"`cost` must be a dj.Cost(per_unit=..., ...), not {self.prices!r}.")
        object.__setattr__(self, "draws", checks.count("draws", self.draws))

    @functools.cached_property
    def objective(self) -> Objective:
        return Objective.of(self.source, self.criterion, self.resolution, self.in_hand, self.draws)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.source.model.columns

    def space(self, test: AbstractTest, budget: float | None) -> SearchSpace:
        return SearchSpace(self.source.model, test, self.prices, budget)

    def groups(self, test: AbstractTest) -> Groups:
        """A filled test, as a batch of one."""
        fields = zip(*(schedule[:4] for schedule in test.schedules(self.columns)), strict=True)
        groups = Groups(*(np.array([field], dtype=float) for field in fields))
        for index, law in enumerate(self.source.model.stresses):
            groups.stress[..., index] = law.standardise(groups.stress[..., index])
        return groups

    def bill(self, test: AbstractTest) -> Bill:
        units, stress, readings, interval = self.groups(test)
        if test.destroys:
            ages = interval[0] * (units[0] > 0)
            return self.prices.bill(int(units.sum()), 1, ages.max(), chambers(stress[0, :, 0], ages))
        count = readings[0, 0].sum()
        return self.prices.bill(
            int(units.sum()), 1 if test.divides == "time" else count, count * interval[0, 0], units.size
        )

    def precision(self, test: AbstractTest, objective: Objective | None = None) -> Precision:
        """The loss and information of a filled test, as they are reported."""
        objective, groups = objective or self.objective, self.groups(test)
        used = Groups(*(field[:, groups.units[0] > 0] for field in groups))
        information = objective.information(used, reported=True)
        return Precision(float(objective.loss_of(information)[0]), information[..., 0])

    def search_loss(self, test: AbstractTest) -> float:
        """The loss of a filled test as the search scores it."""
        return float(self.objective.loss(self.groups(test))[0])

    def assess(self, test: AbstractTest) -> Precision:
        """`precision`, for a test that a user gave: it must be filled, keep its limits and identify the model."""
        check_test(self.source.model, test)
        bill = self.bill(test)
        for name, amount in (("max_units", bill.units), ("max_duration", bill.duration)):
            limit = getattr(test, name)
            if limit is not None and amount > limit * (1 + 1e-12):
                raise PlanError(f"The test has {name}={limit}, but it needs {amount:g}. Change one of them.")
        if test.divides != "time":
            check_fittable(self.source.model, bill.units, self.groups(test).readings[0, 0].sum())
        precision = self.precision(test)
        if not math.isfinite(precision.loss):
            raise self.refusal(precision.information)
        return precision

    def refusal(self, information: Matrices, subject: str = "This test") -> PlanError:
        """The error for a test whose information is singular."""
        if not np.isfinite(information).all():
            return PlanError(
                "The information of this test cannot be computed at these planning values. Check that the "
                "levels and the interval are in the model's units."
            )
        worst = max((self.objective.unidentified(each) for each in np.moveaxis(information, -1, 0)), key=len)
        slopes = any(":" in name for name in worst)
        remedy = "Use more distinct levels of stress" if slopes else "Take more readings of each unit"
        if not self.source.model.repeated:
            remedy = "Put specimens at more levels and ages, unaged ones included"
        if self.resolution is not None:
            remedy += ", lengthen the test so that the wear exceeds `resolution`"
        return PlanError(
            f"{subject} cannot identify {', '.join(map(repr, worst))}. {remedy}, or make a parameter "
            "known with " + Fix() + "."
        )
