"""Reliability over time, and remaining life as readings arrive."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.api.analyses import Analysis
from degjax.api.fits import Fit
from degjax.api.posteriors import Posterior
from degjax.data.readings import Data
from degjax.errors import DataError, DegjaxError, ModelError
from degjax.life import words
from degjax.life.estimate import Estimate, IntervalOptions
from degjax.life.lifetime import Lifetime
from degjax.life.quantity import Formula, rows_of
from degjax.life.remaining import ServiceReadings, history_data
from degjax.life.source import ParameterSource
from degjax.life.threshold import Threshold
from degjax.life.time_unit import with_unit
from degjax.numerics.batching import take
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import finite, share
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Panel, Series, Where
from degjax.reporting.questions import Question

_POINTS = 40
_DRAWS = 512
_MOST_UNITS = 30
_MOST_READINGS = 30
# Shares failed, evenly spaced in log-odds.
SHARES = 1 / (1 + np.exp(-np.linspace(-7, 5.3, _POINTS)))


@guarded("The plot")
def plot_reliability(
    life: Lifetime,
    p: float | None = None,
    *,
    required: float | None = None,
    until: float | None = None,
    level: float = 0.95,
    label: str | None = None,
    ax: Where = None,
    interval: str | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    draws: int | None = None,
) -> Panel:
    """Plot the share of units still working, over time, with its pointwise interval at `level`.

    From a fit or an analysis, the band joins the intervals of `life.quantile`; from a posterior, those of
    `life.reliability` over 512 representative draws.
    Each call on the same axes takes the next line style. A fleet gets a curve for each
    unit still working, at most 30, at `source.params` and with no band.

    Args:
        life: The result of `.lifetime` or `.remaining_life`.
        p: Marks the time by which this share has failed: 0.1 for the B10 life.
        required: A required life. It is drawn as a vertical line, and the time axis reaches it.
        until: The end of the time axis; by default, when 98 % have failed.
        label: The curve's name in the key; by default, its stresses.
        interval, replicates, seed, progress, draws: As for `life.quantile`.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> fit = dj.fit(dj.Gamma(dj.Arrhenius("kelvin", use=298, high=383, unit="K")), data)
        >>> ax = dj.plot_reliability(fit.lifetime(50), 0.1, required=12)
    """
    canvas.require(life, Lifetime, "plot_reliability", "a lifetime, such as fit.lifetime(threshold)")
    check_curve(life, "reliability", level, p, until)
    if required is not None:
        if (required := finite("required", required)) <= 0:
            raise ModelError(f"required must be a life above 0, not {required:g}.")
        until = until and max(until, 1.05 * required)
    if life.fleet:
        panel, end = _draw_fleet(life.single, p, label, ax)
    else:
        how = IntervalOptions(interval, replicates, seed, progress, draws)
        panel, end = _draw_curve(
            life, Question("quantile", SHARES, level, how), p, until, label, ax, required
        )
    if required is not None:
        name = canvas.entry(f"required life: {wording.duration(life, required, 6)}")
        panel.axvline(required, color=canvas.RED, linestyle="--", linewidth=1.3, label=name)
        end = max(end, 1.05 * required)
    earlier = sum(line.get_gid() == "reliability" for line in panel.lines) > 1 and not life.fleet
    panel.set(xlim=(0, until or max(end, panel.get_xlim()[1] * earlier)), ylim=(0, 1.02))
    panel.yaxis.set_major_formatter(lambda value, _: canvas.literal(wording.percent(round(value, 9))))
    working = "units still working" if life.units is None else "chance of still working"
    canvas.annotate(panel, time_label(life), working)
    canvas.legend([panel], ax, below=True)
    return panel


def check_curve(life: Lifetime, kind: str, level: float, p: float | None, until: float | None) -> None:
    """Refuse what a curve of this `kind` over time cannot be drawn with."""
    share("level", level)
    if p is not None:
        share("p", p)
    if until is not None and finite("until", until) <= 0:
        raise ModelError(f"until must be a time above 0, not {until:g}.")
    if np.all(life.failed):
        who = "Every unit has" if life.fleet else "The unit has"
        raise ModelError(f"{who} already reached the threshold, so there is no {kind} left to plot.")


def time_label(life: Lifetime) -> str:
    if life.units is None:
        return wording.time_name(life.source)
    return wording.in_time_units(life, "time after the last reading")


def curve_label(life: Lifetime, found: Estimate) -> str:
    unit = "" if life.units is None else f"unit {life.units.index[0]}"
    label = f"{unit} {wording.conditions(life.source.model, life.at)}".strip() or "estimate"
    return label + ", predictive" * (found.interval == "none" and isinstance(life.source, Posterior))


def marked_life(life: Lifetime, p: float, found: Estimate) -> str:
    """ "B10 life: 61,000 hours", in the digits that the data support."""
    name = f"{words.b_life(p)} life" if life.units is None else f"{wording.percent(p)} remaining life"
    value = float(found.value)
    spread = 0.0 if found.interval == "none" else float(found.std_error)
    digits = min(words.digits_for(value, spread, 2), 3)
    return canvas.entry(f"{name}: {with_unit(words.rounded(value, digits), life.time_unit)}")


def _draw_curve(
    life: Lifetime,
    quantiles: Question,
    p: float | None,
    until: float | None,
    label: str | None,
    ax: Where,
    required: float | None,
) -> tuple[Panel, float]:
    by_quantile, (at_once, never) = isinstance(life.source, Fit | Analysis), life.ends[:, 0]
    shares = at_once + (1 - at_once - never) * SHARES
    # Where some units never fail, or have when new, a band of quantiles would not close.
    by_quantile &= at_once + never < 1e-4
    if by_quantile:
        # Early on the log-odds of reliability are so steep in the parameters that their Wald interval is useless.
        found = quantiles._replace(argument=shares).put_to(life)
        end = float(np.interp(0.98, SHARES, found.value))
        end = until or float(np.clip(np.take(found.upper, np.searchsorted(SHARES, 0.8)), end, 1.4 * end))
        times, working = np.ravel(found.value), 1 - shares
    else:
        typical = np.exp(life.source.centre(life.quantity("quantile", shares), False))
        end = until or max(float(np.interp(0.98, SHARES, typical)), 1.05 * (required or 0))
        times = np.union1d(np.linspace(0, end, _POINTS * 3 // 5), typical[typical < end][::3])
        found = Question("reliability", times, quantiles.level, thinned(life, quantiles.how)).put_to(life)
        working = np.ravel(found.value)
    marked = None if p is None else quantiles._replace(argument=p).put_to(life)

    panel = canvas.one_panel(ax)
    look = canvas.style(sum(line.get_gid() == "reliability" for line in panel.lines))
    label = curve_label(life, found) if label is None else label
    line = (np.append(0, times), np.append(1 - at_once, working))
    panel.plot(*line, linewidth=2, gid="reliability", label=canvas.entry(str(label)), **look)
    if found.interval != "none":
        upper = np.minimum(found.upper, 100 * max(end, times[-1]) if by_quantile else 1)
        fill, along = (panel.fill_betweenx, working) if by_quantile else (panel.fill_between, times)
        name = canvas.entry(wording.interval(found))
        fill(along, found.lower, upper, color=look["color"], alpha=0.22, linewidth=0, label=name)
    if p is not None and marked is not None and np.isfinite(marked.value):
        end = max(end, 1.05 * float(marked))
        name = marked_life(life, p, marked)
        panel.plot(
            marked.value, 1 - p, "o", color=look["color"], markeredgecolor="white", zorder=4, label=name
        )
        ends = np.array([marked.lower, marked.upper]).clip(max=100 * end)
        panel.plot(ends, [1 - p] * 2, "|-", color=look["color"], linewidth=1)
    return panel, end


def fleet_curves(life: Lifetime, kind: str) -> tuple[list[tuple[Series, Series]], float]:
    """Each unit's times and its "reliability", "density" or "hazard" at them; and when nearly all is over."""
    if life.source.model.open_ended:
        times, end = _open_ended_times(life)
        times = times if kind == "reliability" else times[:, 1:]
    else:
        times = life.quantity("quantile", SHARES).values(life.source.theta[None]).reshape(-1, len(SHARES))
        end = float(max(np.interp(0.98, SHARES, own) for own in times))
        if kind == "reliability":
            return [(np.append(0, own), np.append(1, 1 - SHARES)) for own in times], end
    states = take(life.states, np.arange(len(times)).repeat(times.shape[1]))
    curves = replace(
        cast(Formula, life.quantity(kind, 1.0)),
        shape=times.shape,
        items=rows_of((states, times.ravel())),
        certain=None,
    )
    return list(zip(times, curves.values(life.source.theta[None])[0], strict=True)), end


