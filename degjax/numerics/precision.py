"""Double precision, switched on for the length of a call and never globally."""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import ParamSpec, TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import PyTree

from degjax.errors import DegjaxError

P = ParamSpec("P")
R = TypeVar("R")


def float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` with JAX in double precision."""

    @functools.wraps(function)
    def scoped(*args: P.args, **kwargs: P.kwargs) -> R:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return scoped


def is_traced(tree: PyTree[ArrayLike]) -> bool:
    """Whether a JAX transformation is looking at any leaf of `tree`."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def require_float64(name: str) -> None:
    """Refuse to be traced in single precision, where the inputs have already been rounded."""
    if jax.dtypes.canonicalize_dtype(float) != "float64":
        raise DegjaxError(
            f"{name} is being traced with JAX in float32, which has already rounded its inputs. "
            "Put the call inside `with jax.enable_x64(True):`, or start your program with "
            '`jax.config.update("jax_enable_x64", True)`.'
        )


def namespace(*arrays: PyTree[ArrayLike]) -> ModuleType:
    """`jax.numpy` if any of `arrays` is JAX's, else NumPy, so that one formula serves host and compiled code."""
    return jax.numpy if any(isinstance(each, jax.Array) for each in arrays) else np
