"""The Tweedie deviance, free of the removable singularities at powers 1 and 2."""

import functools
import math

import jax
import jax.numpy as jnp

from degjax.numerics.arrays import Numbers, Traced

# Below this modulus the closed forms cancel, and this many Taylor terms reach rounding error.
_SERIES_RADIUS = 0.25
_SERIES_TERMS = 11


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _remainder(order: int, x: Traced, log_scale: Traced) -> Traced:
    """e^log_scale · ∫ (1 − t)·t^order·e^(xt) dt over (0, 1), for real or complex x."""
    square = jnp.real(x * jnp.conj(x))
    small = square < _SERIES_RADIUS**2
    series = jnp.zeros_like(x)
    for n in reversed(range(_SERIES_TERMS)):
        series = series * x + 1 / (math.factorial(n) * (n + order + 1) * (n + order + 2))

    # Integration by parts: each end gives a polynomial in −1/x, from the weight's derivatives there.
    step = -jnp.conj(x) * (1 / jnp.where(small, 1.0, square))
    at_one = jnp.zeros_like(x)
    for n in range(order + 1, 0, -1):
        at_one = (at_one + n * math.perm(order, n - 1)) * step
    at_zero = math.factorial(order) * step ** (order + 1) * (1 - (order + 1) * step)
    scale = jnp.exp(log_scale)
    return jnp.where(small, series * scale, at_one * step * jnp.exp(x + log_scale) + at_zero * scale)


@_remainder.defjvp
def _remainder_jvp(
    order: int, primals: tuple[Traced, Traced], tangents: tuple[Traced, Traced]
) -> tuple[Traced, Traced]:
    value = _remainder(order, *primals)
    return value, _remainder(order + 1, *primals) * tangents[0] + value * tangents[1]


def exp_remainder(x: Traced, log_scale: Numbers = 0.0, order: int = 0) -> Traced:
    """e^log_scale · (e^x − 1 − x)/x², or its derivative in x; finite wherever the product is."""
    return _remainder(order, x, jnp.asarray(log_scale, float))


def half_deviance(log_ratio: Traced, log_xi: Traced, power: Traced) -> Traced:
    """d(y, m)/(2·phi) for any real power, from log(y/m) and the log of xi = phi·y^(power − 2).

    It levels off near 1e130, a probability of zero in any arithmetic, so that derivatives stay finite.
    """
    first, second = (power - 1) * log_ratio, (power - 2) * log_ratio
    log_scale = jnp.minimum(-log_xi, 300 - jnp.maximum(jnp.maximum(first, second), 0))
    return log_ratio**2 * (
        (power - 1) * exp_remainder(first, log_scale) - (power - 2) * exp_remainder(second, log_scale)
    )
