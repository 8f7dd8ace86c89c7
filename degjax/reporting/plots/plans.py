"""A plan's schedule, its precision against the budget or the duration, and its sensitivity to the planning values."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.api.plans import Plan
from degjax.core.schedules.schedule import Schedule
from degjax.data.readings import Data
from degjax.life.words import measured, rounded
from degjax.numerics.guard import guarded
from degjax.planning import work_order
from degjax.planning.studies import Changes
from degjax.reporting import wording
from degjax.reporting.plots import canvas
from degjax.reporting.plots.canvas import Panel, Where

_MOST_MARKS = 120
_MOST_SCENARIOS = 40
_WANTED = "the result of dj.plan or dj.evaluate"


@guarded("The plot")
def plot_schedule(plan: Plan, *, ax: Where = None) -> Panel:
    """Plot what runs when in a plan. Each level or step has a bar, with its units and a mark at each reading.

    Steps of one stress are drawn as a staircase above the use level.
    """
    canvas.require(plan, Plan, "plot_schedule", _WANTED)
    model = plan.source.model
    followed = model.reads is Data and model.repeated
    if plan.test.ramps:
        return _plot_ramp(plan, ax)
    schedules = [each for each in work_order.as_run(plan) if each.units]
    destroys = plan.test.destroys
    stairs = len(model.stresses) == 1 and len(schedules) == 1 and np.count_nonzero(schedules[0].readings) > 1
    rows = sum(np.count_nonzero(schedule.readings) for schedule in schedules)
    panel = canvas.one_panel(ax, 3.8 if stairs else min(1.9 + 0.5 * rows, 12))
    names: list[str] = []
    for schedule in schedules:
        steps = np.flatnonzero(schedule.readings)
        heights = schedule.stress[steps, 0] if stairs else len(names) + np.arange(len(steps))
        names += [
            wording.stress_levels(model.stresses, schedule.stress[step]) or "all units" for step in steps
        ]
        if destroys:
            names[-1] = "unaged" if schedule.interval == 0 else names[-1] if model.stresses else "aged"
            _draw_cell(panel, schedule, float(heights[0]), plan.duration)
            continue
        edges = np.append(0, np.cumsum(schedule.readings[steps]))
        edges = _time_of(plan, edges) if followed else edges * schedule.interval
        marks = _time_of(plan, np.arange(int(schedule.readings.sum()) + 1)) if followed else None
        if len(steps):
            _draw_steps(
                panel,
                schedule._replace(readings=schedule.readings[steps]),
                np.asarray(heights),
                edges,
                marks,
                plan.duration,
            )
    if stairs:
        stress, levels = model.stresses[0], schedules[0].stress[schedules[0].readings > 0, 0]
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
    title = f"each until it fails or the test ends at {wording.duration(plan.source, plan.duration, 6)}"
    if destroys:
        title = "each read once, at the end of its bar"
    if followed:
        title = _when_read(plan)
    title = f"{wording.count(plan.total_units, 'specimen' if destroys else 'unit')}, {title}"
    canvas.annotate(panel, wording.time_name(plan.source), title=title)
    handles, labels = panel.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        panel.legend(
            entries.values(),
            entries,
            fontsize="small",
            frameon=False,
            loc="lower right",
            ncols=2,
            borderaxespad=0,
        )
    return panel


def _draw_cell(ax: Panel, schedule: Schedule, height: float, duration: float) -> None:
    age = float(schedule.interval)
    ax.plot([0, age], [height] * 2, "-o", color=canvas.BLUE, linewidth=2, markevery=[1], gid="schedule")
    text = wording.count(int(schedule.units), "specimen") + f" at {wording.figure(age, 4)}" * (age > 0)
    side = "right" if age > 0.5 * duration else "left"
    ax.annotate(text, (age, height), (0, 7), textcoords="offset points", ha=side, fontsize="small")


def _time_of(plan: Plan, readings: Float[np.ndarray, " counts"]) -> Float[np.ndarray, " counts"]:
    """When a unit has had so many readings after time 0."""
    if len(plan.test.gaps):
        return np.append(0, plan.test.ages_read)[readings.astype(int)]
    return readings * (plan.test.given_interval or 0.0)


def _when_read(plan: Plan) -> str:
    until = plan.problem.until
    limit = (
        ""
        if until is None
        else f", until past {until if isinstance(until, str) else wording.figure(until, 5)}"
    )
    if len(plan.test.gaps):
        return f"read at 0 and at {len(plan.test.gaps)} uneven times{limit}"
    interval = wording.duration(plan.source, plan.test.given_interval or 0.0, 6)
    return f"read at 0 and then every {interval.removeprefix('1 ')}{limit}"


def _plot_ramp(plan: Plan, ax: Where) -> Panel:
    """A line for the first stress. Any others change in step with it."""
    panel, model = canvas.one_panel(ax, 3.8), plan.source.model
    (outline,), stress = plan.test.outlines(model.columns), model.stresses[0]
    panel.plot([0, plan.duration], outline.stress[:, 0], color=canvas.BLUE, linewidth=2, gid="schedule")
    if (count := int(work_order.as_run(plan)[0].readings.sum())) <= _MOST_MARKS:
        times = _time_of(plan, np.arange(count + 1))
        levels = np.interp(times, [0, plan.duration], outline.stress[:, 0])
        panel.plot(times, levels, "|", color=canvas.INK, markersize=9, label="reading")
    name = canvas.entry(f"use, {wording.stress_level(stress, stress.use)}")
    panel.axhline(stress.use, color=canvas.GREY, linestyle="--", linewidth=1, label=name)
    title = f"{wording.count(plan.total_units, 'unit')}, {_when_read(plan)}"
    return canvas.finish(panel, wording.time_name(plan.source), wording.stress_name(stress), title=title)


def _draw_steps(
    ax: Panel,
    schedule: Schedule,
    heights: Float[np.ndarray, " steps"],
    edges: Float[np.ndarray, " steps+1"],
    marks: Float[np.ndarray, " readings+1"] | None,
    duration: float,
) -> None:
    """Draw each step at its height. Units that are read all the way, and not only at the end, have `marks`."""
    followed = marks is not None
    ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), color=canvas.BLUE, linewidth=2, gid="schedule")
    if marks is not None and schedule.readings.sum() <= _MOST_MARKS:
        at = np.append(heights[0], np.repeat(heights, schedule.readings.astype(int)))
        ax.plot(marks, at, "|", color=canvas.INK, markersize=9, label="reading")
    for readings, begin, end, height in zip(schedule.readings, edges[:-1], edges[1:], heights, strict=True):
        text = wording.count(int(readings), "reading") if followed else f"until {wording.figure(end, 5)}"
        if len(heights) == 1 and followed:
            text = f"{wording.count(int(schedule.units), 'unit')} × {text}"
        middle = (begin + end) / 2
        side, x = ("right", end) if middle > 0.9 * duration else ("center", middle)
        side, x = ("left", begin) if middle < 0.1 * duration else (side, x)
        offset = 0
        if (
            end - begin < 0.2 * duration and 0.2 * duration < end < edges[-1]
        ):  # clear of the rise that follows
            side, x, offset = "right", end, -4
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        ax.annotate(
            text, (x, height), (offset, 9), textcoords="offset points", ha=side, fontsize="small", bbox=box
        )


def _error_label(plan: Plan) -> str:
    if plan.value is None:
        return "generalised standard error"
    label = canvas.in_field_words(f"standard error of {plan.criterion.worded(plan.time_unit)}")
    is_time = plan.criterion.is_time
    return wording.in_time_units(plan.source, label) if is_time else label


def _plot_best(plan: Plan, table: pd.DataFrame, column: str, own: float, where: str, ax: Where) -> Panel:
    """The standard errors in `table` against its `column`, in which this plan has its `own` value."""
    panel, table = canvas.one_panel(ax), table.sort_values(column)
    panel.plot(table[column], table["std_error"], "o-", color=canvas.BLUE, markersize=5, label="best plan")
    name = f"this plan: {rounded(plan.std_error, 3)} {where}"
    panel.plot(own, plan.std_error, "*", color=canvas.RED, markersize=14, zorder=4, label=name)
    panel.set(xlim=(0, None), ylim=(0, 1.08 * max(table["std_error"].max(), plan.std_error)))
    if size := abs(plan.value or 0):
        to_percent, back = partial(np.multiply, 100 / size), partial(np.multiply, size / 100)
        right = panel.secondary_yaxis("right", functions=(to_percent, back))
        right.set_ylabel(
            canvas.literal(f"% of the planning value, {measured(plan.value or 0, plan.std_error)}")
        )
    return panel


@guarded("The plot")
def plot_budget(plan: Plan, budgets: Iterable[float] | None = None, *, ax: Where = None) -> Panel:
    """Plot the standard error of the best plan at each of `budgets`, as in `plan.precision_by_budget`."""
    canvas.require(plan, Plan, "plot_budget", _WANTED)
    where = f"at a cost of {wording.figure(plan.cost, 6)}"
    panel = _plot_best(plan, plan.precision_by_budget(budgets), "budget", plan.cost, where, ax)
    return canvas.finish(panel, "budget", _error_label(plan))


@guarded("The plot")
def plot_duration(plan: Plan, durations: Iterable[float] | None = None, *, ax: Where = None) -> Panel:
    """Plot the standard error of the best plan within each of `durations`, as in `plan.precision_by_duration`."""
    canvas.require(plan, Plan, "plot_duration", _WANTED)
    where = f"in {wording.duration(plan.source, plan.duration, 5)}"
    panel = _plot_best(plan, plan.precision_by_duration(durations), "max_duration", plan.duration, where, ax)
    title = f"Each plan costs at most {wording.figure(plan.allowance, 6)}" if plan.allowance else ""
    return canvas.finish(
        panel, wording.in_time_units(plan.source, "longest test allowed"), _error_label(plan), title=title
    )


@guarded("The plot")
def plot_sensitivity(
    plan: Plan, changes: Changes = 0.1, *, keep_levels: bool = False, ax: Where = None
) -> Panel:
    """Plot this plan's efficiency if the true parameters are not the planning values, as in `plan.sensitivity`.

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
    panel.barh(rows, efficiency, 0.7, color=canvas.BAND, edgecolor=canvas.BLUE, linewidth=0.6)
    for row, (width, error) in enumerate(zip(efficiency, shown["std_error"], strict=True)):
        text = canvas.literal(f"{width:.1f} %  (± {wording.figure(error, 3)})")
        side, x = ("right", width - 1) if width > 45 else ("left", width + 1)
        panel.text(x, row, text, ha=side, va="center", fontsize="small")
    panel.axvline(100, color=canvas.INK, linewidth=0.8)
    panel.set_yticks(rows, names, fontsize="small")
    panel.set(xlim=(0, 102), ylim=(len(shown) - 0.4, -0.6))
    title = f"In brackets: {_error_label(plan)}\n({wording.figure(plan.std_error, 3)} as planned)"
    title += f"\nThe worst {len(shown)} of {len(table):,} scenarios" * (len(shown) < len(table))
    return canvas.finish(panel, "efficiency (%) against the best plan for the true values", title=title)
