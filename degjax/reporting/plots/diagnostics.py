"""Residuals and profile likelihoods."""

import numpy as np
import pandas as pd
from jaxtyping import Int
from numpy.typing import ArrayLike

from degjax.api.analyses import Analysis
from degjax.api.fits import Fit
from degjax.data.readings import Data
from degjax.errors import FitError, ModelError, suggest
from degjax.life.derived import ParamsFunction
from degjax.life.words import measured
from degjax.numerics.guard import guarded
from degjax.planning.criteria import Criterion
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Panel, Panels, Series, Where
from degjax.reporting.plots.levels import Levels, is_climate

_MOST_DOTS = 2000
_MOST_UNITS = 200


@guarded("The plot")
def plot_residuals(
    fit: Fit | Analysis, against: str | None = None, *, seed: int = 0, ax: Where = None
) -> Panels:
    """Plot the residuals, which are independent and standard normal if the model is right.

    The panels set them against the normal distribution, time, the units and each stress. Diamonds are
    means, with bars of two standard errors: few should miss 0. A trend in time asks for `time="power"`,
    units that differ ask for `unit_variation=True`, and a bend in stress asks for another stress law.
    Means use every residual; of more than 2,000, a spread that keeps the extremes is drawn.

    Args:
        against: One panel only: "normal", "time", "unit", or the name of a column.
        seed: For the residuals of rounded readings, which are drawn at random.

    Returns:
        The axes; an array of them if there are several panels.
    """
    canvas.require(fit, Fit | Analysis, "plot_residuals", "the result of dj.fit or dj.analyse")
    if not isinstance(fit.data, Data):
        raise ModelError(
            f"{type(fit.model).__name__} describes failure times, so there are no increments to take residuals "
            "of. Use dj.plot_paths, which sets the failures and markers against the model."
        )
    choices = ["normal", "time", "unit", *fit.model.columns]
    if against is not None:
        own = {fit.data.columns.time: "time", fit.data.columns.unit: "unit"}
        against = own.get(against, against) if isinstance(against, str) else against
        if against not in choices:
            raise ModelError(f"There is no panel {against!r}. {suggest(against, choices)}")
    chosen = range(len(choices)) if against is None else [choices.index(against)]
    if against is None and not fit.model.repeated:
        chosen = [number for number in chosen if number != 2]
    table = fit.residuals(seed)
    values = table["residual"].to_numpy(dtype=float)
    noun = fit.model.prepare(fit.data).noun + "s"
    names = [
        "normal quantile",
        wording.time_name(fit),
        fit.data.columns.unit,
        *map(wording.stress_name, fit.model.stresses),
    ]
    axes = canvas.panels(
        ax, len(chosen), ", or choose one with against=", sharey=True, across=2 if len(chosen) > 3 else None
    )
    for panel, number in zip(axes, chosen, strict=True):
        name = names[number]
        if number == 0:
            _draw_normal(panel, values, noun)
        elif number == 2:
            name += _draw_units(panel, table["unit"], values, noun)
        else:
            # An unaged specimen was under no stress, whatever its row says.
            rows = np.flatnonzero((table["time"] > 0) | (number == 1))
            x = table[choices[number]].to_numpy(dtype=float)[rows]
            distinct, code = np.unique(x, return_inverse=True)
            if number > 2:
                climate = is_climate(fit.model.stresses[number - 3])
                found = Levels.of(x, pd.factorize(table["unit"])[0][rows], climate)
                distinct, code = found.nominal, found.code
            if len(distinct) > 16:
                code = np.searchsorted(np.quantile(x, np.linspace(0, 1, 13)[1:-1]), x)
            _draw_against(panel, x, values[rows], code, noun)
        canvas.annotate(panel, name, "residual")
    canvas.legend(axes, ax)
    return canvas.returned(axes, ax)


def _ranks(total: int) -> Int[np.ndarray, " ranks"]:
    """Which of `total` sorted values to draw: an even spread, and both tails whole."""
    tail = np.arange(min(total, 25))
    return np.union1d(canvas.spread_over(total, _MOST_DOTS), [*tail, *(total - 1 - tail)])


def _draw_normal(ax: Panel, values: Series, noun: str) -> None:
    from scipy.special import betaincinv, ndtri

    total, ranks = len(values), _ranks(len(values))
    # The k-th smallest of n uniform numbers has the law Beta(k, n + 1 - k).
    low, middle, high = (ndtri(betaincinv(ranks + 1, total - ranks, p)) for p in (0.025, 0.5, 0.975))
    name = canvas.entry("95 % range for each point")
    ax.fill_between(middle, low, high, color=canvas.BAND, linewidth=0, label=name)
    ax.plot(middle[[0, -1]], middle[[0, -1]], color=canvas.INK, linewidth=0.8)
    ax.plot(middle, np.sort(values)[ranks], "o", color="#444444", markersize=3, markeredgewidth=0, label=noun)


