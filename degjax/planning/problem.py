"""A planning problem: what a filled test costs, and how precise it is."""

import dataclasses
import functools
import math
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from degjax.core.schedules import checks
from degjax.core.schedules.ramp import ramp_scales
from degjax.core.schedules.test import AbstractTest
from degjax.errors import Fix, PlanError, intercepting
from degjax.life.leaving import Leaving
from degjax.life.rehearsal import curtailed
from degjax.life.source import ParameterSource
from degjax.life.threshold import Threshold
from degjax.life.time_unit import unit_of, with_unit
from degjax.numerics import caps
from degjax.planning.cost import Bill, Cost
from degjax.planning.criteria import Criterion
from degjax.planning.information import Bench
from degjax.planning.limits import Groups
from degjax.planning.members import Plausible, blended
from degjax.planning.needs import chambers, check_fittable, check_test
from degjax.planning.objective import Matrices, Objective
from degjax.planning.space import SearchSpace, slots_for


class Precision(NamedTuple):
    loss: float
    information: Matrices  # of the test alone, under the leading model
    losses: Float[np.ndarray, " members"]
    errors: tuple[float, ...]  # for each criterion

    @property
    def std_error(self) -> float:
        return self.errors[0]


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """Everything about a plan but the test and the budget."""

    source: ParameterSource
    criteria: tuple[tuple[Criterion, float], ...]  # with their weights
    prices: Cost
    resolution: float | None  # on the scale of the readings
    in_hand: bool
    draws: int
    until: Threshold | None = None
    #: For a ramp, the physical levels that its scales must reach.
    ramp: Float[np.ndarray, "levels stresses"] | None = None
    #: Whether to leave out all the models of an analysis but one.
    leading_only: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.source, ParameterSource):
            raise PlanError(
                "A plan needs values for the parameters: a Fit, a Posterior or model.assume({...}), "
                f"not a {type(self.source).__name__}."
            )
        if not isinstance(self.prices, Cost):
            raise PlanError(f"`cost` must be a dj.Cost(per_unit=..., ...), not {self.prices!r}.")
        object.__setattr__(self, "draws", checks.count("draws", self.draws, caps.SLOW_DRAWS))

    def on_bench_of(self, test: AbstractTest) -> Self:
        """The problem with the gauge, the `until` and the ramp of `test`. It keeps the first two if that has none."""
        model = self.source.model
        check_test(model, test)
        resolution = (test.resolution or self.resolution) if model.uses_resolution else None
        until = self.until if test.until is None else test.until
        if (resolution, until) == (self.resolution, self.until) and not test.ramps and self.ramp is None:
            return self
        listed = test.listed_levels(model.columns) if test.ramps else None
        ramp = np.zeros((0, len(model.stresses))) if test.ramps and listed is None else listed
        return dataclasses.replace(self, resolution=resolution, until=until, ramp=ramp)

    @property
    def criterion(self) -> Criterion:
        return self.criteria[0][0]

    def _objective_of(self, each: Plausible, criterion: Criterion) -> Objective:
        source, resolution = each.source, self.resolution
        limit = None if resolution is None else source.model.resolution_limit(source.gauge, resolution)
        bench = Bench(limit, None if self.ramp is None else ramp_scales(source.model.stresses, self.ramp))
        start = next((own.start for own, _ in self.criteria if getattr(own, "start", None) is not None), None)  # type: ignore[attr-defined]
        leaving = None if self.until is None else Leaving.of(source, self.until, start)
        return Objective.of(
            source, criterion, bench, leaving, each.in_hand if self.in_hand else None, self.draws
        )

    @functools.cached_property
    def objective(self) -> Objective:
        return blended(self.source, self.criteria, self._objective_of, self.leading_only)

    @functools.cached_property
    def values(self) -> list[float | None]:
        """Each criterion's quantity at the planning values: its median over draws, or an analysis's own estimate."""
        found = []
        for aim, (criterion, _) in enumerate(self.criteria):
            first, *others = (each for each in self.objective.members if each.aim == aim)
            found.append(first.value)
            if others:
                with intercepting(lambda _: None):  # the objective has asked for this life already
                    quantity = criterion.quantity(self.source)
                estimate = float(quantity.support.natural(self.source.centre(quantity)))
                found[-1] = estimate if math.isfinite(estimate) else first.value
        return found

    @property
    def value(self) -> float | None:
        return self.values[0]

    @property
    def time_unit(self) -> str | None:
        return unit_of(self.source)

    def measured(self, number: str, aim: int = 0) -> str:
        """A value of a criterion, or its error, with its unit if it is a time."""
        return with_unit(number, self.time_unit if self.criteria[aim][0].is_time else None)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.source.model.columns

    def space(
        self, test: AbstractTest, budget: float | None, spaced: tuple[int, int] | None = None
    ) -> SearchSpace:
        return SearchSpace(self.source.model, test, self.prices, budget, spaced)

    def groups(self, test: AbstractTest) -> Groups:
        """A filled test, as a batch of one."""
        gaps = np.pad(test.gaps, (0, slots_for(len(test.gaps)) - len(test.gaps)))
        fields = zip(*((*schedule[:4], gaps) for schedule in test.outlines(self.columns)), strict=True)
        groups = Groups(*(np.array([field], dtype=float) for field in fields))
        for index, law in enumerate(self.source.model.stresses):
            groups.stress[..., index] = law.standardise(groups.stress[..., index])
        return groups

    def bill(self, test: AbstractTest) -> Bill:
        units, stress, readings, interval, _ = self.groups(test)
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
        losses, weights = objective.losses(used, information, reported=True)[:, 0], objective.weights
        aims = np.array([each.aim for each in objective.members])
        errors = (np.average(losses[aims == aim], weights=weights[aims == aim]) for aim in np.unique(aims))
        return Precision(
            float(weights @ losses), information[..., 0], losses, tuple(math.exp(each / 2) for each in errors)
        )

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
        if math.isfinite(precision.loss):
            return precision
        if self.until is not None:
            read = sum(each.units > 0 for each in curtailed(self.source, test, self.objective.leaving))
            if read < np.count_nonzero(self.groups(test).units):
                raise PlanError(
                    f"At {'some levels' if read else 'every level'} the units would be far past until={self.until!r} "
                    "by their first reading, so the test cannot identify the model. Read sooner, or lower the stress."
                )
        raise self.refusal(precision.information)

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
        if self.until is not None:
            remedy += ", read sooner so that units are not past `until`"
        if self.resolution is not None:
            remedy += ", lengthen the test so that the wear exceeds `resolution`"
        return PlanError(
            f"{subject} cannot identify {', '.join(map(repr, worst))}. {remedy}, or make a parameter "
            "known with " + Fix() + "."
        )
