"""The rate of degradation against stress, extrapolated to use."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.core.contract import Model
from degjax.core.support import POSITIVE
from degjax.errors import ModelError, suggest
from degjax.families.process.blocks import group
from degjax.life.quantity import Formula, rows_of
from degjax.life.source import ParameterSource
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.histories import datasets_of, tested_levels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 32
_MOST_LINES = 5
_MOST_DOTS = 1500
_LINE: dict[str, Any] = {"color": canvas.BLUE, "linewidth": 2}


class Observed(NamedTuple):
    """What each unit gained at each of its stresses, and the exposure it took."""

    stress: np.ndarray  # [rows, stresses], standardised
    gained: np.ndarray
    exposure: np.ndarray


def _log_rate(structure: Model, theta: Array, item: tuple[Array, Array]) -> Array:
    """The log of the mean rate over a new unit's first `horizon` of time."""
    stress, horizon = item
    bend = structure.get(theta, "time_power") - 1 if "time_power" in structure.names else 0.0
    return jnp.log(structure.mean_rate(theta, stress)) + bend * jnp.log(horizon)


def rates(source: ParameterSource, stress: np.ndarray, horizon: float) -> Formula:
    items = rows_of((stress, np.full(len(stress), horizon)))
    return Formula("rate", POSITIVE, (len(stress),), _log_rate, source.model.structure, items)


def _observed(source: ParameterSource) -> tuple[Observed, float]:
    """The observed rates, and the length of the test. An increment across a change of stress has no rate."""
    parts = [(np.zeros((0, len(source.model.stresses))), np.zeros(0), np.zeros(0))]
    lengths = []
    for data in [] if source.model.life_test else datasets_of(source):
        layout: Any = source.model.prepare(data)
        spans = layout.spans
        lengths.append(layout.time_scale)
        rows = np.flatnonzero(~spans.length[:, 1:].any(1))
        if len(rows):
            exposure = layout.laws(source.theta)[0]
            code, member = group([spans.unit[rows], spans.level[rows, 0]])
            totals = (np.bincount(code, each[rows]) for each in (layout.values.size, exposure))
            parts.append((spans.levels[spans.level[rows[member], 0]], *totals))  # type: ignore[arg-type]
    stress, gained, exposure = (np.concatenate(each) for each in zip(*parts, strict=True))
    horizon = max(lengths, default=1.0)
    return Observed(stress, gained, exposure / horizon ** (source.params.get("time_power", 1) - 1)), horizon


def plot_rate(
    source: ParameterSource, stress: str | None = None, *, level: float = 0.95, ax: Any = None
) -> Any:
    """The mean rate of degradation against stress, from the levels tested down to use.

    The axes are spaced so that the stress law is a straight line: observed rates that bend away from it
    speak against the law. The line is dashed where it is extrapolated, and the band is its interval at
    `level`. Under power time the rate is the average over the length of the test. With several stresses each
    has a panel, with a line for each level at which the others were tested.

    Args:
        source: A fit, a posterior or assumed values.
        stress: The column of the one stress to show.

    Returns:
        The axes; an array of them if there are several panels.
    """
    canvas.require_source(source, "plot_rate")
    model, level = source.model, canvas.share("level", level)
    if not model.stresses:
        raise ModelError("The model has no stress, so its rate is the same everywhere. Use dj.plot_paths.")
    if not model.accelerate:
        raise ModelError(
            "The test had one level of stress, so it says nothing of the rate at others. Give the slopes "
            "with model.fix, or test at two levels."
        )
    if stress is not None and stress not in model.columns:
        raise ModelError(f"The model has no stress {stress!r}. {suggest(stress, model.columns)}")
    chosen = [k for k, column in enumerate(model.columns) if stress in (None, column)]
    observed, horizon = _observed(source)
    axes = canvas.panels(ax, len(chosen), ", or choose one with stress=", sharey=True)
    if len(axes) > 1 and isinstance(ax, canvas.Canvas | None):
        sheet: Any = axes[0].figure
        sheet.set_figheight(1.4 * sheet.get_figheight())
    unplaced = [
        _draw(panel, source, k, observed, horizon, level) for panel, k in zip(axes, chosen, strict=True)
    ]
    for panel, k, flat in zip(axes, chosen, unplaced, strict=True):
        canvas.log_axis(panel, "y")
        if len(flat):
            panel.plot(
                flat,
                np.full(len(flat), 0.02),
                "x",
                color=canvas.INK,
                transform=panel.get_xaxis_transform(),
                label=f"no wear, or recovery ({len(flat):,})",
            )
        canvas.annotate(panel, wording.stress_name(model.stresses[k]), rate_label(source, horizon))
        canvas.drop_inner_label(panel, ax)
        canvas.legend([panel], panel)
    return canvas.returned(axes)


def rate_label(source: ParameterSource, horizon: float) -> str:
    time = wording.time_unit(source, False) or f"unit of {source.columns.time}"
    if source.model.life_test:
        return f"share of the way to failure per {time}"
    value = f"log {source.columns.value}" if source.gauge.transform else source.columns.value
    way = {"up": "rise", "down": "fall", None: "change"}[source.gauge.direction]
    label = f"{way} in {value} per {time}"
    return label + f"\n(averaged from 0 to {wording.duration(source, horizon, 4)})" * (
        "time_power" in source.params
    )


