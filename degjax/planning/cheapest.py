"""The reverse question: the cheapest plan that is precise enough.

The best loss never rises with the budget, so the answer is bracketed by a budget that fails and a plan
that succeeds. It is final when a budget just below that plan's cost fails too.
"""

import math

import numpy as np

from degjax.core.schedules.counts import MOST
from degjax.core.schedules.test import AbstractTest
from degjax.errors import Call, Option, PlanError
from degjax.numerics.batching import concatenate, take
from degjax.planning import solving
from degjax.planning.limits import Candidates
from degjax.planning.problem import Problem
from degjax.planning.solving import Solution
from degjax.planning.space import SearchSpace


def _shortened(problem: Problem, space: SearchSpace, found: Solution, target: float) -> Solution:
    """`found` with a continuous interval cut to what the target needs."""
    if not space.continuous_interval or space.limits.per_time == 0:
        return found
    chosen = found.candidate
    # The search's loss can differ slightly from the reported one.
    allowed = target - 1e-8 + space.score(problem.objective, chosen)[0] - found.loss
    low, high = space.limits.shortest, chosen.interval[0]
    for _ in range(7):
        grid = np.geomspace(low, high, 32)
        enough = space.score(problem.objective, take(chosen, [0] * 32)._replace(interval=grid)) <= allowed
        first = int(np.argmax(enough)) if enough.any() else 31
        low, high = grid[max(first - 1, 0)], grid[first]
    shorter = Solution.of(problem, problem.objective, space, chosen._replace(interval=np.array([high])))
    cheaper = problem.bill(shorter.test).total <= problem.bill(found.test).total
    return shorter if cheaper and shorter.loss <= target else found


def cheapest(problem: Problem, test: AbstractTest, relative_error: float) -> Solution:
    objective, value = problem.objective, problem.value
    if value is None:
        raise PlanError(
            Call("DOptimal") + " has no one quantity for `relative_error` to refer to. Give a `budget`."
        )
    if value == 0:
        raise PlanError(f"The {problem.criterion.label} is 0, so it has no relative error. Give a `budget`.")
    prices = sum(problem.prices.by_kind(1, 1, 1, 1).values())
    if prices == 0:
        raise PlanError(
            "`relative_error` asks for the cheapest plan, which needs prices. Give "
            + Option("cost", Call("Cost", per_unit=...))
            + "."
        )
    target = 2 * math.log(relative_error * abs(value))
    least = solving.smallest(problem, test)[0]
    seeds: dict[float, Candidates] = {}

    def attempt(budget: float) -> Solution | None:
        space = problem.space(test, budget)
        if not space.affordable:
            return None
        near = [known for known in seeds if abs(math.log(budget / known)) < 0.1]
        if not near:
            seeds[budget] = solving.seeds([(objective, space)])[0]
        start = seeds[near[0] if near else budget]
        found = solving.search(
            problem, objective, space, start if best is None else concatenate([best.candidate, start])
        )
        return _shortened(problem, space, found, target) if found and found.loss <= target else found

    best: Solution | None = None
    failing, failing_loss = least * (1 - 1e-9), math.inf
    budget = 10 * max(least, prices)
    while best is None:
        found = attempt(budget)
        loss = found.loss if found else math.inf
        if loss <= target:
            best = found
        elif found and (
            budget > MOST * prices or (budget > 1e4 * max(least, prices) and failing_loss - loss < 1e-5)
        ):
            raise PlanError(
                f"No budget reaches relative_error={relative_error:g}: within the test's limits and fixed "
                f"fields the best is about {found.precision.std_error / abs(value):.4g}. Ask for less, or ease "
                "`max_units`, `max_duration` or a fixed field."
            )
        elif budget > MOST * prices:
            raise PlanError("No design was found that identifies the model. Check the planning values.")
        else:
            failing, failing_loss = budget, loss
            budget *= math.exp(min(max(loss - target, 0.4), 4))

    margin = 1e-6 if problem.space(test, budget).continuous_interval else 1e-10
    for turn in range(200):
        cost = problem.bill(best.test).total
        just_below = cost * (1 - margin)
        if just_below <= failing:
            break
        # Interpolate in logarithms, and every third turn ask whether anything cheaper will do.
        share = 0.5 if failing_loss == math.inf else (failing_loss - target) / (failing_loss - best.loss)
        low = max(failing, cost * 1e-3)
        budget = (
            just_below if turn % 3 == 2 else min(low * (cost / low) ** min(max(share, 0.1), 0.97), just_below)
        )
        found = attempt(budget)
        if found and found.loss <= target:
            best = found
        else:
            failing, failing_loss = budget, found.loss if found else math.inf
    solving.check_attained(problem, problem.space(test, problem.bill(best.test).total), best.candidate)
    return best
