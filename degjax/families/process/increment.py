"""What follows from an increment's density alone, by quadrature: its moments, tails, quantiles and information.

A process with closed forms overrides the methods that call these. The functions take scalars unless they are jitted.
"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Protocol, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.core.parameters import Params, Ranges
from degjax.numerics.arrays import Numbers, Scalar, Traced
from degjax.numerics.quadrature import contours, log_sum, panels, peak
from degjax.numerics.roots import find_root
from degjax.numerics.special import log1mexp

Result = TypeVar("Result")
Nodes: TypeAlias = Float[jax.Array, " nodes"]
#: The parameters of an increment in order, then its exposure.
Local: TypeAlias = Float[jax.Array, "*batch local"]
LocalMatrix: TypeAlias = Float[jax.Array, "local local"]

_LOG_RANGE = 340.0  # so that the square of an increment neither overflows nor underflows


class Density(Protocol):
    monotone: bool
    zero_allowed: bool

    @property
    def parameters(self) -> Ranges: ...
    @property
    def normalised(self) -> bool: ...
    def log_density(self, increment: Numbers, exposure: Numbers, p: Params) -> Traced: ...
    def log_tails(self, size: Numbers, exposure: Numbers, p: Params) -> tuple[Traced, Traced]: ...
    def rates(self, p: Params) -> tuple[Numbers, Numbers]: ...


def _nodes(
    law: Density, exposure: Scalar, p: Params, low: Numbers = -np.inf, high: Numbers = np.inf
) -> tuple[Nodes, Nodes]:
    """Increments and weights that integrate the density, and smooth multiples of it, from `low` to `high`.

    The panels follow the contours of the density: in log(increment) for a monotone process,
    where they also follow increment² × density, which places the variance. They carry no derivative.
    """
    exposure, p, low, high = jax.lax.stop_gradient((exposure, p, low, high))

    def density(y: Traced) -> Traced:
        return law.log_density(y, exposure, p)

    def edges(tilt: Scalar) -> Traced:
        def tilted(x: Traced) -> Traced:
            return density(jnp.exp(x)) + tilt * x

        return contours(tilted, jnp.clip(peak(tilted, -_LOG_RANGE, _LOG_RANGE), *ends))

    if law.monotone:
        ends = [jnp.log(jnp.clip(end, np.exp(-_LOG_RANGE), np.exp(_LOG_RANGE))) for end in (low, high)]
        x, weights = panels(jnp.sort(jnp.clip(jax.vmap(edges)(jnp.array([1.0, 3.0])).ravel(), *ends)), 6)
        y, weights = jnp.exp(x), weights * jnp.exp(x)
        if law.zero_allowed:
            y, weights = jnp.append(y, 0.0), jnp.append(weights, jnp.where(low < 0, 1.0, 0.0))
    else:
        mode = 1e-150 * jnp.sinh(peak(lambda x: density(1e-150 * jnp.sinh(x)), -700.0, 700.0))
        y, weights = panels(jnp.clip(contours(density, jnp.clip(mode, low, high)), low, high))
    # Nodes that have no weight or no density move to where derivatives are finite.
    logs = density(y)
    mass = jnp.where(jnp.isfinite(logs), jnp.log(weights) + logs, -jnp.inf)
    good = mass > mass.max() - 600
    return jnp.where(good, y, y[jnp.argmax(mass)]), jnp.where(good, weights, 0.0)


def elementwise(function: Callable[..., Result], *arguments: Numbers | Params) -> Result:
    """Apply a function of scalars, and of dicts of scalars, over their broadcast shape."""
    leaves, tree = jax.tree.flatten(arguments)
    leaves = jnp.broadcast_arrays(*(jnp.asarray(leaf, dtype=float) for leaf in leaves))
    shape = leaves[0].shape
    result = jax.vmap(function)(*jax.tree.unflatten(tree, [leaf.ravel() for leaf in leaves]))
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), result)


@partial(jax.jit, static_argnums=0)
def rates(law: Density, p: Params) -> tuple[Traced, Traced]:
    """The mean and variance of an increment over one unit of exposure."""

    def moments(p: Params) -> tuple[Scalar, Scalar]:
        one = jnp.ones(())
        y, weights = _nodes(law, one, p)
        mass = weights * jnp.exp(law.log_density(y, one, p))
        # Mass that is missing lies at increments too small to represent, and adds nothing to the mean.
        mass = mass / jnp.where(jnp.abs(mass.sum() - 1) < 1e-4, mass.sum(), 1.0)
        mean = (mass * y).sum()
        return mean, (mass * (y - mean) ** 2).sum() + (1 - mass.sum()) * mean**2

    return elementwise(moments, p)


def log_tails(law: Density, size: Scalar, exposure: Scalar, p: Params) -> tuple[Scalar, Scalar]:
    """The log-probabilities that an increment is below and above `size`."""

    def part(low: Scalar, high: Scalar) -> Scalar:
        y, weights = _nodes(law, exposure, p, low, high)
        return log_sum(weights, law.log_density(y, exposure, p))

    below, above = jax.vmap(part)(jnp.array([-np.inf, size]), jnp.array([size, np.inf]))
    # The nodes carry no derivative, so that in `size` is given here: it is the density.
    fixed = jax.lax.stop_gradient((size, exposure, p))
    slopes = jnp.exp(law.log_density(*fixed) - jax.lax.stop_gradient(jnp.array([below, above])))
    moved = (size - fixed[0]) * jnp.nan_to_num(slopes, posinf=0.0)
    below, above = below + moved[0], above - moved[1]
    rare = above < -np.log(2)
    rest = log1mexp(jnp.where(rare, above, below))
    return jnp.where(rare, rest, below), jnp.where(rare, above, rest)


@partial(jax.jit, static_argnums=0)
def quantiles(law: Density, share: Traced, exposure: Numbers, p: Params) -> Traced:
    """The increments that have this `share` of the distribution below them."""

    def one(share: Scalar, exposure: Scalar, mean: Scalar, variance: Scalar, p: Params) -> Scalar:
        mean, sd = mean * exposure, jnp.sqrt(variance * exposure)
        floor = -_LOG_RANGE * 0.99

        def size(x: Scalar) -> Scalar:
            return mean * jnp.exp(x * jnp.minimum(sd / mean, 1)) if law.monotone else mean + sd * x

        def excess(x: Scalar) -> Scalar:
            below, above = law.log_tails(size(x), exposure, p)
            return below - above - jax.scipy.special.logit(share)

        if not law.monotone:
            return size(find_root(excess, jax.scipy.special.ndtri(share), 4.0, 1e-8)[0])
        # Below the floor lies the atom at 0, if there is one, and whatever is too small to represent.
        small = jnp.exp(law.log_tails(jnp.exp(floor), exposure, p)[0]) >= share
        root, _ = find_root(lambda x: jnp.where(small, x, excess(x)), jnp.zeros(()), 8.0, 1e-8)
        return jnp.where(small, 0.0 if law.zero_allowed else jnp.exp(floor), size(root))

    return elementwise(one, jnp.maximum(share, 1e-17), exposure, *law.rates(p), p)


def as_vector(
    function: Callable[[Scalar, Params], Result], names: Iterable[str]
) -> Callable[[Local], Result]:
    """`function(exposure, p)` as a function of the local vector."""
    return lambda local: function(local[-1], {name: local[k] for k, name in enumerate(names)})


def local_vector(exposure: Numbers, p: Params, names: Iterable[str]) -> Local:
    return jnp.stack(jnp.broadcast_arrays(*(p[name] for name in names), exposure), axis=-1)


def rules(law: Density, exposure: Numbers, p: Params) -> tuple[Traced, Traced]:
    """Increments and weights [..., nodes] that integrate each density."""
    return elementwise(partial(_nodes, law), exposure, p)


def information(law: Density, local: Local) -> LocalMatrix:
    """The expected outer product of one increment's score in the local vector.

    The result is NaN if the probabilities found do not add up to 1, as when most increments are too small to
    represent.
    """
    y, weights = as_vector(partial(_nodes, law), law.parameters)(local)

    def outcomes(exposure: Scalar, p: Params) -> tuple[Nodes, Nodes]:
        logs = law.log_density(y, exposure, p)
        return logs, logs

    scores, logs = jax.jacfwd(as_vector(outcomes, law.parameters), has_aux=True)(local)
    mass = weights * jnp.exp(logs)
    whole = (jnp.abs(mass.sum() - 1) < 1e-4) | (not law.normalised)
    return jnp.where(whole, (scores.T * mass) @ scores, jnp.nan)
