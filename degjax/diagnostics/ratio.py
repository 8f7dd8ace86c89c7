"""The likelihood-ratio test of one model within another."""

import numpy as np

from degjax.diagnostics.comparable import mismatch
from degjax.diagnostics.nesting import at_zero, embedding, likelihood_near
from degjax.diagnostics.significance import Significance
from degjax.errors import FitError, ModelError
from degjax.inference.maximum import Maximum
from degjax.numerics.arrays import HostTheta
from degjax.numerics.guard import guarded
from degjax.numerics.precision import float64

_SCORES = 400


def _both_inside(large: Maximum, theta: HostTheta) -> float:
    """The chance, if two spreads are truly 0, that both estimates are above 0 (Self and Liang 1987).

    It follows from the correlation of the two variances' estimates, found from simulated scores.
    """
    observed = large.model.prepare(large.data).draw(theta, np.random.default_rng(0), _SCORES)
    likelihood = likelihood_near(large, theta, observed, large.model.free)
    edge = at_zero(large.model, theta)[likelihood.free]
    # Just off 0, the slope in a spread is proportional to the slope in its square.
    position = np.where(edge, 1e-3, likelihood.position(theta))
    scores = likelihood(np.tile(position, (_SCORES, 1)), np.arange(_SCORES)).gradient
    covariance = np.linalg.pinv(np.corrcoef(scores.T))[np.ix_(edge, edge)]
    return float(0.25 + np.arcsin(covariance[0, 1] / np.sqrt(np.diag(covariance).prod())) / (2 * np.pi))


def _mixture(large: Maximum, theta: HostTheta, freedom: int) -> dict[int, float]:
    """The weight of each chi-squared distribution in that of the statistic, if `theta` is true."""
    spreads = (at_zero(large.model, theta) & large.model.free).sum()
    if not spreads:
        return {freedom: 1.0}
    if spreads != 2 or freedom < 2:
        return {freedom - 1: 0.5, freedom: 0.5}  # exact for one spread, and a bound for any number
    both = _both_inside(large, theta)
    return {freedom - 2: 0.5 - both, freedom - 1: 0.5, freedom: both}


@guarded("The test", FitError)
@float64
def likelihood_ratio(small: Maximum, large: Maximum) -> Significance:
    """Whether the further parameters of `large` are needed: a small `p_value` says they are.

    Both are fits to the same data, and the model of `small` is a special case of that of `large`. The
    statistic, twice the gain in log-likelihood, is referred to chi-squared; or to a mixture of chi-squared
    distributions where the special case puts a spread, such as that between units, on its boundary at 0.
    """
    from scipy.special import chdtrc

    for each in (small, large):
        if not isinstance(each, Maximum):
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
    statistic, error = 2 * (large.log_likelihood - small.log_likelihood), large.model.likelihood_error
    if statistic < -1e-4 - 10 * error - 1e-9 * abs(small.log_likelihood):
        raise FitError(
            f"The larger model has the lower log-likelihood ({large.log_likelihood:.4f} against "
            f"{small.log_likelihood:.4f}), so its fit stopped at a local maximum. Follow its further "
            "parameters with fit.profile."
        )
    # A spread estimated as 0 gains exactly nothing, and rounding must not make that a p-value of ½.
    statistic = statistic if statistic > 1e-7 + error + 1e-12 * abs(small.log_likelihood) else 0.0
    weights = _mixture(large, theta, freedom)
    p_value = sum(weight * chdtrc(k, statistic) for k, weight in weights.items() if k) if statistic else 1.0
    reference = " + ".join(
        f"{weight:.2g} × " * (weight < 1) + f"chi-squared({k})" for k, weight in weights.items()
    )
    return Significance("likelihood-ratio", statistic, float(p_value), freedom, reference)
