"""The density and the hazard of a life, or of a remaining life."""

from collections.abc import Mapping

import numpy as np

from degjax.api.fits import Fit
from degjax.errors import DegjaxError, ModelError
from degjax.life.estimate import IntervalOptions
from degjax.life.lifetime import Lifetime
from degjax.life.remaining import ServiceReadings
from degjax.life.source import ParameterSource
from degjax.life.threshold import Threshold
from degjax.numerics.guard import guarded
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Panel, Series, Where
from degjax.reporting.plots.life import (
    SHARES,
    check_curve,
    curve_label,
    draw_units,
    fleet_curves,
    marked_life,
    shown_units,
    thinned,
    time_label,
)
from degjax.reporting.questions import Question

_EVEN = 24  # times spread evenly, beside those at quantiles
#: The axis leaves room for a band so many times as high as the curve.
_HEADROOM = 2.5
_REPLICATES = 400


@guarded("The plot")
def plot_density(
    life: Lifetime | ParameterSource,
    p: float | None = None,
    *,
    threshold: Threshold | None = None,
    history: ServiceReadings | None = None,
    at: Mapping[str, float] | None = None,
    method: str | None = None,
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
    """Plot the probability density of a life or a remaining life, with its pointwise interval at `level`.

    From a fit the band is by default that of a bootstrap with 400 replicates, since a Wald band closes at the peak.
    Each call on the same axes takes the next line style. A fleet gets a curve for each unit still working, at most
    30, at `source.params` and with no band.

    Args:
        life: The result of `.lifetime` or `.remaining_life`, or its `.predictive`. Or an analysis, a fit, a
            posterior or assumed values, with `threshold`, `at` and `method`, and a `history` for a remaining life.
        p, until, label, interval, replicates, seed, progress, draws: As for `plot_reliability`.
    """
    asked = _life("plot_density", life, threshold, history, at, method)
    how = IntervalOptions(interval, replicates, seed, progress, draws)
    return _plot(asked, Question("density", None, level, how), p, until, label, ax)


@guarded("The plot")
def plot_hazard(
    life: Lifetime | ParameterSource,
    p: float | None = None,
    *,
    threshold: Threshold | None = None,
    history: ServiceReadings | None = None,
    at: Mapping[str, float] | None = None,
    method: str | None = None,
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
    """Plot the hazard, which is the failure rate among units that still work, with its pointwise interval.

    The arguments are those of `plot_density`.
    """
    asked = _life("plot_hazard", life, threshold, history, at, method)
    how = IntervalOptions(interval, replicates, seed, progress, draws)
    return _plot(asked, Question("hazard", None, level, how), p, until, label, ax)


def _life(
    function: str,
    given: Lifetime | ParameterSource,
    threshold: Threshold | None,
    history: ServiceReadings | None,
    at: Mapping[str, float] | None,
    method: str | None,
) -> Lifetime:
    wanted = "a lifetime, such as fit.lifetime(threshold), or a fit and threshold="
    canvas.require(given, Lifetime | ParameterSource, function, wanted)
    if isinstance(given, Lifetime):
        if any(each is not None for each in (threshold, history, at, method)):
            raise DegjaxError(
                "A lifetime already holds its threshold, history, at and method. Leave those out."
            )
        return given
    if threshold is None and (history is not None or given.model.needs_threshold):
        raise DegjaxError(
            f"Give the reading at which a unit fails by name: dj.{function}(source, threshold=...)."
        )
    if history is None or threshold is None:
        return given.lifetime(threshold, at=at, method=method or "exact")
    return given.remaining_life(history, threshold, at=at, method=method or "exact")


def _plot(
    life: Lifetime, question: Question, p: float | None, until: float | None, label: str | None, ax: Where
) -> Panel:
    kind = question.kind
    check_curve(life, kind, question.level, p, until)
    draw = _draw_fleet if life.fleet else _draw_curve
    panel, end, top = draw(life, question, p, until, label, ax)
    if sum(line.get_gid() == kind for line in panel.lines) > 1 and not life.fleet:
        end, top = until or max(end, panel.get_xlim()[1]), max(top, panel.get_ylim()[1])
    panel.set(xlim=(0, end), ylim=(0, top or 1.0))
    time = wording.time_unit(life, False) or f"unit of {life.source.columns.time}"
    what = "life" if life.units is None else "remaining life"
    name = f"density of {what} (per {time})" if kind == "density" else f"hazard (failures per {time})"
    canvas.annotate(panel, time_label(life), name)
    canvas.legend([panel], ax, below=True)
    return panel


def _times(life: Lifetime, until: float | None) -> Series:
    """Times above 0 that are close together where units fail, up to `until` or to when 98 % of those that do have."""
    at_once, never = life.ends[:, 0]
    shares = np.clip(at_once + (1 - at_once - never) * SHARES, 1e-12, 1 - 1e-12)
    typical = np.exp(life.source.centre(life.quantity("quantile", shares), False))
    known = np.isfinite(typical) & (typical > 0)
    if until is None and not known.any():
        raise ModelError(
            "Hardly any unit fails after time 0, so the time axis has no natural end. Give until=."
        )
    end = until or float(np.interp(0.98, SHARES[known], typical[known]))
    return np.union1d(np.linspace(0, end, _EVEN + 1)[1:], typical[known & (typical < end)])


def _draw_curve(
    life: Lifetime, question: Question, p: float | None, until: float | None, label: str | None, ax: Where
) -> tuple[Panel, float, float]:
    quantile = None if p is None else Question("quantile", p, how=thinned(life)).put_to(life)
    marked = np.inf if quantile is None else float(quantile)
    times = _times(life, until)
    if until is None and times[-1] < marked < np.inf:
        times = _times(life, 1.05 * marked)
    how = thinned(life, question.how)
    if isinstance(life.source, Fit) and how.interval is None:
        how = how._replace(
            interval="bootstrap", replicates=_REPLICATES if how.replicates is None else how.replicates
        )
    found = question._replace(argument=times, how=how).put_to(life)
    panel, values, upper = canvas.one_panel(ax), np.ravel(found.value), np.ravel(found.upper)
    look = canvas.style(sum(line.get_gid() == question.kind for line in panel.lines))
    name = canvas.entry(curve_label(life, found) if label is None else str(label))
    panel.plot(times, values, linewidth=2, gid=question.kind, label=name, **look)
    peak = float(values.max())
    if found.interval != "none":
        name, upper = canvas.entry(wording.interval(found)), np.minimum(upper, 100 * peak)
        panel.fill_between(
            times, found.lower, upper, color=look["color"], alpha=0.22, linewidth=0, label=name
        )
    if p is not None and quantile is not None and np.isfinite(marked):
        name = marked_life(life, p, quantile)
        panel.axvline(marked, color=look["color"], linestyle=":", linewidth=1.2, label=name)
    return panel, float(times[-1]), 1.05 * float(np.clip(upper.max(), peak, _HEADROOM * peak))


def _draw_fleet(
    life: Lifetime, question: Question, p: float | None, until: float | None, label: str | None, ax: Where
) -> tuple[Panel, float, float]:
    some, title = shown_units(life.single)
    lines, end = fleet_curves(some, question.kind)
    panel = draw_units(some, lines, label, title, ax)
    if p is not None:
        marks = some.quantity("quantile", p).values(some.source.theta[None]).ravel()
        heights = [np.interp(mark, *line) for mark, line in zip(marks, lines, strict=True)]
        name = canvas.entry(f"{wording.percent(p)} chance of failure")
        panel.plot(marks, heights, "o", color=canvas.INK, markersize=3.5, label=name)
    end = until or end
    return panel, end, 1.05 * max(float(values[times <= end].max(initial=0)) for times, values in lines)
