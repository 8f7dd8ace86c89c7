"""Write a file completely or not at all."""

import errno
import os
import secrets
import shutil
import threading
from pathlib import Path

from degjax.errors import DegjaxError

#: Held while a temporary file exists, so that a program can wait for it before it exits abruptly.
WRITING = threading.Lock()


class _CannotWrite(DegjaxError, OSError):
    """Callers may catch a failed write as either."""


def as_path(path: str | os.PathLike[str]) -> Path:
    """A user's path, with ~ expanded."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in os.fsdecode(path):
        shown = repr(path) if isinstance(path, str) else f"a {type(path).__name__}"
        raise DegjaxError(f"The path must be the name of a file, not {shown}.")
    return Path(os.path.expanduser(os.fsdecode(path)))


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Put `content` (text goes as UTF-8) at `path`. If that fails, whatever was there stays as it was.

    A link is followed, and a file that is replaced keeps its permissions.
    """
    target = as_path(path)
    raw = content.encode("utf-8", "replace") if isinstance(content, str) else content
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(raw)  # a device or a pipe must not be replaced by a file
        else:
            with WRITING:
                _replace(Path(os.path.realpath(target)), raw)
    except OSError as error:
        absent = isinstance(error, FileNotFoundError)
        reason = f"there is no folder {str(target.parent)!r}" if absent else error.strerror or error
        raise _CannotWrite(
            f"Cannot write {str(target)!r}: {reason}. Nothing was changed. Give a path that can be written."
        ) from error


def _replace(target: Path, raw: bytes) -> None:
    exists = target.exists()
    if exists and not os.access(target, os.W_OK):
        raise PermissionError(errno.EACCES, "the file is read-only")
    # In the same folder, because only a rename within one file system is atomic.
    temporary = target.with_name(f".degjax-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            if exists:
                _keep_permissions(target, temporary)
            file.write(raw)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        if temporary.exists():
            temporary.unlink()


def _keep_permissions(target: Path, temporary: Path) -> None:
    # Network shares and memory sticks may have no permissions to set, and then the two are equal.
    if target.stat().st_mode != temporary.stat().st_mode:
        shutil.copymode(target, temporary)
