"""Increments, pooled where they are alike and padded into blocks of a few shapes.

A *row* is a set of increments with the same law. A *path* is a set of rows that must be evaluated together:
a unit, if its increments depend on one another, or else all units with one history of stress.
"""

from typing import Self

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from degjax.core.parameters import Params
from degjax.core.prepared import Outcomes, PreparedData
from degjax.core.timeline import group
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.families.padding import tables
from degjax.families.process.law import Draws, IncrementLaw
from degjax.families.process.likelihood import PathConditions, RowStatistics, joined_pieces
from degjax.families.process.rounding import Start
from degjax.families.process.sizes import Sizes, running, sizes_of
from degjax.families.process.spans import Spans
from degjax.io.table import starts_of_runs
from degjax.numerics.arrays import Numbers, Theta
from degjax.numerics.batching import take
from degjax.numerics.precision import float64, namespace
from degjax.numerics.random import Generator, namespace_of


class PreparedIncrements(PreparedData[Sizes]):
    """The blocks of a degradation process. `row` maps each increment to its row."""

    noun = "increment"

    def __init__(self, law: IncrementLaw, spans: Spans, by_unit: bool = False, uniform: bool = False) -> None:
        self.law, self.spans, self.draws_on_device = law.structure, spans, law.keyed
        self.units, self.unit, self.time = len(spans.exact_start), spans.unit, spans.end
        tested = np.bincount(spans.level.ravel(), minlength=len(spans.levels)) > 0
        self.levels, self.level = spans.levels[tested], spans.level[:, -1]
        if not tested.all():
            self.level = (np.cumsum(tested) - 1)[self.level]
        self.time_scale = float(spans.end.max())
        rounded = spans.grid is not None
        #: Whether the likelihood is the probability of the cells that were read.
        self.in_cells = rounded and not law.measurement_error
        self.row_cost = (8 if law.unit_variation else 1) * (32 if self.in_cells else 1)
        by_unit = by_unit or law.coupled or rounded
        if by_unit:
            path_of_unit = unit_of_path = np.arange(self.units)
        elif spans.spells is not None:
            path_of_unit, unit_of_path = group(
                [*spans.spells.stress.reshape(self.units, -1).T, *spans.spells.length.T]
            )
        else:
            path_of_unit, unit_of_path = np.zeros(self.units, dtype=np.intp), np.zeros(1, dtype=np.intp)

        self.pooled = law.sufficient and not law.measurement_error and not rounded
        if self.pooled:
            parts = (spans.level, spans.length, spans.offset, spans.spell)
            keys = [column for part in parts if part is not None for column in part.T]
            if spans.new is not None:  # a shift need not leave the spread of pooled increments as it is
                keys.append(spans.new if law.monotone else spans.new * (1 + spans.unit))
            self.row, self._member = group(keys + [path_of_unit[spans.unit]] * (len(unit_of_path) > 1))
        else:
            self.row = self._member = np.arange(self.count)

        blocks = tables(path_of_unit[spans.unit[self._member]], len(unit_of_path), by_unit, uniform)
        self.owners = [owner for owner, _ in blocks]
        self._rows = [rows for _, rows in blocks]
        self.conditions = [
            self._conditions(self._member[rows], unit_of_path[owner]) for owner, rows in blocks
        ]

    def _conditions(
        self, members: Int[np.ndarray, "paths rows"], units: Int[np.ndarray, " paths"]
    ) -> PathConditions:
        spans = self.spans
        length, offset, spell, new = take((spans.length, spans.offset, spans.spell, spans.new), members)
        start = None
        if self.law.measurement_error or spans.grid is not None:
            place = np.zeros(len(units)) if spans.grid is None else spans.grid.place[members[:, 0]]
            exact = spans.exact_start[units].astype(float)
            if spans.repeats_before is not None:
                exact = 1 - (1 - exact) / spans.repeats_before[members[:, 0]]
            start = Start(exact, place)
        stress = spans.levels[spans.level[members]]
        return PathConditions(stress, length, offset, spell, new, take(spans.spells, units), start)

    def observe(self, values: Sizes) -> Self:
        self.reading_scale = float(np.abs(values.size).sum() / self.units) or 1.0
        return super().observe(values)

    def values_in(self, data: Data | Failures) -> Sizes:
        assert isinstance(data, Data)
        return sizes_of(self.law, data, data.gauge)._replace(repeats=self.spans.repeats)

    def named(self, values: Sizes) -> Outcomes:
        return {"increment": values.size}

    def wear(self, values: Sizes) -> Draws:
        gained = running(values.size, self.unit)
        # Compensated summation can step back by a rounding error.
        steadied = self.law.monotone and not isinstance(gained, jax.Array)
        return running(gained, self.unit, highest=True) if steadied else gained

    def arrange(self, values: Sizes) -> list[RowStatistics]:
        return self.thinned(values, None)

    def thinned(
        self, values: Sizes, kept: Bool[np.ndarray, "replicates count"] | None
    ) -> list[RowStatistics]:
        size, log_size, cell, repeats = values
        xp, replicates, rows = namespace(size), len(size), len(self._member)

        def total(each: Draws) -> Draws:
            if not self.pooled:
                return xp.asarray(each, dtype=float)
            each = each if kept is None else each * kept
            if xp is not np:
                return jax.ops.segment_sum(xp.asarray(each.T, dtype=float), self.row, rows).T
            index = (
                self.row if replicates == 1 else (self.row + rows * np.arange(replicates)[:, None]).ravel()
            )
            return np.bincount(index, each.ravel(), replicates * rows).reshape(replicates, rows)

        count = xp.broadcast_to(np.bincount(self.row).astype(float), (replicates, rows))
        mean = total(size) / count
        if kept is not None:
            count = total(1.0 * kept)
            # A row that is not counted keeps a possible size, so that its density is finite.
            mean = np.where(count > 0, total(size) / np.maximum(count, 1), size[:, self._member])
        moves = None if cell is None or self.spans.grid is None else self.spans.grid.moves(cell)
        spread: tuple[Draws, ...] = ()
        if self.pooled:
            centre = mean[:, self.row]
            if log_size is None:
                log_size = xp.log(size) if self.law.monotone else size
            spread = tuple(total(each) for each in self.law.spread(size, log_size, centre))

        def counted(each: Draws, table: Int[np.ndarray, "paths rows"]) -> Draws:
            return xp.where(table >= 0, each[:, table], 0.0)

        return [
            RowStatistics(
                counted(count, table),
                mean[:, table],
                tuple(counted(each, table) for each in spread),
                take(moves, (slice(None), table)),
                take(repeats, (slice(None), table)) if self.law.measurement_error else None,
            )
            for table in self._rows
        ]

    def by_increment(self, blocks: list[Float[np.ndarray, "draws paths rows *rest"]]) -> Draws:
        """What was found for the rows of each block, in the order of the increments. They must not be pooled."""
        found = np.empty((len(blocks[0]), self.count, *blocks[0].shape[3:]))
        for block, table in zip(blocks, self._rows, strict=True):
            found[:, table[table >= 0]] = block[:, table >= 0]
        return found

    def error_variances(self, theta: Theta, values: Sizes) -> Draws:
        """The variance of the error in a reading, for each increment: the noise, and its unit's mean rounding."""
        noise, grid = np.asarray(self.law.error_variance(theta))[..., None], self.spans.grid
        if grid is None or values.cell is None:
            return noise + np.zeros(self.count)
        last = np.searchsorted(self.unit, self.unit, "right") - 1
        squares = running(grid.moves(values.cell).reached ** 2, self.unit)[..., last]
        return noise + squares / (12 * np.bincount(self.unit)[self.unit])

    @float64
    def laws(self, theta: Theta, factor: Numbers | None = None) -> tuple[Draws, Params]:
        """The exposure and the parameters of every increment, given its unit's `factor` [..., increments]."""
        law, spans, xp = self.law, self.spans, namespace(theta)
        age: Draws | None = take(spans.offset, self._member)
        if age is not None and spans.spells is not None and spans.spell is not None:
            began = law.spell_ages(theta, *spans.spells)
            age = age + began[spans.unit[self._member, None], spans.spell[self._member]]
        p = law.at_stress(theta, spans.levels[spans.level[self._member]])
        exposure = xp.asarray(law.exposure_of(theta, p, age, spans.length[self._member]))
        p = {name: xp.asarray(value)[self.row] if xp.ndim(value) else value for name, value in p.items()}
        joined, p = joined_pieces(law, exposure[self.row], p, factor)
        return jax.tree.map(xp.asarray, (law.burn_in_exposure(theta, joined, p, spans.new), p))

    def shifts(self, theta: Theta) -> Numbers:
        """What a burn-in adds to every increment beyond its law, for one theta or for [draws, 1, parameters]."""
        return self.law.burn_in_shift(theta, self.spans.new)

    @property
    def lumps(self) -> Float[np.ndarray, " count"]:
        if self.in_cells and self.spans.grid is not None:
            return np.full(self.count, self.spans.grid.step)
        return np.where(self.law.zero_allowed & (self.values.size == 0), 0.0, -1.0)

    def simulate(self, theta: Theta, rng: Generator, replicates: int) -> Sizes:
        """Increments as the gauge would give them."""
        law, spans, xp = self.law, self.spans, namespace_of(rng)
        shape, factor = (replicates, self.count), None
        if law.unit_variation:
            scores = rng.standard_normal((replicates, self.units))
            factor = xp.asarray(law.unit_factor(theta, scores))[:, spans.unit]
        exposure, p = self.laws(theta, factor)
        size, log_size = law.draw_increments(rng, xp.broadcast_to(exposure, shape), p)
        size = size + self.shifts(theta)
        repeats = None
        if law.measurement_error:
            errors, opens = rng.standard_normal(shape), starts_of_runs(spans.unit)
            first = rng.standard_normal((replicates, int(opens.sum())))[:, np.cumsum(opens) - 1]
            sd, (before, after) = law.get(theta, "error_sd"), spans.noise_shares()
            earlier = xp.where(opens, first, xp.roll(errors, 1, axis=1))
            size = size + sd * (after**0.5 * errors - before**0.5 * earlier)
            repeats = spans.repeats and spans.repeats.drawn(sd, rng, shape)
        if (grid := spans.grid) is None:
            return Sizes(size, log_size, None, repeats)
        # A unit whose start is not known exactly may lie anywhere in its first cell.
        anywhere = (rng.random((replicates, self.units)) - 0.5) * ~spans.exact_start
        cell = grid.cells_after(self.wear(Sizes(size)), anywhere[:, spans.unit])
        return Sizes(grid.sizes(cell), None, cell, repeats)
