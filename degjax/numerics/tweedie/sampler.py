"""Exact Tweedie draws in NumPy, in bounded expected time at any dispersion."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

# NumPy's Poisson sampler loses precision at very large means, where the count's skewness is under 1e-6.
_MOST_JUMPS = 1e12
# Plain rejection from the stable law accepts a share e^-tilt of its proposals.
_MILD_TILT = 1.5


def sample(
    rng: np.random.Generator, log_mean: ArrayLike, log_dispersion: ArrayLike, power: ArrayLike
) -> Floats:
    """One draw for each element, with mean m and variance phi·m^p, for p > 1.

    The law is compound Poisson below power 2, gamma at 2, and exponentially tilted stable above.
    """
    log_m, log_phi, p = np.broadcast_arrays(
        *(np.asarray(a, float) for a in (log_mean, log_dispersion, power))
    )
    shape = np.exp((2 - p) * log_m - log_phi)
    if not np.all((p > 1) & (shape > 0) & np.isfinite(shape)):
        raise ValueError("Tweedie draws need a power above 1, and a finite, positive mean and dispersion.")
    ratio = np.empty(p.shape)
    ratio[p < 2] = _compound_poisson(rng, shape[p < 2], p[p < 2])
    ratio[p == 2] = rng.gamma(shape[p == 2]) / shape[p == 2]
    ratio[p > 2] = _tilted_stable(rng, shape[p > 2], p[p > 2])
    return ratio * np.exp(log_m)


def _compound_poisson(rng: np.random.Generator, shape: Floats, p: Floats) -> Floats:
    expected = shape / (2 - p)
    jumps = np.where(
        expected < _MOST_JUMPS,
        rng.poisson(np.minimum(expected, _MOST_JUMPS)),
        rng.normal(expected, np.sqrt(expected)),
    )
    return rng.gamma(jumps * (2 - p) / (p - 1)) * (p - 1) / shape


def _tilted_stable(rng: np.random.Generator, shape: Floats, p: Floats) -> Floats:
    """Draws with mean 1 and variance 1/shape.

    With α = (p − 2)/(p − 1), b = 1/(p − 2) and tilt T = b·shape, Kanter's (1975) form of the stable law makes
    the draw ρ(u)·e^(−bs), where (u, s) on (0, π) × ℝ has a density proportional to ρ·exp(s − Tρ·(1 + ψ(s))).
    """
    alpha, b = (p - 2) / (p - 1), 1 / (p - 2)
    tilt = b * shape
    mild = tilt <= _MILD_TILT
    log_draws = np.empty(p.shape)
    log_draws[mild] = _mildly_tilted(rng, alpha[mild], b[mild], tilt[mild])
    log_draws[~mild] = _strongly_tilted(rng, alpha[~mild], b[~mild], tilt[~mild])
    return np.exp(log_draws)


def _mildly_tilted(rng: np.random.Generator, alpha: Floats, b: Floats, tilt: Floats) -> Floats:
    def propose(i: Indices) -> tuple[Floats, Floats]:
        log_rho = _log_rho(rng.uniform(0, np.pi, i.size), alpha[i])
        s = np.log(rng.exponential(size=i.size) / (tilt[i] * (1 - alpha[i]))) - log_rho
        log_draw = log_rho - b[i] * s
        return log_draw, -alpha[i] * tilt[i] * np.exp(log_draw)

    return _reject(rng, propose, alpha.size)


def _strongly_tilted(rng: np.random.Generator, alpha: Floats, b: Floats, tilt: Floats) -> Floats:
    """Rejection from independent u and s.

    As ρ ≥ 1, ψ ≥ 0 and log ρ ≥ α(1 − α)u²/2, the density is at most a half-normal in u times the log-concave
    exp(s − Tψ(s)). That in turn lies under a flat top with two exponential tails.
    """

    def psi(s: Floats, i: Indices | slice = slice(None)) -> Floats:
        return (1 - alpha[i]) * _exp_excess(s) + alpha[i] * _exp_excess(-b[i] * s)

    with np.errstate(over="ignore"):
        mode = _crossing(lambda s: tilt * (1 - alpha) * (np.expm1(s) - np.expm1(-b * s)) - 1, alpha.size)
        top = mode - tilt * psi(mode)
        left = _crossing(lambda d: top - 1 - (mode - d) + tilt * psi(mode - d), alpha.size)
        right = _crossing(lambda d: top - 1 - (mode + d) + tilt * psi(mode + d), alpha.size)
    spread = np.sqrt((tilt - 1) * alpha * (1 - alpha) / 2)

    def propose(i: Indices) -> tuple[Floats, Floats]:
        u = special.erfinv(rng.random(i.size) * special.erf(np.pi * spread[i])) / spread[i]
        # In widths from the mode, the envelope is 1 up to 1 and e^-x beyond.
        in_tail = rng.random(i.size) < 1 / (1 + np.e)
        x = np.where(in_tail, 1 + rng.exponential(size=i.size), rng.random(i.size))
        s = mode[i] + x * np.where(rng.random(i.size) * (left[i] + right[i]) < left[i], -left[i], right[i])
        log_rho = _log_rho(u, alpha[i])
        log_target = log_rho + s - tilt[i] * (np.expm1(log_rho) + np.exp(log_rho) * psi(s, i))
        return log_rho - b[i] * s, log_target - top[i] + in_tail * x + (spread[i] * u) ** 2

    return _reject(rng, propose, alpha.size)


def _reject(
    rng: np.random.Generator, propose: Callable[[Indices], tuple[Floats, Floats]], size: int
) -> Floats:
    """Fill each place with its first accepted proposal; `propose` gives values and log chances."""
    draws, pending = np.empty(size), np.arange(size)
    while pending.size:
        with np.errstate(over="ignore"):
            draws[pending], log_chance = propose(pending)
        pending = pending[~(-rng.exponential(size=pending.size) < log_chance)]
    return draws


def _crossing(rising: Callable[[Floats], Floats], size: int) -> Floats:
    """Where a rising function of a positive number crosses 0: from above, to a millionth of itself."""
    high, width = np.full(size, 16.0), 512.0
    for _ in range(29):
        width /= 2
        high -= width * (rising(np.exp(high - width)) > 0)
    return np.exp(high)


def _exp_excess(x: Floats) -> Floats:
    """e^x − 1 − x."""
    return np.where(np.abs(x) < 1e-5, x * x * (1 / 2 + x / 6), np.expm1(x) - x)


def _log_rho(u: Floats, alpha: Floats) -> Floats:
    """The log of Zolotarev's sin(αu)^α·sin((1 − α)u)^(1 − α)/sin u over its value at 0."""
    small = u < 1e-3
    series = alpha * (1 - alpha) * u**2 / 2 * (1 + (1 - alpha * (1 - alpha)) * u**2 / 18)
    u = np.where(small, 1.0, u)
    first = np.log(np.sin(alpha * u) / (alpha * np.sin(u)))
    second = np.log1p(-2 * np.sin(alpha * u / 2) ** 2 - np.sin(alpha * u) / np.tan(u)) - np.log1p(-alpha)
    return np.where(small, series, alpha * first + (1 - alpha) * second)
