"""Failure data in blocks, one unit to a path, and how to repeat the test they came from."""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from degjax.core.parameters import Parametrised
from degjax.core.prepared import Outcomes, PreparedData
from degjax.data.failures import Failures, ScheduledFailures
from degjax.data.readings import Data
from degjax.families.marker import offset, simulation
from degjax.families.marker.likelihood import StressSteps, UnitRecords
from degjax.numerics.arrays import AnyArray, Theta
from degjax.numerics.batching import bucket, take
from degjax.numerics.precision import namespace
from degjax.numerics.random import Draws, Generator, namespace_of

_BLOCK = 512  # units in the largest block


class FailureValues(NamedTuple):
    """The arrays of `Failures`: the marker is as it was read, and NaN where it was not."""

    time: Float[AnyArray, "*replicates units"]
    failed: Bool[AnyArray, "*replicates units"]
    marker: Float[AnyArray, "*replicates units"]


class PreparedFailures(PreparedData[FailureValues]):
    """Units that all went through the standardised `levels`, changing at `changes`.

    Repeats are censored, and lack markers, as `data` do. `marker` is on the modelled scale: it rises, as
    `sign` times the change in the marker from the unit's `start`.
    """

    noun = "unit"
    row_cost = 32

    def __init__(
        self,
        model: Parametrised,
        levels: Float[np.ndarray, "steps stresses"],
        changes: Float[np.ndarray, " changes"],
        data: Failures,
        sign: float,
    ) -> None:
        self.model, self.levels, self.changes, self.sign = model.structure, levels, changes, sign
        self._as_run, self.start = data, np.nan_to_num(data.starts, nan=data.gauge.start or 0.0)
        self.units, self.unit, self.time_scale = len(data), np.arange(len(data)), float(data.time.mean())

        height = min(bucket(self.units, 32), _BLOCK)
        padded = np.pad(self.unit, (0, -self.units % height), constant_values=-1)
        self.owners = list(padded.reshape(-1, height))
        lengths = np.append(np.diff(changes, prepend=0.0), 0.0)
        steps = StressSteps(levels[None].repeat(height, axis=0), lengths[None].repeat(height, axis=0))
        self.conditions = [steps] * len(self.owners)
        self.observe(self.values_in(data))

    @cached_property
    def cautions(self) -> tuple[str, ...]:  # type: ignore[override]
        """Simulated data start where they were told to."""
        if self._as_run.start is not None or isinstance(self._as_run, ScheduledFailures):
            return ()
        return offset.cautions(self._as_run, self.levels.sum(1), self.changes)

    def observe(self, values: FailureValues) -> Self:
        self.time, self.failed, marker = map(np.asarray, values)
        self.marker, self.measured = self.sign * (marker - self.start), ~np.isnan(marker)
        self.reading_scale = float(np.nansum(np.abs(self.marker)) / max(self.measured.sum(), 1)) or 1.0
        return super().observe(values)

    def values_in(self, data: Data | Failures) -> FailureValues:
        assert isinstance(data, Failures)
        return FailureValues(data.time, data.failed, data.marker)

    def named(self, values: FailureValues) -> Outcomes:
        return values._asdict()

    def arrange(self, values: FailureValues) -> list[UnitRecords]:
        xp, (time, failed, marker) = namespace(*values), values
        measured = ~xp.isnan(marker)
        columns = time, failed, xp.where(measured, self.sign * (marker - self.start), 0.0), measured
        blocks = [(take(columns, (..., owner)), owner >= 0) for owner in self.owners]
        return [UnitRecords._make([*block, xp.broadcast_to(real, block[0].shape)]) for block, real in blocks]

    def _ends(self, rng: Generator, replicates: int) -> Draws:
        """When each unit is censored unless it fails first, as in Davison and Hinkley's conditional bootstrap.

        A censored unit keeps its time. One that failed draws a later time from the Kaplan-Meier estimate
        of the censoring times; beyond the last of those, it runs until it fails.
        """
        xp, time, failed = namespace_of(rng), self._as_run.time, self._as_run.failed
        times, counts = np.unique(time[~failed], return_counts=True)
        at_risk = counts + self.units - np.searchsorted(np.sort(time), times, side="right")
        uncensored = np.append(1.0, np.cumprod(1 - counts / at_risk))
        level = (1 - rng.random((replicates, self.units))) * uncensored[np.searchsorted(times, time)]
        drawn = xp.append(times, np.inf)[xp.searchsorted(-uncensored[1:], -level, side="right")]
        return xp.where(failed, drawn, time)

    def run(self, theta: Theta, rng: Generator, ends: Draws) -> FailureValues:
        """Units that are censored at `ends`, and all have their marker read."""
        time, failed, marker = simulation.outcomes(self.model, theta, self.levels, self.changes, ends, rng)
        return FailureValues(time, failed, self.start + self.sign * marker)

    def simulate(self, theta: Theta, rng: Generator, replicates: int) -> FailureValues:
        xp, (time, failed, marker) = namespace_of(rng), self.run(theta, rng, self._ends(rng, replicates))
        # A marker is often read only on failed units, or only on survivors, so the gaps follow the outcome.
        had_failed, was_read = self._as_run.failed, ~np.isnan(self._as_run.marker)
        alike = [was_read[had_failed == outcome] for outcome in (True, False)]
        share = xp.where(failed, *((each if len(each) else was_read).mean() for each in alike))
        read = xp.where(failed == had_failed, was_read, rng.random(time.shape) < share)
        return FailureValues(time, failed, xp.where(read, marker, np.nan))
