"""The top of the page: what life to expect, and what test to run."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from degjax.errors import ModelWarning, warn
from degjax.life.estimate import Estimate
from degjax.life.lifetime import Lifetime
from degjax.life.source import ParameterSource
from degjax.planning.criteria import MeanLife, Quantile
from degjax.planning.result import Plan
from degjax.reporting import wording
from degjax.reporting.page.blocks import Block, Headline, Text, grid
from degjax.reporting.page.contents import Contents, Questions, kind_of
from degjax.reporting.page.extent import reach
from degjax.reporting.plots.histories import datasets_of
from degjax.reporting.plots.rate import rate_label, rates

_VAGUE = 10


def answer(found: Contents, questions: Questions) -> tuple[list[Block], list[Block]]:
    """The headlines, and the tables behind them."""
    headlines: list[Block] = []
    details: list[Block] = []
    for life in found.lives:
        headline, table = (_of_fleet if life.fleet else _of_life)(life, questions, found.name(life.source))
        headlines.append(headline)
        details += table
    headlines += [_of_estimate(each) for each in found.estimates if np.ndim(each.value) == 0]
    details += [grid(each.summary(), _caption(each)) for each in found.estimates if np.ndim(each.value)]
    headlines += [_of_plan(plan, found.name(plan.source)) for plan in found.plans]
    if not headlines:
        headlines = [_of_ranking(table) for table in found.rankings]
        headlines += [_of_source(source, found, questions) for source in found.sources]
        if found.sources:
            text = (
                "No life is stated, because the reading at which a unit fails was not given. Give it to "
                "dj.report as threshold=."
            )
            headlines.append(Text(text))
    return headlines, details


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _caption(estimate: Estimate) -> str:
    return (
        _capital(estimate.name)
        + f", with {wording.interval(estimate)}s" * (estimate.interval != "none")
        + "."
    )


def chance(value: float) -> str:
    """A probability, with enough digits to tell it from 1 and never rounded to certainty."""
    if value > 1 - 1e-6:
        return "over 99.9999 %"
    digits = 3 if value < 0.99 else min(int(1 - np.log10(1 - value)) + 1, 6)
    return "under 0.0001 %" if value < 1e-6 else f"{wording.figure(100 * value, digits)} %"


def written(life: Lifetime, kind: str, value: float) -> str:
    return chance(value) if kind == "reliability" else wording.duration(life.source, value)


def question(life: Lifetime, kind: str, arguments: tuple[float, ...]) -> str:
    noun = "life" if life.units is None else "remaining life"
    if kind == "reliability":
        return f"reliability at {wording.duration(life.source, arguments[0], 6)}"
    return f"mean {noun}" if kind == "mean" else f"{wording.percent(arguments[0])} {noun}"


def subject(life: Lifetime, name: str) -> str:
    """Which units, at what stress and by which source: the end of a label."""
    parts = [wording.conditions(life.source.model, life.at), f"({name})" * bool(name)]
    if life.units is not None:
        parts.insert(0, f"of {len(life.units):,} units" if life.fleet else f"of unit {life.units.index[0]}")
    return "".join(f" {part}" for part in parts if part)


def start_of(life: Lifetime) -> float:
    """The reading that a new unit's life is counted from."""
    gauge = life.source.gauge
    if gauge.direction is None:
        # The life does not record on which side of the threshold a start given to it lay.
        down = gauge.start is not None and life.threshold is not None and gauge.start > life.threshold
        gauge = replace(gauge, direction="down" if down else "up")
    return float(gauge.reading(gauge.level(life.threshold) - life.distance))


def _definition(life: Lifetime) -> str:
    source, sentences = life.source, []
    if life.threshold is not None:
        sentences.append(
            f"A unit fails when {source.columns.value} reaches {wording.figure(life.threshold, 8)}."
        )
    if life.units is not None:
        sentences.append("Time counts from the unit's last reading.")
    if wording.time_unit(source) is None:
        sentences.append(f"Times are in the unit of “{source.columns.time}”.")
    if life.method != "exact":
        sentences.append("These are Birnbaum–Saunders approximations.")
    return " ".join(sentences)


