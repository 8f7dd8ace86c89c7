"""What a NumPyro distribution is made of: its arguments, and where its probability lies."""

import inspect
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.core.support import Link, Support
from degjax.numerics.arrays import Numbers, Scalar
from degjax.numerics.precision import float64

if TYPE_CHECKING:
    from numpyro.distributions import Distribution
    from numpyro.distributions.constraints import Constraint
    from numpyro.distributions.transforms import Transform

#: A distribution, or anything that one is made from.
Part: TypeAlias = "Distribution | Transform | Constraint | Numbers | list[Part] | tuple[Part, ...]"
Batch: TypeAlias = Float[np.ndarray, "*components"]

_OTHER_FORMS = ("covariance_matrix", "precision_matrix", "scale_matrix", "rate_matrix")


class Component(NamedTuple):
    """A weighted distribution, or a batch of them, that counts only between its bounds; a pytree."""

    weight: Batch
    low: Batch
    high: Batch
    distribution: "Distribution"

    @property
    def middle(self) -> Batch:
        return Link(self.low, self.high).natural(np.zeros(np.shape(self.low)))

    def log_density(self, value: Scalar) -> Float[jax.Array, " components"]:
        inside = (value > self.low) & (value < self.high)
        log_prob = self.distribution.log_prob(jnp.where(inside, value, self.middle))
        return jnp.where(inside, jnp.log(self.weight) + log_prob, -jnp.inf).ravel()

    def mass_outside(self, support: Support) -> float:
        """NaN, or a NotImplementedError, where NumPyro does not give the distribution function."""
        edges = [self.low, *(np.clip(end, self.low, self.high) for end in support[:2]), self.high]
        below = [np.where(np.isinf(edge), edge > 0, self.distribution.cdf(edge)) for edge in edges]
        tails = [np.where(edges[k] < edges[k + 1], below[k + 1] - below[k], 0.0) for k in (0, 2)]
        return float(np.sum(self.weight * sum(tails)))


def ends_of(constraint: "Constraint") -> list[Batch]:
    constraint = getattr(constraint, "base_constraint", constraint)
    ends = getattr(constraint, "lower_bound", -np.inf), getattr(constraint, "upper_bound", np.inf)
    return list(np.array(np.broadcast_arrays(*ends), dtype=float))


def _pushed(components: list[Component], transform: "Transform") -> list[Component]:
    """The components after `transform`. Their new bounds are the images of the old."""
    from numpyro.distributions import TransformedDistribution, transforms

    if isinstance(transform, transforms.ComposeTransform):
        for part in transform.parts:
            components = _pushed(components, part)
        return components
    if isinstance(transform, transforms.AbsTransform):
        both = components + _pushed(components, transforms.AffineTransform(0.0, -1.0))
        return [each._replace(low=np.maximum(each.low, 0.0)) for each in both if np.any(each.high > 0)]
    moved = []
    for weight, low, high, base in components:
        images = np.array([transform(np.clip(end, *ends_of(transform.domain))) for end in (low, high)])
        images[np.abs(images) < 1e-300] = 0.0  # NumPyro's sigmoid stops just short of 0
        low, high = ends_of(transform.codomain) if np.isnan(images).any() else np.sort(images, axis=0)
        moved.append(
            Component(weight, low, high, TransformedDistribution(base, transform, validate_args=False))
        )
    return moved


@float64
def components_of(distribution: "Distribution") -> list[Component]:
    """`distribution` as a sum of components with true bounds.

    NumPyro's `support` will not serve: after a transform it is all that the last one could give, and that
    of a mixture is its first component's.
    """
    from numpyro import distributions

    if isinstance(distribution, distributions.FoldedDistribution) or (
        type(distribution).log_prob is distributions.TransformedDistribution.log_prob
    ):
        whole = distributions.transforms.ComposeTransform(distribution.transforms)
        return _pushed(components_of(distribution.base_dist), whole)
    if isinstance(distribution, distributions.MixtureGeneral):
        weights = np.moveaxis(np.asarray(distribution.mixing_distribution.probs), -1, 0)
        mixed = list(zip(weights, distribution.component_distributions, strict=True))
    elif isinstance(distribution, distributions.MixtureSameFamily) and not distribution.batch_shape:
        mixed = [(np.asarray(distribution.mixing_distribution.probs), distribution.component_distribution)]
    else:
        low, high = ends_of(distribution.support)
        return [Component(np.ones(()), low, high, distribution)]
    return [
        each._replace(weight=share * each.weight) for share, part in mixed for each in components_of(part)
    ]


def in_float64(distribution: "Distribution") -> "Distribution":
    """`distribution` with NumPy doubles for numbers, so that other numbers reuse the same compiled code."""
    return jax.tree.map(lambda leaf: np.array(leaf, dtype=float), distribution)


def arguments_of(part: Part) -> dict[str, Part]:
    """The arguments that make `part` again, as far as it keeps them under their own names."""
    parameters = inspect.signature(type(part).__init__).parameters.values()
    names = [each.name for each in parameters if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    # A matrix may be given in any one of three forms, and NumPyro keeps its Cholesky factor.
    left_out = ("validate_args", *_OTHER_FORMS * ("scale_tril" in names))
    kept = [name for name in names[1:] if name not in left_out]
    values = {name: getattr(part, name.replace("base_distribution", "base_dist"), None) for name in kept}
    return {name: value for name, value in values.items() if value is not None}


def is_inverse(part: Part) -> bool:
    """Whether `part` is the `.inv` of a transform, which has no public class."""
    return type(part).__name__.startswith("_") and hasattr(part, "inv")


@float64
def describe(part: Part) -> str:
    """A distribution as the call that makes it."""
    if isinstance(part, list | tuple):
        return f"[{', '.join(map(describe, part))}]"
    if isinstance(part, int | float | np.ndarray | np.generic | jax.Array):
        return describe(list(np.asarray(part))) if np.ndim(part) else f"{float(part):.6g}"
    if is_inverse(part):
        return f"{describe(cast('Transform', part).inv)}.inv"
    shown = [
        f"{name}={describe(value)}"
        for name, value in arguments_of(part).items()
        if name != "domain" and "shape" not in name
    ]
    return f"{type(part).__name__}({', '.join(shown)})"
