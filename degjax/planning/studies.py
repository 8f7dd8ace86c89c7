"""Tables that put a plan beside others: rival tests, other planning values, other budgets."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from degjax.core.schedules import checks
from degjax.errors import PlanError, PlanWarning, suggest, warn
from degjax.planning.problem import Problem
from degjax.planning.space import check_test


def _rounded(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_rounded, value))
    return float(f"{value:.6g}") if isinstance(value, float) else value


def _fields(problem: Problem, test: Any) -> dict[str, Any]:
    names = ("end", "changes") if problem.source.model.life_test else ("interval", "readings")
    return {name: _rounded(getattr(test, name)) for name in ("levels", "units", *names)}


def comparison(problem: Problem, tests: Mapping[str, Any], budget: float | None) -> pd.DataFrame:
    """One row for each test, with efficiencies against the first. Open tests are first filled."""
    rows, reference = {}, None
    for name, test in tests.items():
        check_test(problem.source.model, test)
        own = problem
        if test.resolution not in (None, problem.resolution) and problem.source.model.monotone:
            own = dataclasses.replace(problem, resolution=test.resolution)
        try:
            test.arms(problem.columns)
        except PlanError:
            try:
                test = own.best(test, budget)[0]
            except PlanError as error:
                warn(f"The plan {name!r} is left out of the table. {error}", PlanWarning)
                continue
        worth = own.worth(test)
        reference = worth.loss if reference is None else reference
        rows[name] = _fields(problem, test) | {
            "cost": problem.bill(test).total,
            "std_error": worth.std_error,
            "efficiency": math.exp(reference - worth.loss),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")


def _scenarios(problem: Problem, changes: Any) -> list[tuple[str, dict[str, float]]]:
    """A label and the changed parameters of each scenario."""
    params, free = problem.source.params, problem.goal.names
    if isinstance(changes, Mapping):
        values = [each if checks.is_list(each) else [each] for each in changes.values()]
        changes = [dict(zip(changes, row, strict=True)) for row in itertools.product(*values)]
    listed = list(changes) if checks.is_list(changes) else [changes]
    scenarios = []
    for change in listed:
        if isinstance(change, Mapping):
            for name in change:
                if name not in params:
                    raise PlanError(
                        f"`changes` names {name!r}, which is no parameter. {suggest(name, params)}"
                    )
            true = {name: checks.number(f"changes[{name!r}]", each) for name, each in change.items()}
            scenarios.append(
                (", ".join(f"{name} = {each:.4g}" for name, each in true.items()) or "as planned", true)
            )
        elif 0 < checks.number("changes", change) < 1:
            for name, part in itertools.product(free, (-change, change)):
                label, support = f"{name} {100 * part:+g} %", problem.source.model.supports[name]
                if support.contains(params[name] * (1 + part)):
                    scenarios.append((label, {name: params[name] * (1 + part)}))
                else:
                    warn(
                        f"The scenario {label!r} is left out, because {name} must be {support}.", PlanWarning
                    )
        else:
            raise PlanError(
                f"`changes` as a number is a fraction between 0 and 1, such as 0.1, not {change}."
            )
    if not scenarios:
        raise PlanError(
            "`changes` is empty. Give a fraction, a dict of lists of true values, or a list of dicts."
        )
    return scenarios


def sensitivity(
    problem: Problem, test: Any, request: Any, budget: float | None, changes: Any
) -> pd.DataFrame:
    source, goal = problem.source, problem.goal
    scenarios = _scenarios(problem, changes)
    thetas = np.array([source.with_params({**source.params, **true}).theta for _, true in scenarios])
    linear = problem.criterion.linearise(source, thetas)
    gradients = [None] * len(thetas) if linear is None else linear[1]
    space = problem.space(request, budget)
    cases = [(goal.at(theta, gradient), space) for theta, gradient in zip(thetas, gradients, strict=True)]
    rows = []
    for (label, _), theta, case, found in zip(
        scenarios, thetas, cases, problem.best_of_each(cases), strict=True
    ):
        if found is None:
            raise PlanError(
                f"In the scenario {label!r} no plan can estimate the {problem.criterion.label}. "
                "Use smaller `changes`."
            )
        own = problem.worth(test, case[0])
        best = min(own, found[1], key=lambda worth: worth.loss)
        rows.append(
            {"scenario": label}
            | dict(zip(source.model.names, theta, strict=True))
            | {"std_error": own.std_error, "best_std_error": best.std_error}
            | {"efficiency": math.exp(best.loss - own.loss)}
        )
    return pd.DataFrame(rows)


def precision_by_budget(
    problem: Problem, request: Any, budgets: Iterable[float], quiet: bool
) -> pd.DataFrame:
    """The best plan at each budget. Budgets that allow none are left out, with a warning unless `quiet`."""
    goal, rows, short = problem.goal, [], []
    budgets = [checks.positive("budgets", budget) for budget in budgets]
    found = problem.best_of_each([(goal, problem.space(request, budget)) for budget in budgets])
    for budget, best in zip(budgets, found, strict=True):
        if best is None:
            short.append(f"{budget:g}")
            continue
        test, worth, _ = best
        row = {"budget": budget, "cost": min(problem.bill(test).total, budget), "std_error": worth.std_error}
        row["relative_error"] = worth.std_error / abs(goal.value) if goal.value else None
        rows.append(row | _fields(problem, test))
    if not rows:
        raise PlanError(
            f"None of `budgets` allows a plan, which costs {problem.smallest(request)[0]:g} at least."
        )
    if short and not quiet:
        warn(f"These budgets are too small for any plan and are left out: {', '.join(short)}.", PlanWarning)
    return pd.DataFrame(rows)
