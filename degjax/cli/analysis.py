"""The steps of a study that need more than one call: choosing a model, and answering about its life."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from degjax.analysis.result import AveragedLifetime
from degjax.api.fits import Fit, compare, fit
from degjax.cli.study import Questions
from degjax.core.contract import AbstractModel
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.data.starts import Starts
from degjax.diagnostics.ranking import CLOSE_AIC
from degjax.errors import FitError, ModelWarning, joined, warn
from degjax.life.answer import LifeAnswer
from degjax.life.estimate import Estimate
from degjax.life.lifetime import Lifetime
from degjax.life.source import Assumed, ParameterSource
from degjax.life.threshold import goal_of
from degjax.life.words import measured
from degjax.reporting.questions import Question, warn_of_intervals

_RIVALS = 3


class Choice(NamedTuple):
    name: str
    fit: Fit
    ranking: pd.DataFrame


def choose(models: Mapping[str, AbstractModel], data: Data | Failures, quick_checks: bool) -> Choice:
    """The candidate with the lowest AIC. Only its own warnings are given."""
    if len(models) == 1:
        [(name, model)] = models.items()
        only = fit(model, data, check=quick_checks)
        return Choice(name, only, compare({name: only}))
    ranking = compare(models, data)
    name = ranking.index[0]
    if name not in ranking.attrs["fits"]:
        reasons = ranking["note"].drop_duplicates()
        if len(reasons) == 1:
            fit(models[name], data, check=False)  # all fail alike, so this raises the one error
        listed = joined("", (f"\n{model}: " + reason for model, reason in reasons.items()))
        raise FitError(f"None of the {len(models)} candidate models could be fitted." + listed)
    return Choice(name, fit(models[name], data, check=quick_checks), ranking)


def check(chosen: Fit) -> pd.DataFrame:
    """The formal checks, since the best of several models can still be wrong. Each failure is a warning."""
    table = chosen.checks()
    for name, verdict in table.loc[table["result"] == "failed", "verdict"].items():
        warn(f"Failed check, {name}: " + verdict, ModelWarning)
    return table


class Answers(NamedTuple):
    life: Lifetime
    #: The first of the quantiles, as it is to be quoted.
    headline: LifeAnswer | None
    quantiles: dict[float, Estimate]
    mean: Estimate | None
    reliability: dict[float, Estimate]
    #: The first answer again, under the models that fit almost as well.
    rivals: dict[str, Estimate]

    @property
    def questions(self) -> list[Question]:
        """One for each of the `estimates`."""
        return [
            *(Question("quantile", p) for p in self.quantiles),
            *[Question("mean")] * bool(self.mean),
            *(Question("reliability", t) for t in self.reliability),
        ]

    @property
    def estimates(self) -> list[Estimate]:
        return [*self.quantiles.values(), *([self.mean] if self.mean else []), *self.reliability.values()]


def check_threshold(model: AbstractModel, data: Data | Failures, asked: Questions) -> None:
    """Refuse a threshold behind the start, before the wait for the fits."""
    if isinstance(data, Data) and data.read_once:
        return  # the fit has a better reason
    # A model that takes its form from the gauge may estimate the start.
    if (
        model.needs_threshold
        and data.gauge.direction is not None
        and "start" not in model.for_data(data).names
    ):
        starts = Starts.of(data) if isinstance(data, Data) else None
        unfitted = Assumed(model, np.zeros(len(model.names)), data.gauge, data.columns, starts)
        goal_of(unfitted, asked.threshold, asked.start)


def answer(source: ParameterSource, asked: Questions, ranking: pd.DataFrame | None) -> Answers:
    life = source.lifetime(asked.threshold, at=asked.at, start=asked.start, method=asked.method)
    options = {name: getattr(asked, name) for name in ("level", "interval", "replicates", "seed")}
    bounded = asked.quantiles and asked.level > 0.5
    answers = Answers(
        life,
        life.answer(asked.quantiles[0], asked.required, **options) if bounded else None,
        {p: life.quantile(p, **options) for p in asked.quantiles},
        life.mean(**options) if asked.mean else None,
        {t: life.reliability(t, **options) for t in asked.reliability},
        {},
    )
    warn_of_intervals(life, answers.questions, answers.estimates)
    if isinstance(life, AveragedLifetime) and asked.quantiles:
        others = list(life.by_model("quantile", asked.quantiles[0], asked.level).items())
        answers.rivals.update(others[1 : 1 + _RIVALS])
    if ranking is None or not asked.quantiles:
        return answers
    best = answers.estimates[0]
    for name in ranking.index[ranking["delta_aic"] < CLOSE_AIC][1 : 1 + _RIVALS]:
        if other := Question("quantile", asked.quantiles[0], asked.level).under(
            ranking.attrs["fits"][name], life
        ):
            answers.rivals[name] = other
    for name, other in answers.rivals.items():
        behind = ranking.loc[name, "delta_aic"]
        if not best.lower <= other.value <= best.upper:
            figures = (other.value, best.lower, best.upper)
            value, lower, upper = (measured(float(each), float(best.std_error)) for each in figures)
            warn(
                f"The {best.name} depends on the model more than its interval shows: {name!r} fits almost as "
                f"well (AIC {behind:.1f} higher) and gives {value}, outside {lower} to "
                f"{upper}. Choose between them on physical grounds, or test further.",
                ModelWarning,
            )
    return answers
