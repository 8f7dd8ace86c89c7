"""From a path, an open file or a DataFrame to a table."""

import gzip
import io
import os
import zlib
from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path
from typing import IO, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from degjax.errors import DataError, MissingFileError, suggest
from degjax.io import options
from degjax.io.cells import Cell, is_blank, matches
from degjax.io.decoding import decode
from degjax.io.delimited import read_text
from degjax.io.numerals import Notation
from degjax.io.options import Dialect, WantedColumns, too_large
from degjax.io.table import Table
from degjax.io.workbook import read_workbook

#: A path, an open file, a DataFrame, or a dict of columns.
TableInput: TypeAlias = (
    str | os.PathLike[str] | IO[str] | IO[bytes] | pd.DataFrame | Mapping[Hashable, Iterable[Cell] | Cell]
)
_Content = TypeVar("_Content", str, bytes)

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".gz")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"%PDF-": "a PDF document",
    b"PAR1": "a Parquet file",
}


def read_table(source: TableInput, wanted: WantedColumns, dialect: Dialect) -> Table:
    """The table in `source`. What a file is follows from its content, not from its name."""
    if isinstance(source, Mapping):
        try:
            source = pd.DataFrame(source)
        except (TypeError, ValueError) as error:
            raise DataError(f"A dict must map each column's name to its cells: {error}.") from None
    if isinstance(source, pd.DataFrame):
        _refuse(dialect, ("sheet", "header_row", "separator", "encoding"), "a DataFrame")
        return _from_frame(source, wanted, dialect)
    name, raw = _contents(source)
    if isinstance(raw, str):
        text = decode(raw.encode(errors="replace"), name, "utf-8")
    else:
        raw = _unpacked(raw, name) if raw.startswith(b"\x1f\x8b") else raw
        if raw.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            _refuse(dialect, ("separator", "encoding"), f"the workbook {name}")
            return read_workbook(raw, name, wanted, dialect)
        for signature, what in _OTHER_FORMATS.items():
            if raw.startswith(signature):
                raise DataError(f"Cannot read {name}: it is {what}. Save the table as .xlsx or CSV.")
        text = decode(raw, name, dialect.encoding, map(str, wanted.names))
    del raw  # a large file is not held twice
    _refuse(dialect, ("sheet",), f"the text file {name}")
    return read_text(text, name, wanted, dialect)


def _unpacked(raw: bytes, name: str) -> bytes:
    try:
        return _bounded(gzip.GzipFile(fileobj=io.BytesIO(raw)).read, f"The file {name} unpacks to")
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"Cannot unpack {name} ({error}). Copy or compress it again.") from None


def _refuse(dialect: Dialect, names: tuple[str, ...], what: str) -> None:
    for name in names:
        if getattr(dialect, name) is not None:
            raise DataError(f"{name}= does not apply to {what}. Leave it out.")


def _contents(source: TableInput) -> tuple[str, str | bytes]:
    """The name of a path or an open file, and its bytes or text."""
    if read := getattr(source, "read", None):
        name = getattr(source, "name", None)
        name = Path(name).name if isinstance(name, str) else "the input"
        try:
            return name, _bounded(read, f"The content of {name} is")
        except (OSError, UnicodeError) as error:
            raise DataError(f"Cannot read {name} ({error}). Pass its path instead.") from None
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"The source must be a path, an open file or a pandas DataFrame, not {type(source).__name__}."
        )
    if isinstance(source, str) and "\n" in source:
        raise DataError("The source is text rather than a path. Pass io.StringIO(text) to read it.")
    path = Path(os.path.expanduser(os.fsdecode(source)))
    try:
        with path.open("rb") as file:
            if (size := os.fstat(file.fileno()).st_size) > options.MAX_BYTES:
                raise too_large(f"The file {path.name} holds")
            return path.name, _bounded(file.read, f"The file {path.name} holds", size)
    except FileNotFoundError:
        tables = sorted(p.name for p in path.parent.glob("*") if p.suffix.lower() in _SUFFIXES)
        near = f" {suggest(path.name, tables)}" if tables else ""
        raise MissingFileError(
            f"There is no file {str(path)!r} (looked in {path.absolute().parent}).{near}"
        ) from None
    except (OSError, ValueError) as error:
        if isinstance(error, DataError):
            raise
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot open {str(path)!r}: {reason}. Give the path of a readable file.") from None


def _bounded(read: Callable[[int], _Content], what: str, expected: int = 0) -> _Content:
    chunks = [read(expected or 1 << 20)]
    size = len(chunks[0])
    while size <= options.MAX_BYTES and (chunk := read(1 << 20)):
        chunks.append(chunk)
        size += len(chunk)
    if size > options.MAX_BYTES:
        raise too_large(what)
    return chunks[0][:0].join(chunks)


def _from_frame(frame: pd.DataFrame, wanted: WantedColumns, dialect: Dialect) -> Table:
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError("The DataFrame's columns have several levels. Give each column one name.")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels).set_axis(frame.index)
    notation = Notation(dialect.decimal)
    table = Table(frame, None, notation, wanted.label)
    if len(found := matches(wanted.time, table.headings)) == 1:
        time = table.cells(found[0])
        empty = np.array(pd.isna(time.array))
        empty |= time.dtype.kind == "O" and time.isin([""]).to_numpy()
        if empty.any():
            empty[empty] = frame[empty].map(is_blank).all(axis=1).to_numpy()
            return Table(frame[~empty], None, notation, wanted.label)
    return table


def check_columns(table: Table, advice: str = "", /, **names: str) -> None:
    """Check that the table has rows, and a column of its own for each argument's name."""
    taken: dict[int, str] = {}
    for option, name in names.items():
        at = table.position(name, f" Name the right one with {option}=." + advice)
        if taken.setdefault(at, option) != option:
            raise DataError(f"{taken[at]}= and {option}= both name column {name!r}. Give each its own.")
    if len(table) == 0:
        raise DataError("The table has a header but no rows of data. Check the file, or the filter on it.")
