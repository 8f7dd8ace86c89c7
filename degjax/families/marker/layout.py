"""Failure data in blocks, one unit to a path, and how to repeat the test they came from."""

import numpy as np

from degjax.core.contract import AbstractModel
from degjax.core.prepared import PreparedData
from degjax.families.marker import simulation
from degjax.families.marker.likelihood import Design, Seen
from degjax.numerics.batching import bucket, take

_BLOCK = 512  # units in the largest block


class PreparedFailures(PreparedData):
    """Units that all went through the standardised `stress` [steps, stresses], changing at `changes`.

    `marker` is on the modelled scale, where it rises, and is NaN where it was not measured.
    """

    noun = "unit"
    row_cost = 32
    draws_on_device = False

    def __init__(
        self,
        model: AbstractModel,
        stress: np.ndarray,
        changes: np.ndarray,
        time: np.ndarray,
        failed: np.ndarray,
        marker: np.ndarray,
    ) -> None:
        self.model, self.stress, self.changes = model.structure, stress, changes
        self.time, self.failed, self.marker, self.measured = time, failed, marker, ~np.isnan(marker)
        self.units, self.unit, self.levels = len(time), np.arange(len(time)), stress
        self.time_scale = float(time.mean())
        self.reading_scale = float(np.abs(marker[self.measured]).sum() / max(self.measured.sum(), 1)) or 1.0

        height = min(bucket(self.units, 32), _BLOCK)
        padded = np.pad(np.arange(self.units), (0, -self.units % height), constant_values=-1)
        self.owners = list(padded.reshape(-1, height))
        lengths = np.append(np.diff(changes, prepend=0.0), 0.0)
        design = Design(stress[None].repeat(height, axis=0), lengths[None].repeat(height, axis=0))
        self.conditions = [design] * len(self.owners)
        self.observe((time, failed, marker))

    def named(self, values):
        return dict(zip(("time", "failed", "marker"), values, strict=True))

    def values_in(self, data):
        raise NotImplementedError

    def arrange(self, values) -> list[Seen]:
        time, failed, marker = values
        measured = ~np.isnan(marker)
        units = time, failed, np.where(measured, marker, 0.0), measured, np.ones(time.shape, dtype=bool)
        blocks = [(take(Seen(*units), (..., owner)), owner >= 0) for owner in self.owners]
        return [seen._replace(real=seen.real & real) for seen, real in blocks]

    def _ends(self, rng: np.random.Generator, replicates: int) -> np.ndarray:
        """When each unit is censored unless it fails first, as in Davison and Hinkley's conditional bootstrap.

        A censored unit keeps its time. One that failed draws a later time from the Kaplan-Meier estimate
        of the censoring times; beyond the last of those, it runs until it fails.
        """
        times, counts = np.unique(self.time[~self.failed], return_counts=True)
        at_risk = counts + self.units - np.searchsorted(np.sort(self.time), times, side="right")
        uncensored = np.append(1.0, np.cumprod(1 - counts / at_risk))
        level = uncensored[np.searchsorted(times, self.time)] * (1 - rng.random((replicates, self.units)))
        drawn = np.append(times, np.inf)[np.searchsorted(-uncensored[1:], -level, side="right")]
        return np.where(self.failed, drawn, self.time)

    def simulate(self, theta: np.ndarray, rng: np.random.Generator, replicates: int):
        ends = self._ends(rng, replicates)
        time, failed, marker = simulation.outcomes(self.model, theta, self.stress, self.changes, ends, rng)
        # A marker is often read only on failed units, or only on survivors, so the gaps follow the outcome.
        alike = [self.measured[self.failed == outcome] for outcome in (False, True)]
        shares = np.array([(each if len(each) else self.measured).mean() for each in alike])
        afresh = rng.random(time.shape) < shares[failed.astype(int)]
        return time, failed, np.where(np.where(failed == self.failed, self.measured, afresh), marker, np.nan)