def _of_life(life: Lifetime, questions: Questions, name: str) -> tuple[Block, list[Block]]:
    if life.failed:
        return Headline(f"Remaining life{subject(life, name)}", "Already failed", [_definition(life)]), []
    asked, options = questions.asked(), questions.options(life.source)
    found: list[Estimate] = [getattr(life, kind)(*arguments, **options) for kind, arguments in asked]
    (kind, arguments), first = asked[0], found[0]
    value, lower, upper = (written(life, kind, each) for each in (first.value, first.lower, first.upper))
    if kind == "quantile":
        share = wording.percent(arguments[0])
        meaning = f"{share} of units are expected to have failed by then."
        if life.units is not None:
            meaning = f"There is a {share} chance that the unit has failed by then."
    else:
        meaning = (
            "This is the average; single lives scatter about it."
            if kind == "mean"
            else ("This is the chance that a unit is still working then.")
        )
    if kind_of(life.source) == "assumed values":
        doubt = "It follows from assumed values, not from data, so it has no interval."
    elif first.interval == "none":
        doubt = "It is a predictive figure: the uncertainty of the parameters is already in it."
    else:
        basis = "The priors alone" if kind_of(life.source) == "priors" else "The data"
        doubt = f"{basis} allow anything from {lower} to {upper} ({wording.interval(first)}), if the model is right."
    label = _capital(question(life, kind, arguments)) + subject(life, name)
    _warn_of_intervals(label, asked, found)
    beyond = reach(life, arguments[0] if kind == "reliability" else first.value)
    sentences = [f"{meaning} {doubt}", f"{_definition(life)} {beyond}".strip()]
    headline = Headline(label, value, [text for text in sentences if text])
    if len(asked) == 1:
        return headline, []
    fields = {"estimate": "value"} | ({} if first.interval == "none" else {"from": "lower", "to": "upper"})
    table = pd.DataFrame(
        [
            {column: written(life, kind, getattr(estimate, field)) for column, field in fields.items()}
            for (kind, _), estimate in zip(asked, found, strict=True)
        ],
        index=[question(life, *each) for each in asked],
    )
    caption = f"{'Life' if life.units is None else 'Remaining life'}{subject(life, name)}"
    caption += f", to {wording.figure(life.threshold, 8)}" if life.threshold is not None else ""
    caption += f", with {wording.interval(first)}s" * (first.interval != "none")
    return headline, [grid(table, caption + ".", numeric=fields)]


def _warn_of_intervals(label: str, asked: list[tuple[str, tuple[float, ...]]], found: list[Estimate]) -> None:
    if asked[0][0] != "reliability" and found[0].upper > _VAGUE * found[0].lower:
        warn(
            f"{label}: its interval spans more than a factor of {_VAGUE}, so the figure is only a rough guide. "
            "More units, a longer test or a lower stress would narrow it.",
            ModelWarning,
        )
    pairs = zip(asked, found, strict=True)
    ends = sorted((*p, each.lower, each.upper) for (kind, p), each in pairs if kind == "quantile")
    if found[0].interval == "wald" and len(ends) > 1 and (np.diff(ends, axis=0) < 0).any():
        warn(
            f"{label}: the Wald intervals contradict one another, since a later quantile has an earlier bound. "
            'The data are too few for that approximation. Use interval="profile".',
            ModelWarning,
        )


