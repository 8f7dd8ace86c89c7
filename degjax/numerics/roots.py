"""The root of a rising function of one variable, inside compiled code."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def find_root(
    function: Callable[[Array], Array], guess: Array, stride: Array | float = 2.0, tolerance: float = 1e-10
) -> tuple[Array, Array]:
    """The root and the slope there, by Newton steps of at most `stride` inside a tightening bracket.

    The root is NaN if none was found. Nothing here is differentiated: `function` and `guess` must be
    built from values under `stop_gradient`.
    """

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, last, _, count = state
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        low, high = jnp.where(value < 0, x, low), jnp.where(value > 0, x, high)
        usable = (slope > 0) & jnp.isfinite(slope) & jnp.isfinite(value)
        move = jnp.clip(jnp.where(usable, -value / slope, -jnp.sign(value) * stride), -stride, stride)
        sound = (x + move >= low) & (x + move <= high) & (jnp.abs(move) < 0.7 * jnp.abs(last))
        move = jnp.where(sound | jnp.isinf(high - low), move, (low + high) / 2 - x)
        return x + move, low, high, move, slope, count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (jnp.abs(state[3]) > tolerance) & (state[5] < 200)

    infinity = jnp.full_like(guess, jnp.inf)
    start: tuple[Array, ...] = (guess, -infinity, infinity, infinity, infinity, jnp.zeros((), int))
    root, _, _, last, slope, _ = jax.lax.while_loop(unfinished, step, start)
    return jnp.where(jnp.abs(last) <= tolerance, root, jnp.nan), slope


def implicit_root(function: Callable[[Array], Array], root: Array, slope: Array) -> Array:
    """`root`, carrying the first derivative that the implicit function theorem gives it."""
    value = function(root)
    return root - (value - jax.lax.stop_gradient(value)) / slope
