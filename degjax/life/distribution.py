"""The quantiles, mean and reliability of any model's life, each on the scale its interval is formed on."""

import jax
import jax.numpy as jnp
import numpy as np

from degjax.core.contract import AbstractModel, Life, UnitState
from degjax.numerics.arrays import Scalar, Theta
from degjax.numerics.quadrature import panels
from degjax.numerics.roots import find_root, implicit_root

Constants = tuple[AbstractModel, str]

# Log-odds of failure at the edges of the panels of the mean. The upper tail carries more of it.
_EDGES = np.array([-22, -13, -8, -4.5, -2, 0, 1.2, 2.4, 3.6, 5, 6.5, 8, 10, 13, 17, 23, 32, 44])
_MEDIAN = 5


def _log_odds(life: Life, log_time: Scalar) -> Scalar:
    failed, alive = life.tails(log_time)
    return failed - alive


def _guess(life: Life, log_odds: Scalar) -> Scalar:
    return life.guess(log_odds / jnp.sqrt(2.55 + jnp.abs(log_odds) / 2.4))


def _lives(constants: Constants, theta: Theta, state: UnitState) -> tuple[Life, Life]:
    """The life, and a copy that carries no derivative, for the root finder."""
    structure, method = constants
    return structure.life(theta, state, method), structure.life(
        *jax.lax.stop_gradient((theta, state)), method
    )


def log_quantile(constants: Constants, theta: Theta, item: tuple[UnitState, Scalar]) -> Scalar:
    state, p = item
    life, frozen = _lives(constants, theta, state)
    target = jnp.log(p) - jnp.log1p(-p)
    root, slope = find_root(lambda x: _log_odds(frozen, x) - target, _guess(frozen, target))
    return implicit_root(lambda x: _log_odds(life, x) - target, root, slope)


def log_mean(constants: Constants, theta: Theta, item: tuple[UnitState, Scalar]) -> Scalar:
    """The mean is any time m, less the integral of F below m, plus the integral of R above it."""
    life, frozen = _lives(constants, theta, item[0])

    def edge(target: Scalar) -> Scalar:
        guess = _guess(frozen, target)
        reach = jnp.abs(_guess(frozen, target + 1) - guess) + 1e-12
        root, _ = find_root(
            lambda x: _log_odds(frozen, guess + reach * x) - target, jnp.zeros(()), 1 + 2 / reach, 0.02
        )
        return guess + reach * root

    edges = jnp.sort(jax.vmap(edge)(jnp.asarray(_EDGES)))
    log_times, weights = panels(edges)
    failed, alive = jax.vmap(life.tails)(log_times)
    middle = edges[_MEDIAN]
    early = log_times < middle
    parts = weights * jnp.exp(log_times - middle + jnp.where(early, failed, alive))
    return middle + jnp.log1p(jnp.where(early, -parts, parts).sum())


def logit_reliability(constants: Constants, theta: Theta, item: tuple[UnitState, Scalar]) -> Scalar:
    structure, method = constants
    state, time = item
    return -_log_odds(structure.life(theta, state, method), jnp.log(time))
