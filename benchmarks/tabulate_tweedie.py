"""Rewrite the table of Tweedie information: `python -m benchmarks.tabulate_tweedie`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.numerics.precision import float64
from degjax.numerics.tweedie.fisher import LOG_V, TABLE, power_coordinate, spread_coordinate
from degjax.numerics.tweedie.law import POWERS, log_density_of_log, log_zero_mass

_SHAPE = (64, 192)
_NODES = 448


@jax.jit
def by_quadrature(log_v: Array, power: Array) -> Array:
    """The covariance of the scores in (log phi, p) at mean 1, by the trapezoid rule in a stretched log y."""
    # At a large dispersion the law has two sharp edges. The nodes crowd at the one that holds more mass.
    centre = jax.nn.softplus(log_v) * jnp.where(power > 2.5, 1 / (2 - power), 1)
    width = jnp.exp(jnp.minimum(log_v, 0) / 2) / jnp.maximum(power - 1, 1)

    def log_weight(t: Array, point: Array) -> Array:
        return log_density_of_log(centre + width * jnp.sinh(t), jnp.zeros(()), *point) + jnp.log(
            width * jnp.cosh(t)
        )

    point = jnp.stack([log_v, power])
    coarse = jnp.linspace(-26, 9, 141)
    # So far down that y^(p − 2) leaves the floats, there is nothing.
    possible = jnp.abs(power - 2) * width * jnp.sinh(coarse) > -200
    heights = jnp.where(possible, log_weight(jnp.where(possible, coarse, 0), point), -jnp.inf)
    held = heights > heights.max() - 36
    t = jnp.linspace(
        jnp.where(held, coarse, 9).min() - 0.25, jnp.where(held, coarse, -26).max() + 0.25, _NODES
    )

    def log_masses(point: Array) -> Array:
        return jnp.append(log_weight(t, point) + jnp.log(t[1] - t[0]), log_zero_mass(0.0, *point))

    values, linear = jax.linearize(log_masses, point)
    scores = jax.vmap(linear)(jnp.eye(2))
    return scores * jnp.exp(values) @ scores.T


def _nodes(coordinate: Callable[[Array], Array], limits: tuple[float, float], count: int) -> np.ndarray:
    """Where a rising coordinate meets `count` even points on [0, 1]."""
    targets = np.linspace(0, 1, count)
    low, high = np.full(count, limits[0]), np.full(count, limits[1])
    for _ in range(60):
        middle = (low + high) / 2
        above = coordinate(jnp.asarray(middle)) > targets
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return low


def _row(log_v: float) -> np.ndarray:
    powers = _nodes(lambda power: power_coordinate(power, jnp.asarray(log_v)), POWERS, _SHAPE[1])
    factor = np.linalg.cholesky([by_quadrature(log_v, power) for power in powers])
    return np.stack([np.log(factor[:, 0, 0]), factor[:, 1, 0] / factor[:, 1, 1], np.log(factor[:, 1, 1])])


@float64
def main() -> None:
    values = np.stack([_row(log_v) for log_v in _nodes(spread_coordinate, LOG_V, _SHAPE[0])], 1)
    np.save(TABLE, values.astype(np.float32))


if __name__ == "__main__":
    main()