def _open_ended_times(life: Lifetime) -> tuple[Float[np.ndarray, "units points"], float]:
    theta, count = life.source.theta[None], len(life.states.distance)
    # A unit may have no late quantiles, so its curve is drawn from chances at times about those it has.
    marks = life.quantity("quantile", [0.02, 0.5, 0.98]).values(theta).reshape(count, -1)
    assert life.units is not None
    end = 1.1 * float(marks[np.isfinite(marks)].max(initial=0)) or float(life.units["time"].max()) or 1.0
    first, last = np.minimum(marks[:, [0, -1]], end).T
    times = np.sort(
        np.hstack(
            [
                np.geomspace(first, last, 20).T,
                np.outer(first, [0, 0.5, 0.85]),
                np.outer(last, [1.1, 1.4]),
                np.full((count, 1), end),
            ]
        )
    )
    return times, end


def shown_units(life: Lifetime) -> tuple[Lifetime, str]:
    """The part of a fleet that a plot has room for, and a title that says which it is."""
    assert life.units is not None
    alive = np.flatnonzero(~life.units["failed"].to_numpy())
    shown = alive[np.argsort(life.states.distance[alive])][canvas.spread_over(len(alive), _MOST_UNITS)]
    title = f"{len(shown)} of " * (len(shown) < len(alive)) + f"{wording.count(len(alive), 'working unit')}"
    title += f" {wording.conditions(life.source.model, life.at)}".rstrip()
    failed = len(life.units) - len(alive)
    some = replace(life, states=take(life.states, shown), units=life.units.iloc[shown])
    return some, title + f"; {failed:,} already failed" * bool(failed)


