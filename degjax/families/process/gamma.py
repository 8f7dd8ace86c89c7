"""The gamma process."""

import jax.numpy as jnp

from degjax.core.parameters import Params
from degjax.families.process.law import Draws
from degjax.families.process.process import Process
from degjax.numerics.arrays import Numbers, Traced
from degjax.numerics.precision import namespace
from degjax.numerics.random import Generator, namespace_of
from degjax.numerics.special import log_gamma_kernel, log_gamma_tails, stirling_remainder


class Gamma(Process):
    """A process for wear that only grows, by many small steps.

    An increment is gamma(shape·Λ, scale), with mean shape·scale·Λ and variance shape·scale²·Λ. Stress multiplies
    `shape` by default, and a unit's own factor multiplies `scale`. The arguments are those of `Process`.
    """

    parameters = ("shape", "scale")
    samples_from_keys = True
    varies = "scale"
    sufficient = True

    def log_density(self, increment: Numbers, exposure: Numbers, p: Params) -> Traced:
        shape, log_increment = jnp.multiply(p["shape"], exposure), jnp.log(increment)
        return log_gamma_kernel(shape, log_increment - jnp.log(shape) - jnp.log(p["scale"])) - log_increment

    def sample(self, rng: Generator, exposure: Draws, p: Params) -> Draws:
        return rng.gamma(p["shape"] * exposure, p["scale"])

    def sample_logs(self, rng: Generator, exposure: Draws, p: Params) -> Draws:
        # gamma(a) is gamma(a + 1) times uniform^(1/a), and only the second factor underflows.
        shape, xp = p["shape"] * exposure, namespace_of(rng)
        return (
            xp.log(rng.standard_gamma(shape + 1) * p["scale"])
            - rng.standard_exponential(xp.shape(shape)) / shape
        )

    def rates(self, p: Params) -> tuple[Numbers, Numbers]:
        mean = p["shape"] * p["scale"]
        return mean, mean * p["scale"]

    def match_rates(self, mean: Numbers, variance: Numbers, p: Params) -> Params:
        return {"shape": mean**2 / variance, "scale": variance / mean}

    def dimensions(self, p: Params) -> dict[str, tuple[Numbers, Numbers]]:
        return {"shape": (0, -1), "scale": (1, 0)}

    def log_tails(self, size: Numbers, exposure: Numbers, p: Params) -> tuple[Traced, Traced]:
        return log_gamma_tails(p["shape"] * exposure, size / p["scale"])

    def spread(self, increment: Draws, log_increment: Draws, mean: Draws) -> tuple[Draws, ...]:
        return (log_increment - namespace(mean).log(mean),)

    def spread_weights(self, exposure: Numbers, p: Params) -> tuple[Numbers, ...]:
        return (p["shape"] * exposure - 1,)

    def expected_spread(self, exposure: Numbers, p: Params) -> tuple[Numbers, ...]:
        shape = p["shape"] * exposure
        return (stirling_remainder(shape, 1) - 0.5 / shape,)  # ψ(a) - log a

    @property
    def keeps_clock(self) -> bool:
        return "scale" not in self.accelerate

    @property
    def bridges_exactly(self) -> bool:
        return "scale" not in self.accelerate
