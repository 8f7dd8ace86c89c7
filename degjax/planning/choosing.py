"""From an open test to one that a laboratory would sign: the optimum, made safe and tried at its real size."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from degjax.analysis.result import Average
from degjax.core.schedules.repeated import RepeatedTest
from degjax.core.schedules.test import AbstractTest
from degjax.errors import Call, Option, PlanError
from degjax.life.words import rounded
from degjax.planning import solving
from degjax.planning.cheapest import cheapest
from degjax.planning.demonstration import Requirement, demonstration
from degjax.planning.problem import Problem
from degjax.planning.safeguards import UNITS, falls_short, guarded
from degjax.planning.solving import Solution
from degjax.planning.studies import rounded_fields
from degjax.planning.trial import MOST_FAILED, Trial, tried

#: Without `until`, a sturdier plan is looked for only if the optimum has this many times its promised error,
#: or if so many of its fits fail.
_GROSS_RATIO, _GROSS_FAILED = 2.0, 0.25


class Choice(NamedTuple):
    """`request` is the open test that was filled in the end, and `remarks` are lines for the work order."""

    request: AbstractTest
    solution: Solution
    trial: Trial | None
    remarks: dict[str, str]
    warnings: list[str]


def _times(ratio: float, what: str) -> str:
    if ratio >= 2:
        return f"multiplies the {what} by {ratio:.3g}"
    return f"{'raises' if ratio >= 1 else 'lowers'} the {what} by {abs(100 * (ratio - 1)):.2g} %"


def _safe(
    problem: Problem, test: AbstractTest, solve: Callable[[Problem, AbstractTest], Solution], by_cost: bool
) -> Choice:
    """The best test that keeps the safeguards of an analysis, and what they cost."""
    single = dataclasses.replace(problem, leading_only=True)
    plain, refusals = solve(single, test), []

    def best_near(near: AbstractTest, units: int, listed: bool) -> Choice | None:
        found = []
        for request in guarded(problem, test, near, units, listed):
            try:
                found.append(Choice(request, solve(problem, request), None, {}, []))
            except PlanError as error:
                refusals.append(str(error))
        return min(
            found,
            key=lambda each: problem.bill(each.solution.test).total if by_cost else each.solution.loss,
            default=None,
        )

    for units in (UNITS, 1):
        if (best := best_near(plain.test, units, False)) is not None:
            break
    else:
        lack = "This plan may not be able to check the stress law and the curve, since no test that can was found. "
        return Choice(test, solve(problem, test), None, {}, [lack + refusals[-1]])
    if falls_short(problem, test, best.solution.test):
        best = best_near(best.solution.test, units, True) or best
    rise = single.precision(best.solution.test).std_error / plain.precision.std_error
    price = _times(rise, "leading model's standard error")
    if by_cost:
        price = _times(problem.bill(best.solution.test).total / problem.bill(plain.test).total, "cost")
    models = sum(each.aim == 0 for each in problem.objective.members)
    suits = f", and suiting {models} models," * (models > 1)
    return best._replace(
        remarks={"safety": f"checking the stress law and the curve at round settings{suits} {price}"}
    )


def _sturdier(problem: Problem, test: AbstractTest, budget: float | None) -> Iterator[Solution]:
    """Optima that care for every parameter, and that have a few units and readings everywhere."""
    for units, readings, hedge in ((2, 3, 0.5), (4, 4, 3.0)):
        request = dataclasses.replace(test, min_units=max(test.min_units, units * (not test.destroys)))
        if isinstance(request, RepeatedTest):
            fewest = readings if test.divides == "units" or test.ramps else readings - 1
            request = dataclasses.replace(request, min_readings=max(request.min_readings, fewest))
        for each in dict.fromkeys((request, test)):
            with contextlib.suppress(PlanError):
                yield solving.best(problem, each, budget, hedge)
                break


def _worth(trial: Trial) -> float:
    """The error that a trial delivered, made larger for the runs that gave nothing."""
    return trial.delivered * math.exp(5 * trial.failed)


def _repaired(problem: Problem, choice: Choice, budget: float | None) -> Choice:
    """If the promise of `choice` fails, another test may do better at its real size. With `until` that takes its
    place. Without, the plan stays the optimum that papers print, and a warning offers the other."""
    first = choice.trial
    if first is None or first.holds or (first.ratio < 1 and first.failed <= MOST_FAILED):
        return choice
    if problem.until is None and first.ratio < _GROSS_RATIO and first.failed < _GROSS_FAILED:
        return choice
    best, seen = (first, choice.solution), {repr(choice.solution.test.settings())}
    for other in _sturdier(problem, choice.request, budget):
        if repr(other.test.settings()) in seen or (trial := tried(problem, *other[:2])) is None:
            continue
        seen.add(repr(other.test.settings()))
        # A kept promise is worth a little precision. One that is not kept must bring a clear gain.
        if _worth(trial) < _worth(best[0]) * (1.05 if trial.holds and problem.until is not None else 0.7):
            best = trial, other
            if trial.holds:
                break
    if best[0] is first:
        return choice
    if problem.until is None:
        trial, other = best
        fields = ", ".join(
            f"{name}={value}" for name, value in rounded_fields(other.test).items() if value is not None
        )
        offer = f"A test with {fields} does better at its real size. "
        offer += f"It promises {problem.measured(rounded(other.precision.std_error, 3))}, and {trial!r}."
        return choice._replace(warnings=[*choice.warnings, offer])
    promised = problem.measured(rounded(choice.solution.precision.std_error, 3))
    passed = f"the best plan on paper promised {promised}, but {first!r}"
    return choice._replace(solution=best[1], trial=best[0], remarks=choice.remarks | {"passed over": passed})


def _verdict(problem: Problem, trial: Trial | None, std_error: float) -> list[str]:
    if trial is None or trial.holds:
        return []
    if trial.ratio < 1 and trial.failed <= MOST_FAILED:
        return [
            f"The standard error is only approximate for this test, and errs on the safe side: {trial!r}."
        ]
    error = float(f"{std_error * trial.delivered / trial.promised:.2g}")
    expect = f" Expect an error of about {problem.measured(f'{error:,.10g}')}." * math.isfinite(
        trial.delivered
    )
    return [
        f"The standard error is only asymptotic, and does not hold for a test of this size: {trial!r}.{expect} Raise "
        "the budget, or plan for a simpler model."
    ]


def _check_aim(
    problem: Problem, budget: float | None, relative_error: float | None, requirement: Requirement | None
) -> None:
    if budget is not None and relative_error is not None:
        raise PlanError(
            "Give `budget` for the most precise plan or `relative_error` for the cheapest, not both."
        )
    if requirement is not None and relative_error is not None:
        raise PlanError("`required` settles the precision that is needed, so leave `relative_error` out.")
    if len(problem.criteria) > 1 and (relative_error is not None or requirement is not None):
        raise PlanError(
            "`relative_error` and `required` refer to one criterion. Give one, or give a `budget`."
        )
    if requirement is not None and not any(dataclasses.astuple(problem.prices)):
        raise PlanError(
            "`required` asks for the cheapest plan, which needs prices. Give "
            + Option("cost", Call("Cost", per_unit=...))
            + "."
        )


def choose(
    problem: Problem,
    test: AbstractTest,
    budget: float | None,
    relative_error: float | None,
    requirement: Requirement | None,
    trial: bool,
) -> Choice:
    _check_aim(problem, budget, relative_error, requirement)

    @functools.cache
    def within(error: float | None) -> Choice:
        def solve(problem: Problem, test: AbstractTest) -> Solution:
            return solving.best(problem, test, budget) if error is None else cheapest(problem, test, error)

        if isinstance(problem.source, Average):
            return _safe(problem, test, solve, error is not None)
        return Choice(test, solve(problem, test), None, {}, [])

    if requirement is None:
        choice = within(relative_error)
        choice = choice._replace(trial=tried(problem, *choice.solution[:2]) if trial else None)
        # The safeguards of an analysis already hold what a sturdier test would add.
        if relative_error is None and "safety" not in choice.remarks:
            choice = _repaired(problem, choice, budget)
    else:
        tries: list[Choice] = []

        def solution(error: float) -> Solution:
            tries.append(within(error))
            return tries[-1].solution

        found, tested, shows, doubts = demonstration(problem, requirement, solution, trial)
        choice = next(each for each in tries if each.solution is found)
        if budget is not None and (cost := problem.bill(found.test).total) > budget:
            raise PlanError(
                f"The cheapest test with {shows} costs {cost:.6g}, which is over the budget of {budget:.6g}. Raise "
                "`budget`, or lower `chance` or `required`."
            )
        choice = choice._replace(
            trial=tested, remarks=choice.remarks | {"decision": shows}, warnings=choice.warnings + doubts
        )
    size = (
        "not tried, since the fits would take too long; plan.check() runs them"
        if choice.trial is None
        else repr(choice.trial)
    )
    return choice._replace(
        remarks=choice.remarks | ({"at real size": size} if trial else {}),
        warnings=_verdict(problem, choice.trial, choice.solution.precision.std_error) + choice.warnings,
    )
