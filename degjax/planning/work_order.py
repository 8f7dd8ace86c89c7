"""A plan as the laboratory reads it: a table of levels or steps, and the lines above it."""

import html
import textwrap

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.core.schedules.schedule import Schedule
from degjax.core.schedules.test import AbstractTest
from degjax.life.rehearsal import curtailed
from degjax.life.time_unit import per, with_unit
from degjax.life.words import measured, rounded
from degjax.planning.cost import tidy
from degjax.planning.criteria import labels
from degjax.planning.limits import Groups
from degjax.planning.record import PlanRecord


def _number(value: float, digits: int = 6) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _times(plan: PlanRecord, *times: float) -> str:
    return with_unit("; ".join(map(_number, times)), plan.time_unit)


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


def as_run(plan: PlanRecord) -> list[Schedule]:
    """The test's outlines, without the readings at which a level would be far past `until`."""
    problem, test, found = plan.problem, plan.test, []
    if problem.until is None:
        return test.outlines(problem.columns)
    for outline, each in zip(
        test.outlines(problem.columns),
        curtailed(problem.source, test, problem.objective.leaving),
        strict=True,
    ):
        last = each.readings.sum() * (each.units == outline.units)
        found.append(
            outline._replace(readings=np.diff(np.minimum(np.cumsum(outline.readings), last), prepend=0))
        )
    return found


def times_of(test: AbstractTest, outline: Schedule) -> Float[np.ndarray, " readings"]:
    """The time of each of an outline's readings after time 0."""
    count = int(outline.readings.sum())
    return test.ages_read[:count] if len(test.gaps) else float(outline.interval) * np.arange(1.0, count + 1)


def _ramp(plan: PlanRecord, outline: Schedule) -> pd.DataFrame:
    """One row for each end of a ramp."""
    end, count = tidy(float(outline.lengths.sum())), outline.readings[0]
    rows = [
        [*level, outline.units, *rest]
        for level, rest in zip(outline.stress, [(0, 0), (count, end)], strict=True)
    ]
    return pd.DataFrame(
        rows, pd.Index(["start", "end"], name="ramp"), [*plan.problem.columns, "units", "readings", "time"]
    )


def table(plan: PlanRecord, groups: Groups | None = None) -> pd.DataFrame:
    """One row for each level or step of the plan, or of other `groups` of its kind in physical stress."""
    test, columns, rows = plan.test, plan.problem.columns, []
    outlines = test.outlines(columns) if groups is None else list(map(Schedule, *groups[:4]))
    if test.destroys:
        return _cells(plan, outlines, groups is not None)
    if test.ramps:
        return _ramp(plan, outlines[0])
    gaps = test.gaps if groups is None else groups.gaps[0]
    for units, stress, readings, interval, _ in as_run(plan) if groups is None else outlines:
        ends = np.cumsum(readings) * interval
        if len(gaps):
            ends = np.interp(np.cumsum(readings), np.arange(len(gaps) + 1), np.append(0, np.cumsum(gaps)))
        for level, count, start, end in zip(stress, readings, [0, *ends[:-1]], ends, strict=True):
            rows.append([*level, units, count, interval, tidy(start), tidy(end)])
    index = pd.RangeIndex(1, len(rows) + 1, name="level" if test.divides == "units" else "step")
    found = pd.DataFrame(
        rows, index=index, columns=[*columns, "units", "readings", "interval", "start", "end"]
    )
    if groups is None and plan.problem.until is not None:
        found["expected readings"] = np.round(_expected_readings(plan), 1)
    return found.drop(
        columns=["readings", "interval"] if test.divides == "time" else ["interval"] * bool(len(gaps))
    )


def _expected_readings(plan: PlanRecord) -> Float[np.ndarray, " rows"]:
    """For each level or step, how often a unit is read there before it leaves."""
    source, leaving, test, found = plan.problem.source, plan.problem.objective.leaving, plan.test, []
    assert leaving is not None
    for outline, schedule in zip(
        test.outlines(source.model.columns), source.model.schedules(test), strict=True
    ):
        taken = np.asarray(leaving.taken(schedule).expected)
        if len(test.gaps):
            taken = np.diff(np.append(0, np.cumsum(taken))[np.append(0, np.cumsum(outline.readings))])
        found.append(taken)
    return np.concatenate(found)


