"""A planning problem: what a filled test is worth, and which filling of an open one is best."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from degjax.core.schedules import checks
from degjax.core.schedules.schedule import Schedule
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError
from degjax.life.source import ParameterSource
from degjax.numerics.batching import concatenate, take
from degjax.planning import limits as lim
from degjax.planning.cost import Cost, tidy
from degjax.planning.criteria import Criterion
from degjax.planning.limits import Design
from degjax.planning.objective import Goal, make_goal
from degjax.planning.relax import relax
from degjax.planning.search import Search, distinct_optima
from degjax.planning.space import Space, check_test


class Bill(NamedTuple):
    units: int
    duration: float
    by_kind: dict[str, float]
    total: float


class Worth(NamedTuple):
    loss: float
    information: np.ndarray  # [F, F, draws], of the test alone

    @property
    def std_error(self) -> float:
        return math.exp(self.loss / 2)


Found = tuple[AbstractTest, Worth, Design]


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
    def goal(self) -> Goal:
        return make_goal(self.source, self.criterion, self.resolution, self.in_hand, self.draws)

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(stress.column for stress in self.source.model.stresses)

    def space(self, test: AbstractTest, budget: float | None) -> Space:
        return Space(self.source.model, test, self.prices, budget)

    def standardised(self, arms: list[Schedule]) -> tuple[np.ndarray, ...]:
        """Units [arms], stress [arms, steps, stresses], readings [arms, steps] and interval [arms]."""
        units, stress, readings, interval = (
            np.array(field, dtype=float) for field in zip(*(arm[:4] for arm in arms), strict=True)
        )
        for index, law in enumerate(self.source.model.stresses):
            stress[..., index] = law.standardise(stress[..., index])
        return units, stress, readings, interval

    def bill(self, test: AbstractTest) -> Bill:
        arms = test.arms(self.columns)
        units, duration = sum(arm.units for arm in arms), tidy(arms[0].readings.sum() * arms[0].interval)
        readings = 1 if self.source.model.life_test else int(arms[0].readings.sum())
        by_kind = self.prices.by_kind(units, readings, duration, len(arms))
        return Bill(units, duration, by_kind, tidy(sum(by_kind.values())))

    def worth(self, test: AbstractTest, goal: Goal | None = None) -> Worth:
        """The loss and information of a filled test, as they are reported."""
        goal = goal or self.goal
        arms = self.standardised([arm for arm in test.arms(self.columns) if arm.units])
        units, stress, readings, interval = arms
        if readings.shape[1] == 2 and not (goal.additive or goal.model.life_test):
            # With an empty third step, a two-step test and its compromise share one compiled program.
            stress, readings = stress[:, [0, 1, 1]], readings[:, [0, 1, 1]] * [1, 1, 0]
        information = goal.information(units[None], stress[None], readings[None], interval[None], final=True)
        return Worth(float(goal.loss_of(information)[0]), information[..., 0])

    def search_loss(self, test: AbstractTest) -> float:
        """The loss of a filled test as the search scores it."""
        arms = self.standardised(test.arms(self.columns))
        return float(self.goal.loss(*(field[None] for field in arms))[0])

    def assess(self, test: AbstractTest) -> Worth:
        """`worth`, for a test that a user gave: it must be filled, keep its limits and identify the model."""
        check_test(self.source.model, test)
        bill = self.bill(test)
        for name, amount in (("max_units", bill.units), ("max_duration", bill.duration)):
            limit = getattr(test, name)
            if limit is not None and amount > limit * (1 + 1e-12):
                raise PlanError(f"The test has {name}={limit}, but it needs {amount:g}. Change one of them.")
        worth = self.worth(test)
        if not math.isfinite(worth.loss):
            raise self.refusal(worth.information)
        return worth

    def refusal(self, information: np.ndarray, subject: str = "This test") -> PlanError:
        """The error for a test whose information [F, F, draws] is singular."""
        if not np.isfinite(information).all():
            return PlanError(
                "The information of this test cannot be computed at these planning values. Check that the "
                "levels and the interval are in the model's units."
            )
        worst = max((self.goal.unidentified(each) for each in np.moveaxis(information, -1, 0)), key=len)
        slopes = any(":" in name for name in worst)
        remedy = "Use more distinct levels of stress" if slopes else "Take more readings of each unit"
        if self.resolution is not None:
            remedy += ", lengthen the interval so that increments exceed `resolution`"
        return PlanError(
            f"{subject} cannot identify {', '.join(map(repr, worst))}. {remedy}, or make a parameter "
            "known with model.fix({...})."
        )

    def smallest(self, test: AbstractTest) -> tuple[float, Design]:
        """The least that a test which identifies the model can cost, and that test; an error if there is none.

        Where the interval is continuous this is a limit, approached as the interval shrinks.
        """
        space = self.space(test, 1e30)
        limits, rng = space.limits, np.random.default_rng(0)
        extra = np.arange(len(self.goal.names) + space.cells + 1)
        readings = np.unique(np.minimum(limits.readings.low + extra, limits.readings.high))
        readings = readings[readings * space.least_interval <= limits.duration]
        units = np.unique(np.minimum(limits.units.low + extra, limits.units.high))
        n, m = (each.ravel().repeat(12) for each in np.meshgrid(units, readings))
        interval = np.full(len(n), space.least_interval)
        cost = lim.price(limits, n, m, interval)
        if space.fluid_interval:
            interval = np.minimum(
                np.maximum(interval, 1.0) * 100.0 ** rng.integers(0, 4, len(n)), limits.duration / m
            )
        position = limits.low + (limits.high - limits.low) * rng.random((12, len(limits.low)))
        units, readings = (
            lim.apportion(counts, total, counts.least + rng.random((len(n), len(counts.least))) ** 2)
            for counts, total in ((limits.units, n), (limits.readings, m))
        )
        designs = Design(
            space.snap(np.tile(position, (len(n) // 12, 1)), interval), units, readings, interval
        )
        works = np.isfinite(space.score(self.goal, designs))
        if not works.any():
            richest = take(designs, slice(-12, None))
            arms = lim.profiles(limits, richest, space.levels(richest.position))
            each = self.goal.information(richest.units, *arms)
            fewest = min(range(12), key=lambda k: len(self.goal.unidentified(np.nan_to_num(each[..., 0, k]))))
            raise self.refusal(each[..., fewest], "Within its limits, this test")
        cheapest = np.argmin(np.where(works, cost, np.inf))
        return tidy(cost[cheapest]), take(designs, [cheapest])

    def _too_small(self, space: Space) -> PlanError:
        least, budget = self.smallest(space.test)[0], space.budget
        if space.fluid_interval and space.prices.per_time + space.prices.per_chamber_time > 0:
            enough = float(f"{least * 1.001:.4g}")
            works = f"more than {least:.12g}, such as {enough:.12g}"
        else:
            works = f"{least:.12g}"
        if budget is None or least < budget * (1 - 1e-6):
            return PlanError(
                "No design was found that identifies the model. Check that the planning values, the levels "
                "and the interval are in the model's units, or raise the budget."
            )
        return PlanError(
            f"A budget of {budget:.12g} is too small for any plan. The smallest that works is {works}."
        )

    @staticmethod
    def affordable(space: Space) -> bool:
        limits = space.limits
        return bool(
            lim.price(limits, limits.units.low, limits.readings.low, limits.shortest) <= limits.budget
        )

    def seeds(self, cases: list[tuple[Goal, Space]]) -> list[Design]:
        """The distinct relaxed optima of each case, found in one batch."""
        relaxed = relax([(goal, space.limits) for goal, space in cases])
        return [distinct_optima(space, *found) for (_, space), found in zip(cases, relaxed, strict=True)]

    def search(self, goal: Goal, space: Space, seeds: Design) -> Found | None:
        """The best filled test near `seeds`, its worth and its design; None if none identifies the model."""
        readings = space.limits.readings
        if "unit_cv" not in goal.model.names or not readings.low == 1 < readings.high:
            return self._search(goal, space, seeds)
        # One reading tells a unit's rate from its noise only by the shape of the distribution, which the
        # search's information misses. So such tests are searched apart, and the reported information decides.
        parts = filter(self.affordable, [space.with_readings(1, 1), space.with_readings(2, readings.high)])
        found = [
            self._search(goal, part, concatenate([*self.seeds([(goal, part)]), seeds])) for part in parts
        ]
        return min(filter(None, found), key=lambda each: each[1].loss, default=None)

    def _search(self, goal: Goal, space: Space, seeds: Design) -> Found | None:
        # Where the search's information is an approximation, the reported one decides among the best few.
        doubt = 3e-3 if goal.model.structure.reading_order_matters and not space.life else 0
        found = Search(goal, space).run(seeds, doubt)
        if found is None:
            found = Search(goal, space).run(self.smallest(space.test)[1], doubt)
        if found is None:
            return None
        rivals = len(found.interval) if len(goal.theta) == 1 else 1
        tests = [space.fill(take(found, index)) for index in range(rivals)]
        worths = [self.worth(test, goal) for test in tests]
        best = min(range(rivals), key=lambda index: worths[index].loss)
        return tests[best], worths[best], take(found, [best])

    def check_attained(self, space: Space, design: Design) -> None:
        """Refuse a design whose continuous interval would be better the nearer it came to zero."""
        if not space.fluid_interval or space.least_interval > 0:
            return
        trial = take(design, [0, 0])._replace(interval=design.interval * [1, 0.01])
        own, shorter = space.score(self.goal, trial)
        if shorter < own - 1e-12 or design.interval[0] < 10 * space.limits.shortest:
            raise PlanError(
                f"No plan is best: the {self.criterion.label} is estimated better the shorter the interval "
                "is. Set `time_step` to the shortest interval the laboratory can keep, or fix `interval`."
            )

    def best(self, test: AbstractTest, budget: float | None) -> tuple[AbstractTest, Worth]:
        """The most precise filling of `test` within `budget`."""
        space = self.space(test, budget)
        found = None
        if self.affordable(space):
            found = self.search(self.goal, space, self.seeds([(self.goal, space)])[0])
        if found is None:
            raise self._too_small(space)
        self.check_attained(space, found[2])
        return found[:2]

    def best_of_each(self, cases: list[tuple[Goal, Space]]) -> list[Any]:
        """`search` for cases of one shape, relaxed in one batch; None where a case allows no plan."""
        possible = [case for case in cases if self.affordable(case[1])]
        seeds = iter(self.seeds(possible) if possible else ())
        return [self.search(*case, next(seeds)) if self.affordable(case[1]) else None for case in cases]
