"""Keep compiled programs between runs, in a folder that mends itself and stays small.

A cache that cannot be read or written only costs time, so every such fault passes in silence. No lock is
needed: a run that loses an entry to another compiles it again.
"""

import contextlib
import glob
import os
from collections.abc import Iterator
from pathlib import Path

import jax
import platformdirs

from degjax.errors import intercepting

MOST_BYTES = 512 << 20
_FAULT = "Error (reading|writing) persistent compilation cache entry for '"


@contextlib.contextmanager
def persistent() -> Iterator[None]:
    """Use JAX's persistent cache, in the user's cache folder unless JAX has been given another."""
    settings = jax.config.values
    wanted = settings["jax_enable_compilation_cache"] and not settings["jax_compilation_cache_dir"]
    if folder := _own_folder() if wanted else None:
        trim(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        if not os.access(folder, os.W_OK):
            jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    with intercepting(_discard, UserWarning, _FAULT):
        yield
    if folder:
        trim(folder)


def _own_folder() -> Path | None:
    with contextlib.suppress(OSError, RuntimeError):
        path = platformdirs.user_cache_path("degjax", appauthor=False) / "jax"
        if path.is_absolute():  # or else there is no home folder
            # What it holds is run as code, so others may not write to it.
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            return path
    return None


def _discard(fault: Warning) -> None:
    """JAX never replaces an entry, even one it cannot read. It names only the program, which may have several."""
    program = glob.escape(str(fault).split("'")[1])
    for entry in Path(jax.config.values["jax_compilation_cache_dir"]).glob(f"{program}-*-cache"):
        with contextlib.suppress(OSError):
            entry.unlink()


def trim(folder: Path, most_bytes: int = MOST_BYTES) -> None:
    """Remove the least recently used entries beyond `most_bytes`, and empty ones, of which JAX does not warn."""
    entries = []
    for entry in folder.glob("*-cache"):
        with contextlib.suppress(OSError):
            facts = entry.stat()
            entries.append((max(facts.st_atime, facts.st_mtime), facts.st_size, entry))
    for _, size, entry in sorted(entries, reverse=True):
        most_bytes -= size
        if most_bytes < 0 or size == 0:
            with contextlib.suppress(OSError):
                entry.unlink()
