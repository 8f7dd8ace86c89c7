"""Turn what a user typed into plain Python numbers and tuples, or say what is wrong with it."""

import math
import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from degjax.errors import PlanError

_MOST_LEVELS = 16


class ByColumn(Mapping[str, float]):
    """A read-only, hashable dict of stress column to number."""

    def __init__(self, items: Mapping[str, float]) -> None:
        self._items = dict(items)

    def __getitem__(self, column: str) -> float:
        return self._items[column]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def is_list(value: Any) -> bool:
    """Whether `value` is a list, tuple, array or other sequence of items."""
    if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0:
        return False
    return isinstance(value, Iterable)


def number(name: str, value: Any) -> float:
    """A finite number; an int stays an int, so that it prints as typed."""
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise PlanError(f"`{name}` must be a finite number, not {value!r}.")
    return int(value) if isinstance(value, numbers.Integral) else float(value)


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    checked = number(name, value)
    if checked <= 0:
        raise PlanError(f"`{name}` must be above zero, not {checked!r}.")
    return checked


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number, `least` or more."""
    checked = number(name, value)
    if checked != int(checked) or checked < least:
        raise PlanError(f"`{name}` must be a whole number, {least} or more, not {checked!r}.")
    return int(checked)


def counts(name: str, value: Any, size: int | None, of: str) -> int | tuple[int | None, ...]:
    """One count for each of `size` levels or steps. A lone number is repeated; None leaves one open."""
    if not is_list(value):
        return count(name, value) if size is None else (count(name, value),) * size
    checked = tuple(None if each is None else count(name, each, 0) for each in value)
    if not checked or (size is not None and len(checked) != size):
        raise PlanError(
            f"`{name}` has {len(checked)} counts, but the test has {size or 'at least 1'} {of}(s). "
            f"Give one count for each {of}."
        )
    if all(each == 0 for each in checked):
        raise PlanError(f"`{name}` is zero at every {of}. At least one count must be above zero.")
    return checked


def levels(value: Any) -> int | tuple[Any, ...]:
    """A number of levels, or levels in physical units: numbers, or tuples for several stresses."""
    if isinstance(value, Mapping):
        raise PlanError(
            "`levels` cannot be a dict. Give how many levels to search, or a list of physical levels "
            "(tuples in the order of the model's stresses when there are several)."
        )
    if not is_list(value):
        if number("levels", value) > _MOST_LEVELS:
            raise PlanError(
                f"levels={value} asks for that many levels, and at most {_MOST_LEVELS} can be searched. "
                f"For one level of that size, write levels=[{value}]."
            )
        return count("levels", value)
    rows = [
        tuple(None if each is None else number("levels", each) for each in (row if is_list(row) else [row]))
        for row in value
    ]
    if not rows:
        raise PlanError("`levels` is empty. List at least one level, or omit it if the model has no stress.")
    if len({len(row) for row in rows}) > 1:
        raise PlanError(f"Every entry of `levels` needs one value for each stress, but they are {rows}.")
    return tuple(row[0] if len(row) == 1 else row for row in rows)


def by_column(name: str, value: Any, *, above_zero: bool = False) -> ByColumn:
    """A dict of stress column to number."""
    if not isinstance(value, Mapping):
        raise PlanError(f"`{name}` must be a dict of stress column to value, such as {{'celsius': {value}}}.")
    check = positive if above_zero else number
    return ByColumn({column: check(f"{name}[{column!r}]", each) for column, each in value.items()})
