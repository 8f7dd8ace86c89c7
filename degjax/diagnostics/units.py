"""A fit to each unit alone."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from degjax.core.timeline import Timeline, changes_between_rows, timeline_of, whole_timeline
from degjax.data.log import StressLog
from degjax.diagnostics.readings import readings_of, restressed, stretches
from degjax.errors import DegjaxError, ModelError, suggest
from degjax.inference.maximum import Maximum
from degjax.inference.search import maximum
from degjax.numerics.precision import float64


def _as_log(timeline: Timeline, unit: int) -> StressLog:
    """One unit's part of a timeline, with each stress under its number."""
    rows = np.arange(*np.searchsorted(timeline.unit, [unit, unit + 1]))
    stress = timeline.levels[timeline.level[np.append(rows, rows[-1])]]
    table = {str(k): each for k, each in enumerate(stress.T)} | {"time": np.append(0.0, timeline.time[rows])}
    return StressLog.of_frame(pd.DataFrame(table), "time", "steps", False, None, {})


@float64
def by_unit(fit: Maximum, *, hold: str | Iterable[str] = (), at_use: bool = False) -> pd.DataFrame:
    """Each unit's own estimates, one row a unit, with the reason in `note` where there are none.

    The parameters are those at the stress in the row: the unit's own, or use conditions if it ran at several
    or if `at_use`. Slopes stay as in `fit`, since one unit can say little of them, and so do those in `hold`.
    """
    data, model, params = readings_of(fit, "A fit unit by unit"), fit.model, fit.params
    if not model.repeated:
        raise ModelError("Each specimen has one reading, so none can be fitted alone.")
    held = [hold] if isinstance(hold, str) else list(hold)
    if unknown := [name for name in held if name not in model.names]:
        raise ModelError(f"There is no parameter {unknown[0]!r} to hold. {suggest(unknown[0], model.names)}")
    alone = model.variant(fixed={}).without_unit_effects()
    spreads = {name: each.off for name, each in alone.declared.items() if each.between_units}
    shown = [name for name in alone.names if name in alone.declared and name not in spreads]
    known = {
        name: params[name] for name in alone.names if name in held or name in model.fixed or name not in shown
    }
    alone = alone.fix(known | {name: off for name, off in spreads.items() if off is not None})
    if not alone.free.any():
        raise ModelError("Every parameter is fixed or held, so there is nothing to fit. Hold fewer.")
    # The structure takes stress as standardised, so that levels are not judged again by one unit's alone.
    bare = alone.structure
    bare = bare.variant(
        fixed={bare.names[alone.names.index(name)]: value for name, value in alone.fixed.items()}
    )

    timeline, prepared = timeline_of(model, data), model.prepare(data)
    whole = whole_timeline(model, data)[0] if changes_between_rows(model, data) else None
    worn = stretches(model, data, timeline.level) if whole is None else np.arange(len(data))
    counted, at_use = f"{prepared.noun}s", at_use or whole is not None
    edges, rows = np.searchsorted(data.unit_index, np.arange(prepared.units + 1)), []
    for unit, count in enumerate(np.bincount(prepared.unit, minlength=prepared.units)):
        row: dict[str, float | str] = {
            counted: count,
            "note": "Not fitted: the unit has fewer than two readings.",
        }
        rows.append(row)
        if not count or data.time[data.last_rows[unit]] == 0:
            continue
        first, after = edges[unit : unit + 2]
        levels = timeline.level[worn[slice(*np.searchsorted(worn, [first, after]))]]
        constant, last = not at_use and (levels == levels[0]).all(), data.last_rows[unit]
        row |= {
            each.column: data.column(each.column)[last] if constant else each.use for each in model.stresses
        }
        try:
            own = restressed(
                data,
                timeline.levels[timeline.level[first:after]],
                first,
                history=whole and _as_log(whole, unit),
            )
            theta, _, row["log_likelihood"], weak = maximum(bare, bare.prepare(own))
        except DegjaxError as error:
            row["note"] = "Not fitted: " + str(error)
            continue
        values = dict(zip(alone.names, theta, strict=True)) | alone.at_stress(
            theta, timeline.levels[levels[0]] * constant
        )
        row |= {name: float(values[name]) for name in shown}
        row["note"] = f"The data only weakly identify {', '.join(weak)}." if weak else ""
    columns = [*model.columns, *shown, counted, "log_likelihood", "note"]
    return pd.DataFrame(rows, index=pd.Index(data.units, name=data.columns.unit), columns=columns)
