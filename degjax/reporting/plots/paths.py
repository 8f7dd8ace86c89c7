"""Readings over time, against what a model expects of them."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Int

from degjax.api.analyses import Analysis
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.errors import DegjaxError
from degjax.life.source import ParameterSource
from degjax.life.threshold import Threshold, reading_at, share_of_start
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import share
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Look, Panel, Panels, Series, Where
from degjax.reporting.plots.columns import groups_of_data
from degjax.reporting.plots.expected import expected
from degjax.reporting.plots.failures import plot_failures
from degjax.reporting.plots.groups import MOST_GROUPS, StressGroup, groups_of_model
from degjax.reporting.sources import data_of

_MOST_UNITS = 100
_MOST_READINGS = 400
_MOST_SPECIMENS = 2000
_MOST_STEPS = 8
_CROWD = 40
_PLAIN = Look(color="#555555", linestyle="-")


@guarded("The plot")
def plot_paths(
    source: ParameterSource | Data | Failures,
    threshold: Threshold | None = None,
    *,
    data: Data | Failures | None = None,
    by: str | Sequence[str] | None = None,
    level: float = 0.9,
    ax: Where = None,
) -> Panels:
    """Plot each unit's readings over time, grouped by stress, with the model's mean and band if there is a model.

    Data alone are drawn in one panel, with a colour for each stress history. The stress columns are found from the
    data. With a model, each stress history has a panel. Logged values such as 84.7, 85.2 and 85.1 count as one
    level, and a continuum of levels is cut into a few bands.

    The band holds the central share `level` of units at each time, in 4,000 paths simulated at `source.params`. It
    leaves out the uncertainty of the parameters. A group shows at most 100 units, chosen evenly from the least to
    the most worn.

    Failure times have two panels: the share of units that have failed, and each unit's marker at its end.

    Args:
        source: An analysis, a fit, a posterior or assumed values; or data from `dj.read` or `dj.read_failures`.
        threshold: The reading at which a unit fails.
        data: Data to show in place of the source's own.
        by: For readings alone, the column or columns to group by, in place of those that look like stresses.
            They may hold labels, such as a batch. An empty list gives no groups.
        level: The share of units that the band holds.
        ax: Axes for each group, or one for them all.

    Returns:
        The axes; an array of them if there are several panels.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> ax = dj.plot_paths(data)
        >>> fit = dj.fit(dj.Gamma(dj.Arrhenius("kelvin", use=298, high=383, unit="K")), data)
        >>> ax = dj.plot_paths(fit, threshold=50)
    """
    level = share("level", level)
    fitted, shown = _arguments(source, data)
    if by is not None and (fitted is not None or isinstance(shown, Failures)):
        raise DegjaxError("by= groups readings alone, as in dj.plot_paths(data, by=...). Leave it out here.")
    if isinstance(shown, Failures):
        if threshold is not None:
            raise DegjaxError("Failure times have no threshold to draw. Leave it out.")
        return plot_failures(fitted, shown, level, ax)
    data, relative = shown, ""
    if threshold is not None:
        start = 1.0
        if part := share_of_start(threshold):
            relative = f" ({wording.percent(part)} of the start)"
            first = data.value[(data.time == data.time.min()) & ~np.isnan(data.measured)]
            start = (
                (fitted and fitted.origin) or data.start or (float(np.median(first)) if len(first) else 0.0)
            )
        threshold = reading_at(threshold, data.gauge, start)
    if fitted is None:
        found = groups_of_data(data, None if by is None else _columns(data, by))
    else:
        found = groups_of_model(fitted.model, data, fitted.theta)
    groups, everyone = found or [], np.arange(len(data.units))
    together = canvas.is_single(ax) or (fitted is None and canvas.is_ours(ax))
    axes = canvas.panels(ax, 1 if together else max(len(groups), 1), ", or give just one", sharey=True)

    if not groups:
        title = _draw_units(axes[0], data, everyone, _PLAIN, "o")
        note = f" in over {MOST_GROUPS} groups, too many " + (
            "for fitted bands" if fitted else "to tell apart"
        )
        canvas.annotate(axes[0], title=title + note * (found is None))
    elif together and len(groups) > 1:
        _draw_together(axes[0], fitted, data, groups, level)
    else:
        for panel, group in zip(axes, groups, strict=True):
            title = _draw_units(panel, data, group.units if len(groups) > 1 else everyone, _PLAIN, "o")
            if fitted is not None:
                _draw_model(panel, fitted, data, group, level, canvas.style(0))
            name = "" if _draw_steps(panel, group, len(groups) == 1) else group.name
            canvas.annotate(panel, title=f"{name}: {title}" if name else title)

    if isinstance(fitted, Analysis) and data is fitted.data:
        _draw_set_aside(fitted, axes, [everyone] if len(axes) == 1 else [each.units for each in groups])
    for panel in axes:
        if threshold is not None:
            label = f"threshold {wording.figure(threshold, 3 if relative else 6)}{relative}"
            panel.axhline(threshold, color=canvas.RED, linestyle="--", linewidth=1.3, label=label)
        panel.autoscale_view()
        if data.gauge.transform == "log":
            canvas.log_axis(panel, "y")
        scale = " (log scale)" * bool(data.gauge.transform)
        canvas.annotate(panel, wording.time_name(data), data.columns.value + scale)
    # One time axis for all, or the slopes could not be compared.
    end = max(panel.get_xlim()[1] for panel in axes)
    for panel in axes:
        panel.set_xlim(0, end)
    canvas.legend(axes, ax, below=True)
    return canvas.returned(axes, ax)


def _columns(data: Data, by: str | Sequence[str]) -> list[str]:
    columns = [str(each) for each in by] if isinstance(by, list | tuple) else [str(by)]
    return [each if data.logs(each) else data.table.name(each) for each in columns]


def _draw_together(
    ax: Panel, source: ParameterSource | None, data: Data, groups: list[StressGroup], level: float
) -> None:
    """Under several stresses, the colour stands for the first, and the line and marker for the others."""
    firsts = [tuple(group.levels[:, 0]) for group in groups]
    rests = [tuple(np.unique(group.levels[:, 1:], axis=0).ravel()) for group in groups]
    crossed = len(groups) > 4 and len({*zip(firsts, rests, strict=True)}) == len(groups) > len(set(firsts))
    count = int((data.last_rows >= 0).sum())
    # Many paths are a tangle, so they fade behind the median of each group.
    crowded = source is None and not _as_dots(data) and count > _CROWD and count >= 4 * len(groups)
    for number, group in enumerate(groups):
        hue = sorted(set(firsts)).index(firsts[number]) if crossed else number
        shape = sorted(set(rests)).index(rests[number]) if crossed else number
        look = Look(color=canvas.style(hue)["color"], linestyle=canvas.style(shape)["linestyle"])
        label, marker, drawn = canvas.entry(group.name), canvas.marker(shape), len(ax.lines)
        thin = look if crossed and not (source or crowded) else Look(color=look["color"], linestyle="-")
        _draw_units(ax, data, group.units, thin, marker, None if source or crowded else label, unaged=False)
        if source is not None:
            _draw_model(ax, source, data, group, level, look, group.name)
        elif _as_dots(data):
            ax.plot(*_medians_by_age(data, group.units), linewidth=1.2, **thin)
        elif crowded:
            for line in ax.lines[drawn:]:
                if line.get_linestyle() == "-":
                    line.set(alpha=0.25, linewidth=0.5, marker="")
            ax.plot(*_median_path(data, group.units), linewidth=2, zorder=3, label=label, **look)
    grouped = np.concatenate([group.units for group in groups])
    if len(rest := np.setdiff1d(np.flatnonzero(data.last_rows >= 0), grouped)):
        _draw_units(ax, data, rest, _PLAIN, "o", "unaged", unaged=False)
    title = wording.count(count, "specimen" if _as_dots(data) else "unit")
    title += "; lines join medians" if _as_dots(data) else ", with each group's median" * crowded
    canvas.annotate(ax, title=f"Means, and bands for {wording.percent(level)} of units" if source else title)


def _medians_by_age(data: Data, units: Int[np.ndarray, " units"]) -> tuple[Series, Series]:
    """From the unaged specimens on, at each age that has at least three, and whose median no limit can move."""
    rows = np.flatnonzero((np.isin(data.unit_index, units) | (data.time == 0)) & ~np.isnan(data.value))
    value, far = data.value[rows], 2 * np.nanmax(np.abs(data.value))
    least, most = (
        pd.Series(np.where(data.side[rows] == side, side * far, value)).groupby(data.time[rows])
        for side in (-1, 1)
    )
    medians = least.median()[(least.size() >= 3) & (least.median() == most.median())]
    return medians.index.to_numpy(), medians.to_numpy()


def _median_path(data: Data, units: Int[np.ndarray, " units"]) -> tuple[Series, Series]:
    """It ends where a tenth of the units have left, since those that stay are not typical."""
    rows = np.flatnonzero(np.isin(data.unit_index, units[canvas.spread_over(len(units), 1000)]))
    rows = rows[~np.isnan(data.value[rows])]
    if not len(rows):
        return np.zeros(0), np.zeros(0)
    times = np.unique(data.time[rows])
    times = times[canvas.spread_over(len(times), 60)]
    each = np.split(rows, np.flatnonzero(np.diff(data.unit_index[rows])) + 1)
    paths = np.array([np.interp(times, data.time[own], data.value[own], np.nan, np.nan) for own in each])
    kept = np.isnan(paths).mean(axis=0) <= 0.1
    return times[kept], np.nanmedian(paths[:, kept], axis=0)


def _arguments(
    source: ParameterSource | Data | Failures, data: Data | Failures | None
) -> tuple[ParameterSource | None, Data | Failures]:
    if isinstance(source, Data | Failures):
        if data is not None:
            raise DegjaxError("data= goes with a fit or assumed values. Give the readings once.")
        return None, source
    canvas.require(
        source, ParameterSource, "plot_paths", "a fit, a posterior, assumed values or data from dj.read"
    )
    shown = data_of(source) if data is None else data
    reader = "dj.read" if source.model.reads is Data else "dj.read_failures"
    if shown is None:
        raise DegjaxError(
            f"There are no data to plot. Give them as data=, from {reader} or from .simulate(test)."
        )
    if not isinstance(shown, source.model.reads):
        raise DegjaxError(f"dj.plot_paths takes as data= the result of {reader}, not {type(shown).__name__}.")
    if isinstance(shown, Failures):
        return source, shown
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
            off = np.sign(some["reading"] - readings)
            for side, marker in ((0, "x"), (1, "^"), (-1, "v")):
                if (here := off == side).any():
                    name = "set aside" + " (off the scale)" * bool(side)
                    panel.plot(
                        some["time"][here], readings[here], marker, color=canvas.RED, zorder=4, label=name
                    )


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
                gid=canvas.REMARK,
                label=f"censored: {words} this",
            )
    _, row, last = (each[np.isin(data.failed_units.unit, units)] for each in data.failed_units)
    cross = partial(
        dots, marker="X", color=canvas.RED, markersize=7, zorder=4, label="found failed", gid=canvas.REMARK
    )
    if (read := last >= 0).any():
        height, by = data.value[last[read]], data.time[row[read]]
        ax.hlines(height, data.time[last[read]], by, canvas.RED, "dotted", linewidth=1)
        cross(by, height)
    if not read.all():  # with no reading to stand level with, along the top
        cross(data.time[row[~read]], np.full((~read).sum(), 0.98), transform=ax.get_xaxis_transform())


def _draw_specimens(
    ax: Panel,
    data: Data,
    units: Int[np.ndarray, " units"],
    colour: str,
    marker: str,
    label: str | None,
    unaged: bool,
) -> str:
    """Draw the specimens among `units`, and if asked the `unaged` ones, which belong to every stress."""
    rows = data.last_rows[units][data.last_rows[units] >= 0]
    count, rows = (
        len(rows),
        np.union1d(rows, np.flatnonzero((data.time == 0) & ~np.isnan(data.value) & unaged)),
    )
    rows = rows[np.argsort(data.value[rows])][canvas.spread_over(len(rows), _MOST_SPECIMENS)]
    dots = partial(ax.plot, linestyle="", color=colour, markersize=4, alpha=0.75, zorder=3, clip_on=False)
    exact = rows[data.side[rows] == 0]
    dots(data.time[exact], data.value[exact], marker=marker, markeredgewidth=0, label=label)
    _draw_remarks(ax, data, rows, units, colour)
    return wording.count(count, "specimen")


def _as_dots(data: Data) -> bool:
    return data.read_once and (data.specimens or data.given_start is None)


def _draw_units(
    ax: Panel,
    data: Data,
    units: Int[np.ndarray, " units"],
    look: Look,
    marker: str,
    label: str | None = "readings",
    unaged: bool = True,
) -> str:
    """Draw `units`, or a spread of them, and say how many."""
    colour = look["color"]
    if _as_dots(data):
        return _draw_specimens(ax, data, units, colour, marker, label, unaged)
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
            **look,
            linewidth=0.8 if len(shown) <= 30 else 0.4,
            alpha=0.75,
            marker=marker if dots else "",
            markersize=3,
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
    grid, mean, paths = expected(source, data, group, times)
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


def _draw_steps(ax: Panel, group: StressGroup, roomy: bool) -> bool:
    """Mark the changes of stress. Say whether there was room to write each level above its step."""
    names = group.steps
    if not 1 < len(names) <= 5 * _MOST_STEPS:
        return False
    for change in group.ends[:-1]:
        ax.axvline(change, color=canvas.INK, linestyle=":", linewidth=1, label="change of stress")
    lengths = np.diff(group.ends, prepend=0)
    room = 15 * ax.bbox.width / ax.figure.dpi * lengths / group.ends[-1]
    if not roomy or len(names) > _MOST_STEPS or any(len(name) > room[k] for k, name in enumerate(names)):
        return False
    top = ax.get_xaxis_transform()
    for name, middle in zip(names, group.ends - lengths / 2, strict=True):
        ax.text(middle, 0.99, canvas.literal(name), transform=top, ha="center", va="top")
    ax.margins(y=0.1)
    return True
