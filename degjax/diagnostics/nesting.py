"""Whether one model is a special case of another, decided from their likelihoods.

Names cannot decide it: a gamma process with an accelerated scale is a Tweedie process of power 2. A model is
nested in another if, whatever its parameters, the other has some that give every data set the same
likelihood.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from degjax.core.contract import Model
from degjax.core.coordinates import Coordinates
from degjax.diagnostics.significance import paths_of
from degjax.inference.likelihood import LogLikelihood

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit


def surface_of(
    fit: "Fit", near: np.ndarray, seen: list[Any] | None = None, free: Any = None
) -> LogLikelihood:
    """The surface of `fit`'s model, evaluated one position at a time so that nothing new compiles."""
    layout = fit.model.prepare(fit.data)
    surface = LogLikelihood(fit.model, layout, Coordinates.of(fit.model, layout, near, free), seen)
    surface.chunk = 1
    return surface


def _heights(fit: "Fit", theta: np.ndarray, seen: list[Any] | None = None, count: int = 1) -> np.ndarray:
    surface = surface_of(fit, theta, seen, np.zeros(len(theta), dtype=bool))
    return surface(np.zeros((count, 0)), np.arange(count)).value


def _general_point(fit: "Fit") -> np.ndarray:
    """Parameters near the estimate, but at which nothing coincides by chance and no free spread is 0."""
    surface = fit.surface()
    position = surface.off_boundary(surface.position(fit.theta))
    return surface.natural(position + np.random.default_rng(0).uniform(0.02, 0.06, position.shape))


def _by_name(small: Model, theta: np.ndarray, large: "Fit") -> np.ndarray:
    """`theta` in the large model, with the terms that the small one lacks switched off."""
    absent = {name: 0.0 for name in large.model.names if ":" in name}
    absent |= {"time_power": 1.0, "unit_cv": 0.0, "error_sd": 0.0}
    values = large.params | absent | dict(zip(small.names, theta, strict=True)) | large.model.fixed
    return np.array([values[name] for name in large.model.names])


def _searched(small: "Fit", theta: np.ndarray, large: "Fit", guess: np.ndarray) -> np.ndarray | None:
    """Parameters of the large model that give simulated data sets the likelihoods that `theta` gives them."""
    from scipy.optimize import least_squares

    own, other = (paths_of(fit, "This comparison")[1] for fit in (small, large))
    if own.law.monotone != other.law.monotone:
        return None
    count = 2 * len(guess) + 4
    sizes = own.draw_values(theta, np.random.default_rng(0), count)
    folded = np.array([support.folded for support in large.model.supports.values()])
    off = folded & (guess == 0)
    start = np.where(off, 0.0, large.theta)
    with np.errstate(all="ignore"):
        wanted = _heights(small, theta, own.arrange(sizes), count)
        surface = surface_of(large, start, other.arrange(sizes), large.model.free & ~off)
    last: dict[bytes, Any] = {}

    def point(position: np.ndarray) -> Any:
        if position.tobytes() not in last:
            last.clear()
            last[position.tobytes()] = surface(np.tile(position, (count, 1)), np.arange(count))
        return last[position.tobytes()]

    def miss(position: np.ndarray) -> np.ndarray:
        return np.where(point(position).finite(), point(position).value - wanted, np.nan)

    position = surface.off_boundary(surface.position(start))
    if len(position) == 0 or not np.isfinite(miss(position)).all():
        return None
    found = least_squares(miss, position, lambda x: point(x).gradient, ftol=1e-4, gtol=None, max_nfev=40)
    return surface.natural(found.x) if np.abs(found.fun).max() < 1e-5 * np.ptp(wanted) else None


def embedding(small: "Fit", large: "Fit") -> np.ndarray | None:
    """Parameters at which the large model is the small one, near its estimate; None if there are none."""
    theta = _general_point(small)
    guess = _by_name(small.model, theta, large)
    pairs = zip(large.model.supports.values(), guess, large.model.free, strict=True)
    possible = all(support.contains(value) for support, value, free in pairs if free)
    if possible and np.allclose(_heights(large, guess), _heights(small, theta), rtol=1e-11, atol=1e-7):
        return guess
    return None if small.model.life_test else _searched(small, theta, large, guess)
