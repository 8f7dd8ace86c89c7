"""NumPyro distributions as plain data: a class of NumPyro's by name, and the arguments that make it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias, cast

import jax
import numpy as np

from degjax.errors import DegjaxError
from degjax.inference.bayes.distributions import Part, arguments_of, components_of, describe, is_inverse
from degjax.numerics.precision import float64

if TYPE_CHECKING:
    from numpyro.distributions import Distribution
    from numpyro.distributions.transforms import Transform

Encoded: TypeAlias = float | str | list["Encoded"] | dict[str, "Encoded"]


def _makers() -> dict[str, tuple[type, Callable[..., Part]]]:
    """Everything a stored prior may name: its class, and what makes one. `greater_than` is "_GreaterThan"."""
    from numpyro import distributions
    from numpyro.distributions import constraints, transforms

    bases = (distributions.Distribution, transforms.Transform)
    found = [each for module in (distributions, transforms) for each in vars(module).values()]
    classes = [each for each in found if isinstance(each, type) and issubclass(each, bases)]
    makers: dict[str, tuple[type, Callable[..., Part]]] = {each.__name__: (each, each) for each in classes}
    for name, each in vars(constraints).items():
        if name.islower() and isinstance(each, constraints.Constraint):
            makers["_" + name.title().replace("_", "")] = type(each), lambda each=each: each
        elif name.islower() and isinstance(each, type) and issubclass(each, constraints.Constraint):
            makers["_" + name.title().replace("_", "")] = each, each
    return makers


def _encode(part: Part, names: dict[type, str]) -> Encoded:
    if getattr(part, "reinterpreted_batch_ndims", None) == 0:
        part = getattr(part, "base_constraint", part)
    if isinstance(part, list | tuple):
        return {"items": [_encode(each, names) for each in part]}
    if is_inverse(part):
        return {"inverse": _encode(cast("Transform", part).inv, names)}
    if type(part) in names:
        arguments = {name: _encode(value, names) for name, value in arguments_of(part).items()}
        return {"class": names[type(part)], "arguments": arguments}
    numbers = np.asarray(part, dtype=float)
    # JSON has no infinity.
    return (numbers if np.isfinite(numbers).all() else numbers.astype(str)).tolist()


@float64
def decode(record: Encoded) -> Part:
    match record:
        case {"items": list(items)}:
            return [decode(each) for each in items] or ()
        case {"inverse": dict(transform)}:
            return cast("Transform", decode(transform)).inv
        case {"class": str(name), "arguments": dict(arguments)}:
            values = {key: decode(value) for key, value in arguments.items()}
            shapes = {
                key: tuple(np.array(values[key], int).tolist()) for key in values if key.endswith("_shape")
            }
            counts = {key: int(np.asarray(values[key])) for key in values if key.endswith("_ndims")}
            return _makers()[name][1](**values | shapes | counts)
    return np.array(record, dtype=float)


@float64
def encode(name: str, distribution: "Distribution") -> Encoded:
    """`distribution`, the prior of `name`, as JSON data from which `decode` is seen to make it again."""
    try:
        record = _encode(distribution, {kind: saved for saved, (kind, _) in _makers().items()})
        old, new = (
            jax.tree.leaves(each if each.shape() else components_of(each))
            for each in (distribution, cast("Distribution", decode(record)))
        )
        if all(np.allclose(*pair, rtol=1e-6, atol=0) for pair in zip(old, new, strict=True)):
            return record
    except (TypeError, ValueError, AssertionError):
        pass
    raise DegjaxError(
        f"The prior of {name!r}, {describe(distribution)}, cannot be stored: only NumPyro's own distributions "
        "and transforms can. Express it with those, or keep the draws with posterior.to_arviz()."
    )
