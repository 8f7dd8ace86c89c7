"""The end of the page: what the answer takes on trust, and the work order."""

from typing import Any

import numpy as np

from degjax.errors import PlanWarning, warn
from degjax.life.derived import derived
from degjax.life.lifetime import Lifetime
from degjax.life.source import ParameterSource
from degjax.parts.stresses import Arrhenius, PowerLaw, Stress
from degjax.reporting import wording
from degjax.reporting.page.answer import start_of
from degjax.reporting.page.blocks import Block, Facts, Items, Text, grid, picture
from degjax.reporting.page.contents import Contents, Questions, kind_of
from degjax.reporting.page.extent import span
from degjax.reporting.plots.histories import datasets_of, tested_levels
from degjax.reporting.plots.plans import plot_budget, plot_schedule


def _law(stress: Stress, levels: np.ndarray) -> str:
    law = "a power law" if isinstance(stress, PowerLaw) else "an exponential law"
    law = "the Arrhenius law" if isinstance(stress, Arrhenius) else law
    tested = f", and the test ran {span(stress, levels)}" if len(levels) else ""
    return (
        f"The effect of {stress.column} follows {law}, with the same mechanism of wear at every level. "
        f"Use is {wording.stress_level(stress, stress.use, False)}{tested}."
    )


def _statements(source: ParameterSource, lives: list[Lifetime]) -> list[str]:
    model, params, value = source.model, source.params, source.columns
    name = type(model).__name__
    if model.life_test:
        lines = [
            "Each unit wears along a hidden Wiener path and fails when that reaches a fixed level. The marker "
            "follows a second path, correlated with the first."
        ]
    else:
        scale = f"the logarithm of {value.value}" if source.gauge.transform else value.value
        way = "never recovers" if model.monotone else "may also recover for a while"
        lines = [f"Wear in {scale} builds up in independent steps ({name} process), and {way}."]
        if "time_power" in params:
            lines.append(f"Mean wear grows as time to the power {params['time_power']:.3g}, at all times.")
        else:
            lines.append("At constant stress, mean wear grows in proportion to time, at all times.")
        if "unit_cv" in params:
            spread = wording.figure(100 * params["unit_cv"], 3)
            lines.append(f"Each unit has its own rate; the rates vary by {spread} % (lognormal).")
        else:
            lines.append("All units wear at the same underlying rate, and differ only by chance.")
        if "error_sd" in params:
            lines.append(f"Each reading has an error with standard deviation {params['error_sd']:.3g}.")
        elif source.gauge.resolution and model.monotone:
            lines.append(f"Readings are exact, but a change under {source.gauge.resolution:g} is not seen.")
        else:
            lines.append("Readings have no measurement error.")
        known = source.gauge.direction is not None
        starts = {wording.figure(round(start_of(e), 12), 8) for e in lives if known and e.units is None}
        lines += [f"A new unit reads {start}." for start in sorted(starts)]
    if model.accelerate:
        lines += [_law(*each) for each in zip(model.stresses, tested_levels(source).T, strict=True)]
    if len(model.stresses) > 1 and not model.interactions:
        lines.append("The stresses act separately: their effects multiply.")
    if model.fixed:
        known_values = ", ".join(f"{name} = {each:g}" for name, each in model.fixed.items())
        lines.append(f"Taken as known, with no uncertainty: {known_values}.")
    if not model.normalised:
        lines.append("The likelihood is an approximation, so its AIC cannot be set beside other models'.")
    if lives:
        lines.append(
            "Units in service are like those described here, run at constant stress, and fail in no other way."
        )
    return lines


def assumptions(found: Contents, questions: Questions) -> list[Block]:
    blocks: list[Block] = []
    for source in found.sources:
        if name := found.name(source):
            blocks.append(Text(name, "heading"))
        blocks.append(Items(_statements(source, [life for life in found.lives if life.source is source])))
        facts = {"model": repr(source.model)}
        if datasets := datasets_of(source):
            facts["data"] = "; ".join(repr(data).partition(": ")[2] for data in datasets)
        if kind_of(source) == "fit":
            fit: Any = source
            facts["fit"] = f"maximum likelihood; log-likelihood {fit.log_likelihood:.2f}, AIC {fit.aic:.2f}"
        blocks += [Facts(facts), _parameters(source, questions)]
        if kind_of(source) in ("posterior", "priors"):
            priors: Any = source
            blocks.append(grid(priors.priors.summary(), "The priors: what was believed before the data."))
    return blocks


def _parameters(source: Any, questions: Questions) -> Block:
    caption = "A parameter's value is that at use; a name with a colon is a slope in that stress."
    caption = caption if derived(source.model) else ""
    if kind_of(source) == "assumed values":
        return grid(source.summary(), f"Assumed values. {caption}")
    kind = "Wald" if kind_of(source) == "fit" else "credible"
    names = {"std_error": "standard error", "lower": "from", "upper": "to", "r_hat": "R-hat", "ess": "ESS"}
    table = source.summary(level=questions.level).rename(columns=names)
    return grid(table, f"Parameters, with {wording.percent(questions.level)} {kind} intervals. {caption}")


def work_orders(found: Contents) -> list[Block]:
    blocks: list[Block] = []
    for number, plan in enumerate(found.plans, 1):
        if len(found.plans) > 1:
            blocks.append(Text(found.about(plan.source, f"Plan {number}: {plan.criterion.label}"), "heading"))
        for text in plan.warnings:
            warn(f"{f'Plan {number}' if len(found.plans) > 1 else 'The plan'}: {text}", PlanWarning)
        source = plan.source
        table = plan.summary()
        stresses = [wording.stress_name(stress) for stress in source.model.stresses]
        table = table.set_axis([*stresses, *table.columns[len(stresses) :]], axis=1)
        unit = wording.time_unit(source) or f"the unit of “{source.columns.time}”"
        blocks += [
            Facts(plan.facts()),
            grid(table, f"Times are in {unit}, from the start of the test.", 6),
            picture("The schedule.", plot_schedule, plan),
        ]
        if plan.cost and plan.request is not None:
            caption = "What another budget would buy. A lower standard error is a more precise answer."
            blocks.append(picture(caption, plot_budget, plan))
    return blocks
