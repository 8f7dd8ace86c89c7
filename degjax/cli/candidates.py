"""The stresses and candidate models that a study names."""

import itertools
from typing import Any

from degjax.cli.sections import StudyError, arguments, build, check_type, choice, parameters, tables_of
from degjax.core.contract import Model
from degjax.parts.stresses import Stress
from degjax.results.models import LAWS, PROCESSES

# Bent paths, unlike units and a noisy gauge are all common, and each moves a predicted life far more than
# the choice of process does. So a study that names no model tries them all.
_FORMS = {"time": ["linear", "power"], "unit_variation": [False, True]}
_USUAL = [
    {"process": ["Wiener", "Gamma", "InverseGaussian"], **_FORMS},
    # Between them, the four let the variance grow as the mean to the power 0, 1, 2 or 3 when stress rises.
    {"process": "Gamma", "accelerate": "scale", **_FORMS},
    {"process": "Wiener", "measurement_error": True, **_FORMS},
]


def stresses_of(section: Any) -> list[Stress]:
    stresses = []
    for where, table in tables_of("stress", section):
        law = choice(where, table, "law", LAWS)
        stresses.append(build(where, law, **arguments(where, table, law, extra=["law"])))
    return stresses


def candidates_of(section: Any, stresses: list[Stress]) -> dict[str, Model]:
    """Every model that the section describes, by name."""
    models: dict[str, Model] = {}
    for where, table in tables_of("model", _USUAL if section is None else section):
        check_type(where, "name", table.get("name", ""), str)
        variants = _variants(where, table)
        for variant in variants:
            model = _model(where, variant, stresses)
            name = table.get("name") or _name(model)
            if table.get("name") and len(variants) > 1:
                name += f": {_name(model)}"
            if model not in models.values():
                models[f"{name} ({len(models) + 1})" if name in models else name] = model
    if not models:
        raise StudyError(
            "The study lists no model. Name a process under [[model]], or leave the section out."
        )
    if len({model.life_test for model in models.values()}) > 1:
        raise StudyError(
            "Models of failure times and of readings need different data. Give each its own study."
        )
    return models


def _variants(where: str, table: dict[str, Any]) -> list[dict[str, Any]]:
    """One table for each combination, where a list stands in place of a word or of true or false."""
    single = {"process"} | {
        name
        for kind in PROCESSES.values()
        for name, parameter in parameters(kind).items()
        if parameter.annotation in (str, bool)
    }
    lists = {name: value for name, value in table.items() if name in single and isinstance(value, list)}
    for name in (name for name, value in lists.items() if not value):
        raise StudyError(f"`{name}` {where} is an empty list. Give it at least one entry.")
    return [table | dict(zip(lists, picked, strict=True)) for picked in itertools.product(*lists.values())]


def _model(where: str, table: dict[str, Any], stresses: list[Stress]) -> Model:
    kind = choice(where, table, "process", PROCESSES)
    options = arguments(f"for {kind.__name__} {where}", table, kind, ["stress"], ["process", "name", "fix"])
    if "stress" in parameters(kind) and len(stresses) > 1:
        raise StudyError(f"{kind.__name__} takes one [[stress]], but the study has {len(stresses)}.")
    check_type(where, "fix", table.get("fix", {}), dict[str, float])
    model = build(where, kind, *stresses, **options)
    return build(where, model.fix, table["fix"]) if "fix" in table else model


def _name(model: Model) -> str:
    """Such as "Gamma, power time, unit variation"."""
    words = [type(model).__name__]
    for option, value in model.options().items():
        if option == "accelerate":
            words.append(f"stress on {value if isinstance(value, str) else ' and '.join(value)}")
        elif value is True or isinstance(value, str):
            words.append(("" if value is True else f"{value} ") + option.replace("_", " "))
    return ", ".join([*words, *(f"{name} {value:g}" for name, value in model.fixed.items())])
