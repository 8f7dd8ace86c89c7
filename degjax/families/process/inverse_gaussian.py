"""The inverse Gaussian process."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.families.process.process import Params, Process
from degjax.numerics.special import LOG_ROOT_2PI, log_inverse_gaussian_tails


class InverseGaussian(Process):
    """Increments are inverse Gaussian with mean drift·Λ and variance drift³·Λ/precision.

    Stress multiplies `drift` by default, and so does a unit's own factor. The arguments are those of `Process`.
    """

    parameters = ("drift", "precision")
    sufficient = True

    def log_density(self, increment: Array, exposure: Array, p: Params) -> Array:
        deviance = p["precision"] / increment * (increment / p["drift"] - exposure) ** 2
        return (
            jnp.log(exposure)
            + (jnp.log(p["precision"]) - 3 * jnp.log(increment) - deviance) / 2
            - LOG_ROOT_2PI
        )

    def sample(self, rng: np.random.Generator, exposure: np.ndarray, p: Params) -> np.ndarray:
        # The method of Michael, Schucany and Haas (1976), taking the larger root, which does not cancel.
        half = rng.standard_normal(exposure.shape) ** 2 * p["drift"] / (2 * p["precision"] * exposure)
        ratio = 1 + half + np.sqrt(half * (half + 2))
        return p["drift"] * exposure * np.where(rng.random(ratio.shape) * (1 + ratio) < 1, ratio, 1 / ratio)

    def rates(self, p: Params) -> tuple[Any, Any]:
        return p["drift"], p["drift"] ** 3 / p["precision"]

    def match_rates(self, mean: Any, variance: Any, p: Params) -> Params:
        return {"drift": mean, "precision": mean**3 / variance}

    def dimensions(self, p: Params) -> dict[str, tuple[Any, Any]]:
        return {"drift": (1, -1), "precision": (1, -2)}

    def log_tails(self, size: Any, exposure: Any, p: Params) -> tuple[Array, Array]:
        root, due = jnp.sqrt(p["precision"] / size), size / p["drift"]
        return log_inverse_gaussian_tails(root * (due - exposure), root * (due + exposure))

    def spread(self, increment: np.ndarray, log_increment: Any, mean: np.ndarray) -> tuple[np.ndarray, ...]:
        return (increment / mean - 1) ** 2 / increment, log_increment - np.log(mean)

    def spread_weights(self, exposure: Array, p: Params) -> tuple[Any, ...]:
        return -p["precision"] * exposure**2 / 2, -1.5

    def expected_spread(self, exposure: Array, p: Params) -> tuple[Any, ...]:
        return 1 / (p["precision"] * exposure**2), 0.0
