"""From paths, open files and frames to the parts that hold their tables."""

import gzip
import hashlib
import io
import os
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Protocol, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd

from degjax.errors import DataError, MissingFileError, suggest
from degjax.io import limits
from degjax.io.cells import Cell
from degjax.io.decoding import decode
from degjax.io.delimited import TextPart
from degjax.io.frames import FramePart, as_frame, read_parquet
from degjax.io.options import Dialect, WantedColumns
from degjax.io.part import Part
from degjax.io.sheet import SheetPart
from degjax.io.stacking import stacked
from degjax.io.table import Table
from degjax.io.workbook import OLE, ZIP, sheets_of


class ArrowFrame(Protocol):
    """A frame of polars, pyarrow or any other library that speaks Arrow."""

    def __arrow_c_stream__(self, requested_schema: object = None) -> object: ...


#: A path, an open file, a frame, a dict of columns, or a matrix whose first row is its header.
OneTable: TypeAlias = (
    str
    | os.PathLike[str]
    | IO[str]
    | IO[bytes]
    | pd.DataFrame
    | ArrowFrame
    | Mapping[Hashable, Iterable[Cell] | Cell]
    | np.ndarray
)
TableInput: TypeAlias = OneTable | Sequence[OneTable] | Iterator[OneTable] | Mapping[Hashable, pd.DataFrame]
_Content = TypeVar("_Content", str, bytes)

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet", ".gz")
_CHUNK = 1 << 20


def _is_list(source: TableInput) -> bool:
    """Also what `Path.glob` gives, or the frames of a workbook's sheets by name."""
    if isinstance(source, Mapping):
        return bool(source) and all(isinstance(each, pd.DataFrame) for each in source.values())
    return isinstance(source, list | tuple) or (isinstance(source, Iterator) and not hasattr(source, "read"))


def is_several(source: TableInput, dialect: Dialect) -> bool:
    """Whether the tables are to be stacked, and told apart by a column of their names."""
    return _is_list(source) or isinstance(dialect.sheet, list | tuple | range) or dialect.sheet == "all"


def parts_of(source: TableInput, dialect: Dialect, attempts: Sequence[WantedColumns]) -> list[Part]:
    """Each file, sheet or frame to be read. What a file is follows from its content, not from its name."""
    if not _is_list(source):
        return _parts(cast(OneTable, source), dialect, attempts, None)
    sources = cast(
        list[OneTable],
        list(source.values() if isinstance(source, Mapping) else cast(Iterable[OneTable], source)),
    )
    if not sources:
        raise DataError(
            "The list of sources is empty. If it came from a pattern, check that pattern and the folder."
        )
    found: list[Part] = []
    names = [*map(str, source)] if isinstance(source, Mapping) else _names(sources)
    for each, name in zip(sources, names, strict=True):
        parts = _parts(each, dialect, attempts, name)
        for part in parts:
            part.name = (
                f"{name}: {part.name}" if isinstance(part, SheetPart) and is_several(each, dialect) else name
            )
        found += parts
    return found


def read_table(source: TableInput, wanted: WantedColumns, dialect: Dialect) -> Table:
    """The table in `source`, stacked if there are several."""
    with limits.within_memory():
        parts = parts_of(source, dialect, [wanted])
        if is_several(source, dialect):
            tables = {part.name: part.table(wanted) for part in parts}
            for part, table in zip(parts, tables.values(), strict=True):
                for name in wanted.names:
                    table.position(name, f" That is in {part.source}.")
            table = stacked(tables, str(wanted.time), wanted.labels)
        else:
            table = parts[0].table(wanted)
        table.files = files_of(parts)
        return table


def files_of(parts: Iterable[Part]) -> dict[str, str]:
    return dict(part.file for part in parts if part.file)


def _names(sources: Sequence[OneTable]) -> list[str]:
    """A name for each source: a file's own, with its folders if another has the same."""
    given = [each if isinstance(each, str | os.PathLike) else getattr(each, "name", None) for each in sources]
    paths = [
        Path(os.fsdecode(each)) if isinstance(each, str | os.PathLike) else Path(f"table {at}")
        for at, each in enumerate(given, 1)
    ]
    for depth in range(1, 1 + max(len(path.parts) for path in paths)):
        if len(set(names := ["/".join(path.parts[-depth:]) for path in paths])) == len(paths):
            return names
    twice = next((path for path in paths if paths.count(path) > 1), paths[0])
    raise DataError(f"The list of sources has {str(twice)!r} twice, or a path is empty. Give each file once.")


