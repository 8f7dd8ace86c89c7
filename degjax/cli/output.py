"""Each part of a study's outcome, as text for a person and as data for a program."""

import dataclasses
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from degjax.analysis.result import AveragedLifetime
from degjax.analysis.words import name_of
from degjax.api.analyses import Analysis
from degjax.api.plans import Plan
from degjax.cli.analysis import Answers, Choice
from degjax.cli.console import wrap
from degjax.cli.opening import listing
from degjax.cli.spelling import spelt
from degjax.cli.study import Questions
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.life.answer import LifeAnswer
from degjax.life.derived import derived
from degjax.life.display import number, shown
from degjax.life.estimate import Estimate
from degjax.life.lifetime import Lifetime
from degjax.life.source import ParameterSource
from degjax.life.time_unit import unit_of
from degjax.life.words import measured
from degjax.reporting import wording


class Part(NamedTuple):
    text: str
    record: Mapping[str, object]


def _rows(table: pd.DataFrame, index: str) -> list[dict[str, object]]:
    return [{index: name} | row for name, row in zip(table.index, table.to_dict("records"), strict=True)]


def _numbers(estimate: Estimate) -> dict[str, float]:
    return {name: getattr(estimate, name) for name in ("value", "std_error", "lower", "upper")}


def _ranking(ranking: pd.DataFrame) -> str:
    notes = {text: k for k, text in enumerate(filter(None, dict.fromkeys(ranking["note"])), 1)}
    digits = {"parameters": 0, "log_likelihood": 2, "aic": 2, "delta_aic": 2, "weight": 2}
    table = pd.DataFrame(
        {name: ["" if pd.isna(x) else f"{x:.{digits[name]}f}" for x in ranking[name]] for name in digits},
        index=ranking.index.to_list(),
    )
    if notes:
        table["note"] = [f"[{notes[text]}]" if text else "" for text in ranking["note"]]
    footnotes = [wrap(f"[{k}] {spelt(text)}") for text, k in notes.items()]
    return "\n".join(["Candidate models, best first", table.to_string(), *footnotes])


def _checks(checks: pd.DataFrame) -> str:
    groups = checks.groupby("result").groups
    return "\n".join(["Checks", *(f"  {result:<10}  {', '.join(names)}" for result, names in groups.items())])


def data_text(data: Data | Failures, taken: Sequence[str], said: Collection[str]) -> str:
    """What was read, without the notes that have been `said` as concerns."""
    notes = [text for text in (data.notes if isinstance(data, Data) else ()) if text not in said]
    return listing("Data", [wording.size(data) + ".", *taken, *notes])


def _in_words(source: ParameterSource) -> str:
    return repr(source).replace(repr(source.model), f"the model {name_of(source.model)}")


def fit_part(choice: Choice, checks: pd.DataFrame | None) -> Part:
    fit, ranking = choice.fit, choice.ranking
    record = {
        "model": choice.name,
        "definition": repr(fit.model),
        "params": fit.params,
        "std_errors": fit.std_errors,
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "estimates": _rows(fit.summary(), "name"),
        "ranking": _rows(ranking, "model"),
        "checks": [] if checks is None else _rows(checks, "check"),
    }
    texts = [
        len(ranking) > 1 and _ranking(ranking),
        _in_words(fit),
        checks is not None and _checks(checks),
    ]
    return Part("\n\n".join(str(text) for text in texts if text), record)


def analysis_part(analysis: Analysis) -> Part:
    """With every key of `fit_part`, for the leading model."""
    leading, table, summary = analysis.outcome.leading, analysis.models, analysis.summary()
    ranking = table.assign(
        rank=pd.array(np.where(table["aic"].notna(), 1 + np.arange(len(table)), np.nan), "Int64")
    )
    findings = [spelt(text) for text in analysis.findings]
    checks = [
        {
            "check": name,
            "statistic": statistic,
            "p_value": p_value,
            "result": "failed" if raised else "passed",
        }
        | {"verdict": "See the concerns." if raised else "It raised no concern."}
        for name, statistic, p_value, raised in analysis.outcome.checks
    ]
    record = {
        "model": leading.name,
        "definition": repr(analysis.model),
        "params": analysis.params,
        "std_errors": {
            name: summary.loc[name, "std_error"]
            for name in analysis.params
            if name not in analysis.model.fixed
        },
        "log_likelihood": leading.log_likelihood,
        "aic": leading.criterion,
        "estimates": _rows(summary, "name"),
        "ranking": _rows(ranking, "model"),
        "checks": checks,
        "findings": findings,
        "concerns": [spelt(text) for text in analysis.concerns],
        "set_aside": analysis.set_aside.to_dict("records"),
    }
    weighed = table.loc[table["weight"] > 0, "weight"]
    models = "; ".join(f"{name} ({each:.0%})" for name, each in weighed.items())
    unit = f" Time is in {unit_of(analysis)}." * bool(unit_of(analysis))
    texts = [
        wrap(f"The models that were weighed: {models}.", indent=""),
        f"Parameters of the leading one, with 95 % intervals.{unit}",
        shown(summary.drop(index=list(derived(analysis.model)))).to_string(float_format=number),
    ]
    return Part("\n".join(texts), record)


