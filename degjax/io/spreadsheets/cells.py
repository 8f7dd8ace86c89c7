"""What a workbook holds, and what calamine does not tell of it."""

import datetime
import re
from typing import NamedTuple, TypeAlias

Cell: TypeAlias = str | float | datetime.date | datetime.time | datetime.timedelta | None
#: Row and column, from 0.
Position: TypeAlias = tuple[int, int]

#: Stands for a formula whose result the workbook does not hold, so that it is read neither as empty nor as 0.
UNCALCULATED = "=formula with no saved result"
#: Merely opening and saving it would keep the zeros in some programs, and make them look calculated.
CALCULATE = (
    "Open the workbook, recalculate it all (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it."
)
_LITERAL = re.compile(r'"[^"]*"|\\.')


class Percent(float):
    """A number that a spreadsheet shows with a percent sign, as shown: 97 for 97%."""

    __slots__ = ()


def shows_percent(number_format: str) -> bool:
    return "%" in _LITERAL.sub("", number_format)


class Overlay:
    """Calamine reads an error or a missing result as an empty cell, and 97% as 0.97."""

    def __init__(self) -> None:
        self.texts: dict[Position, str] = {}
        self.percents: list[Position] = []
        #: The first and the last cell of each merged range.
        self.merged: list[tuple[Position, Position]] = []
        #: Formulas with the result 0, in a workbook that may not have calculated them.
        self.zeros: list[Position] = []


class Sheet(NamedTuple):
    """The `columns` are equally long, with None in an empty cell. A sheet that was not asked for has none.

    `percents` has, by column, the rows whose number is that of a percentage.
    """

    name: str
    hidden: bool
    columns: list[list[Cell]]
    percents: dict[int, list[int]]
    uncalculated: bool = False
    zeros: tuple[Position, ...] = ()