def _parts(
    source: OneTable, dialect: Dialect, attempts: Sequence[WantedColumns], listed: str | None
) -> list[Part]:
    def refuse(what: str, *options: str) -> None:
        # In a list, an option may be meant for the other sources.
        for option in () if listed else options:
            if getattr(dialect, option) is not None:
                raise DataError(f"{option}= does not apply to {what}. Leave it out.")

    if (frame := as_frame(source)) is not None:
        refuse("a DataFrame", "sheet", "header_row", "separator", "encoding")
        return [FramePart(frame, dialect, listed)]
    name, raw = _contents(source)
    name = listed or name
    # The text of an open file no longer has the bytes that are on the disk.
    file = None if isinstance(raw, str) else (name, hashlib.sha256(raw).hexdigest())

    def in_file(*parts: Part) -> list[Part]:
        for part in parts:
            part.file = file
        return [*parts]

    if isinstance(raw, str):
        text = decode(raw.encode(errors="replace"), name, "utf-8")
    else:
        raw = _unpacked(raw, name) if raw.startswith(b"\x1f\x8b") else raw
        if raw.startswith((*ZIP, OLE)):
            refuse(f"the workbook {name}", "separator", "encoding")
            return in_file(*sheets_of(raw, name, dialect, attempts))
        if raw.startswith(b"PAR1"):
            refuse(f"the Parquet file {name}", "sheet", "header_row", "separator", "encoding")
            return in_file(FramePart(read_parquet(raw, name), dialect, name))
        if raw.startswith(b"%PDF-"):
            raise DataError(f"Cannot read {name}: it is a PDF document. Save the table as .xlsx or CSV.")
        text = decode(raw, name, dialect.encoding, map(str, attempts[0].names))
    del raw  # a large file is not held twice
    if text and not text.isspace():
        refuse(f"the text file {name}", "sheet")
    return in_file(TextPart(text, name, replace(dialect, sheet=None)))


def _unpacked(raw: bytes, name: str) -> bytes:
    chunks, size = [], 0
    try:
        file = gzip.GzipFile(fileobj=io.BytesIO(raw))
        while chunk := file.read(_CHUNK):
            limits.check_unpacked(size := size + len(chunk), len(raw), name)
            chunks.append(chunk)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"Cannot unpack {name} ({error}). Copy or compress it again.") from None
    return b"".join(chunks)


def _contents(source: OneTable) -> tuple[str, str | bytes]:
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
            f"The source must be a path, an open file, a frame of pandas, polars or Arrow, or a list of those, "
            f"not {type(source).__name__}."
        )
    if isinstance(source, str) and "\n" in source:
        raise DataError("The source is text rather than a path. Pass io.StringIO(text) to read it.")
    path = Path(os.path.expanduser(os.fsdecode(source)))
    try:
        with path.open("rb") as file:
            if (size := os.fstat(file.fileno()).st_size) > limits.MAX_BYTES:
                raise limits.too_large(f"The file {path.name} holds")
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
    chunks = [read(expected or _CHUNK)]
    size = len(chunks[0])
    while size <= limits.MAX_BYTES and (chunk := read(_CHUNK)):
        chunks.append(chunk)
        size += len(chunk)
    if size > limits.MAX_BYTES:
        raise limits.too_large(what)
    return chunks[0][:0].join(chunks)


def check_columns(table: Table, advice: str = "", /, **names: str) -> None:
    """Check that the table has rows, and a column of its own for each argument's name."""
    taken: dict[int, str] = {}
    for option, name in names.items():
        at = table.position(name, f" Name the right one with {option}=." + advice)
        if taken.setdefault(at, option) != option:
            raise DataError(f"{taken[at]}= and {option}= both name column {name!r}. Give each its own.")
    if len(table) == 0:
        raise DataError("The table has a header but no rows of data. Check the file, or the filter on it.")