def _draw_against(ax: Panel, x: Series, values: Series, code: Int[np.ndarray, " points"], noun: str) -> None:
    """The residuals, and the mean of those with each `code`."""
    rows = np.argsort(values)[_ranks(len(values))]
    alpha = 0.7 if len(rows) < 300 else 0.3
    ax.plot(
        x[rows],
        values[rows],
        "o",
        color=canvas.GREY,
        alpha=alpha,
        markersize=3,
        markeredgewidth=0,
        label=noun,
    )
    counts = np.bincount(code)
    used = counts > 0
    at, means = (np.bincount(code, each)[used] / counts[used] for each in (x, values))
    reach, (width, size) = 2 / np.sqrt(counts[used]), (1.2, 4) if len(at) < 40 else (0.4, 2)
    ax.vlines(at, means - reach, means + reach, color=canvas.BLUE, linewidth=width)
    ax.plot(at, means, "D", color=canvas.BLUE, zorder=3, markersize=size, label="mean ± 2 standard errors")
    ax.axhline(0, color=canvas.INK, linewidth=0.8)


def _draw_units(ax: Panel, units: pd.Series, values: Series, noun: str) -> str:
    """Draw the units, or a spread of them, and then say how many."""
    code, labels = pd.factorize(units)
    means = np.bincount(code, values) / np.bincount(code)
    shown = np.sort(np.argsort(means)[canvas.spread_over(len(labels), _MOST_UNITS)])
    rows = np.isin(code, shown)
    place = np.searchsorted(shown, code[rows])
    _draw_against(ax, place, values[rows], place, noun)
    longest = max(len(str(label)) for label in labels[shown])
    ticks = np.arange(0, len(shown), -(-len(shown) // 10))
    names = [str(label) for label in labels[shown[ticks]]]
    names = [canvas.literal(name if len(name) <= 12 else "…" + name[-11:]) for name in names]
    ax.set_xticks(ticks, names, rotation=90 if longest * len(ticks) > 24 else 0, fontsize="small")
    return f" ({len(shown)} of {len(labels):,})" * (len(shown) < len(labels))


@guarded("The plot")
def plot_profile(
    fit: Fit,
    what: str | Criterion | ParamsFunction,
    values: ArrayLike | None = None,
    *,
    level: float = 0.95,
    ax: Where = None,
) -> Panel:
    """Plot how far the likelihood falls when one quantity is held away from its estimate and the rest refitted.

    The interval at `level` is where the curve lies under the cut-off. A lopsided curve says that the Wald
    interval is not to be trusted, and a flat one that the data say little.

    Args:
        what: A row of `fit.summary()`, a criterion such as `dj.Quantile(0.1, threshold=50)`, or a JAX
            function of the dict of parameters.
        values: Where to evaluate it; by default, somewhat beyond the interval on both sides.
    """
    canvas.require(fit, Fit, "plot_profile", "the result of dj.fit")
    table = fit.profile(what, values, level=level)
    facts, table = table.attrs, table.sort_values("value")
    x, fall = (table[name].to_numpy(dtype=float) for name in ("value", "statistic"))
    if np.isnan(fall).all():
        raise FitError(f"The profile of the {facts['name']} could not be found. {table['note'].iloc[0]}")
    panel = canvas.one_panel(ax)
    panel.plot(x, fall, marker="." * (len(x) < 12), color=canvas.BLUE, linewidth=2, label="profile")
    name = canvas.entry(f"cut-off for the {wording.percent(level)} interval")
    panel.axhline(facts["cutoff"], color=canvas.RED, linestyle="--", linewidth=1.3, label=name)
    name = f"estimate {measured(facts['estimate'], float(np.ptp(x)) / 6)}"
    panel.plot(facts["estimate"], 0, "o", color=canvas.INK, clip_on=False, zorder=4, label=name)
    if (missing := np.isnan(fall)).any():
        panel.plot(
            x[missing], np.zeros(missing.sum()), "x", color=canvas.GREY, clip_on=False, label="not found"
        )
    panel.set_ylim(bottom=0)
    if x[0] > 0 and x[-1] > 30 * x[0] and facts["estimate"] < 0.2 * x[-1]:
        canvas.log_axis(panel, "x")
    name = facts["name"]
    if isinstance(what, Criterion):
        name = wording.in_time_units(fit, name) if what.is_time else what.worded(wording.time_unit(fit))
    return canvas.finish(panel, canvas.in_field_words(name), "twice the fall in log-likelihood")
