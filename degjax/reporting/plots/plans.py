"""A plan's schedule, its precision against the budget, and its sensitivity to the planning values."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from degjax.core.schedules.schedule import Schedule
from degjax.planning.criteria import MeanLife, Quantile
from degjax.planning.result import Plan
from degjax.reporting import wording
from degjax.reporting.plots import canvas

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKS = 120
_MOST_SCENARIOS = 40
_WANTED = "the result of dj.plan or dj.evaluate"


def plot_schedule(plan: Plan, *, ax: Any = None) -> "Axes":
    """What runs when: a bar for each level or step, with its units and a mark at each reading.

    Steps of one stress are drawn as a staircase above the use level.
    """
    canvas.require(plan, Plan, "plot_schedule", _WANTED)
    model = plan.source.model
    arms = [arm for arm in plan.test.arms(model.columns) if arm.units]
    stairs = len(model.stresses) == 1 and len(arms) == 1 and np.count_nonzero(arms[0].readings) > 1
    rows = sum(np.count_nonzero(arm.readings) for arm in arms)
    panel = canvas.one_panel(ax, 3.8 if stairs else min(1.9 + 0.5 * rows, 12))
    names: list[str] = []
    for arm in arms:
        steps = np.flatnonzero(arm.readings)
        heights = arm.stress[steps, 0] if stairs else len(names) + np.arange(len(steps))
        names += [wording.stress_levels(model.stresses, arm.stress[step]) or "all units" for step in steps]
        _draw_arm(panel, arm._replace(readings=arm.readings[steps]), heights, model.life_test, plan.duration)
    if stairs:
        stress, levels = model.stresses[0], arms[0].stress[arms[0].readings > 0, 0]
        name = canvas.entry(f"use, {wording.stress_level(stress, stress.use)}")
        panel.axhline(stress.use, color=canvas.GREY, linestyle="--", linewidth=1, label=name)
        ticks = np.unique(levels)
        if np.diff(ticks).min(initial=np.inf) > 0.06 * np.ptp([*ticks, stress.use]):
            panel.set_yticks(ticks, [wording.figure(tick, 5) for tick in ticks])
        panel.margins(y=0.2)
        canvas.annotate(panel, y=wording.stress_name(stress))
    else:
        panel.set_yticks(range(len(names)), [canvas.literal(name, 30) for name in names])
        panel.set_ylim(-0.9, len(names) - 0.2)
    panel.set_xlim(-0.02 * plan.duration, 1.02 * plan.duration)
    canvas.plain_numbers(panel.xaxis)
    title = f"{wording.count(plan.total_units, 'unit')}, "
    if model.life_test:
        title += f"each until it fails or the test ends at {wording.duration(plan.source, plan.duration, 6)}"
    else:
        title += f"read at 0 and then every {wording.duration(plan.source, arms[0].interval, 6)}"
    canvas.annotate(panel, wording.time_name(plan.source), title=title)
    handles, labels = panel.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        place: dict[str, Any] = {"loc": "lower right", "ncols": 2, "borderaxespad": 0}
        panel.legend(entries.values(), entries, fontsize="small", frameon=False, **place)
    return panel


def _draw_arm(ax: "Axes", arm: Schedule, heights: np.ndarray, life_test: bool, duration: float) -> None:
    edges = np.append(0, np.cumsum(arm.readings)) * arm.interval
    ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), color=canvas.BLUE, linewidth=2, gid="schedule")
    if not life_test and arm.readings.sum() <= _MOST_MARKS:
        at = np.append(heights[0], np.repeat(heights, arm.readings.astype(int)))
        ax.plot(np.arange(len(at)) * arm.interval, at, "|", color=canvas.INK, markersize=9, label="reading")
    for readings, begin, end, height in zip(arm.readings, edges[:-1], edges[1:], heights, strict=True):
        text = f"until {wording.figure(end, 5)}" if life_test else wording.count(int(readings), "reading")
        if len(heights) == 1 and not life_test:
            text = f"{wording.count(arm.units, 'unit')} × {text}"
        middle = (begin + end) / 2
        side, x = ("right", end) if middle > 0.9 * duration else ("center", middle)
        side, x = ("left", begin) if middle < 0.1 * duration else (side, x)
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.annotate(
            text, (x, height), (0, 9), textcoords="offset points", ha=side, fontsize="small", bbox=box
        )


def _error_label(plan: Plan) -> str:
    if plan.value is None:
        return "generalised standard error"
    label = f"standard error of {plan.criterion.label}"
    return (
        wording.in_time_units(plan.source, label)
        if isinstance(plan.criterion, Quantile | MeanLife)
        else label
    )


def plot_budget(plan: Plan, budgets: Iterable[float] | None = None, *, ax: Any = None) -> "Axes":
    """The standard error of the best plan at each of `budgets`, as in `plan.precision_by_budget`."""
    canvas.require(plan, Plan, "plot_budget", _WANTED)
    table = plan.precision_by_budget(budgets).sort_values("budget")
    panel = canvas.one_panel(ax)
    panel.plot(table["budget"], table["std_error"], "o-", color=canvas.BLUE, markersize=5, label="best plan")
    name = f"this plan: {wording.figure(plan.std_error, 3)} at a cost of {wording.figure(plan.cost, 6)}"
    panel.plot(plan.cost, plan.std_error, "*", color=canvas.RED, markersize=14, zorder=4, label=name)
    panel.set(xlim=(0, None), ylim=(0, 1.08 * max(table["std_error"].max(), plan.std_error)))
    canvas.plain_numbers(panel.xaxis)
    canvas.plain_numbers(panel.yaxis)
    if size := abs(plan.value or 0):
        scales: Any = (lambda error: 100 * error / size, lambda share: share * size / 100)
        right = panel.secondary_yaxis("right", functions=scales)
        right.set_ylabel(canvas.literal(f"% of {wording.figure(plan.value or 0)}"))
    canvas.annotate(panel, "budget", _error_label(plan))
    canvas.legend([panel], panel)
    return panel


def plot_sensitivity(plan: Plan, changes: Any = 0.1, *, keep_levels: bool = False, ax: Any = None) -> "Axes":
    """This plan's efficiency if the true parameters are not the planning values, as in `plan.sensitivity`.

    Beside each bar stands the standard error that the plan then gives. The least efficient scenarios come
    first, and at most 40 are shown.
    """
    canvas.require(plan, Plan, "plot_sensitivity", _WANTED)
    table = plan.sensitivity(changes, keep_levels=keep_levels)
    shown = table.sort_values("efficiency", kind="stable").head(_MOST_SCENARIOS)
    names = [
        canvas.literal(name.replace(", ", "\n") if len(name) > 36 else name, 36) for name in shown["scenario"]
    ]
    lines = max(name.count("\n") for name in names)
    panel = canvas.one_panel(ax, 1.9 + (0.3 + 0.16 * lines) * len(shown))
    rows, efficiency = np.arange(len(shown)), 100 * shown["efficiency"].to_numpy()
    bars = panel.barh(rows, efficiency, 0.7, color=canvas.BAND, edgecolor=canvas.BLUE, linewidth=0.6)
    texts = [
        canvas.literal(f"{share:.1f} %  (± {wording.figure(error, 3)})")
        for share, error in zip(efficiency, shown["std_error"], strict=True)
    ]
    for bar, text in zip(bars, texts, strict=True):
        wide = bar.get_width() > 45
        place = (bar.get_width() + (-1 if wide else 1), bar.get_y() + bar.get_height() / 2)
        panel.text(*place, text, ha="right" if wide else "left", va="center", fontsize="small")
    panel.axvline(100, color=canvas.INK, linewidth=0.8)
    panel.set_yticks(rows, names, fontsize="small")
    panel.set(xlim=(0, 102), ylim=(len(shown) - 0.4, -0.6))
    title = f"In brackets: {_error_label(plan)}\n({wording.figure(plan.std_error, 3)} as planned)"
    title += f"\nThe worst {len(shown)} of {len(table):,} scenarios" * (len(shown) < len(table))
    canvas.annotate(panel, "efficiency (%) against the best plan for the true values", title=title)
    return panel
