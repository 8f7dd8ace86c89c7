"""Keep compiled programs between runs."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import platformdirs

_FAULT = r"Error (reading|writing) persistent compilation cache"


def _folder() -> Path | None:
    """The cache's folder, if it exists or can be made."""
    try:
        path = platformdirs.user_cache_path("degjax", appauthor=False) / "jax"
        if not path.is_absolute():  # there is no home folder
            return None
        # What it holds is run as code, so others may not write to it.
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return path


@contextlib.contextmanager
def persistent() -> Iterator[None]:
    """Use JAX's persistent cache, in the user's cache folder unless JAX has been given another.

    A cache that cannot be read or written only costs time, so that passes in silence.
    """
    if jax.config.values["jax_enable_compilation_cache"]:
        if not jax.config.values["jax_compilation_cache_dir"] and (folder := _folder()):
            _remove_empty_entries(folder)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            if not os.access(folder, os.W_OK):
                jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
        if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _FAULT)
        yield


def _remove_empty_entries(folder: Path) -> None:
    """A run stopped as it wrote leaves an empty entry, which JAX would neither read nor replace."""
    with contextlib.suppress(OSError):
        for entry in folder.glob("*-cache"):
            if entry.stat().st_size == 0:
                entry.unlink()
