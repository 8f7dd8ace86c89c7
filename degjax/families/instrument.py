"""The limits and the repeats of a test's readings, as a likelihood takes them and a repeat of the test keeps them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from degjax.core.contract import AbstractModel
from degjax.data.readings import Data
from degjax.numerics.arrays import Numbers
from degjax.numerics.precision import namespace
from degjax.numerics.random import Generator
from degjax.parts.gauges import Each, Measured, Repeats

Column = Float[np.ndarray, " count"]


def repeats_of(model: AbstractModel, data: Data, rows: Int[np.ndarray, " count"]) -> Repeats | None:
    """Those of the observations that end at `rows`. One also holds the scatter of rows before it that end none."""
    if not (model.uses_repeats and len(rows) and (noise := data.repeatability) and noise.sd > 0):
        return None
    holder = np.minimum(np.searchsorted(rows, np.arange(len(data))), len(rows) - 1)
    freedom, squares = (np.bincount(holder, each, len(rows)) for each in data.scatter_in_repeats())
    return Repeats(np.where(data.side[rows] == 0, data.repeats[rows], 1.0), freedom, squares)


def _ceilings(level: Column, hidden: Float[np.ndarray, " count"]) -> Column:
    """The level above which each reading would be hidden in a repeat of the test.

    If every `hidden` one is the highest of all, that is the gauge's ceiling. Otherwise only a reading that was hidden
    is known to have a limit, which is its own level.
    """
    common = hidden.any() and level[hidden].min() == level.max()
    return np.where(hidden, level, level.max() if common else np.inf)


class Instrument(NamedTuple):
    """For each observation: the `side` of its level on which the real one lies, the `range` of levels that the gauge
    shows, and its `repeats`. What does not apply is None."""

    side: Column | None = None
    range: tuple[Column, Column] | None = None
    repeats: Repeats | None = None

    @classmethod
    def of(cls, model: AbstractModel, data: Data, origin: float) -> "Instrument":
        """Levels count from `origin`."""
        rows = model.observed_rows(data)
        side, repeats = data.gauge.sign * data.side[rows], repeats_of(model, data, rows)
        if not side.any():
            return cls(repeats=repeats)
        level = data.gauge.level(data.value[rows]) - origin
        return cls(side, (-_ceilings(-level, side < 0), _ceilings(level, side > 0)), repeats)

    @property
    def plain(self) -> bool:
        return self.side is None and self.repeats is None

    @property
    def noise_share(self) -> Column | float:
        """The variance of each observation's noise, over that of one reading."""
        return 1.0 if self.repeats is None else 1 / np.asarray(self.repeats.number)

    def as_read(self, level: Each) -> Measured:
        return Measured(level, self.side, self.repeats)

    def showing(self, level: Each, sd: Numbers, rng: Generator) -> Measured:
        """What it would show of simulated levels, whose noise in one reading is `sd`."""
        repeats = self.repeats and self.repeats.drawn(sd, rng, level.shape)
        if self.range is None:
            return Measured(level, None, repeats)
        low, high = self.range
        return Measured(
            namespace(level).clip(level, low, high), 1.0 * (level > high) - 1.0 * (level < low), repeats
        )
