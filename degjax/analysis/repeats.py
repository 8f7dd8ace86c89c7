"""Simulated runs of a test, each fitted on the host as an analysis fits its candidates."""

from typing import Protocol, runtime_checkable

import numpy as np
from jaxtyping import Float

from degjax.analysis.candidate import Candidate
from degjax.core.prepared import PreparedData
from degjax.inference.likelihood import Maxima
from degjax.inference.refit import readings_kept
from degjax.life.leaving import Leaving
from degjax.life.source import ParameterSource
from degjax.numerics.batching import progress_bar
from degjax.numerics.precision import float64
from degjax.parts.components import NormalPath
from degjax.parts.scoring import Sample, fit_means, settled


@runtime_checkable
class Sampled(Protocol):
    """Prepared data that least squares can take."""

    def sample(self, values: Float[np.ndarray, " count"]) -> Sample: ...


@float64
def refit_as_analysed(
    source: ParameterSource,
    prepared: PreparedData,
    leaving: Leaving | None,
    replicates: int,
    seed: int,
    progress: str | None,
) -> Maxima:
    model, size = source.model, len(source.theta)
    assert isinstance(model, NormalPath) and isinstance(prepared, Sampled)
    fits = Maxima(
        np.tile(source.theta, (replicates, 1)), np.zeros((replicates, size, size)), np.zeros(replicates, bool)
    )
    with progress_bar(progress, replicates) as advance:
        for run in range(replicates):
            values = prepared.draw_values(source.theta, np.random.default_rng([seed, run]), 1)
            kept = (
                np.ones(prepared.count, bool)
                if leaving is None
                else readings_kept(source, prepared, leaving, values)[0]
            )
            sample = prepared.sample(values[0] * kept).keeping(prepared.sample(1.0 * kept).level > 0)
            advance(1)
            try:
                with np.errstate(all="ignore"):
                    near = settled(model, source.theta, sample)
                    sound = fit_means(model, near.theta[None], model.free[None], sample, near.whiten).sound[0]
                    known = Candidate("", source.model).known_as(near).uncertainty
            except (np.linalg.LinAlgError, ValueError):  # SciPy refuses what is not finite
                continue
            assert known is not None
            fits.theta[run], fits.covariance[run] = near.theta, known.covariance(near.theta)
            fits.ok[run] = sound and np.isfinite(fits.covariance[run]).all()
    return fits
