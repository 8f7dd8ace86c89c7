"""Failure times and their markers, against what a model expects of them."""

import numpy as np

from degjax.data.failures import Failures, ScheduledFailures
from degjax.families.marker import simulation
from degjax.families.marker.model import MarkerWiener
from degjax.life.source import ParameterSource
from degjax.numerics.precision import float64
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Panel, Panels, Series, Where
from degjax.reporting.sources import data_of

_UNITS = 40_000
_POINTS = 200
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
    if source is not None and isinstance(model := source.model, MarkerWiener):
        levels, changes = model.schedule_of(data)
        _draw_model(axes, source, model, data, level)
        steps = [wording.stress_level(model.stresses[0], each) for each in levels]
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


@float64
def _draw_model(
    axes: list[Panel], source: ParameterSource, model: MarkerWiener, data: Failures, level: float
) -> None:
    from scipy.special import ndtri

    prepared, end = model.prepare(data), data.time.max()
    times = np.union1d(np.linspace(0, end, _POINTS), prepared.changes[prepared.changes < end])
    ends, rng = np.full(_UNITS, end), np.random.default_rng(0)
    lives, failed, _ = simulation.outcomes(model, source.theta, prepared.levels, prepared.changes, ends, rng)
    name = "assumed" if data_of(source) is None else "fitted"
    shares = np.searchsorted(np.sort(lives[failed]), times, "right") / _UNITS
    axes[0].plot(times, shares, color=canvas.BLUE, linewidth=2.2, label=name)
    if len(axes) == 1:
        return
    # A unit that fails at time t has its hidden path at 1 then, and given that its marker is normal.
    p, spent = (
        model.at_stress(source.theta, prepared.levels),
        simulation.time_in_steps(prepared.changes, times),
    )
    worn, marker = (spent @ np.broadcast_to(p[each], spent.shape[1]) for each in ("drift", "marker_drift"))
    rho, sigma, marker_sigma = (source.params[each] for each in ("correlation", "sigma", "marker_sigma"))
    mean = (data.gauge.start or 0.0) + prepared.sign * (marker + rho * marker_sigma * (1 - worn) / sigma)
    variance = marker_sigma**2 * times * (1 - rho**2) + prepared.start.var()
    reach = ndtri((1 + level) / 2) * np.sqrt(variance)
    seen = (shares > 0.001 * shares[-1]) | (times >= data.time[data.failed].min(initial=end))
    band = canvas.entry(f"band for {wording.percent(level)} of failed units")
    low, high = (mean - reach)[seen], (mean + reach)[seen]
    axes[1].fill_between(times[seen], low, high, color=canvas.BAND, linewidth=0, label=band)
    axes[1].plot(times[seen], mean[seen], color=canvas.BLUE, linewidth=2.2, label=name)
