"""The top of the page: what life to expect, and what test to run."""

import numpy as np
import pandas as pd

from degjax.api.plans import Plan
from degjax.diagnostics.ranking import CLOSE_AIC
from degjax.errors import Code
from degjax.life.derived import derived
from degjax.life.display import shown
from degjax.life.estimate import Estimate
from degjax.life.lifetime import Lifetime
from degjax.life.source import ParameterSource
from degjax.life.time_unit import with_unit
from degjax.life.words import measured, rounded
from degjax.reporting import wording
from degjax.reporting.page.blocks import Block, Headline, Items, Text, Verdict, grid
from degjax.reporting.page.contents import Contents, kind_of
from degjax.reporting.plots.rate import rate_label, rates
from degjax.reporting.questions import Question, warn_of_intervals
from degjax.reporting.sources import data_of, tested_levels


def answer(found: Contents) -> tuple[list[Block], list[Block]]:
    """The headlines, and the tables behind them."""
    headlines: list[Block] = []
    details: list[Block] = []
    for life in found.lives:
        headline, table = (_of_fleet if life.fleet else _of_life)(life, found)
        headlines.append(headline)
        details += table
    for source in found.sources:
        details += _of_acceleration(source, found)
    headlines += [_of_estimate(each, each.title) for each in found.estimates if np.ndim(each.value) == 0]
    details += [
        grid(each.summary(), _caption(each.title, each)) for each in found.estimates if np.ndim(each.value)
    ]
    for plan in found.plans:
        headlines.append(_of_plan(plan, found.name(plan.source)))
        headlines += [Items(list(plan.warnings), "Read this before running the test")] * bool(plan.warnings)
    if not headlines:
        headlines = [_of_ranking(table) for table in found.rankings]
        headlines += [_of_source(source, found) for source in found.sources]
        if found.sources:
            text = (
                "No life is stated, because the reading at which a unit fails was not given. Give it "
                + Code("to dj.report as threshold=", "as `threshold` under [lifetime]")
                + "."
            )
            headlines.append(Text(text))
    return headlines, details


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _caption(text: str, estimate: Estimate) -> str:
    return (
        _capital(text)
        + f", with two-sided {wording.interval(estimate)}s" * (estimate.interval != "none")
        + "."
    )


def subject(life: Lifetime, found: Contents) -> str:
    """Which units, at what stress and by which source: the end of a label."""
    name = found.name(life.source)
    parts = [wording.conditions(life.source.model, life.at), f"({name})" * bool(name)]
    if life.units is not None:
        parts.insert(0, f"of {len(life.units):,} units" if life.fleet else f"of unit {life.units.index[0]}")
    return "".join(f" {part}" for part in parts if part)


def _extrapolation(life: Lifetime, time: float) -> str:
    """How far a life lies beyond what was tested, in stress and in time; nothing if it lies within."""
    source, sentences = life.source, []
    if (data := data_of(source)) is None:
        return ""
    for stress, tested in zip(source.model.stresses, tested_levels(source).T, strict=True):
        at, levels = life.at[stress.column], stress.physical(tested)
        if not (levels.min() <= at <= levels.max() or np.isclose(at, levels).any()):
            level = wording.stress_level(stress, at, False)
            sentences.append(f"{stress.column} was tested {wording.span(stress, tested)}, not at {level}")
    if life.units is None and time > 1.05 * data.time.max():
        sentences.append(f"the test ended at {wording.duration(source, data.time.max(), 4)}")
    return f"This is an extrapolation: {', and '.join(sentences)}." if sentences else ""


def _definition(life: Lifetime) -> str:
    source, sentences = life.source, []
    if life.threshold is not None:
        sentences.append(f"A unit fails when {wording.signal(source)} reaches {life.goal}.")
    if life.units is None:
        sentences += [line.removesuffix(".") + "." for line in Lifetime.heading(life)[1:]]
    if life.units is not None:
        sentences.append("Time counts from the unit's last reading.")
    if life.time_unit is None:
        sentences.append(f"Times are in the unit of “{source.columns.time}”.")
    if life.method != "exact":
        sentences.append("These are Birnbaum–Saunders approximations.")
    return " ".join(sentences)


