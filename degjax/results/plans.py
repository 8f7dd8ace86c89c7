"""The parts of a plan as plain data: numbers, text, lists and dicts."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from degjax.core.schedules.constant import ConstantStress
from degjax.core.schedules.life import StepLifeTest
from degjax.core.schedules.step import StepStress
from degjax.planning.criteria import DOptimal, MeanLife, Quantile, Reliability, SavedTarget, Target
from degjax.planning.problem import Problem

TESTS = {kind.__name__: kind for kind in (ConstantStress, StepStress, StepLifeTest)}
CRITERIA = {kind.__name__: kind for kind in (Quantile, MeanLife, Reliability, DOptimal)}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [_plain(each) for each in value] if isinstance(value, tuple) else value


def describe(thing: Any) -> dict[str, Any]:
    """A test or a criterion as its kind and the fields that are set."""
    fields = {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}
    return {"kind": type(thing).__name__} | {
        name: _plain(each) for name, each in fields.items() if each is not None
    }


def describe_criterion(problem: Problem) -> dict[str, Any]:
    criterion = problem.criterion
    if not isinstance(criterion, Target | SavedTarget):
        return describe(criterion)
    thetas = np.asarray(problem.source.planning_draws(problem.draws))
    saved = SavedTarget(criterion.label, thetas, *criterion.linearise(problem.source, thetas) or ())
    return describe(saved) | {"kind": "Target"}


def rebuild(data: Mapping[str, Any], kinds: Mapping[str, Any]) -> Any:
    fields = {name: each for name, each in data.items() if name != "kind"}
    if data["kind"] == "Target" and kinds is CRITERIA:
        arrays = (np.array(fields[name], dtype=float) for name in ("thetas", "values", "gradients"))
        return SavedTarget(str(fields["name"]), *arrays)
    return kinds[data["kind"]](**fields)
