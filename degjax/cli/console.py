"""What the user sees: results on standard output, warnings and errors on standard error."""

import contextlib
import os
import re
import shutil
import sys
import textwrap
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

from degjax.errors import DegjaxWarning

# Names come from users' files, and a terminal would obey these.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")

# The library's advice names Python calls; a study file spells the same things otherwise.
_SPELLINGS = [
    (r"as (\w+)=, here or in dj\.read", r"as `\1` under [data]"),
    (r"dj\.read(?:_failures)?\(\.\.\., (\w+)=\)", r"`\1` under [data]"),
    (r"dj\.read(?:_failures)?\(\.\.\., (\w+)=([^()]+)\)", r"\1=\2 under [data]"),
    (r"\bdj\.read(?:_failures)?\b(?:\(\.\.\.\))?", "[data]"),
    (r"dj\.(Wiener|Gamma|InverseGaussian|Tweedie)\((\w+=[^()]+)\)", r"a \1 model with \2"),
    (r"dj\.(Wiener|Gamma|InverseGaussian|Tweedie)\b(?!\()", r"a \1 model"),
    (r"\bmodel\.fix\b(?:\(\{\.\.\.\}\))?", "`fix` under [[model]]"),
    (r"\bcost=dj\.Cost\(([^()]*)\)", r"cost={\1}"),
    (r"\bto dj\.Arrhenius\b", "under [[stress]]"),
    (r"\bdj\.(PowerLaw|Exponential)\b", r'law="\1"'),
    (r"\bdj\.(ConstantStress|StepStress|StepLifeTest)\b(?!\()", r'kind="\1"'),
    (r"(?<=\w=)True\b", "true"),
    (r"(?<=\w=)False\b", "false"),
    (r"\bwith dj\.compare\b", "under [[model]]"),
    (r"\bmarker=None\b", "marker=false"),
]


def in_study_terms(message: str) -> str:
    for pattern, spelling in _SPELLINGS:
        message = re.sub(pattern, spelling, message)
    return message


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


def status(text: str) -> None:
    """Say what is being waited for, if a person is there to wait."""
    if _on_terminal():
        note(text)


def wrap(text: str, width: int = 110) -> str:
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return "\n".join(
        textwrap.fill(line, width, subsequent_indent="  ", **options) for line in text.split("\n")
    )


def _labelled(label: str, message: str) -> None:
    text = f"{label}: {in_study_terms(message)}"
    # In a log, a message stays on one line so that it can be searched for.
    note(wrap(text, min(shutil.get_terminal_size().columns, 110)) if _on_terminal() else text)


def error(message: str) -> None:
    _labelled("Error", message)


class Warnings:
    """Shows each distinct warning once, as it comes, and keeps the library's own by part of the study."""

    def __init__(self) -> None:
        self.by_part: dict[str, list[str]] = {}
        self._shown: set[str] = set()

    @property
    def all(self) -> list[str]:
        return list(dict.fromkeys(text for texts in self.by_part.values() for text in texts))

    @contextlib.contextmanager
    def during(self, part: str) -> Iterator[None]:
        kept = self.by_part.setdefault(part, [])

        def receive(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
            text = str(message)
            if issubclass(category, DegjaxWarning) and text not in kept:
                kept.append(text)
            if text not in self._shown:
                self._shown.add(text)
                _labelled("Warning", text)

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # these speak to programmers
            warnings.simplefilter("always", DegjaxWarning)
            warnings.showwarning = receive
            yield
