"""Special functions in logs, with sound derivatives of every order."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np

from degjax.numerics.arrays import Numbers, Traced
from degjax.numerics.quadrature import legendre

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_SHIFT = 10


def _series(order: int, a: Traced) -> Traced:
    """A derivative of Stirling's series, the sum of c_k·a^(1-2k)."""
    inverse = 1 / a
    total = jnp.zeros_like(a)
    for k, coefficient in reversed(list(enumerate(_STIRLING))):
        total = total * inverse**2 + coefficient * math.prod(-(2 * k + 1 + j) for j in range(order))
    return total * inverse ** (order + 1)


def _leading(order: int, a: Traced) -> Traced:
    """A derivative of (a - 1/2)·log a - a."""
    if order == 0:
        return (a - 0.5) * jnp.log(a) - a
    if order == 1:
        return jnp.log(a) - 0.5 * (1 / a)
    return (-1) ** order * math.factorial(order - 2) * (a + 0.5 * (order - 1)) * (1 / a) ** order


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
@functools.partial(jax.jit, static_argnums=1)  # so that each order is traced once, however often it is needed
def _remainder(a: Traced, order: int) -> Traced:
    small = a < _SHIFT
    shifted = jnp.where(small, a + _SHIFT, a)
    # The factors a, a + 1, ..., a + 9 of the recurrence, paired from the ends.
    pairs = [(a + k, a + (_SHIFT - 1 - k)) for k in range(_SHIFT // 2)]
    products = [low * high for low, high in pairs]
    whole = functools.reduce(jnp.multiply, products)
    if order == 0:
        steps = jnp.log(whole)
    else:
        # One division serves all, since each costs a kernel to compile.
        inverse = 1 / whole
        inverses = sum(
            (low**order + high**order) * math.prod(products[:k] + products[k + 1 :], start=inverse) ** order
            for k, (low, high) in enumerate(pairs)
        )
        steps = (-1) ** (order - 1) * math.factorial(order - 1) * jnp.asarray(inverses)
    recurrence = _leading(order, shifted) - _leading(order, a) - steps
    return _series(order, shifted) + jnp.where(small, recurrence, 0.0)


@_remainder.defjvp
def _remainder_jvp(order: int, primals: tuple[Traced], tangents: tuple[Traced]) -> tuple[Traced, Traced]:
    return _remainder(primals[0], order), _remainder(primals[0], order + 1) * tangents[0]


def stirling_remainder(a: Numbers, order: int = 0) -> Traced:
    """log Γ(a) - (a - 1/2)·log a + a - log √(2π), or its derivative of the given order.

    Working with the remainder keeps log a - ψ(a) and a·ψ'(a) - 1 accurate at large a.
    """
    return _remainder(jnp.asarray(a, dtype=float), order)


def log1mexp(x: Traced) -> Traced:
    """log(1 - e^x) for x < 0."""
    near = x > -math.log(2)
    close = jnp.log(-jnp.expm1(jnp.where(near, jnp.minimum(x, -1e-100), -1.0)))
    return jnp.where(near, close, jnp.log1p(-jnp.exp(jnp.where(near, -1.0, x))))


def _both_tails(is_lower: Traced, log_tail: Traced) -> tuple[Traced, Traced]:
    other = log1mexp(log_tail)
    return jnp.where(is_lower, log_tail, other), jnp.where(is_lower, other, log_tail)


def log_gamma_kernel(a: Traced, log_ratio: Traced) -> Traced:
    """log(x^a·e^-x / Γ(a)) at x = a·exp(log_ratio)."""
    return a * (log_ratio - jnp.expm1(log_ratio)) + 0.5 * jnp.log(a) - LOG_ROOT_2PI - stirling_remainder(a)


def log_gamma_tails(a: Numbers, x: Numbers) -> tuple[Traced, Traced]:
    """log P(a, x) and log Q(a, x), the regularised incomplete gamma functions.

    With t = x·e^(∓v) the smaller tail is x^a·e^-x/Γ(a) times the integral over v > 0 of
    exp(∓a·v - x·(e^(∓v) - 1)), taken by Gauss-Legendre up to where the integrand has fallen by
    e^-38. Below x = 2 the power series serves.
    """
    a, x = jnp.broadcast_arrays(jnp.asarray(a, dtype=float), jnp.asarray(x, dtype=float))
    by_series = x < 2
    lower = by_series | (x < a)

    terms = jnp.cumprod(jnp.where(by_series, x, 1.0)[..., None] / (a[..., None] + np.arange(1, 25)), axis=-1)
    series = jnp.log1p(terms.sum(-1)) - jnp.log(a)

    far = jnp.where(by_series, a + 2, x)
    sign = jnp.where(x < a, -1.0, 1.0) * ~by_series + by_series

    def fall(v: Traced, a: Traced, x: Traced, sign: Traced) -> Traced:
        return x * (jnp.expm1(sign * v) - sign * v) + sign * (x - a) * v

    fixed_a, fixed_x = jax.lax.stop_gradient((a, far))
    gap = jnp.abs(fixed_x - fixed_a)
    reach = jnp.minimum(76 / (gap + jnp.sqrt(gap**2 + 76 * fixed_x)), jnp.log1p(76 / fixed_x))
    for _ in range(2):
        slope = fixed_x * sign * jnp.expm1(sign * reach) + gap
        reach -= (fall(reach, fixed_a, fixed_x, sign) - 38) / slope
    nodes, weights = legendre(40)
    integrand = jnp.exp(-fall(reach[..., None] * nodes, a[..., None], far[..., None], sign[..., None]))
    integral = jnp.log(reach * (integrand * weights).sum(-1))

    kernel = log_gamma_kernel(a, jnp.log(x) - jnp.log(a))
    return _both_tails(lower, kernel + jnp.where(by_series, series, integral))


def mills_ratio(x: Traced) -> Traced:
    """Φ(-x)/φ(x) for x ≥ 0; by its continued fraction above 8, where the two would underflow in turn."""
    large = x > 8
    near, far = jnp.where(large, 1.0, x), jnp.where(large, x, 9.0)
    fraction = far
    for k in range(14, 0, -1):
        fraction = far + k / fraction
    direct = math.sqrt(math.pi / 2) * jax.lax.erfc(near / math.sqrt(2)) * jnp.exp(near**2 / 2)
    return jnp.where(large, 1 / fraction, direct)


def log_normal_tails(z: Numbers) -> tuple[Traced, Traced]:
    """log Φ(z) and log Φ(-z)."""
    z = jnp.asarray(z, dtype=float)
    lower = z < 0
    return _both_tails(lower, jnp.log(mills_ratio(jnp.where(lower, -z, z))) - z**2 / 2 - LOG_ROOT_2PI)


def log_inverse_gaussian_tails(a: Traced, b: Traced) -> tuple[Traced, Traced]:
    """log F and log(1 - F) for F = Φ(a) + exp((b² - a²)/2)·Φ(-b), where b > |a|.

    This is the inverse Gaussian distribution function at y, with a and b = √(shape/y)·(y/mean ∓ 1).
    """
    return inverse_gaussian_parts(a, b)[:2]


def inverse_gaussian_parts(a: Traced, b: Traced) -> tuple[Traced, Traced, Traced]:
    """The same, and Mills's ratio at b, which their derivatives need."""
    a, b = jnp.broadcast_arrays(a, b)
    lower = a < 0
    own, mirror = mills_ratio(jnp.stack([jnp.where(lower, -a, a), b]))
    ratio = jnp.where(lower, own + mirror, jnp.maximum(own - mirror, 1e-16 * own))
    return *_both_tails(lower, jnp.log(ratio) - a**2 / 2 - LOG_ROOT_2PI), mirror
