"""What a study file asks for. All of it is checked before any work begins."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, TypeVar

import jax
import tomli_w
from pydantic import Field

from degjax.api.analyses import Analysis, analyse
from degjax.api.plans import Plan, plan
from degjax.api.posteriors import Posterior, sample
from degjax.cli.candidates import candidates_of, stresses_in
from degjax.cli.document import read_document
from degjax.cli.sections import Section, StudyError, UnknownKey, Value, parameters
from degjax.data.failures import Failures, read_failures
from degjax.data.history import History
from degjax.data.reader import read
from degjax.data.readings import Data
from degjax.families import BUILT_IN, Destructive, Model
from degjax.life.conditions import conditions
from degjax.life.source import Assumed
from degjax.life.threshold import share_of_start
from degjax.numerics.scalars import finite
from degjax.planning.cost import Cost
from degjax.planning.criteria import Criterion
from degjax.results.plans import CRITERIA, TESTS

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_Parsed = TypeVar("_Parsed")
_TOP = ("title", "checks", "data", "stress", "model", "assume", "lifetime", "sample", "plan")
_PRIORS = (
    *("Normal", "LogNormal", "Gamma", "InverseGamma", "Beta", "Uniform", "LogUniform"),
    *("HalfNormal", "HalfCauchy", "Exponential", "Weibull", "Cauchy", "StudentT"),
)
_Fraction = Annotated[float, Field(gt=0, lt=1)]
_Time = Annotated[float, Field(ge=0, allow_inf_nan=False)]


@dataclass(frozen=True)
class Questions:
    """The [lifetime] section."""

    threshold: float | str | None = None
    start: float | None = None
    at: dict[str, float] | None = None
    method: str = "exact"
    quantiles: list[_Fraction] = field(default_factory=lambda: [0.1, 0.5])
    mean: bool = True
    reliability: list[_Time] = field(default_factory=list)
    level: _Fraction = 0.95
    interval: Literal["wald", "profile", "bootstrap"] | None = None
    replicates: Annotated[int, Field(gt=0)] | None = None
    seed: Annotated[int, Field(ge=0)] | None = None
    required: Annotated[float, Field(gt=0, allow_inf_nan=False)] | None = None


@dataclass(frozen=True)
class Study:
    """`read` takes nothing, `analyse` data, `sample` a model and data, and `plan` a source.

    Each is None if it is not asked for. A study that is analysed makes no use of `models`.
    """

    title: str | None
    checks: bool
    #: The study's settings, as TOML.
    text: str
    #: Every file that it reads.
    inputs: list[Path]
    models: dict[str, Model]
    read: Callable[[], Data | Failures] | None
    analyse: Callable[[Data], Analysis] | None
    assumed: Assumed | None
    questions: Questions | None
    sample: partial[Posterior] | None
    plan: partial[Plan] | None


def read_study(path: Path, folder: Path | None = None) -> Study:
    """The study in a file. Its paths are relative to `folder`, by default the file's own."""
    try:
        study = study_of(read_document(path), path.parent if folder is None else folder)
        return replace(study, inputs=[path, *study.inputs])
    except StudyError as error:
        raise StudyError(f"{path}: " + str(error) + _misplaced(error)) from error


def _misplaced(error: StudyError) -> str:
    """A key that is known, but not where it stands."""
    if isinstance(error, UnknownKey):
        if error.name in _TOP:
            return f" If you mean the study's own `{error.name}`, put it above the first [section]."
        for section, call in (("lifetime", Questions), ("data", read)):
            if error.name in parameters(call):
                return f" `{error.name}` is a key of [{section}]."
    return ""


