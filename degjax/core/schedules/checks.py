"""Turn what a user typed into plain Python numbers and tuples, or say what is wrong with it."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias, TypeGuard, TypeVar

from degjax.errors import PlanError
from degjax.numerics import caps, scalars
from degjax.numerics.caps import Cap

Item = TypeVar("Item")

#: A share of the start, such as "70%".
SHARE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")

#: One count for every level or step, or a count for each. None leaves an entry open.
Counts: TypeAlias = int | Sequence[int | None]
#: How many levels, or the levels in physical units, with a tuple for each where there are several stresses.
GivenLevels: TypeAlias = int | Sequence[float | Sequence[float | None] | None]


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


def is_list(value: object) -> TypeGuard[Iterable[object]]:
    """Whether `value` is a list, tuple, array or other sequence of items."""
    if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", 1) == 0:
        return False
    return isinstance(value, Iterable)


def number(name: str, value: object) -> float:
    return scalars.number(f"`{name}`", value, PlanError)


def positive(name: str, value: object) -> float:
    return scalars.positive(f"`{name}`", value, PlanError)


def budget(name: str, value: object) -> float:
    caps.BUDGET.check(f"`{name}`", checked := positive(name, value), PlanError)
    return checked


def entries(name: str, value: Iterable[Item], cap: Cap) -> list[Item]:
    return cap.listed(f"`{name}`", value, PlanError)


def count(name: str, value: object, cap: Cap, least: int = 1) -> int:
    return scalars.whole_number(f"`{name}`", value, least, PlanError, cap)


def units(name: str, value: object, least: int = 1) -> int:
    return count(name, value, caps.UNITS, least)


def readings(name: str, value: object, least: int = 1) -> int:
    return count(name, value, caps.READINGS, least)


def counts(name: str, value: object, size: int | None, of: str) -> Counts:
    """One count for each of `size` levels or steps. A lone number is repeated; None leaves one open."""
    cap = caps.READINGS if name == "readings" else caps.UNITS
    if not is_list(value):
        if size is None:
            return count(name, value, cap)
        value = (count(name, value, cap),) * size
    checked = tuple(
        None if each is None else count(name, each, cap, 0) for each in entries(name, value, caps.LEVELS)
    )
    cap.check(f"`{name}` over all {of}s", sum(each or 0 for each in checked), PlanError)
    if not checked or (size is not None and len(checked) != size):
        raise PlanError(
            f"`{name}` has {len(checked)} counts, but the test has {size or 'at least 1'} {of}(s). "
            f"Give one count for each {of}."
        )
    if all(each == 0 for each in checked):
        raise PlanError(f"`{name}` is zero at every {of}. At least one count must be above zero.")
    return checked


def threshold(name: str, value: object) -> float | str:
    """A reading, or a share of the start such as "70%"."""
    if isinstance(value, str) and SHARE.fullmatch(value):
        return value
    if isinstance(value, str):
        raise PlanError(f'`{name}` is a reading, or a share of the start such as "70%"; not {value!r}.')
    return number(name, value)


def times(name: str, value: object) -> tuple[float, ...]:
    """Rising times, of which the first may be 0."""
    if not is_list(value):
        raise PlanError(f"`{name}` is a list of reading times, such as [0, 168, 500, 1000], not {value!r}.")
    given = list(itertools.islice(value, caps.TIMES.most + 2))
    listed = tuple(number(name, each) for each in given)
    entries(name, (each for each in listed if each > 0), caps.TIMES)
    if not listed or listed[0] < 0 or listed[-1] == 0 or any(b <= a for a, b in itertools.pairwise(listed)):
        raise PlanError(
            f"`{name}` must rise from 0 or later, each counted from the start of the test; but it is {list(listed)}."
        )
    return listed


def levels(value: object) -> GivenLevels:
    """A number of levels, or levels in physical units: numbers, or tuples for several stresses."""
    if isinstance(value, Mapping):
        raise PlanError(
            "`levels` cannot be a dict. Give how many levels to search, or a list of physical levels "
            "(tuples in the order of the model's stresses when there are several)."
        )
    if not is_list(value):
        if number("levels", value) > caps.COUNTED_LEVELS.most:
            raise PlanError(
                f"levels={value} asks for that many levels, and at most {caps.COUNTED_LEVELS.most} can be searched. "
                f"For one level of that size, write levels=[{value}]."
            )
        return count("levels", value, caps.COUNTED_LEVELS)
    rows = [
        tuple(None if each is None else number("levels", each) for each in (row if is_list(row) else [row]))
        for row in entries("levels", value, caps.LEVELS)
    ]
    if not rows:
        raise PlanError("`levels` is empty. List at least one level, or omit it if the model has no stress.")
    if len({len(row) for row in rows}) > 1:
        raise PlanError(f"Every entry of `levels` needs one value for each stress, but they are {rows}.")
    return tuple(row[0] if len(row) == 1 else row for row in rows)


def by_column(name: str, value: object, *, above_zero: bool = False) -> ByColumn:
    """A dict of stress column to number."""
    if not isinstance(value, Mapping):
        raise PlanError(f"`{name}` must be a dict of stress column to value, such as {{'celsius': {value}}}.")
    check = positive if above_zero else number
    return ByColumn({column: check(f"{name}[{column!r}]", each) for column, each in value.items()})
