"""The middle of the page: plots and checks. What speaks against the answer is given as a warning."""

from typing import Any

import numpy as np
import pandas as pd

from degjax import diagnostics as checks
from degjax.errors import DegjaxError, ModelWarning, SamplingWarning, warn
from degjax.inference.fitting import Fit
from degjax.life.lifetime import Lifetime
from degjax.life.source import ParameterSource
from degjax.reporting import wording
from degjax.reporting.page import answer
from degjax.reporting.page.blocks import Block, Text, grid, picture
from degjax.reporting.page.contents import Contents, Questions, kind_of
from degjax.reporting.plots.diagnostics import plot_residuals
from degjax.reporting.plots.histories import datasets_of
from degjax.reporting.plots.life import plot_reliability
from degjax.reporting.plots.paths import plot_paths
from degjax.reporting.plots.posterior import plot_posterior
from degjax.reporting.plots.rate import plot_rate

_CLOSE = 4.0  # in AIC: nearer than this, the data do not choose between two models
_RIVALS = 6


def _distinct(sources: list[ParameterSource]) -> list[ParameterSource]:
    """One source for each model and data: a fit and a posterior of the same would give the same plots."""
    kept: dict[Any, ParameterSource] = {}
    for source in sources:
        kept.setdefault((source.model, id(getattr(source, "data", None) or source)), source)
    return list(kept.values())


def plots(found: Contents, questions: Questions) -> list[Block]:
    blocks: list[Block] = []
    for life in found.lives:
        if np.all(life.failed):
            continue
        caption = f"Reliability{answer.subject(life, found.name(life.source))}. "
        caption += "The chance that a unit is still working as time passes."
        if not life.fleet and (isinstance(life.source, Fit) or hasattr(life, "predictive")):
            caption += " The band shows how well that curve is known."
        p = questions.quantiles[0] if questions.quantiles else None
        blocks.append(picture(caption, plot_reliability, life, p, **questions.options(life.source)))
    for source in _distinct(found.sources):
        if datasets_of(source) and not source.model.life_test:
            caption = found.about(source, "The readings and the model") + (
                ". Each thin line is a unit. If the model is right, about nine readings in ten lie in the band."
            )
            own = (life.threshold for life in found.lives if life.source.model == source.model)
            blocks.append(picture(caption, plot_paths, source, next(own, None)))
        if source.model.accelerate:
            caption = found.about(source, "How stress speeds up wear") + ". The star is the rate in use."
            if datasets_of(source):
                caption += (
                    " Where the line is dashed, no unit was tested and the stress law is taken on trust."
                )
            blocks.append(picture(caption, plot_rate, source, level=questions.level))
    for source in found.sources:
        if kind_of(source) == "posterior":
            caption = found.about(source, "What the data added") + (
                ". Where the posterior is no narrower than the prior, the result rests on the prior."
            )
            blocks.append(picture(caption, plot_posterior, source))
    return blocks


def verdicts(found: Contents, questions: Questions, thorough: bool) -> list[Block]:
    blocks: list[Block] = []
    for source in found.sources:
        for data in datasets_of(source):
            for caution in source.model.prepare(data).cautions:
                warn(caution, ModelWarning)
        if isinstance(source, Fit):
            blocks += _of_fit(source, found, thorough)
        elif kind_of(source) == "posterior":
            blocks += _of_posterior(source, found)
    for table in found.rankings:
        blocks += _of_ranking(table, found, questions)
    if found.tables:
        blocks += [Text("Further tables", "heading"), *map(grid, found.tables)]
    return blocks


