"""Random draws from a NumPy generator or from a JAX key, so that a sampler is written once for both."""

from collections.abc import Callable
from types import ModuleType
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray

from degjax.numerics.arrays import AnyArray, Numbers, Traced
from degjax.numerics.special import log_gamma_kernel

Size: TypeAlias = int | tuple[int, ...]
Draws: TypeAlias = Float[AnyArray, "*draws"]
Accepted: TypeAlias = Bool[AnyArray, "*draws"]


class KeyedGenerator:
    """The methods of `np.random.Generator` that samplers use, on a JAX key that is split at each call.

    Make it inside the function that is transformed. The body of a `lax` loop or branch, or a function under
    a further `vmap`, needs a generator of its own, made there from `key()`. Where NumPy would refuse a
    shape or a rate, which traced code cannot do, the draw is NaN.
    """

    def __init__(self, key: PRNGKeyArray) -> None:
        self._key = key

    def key(self) -> PRNGKeyArray:
        """A fresh key, independent of every other draw."""
        self._key, fresh = jax.random.split(self._key)
        return fresh

    def random(self, size: Size = ()) -> Traced:
        return jax.random.uniform(self.key(), _shape(size))

    def standard_normal(self, size: Size = ()) -> Traced:
        return jax.random.normal(self.key(), _shape(size))

    def standard_exponential(self, size: Size = ()) -> Traced:
        return jax.random.exponential(self.key(), _shape(size))

    def normal(self, loc: Numbers = 0.0, scale: Numbers = 1.0, size: Size | None = None) -> Traced:
        return loc + scale * self.standard_normal(_shape(size, loc, scale))

    def standard_gamma(self, shape: Numbers, size: Size | None = None) -> Traced:
        """Half of the draws underflow to 0 at shape 0.001, as NumPy's do: work in logs there."""
        return _gamma(self.key(), jnp.broadcast_to(jnp.asarray(shape, float), _shape(size, shape)))

    def gamma(self, shape: Numbers, scale: Numbers = 1.0, size: Size | None = None) -> Traced:
        return scale * self.standard_gamma(shape, _shape(size, shape, scale))

    def poisson(self, lam: Numbers = 1.0, size: Size | None = None) -> Traced:
        """The counts are floats."""
        return _poisson(self.key(), jnp.broadcast_to(jnp.asarray(lam, float), _shape(size, lam)))


Generator: TypeAlias = np.random.Generator | KeyedGenerator


def namespace_of(rng: Generator) -> ModuleType:
    """`jax.numpy` or NumPy, whichever the generator's draws belong to."""
    return jnp if isinstance(rng, KeyedGenerator) else np


def first_accepted(
    rng: Generator, propose: Callable[..., tuple[Draws, Accepted]], *arguments: Draws
) -> Draws:
    """Rejection sampling, element by element: `propose(rng, *arguments)` gives values and which to keep."""
    if isinstance(rng, KeyedGenerator):

        def again(state: tuple[PRNGKeyArray, Draws, Accepted]) -> tuple[PRNGKeyArray, Draws, Accepted]:
            key, draws, done = state
            inner = KeyedGenerator(key)
            values, accepted = propose(inner, *arguments)
            return inner.key(), jnp.where(done, draws, values), done | accepted

        start = rng.key(), jnp.zeros_like(arguments[0]), jnp.zeros_like(arguments[0], bool)
        return jax.lax.while_loop(lambda state: ~state[2].all(), again, start)[1]
    draws, pending = np.empty(len(arguments[0])), np.arange(len(arguments[0]))
    while pending.size:
        draws[pending], accepted = propose(rng, *(each[pending] for each in arguments))
        pending = pending[~accepted]
    return draws


def _shape(size: Size | None, *parameters: Numbers) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*map(jnp.shape, parameters)) if size is None else np.broadcast_shapes(size)


@jax.jit
def _gamma(key: PRNGKeyArray, shape: Traced) -> Traced:
    """Marsaglia and Tsang's method on the whole array at once; `jax.random.gamma` loops over its elements."""

    def propose(rng: Generator, centre: Draws) -> tuple[Draws, Accepted]:
        normal = rng.standard_normal(centre.shape)
        step = normal / jnp.sqrt(9 * centre)
        log_chance = normal**2 / 2 + centre * (3 * jnp.log1p(step) - step * (3 + step * (3 + step)))
        return centre * (1 + step) ** 3, -rng.standard_exponential(centre.shape) < log_chance

    rng, valid, small = KeyedGenerator(key), (shape >= 0) & (shape < jnp.inf), shape < 1
    draws = first_accepted(rng, propose, jnp.where(valid, shape + small, 1.0) - 1 / 3)
    shrink = jnp.exp(-rng.standard_exponential(shape.shape) / shape)
    return jnp.where(valid, draws * jnp.where(small, shrink, 1.0), jnp.nan)


@jax.jit
def _poisson(key: PRNGKeyArray, rate: Traced) -> Traced:
    """Inversion below rate 10 and Hörmann's transformed rejection above; `jax.random.poisson` is float32."""

    def propose(rng: Generator, rate: Draws) -> tuple[Draws, Accepted]:
        u, b = rng.random(rate.shape) - 0.5, 0.931 + 2.53 * jnp.sqrt(rate)
        a, edge = 0.02483 * b - 0.059, 0.5 - jnp.abs(u)
        count = jnp.floor((2 * a / edge + b) * u + rate + 0.43)
        log_mass = log_gamma_kernel(count + 1, jnp.log(rate / (count + 1))) - jnp.log(rate)
        height = rng.random(rate.shape) * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
        return count, (count >= 0) & (jnp.log(height) <= log_mass)

    def climb(count: int, state: tuple[Traced, Traced, Traced]) -> tuple[Traced, Traced, Traced]:
        passed, left, mass = state
        return passed + (left >= mass), left - mass, mass * rate / (count + 1)

    rng, valid = KeyedGenerator(key), (rate >= 0) & (rate < jnp.inf)
    few = jax.lax.fori_loop(0, 50, climb, (jnp.zeros_like(rate), rng.random(rate.shape), jnp.exp(-rate)))[0]
    many = first_accepted(rng, propose, jnp.where(valid, jnp.maximum(rate, 10.0), 10.0))
    return jnp.where(valid, jnp.where(rate < 10, few, many), jnp.nan)
