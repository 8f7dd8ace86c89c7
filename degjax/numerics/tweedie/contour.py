"""The path along which the Tweedie law's Laplace transform is inverted, for p > 1.

With α = (p − 2)/(p − 1), xi = phi·y^(p − 2), λ = 1/((p − 1)·xi) and h(z) = z − 1 − (z^α − 1)/α,

    y·f(y)   = λ/(2πi) ∫ exp(λh(z) − λh(z0)) dz,
    P(Y ≤ y) = 1/(2πi) ∫ exp(λh(z) − λh(z0)) dz/(z − z0),       z0 = (y/m)^(p − 1),

upwards along a path to the right of 0 and z0. The path is the parabola z = μζ with ζ = (1 + it)², on which
the integrand falls like a Gaussian and the midpoint rule converges geometrically. Its vertex μ is the saddle
point, 1, unless that is too near the branch point at 0. Nothing here is singular at p = 2 or p = 3.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from degjax.numerics.arrays import Traced

LEAST_LOG_XI = -120.0
"""Below this the law is normal to far better than rounding error."""

# The integrand has fallen by e^-_DECAY at the last node.
_DECAY = 27.0
# The least rate of that fall, in t²: lower needs more nodes, and higher cancels more.
_LEAST_RATE = 3.5
_BLOCK = 10
_MOST_BLOCKS = 22


class Parabola(NamedTuple):
    log_vertex: Traced
    step: Traced
    blocks: Traced

    def integrate(self, integrand: Callable[[Traced, Traced], list[Traced]], count: int) -> Traced:
        """1/(2πi) ∫ dζ of `count` functions of ζ − 1 and log ζ.

        They are kept apart, since XLA would repeat their shared work for each row of a stack.
        """
        offsets = (jnp.arange(_BLOCK) + 0.5).reshape((-1,) + (1,) * self.step.ndim)

        def add_block(block: Traced, totals: list[Traced]) -> list[Traced]:
            t = (block * _BLOCK + offsets) * self.step
            terms = integrand(lax.complex(-t * t, 2 * t), lax.complex(jnp.log1p(t * t), 2 * jnp.arctan(t)))
            sums = (jnp.where(block < self.blocks, (term.real - t * term.imag).sum(0), 0) for term in terms)
            return [total + each for total, each in zip(totals, sums, strict=True)]

        blocks = jnp.max(self.blocks, initial=0).astype(int)
        totals = lax.fori_loop(0, blocks, add_block, [jnp.zeros_like(self.step)] * count)
        return jnp.stack(totals) * self.step * (2 / jnp.pi)


def parabola(log_lambda: Traced, alpha: Traced) -> Parabola:
    """The path and its rule."""
    # The rate is λμ·(1 − overlap·μ^(α − 1)). Below power 2, a single jump has its saddle at λμ = −α.
    overlap = jnp.maximum(2 * alpha - 1, 0)
    wanted = jnp.log(_LEAST_RATE + jnp.maximum(-alpha, 0)) - log_lambda
    log_vertex = jnp.maximum(wanted, 0)
    for _ in range(2):
        lost = overlap * jnp.exp((alpha - 1) * log_vertex)
        slope = 1 + (1 - alpha) * lost / (1 - lost)
        log_vertex = jnp.maximum(log_vertex - (log_vertex + jnp.log1p(-lost) - wanted) / slope, 0)
    rate = jnp.exp(log_lambda + log_vertex) * (1 - overlap * jnp.exp((alpha - 1) * log_vertex))

    # Towards power 1 the law nears a lattice, and its transform oscillates.
    nodes = 22 * jnp.sqrt(jnp.maximum(1 - alpha, 1)) - 4
    blocks = jnp.where(nodes < _BLOCK * _MOST_BLOCKS, jnp.ceil(nodes / _BLOCK), _MOST_BLOCKS)
    return Parabola(log_vertex, jnp.sqrt(_DECAY / rate) / (_BLOCK * blocks), blocks)
