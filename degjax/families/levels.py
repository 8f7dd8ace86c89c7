"""Readings as the smooth families hold them."""

from typing import TypeVar

import numpy as np
from jaxtyping import Float, Int, Shaped

from degjax.core.prepared import Outcomes, PreparedData
from degjax.core.timeline import Timeline
from degjax.families.instrument import Instrument
from degjax.families.smooth import SmoothModel
from degjax.numerics.arrays import AnyArray
from degjax.parts.gauges import Measured

Values = TypeVar("Values")


class PreparedLevels(PreparedData[Values]):
    """Readings as levels on the modelled scale, from the rows of `timeline` that were `read`."""

    def __init__(
        self,
        model: SmoothModel,
        timeline: Timeline,
        read: Int[np.ndarray, " count"],
        batches: tuple[Int[np.ndarray, " units"], Shaped[np.ndarray, " batches"]] | None,
        instrument: Instrument | None = None,
    ) -> None:
        self.instrument = instrument or Instrument()
        self.model, self.units = model.structure, int(timeline.unit[-1]) + 1
        self.unit, self.time, level = (each[read] for each in timeline[:3])
        self.timeline = Timeline(self.unit, self.time, level, timeline.levels)
        tested = np.bincount(timeline.level[timeline.time > 0], minlength=len(timeline.levels)) > 0
        self.levels, self.level = timeline.levels[tested], np.maximum(np.cumsum(tested) - 1, 0)[level]
        self.time_scale = float(self.time.max(initial=0)) or 1.0
        if batches is not None:
            self.batch, self.batches = batches

    @property
    def lumps(self) -> Float[np.ndarray, " count"]:
        side = self.instrument.side
        return super().lumps if side is None else np.where(side != 0, np.inf, -1.0)

    def outcomes_of(self, values: Measured) -> Outcomes:
        return self.outcome(values.level) | ({} if values.side is None else {"censored": values.side != 0})

    def outcome(self, level: Float[AnyArray, "*replicates count"]) -> Outcomes:
        """Levels as a user would know them."""
        return {"reading": self.model.reading_of(level)} if "start" in self.model.names else {"wear": level}
