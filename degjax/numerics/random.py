"""Random draws from a NumPy generator or from a JAX key, so that a sampler is written once for both."""

from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, PRNGKeyArray

from degjax.numerics.arrays import AnyArray, Numbers, Traced
from degjax.numerics.special import log_gamma_kernel

Size: TypeAlias = int | tuple[int, ...]
Draws: TypeAlias = Float[AnyArray, "*draws"]
Mask: TypeAlias = Bool[AnyArray, "*draws"]
Drawn = TypeVar("Drawn")


class KeyedGenerator:
    """The methods of `np.random.Generator` that samplers use, on a JAX key that is split at each call.

    Make it inside the function that is transformed. The body of a `lax` loop or branch, or a function under
    a further `vmap`, needs a generator of its own, made there from `key()`. Where NumPy would refuse a
    shape or a rate, which traced code cannot do, the draw is NaN. Gamma and Poisson draws carry no derivative.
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
        return self.standard_normal(_shape(size, loc, scale)) * scale + loc

    def standard_gamma(self, shape: Numbers, size: Size | None = None) -> Traced:
        """Half of the draws underflow to 0 at shape 0.001, as NumPy's do: work in logs there."""
        return _gamma(self.key(), jnp.broadcast_to(jnp.asarray(shape, float), _shape(size, shape)))

    def gamma(self, shape: Numbers, scale: Numbers = 1.0, size: Size | None = None) -> Traced:
        return self.standard_gamma(shape, _shape(size, shape, scale)) * scale

    def poisson(self, lam: Numbers = 1.0, size: Size | None = None) -> Traced:
        """The counts are floats."""
        return _poisson(self.key(), jnp.broadcast_to(jnp.asarray(lam, float), _shape(size, lam)))


Generator: TypeAlias = np.random.Generator | KeyedGenerator


def namespace_of(rng: Generator) -> ModuleType:
    """`jax.numpy` or NumPy, whichever the generator's draws belong to."""
    return jnp if isinstance(rng, KeyedGenerator) else np


def draw_where(
    rng: Generator, chosen: Mask, sampler: Callable[..., Drawn], otherwise: Drawn, *arguments: Draws
) -> Drawn:
    """`sampler(rng, *arguments)` for the `chosen` elements and `otherwise`, an array or a tuple, for the rest.

    With NumPy the sampler sees only the chosen elements, and `otherwise` is filled in place. With JAX it sees
    NaN for the rest.
    """
    if isinstance(rng, KeyedGenerator):

        def draw(key: PRNGKeyArray) -> Drawn:
            drawn = sampler(KeyedGenerator(key), *(jnp.where(chosen, each, jnp.nan) for each in arguments))
            return jax.tree.map(partial(jnp.where, chosen), drawn, otherwise)

        return jax.lax.cond(chosen.any(), draw, lambda _: otherwise, rng.key())
    drawn = sampler(rng, *(each[chosen] for each in arguments))
    for whole, part in zip(jax.tree.leaves(otherwise), jax.tree.leaves(drawn), strict=True):
        whole[chosen] = part
    return otherwise


def first_accepted(rng: Generator, propose: Callable[..., tuple[Draws, Mask]], *arguments: Draws) -> Draws:
    """Rejection sampling, element by element: `propose(rng, *arguments)` gives values and which to keep.

    NumPy's arguments are vectors. With JAX the draw is NaN where an argument is not finite.
    """
    if isinstance(rng, KeyedGenerator):

        def again(state: tuple[PRNGKeyArray, Traced, Traced]) -> tuple[PRNGKeyArray, Traced, Traced]:
            key, draws, done = state
            inner = KeyedGenerator(key)
            values, accepted = propose(inner, *arguments)
            return inner.key(), jnp.where(done, draws, values), done | accepted

        start = rng.key(), jnp.full_like(arguments[0], jnp.nan), ~jnp.isfinite(sum(arguments))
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

    def propose(rng: Generator, centre: Draws) -> tuple[Draws, Mask]:
        normal = rng.standard_normal(centre.shape)
        step = normal / jnp.sqrt(9 * centre)
        log_chance = normal**2 / 2 + centre * (3 * jnp.log1p(step) - step * (3 + step * (3 + step)))
        return centre * (1 + step) ** 3, -rng.standard_exponential(centre.shape) < log_chance

    rng, small = KeyedGenerator(key), shape < 1
    draws = first_accepted(rng, propose, jnp.where(shape >= 0, shape + small, jnp.nan) - 1 / 3)
    return jnp.where(small, jnp.exp(-rng.standard_exponential(shape.shape) / shape), 1.0) * draws


@jax.jit
def _poisson(key: PRNGKeyArray, rate: Traced) -> Traced:
    """Inversion below rate 10 and Hörmann's transformed rejection above; `jax.random.poisson` is float32."""

    def propose(rng: Generator, rate: Draws) -> tuple[Draws, Mask]:
        u, b = rng.random(rate.shape) - 0.5, 0.931 + 2.53 * jnp.sqrt(rate)
        a, edge = 0.02483 * b - 0.059, 0.5 - jnp.abs(u)
        count = jnp.floor((2 * a / edge + b) * u + rate + 0.43)
        log_mass = log_gamma_kernel(count + 1, jnp.log(rate / (count + 1))) - jnp.log(rate)
        height = rng.random(rate.shape) * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
        return count, (count >= 0) & (jnp.log(height) <= log_mass)

    def climb(count: int, state: tuple[Traced, Traced, Traced]) -> tuple[Traced, Traced, Traced]:
        passed, left, mass = state
        return passed + (left >= mass), left - mass, mass * rate / (count + 1)

    rng, small = KeyedGenerator(key), (rate >= 0) & (rate < 10)
    few = jax.lax.fori_loop(0, 50, climb, (jnp.zeros_like(rate), rng.random(rate.shape), jnp.exp(-rate)))[0]
    return jnp.where(small, few, first_accepted(rng, propose, jnp.where(rate >= 10, rate, jnp.nan)))
