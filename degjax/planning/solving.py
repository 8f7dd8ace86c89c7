"""The most precise filling of an open test: relax, round and search, or say why there is none."""

import functools
from collections.abc import Sequence
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError
from degjax.numerics import caps
from degjax.numerics.batching import concatenate, take
from degjax.planning.cells import gathered
from degjax.planning.cost import tidy
from degjax.planning.filling import fill
from degjax.planning.limits import Candidates
from degjax.planning.objective import VAGUE_BEND, Objective
from degjax.planning.problem import Precision, Problem
from degjax.planning.relax import relax
from degjax.planning.search import Search, distinct_optima
from degjax.planning.space import SearchSpace
from degjax.planning.spacing import best_spacing

_HEDGE = 0.5
_MILDER = np.array([0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0.05])

Case: TypeAlias = tuple[Objective, SearchSpace]


class Solution(NamedTuple):
    test: AbstractTest
    precision: Precision
    candidate: Candidates  # a batch of one

    @classmethod
    def of(cls, problem: Problem, objective: Objective, space: SearchSpace, candidate: Candidates) -> Self:
        test = fill(space, take(candidate, 0))
        return cls(test, problem.precision(test, objective), candidate)

    @property
    def loss(self) -> float:
        return self.precision.loss


def smallest(problem: Problem, test: AbstractTest) -> tuple[float, Candidates]:
    """The least that a test which identifies the model can cost, and that test; an error if there is none.

    Where the interval is continuous this is a limit, approached as the interval shrinks.
    """
    space, objective = problem.space(test, 1e30), problem.objective
    limits, rng = space.limits, np.random.default_rng(0)
    extra = np.arange(len(objective.names) + space.cells + 1)
    readings = np.unique(np.minimum(limits.readings.low + extra, limits.readings.high))
    readings = readings[readings * space.least_interval <= limits.duration]
    units = np.unique(np.minimum(limits.units.low + extra, limits.units.high))
    n, m = (each.ravel().repeat(12) for each in np.meshgrid(units, readings))
    interval = np.full(len(n), space.least_interval)
    cost = limits.price(n, m, interval)
    if space.continuous_interval:
        interval = np.minimum(
            np.maximum(interval, 1.0) * 100.0 ** rng.integers(0, 4, len(n)), limits.duration / m
        )
    position = limits.low + (limits.high - limits.low) * rng.random((12, len(limits.low)))
    units, readings = (
        counts.apportion(total, counts.least + rng.random((len(n), len(counts.least))) ** 2)
        for counts, total in ((limits.units, n), (limits.readings, m))
    )
    tests = Candidates(space.snap(np.tile(position, (len(n) // 12, 1)), interval), units, readings, interval)
    works = np.isfinite(space.score(objective, tests))
    if not works.any():
        richest = objective.information(space.groups(take(tests, slice(-12, None))))
        fewest = min(range(12), key=lambda k: len(objective.unidentified(np.nan_to_num(richest[..., 0, k]))))
        raise problem.refusal(richest[..., fewest], "Within its limits, this test")
    cheapest = int(np.where(works, cost, np.inf).argmin())
    return tidy(cost[cheapest]), take(tests, [cheapest])


def _too_small(problem: Problem, space: SearchSpace) -> PlanError:
    least, budget = smallest(problem, space.test)[0], space.budget
    if budget is None or least < budget * (1 - 1e-6):
        return PlanError(
            "No design was found that identifies the model. Check that the planning values, the levels "
            "and the interval are in the model's units, or raise the budget."
        )
    works = f"{least:.12g}"
    if space.continuous_interval and space.limits.per_time > 0:
        works = f"more than {works}, such as {float(f'{least * 1.001:.4g}'):.12g}"
    return PlanError(
        f"A budget of {budget:.12g} is too small for any plan. The smallest that works is {works}."
    )


def seeds(cases: Sequence[Case]) -> list[Candidates]:
    """The distinct relaxed optima of each case."""
    relaxed = relax([(objective, space.limits) for objective, space in cases]) if cases else []
    return [
        _within_reach(*case, distinct_optima(case[1], optima))
        for case, optima in zip(cases, relaxed, strict=True)
    ]


def _within_reach(objective: Objective, space: SearchSpace, near: Candidates) -> Candidates:
    """`near`, and milder forms of those that a descent has left with a level far past `until`.

    It may, where that level hardly matters to the criterion but is needed to fit the model.
    """
    if objective.exits is None or not (lost := np.isinf(space.score(objective, near))).any():
        return near
    limits, milder = space.limits, take(near, np.flatnonzero(lost).repeat(len(_MILDER)))
    is_level = np.arange(len(limits.low)) < limits.spread[:, 0].size
    factors = np.where(is_level, np.tile(_MILDER, lost.sum())[:, None], 1.0)
    milder = milder._replace(position=limits.low + factors * (milder.position - limits.low))
    reached = np.isfinite(space.score(objective, milder)).reshape(-1, len(_MILDER))
    first = (np.arange(len(reached)) * len(_MILDER) + reached.argmax(1))[reached.any(1)]
    return concatenate([take(milder, first), near])


def search(problem: Problem, objective: Objective, space: SearchSpace, near: Candidates) -> Solution | None:
    """The best filled test `near` some others; None if none identifies the model.

    The best test for one quantity may all but ignore the shape of the curve, and its promise is then only
    asymptotic. If a little weight on all the parameters at least halves the error of that shape, it is given.
    """
    found = _by_readings(problem, objective, space, near)
    if found is None:
        return None
    vague = (
        0.0
        if objective.gradient is None or objective.hedge
        else objective.vaguest_bend(found.precision.information)[0]
    )
    if vague > VAGUE_BEND:
        hedged = objective.hedged(_HEDGE)
        other = _by_readings(problem, hedged, space, seeds([(hedged, space)])[0])
        if other is not None and objective.vaguest_bend(other.precision.information)[0] <= vague / 2:
            return _spaced(
                problem, objective, hedged, space, Solution.of(problem, objective, space, other.candidate)
            )
    return _spaced(problem, objective, objective, space, found)


def _spaced(
    problem: Problem, objective: Objective, sought: Objective, space: SearchSpace, even: Solution
) -> Solution:
    """The `even` solution, or if the spacing is free, an uneven one that is better. It keeps the even candidate."""
    if not space.test.chooses_times:
        return even
    caps.FREE_READINGS.check('With spacing="free", `readings`', space.limits.readings.low, PlanError)
    found = best_spacing(
        sought, space, even.candidate, functools.partial(problem.space, space.test, space.budget)
    )
    uneven = None if found is None else Solution.of(problem, objective, *found)
    return even if uneven is None or uneven.loss >= even.loss else uneven._replace(candidate=even.candidate)


def _by_readings(
    problem: Problem, objective: Objective, space: SearchSpace, near: Candidates
) -> Solution | None:
    readings = space.limits.readings
    if not (
        readings.low == 1 < readings.high and any(p.between_units for p in objective.model.declared.values())
    ):
        return _search(problem, objective, space, near)
    # One reading tells a unit's rate from its noise only by the shape of the distribution, which the
    # search's information misses. So such tests are searched apart, and the reported information decides.
    found = [
        _search(problem, objective, part, concatenate([*seeds([(objective, part)]), near]))
        for part in (space.with_readings(1, 1), space.with_readings(2, readings.high))
        if part.affordable
    ]
    return min(filter(None, found), key=lambda each: each.loss, default=None)


def _search(problem: Problem, objective: Objective, space: SearchSpace, near: Candidates) -> Solution | None:
    # Where the search's information is an approximation, the reported one decides among the best few.
    # That of rounded readings may be simulated, with more noise than lies between those few.
    settled = objective.additive or objective.resolution is not None
    doubt = 0 if settled or space.test.divides == "time" or space.test.destroys else 3e-3
    found = Search(objective, space).run(near, doubt)
    found = found or Search(objective, space).run(smallest(problem, space.test)[1], doubt)
    if found is None:
        return None
    first = 0
    if len(found.interval) > 1 and len(objective.theta) == 1 and not objective.others:
        first = int(objective.loss_of(objective.information(space.groups(found), reported=True)).argmin())
    chosen = take(found, [first])
    return Solution.of(
        problem, objective, space, gathered(objective, space, chosen) if space.test.destroys else chosen
    )


def check_attained(problem: Problem, space: SearchSpace, candidate: Candidates) -> None:
    """Refuse a test that only a cap has bounded, or whose continuous interval would be better the nearer to zero."""
    space.check_within_caps(candidate)
    if space.continuous_interval and space.least_interval <= 0:
        trial = take(candidate, [0, 0])._replace(interval=candidate.interval * [1, 0.01])
        own, shorter = space.score(problem.objective, trial)
        if shorter < own - 1e-12 or candidate.interval[0] < 10 * space.limits.shortest:
            raise PlanError(
                f"No plan is best: the {problem.criterion.label} is estimated better the shorter the interval "
                "is. Set `time_step` to the shortest interval the laboratory can keep, or fix `interval`."
            )


def best_of_each(problem: Problem, cases: Sequence[Case]) -> list[Solution | None]:
    """The solutions of cases that differ only in their numbers; None where a case allows no plan."""
    near = iter(seeds([case for case in cases if case[1].affordable]))
    return [search(problem, *case, next(near)) if case[1].affordable else None for case in cases]


def best(problem: Problem, test: AbstractTest, budget: float | None, hedge: float = 0.0) -> Solution:
    """The most precise filling of `test` within `budget`. A `hedge` gives weight to all the parameters."""
    space = problem.space(test, budget)
    (found,) = best_of_each(
        problem, [(problem.objective.hedged(hedge) if hedge else problem.objective, space)]
    )
    if found is None:
        raise _too_small(problem, space)
    check_attained(problem, space, found.candidate)
    return found._replace(precision=problem.precision(found.test)) if hedge else found
