"""The library's exceptions and warnings."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class DegjaxError(ValueError):
    """Base of every error degjax raises on purpose."""


class DataError(DegjaxError):
    """The readings, or the file that holds them, cannot be used as they are."""


class MissingFileError(DataError, FileNotFoundError):
    """A wrong path, which callers may catch as either kind of error."""


class ModelError(DegjaxError):
    """A model, or a question put to it, is not well formed."""


class FitError(DegjaxError):
    """The data do not identify the model, or no maximum was found."""


class PlanError(DegjaxError):
    """A test, its limits or its budget allow no plan."""


class DegjaxWarning(UserWarning):
    """Base of every warning degjax gives."""


class ModelWarning(DegjaxWarning):
    """The data contradict an assumption of the model, or a result rests on an approximation."""


class PlanWarning(DegjaxWarning):
    """A plan's precision rests on something the laboratory may not deliver."""


class SamplingWarning(DegjaxWarning):
    """The Markov chains may not represent the posterior."""


def warn(message: str, category: type[DegjaxWarning] = DegjaxWarning) -> None:
    """Warn at the line of the caller's code that entered the library."""
    frame: FrameType | None = sys._getframe()
    depth = level = 1
    while frame is not None:
        depth += 1
        if frame.f_code.co_filename.startswith(_PACKAGE):
            level = depth
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name and lists the choices."""
    names = [str(each) for each in known]
    if not names:
        return "There are none to choose from."
    near = difflib.get_close_matches(str(name), names, n=1)
    listed = ", ".join(map(repr, names[:20])) + (", ..." if len(names) > 20 else "")
    return (f"Did you mean {near[0]!r}? " if near else "") + f"The choices are {listed}."
