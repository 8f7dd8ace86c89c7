"""The last defence at the public entry points: a numerical failure becomes an error with a cause and a remedy."""

import contextvars
import functools
import inspect
import re
import sys
import traceback
import warnings
from collections.abc import Callable
from types import FrameType
from typing import ClassVar, ParamSpec, TypeVar

import jax
import numpy as np

from degjax.errors import DegjaxError, ModelError, ModelWarning, warn

P = ParamSpec("P")
R = TypeVar("R")

#: Code in any other package is the user's, whose errors and warnings are theirs to see as they are.
_LIBRARIES = sys.stdlib_module_names | {
    *("degjax", "numpy", "scipy", "pandas", "matplotlib", "arviz", "xarray"),
    *("jax", "jaxlib", "equinox", "optax", "optimistix", "numpyro"),
}
#: NumPy, SciPy, JAX and Matplotlib say these with the same classes of error as they do a programmer's slip.
_NOT_FINITE = re.compile(
    r"infs or NaNs|float NaN to integer|NaN or Inf|is NaN; solver|is not finite|must be finite|math domain error|"
    r"expected a (positive|nonnegative) input"
)
_NO_ROOM = re.compile(
    r"RESOURCE_EXHAUSTED|Out of memory|array is too big|Maximum allowed (size|dimension) exceeded"
)

_RESCALE = (
    "Check the sizes of the readings, times and values, and give them in units that bring them nearer to 1."
)
_SINGULAR = (
    "a matrix of variances is singular or not finite. The readings may be too few, or too free of scatter, to tell "
    "the parameters apart: add units or readings, use measured values and not smoothed ones, or take a simpler "
    "model. If the numbers are extremely large or small, give them in other units."
)

_within = contextvars.ContextVar("within a guard", default=False)


def _is_users(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).partition(".")[0] not in _LIBRARIES


def _explanation(error: Exception) -> str | None:
    """The cause of a numerical failure and its remedy; None for any other error."""
    if isinstance(error, DegjaxError) or any(
        _is_users(frame) for frame, _ in traceback.walk_tb(error.__traceback__)
    ):
        return None
    text = str(error) if isinstance(error, ValueError | jax.errors.JaxRuntimeError) else ""
    if isinstance(error, MemoryError) or _NO_ROOM.search(text):
        return "there is not enough memory. Use fewer units, readings, draws or replicates, or ask for less at once."
    if isinstance(error, np.linalg.LinAlgError):
        return _SINGULAR
    if isinstance(error, ArithmeticError) or _NOT_FINITE.search(text):
        return f"a number became too large or too small to compute with. {_RESCALE}"
    return None


def _watching(call: Callable[[], R], subject: str) -> R:
    """`call()`, with one warning in place of NumPy's for overflows and the like that no inner code expected."""
    events: list[str] = []

    def note(event: str, _: int) -> None:
        if _is_users(sys._getframe(1)):
            warnings.warn(f"{event} encountered", RuntimeWarning, stacklevel=2)
        else:
            events.append(event)

    token = _within.set(True)
    try:
        with np.errstate(all="call", under="ignore", call=note):
            result = call()
    finally:
        _within.reset(token)
    if events:
        warn(
            f"{subject} met numbers at the edge of what can be computed ({events[0]}), so it may be inaccurate. "
            + _RESCALE,
            ModelWarning,
        )
    return result


def guarded(subject: str, kind: type[DegjaxError] = ModelError) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function raise `kind` for a numerical failure. `subject` is what it computes, such as "The fit"."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.wraps(function)
        def guard(*args: P.args, **kwargs: P.kwargs) -> R:
            try:
                if _within.get():
                    return function(*args, **kwargs)
                return _watching(functools.partial(function, *args, **kwargs), subject)
            except Exception as error:
                if (explanation := _explanation(error)) is None:
                    raise
                raise kind(f"{subject} could not be computed: {explanation}") from error

        return guard

    return decorate


class Guarded:
    """A result whose subclasses have every public method and property `guarded`, and their printing too."""

    #: What a numerical failure is raised as.
    failure: ClassVar[type[DegjaxError]] = ModelError

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        guard = guarded("The answer", cls.failure)
        for name, member in list(vars(cls).items()):
            if name.startswith("_") and name not in ("__repr__", "_repr_html_"):
                continue
            if inspect.isfunction(member):
                setattr(cls, name, guard(member))
            elif isinstance(member, property) and member.fget is not None:
                setattr(cls, name, member.getter(guard(member.fget)))
            elif isinstance(member, functools.cached_property):
                member.func = guard(member.func)