def study_of(document: Section, folder: Path) -> Study:
    document.allow(*_TOP)
    text = tomli_w.dumps(document)
    document.check("checks", bool)
    if not document.keys() & {"data", "assume", "sample"}:
        raise StudyError("There is nothing to work from. Add [data], or [assume] to go without readings.")
    if "assume" in document and document.keys() & {"data", "sample"}:
        raise StudyError("[assume] takes the place of [data] and [sample]. Keep one or the other.")
    models = candidates_of(document)
    if "data" not in document and len(models) > 1:
        raise StudyError("Without [data] nothing can rank the models. Name one process under [[model]].")
    model = next(iter(models.values()))

    def section(name: str, parse: Callable[..., _Parsed], *more: object) -> _Parsed | None:
        return parse(Section(f"in [{name}]", document[name]), *more) if name in document else None

    batch = section("data", _batch, "model" in document)
    reader = section("data", _reader, model, folder)
    questions = section("lifetime", _questions, model, "data" in document and "sample" not in document)
    # Priors, and each named kind of interval or approximation, belong to one model.
    named = questions is not None and (questions.interval is not None or questions.method != "exact")
    analysed = reader is not None and not (named or document.keys() & {"model", "sample"})
    if batch and not analysed:
        raise StudyError(
            "`batch` in [data] is for the analysis over many models, which [sample], `interval` and `method` replace "
            "by one. Leave those out, or give `batch` under a [[model]]."
        )
    stresses = stresses_in(document)
    if analysed and reader is not None and reader.keywords.get("unit", "") is None:
        model = Destructive(*stresses)
    files = _paths(reader.args[0]) if reader else []
    if reader and "history" in reader.keywords:
        files += _paths(_files(Section("", Section("", document["data"])["history"]), folder, "the log"))
    return Study(
        document.text("title") or None,
        document.get("checks") is not False,
        text,
        files,
        models,
        reader,
        (lambda data: analyse(data, *stresses, batch=batch)) if analysed else None,
        section("assume", Section.make, model.assume),
        questions,
        section("sample", _sampler, models),
        section("plan", _planner, model, questions, "data" in document),
    )


def _batch(section: Section, has_models: bool) -> str | None:
    if has_models and "batch" in section:
        raise StudyError(
            "The study lists its own models, so `batch` goes under [[model]], and not in [data]."
        )
    return section.text("batch") or None


def _reader(section: Section, model: Model, folder: Path) -> partial[Data | Failures]:
    reader: Callable[..., Data | Failures] = read_failures if model.reads is Failures else read
    if model.reads is not Failures and "failed" in section:
        kinds = " or ".join(f'"{name}"' for name, kind in BUILT_IN.items() if kind.reads is Failures)
        raise StudyError(f"Failure times need process = {kinds} under [[model]]. Add it, or remove `failed`.")
    for name in ("marker", "unit"):
        if section.get(name) is False:
            section[name] = None
    if not model.repeated:
        section.setdefault("unit", None)
    logged = reader is read and "history" in section
    options: dict[str, object] = {
        **section.arguments(reader, "file", "batch", *["history"] * logged, supplied=["source"])
    }
    if logged:
        log = Section("in [data.history]", section["history"])
        options["history"] = log.run(
            History, _files(log, folder, "the log"), **log.arguments(History, "file", supplied=["table"])
        )
    return partial(reader, _files(section, folder, "the table of readings"), **options)


def _paths(files: Path | list[Path]) -> list[Path]:
    return [*files] if isinstance(files, list) else [files]


def _files(section: Section, folder: Path, what: str) -> Path | list[Path]:
    section.check("file", str | list[str])
    names = given if isinstance(given := section.get("file"), list) else [given]
    if not (names and all(names)):
        raise section.missing("file", f"Give the path of {what}.")
    paths = [_file(section, folder, str(name)) for name in names]
    return paths if isinstance(given, list) else paths[0]


def _file(section: Section, folder: Path, name: str) -> Path:
    if any(ord(character) < 32 for character in name):
        raise StudyError(
            f"`file` {section.where} is {name!r}: between double quotes a backslash begins an escape. Write the path "
            "with forward slashes, or between single quotes."
        )
    # A study written on Windows runs elsewhere too.
    paths = [folder / os.path.expanduser(each) for each in (name, name.replace("\\", "/"))]
    return next(filter(os.path.exists, paths), paths[0])


def _questions(section: Section, model: Model, from_fit: bool) -> Questions:
    for name in section.keys() & {"quantiles", "reliability"}:
        if not isinstance(section[name], list):
            section[name] = [section[name]]
    if section.run(share_of_start, section.get("threshold")) is None:
        section.check("threshold", float)
    questions, where = section.make(Questions), section.where
    if questions.threshold is None and model.needs_threshold:
        raise section.missing("threshold", "Give the reading at which a unit has failed.")
    if not (questions.quantiles or questions.reliability or questions.mean):
        raise StudyError(f"Nothing is asked for {where}. Give `quantiles`, `reliability` or mean = true.")
    if questions.required is not None and not (questions.quantiles and questions.level > 0.5):
        raise StudyError(
            f"`required` {where} needs one of the `quantiles` to judge, and a `level` above 0.5."
        )
    if questions.interval is not None and not from_fit:
        raise StudyError(f"`interval` {where} applies to a fit, not to [sample] or [assume]. Leave it out.")
    if questions.interval != "bootstrap" and section.keys() & {"replicates", "seed"}:
        raise StudyError(
            f'`replicates` and `seed` {where} need interval = "bootstrap". Add it, or remove them.'
        )
    section.run(conditions, model, questions.at, questions.method)
    return questions


