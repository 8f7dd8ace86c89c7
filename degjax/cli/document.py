"""A study file as people save it, read as TOML."""

import contextlib
import re
import tomllib
from pathlib import Path

from degjax.cli.sections import Section, StudyError
from degjax.errors import DataError, suggest
from degjax.io.decoding import decode

_TOP = "at the top of the study"
_LARGEST = 1 << 20
_ODD_SPACES = re.compile(r"[\xa0\u2007\u2009\u202f\u3000\u200b]")
_HINTS = [
    (r"[“”„‘’«»]", "Use straight quotes (\"), not a word processor's."),
    (r'"[^"]*\\', "Write a Windows path with forward slashes, or between single quotes."),
    (r"=\s*-?\d+[, ]\d+(\.\d+)?\s*(#|$)", "Write a number with a decimal point and no thousands separator."),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "Write a digit on each side of a decimal point, such as 0.5."),
    (r"=\s*(True|False|TRUE|FALSE|yes|no)\b", "Write true or false in lower case."),
    (r"=\s*[^\W\d][^\"']*$", 'Put text between quotes, such as "this".'),
    (r"^[^=\[]*[,;\t][^=]*$", "This looks like a table of data: name it as `file` under [data] in a study."),
    (r"^[^=\[]*$", "Write key = value, and begin a comment with #."),
]


def read_document(path: Path) -> Section:
    text = _text(path)
    try:
        with contextlib.suppress(tomllib.TOMLDecodeError):
            return Section(_TOP, tomllib.loads(text))
        # Lines pasted from a web page or a mail come with spaces that TOML does not know.
        return Section(_TOP, tomllib.loads(_ODD_SPACES.sub(" ", text)))
    except tomllib.TOMLDecodeError as error:
        raise StudyError(_syntax(str(error), text)) from None
    except (RecursionError, ValueError):
        raise StudyError("It is not valid TOML: a number or a list in it is far too long.") from None


def _text(path: Path) -> str:
    start = "`degjax demo --copy DIR` writes a study to start from."
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST + 1)
    except OSError as error:
        folder = path if path.is_dir() else path.parent
        near = sorted(each.name for each in folder.glob("*.toml*"))
        reason = "it is a folder" if path.is_dir() else error.strerror
        raise StudyError(f"Cannot open it: {reason}. {suggest(path.name, near) if near else start}") from None
    if len(raw) > _LARGEST or raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise StudyError(f"This is not a study, which is a short text that names the file of data. {start}")
    try:
        return decode(raw, path.name, remedy="save the file as UTF-8")
    except DataError:
        raise StudyError(f"It cannot be read as text. Save it as UTF-8. {start}") from None


def _syntax(fault: str, text: str) -> str:
    found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", fault)
    if found is None:
        return f"It is not valid TOML: {fault}."
    lines, reason = text.split("\n"), fault[: found.start()]
    number = int(found[1] or len(text.rstrip().split("\n")))
    line = lines[number - 1].strip(" \t")
    if "overwrite" in reason or "twice" in reason:
        hint = "Give each key once. For several stresses or models, repeat [[stress]] or [[model]]."
    else:
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line.partition(" #")[0])), "")
    return f"Line {number} is not valid TOML ({reason}): {line[:100]!r}. {hint}".rstrip()
