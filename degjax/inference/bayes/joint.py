"""A prior on several parameters together, or on their logarithms: a NumPyro distribution, or a user's log-density."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Self, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import UNSCALED, Bounds, bounds_of
from degjax.core.parameters import Params
from degjax.core.support import Link
from degjax.errors import ModelError
from degjax.inference.bayes.distributions import describe, ends_of, in_float64
from degjax.inference.bayes.factors import NEGLIGIBLE, DistributionPrior, Factor, LinkNormalPrior, drawn
from degjax.numerics.arrays import Numbers, Scalar, Theta
from degjax.numerics.precision import float64
from degjax.numerics.tempering import scattered, tempered_draws

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

#: The log-density, up to a constant, of a dict that holds the entries of the prior's key.
LogDensity: TypeAlias = Callable[[Params], Numbers]
Values: TypeAlias = Float[np.ndarray, "count names"]

LOG = "log "
_TRIED = 8192  # points, to see where a function is finite
#: A logarithm, and a plain number, beyond which draws show a prior to be improper.
_FARTHEST = 300.0, 1e12


def _inside(distribution: "Distribution", value: Float[jax.Array, "..."]) -> Bool[jax.Array, ""]:
    """After a transform, NumPyro's `support` is all that the transform could give, so the base is asked too."""
    from numpyro import distributions

    inside = jnp.all(distribution.support(value))
    if isinstance(distribution, distributions.TransformedDistribution):
        for transform in reversed(distribution.transforms):
            value = transform.inv(value)
    elif not isinstance(distribution, distributions.Independent | distributions.ExpandedDistribution):
        return inside
    return inside & _inside(distribution.base_dist, value)


class JointDensity(eqx.Module):
    """A `JointPrior` as a pytree. It has a `distribution` or a `function`."""

    distribution: "Distribution | None"
    function: LogDensity | None = eqx.field(static=True)
    keys: tuple[str, ...] = eqx.field(static=True)
    index: tuple[int, ...] = eqx.field(static=True)

    def log_density(self, values: Float[jax.Array, " names"]) -> Scalar:
        """That of the parameters themselves, on the natural scale."""
        logged = [key.startswith(LOG) for key in self.keys]
        stated = [jnp.log(values[k]) if log else values[k] for k, log in enumerate(logged)]
        log_slope = -sum(each for each, log in zip(stated, logged, strict=True) if log)
        if self.distribution is None:
            assert self.function is not None
            found = jnp.asarray(self.function(dict(zip(self.keys, stated, strict=True))), float)
            return found + log_slope
        if self.distribution.shape() == (2, 2):
            first, second, correlation = stated
            shared = correlation * first * second
            value = jnp.array([[first**2, shared], [shared, second**2]])
            log_slope = jnp.log(4 * (first * second) ** 2)
        else:
            value = jnp.stack(stated).reshape(self.distribution.shape())
        found = jnp.sum(self.distribution.log_prob(value)) + log_slope
        return jnp.where(_inside(self.distribution, value), found, -jnp.inf)

    def log_densities(self, structure: AbstractModel, theta: Theta) -> Theta:
        """The parameters share the one term equally."""
        index = np.array(self.index)
        return jnp.zeros_like(theta).at[index].set(self.log_density(theta[index]) / len(index))


_log_densities = jax.jit(jax.vmap(JointDensity.log_density, (None, 0)))


