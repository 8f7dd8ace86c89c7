"""What a reader is told about a file, and what it looks for in it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple, TypeAlias

from degjax.errors import DataError

#: A sheet's name or its position from 0, several of those, or "all".
Sheets: TypeAlias = str | int | Sequence[str | int]


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


@dataclass(frozen=True)
class Dialect:
    """What the user states about a file; None leaves a point to be found from the file itself."""

    sheet: Sheets | None = None
    header_row: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @property
    def sheets(self) -> tuple[str | int, ...] | None:
        if self.sheet is None:
            return None
        return tuple(self.sheet) if isinstance(self.sheet, list | tuple | range) else (self.sheet,)  # type: ignore[return-value]

    def __post_init__(self) -> None:
        if self.sheets == () or not all(
            isinstance(each, str) or _is_whole(each) for each in self.sheets or ()
        ):
            raise DataError(
                f'sheet must be a sheet\'s name, its position from 0, a list of those or "all", not {self.sheet!r}.'
            )
        if self.header_row is not None and not (_is_whole(self.header_row) and self.header_row >= 1):
            raise DataError(f"header_row must be a line or row number from 1, not {self.header_row!r}.")
        mark = self.separator
        if mark is not None and not (
            isinstance(mark, str)
            and len(mark) == 1
            and mark.isascii()
            and not mark.isalnum()
            and mark not in '"\n\r\0.'
        ):
            raise DataError(
                f'separator must be one character such as ",", ";" or "\\t", or " " for columns aligned '
                f"with spaces, not {mark!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise DataError(f'decimal must be "." or ",", not {self.decimal!r}.')


class WantedColumns(NamedTuple):
    """The columns by which a table's header is known.

    Without a name for `time`, any usual one will do; or if the times run `across` the table, they are its headings.
    `labels` are columns whose cells are names, however much they look like numbers. In a `matrix` any column may
    matter, and so may the rows above the header. `names_levels` knows the words that open a row of settings.
    `quantity` is what was measured, in case the header names several. A table that may be `titled` keeps the
    rows that name a block's chamber.
    """

    time: str | None
    others: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()
    matrix: bool = False
    across: bool = False
    names_levels: Callable[[str], bool] | None = None
    quantity: str | None = None
    titled: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return self.others if self.time is None else (self.time, *self.others)
