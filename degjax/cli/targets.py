"""The files that a command is to write."""

import os
from pathlib import Path

from degjax.errors import DegjaxError


def _same(one: Path, other: Path) -> bool:
    try:
        return os.path.samefile(one, other)
    except OSError:
        return os.path.realpath(one) == os.path.realpath(other)


def check_outputs(inputs: list[Path], outputs: list[tuple[str, Path]], saved: Path | None) -> None:
    """Refuse an output, given with its flag, that would replace an input or cannot be written, before any work."""
    taken = [(path, "an input of the study") for path in inputs]
    for option, path in outputs:
        for other, what in taken:
            if _same(path, other):
                raise DegjaxError(
                    f"{option} would overwrite {str(path)!r}, which is {what}. Give another path."
                )
        taken.append((path, f"written by {option}"))
        folder = path.parent
        if saved is not None and _same(folder, saved):  # this folder is made if need be
            folder = next(each for each in (folder, *folder.absolute().parents) if os.path.lexists(each))
        if path.is_dir():
            fault = "it is a folder"
        elif option == "--report" and path.suffix.lower() not in ("", ".html", ".htm"):
            fault = "the report is an HTML page, so its name ends in .html"
        elif not folder.is_dir():
            fault = f"there is no folder {str(folder)!r}"
        elif not os.access(path if path.exists() else folder, os.W_OK):
            fault = "you have no permission to"
        else:
            continue
        raise DegjaxError(f"{option} cannot write {str(path)!r}: {fault}. Give another path.")
