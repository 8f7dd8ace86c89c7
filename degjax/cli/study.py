"""What a study file asks for. All of it is checked before any work begins."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from degjax.cli import sections
from degjax.cli.candidates import candidates_of, stresses_of
from degjax.cli.document import read_document
from degjax.cli.sections import StudyError, UnknownKey, arguments, build, check_type, choice, table_of
from degjax.core.contract import Model
from degjax.data.failures import read_failures
from degjax.data.reader import read
from degjax.life.lifetime import conditions
from degjax.life.source import Assumed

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

    threshold: float | None = None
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

    @property
    def options(self) -> dict[str, Any]:
        """How the intervals are formed."""
        named = {name: getattr(self, name) for name in ("level", "interval", "replicates", "seed")}
        return {name: value for name, value in named.items() if value is not None}


@dataclass(frozen=True)
class Study:
    """`read` takes nothing, `sample` a model and data, and `plan` a source. Each is None if not asked for."""

    title: str | None
    checks: bool
    inputs: list[Path]
    models: dict[str, Model]
    read: Callable[[], Any] | None
    assumed: Assumed | None
    questions: Questions | None
    sample: Callable[..., Any] | None
    plan: Callable[..., Any] | None


def read_study(path: Path, folder: Path | None = None) -> Study:
    """The study in a file. Its paths are relative to `folder`, by default the file's own."""
    try:
        return _study(read_document(path), path, path.parent if folder is None else folder)
    except StudyError as error:
        raise StudyError(f"{path}: {error}{_misplaced(error)}") from error


def _misplaced(error: StudyError) -> str:
    """A key that is known, but not where it stands."""
    if isinstance(error, UnknownKey):
        if error.name in _TOP:
            return f" If you mean the study's own `{error.name}`, put it above the first [section]."
        for section, call in (("lifetime", Questions), ("data", read)):
            if error.name in sections.parameters(call):
                return f" `{error.name}` is a key of [{section}]."
    return ""


def _study(document: dict[str, Any], path: Path, folder: Path) -> Study:
    for name in document:
        if name not in _TOP:
            raise UnknownKey("at the top of the study", name, _TOP)
    check_type("at the top of the study", "title", document.get("title", ""), str)
    check_type("at the top of the study", "checks", document.get("checks", True), bool)
    if not document.keys() & {"data", "assume", "sample"}:
        raise StudyError("There is nothing to work from. Add [data], or [assume] to go without readings.")
    if "assume" in document and document.keys() & {"data", "sample"}:
        raise StudyError("[assume] takes the place of [data] and [sample]. Keep one or the other.")
    models = candidates_of(document.get("model"), stresses_of(document.get("stress", [])))
    if "data" not in document and len(models) > 1:
        raise StudyError("Without [data] nothing can rank the models. Name one process under [[model]].")
    model = next(iter(models.values()))

    def section(name: str, parse: Callable[..., Any], *more: Any) -> Any:
        where = f"in [{name}]"
        return parse(where, table_of(where, document[name]), *more) if name in document else None

    reader = section("data", _reader, model, folder)
    questions = section("lifetime", _questions, model, "data" in document and "sample" not in document)
    return Study(
        document.get("title"),
        document.get("checks", True),
        [path, *(reader.args if reader else ())],
        models,
        reader,
        section("assume", _assumed, model),
        questions,
        section("sample", _sampler, models),
        section("plan", _planner, model, questions),
    )


def _reader(where: str, table: dict[str, Any], model: Model, folder: Path) -> partial[Any]:
    reader: Any = read_failures if model.life_test else read
    if not model.life_test and "failed" in table:
        raise StudyError(
            'Failure times need process = "MarkerWiener" under [[model]]. Add it, or remove `failed`.'
        )
    if table.get("marker") is False:
        table["marker"] = None
    options = arguments(where, table, reader, ["source"], ["file"])
    name = table.get("file")
    if not name:
        raise StudyError(f"The key `file` is missing {where}. Give the path of the table of readings.")
    check_type(where, "file", name, str)
    if any(ord(character) < 32 for character in name):
        raise StudyError(
            f"`file` {where} is {name!r}: between double quotes a backslash begins an escape. Write the path "
            "with forward slashes, or between single quotes."
        )
    # A study written on Windows runs elsewhere too.
    paths = [folder / os.path.expanduser(each) for each in (name, name.replace("\\", "/"))]
    return partial(reader, next(filter(os.path.exists, paths), paths[0]), **options)


def _assumed(where: str, table: dict[str, Any], model: Model) -> Assumed:
    return build(where, model.assume, **arguments(where, table, model.assume))


