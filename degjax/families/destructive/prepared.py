"""Specimens in blocks [paths, rows], where a path is a batch, or else any run of independent specimens."""

from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from degjax.core.checks import Chosen, Residuals, Scores
from degjax.core.parameters import Parametrised
from degjax.core.prepared import Block, Outcomes
from degjax.core.pytrees import example_of, level_of
from degjax.core.timeline import Timeline, group
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.families.destructive.likelihood import Rows, mean_levels
from degjax.families.instrument import Instrument
from degjax.families.levels import PreparedLevels
from degjax.families.padding import tables
from degjax.families.smooth import SmoothModel
from degjax.numerics.arrays import HostTheta, HostThetas, Theta
from degjax.numerics.batching import take
from degjax.numerics.random import Generator
from degjax.parts.gauges import Measured
from degjax.parts.paths import changes_stress, unit_rows


class PreparedSpecimens(PreparedLevels[Measured]):
    noun = "specimen"

    def __init__(
        self,
        model: SmoothModel,
        timeline: Timeline,
        read: Int[np.ndarray, " count"],
        batches: tuple[Int[np.ndarray, " units"], Shaped[np.ndarray, " batches"]] | None,
        instrument: Instrument | None = None,
        by_unit: bool = False,
    ) -> None:
        super().__init__(model, timeline, read, batches, instrument)
        #: Specimens of one age and stress share a cell. Unaged ones have no stress.
        self.cell = group([self.time, np.where(self.time > 0, self.timeline.level, -1)])[0]
        if self.batch is not None:
            blocks = tables(self.batch[self.unit], len(self.batches), True)
            self.row_cost = 1 if self.instrument.side is None else 96
        else:
            blocks = tables(self.unit, self.units, True) if by_unit else tables(0 * self.unit, 1, False)
        self.owners, self._rows = [owners for owners, _ in blocks], [rows for _, rows in blocks]
        # A row with no reading matters only for the stress that led up to the one that has.
        rows, changing, last = (
            np.arange(len(timeline.unit)),
            changes_stress(timeline),
            np.full(self.units, -1),
        )
        last[self.unit] = read
        table = (
            unit_rows(timeline, rows[rows <= last[timeline.unit]])[self.unit] if changing else read[:, None]
        )
        self._course = course = model.course_of(timeline, np.isin(rows, read), table, changing)
        self.conditions = [
            take(course, own)._replace(weight=course.weight[own] * (own >= 0)[..., None])
            for own in self._rows
        ]

    def observe(self, values: Measured) -> Self:
        self.reading_scale = (
            float(np.ptp(np.quantile(values.level, [0.1, 0.9])) or np.ptp(values.level)) or 1.0
        )
        return super().observe(values)

    def arrange(self, values: Measured) -> list[Block]:
        return [take(values, (slice(None), rows)) for rows in self._rows]

    def means(self, theta: Theta) -> Rows:
        return mean_levels(self.model, theta, self._course)

    def simulate(self, theta: Theta, rng: Generator, replicates: int) -> Measured:
        level = self.means(theta) + self.model.get(theta, "error_sd") * rng.standard_normal(
            (replicates, self.count)
        )
        if self.batch is not None:
            offsets = self.model.get(theta, "batch_sd") * rng.standard_normal((replicates, len(self.batches)))
            level = level + offsets[:, self.batch[self.unit]]
        return self.instrument.showing(level, 0.0, rng)

    def named(self, values: Measured) -> Outcomes:
        return self.outcomes_of(values)

    def wear(self, values: Measured) -> Rows:
        return values.level

    def values_in(self, data: Data | Failures) -> Measured:
        assert isinstance(data, Data)
        example = example_of(data)
        read = self.model.observed_rows(example)
        level = level_of(data.gauge, data.value[read]) - self.model.origin_on(example.gauge)
        return self.instrument.as_read(level)

    def terms_between(self, model: Parametrised, groups: Int[np.ndarray, " count"]) -> int:
        if len(group([groups, self.cell])[1]) > 1.5 * len(np.unique(groups)):
            return super().terms_between(model, groups)
        # Groups that each lie in one cell say nothing of the mean within themselves.
        return model.mean_terms


def _before(values: Rows, batch: Int[np.ndarray, " count"], exact: Bool[np.ndarray, "draws count"]) -> Rows:
    """For an exact reading, the sum of the `values` before it in its batch; for a censored one, of them all."""
    order = np.argsort(batch, kind="stable")
    sums = np.pad(np.cumsum(values[:, order], axis=1), ((0, 0), (1, 0)))
    first, after = (np.searchsorted(batch[order], batch, side) for side in ("left", "right"))
    return np.where(exact, sums[:, np.argsort(order)], sums[:, after]) - sums[:, first]


class SpecimenResiduals(Residuals):
    another, others = "another curve", "other curves"
    other_scatter = 'Try the readings with and without transform="log".'

    def __init__(self, prepared: PreparedSpecimens) -> None:
        self.prepared = prepared

    def expected(self, theta: HostTheta) -> Float[np.ndarray, " count"]:
        return np.asarray(self.prepared.model.reading_of(self.prepared.means(theta)))

    def scores(
        self, thetas: HostThetas, values: Measured, rng: np.random.Generator, chosen: Chosen
    ) -> dict[str, Scores]:
        """Given the exact readings before it in its batch. That of a censored reading is drawn from beyond it."""
        prepared, model = self.prepared, self.prepared.model
        sd = model.get(thetas, "error_sd")[:, None]
        miss = np.asarray(values.level - prepared.means(thetas[:, None])) / sd
        side = np.zeros(miss.shape) if values.side is None else np.asarray(values.side)
        if prepared.batch is not None:
            exact, batch, square = (
                side == 0,
                prepared.batch[prepared.unit],
                (model.get(thetas, "batch_sd")[:, None] / sd) ** 2,
            )
            variance = square / (1 + square * _before(1.0 * exact, batch, exact))
            miss = (miss - variance * _before(exact * miss, batch, exact)) / np.sqrt(1 + variance)
        if side.any():
            from scipy.special import log_ndtr, ndtri_exp

            drawn = -side * ndtri_exp(log_ndtr(-side * miss) - rng.standard_exponential(miss.shape))
            miss = np.where(side == 0, miss, drawn)
        return {"residual": miss[:, chosen]}
