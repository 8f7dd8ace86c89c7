"""The rate of degradation against stress, extrapolated to use."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from degjax.core.contract import AbstractModel
from degjax.core.schedules.schedule import Schedule
from degjax.core.stress import Stress
from degjax.core.support import POSITIVE
from degjax.core.timeline import group, timeline_of
from degjax.data.readings import Columns, Data
from degjax.errors import ModelError, suggest
from degjax.io.table import starts_of_runs
from degjax.life.quantity import Formula, rows_of
from degjax.life.source import ParameterSource
from degjax.numerics.arrays import Levels, Scalar, Theta
from degjax.numerics.guard import guarded
from degjax.numerics.precision import float64
from degjax.numerics.scalars import share
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Panel, Panels, Series, Where
from degjax.reporting.plots.levels import nominal_timeline
from degjax.reporting.sources import data_of, mean_wear, read_at, tested_levels

_POINTS = 32
_MOST_LINES = 5
_MOST_DOTS = 1500


class Observed(NamedTuple):
    """What each unit gained at each of its stresses, and the time in which the model's rate would gain as expected."""

    stress: Float[np.ndarray, "points stresses"]  # standardised
    gained: Series
    exposure: Series


def _log_rate(model: AbstractModel, theta: Theta, item: tuple[Levels, Scalar]) -> Scalar:
    """Where `mean_rate` is not wear for each unit of time, the rate is the average over a new unit's `horizon`."""
    stress, horizon = item
    if model.pace_is_rate:
        return jnp.log(model.mean_rate(theta, stress))
    return jnp.log(model.mean_path(theta, Schedule(1, stress[None], jnp.ones(1), horizon))[0] / horizon)


def _horizon(source: ParameterSource) -> float:
    return 1.0 if (data := data_of(source)) is None else source.model.prepare(data).time_scale


def rates(source: ParameterSource, stress: Levels) -> Formula:
    """The mean rate at one standardised `stress`, or at each row of them."""
    rows = np.atleast_2d(stress)
    items = rows_of((rows, np.full(len(rows), _horizon(source))))
    return Formula("rate", POSITIVE, stress.shape[:-1], _log_rate, source.model.structure, items)


def _rate_values(source: ParameterSource, stress: Levels) -> Series:
    return rates(source, stress).values(source.theta[None])[0]


def _at_constant_stress(
    source: ParameterSource, time: Series, level: Int[np.ndarray, " rows"], levels: Levels
) -> Series:
    """The mean wear at each `time` of a unit that has always been at that row's `level`."""
    wear = np.zeros(len(time))
    for k in np.unique(level):
        ages, place = np.unique(time[level == k], return_inverse=True)
        wear[level == k] = mean_wear(source, read_at(ages, np.tile(levels[k], (len(ages), 1))))[place]
    return wear


def _of_specimens(source: ParameterSource, data: Data) -> Observed:
    """Specimens that were aged together count as one unit. Their wear is from the fitted start."""
    _, time, level, levels = timeline_of(source.model, data, theta=source.theta)
    nominal = nominal_timeline(source.model, data, source.theta)[0]
    rows = np.flatnonzero((time > 0) & ~np.isnan(data.value) & (data.side == 0))
    gained = data.gauge.level(data.value[rows]) - data.gauge.level(source.start_reading())
    exposure = (
        _at_constant_stress(source, time[rows], level[rows], levels)
        / _rate_values(source, nominal.levels)[nominal.level[rows]]
    )
    cell, member = group([time[rows], nominal.level[rows]])
    return Observed(
        nominal.levels[nominal.level[rows[member]]], np.bincount(cell, gained), np.bincount(cell, exposure)
    )


@float64
def _observed(source: ParameterSource) -> Observed:
    """An observed rate is the model's at the nominal level, times observed over expected wear at the actual one.

    Across a change of stress there is none.
    """
    model, data = source.model, data_of(source)
    if not isinstance(data, Data):
        return Observed(np.zeros((0, len(model.stresses))), np.zeros(0), np.zeros(0))
    (unit, time, level, levels), steps = timeline_of(model, data, theta=source.theta), data.increments
    if not model.repeated:
        return _of_specimens(source, data)
    # At any stress a unit is where one at use would be at some age, so one mean path serves all.
    pace = np.exp(model.log_pace(source.theta, levels))[level]
    aged = pace * np.where(starts_of_runs(unit), time, np.diff(time, prepend=0.0))
    age = pd.Series(aged).groupby(unit).cumsum().to_numpy()
    ages, place = np.unique(np.append(0.0, age), return_inverse=True)
    path = mean_wear(source, read_at(ages, np.zeros((len(ages), len(model.stresses)))))[place]
    if not model.one_curve:
        path = np.append(0.0, _at_constant_stress(source, time, level, levels))
    expected = path[steps.last + 1] - np.where(steps.begin > 0, path[steps.first], 0.0)
    _, _, level, levels = nominal_timeline(model, data, source.theta)[0]
    spell = np.cumsum(starts_of_runs(level))
    kept = np.flatnonzero(spell[steps.first] == spell[steps.last])
    code, member = group([steps.unit[kept], level[steps.last[kept]]]) if len(kept) else (kept, kept)
    gained, expected = (np.bincount(code, each[kept]) for each in (data.sizes(data.gauge), expected))
    own = level[steps.last[kept[member]]]
    return Observed(levels[own], gained, expected / _rate_values(source, levels)[own])


