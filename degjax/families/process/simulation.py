"""The readings a test would give."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from degjax.core.contract import Model
from degjax.core.schedules.schedule import Schedule
from degjax.data.gauge import Gauge
from degjax.data.paths import Data, Increments
from degjax.errors import ModelError
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.observations import Timeline, spans_of
from degjax.io.table import Table
from degjax.numerics.batching import take

if TYPE_CHECKING:
    from degjax.families.process.process import Process


def standardised(model: Model, arms: list[Schedule]) -> list[Schedule]:
    return [arm._replace(stress=model.standardise(arm.stress, "the test's levels")) for arm in arms]


def empty_layout(
    process: "Process", arms: list[Schedule], limit: float | None, by_unit: bool = False
) -> PreparedIncrements:
    """The layout of `arms`, whose levels are standardised. Its levels are those of all steps in order."""
    parts, units, levels = [], 0, 0
    for arm in arms:
        step = levels + np.repeat(np.arange(len(arm.stress)), np.asarray(arm.readings, dtype=int))
        count = np.arange(len(step))
        columns = (step, count * arm.interval, (count + 1) * arm.interval)
        parts.append(
            (np.repeat(units + np.arange(arm.units), len(step)), *(np.tile(c, arm.units) for c in columns))
        )
        units, levels = units + arm.units, levels + len(arm.stress)
    unit, level, begin, end = (np.concatenate(each) for each in zip(*parts, strict=True))
    rows = np.arange(len(unit))
    timeline = Timeline(unit, end, level, np.concatenate([arm.stress for arm in arms]))
    limits = np.full(len(unit), limit) if limit is not None and process.monotone else None
    steps = Increments(unit, rows, rows, begin, end, end, end)
    spans = spans_of(process, timeline, steps, limits, np.ones(units, dtype=bool))
    # Differences of multiples of the interval vary by rounding, which would keep like increments apart.
    length = np.concatenate(
        [np.full(len(part[0]), arm.interval) for part, arm in zip(parts, arms, strict=True)]
    )
    return PreparedIncrements(process, spans._replace(length=length[:, None]), by_unit)


def prepare_test(
    process: "Process", theta: np.ndarray, arms: list[Schedule], limit: float | None
) -> PreparedIncrements:
    """The layout of `arms`, holding one run so that it knows the size of its readings."""
    layout = empty_layout(process, arms, limit)
    return layout.observe(take(layout.draw_sizes(theta, np.random.default_rng(0), 1), 0))


def simulate(
    process: "Process",
    theta: np.ndarray,
    arms: list[Schedule],
    gauge: Gauge,
    columns: Any,
    rng: np.random.Generator,
) -> Data:
    """Readings from time 0. They are not rounded: a resolution goes with the data, and applies in the fit."""
    if clash := set(columns) & set(process.columns):
        raise ModelError(f"A stress cannot be called {clash.pop()!r}, as another column is. Rename it.")
    layout = empty_layout(process, standardised(process, arms), None)
    spans, (size, log_size, _) = layout.spans, take(layout.draw_sizes(theta, rng, 1), 0)
    if not np.isfinite(size).all():
        raise ModelError(
            f"{type(process).__name__} gave increments that are not finite. Check its parameters."
        )
    opens = np.flatnonzero(np.diff(spans.unit, prepend=-1))
    gained = pd.Series(size).groupby(spans.unit).cumsum().to_numpy()
    if process.monotone:
        # Compensated summation can step back by a rounding error.
        gained = pd.Series(gained).groupby(spans.unit).cummax().to_numpy()
        with np.errstate(divide="ignore"):
            log_size = np.log(size) if log_size is None else log_size
    physical = np.concatenate([arm.stress for arm in arms])[spans.level[:, 0]]
    table = {
        columns.unit: np.insert(spans.unit, opens, spans.unit[opens]) + 1,
        columns.time: np.insert(spans.end, opens, 0.0),
        columns.value: np.insert(gauge.reading(gauge.level(gauge.start) + gained), opens, gauge.start or 0.0),
        **{
            name: np.insert(level, opens, level[opens])
            for name, level in zip(process.columns, physical.T, strict=True)
        },
    }
    return Data(
        Table(pd.DataFrame(table)),
        columns,
        start=gauge.start,
        direction=gauge.direction or "up",
        transform=gauge.transform,
        resolution=gauge.resolution,
        log_sizes=log_size,
    )
