"""Exact Tweedie draws, in bounded expected time at any dispersion.

With α = (p − 2)/(p − 1), b = 1/(p − 2) and tilt T = b·mean²/variance, Kanter's (1975) form of the stable law
makes a draw above power 2 its mean times ρ(u)·e^(−bs), where (u, s) on (0, π) × ℝ has a density proportional
to ρ·exp(s − Tρ·(1 + ψ(s))).
"""

from collections.abc import Callable

import jax
import numpy as np
import scipy.special

from degjax.numerics.arrays import Numbers
from degjax.numerics.precision import namespace
from degjax.numerics.random import Draws, Generator, Mask, draw_where, first_accepted, namespace_of

# Poisson samplers lose precision at very large means, where the count's skewness is under 1e-6.
_MOST_JUMPS = 1e12
# Plain rejection from the stable law accepts a share e^-tilt of its proposals.
_MILD_TILT = 1.5


def sample(rng: Generator, log_mean: Numbers, log_dispersion: Numbers, power: Numbers) -> Draws:
    """One draw for each element, with mean m and variance phi·m^p, for p > 1.

    The law is compound Poisson below power 2, gamma at 2, and exponentially tilted stable above. Where there
    is no such law, NumPy's generator raises and a keyed one gives NaN.
    """
    xp = namespace_of(rng)
    log_m, log_phi, p = xp.broadcast_arrays(
        *(xp.asarray(a, float) for a in (log_mean, log_dispersion, power))
    )
    shape = xp.exp((2 - p) * log_m - log_phi)
    valid = (p > 1) & (shape > 0) & xp.isfinite(shape)
    if xp is np and not valid.all():
        raise ValueError("Tweedie draws need a power above 1, and a finite, positive mean and dispersion.")
    ratio = xp.full_like(shape, np.nan)
    for chosen, sampler in ((p < 2, _compound_poisson), (p == 2, _gamma), (p > 2, _tilted_stable)):
        ratio = draw_where(rng, valid & chosen, sampler, ratio, shape, p)
    return ratio * xp.exp(log_m)


# These three draw with mean 1 and variance 1/shape.


def _compound_poisson(rng: Generator, shape: Draws, p: Draws) -> Draws:
    xp, expected = namespace_of(rng), shape / (2 - p)
    few, many = rng.poisson(xp.minimum(expected, _MOST_JUMPS)), rng.normal(expected, xp.sqrt(expected))
    return rng.gamma(xp.where(expected < _MOST_JUMPS, few, many) * (2 - p) / (p - 1)) * (p - 1) / shape


def _gamma(rng: Generator, shape: Draws, _: Draws) -> Draws:
    return rng.gamma(shape) / shape


@np.errstate(over="ignore")
def _tilted_stable(rng: Generator, shape: Draws, p: Draws) -> Draws:
    xp, alpha, b = namespace_of(rng), (p - 2) / (p - 1), 1 / (p - 2)
    tilt, log_draws = b * shape, xp.full_like(shape, np.nan)
    for chosen, sampler in ((tilt <= _MILD_TILT, _mildly_tilted), (tilt > _MILD_TILT, _strongly_tilted)):
        log_draws = draw_where(rng, chosen, sampler, log_draws, alpha, b, tilt)
    return xp.exp(log_draws)


def _mildly_tilted(rng: Generator, alpha: Draws, b: Draws, tilt: Draws) -> Draws:
    xp = namespace_of(rng)

    def propose(rng: Generator, alpha: Draws, b: Draws, tilt: Draws) -> tuple[Draws, Mask]:
        log_rho = _log_rho(np.pi * rng.random(b.shape), alpha)
        s = xp.log(rng.standard_exponential(b.shape) / (tilt * (1 - alpha))) - log_rho
        log_draw = log_rho - b * s
        return log_draw, rng.standard_exponential(b.shape) > alpha * tilt * xp.exp(log_draw)

    return first_accepted(rng, propose, alpha, b, tilt)