def _draw(
    ax: "Axes", source: ParameterSource, k: int, observed: Observed, horizon: float, level: float
) -> np.ndarray:
    """Draw stress `k`. Return the levels of the observed rates that a logarithmic axis has no place for."""
    model = source.model
    stress, others = model.stresses[k], [each for each in model.stresses if each is not model.stresses[k]]
    tested = observed.stress[:, k]
    if model.life_test:
        tested = stress.standardise(tested_levels(source)[:, 0])
    ends = np.array([tested.min(initial=0), tested.max() if len(tested) else 1.0])
    ends[1] = max(ends[1], 0.0) if ends[0] < 0 else ends[1] or 1.0
    settings, which = np.unique(np.delete(observed.stress, k, axis=1), axis=0, return_inverse=True)
    which, exposure, adjusted = which.ravel(), observed.exposure, len(settings) > _MOST_LINES
    if adjusted:
        alone = observed.stress * (np.arange(len(model.stresses)) == k)
        here, there = (
            rates(source, x, horizon).values(source.theta[None])[0] for x in (observed.stress, alone)
        )
        exposure, settings, which = exposure * here / there, np.zeros((1, len(others))), 0 * which

    def line(x: np.ndarray, setting: np.ndarray) -> Formula:
        return rates(source, np.insert(np.tile(setting, (len(x), 1)), k, x, axis=1), horizon)

    def named(setting: np.ndarray) -> str:
        levels = [each.physical(x) for each, x in zip(others, setting, strict=True)]
        return f" at {wording.stress_levels(others, levels)}" if others else ""

    # The line with the other stresses at use, which is the one that life at use rests on.
    at_use = np.zeros(len(others))
    seen = tested if model.life_test else tested[~np.any(np.delete(observed.stress, k, axis=1), axis=1)]
    x = np.union1d(
        np.linspace(ends[0], ends[1], _POINTS), [0, *([seen.min(), seen.max()] if len(seen) else [])]
    )
    rate = source.estimate(line(x, at_use), level=level)
    levels = stress.physical(x)
    if rate.interval != "none":
        label = canvas.entry(f"{wording.percent(level)} interval")
        ax.fill_between(levels, rate.lower, rate.upper, color=canvas.BAND, linewidth=0, label=label)
    inside = (x >= seen.min(initial=np.inf)) & (x <= seen.max(initial=-np.inf))
    if rate.interval == "none" and not len(observed.gained):
        ax.plot(levels, rate.value, label=canvas.entry("assumed" + named(at_use)), **_LINE)
    else:
        if not inside.all():
            ax.plot(levels, rate.value, "--", label=canvas.entry("extrapolated" + named(at_use)), **_LINE)
        if inside.sum() > 1:
            ax.plot(levels[inside], rate.value[inside], label=canvas.entry("fitted" + named(at_use)), **_LINE)
    value = rate.value[x == 0][0]
    label = canvas.entry(f"use, {wording.stress_level(stress, stress.use)}: {wording.figure(value, 3)}")
    ax.plot(stress.use, value, "*", color=canvas.RED, markersize=13, label=label, zorder=5)

    for number, setting in enumerate(settings):
        rows = np.flatnonzero(which == number)
        colour = canvas.style(number + 1)["color"] if others else canvas.INK
        look = {"color": colour, "marker": canvas.marker(number), "linestyle": ""}
        if setting.any():
            x = np.linspace(tested[rows].min(), tested[rows].max(), _POINTS)
            fitted = line(x, setting).values(source.theta[None])[0]
            ax.plot(stress.physical(x), fitted, color=colour, linewidth=1.2)
        label = (", adjusted to be" * adjusted) + named(setting)
        gains = Observed(stress.physical(tested[rows]), observed.gained[rows], exposure[rows])
        _draw_observed(ax, gains, look, label, number == 0)

    # The law's own scale, turned so that levels rise to the right.
    sign = np.sign(stress.high - stress.use)
    low, high = np.sort(stress.physical(ends))
    canvas.scale_between(ax, lambda at: sign * stress.standardise(at), lambda x: stress.physical(sign * x))
    margin = np.sort(stress.physical(ends + 0.04 * np.ptp(ends) * np.array([-1, 1])))
    ax.set_xlim(*(margin if margin[0] < low and margin[1] > high else (low, high)))
    if high > 10 * low > 0 and np.isclose(stress.physical(ends.mean()), np.sqrt(low * high)):
        canvas.log_axis(ax, "x")
    canvas.plain_numbers(ax.xaxis)
    return stress.physical(observed.stress[observed.gained <= 0, k])


def _draw_observed(ax: "Axes", observed: Observed, look: dict[str, Any], label: str, first: bool) -> None:
    """Single units and the mean at each level; `observed.stress` holds the physical levels."""
    levels, gained, exposure = observed
    rows = np.flatnonzero(gained > 0)
    rows = rows[np.argsort((gained / exposure)[rows])][canvas.spread_over(len(rows), _MOST_DOTS)]
    distinct, which = np.unique(levels, return_inverse=True)
    pooled = len(distinct) <= 40
    name = ("single units" if first else None) if pooled else canvas.entry(f"single units{label}")
    small: dict[str, Any] = look | {
        "markersize": 3.5,
        "markerfacecolor": "none",
        "markeredgewidth": 0.6,
        "alpha": 0.6,
    }
    if look["color"] == canvas.INK:
        small["color"] = canvas.GREY
    ax.plot(levels[rows], (gained / exposure)[rows], label=name, **small)
    if pooled:
        means = np.bincount(which, gained) / np.bincount(which, exposure)
        ax.plot(
            distinct[means > 0],
            means[means > 0],
            markersize=7.5,
            markeredgecolor="white",
            zorder=4,
            label=canvas.entry(f"observed mean{label}"),
            **look,
        )
