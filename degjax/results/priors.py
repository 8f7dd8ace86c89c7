"""NumPyro distributions as plain data: a class of NumPyro's by name, and the arguments that make it."""

import inspect
from typing import Any

import jax
import numpy as np

from degjax.errors import DegjaxError
from degjax.numerics.precision import float64

_ATTRIBUTES = {"base_distribution": "base_dist"}


def _classes() -> dict[str, type]:
    """Everything a stored prior may name."""
    from numpyro import distributions
    from numpyro.distributions import constraints, transforms

    bases = (distributions.Distribution, transforms.Transform, constraints.Constraint)
    found = [each for module in (distributions, transforms, constraints) for each in vars(module).values()]
    return {each.__name__: each for each in found if isinstance(each, type) and issubclass(each, bases)}


def _arguments(part: Any) -> dict[str, Any]:
    parameters = inspect.signature(type(part).__init__).parameters.values()
    names = [each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    values = {name: getattr(part, _ATTRIBUTES.get(name, name), None) for name in names[1:]}
    return {name: value for name, value in values.items() if value is not None and name != "validate_args"}


def _encode(part: Any, classes: dict[str, type]) -> Any:
    if getattr(part, "reinterpreted_batch_ndims", None) == 0:
        part = getattr(part, "base_constraint", part)
    if classes.get(type(part).__name__) is type(part):
        arguments = {name: _encode(value, classes) for name, value in _arguments(part).items()}
        return {"class": type(part).__name__, "arguments": arguments}
    if isinstance(part, list | tuple):
        return {"items": [_encode(each, classes) for each in part]}
    numbers = np.asarray(part, dtype=float)
    # JSON has no infinity.
    return numbers.tolist() if np.isfinite(numbers).all() else numbers.astype(str).tolist()


def _decode(record: Any, classes: dict[str, type]) -> Any:
    if not isinstance(record, dict):
        return np.array(record, dtype=float)
    if "items" in record:
        return [_decode(each, classes) for each in record["items"]] or ()
    arguments = {name: _decode(value, classes) for name, value in record["arguments"].items()}
    return classes[record["class"]](**arguments)


@float64
def decode(record: Any) -> Any:
    return _decode(record, _classes())


@float64
def encode(name: str, distribution: Any) -> Any:
    """`distribution`, the prior of `name`, as JSON data from which `decode` is seen to make it again."""
    classes = _classes()
    try:
        record = _encode(distribution, classes)
        pairs = zip(jax.tree.leaves(distribution), jax.tree.leaves(_decode(record, classes)), strict=True)
        if all(np.allclose(old, new, rtol=1e-6, atol=0) for old, new in pairs):
            return record
    except (TypeError, ValueError, AssertionError):
        pass
    raise DegjaxError(
        f"The prior of {name!r}, {describe(distribution)}, cannot be stored: only NumPyro's own distributions "
        "and transforms can. Express it with those, or keep the draws with posterior.to_arviz()."
    )


def describe(part: Any) -> str:
    """A distribution as the call that makes it."""
    if isinstance(part, list | tuple):
        return f"[{', '.join(map(describe, part))}]"
    if isinstance(part, int | float | np.ndarray | np.generic | jax.Array):
        return describe(list(np.asarray(part))) if np.ndim(part) else f"{float(part):.6g}"
    shown = {
        name: value for name, value in _arguments(part).items() if name != "domain" and "shape" not in name
    }
    return f"{type(part).__name__}({', '.join(f'{name}={describe(value)}' for name, value in shown.items())})"
