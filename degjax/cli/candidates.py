"""The stresses and candidate models that a study names."""

import itertools
from typing import cast

from degjax.analysis.words import name_of
from degjax.cli.sections import Section, StudyError, Value, mismatch, parameters
from degjax.core.stress import CombinedLaw, single_laws
from degjax.families import BUILT_IN, USUAL, Model
from degjax.parts.stresses import Peck, Stress
from degjax.results.models import LAWS


def stresses_in(study: Section) -> list[Stress]:
    laws: dict[str, type[Stress | CombinedLaw]] = {**LAWS, "Peck": Peck}
    sections = study.repeated("stress", [])
    made = [cast(Stress | CombinedLaw, each.make(each.choice("law", laws), "law")) for each in sections]
    return list(single_laws(made))


def candidates_of(study: Section) -> dict[str, Model]:
    """Every model that the study describes, by name."""
    stresses = stresses_in(study)
    models: dict[str, Model] = {}
    for section in study.repeated("model", USUAL):
        title, variants = section.text("name"), _variants(section)
        for variant in variants:
            model = _model(variant, stresses)
            name = f"{title}: {name_of(model)}" if title and len(variants) > 1 else title or name_of(model)
            if model not in models.values():
                models[f"{name} ({len(models) + 1})" if name in models else name] = model
    if not models:
        raise StudyError(
            "The study lists no model. Name a process under [[model]], or leave the section out."
        )
    if len({model.reads for model in models.values()}) > 1:
        raise StudyError(
            "Models of failure times and of readings need different data. Give each its own study."
        )
    return models


def _variants(section: Section) -> list[Section]:
    """One section for each combination, where a list stands in place of a word or of true or false."""
    lists = {name: each for name, each in section.items() if isinstance(each, list) and _varies(name, each)}
    for name in (name for name, value in lists.items() if not value):
        raise StudyError(f"`{name}` {section.where} is an empty list. Give it at least one entry.")
    picks = (dict(zip(lists, picked, strict=True)) for picked in itertools.product(*lists.values()))
    return [Section(section.where, section | picked) for picked in picks]


def _varies(name: str, values: list[Value]) -> bool:
    """Whether some model takes a word or true for the option `name`, and does not take the list as it stands."""
    kinds = [known[name].annotation for known in map(parameters, BUILT_IN.values()) if name in known]
    single = [kind for kind in kinds if not (mismatch("", kind) and mismatch(True, kind))]
    return name == "process" or any(mismatch(values, kind) for kind in single)


def _model(section: Section, stresses: list[Stress]) -> Model:
    kind = section.choice("process", BUILT_IN)
    own = Section(f"for {kind.__name__} {section.where}", section)
    options = own.arguments(kind, "process", "name", "fix", supplied=["stress"])
    if "stress" in parameters(kind) and len(stresses) > 1:
        raise StudyError(f"{kind.__name__} takes one [[stress]], but the study has {len(stresses)}.")
    section.check("fix", dict[str, float])
    return section.run(section.run(kind, *stresses, **options).fix, section.get("fix", {}))
