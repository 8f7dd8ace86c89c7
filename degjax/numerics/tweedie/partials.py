"""Derivatives of a costly elementwise function, from partial derivatives that it supplies itself.

JAX then applies only the chain rule. Its own second derivative of a contour integral takes several times as
long to compile, and reverse mode cannot pass through a loop of varying length.
"""

import functools
import itertools
import operator
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.numerics.arrays import Traced

Terms = tuple[Traced, ...]
Expansion = Callable[[Traced, int], Terms]
"""From a point and an order up to 2: the value, gradient and Hessian, as far as that order.

The coordinates of the point, and of each derivative, lie along the leading axes.
"""


def with_partials(expansion: Expansion) -> Callable[..., Traced]:
    """The function of broadcast arrays that `expansion` describes, twice differentiable in either mode."""
    compiled = jax.jit(expansion, static_argnums=1)

    @functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
    def expand(point: Traced, order: int) -> Terms:
        return compiled(point, order)

    @expand.defjvp
    def _(order: int, primals: tuple[Traced], tangents: tuple[Traced]) -> tuple[Terms, Terms]:
        terms = expand(*primals, 1) if order == 0 else compiled(*primals, 2)
        return terms[:-1], tuple(sum(map(operator.mul, term, *tangents)) for term in terms[1:])

    return lambda *arrays: expand(jnp.stack(jnp.broadcast_arrays(*arrays)).astype(float), 0)[0]


def by_differences(function: Callable[..., Traced], steps: Callable[..., Traced]) -> Expansion:
    """Partial derivatives by central differences of the fourth order, from one batched call of `function`.

    `steps` gives, for each coordinate, about a hundredth of the distance over which the function bends.
    """

    def expansion(point: Traced, order: int) -> Terms:
        if order == 0:
            return (function(*point),)
        offsets, first, second = _stencil(len(point), order)
        step = jax.lax.stop_gradient(steps(*point))
        values = function(
            *(x + jnp.multiply.outer(o, h) for x, o, h in zip(point, offsets.T, step, strict=True))
        )
        changes = values - values[0]
        gradient = jnp.tensordot(first, changes, 1) / step
        if order == 1:
            return values[0], gradient
        return values[0], gradient, jnp.tensordot(second, changes, 1) / (step * step[:, None])

    return expansion


def _stencil(size: int, order: int) -> tuple[Float[np.ndarray, "..."], ...]:
    """Offsets, the centre first, and the weights of a gradient and a Hessian.

    Four points lie along each axis. For a Hessian, four more lie along the diagonal of each pair of axes.
    """
    axes = np.eye(size)
    pairs = list(itertools.combinations(range(size), 2)) if order == 2 else []
    lines = np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)])
    offsets = np.vstack([np.zeros(size), np.kron(lines, [[-2], [-1], [1], [2]])])
    slope, bend = (
        np.pad(np.kron(np.eye(len(lines)), weights) / 12, ((0, 0), (1, 0)))
        for weights in ([1, -8, 8, -1], [-1, 16, 16, -1])
    )
    second = axes[:, :, None] * bend[:size]
    for line, (i, j) in enumerate(pairs, size):
        second[i, j] = second[j, i] = (bend[line] - bend[i] - bend[j]) / 2
    return offsets, slope[:size], second