def _verdict(life: Lifetime, question: Question, found: Contents) -> Verdict:
    how = question.how
    quoted = life.quoted(np.asarray(question.argument).item(), question.level, how, found.required)
    notes = [line.removesuffix(".") + "." for line in Lifetime.heading(life)[1:]]
    rough = "These are Birnbaum–Saunders approximations." * (life.method != "exact")
    sentences = [quoted.meaning, *notes, rough, _extrapolation(life, quoted.value)]
    name = found.name(life.source)
    return Verdict(
        f"{name}. " * bool(name) + quoted.sentence,
        quoted.verdict,
        quoted.judgement,
        [" ".join(filter(None, sentences))],
    )


def _of_acceleration(source: ParameterSource, found: Contents) -> list[Block]:
    if not (names := list(derived(source.model))):
        return []
    estimates = [source.estimate(name, level=found.level) for name in names]
    table = shown(pd.concat([each.summary() for each in estimates]))[["value", "lower", "upper"]]
    table = table.set_axis(["estimate", "from", "to"], axis=1).iloc[:, : 1 if source.premise else 3]
    caption = _caption(found.about(source, "how stress speeds up wear"), estimates[0])
    return [grid(table, f"{caption} {wording.acceleration(source.model)}", numeric=table.columns)]


def _of_life(life: Lifetime, contents: Contents) -> tuple[Block, list[Block]]:
    asked, whose = contents.asked(life.source), subject(life, contents)
    if life.failed:
        return Headline(f"Remaining life{whose}", "Already failed", [_definition(life)]), []
    found = [each.put_to(life) for each in asked]
    rows = [
        [
            question.written(life, float(number), float(each.std_error))
            for number in (each.value, each.lower, each.upper)
        ]
        for question, each in zip(asked, found, strict=True)
    ]
    table = pd.DataFrame(rows, [each.label(life) for each in asked], ["estimate", "from", "to"])
    (kind, argument, *_), first, (value, lower, upper) = asked[0], found[0], rows[0]
    number = np.asarray(argument).item()
    if kind == "mean":
        meaning = "This is the average; single lives scatter about it."
    elif kind == "reliability":
        meaning = "This is the chance that a unit is still working then."
    else:
        meaning = f"There is a {wording.percent(number)} chance that a unit has failed by then."
    if kind_of(life.source) == "assumed values":
        doubt = "It follows from assumed values, not from data, so it has no interval."
    elif first.interval == "none":
        doubt = "It is a predictive figure: the uncertainty of the parameters is already in it."
    else:
        basis = "The priors alone" if kind_of(life.source) == "priors" else "The data"
        proviso = "" if kind_of(life.source) == "analysis" else ", if the model is right"
        doubt = f"{basis} allow anything from {lower} to {upper} ({wording.interval(first)}){proviso}."
    label = _capital(table.index[0]) + whose
    warn_of_intervals(life, asked, found, contents.name(life.source))
    beyond = _extrapolation(life, number if kind == "reliability" else float(first))
    sentences = [f"{meaning} {doubt}", f"{_definition(life)} {beyond}".strip()]
    caption = f"{'life' if life.units is None else 'remaining life'}{whose}"
    caption += f", to {life.goal}" if life.threshold is not None else ""
    table = table[["estimate"]] if first.interval == "none" else table
    details: list[Block] = [grid(table, _caption(caption, first), numeric=table.columns)]
    if kind == "quantile" and life.units is None and asked[0].level > 0.5:
        return _verdict(life, asked[0], contents), details
    return Headline(label, value, [text for text in sentences if text]), details * (len(asked) > 1)


