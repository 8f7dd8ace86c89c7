"""Increments, pooled where they are alike and padded into blocks of a few shapes.

A *piece* is the part of an increment spent at one stress; there are several only where an empty reading
hides a change of stress. A *row* is a set of increments with the same law. A *path* is a set of rows that
must be evaluated together: a unit, if its increments depend on one another, or else all units with one
history of stress.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from degjax.core.contract import Model, PreparedData
from degjax.families.process import clock, likelihood
from degjax.families.process.clock import Spells
from degjax.families.process.likelihood import Design, Seen
from degjax.numerics.batching import bucket, take
from degjax.numerics.precision import float64

if TYPE_CHECKING:
    from degjax.families.process.process import Params, Process

_BLOCK = 8192  # rows in the largest block, unless one path has more
SMALLEST = 1e-290


class Spans(NamedTuple):
    """When, and at what stress, each increment was gained; in order of unit and time."""

    unit: np.ndarray  # [increments]
    levels: np.ndarray  # [levels, stresses], standardised
    level: np.ndarray  # [increments, pieces], a row of `levels`
    length: np.ndarray  # [increments, pieces]
    offset: np.ndarray | None  # [increments, pieces], time since the spell began; None under linear time
    spell: np.ndarray | None  # [increments, pieces]; None unless stress changes under power time
    spells: Spells | None  # [units, spells]
    limit: np.ndarray | None  # [increments], the gauge's resolution on the modelled scale
    exact_start: np.ndarray  # [units], whether the first increment begins at a level known without error
    end: np.ndarray  # [increments]


class Sizes(NamedTuple):
    """Increments [..., increments], their logarithms where needed, and which are below the resolution."""

    size: np.ndarray
    log_size: np.ndarray | None = None
    below: np.ndarray | None = None


def group(keys: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A code for each distinct combination of `keys`, in order of appearance, and one member of each."""
    codes = np.zeros(len(keys[0]), dtype=np.intp)
    count = 1
    for key in keys:
        if (key != key[0]).any():
            own, distinct = pd.factorize(key)
            if count > 1:
                own, distinct = pd.factorize(codes * len(distinct) + own)
            codes, count = own, len(distinct)
    members = np.empty(count, dtype=np.intp)
    members[codes] = np.arange(len(codes))
    return codes, members


