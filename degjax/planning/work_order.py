"""A plan as the laboratory reads it: a table of levels or steps, and the lines above it."""

import html
import textwrap

import numpy as np
import pandas as pd

from degjax.core.schedules.schedule import Schedule
from degjax.planning.cost import tidy
from degjax.planning.limits import Groups
from degjax.planning.record import PlanRecord


def _number(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _cells(plan: PlanRecord, schedules: list[Schedule], relaxed: bool) -> pd.DataFrame:
    """One row for each cell of a destructive test. Unaged specimens are listed at the use levels."""
    model = plan.source.model
    use = [stress.use for stress in model.stresses]
    rows = [
        [*(each.stress[0] if each.interval else use), each.units, tidy(float(each.interval))]
        for each in schedules
    ]
    cells = pd.DataFrame(rows, columns=[*model.columns, "units", "age"])
    if relaxed and not model.shares_effects:
        merged = cells.groupby([*model.columns, "age"], as_index=False)["units"].sum()
        cells = merged.loc[merged["units"] > 1e-6 * merged["units"].sum(), cells.columns]
    return cells.set_axis(pd.RangeIndex(1, len(cells) + 1, name="cell"))


def table(plan: PlanRecord, groups: Groups | None = None) -> pd.DataFrame:
    """One row for each level or step of the plan, or of other `groups` of its kind in physical stress."""
    test, columns, rows = plan.test, plan.problem.columns, []
    schedules = test.schedules(columns) if groups is None else map(Schedule, *groups)
    if test.destroys:
        return _cells(plan, list(schedules), groups is not None)
    for units, stress, readings, interval, _ in schedules:
        ends = np.cumsum(readings) * interval
        for level, count, start, end in zip(stress, readings, [0, *ends[:-1]], ends, strict=True):
            rows.append(
                [
                    *level,
                    units,
                    *([] if test.divides == "time" else [count, interval]),
                    tidy(start),
                    tidy(end),
                ]
            )
    names = [*columns, "units", *(() if test.divides == "time" else ("readings", "interval")), "start", "end"]
    index = pd.RangeIndex(1, len(rows) + 1, name="level" if test.divides == "units" else "step")
    return pd.DataFrame(rows, index=index, columns=names)


def facts(plan: PlanRecord) -> dict[str, str]:
    problem, steps, read_once = plan.problem, table(plan), plan.test.divides == "time"
    units = "1 unit" if plan.total_units == 1 else f"{plan.total_units} units"
    facts = {"test": f"{plan.test.description}, {units}, duration {_number(plan.duration)}"}
    if plan.test.destroys:
        facts["read"] = "each unit once, at its age; one of age 0 is never stressed"
    elif read_once:
        facts["read"] = "each unit's marker once, when it fails or at the end"
    else:
        readings = plan.test.schedules(problem.columns)[0].readings.sum()
        when = "once at" if readings == 1 else f"{readings} times at intervals of"
        facts["read"] = f"every unit at time 0, then {when} {_number(steps['interval'].iloc[0])}"
    changes = sorted(set(steps.get("end", ())) - {0, plan.duration})
    if changes:
        facts["change stress"] = f"at {'; '.join(map(_number, changes))}" + (
            "" if read_once else ", just after the reading"
        )
    if plan.cost:
        kinds = " + ".join(f"{name} {_number(each)}" for name, each in plan.cost_by_kind.items() if each)
        within = f" of {_number(plan.budget)}" if plan.budget else ""
        facts["cost"] = f"{_number(plan.cost)}{within} ({kinds})"
    error = _number(plan.std_error, 4)
    if plan.value is None:
        facts[plan.criterion.label] = f"generalised standard error {error}"
    else:
        share = f" ({100 * plan.relative_error:.3g} %)" if plan.relative_error else ""
        facts[plan.criterion.label] = f"{_number(plan.value, 5)}, expected standard error {error}{share}"
    if problem.resolution is not None:
        facts["gauge"] = f"resolution {problem.resolution:g}"
    draws = len(problem.objective.theta)
    basis = [f"averaged over {draws} draws of the parameters"] * (draws > 1)
    basis += ["counts the information in hand"] * problem.in_hand
    if basis:
        facts["precision"] = "; ".join(basis)
    for name, note in plan.notes.items():
        shown = note if isinstance(note, str) else ", ".join(f"{each:.3g}" for each in np.ravel(note))
        facts[name.replace("_", " ")] = shown
    return facts


def as_text(plan: PlanRecord) -> str:
    lead = facts(plan)
    width = max(map(len, lead))
    lines = ["Plan", *(f"  {name:<{width}}  {text}" for name, text in lead.items()), ""]
    lines.append(
        textwrap.indent(table(plan).reset_index().to_string(index=False, float_format=_number), "  ")
    )
    lines += [
        "\n" + textwrap.fill(text, 100, initial_indent="  Note: ", subsequent_indent="  ")
        for text in plan.warnings
    ]
    return "\n".join(lines)


def as_html(plan: PlanRecord) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'
    rows = "".join(
        f"<tr>{cell.format('th', html.escape(name))}{cell.format('td', html.escape(text))}</tr>"
        for name, text in facts(plan).items()
    )
    notes = "".join(f"<p><b>Note:</b> {html.escape(text)}</p>" for text in plan.warnings)
    steps = table(plan).reset_index().to_html(index=False, float_format=_number, border=0)
    return f"<div><b>Plan</b><table>{rows}</table>{steps}{notes}</div>"
