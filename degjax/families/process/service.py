"""What a process needs to know of a unit in service."""

import numpy as np
from jaxtyping import Bool, Float

from degjax.core.timeline import Places, Timeline, increments_on, timeline_in_service
from degjax.data.gauge import Gauge
from degjax.data.readings import Data, Increments
from degjax.errors import ModelWarning, warn
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.grid import grid_of
from degjax.families.process.law import IncrementLaw
from degjax.families.process.likelihood import PathConditions, RowStatistics
from degjax.families.process.passage import Past
from degjax.families.process.sizes import Sizes, rounding_cautions, sizes_of
from degjax.families.process.spans import exact_starts, spans_of, spells_of
from degjax.io.table import starts_of_runs
from degjax.numerics.batching import concatenate, take


def _paths(
    law: IncrementLaw, data: Data, gauge: Gauge, timeline: Timeline, places: Places
) -> tuple[PathConditions, RowStatistics]:
    """Each unit's conditions and statistics, all of one shape."""
    steps, exact = increments_on(data, places), exact_starts(data)
    idle = np.bincount(steps.unit, minlength=len(exact)) == 0
    exact |= idle & (data.time[data.last_rows] == 0) & (data.value[data.last_rows] == data.start)
    if idle.all():
        zero, one = np.zeros(1, dtype=np.intp), np.ones(1)
        steps, sizes, grid = Increments(zero, zero, zero, 0 * one, one, one, one), Sizes(one), None
    else:
        sizes, grid = sizes_of(law, data, gauge), grid_of(data, gauge)
        for caution in rounding_cautions(law, data, gauge):
            warn(caution, ModelWarning)
    spans = spans_of(law, timeline, steps, grid, exact).with_repeats(law, data)
    prepared = PreparedIncrements(law, spans, True, True).observe(sizes._replace(repeats=spans.repeats))
    conditions, observed = take(
        (concatenate(prepared.conditions), concatenate(prepared.observed)), slice(len(exact))
    )
    return conditions, observed._replace(measured=observed.measured * ~idle[:, None])


def in_service(
    law: IncrementLaw, data: Data, gauge: Gauge, ahead: Float[np.ndarray, " rows"]
) -> tuple[Bool[np.ndarray, " units"], Past | None]:
    failed = ahead[data.last_rows] <= 0
    if not law.measurement_error:
        failed |= np.logical_or.reduceat(ahead <= 0, np.flatnonzero(starts_of_runs(data.unit_index)))
    new = (data.time[data.last_rows] == 0).astype(float) if law.burn_in else None
    if law.mean_curve.straight and not law.coupled:
        return failed, None if new is None else Past(None, None, None, new)
    timeline, places = timeline_in_service(law, data)
    spells = None if law.mean_curve.straight else spells_of(timeline, data.time[data.last_rows])
    conditions, observed = _paths(law, data, gauge, timeline, places) if law.coupled else (None, None)
    return failed, Past(spells, conditions, observed, new)
