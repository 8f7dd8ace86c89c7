"""Failure and censoring times, each with the marker measured at that moment."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from degjax.data.table import Table


class FailureColumns(NamedTuple):
    """The user's names for the three columns."""

    time: str = "time"
    failed: str = "failed"
    marker: str = "marker"


@dataclass(frozen=True, eq=False, init=False)
class Failures:
    """One row for each unit: when it failed or was last seen working, and its marker then."""

    time: np.ndarray
    failed: np.ndarray
    marker: np.ndarray
    columns: FailureColumns

    def __init__(self, time: Any, failed: Any, marker: Any = None, columns: Any = FailureColumns()) -> None:
        marker = np.full(len(time), np.nan) if marker is None else marker
        object.__setattr__(self, "time", np.array(time, float))
        object.__setattr__(self, "failed", np.array(failed, bool))
        object.__setattr__(self, "marker", np.array(marker, float))
        object.__setattr__(self, "columns", FailureColumns(*columns))

    def __len__(self) -> int:
        return len(self.time)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(dict(zip(self.columns, (self.time, self.failed, self.marker), strict=True)))


def read_failures(
    source: Any, time: str = "time", failed: str = "failed", marker: str | None = "marker"
) -> Failures:
    """Read failure times and markers from a file or a DataFrame."""
    table = Table(source if isinstance(source, pd.DataFrame) else pd.read_csv(source))
    markers = None if marker is None else table.numbers(marker)
    return Failures(table.numbers(time), table.numbers(failed), markers, (time, failed, marker or "marker"))
