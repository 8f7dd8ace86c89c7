"""Accelerated degradation tests: fit a process, predict life, update it, and plan the next test."""

import lazy_loader

# The public names are listed in __init__.pyi. Each is imported on first use, so a fit does not
# wait for NumPyro, Optax or Matplotlib.
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from degjax.results.release import release

        return release()
    return _public(name)
