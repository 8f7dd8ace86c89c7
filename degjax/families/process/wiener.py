"""The Wiener process."""

from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp

from degjax.core.parameters import Interactions, Parameter, Params
from degjax.errors import ModelError, suggest
from degjax.families.process.law import Draws
from degjax.families.process.passage import wiener_passage
from degjax.families.process.process import Process
from degjax.numerics.arrays import Numbers, Traced
from degjax.numerics.random import Generator
from degjax.numerics.special import LOG_ROOT_2PI, log_normal_tails
from degjax.parts.curves import Curve
from degjax.parts.effects import NOISE, checked_flag
from degjax.parts.stresses import Stress


class Wiener(Process):
    """A process for wear that drifts toward failure, but can move both ways.

    An increment is normal, with mean drift·Λ and standard deviation sigma·√Λ. Stress multiplies `drift` by default,
    and so does a unit's own factor.

    Args:
        noise: "constant"; or "sqrt" or "proportional", to multiply the standard deviation by √drift or drift.
        measurement_error: Adds `error_sd`, independent normal noise on each reading. A start that is given,
            or is the same for all units, is exact.
        *stresses, accelerate, interactions, time, unit_variation, burn_in, batch: As in `Process`.
    """

    parameters = ("drift", "sigma")
    samples_from_keys = True
    monotone = False
    sufficient = True

    noise: str = eqx.field(static=True, default="constant")

    def __init__(
        self,
        *stresses: Stress,
        noise: str = "constant",
        measurement_error: bool = False,
        accelerate: str | Sequence[str] | None = None,
        interactions: Interactions = False,
        time: str | Curve = "linear",
        unit_variation: bool = False,
        burn_in: bool = False,
        batch: str | None = None,
    ) -> None:
        if noise not in list(NOISE):
            raise ModelError(f"There is no noise form {noise!r}. {suggest(noise, NOISE)}")
        self.noise = noise
        self.measurement_error = checked_flag("measurement_error", measurement_error, "error_sd")
        super().__init__(
            *stresses,
            accelerate=accelerate,
            interactions=interactions,
            time=time,
            unit_variation=unit_variation,
            burn_in=burn_in,
            batch=batch,
        )

    def increment_parameters(self) -> list[Parameter]:
        # With a noisy gauge, paths that are perfectly smooth are a possible finding.
        return [Parameter("drift"), Parameter("sigma", spread=self.measurement_error)]

    def options(self) -> dict[str, object]:
        return ({} if self.noise == "constant" else {"noise": self.noise}) | super().options()

    def log_density(self, increment: Numbers, exposure: Numbers, p: Params) -> Traced:
        mean, variance = (rate * exposure for rate in self.rates(p))
        return -(jnp.log(variance) + (increment - mean) ** 2 / variance) / 2 - LOG_ROOT_2PI

    def sample(self, rng: Generator, exposure: Draws, p: Params) -> Draws:
        mean, variance = (rate * exposure for rate in self.rates(p))
        return mean + variance**0.5 * rng.standard_normal(exposure.shape)

    def rates(self, p: Params) -> tuple[Numbers, Numbers]:
        return p["drift"], p["sigma"] ** 2 * (p["drift"] ** NOISE[self.noise] if NOISE[self.noise] else 1)

    def match_rates(self, mean: Numbers, variance: Numbers, p: Params) -> Params:
        return {"drift": mean, "sigma": (variance / mean ** NOISE[self.noise]) ** 0.5}

    def dimensions(self, p: Params) -> dict[str, tuple[Numbers, Numbers]]:
        power = NOISE[self.noise]
        return {"drift": (1, -1), "sigma": (1 - power / 2, (power - 1) / 2)}

    def log_tails(self, size: Numbers, exposure: Numbers, p: Params) -> tuple[Traced, Traced]:
        mean, variance = (rate * exposure for rate in self.rates(p))
        return log_normal_tails((size - mean) / jnp.sqrt(variance))

    def passage(self, distance: Numbers, exposure: Numbers, p: Params) -> tuple[Traced, Traced]:
        mean, variance = (rate * exposure for rate in self.rates(p))
        return wiener_passage(distance, mean, variance)

    def spread(self, increment: Draws, log_increment: Draws, mean: Draws) -> tuple[Draws, ...]:
        return ((increment - mean) ** 2,)

    def spread_weights(self, exposure: Numbers, p: Params) -> tuple[Numbers, ...]:
        return (-0.5 / (self.rates(p)[1] * exposure),)

    def expected_spread(self, exposure: Numbers, p: Params) -> tuple[Numbers, ...]:
        return (self.rates(p)[1] * exposure,)

    @property
    def gaussian(self) -> bool:
        return True

    @property
    def keeps_clock(self) -> bool:
        return self.noise == "sqrt" and "sigma" not in self.accelerate

    @property
    def bridges_exactly(self) -> bool:
        return True
