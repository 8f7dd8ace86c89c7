"""Cells among the readings that say more than a number: FAIL, <0.1."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from degjax.data.layouts.rough import blanks, rough_column
from degjax.data.remarks import ABOVE, BELOW, FAILED, RemarkColumns
from degjax.errors import Option
from degjax.io.cells import Cell, is_missing, matches, plain, word
from degjax.io.numerals import could_be_number, far_from_zero
from degjax.io.quantities import split_quantity
from degjax.io.table import Table, label_text

if TYPE_CHECKING:
    from jaxtyping import Bool, Int, Shaped

_FAILED = (
    r"(?:unit )?(?:fail(?:ed|ure|s)?|dead|died|(?:open|short)[- ]circuit(?:ed)?|ausfall|ausgefallen|defekt)"
)
# "Failed to measure" is no failure, and in a remark "open" may be said of a door.
_HOW = r"[!*]*(?: ?[(:,-] ?\D*)?"
_IN_READING = re.compile(rf"(?:{_FAILED}|open|short|shorted){_HOW}")
_IN_REMARK = re.compile(_FAILED + _HOW)
_LIMIT = re.compile(r"([<>≤≥])=? *(.+)")


def _says(pattern: re.Pattern[str], cell: Cell) -> bool:
    return isinstance(cell, str) and pattern.fullmatch(word(cell)) is not None


def _split(cell: Cell) -> tuple[Cell, str]:
    if _says(_IN_READING, cell):
        return None, FAILED
    limit = _LIMIT.fullmatch(plain(cell)) if isinstance(cell, str) else None
    if limit and (could_be_number(limit[2]) or split_quantity(limit[2])):
        return limit[2], BELOW if limit[1] in "<≤" else ABOVE
    return cell, ""


def with_status(table: Table, value: str, labels: Sequence[str]) -> Table:
    """`table` with only numbers among its readings, and what else their cells said in a column of its own."""
    at, column = table.position(value), RemarkColumns.of(value).status
    cells, status = table.cells(at), None
    changes = {}
    if cells.dtype.kind == "O":
        codes, distinct = table.distinct(at)
        parts = [
            _split(cell) if isinstance(cell, str) and not cell[:1].isdigit() else (cell, "")
            for cell in distinct
        ]
        _refuse_words(table, at, codes, [number for number, _ in parts])
        if any(said for _, said in parts):
            numbers, status = (
                np.array([*each, empty], object)[codes]
                for each, empty in zip(zip(*parts, strict=True), (None, ""), strict=True)
            )
            changes[table.headings[at]] = numbers
    if table.has(column):
        if status is not None:
            raise table.refuse(at, status != "", f"says what column {column!r} is for. Use one or the other.")
        return table
    if changes:
        table = table.with_columns(changes)
    unit = next(filter(table.has, reversed(labels)), None)
    if (remarked := _remarked(table, at, labels)).any():
        # A remark may be all that says why a reading is missing, or why it is 0.
        values = rough_column(table, at)
        dead = remarked & (values == 0) & far_from_zero(values)
        if (failed := remarked & (dead | blanks(table, at))).any():
            status = np.where(failed, FAILED, "" if status is None else status).astype(object)
            table = table.with_columns({table.headings[at]: table.cells(at).mask(dead).to_numpy()})
        if (read := remarked & ~failed).any():
            table.announce(
                _marked(table, read, unit)
                + " But those rows have readings, which were used as they are. If a unit "
                "was dead, write FAIL in place of its reading."
            )
    if status is None:
        return table
    table = table.with_columns({column: status})
    _announce(table, status, unit)
    return table


def _remarked(table: Table, value: int, labels: Sequence[str]) -> Bool[np.ndarray, " rows"]:
    """The rows where another column says that the unit failed. One that says so on most rows tells its fate."""
    found = np.zeros(len(table), bool)
    spared = {value, *(at for name in labels for at in matches(name, table.headings))}
    for at in set(range(len(table.headings))) - spared:
        if table.cells(at).dtype.kind == "O":
            failed = table.rows_where(at, lambda cell: _says(_IN_REMARK, cell))
            found |= failed & (2 * failed.sum() < len(failed))
    return found


def _is_marked(cell: str) -> bool:
    """Such as "0 (FAIL)"."""
    return not cell[-1:].isdigit() and re.search(_FAILED, cell.casefold()) is not None


def _refuse_words(table: Table, at: int, codes: Int[np.ndarray, " rows"], cells: list[Cell]) -> None:
    words = [
        isinstance(cell, str)
        and not is_missing(cell)
        and (cell.strip(" <>")[:1].isalpha() or _is_marked(cell))
        for cell in cells
    ]
    if any(words):
        bad = np.array([*words, False])[codes]
        text = str(cells[codes[bad.argmax()]]).strip()[:40]
        raise table.refuse(
            at,
            bad,
            "is not a finite number. Correct it, or say what it stands for: "
            + Option("words", {text: "FAIL"})
            + ' if the unit had failed, "<0.1" in place of "FAIL" for a reading below that limit, or "" for one that '
            "was not taken.",
        )


def _announce(table: Table, status: Shaped[np.ndarray, " rows"], unit: str | None) -> None:
    for side in (BELOW, ABOVE):
        if (rows := status == side).any():
            table.announce(
                f"{rows.sum()} of {len(table)} readings are known only to be {side} a limit, the first in "
                f"{table.place(int(rows.argmax()))}. They are not taken as exact."
            )
    if (rows := status == FAILED).any():
        table.announce(
            _marked(table, rows, unit)
            + " Their earlier readings are used, and a life says if wear does not explain the failures."
        )


def _marked(table: Table, rows: Bool[np.ndarray, " rows"], unit: str | None) -> str:
    cells = [] if unit is None else table.cells(table.position(unit))[rows].tolist()
    failed = list(dict.fromkeys(map(label_text, cells)))
    listed = f" ({', '.join(failed[:10])}{', ...' * (len(failed) > 10)})" if failed else ""
    place = table.place(int(rows.argmax()))
    return f"{len(failed) or rows.sum()} unit(s) are marked as failed{listed}, the first in {place}."
