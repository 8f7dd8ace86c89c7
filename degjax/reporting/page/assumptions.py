"""The end of the page: what the answer takes on trust, and the work order."""

from functools import partial

from degjax.analysis.words import name_of
from degjax.api.analyses import Analysis
from degjax.api.fits import Fit
from degjax.api.posteriors import Posterior
from degjax.errors import Code
from degjax.life.derived import derived
from degjax.life.display import shown
from degjax.life.lifetime import Lifetime
from degjax.life.population import described
from degjax.life.source import ParameterSource
from degjax.planning import work_order
from degjax.reporting import wording
from degjax.reporting.page.blocks import Block, Facts, Items, Text, grid, picture
from degjax.reporting.page.contents import Contents, kind_of
from degjax.reporting.plots.plans import plot_budget, plot_schedule
from degjax.reporting.questions import start_of
from degjax.reporting.sources import tested_levels


def _statements(source: ParameterSource, lives: list[Lifetime]) -> list[str]:
    model, gauge = source.model, source.gauge
    lines = [
        *model.assumptions(
            source.theta, gauge, "the logarithm of " * bool(gauge.transform) + wording.signal(source)
        )
    ]
    if (
        source.origin is not None
        and "start" not in model.fixed
        and all(life.request[1] is None for life in lives)
    ):
        lines.append(f"A typical new unit reads {wording.figure(source.origin)}, the parameter start.")
    elif model.needs_threshold and gauge.direction is not None:
        starts = {
            wording.figure(round(start_of(life), 12), 8)
            for life in lives
            if life.units is None and life.starts is None
        }
        lines += [f"A new unit reads {start}." for start in sorted(starts)]
        mixed = {life.starts for life in lives if life.starts is not None}
        lines += [f"{described(model, source.theta, gauge, each)}." for each in mixed]
    for stress, levels in (
        zip(model.stresses, tested_levels(source).T, strict=True) if model.accelerate else ()
    ):
        tested = f", and the test ran {wording.span(stress, levels)}" if len(levels) else ""
        lines.append(
            f"The effect of {stress.column} follows {stress.law}, with the same mechanism of wear at every level. "
            f"Use is {wording.stress_level(stress, stress.use, False)}{tested}."
        )
    if isinstance(model.interactions, tuple):
        pairs = ", and ".join(" with ".join(pair) for pair in model.interactions)
        lines.append(f"The only stresses that interact are {pairs}; otherwise their effects multiply.")
    elif len(model.stresses) > 1 and not model.interactions:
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


def assumptions(found: Contents) -> list[Block]:
    blocks: list[Block] = []
    for source in found.sources:
        if name := found.name(source):
            blocks.append(Text(name, "heading"))
        if isinstance(source, Analysis):
            blocks.append(
                Text("These are the leading model's. The interval also covers the other models under Checks.")
            )
        blocks.append(Items(_statements(source, [life for life in found.lives if life.source is source])))
        facts: dict[str, str] = {"model": Code(repr(source.model), name_of(source.model))}
        if isinstance(source, Fit):
            facts["fit"] = (
                f"maximum likelihood; log-likelihood {source.log_likelihood:.2f}, AIC {source.aic:.2f}"
            )
        blocks += [Facts(facts), _parameters(source, found.level)]
        if isinstance(source, Posterior):
            blocks.append(grid(source.priors.summary(), "The priors: what was believed before the data."))
    return blocks


def _parameters(source: ParameterSource, level: float) -> Block:
    caption = "A parameter's value is that at use; a name with a colon is a slope in that stress."
    caption = caption if derived(source.model) else ""
    if unit := wording.time_unit(source):
        caption = f"{caption} Time is in {unit}.".strip()
    if not isinstance(source, Analysis | Fit | Posterior):
        return grid(source.summary().drop(index=list(derived(source.model))), f"Assumed values. {caption}")
    kind = {"fit": "Wald", "analysis": "small-sample"}.get(kind_of(source), "credible")
    names = {"std_error": "standard error", "lower": "from", "upper": "to", "r_hat": "R-hat", "ess": "ESS"}
    table = shown(source.summary(level=level).drop(index=list(derived(source.model)))).rename(columns=names)
    caption = f"Parameters, with {wording.percent(level)} {kind} intervals. {caption}"
    return grid(table, caption, numeric=["value", *names.values()])


def work_orders(found: Contents) -> list[Block]:
    blocks: list[Block] = []
    for number, plan in enumerate(found.plans, 1):
        if len(found.plans) > 1:
            blocks.append(Text(found.about(plan.source, f"Plan {number}: {plan.criterion.label}"), "heading"))
        source, table = plan.source, plan.summary()
        stresses = [wording.stress_name(stress) for stress in source.model.stresses]
        table = table.set_axis([*stresses, *table.columns[len(stresses) :]], axis=1)
        unit = wording.time_unit(source) or f"the unit of “{source.columns.time}”"
        blocks += [
            Facts(work_order.facts(plan, printed=True)),
            grid(table, f"Times are in {unit}, from the start of the test.", 6),
            picture("The schedule.", partial(plot_schedule, plan)),
        ]
        if plan.cost and plan.request is not None:
            caption = "What another budget would buy. A lower standard error is a more precise answer."
            blocks.append(picture(caption, partial(plot_budget, plan)))
    return blocks
