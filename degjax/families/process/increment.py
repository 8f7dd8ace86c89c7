"""What follows from an increment's density alone, by quadrature: its moments, tails and information.

A process with closed forms overrides the methods that call these. The functions take scalars.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.numerics.quadrature import contours, log_sum, panels, peak
from degjax.numerics.special import log1mexp

if TYPE_CHECKING:
    from degjax.families.process.process import Process

_LOG_RANGE = 340.0  # so that the square of an increment neither overflows nor underflows


def nodes(
    process: "Process", exposure: Array, p: dict[str, Array], low: Any = -np.inf, high: Any = np.inf
) -> tuple[Array, Array]:
    """Increments and weights that integrate the density, and smooth multiples of it, from `low` to `high`.

    The panels follow the contours of the density: in log(increment) for a monotone process,
    where they also follow increment² × density, which places the variance. They carry no derivative.
    """
    exposure, p, low, high = jax.lax.stop_gradient((exposure, p, low, high))

    def density(y: Array) -> Array:
        return process.log_density(y, exposure, p)

    if not process.monotone:
        mode = 1e-150 * jnp.sinh(peak(lambda x: density(1e-150 * jnp.sinh(x)), -700.0, 700.0))
        return panels(jnp.clip(contours(density, jnp.clip(mode, low, high)), low, high))

    atom = jnp.where(low < 0, 1.0, 0.0)
    low, high = (jnp.log(jnp.clip(end, np.exp(-_LOG_RANGE), np.exp(_LOG_RANGE))) for end in (low, high))

    def edges(tilt: Array) -> Array:
        def tilted(x: Array) -> Array:
            return density(jnp.exp(x)) + tilt * x

        return contours(tilted, jnp.clip(peak(tilted, -_LOG_RANGE, _LOG_RANGE), low, high))

    x, weights = panels(jnp.sort(jnp.clip(jax.vmap(edges)(jnp.array([1.0, 3.0])).ravel(), low, high)), 6)
    y, weights = jnp.exp(x), weights * jnp.exp(x)
    return (jnp.append(y, 0.0), jnp.append(weights, atom)) if process.zero_allowed else (y, weights)


def _usable(process: "Process", y: Array, weights: Array, exposure: Array, p: Any) -> tuple[Array, Array]:
    """The nodes, with any that have no weight or no density moved to where derivatives are finite."""
    exposure, p = jax.lax.stop_gradient((exposure, p))
    logs = process.log_density(y, exposure, p)
    mass = jnp.where(jnp.isfinite(logs), jnp.log(weights) + logs, -jnp.inf)
    good = mass > mass.max() - 600
    return jnp.where(good, y, y[jnp.argmax(mass)]), jnp.where(good, weights, 0.0)


def elementwise(function: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a function of scalars, and of dicts of scalars, over their broadcast shape."""
    leaves, tree = jax.tree.flatten(arguments)
    leaves = jnp.broadcast_arrays(*(jnp.asarray(leaf, dtype=float) for leaf in leaves))
    shape = leaves[0].shape
    result = jax.vmap(function)(*jax.tree.unflatten(tree, [leaf.ravel() for leaf in leaves]))
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), result)


@partial(jax.jit, static_argnums=0)
def rates(process: "Process", p: dict[str, Array]) -> tuple[Array, Array]:
    """The mean and variance of an increment over one unit of exposure."""

    def moments(p: dict[str, Array]) -> tuple[Array, Array]:
        one = jnp.ones(())
        y, weights = _usable(process, *nodes(process, one, p), one, p)
        mass = weights * jnp.exp(process.log_density(y, one, p))
        # Mass that is missing lies at increments too small to represent, and adds nothing to the mean.
        mass = mass / jnp.where(jnp.abs(mass.sum() - 1) < 1e-4, mass.sum(), 1.0)
        mean = (mass * y).sum()
        return mean, (mass * (y - mean) ** 2).sum() + (1 - mass.sum()) * mean**2

    return elementwise(moments, p)


def log_tails(process: "Process", size: Array, exposure: Array, p: dict[str, Array]) -> tuple[Array, Array]:
    """The log-probabilities that an increment is below and above `size`."""

    def part(low: Array, high: Array) -> Array:
        y, weights = _usable(process, *nodes(process, exposure, p, low, high), exposure, p)
        return log_sum(weights, process.log_density(y, exposure, p))

    below, above = jax.vmap(part)(jnp.array([-np.inf, size]), jnp.array([size, np.inf]))
    rare = above < -np.log(2)
    rest = log1mexp(jnp.where(rare, above, below))
    return jnp.where(rare, rest, below), jnp.where(rare, above, rest)


def as_vector(function: Callable[[Array, dict[str, Array]], Any], names: Any) -> Callable[[Array], Any]:
    """`function(exposure, p)` as a function of the local vector: the parameters in order, then the exposure."""
    return lambda local: function(local[-1], {name: local[k] for k, name in enumerate(names)})


def local_vector(exposure: Array, p: dict[str, Array], names: Any) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*(p[name] for name in names), exposure), axis=-1)


def information(process: "Process", exposure: Array, p: dict[str, Array], limit: Array | None) -> Array:
    """The expected outer product of one increment's score in the local vector.

    An increment below `limit` counts only as "below". The result is NaN if the probabilities found do not
    add up to 1, as when most increments are too small to represent.
    """
    names = process.local_supports()
    local = local_vector(exposure, p, names)
    y, weights = _usable(
        process, *nodes(process, exposure, p, -np.inf if limit is None else limit), exposure, p
    )

    def outcomes(exposure: Array, p: dict[str, Array]) -> tuple[Array, Array]:
        logs = process.log_density(y, exposure, p)
        if limit is not None:
            logs = jnp.append(logs, process.log_tails(limit, exposure, p)[0])
        return logs, logs

    scores, logs = jax.jacfwd(as_vector(outcomes, names), has_aux=True)(local)
    mass = (weights if limit is None else jnp.append(weights, 1.0)) * jnp.exp(logs)
    whole = (jnp.abs(mass.sum() - 1) < 1e-4) | (not process.normalised)
    return jnp.where(whole, (scores.T * mass) @ scores, jnp.nan)


def information_from_spread(process: "Process", exposure: Array, p: dict[str, Array]) -> Array:
    """Minus the Hessian of the log-density at the expectations of its sufficient statistics, which is exact."""
    mean, spread = process.rates(p)[0] * exposure, process.expected_spread(exposure, p)

    def expected(exposure: Array, p: dict[str, Array]) -> Array:
        pairs = zip(process.spread_weights(exposure, p), spread, strict=True)
        return process.log_density(mean, exposure, p) + sum(weight * each for weight, each in pairs)

    names = process.local_supports()
    return -jax.hessian(as_vector(expected, names))(local_vector(exposure, p, names))
