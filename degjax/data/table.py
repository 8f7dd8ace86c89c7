"""Named columns, read as numbers or as labels when they are asked for."""

import numpy as np
import pandas as pd

from degjax.errors import DataError, suggest


def _key(name: object) -> str:
    return "".join(str(name).casefold().replace("_", " ").split())


class Table:
    """A private copy of a DataFrame that can say where each of its rows came from."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame.copy()
        self._numbers: dict[object, np.ndarray] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def has(self, name: str) -> bool:
        return any(_key(each) == _key(name) for each in self.frame.columns)

    def name(self, name: str) -> str:
        """The column's name as the table spells it."""
        for each in self.frame.columns:
            if _key(each) == _key(name):
                return each
        raise DataError(f"There is no column {name!r}. {suggest(name, self.frame.columns)}")

    def place(self, row: int) -> str:
        return f"row {self.frame.index[row]}"

    def numbers(self, name: str) -> np.ndarray:
        name = self.name(name)
        if name not in self._numbers:
            column = self.frame[name]
            values = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
            bad = np.flatnonzero(~np.isfinite(values) & column.notna().to_numpy())
            if bad.size:
                raise DataError(
                    f"Column {name!r} has {column.iloc[bad[0]]!r} on {self.place(bad[0])}, which is not a "
                    "finite number. Correct it, or leave the cell empty."
                )
            self._numbers[name] = values
        return self._numbers[name]

    def labels(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        codes, labels = pd.factorize(self.frame[self.name(name)], sort=True)
        if (codes < 0).any():
            raise DataError(f"Column {name!r} is empty on {self.place(int(codes.argmin()))}. Fill it in.")
        return codes, np.asarray(labels)

    def numeric_frame(self) -> pd.DataFrame:
        return self.frame.reset_index(drop=True)
