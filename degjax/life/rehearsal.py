"""One simulated run of a test, as a laboratory would carry it out."""

from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from degjax.core.schedules.ramp import RampStress
from degjax.core.schedules.schedule import Schedule, simulated_size
from degjax.core.schedules.test import AbstractTest
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.errors import PlanError
from degjax.io.table import Table
from degjax.life.leaving import Leaving
from degjax.life.population import scattered
from degjax.life.time_unit import stated_unit
from degjax.life.values import ParameterValues
from degjax.numerics.precision import float64

_PARTS = 4  # steps that stand for a ramp between two readings


@float64
def curtailed(source: ParameterValues, test: AbstractTest, leaving: Leaving | None) -> list[Schedule]:
    """The physical schedules of a filled `test`, without the readings at which a level would be far past `until`."""
    schedules = source.model.schedules(test)
    if leaving is None:
        return schedules
    found = []
    for each in schedules:
        counts = np.rint(leaving.taken(each).planned).astype(int)
        found.append(each._replace(readings=counts) if counts.any() else each._replace(units=0))
    return found


def _rows_of(
    data: Data, rows: Bool[np.ndarray, " rows"], log_sizes: Float[np.ndarray, " increments"] | None
) -> Data:
    return data.again(Table(data.to_frame()[rows].reset_index(drop=True)), data.gauge, log_sizes)


def _on_ramp(data: Data, test: RampStress, columns: tuple[str, ...]) -> Data:
    """From a run in many short steps to the readings of the ramp."""
    place = np.arange(len(data)) - np.searchsorted(data.unit_index, data.unit_index)
    frame = data.to_frame()[place % _PARTS == 0].reset_index(drop=True)
    times = np.append(0.0, np.cumsum(test.schedules(columns)[0].lengths))[
        place[place % _PARTS == 0] // _PARTS
    ]
    frame[data.columns.time] = [float(f"{each:.12g}") for each in times]
    frame[list(columns)] = test.levels_at(columns, times)
    logs = None if data.log_sizes is None else np.logaddexp.reduce(data.log_sizes.reshape(-1, _PARTS), axis=1)
    return Data(Table(frame), data.columns, **vars(data.gauge), log_sizes=logs, between="ramps")


def full_run(
    source: ParameterValues,
    test: AbstractTest,
    schedules: list[Schedule],
    rng: np.random.Generator,
    start: float | None = None,
    falling: bool = False,
) -> Data | Failures:
    """A run through the `curtailed` schedules, from which no unit leaves."""
    model, gauge = source.model, source.gauge
    simulated_size(schedules, model.reads is Data, _PARTS if test.ramps else 1)
    if not any(each.units and np.any(each.lengths) for each in schedules):
        raise PlanError(
            f"Every unit would be far past until={test.until!r} by its first reading. Read sooner, or lower the stress."
        )
    if model.reads is Data:
        gauge = replace(
            gauge, start=source.start_reading(start), resolution=test.resolution or gauge.resolution
        )
        gauge = replace(gauge, direction="down") if falling else gauge
    elif start is not None:
        gauge = replace(gauge, start=start)
    if isinstance(test, RampStress):
        (fine,) = test.schedules(model.columns, _PARTS)
        schedules = [fine._replace(readings=np.repeat(schedules[0].readings, _PARTS))]
    data = model.simulated_data(source.theta, schedules, gauge, source.columns, rng)
    if not isinstance(data, Data):
        return data
    if start is None and source.starts is not None and source.starts.variance:
        data = scattered(data, model, source.theta, source.starts, rng)
    return _on_ramp(data, test, model.columns) if isinstance(test, RampStress) else data


def _run(
    source: ParameterValues, test: AbstractTest, rng: np.random.Generator, start: float | None = None
) -> Data | Failures:
    until = source.model.check_test(test).until
    if until is None:
        return full_run(source, test, curtailed(source, test, None), rng, start)
    leaving, new = Leaving.of(source, until, start), source.start_reading(start)
    # Where no direction is stated, the side that `until` lies on decides it.
    falling = (
        source.gauge.direction is None and source.origin is None and (leaving.life.threshold or 0.0) < new
    )
    data = full_run(source, test, curtailed(source, test, leaving), rng, start, falling)
    assert isinstance(data, Data)
    if not source.model.repeated:
        return data
    kept = leaving.kept(data.unit_index, data.time, data.gauge.level(data.value) - data.gauge.level(new))
    return _rows_of(
        data, kept, None if data.log_sizes is None else data.log_sizes[kept[data.increments.last]]
    )


def simulated_run(
    source: ParameterValues, test: AbstractTest, rng: np.random.Generator, start: float | None = None
) -> Data | Failures:
    """The data of one run, which count time in the source's unit."""
    data = _run(source, test, rng, start)
    vars(data)["time_unit"] = stated_unit(source)
    return data
