"""A table's layout and columns, as they were asked for or found."""

from __future__ import annotations

from typing import NamedTuple

from degjax.data.layouts import names
from degjax.errors import Option, joined
from degjax.io.cells import key
from degjax.io.options import WantedColumns
from degjax.io.stacking import SOURCE


class Arrangement(NamedTuple):
    """A layout, or None if it is not known, and the columns. Specimens have no `unit`."""

    layout: str | None
    unit: tuple[str, ...]
    time: str
    value: str
    #: Whether the table is one of several, and so will have a column of their names.
    stacked: bool = False

    def own(self, *names: str) -> tuple[str, ...]:
        """Those that must be in the table itself."""
        return tuple(name for name in names if not (self.stacked and key(name) == SOURCE))

    @property
    def wanted(self) -> WantedColumns:
        if self.layout == "rows":
            return WantedColumns(None, matrix=True, across=True, names_levels=names.names_stress, titled=True)
        if self.layout == "wide":
            return WantedColumns(self.time, matrix=True, quantity=self.value)
        first, *others = self.own(self.time, self.value, *self.unit) or (self.value,)
        return WantedColumns(first, tuple(others), self.unit, titled=True)

    @property
    def attempts(self) -> list[WantedColumns]:
        """The headers to look for among the sheets of a workbook, in order."""
        further = [WantedColumns(None, matrix=True)] * (self.layout != "rows")
        return [self.wanted, *further, *[self._replace(layout="rows").wanted] * (self.layout is None)]

    def options(self, asked: Arrangement) -> str:
        """What to add to the call that was `asked`."""
        unit = (list(self.unit) if len(self.unit) > 1 else self.unit[0]) if self.unit else None
        changed = [Option("layout", self.layout)] * (self.layout not in ("long", asked.layout))
        changed += [Option("unit", unit)] * (self.unit != asked.unit)
        changed += [
            Option(role, getattr(self, role))
            for role in ("time", "value")
            if getattr(self, role) != getattr(asked, role)
        ]
        return joined(", ", changed)
