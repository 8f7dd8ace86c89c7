"""Whether one model is a special case of another, decided from their likelihoods.

Names cannot decide it: a gamma process with an accelerated scale is a Tweedie process of power 2. A model is
nested in another if, whatever its parameters, the other has some that give every data set the same
likelihood.
"""

from functools import lru_cache

import numpy as np
from jaxtyping import Bool, Float

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import Coordinates
from degjax.core.prepared import Block
from degjax.data.readings import Data
from degjax.inference.likelihood import LogLikelihood
from degjax.inference.maximum import Maximum
from degjax.numerics.arrays import HostTheta
from degjax.numerics.newton import Point, Values


def likelihood_near(
    fit: Maximum, theta: HostTheta, observed: list[Block] | None, free: Bool[np.ndarray, " parameters"]
) -> LogLikelihood:
    """The likelihood of `fit`'s model, evaluated one data set at a time so that nothing new compiles."""
    prepared = fit.model.prepare(fit.data)
    likelihood = LogLikelihood(
        fit.model, prepared, Coordinates.of(fit.model, prepared, theta, free), observed
    )
    likelihood.chunk = 1
    return likelihood


def at_zero(model: AbstractModel, theta: HostTheta) -> Bool[np.ndarray, " parameters"]:
    """Which parameters are spreads on their boundary."""
    return np.array([support.folded for support in model.supports.values()]) & (theta == 0)


def _heights(fit: Maximum, theta: HostTheta, observed: list[Block] | None = None, count: int = 1) -> Values:
    likelihood = likelihood_near(fit, theta, observed, np.zeros(len(theta), dtype=bool))
    return likelihood(np.zeros((count, 0)), np.arange(count)).value


def _general_point(fit: Maximum) -> HostTheta:
    """Parameters near the estimate, but at which nothing coincides by chance and no free spread is 0."""
    likelihood = fit.likelihood()
    position = likelihood.off_boundary(likelihood.position(fit.theta))
    return likelihood.natural(position + np.random.default_rng(0).uniform(0.02, 0.06, position.shape))


def _by_name(small: AbstractModel, theta: HostTheta, large: Maximum) -> HostTheta:
    """`theta` in the large model, with the terms that the small one lacks switched off."""
    declared = large.model.declared
    absent = {name: 0.0 for name in large.model.names if name not in declared}
    absent |= {name: each.off for name, each in declared.items() if each.off is not None}
    values = large.params | absent | dict(zip(small.names, theta, strict=True)) | large.model.fixed
    return np.array([values[name] for name in large.model.names])


def _searched(small: Maximum, theta: HostTheta, large: Maximum, guess: HostTheta) -> HostTheta | None:
    """Parameters of the large model that give simulated data sets the likelihoods that `theta` gives them."""
    from scipy.optimize import least_squares

    own, other = (fit.model.prepare(fit.data) for fit in (small, large))
    if type(own) is not type(other) or small.model.uses_resolution != large.model.uses_resolution:
        return None
    count = 2 * len(guess) + 4
    values = own.draw_values(theta, np.random.default_rng(0), count)
    off = at_zero(large.model, guess)
    start = np.where(off, 0.0, large.theta)
    with np.errstate(all="ignore"):
        wanted = _heights(small, theta, own.arrange(values), count)
        likelihood = likelihood_near(large, start, other.arrange(values), large.model.free & ~off)

    @lru_cache(1)
    def point(*position: float) -> Point:
        return likelihood(np.tile(position, (count, 1)), np.arange(count))

    def miss(position: Float[np.ndarray, " free"]) -> Values:
        return np.where(point(*position).finite(), point(*position).value - wanted, np.nan)

    position = likelihood.off_boundary(likelihood.position(start))
    if len(position) == 0 or not np.isfinite(miss(position)).all():
        return None
    found = least_squares(miss, position, lambda x: point(*x).gradient, ftol=1e-4, gtol=None, max_nfev=40)
    return likelihood.natural(found.x) if np.abs(found.fun).max() < 1e-5 * np.ptp(wanted) else None


def embedding(small: Maximum, large: Maximum) -> HostTheta | None:
    """Parameters at which the large model is the small one, near its estimate; None if there are none."""
    theta = _general_point(small)
    guess = _by_name(small.model, theta, large)
    pairs = zip(large.model.supports.values(), guess, large.model.free, strict=True)
    possible = all(support.contains(value) for support, value, free in pairs if free)
    slack = 1e-7 + large.model.likelihood_error
    if possible and np.allclose(_heights(large, guess), _heights(small, theta), rtol=1e-11, atol=slack):
        return guess
    return _searched(small, theta, large, guess) if small.model.reads is Data else None