def _tables(
    path: np.ndarray, paths: int, by_unit: bool, uniform: bool
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each block, its paths [paths] and their rows [paths, rows], with -1 for padding."""
    order = np.argsort(path, kind="stable")
    counts = np.bincount(path, minlength=paths)
    first, owner = np.cumsum(counts) - counts, np.arange(paths)
    if not by_unit:
        # Rows are then independent, so a long path can be cut.
        parts = -(-counts // _BLOCK)
        owner = np.repeat(owner, parts)
        skip = (np.arange(len(owner)) - np.repeat(np.cumsum(parts) - parts, parts)) * _BLOCK
        first, counts = first[owner] + skip, np.minimum(counts[owner] - skip, _BLOCK)
    widest = bucket(int(counts.max())) if by_unit else bucket(int(counts.max()), 32, 4)
    widths = np.full(len(counts), widest)
    if not uniform and widest * len(counts) > max(4 * counts.sum(), _BLOCK):
        widths = np.minimum(4 ** np.ceil(np.log2(np.maximum(counts, 1)) / 2).astype(int), widest)
    tables = []
    for width in np.unique(widths):
        members = np.flatnonzero(widths == width)
        height = min(bucket(len(members), 16 if by_unit else 1), max(_BLOCK // width, 1))
        padded = np.pad(members, (0, -len(members) % height), constant_values=-1)
        for chosen in padded.reshape(-1, height):
            slot = np.arange(width)
            real = (slot < counts[chosen, None]) & (chosen[:, None] >= 0)
            rows = np.where(real, order[np.where(real, first[chosen, None] + slot, 0)], -1)
            tables.append((np.where(chosen >= 0, owner[chosen], -1), rows))
    return tables


class PreparedIncrements(PreparedData):
    """The blocks of a degradation process. `row` maps each increment to its row."""

    def __init__(
        self, process: "Process", spans: Spans, by_unit: bool = False, uniform: bool = False
    ) -> None:
        self.process, self.spans = process.structure, spans
        self.units, self.count = len(spans.exact_start), len(spans.unit)
        self.time_scale = float(spans.end.max())
        self.row_cost = 8 if process.unit_variation else 1
        by_unit = by_unit or process.coupled
        if by_unit:
            path_of_unit = unit_of_path = np.arange(self.units)
        elif spans.spells is not None:
            path_of_unit, unit_of_path = group(
                [*spans.spells.stress.reshape(self.units, -1).T, *spans.spells.length.T]
            )
        else:
            path_of_unit, unit_of_path = np.zeros(self.units, dtype=np.intp), np.zeros(1, dtype=np.intp)

        self.pooled = process.sufficient and not process.measurement_error
        if self.pooled:
            parts = (spans.level, spans.length, spans.offset, spans.spell)
            keys = [column for part in parts if part is not None for column in part.T]
            keys += [] if spans.limit is None else [spans.limit]
            self.row, self._member = group(keys + [path_of_unit[spans.unit]] * (len(unit_of_path) > 1))
        else:
            self.row = self._member = np.arange(self.count)

        tables = _tables(path_of_unit[spans.unit[self._member]], len(unit_of_path), by_unit, uniform)
        self.owners = [owner for owner, _ in tables]
        self._rows = [rows for _, rows in tables]
        self.conditions = [self._design(self._member[rows], unit_of_path[owner]) for owner, rows in tables]

    def _design(self, members: np.ndarray, units: np.ndarray) -> Design:
        spans = self.spans
        length, offset, spell, limit = take((spans.length, spans.offset, spans.spell, spans.limit), members)
        exact_start = spans.exact_start[units].astype(float) if self.process.measurement_error else None
        stress = spans.levels[spans.level[members]]
        return Design(stress, length, offset, spell, limit, take(spans.spells, units), exact_start)

    def observe(self, sizes: Sizes) -> "PreparedIncrements":
        """Take `sizes` as the data."""
        self.sizes = sizes
        self.observed = [take(seen, 0) for seen in self.summarise(take(sizes, None))]
        self.reading_scale = float(np.abs(sizes.size).sum() / self.units) or 1.0
        return self

    def summarise(self, sizes: Sizes) -> list[Seen]:
        """Each block's statistics, for `sizes` [replicates, increments]."""
        size, log_size, below = sizes
        replicates, rows = len(size), len(self._member)
        index = self.row if replicates == 1 else (self.row + rows * np.arange(replicates)[:, None]).ravel()

        def total(values: np.ndarray) -> np.ndarray:
            if not self.pooled:
                return values.astype(float, copy=False)
            return np.bincount(index, values.ravel(), replicates * rows).reshape(replicates, rows)

        count = np.broadcast_to(np.bincount(self.row).astype(float), (replicates, rows))
        hidden = None
        if below is None or self.spans.limit is None:
            mean = total(size) / count
        else:
            hidden = total(below)
            count = count - hidden
            mean = total(np.where(below, 0.0, size)) / np.maximum(count, 1)
            mean = np.where(count > 0, mean, self.spans.limit[self._member])
        spread: tuple[np.ndarray, ...] = ()
        if self.pooled:
            centre = mean[:, self.row]
            size = size if below is None else np.where(below, centre, size)
            if self.process.monotone and (log_size is None or below is not None):
                log_size = np.log(size)
            spread = tuple(total(each) for each in self.process.spread(size, log_size, centre))

        def counted(values: np.ndarray, table: np.ndarray) -> np.ndarray:
            return np.where(table >= 0, values[:, table], 0.0)

        return [
            Seen(
                counted(count, table),
                mean[:, table],
                tuple(counted(each, table) for each in spread),
                None if hidden is None else counted(hidden, table),
            )
            for table in self._rows
        ]

    @float64
    def laws(self, theta: np.ndarray, factor: Any = None) -> tuple[np.ndarray, "Params"]:
        """The exposure and the parameters of every increment, given its unit's `factor` [..., increments]."""
        process, spans = self.process, self.spans
        age = take(spans.offset, self._member)
        if spans.spells is not None and spans.spell is not None:
            rate, power = process.mean_rate(theta, spans.spells.stress), process.get(theta, "time_power")
            ages = np.asarray(clock.ages_at_start(rate, spans.spells.length, power))
            age = age + ages[spans.unit[self._member, None], spans.spell[self._member]]
        stress, length = spans.levels[spans.level[self._member]], spans.length[self._member]
        exposure, p = likelihood.pieces(process, theta, stress, length, age)
        p = {name: value[self.row] if np.ndim(value) else value for name, value in p.items()}
        exposure, p = likelihood.law(process, exposure[self.row], p, factor)
        return np.asarray(exposure), {name: np.asarray(value) for name, value in p.items()}

    @cached_property
    def _opens(self) -> np.ndarray:
        return np.flatnonzero(np.diff(self.spans.unit, prepend=-1))

    def between_unit_terms(self, model: Model) -> int:
        spans = self.spans
        same_unit = spans.unit[1:] == spans.unit[:-1]
        level, terms = spans.level[:, -1], 1
        for k, feature in enumerate(model.features(spans.levels)):
            free = any(model.slopes_of(name)[k] not in model.fixed for name in model.accelerate)
            within = np.abs(np.diff(feature[level]))[same_unit].max(initial=0)
            terms += bool(free and within < 0.1 * np.ptp(feature))
        return terms

    def draw_sizes(self, theta: np.ndarray, rng: np.random.Generator, replicates: int) -> Sizes:
        """Simulated increments [replicates, increments], as the gauge would give them."""
        process, spans = self.process, self.spans
        shape, factor = (replicates, self.count), None
        if process.unit_variation:
            factor = likelihood.unit_factor(process, theta, rng.standard_normal((replicates, self.units)))
            factor = factor[:, spans.unit]
        exposure, p = self.laws(theta, factor)
        exposure = np.broadcast_to(exposure, shape)
        log_size = process.sample_logs(rng, exposure, p)
        if log_size is None:
            size = np.asarray(process.sample(rng, exposure, p), dtype=float)
        else:
            size = np.maximum(np.exp(log_size), SMALLEST)
        if process.measurement_error:
            errors = rng.standard_normal(shape)
            earlier = np.roll(errors, 1, axis=1)
            noisy = ~spans.exact_start[spans.unit[self._opens]]
            earlier[:, self._opens] = noisy * rng.standard_normal((replicates, len(noisy)))
            size = size + process.get(theta, "error_sd") * (errors - earlier)
        return Sizes(size, log_size, None if spans.limit is None else size < spans.limit)

    def draw(self, theta: np.ndarray, rng: np.random.Generator, replicates: int) -> list[Seen]:
        return self.summarise(self.draw_sizes(theta, rng, replicates))
