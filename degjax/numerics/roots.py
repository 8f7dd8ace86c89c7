"""The root of a rising function of one variable, inside compiled code.

These are not optimistix's solvers. Its Newton method has no bracket, so it diverges where a function levels
off, and the gradient of a life quantile takes about twice as long to compile with it. Its bisection is ten
times slower.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from degjax.numerics.arrays import Scalar


def find_root(
    function: Callable[[Scalar], Scalar],
    guess: Scalar,
    stride: Scalar | float = 2.0,
    tolerance: float = 1e-10,
) -> tuple[Scalar, Scalar]:
    """The root and the slope there, by Newton steps of at most `stride` inside a tightening bracket.

    The root is NaN if none was found. Neither carries a derivative, and tracing is quicker if `function` is
    built from values under `stop_gradient`.
    """
    guess, stride = jax.lax.stop_gradient((guess, stride))

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, last, _, count = state
        value, slope = jax.lax.stop_gradient(jax.jvp(function, (x,), (jnp.ones_like(x),)))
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


@jax.custom_jvp
def _known(value: Scalar, formula: Scalar) -> Scalar:
    """`value`, with the derivatives of a `formula` for it, which is compiled only if they are needed."""
    return value


_known.defjvp(lambda primals, tangents: (_known(*primals), tangents[1]))


def implicit_root(function: Callable[[Scalar], Scalar], root: Scalar, slope: Scalar) -> Scalar:
    """What `find_root` gave, with the implicit derivatives of every order in all that `function` closes over."""
    return jax.lax.custom_root(
        function, root, lambda _, root: root, lambda linear, y: y / _known(slope, linear(jnp.ones_like(y)))
    )


def root_within(
    function: Callable[[Scalar], Scalar],
    frozen: Callable[[Scalar], Scalar],
    guess: Scalar,
    stride: float,
    reach: float,
) -> Scalar:
    """The root of `function` with its derivatives, or an infinity with none if it lies beyond ±`reach`.

    `frozen` is the same function, built from values under `stop_gradient`.
    """

    guess = jax.lax.stop_gradient(jnp.clip(guess, -reach / 2, reach / 2))

    def place(u: Scalar) -> Scalar:
        """Steps grow with the distance from the guess, so that a few of them reach the end."""
        return guess + stride * jnp.sinh(u)

    def extended(inner: Callable[[Scalar], Scalar], x: Scalar) -> Scalar:
        inside = jnp.where(jnp.abs(x) < reach, x, jnp.sign(x) * reach)
        return inner(inside) + 1e6 * (x - inside)

    u, slope = find_root(lambda u: extended(frozen, place(u)), jnp.zeros(()), 1.0, 1e-11)
    root, slope = place(u), slope / (stride * jnp.cosh(u))
    found = implicit_root(lambda x: extended(function, x), root, jnp.where(slope > 0, slope, 1e100))
    return jnp.where(jnp.abs(root) > reach * (1 - 1e-9), jnp.sign(root) * jnp.inf, found)
