"""Fixed quadrature rules, and where to lay them under a density with one peak."""

import functools
import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from degjax.numerics.arrays import Scalar, Traced

#: Nodes and their weights.
Rule = tuple[Float[Array, " nodes"], Float[Array, " nodes"]]

_DROPS = np.array([0.03, 0.5, 2.0, 5.0, 10.0, 18.0, 30.0, 45.0])


@functools.cache
def legendre(order: int) -> tuple[Float[np.ndarray, " order"], Float[np.ndarray, " order"]]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


@functools.cache
def hermite(order: int) -> tuple[Float[np.ndarray, " order"], Float[np.ndarray, " order"]]:
    """Gauss-Hermite nodes and weights for the standard normal distribution."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return nodes, weights / weights.sum()


@functools.cache
def hermite_grid(
    order: int, size: int
) -> tuple[Float[np.ndarray, "nodes size"], Float[np.ndarray, " nodes"]]:
    """The same in `size` dimensions. The corners stay: they weigh little, but a curved ridge runs through them."""
    return _grid(*hermite(order), size, 0.0)


@functools.cache
def even_grid(
    step: float, reach: float, size: int
) -> tuple[Float[np.ndarray, "nodes size"], Float[np.ndarray, " nodes"]]:
    """The trapezoid rule for standard normal variables, in a ball. It follows a steep integrand better."""
    nodes = float(step) * np.arange(-(reach // step), reach // step + 1)
    return _grid(nodes, np.exp(-(nodes**2) / 2), size, 0.999 * np.exp(-(reach**2) / 2))


def _grid(
    nodes: Float[np.ndarray, " order"], weights: Float[np.ndarray, " order"], size: int, least: float
) -> tuple[Float[np.ndarray, "nodes size"], Float[np.ndarray, " nodes"]]:
    index = np.array(list(itertools.product(range(len(nodes)), repeat=size)), dtype=int)
    joint = weights[index].prod(1)
    return nodes[index[joint > least]], joint[joint > least] / joint[joint > least].sum()


def panels(edges: Float[Array, " edges"], order: int = 8) -> Rule:
    """Gauss-Legendre nodes and weights over the panels between sorted `edges`. A panel may be empty."""
    nodes, weights = legendre(order)
    widths = jnp.diff(edges)[:, None]
    return (edges[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def peak(function: Callable[[Traced], Traced], low: float, high: float) -> Scalar:
    """Where a function with one peak is largest in [low, high], by a shrinking grid. NaN counts as -inf."""

    def zoom(_: int, bounds: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        grid = jnp.linspace(*bounds, 33)
        values = function(grid)
        values = jnp.where(jnp.isfinite(values), values, -jnp.inf)
        # On a flat top, keep the first and the last of the best points: the peak is beside one of them.
        first, last = jnp.argmax(values), 32 - jnp.argmax(values[::-1])
        return grid[jnp.maximum(first - 1, 0)], grid[jnp.minimum(last + 1, 32)]

    left, right = jax.lax.fori_loop(0, 12, zoom, (jnp.asarray(low), jnp.asarray(high)))
    return (left + right) / 2


def contours(log_density: Callable[[Traced], Traced], mode: Scalar) -> Float[Array, " edges"]:
    """Sorted panel edges: the mode, and the points each side where the log-density has dropped by set amounts."""
    sides = np.repeat([-1.0, 1.0], len(_DROPS))
    levels = log_density(mode[None]) - np.concatenate([_DROPS[::-1], _DROPS])

    def bisect(step: int, log_reach: Traced) -> Traced:
        inside = log_density(mode + sides * jnp.exp(log_reach)) > levels
        return log_reach + jnp.where(inside, 128.0, -128.0) * 0.5**step

    reach = jnp.exp(jax.lax.fori_loop(0, 18, bisect, jnp.zeros(len(sides))))
    return jnp.insert(mode + sides * reach, len(_DROPS), mode)


def log_sum(weights: Traced, logs: Traced) -> Scalar:
    """log Σ weights·exp(logs), with sound derivatives where a weight is 0."""
    top = jax.lax.stop_gradient(jnp.max(jnp.where(weights > 0, logs, -jnp.inf)))
    top = jnp.where(jnp.isfinite(top), top, 0.0)
    return top + jnp.log(jnp.maximum(jnp.sum(weights * jnp.exp(jnp.minimum(logs - top, 50.0))), 1e-300))
