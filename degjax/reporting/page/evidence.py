"""The middle of the page: plots and checks. What speaks against the answer is given as a warning."""

from functools import partial

import numpy as np
import pandas as pd

from degjax.analysis.result import AveragedLifetime
from degjax.api.analyses import Analysis
from degjax.api.fits import Fit
from degjax.api.posteriors import Posterior
from degjax.data.readings import Data
from degjax.diagnostics.ranking import CLOSE_AIC
from degjax.errors import Code, ModelWarning, Option, SamplingWarning, warn
from degjax.life.dying import warned
from degjax.life.estimate import two_sided
from degjax.life.lifetime import Lifetime
from degjax.reporting import wording
from degjax.reporting.page.answer import subject
from degjax.reporting.page.blocks import Block, Items, Text, grid, picture
from degjax.reporting.page.contents import Contents
from degjax.reporting.plots.diagnostics import plot_residuals
from degjax.reporting.plots.life import plot_reliability
from degjax.reporting.plots.paths import plot_paths
from degjax.reporting.plots.posterior import plot_posterior
from degjax.reporting.plots.rate import plot_rate
from degjax.reporting.questions import Question
from degjax.reporting.sources import data_of

_RIVALS = 6
_RESIDUALS = (
    "Residuals. If the model is right, the points of the first panel follow the line, and nearly all the "
    "bars of the others cross zero."
)


def reliability(life: Lifetime, found: Contents) -> list[Block]:
    if np.all(life.failed):
        return []
    kind, argument, level, how = found.asked(life.source)[0]
    caption = f"Reliability{subject(life, found)}. The chance that a unit is still working as time passes."
    if not life.fleet and (isinstance(life.source, Fit | Analysis) or hasattr(life, "predictive")):
        caption += " The band shows how well that curve is known."
        if kind == "quantile" and life.units is None and level > 0.5:
            caption += f" Its left edge is the {wording.percent(level)} lower bound."
            level = two_sided(level, "lower")
    p = np.asarray(argument).item() if kind == "quantile" else None
    options = {name: each for name, each in how._asdict().items() if name != "side"}
    required = found.required if life.units is None else None
    return [picture(caption, partial(plot_reliability, life, p, level=level, required=required, **options))]


def findings(found: Contents) -> list[Block]:
    blocks: list[Block] = []
    for source in found.sources:
        if isinstance(source, Analysis):
            text = found.about(source, "What the readings showed") + ". The answer allows for all of it."
            blocks += [Text(text), Items(source.findings)]
    return blocks


def plots(found: Contents) -> list[Block]:
    """All but that of the first life, which stands with the answer."""
    blocks = [each for life in found.lives[1:] for each in reliability(life, found)]
    drawn = set()
    for source in found.sources:
        # A fit and a posterior of the same model and data would give the same plots.
        data = data_of(source)
        if (key := (source.model, source if data is None else data)) in drawn:
            continue
        drawn.add(key)
        if isinstance(data, Data):
            caption = found.about(source, "The readings and the model") + (
                (". Each thin line is a unit." if source.model.repeated else ". Each dot is a specimen.")
                + " If the model is right, about nine readings in ten lie in the band."
            )
            own = (
                life.request[0] or life.threshold for life in found.lives if life.source.model == source.model
            )
            blocks.append(picture(caption, partial(plot_paths, source, next(own, None))))
        elif data is not None:
            caption = (
                found.about(source, "The failures and the model")
                + ". If it is right, they lie close together."
            )
            blocks.append(picture(caption, partial(plot_paths, source)))
        if source.model.accelerate:
            caption = found.about(source, "How stress speeds up wear") + ". The star is the rate in use."
            if data is not None:
                caption += (
                    " Where the line is dashed, no unit was tested and the stress law is taken on trust."
                )
            caption += " The line and its band are the leading model's alone." * isinstance(source, Analysis)
            blocks.append(picture(caption, partial(plot_rate, source, level=found.level)))
    for source in found.sources:
        if isinstance(source, Posterior) and source.data is not None:
            caption = found.about(source, "What the data added") + (
                ". Where the posterior is no narrower than the prior, the result rests on the prior."
            )
            blocks.append(picture(caption, partial(plot_posterior, source)))
    return blocks


def verdicts(found: Contents, thorough: bool) -> list[Block]:
    blocks: list[Block] = []
    for source in found.sources:
        if (data := data_of(source)) is None:
            continue
        for caution in source.model.prepare(data).cautions:
            warn(caution, ModelWarning)
        if isinstance(source, Fit):
            blocks += _of_fit(source, found, thorough)
        elif isinstance(source, Analysis):
            blocks += _of_analysis(source, found)
        elif isinstance(source, Posterior):
            blocks += _of_posterior(source, found)
    for life in found.lives:
        warned(life)
    for table in found.rankings:
        blocks += _of_ranking(table, found)
    if found.tables:
        blocks += [Text("Further tables", "heading"), *map(grid, found.tables)]
    return blocks


