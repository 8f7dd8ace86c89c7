"""Simulated units under periodic inspection, and what every wear limit would have made of them.

A unit's *progress* is 0 for a typical new unit and 1 at the threshold. It fails when its true progress first reaches
1, and is replaced at the first inspection whose reading, gauge noise and all, is at the limit or past it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.core.prepared import PreparedData
from degjax.core.schedules.schedule import Schedule
from degjax.life.lifetime import Lifetime
from degjax.life.population import true_sd
from degjax.maintenance.table import Points

Paths: TypeAlias = Float[np.ndarray, "paths times"]

#: The limits that are tried, as progress. They crowd toward the threshold, where frequent inspections put the best.
LIMITS = 1 - np.linspace(1, 0, 401) ** 2
MOST_STEPS = 4096
_STEPS_IN_A_LIFE = 24


class Stepping(NamedTuple):
    """Paths are drawn for `steps` steps, and every `substeps` of them make one `interval` between inspections."""

    interval: float
    substeps: int
    steps: int

    @classmethod
    def covering(cls, interval: float, median: float, end: float) -> "Stepping":
        substeps = int(np.ceil(interval / max(median / _STEPS_IN_A_LIFE, 2 * end / MOST_STEPS)))
        return cls(interval, substeps, int(np.clip(np.ceil(end * substeps / interval), 4, MOST_STEPS)))

    @property
    def step(self) -> float:
        return self.interval / self.substeps

    @property
    def end(self) -> float:
        return self.step * self.steps


class Tally(NamedTuple):
    """Means over units, for each of `LIMITS`: failures, the time until replacement, and inspections made."""

    failures: Points
    length: Points
    inspections: Points
    #: The time until replacement with no limit at all.
    unlimited: Points


def _step_variances(progress: Paths) -> Paths:
    """The variance of each step of paths that wander. Successive steps share a unit's rate, so their difference
    shows the scatter alone. The first step is left out, since it holds any burn-in."""
    squares = np.diff(progress[:, 1:], 2, axis=1) ** 2 / 2
    by_step = np.pad(squares.mean(0), (1, 0), "edge")
    by_step = np.concatenate([by_step[:1], (by_step[:-1] + by_step[1:]) / 2, by_step[-1:]])
    return by_step * (squares.mean(1) / squares.mean())[:, None]


def _passages(progress: Paths, rng: np.random.Generator) -> Points:
    """When each path first reaches 1, in steps; infinite if it does not. Column 0 is the new unit."""
    gap = 1 - progress
    crossed = gap[:, 1:] <= 0
    if (np.diff(np.minimum(progress[:, 1:], 2), axis=1) < -1e-9).any():
        # A path that can fall may touch the threshold between two steps, as a Brownian bridge does.
        variances = _step_variances(np.minimum(progress, 1e3))
        crossed |= 2 * gap[:, :-1] * gap[:, 1:] < variances * rng.standard_exponential(crossed.shape)
    rows, first = np.arange(len(gap)), crossed.argmax(1)
    before, after = np.abs(gap[rows, first]), np.abs(gap[rows, first + 1])
    times = np.where(crossed[rows, first], first + before / (before + after + 1e-300), np.inf)
    return np.where(gap[:, 0] <= 0, 0.0, times)


@dataclass(frozen=True, eq=False)
class Units:
    """New units with this `life`. Progress counts in `distance`, or if that is None in each unit's own."""

    life: Lifetime
    distance: float | None
    stepping: Stepping

    @property
    def _model(self) -> AbstractModel:
        return self.life.source.model

    @cached_property
    def _prepared(self) -> PreparedData:
        steps, stress = np.array([float(self.stepping.steps)]), np.asarray(self.life.states.stress)
        return self._model.prepare_schedules([Schedule(1, stress, steps, self.stepping.step)])

    def _paths(self, count: int, rng: np.random.Generator) -> tuple[Paths, Points]:
        """The true progress, and the gauge's noise in each unit's reading of it."""
        source, state, prepared = self.life.source, self.life.states, self._prepared
        theta, noise = self._model.without_gauge(source.theta)
        with np.errstate(all="ignore"):
            level = np.asarray(prepared.wear(prepared.draw_values(theta, rng, count)))
        if prepared.time[0] > 0:
            origin = self._model.start_level(theta)
            level = np.pad(level, [(0, 0), (1, 0)], constant_values=0.0 if origin is None else origin)
        own = state.distance[0] if state.rule is None else state.rule[0, 0] + state.rule[0, 1] * level[:, 0]
        own = own + np.zeros(count)
        if state.spread is not None and source.starts is not None:
            own += state.spread[0, 0] * rng.normal(
                0, true_sd(self._model, source.theta, source.starts), count
            )
        scale = (
            np.maximum(own, 1e-9 * state.distance[0]) if self.distance is None else self.distance + 0 * own
        )
        with np.errstate(all="ignore"):
            progress = 1 - (own[:, None] - (level - level[:, :1])) / scale[:, None]
        # A curve that runs away, as a crack does, has no value once it has.
        return np.clip(np.nan_to_num(progress, nan=1e3), -1e3, 1e3), noise / np.asarray(scale)

    def lives(self, count: int, rng: np.random.Generator) -> Points:
        return self.stepping.step * _passages(self._paths(count, rng)[0], rng)

    def inspected(self, count: int, hidden: bool, rng: np.random.Generator) -> tuple[Tally, Points]:
        """What comes of `count` units, and their lives. Any that outlast the simulation are replaced as it ends."""
        (progress, noise), (interval, substeps, _) = self._paths(count, rng), self.stepping
        lives, seen = self.stepping.step * _passages(progress, rng), progress[:, substeps::substeps]
        if noise.any():
            seen = seen + noise[:, None] * rng.standard_normal(seen.shape)
        highest = np.maximum.accumulate(np.pad(seen, [(0, 0), (1, 0)], constant_values=-np.inf), axis=1)
        ends = np.minimum(lives, self.stepping.end)
        # A unit passes an inspection, counting one at time 0, under every limit above all its readings so far.
        last = np.clip(np.ceil(ends / interval).astype(int) - 1, 0, seen.shape[1])
        above = np.searchsorted(LIMITS, highest, side="right")

        def summed(first: Points, weights: Points | None = None) -> Points:
            return np.bincount(first, weights, len(LIMITS) + 1).cumsum()[:-1] / count

        passed, final = (
            summed(above[np.arange(highest.shape[1]) <= last[:, None]]),
            above[np.arange(count), last],
        )
        failures, whole = summed(final, 1.0 * np.isfinite(lives)), interval * (last + 1)
        if hidden:
            return Tally(failures, interval * passed, passed, whole.mean()), lives
        length = interval * passed - summed(final, whole - ends)
        return Tally(failures, length, passed - summed(final), ends.mean()), lives
