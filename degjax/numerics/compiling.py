"""`jax.jit`, remembered for each function."""

import functools
from collections.abc import Callable

import jax


@functools.lru_cache(maxsize=512)
def jit(function: Callable, quick: bool = False, static_argnums: int | tuple[int, ...] = ()) -> Callable:
    return jax.jit(function, static_argnums=static_argnums)
