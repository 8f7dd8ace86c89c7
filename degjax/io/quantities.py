"""Numbers that carry their unit in the cell, such as 85°C or 350 mA."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from degjax.io.cells import Cell, is_missing, plain
from degjax.io.numerals import BadCells, could_be_number
from degjax.io.units import Unit, time_unit_named, unit_named

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Shaped

NUMBER = r"[-+]?[.,]?\d(?:[\d.,']|\ (?=\d{3}))*(?:[eE][-+]?\d+)?"
_QUANTITY = re.compile(rf"({NUMBER}) ?([^\W\d_][^\d<>=?]{{0,11}}[23]?|[°˚℃℉%][^\d]{{0,11}})")
# Only a temperature is looked for among words, as in "Oven 85°C" or the name of a file.
_AMONG_WORDS = re.compile(
    r"[^\W\d_](?:[^\W\d]|[ =:@(])*?(?:\d+(?:: | \(|, | - | at ))?((?:(?<=[ =:(])-)?\d+(?:\.\d+)?) ?([^\d.)]{1,6})\)?"
    r"(?:\.[a-z]+)*"
)
_MULTIPLES = frozenset({"k", "M", "e", "E", "x"})


def split_quantity(cell: Cell) -> tuple[str, Unit] | None:
    """The number and the unit of a cell that has both. An unknown unit is a kind of its own."""
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    text = plain(cell)
    if (match := _QUANTITY.fullmatch(text)) and could_be_number(match[1]):
        written = match[2].strip()
        if written not in _MULTIPLES and written != "%":
            unit = unit_named(written) or time_unit_named(written)
            return match[1], unit or Unit(written, f"unknown {written.casefold()}")
    if (match := _AMONG_WORDS.fullmatch(text)) and (unit := unit_named(match[2].upper())):
        return (match[1], unit) if unit.kind == "temperature" else None
    return None


def is_temperature(cell: Cell) -> bool:
    return (split := split_quantity(cell)) is not None and split[1].kind == "temperature"


def is_measure(cell: Cell) -> bool:
    """Whether a cell is a number, bare or with a known unit."""
    split = None if could_be_number(cell) else split_quantity(cell)
    return could_be_number(cell) if split is None else not split[1].kind.startswith("unknown")


def to_quantities(
    cells: Shaped[np.ndarray, " cells"],
    stated: Unit | None,
    to_numbers: Callable[[Shaped[np.ndarray, " cells"]], Float[np.ndarray, " cells"]],
) -> tuple[Float[np.ndarray, " cells"], Unit | None]:
    """The distinct cells of a column in one unit, which is the `stated` one if there is one; and that unit."""
    try:
        return to_numbers(cells), None
    except BadCells:
        parts = [split_quantity(cell) for cell in cells]
        if not any(parts):
            raise
    values = to_numbers(
        np.array([part[0] if part else cell for part, cell in zip(parts, cells, strict=True)], object)
    )
    counts = Counter(part[1] for part in parts if part)
    unit = stated or counts.most_common(1)[0][0]
    bare = np.array([not (part or is_missing(cell)) for part, cell in zip(parts, cells, strict=True)])
    if stated is None and bare.sum() > counts.total() and unit.kind != "temperature":
        raise BadCells(
            np.array([part is not None for part in parts]),
            "is not a plain number like the others. Remove its letters, or name the unit in the heading, in brackets.",
        )
    for other in counts:
        own = np.array([part is not None and part[1] == other for part in parts])
        # Nothing would say which of 350 mA and 1 A a threshold or a stress law is given in.
        if other.kind != unit.kind or not (stated or unit.kind == "temperature" or other[2:] == unit[2:]):
            remedy = ", or name the one to convert to in the heading, in brackets" * (other.kind == unit.kind)
            raise BadCells(
                own, f"is in {other.name} while the column is in {unit.name}. Use one unit{remedy}."
            )
        values[own] = other.into(unit, values[own])
    if stated is None and (unclear := bare & (values != 0) & ~_alike(values, bare, unit, len(counts))).any():
        raise BadCells(
            unclear, f"has no unit while other cells do, and may not be in {unit.name}. Add its unit."
        )
    return values, unit


def _alike(
    values: Float[np.ndarray, " cells"], bare: Bool[np.ndarray, " cells"], unit: Unit, units: int
) -> Bool[np.ndarray, " cells"]:
    """Where a number without a unit can only be in that of the others."""
    marked = values[~bare & ~np.isnan(values)]
    if unit.kind == "temperature":
        return (units == 1) & (values > marked.min() - 150) & (values < marked.max() + 150)
    return (np.abs(values) > np.abs(marked).min() / 30) & (np.abs(values) / 30 < np.abs(marked).max())
