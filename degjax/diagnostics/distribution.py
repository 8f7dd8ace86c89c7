"""A test of the increments' distribution that allows for the parameters having been estimated."""

from typing import TYPE_CHECKING

import numpy as np

from degjax.core.coordinates import Coordinates
from degjax.diagnostics.quantiles import observed, quantile_residuals, unit_scores
from degjax.diagnostics.significance import Significance, paths_of
from degjax.errors import FitError, ModelWarning, warn
from degjax.families.process.blocks import PreparedIncrements
from degjax.inference.likelihood import LogLikelihood
from degjax.life.source import whole_number
from degjax.numerics.batching import progress_bar, take
from degjax.numerics.precision import float64

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit

_DRAWS = 1 << 20  # simulated increments held at once
_RESIDUALS = 5000  # the most that enter the statistic


def anderson_darling(residuals: np.ndarray) -> np.ndarray:
    """A² of each row against the standard normal distribution."""
    from scipy.special import log_ndtr

    count, ordered = residuals.shape[-1], np.sort(residuals, axis=-1)
    weights = (2 * np.arange(count) + 1) / count
    return -count - (log_ndtr(ordered) + log_ndtr(-ordered[..., ::-1])) @ weights


def _simulated(
    fit: "Fit", layout: PreparedIncrements, count: int, some: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The statistic of `count` simulated data sets, each under its own fit, less any that have none."""
    sizes = layout.draw_values(fit.theta, rng, count)
    seen, thetas = layout.arrange(sizes), np.tile(fit.theta, (count, 1))
    if fit.model.free.any():
        surface = LogLikelihood(fit.model, layout, Coordinates.of(fit.model, layout, fit.theta), seen)
        if not layout.law.sufficient:
            # A costly density gains nothing from a batch, and the fit's own program is already compiled.
            surface.chunk = 1
        start = surface.off_boundary(surface.position(thetas))
        thetas, _, ok = surface.maxima(surface.climb(start, np.arange(count)))
        if not ok.any():
            return np.zeros(0)
        thetas, sizes, seen = take((thetas, sizes, seen), ok)
    scores = unit_scores(layout, thetas, seen, rng) if layout.law.unit_variation else None
    statistics = anderson_darling(quantile_residuals(layout, thetas, sizes, scores, rng, some))
    return statistics[~np.isnan(statistics)]


@float64
def goodness_of_fit(fit: "Fit", replicates: int = 499, seed: int = 0, progress: bool = False) -> Significance:
    """Whether the increments have the model's distribution.

    The statistic is Anderson and Darling's A² of the quantile residuals, or of a random 5,000 of them. Its
    p-value comes from `replicates` data sets simulated from the fit and each fitted anew, so it is at least
    1 / (replicates + 1).
    """
    layout = paths_of(fit, "The goodness-of-fit test")[1]
    replicates = whole_number("replicates", replicates, 1)
    rng = np.random.default_rng(whole_number("seed", seed))
    values = observed(fit, rng)[0]
    some = np.sort(rng.choice(len(values), min(len(values), _RESIDUALS), replace=False))
    statistic = float(anderson_darling(values[some]))

    size, parts = max(min(256, _DRAWS // layout.count), 1), []
    with progress_bar("Goodness of fit" if progress else None, replicates) as advance:
        for done in range(0, replicates, size):
            parts.append(_simulated(fit, layout, min(size, replicates - done), some, rng))
            advance(min(size, replicates - done))
    simulated = np.concatenate(parts)
    failed = replicates - len(simulated)
    if failed > replicates / 2:
        raise FitError(
            f"{failed} of {replicates} simulated data sets could not be fitted, so the data barely identify "
            "the model and its fit cannot be tested. Simplify it, or fix a parameter."
        )
    if failed:
        warn(
            f"{failed} of {replicates} simulated data sets could not be fitted and are left out, so the "
            "p-value of the goodness-of-fit test is approximate.",
            ModelWarning,
        )
    p_value = (1 + int((simulated >= statistic).sum())) / (1 + len(simulated))
    reference = f"{len(simulated)} simulated data sets, each fitted anew"
    return Significance("goodness-of-fit", statistic, p_value, None, reference)
