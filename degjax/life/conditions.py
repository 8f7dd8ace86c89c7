"""What a life is asked about: the stress from now on, and the shares or times."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.core.contract import AbstractModel
from degjax.data.history import History
from degjax.errors import ModelError, suggest
from degjax.life import changing, population
from degjax.life.changing import Equivalent, Profile
from degjax.life.time_unit import stated_unit, unit_of
from degjax.life.values import ParameterValues
from degjax.numerics import caps
from degjax.numerics.scalars import finite

#: Constant levels by column, or a history of them.
At: TypeAlias = Mapping[str, float] | History | None

_METHODS = ("exact", "birnbaum-saunders")


def conditions(
    model: AbstractModel, at: Mapping[str, float] | None, method: str
) -> tuple[dict[str, float], Float[np.ndarray, " stresses"]]:
    """The level of every stress, physical and standardised, once `at` and `method` are checked."""
    if method not in _METHODS:
        raise ModelError(f"There is no method {method!r}. {suggest(method, _METHODS)}")
    model.check_method(method)
    levels = {stress.column: stress.use for stress in model.stresses}
    if isinstance(at, History | Equivalent):
        raise ModelError(population.CONSTANT_ONLY)
    if at is not None and not isinstance(at, Mapping):
        hint = " For stress that changes, wrap the table in dj.History." * isinstance(at, pd.DataFrame)
        raise ModelError(f"at must be a dict of stress column to level, such as {levels}, not {at!r}.{hint}")
    for column, level in (at or {}).items():
        if column not in levels:
            raise ModelError(f"The model has no stress {column!r}, named in at=. {suggest(column, levels)}")
        levels[column] = finite(f"at[{column!r}]", level)
    return levels, model.standardise(np.array([list(levels.values())]), "at=")[0]


def conditions_ahead(
    source: ParameterValues, at: At, method: str, time_unit: str | None = None
) -> tuple[Mapping[str, float], Float[np.ndarray, " stresses"], Profile | None]:
    """`conditions`, where `at` may be a history. The levels are then its equivalent constant ones."""
    at = at.history if isinstance(at, Equivalent) else at
    if not isinstance(at, History):
        return *conditions(source.model, at, method), None
    time_unit = time_unit or stated_unit(source)
    if time_unit is None and at.time_unit not in (None, named := unit_of(source)):
        time_unit = named
    profile, stress = changing.profile_of(source, at, time_unit)
    levels = Equivalent.of(at, source.model, stress)
    conditions(source.model, dict(levels), method)
    return levels, stress, profile


def checked_arguments(kind: str, given: ArrayLike | None) -> Float[np.ndarray, "*asked"]:
    name, rule = ("p", "between 0 and 1, such as 0.1") if kind == "quantile" else ("t", "a time of 0 or more")
    if isinstance(given, range):
        caps.ANSWERS.check(
            f"The number of values of {name}", (given.stop - given.start) // given.step, ModelError
        )
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be {rule}, not {given!r}.") from None
    except OverflowError:
        raise ModelError(f"{name} must be {rule}, not a number too large for a float.") from None
    caps.ANSWERS.check(f"The number of values of {name}", values.size, ModelError)
    good = (values > 0) & (values < 1) if kind == "quantile" else values >= 0
    if kind == "hazard":
        rule, good = "a finite time of 0 or more", good & np.isfinite(values)
    if values.size == 0 or not good.all():
        raise ModelError(f"{name} must be {rule}, not {values[~good].flat[0] if values.size else 'empty'}.")
    return values