def draw_units(
    life: Lifetime, lines: Sequence[tuple[Series, Series]], label: str | None, title: str, ax: Where
) -> Panel:
    assert life.units is not None
    panel = canvas.one_panel(ax)
    for number, (unit, line) in enumerate(zip(life.units.index, lines, strict=True)):
        if len(lines) > 5:
            panel.plot(*line, color=canvas.BLUE, linewidth=0.8, label=canvas.entry(label or "single units"))
        else:
            panel.plot(*line, label=canvas.entry(f"unit {unit}"), **canvas.style(number))
    canvas.annotate(panel, title=title)
    return panel


def _draw_fleet(life: Lifetime, p: float | None, label: str | None, ax: Where) -> tuple[Panel, float]:
    some, title = shown_units(life)
    lines, end = fleet_curves(some, "reliability")
    panel = draw_units(some, lines, label, title, ax)
    if p is not None:
        name = canvas.entry(f"{wording.percent(p)} chance of failure")
        panel.axhline(1 - p, color=canvas.GREY, linestyle=":", label=name)
    return panel, end


@guarded("The plot")
def plot_remaining_life(
    source: ParameterSource | Sequence[Lifetime],
    history: ServiceReadings | None = None,
    threshold: Threshold | None = None,
    *,
    at: Mapping[str, float] | None = None,
    method: str = "exact",
    level: float = 0.9,
    ax: Where = None,
) -> Panel:
    """Plot one unit's remaining life as it stood after each of its readings, at most 30 of them.

    The line is the median, and the bars hold the central share `level` of the unit's possible lives. From a
    posterior they include the uncertainty of the parameters; from a fit they do not.

    Args:
        source: A fit, a posterior or assumed values. Or a list of results of `.remaining_life`, one for each
            moment, as when a posterior is updated with every reading; then give nothing else.
        history, threshold, at, method: As for `.remaining_life`, for one unit.
    """
    level = share("level", level)
    if isinstance(source, list | tuple):
        lives = list(source)
        if history is not None or threshold is not None or at is not None:
            raise DegjaxError("A list of remaining lives already holds the history, threshold and stress.")
        if not lives or not all(
            isinstance(e, Lifetime) and e.units is not None and not e.fleet for e in lives
        ):
            raise DegjaxError("Each entry of the list must be the result of .remaining_life for one unit.")
    else:
        canvas.require_source(source, "plot_remaining_life")
        assert isinstance(source, ParameterSource)
        if source.model.reads is not Data:
            raise ModelError(
                f"{type(source.model).__name__} describes failure times, so no readings arrive to update a unit's "
                "life. Use dj.plot_reliability."
            )
        if not source.model.repeated:
            raise ModelError(
                f"{type(source.model).__name__} describes specimens that are read once, so no readings arrive to "
                "update a unit's life. Use dj.plot_reliability."
            )
        if history is None or threshold is None:
            raise DegjaxError("Give the unit's readings and the threshold: (source, history, threshold).")
        lives = [source.remaining_life(_after_each_reading(source, history), threshold, at=at, method=method)]
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    times = np.concatenate([life.units["time"] for life in lives if life.units is not None])
    order = np.argsort(times, kind="stable")
    # A posterior's quantiles are mixed over the parameters.
    asked = [Question("quantile", shares, how=thinned(life)) for life in lives]
    found = [each.put_to(getattr(life, "predictive", life)) for each, life in zip(asked, lives, strict=True)]
    low, median, high = np.concatenate([each.value for each in found]).reshape(-1, 3)[order].T

    panel, first = canvas.one_panel(ax), lives[0]
    name = canvas.entry(f"{wording.percent(level)} of possible lives")
    if np.isinf(high).any():
        top = 1.5 * np.nan_to_num([low, median, high], posinf=0.0).max() or 1.0
        panel.plot(
            times[order][np.isinf(high)],
            np.full(np.isinf(high).sum(), top),
            "^",
            color="#8fb6d6",
            label="may never fail",
        )
        low, high = np.minimum(low, top), np.minimum(high, top)
    panel.vlines(times[order], low, high, color="#8fb6d6", linewidth=5, label=name)
    panel.plot(times[order], median, "o-", color=canvas.BLUE, markersize=5, label="median", clip_on=False)
    panel.set_ylim(bottom=0)
    until = f"{wording.signal(first.source)} reaches {first.threshold:g}"
    title = f"Until {until} {wording.conditions(first.source.model, first.at)}".rstrip()
    x = wording.in_time_units(first, "time of the latest reading")
    return canvas.finish(panel, x, wording.in_time_units(first, "remaining life"), title)


