"""The results given to a report, sorted by kind, and the questions to answer from them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from degjax.diagnostics.significance import Significance
from degjax.errors import DegjaxError
from degjax.inference.fitting import Fit
from degjax.life.estimate import Estimate
from degjax.life.lifetime import Lifetime
from degjax.life.source import Assumed, ParameterSource
from degjax.planning.result import Plan


@dataclass(frozen=True)
class Questions:
    """What to state of each life, and how its intervals are formed."""

    quantiles: tuple[float, ...]
    times: tuple[float, ...]
    mean: bool
    level: float
    of_fits: dict[str, Any]

    def options(self, source: ParameterSource) -> dict[str, Any]:
        return {"level": self.level} | (self.of_fits if isinstance(source, Fit) else {})

    def asked(self) -> list[tuple[str, tuple[float, ...]]]:
        """Each method of a lifetime to call, with its arguments. The first gives the headline."""
        return [
            *(("quantile", (p,)) for p in self.quantiles),
            *[("mean", ())] * self.mean,
            *(("reliability", (t,)) for t in self.times),
        ]


@dataclass
class Contents:
    """`sources` holds those given and those that the lives and plans rest on."""

    sources: list[ParameterSource] = field(default_factory=list)
    lives: list[Lifetime] = field(default_factory=list)
    plans: list[Plan] = field(default_factory=list)
    rankings: list[pd.DataFrame] = field(default_factory=list)
    estimates: list[Estimate] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)

    def name(self, source: ParameterSource) -> str:
        """What to call `source` where there are several; nothing otherwise."""
        if len(self.sources) == 1:
            return ""
        names = [f"{type(each.model).__name__} {kind_of(each)}" for each in self.sources]
        at = next(k for k, each in enumerate(self.sources) if each is source)
        return names[at] + f" {names[: at + 1].count(names[at])}" * (names.count(names[at]) > 1)

    def about(self, source: ParameterSource, text: str) -> str:
        return f"{text} ({name})" if (name := self.name(source)) else text


def kind_of(source: ParameterSource) -> str:
    if isinstance(source, Fit | Assumed):
        return "fit" if isinstance(source, Fit) else "assumed values"
    return "priors" if getattr(source, "data", None) is None else "posterior"


def _flat(results: Iterable[Any]) -> Iterator[Any]:
    for result in results:
        if isinstance(result, list | tuple):
            yield from _flat(result)
        elif result is not None:
            yield result


def _add(kept: list[Any], result: Any) -> None:
    if not any(each is result for each in kept):
        kept.append(result)


def gather(results: Iterable[Any], threshold: float | None, start: float | None) -> Contents:
    found = Contents()
    for result in _flat(results):
        if isinstance(result, ParameterSource):
            _add(found.sources, result)
        elif isinstance(result, Lifetime | Plan):
            _add(found.lives if isinstance(result, Lifetime) else found.plans, result)
            _add(found.sources, result.source)
        elif isinstance(result, Estimate):
            _add(found.estimates, result)
        elif isinstance(result, Significance):
            found.tables.append(result.summary())
        elif isinstance(result, pd.DataFrame):
            _add(found.rankings if {"rank", "delta_aic", "note"} <= set(result) else found.tables, result)
        else:
            raise DegjaxError(
                "dj.report takes fits, posteriors, assumed values, lifetimes, estimates, plans and tables such "
                f"as that of dj.compare, and then the path; not {type(result).__name__}. A fit brings its own "
                "model and data, and a threshold is given as threshold=."
            )
    for ranking in found.rankings if not found.sources else ():
        if len(ranking) and (best := ranking.attrs.get("fits", {}).get(ranking.index[0])) is not None:
            _add(found.sources, best)
    if not (found.sources or found.rankings or found.estimates or found.tables):
        raise DegjaxError(
            'There is nothing to report. Give results and then a path: dj.report(fit, "a.html").'
        )
    _add_lives(found, threshold, start)
    return found


def _add_lives(found: Contents, threshold: float | None, start: float | None) -> None:
    """The life at use of every source, if the threshold is given or the model needs none."""
    if threshold is None and start is not None:
        raise DegjaxError("start= goes with threshold=. A lifetime or a plan already has its own.")
    if threshold is not None and not found.sources:
        raise DegjaxError("threshold= needs a fit, a posterior or assumed values to find a life from.")
    for source in found.sources:
        own = [life for life in found.lives if life.source is source and life.units is None]
        if threshold is not None:
            life = source.lifetime(threshold, start=start)
            if not any((each.distance, each.at) == (life.distance, life.at) for each in own):
                found.lives.append(life)
        elif not own:
            criteria: list[Any] = [plan.criterion for plan in found.plans if plan.source is source]
            # A plan's criterion says at which reading units fail.
            known = [each for each in criteria if getattr(each, "threshold", None) is not None]
            if criteria and isinstance(source, Assumed):
                continue
            if source.model.life_test:
                # A test at one level speaks only of that level.
                levels = () if source.model.accelerate else getattr(source.model, "levels", ())
                found.lives.append(source.lifetime(at=dict(zip(source.model.columns, levels, strict=False))))
            elif known and not found.lives:
                first = known[0]
                found.lives.append(source.lifetime(first.threshold, start=first.start, method=first.method))
