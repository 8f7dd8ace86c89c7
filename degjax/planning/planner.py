"""Choose the best test, or judge a given one."""

from typing import Any

from degjax.core.schedules import checks
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError, PlanWarning, warn
from degjax.life.source import ParameterSource
from degjax.planning.advice import advise
from degjax.planning.cheapest import cheapest
from degjax.planning.cost import Cost
from degjax.planning.criteria import Criterion
from degjax.planning.problem import Problem, Worth
from degjax.planning.result import Plan


def _problem(
    source: ParameterSource, test: Any, criterion: Criterion, cost: Cost | None, in_hand: bool, draws: int
) -> Problem:
    resolution = None
    if isinstance(source, ParameterSource) and isinstance(test, AbstractTest) and source.model.monotone:
        resolution = test.resolution or source.gauge.resolution
    return Problem(source, criterion, Cost() if cost is None else cost, resolution, bool(in_hand), draws)


def _result(
    problem: Problem, test: AbstractTest, worth: Worth, request: AbstractTest | None, budget: float | None
) -> Plan:
    warnings = advise(problem, test, worth, optimised=request is not None)
    for message in warnings:
        warn(message, PlanWarning)
    return Plan(test, request, budget, warnings, problem, worth)


def plan(
    source: ParameterSource,
    test: AbstractTest,
    criterion: Criterion,
    *,
    cost: Cost | None = None,
    budget: float | None = None,
    relative_error: float | None = None,
    in_hand: bool = False,
    draws: int = 64,
) -> Plan:
    """Fill the open fields of `test` so that `criterion` is estimated as precisely as possible.

    Args:
        source: The planning values: `model.assume({...})`, a `Fit`, or a `Posterior`, over whose draws the
            logarithm of the criterion is averaged.
        test: A `ConstantStress`, `StepStress` or `StepLifeTest`.
        criterion: `Quantile`, `MeanLife`, `Reliability`, `DOptimal` or `Target`.
        cost: The prices.
        budget: The most the test may cost. A test that its own limits bound needs none.
        relative_error: In place of `budget`: find the cheapest plan whose standard error is at most this
            fraction of the quantity.
        in_hand: Count the information that `source` already holds, to plan a second stage.
        draws: How many draws of a posterior to average over.
    """
    problem = _problem(source, test, criterion, cost, in_hand, draws)
    if budget is not None and relative_error is not None:
        raise PlanError(
            "Give `budget` for the most precise plan or `relative_error` for the cheapest, not both."
        )
    if relative_error is not None:
        found = cheapest(problem, test, checks.positive("relative_error", relative_error))
    else:
        if budget is not None:
            budget = checks.positive("budget", budget)
            if cost is None:
                raise PlanError(
                    "A `budget` needs prices. Give cost=dj.Cost(per_unit=..., per_reading=..., ...)."
                )
        found = problem.best(test, budget)
    return _result(problem, *found, test, budget)


def evaluate(
    source: ParameterSource,
    test: AbstractTest,
    criterion: Criterion,
    *,
    cost: Cost | None = None,
    in_hand: bool = False,
    draws: int = 64,
) -> Plan:
    """The cost and precision of a `test` with every field filled. The arguments are those of `plan`."""
    problem = _problem(source, test, criterion, cost, in_hand, draws)
    return _result(problem, test, problem.assess(test), None, None)
