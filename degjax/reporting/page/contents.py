"""The results given to a report, sorted by kind, and the questions to answer from them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, cast

import pandas as pd

from degjax.api.analyses import Analysis
from degjax.api.fits import Fit
from degjax.api.plans import Plan
from degjax.diagnostics.significance import Significance
from degjax.errors import DegjaxError
from degjax.life.estimate import Estimate, IntervalOptions
from degjax.life.lifetime import Lifetime
from degjax.life.source import Assumed, ParameterSource
from degjax.life.threshold import Threshold
from degjax.life.values import ParameterValues
from degjax.planning.criteria import MeanLife, Quantile, Reliability
from degjax.reporting.questions import Question
from degjax.reporting.sources import data_of


@dataclass(frozen=True)
class Job:
    """What the command line adds to its results: the checksums of its files, what it was told, and its spelling."""

    files: Mapping[str, str] = field(default_factory=dict)
    #: Texts to show as they stand, by heading.
    settings: Mapping[str, str] = field(default_factory=dict)
    spell: Callable[[str], str] = str


Result: TypeAlias = (
    "Job | ParameterSource | Lifetime | Plan | Estimate | Significance | pd.DataFrame | "
    "Sequence[Result] | None"
)


@dataclass
class Contents:
    """`sources` holds those given and those that the lives and plans rest on."""

    #: What to state of each life. The first gives the headline.
    questions: list[Question]
    required: float | None = None
    job: Job = field(default_factory=Job)
    sources: list[ParameterSource] = field(default_factory=list)
    lives: list[Lifetime] = field(default_factory=list)
    plans: list[Plan] = field(default_factory=list)
    rankings: list[pd.DataFrame] = field(default_factory=list)
    estimates: list[Estimate] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)

    def asked(self, source: ParameterValues) -> list[Question]:
        """The questions for this source: only a fit has a choice of intervals."""
        return [q if isinstance(source, Fit) else q._replace(how=IntervalOptions()) for q in self.questions]

    @property
    def level(self) -> float:
        return self.questions[0].level

    def name(self, source: ParameterValues) -> str:
        """What to call `source` where there are several; nothing otherwise."""
        if len(self.sources) == 1:
            return ""
        names = [f"{type(each.model).__name__} {kind_of(each)}" for each in self.sources]
        at = next(k for k, each in enumerate(self.sources) if each is source)
        return names[at] + f" {names[: at + 1].count(names[at])}" * (names.count(names[at]) > 1)

    def about(self, source: ParameterValues, text: str) -> str:
        return f"{text} ({name})" if (name := self.name(source)) else text


def kind_of(source: ParameterValues) -> str:
    if isinstance(source, Analysis):
        return "analysis"
    if isinstance(source, Fit | Assumed):
        return "fit" if isinstance(source, Fit) else "assumed values"
    return "priors" if data_of(source) is None else "posterior"


def _add(found: Contents, result: Result) -> None:
    """Keep `result` with its kind, once."""
    if isinstance(result, list | tuple | None):
        for each in result or ():
            _add(found, each)
    elif isinstance(result, Job):
        found.job = result
    elif any(result is each for kept in vars(found).values() if isinstance(kept, list) for each in kept):
        return
    elif isinstance(result, ParameterSource):
        found.sources.append(result)
    elif isinstance(result, Lifetime):
        found.lives.append(result)
        _add(found, cast(ParameterSource, result.source))
    elif isinstance(result, Plan):
        found.plans.append(result)
        _add(found, result.source)
    elif isinstance(result, Estimate):
        found.estimates.append(result)
    elif isinstance(result, Significance):
        found.tables.append(result.summary())
    elif isinstance(result, pd.DataFrame):
        (found.rankings if {"rank", "delta_aic", "note"} <= set(result) else found.tables).append(result)
    else:
        raise DegjaxError(
            "dj.report takes fits, posteriors, assumed values, lifetimes, estimates, plans and tables such "
            f"as that of dj.compare, and then the path; not {type(result).__name__}. A fit brings its own "
            "model and data, and a threshold is given as threshold=."
        )


def gather(
    results: Result,
    questions: list[Question],
    threshold: Threshold | None,
    start: float | None,
    required: float | None,
) -> Contents:
    found = Contents(questions, required)
    _add(found, results)
    for ranking in found.rankings if not found.sources else ():
        _add(found, [ranking.attrs.get("fits", {}).get(best) for best in ranking.index[:1]])
    if not (found.sources or found.rankings or found.estimates or found.tables):
        raise DegjaxError(
            'There is nothing to report. Give results and then a path: dj.report(fit, "a.html").'
        )
    _add_lives(found, threshold, start)
    if required is not None and not (
        questions[0].kind == "quantile" and found.level > 0.5 and any(x.units is None for x in found.lives)
    ):
        raise DegjaxError(
            "required= is judged against the first of the quantiles of a new unit's life. Give a lifetime or "
            "threshold=, at least one quantile, and a level above 0.5."
        )
    return found


def _add_lives(found: Contents, threshold: Threshold | None, start: float | None) -> None:
    """The life at use of every source, if the threshold is given or the model needs none."""
    if threshold is None and start is not None:
        raise DegjaxError("start= goes with threshold=. A lifetime or a plan already has its own.")
    if threshold is not None and not found.sources:
        raise DegjaxError("threshold= needs a fit, a posterior or assumed values to find a life from.")
    for source in found.sources:
        own = [life for life in found.lives if life.source is source and life.units is None]
        if threshold is not None:
            life = source.lifetime(threshold, start=start)
            if not any(
                (each.distance, each.at, each.history) == (life.distance, life.at, None) for each in own
            ):
                found.lives.append(life)
        elif not own:
            criteria, model = [plan.criterion for plan in found.plans if plan.source is source], source.model
            if criteria and isinstance(source, Assumed):
                continue
            # A plan's criterion says at which reading units fail.
            known = [each for each in criteria if isinstance(each, Quantile | MeanLife | Reliability)]
            if not model.needs_threshold:
                # A test at one level speaks only of that level.
                levels = () if model.accelerate else model.schedule_of(data_of(source))[0]
                found.lives.append(source.lifetime(at=dict(zip(model.columns, levels, strict=False))))
            elif known and not found.lives:
                first = known[0]
                found.lives.append(source.lifetime(first.threshold, start=first.start, method=first.method))
