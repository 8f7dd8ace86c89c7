import os
import tempfile
from importlib.metadata import version

import jax
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")

# Most of the tests' time goes on compiling, and these flags halve it. The library itself sets none: the
# notebooks and the demo in `.ci/run` compile as a user's programs do, and so do the tests with XLA_FLAGS="".
OLDER_EMITTERS = version("jaxlib").startswith(("0.9.", "0.10."))
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_backend_optimization_level=1" + " --xla_cpu_use_fusion_emitters=false" * OLDER_EMITTERS,
)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """The workers of one run take whole files, whose tests need the same programs, and share what they compile."""
    if getattr(config.option, "dist", None) == "load":
        config.option.dist = "loadfile"
    if "PYTEST_XDIST_WORKER" not in os.environ:
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["DEGJAX_TEST_PROGRAMS"] = folder.name
    elif not jax.config.jax_compilation_cache_dir:
        jax.config.update("jax_compilation_cache_dir", os.environ["DEGJAX_TEST_PROGRAMS"])
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.5)
        # One may read an entry that another is still writing. It then compiles the program itself.
        config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache entry")
