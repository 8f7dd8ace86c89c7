"""Simulate a test many times and fit every run, in batches."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from degjax.core.coordinates import Coordinates, Mask
from degjax.core.prepared import PreparedData
from degjax.core.schedules.test import AbstractTest
from degjax.inference.likelihood import LogLikelihood, Maxima
from degjax.life.source import ParameterSource
from degjax.numerics.batching import across_processes, concatenate, progress_bar, take
from degjax.numerics.newton import Ascent
from degjax.numerics.scalars import whole_number

_DRAWS = 1 << 22  # simulated observations held at once

Kept = TypeVar("Kept")


def refit(
    source: ParameterSource,
    prepared: PreparedData,
    free: Mask,
    replicates: int,
    seed: int,
    keep: Callable[[LogLikelihood, Ascent], Kept],
    progress: str | None = None,
) -> Kept:
    """What `keep` takes from fits to `replicates` data sets drawn from `source` under the conditions of `prepared`.

    Each job has its own stream from `seed`, so the result depends on neither devices nor processes.
    """
    replicates, seed = whole_number("replicates", replicates, 2), whole_number("seed", seed)
    coordinates = Coordinates.of(source.model, prepared, source.theta, free)
    size = max(min(replicates, 512, _DRAWS // prepared.count), 1)
    jobs = -(-replicates // size)
    size = -(-replicates // jobs)

    with progress_bar(progress, jobs * size) as advance:

        def work(job: int) -> Kept:
            observed = prepared.draw(source.theta, np.random.default_rng([seed, job]), size)
            likelihood = LogLikelihood(source.model, prepared, coordinates, observed)
            start = likelihood.off_boundary(likelihood.position(source.theta))
            kept = keep(likelihood, likelihood.climb(np.tile(start, (size, 1)), np.arange(size)))
            advance(size)
            return kept

        return take(concatenate(across_processes(work, jobs)), slice(replicates))


def prepared_test(source: ParameterSource, test: AbstractTest) -> PreparedData:
    model, schedules = source.model, source.model.schedules(test)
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
    label = "Simulated tests" if progress else None
    return refit(
        source, prepared_test(source, test), source.free, replicates, seed, LogLikelihood.maxima, label
    )
