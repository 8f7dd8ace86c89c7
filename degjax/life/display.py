"""How results print in a terminal and in a notebook."""

import html
from abc import ABC, abstractmethod

import pandas as pd

from degjax.life.words import figure, measured, rounded
from degjax.numerics.guard import Guarded


def number(value: float) -> str:
    return f"{value:.6g}"


def shown(table: pd.DataFrame) -> pd.DataFrame:
    """A table of estimates as text, each row in the digits that its standard error supports. Any other as it is."""
    if set(table) == {"value", "lower", "upper"}:
        return table.map(figure, digits=3)
    if not {"value", "std_error"} <= set(table):
        return table
    spreads = table["std_error"].tolist()
    written = {
        name: [*map(measured, table[name].tolist(), spreads)]
        for name in ("value", "lower", "upper")
        if name in table
    }
    rest = {name: table[name].map("{:.3f}".format) for name in table.columns.intersection(["r_hat"])}
    return table.assign(**rest, **written, std_error=[*map(rounded, spreads)])


class Printed(Guarded, ABC):
    """A result shown as a few lines of heading over its `summary()`."""

    @abstractmethod
    def heading(self) -> list[str]: ...

    @abstractmethod
    def summary(self) -> pd.DataFrame: ...

    def _lines(self) -> list[str]:
        return self.heading()

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), shown(self.summary()).to_string(float_format=number, max_rows=60)])

    def _repr_html_(self) -> str:
        lines = "<br>".join(html.escape(line) for line in self._lines())
        return f"<p>{lines}</p>{shown(self.summary()).to_html(float_format=number, max_rows=60)}"