def thinned(life: Lifetime, how: IntervalOptions | None = None) -> IntervalOptions:
    """A curve has many points, so from a posterior it rests on draws chosen to stand for all."""
    how = how or IntervalOptions()
    return how._replace(draws=_DRAWS) if how.draws is None and isinstance(life.source, Posterior) else how


def _after_each_reading(source: ParameterSource, history: ServiceReadings) -> Data:
    """A fleet whose k-th unit is the history up to its k-th reading."""
    data = history_data(source, history)
    if len(data.units) > 1:
        raise DataError(
            f"The history holds {len(data.units):,} units, and this plot follows one. Select its rows, or see "
            "them all with dj.plot_reliability(source.remaining_life(history, threshold))."
        )
    read = np.flatnonzero(~np.isnan(data.value))
    stops = read[canvas.spread_over(len(read), _MOST_READINGS)] + 1
    rows = np.concatenate([np.arange(stop) for stop in stops])
    columns = data.columns
    table = {
        columns.unit: np.repeat(np.arange(len(stops)), stops),
        columns.time: data.time[rows],
        columns.value: data.value[rows],
    } | {name: data.column(name)[rows] for name in source.model.columns if data.table.has(name)}
    table |= data.remarks.in_order(rows).columns(columns.value)
    logs = data.log_sizes
    if logs is not None:
        logs = np.concatenate([logs[data.increments.last < stop] for stop in stops])
    return data.holding(pd.DataFrame(table), logs)
