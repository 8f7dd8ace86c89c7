"""Readings as a process sees them: the size of each increment, checked against what the process allows."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from degjax.core.pytrees import example_of, level_of, readings_of
from degjax.core.timeline import changes_between_rows
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.errors import Call, DataError, Option
from degjax.families.process.grid import Each, Grid, grid_of
from degjax.families.process.law import SMALLEST, IncrementLaw
from degjax.families.process.spans import Spans
from degjax.io.table import starts_of_runs
from degjax.numerics.arrays import AnyArray
from degjax.numerics.precision import namespace
from degjax.parts.gauges import Repeats

RESOLUTION = Option("resolution", of="read")
NOISY_WIENER = Call("Wiener", measurement_error=True)


class Sizes(NamedTuple):
    """Increments, their logarithms where needed, and for rounded readings the cell in which each ends.

    That reading may be the mean of `repeats`.
    """

    size: Float[AnyArray, "*replicates increments"]
    log_size: Float[AnyArray, "*replicates increments"] | None = None
    cell: Float[AnyArray, "*replicates increments"] | None = None
    repeats: Repeats | None = None


def running(values: Each, unit: Int[np.ndarray, " increments"], highest: bool = False) -> Each:
    """The sum so far, or the `highest` so far, starting afresh with each unit so that one does not round another."""
    if not isinstance(values, jax.Array):
        units = pd.DataFrame(values.T).groupby(unit)
        return (units.cummax() if highest else units.cumsum()).to_numpy().T.reshape(values.shape)
    xp, opens = namespace(values), np.broadcast_to(starts_of_runs(unit), values.shape)
    join = xp.maximum if highest else xp.add
    return jax.lax.associative_scan(
        lambda a, b: (a[0] | b[0], xp.where(b[0], b[1], join(a[1], b[1]))),
        (opens, values),
        axis=values.ndim - 1,
    )[1]


def _unfallen(grid: Grid, cell: Each) -> Each:
    return running(namespace(cell).maximum(cell, 0.0), grid.unit, highest=True)


def _slack(data: Data, gauge: Gauge) -> float:
    """A change of exactly one step must not pass for less, or more, through rounding in the subtraction."""
    step = gauge.resolution or 0.0
    return step and min(1e-6 * step + 1e-15 * np.abs(data.increments.after).max(), step / 2)


def sizes_of(law: IncrementLaw, data: Data, gauge: Gauge) -> Sizes:
    """The increments of `data`, which JAX may be tracing. Only those of plain data are checked."""
    example = example_of(data)
    grid, xp = grid_of(example, gauge), namespace(data.value)
    if grid is None and law.monotone and data.log_sizes is not None:
        size = xp.exp(data.log_sizes)
        size = size if law.zero_allowed else xp.maximum(size, SMALLEST)
        if law.zero_allowed or np.isfinite(np.asarray(example.log_sizes)).all():
            return Sizes(size, data.log_sizes)
    before, after = (data.increments.before, data.increments.after) if example is data else readings_of(data)
    size = level_of(gauge, after) - level_of(gauge, before)
    if example is data and law.monotone and size.min() <= 0:
        _check_rises(law, data, gauge)
    if grid is None:
        return Sizes(size)
    cell = _unfallen(grid, grid.cells_read(data)) if law.monotone else grid.cells_read(data)
    return Sizes(grid.sizes(cell), None, cell)


def _check_rises(law: IncrementLaw, data: Data, gauge: Gauge) -> None:
    rise, name = gauge.sign * (data.increments.after - data.increments.before), type(law).__name__
    if count := int((bad := rise < -(gauge.resolution or 0.0) - _slack(data, gauge)).sum()):
        unit, span = data.describe(first := int(bad.argmax()))
        verbs = ("falls", "rise") if gauge.direction != "down" else ("rises", "fall")
        raise DataError(
            f"{unit} {verbs[0]} by {-rise[first]:.4g} {span}"
            + (f", more than the resolution of {gauge.resolution:g}" if gauge.resolution else "")
            + f", and under {name} this signal can only {verbs[1]}"
            + (f" ({count} of {len(bad)} increments go the wrong way)" if count > 1 else "")
            + ". Use "
            + NOISY_WIENER
            + ", or correct the reading. If the gauge cannot tell changes of "
            f"up to {-rise[bad].min():.4g} apart, say so with " + RESOLUTION + "."
        )
    if gauge.resolution is None and not law.zero_allowed:
        still = data.sizes(gauge) <= 0
        unit, span = data.describe(int(still.argmax()))
        raise DataError(
            f"{unit} does not change {span}{f' ({still.sum()} increments are zero)' * int(still.sum() > 1)}, which "
            f"{name} allows only if the readings are rounded. Give the gauge's smallest step as "
            + RESOLUTION
            + ", or use "
            + Call("Wiener")
            + "."
        )


def rounding_cautions(law: IncrementLaw, data: Data, gauge: Gauge) -> list[str]:
    """What had to be changed in the readings for them to be those of a gauge that only rounds."""
    if (grid := grid_of(data, gauge)) is None:
        return []
    cautions: list[str] = []
    steps, cell = data.increments, np.asarray(grid.cells_read(data))
    if not grid.anchored and (off := gauge.off_grid(steps.after)).any():
        first = int(off.argmax())
        cautions.append(
            f"{off.sum()} of {len(off)} readings are not multiples of the resolution {grid.step:g}, such as "
            f"{steps.after[first]:.10g} in {data.place(int(steps.last[first]))}. They are rounded to it, and their "
            "finer digits are not used. To use those, give the step that the readings really have as "
            + RESOLUTION
            + "."
        )
    if law.monotone and (back := cell < _unfallen(grid, cell)).any():
        unit, span = data.describe(int(back.argmax()))
        cautions.append(
            f"{unit} goes back by a step of the gauge {span}, which rounding alone cannot explain under "
            f"{type(law).__name__}. {back.sum()} reading(s) behind an earlier one of their unit are taken to equal "
            "it. If that is more than a rare flicker, the gauge is noisy too: use " + NOISY_WIENER + "."
        )
    return cautions


def cautions_of(law: IncrementLaw, data: Data, spans: Spans) -> tuple[str, ...]:
    cautions = rounding_cautions(law, data, data.gauge)
    idle = data.units[np.bincount(spans.unit, minlength=len(data.units)) == 0]
    if len(idle):
        cautions.append(
            f"{len(idle)} unit(s) ({', '.join(map(str, idle[:5]))}{', ...' * (len(idle) > 5)}) have fewer than "
            "two readings, so they add nothing. If new units share a known reading, give it as "
            + Option("start", of="read")
            + "."
        )
    if spans.level.shape[1] > 1 and not law.bridges_exactly and not changes_between_rows(law, data):
        across = spans.length[:, 1] > 0
        unit, span = data.describe(int(across.argmax()))
        cautions.append(
            f"{unit} has a gap across a change of stress {span} ({across.sum()} such increment(s) in all). "
            f"The sum of {type(law).__name__} increments at two stresses has no closed form here, so it "
            "is approximated by matching moments. Supply the reading at the change to avoid this."
        )
    return tuple(cautions)