def _questions(where: str, table: dict[str, Any], model: Model, from_fit: bool) -> Questions:
    for name in ("quantiles", "reliability"):
        if name in table and not isinstance(table[name], list):
            table[name] = [table[name]]
    questions = Questions(**arguments(where, table, Questions))
    if questions.threshold is None and not model.life_test:
        raise StudyError(
            f"The key `threshold` is missing {where}. Give the reading at which a unit has failed."
        )
    if not (questions.quantiles or questions.reliability or questions.mean):
        raise StudyError(f"Nothing is asked for {where}. Give `quantiles`, `reliability` or mean = true.")
    if questions.interval is not None and not from_fit:
        raise StudyError(f"`interval` {where} applies to a fit, not to [sample] or [assume]. Leave it out.")
    if questions.interval != "bootstrap" and table.keys() & {"replicates", "seed"}:
        raise StudyError(
            f'`replicates` and `seed` {where} need interval = "bootstrap". Add it, or remove them.'
        )
    build(where, conditions, model, questions.at, questions.method)
    return questions


def _sampler(where: str, table: dict[str, Any], models: dict[str, Model]) -> partial[Any]:
    from degjax.inference.bayes.sampling import sample

    options = arguments(where, table, sample, ["model", "data"], ["priors"])
    priors = table_of("in [sample.priors]", table.get("priors", {}))
    for name in priors:
        # Any of the candidates may turn out best.
        for title, model in models.items():
            if name not in model.names:
                which = f" for {title}" + " (a prior must suit every candidate)" * (len(models) > 1)
                raise UnknownKey(f"in [sample.priors]{which}", name, model.names)
    made = {name: _prior(f"in the prior of {name!r}", each) for name, each in priors.items()}
    return partial(sample, priors=made or None, **options)


def _prior(where: str, table: Any) -> Any:
    import jax
    from numpyro import distributions

    table = table_of(where, table)
    kind = choice(where, table, "distribution", {name: getattr(distributions, name) for name in _PRIORS})
    names = list(kind.arg_constraints)
    values = {name: value for name, value in table.items() if name != "distribution"}
    for name, value in values.items():
        if name not in names:
            raise UnknownKey(where, name, ["distribution", *names])
        check_type(where, name, value, Annotated[float, Field(allow_inf_nan=False)])
    # NumPyro's defaults, such as a rate of 1, are not knowledge about anybody's product.
    if len(values) < len(names):
        raise StudyError(f"A {kind.__name__} {where} needs {' and '.join(f'`{name}`' for name in names)}.")
    try:
        with jax.enable_x64(True):
            return kind(**{name: float(value) for name, value in values.items()}, validate_args=True)
    except ValueError as error:
        raise StudyError(f"A value {where} is out of range: {error}") from None


def _planner(where: str, table: dict[str, Any], model: Model, questions: Questions | None) -> partial[Any]:
    from degjax.planning.cost import Cost
    from degjax.planning.planner import plan
    from degjax.planning.space import check_test
    from degjax.results.plans import CRITERIA, TESTS

    options = arguments(where, table, plan, ["source"], ["test", "criterion", "cost"])
    if "cost" in table:
        place = "in [plan.cost]"
        options["cost"] = build(place, Cost, **arguments(place, table["cost"], Cost))
    if "test" not in table:
        example = '{ kind = "ConstantStress", levels = 2 }'
        raise StudyError(f"The key `test` is missing {where}. Describe one, such as test = {example}.")
    place = "in [plan.test]"
    fields = _opened(table_of(place, table["test"]))
    kind = choice(place, fields, "kind", TESTS)
    test = build(place, kind, **arguments(place, fields, kind, extra=["kind"]))
    build(place, check_test, model, test)
    criterion = _criterion(table.get("criterion"), CRITERIA, model, questions)
    return partial(plan, test=test, criterion=criterion, **options)


def _opened(value: Any) -> Any:
    """TOML has no null, so "open" marks what the planner is to choose."""
    if isinstance(value, dict):
        return {name: _opened(each) for name, each in value.items()}
    return (
        [_opened(each) for each in value] if isinstance(value, list) else None if value == "open" else value
    )


def _criterion(table: Any, kinds: dict[str, Any], model: Model, questions: Questions | None) -> Any:
    where = "in [plan.criterion]"
    if table is None:
        if questions is None or not questions.quantiles:
            raise StudyError(
                "[plan] needs a `criterion`, or a [lifetime] whose first quantile it can aim at."
            )
        table = {"kind": "Quantile", "p": questions.quantiles[0]}
    table = table_of(where, table)
    kind = choice(where, table, "kind", kinds)
    if "threshold" in sections.parameters(kind):
        if questions is not None:
            table = {name: getattr(questions, name) for name in ("threshold", "start", "method")} | table
        if table.get("threshold") is None and not model.life_test:
            arguments(where, table, kind, extra=["kind"])
            raise StudyError(f"The key `threshold` is missing {where}. Give it there, or under [lifetime].")
    return build(where, kind, **arguments(where, table, kind, extra=["kind"]))
