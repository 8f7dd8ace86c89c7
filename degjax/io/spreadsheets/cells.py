"""What a workbook holds, and what calamine does not tell of it."""

import datetime
import re
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

Cell: TypeAlias = str | float | datetime.date | datetime.time | datetime.timedelta | None
#: Row and column, from 0.
Position: TypeAlias = tuple[int, int]

#: Stands for a formula whose result the workbook does not hold, so that it is read neither as empty nor as 0.
UNCALCULATED = "=formula with no saved result"
_LITERAL = re.compile(r'"[^"]*"|\\.')


class Percent(float):
    """A number that a spreadsheet shows with a percent sign, as shown: 97 for 97%."""


def shows_percent(number_format: str) -> bool:
    return "%" in _LITERAL.sub("", number_format)


@dataclass
class Overlay:
    """Calamine reads an error or a missing result as an empty cell, and 97% as 0.97."""

    texts: dict[Position, str] = field(default_factory=dict)
    percents: list[Position] = field(default_factory=list)
    #: The first and the last cell of each merged range.
    merged: list[tuple[Position, Position]] = field(default_factory=list)
    #: Formulas with the result 0, in a workbook that may not have calculated them.
    zeros: list[Position] = field(default_factory=list)


class Sheet(NamedTuple):
    """The `rows` that are not empty, each with its number from 1. A sheet that was not asked for has none."""

    name: str
    hidden: bool
    rows: list[tuple[int, list[Cell]]]
    uncalculated: bool = False
    zeros: tuple[Position, ...] = ()