def _strongly_tilted(rng: Generator, alpha: Draws, b: Draws, tilt: Draws) -> Draws:
    """Rejection from independent u and s.

    As ρ ≥ 1, ψ ≥ 0 and log ρ ≥ α(1 − α)u²/2, the density is at most a half-normal in u times the log-concave
    exp(s − Tψ(s)). That in turn lies under a flat top with two exponential tails.
    """
    xp = namespace_of(rng)
    special = scipy.special if xp is np else jax.scipy.special

    def propose(rng: Generator, *envelope: Draws) -> tuple[Draws, Mask]:
        alpha, b, tilt, mode, top, left, right, spread = envelope
        u = special.erfinv(rng.random(b.shape) * special.erf(np.pi * spread)) / spread
        # In widths from the mode, the envelope is 1 up to 1 and e^-x beyond.
        in_tail = rng.random(b.shape) < 1 / (1 + np.e)
        x = xp.where(in_tail, 1 + rng.standard_exponential(b.shape), rng.random(b.shape))
        s = mode + x * xp.where(rng.random(b.shape) * (left + right) < left, -left, right)
        log_rho = _log_rho(u, alpha)
        log_target = log_rho + s - tilt * (xp.expm1(log_rho) + xp.exp(log_rho) * _psi(s, alpha, b))
        log_chance = log_target - top + in_tail * x + (spread * u) ** 2
        return log_rho - b * s, -rng.standard_exponential(b.shape) < log_chance

    mode = _crossing(lambda s: tilt * (1 - alpha) * (xp.expm1(s) - xp.expm1(-b * s)) - 1, b)
    top = mode - tilt * _psi(mode, alpha, b)
    left = _crossing(lambda d: top - 1 - (mode - d) + tilt * _psi(mode - d, alpha, b), b)
    right = _crossing(lambda d: top - 1 - (mode + d) + tilt * _psi(mode + d, alpha, b), b)
    spread = xp.sqrt((tilt - 1) * alpha * (1 - alpha) / 2)
    return first_accepted(rng, propose, alpha, b, tilt, mode, top, left, right, spread)


def _crossing(rising: Callable[[Draws], Draws], like: Draws) -> Draws:
    """Where a rising function of a positive number crosses 0: from above, to a millionth of itself."""
    xp = namespace(like)

    def halve(high: Draws, width: Numbers) -> tuple[Draws, None]:
        return high - width * (rising(xp.exp(high - width)) > 0), None

    high, widths = xp.full_like(like, 16.0), 256 * 0.5 ** np.arange(29)
    if xp is not np:
        return xp.exp(jax.lax.scan(halve, high, widths)[0])
    for width in widths:
        high, _ = halve(high, width)
    return np.exp(high)


def _psi(s: Draws, alpha: Draws, b: Draws) -> Draws:
    """(1 − α)·(e^x − 1 − x) at x = s, plus α times the same at x = −bs."""
    xp = namespace(s)
    up, down = (xp.where(xp.abs(x) < 1e-5, x * x * (1 / 2 + x / 6), xp.expm1(x) - x) for x in (s, -b * s))
    return (1 - alpha) * up + alpha * down


def _log_rho(u: Draws, alpha: Draws) -> Draws:
    """The log of Zolotarev's sin(αu)^α·sin((1 − α)u)^(1 − α)/sin u over its value at 0."""
    xp, small = namespace(u), u < 1e-3
    series = alpha * (1 - alpha) * u**2 / 2 * (1 + (1 - alpha * (1 - alpha)) * u**2 / 18)
    u = xp.where(small, 1.0, u)
    first = xp.log(xp.sin(alpha * u) / (alpha * xp.sin(u)))
    second = xp.log1p(-2 * xp.sin(alpha * u / 2) ** 2 - xp.sin(alpha * u) / xp.tan(u)) - xp.log1p(-alpha)
    return xp.where(small, series, alpha * first + (1 - alpha) * second)