def _of_fit(fit: Fit, found: Contents, thorough: bool) -> list[Block]:
    blocks: list[Block] = [Text(found.about(fit, "Does the model suit the data?"), "heading")]
    for text in fit.warnings:
        warn(text, ModelWarning)
    if fit.model.reads is not Data:
        return [
            *blocks,
            Text("The checks are for degradation readings, so this model of failures is unchecked."),
        ]
    if not thorough:
        for text in fit.doubts:
            warn(text, ModelWarning)
        blocks.append(Text("The formal checks were not run (" + Option("checks", False) + ")."))
    else:
        table = fit.checks()
        failed = table["result"] == "failed"
        for name, verdict in table.loc[failed, "verdict"].items():
            warn(f"{found.about(fit, f'Failed check, {name}')}: " + verdict, ModelWarning)
        p_values = ["" if np.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.2g}" for p in table["p_value"]]
        shown = pd.DataFrame({"result": table["result"], "p-value": p_values, "finding": table["verdict"]})
        caption = "A check fails at a p-value of 0.01 or less. A small test can pass with a wrong model."
        blocks.append(grid(shown, caption, flagged=failed, numeric=["p-value"]))
    return [*blocks, picture(_RESIDUALS, partial(plot_residuals, fit))]


def _of_analysis(analysis: Analysis, found: Contents) -> list[Block]:
    for text in analysis.concerns:
        warn(text, ModelWarning)
    table = analysis.models
    shown = pd.DataFrame(
        {"weight": [f"{100 * each:.0f} %" if each else "" for each in table["weight"]]}, table.index
    )
    caption = "The models that were weighed. The interval is over all that have a weight."
    own = (each for each in found.lives if isinstance(each, AveragedLifetime) and each.source is analysis)
    if life := next((each for each in own if each.units is None), None):
        question = found.asked(analysis)[0]
        answers = life.by_model(question.kind, question.argument, question.level)
        shown[question.label(life)] = pd.Series(
            {name: question.written(life, float(each)) for name, each in answers.items()}
        )
    numeric = list(shown)
    if table["note"].any():
        shown["note"] = table["note"]
    return [
        Text(found.about(analysis, "Which models were weighed?"), "heading"),
        grid(shown, caption, numeric=numeric),
        picture(_RESIDUALS, partial(plot_residuals, analysis)),
    ]


def _of_posterior(posterior: Posterior, found: Contents) -> list[Block]:
    for text in posterior.warnings:
        warn(text, SamplingWarning)
    if posterior.method == "conjugate":
        text = "The posterior has a closed form, so there are no Markov chains to check."
    else:
        text = (
            f"{wording.count(posterior.chains, 'chain')} gave {len(posterior.theta_draws):,} draws, with "
            f"{wording.count(posterior.divergences, 'divergence')}. The largest R-hat is "
            f"{np.max(list(posterior.r_hat.values())):.3f} (it should be under 1.01), and the smallest effective "
            f"sample size is {np.min(list(posterior.ess.values())):,.0f} (it should be over 100 for each chain)."
        )
    blocks: list[Block] = [Text(found.about(posterior, "Did the sampling work?"), "heading"), Text(text)]
    if not any(isinstance(each, Fit) and each.model == posterior.model for each in found.sources):
        remedy = Code(" Add dj.fit(model, data) for that.", "")
        blocks.append(Text("Whether the model suits the data is not checked here." + remedy))
    return blocks


def _of_ranking(table: pd.DataFrame, found: Contents) -> list[Block]:
    fits = {name: fit for name, fit in table.attrs.get("fits", {}).items() if name in table.index}
    behind = dict(zip(table.index, table["delta_aic"].to_numpy(dtype=float, na_value=np.nan), strict=True))
    used = [name for name, fit in fits.items() if any(fit.model == each.model for each in found.sources)]
    if used and all(behind[name] >= CLOSE_AIC for name in used):
        best = table["delta_aic"].idxmin()
        warn(
            f"The model used here is not the best of those compared: {best} fits clearly better.",
            ModelWarning,
        )
    shown = table[[name for name in ("rank", "parameters", "aic", "delta_aic") if name in table]].round(1)
    shown = shown.rename(columns={"delta_aic": "AIC above the best", "aic": "AIC"})
    caption = f"A lower AIC is better. Models within {CLOSE_AIC:g} of the best tie with it."
    models = [fits[name].model for name in used]
    if life := next((e for e in found.lives if e.units is None and e.source.model in models), None):
        rivals = {
            name: fits[name] for name in [*used, *[name for name in fits if behind[name] < 10][:_RIVALS]]
        }
        question = found.asked(life.source)[0]
        label = question.label(life)
        shown[label] = pd.Series(_rival_answers(life, question, rivals, behind))
        caption += f" The {label} is given for the best models, to show how much the choice matters."
    if table["note"].any():
        shown["note"] = table["note"]
    numeric = [name for name in shown if name != "note"]
    return [Text("Which model fits best?", "heading"), grid(shown, caption, 7, numeric=numeric)]


def _rival_answers(
    life: Lifetime, question: Question, fits: dict[str, Fit], behind: dict[str, float]
) -> dict[str, str]:
    """The headline under each fit. Warns of one that is about as good and gives quite another answer."""
    own, answers = question.put_to(life), dict.fromkeys(fits, "not available")
    for name, fit in fits.items():
        if (other := question.under(fit, life)) is None:
            continue
        answers[name] = question.written(life, float(other))
        if behind[name] < CLOSE_AIC and own.interval != "none" and not own.lower <= other.value <= own.upper:
            warn(
                f"{name} fits about as well as the best model but gives a {question.label(life)} of {answers[name]}, "
                "outside the interval above. The choice of model matters more than the interval shows.",
                ModelWarning,
            )
    return answers
