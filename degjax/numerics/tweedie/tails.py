"""Both tails of the Tweedie law, in the notation of `contour`. In terms of ζ,

λh(z) = λh(μ) + linear·(ζ − 1) − curved·(ζ^α − 1)/α,        linear = λμ, curved = λμ^α.

Where `curved` is faint, exp(linear·(ζ − 1)) is nearly the whole integrand. Its integral is known, so it is
taken out, and only what is left is summed.
"""

import jax
import jax.numpy as jnp

from degjax.numerics.arrays import Traced
from degjax.numerics.tweedie.contour import LEAST_LOG_XI, Parabola, parabola
from degjax.numerics.tweedie.deviance import exp_remainder, half_deviance
from degjax.numerics.tweedie.partials import by_differences, with_partials

_FAINT = 0.02
_STEP = 0.01


def _integral(
    path: Parabola, alpha: Traced, linear: Traced, curved: Traced, faint: Traced, pole: Traced
) -> Traced:
    """1/(2πi) ∫ exp(λh(z) − λh(μ)) dζ/(ζ − 1 − pole), less the known part where the path is faint."""
    tilt = jnp.where(faint, linear, -linear * jnp.expm1((alpha - 1) * path.log_vertex))
    strong, weak = jnp.where(faint, 0, curved), jnp.where(faint, curved, 0)

    def integrand(rise: Traced, log_zeta: Traced) -> list[Traced]:
        t = rise.imag / 2
        bend = jnp.where(t < 1e-3, 2 * t**3 * (1 / 3 - t * t / 5), rise.imag - log_zeta.imag)
        h = jax.lax.complex(rise.real - log_zeta.real, bend)
        h -= alpha * log_zeta * log_zeta * exp_remainder(alpha * log_zeta)

        # expm1(x) by a Padé approximant, since x is small wherever it is not 0.
        x = weak * (h - rise)
        above = jnp.where(faint, x * (1 + x * x / 42), 1)
        below = (1 + x * (-1 / 2 + x * (3 / 28 + x * (-1 / 84 + x / 1680)))) * (rise - pole)
        term = jnp.exp(tilt * rise + strong * h) * above * jnp.conj(below)
        return [term * (1 / jnp.real(below * jnp.conj(below)))]

    return path.integrate(integrand, 1)[0]


def _log_odds(log_ratio: Traced, log_xi: Traced, power: Traced) -> Traced:
    log_xi = jnp.maximum(log_xi, LEAST_LOG_XI)
    alpha, log_lambda = (power - 2) / (power - 1), -log_xi - jnp.log(power - 1)
    path = parabola(log_lambda, alpha)
    linear, log_curved = jnp.exp(log_lambda + path.log_vertex), log_lambda + alpha * path.log_vertex
    faint = log_curved < jnp.log(_FAINT * jnp.maximum(-alpha, 1))
    log_pole = jnp.minimum((power - 1) * log_ratio - path.log_vertex, 100)
    pole = jnp.expm1(log_pole)
    integral = _integral(path, alpha, linear, jnp.exp(log_curved), faint, pole)

    # Both tails are worked out as multiples of e^log_unit.
    at_vertex, at_pole = half_deviance(jnp.stack([path.log_vertex / (power - 1), log_ratio]), log_xi, power)
    log_unit = at_vertex - at_pole

    # The part taken out of a faint integrand adds e^log_known to the lower tail.
    log_scale = jnp.minimum(log_curved, 100 - alpha * log_pole)
    log_known = log_pole * (
        jnp.exp(log_scale) + alpha * log_pole * exp_remainder(alpha * log_pole, log_scale)
    )
    lower = jnp.where(faint, log_known < -jnp.log(2), log_pole < 0)
    side = jnp.where(lower, 1, -1)
    known = jnp.where(faint & lower, jnp.exp(linear * jnp.minimum(pole, 0)), 0)

    # The midpoint rule's error from the pole is known exactly. It applies until the integrand, followed
    # along the real axis to the pole, grows faster than that error falls.
    frequency = 2 * jnp.pi / path.step
    distance = -side * jnp.expm1(log_pole / 2)
    growth = jnp.exp(log_curved + (alpha - 0.5) * log_pole) - linear * jnp.exp(log_pole / 2)
    near = (2 * side * growth < frequency) & (log_unit > jnp.maximum(-frequency * distance - 50, -200))
    near |= distance < 0
    residue = jnp.where(faint, -jnp.expm1(jnp.where(near, log_known, 0)), 1)
    log_weight = jnp.where(near, jax.nn.log_sigmoid(-frequency * distance) - log_unit, -jnp.inf)

    log_tail = log_unit + jnp.log(side * integral + known + residue * jnp.exp(log_weight))
    return side * (log_tail - jnp.log1p(-jnp.exp(log_tail)))


def _steps(log_ratio: Traced, log_xi: Traced, power: Traced) -> Traced:
    distance = jnp.abs(log_ratio)
    spread = jnp.exp(jnp.clip(log_xi, LEAST_LOG_XI, 0) / 2)
    excess = power - 1
    scales = [
        jnp.minimum(spread + distance, 1 / jnp.maximum(excess, 1)),
        jnp.sqrt(jnp.minimum(excess, 1)),
        1 / (1 / excess + distance),
    ]
    return _STEP * jnp.stack(scales)


log_odds = with_partials(by_differences(_log_odds, _steps))
"""log P(Y ≤ y) − log P(Y > y), from log(y/m), log xi and p. It keeps the precision of both tails."""
