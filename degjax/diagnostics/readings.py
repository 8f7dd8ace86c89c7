"""A fit's readings, for the checks that need them: whole, or in part and under other stresses."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from degjax.core.contract import AbstractModel
from degjax.core.parameters import BATCH
from degjax.core.timeline import changes_between_rows
from degjax.data.log import StressLog
from degjax.data.readings import Columns, Data
from degjax.errors import Call, ModelError
from degjax.inference.maximum import Maximum
from degjax.io.table import Table, starts_of_runs


def readings_of(fit: Maximum, task: str) -> Data:
    """The data of `fit`, for a `task` that has no meaning without repeated readings."""
    if not isinstance(fit.data, Data):
        raise ModelError(
            f"{task} needs repeated readings of each unit, and {type(fit.model).__name__} has one failure or "
            "censoring time for each. Set it against other models with "
            + Call("compare")
            + " or dj.likelihood_ratio."
        )
    return fit.data


def stretches(
    model: AbstractModel, data: Data, level: Int[np.ndarray, " rows"]
) -> Int[np.ndarray, " stretches"]:
    """A row for each stretch at one `level` that leads up to an observation. Only an empty reading gives it several."""
    if changes_between_rows(model, data):
        raise ModelError(
            "The stress changes between readings, so no reading belongs to one level, and the levels cannot be set "
            "against each other. Compare the fit with one under another stress law, or plot the residuals."
        )
    observed, rows = model.observed_rows(data), np.arange(len(data))
    following = np.searchsorted(observed, rows)
    # What came before a unit's first reading counts only if that reading is itself an observation.
    read = np.flatnonzero(~np.isnan(data.value))
    ahead = np.append(read, -1)[np.searchsorted(read, rows)]
    own = np.isin(ahead, observed) & (data.unit_index[ahead] == data.unit_index)
    rows = rows[own & (data.time > 0)]
    return rows[starts_of_runs(following[rows]) | starts_of_runs(level[rows])]


def restressed(
    data: Data,
    stress: Float[np.ndarray, "rows stresses"],
    first: int = 0,
    batch: str | None = None,
    history: StressLog | None = None,
) -> Data:
    """The whole units that begin at row `first`, one row for each of `stress`, for a model's `variant`.

    A `history` takes the place of `stress`.
    """
    rows, gauge = slice(first, first + len(stress)), data.gauge
    own = slice(*np.searchsorted(data.increments.last, [rows.start, rows.stop]))
    columns = dict(zip(Columns(), (data.unit_index[rows], data.time[rows], data.value[rows]), strict=True))
    columns |= {BATCH: data.groups(batch)[0][data.unit_index[rows]]} if batch else {}
    columns |= data.remarks.in_order(rows).columns(Columns().value)
    columns |= {"censored": data.above[rows]} if data.censored else {}
    frame = pd.DataFrame(columns | {str(k): each for k, each in enumerate(stress.T)}, copy=False)
    part = Data(
        Table(frame, lambda row: data.place(first + row)),
        Columns(),
        start=data.given_start,
        direction=gauge.direction,
        log_sizes=None if data.log_sizes is None else data.log_sizes[own],
        censored=data.censored and "censored",
        history=history,
    )
    part.gauge = gauge  # whether units share a start is a fact about all of them
    return part