@guarded("The plot")
def plot_rate(
    source: ParameterSource, stress: str | None = None, *, level: float = 0.95, ax: Where = None
) -> Panels:
    """Plot the mean rate of degradation against stress, from the levels tested down to use.

    The axes are spaced so that a law that is linear in the log of the rate is a straight line. Observed rates
    that bend away from the line speak against the law. The line is dashed where it is extrapolated, and the band
    is its interval at `level`. Under power time the rate is the average over the length of the test, and under a
    `Curve` it is the rate in x = rate·t. With several stresses each has a panel, with a line for each level at
    which the others were tested. Logged stresses are gathered at their nominal levels, and a continuum in a few bands.

    Args:
        source: An analysis (its leading model), a fit, a posterior or assumed values.
        stress: The column of the one stress to show.
        level: The confidence of the band.
        ax: Axes for each panel.

    Returns:
        The axes; an array of them if there are several panels.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> fit = dj.fit(dj.Gamma(dj.Arrhenius("kelvin", use=298, high=383, unit="K")), data)
        >>> ax = dj.plot_rate(fit)
    """
    canvas.require_source(source, "plot_rate")
    model, level = source.model, share("level", level)
    chosen = chosen_stresses(model, stress)
    observed = _observed(source)
    axes = canvas.panels(ax, len(chosen), ", or choose one with stress=", sharey=True, row=3.0)
    for panel, k in zip(axes, chosen, strict=True):
        _draw(panel, source, k, observed, level)
    for panel, k in zip(axes, chosen, strict=True):
        canvas.log_axis(panel, "y")
        # A logarithmic axis has no place for these, so they stand at its foot.
        if len(flat := model.stresses[k].physical(observed.stress[observed.gained <= 0, k])):
            label, foot = f"no wear, or recovery ({len(flat):,})", panel.get_xaxis_transform()
            panel.plot(flat, np.full(len(flat), 0.02), "x", color=canvas.INK, transform=foot, label=label)
        canvas.annotate(panel, wording.stress_name(model.stresses[k]), rate_label(source))
    canvas.legends(axes, ax)
    return canvas.returned(axes, ax)


def chosen_stresses(model: AbstractModel, stress: str | None) -> list[int]:
    """The positions of the stresses to show."""
    if not model.stresses:
        raise ModelError("The model has no stress, so its rate is the same everywhere. Use dj.plot_paths.")
    if not model.accelerate:
        raise ModelError(
            "The test had one level of stress, so it says nothing of the rate at others. Give the slopes "
            "with model.fix, or test at two levels."
        )
    if stress is not None and stress not in model.columns:
        raise ModelError(f"The model has no stress {stress!r}. {suggest(stress, model.columns)}")
    return [k for k, column in enumerate(model.columns) if stress in (None, column)]


def stress_ends(tested: Float[np.ndarray, "levels stresses"], k: int) -> Float[np.ndarray, " 2"]:
    """The standardised range of stress `k` that holds use and the levels `tested`."""
    ends = np.array([tested[:, k].min(initial=0), tested[:, k].max() if len(tested) else 1.0])
    ends[1] = max(ends[1], 0.0) if ends[0] < 0 else ends[1] or 1.0
    return ends


def rate_label(source: ParameterSource) -> str:
    time = wording.time_unit(source, False) or f"unit of {source.columns.time}"
    if not isinstance(source.columns, Columns):
        return f"share of the way to failure per {time}"
    value = f"log {source.columns.value}" if source.gauge.transform else source.columns.value
    way = {"up": "rise", "down": "fall", None: "change"}[source.gauge.direction]
    label, horizon = f"{way} in {value} per {time}", _horizon(source)
    if not source.model.pace_is_rate:
        return f"{label}\n(averaged from 0 to {wording.duration(source, horizon, 4)})"
    half, whole = mean_wear(
        source, read_at(horizon * np.array([0.5, 1]), np.ones((2, len(source.model.stresses))))
    )
    return label + "\n(nominal: the mean path is curved)" * (not np.isclose(2 * half, whole, 1e-9, 0))