def _of_fit(fit: Fit, found: Contents, thorough: bool) -> list[Block]:
    blocks: list[Block] = [Text(found.about(fit, "Does the model suit the data?"), "heading")]
    for text in fit.warnings:
        warn(text, ModelWarning)
    if fit.model.life_test:
        return [
            *blocks,
            Text("The checks are for degradation readings, so this model of failures is unchecked."),
        ]
    table = fit.checks() if thorough else None
    if table is None:
        checks.warn_of_misfit(fit)
        blocks.append(Text("The formal checks were not run (checks=False)."))
    else:
        failed = table["result"] == "failed"
        for name, verdict in table.loc[failed, "verdict"].items():
            warn(f"{found.about(fit, f'Failed check, {name}')}: {verdict}", ModelWarning)
        p_values = ["" if np.isnan(p) else "< 0.001" if p < 0.001 else f"{p:.2g}" for p in table["p_value"]]
        shown = pd.DataFrame({"result": table["result"], "p-value": p_values, "finding": table["verdict"]})
        caption = "A check fails at a p-value of 0.01 or less. A small test can pass with a wrong model."
        blocks.append(grid(shown, caption, flagged=failed, numeric=["p-value"]))
    caption = (
        "Residuals. If the model is right, the points of the first panel follow the line, and nearly all the "
        "bars of the others cross zero."
    )
    return [*blocks, picture(caption, plot_residuals, fit)]


def _of_posterior(posterior: Any, found: Contents) -> list[Block]:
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
        blocks.append(
            Text("Whether the model suits the data is not checked here. Add dj.fit(model, data) for that.")
        )
    return blocks


def _of_ranking(table: pd.DataFrame, found: Contents, questions: Questions) -> list[Block]:
    fits = {name: fit for name, fit in table.attrs.get("fits", {}).items() if name in table.index}
    behind = dict(zip(table.index, table["delta_aic"].to_numpy(dtype=float, na_value=np.nan), strict=True))
    used = [name for name, fit in fits.items() if any(fit.model == each.model for each in found.sources)]
    if used and all(behind[name] >= _CLOSE for name in used):
        best = table["delta_aic"].idxmin()
        warn(
            f"The model used here is not the best of those compared: {best} fits clearly better.",
            ModelWarning,
        )
    names = {"delta_aic": "AIC above the best", "aic": "AIC", "log_likelihood": "log-likelihood"}
    shown = table[[name for name in ("rank", "parameters", "aic", "delta_aic") if name in table]].round(1)
    shown = shown.rename(columns=names)
    caption = "A lower AIC is better; differences under 4 decide little."
    lives = [
        life
        for life in found.lives
        if life.units is None and any(life.source.model == fits[n].model for n in used)
    ]
    if lives:
        rivals = [name for name in fits if behind[name] < 10][:_RIVALS]
        label = answer.question(lives[0], *questions.asked()[0])
        shown[label] = pd.Series(
            _rival_answers(lives[0], {n: fits[n] for n in [*used, *rivals]}, behind, questions)
        )
        caption += f" The {label} is given for the best models, to show how much the choice matters."
    if table["note"].any():
        shown["note"] = table["note"]
    numeric = [name for name in shown if name != "note"]
    return [Text("Which model fits best?", "heading"), grid(shown, caption, 7, numeric=numeric)]


def _rival_answers(
    life: Lifetime, fits: dict[Any, Fit], behind: dict[Any, float], questions: Questions
) -> dict[Any, str]:
    """The headline under each fit. Warns of one that is about as good and gives quite another answer."""
    kind, arguments = questions.asked()[0]
    own = getattr(life, kind)(*arguments, **questions.options(life.source))
    answers, start = {}, None if life.threshold is None else answer.start_of(life)
    for name, fit in fits.items():
        at = {column: level for column, level in life.at.items() if column in fit.model.columns}
        try:
            rival = fit.lifetime(life.threshold, at=at, start=start, method=life.method)
            value = getattr(rival, kind)(*arguments).value
        except DegjaxError:
            answers[name] = "not available"
            continue
        answers[name] = answer.written(life, kind, value)
        if behind[name] < _CLOSE and own.interval != "none" and not own.lower <= value <= own.upper:
            warn(
                f"{name} fits about as well as the best model but gives a {answer.question(life, kind, arguments)} "
                f"of {answers[name]}, outside the interval above. The choice of model matters more than the "
                "interval shows.",
                ModelWarning,
            )
    return answers
