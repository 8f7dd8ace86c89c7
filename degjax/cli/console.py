"""What the user sees: results on standard output, warnings and errors on standard error."""

import contextlib
import os
import re
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from typing import TextIO

from degjax.cli.spelling import spelt
from degjax.errors import intercepting

# Names come from users' files, and a terminal would obey these.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    text = _CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        # The reader, such as `head`, has enough. The files that were asked for are still to be written.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def show(text: str) -> None:
    _write(sys.stdout, text)


def note(text: str) -> None:
    _write(sys.stderr, text)


def _on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def status(text: str, always: bool = False) -> None:
    """Say what is being waited for, if a person is there to wait."""
    if always or _on_terminal():
        note(text)


def one_stream() -> bool:
    """Whether the two outputs go to one place, such as a terminal."""
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (AttributeError, OSError, ValueError):
        return False


def wrap(text: str, indent: str = "  ") -> str:
    width = min(shutil.get_terminal_size((110, 24)).columns, 110) if _on_terminal() else 110
    wrapper = textwrap.TextWrapper(
        width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, text.split("\n")))


def fitted(text: str, indent: str = "  ") -> str:
    """Wrapped on a terminal. In a log, a sentence stays on one line so that it can be searched for."""
    return wrap(text, indent) if _on_terminal() else text


def _labelled(label: str, message: str) -> None:
    note(fitted(f"{label}: {spelt(message)}"))


def error(message: str) -> None:
    _labelled("Error", message)


class Warnings:
    """Keeps the library's warnings by part of the study, so that they can follow the answer. Each is shown once."""

    def __init__(self) -> None:
        self.by_part: dict[str, list[str]] = {}
        self._shown: set[str] = set()

    @property
    def all(self) -> list[str]:
        return list(dict.fromkeys(text for texts in self.by_part.values() for text in texts))

    def _show(self, warning: Warning | str) -> None:
        if (text := str(warning)) not in self._shown:
            self._shown.add(text)
            _labelled("Warning", text)

    def release(self, in_text: Iterable[str] = ()) -> None:
        """Write those that have been held. One that is `in_text` already is not repeated in the same place."""
        self._shown.update(in_text if one_stream() else ())
        for text in self.all:
            self._show(text)

    @contextlib.contextmanager
    def shown(self) -> Iterator[None]:
        """Show other libraries' warnings in the same way, and at the end any that are still held."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # these speak to programmers
            warnings.showwarning = lambda warning, *_, **__: self._show(warning)
            try:
                yield
            finally:
                self.release()

    def during(self, part: str) -> contextlib.AbstractContextManager[None]:
        kept = self.by_part.setdefault(part, [])

        def keep(warning: Warning) -> None:
            if str(warning) not in kept:
                kept.append(str(warning))

        return intercepting(keep)