@dataclass(frozen=True, eq=False)
class JointPrior(Factor):
    """`keys` are the `names`, each perhaps after "log ". `law` is None once a function has been left out of a file."""

    keys: tuple[str, ...]
    law: "Distribution | LogDensity | None"

    @property
    def distribution(self) -> "Distribution | None":
        from numpyro.distributions import Distribution

        return self.law if isinstance(self.law, Distribution) else None

    @property
    def _logged(self) -> Bool[np.ndarray, " names"]:
        return np.array(self.keys) != np.array(self.names)

    @property
    def title(self) -> str:
        return f"The prior of {self.keys if len(self.keys) > 1 else self.keys[0]!r}"

    @property
    def bounds(self) -> Bounds:
        """Those that the distribution puts on each parameter alone."""
        ends, given = np.repeat([[-np.inf], [np.inf]], len(self.keys), axis=1), self.distribution
        if given is not None and given.shape() != (2, 2):
            ends = np.array([np.broadcast_to(end, len(self.keys)) for end in ends_of(given.support)])
        with np.errstate(over="ignore"):
            return np.where(self._logged, np.exp(ends), ends)

    def only(self, names: Collection[str]) -> Self:
        if taken := [name for name in self.names if name not in names]:
            raise ModelError(
                f"{self.title} is joint, so a later prior cannot replace that of {taken[0]!r} alone. Replace all of "
                "it, or none."
            )
        return self

    def density(self, model: AbstractModel) -> JointDensity:
        if self.law is None:
            raise ModelError(
                f"{self.title} was a function, and code is never saved. Sample again with all the data and "
                f"priors=[posterior.priors, {{{self.keys!r}: function}}]."
            )
        given = self.distribution
        return JointDensity(given, self.law if given is None else None, self.keys, tuple(self.index(model)))

    def _link(self, model: AbstractModel) -> Link:
        low, high = bounds_of(model)[:, self.index(model)]
        return Link(*np.clip(self.bounds, low, high))

    @float64
    def _heights(self, model: AbstractModel, links: Values) -> Float[np.ndarray, " count"]:
        """The log-density of the parameters' links."""
        link = self._link(model)
        with np.errstate(all="ignore"):
            found = np.asarray(_log_densities(self.density(model), link.natural(links)))
            found = found + link.log_slope(links).sum(1)
        return np.where(np.isfinite(found), found, -np.inf)

    def _from_distribution(self, rng: np.random.Generator, count: int) -> Values | None:
        """None unless the prior is a distribution that NumPyro can draw from."""
        if (given := self.distribution) is None or (values := drawn(given, rng, count)) is None:
            return None
        if given.shape() == (2, 2):
            sds = np.sqrt(values[:, [0, 1], [0, 1]])
            return np.column_stack([sds, values[:, 0, 1] / sds.prod(1)])
        with np.errstate(over="ignore"):
            return np.where(self._logged, np.exp(values.reshape(count, -1)), values.reshape(count, -1))

    def draw(self, model: AbstractModel, rng: np.random.Generator, count: int) -> Values:
        if (values := self._from_distribution(rng, count)) is not None:
            return values
        link = self._link(model)
        farthest = np.where(np.isinf(link.low) & np.isinf(link.high), *_FARTHEST[::-1])
        links = tempered_draws(partial(self._heights, model), len(self.keys), rng, count, farthest)
        if links is None:
            raise ModelError(
                f"{self.title} cannot be drawn from: it is improper, or too narrow to find. Give a proper "
                "distribution, or data."
            )
        return link.natural(links)

    def plausible(self, model: AbstractModel, count: int) -> Values:
        """`count` values that the prior allows, from which to seek a mode; none if none can be found."""
        rng = np.random.default_rng(0)
        if (values := self._from_distribution(rng, _TRIED)) is not None:
            return values[:count]
        links = scattered(rng, _TRIED, len(self.keys))
        heights = self._heights(model, links)
        # Where the density is flat, the moderate values come first.
        order = np.argsort(np.abs(links).sum(1) - heights)[: min(count, np.isfinite(heights).sum())]
        return self._link(model).natural(links[np.resize(order, count) if len(order) else order])

    def check(self, model: AbstractModel) -> None:
        """Refuse a function that cannot be evaluated, and a distribution that leaves the parameters' ranges."""
        if self.distribution is None:
            self._check_function(model)
            return
        (low, high), (least, most) = bounds_of(model)[:, self.index(model)], self.bounds
        if self.distribution.shape() == (2, 2) or ((least >= low) & (most <= high)).all():
            return
        if (values := self._from_distribution(np.random.default_rng(0), 1 << 18)) is not None:
            outside = ((values < low) | (values > high)).mean(0)
            if outside.max() > NEGLIGIBLE:
                name = self.names[outside.argmax()]
                raise ModelError(
                    f"{self.title} puts {100 * outside.max():.3g} % of its probability off the support of {name!r}, "
                    f"which must be {model.supports[name]}. Use a distribution that stays there"
                    + (f', or put it on "{LOG}{name}".' if low[outside.argmax()] == 0 else ".")
                )

    @float64
    def _check_function(self, model: AbstractModel) -> None:
        try:
            shape = jax.eval_shape(self.density(model).log_density, np.ones(len(self.keys))).shape
        except KeyError as error:
            raise ModelError(f"{self.title} asks for {error}, but its dict holds only those keys.") from error
        except TypeError as error:
            raise ModelError(
                f"{self.title} must take one dict and return a log-density, written with jax.numpy (jnp.log, "
                "jnp.where) in place of math, numpy, float() or `if`."
            ) from error
        if shape:
            raise ModelError(f"{self.title} must return one number, not an array of shape {shape}.")


