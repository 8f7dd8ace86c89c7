"""The Wiener process."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.core.support import POSITIVE, SPREAD, Support
from degjax.errors import ModelError, suggest
from degjax.families.process.passage import wiener_passage
from degjax.families.process.process import Params, Process
from degjax.numerics.special import LOG_ROOT_2PI, log_normal_tails
from degjax.parts.stresses import Stress

# The power of the drift in the variance.
_NOISE = {"constant": 0, "sqrt": 1, "proportional": 2}


class Wiener(Process):
    """Increments are normal with mean drift·Λ and standard deviation sigma·√Λ.

    Stress multiplies `drift` by default, and so does a unit's own factor.

    Args:
        noise: "constant"; or "sqrt" or "proportional", to multiply the standard deviation by √drift or drift.
        measurement_error: Adds `error_sd`, independent normal noise on each reading. A start that is given,
            or is the same for all units, is exact.
        *stresses, accelerate, interactions, time, unit_variation: As in `Process`.
    """

    parameters = ("drift", "sigma")
    monotone = False
    sufficient = True

    def __init__(
        self, *stresses: Stress, noise: str = "constant", measurement_error: bool = False, **options: Any
    ) -> None:
        if noise not in list(_NOISE):
            raise ModelError(f"There is no noise form {noise!r}. {suggest(noise, _NOISE)}")
        if measurement_error not in (True, False):
            raise ModelError(
                f"measurement_error is True or False, not {measurement_error!r}. To give its size, "
                'use .fix({"error_sd": ...}).'
            )
        self.noise, self.measurement_error = noise, bool(measurement_error)
        super().__init__(*stresses, **options)

    def local_supports(self) -> dict[str, Support]:
        # With a noisy gauge, paths that are perfectly smooth are a possible finding.
        return {"drift": POSITIVE, "sigma": SPREAD if self.measurement_error else POSITIVE}

    def options(self) -> dict[str, Any]:
        return ({} if self.noise == "constant" else {"noise": self.noise}) | super().options()

    def log_density(self, increment: Array, exposure: Array, p: Params) -> Array:
        mean, variance = (rate * exposure for rate in self.rates(p))
        return -((increment - mean) ** 2 / variance + jnp.log(variance)) / 2 - LOG_ROOT_2PI

    def sample(self, rng: np.random.Generator, exposure: np.ndarray, p: Params) -> np.ndarray:
        mean, variance = (rate * exposure for rate in self.rates(p))
        return mean + np.sqrt(variance) * rng.standard_normal(exposure.shape)

    def rates(self, p: Params) -> tuple[Any, Any]:
        return p["drift"], p["sigma"] ** 2 * (p["drift"] ** _NOISE[self.noise] if _NOISE[self.noise] else 1)

    def match_rates(self, mean: Any, variance: Any, p: Params) -> Params:
        return {"drift": mean, "sigma": (variance / mean ** _NOISE[self.noise]) ** 0.5}

    def dimensions(self, p: Params) -> dict[str, tuple[Any, Any]]:
        power = _NOISE[self.noise]
        return {"drift": (1, -1), "sigma": (1 - power / 2, (power - 1) / 2)}

    def log_tails(self, size: Any, exposure: Any, p: Params) -> tuple[Array, Array]:
        mean, variance = (rate * exposure for rate in self.rates(p))
        return log_normal_tails((size - mean) / jnp.sqrt(variance))

    def passage(self, distance: Any, exposure: Any, p: Params) -> tuple[Array, Array]:
        mean, variance = (rate * exposure for rate in self.rates(p))
        return wiener_passage(distance, mean, variance)

    def spread(self, increment: np.ndarray, log_increment: Any, mean: np.ndarray) -> tuple[np.ndarray, ...]:
        return ((increment - mean) ** 2,)

    def spread_weights(self, exposure: Array, p: Params) -> tuple[Any, ...]:
        return (-0.5 / (self.rates(p)[1] * exposure),)

    def expected_spread(self, exposure: Array, p: Params) -> tuple[Any, ...]:
        return (self.rates(p)[1] * exposure,)

    @property
    def bridges_exactly(self) -> bool:
        return True
