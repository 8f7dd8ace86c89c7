"""The ramp test."""

import dataclasses
from collections.abc import Callable, Sequence
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.core.schedules import checks
from degjax.core.schedules.counts import CountLimits
from degjax.core.schedules.repeated import RepeatedTest
from degjax.core.schedules.schedule import Schedule
from degjax.core.stress import Stress
from degjax.errors import Call, PlanError
from degjax.numerics import caps
from degjax.numerics.arrays import AnyArray, Levels, Numbers
from degjax.numerics.quadrature import legendre

#: For each stress, its standardised level at evenly spaced physical levels, rising.
RampScales = Float[AnyArray, "stresses points"]
_POINTS = 513


@dataclasses.dataclass(frozen=True, repr=False)
class RampStress(RepeatedTest):
    """The stress on all units changes in a straight line, from one level at time 0 to another at the last reading.

    `dj.plan` chooses whatever is left as None. The line is straight in the stress's physical unit.

    Args:
        levels: The two levels, [first, last], with tuples for several stresses. Chosen ones rise.
        units: The number of units.
        interval: The time between readings.
        readings: Readings of each unit, not counting the one at time 0.
        times, spacing, until, time_step, lowest, level_step: As in `ConstantStress`.
        min_units, max_units, min_readings, max_interval, max_duration, resolution: As in `ConstantStress`.
    """

    description = "ramp stress"
    divides = "readings"
    ramps = True
    most_readings = caps.RAMP_READINGS

    units: int | None = None
    interval: float | None = None
    readings: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._level_count not in (None, 2):
            raise PlanError(
                f"A ramp runs from one level to another, so `levels` is [first, last], not {self.levels!r}. For "
                "more levels, use " + Call("StepStress") + "."
            )
        self._check("units", checks.units)
        self._check("readings", partial(checks.count, cap=self.most_readings))
        self._total("readings")

    def listed_levels(self, columns: tuple[str, ...]) -> Float[np.ndarray, "cells stresses"] | None:
        if not columns:
            raise PlanError("The model has no stress to ramp. Use " + Call("ConstantStress") + ".")
        return super().listed_levels(columns)

    def outlines(self, columns: tuple[str, ...]) -> list[Schedule]:
        """Its `stress` holds the two ends of the ramp."""
        table = self._filled_levels(columns, "units", *self._timing_fields("readings"))
        assert self.units is not None and self.given_interval is not None
        return [Schedule(self.units, table, np.array([self._total("readings")]), self.given_interval)]

    def levels_at(self, columns: tuple[str, ...], times: Numbers) -> Float[np.ndarray, "*times stresses"]:
        (outline,) = self.outlines(columns)
        first, last = np.asarray(outline.stress)
        return first + (last - first) * (np.asarray(times) / outline.lengths.sum())[..., None]

    def schedules(self, columns: tuple[str, ...], parts: int = 1) -> list[Schedule]:
        """Steps that stand for the ramp: `parts` to each reading, placed so that they integrate along it."""
        (outline,) = self.outlines(columns)
        gaps = self.gaps if len(self.gaps) else np.full(int(outline.readings[0]), outline.interval)
        nodes, weights = legendre(parts)
        times = (np.cumsum(gaps) - gaps)[:, None] + gaps[:, None] * nodes
        stress, lengths = self.levels_at(columns, times.ravel()), np.outer(gaps, weights).ravel()
        return [Schedule(outline.units, stress, np.ones(len(lengths), dtype=int), lengths)]

    def allocation(
        self, columns: tuple[str, ...]
    ) -> tuple[Float[np.ndarray, "cells stresses"], Float[np.ndarray, " cells"]]:
        """The level at each reading."""
        (schedule,) = self.schedules(columns)
        return self.levels_at(columns, np.cumsum(schedule.lengths)), np.ones(len(schedule.readings))

    def implied_levels(self, stresses: int, slopes: int) -> int:
        return 2

    def count_limits(self, cells: int) -> tuple[CountLimits, CountLimits]:
        return CountLimits.of("units", self.units, least=self.min_units), CountLimits.of(
            "readings", self._total("readings"), least=self.min_readings
        )

    def filled(
        self, units: Sequence[int], readings: Sequence[int], interval: float, times: Sequence[float]
    ) -> Self:
        return self._filled(interval, times, units=units[0], readings=readings[0])

    def reopened(self, reading_times: bool) -> Self:
        test = dataclasses.replace(self, units=None)
        return dataclasses.replace(test, readings=None, interval=None) if reading_times else test


def ramp_scales(stresses: Sequence[Stress], levels: Float[np.ndarray, "cells stresses"] | None) -> RampScales:
    """They reach from use to high, and to any of the physical `levels` beyond."""
    rows = []
    for index, law in enumerate(stresses):
        known = np.append([law.use, law.high], [] if levels is None else levels[:, index])
        rows.append(np.sort(law.standardise(np.linspace(np.nanmin(known), np.nanmax(known), _POINTS))))
    return np.array(rows)


def along_ramp(
    log_pace: Callable[[Levels], Numbers], scales: RampScales, ends: Levels, steps: Schedule
) -> Schedule:
    """`steps`, with the standardised stress of a ramp between `ends`.

    Each step gets the stress at which its wear is gained on average, and the length in which that gives the same wear.
    """
    nodes, weights = legendre(4)
    grid, lengths = np.linspace(0, 1, _POINTS), jnp.asarray(steps.lengths)
    shares = ((jnp.cumsum(lengths) - lengths)[:, None] + lengths[:, None] * nodes) / lengths.sum()

    def line(scale: Numbers, own: Numbers) -> Numbers:
        first, last = jnp.interp(own, scale, grid, "extrapolate", "extrapolate")
        return jnp.interp(first + (last - first) * shares, grid, scale, "extrapolate", "extrapolate")

    stress = jax.vmap(line, (0, 1), -1)(scales, ends)
    logs = log_pace(jnp.asarray(stress)) + np.log(weights)
    centre = (jax.nn.softmax(logs, axis=-1)[..., None] * stress).sum(1)
    stretch = jnp.exp(jax.nn.logsumexp(logs, axis=-1) - log_pace(centre))
    return steps._replace(stress=centre, interval=steps.intervals * stretch)
