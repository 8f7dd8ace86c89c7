"""Failure times and their markers, against what a model expects of them."""

import numpy as np

from degjax.core.contract import ExpectedFailures
from degjax.data.failures import Failures, ScheduledFailures
from degjax.life.source import ParameterSource
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Panel, Panels, Series, Where
from degjax.reporting.sources import data_of

_MOST_DOTS = 1000


def plot_failures(source: ParameterSource | None, data: Failures, level: float, ax: Where) -> Panels:
    """The share of units that have failed and, if any marker was read, each marker at its time."""
    marked = bool(np.isfinite(data.marker).any()) and not canvas.is_single(ax)
    axes = canvas.panels(ax, 1 + marked, row=3.3)
    changes = data.changes if isinstance(data, ScheduledFailures) else ()
    title = f"{int(data.failed.sum()):,} of {wording.count(len(data), 'unit')} failed"
    axes[0].step(*_share_failed(data), where="post", color=canvas.INK, linewidth=1.2, label="observed")
    axes[0].yaxis.set_major_formatter(lambda value, _: canvas.literal(wording.percent(round(value, 9))))
    if marked:
        for outcome, sign, name in ((True, "x", "failed"), (False, "o", "still working")):
            if len(rows := np.flatnonzero((data.failed == outcome) & np.isfinite(data.marker))):
                rows = rows[canvas.spread_over(len(rows), _MOST_DOTS)]
                points, colour = (data.time[rows], data.marker[rows]), canvas.RED if outcome else canvas.INK
                axes[1].plot(*points, sign, color=colour, mfc="none", markersize=4.5, zorder=3, label=name)
        canvas.annotate(axes[1], y=data.columns.marker, title="The marker at each unit's end")
    if source is not None and (expected := source.model.expected_failures(source.theta, data)):
        levels, changes = source.model.schedule_of(data)
        _draw_model(axes, expected, "assumed" if data_of(source) is None else "fitted", data, level)
        steps = [wording.stress_level(source.model.stresses[0], each) for each in levels]
        title = f"{' → '.join(steps)}: {title}" if steps else title
    for panel in axes:
        for change in changes:
            panel.axvline(change, color=canvas.INK, linestyle=":", linewidth=1, label="change of stress")
        panel.set_xlim(0, 1.04 * data.time.max())
        panel.locator_params("x", nbins=5)
        canvas.annotate(panel, wording.time_name(data))
    axes[0].set_ylim(0, min(axes[0].get_ylim()[1], 1.02))
    canvas.annotate(axes[0], y="units failed", title=title)
    canvas.legend(axes, ax)
    return canvas.returned(axes, ax)


def _share_failed(data: Failures) -> tuple[Series, Series]:
    """The Kaplan-Meier estimate, from time 0 to the last time."""
    times, counts = np.unique(data.time[data.failed], return_counts=True)
    at_risk = len(data) - np.searchsorted(np.sort(data.time), times)
    failed = np.append(0.0, 1 - np.cumprod(1 - counts / at_risk))
    return np.array([0, *times, data.time.max()]), np.append(failed, failed[-1])


def _draw_model(
    axes: list[Panel], expected: ExpectedFailures, name: str, data: Failures, level: float
) -> None:
    from scipy.special import ndtri

    times, shares, mean, sd = expected
    axes[0].plot(times, shares, color=canvas.BLUE, linewidth=2.2, label=name)
    if len(axes) == 1:
        return
    reach = ndtri((1 + level) / 2) * sd
    seen = (shares > 0.001 * shares[-1]) | (times >= data.time[data.failed].min(initial=times[-1]))
    band = canvas.entry(f"band for {wording.percent(level)} of failed units")
    low, high = (mean - reach)[seen], (mean + reach)[seen]
    axes[1].fill_between(times[seen], low, high, color=canvas.BAND, linewidth=0, label=band)
    axes[1].plot(times[seen], mean[seen], color=canvas.BLUE, linewidth=2.2, label=name)
