"""Turn a single number that a user gave into a plain Python one, or raise an `error` that names it."""

import math
import operator
from numbers import Integral, Real

import numpy as np

from degjax.errors import DegjaxError, ModelError


def number(name: str, value: object, error: type[DegjaxError] = ModelError) -> float:
    """A finite number; an int stays an int, so that it prints as typed."""
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise error(f"{name} must be a finite number, not {value!r}.")
    return int(value) if isinstance(value, Integral) else float(value)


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


def whole_number(name: str, value: object, least: int = 0, error: type[DegjaxError] = DegjaxError) -> int:
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, Real) or value % 1 != 0 or value < least:
        raise error(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return operator.index(math.floor(value))
