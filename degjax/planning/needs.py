"""What a model needs of a test, and what a destructive test needs of a laboratory."""

import numpy as np
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.core.schedules.counts import CountLimits
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError, suggest
from degjax.planning.cost import Cost
from degjax.planning.limits import (
    CellLevels,
)


def check_test(model: AbstractModel, test: AbstractTest) -> None:
    """Refuse a test that does not suit the model, or whose fixed fields break its own limits."""
    model.check_test(test)
    columns = model.columns
    for name in ("lowest", "level_step"):
        for column in getattr(test, name) or ():
            if column not in columns:
                raise PlanError(
                    f"`{name}` names {column!r}, which is not a stress. {suggest(column, columns)}"
                )
    table = test.listed_levels(columns)
    for index, stress in enumerate(model.stresses):
        given = np.zeros(0) if table is None else table[~np.isnan(table[:, index]), index]
        if len(given):
            stress.check(given, "the test's `levels`")
        lowest = (test.lowest or {}).get(stress.column)
        if lowest is None:
            continue
        stress.check(lowest, "`lowest`")
        least = stress.standardise(lowest)
        if least > 1:
            raise PlanError(
                f"`lowest` is {lowest} for {stress.column!r}, beyond its highest level, {stress.high:g}. "
                "Lower it, or raise `high` in the model's stress."
            )
        for level in given:
            if stress.standardise(level) < least - 1e-12:
                raise PlanError(
                    f"`levels` has {level:g} for {stress.column!r}, which is milder than `lowest`, {lowest}. "
                    "Change one of them."
                )


def chambers(levels: CellLevels, ages: Float[np.ndarray, " cells"]) -> int:
    """How many distinct levels the aged cells of a destructive test have. Each that is open (NaN) counts as one."""
    return len(
        {k if np.isnan(level).any() else tuple(level) for k, level in enumerate(levels) if ages[k] != 0}
    )


def cells_needed(model: AbstractModel, prices: Cost) -> int:
    """An unaged cell, and one for each parameter of the mean; where chambers cost money, none to spare."""
    return max(model.mean_terms + 1 - bool(prices.per_chamber_time and not model.batch_column), 2)


def check_fittable(model: AbstractModel, units: float, readings: float) -> None:
    for most, fewest, what in zip(
        (units, readings), model.smallest_test, ("units", "readings of each unit"), strict=True
    ):
        if most < fewest:
            raise PlanError(
                f"A fit of this model needs at least {fewest} {what}, and the test allows {most:g}. Allow more, or use "
                "a model in which units differ in fewer ways."
            )


def fittable(
    model: AbstractModel, units: CountLimits, readings: CountLimits
) -> tuple[CountLimits, CountLimits]:
    """The limits, without the tests that are too small to be fitted."""
    check_fittable(model, units.high, readings.high)
    fewest_units, fewest_readings = map(float, model.smallest_test)
    return units._replace(low=max(units.low, fewest_units)), readings._replace(
        low=max(readings.low, fewest_readings)
    )
