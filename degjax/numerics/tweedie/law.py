"""Density and tails of the Tweedie law with mean m and variance phi·m^p.

The mean and the dispersion are passed as logarithms, and only ratios are ever exponentiated, so the units of
y do not matter. Arguments broadcast. The exact functions return NaN for a power outside `POWERS`.
"""

import jax
import jax.numpy as jnp

from degjax.numerics.arrays import Traced
from degjax.numerics.tweedie.correction import log_correction
from degjax.numerics.tweedie.deviance import half_deviance
from degjax.numerics.tweedie.tails import log_odds

POWERS = (1.01, 50.0)
"""The powers between which the exact density and tails hold their accuracy."""


def _guard(power: Traced) -> tuple[Traced, Traced]:
    """A power that is safe to compute with, and a term that is NaN where it had to be changed."""
    inside = (power >= POWERS[0]) & (power <= POWERS[1])
    return jnp.where(inside, power, 2.0), jnp.where(inside, 0.0, jnp.nan)


def _saddlepoint(log_ratio: Traced, log_xi: Traced, power: Traced) -> Traced:
    return -(jnp.log(2 * jnp.pi) + log_xi) / 2 - half_deviance(log_ratio, log_xi, power)


def log_density_of_log(log_y: Traced, log_mean: Traced, log_dispersion: Traced, power: Traced) -> Traced:
    """The exact log-density of log Y, which reaches far below the smallest float at a large dispersion.

    The costly term does not involve the mean, so a `vmap` over the mean alone computes it once.
    """
    log_xi = log_dispersion + (power - 2) * log_y
    return _saddlepoint(log_y - log_mean, log_xi, power) + log_correction(log_xi, power)


@jax.jit
def saddlepoint_log_density(y: Traced, log_mean: Traced, log_dispersion: Traced, power: Traced) -> Traced:
    """−log(2π·phi·y^p)/2 − d(y, m)/(2·phi), with d the unit deviance, for y > 0 and any real power."""
    log_y = jnp.log(y)
    return _saddlepoint(log_y - log_mean, log_dispersion + (power - 2) * log_y, power) - log_y


@jax.jit
def log_zero_mass(log_mean: Traced, log_dispersion: Traced, power: Traced) -> Traced:
    """log P(Y = 0): −m^(2 − p)/((2 − p)·phi) below power 2, and −inf from there on."""
    gap = jnp.where(power < 2, 2 - power, 1.0)
    log_jumps = jnp.where(power < 2, gap * log_mean - log_dispersion, 0.0)
    return jnp.where(power < 2, -jnp.exp(log_jumps) / gap, -jnp.inf)


@jax.jit
def log_density(y: Traced, log_mean: Traced, log_dispersion: Traced, power: Traced) -> Traced:
    """The exact log-density; at y = 0, the log of the mass there."""
    power, refused = _guard(power)
    log_y = jnp.log(jnp.where(y <= 0, 1.0, y))
    continuous = log_density_of_log(log_y, jnp.where(y <= 0, 0.0, log_mean), log_dispersion, power) - log_y
    rest = jnp.where(y == 0, log_zero_mass(log_mean, log_dispersion, power), -jnp.inf)
    return jnp.where(y <= 0, rest, continuous) + refused


@jax.jit
def log_tails(y: Traced, log_mean: Traced, log_dispersion: Traced, power: Traced) -> tuple[Traced, Traced]:
    """log P(Y ≤ y) and log P(Y > y)."""
    power, refused = _guard(power)
    log_y = jnp.log(jnp.where(y <= 0, 1.0, y))
    odds = log_odds(log_y - log_mean, log_dispersion + (power - 2) * log_y, power)
    at_zero = jnp.where(y == 0, log_zero_mass(log_mean, log_dispersion, power), -jnp.inf)
    odds = jnp.where(y <= 0, at_zero - jnp.log(-jnp.expm1(at_zero)), odds) + refused
    return jax.nn.log_sigmoid(odds), jax.nn.log_sigmoid(-odds)