PriorFactor: TypeAlias = DistributionPrior | LinkNormalPrior | JointPrior


def parameter_in(model: AbstractModel, key: str) -> str:
    """The name that an entry of a key speaks of."""
    return key if key in model.names else key.removeprefix(LOG)


def _check_shape(model: AbstractModel, prior: JointPrior, given: "Distribution") -> None:
    from numpyro.distributions import Delta, constraints

    count, supports = len(prior.keys), [model.supports[name][:2] for name in prior.names]
    if given.shape() == (2, 2) and given.support is constraints.positive_definite:
        if prior.keys != prior.names or supports != [(0, math.inf), (0, math.inf), (-1, 1)]:
            raise ModelError(
                f"{prior.title} is on a covariance matrix, so its key must be two standard deviations and then their "
                "correlation."
            )
    elif given.shape() not in [(count,), *[()] * (count == 1)]:
        raise ModelError(
            f"{prior.title} must be a distribution of {count} number(s), but {type(given).__name__} has the shape "
            f"{given.shape()}."
        )
    thin = (constraints.simplex, constraints.sphere, constraints.zero_sum(1))
    if (
        given.support.is_discrete
        or given.support in thin
        or isinstance(getattr(given, "base_dist", given), Delta)
    ):
        raise ModelError(
            f"{prior.title} must be continuous and leave each parameter free, and {type(given).__name__} does not. "
            "Give another distribution."
        )


def joint_prior(
    model: AbstractModel, keys: Sequence[str], law: "Distribution | LogDensity | None"
) -> JointPrior:
    """The checked prior on `keys`, which are known to speak of free parameters."""
    from numpyro.distributions import Distribution

    names = tuple(parameter_in(model, key) for key in keys)
    for key, name in zip(keys, names, strict=True):
        if key != name and model.supports[name].low < 0:
            raise ModelError(
                f"There is a prior for {key!r}, but {name!r} may be negative. Put it on {name!r}."
            )
    text = "a log-density"
    if isinstance(law, Distribution):
        law, text = in_float64(law), describe(law)
    elif law is not None:
        # A new wrapper each time, since the same function may read numbers that have changed in between.
        law, text = partial(law), f"the function {getattr(law, '__name__', '')}".strip()
    labels = [f"{text} on ({', '.join(keys)})", *[f"joint with {names[0]}"] * (len(names) - 1)]
    prior = JointPrior(names, tuple(labels), "given", UNSCALED, tuple(keys), law)
    if prior.distribution is not None:
        _check_shape(model, prior, prior.distribution)
    if law is not None:
        prior.check(model)
    return prior
