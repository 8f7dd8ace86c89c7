"""When a path first reaches a threshold, mixed over what is not known about the unit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from degjax.core.contract import Life, UnitState
from degjax.core.parameters import Params
from degjax.families.process import likelihood
from degjax.families.process.law import IncrementLaw
from degjax.families.process.likelihood import PathConditions, RowStatistics, Spells
from degjax.numerics.arrays import Numbers, Theta, Traced
from degjax.numerics.quadrature import log_sum, panels
from degjax.numerics.special import log_inverse_gaussian_tails, log_normal_tails
from degjax.parts.effects import log_factor_sd

# Panel edges in standard deviations: under the mixing density, and across the rise of the chance of failure.
_UNDER = np.linspace(-10, 10, 11)
_ACROSS = np.array([-9.0, -6, -4, -2, 0, 2, 4, 6, 9])


class Past(NamedTuple):
    """What a unit in service has been through: its spells, on a curve; its path, if it informs; and, with a
    burn-in, 1 if it is `new` and so still has that to come."""

    spells: Spells | None
    conditions: PathConditions | None
    observed: RowStatistics | None
    new: Numbers | None


def _sd(mean: Numbers, variance: Numbers) -> Traced:
    """The standard deviation, kept just above 0 so that a perfectly smooth path still has a distribution."""
    return jnp.sqrt(variance + (1e-7 * mean) ** 2)


def wiener_passage(distance: Numbers, mean: Numbers, variance: Numbers) -> tuple[Traced, Traced]:
    """log F and log R of a Wiener path's first passage, from the mean and variance it has gained by then."""
    sd = _sd(mean, variance)
    return log_inverse_gaussian_tails(jnp.subtract(mean, distance) / sd, jnp.add(mean, distance) / sd)


def birnbaum_saunders(distance: Numbers, mean: Numbers, variance: Numbers) -> tuple[Traced, Traced]:
    """log F and log R if the level is taken to be normal and the path never to fall."""
    return log_normal_tails((mean - distance) / _sd(mean, variance))


def exposure_guess(score: Numbers, typical: Numbers, cv: Numbers) -> Traced:
    """The Birnbaum-Saunders quantile at a normal `score`, for a life with this median and spread."""
    return jnp.exp(2 * jnp.arcsinh(score * cv / 2)) * typical


def _rule(centre: Numbers, width: Numbers, low: Numbers = -10.0) -> tuple[Traced, Traced]:
    """Nodes and weights from `low` up for a near-normal variable, fine within a few `width` of `centre`."""
    top = jnp.maximum(jax.lax.stop_gradient(low), 0.0)
    across = jnp.clip(jnp.nan_to_num(centre + width * _ACROSS), -10, 10 + top)
    edges = jax.lax.stop_gradient(jnp.sort(jnp.concatenate([_UNDER + top, across])))
    return panels(jnp.maximum(edges, low), 6)


def life(law: IncrementLaw, theta: Theta, state: UnitState, method: str) -> Life:
    p = law.at_stress(theta, state.stress)
    past = state.past or Past(None, None, None, 1.0 if law.burn_in else None)
    beyond_burn_in = state.distance
    if past.new is not None:
        left = jnp.maximum(state.distance - law.get(theta, "burn_in"), 1e-9 * state.distance)
        beyond_burn_in = jnp.where(past.new > 0, left, state.distance)
        state = state if law.monotone else state._replace(distance=beyond_burn_in)
    rate, variance_rate = law.rates(p)
    age: Numbers = 0.0
    if past.spells is not None:
        stress = jnp.concatenate([past.spells.stress, state.stress[None]])
        age = law.spell_ages(theta, stress, jnp.append(past.spells.length, 0.0))[-1]

    path, mode, width = None, jnp.zeros(()), jnp.ones(())
    if past.conditions is not None and past.observed is not None:
        path = likelihood.given_score(law, theta, past.conditions, past.observed)
        if law.unit_variation:
            mode, width = likelihood.score_posterior(law, theta, past.conditions, past.observed)

    # The typical unit, which places the nodes and the first guess.
    log_sd, factor, distance, blur = jnp.zeros(()), jnp.ones(()), beyond_burn_in, jnp.zeros(())
    if law.unit_variation:
        log_sd = width * log_factor_sd(law.get(theta, "unit_cv"))
        factor = jnp.asarray(law.unit_factor(theta, mode))
    noisy = path is not None and law.measurement_error
    if path is not None and noisy:
        _, shift, blur = path(mode)
        distance = jnp.maximum(distance + shift, jnp.sqrt(blur) / 2)

    def crossed(distance: Numbers, exposure: Numbers, p: Params) -> tuple[Traced, Traced]:
        exposure = law.burn_in_exposure(theta, exposure, p, past.new)
        if method == "exact":
            return law.passage(distance, exposure, p)
        return birnbaum_saunders(distance, *(each * exposure for each in law.rates(p)))

    def given(score: Traced, exposure: Numbers) -> tuple[Traced, Traced, Traced, Traced]:
        """Weights, their logarithmic factors, log F and log R over the true level of a unit with this score."""
        own = law.scaled(p, law.unit_factor(theta, score))
        logs = -(score**2) / 2
        if path is None:
            return jnp.ones(()), logs, *crossed(state.distance, exposure, own)
        evidence, shift, variance = path(score)
        if not noisy:
            return jnp.ones(()), logs + evidence, *crossed(state.distance, exposure, own)
        # The true level is normal about the filtered one, given that it has not reached the threshold.
        centre, sd = state.distance + shift, _sd(state.distance, variance)
        mean, scatter = (each * exposure for each in law.rates(own))
        z, weights = _rule((mean - centre) / sd, _sd(mean, scatter) / sd, -centre / sd)
        gap = jnp.maximum(centre + sd * z, 1e-12 * sd)
        return weights, logs + evidence - z**2 / 2, *crossed(gap, exposure, own)

    def tails(log_time: Numbers) -> tuple[Traced, Traced]:
        exposure = law.exposure_of(theta, p, age, jnp.exp(log_time))
        if law.open_ended:
            # At once, and after for ever, the chances are still ones that can be computed.
            typical = jnp.abs(distance) / rate + variance_rate / rate**2
            exposure = jnp.clip(exposure, 1e-30 * typical, 1e6 * typical)
        if law.unit_variation:
            critical = distance / (rate * exposure)
            scatter = law.rates(law.scaled(p, critical))[1] * exposure
            slope = log_sd + 1e-100
            z, outer = _rule(
                jnp.log(critical / factor) / slope, _sd(distance, scatter + blur) / distance / slope
            )
            weights, logs, failed, alive = jax.vmap(given, (0, None))(mode + width * z, exposure)
            weights = (weights.T * outer).T
        elif noisy:
            weights, logs, failed, alive = given(mode, exposure)
        else:
            return crossed(state.distance, exposure, p)
        total = log_sum(weights, logs)
        return log_sum(weights, logs + failed) - total, log_sum(weights, logs + alive) - total

    def guess(score: Numbers) -> Traced:
        cv = jnp.sqrt(variance_rate / (rate * distance) + log_sd**2 + blur / distance**2 + 1e-14)
        gained = exposure_guess(score, distance / (rate * factor), cv)
        return jnp.log(law.mean_curve.duration(age, gained, law.curve_values(theta)))

    return Life(tails, guess)
