"""Fisher information of one Tweedie observation.

With v the variance over the squared mean, the information about log m is 1/v, and the mean is orthogonal to
the rest. What concerns the dispersion and the power depends on v and p alone. A planner asks for it many
thousands of times, so it is interpolated in a table, which benchmarks/tabulate_tweedie.py writes.
"""

import functools
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from degjax.numerics.arrays import Traced
from degjax.numerics.tweedie.law import POWERS

TABLE = Path(__file__).with_name("fisher.npy")
LOG_V = (-16.0, 15.0)
"""The table's reach. Below it the leading term serves; above it the tabulated functions run straight."""
_POINTS = 6


def spread_coordinate(log_v: Traced) -> Traced:
    """log v on [0, 1], stretched where the law changes shape."""
    here, low, high = (jnp.arcsinh((x + 1.5) / 2.5) for x in (log_v, *LOG_V))
    return (here - low) / (high - low)


def power_coordinate(power: Traced, log_v: Traced) -> Traced:
    """The power on [0, 1], stretched round 2, where the law changes within 1/v."""
    excesses = (jnp.log(p - 1) for p in (power, *POWERS))
    here, low, high = (jnp.arcsinh(q * (1 + 40 * jnp.exp(log_v))) + 3 * q for q in excesses)
    return (here - low) / (high - low)


@functools.cache
def _table() -> Float[np.ndarray, "3 spreads powers"]:
    return np.load(TABLE)


def _lagrange(x: Traced, count: int) -> tuple[Traced, Traced]:
    """The indices and weights that interpolate at x among `count` even points on [0, 1]."""
    place, nodes = x[..., None] * (count - 1), np.arange(_POINTS)
    first = jnp.clip(jnp.floor(place) - (_POINTS // 2 - 1), 0, count - _POINTS)
    basis = np.linalg.inv(np.vander(nodes))
    return first.astype(int) + nodes, jnp.polyval(basis, place - first)


def _tabulated(log_v: Traced, power: Traced) -> Traced:
    table = jnp.asarray(_table(), float)
    rows, down = _lagrange(spread_coordinate(log_v), table.shape[1])
    columns, across = _lagrange(power_coordinate(power, log_v), table.shape[2])
    near = table[:, rows[..., None], columns[..., None, :]]
    return (near * down[..., None] * across[..., None, :]).sum((-2, -1))


def _assemble(log_v: Traced, dispersion: Traced, shared: Traced, power: Traced) -> Float[Array, "... 3 3"]:
    """The information from its Cholesky factor."""
    zero = jnp.zeros_like(log_v)
    rows = [
        [jnp.exp(-log_v), zero, zero],
        [zero, zero + dispersion**2, zero + dispersion * shared],
        [zero, zero + dispersion * shared, shared**2 + power**2],
    ]
    return jnp.stack([jnp.stack(row, -1) for row in rows], -2)


def information(log_v: Traced, power: Traced) -> Float[Array, "... 3 3"]:
    """The exact 3 × 3 information about (log m, log phi, p), in units of y that make m = 1 and so phi = v."""
    log_v, power = jnp.broadcast_arrays(log_v, power)
    inside = jnp.clip(log_v, *LOG_V)
    here, behind = jnp.moveaxis(
        _tabulated(jnp.stack([inside, jnp.full_like(inside, LOG_V[1] - 1)]), power), 1, 0
    )
    log_dispersion, lean, log_power = here + (here - behind) * jnp.maximum(log_v - LOG_V[1], 0)
    # Very near power 2, though not at it, the asymptotes set in only later.
    unknown = (log_v > LOG_V[1]) & (jnp.abs(power - 2) < 1e-3) & (power != 2)
    log_dispersion += jnp.where(unknown, jnp.nan, 0)
    tabulated = _assemble(log_v, jnp.exp(log_dispersion), lean * jnp.exp(log_power), jnp.exp(log_power))
    return jnp.where((log_v < LOG_V[0])[..., None, None], saddlepoint_information(log_v), tabulated)


def saddlepoint_information(log_v: Traced) -> Float[Array, "... 3 3"]:
    """The leading term of `information` at a small dispersion, for any power.

    The deviance is then phi times a χ² variable, and only the skewness p·√v reveals the power.
    """
    return _assemble(log_v, jnp.sqrt(0.5), jnp.zeros_like(log_v), jnp.exp(log_v / 2) / np.sqrt(6))
