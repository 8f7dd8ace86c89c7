"""The gamma process."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.families.process.process import Params, Process
from degjax.numerics.special import log_gamma_kernel, log_gamma_tails, stirling_remainder


class Gamma(Process):
    """Increments are gamma(shape·Λ, scale): mean shape·scale·Λ and variance shape·scale²·Λ.

    Stress multiplies `shape` by default, and a unit's own factor multiplies `scale`.
    The arguments are those of `Process`.
    """

    parameters = ("shape", "scale")
    varies = "scale"
    sufficient = True

    def log_density(self, increment: Array, exposure: Array, p: Params) -> Array:
        shape, log_increment = p["shape"] * exposure, jnp.log(increment)
        return log_gamma_kernel(shape, log_increment - jnp.log(shape) - jnp.log(p["scale"])) - log_increment

    def sample(self, rng: np.random.Generator, exposure: np.ndarray, p: Params) -> np.ndarray:
        return rng.gamma(p["shape"] * exposure, p["scale"])

    def sample_logs(self, rng: np.random.Generator, exposure: np.ndarray, p: Params) -> np.ndarray:
        # gamma(a) is gamma(a + 1) times uniform^(1/a), and only the second factor underflows.
        shape = p["shape"] * exposure
        return (
            np.log(rng.standard_gamma(shape + 1) * p["scale"]) - rng.standard_exponential(shape.shape) / shape
        )

    def rates(self, p: Params) -> tuple[Any, Any]:
        mean = p["shape"] * p["scale"]
        return mean, mean * p["scale"]

    def match_rates(self, mean: Any, variance: Any, p: Params) -> Params:
        return {"shape": mean**2 / variance, "scale": variance / mean}

    def dimensions(self, p: Params) -> dict[str, tuple[Any, Any]]:
        return {"shape": (0, -1), "scale": (1, 0)}

    def log_tails(self, size: Any, exposure: Any, p: Params) -> tuple[Array, Array]:
        return log_gamma_tails(p["shape"] * exposure, size / p["scale"])

    def spread(self, increment: np.ndarray, log_increment: Any, mean: np.ndarray) -> tuple[np.ndarray, ...]:
        return (log_increment - np.log(mean),)

    def spread_weights(self, exposure: Array, p: Params) -> tuple[Any, ...]:
        return (p["shape"] * exposure - 1,)

    def expected_spread(self, exposure: Array, p: Params) -> tuple[Any, ...]:
        shape = p["shape"] * exposure
        return (stirling_remainder(shape, 1) - 0.5 / shape,)  # ψ(a) - log a

    @property
    def bridges_exactly(self) -> bool:
        return "scale" not in self.accelerate
