"""When a path first reaches a threshold, mixed over what is not known about the unit."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.core.contract import Life, UnitState
from degjax.families.process import clock, likelihood
from degjax.numerics.quadrature import log_sum, panels
from degjax.numerics.special import log_inverse_gaussian_tails, log_normal_tails

if TYPE_CHECKING:
    from degjax.families.process.process import Process

# Panel edges in standard deviations: under the mixing density, and across the rise of the chance of failure.
_UNDER = np.linspace(-10, 10, 11)
_ACROSS = np.array([-9.0, -6, -4, -2, 0, 2, 4, 6, 9])


class Past(NamedTuple):
    """What a unit in service has been through: its spells, under power time, and its path, if it informs."""

    spells: clock.Spells | None
    design: likelihood.Design | None
    seen: likelihood.Seen | None


def _sd(mean: Any, variance: Any) -> Array:
    """The standard deviation, kept just above 0 so that a perfectly smooth path still has a distribution."""
    return jnp.sqrt(variance + (1e-7 * mean) ** 2)


def wiener_passage(distance: Any, mean: Any, variance: Any) -> tuple[Array, Array]:
    """log F and log R of a Wiener path's first passage, from the mean and variance it has gained by then."""
    sd = _sd(mean, variance)
    return log_inverse_gaussian_tails((mean - distance) / sd, (mean + distance) / sd)


def birnbaum_saunders(distance: Any, mean: Any, variance: Any) -> tuple[Array, Array]:
    """log F and log R if the level is taken to be normal and the path never to fall."""
    return log_normal_tails((mean - distance) / _sd(mean, variance))


def exposure_guess(score: Array, typical: Array, cv: Array) -> Array:
    """The Birnbaum-Saunders quantile at a normal `score`, for a life with this median and spread."""
    return typical * jnp.exp(2 * jnp.arcsinh(score * cv / 2))


def _rule(centre: Array, width: Array, low: Any = -10.0) -> tuple[Array, Array]:
    """Nodes and weights from `low` up for a near-normal variable, fine within a few `width` of `centre`."""
    top = jnp.maximum(jax.lax.stop_gradient(low), 0.0)
    across = jnp.clip(jnp.nan_to_num(centre + width * _ACROSS), -10, 10 + top)
    edges = jax.lax.stop_gradient(jnp.sort(jnp.concatenate([_UNDER + top, across])))
    return panels(jnp.maximum(edges, low), 6)


def life(process: "Process", theta: Array, setting: UnitState, method: str) -> Life:
    p = process.at_stress(theta, setting.stress)
    past = setting.past or Past(None, None, None)
    power = process.get(theta, "time_power") if process.time == "power" else None
    rate, variance_rate = process.rates(p)
    age = jnp.zeros(())
    if past.spells is not None:
        rates = jnp.broadcast_to(process.mean_rate(theta, past.spells.stress), past.spells.length.shape)
        age = clock.ages_at_start(jnp.append(rates, rate), jnp.append(past.spells.length, 0.0), power)[-1]

    path, mode, width = None, jnp.zeros(()), jnp.ones(())
    if past.design is not None and past.seen is not None:
        path = likelihood.given_score(process, theta, past.design, past.seen)
        if process.unit_variation:
            mode, width = likelihood.score_posterior(process, theta, past.design, past.seen)

    # The typical unit, which places the nodes and the first guess.
    log_sd, factor, distance, blur = jnp.zeros(()), jnp.ones(()), setting.distance, jnp.zeros(())
    if process.unit_variation:
        log_sd = likelihood.log_factor_sd(process.get(theta, "unit_cv")) * width
        factor = likelihood.unit_factor(process, theta, mode)
    noisy = path is not None and process.measurement_error
    if path is not None and noisy:
        _, shift, blur = path(mode)
        distance = jnp.maximum(distance + shift, jnp.sqrt(blur) / 2)

    def crossed(distance: Array, exposure: Array, p: dict[str, Any]) -> tuple[Array, Array]:
        if method == "exact":
            return process.passage(distance, exposure, p)
        return birnbaum_saunders(distance, *(each * exposure for each in process.rates(p)))

    def given(score: Array, exposure: Array) -> tuple[Array, Array, Array, Array]:
        """Weights, their logarithmic factors, log F and log R over the true level of a unit with this score."""
        own = (
            likelihood.scaled(process, p, likelihood.unit_factor(process, theta, score))
            if process.unit_variation
            else p
        )
        logs = -(score**2) / 2
        if path is None:
            return jnp.ones(()), logs, *crossed(setting.distance, exposure, own)
        evidence, shift, variance = path(score)
        if not noisy:
            return jnp.ones(()), logs + evidence, *crossed(setting.distance, exposure, own)
        # The true level is normal about the filtered one, given that it has not reached the threshold.
        centre, sd = setting.distance + shift, _sd(setting.distance, variance)
        mean, scatter = (each * exposure for each in process.rates(own))
        z, weights = _rule((mean - centre) / sd, _sd(mean, scatter) / sd, -centre / sd)
        gap = jnp.maximum(centre + sd * z, 1e-12 * sd)
        return weights, logs + evidence - z**2 / 2, *crossed(gap, exposure, own)

    def tails(log_time: Array) -> tuple[Array, Array]:
        exposure = jnp.exp(log_time) if power is None else clock.exposure(age, jnp.exp(log_time), power)
        if process.unit_variation:
            critical = distance / (rate * exposure)
            scatter = process.rates(likelihood.scaled(process, p, critical))[1] * exposure
            slope = log_sd + 1e-100
            z, outer = _rule(
                jnp.log(critical / factor) / slope, _sd(distance, scatter + blur) / distance / slope
            )
            weights, logs, failed, alive = jax.vmap(given, (0, None))(mode + width * z, exposure)
            weights = (weights.T * outer).T
        elif noisy:
            weights, logs, failed, alive = given(mode, exposure)
        else:
            return crossed(setting.distance, exposure, p)
        total = log_sum(weights, logs)
        return log_sum(weights, logs + failed) - total, log_sum(weights, logs + alive) - total

    def guess(score: Array) -> Array:
        cv = jnp.sqrt(variance_rate / (rate * distance) + log_sd**2 + blur / distance**2 + 1e-14)
        gained = exposure_guess(score, distance / (rate * factor), cv)
        return jnp.log(gained if power is None else clock.duration(age, gained, power))

    return Life(tails, guess)
