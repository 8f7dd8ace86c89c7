"""The `stresses` argument of `read`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from degjax.data.layouts.names import names_stress
from degjax.errors import DataError, Option
from degjax.io.cells import key, matches
from degjax.io.table import Table, label_text
from degjax.numerics.scalars import finite

if TYPE_CHECKING:
    from jaxtyping import Float

#: One level for all units, or one for each unit, sheet or file.
_Levels: TypeAlias = float | Sequence[float] | Mapping[str, float] | Mapping[int, float] | pd.Series
#: Names of columns or rows in the table, or the levels of each stress; None for one that is in the table.
StressesInput: TypeAlias = str | Sequence[str] | Mapping[str, _Levels | None] | pd.DataFrame


class StatedStresses:
    """Names of columns or rows that are `in_table`, and levels that are `given` outright."""

    def __init__(self, stresses: StressesInput | None) -> None:
        if isinstance(stresses, str):
            stresses = [stresses]
        if isinstance(stresses, pd.DataFrame):
            stresses = {name: stresses[name].to_dict() for name in stresses.columns}
        if isinstance(stresses, list | tuple) and all(isinstance(name, str) for name in stresses):
            stresses = dict.fromkeys(stresses)
        if not isinstance(stresses, Mapping | None):
            raise DataError(
                "stresses must be a list of the table's stress columns, or a dict such as "
                f'{{"celsius": {{"A": 85, "B": 105}}}}, not {stresses!r}.'
            )
        self.in_table = [name for name, levels in (stresses or {}).items() if levels is None]
        self.given = {name: levels for name, levels in (stresses or {}).items() if levels is not None}

    def lists(self, text: str) -> bool:
        return any(matches(name, [text]) for name in self.in_table)

    def named_by(self, text: str) -> bool:
        """Whether a heading, or the word that opens a row, names a stress."""
        return self.lists(text) or names_stress(text)

    def mentioned(self, labels: Sequence[str]) -> set[str]:
        """The labels that are given a level of their own, and so are meant as units."""
        found: set[str] = set()
        for levels in self.given.values():
            if isinstance(levels, Mapping | pd.Series):
                found.update(label_text(label) for label, _ in levels.items())
            elif isinstance(levels, list | tuple | np.ndarray) and len(levels) == len(labels):
                found.update(labels)
        return found

    def levels(self, labels: Sequence[str], source: str) -> dict[str, Float[np.ndarray, " units"]]:
        """Each given stress for the units with these `labels`, which are in the sheet or file named `source`."""
        return {name: _levels(name, levels, labels, source) for name, levels in self.given.items()}


def _levels(name: str, levels: _Levels, labels: Sequence[str], source: str) -> Float[np.ndarray, " units"]:
    if isinstance(levels, Mapping | pd.Series):
        known = {label_text(unit): level for unit, level in levels.items()}
        spellings = key(source), key(source.rpartition(".")[0]), key(source.rpartition(": ")[2])
        shared = [level for text, level in known.items() if key(text) in spellings]
        for label in () if shared else labels:
            if label not in known:
                raise DataError(
                    f"stresses gives no level of {name!r} for unit {label!r}, nor for all of {source!r}. Add one."
                )
        levels = [known[label] if label in known else shared[0] for label in labels]
    elif not isinstance(levels, list | tuple | np.ndarray):
        levels = [levels] * len(labels)
    if len(levels) != len(labels):
        raise DataError(
            f"stresses gives {len(levels)} levels of {name!r} for {len(labels)} units. Give one each."
        )
    return np.array([finite(f"A level of {name!r}", level, DataError) for level in levels])


def unused_name(name: str, headings: Sequence[str]) -> str:
    while matches(name, headings):
        name += " 2"
    return name


def note_levels(table: Table, levels: str, name: str, *, stated: bool) -> None:
    """Say which column some `levels` with no heading became: with a warning, unless its name was `stated`."""
    text = f"{levels} were read as column {name!r}."
    if stated:
        table.notes.append(text)
    else:
        table.announce(text + " Give another name with " + Option("stresses", [...]) + ".")
