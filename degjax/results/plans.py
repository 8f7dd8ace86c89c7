"""A plan as plain data: numbers, text, lists and dicts."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from typing import NotRequired, TypeAlias, TypedDict, TypeVar

import numpy as np

from degjax.core.schedules import checks
from degjax.core.schedules.constant import ConstantStress
from degjax.core.schedules.destructive import DestructiveTest
from degjax.core.schedules.life import StepLifeTest
from degjax.core.schedules.ramp import RampStress
from degjax.core.schedules.step import StepStress
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError, PlanWarning, warn
from degjax.life.source import ParameterSource
from degjax.planning.cost import Cost
from degjax.planning.criteria import (
    Criteria,
    Criterion,
    DOptimal,
    MeanLife,
    Quantile,
    Reliability,
    SavedTarget,
    Target,
    weighted,
)
from degjax.planning.problem import Problem
from degjax.planning.record import PlanRecord

TESTS: dict[str, type[AbstractTest]] = {
    kind.__name__: kind for kind in (ConstantStress, StepStress, RampStress, StepLifeTest, DestructiveTest)
}
CRITERIA: dict[str, type[Criterion]] = {
    kind.__name__: kind for kind in (Quantile, MeanLife, Reliability, DOptimal)
}

T = TypeVar("T")
_Plain: TypeAlias = "str | float | list[_Plain] | dict[str, _Plain] | None"


class SavedPlan(TypedDict):
    """A test or a criterion is saved as its `kind` and the fields that are set."""

    test: dict[str, _Plain]
    request: dict[str, _Plain] | None
    criterion: dict[str, _Plain]
    prices: dict[str, float]
    budget: float | None
    resolution: float | None
    in_hand: bool
    draws: int
    cost: float
    cost_by_kind: dict[str, float]
    duration: float
    value: float | None
    std_error: float
    relative_error: float | None
    warnings: list[str]
    #: If there are several: each criterion and its weight. The first is also `criterion`.
    criteria: NotRequired[list[tuple[dict[str, _Plain], float]]]
    remarks: NotRequired[dict[str, str]]


def _describe(thing: AbstractTest | Criterion) -> dict[str, _Plain]:
    described: dict[str, _Plain] = {"kind": type(thing).__name__}
    for name, value in vars(thing).items():
        if value is not None:
            described[name] = (
                dict(value) if isinstance(value, Mapping) else np.array(value, dtype=object).tolist()
            )
    return described


def _describe_criterion(problem: Problem, criterion: Criterion) -> dict[str, _Plain]:
    if not isinstance(criterion, Target | SavedTarget):
        return _describe(criterion)
    thetas = np.asarray(problem.source.planning_draws(problem.draws))
    saved = SavedTarget(criterion.label, thetas, *criterion.linearise(problem.source, thetas) or ())
    return _describe(saved) | {"kind": "Target"}


def describe_plan(plan: PlanRecord) -> SavedPlan:
    problem = plan.problem
    saved: SavedPlan = {
        "test": _describe(plan.test),
        "request": None if plan.request is None else _describe(plan.request),
        "criterion": _describe_criterion(problem, plan.criterion),
        "prices": dataclasses.asdict(plan.prices),
        "budget": plan.budget,
        "resolution": plan.problem.resolution,
        "in_hand": plan.problem.in_hand,
        "draws": plan.problem.draws,
        "cost": plan.cost,
        "cost_by_kind": plan.cost_by_kind,
        "duration": plan.duration,
        "value": plan.value,
        "std_error": plan.std_error,
        "relative_error": plan.relative_error,
        "warnings": list(plan.warnings),
    }
    if len(problem.criteria) > 1:
        saved["criteria"] = [
            (_describe_criterion(problem, each), weight) for each, weight in problem.criteria
        ]
    if plan.remarks:
        saved["remarks"] = dict(plan.remarks)
    return saved


def _rebuild(data: Mapping[str, _Plain], kinds: Mapping[str, Callable[..., T]]) -> T:
    return kinds[str(data["kind"])](**{name: each for name, each in data.items() if name != "kind"})


def _rebuild_criterion(data: Mapping[str, _Plain]) -> Criterion:
    if data["kind"] != "Target":
        return _rebuild(data, CRITERIA)
    arrays = (np.array(data[name], dtype=float) for name in ("thetas", "values", "gradients"))
    return SavedTarget(str(data["name"]), *arrays)


def rebuild_plan(data: SavedPlan, source: ParameterSource, criterion: Criteria | None = None) -> PlanRecord:
    try:
        test = _rebuild(data["test"], TESTS)
        request = None if data["request"] is None else _rebuild(data["request"], TESTS)
        budget = None if data["budget"] is None else checks.positive("budget", data["budget"])
        resolution = None if data["resolution"] is None else checks.positive("resolution", data["resolution"])
        listed = data.get("criteria") or [(data["criterion"], 1.0)]
        criteria = weighted(criterion or {_rebuild_criterion(each): weight for each, weight in listed})
        problem = Problem(
            source, criteria, Cost(**data["prices"]), resolution, bool(data["in_hand"]), data["draws"]
        )
        remarks = {str(name): str(text) for name, text in data.get("remarks", {}).items()}
        warnings = tuple(str(text) for text in data["warnings"])
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise PlanError(f"The saved plan is damaged ({type(error).__name__}: {error}).") from error
    problem = problem.on_bench_of(request or test)
    return PlanRecord(test, request, budget, warnings, problem, problem.assess(test), remarks)


def check_unchanged(plan: PlanRecord, data: SavedPlan, file: str) -> None:
    """Warn if the `plan` rebuilt from `data` has another standard error than was saved."""
    if not math.isclose(plan.std_error, float(data["std_error"]), rel_tol=1e-3):
        warn(
            f"The plan in {file!r} was saved with a standard error of {data['std_error']:.5g}, but this release "
            f"computes {plan.std_error:.5g} for the same test. Plan again to see if it is still the best.",
            PlanWarning,
        )
