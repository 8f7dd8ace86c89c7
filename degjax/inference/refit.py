"""Simulate a test many times and fit every run, in batches."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from jaxtyping import Bool

from degjax.core.coordinates import Coordinates, Mask
from degjax.core.prepared import Block, PreparedData, Values
from degjax.core.schedules.schedule import simulated_size
from degjax.core.schedules.test import AbstractTest
from degjax.inference.likelihood import Earlier, LogLikelihood, Maxima
from degjax.life.leaving import Leaving
from degjax.life.rehearsal import curtailed, full_run
from degjax.life.source import ParameterSource
from degjax.numerics import caps
from degjax.numerics.arrays import Information
from degjax.numerics.batching import across_processes, concatenate, progress_bar, take
from degjax.numerics.newton import STEPS, Ascent
from degjax.numerics.scalars import whole_number

_DRAWS = 1 << 22  # simulated observations held at once

Kept = TypeVar("Kept")


def checked_replicates(replicates: int, readings: float, least: int = 2) -> int:
    """How many times a test of so many `readings` is to be simulated and fitted."""
    count = whole_number("replicates", replicates, least, cap=caps.REPLICATES)
    caps.REFITTED.check("replicates × the test's readings", count * readings)
    return count


def readings_kept(
    source: ParameterSource, prepared: PreparedData[Values], leaving: Leaving, values: Values
) -> Bool[np.ndarray, "replicates count"]:
    """Which of the simulated `values` are read before their units leave."""
    origin = source.model.start_level(source.theta)
    wear = np.asarray(prepared.wear(values)) - (0.0 if origin is None else origin)
    return leaving.kept(prepared.unit, prepared.time, wear)


def _drawn(
    source: ParameterSource,
    prepared: PreparedData,
    leaving: Leaving | None,
    rng: np.random.Generator,
    size: int,
) -> list[Block]:
    if leaving is None or not source.model.repeated:
        return prepared.draw(source.theta, rng, size)
    values = prepared.draw_values(source.theta, rng, size)
    return prepared.thinned(values, readings_kept(source, prepared, leaving, values))


def refit(
    source: ParameterSource,
    prepared: PreparedData,
    free: Mask,
    replicates: int,
    seed: int,
    keep: Callable[[LogLikelihood, Ascent], Kept],
    progress: str | None = None,
    leaving: Leaving | None = None,
    in_hand: Information | None = None,
    steps: int = STEPS,
) -> Kept:
    """What `keep` takes from fits to `replicates` data sets drawn from `source` under the conditions of `prepared`.

    Units may be `leaving` the test early. Each fit may also have a repeat of the data whose information is `in_hand`.
    Each job has its own stream from `seed`, so the result depends on neither devices nor processes.
    """
    replicates, seed = checked_replicates(replicates, prepared.count), whole_number("seed", seed)
    coordinates = Coordinates.of(source.model, prepared, source.theta, free)
    size = max(min(replicates, 512, _DRAWS // prepared.count), 1)
    jobs = -(-replicates // size)
    size = -(-replicates // jobs)

    with progress_bar(progress, jobs * size) as advance:

        def work(job: int) -> Kept:
            rng = np.random.default_rng([seed, job])
            likelihood = LogLikelihood(
                source.model, prepared, coordinates, _drawn(source, prepared, leaving, rng, size)
            )
            if in_hand is not None:
                likelihood.earlier = Earlier.drawn(likelihood, source.theta, in_hand, rng, size)
            start = likelihood.off_boundary(likelihood.position(source.theta))
            kept = keep(likelihood, likelihood.climb(np.tile(start, (size, 1)), np.arange(size), steps))
            advance(size)
            return kept

        return take(concatenate(across_processes(work, jobs)), slice(replicates))


def prepared_test(
    source: ParameterSource, test: AbstractTest, leaving: Leaving | None = None
) -> PreparedData:
    model, schedules = source.model, curtailed(source, test, leaving)
    if test.ramps:
        start = None if leaving is None else leaving.life.request[1]
        return model.prepare(full_run(source, test, schedules, np.random.default_rng(0), start))
    simulated_size(schedules, test.divides != "time")
    limit = model.resolution_limit(source.gauge, test.resolution or source.gauge.resolution)
    return model.prepare_test(source.theta, schedules, limit)


def refit_simulated(
    source: ParameterSource,
    test: AbstractTest,
    *,
    replicates: int = 1000,
    seed: int = 0,
    progress: bool = False,
) -> Maxima:
    """Fits to simulated runs of a filled `test`."""
    leaving = None if test.until is None else Leaving.of(source, test.until)
    prepared, label = prepared_test(source, test, leaving), "Simulated tests" if progress else None
    return refit(source, prepared, source.free, replicates, seed, LogLikelihood.maxima, label, leaving)
