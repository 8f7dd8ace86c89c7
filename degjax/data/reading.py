"""From a file or a DataFrame to checked degradation data."""

from typing import Any

import pandas as pd

from degjax.data.paths import Columns, Data
from degjax.data.table import Table


def read(
    source: Any,
    *,
    unit: str = "unit",
    time: str = "time",
    value: str = "value",
    start: float | None = None,
    direction: str | None = None,
    transform: str | None = None,
    resolution: float | None = None,
    layout: str = "long",
) -> Data:
    """Read degradation paths from a file or a DataFrame."""
    if isinstance(source, Data):
        source = source.to_frame()
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    if layout == "wide":
        frame = frame.melt(time, var_name=unit, value_name=value)
    columns = Columns(unit, time, value)
    return Data(
        Table(frame), columns, start=start, direction=direction, transform=transform, resolution=resolution
    )
