"""Readings over time, against what a model expects of them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from jaxtyping import Int

from degjax.api.analyses import Analysis
from degjax.core.timeline import changes_between_rows
from degjax.data.readings import Data
from degjax.errors import DegjaxError, ModelError
from degjax.life.source import ParameterSource
from degjax.life.threshold import Threshold, reading_at, share_of_start
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import share
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Look, Panel, Panels, Where
from degjax.reporting.plots.groups import StressGroup, expected, stress_groups
from degjax.reporting.sources import data_of

_MOST_PANELS = 12
_MOST_UNITS = 100
_MOST_READINGS = 400
_MOST_SPECIMENS = 2000
_MOST_STEPS = 8


@guarded("The plot")
def plot_paths(
    source: ParameterSource | Data,
    threshold: Threshold | None = None,
    *,
    data: Data | None = None,
    level: float = 0.9,
    ax: Where = None,
) -> Panels:
    """Each unit's readings, with the fitted mean and band, the changes of stress and the threshold.

    There is a panel for each stress history. The band holds the central share `level` of units at each time,
    in 4,000 paths simulated at `source.params`; it leaves out the uncertainty of the parameters. A panel
    shows at most 100 units, chosen evenly from the least to the most worn.

    Args:
        source: A fit, a posterior or assumed values; or data from `dj.read`, to see the readings alone.
        threshold: The reading at which a unit fails.
        data: Readings to show in place of the source's own.
        ax: Axes for each panel, or one for them all.

    Returns:
        The axes; an array of them if there are several panels.
    """
    level = share("level", level)
    fitted, data = _arguments(source, data)
    gauge = data.gauge
    if threshold is not None:
        start = 1.0
        if share_of_start(threshold):
            first = data.value[(data.time == data.time.min()) & ~np.isnan(data.measured)]
            start = (
                (fitted and fitted.origin) or data.start or (float(np.median(first)) if len(first) else 0.0)
            )
        threshold = reading_at(threshold, gauge, start)
    groups = [] if fitted is None else stress_groups(fitted.model, data, fitted.theta)
    changing = fitted is not None and changes_between_rows(fitted.model, data)
    together = len(groups) > _MOST_PANELS or (np.array(ax, dtype=object).size == 1 and not canvas.is_ours(ax))
    axes = canvas.panels(ax, 1 if together else max(len(groups), 1), ", or give just one", sharey=True)

    if fitted is None or len(groups) > _MOST_PANELS:
        title = _draw_units(axes[0], data, np.arange(len(data.units)), canvas.INK, "o")
        note = f" under {len(groups):,} stress histories, too many for fitted bands" if groups else ""
        canvas.annotate(axes[0], title=title + note)
    elif together and len(groups) > 1:
        for number, group in enumerate(groups):
            look = canvas.style(number)
            _draw_units(axes[0], data, group.units, look["color"], canvas.marker(number), None)
            _draw_model(axes[0], fitted, data, group, level, look, _name(fitted, group, changing))
        canvas.annotate(axes[0], title=f"Fitted means, and bands for {wording.percent(level)} of units")
    else:
        for panel, group in zip(axes, groups, strict=True):
            title = _draw_units(panel, data, group.units, "#555555", "o")
            _draw_model(panel, fitted, data, group, level, canvas.style(0))
            labelled = not changing and _draw_steps(panel, fitted, group, len(groups) == 1)
            name = "" if labelled else _name(fitted, group, changing)
            canvas.annotate(panel, title=f"{name}: {title}" if name else title)

    if isinstance(fitted, Analysis) and data is fitted.data:
        alone = together or len(axes) == 1
        _draw_set_aside(
            fitted, axes, [np.arange(len(data.units))] if alone else [each.units for each in groups]
        )
    for panel in axes:
        if threshold is not None:
            label = f"threshold {wording.figure(threshold, 6)}"
            panel.axhline(threshold, color=canvas.RED, linestyle="--", linewidth=1.3, label=label)
        panel.autoscale_view()
        panel.set_xlim(left=0)
        panel.locator_params("x", nbins=8 if len(axes) == 1 else 4)
        if gauge.transform == "log":
            canvas.log_axis(panel, "y")
        canvas.annotate(
            panel, wording.time_name(data), data.columns.value + " (log scale)" * bool(gauge.transform)
        )
    canvas.legend(axes, ax)
    return canvas.returned(axes, ax)


def _arguments(source: ParameterSource | Data, data: Data | None) -> tuple[ParameterSource | None, Data]:
    if isinstance(source, Data):
        if data is not None:
            raise DegjaxError("data= goes with a fit or assumed values. Give the readings once.")
        return None, source
    canvas.require(
        source, ParameterSource, "plot_paths", "a fit, a posterior, assumed values or data from dj.read"
    )
    if source.model.reads is not Data:
        raise ModelError(
            f"{type(source.model).__name__} describes failure times, so there are no paths to plot. "
            "Use dj.plot_reliability or dj.plot_profile."
        )
    shown = data_of(source) if data is None else data
    if shown is None:
        raise DegjaxError(
            "There are no readings to plot. Give them as data=, from dj.read or from .simulate(test)."
        )
    if not isinstance(shown, Data):
        raise DegjaxError(f"dj.plot_paths takes as data= the result of dj.read, not {type(shown).__name__}.")
    own, given = source.gauge, shown.gauge
    if given.direction is None and own.direction is None:
        raise DegjaxError(
            f"It is not clear whether {shown.columns.value!r} rises or falls as units wear. Say which with "
            "dj.read(..., direction=)."
        )
    known = own.direction is not None or own.transform is not None
    if known and given.transform != own.transform:
        raise DegjaxError(
            f"The data were read with transform={given.transform!r}, but the model describes readings with "
            f"transform={own.transform!r}. Read both the same way."
        )
    return source, shown


def _draw_set_aside(
    analysis: Analysis, axes: Sequence[Panel], units: list[Int[np.ndarray, " units"]]
) -> None:
    """One that would squeeze the other readings out of sight is drawn at the edge."""
    low, high = np.nanmin(analysis.data.value), np.nanmax(analysis.data.value)
    for panel, own in zip(axes, units, strict=True):
        if len(some := analysis.set_aside[analysis.set_aside["unit"].isin(analysis.data.units[own])]):
            readings = some["reading"].clip(low - (high - low) / 2, high + (high - low) / 2)
            panel.plot(some["time"], readings, "x", color=canvas.RED, zorder=4, label="set aside")


def _draw_remarks(
    ax: Panel, data: Data, rows: Int[np.ndarray, " rows"], units: Int[np.ndarray, " units"], colour: str
) -> None:
    """Mark those of `rows` that are only a limit, and those of `units` that failed, level with their last reading."""
    dots = partial(ax.plot, linestyle="", color=colour, markersize=4, alpha=0.75, zorder=3, clip_on=False)
    for side, marker, words in ((1, "^", "at least"), (-1, "v", "at most")):
        if len(some := rows[data.side[rows] == side]):
            dots(
                data.time[some],
                data.value[some],
                marker=marker,
                markerfacecolor="none",
                label=f"censored: {words} this",
            )
    _, row, last = (each[np.isin(data.failed_units.unit, units)] for each in data.failed_units)
    cross = partial(dots, marker="X", color=canvas.RED, markersize=7, zorder=4, label="found failed")
    if (read := last >= 0).any():
        height, by = data.value[last[read]], data.time[row[read]]
        ax.hlines(height, data.time[last[read]], by, canvas.RED, "dotted", linewidth=1)
        cross(by, height)
    if not read.all():  # with no reading to stand level with, along the top
        cross(data.time[row[~read]], np.full((~read).sum(), 0.98), transform=ax.get_xaxis_transform())


def _draw_specimens(
    ax: Panel, data: Data, units: Int[np.ndarray, " units"], colour: str, marker: str, label: str | None
) -> str:
    """Draw the specimens among `units`, and the unaged ones, which belong to every stress."""
    rows = data.last_rows[units][data.last_rows[units] >= 0]
    count, rows = len(rows), np.union1d(rows, np.flatnonzero((data.time == 0) & ~np.isnan(data.value)))
    rows = rows[np.argsort(data.value[rows])][canvas.spread_over(len(rows), _MOST_SPECIMENS)]
    dots = partial(ax.plot, linestyle="", color=colour, markersize=4, alpha=0.75, zorder=3, clip_on=False)
    exact = rows[data.side[rows] == 0]
    dots(data.time[exact], data.value[exact], marker=marker, markeredgewidth=0, label=label)
    _draw_remarks(ax, data, rows, units, colour)
    return wording.count(count, "specimen")


def _draw_units(
    ax: Panel,
    data: Data,
    units: Int[np.ndarray, " units"],
    colour: str,
    marker: str,
    label: str | None = "readings",
) -> str:
    """Draw `units`, or a spread of them, and say how many."""
    if data.read_once and (data.specimens or data.given_start is None):
        return _draw_specimens(ax, data, units, colour, marker, label)
    given, units = units, units[data.last_rows[units] >= 0]
    by_wear = units[np.argsort(data.value[data.last_rows[units]], kind="stable")]
    shown = by_wear[canvas.spread_over(len(units), _MOST_UNITS)]
    limits = np.flatnonzero(data.side)
    limits = limits[np.isin(data.unit_index[limits], shown)]
    _draw_remarks(ax, data, limits[canvas.spread_over(len(limits), _MOST_SPECIMENS)], given, colour)
    parts, longest = [], 0
    for first, stop in zip(*np.searchsorted(data.unit_index, [shown, shown + 1]), strict=True):
        rows = first + np.flatnonzero(~np.isnan(data.value[first:stop]))
        rows = rows[canvas.spread_over(len(rows), _MOST_READINGS)]
        points = np.column_stack([data.time[rows], data.measured[rows]])
        if data.given_start is not None and points[0, 0] > 0:
            points = np.vstack([[0, data.given_start], points])
        parts += [points, np.full((1, 2), np.nan)]
        longest = max(longest, len(points))
    if parts:
        dots = longest == 1 or (longest <= 40 and longest * len(shown) <= 600)
        ax.plot(
            *np.concatenate(parts).T,
            color=colour,
            linewidth=0.7 if len(shown) <= 30 else 0.4,
            alpha=0.75,
            marker=marker if dots else "",
            markersize=2.5,
            markeredgewidth=0,
            label=label,
        )
    return f"{len(shown)} of " * (len(shown) < len(units)) + wording.count(len(units), "unit")


def _draw_model(
    ax: Panel,
    source: ParameterSource,
    data: Data,
    group: StressGroup,
    level: float,
    look: Look,
    name: str | None = None,
) -> None:
    gauge = source.gauge if source.gauge.direction is not None else data.gauge
    start = data.start if source.origin is None else source.origin
    if start is not None:
        times, readings = np.zeros(1), np.array([start])
    else:
        # Without a common start, simulated paths set out from the units' own first readings.
        read = np.flatnonzero(~np.isnan(data.measured))
        units = group.units[np.isin(group.units, data.unit_index[read])]
        if len(units) == 0:
            return
        first = read[np.searchsorted(data.unit_index[read], units[canvas.spread_over(len(units), 200)])]
        times, readings = data.time[first], data.value[first]
    grid, mean, paths = expected(source, group, times, data.start is not None and source.model.repeated)
    anchor, origin = np.searchsorted(grid, times), gauge.level(readings)
    mean = mean + (origin - mean[anchor]).mean()
    which = np.arange(len(paths)) % len(anchor)
    own = paths[np.arange(len(paths)), anchor[which]] * (source.origin is None)
    paths = paths + (origin[which] - own)[:, None]
    band = gauge.reading(np.quantile(paths, [(1 - level) / 2, (1 + level) / 2], axis=0))
    kept = slice(anchor.min(), None)
    alone = name is None
    ax.fill_between(
        grid[kept],
        *band[:, kept],
        color=canvas.BAND if alone else look["color"],
        alpha=0.8 if alone else 0.15,
        linewidth=0,
        label=canvas.entry(f"band for {wording.percent(level)} of units") if alone else None,
    )
    if alone and len(group.units) > 30 and source.model.repeated:  # so many paths would hide the band
        ax.plot(grid[kept], band[:, kept].T, color=look["color"], linewidth=0.9)
    centre = ("assumed " if data_of(source) is None else "fitted ") + source.model.mean_path_name(
        bool(gauge.transform)
    )
    ax.plot(grid[kept], gauge.reading(mean)[kept], linewidth=2.2, label=canvas.entry(name or centre), **look)


def _name(source: ParameterSource, group: StressGroup, changing: bool) -> str:
    if changing:
        stresses = source.model.stresses
        ends = np.transpose([each.physical(x) for each, x in zip(stresses, group.levels.T, strict=True)])
        low, high = (
            wording.stress_levels(stresses, [float(f"{x:.3g}") for x in end(ends, 0)])
            for end in (np.min, np.max)
        )
        return f"in effect {low}" + f" to {high}" * (low != high)
    few = len(group.ends) <= 4
    levels = group.levels if few else group.levels[[0, -1]]
    names = [wording.standardised_levels(source.model.stresses, row) for row in levels]
    return " → ".join(names) if few else f"{names[0]} → … → {names[1]} in {len(group.ends):,} steps"


def _draw_steps(ax: Panel, source: ParameterSource, group: StressGroup, roomy: bool) -> bool:
    """Mark the changes of stress. Say whether there was room to write each level above its step."""
    if not 1 < len(group.ends) <= 5 * _MOST_STEPS:
        return False
    for change in group.ends[:-1]:
        ax.axvline(change, color=canvas.INK, linestyle=":", linewidth=1, label="change of stress")
    names = [wording.standardised_levels(source.model.stresses, row) for row in group.levels]
    lengths = np.diff(group.ends, prepend=0)
    room = 90 * lengths / group.ends[-1]
    if not roomy or len(names) > _MOST_STEPS or any(len(name) > room[k] for k, name in enumerate(names)):
        return False
    top = ax.get_xaxis_transform()
    for name, middle in zip(names, group.ends - lengths / 2, strict=True):
        ax.text(middle, 0.99, canvas.literal(name), transform=top, ha="center", va="top", fontsize="small")
    ax.margins(y=0.09)
    return True
