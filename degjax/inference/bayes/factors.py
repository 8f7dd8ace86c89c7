"""The factors a prior is made of: a NumPyro distribution of one number, and a normal law on the link scale."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, UInt32

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import Coordinates, LogScales, Mask, log_units
from degjax.errors import ModelError
from degjax.inference.bayes.distributions import Component, components_of
from degjax.numerics.arrays import HostTheta, Theta
from degjax.numerics.precision import float64

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

DEFAULT = "default"
# A prior may put this much probability off its parameter's support; it is then cut at the bound.
NEGLIGIBLE = 1e-6


class DistributionDensity(NamedTuple):
    """A `DistributionPrior` as a pytree."""

    own: Mask
    components: list[Component]
    scales: LogScales

    def log_densities(self, structure: AbstractModel, theta: Theta) -> Theta:
        value, log_unit = (
            jnp.sum(jnp.where(self.own, each, 0.0))
            for each in (theta, log_units(structure, theta, self.scales))
        )
        parts = [each.log_density(value * jnp.exp(-log_unit)) for each in self.components]
        return jnp.where(self.own, jax.nn.logsumexp(jnp.concatenate(parts)) - log_unit, 0.0)


class LinkNormalDensity(NamedTuple):
    """A `LinkNormalPrior` as a pytree. `whitener` is triangular, so each parameter is given those before it."""

    coordinates: Coordinates
    mean: HostTheta
    whitener: Float[np.ndarray, "parameters parameters"]

    def log_densities(self, structure: AbstractModel, theta: Theta) -> Theta:
        position = self.coordinates.position(structure, theta)
        scores = (self.whitener * (position - self.mean)).sum(1)
        peaks = jnp.where(self.coordinates.free, jnp.diag(self.whitener) / math.sqrt(2 * math.pi), 1.0)
        return jnp.log(peaks) - scores**2 / 2 - self.coordinates.log_slopes(structure, position, theta)


@partial(jax.jit, static_argnums=2)
def _sample(
    distribution: "Distribution", key: UInt32[jax.Array, "2"], count: int
) -> Float[jax.Array, " count"]:
    return distribution.sample(jax.random.wrap_key_data(key, impl="threefry2x32"), (count,))


@float64
def drawn(
    distribution: "Distribution", rng: np.random.Generator, count: int
) -> Float[np.ndarray, "count ..."] | None:
    """`count` draws, if NumPyro can make them."""
    try:
        return np.asarray(_sample(distribution, rng.integers(2**32, size=2, dtype=np.uint32), count))
    except NotImplementedError:
        return None


@dataclass(frozen=True, eq=False)
class Factor:
    """The prior of `names`, which are measured in the units that `scales` give them."""

    names: tuple[str, ...]
    labels: tuple[str, ...]
    origin: str
    scales: tuple[float, float]

    def index(self, model: AbstractModel) -> list[int]:
        return [model.names.index(name) for name in self.names]


@dataclass(frozen=True, eq=False)
class DistributionPrior(Factor):
    """A NumPyro distribution for one parameter."""

    distribution: "Distribution"

    @cached_property
    def components(self) -> list[Component]:
        return components_of(self.distribution)

    @property
    def bounds(self) -> tuple[float, float]:
        return min(np.min(each.low) for each in self.components), max(
            np.max(each.high) for each in self.components
        )

    def only(self, names: Collection[str]) -> Self:
        return self

    def density(self, model: AbstractModel) -> DistributionDensity:
        return DistributionDensity(np.isin(model.names, self.names), self.components, np.array(self.scales))

    def draw(
        self, model: AbstractModel, rng: np.random.Generator, count: int
    ) -> Float[np.ndarray, "count 1"]:
        """Draws in the parameter's own unit."""
        if (values := drawn(self.distribution, rng, count)) is None:
            raise ModelError(
                f"The prior of {self.names[0]!r}, {self.labels[0]}, cannot be drawn from. Give a proper distribution."
            )
        return values[:, None]

    @float64
    def check_support(self, model: AbstractModel) -> None:
        name, (low, high) = self.names[0], self.bounds
        support = model.supports[name]
        if low >= support.low and high <= support.high:
            return
        try:
            outside = sum(each.mass_outside(support) for each in self.components)
        except NotImplementedError:
            outside = math.nan
        if math.isnan(outside):
            draws = self.draw(model, np.random.default_rng(0), 1 << 18)
            outside = 1 - float(np.mean((draws > support.low) & (draws < support.high)))
        if outside > NEGLIGIBLE:
            example = "LogNormal, Gamma" if support[:2] == (0, math.inf) else "Uniform"
            raise ModelError(
                f"The prior of {name!r}, {self.labels[0]}, puts {100 * outside:.3g} % of its probability off "
                f"the parameter's support: {name!r} must be {support}. Use a distribution that stays "
                f"there, such as {example} or TruncatedNormal."
            )


@dataclass(frozen=True, eq=False)
class LinkNormalPrior(Factor):
    """A joint normal law for the links of several parameters."""

    mean: Float[np.ndarray, " names"]
    covariance: Float[np.ndarray, "names names"]

    def only(self, names: Collection[str]) -> Self:
        """The margin of `names`."""
        kept = [k for k, name in enumerate(self.names) if name in names]
        names, labels = (tuple(each[k] for k in kept) for each in (self.names, self.labels))
        return replace(
            self, names=names, labels=labels, mean=self.mean[kept], covariance=self.covariance[kept][:, kept]
        )

    def coordinates(self, model: AbstractModel) -> Coordinates:
        return Coordinates.one_to_one(model, self.scales, np.isin(model.names, self.names))

    def placement(self, model: AbstractModel) -> Float[np.ndarray, "names parameters"]:
        """The matrix that puts these links in their places among all the parameters."""
        return np.eye(len(model.names))[self.index(model)]

    def density(self, model: AbstractModel) -> LinkNormalDensity:
        placement, whitener = self.placement(model), np.linalg.inv(np.linalg.cholesky(self.covariance))
        return LinkNormalDensity(
            self.coordinates(model), self.mean @ placement, placement.T @ whitener @ placement
        )

    def draw(
        self, model: AbstractModel, rng: np.random.Generator, count: int
    ) -> Float[np.ndarray, "count names"]:
        """Draws in the parameters' own units."""
        links = (
            self.mean + rng.standard_normal((count, len(self.names))) @ np.linalg.cholesky(self.covariance).T
        )
        return self.coordinates(model).unitless(model, links @ self.placement(model))[:, self.index(model)]


class FactorDensity(Protocol):
    """A factor as a pytree."""

    def log_densities(self, structure: AbstractModel, theta: Theta) -> Theta: ...


def log_priors(structure: AbstractModel, densities: tuple[FactorDensity, ...], theta: Theta) -> Theta:
    """Each parameter's term in the log-density of the prior, on the natural scale and with its constant."""
    return sum((each.log_densities(structure, theta) for each in densities), jnp.zeros_like(theta))


def link_label(model: AbstractModel, name: str, median: float, sd: float) -> str:
    """A normal law on a parameter's link scale, in words."""
    low, high = model.supports[name][:2]
    if math.isinf(low) and math.isinf(high):
        return f"Normal({median:.4g}, {sd:.3g})"
    if (low, high) == (0, math.inf):
        return f"LogNormal(log {median:.4g}, {sd:.3g})"
    link = "log distance to the bound" if math.isinf(high - low) else "logit"
    return f"median {median:.4g}, {link} normal with sd {sd:.3g}"
