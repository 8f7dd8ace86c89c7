import os
import tempfile

from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

# Most of the time goes on compiling, so workers and child processes share their programs for one run.
if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
    PROGRAMS = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = PROGRAMS.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # One worker may read an entry that another is still writing. It then compiles the program itself.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache entry")


def pytest_unconfigure():
    if "PROGRAMS" in globals():
        PROGRAMS.cleanup()
