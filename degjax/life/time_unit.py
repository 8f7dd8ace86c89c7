"""The unit of time of a result, and how it is written after a number."""

from typing import Protocol

import pandas as pd

from degjax.data.failures import FailureColumns, Failures
from degjax.data.readings import Columns, Data
from degjax.io.units import unit_of_time


class Timed(Protocol):
    """Data, or values of the parameters."""

    @property
    def columns(self) -> Columns | FailureColumns: ...


def stated_unit(source: Timed) -> str | None:
    """The `time_unit` of the data, or of those that the values came from."""
    data = getattr(source, "data", source)
    return data.time_unit if isinstance(data, Data | Failures) else getattr(source, "kept_time_unit", None)


def unit_of(source: Timed) -> str | None:
    """The stated unit, or else the one in the name of the time column: "hours", say."""
    return stated_unit(source) or unit_of_time(source.columns.time)


def with_unit(number: str, unit: str | None) -> str:
    """ "500 hours" or "1 hour"; the number alone if the unit is not known."""
    return f"{number} {unit.removesuffix('s') if number == '1' else unit}" if unit else number


def per(unit: str | None) -> str | None:
    """The unit of a rate: "per hour"."""
    return unit and f"per {unit.removesuffix('s')}"


def in_unit(what: str, unit: str | None) -> str:
    """ "times in hours" or "hazard per hour"; `what` alone if the unit is not known."""
    return what if unit is None else f"{what} {'' if unit.startswith('per ') else 'in '}{unit}"


def headed(table: pd.DataFrame, unit: str | None, what: str = "times") -> pd.DataFrame:
    """`table`, with the unit of `what` it holds printed in its corner. The columns keep their names."""
    if unit is not None:
        table.columns = table.columns.rename(in_unit(what, unit).strip())
    return table
