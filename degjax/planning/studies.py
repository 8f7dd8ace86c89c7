"""Tables that put a plan beside others: rival tests, other planning values, other budgets."""

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, cast

import numpy as np
import pandas as pd

from degjax.core.schedules import checks
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError, PlanWarning, suggest, warn
from degjax.numerics import caps
from degjax.planning import solving
from degjax.planning.criteria import labels
from degjax.planning.objective import Objective
from degjax.planning.problem import Precision, Problem

#: A fraction; a dict of parameter to true values; or a list of fractions and dicts.
Changes: TypeAlias = float | Mapping[str, float | Iterable[float]] | Iterable[float | Mapping[str, float]]
_Field: TypeAlias = "float | tuple[_Field, ...] | None"


def _rounded(value: _Field) -> _Field:
    if isinstance(value, tuple):
        return tuple(map(_rounded, value))
    return float(f"{value:.6g}") if isinstance(value, float) else value


def rounded_fields(test: AbstractTest) -> dict[str, _Field]:
    return {name: _rounded(cast(_Field, value)) for name, value in test.settings().items()}


def comparison(problem: Problem, tests: Mapping[str, AbstractTest], budget: float | None) -> pd.DataFrame:
    """One row for each test, with efficiencies against the first. Open tests are first filled."""
    rows, reference = {}, None
    for name, test in tests.items():
        own = problem.on_bench_of(test)
        try:
            test.outlines(problem.columns)
        except PlanError:
            try:
                test = solving.best(own, test, budget).test
            except PlanError as error:
                warn(f"The plan {name!r} is left out of the table. " + str(error), PlanWarning)
                continue
        precision = own.precision(test)
        reference = precision.loss if reference is None else reference
        rows[name] = rounded_fields(test) | {
            "cost": problem.bill(test).total,
            "std_error": precision.std_error,
            "efficiency": math.exp(reference - precision.loss),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("plan")


def _scenarios(problem: Problem, changes: Changes) -> list[tuple[str, dict[str, float]]]:
    """A label and the changed parameters of each scenario."""
    params, free = problem.source.params, problem.objective.names
    if isinstance(changes, Mapping):
        values = [
            checks.entries("changes", each, caps.CASES) if checks.is_list(each) else [each]
            for each in changes.values()
        ]
        caps.CASES.check("The combinations of `changes`", math.prod(map(len, values)), PlanError)
        listed: list[object] = [dict(zip(changes, row, strict=True)) for row in itertools.product(*values)]
    else:
        listed = [*checks.entries("changes", changes, caps.CASES)] if checks.is_list(changes) else [changes]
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
        elif 0 < (size := checks.number("changes", change)) < 1:
            for name, part in itertools.product(free, (-size, size)):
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
    problem: Problem, test: AbstractTest, request: AbstractTest, budget: float | None, changes: Changes
) -> pd.DataFrame:
    source, objective = problem.source, problem.objective
    scenarios = _scenarios(problem, changes)
    thetas = np.array([source.with_params({**source.params, **true}).theta for _, true in scenarios])
    linear = problem.criterion.linearise(source, thetas)
    gradients = [None] * len(thetas) if linear is None else linear[1]
    space = problem.space(request, budget)
    cases = [
        (objective.at(theta, gradient), space) for theta, gradient in zip(thetas, gradients, strict=True)
    ]
    rows = []
    for (label, _), theta, case, found in zip(
        scenarios, thetas, cases, solving.best_of_each(problem, cases), strict=True
    ):
        if found is None:
            raise PlanError(
                f"In the scenario {label!r} no plan can estimate the {problem.criterion.label}. "
                "Use smaller `changes`."
            )
        own = problem.precision(test, case[0])
        best = min(own, found.precision, key=lambda precision: precision.loss)
        rows.append(
            {"scenario": label}
            | dict(zip(source.model.names, theta, strict=True))
            | {"std_error": own.std_error, "best_std_error": best.std_error}
            | {"efficiency": math.exp(best.loss - own.loss)}
        )
    return pd.DataFrame(rows)


