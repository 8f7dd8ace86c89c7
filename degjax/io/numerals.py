"""Numbers written as text: decimal marks, thousands separators and percent signs."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degjax.errors import Option
from degjax.io.cells import Cell, is_missing, is_number, plain
from degjax.io.spreadsheets.cells import CALCULATE, UNCALCULATED, Percent

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Shaped

_OTHER = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[eE][-+]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, other in _OTHER.items()
}
_LONGEST = 400


class Notation(NamedTuple):
    """What is known of how a table writes its numbers.

    `decimal` is the mark the user stated, `separator` the one between a text file's fields, and
    `parsed` the mark with which the table's numeric columns were read from text.
    """

    decimal: str | None = None
    separator: str | None = None
    parsed: str | None = None


class BadCells(Exception):
    """The cells where `mask` is true cannot be read, for a reason that follows "which"."""

    def __init__(self, mask: Bool[np.ndarray, " cells"], reason: str) -> None:
        self.mask, self.reason = mask, reason


def _read(text: str, mark: str) -> float:
    match = _PATTERNS[mark].fullmatch(text) if len(text) < _LONGEST else None
    if match is None:
        return np.nan
    return float((text.replace(match[1], "") if match[1] else text).replace(",", "."))


def both_ways(cell: Cell) -> tuple[float, float]:
    """A cell's value with a decimal point and with a decimal comma; NaN where it has none."""
    if isinstance(cell, str):
        text = plain(cell).removesuffix("%").rstrip()
        return _read(text, "."), _read(text, ",")
    return (float(cell),) * 2 if is_number(cell) else (np.nan, np.nan)


def far_from_zero(values: Float[np.ndarray, " values"]) -> bool:
    """Whether 0 is farther from the other values than they are from each other, and so is hardly one of them."""
    sizes = np.abs(values[np.abs(values) > 0])
    return bool(len(sizes) and sizes.min() > np.ptp(sizes))


def could_be_number(cell: Cell) -> bool:
    point, comma = both_ways(cell)
    return point == point or comma == comma


def proven_marks(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks without which some cell would not be a number, as with 0.125 or 12,5."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            point, comma = both_ways(cell)
            if (point == point) != (comma == comma):
                marks.add("." if point == point else ",")
    return marks


@np.errstate(over="ignore")
def to_numbers(
    cells: Shaped[np.ndarray, " cells"], notation: Notation, elsewhere: Callable[[], set[str]]
) -> Float[np.ndarray, " cells"]:
    """The distinct cells of one column as floats, NaN where missing.

    `elsewhere` gives the decimal marks that the rest of the table proves.
    """
    both = np.fromiter(map(both_ways, cells), np.dtype((float, 2)), len(cells))
    read = {".": both[:, 0], ",": both[:, 1]}
    valid = {mark: np.isfinite(values) for mark, values in read.items()}
    bad = ~(valid["."] | valid[","])
    bad[bad] = [not is_missing(cell) for cell in cells[bad]]
    if bad.any():
        raise BadCells(bad, _no_number(cells[bad][0]))

    only = {mark: valid[mark] & ~valid[other] for mark, other in _OTHER.items()}
    unclear = valid["."] & valid[","] & (read["."] != read[","])
    mark = notation.decimal
    if mark is None and (only["."].any() or only[","].any()):
        mark = "." if only["."].sum() >= only[","].sum() else ","
    if mark is not None and only[_OTHER[mark]].any():
        source = "the column's other cells have" if notation.decimal is None else "decimal= gives"
        raise BadCells(
            only[_OTHER[mark]],
            f"is not a number with the decimal mark {mark!r} that {source}. Use one mark throughout.",
        )
    if notation.decimal is None and unclear.any():
        mark = _settle(cells, read, unclear, mark, notation.separator, elsewhere)
    values = read[mark or "."]
    _check_percent(cells, values)
    return values


def _no_number(cell: Cell) -> str:
    if cell == UNCALCULATED:
        return f"was never calculated. {CALCULATE}"
    if isinstance(cell, str) and cell.strip()[:1].isalpha() and len(cell) < 40:
        return (
            "is not a finite number. Correct it, or say which number it stands for with "
            + Option("words", {" ".join(cell.split()): ...})
            + " when you read the table."
        )
    return "is not a finite number. Correct it, or leave the cell empty."


def _settle(
    cells: Shaped[np.ndarray, " cells"],
    read: dict[str, Float[np.ndarray, " cells"]],
    unclear: Bool[np.ndarray, " cells"],
    proven: str | None,
    separator: str | None,
    elsewhere: Callable[[], set[str]],
) -> str:
    """The decimal mark of a column with cells like 1,250, which may be 1250 or 1.25."""
    small = np.minimum(np.abs(read["."]), np.abs(read[","]))
    rest = np.abs(read[proven or "."][~unclear])
    rest = rest[~np.isnan(rest)]
    top = rest.max(initial=0.0)
    written = {"." if "." in cell else "," for cell in cells[unclear]}
    choice = proven
    if proven is None and len(written) == 1:
        (mark,) = written
        last_digits = np.round(small[unclear] * 1000) % 1000
        # Plain whole numbers beside them are a sign of grouping, since a fixed three decimals would
        # show on those too: 730 and 1,460, or 0 and 1,000.
        above = top > 2 * small[unclear].max()
        hinted = len(rest) > 0 and (above or bool(np.all(rest % 1 == 0) and np.any(last_digits % 10 == 0)))
        evident = len(rest) > 0 and ((above and top >= 100) or not last_digits.any())
        hinted = hinted or (separator == ";" and not np.any(last_digits % 10))
        usual = "," if separator == ";" else "."
        others = elsewhere()
        if others == {mark}:
            choice = mark
        elif others == {_OTHER[mark]}:
            if hinted or mark != usual or separator == "\t":
                choice = _OTHER[mark]
        elif mark == usual:
            if separator == "," or not (hinted or others):
                choice = mark
        elif evident:
            choice = _OTHER[mark]
    if choice is not None:
        # One slip of the finger among values near 1 must not become a value near 1000.
        grouped = unclear & (np.abs(read[choice]) > small)
        top = np.nanmax(np.abs(read[choice][~grouped]), initial=0.0)
        if not (grouped.any() and 0 < 100 * top < np.abs(read[choice][grouped]).min()):
            return choice
        unclear = grouped
    at = unclear.argmax()
    raise BadCells(
        unclear,
        f'may mean {read["."][at]:g} or {read[","][at]:g}. Give decimal="." for the first, or '
        'decimal="," for the second.',
    )


def _is_percent(cell: Cell) -> bool:
    return isinstance(cell, Percent) or (isinstance(cell, str) and ("%" in cell or "％" in cell))


def _check_percent(cells: Shaped[np.ndarray, " cells"], values: Float[np.ndarray, " cells"]) -> None:
    """97% is read as 97, so it cannot stand beside a 0.96 that means 96%."""
    signed = np.fromiter(map(_is_percent, cells), bool, len(cells))
    sized = np.abs(values) > 0
    if (signed & sized).any() and (bare := ~signed & sized).any():
        percents, others = np.abs(values[signed & sized]), np.abs(values[bare])
        if others.max() <= 1.5 and np.median(percents) > 10 * np.median(others):
            raise BadCells(
                bare,
                "looks like a fraction in a column of percentages. Write every cell with a percent sign, "
                "or none.",
            )
