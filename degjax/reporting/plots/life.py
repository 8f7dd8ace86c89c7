"""Reliability over time, and remaining life as readings arrive."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from degjax.data.gauge import finite
from degjax.data.readings import Data
from degjax.errors import DataError, DegjaxError, ModelError
from degjax.inference.bayes.posterior import Posterior
from degjax.inference.fitting import Fit
from degjax.io.table import Table
from degjax.life.lifetime import Lifetime
from degjax.life.remaining import history_data
from degjax.life.source import ParameterSource
from degjax.numerics.batching import take
from degjax.reporting import wording
from degjax.reporting.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 40
_DRAWS = 512
_MOST_UNITS = 30
_MOST_READINGS = 30
# Shares failed, evenly spaced in log-odds.
_SHARES = 1 / (1 + np.exp(-np.linspace(-7, 5.3, _POINTS)))


def plot_reliability(
    life: Lifetime,
    p: float | None = None,
    *,
    until: float | None = None,
    level: float = 0.95,
    label: str | None = None,
    ax: Any = None,
    **options: Any,
) -> "Axes":
    """The share of units still working, over time, with its pointwise interval at `level`.

    From a fit, the band joins the intervals of `life.quantile`; from a posterior, those of
    `life.reliability` over 512 representative draws.
    Each call on the same axes takes the next line style. A fleet gets a curve for each
    unit still working, at most 30, at `source.params` and with no band.

    Args:
        life: The result of `.lifetime` or `.remaining_life`.
        p: Marks the time by which this share has failed.
        until: The end of the time axis; by default, when 98 % have failed.
        label: The curve's name in the key; by default, its stresses.
        **options: `interval=`, `replicates=` and `seed=`, or `draws=`, as for `life.quantile`.
    """
    canvas.require(life, Lifetime, "plot_reliability", "a lifetime, such as fit.lifetime(threshold)")
    level = canvas.share("level", level)
    p = None if p is None else canvas.share("p", p)
    if until is not None and finite("until", until) <= 0:
        raise ModelError(f"until must be a time above 0, not {until:g}.")
    if np.all(life.failed):
        who = "Every unit has" if life.fleet else "The unit has"
        raise ModelError(f"{who} already reached the threshold, so there is no reliability left to plot.")
    draw = _draw_fleet if life.fleet else _draw_curve
    panel, end = draw(life, p, until, level, label, ax, options)
    earlier = sum(line.get_gid() == "reliability" for line in panel.lines) > 1 and not life.fleet
    panel.set(xlim=(0, until or max(end, panel.get_xlim()[1] * earlier)), ylim=(0, 1.02))
    panel.yaxis.set_major_formatter(lambda value, _: canvas.literal(wording.percent(round(value, 9))))
    canvas.plain_numbers(panel.xaxis)
    time = wording.time_name(life.source)
    if life.units is None:
        canvas.annotate(panel, time, "units still working")
    else:
        canvas.annotate(
            panel,
            wording.in_time_units(life.source, "time after the last reading"),
            "chance of still working",
        )
    canvas.legend([panel], panel)
    return panel


def _draw_curve(
    life: Lifetime, p: float | None, until: float | None, level: float, label: Any, ax: Any, options: Any
) -> tuple["Axes", float]:
    by_quantile = isinstance(life.source, Fit)
    if by_quantile:
        # Early on the log-odds of reliability are so steep in the parameters that their Wald interval is useless.
        found = life.quantile(_SHARES, level, **options)
        end = float(np.interp(0.98, _SHARES, found.value))
        end = until or float(np.clip(found.upper[np.searchsorted(_SHARES, 0.8)], end, 1.4 * end))
        times, working = found.value, 1 - _SHARES
    else:
        typical = life.quantity("quantile", _SHARES).values(life.source.theta[None])[0]
        end = until or float(np.interp(0.98, _SHARES, typical))
        times = np.union1d(np.linspace(0, end, _POINTS * 3 // 5), typical[typical < end][::3])
        found = life.reliability(times, level, **(_thinned(life) | options))
        working = found.value
    marked = None if p is None else life.quantile(p, level, **options)

    panel = canvas.one_panel(ax)
    look = canvas.style(sum(line.get_gid() == "reliability" for line in panel.lines))
    if label is None:
        unit = "" if life.units is None else f"unit {life.units.index[0]}"
        label = f"{unit} {wording.conditions(life.source.model, life.at)}".strip() or "estimate"
        label += ", predictive" * (found.interval == "none" and isinstance(life.source, Posterior))
    line = (np.append(0, times), np.append(1, working))
    panel.plot(*line, linewidth=2, gid="reliability", label=canvas.entry(str(label)), **look)
    if found.interval != "none":
        name = canvas.entry(wording.interval(found))
        band: dict[str, Any] = {"color": look["color"], "alpha": 0.22, "linewidth": 0, "label": name}
        if by_quantile:
            far = 100 * max(end, times[-1])
            panel.fill_betweenx(working, found.lower, np.minimum(found.upper, far), **band)
        else:
            panel.fill_between(times, found.lower, found.upper, **band)
    if p is not None and marked is not None:
        end = max(end, 1.05 * marked.value)
        name = canvas.entry(f"{marked.name}: {wording.duration(life.source, marked.value)}")
        panel.plot(
            marked.value, 1 - p, "o", color=look["color"], markeredgecolor="white", zorder=4, label=name
        )
        ends = [marked.lower, min(marked.upper, 100 * end)]
        panel.plot(ends, [1 - p] * 2, "|-", color=look["color"], linewidth=1)
    return panel, end


def _draw_fleet(
    life: Lifetime, p: float | None, until: float | None, level: float, label: Any, ax: Any, options: Any
) -> tuple["Axes", float]:
    assert life.units is not None
    alive = np.flatnonzero(~life.units["failed"].to_numpy())
    shown = alive[np.argsort(life.states.distance[alive])][canvas.spread_over(len(alive), _MOST_UNITS)]
    some = replace(life, states=take(life.states, shown), units=life.units.iloc[shown])
    times = some.quantity("quantile", _SHARES).values(life.source.theta[None]).reshape(len(shown), -1)
    panel = canvas.one_panel(ax)
    for number, (unit, own) in enumerate(zip(life.units.index[shown], times, strict=True)):
        look: dict[str, Any] = canvas.style(number) | {"label": canvas.entry(f"unit {unit}")}
        if len(shown) > 5:
            look = {"color": canvas.BLUE, "linewidth": 0.8, "label": canvas.entry(label or "single units")}
        panel.plot(np.append(0, own), np.append(1, 1 - _SHARES), **look)
    if p is not None:
        name = canvas.entry(f"{wording.percent(p)} chance of failure")
        panel.axhline(1 - p, color=canvas.GREY, linestyle=":", label=name)
    title = f"{len(shown)} of " * (len(shown) < len(alive)) + f"{wording.count(len(alive), 'working unit')}"
    title += f" {wording.conditions(life.source.model, life.at)}".rstrip()
    failed = len(life.units) - len(alive)
    canvas.annotate(panel, title=title + f"; {failed:,} already failed" * bool(failed))
    return panel, float(max(np.interp(0.98, _SHARES, own) for own in times))


def plot_remaining_life(
    source: ParameterSource | Sequence[Lifetime],
    history: Any = None,
    threshold: float | None = None,
    *,
    at: Mapping[str, float] | None = None,
    method: str = "exact",
    level: float = 0.9,
    ax: Any = None,
) -> "Axes":
    """One unit's remaining life as it stood after each of its readings, at most 30 of them.

    The line is the median, and the bars hold the central share `level` of the unit's possible lives. From a
    posterior they include the uncertainty of the parameters; from a fit they do not.

    Args:
        source: A fit, a posterior or assumed values. Or a list of results of `.remaining_life`, one for each
            moment, as when a posterior is updated with every reading; then give nothing else.
        history, threshold, at, method: As for `.remaining_life`, for one unit.
    """
    level = canvas.share("level", level)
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
        lives = [_after_each_reading(source, history, threshold, at, method)]
    shares = [(1 - level) / 2, 0.5, (1 + level) / 2]
    times = np.concatenate([life.units["time"] for life in lives if life.units is not None])
    order = np.argsort(times, kind="stable")
    low, median, high = np.concatenate([_possible_lives(life, shares) for life in lives])[order].T

    panel, first = canvas.one_panel(ax), lives[0]
    name = canvas.entry(f"{wording.percent(level)} of possible lives")
    panel.vlines(times[order], low, high, color="#8fb6d6", linewidth=5, label=name)
    panel.plot(times[order], median, "o-", color=canvas.BLUE, markersize=5, label="median", clip_on=False)
    panel.set_ylim(bottom=0)
    canvas.plain_numbers(panel.xaxis)
    canvas.plain_numbers(panel.yaxis)
    until = f"{first.source.columns.value} reaches {first.threshold:g}"
    title = f"Until {until} {wording.conditions(first.source.model, first.at)}".rstrip()
    x, y = (
        wording.in_time_units(first.source, each) for each in ("time of the latest reading", "remaining life")
    )
    canvas.annotate(panel, x, y, title)
    canvas.legend([panel], panel)
    return panel


def _possible_lives(life: Lifetime, shares: list[float]) -> np.ndarray:
    """The quantiles [units, shares], mixed over the parameters where there is a posterior to mix over."""
    found = getattr(life, "predictive", life).quantile(shares, **_thinned(life))
    return np.reshape(np.asarray(found["value"] if life.fleet else found.value), (-1, len(shares)))


def _thinned(life: Lifetime) -> dict[str, int]:
    """A curve has many points, so from a posterior it rests on draws chosen to stand for all."""
    return {"draws": _DRAWS} if isinstance(life.source, Posterior) else {}


def _after_each_reading(
    source: ParameterSource, history: Any, threshold: Any, at: Any, method: str
) -> Lifetime:
    """The remaining life of a fleet whose k-th unit is the history up to its k-th reading."""
    if source.model.life_test:
        raise ModelError(
            f"{type(source.model).__name__} describes failure times, so no readings arrive to update a unit's "
            "life. Use dj.plot_reliability."
        )
    if history is None or threshold is None:
        raise DegjaxError("Give the unit's readings and the threshold: (source, history, threshold).")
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
    gauge = data.gauge
    fleet = Data(
        Table(pd.DataFrame(table)),
        columns,
        start=data.given_start,
        direction=gauge.direction,
        transform=gauge.transform,
        resolution=gauge.resolution,
        log_sizes=None
        if data.log_sizes is None
        else np.concatenate([data.log_sizes[data.increments.last < stop] for stop in stops]),
    )
    return source.remaining_life(fleet, threshold, at=at, method=method)