def _of_fleet(life: Lifetime, questions: Questions, name: str) -> tuple[Block, list[Block]]:
    assert life.units is not None
    asked, options, columns = questions.asked(), questions.options(life.source), life.source.columns
    found = [getattr(life, kind)(*arguments, **options) for kind, arguments in asked]
    failed, first = life.units["failed"].to_numpy(), found[0]["value"].to_numpy()
    table = pd.DataFrame(
        {"last read at": life.units["time"], f"last {columns.value}": life.units["reading"]},
        index=life.units.index,
    )
    names = [question(life, *each) for each in asked]
    for label, (kind, _), part in zip(names, asked, found, strict=True):
        fields = {label: "value"}
        if part is found[0] and (part["lower"] != part["upper"]).any():
            fields |= {"from": "lower", "to": "upper"}
        for column, field in fields.items():
            table[column] = np.where(failed, "failed", [written(life, kind, each) for each in part[field]])
    order = np.lexsort((first, failed))
    caption = f"Remaining life{subject(life, name)}: the working units first, from the most urgent."
    caption += f" From and to bound the {wording.percent(questions.level)} interval." * ("from" in table)
    details: list[Block] = [grid(table.iloc[order], caption, 6, failed[order], numeric=table.columns)]
    state = f"{failed.sum():,} of the {len(failed):,} units have already failed."
    if failed.all():
        return Headline(
            f"Remaining life{subject(life, name)}", "All have failed", [_definition(life)]
        ), details
    sentences = [f"The most urgent working unit is {table.index[order[0]]}. {state}", _definition(life)]
    label = f"Lowest {names[0]}{subject(life, name)}"
    return Headline(label, written(life, asked[0][0], first[order[0]]), sentences), details


def _of_estimate(estimate: Estimate) -> Block:
    sentences = []
    if estimate.interval != "none":
        ends = (wording.figure(each) for each in (estimate.lower, estimate.upper))
        sentences = ["From {} to {} ({}).".format(*ends, wording.interval(estimate))]
    return Headline(_capital(estimate.name), wording.figure(estimate.value), sentences)


def _of_plan(plan: Plan, name: str) -> Block:
    source = plan.source
    number = f"{wording.count(plan.total_units, 'unit')} for {wording.duration(source, plan.duration, 5)}"
    if wording.time_unit(source) is None:
        number = f"{wording.count(plan.total_units, 'unit')}, duration {wording.figure(plan.duration, 5)}"
    sentences = []
    if plan.cost:
        within = f" of a budget of {wording.figure(plan.budget, 7)}" if plan.budget else ""
        sentences.append(f"It costs {wording.figure(plan.cost, 7)}{within}.")
    if plan.value is None:
        sentences.append("It is judged by how well it estimates all the parameters together.")
    else:
        is_time = isinstance(plan.criterion, Quantile | MeanLife)
        value, error = (
            wording.duration(source, each) if is_time else wording.figure(each, 3)
            for each in (plan.value, plan.std_error)
        )
        share = f" ({wording.figure(100 * plan.relative_error, 2)} %)" if plan.relative_error else ""
        sentences.append(
            f"If the planning values hold, it will estimate the {plan.criterion.label}, about {value}, with a "
            f"standard error of {error}{share}."
        )
    label = ("The test evaluated" if plan.request is None else "The test to run") + f" ({name})" * bool(name)
    return Headline(label, number, [" ".join([*sentences, "The work order is at the end of this page."])])


def _of_ranking(table: pd.DataFrame) -> Block:
    ranked = table[table["rank"].notna()].sort_values("delta_aic")
    if ranked.empty:
        return Headline("Best model", "None could be fitted", ["The reasons are under Checks."])
    close = [str(name) for name in ranked.index[1:][ranked["delta_aic"].iloc[1:] < 4]]
    sentence = f"It has the lowest AIC of the {wording.count(len(ranked), 'model')} ranked."
    sentence += f" The data do not clearly prefer it to {', '.join(close)}." * bool(close)
    return Headline("Best model", str(ranked.index[0]), [sentence])


def _of_source(source: ParameterSource, found: Contents, questions: Questions) -> Block:
    """With no threshold, the most that can be said is how fast units wear at use."""
    horizon = max((source.model.prepare(data).time_scale for data in datasets_of(source)), default=1.0)
    use: Any = {stress.column: stress.use for stress in source.model.stresses}
    rate = source.estimate(rates(source, np.zeros((1, len(use))), horizon), **questions.options(source))
    name = f"mean {rate_label(source, horizon)} {wording.conditions(source.model, use)}".replace("\n", " ")
    value, error, lower, upper = (each[0] for each in (rate.value, rate.std_error, rate.lower, rate.upper))
    label = found.about(source, name.strip())
    return _of_estimate(Estimate(value, error, lower, upper, rate.level, rate.interval, label))