def _timing(plan: PlanRecord) -> dict[str, str]:
    """When to read, and when to change the stress or take units out."""
    test, problem, facts = plan.test, plan.problem, {}
    if test.destroys:
        return {"read": "each unit once, at its age; one of age 0 is never stressed"}
    outline = test.outlines(problem.columns)[0]
    if test.divides == "time":
        facts["read"] = "each unit's marker once, when it fails or at the end"
    elif len(test.gaps):
        facts["read"] = f"every unit at time 0, then at {_times(plan, *test.ages_read)}"
    else:
        when = "once at" if outline.readings.sum() == 1 else f"{outline.readings.sum()} times at intervals of"
        facts["read"] = f"every unit at time 0, then {when} {_times(plan, float(outline.interval))}"
    if test.ramps:
        rates = np.diff(outline.stress, axis=0)[0] / plan.duration
        listed = " and ".join(
            f"{column} by {rate:.4g}" for column, rate in zip(problem.columns, rates, strict=True)
        )
        facts["change stress"] = f"steadily: {listed} {per(plan.time_unit) or 'in each unit of time'}"
    elif changes := sorted(set((steps := table(plan))["start"][steps["end"] > steps["start"]]) - {0}):
        after = "" if test.divides == "time" else ", just after the reading"
        facts["change stress"] = f"at {_times(plan, *changes)}{after}"
    if problem.until is not None:
        until = problem.until if isinstance(problem.until, str) else _number(problem.until)
        facts["take out"] = (
            f"each unit once it reads past {until}{' of its start' * isinstance(problem.until, str)}"
        )
        for level, each in enumerate(schedules := as_run(plan), 1):
            if each.units and (end := times_of(test, each).max(initial=0)) < plan.duration * (1 - 1e-9):
                facts["take out"] += (
                    f"; {f'level {level}' if len(schedules) > 1 else 'all'} after {_times(plan, end)}"
                )
    return facts


def facts(plan: PlanRecord, printed: bool = False) -> dict[str, str]:
    """Where they are `printed`, and no program looks them up, keys have units and the field's words too."""
    problem, units = plan.problem, "1 unit" if plan.total_units == 1 else f"{plan.total_units} units"
    facts = {"test": f"{plan.test.description}, {units}, duration {_times(plan, plan.duration)}"} | _timing(
        plan
    )
    if plan.cost:
        kinds = " + ".join(f"{name} {_number(each)}" for name, each in plan.cost_by_kind.items() if each)
        within = f" of {_number(plan.budget)}" if plan.budget else ""
        facts["cost"] = f"{_number(plan.cost)}{within} ({kinds})"
    names = labels(problem.criteria, plan.time_unit if printed else None)
    if printed:
        names = [name + each.known_as for name, (each, _) in zip(names, problem.criteria, strict=True)]
    for aim, (label, error) in enumerate(zip(names, plan.precision.errors, strict=True)):
        if (value := problem.values[aim]) is None:
            facts[label] = f"generalised standard error {_number(error, 4)}"
        else:
            share = f" ({rounded(100 * error / abs(value))} %)" if value else ""
            size, spread = (
                problem.measured(each, aim) for each in (measured(value, error), rounded(error, 3))
            )
            facts[label] = f"{size}, expected standard error {spread}{share}"
    facts |= plan.remarks
    if problem.resolution is not None:
        facts["gauge"] = f"resolution {problem.resolution:g}"
    draws = len(problem.objective.theta)
    basis = [f"averaged over {draws} draws of the parameters"] * (draws > 1)
    models = sum(each.aim == 0 for each in problem.objective.members)
    basis += [f"averaged over {models} models, each taken as true in turn"] * (models > 1)
    basis += ["counts the information in hand"] * problem.in_hand
    if basis:
        facts["precision"] = "; ".join(basis)
    for name, note in plan.notes.items():
        shown = note if isinstance(note, str) else ", ".join(f"{each:.3g}" for each in np.ravel(note))
        facts[name.replace("_", " ")] = shown
    return facts


def _shown(plan: PlanRecord) -> pd.DataFrame:
    steps, times = table(plan).reset_index(), ("interval", "start", "end", "age", "time")
    return steps.rename(columns={name: f"{name} ({plan.time_unit})" for name in times if plan.time_unit})


def as_text(plan: PlanRecord) -> str:
    lead = facts(plan, printed=True)
    width = max(map(len, lead))
    lines = ["Plan", *(f"  {name:<{width}}  {text}" for name, text in lead.items()), ""]
    lines.append(textwrap.indent(_shown(plan).to_string(index=False, float_format=_number), "  "))
    lines += [
        "\n" + textwrap.fill(text, 100, initial_indent="  Note: ", subsequent_indent="  ")
        for text in plan.warnings
    ]
    return "\n".join(lines)


def as_html(plan: PlanRecord) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'
    rows = "".join(
        f"<tr>{cell.format('th', html.escape(name))}{cell.format('td', html.escape(text))}</tr>"
        for name, text in facts(plan, printed=True).items()
    )
    notes = "".join(f"<p><b>Note:</b> {html.escape(text)}</p>" for text in plan.warnings)
    steps = _shown(plan).to_html(index=False, float_format=_number, border=0)
    return f"<div><b>Plan</b><table>{rows}</table>{steps}{notes}</div>"
