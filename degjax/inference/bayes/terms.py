"""The two kinds of factor a prior is made of: a NumPyro distribution, and a normal law on the link scale."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.core.contract import Model
from degjax.errors import ModelError
from degjax.inference.bayes.chart import PLAIN, Chart, log_units
from degjax.numerics.compiling import jit
from degjax.numerics.precision import float64

DEFAULT = "default"
# A prior may put this much probability off its parameter's support; it is then cut at the bound.
_NEGLIGIBLE = 1e-6


class GivenDensity(NamedTuple):
    index: Any
    distribution: Any
    scales: Any

    def log_density(self, structure: Model, theta: Array) -> Array:
        log_unit = log_units(structure, theta, self.scales)[self.index]
        return self.distribution.log_prob(theta[self.index] * jnp.exp(-log_unit)) - log_unit


class LinkedDensity(NamedTuple):
    chart: Chart
    mean: Any
    whitener: Any

    def log_density(self, structure: Model, theta: Array) -> Array:
        position = self.chart.position(structure, theta)
        scores = (self.whitener * (position - self.mean)).sum(1)
        return -(scores**2).sum() / 2 - self.chart.log_volume(structure, position, theta)


def _sample(distribution: Any, key: Array, count: int) -> Array:
    return distribution.sample(jax.random.wrap_key_data(key, impl="threefry2x32"), (count,))


def in_float64(distribution: Any) -> Any:
    """`distribution` with NumPy doubles for numbers, so that other numbers reuse the same compiled code."""
    return jax.tree.map(lambda leaf: np.array(leaf, dtype=float), distribution)


@dataclass(frozen=True, eq=False)
class Given:
    """A NumPyro distribution for one parameter, measured in the unit that `scales` give it."""

    name: str
    distribution: Any
    label: str
    origin: str = "given"
    scales: tuple[float, float] = PLAIN

    @property
    def names(self) -> tuple[str, ...]:
        return (self.name,)

    @property
    def labels(self) -> tuple[str, ...]:
        return (self.label,)

    @property
    def bounds(self) -> tuple[float, float]:
        support = self.distribution.support
        support = getattr(support, "base_constraint", support)
        return float(getattr(support, "lower_bound", -math.inf)), float(
            getattr(support, "upper_bound", math.inf)
        )

    def only(self, names: Collection[str]) -> "Given":
        return self

    def density(self, model: Model) -> GivenDensity:
        return GivenDensity(np.int32(model.names.index(self.name)), self.distribution, np.array(self.scales))

    @float64
    def draw(self, model: Model, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draws [count, 1], in the parameter's own unit."""
        key = rng.integers(2**32, size=2, dtype=np.uint32)
        try:
            return np.asarray(jit(_sample, True, 2)(self.distribution, key, count))[:, None]
        except NotImplementedError:
            raise ModelError(
                f"The prior of {self.name!r}, {self.label}, cannot be drawn from. Give a proper distribution."
            ) from None

    @float64
    def check_support(self, model: Model) -> None:
        support, (low, high) = model.supports[self.name], self.bounds
        if low >= support.low and high <= support.high:
            return
        try:
            edges = np.clip([support.low, support.high], low, high)
            ends = [
                float(self.distribution.cdf(edge)) if low < edge < high else float(edge == high)
                for edge in edges
            ]
            outside = 1 - (ends[1] - ends[0])
        except NotImplementedError:
            draws = self.draw(model, np.random.default_rng(0), 1 << 18)
            outside = float(np.mean((draws <= support.low) | (draws >= support.high)))
        if not outside <= _NEGLIGIBLE:
            example = "LogNormal, Gamma" if support[:2] == (0, math.inf) else "Uniform"
            raise ModelError(
                f"The prior of {self.name!r}, {self.label}, puts {100 * outside:.3g} % of its probability off "
                f"the parameter's support: {self.name!r} must be {support}. Use a distribution that stays "
                f"there, such as {example} or TruncatedNormal."
            )


@dataclass(frozen=True, eq=False)
class Linked:
    """A joint normal law for the links of several parameters, in the units that `scales` give them."""

    names: tuple[str, ...]
    mean: np.ndarray
    covariance: np.ndarray
    labels: tuple[str, ...]
    origin: str
    scales: tuple[float, float]

    def only(self, names: Collection[str]) -> "Linked":
        """The margin of `names`."""
        kept = [k for k, name in enumerate(self.names) if name in names]
        return replace(
            self,
            names=tuple(self.names[k] for k in kept),
            mean=self.mean[kept],
            covariance=self.covariance[np.ix_(kept, kept)],
            labels=tuple(self.labels[k] for k in kept),
        )

    def chart(self, model: Model) -> Chart:
        return Chart.of(model, self.scales, np.isin(model.names, self.names))

    def index(self, model: Model) -> list[int]:
        return [model.names.index(name) for name in self.names]

    def density(self, model: Model) -> LinkedDensity:
        index, size = self.index(model), len(model.names)
        mean, whitener = np.zeros(size), np.zeros((size, size))
        mean[index], whitener[np.ix_(index, index)] = (
            self.mean,
            np.linalg.inv(np.linalg.cholesky(self.covariance)),
        )
        return LinkedDensity(self.chart(model), mean, whitener)

    def unlink(self, model: Model, links: np.ndarray) -> np.ndarray:
        """The parameters [..., names] in their own units."""
        position = np.zeros((*links.shape[:-1], len(model.names)))
        position[..., self.index(model)] = links
        return self.chart(model).unlink(position)[..., self.index(model)]

    def draw(self, model: Model, rng: np.random.Generator, count: int) -> np.ndarray:
        scores = rng.standard_normal((count, len(self.names)))
        return self.unlink(model, self.mean + scores @ np.linalg.cholesky(self.covariance).T)


Term = Given | Linked


def link_label(model: Model, name: str, median: float, sd: float) -> str:
    """A normal law on a parameter's link scale, in words."""
    low, high, _ = model.supports[name]
    if math.isinf(low) and math.isinf(high):
        return f"Normal({median:.4g}, {sd:.3g})"
    if (low, high) == (0, math.inf):
        return f"LogNormal(log {median:.4g}, {sd:.3g})"
    link = "log distance to the bound" if math.isinf(high - low) else "logit"
    return f"median {median:.4g}, {link} normal with sd {sd:.3g}"