def _of_fleet(life: Lifetime, contents: Contents) -> tuple[Block, list[Block]]:
    assert life.units is not None
    asked, whose = contents.asked(life.source), subject(life, contents)
    found, failed = [each.put_to(life) for each in asked], life.units["failed"].to_numpy()
    table = life.units[["time", "reading"]].set_axis(
        [
            "last read at" + f" ({life.time_unit})" * bool(life.time_unit),
            f"last {wording.signal(life.source)}",
        ],
        axis=1,
    )
    for question, each in zip(asked, found, strict=True):
        columns = {question.label(life): each.value}
        if each is found[0] and np.any(each.lower != each.upper):
            columns |= {"from": each.lower, "to": each.upper}
        for column, values in columns.items():
            table[column] = np.where(failed, "failed", [question.written(life, v) for v in np.ravel(values)])
    order = np.lexsort((np.ravel(found[0].value), failed))
    caption = f"Remaining life{whose}: the working units first, from the most urgent."
    caption += f" From and to bound the {wording.percent(asked[0].level)} interval." * ("from" in table)
    details: list[Block] = [grid(table.iloc[order], caption, 6, failed[order], numeric=table.columns)]
    if failed.all():
        return Headline(f"Remaining life{whose}", "All have failed", [_definition(life)]), details
    state = f"{failed.sum():,} of the {len(failed):,} units have already failed."
    sentences = [f"The most urgent working unit is {table.index[order[0]]}. {state}", _definition(life)]
    name = asked[0].label(life)
    return Headline(f"Lowest {name}{whose}", table[name].iloc[order[0]], sentences), details


def _of_estimate(estimate: Estimate, label: str) -> Block:
    figures = (estimate.value, estimate.lower, estimate.upper)
    value, lower, upper = (measured(float(each), float(estimate.std_error)) for each in figures)
    ends = f"From {lower} to {with_unit(upper, estimate.unit)} ({wording.interval(estimate)})."
    return Headline(_capital(label), with_unit(value, estimate.unit), [ends] * (estimate.interval != "none"))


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
        is_time = plan.criterion.is_time
        value, error = (
            with_unit(each, plan.time_unit if is_time else None)
            for each in (measured(plan.value, plan.std_error), rounded(plan.std_error, 3))
        )
        share = f" ({wording.figure(100 * plan.relative_error, 2)} %)" if plan.relative_error else ""
        sentences.append(
            f"If the planning values hold, it will estimate the {plan.criterion.worded(plan.time_unit)}"
            f"{plan.criterion.known_as}, about {value}, with a standard error of {error}{share}."
        )
    label = ("The test evaluated" if plan.request is None else "The test to run") + f" ({name})" * bool(name)
    return Headline(label, number, [" ".join([*sentences, "The work order is further down."])])


def _of_ranking(table: pd.DataFrame) -> Block:
    ranked = table[table["rank"].notna()].sort_values("delta_aic")
    if ranked.empty:
        return Headline("Best model", "None could be fitted", ["The reasons are under Checks."])
    close = [str(name) for name in ranked.index[1:][ranked["delta_aic"].iloc[1:] < CLOSE_AIC]]
    sentence = f"It has the lowest AIC of the {wording.count(len(ranked), 'model')} ranked."
    sentence += f" The data do not clearly prefer it to {', '.join(close)}." * bool(close)
    return Headline("Best model", str(ranked.index[0]), [sentence])


def _of_source(source: ParameterSource, found: Contents) -> Block:
    """With no threshold, the most that can be said is how fast units wear at use."""
    use = {stress.column: stress.use for stress in source.model.stresses}
    rate = source.estimated(rates(source, np.zeros(len(use))), found.level, found.asked(source)[0].how)
    name = f"mean {rate_label(source)} {wording.conditions(source.model, use)}".replace("\n", " ")
    return _of_estimate(rate, found.about(source, name.strip()))
