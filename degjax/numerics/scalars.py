"""Turn a single number that a user gave into a plain Python one, or raise an `error` that names it."""

import math
import operator
from numbers import Integral, Real
from typing import cast

import numpy as np

from degjax.errors import DegjaxError, ModelError
from degjax.numerics.caps import Cap, written


def _fits_float(value: Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def _shown(value: object) -> str:
    return written(value) if isinstance(value, int) and not _fits_float(cast(Real, value)) else repr(value)


def number(name: str, value: object, error: type[DegjaxError] = ModelError) -> float:
    """A finite number; an int that NumPy can hold stays an int, so that it prints as typed."""
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, Real) or not _fits_float(value):
        raise error(f"{name} must be a finite number, not {_shown(value)}.")
    return int(value) if isinstance(value, Integral) and abs(int(value)) < 2**63 else float(value)


def finite(name: str, value: object, error: type[DegjaxError] = ModelError) -> float:
    return float(number(name, value, error))


def positive(name: str, value: object, error: type[DegjaxError] = ModelError) -> float:
    if (checked := number(name, value, error)) <= 0:
        raise error(f"{name} must be above zero, not {checked!r}.")
    return checked


def share(name: str, value: object, error: type[DegjaxError] = ModelError) -> float:
    if not 0 < (checked := finite(name, value, error)) < 1:
        raise error(f"{name} must be between 0 and 1, such as 0.95, not {checked:g}.")
    return checked


def whole_number(
    name: str, value: object, least: int = 0, error: type[DegjaxError] = DegjaxError, cap: Cap | None = None
) -> int:
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 != 0 or value < least:
        raise error(f"{name} must be a whole number, {least} or more, not {_shown(value)}.")
    count = operator.index(math.floor(value))
    if cap is not None:
        cap.check(name, count, error)
    return count
