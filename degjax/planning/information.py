"""One unit's information in a group of a candidate test: the compiled program that scores every plan."""

import functools
from typing import NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.core.schedules.ramp import RampScales, along_ramp
from degjax.core.schedules.schedule import SINGLE, Schedule
from degjax.life.leaving import Exits, readings_taken
from degjax.numerics.arrays import AnyArray, HostTheta, Information, Theta
from degjax.numerics.precision import float64, namespace
from degjax.planning.limits import Groups

# Readings of each step that are summed one by one where their order matters, in a search, and in reported figures for
# a few costly readings or for any others.
SEARCH_EXACT, FEW_EXACT, FINAL_EXACT = 4, 16, 128
# Steps that stand for an evenly read ramp. With more readings than these, each has several.
_RAMP_STEPS = 12
# A step that so small a share of units reach does not count. It keeps a part of a reading, so that all is finite.
_RARE, _NEVER = 0.02, 1e-12

Row: TypeAlias = Float[AnyArray, " fields"]
#: The parameters, a row of `Groups.rows`, and when units leave, if they do.
Item: TypeAlias = tuple[Theta, Row, Exits | None]


class Bench(NamedTuple):
    """What the laboratory brings to every candidate: a gauge's step on the modelled scale, and a ramp's scales."""

    resolution: float | None
    ramp: RampScales | None
    #: Whether readings that are never taken keep a trace of information, whose slope leads a descent away from them.
    trace: bool = False


class RowLayout(NamedTuple):
    """How to read a row: it has so many steps, and so many slots for uneven gaps."""

    structure: AbstractModel
    steps: int
    slots: int
    exact: int

    @classmethod
    def of(cls, model: AbstractModel, groups: Groups, exact: int = SEARCH_EXACT) -> Self:
        return cls(model.structure, groups.readings.shape[-1], groups.gaps.shape[-1], exact)


def schedule_of(layout: RowLayout, bench: Bench, theta: Theta, row: Row) -> Schedule:
    """One unit's schedule. It holds the number of units only if they share effects."""
    model, xp, end = layout.structure, namespace(row), len(row) - layout.slots
    units, row, gaps = row[0] if model.shares_effects else 1, row[model.shares_effects : end], row[end:]
    levels = layout.steps if bench.ramp is None else 2
    stress = row[: -1 - layout.steps].reshape(levels, len(model.stresses))
    schedule = Schedule(units, stress, row[-1 - layout.steps : -1], row[-1], bench.resolution)
    if layout.slots:
        # While the counts are relaxed, a reading may be shared between two steps.
        ends = xp.append(xp.cumsum(schedule.readings)[:-1], np.inf) - np.arange(layout.slots)[:, None]
        shares = xp.diff(xp.where(ends > 1, 1.0, xp.where(ends > 0, ends, 0.0)), axis=1, prepend=0.0)
        schedule = schedule._replace(
            stress=shares @ stress[: layout.steps],
            readings=1.0 * (gaps > 0),
            interval=xp.where(gaps > 0, gaps, row[-1]),
        )
    if bench.ramp is None:
        return schedule
    if not layout.slots:
        count, total = max(layout.exact, _RAMP_STEPS), schedule.readings[0]
        each = xp.where(total > count, total / count, 1.0)
        left = total - each * np.arange(count)
        schedule = schedule._replace(readings=xp.where(left > each, each, xp.where(left > 0, left, 0.0)))
    return along_ramp(functools.partial(model.log_pace, theta), bench.ramp, stress, schedule)


def as_read(layout: RowLayout, bench: Bench, item: Item) -> Schedule:
    """The same, with the readings that are expected before the unit leaves."""
    theta, row, exits = item
    schedule = schedule_of(layout, bench, theta, row)
    if exits is None:
        return schedule
    pace = functools.partial(layout.structure.log_pace, theta)
    taken = readings_taken(pace, exits, schedule, single=layout.slots > 0)
    counted = bench.trace | (
        (taken.planned > 0) & (taken.expected >= _RARE * jnp.minimum(schedule.readings, 1))
    )
    # A step that is not reached must not seem to show a second level.
    return schedule._replace(
        stress=jnp.where(
            counted[:, None], schedule.stress, schedule.stress[jnp.argmax(schedule.readings > 0)]
        ),
        readings=counted * taken.expected + _NEVER * (schedule.readings > 0),
        interval=taken.interval,
    )


# A program of its own, so that the search and the relaxation trace it only once between them.
@functools.partial(jax.jit, static_argnums=0)
def information_of_row(layout: RowLayout, bench: Bench, item: Item) -> Information:
    model, schedule = layout.structure, as_read(layout, bench, item)
    exact = SINGLE if layout.slots or bench.ramp is not None else layout.exact
    if item[2] is None:
        return model.unit_information(item[0], schedule, exact=exact)
    # A specimen has its age whether or not it is read.
    read, share = (
        (schedule, 1.0)
        if model.repeated
        else (schedule._replace(readings=jnp.ones(1)), schedule.readings.sum())
    )
    return jnp.where(
        schedule.readings.max() > _NEVER, share * model.unit_information(item[0], read, exact=exact), 0.0
    )


@float64
def reported_for_row(
    model: AbstractModel, layout: RowLayout, bench: Bench, theta: HostTheta, row: Row, exits: Exits | None
) -> Information | None:
    """The model's `reported_information`. That needs whole readings, so a part of one is interpolated."""
    schedule = jax.device_get(schedule_of(layout, bench, theta, row))
    if exits is None:
        return model.reported_information(theta, schedule)
    ends, total = (
        np.cumsum(schedule.readings),
        float(as_read(layout, bench, (theta, row, exits)).readings.sum()),
    )

    def first(count: float) -> Information | None:
        readings = np.diff(np.rint(np.minimum(ends, count)), prepend=0.0)
        return model.reported_information(theta, schedule._replace(readings=readings))

    count = max(np.ceil(total - 1e-3), 1.0)
    if (more := first(count)) is None or count - total < 1e-3:
        return more
    fewer = first(count - 1) if count > 1 else 0 * more
    return None if fewer is None else (total > _RARE / 2) * (more + (count - total) * (fewer - more))
