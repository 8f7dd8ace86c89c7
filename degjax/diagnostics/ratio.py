"""The likelihood-ratio test of one model within another."""

from typing import TYPE_CHECKING

import numpy as np

from degjax.diagnostics.comparable import mismatch
from degjax.diagnostics.nesting import embedding, surface_of
from degjax.diagnostics.significance import Significance
from degjax.errors import FitError, ModelError
from degjax.numerics.precision import float64

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit

_SCORES = 400


def _both_inside(large: "Fit", theta: np.ndarray, at_zero: np.ndarray) -> float:
    """The chance, if two spreads are truly 0, that both estimates are above 0 (Self and Liang 1987).

    It follows from the correlation of the two variances' estimates, found from simulated scores.
    """
    seen = large.model.prepare(large.data).draw(theta, np.random.default_rng(0), _SCORES)
    surface = surface_of(large, theta, seen)
    edge = at_zero[surface.free]
    # Just off 0, the slope in a spread is proportional to the slope in its square.
    position = np.where(edge, 1e-3, surface.position(theta))
    scores = surface(np.tile(position, (_SCORES, 1)), np.arange(_SCORES)).gradient
    covariance = np.linalg.pinv(np.corrcoef(scores.T))[np.ix_(edge, edge)]
    return float(0.25 + np.arcsin(covariance[0, 1] / np.sqrt(np.diag(covariance).prod())) / (2 * np.pi))


def _mixture(large: "Fit", theta: np.ndarray, freedom: int) -> dict[int, float]:
    """The weight of each chi-squared distribution in that of the statistic, if `theta` is true."""
    folded = np.array([support.folded for support in large.model.supports.values()])
    at_zero = folded & large.model.free & (theta == 0)
    if not at_zero.any():
        return {freedom: 1.0}
    if at_zero.sum() != 2 or freedom < 2:
        return {freedom - 1: 0.5, freedom: 0.5}  # exact for one spread, and a bound for any number
    both = _both_inside(large, theta, at_zero)
    return {freedom - 2: 0.5 - both, freedom - 1: 0.5, freedom: both}


@float64
def likelihood_ratio(small: "Fit", large: "Fit") -> Significance:
    """Whether the further parameters of `large` are needed: a small `p_value` says they are.

    Both are fits to the same data, and the model of `small` is a special case of that of `large`. The
    statistic, twice the gain in log-likelihood, is referred to chi-squared; or to a mixture of chi-squared
    distributions where the special case puts `unit_cv` or `error_sd` on its boundary at 0.
    """
    from scipy.special import chdtrc

    from degjax.inference.fitting import Fit

    for each in (small, large):
        if not isinstance(each, Fit):
            raise ModelError(
                f"dj.likelihood_ratio takes two fits, not {type(each).__name__}. Make each with "
                "dj.fit(model, data)."
            )
    if reason := mismatch(large, small):
        raise ModelError(
            f"The likelihood of the second fit is not comparable with the first's: {reason}. Fit both models "
            "to the same dj.read data, with likelihoods of one kind."
        )
    counts = [int(each.model.free.sum()) for each in (small, large)]
    freedom = counts[1] - counts[0]
    if freedom <= 0:
        raise ModelError(
            f"The first model is not nested in the second: it has {counts[0]} free parameters and the second "
            f"has {counts[1]}. Give the smaller model first, or rank models that are not nested with "
            "dj.compare."
        )
    theta = embedding(small, large)
    if theta is None:
        raise ModelError(
            f"{small.model!r} is not nested in {large.model!r}: no values of the second's parameters were "
            "found that make it the first. Rank them by AIC with dj.compare."
        )
    statistic = 2 * (large.log_likelihood - small.log_likelihood)
    if statistic < -1e-4 - 1e-9 * abs(small.log_likelihood):
        raise FitError(
            f"The larger model has the lower log-likelihood ({large.log_likelihood:.4f} against "
            f"{small.log_likelihood:.4f}), so its fit stopped at a local maximum. Follow its further "
            "parameters with fit.profile."
        )
    # A spread estimated as 0 gains exactly nothing, and rounding must not make that a p-value of ½.
    statistic = statistic if statistic > 1e-7 + 1e-12 * abs(small.log_likelihood) else 0.0
    weights = _mixture(large, theta, freedom)
    p_value = sum(weight * chdtrc(k, statistic) for k, weight in weights.items() if k) if statistic else 1.0
    reference = " + ".join(
        f"{weight:.2g} × " * (weight < 1) + f"chi-squared({k})" for k, weight in weights.items()
    )
    return Significance("likelihood-ratio", statistic, float(p_value), freedom, reference)