def source_part(name: str, source: ParameterSource) -> Part:
    """A posterior, or assumed values."""
    record = {"model": name, "definition": repr(source.model), "params": source.params}
    return Part(_in_words(source), record | {"estimates": _rows(source.summary(), "name")})


def _figures(estimate: Estimate, write: Callable[[float, float], str]) -> tuple[str, str]:
    """The value, and its interval."""
    figures = (estimate.value, estimate.lower, estimate.upper)
    value, lower, upper = (write(float(each), float(estimate.std_error)) for each in figures)
    unit = f" {estimate.unit}"
    return value, f"({lower.removesuffix(unit)} to {upper.removesuffix(unit)})" * (
        estimate.interval != "none"
    )


def _quoted(answer: LifeAnswer) -> dict[str, object]:
    names = ("sentence", "p", "value", "lower", "upper", "required", "verdict")
    return {name: getattr(answer, name) for name in names} | {"concerns": [*map(spelt, answer.concerns)]}


def lifetime_part(answers: Answers, asked: Questions, basis: str) -> Part:
    life, first = answers.life, answers.estimates[0]
    data = getattr(life.source, "data", None)
    time = None if data is None else data.time_unit or data.columns.time
    questions = answers.questions
    rows = {
        question.label(life): _figures(each, partial(question.written, life))
        for question, each in zip(questions, answers.estimates, strict=True)
    }
    rows |= {
        f"{questions[0].label(life)} by {name}": _figures(other, partial(questions[0].written, life))
        for name, other in answers.rivals.items()
        if not isinstance(life, AveragedLifetime)
    }
    for name in derived(life.source.model):
        rows[name] = _figures(life.source.estimate(name, level=asked.level), measured)
    heading = life.heading()[0] + f" (time in {time})" * (
        life.time_unit is None and time not in (None, "time")
    )
    widths = [max(map(len, rows)), max(len(value) for value, _ in rows.values())]
    lines = [heading + f", with two-sided {wording.interval(first)}s" * (first.interval != "none")]
    lines += [
        f"  {name:<{widths[0]}}  {value:<{widths[1]}}  {ends}".rstrip()
        for name, (value, ends) in rows.items()
    ]
    if derived(life.source.model):
        lines.append(wrap("  " + wording.acceleration(life.source.model)))
    lines += [
        wrap(f"  {spelt(note)}") for note in Lifetime.heading(life)[1:] if not note.startswith("Note: ")
    ]
    record = {
        "answer": None if answers.headline is None else _quoted(answers.headline),
        "source": basis,
        "threshold": life.threshold,
        "at": dict(life.at),
        "method": life.method,
        "time_unit": time,
        "level": asked.level,
        "interval": first.interval,
        "quantiles": [{"p": p} | _numbers(each) for p, each in answers.quantiles.items()],
        "mean": None if answers.mean is None else _numbers(answers.mean),
        "reliability": [{"t": t} | _numbers(each) for t, each in answers.reliability.items()],
        "runners_up": [{"model": name} | _numbers(each) for name, each in answers.rivals.items()],
    }
    if isinstance(life, AveragedLifetime):
        record["concerns"] = [spelt(text) for text in life.concerns]
    return Part("\n".join(lines), record)


def plan_part(plan: Plan) -> Part:
    texts = repr(dataclasses.replace(plan, warnings=())), listing("Before you run it", plan.warnings)
    return Part("\n\n".join(filter(None, texts)), plan.to_dict())


def _basic(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if value is pd.NA:
        return None
    raise TypeError(f"a {type(value).__name__} is not JSON data")


def as_json(parts: dict[str, Part], warnings: dict[str, list[str]]) -> str:
    """One object. JSON has no NaN or infinity, so a number that is unknown or unbounded is null."""
    records: dict[str, object] = dict.fromkeys(("fit", "lifetime", "plan"))
    for name, part in parts.items():
        records[name] = {**part.record, "warnings": [spelt(text) for text in warnings.get(name, [])]}
    strict = json.loads(json.dumps(records, default=_basic), parse_constant=lambda _: None)
    return json.dumps(strict, indent=2, allow_nan=False)
