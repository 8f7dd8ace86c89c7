"""A test of the residuals' distribution that allows for the parameters having been estimated."""

import numpy as np
from jaxtyping import Float

from degjax.core.checks import Chosen
from degjax.core.coordinates import Coordinates
from degjax.diagnostics.quantiles import observed, residuals_of
from degjax.diagnostics.readings import readings_of
from degjax.diagnostics.significance import Significance
from degjax.errors import FitError, ModelWarning, warn
from degjax.inference.likelihood import LogLikelihood
from degjax.inference.maximum import Maximum
from degjax.numerics.batching import progress_bar, take
from degjax.numerics.precision import float64
from degjax.numerics.scalars import whole_number

_DRAWS = 1 << 20  # simulated observations held at once
_RESIDUALS = 5000  # the most that enter the statistic


def anderson_darling(residuals: Float[np.ndarray, "*rows count"]) -> Float[np.ndarray, "*rows"]:
    """A² of each row against the standard normal distribution."""
    from scipy.special import log_ndtr

    count, ordered = residuals.shape[-1], np.sort(residuals, axis=-1)
    weights = (2 * np.arange(count) + 1) / count
    return -count - (log_ndtr(ordered) + log_ndtr(-ordered[..., ::-1])) @ weights


def _simulated(
    fit: Maximum, count: int, some: Chosen, rng: np.random.Generator
) -> Float[np.ndarray, " fitted"]:
    """The statistic of `count` simulated data sets, each under its own fit, less any that have none."""
    model, prepared = fit.model, fit.model.prepare(fit.data)
    values, thetas = prepared.draw_values(fit.theta, rng, count), np.tile(fit.theta, (count, 1))
    if model.free.any():
        likelihood = LogLikelihood(
            model, prepared, Coordinates.of(model, prepared, fit.theta), prepared.arrange(values)
        )
        if not model.closed_form_information:
            # A costly density gains nothing from a batch, and the fit's own program is already compiled.
            likelihood.chunk = 1
        start = likelihood.off_boundary(likelihood.position(thetas))
        thetas, _, ok = likelihood.maxima(likelihood.climb(start, np.arange(count)))
        if not ok.any():
            return np.zeros(0)
        thetas, values = take((thetas, values), ok)
    statistics = anderson_darling(residuals_of(fit).scores(thetas, values, rng, some)["residual"])
    return statistics[~np.isnan(statistics)]


@float64
def goodness_of_fit(
    fit: Maximum, replicates: int = 499, seed: int = 0, progress: bool = False
) -> Significance:
    """Whether the observations have the model's distribution.

    The statistic is Anderson and Darling's A² of the quantile residuals, or of a random 5,000 of them. Its
    p-value comes from `replicates` data sets simulated from the fit and each fitted anew, so it is at least
    1 / (replicates + 1).
    """
    readings_of(fit, "The goodness-of-fit test")
    replicates = whole_number("replicates", replicates, 1)
    rng = np.random.default_rng(whole_number("seed", seed))
    values = observed(fit, rng)["residual"]
    some = np.sort(rng.choice(len(values), min(len(values), _RESIDUALS), replace=False))
    statistic = float(anderson_darling(values[some]))

    size, parts = max(min(256, _DRAWS // len(values)), 1), []
    with progress_bar("Goodness of fit" if progress else None, replicates) as advance:
        for done in range(0, replicates, size):
            parts.append(_simulated(fit, min(size, replicates - done), some, rng))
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
