"""Simulate a test many times and fit every run, in batches."""

from collections.abc import Callable
from typing import Any

import numpy as np

from degjax.core.contract import PreparedData
from degjax.core.coordinates import Coordinates
from degjax.core.schedules.test import AbstractTest
from degjax.inference.likelihood import LogLikelihood, Maxima
from degjax.life.source import ParameterSource, arms_of, whole_number
from degjax.numerics.batching import across_processes, concatenate, progress_bar, take
from degjax.numerics.newton import Ascent

_DRAWS = 1 << 22  # simulated observations held at once


def _maxima(surface: LogLikelihood, ascent: Ascent) -> Maxima:
    return surface.maxima(ascent)


def refit(
    source: ParameterSource,
    layout: PreparedData,
    free: np.ndarray,
    replicates: int,
    seed: int,
    progress: str | None = None,
    keep: Callable[[LogLikelihood, Ascent], Any] = _maxima,
) -> Any:
    """What `keep` takes from fits to `replicates` data sets drawn from `source` with the design of `layout`.

    Each job has its own stream from `seed`, so the result depends on neither devices nor processes.
    """
    replicates, seed = whole_number("replicates", replicates, 2), whole_number("seed", seed)
    coordinates = Coordinates.of(source.model, layout, source.theta, free)
    size = max(min(replicates, 512, _DRAWS // layout.count), 1)
    jobs = -(-replicates // size)
    size = -(-replicates // jobs)

    with progress_bar(progress, jobs * size) as advance:

        def work(job: int) -> Any:
            seen = layout.draw(source.theta, np.random.default_rng([seed, job]), size)
            surface = LogLikelihood(source.model, layout, coordinates, seen)
            start = surface.off_boundary(surface.position(source.theta))
            kept = keep(surface, surface.climb(np.tile(start, (size, 1)), np.arange(size)))
            advance(size)
            return kept

        return take(concatenate(across_processes(work, jobs)), slice(replicates))


def layout_of_test(source: ParameterSource, test: AbstractTest) -> PreparedData:
    resolution = test.resolution or source.gauge.resolution
    limit = float(source.gauge.increment_limit(resolution)) if resolution and source.model.monotone else None
    return source.model.prepare_test(source.theta, arms_of(source.model, test), limit)


def refit_simulated(
    source: ParameterSource,
    test: AbstractTest,
    *,
    replicates: int = 1000,
    seed: int = 0,
    progress: bool = False,
) -> Maxima:
    """Fits to simulated runs of a filled `test`."""
    arms_of(source.model, test)
    label = "Simulated tests" if progress else None
    return refit(source, layout_of_test(source, test), source.free, replicates, seed, label)
