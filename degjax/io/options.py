"""What a reader is told about a file, and what it looks for in it."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

from degjax.errors import DataError

#: The largest file, and the most that a workbook or a compressed file may unpack to.
MAX_BYTES = 2 << 30
#: The most cells in a table, empty ones included.
MAX_CELLS = 500_000_000


def too_large(what: str) -> DataError:
    return DataError(
        f"{what} more than {MAX_BYTES / 2**30:g} GiB, the most that degjax reads. Keep only the rows and "
        "columns you need, or load the table yourself and pass a DataFrame."
    )


def check_cells(count: int, source: str) -> None:
    if count > MAX_CELLS:
        raise DataError(
            f"The table in {source} has more than {MAX_CELLS:,} cells, the most that degjax reads. "
            "Keep only the rows and columns you need."
        )


def _is_whole(value: object) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


@dataclass(frozen=True)
class Dialect:
    """What the user states about a file; None leaves a point to be found from the file itself."""

    sheet: str | int | None = None
    header_row: int | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if not (self.sheet is None or isinstance(self.sheet, str) or _is_whole(self.sheet)):
            raise DataError(f"sheet must be one sheet's name, or its position from 0, not {self.sheet!r}.")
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

    `label` is one whose cells are names, however much they look like numbers. A table in which any column
    may matter has `heads_row`, which tells whether a word in the time column opens a row with a property
    of each column.
    """

    time: str
    others: tuple[str, ...] = ()
    label: str | None = None
    heads_row: Callable[[str], bool] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return (self.time, *self.others)
