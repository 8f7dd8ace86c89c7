"""Readings over time, against what a model expects of them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from degjax.data.readings import Data
from degjax.errors import DegjaxError, ModelError
from degjax.life.source import ParameterSource
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.histories import History, datasets_of, expected, histories

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PANELS = 12
_MOST_UNITS = 100
_MOST_READINGS = 400
_MOST_STEPS = 8


def plot_paths(
    source: ParameterSource | Data,
    threshold: float | None = None,
    *,
    data: Data | None = None,
    level: float = 0.9,
    ax: Any = None,
) -> Any:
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
    level = canvas.share("level", level)
    fitted, data = _arguments(source, data)
    gauge = data.gauge
    threshold = None if threshold is None else gauge.checked("threshold", threshold)
    groups = [] if fitted is None else histories(fitted.model, data)
    together = len(groups) > _MOST_PANELS or (np.size(ax) == 1 and not isinstance(ax, canvas.Canvas | None))
    axes = canvas.panels(ax, 1 if together else max(len(groups), 1), ", or give just one", sharey=True)

    if fitted is None or len(groups) > _MOST_PANELS:
        title = _draw_units(axes[0], data, np.arange(len(data.units)), canvas.INK, "o")
        note = f" under {len(groups):,} stress histories, too many for fitted bands" if groups else ""
        canvas.annotate(axes[0], title=title + note)
    elif together and len(groups) > 1:
        for number, history in enumerate(groups):
            look = canvas.style(number)
            _draw_units(axes[0], data, history.units, look["color"], canvas.marker(number), None)
            _draw_model(axes[0], fitted, data, history, level, look, _name(fitted, history))
        canvas.annotate(axes[0], title=f"Fitted means, and bands for {wording.percent(level)} of units")
    else:
        for panel, history in zip(axes, groups, strict=True):
            title = _draw_units(panel, data, history.units, "#555555", "o")
            _draw_model(panel, fitted, data, history, level, canvas.style(0))
            labelled = _draw_steps(panel, fitted, history, len(groups) == 1)
            name = "" if labelled else _name(fitted, history)
            canvas.annotate(panel, title=f"{name}: {title}" if name else title)

    for panel in axes:
        if threshold is not None:
            label = f"threshold {wording.figure(threshold, 6)}"
            panel.axhline(threshold, color=canvas.RED, linestyle="--", linewidth=1.3, label=label)
        panel.autoscale_view()
        panel.set_xlim(left=0)
        canvas.plain_numbers(panel.xaxis)
        panel.locator_params("x", nbins=8 if len(axes) == 1 else 4)
        if gauge.transform == "log":
            canvas.log_axis(panel, "y")
        else:
            canvas.plain_numbers(panel.yaxis)
        canvas.annotate(
            panel, wording.time_name(data), data.columns.value + " (log scale)" * bool(gauge.transform)
        )
        canvas.drop_inner_label(panel, ax)
    canvas.legend(axes, ax)
    return canvas.returned(axes)


def _arguments(source: Any, data: Any) -> tuple[ParameterSource | None, Data]:
    if isinstance(source, Data):
        if data is not None:
            raise DegjaxError("data= goes with a fit or assumed values. Give the readings once.")
        return None, source
    canvas.require(
        source, ParameterSource, "plot_paths", "a fit, a posterior, assumed values or data from dj.read"
    )
    if source.model.life_test:
        raise ModelError(
            f"{type(source.model).__name__} describes failure times, so there are no paths to plot. "
            "Use dj.plot_reliability or dj.plot_profile."
        )
    if data is None:
        if not datasets_of(source):
            raise DegjaxError(
                "There are no readings to plot. Give them as data=, from dj.read or from .simulate(test)."
            )
        data = datasets_of(source)[-1]
    canvas.require(data, Data, "plot_paths", "as data= the result of dj.read")
    own, given = source.gauge, data.gauge
    if given.direction is None and own.direction is None:
        raise DegjaxError(
            f"It is not clear whether {data.columns.value!r} rises or falls as units wear. Say which with "
            "dj.read(..., direction=)."
        )
    known = own.direction is not None or own.transform is not None
    if known and given.transform != own.transform:
        raise DegjaxError(
            f"The data were read with transform={given.transform!r}, but the model describes readings with "
            f"transform={own.transform!r}. Read both the same way."
        )
    return source, data


def _draw_units(
    ax: "Axes", data: Data, units: np.ndarray, colour: str, marker: str, label: str | None = "readings"
) -> str:
    """Draw `units`, or a spread of them, and say how many."""
    units = units[data.last_rows[units] >= 0]
    by_wear = units[np.argsort(data.value[data.last_rows[units]], kind="stable")]
    shown = by_wear[canvas.spread_over(len(units), _MOST_UNITS)]
    parts, longest = [], 0
    for first, stop in zip(*np.searchsorted(data.unit_index, [shown, shown + 1]), strict=True):
        rows = first + np.flatnonzero(~np.isnan(data.value[first:stop]))
        rows = rows[canvas.spread_over(len(rows), _MOST_READINGS)]
        points = np.column_stack([data.time[rows], data.value[rows]])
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
    ax: "Axes",
    source: ParameterSource,
    data: Data,
    history: History,
    level: float,
    look: dict[str, Any],
    name: str | None = None,
) -> None:
    gauge = source.gauge if source.gauge.direction is not None else data.gauge
    if data.start is not None:
        times, readings = np.zeros(1), np.array([data.start])
    else:
        # Without a common start, simulated paths set out from the units' own first readings.
        read = np.flatnonzero(~np.isnan(data.value))
        units = history.units[data.last_rows[history.units] >= 0]
        if len(units) == 0:
            return
        first = read[np.searchsorted(data.unit_index[read], units[canvas.spread_over(len(units), 200)])]
        times, readings = data.time[first], data.value[first]
    grid, mean, paths = expected(source, history, times, data.start is not None)
    anchor, origin = np.searchsorted(grid, times), gauge.level(readings)
    mean = mean + (origin - mean[anchor]).mean()
    which = np.arange(len(paths)) % len(anchor)
    paths = paths + (origin[which] - paths[np.arange(len(paths)), anchor[which]])[:, None]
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
    if alone and len(history.units) > 30:  # so many paths would hide the band
        ax.plot(grid[kept], band[:, kept].T, color=look["color"], linewidth=0.9)
    centre = (
        ("fitted " if datasets_of(source) else "assumed ") + "geometric " * bool(gauge.transform) + "mean"
    )
    ax.plot(grid[kept], gauge.reading(mean)[kept], linewidth=2.2, label=canvas.entry(name or centre), **look)


def _levels(source: ParameterSource, history: History) -> list[str]:
    stresses = source.model.stresses
    return [
        wording.stress_levels(stresses, [stress.physical(x) for stress, x in zip(stresses, row, strict=True)])
        for row in history.levels
    ]


def _name(source: ParameterSource, history: History) -> str:
    if len(history.ends) <= 4:
        return " → ".join(_levels(source, history))
    names = _levels(source, history._replace(levels=history.levels[[0, -1]]))
    return f"{names[0]} → … → {names[1]} in {len(history.ends):,} steps"


def _draw_steps(ax: "Axes", source: ParameterSource, history: History, roomy: bool) -> bool:
    """Mark the changes of stress. Say whether there was room to write each level above its step."""
    if not 1 < len(history.ends) <= 5 * _MOST_STEPS:
        return False
    for change in history.ends[:-1]:
        ax.axvline(change, color=canvas.INK, linestyle=":", linewidth=1, label="change of stress")
    names, lengths = _levels(source, history), np.diff(history.ends, prepend=0)
    room = 90 * lengths / history.ends[-1]
    if not roomy or len(names) > _MOST_STEPS or any(len(name) > room[k] for k, name in enumerate(names)):
        return False
    for name, middle in zip(names, history.ends - lengths / 2, strict=True):
        ax.text(
            middle,
            0.99,
            canvas.literal(name),
            transform=ax.get_xaxis_transform(),
            ha="center",
            va="top",
            fontsize="small",
        )
    ax.margins(y=0.09)
    return True
