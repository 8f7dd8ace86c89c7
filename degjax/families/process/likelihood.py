"""The log-likelihood of one path, and the integral over its unit's own factor."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from degjax.families.process import clock
from degjax.numerics.precision import namespace
from degjax.numerics.quadrature import hermite
from degjax.numerics.roots import find_root
from degjax.numerics.special import LOG_ROOT_2PI

if TYPE_CHECKING:
    from degjax.families.process.process import Params, Process

_NODES = 24


class Design(NamedTuple):
    """The rows of one path, as in `layout.Spans`. A block has a further leading axis."""

    stress: Any  # [rows, pieces, stresses]
    length: Any  # [rows, pieces]
    offset: Any
    spell: Any
    limit: Any  # [rows]
    spells: clock.Spells | None
    exact_start: Any


class Seen(NamedTuple):
    """For each row: how many increments were measured, their mean and spread, and how many were too small."""

    count: Any
    mean: Any
    spread: tuple[Any, ...]
    below: Any


def log_factor_sd(cv: Any) -> Any:
    """√log(1 + cv²), written to be smooth through 0."""
    xp = namespace(cv)
    small = cv**2 < 1e-6
    square = xp.where(small, 1.0, cv**2)
    return cv * xp.sqrt(xp.where(small, 1 - cv**2 / 2 + cv**4 / 3, xp.log1p(square) / square))


def unit_factor(process: "Process", theta: Any, score: Any) -> Any:
    """The lognormal factor, with mean 1, of a unit with this standard normal `score`."""
    sd = log_factor_sd(process.get(theta, "unit_cv"))
    return namespace(sd, score).exp(sd * score - sd**2 / 2)


def scaled(process: "Process", p: "Params", factor: Any) -> "Params":
    return p if factor is None else p | {process.varying: p[process.varying] * factor}


def pieces(process: "Process", theta: Any, stress: Any, length: Any, age: Any) -> tuple[Any, "Params"]:
    """The exposure and the parameters of pieces that begin at `age`."""
    if process.time == "power":
        length = clock.exposure(age, length, process.get(theta, "time_power"))
    return length, process.at_stress(theta, stress)


def law(process: "Process", exposure: Any, p: "Params", factor: Any = None) -> tuple[Any, "Params"]:
    """One exposure and one set of parameters for the sum of the pieces on the last axis.

    The sum gets the right mean and, where the process can match rates, the right variance.
    """
    last = {name: value[..., -1] if jnp.ndim(value) else value for name, value in p.items()}
    last = scaled(process, last, factor)
    if exposure.shape[-1] == 1:
        return exposure[..., 0], last
    total = exposure.sum(-1)
    p = scaled(process, p, None if factor is None else factor[..., None])
    mean, variance = ((rate * exposure).sum(-1) / total for rate in process.rates(p))
    # A variance of exactly 0 can arise under measurement error, and has no square root to differentiate.
    matched = process.match_rates(mean, variance + 1e-30 * mean**2 * total, last)
    return (total * mean / process.rates(last)[0], last) if matched is None else (total, matched)


class Filtered(NamedTuple):
    """A path's log-likelihood, and the mean and variance of the error in its last reading."""

    log_likelihood: Array
    error_mean: Array
    error_variance: Array


def kalman(residual: Array, variance: Array, real: Array, error: Array, exact_start: Array) -> Filtered:
    """Filter normal increments whose readings each carry independent noise of variance `error`."""

    def step(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
        gain, carried = state
        residual, variance, real = row
        surprise, total = residual + carried, variance + error * (2 - gain)
        after = (jnp.where(real, error / total, gain), jnp.where(real, error / total * surprise, carried))
        return after, jnp.where(real, -(surprise**2 / total + jnp.log(total)) / 2 - LOG_ROOT_2PI, 0.0)

    (gain, carried), terms = jax.lax.scan(step, (exact_start, jnp.zeros(())), (residual, variance, real))
    return Filtered(terms.sum(), carried, error * (1 - gain))


def given_score(process: "Process", theta: Array, design: Design, seen: Seen) -> Callable[[Any], Filtered]:
    """The path as a function of its unit's normal score, which is ignored without unit variation."""
    age = design.offset
    if design.spells is not None:
        rate, power = process.mean_rate(theta, design.spells.stress), process.get(theta, "time_power")
        age = age + clock.ages_at_start(rate, design.spells.length, power)[design.spell]
    parts = pieces(process, theta, design.stress, design.length, age)

    def path(score: Any) -> Filtered:
        exposure, p = law(
            process, *parts, unit_factor(process, theta, score) if process.unit_variation else None
        )
        if process.measurement_error:
            mean, variance = (rate * exposure for rate in process.rates(p))
            error = process.get(theta, "error_sd") ** 2
            return kalman(seen.mean - mean, variance, seen.count > 0, error, design.exact_start)
        terms = jnp.where(seen.count > 0, seen.count * process.log_density(seen.mean, exposure, p), 0.0)
        if seen.spread:
            terms += sum(
                w * each for w, each in zip(process.spread_weights(exposure, p), seen.spread, strict=True)
            )
        if seen.below is not None:
            terms += jnp.where(
                seen.below > 0, seen.below * process.log_tails(design.limit, exposure, p)[0], 0.0
            )
        return Filtered(terms.sum(), jnp.zeros(()), jnp.zeros(()))

    return path


def score_posterior(process: "Process", theta: Array, design: Design, seen: Seen) -> tuple[Array, Array]:
    """The mode of a unit's normal score given its path, and the width of the peak. They carry no derivative."""
    theta = jax.lax.stop_gradient(theta)
    path = given_score(process, theta, design, seen)

    def pull(score: Array) -> Array:
        return score - jax.jvp(lambda score: path(score).log_likelihood, (score,), (jnp.ones(()),))[1]

    stride = 0.7 / (log_factor_sd(process.get(theta, "unit_cv")) + 1e-3)
    mode, curvature = find_root(pull, jnp.zeros(()), stride, tolerance=1e-6)
    return mode, jax.lax.rsqrt(jnp.maximum(curvature, 0.5))


def score_nodes(process: "Process", theta: Array, design: Design, seen: Seen) -> tuple[Array, Array]:
    """Adaptive Gauss-Hermite nodes for a unit's score, and the log of each node's share of the likelihood."""
    mode, width = score_posterior(process, theta, design, seen)
    nodes, weights = hermite(_NODES)
    scores = mode + width * nodes
    logs = jax.vmap(given_score(process, theta, design, seen))(scores).log_likelihood
    return scores, logs + (nodes**2 - scores**2) / 2 + jnp.log(width * weights)


def _path_log_likelihood(process: "Process", theta: Array, design: Design, seen: Seen) -> Array:
    if process.unit_variation:
        return jax.nn.logsumexp(score_nodes(process, theta, design, seen)[1])
    return given_score(process, theta, design, seen)(None).log_likelihood


def path_log_likelihoods(process: "Process", theta: Array, design: Design, seen: Seen) -> Array:
    return jax.vmap(partial(_path_log_likelihood, process, theta))(design, seen)
