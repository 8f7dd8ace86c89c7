"""A workbook may say how it is to be read, in a sheet of options and their settings."""

from collections.abc import Iterable, Sequence
from itertools import islice

from degjax.io.cells import Cell, is_blank, key

OPTIONS_SHEET = "Read with"


def stated_options(rows: Iterable[Sequence[Cell]]) -> dict[str, Cell]:
    """The settings under the sheet's heading, by option."""
    pairs = (row[:2] for row in islice(rows, 1, 50) if len(row) > 1)
    return {key(str(name)): setting for name, setting in pairs if not is_blank(setting)}
