"""The exact Tweedie density over the saddlepoint density, in the notation of `contour`.

As λh′ = λ·(1 − z^(α − 1)) integrates to zero against exp(λh), the integrand may be multiplied by z^(α − 1).
That form does not cancel when λ is small. Its derivatives in log λ and α are moments along the same path.
"""

import jax.numpy as jnp

from degjax.numerics.arrays import Traced
from degjax.numerics.tweedie.contour import LEAST_LOG_XI, parabola
from degjax.numerics.tweedie.deviance import exp_remainder
from degjax.numerics.tweedie.partials import with_partials


def _expansion(point: Traced, order: int) -> tuple[Traced, ...]:
    """The log of √(2πλ)/(2πi) ∫ z^(α − 1)·exp(λh) dz, and its derivatives in (log λ, α)."""
    log_lambda, alpha = point
    path, count = parabola(log_lambda, alpha), (1, 3, 6)[order]

    def integrand(_: Traced, log_zeta: Traced) -> list[Traced]:
        w = path.log_vertex + log_zeta
        r0, r1, r2 = (exp_remainder(alpha * w, log_lambda, k) for k in range(3))
        h = w * w * (exp_remainder(w, log_lambda) - alpha * r0)
        h_alpha = -w * w * (r0 + alpha * w * r1)
        h_alpha_alpha = -w * w * w * (2 * r1 + alpha * w * r2)
        score = log_zeta + h_alpha
        moments = [jnp.ones_like(h), h, score, h * h + h, h * score + h_alpha, score * score + h_alpha_alpha]
        weight = jnp.exp(h + (alpha - 1) * log_zeta)
        return [weight * moment for moment in moments[:count]]

    sums = path.integrate(integrand, count)
    value = jnp.log(sums[0]) + alpha * path.log_vertex + (jnp.log(2 * jnp.pi) + log_lambda) / 2
    if order == 0:
        return (value,)
    means = sums / sums[0]
    gradient = jnp.stack([means[1] + 0.5, means[2] + path.log_vertex])
    if order == 1:
        return value, gradient
    return value, gradient, jnp.stack([means[3:5], means[4:6]]) - means[1:3] * means[1:3, None]


_log_integral = with_partials(_expansion)


def log_correction(log_xi: Traced, power: Traced) -> Traced:
    """The logarithm of the exact density over the saddlepoint density. It does not involve the mean."""
    log_lambda = -jnp.maximum(log_xi, LEAST_LOG_XI) - jnp.log(power - 1)
    return _log_integral(log_lambda, 1 - 1 / (power - 1)) - jnp.log(power - 1) / 2