def _best_by(
    problem: Problem, name: str, cases: Sequence[tuple[float, AbstractTest, float | None]], quiet: bool
) -> tuple[pd.DataFrame, str]:
    """The best plan for each (value of `name`, open test, budget), and the values that allow none."""
    spaces, rows = {}, []
    for value, request, budget in cases:
        with contextlib.suppress(PlanError):
            spaces[value] = problem.space(request, budget)
    found = dict(
        zip(
            spaces,
            solving.best_of_each(problem, [(problem.objective, each) for each in spaces.values()]),
            strict=True,
        )
    )
    for value, _, budget in cases:
        if (best := found.get(value)) is not None:
            if not quiet:
                spaces[value].check_within_caps(best.candidate)
            bill, error = problem.bill(best.test), best.precision.std_error
            row: dict[str, _Field] = {name: value}
            row |= {} if name == "budget" else {"duration": bill.duration}
            row |= {"cost": min(bill.total, budget or math.inf), "std_error": error}
            rows.append(
                row
                | {"relative_error": error / abs(problem.value) if problem.value else None}
                | rounded_fields(best.test)
            )
    return pd.DataFrame(rows), ", ".join(f"{value:g}" for value, *_ in cases if found.get(value) is None)


def precision_by_budget(
    problem: Problem, request: AbstractTest, budgets: Iterable[float], quiet: bool
) -> pd.DataFrame:
    """The best plan at each budget. Budgets that allow none are left out, with a warning unless `quiet`."""
    if not quiet:
        budgets = [checks.budget("budgets", each) for each in checks.entries("budgets", budgets, caps.CASES)]
    table, short = _best_by(problem, "budget", [(budget, request, budget) for budget in budgets], quiet)
    if table.empty:
        raise PlanError(
            f"None of `budgets` allows a plan, which costs {solving.smallest(problem, request)[0]:g} at least."
        )
    if short and not quiet:
        warn(f"These budgets are too small for any plan and are left out: {short}.", PlanWarning)
    return table


def precision_by_duration(
    problem: Problem, request: AbstractTest, budget: float | None, durations: Iterable[float], quiet: bool
) -> pd.DataFrame:
    """The best plan that lasts at most each of `durations`. Those that allow none are left out likewise."""
    durations = [
        checks.positive("durations", each) for each in checks.entries("durations", durations, caps.CASES)
    ]
    cases = [(each, dataclasses.replace(request, max_duration=each), budget) for each in durations]
    table, short = _best_by(problem, "max_duration", cases, quiet)
    if table.empty:
        raise PlanError(
            "None of `durations` allows a plan. Give longer ones, or leave the test's times open."
        )
    if short and not quiet:
        warn(f"These durations are too short for any plan and are left out: {short}.", PlanWarning)
    return table


def _beside_best(
    problem: Problem, request: AbstractTest, budget: float | None, objective: Objective, error: float
) -> dict[str, float]:
    """A plan's `error` for `objective`, beside that of the best plan for this alone."""
    (found,) = solving.best_of_each(problem, [(objective, problem.space(request, budget))])
    best = error if found is None else min(error, found.precision.std_error)
    return {
        "std_error": error,
        "best_std_error": best,
        "efficiency": (best / error) ** 2 if best < math.inf else 0.0,
    }


def by_criterion(
    problem: Problem, precision: Precision, request: AbstractTest, budget: float | None
) -> pd.DataFrame:
    rows, total = [], sum(weight for _, weight in problem.criteria)
    for aim, (each, error) in enumerate(zip(problem.criteria, precision.errors, strict=True)):
        own = dataclasses.replace(problem, criteria=(each,))
        row = {"weight": each[1] / total, "value": problem.values[aim]}
        rows.append(row | _beside_best(own, request, budget, own.objective, error))
    return pd.DataFrame(rows, pd.Index(labels(problem.criteria), name="criterion")).astype(float)


def by_model(
    problem: Problem, test: AbstractTest, request: AbstractTest, budget: float | None
) -> pd.DataFrame:
    members = [each for each in problem.objective.members if each.aim == 0]
    total = sum(each.weight for each in members)
    rows = [
        {"weight": each.weight / total, "value": each.value}
        | _beside_best(problem, request, budget, each.alone, problem.precision(test, each.alone).std_error)
        for each in members
    ]
    return pd.DataFrame(
        rows, pd.Index([each.name or repr(each.model) for each in members], name="model")
    ).astype(float)