def _draw(ax: Panel, source: ParameterSource, k: int, observed: Observed, level: float) -> None:
    """Draw stress `k`, with a series for each setting of the others."""
    stresses, tested = source.model.stresses, tested_levels(source)
    stress, others = stresses[k], stresses[:k] + stresses[k + 1 :]
    ends = stress_ends(tested, k)
    settings, which = np.unique(np.delete(observed.stress, k, axis=1), axis=0, return_inverse=True)
    which, exposure, adjusted = which.ravel(), observed.exposure, len(settings) > _MOST_LINES
    if adjusted:
        alone = observed.stress * (np.arange(len(stresses)) == k)
        exposure = exposure * _rate_values(source, observed.stress) / _rate_values(source, alone)
        settings, which = np.zeros((1, len(others))), 0 * which

    def line(x: Series, setting: Levels) -> Levels:
        return np.insert(np.tile(setting, (len(x), 1)), k, x, axis=1)

    def named(setting: Float[np.ndarray, " stresses"]) -> str:
        return f" at {wording.standardised_levels(others, setting)}" if others else ""

    # The line with the other stresses at use, which is the one that life at use rests on.
    at_use, seen = np.zeros(len(others)), tested[~np.delete(tested, k, axis=1).any(axis=1), k]
    seen = np.append(seen, observed.stress[~np.delete(observed.stress, k, axis=1).any(axis=1), k])
    x = np.union1d(
        np.linspace(ends[0], ends[1], _POINTS), [0, *([seen.min(), seen.max()] if len(seen) else [])]
    )
    rate = source.estimate(rates(source, line(x, at_use)), level=level)
    levels, values = stress.physical(x), np.ravel(rate.value)
    if rate.interval != "none":
        label = canvas.entry(f"{wording.percent(level)} interval")
        ax.fill_between(levels, rate.lower, rate.upper, color=canvas.BAND, linewidth=0, label=label)
    inside = (x >= seen.min(initial=np.inf)) & (x <= seen.max(initial=-np.inf))
    draw = partial(ax.plot, color=canvas.BLUE, linewidth=2)
    if rate.interval == "none":
        draw(levels, values, label=canvas.entry("assumed" + named(at_use)))
    elif not inside.all():
        draw(levels, values, "--", label=canvas.entry("extrapolated" + named(at_use)))
    if inside.sum() > 1:
        draw(levels[inside], values[inside], label=canvas.entry("fitted" + named(at_use)))
    value = values[x == 0][0]
    label = canvas.entry(f"use, {wording.stress_level(stress, stress.use)}: {wording.figure(value, 3)}")
    ax.plot(stress.use, value, "*", color=canvas.RED, markersize=13, label=label, zorder=5)

    for number, setting in enumerate(settings):
        rows = np.flatnonzero(which == number)
        own, colour = observed.stress[rows, k], canvas.style(number + 1)["color"] if others else canvas.INK
        if setting.any():
            x = np.linspace(own.min(), own.max(), _POINTS)
            ax.plot(stress.physical(x), _rate_values(source, line(x, setting)), color=colour, linewidth=1.2)
        label = (", adjusted to be" * adjusted) + named(setting)
        _draw_observed(
            ax,
            Observed(stress.physical(own), observed.gained[rows], exposure[rows]),
            colour,
            number,
            label,
            "single units" if source.model.repeated else "single ages",
        )
    straighten(ax, stress, ends)


@np.errstate(all="ignore")
def straighten(ax: Panel, stress: Stress, ends: Float[np.ndarray, " 2"]) -> None:
    """Give the x axis the law's own scale, turned so that levels rise to the right."""
    sign, (low, high) = np.sign(stress.high - stress.use), np.sort(stress.physical(ends))
    # The law may have no value far outside the limits.
    forward = np.errstate(all="ignore")(lambda at: sign * stress.standardise(at))
    inverse = np.errstate(all="ignore")(lambda x: stress.physical(sign * x))
    ax.set_xscale("function", functions=(forward, inverse))
    margin = np.sort(stress.physical(ends + 0.04 * np.ptp(ends) * np.array([-1, 1])))
    ax.set_xlim(*(margin if margin[0] < low and margin[1] > high else (low, high)))
    if high > 10 * low > 0 and np.isclose(stress.physical(ends.mean()), np.sqrt(low * high)):
        canvas.log_axis(ax, "x")
    else:  # the scale crowds the numbers at one end
        inches, longest = ax.bbox.width / ax.figure.dpi, len(wording.figure(high))
        ax.locator_params("x", nbins=int(np.clip(11 * inches / (longest + 2), 3, 8)))
    canvas.plain_numbers(ax.xaxis)


def _draw_observed(ax: Panel, observed: Observed, colour: str, number: int, label: str, noun: str) -> None:
    """Single units and the mean at each level; `observed.stress` holds the physical levels."""
    levels, gained, exposure = observed
    rows = np.flatnonzero(gained > 0)
    rows = rows[np.argsort((gained / exposure)[rows])][canvas.spread_over(len(rows), _MOST_DOTS)]
    distinct, which = np.unique(levels, return_inverse=True)
    pooled = len(distinct) <= 40
    name = (noun if number == 0 else None) if pooled else canvas.entry(noun + label)
    dots = partial(ax.plot, linestyle="", marker=canvas.marker(number))
    hollow = partial(dots, markersize=3.5, markerfacecolor="none", markeredgewidth=0.7, alpha=0.85)
    hollow(
        levels[rows],
        (gained / exposure)[rows],
        color=canvas.GREY if colour == canvas.INK else colour,
        label=name,
    )
    if pooled:
        means = np.bincount(which, gained) / np.bincount(which, exposure)
        name = canvas.entry(f"observed mean{label}")
        shown = distinct[means > 0], means[means > 0]
        dots(*shown, color=colour, markersize=7.5, markeredgecolor="white", zorder=4, label=name)
