"""Quantile residuals: independent standard normal numbers if the model is true (Dunn and Smyth 1996)."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.core.checks import Residuals
from degjax.diagnostics.readings import readings_of
from degjax.errors import ModelError
from degjax.inference.maximum import Maximum
from degjax.numerics.batching import take
from degjax.numerics.precision import float64
from degjax.numerics.scalars import whole_number


def residuals_of(fit: Maximum) -> Residuals:
    return fit.model.residuals(fit.model.prepare(readings_of(fit, "A residual")))


@float64
def observed(fit: Maximum, rng: np.random.Generator) -> dict[str, Float[np.ndarray, " count"]]:
    """The "residual" of each observation in the fitted data, and the family's further columns."""
    rule, values = residuals_of(fit), fit.model.prepare(fit.data).values
    columns = take(rule.scores(fit.theta[None], take(values, None), rng, slice(None)), 0)
    if (bad := ~np.isfinite(columns["residual"])).any():
        data = readings_of(fit, "A residual")
        row = int(fit.model.observed_rows(data)[bad.argmax()])
        raise ModelError(
            f"Unit {data.units[data.unit_index[row]]} has a reading at {data.columns.time} {data.time[row]:.10g} "
            f"({data.place(row)}) whose probability under {type(fit.model).__name__} could not be "
            f"computed, so it has no residual. Check that reading, or try {rule.another}."
        )
    return columns


@float64
def residuals(fit: Maximum, seed: int = 0) -> pd.DataFrame:
    """One row for each observation: where it was made, its outcome, its `expected` value and its `residual`."""
    data, prepared = readings_of(fit, "A residual"), fit.model.prepare(fit.data)
    scores = observed(fit, np.random.default_rng(whole_number("seed", seed)))
    where = {"unit": data.units[prepared.unit], "time": prepared.time}
    what = prepared.outcomes | {"expected": residuals_of(fit).expected(fit.theta)} | scores
    levels = {each: data.column(each.column)[fit.model.observed_rows(data)] for each in fit.model.stresses}
    # A reading at time 0 need not have a stress.
    stresses = {
        each.column: np.nan_to_num(own, nan=each.use)
        for each, own in levels.items()
        if each.column not in where | what
    }
    return pd.DataFrame(where | stresses | what)
