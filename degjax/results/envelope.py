"""The outside of a saved file: strict JSON with a version and a checksum."""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.errors import DataError, MissingFileError
from degjax.results.atomic import write_atomically
from degjax.results.release import release

FORMAT = "degjax"
#: Raise this for any change that an earlier release would misread, and go on reading every earlier version.
VERSION = 1

Json: TypeAlias = "str | float | list[Json] | dict[str, Json] | None"


def plain(value: object) -> Json:
    """`value` as strict JSON data: NaN becomes null, and an infinity "Infinity" or "-Infinity"."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        if math.isfinite(value):
            return float(value)
        return None if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    if isinstance(value, np.ndarray | np.generic):
        ready = value.dtype.kind in "biu" or (value.dtype.kind == "f" and np.isfinite(value).all())
        return value.tolist() if ready else plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    raise TypeError(f"a {type(value).__name__} is not JSON data")


def numbers(values: ArrayLike, *shape: int) -> Float[np.ndarray, "..."]:
    """The array of floats of this shape that `plain` wrote."""
    array = np.array(values, dtype=float)
    if array.shape != shape:
        raise ValueError(f"an array has shape {array.shape} in place of {shape}")
    return array


def indented(value: Json, indent: str = "") -> str:
    """JSON text in ASCII, with a line for each key and one for each list of scalars."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (f"{inner}{json.dumps(key)}: {indented(each, inner)}" for key, each in value.items())
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + indented(each, inner) for each in value) + f"\n{indent}]"
    return json.dumps(value, allow_nan=False)


def _canonical(value: Json) -> Json:
    if isinstance(value, dict):
        return {key: _canonical(each) for key, each in value.items()}
    if isinstance(value, list):
        return [_canonical(each) for each in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


def checksum(document: dict[str, Json]) -> str:
    """A digest of what the document says, so that indentation, key order and 1 for 1.0 do not matter."""
    content = _canonical({key: each for key, each in document.items() if key != "checksum"})
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return "sha256:" + hashlib.sha256(text.encode("ascii")).hexdigest()


def damaged(path: Path, reason: str) -> DataError:
    return DataError(
        f"The file {str(path)!r} is damaged: {reason}. Restore it from a copy, or save the result again."
    )


def write(path: Path, result: Mapping[str, object]) -> None:
    head: dict[str, Json] = {"format": FORMAT, "version": VERSION, "written_by": f"degjax {release()}"}
    body = {key: plain(each) for key, each in result.items()}
    write_atomically(path, indented(head | {"checksum": checksum(head | body)} | body) + "\n")


def read(path: Path) -> dict[str, Json]:
    """The document in a file, once it is known to be ours, whole, and of a version this release reads."""
    try:
        document = _parse(path)
        version = document.get("version")
        if not isinstance(version, int | float) or version is True or version < 1 or version % 1 != 0:
            raise damaged(path, f"its version is {version!r}")
        if version > VERSION:
            raise DataError(
                f"The file {str(path)!r} has format version {version}, which is newer than degjax "
                f"{release()} reads (up to version {VERSION}). Upgrade degjax to open it."
            )
        if document.get("checksum") != checksum(document):
            raise damaged(path, "its content does not match its checksum, so it changed after it was saved")
    except RecursionError:
        raise damaged(path, "its brackets are nested too deeply") from None
    return document


def _parse(path: Path) -> dict[str, Json]:
    foreign = DataError(
        f"The file {str(path)!r} is not a result saved by dj.save, or its beginning is damaged. "
        "To read a table of readings, use dj.read."
    )
    try:
        with path.open("rb") as file:
            # Another kind of file, however large, is known by its first bytes.
            start = file.read(1024)
            if not start.strip():
                raise damaged(path, "it is empty")
            if not start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
                raise foreign
            raw = start + file.read()
    except FileNotFoundError:
        raise MissingFileError(
            f"There is no file {str(path)!r} (looked in {path.absolute().parent})."
        ) from None
    except OSError as error:
        raise DataError(f"Cannot open {str(path)!r}: {error.strerror}. Give a readable file.") from None
    try:
        document = json.loads(raw)  # this reads UTF-16 and byte-order marks too
    except json.JSONDecodeError as error:
        cut = not error.doc.rstrip().endswith("}") or error.pos >= len(error.doc.rstrip())
        where = f"line {error.lineno}, column {error.colno}"
        raise damaged(path, "it is cut short" if cut else f"it is not valid JSON at {where}") from None
    except ValueError:
        raise damaged(path, "it is not JSON text") from None
    if document.get("format") != FORMAT:
        raise foreign
    return document