def _sampler(section: Section, models: dict[str, Model]) -> partial[Posterior]:
    call: Callable[..., Posterior] = sample
    options = section.arguments(call, "priors", supplied=["model", "data"])
    priors = Section("in [sample.priors]", section.get("priors", {}))
    # Any of the candidates may turn out best.
    for title, model in models.items():
        which = f" for {title}" + " (a prior must suit every candidate)" * (len(models) > 1)
        Section(priors.where + which, priors).allow(*model.names)
    laws = {name: _prior(Section(f"in the prior of {name!r}", each)) for name, each in priors.items()}
    return partial(call, priors=laws or None, **options)


def _prior(section: Section) -> "Distribution":
    from numpyro import distributions

    kind = section.choice("distribution", {name: getattr(distributions, name) for name in _PRIORS})
    names = list(kind.arg_constraints)
    section.allow("distribution", *names)
    for name in names:
        section.check(name, Annotated[float, Field(allow_inf_nan=False)])
    # NumPyro's defaults, such as a rate of 1, are not knowledge about anybody's product.
    if names - section.keys():
        raise StudyError(f"A {kind.__name__} {section.where} needs `{'` and `'.join(names)}`.")
    try:
        with jax.enable_x64(True):
            return kind(**{name: finite(name, section[name]) for name in names}, validate_args=True)
    except ValueError as error:
        raise StudyError(f"A value {section.where} is out of range: {error}") from None


def _planner(section: Section, model: Model, questions: Questions | None, from_data: bool) -> partial[Plan]:
    call: Callable[..., Plan] = plan
    options = section.arguments(call, "test", "criterion", "cost", supplied=["source"])
    cost = Section("in [plan.cost]", section["cost"]).make(Cost) if "cost" in section else None
    if "test" not in section:
        raise section.missing("test", 'Describe one, such as test = { kind = "ConstantStress", levels = 2 }.')
    fields = Section("in [plan.test]", _opened(section["test"]))
    to_the_end = fields.get("until") is False and fields.pop("until") is False
    test = fields.make(fields.choice("kind", TESTS), "kind")
    fields.run(model.check_test, test)
    tables = given if isinstance(given := section.get("criterion"), list) else [given]
    criteria = dict(_criterion(table, model, questions) for table in tables)
    if from_data and model.needs_threshold and test.until is None and not to_the_end:
        thresholds = [getattr(each, "threshold", None) for each in (*criteria, questions)]
        test = replace(test, until=next((each for each in thresholds if each is not None), None))
    return partial(
        call,
        test=test,
        criterion=criteria if len(criteria) > 1 else next(iter(criteria)),
        cost=cost,
        **options,
    )


def _opened(value: Value) -> Value:
    """TOML has no null, so "open" marks what the planner is to choose."""
    if isinstance(value, dict):
        return {name: _opened(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_opened(each) for each in value]
    return None if value == "open" else value


def _criterion(table: Value, model: Model, questions: Questions | None) -> tuple[Criterion, Value]:
    """A criterion, and its weight among several."""
    if table is None:
        if questions is None or not questions.quantiles:
            raise StudyError(
                "[plan] needs a `criterion`, or a [lifetime] whose first quantile it can aim at."
            )
        table = {"kind": "Quantile", "p": questions.quantiles[0]}
    section = Section("in [plan.criterion]", table)
    kind = section.choice("kind", CRITERIA)
    if "threshold" in parameters(kind):
        for name in ("threshold", "start", "method") if questions else ():
            section.setdefault(name, getattr(questions, name))
        if section.get("threshold") is None and model.needs_threshold:
            section.arguments(kind, "kind", "weight")
            raise section.missing("threshold", "Give it there, or under [lifetime].")
    section.check("weight", float)
    return section.make(kind, "kind", "weight"), section.get("weight", 1.0)
