"""The terms of a message, as a study file spells them, or the flags of `degjax analyse`."""

import contextlib
import json
import os
import re
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

from degjax.cli.flags import FLAGS
from degjax.errors import Call, Code, Fix, Message, Option

_PLACES = {
    "read": "[data]",
    "read_failures": "[data]",
    "Arrhenius": "its [[stress]]",
    "Eyring": "its [[stress]]",
    "analyse": "a study with no [[model]]",
    "compare": "more candidates under [[model]]",
    "fit": "a fit",
    "sample": "[sample]",
    "plan": "[plan]",
}

_AS_FLAGS = ContextVar("as_flags", default=False)
# The reader's messages name some options in plain text. A stress's own unit="K" is not the column of units.
_KEYWORD = re.compile(rf"""(?<![\w'"-])({"|".join(FLAGS)})=(?!"[CKF]")("[^"]*"|-?\d+(?:\.\d+)?)?(?![\[{{])""")


def typed(words: Sequence[str]) -> str:
    """A command as this system's shell takes it."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


@contextlib.contextmanager
def as_flags(on: bool) -> Iterator[None]:
    token = _AS_FLAGS.set(on)
    try:
        yield
    finally:
        _AS_FLAGS.reset(token)


def spelt(text: str) -> str:
    """`text` in the terms of the command that is running."""
    return in_flags(text) if _AS_FLAGS.get() and isinstance(text, str) else in_study_terms(text)


def in_flags(text: str) -> str:
    match text:
        case Option(name="unit", value=None):
            return "--destructive"
        case Option(name=name, value=value) if name in FLAGS:
            return _flag(FLAGS[name], value)
        case Option(name="check_unit"):
            return "check_unit=false, in a study file,"
        case Call(name="Arrhenius" | "Eyring" | "RelativeHumidity"):
            return "that stress"
        case Call(name="read"):
            return "the flags for the table"
        case Call(name=name) if name in _laws():
            return f"--law COLUMN={name}"
        case Code(words=words):
            return words
        case Option() | Call() | Fix():
            return f"{in_study_terms(text)} (in a study file: see --write-study)"
        case Message(parts=parts) if parts:
            # Flags are typed one after another, with no commas.
            return re.sub(r", (?=--\w)", " ", "".join(map(in_flags, parts)))
    return _KEYWORD.sub(lambda found: " ".join(filter(None, [FLAGS[found[1]], found[2]])), text)


def _flag(flag: str, value: object) -> str:
    if isinstance(value, dict):
        value = [f"{name}={'...' if each is ... else each}" for name, each in value.items()]
    if value is ... or value is True:
        return flag
    return " ".join(typed([flag, str(each)]) for each in (value if isinstance(value, list) else [value]))


def _laws() -> tuple[str, ...]:
    from degjax.results.models import LAWS  # this loads JAX, which `--help` must not wait for

    return (*LAWS, "Peck")


def written(value: object) -> str:
    """A value about as it stands in the file."""
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{written(str(name))} = {written(each)}" for name, each in value.items()) + " }"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(written, value))}]"
    return "..." if value is ... else json.dumps(value, default=str, ensure_ascii=False)


def in_study_terms(text: str) -> str:
    match text:
        case Code(words=words):
            return words
        case Fix(names=names):
            return f"`fix`{' for ' * bool(names)}{' and '.join(names)} under [[model]]"
        case Option(name=name, value=value, of=call):
            place = f" under {_PLACES[call]}" if call in _PLACES else ""
            return (f"`{name}`" if value is ... else _pair(name, value)) + place
        case Call(name=name, options=options):
            return _call(name, ", ".join(_pair(*each) for each in options.items()))
        case Message(parts=parts):
            return "".join(map(in_study_terms, parts))
    return text


def _pair(name: str, value: object) -> str:
    if isinstance(value, Message):
        return f"{name}={in_study_terms(value)}"
    # TOML has no null.
    return f"{name}={'...' if value is ... else written(False if value is None else value)}"


def _call(name: str, options: str) -> str:
    from degjax.families import BUILT_IN  # this loads JAX too

    if name == "Cost":
        return f"{{{options or '...'}}}"
    if name in BUILT_IN:
        words = f"{'an' if name[0] in 'AEIOU' else 'a'} {name} model"
    else:
        words = _PLACES.get(name, f'{"law" if name in _laws() else "kind"}="{name}"')
    return f"{words} with {options}" if options else words
