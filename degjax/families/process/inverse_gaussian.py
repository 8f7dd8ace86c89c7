"""The inverse Gaussian process."""

import jax.numpy as jnp

from degjax.core.parameters import Params
from degjax.families.process.law import Draws
from degjax.families.process.process import Process
from degjax.numerics.arrays import Numbers, Traced
from degjax.numerics.precision import namespace
from degjax.numerics.random import Generator, namespace_of
from degjax.numerics.special import LOG_ROOT_2PI, log_inverse_gaussian_tails


class InverseGaussian(Process):
    """A process for wear that only grows, with some large jumps.

    An increment is inverse Gaussian, with mean drift·Λ and variance drift³·Λ/precision. Stress multiplies `drift`
    by default, and so does a unit's own factor. The arguments are those of `Process`.
    """

    parameters = ("drift", "precision")
    samples_from_keys = True
    sufficient = True

    def log_density(self, increment: Numbers, exposure: Numbers, p: Params) -> Traced:
        deviance = p["precision"] / increment * (increment / p["drift"] - exposure) ** 2
        return (
            jnp.log(exposure)
            + (jnp.log(p["precision"]) - 3 * jnp.log(increment) - deviance) / 2
            - LOG_ROOT_2PI
        )

    def sample(self, rng: Generator, exposure: Draws, p: Params) -> Draws:
        # The method of Michael, Schucany and Haas (1976), taking the larger root, which does not cancel.
        half = rng.standard_normal(exposure.shape) ** 2 * p["drift"] / (2 * p["precision"] * exposure)
        ratio = 1 + half + (half * (half + 2)) ** 0.5
        return (
            p["drift"]
            * exposure
            * namespace_of(rng).where(rng.random(ratio.shape) * (1 + ratio) < 1, ratio, 1 / ratio)
        )

    def rates(self, p: Params) -> tuple[Numbers, Numbers]:
        return p["drift"], p["drift"] ** 3 / p["precision"]

    def match_rates(self, mean: Numbers, variance: Numbers, p: Params) -> Params:
        return {"drift": mean, "precision": mean**3 / variance}

    def dimensions(self, p: Params) -> dict[str, tuple[Numbers, Numbers]]:
        return {"drift": (1, -1), "precision": (1, -2)}

    def log_tails(self, size: Numbers, exposure: Numbers, p: Params) -> tuple[Traced, Traced]:
        root, due = jnp.sqrt(p["precision"] / size), size / p["drift"]
        return log_inverse_gaussian_tails(root * (due - exposure), root * (due + exposure))

    def spread(self, increment: Draws, log_increment: Draws, mean: Draws) -> tuple[Draws, ...]:
        return (increment / mean - 1) ** 2 / increment, log_increment - namespace(mean).log(mean)

    def spread_weights(self, exposure: Numbers, p: Params) -> tuple[Numbers, ...]:
        return -p["precision"] * exposure**2 / 2, -1.5

    def expected_spread(self, exposure: Numbers, p: Params) -> tuple[Numbers, ...]:
        return 1 / (p["precision"] * exposure**2), 0.0
