"""Tables in which each row is a specimen that its reading destroyed."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degjax.io.cells import is_missing, plain
from degjax.io.table import Table

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

_CENSORED = {
    **dict.fromkeys(("1", "true", "t", "yes", "y", "censored", "right", ">"), True),
    **dict.fromkeys(("0", "false", "f", "no", "n", "exact", "observed", "uncensored", ""), False),
}
_STRATA = 30  # a column with more distinct cells is not a setting of a chamber
_CLEAR = 3.0  # standard errors


def numbered(table: Table) -> tuple[Table, str]:
    """`table` with a further column that numbers its rows from 1, and that column's name."""
    name = "specimen"
    while table.has(name):
        name += " number"
    frame = table.frame.copy()
    frame.insert(len(table.headings), name, np.arange(1, len(table) + 1))
    return table.extended(frame), name


def censored_rows(table: Table, name: str) -> Bool[np.ndarray, " rows"]:
    """Where column `name` says that the real value is above the reading. An empty cell says that it is not."""
    at = table.position(name)
    codes, cells = table.distinct(at)
    words = ["" if is_missing(cell) else plain(str(cell)).casefold() for cell in cells] + [""]
    words = [re.sub(r"^([01])[.,]0+$", r"\1", word) for word in words]
    if (unknown := np.array([word not in _CENSORED for word in words])).any():
        reason = "does not say whether the real value is above the reading. Use 1/0, true/false or yes/no."
        raise table.refuse(at, unknown[codes], reason)
    return np.array([_CENSORED[word] for word in words])[codes]


def trend(table: Table, time: Float[np.ndarray, " rows"], level: Float[np.ndarray, " rows"]) -> str | None:
    """The way that specimens change with age, if their rank correlation makes it clear.

    Hot specimens are often aged briefly and cool ones long, which can reverse the trend of the whole table. So it
    is also taken within the groups of each other column, and the clearest decides.
    """
    read = ~np.isnan(level)
    pair = pd.DataFrame({"time": time[read], "level": level[read]}).rank()
    columns = (table.distinct(at)[0][read] for at in range(len(table.headings)))
    scores = [0.0]
    for groups in (np.zeros(len(pair)), *(each for each in columns if each.max() < _STRATA)):
        x, y = (pair - pair.groupby(groups).transform("mean")).to_numpy().T
        freedom = len(pair) - len(np.unique(groups)) - 1
        if freedom > 0 and x.any() and y.any():
            correlation = x @ y / np.sqrt((x @ x) * (y @ y))
            scores.append(correlation * np.sqrt(freedom / max(1 - correlation**2, 1e-12)))
    clearest = max(scores, key=abs)
    return None if abs(clearest) < _CLEAR else "up" if clearest > 0 else "down"
