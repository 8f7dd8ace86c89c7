"""How large a file may be."""

import contextlib
from collections.abc import Iterator

from degjax.errors import DataError

#: The largest file.
MAX_BYTES = 2 << 30
#: The most that a workbook, a gzip file or a Parquet file may unpack to.
MAX_UNPACKED = 512 << 20
#: Tables shrink 3 to 50 times when they are packed. Unless it stays small, a file may not unpack by more than this.
MAX_RATIO, SMALL_TEXT, SMALL_WORKBOOK = 100, 2 << 20, 64 << 20
#: The most cells in the sheets of a workbook, in a Parquet file, or missing from short lines. Empty ones count.
MAX_CELLS = 50_000_000
#: The most characters in a line of text, and the most fields.
MAX_LINE, MAX_COLUMNS = 4_000_000, 100_000
#: The memory that reading a workbook may take.
MAX_MEMORY = 3 << 30

_REMEDY = "Keep only the rows and columns you need, or load the table yourself and pass a DataFrame."


def too_large(what: str, limit: int | None = None) -> DataError:
    limit = limit or MAX_BYTES
    size = f"{limit / 2**30:g} GiB" if limit >= 2**30 else f"{limit / 2**20:.3g} MiB"
    return DataError(f"{what} more than {size}, the most that degjax reads. {_REMEDY}")


def check_unpacked(size: int, packed: int, name: str, small: int = SMALL_TEXT) -> None:
    if size > MAX_UNPACKED:
        raise too_large(f"The file {name} unpacks to", MAX_UNPACKED)
    if size > max(small, MAX_RATIO * packed):
        raise DataError(
            f"The file {name} unpacks to more than {MAX_RATIO} times its size, which is over the limit of what degjax "
            "reads, and far more than a table of readings does. If it is one, unpack it or save it as CSV."
        )


def too_many_cells(source: str, detail: str = "") -> DataError:
    return DataError(
        f"The table in {source} has more than {MAX_CELLS:,} cells, the most that degjax reads{detail}. {_REMEDY}"
    )


@contextlib.contextmanager
def within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise DataError(
            "The table is too large for the memory that is free. Keep only the rows and columns you need."
        ) from None
