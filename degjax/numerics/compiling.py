"""`jax.jit`, tuned for programs that take longer to compile than to run."""

import functools
from collections.abc import Callable
from typing import Any

import jax


@functools.cache
def _options(quick: bool) -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {"xla_backend_optimization_level": 0 if quick else 1}
    # Where XLA still has its older emitters, they compile in a third of the time and run as fast.
    older = options | {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda: None).lower().compile(older)
    except jax.errors.JaxRuntimeError:
        return options
    return older


@functools.lru_cache(maxsize=512)
def jit(function: Callable[..., Any], quick: bool = False, static_argnums: int | tuple[int, ...] = ()) -> Any:
    """`jax.jit` for a program called from the host: only the outermost one may carry compiler options.

    With `quick`, compiling on a CPU takes about a third as long and running two or three times as long.
    Call this where the program is run, not at import: it starts JAX's backend.
    """
    return jax.jit(function, static_argnums=static_argnums, compiler_options=_options(quick))
