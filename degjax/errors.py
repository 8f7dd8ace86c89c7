"""The library's exceptions and warnings, and the messages they carry."""

import contextlib
import difflib
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from types import FrameType
from typing import Self, TextIO

_PACKAGE = os.path.dirname(__file__) + os.sep


class Message(str):
    """Text in Python's spelling that remembers its terms, so that the command line can spell them its way.

    Write one with `+`, as in `"Use " + Call("Wiener") + "."`. The terms outlive `+`, `joined`, pickling
    and `str(error)`, but not an f-string or a method of `str`.
    """

    parts: tuple[str, ...] = ()

    def __add__(self, other: str) -> "Message":
        return joined("", (self, other))

    def __radd__(self, other: str) -> "Message":
        return joined("", (other, self))

    def __str__(self) -> str:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return _restored, (type(self), self[:], vars(self))


def _restored(kind: type[Message], text: str, fields: dict[str, object]) -> Message:
    message = str.__new__(kind, text)
    vars(message).update(fields)
    return message


def joined(separator: str, texts: Iterable[str]) -> Message:
    """`separator.join(texts)`, with their terms."""
    parts = tuple(part for text in texts for part in (separator, text))[1:]
    message = Message("".join(parts))
    message.parts = parts
    return message


def _python(value: object) -> str:
    if isinstance(value, Message):
        return value
    if isinstance(value, tuple) and len(value) > 1:
        return f"({', '.join(map(_python, value))})"
    if isinstance(value, list):
        return f"[{', '.join(map(_python, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_python(name)}: {_python(each)}" for name, each in value.items()) + "}"
    return "..." if value is ... else f'"{value}"' if isinstance(value, str) else repr(value)


class Option(Message):
    """An argument: `unit_variation=True`, or with `of="read"` and no value, `dj.read(..., resolution=)`."""

    name: str
    value: object
    of: str | None

    def __new__(cls, name: str, value: object = ..., *, of: str | None = None) -> Self:
        text = f"{name}={'' if value is ... else _python(value)}"
        term = super().__new__(cls, f"dj.{of}(..., {text})" if of else text)
        term.name, term.value, term.of = name, value, of
        return term


class Call(Message):
    """A public function or class: `dj.sample`, or with options, `dj.Wiener(measurement_error=True)`."""

    name: str
    options: dict[str, object]

    def __new__(cls, name: str, /, **options: object) -> Self:
        listed = ", ".join(f"{option}={_python(value)}" for option, value in options.items())
        term = super().__new__(cls, f"dj.{name}({listed})" if options else f"dj.{name}")
        term.name, term.options = name, options
        return term


class Fix(Message):
    """Giving parameters known values: `model.fix`, or with names, `model.fix({"power": ...})`."""

    names: tuple[str, ...]

    def __new__(cls, *names: str) -> Self:
        listed = ", ".join(f'"{name}": ...' for name in names)
        term = super().__new__(cls, f"model.fix({{{listed}}})" if names else "model.fix")
        term.names = names
        return term


class Code(Message):
    """Any other Python, with the `words` that stand for it on the command line."""

    words: str

    def __new__(cls, python: str, words: str) -> Self:
        term = super().__new__(cls, python)
        term.words = words
        return term


class DegjaxError(ValueError):
    """The base of every error that degjax raises on purpose. It is a `ValueError`."""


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
    """The base of every warning that degjax gives. It is a `UserWarning`."""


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


@contextlib.contextmanager
def intercepting(
    receive: Callable[[Warning], object], kind: type[Warning] = DegjaxWarning, pattern: str = ""
) -> Iterator[None]:
    """Hand `receive` each warning of this `kind` that begins with `pattern`. All others go on their way."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def route(
            message: Warning | str,
            category: type[Warning],
            filename: str,
            lineno: int,
            file: TextIO | None = None,
            line: str | None = None,
        ) -> None:
            if isinstance(message, kind) and re.match(pattern, str(message)):
                receive(message)
            else:
                show(message, category, filename, lineno, file, line)

        warnings.filterwarnings("always", pattern, kind)
        warnings.showwarning = route
        yield


def distinct(warnings: Iterable[str]) -> list[str]:
    """The text of each warning, unless another says the same and more."""
    texts = list(dict.fromkeys(warnings))
    return [text for text in texts if text and not any(text in other for other in texts if other != text)]


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name and lists the choices."""
    names = [str(each) for each in known]
    if not names:
        return "There are none to choose from."
    near = difflib.get_close_matches(str(name), names, n=1)
    listed = ", ".join(map(repr, names[:25])) + (", ..." if len(names) > 25 else "")
    return (f"Did you mean {near[0]!r}? " if near else "") + f"The choices are {listed}."
