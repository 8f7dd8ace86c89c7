"""Tables that are in memory already, and Parquet files."""

import io
import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from degjax.errors import DataError
from degjax.io import limits
from degjax.io.cells import is_blank, matches
from degjax.io.crossing import crossed
from degjax.io.numerals import Notation
from degjax.io.options import Dialect, WantedColumns
from degjax.io.part import Part
from degjax.io.table import RowNumbers, Table, label_text

_UNNAMED = re.compile(r"Unnamed: \d+_level_\d+")


def as_frame(source: object) -> pd.DataFrame | None:
    """A frame of any library, a dict of columns or a matrix under its header, as pandas holds it; else None."""
    if isinstance(source, pd.DataFrame):
        return source
    if isinstance(source, np.ndarray) and source.ndim == 2 and len(source):
        return pd.DataFrame(source[1:], columns=[*map(label_text, source[0].tolist())])
    if isinstance(source, Mapping):
        try:
            return pd.DataFrame(source)
        except (TypeError, ValueError) as error:
            raise DataError(
                f"A dict must map each column's name to its cells ({error}). If you have a dict for each row, pass "
                "pandas.DataFrame(rows)."
            ) from None
    if type(source).__module__.partition(".")[0] in ("builtins", "pathlib", "degjax") or hasattr(
        source, "read"
    ):
        return None
    import narwhals

    frame = narwhals.from_native(source, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, narwhals.DataFrame):
        return frame.to_pandas()
    if hasattr(source, "__arrow_c_stream__") and not isinstance(source, pd.Series):
        import pyarrow

        try:
            return pyarrow.table(source).to_pandas()
        except (pyarrow.ArrowException, TypeError):  # a single column
            return None
    return None


def read_parquet(raw: bytes, name: str) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(raw))
        about = file.metadata
        if about.num_rows * about.num_columns > limits.MAX_CELLS:
            raise limits.too_many_cells(name)
        size = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        limits.check_unpacked(size, max(len(raw), size), name)
        # Text stays a dictionary, since one long text on every row would unpack to any size.
        texts = [
            each.path
            for each in file.schema
            if each.physical_type == "BYTE_ARRAY" and each.logical_type.type == "STRING"
        ]
        return parquet.ParquetFile(io.BytesIO(raw), read_dictionary=texts).read(use_threads=False).to_pandas()
    except (DataError, MemoryError):
        raise
    except Exception as error:  # pandas too reads a part of the file, and raises almost anything
        kind = "" if isinstance(error, pyarrow.ArrowException | OSError) else f"{type(error).__name__}: "
        raise DataError(
            f"Cannot read the Parquet file {name}: it is damaged or incomplete ({kind}{str(error)[:200]}). "
            "Write it again."
        ) from None


class FramePart(Part):
    def __init__(self, frame: pd.DataFrame, dialect: Dialect, name: str | None = None) -> None:
        self.name = self.source = name or "the DataFrame"
        self._named, self._notation = name is not None, Notation(dialect.decimal)
        self._tiers: list[list[str]] = []
        corner: list[str] = []
        if isinstance(frame.columns, pd.MultiIndex):
            corner = [*map(label_text, frame.columns.names)]
            *self._tiers, names = (
                [_UNNAMED.sub("", label_text(cell)) for cell in frame.columns.get_level_values(level)]
                for level in range(frame.columns.nlevels)
            )
            above = zip(names, *self._tiers[::-1], strict=True)
            frame = frame.set_axis([next(filter(None, cells), "") for cells in above], axis=1)
        levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
        if levels:
            frame = frame.reset_index(levels, allow_duplicates=True).set_axis(frame.index)
        self._tiers = [[corner[at]] * len(levels) + tier for at, tier in enumerate(self._tiers)]
        self._frame = frame

    def table(self, wanted: WantedColumns) -> Table:
        frame, tiers = self._frame, self._tiers
        for at, tier in enumerate(tiers):
            if names := crossed(tier, [*map(label_text, frame.columns)], wanted):
                frame, tiers = frame.set_axis(names, axis=1), [*tiers[:at], *tiers[at + 1 :]]
                break
        if wanted.across and frame.index.dtype.kind == "O" and frame.index.names == [None]:
            frame = frame.reset_index(names="", allow_duplicates=True).set_axis(
                frame.index
            )  # the rows' labels
        rows: Sequence[int] = range(1, len(frame) + 1)
        if wanted.time is not None and len(found := matches(wanted.time, frame.columns.tolist())) == 1:
            time = frame[frame.columns[found[0]]] if frame.columns.is_unique else frame.iloc[:, found[0]]
            empty = np.array(pd.isna(time.array))
            empty |= time.dtype.kind == "O" and time.isin([""]).to_numpy()
            if empty.any():
                empty[empty] = frame[empty].map(is_blank).all(axis=1).to_numpy()
                frame, rows = frame[~empty], (1 + np.flatnonzero(~empty)).tolist()
        if self._named:
            table = Table(frame.copy(), RowNumbers("row", self.source, rows), self._notation, wanted.labels)
        else:
            table = Table(frame, None, self._notation, wanted.labels)
        pad = [""] * (frame.shape[1] - self._frame.shape[1])
        table.above = [(f"level {at} of the columns", pad + tier) for at, tier in enumerate(tiers)]
        return table
