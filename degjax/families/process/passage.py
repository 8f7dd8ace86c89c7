"""When a path first reaches a threshold, mixed over what is not known about the unit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from degjax.core.contract import AbstractModel, Life, UnitState
from degjax.core.parameters import Params
from degjax.families.process import likelihood
from degjax.families.process.law import IncrementLaw
from degjax.families.process.likelihood import PathConditions, RowStatistics, Spells
from degjax.numerics.arrays import Numbers, Theta, Traced
from degjax.numerics.quadrature import log_sum, panels
from degjax.numerics.special import log_inverse_gaussian_tails, log_normal_tails
from degjax.parts.effects import log_factor_sd
from degjax.parts.scatter import Scatter, likeliest, recent_drift, shares_of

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


def wiener_passage(
    distance: Numbers, mean: Numbers, variance: Numbers, drift: Numbers | None = None
) -> tuple[Traced, Traced]:
    """log F and log R of a Wiener path's first passage, from the mean and variance it has gained by then; and, if
    they did not grow in step, its `recent_drift`."""
    sd = _sd(mean, variance)
    a = jnp.subtract(mean, distance) / sd
    b = (
        jnp.add(mean, distance) / sd
        if drift is None
        else jnp.sqrt(a**2 + 4 * drift * (mean / sd) * (distance / sd))
    )
    return log_inverse_gaussian_tails(a, b)


class _Mix(NamedTuple):
    """Under a history: the mean `ratio` and `square` of `Scatter` over the wear, and any `recent_drift`."""

    ratio: Numbers
    square: Numbers
    drift: Numbers | None


def _mixed_passage(
    law: IncrementLaw, distance: Numbers, exposure: Numbers, p: Params, mix: _Mix
) -> tuple[Traced, Traced]:
    """Increments under several laws, as a certain gain and one increment, with the same three first moments."""
    mean, variance = law.rates(p)
    if law.gaussian:
        return wiener_passage(distance, mean * exposure, variance * exposure * mix.ratio, mix.drift)
    random = jnp.minimum(mix.ratio**2 / mix.square, 1.0)
    gap = distance - (1 - random) * mean * exposure
    # The certain gain is really many small jumps, so it does not close the gap at a stroke.
    soft = (0.3 * (1 - random)) ** 2 * variance * exposure * mix.ratio + (1e-9 * distance) ** 2
    far = (jnp.abs(gap) + jnp.sqrt(gap**2 + soft)) / 2
    matched = law.match_rates(mean, variance * mix.ratio / random, p)
    assert matched is not None
    return law.passage(jnp.where(gap > 0, far, soft / (4 * far)), exposure * random, matched)


def birnbaum_saunders(distance: Numbers, mean: Numbers, variance: Numbers) -> tuple[Traced, Traced]:
    """log F and log R if the level is taken to be normal and the path never to fall."""
    return log_normal_tails((mean - distance) / _sd(mean, variance))


def straight_passage(
    model: AbstractModel,
    theta: Theta,
    state: UnitState,
    age: Numbers,
    drift: Numbers,
    variance: Numbers,
    method: str,
) -> tuple[Traced, Traced]:
    """log F and log R under `state.history` of a straight Wiener path, with these rates at `state.stress`."""
    cells = Scatter.up_to(model, theta, state, age)
    shares = shares_of(cells.age)
    gained = drift * age, variance * age * (shares @ cells.ratio)
    if method != "exact":
        return birnbaum_saunders(state.distance, *gained)
    return wiener_passage(state.distance, *gained, recent_drift(shares, cells.ratio, *gained, state.distance))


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

    def mix_by(time: Numbers, exposure: Numbers) -> _Mix | None:
        if state.history is None or law.keeps_clock:
            return None
        cells = Scatter.up_to(law, theta, state, time)
        shares = shares_of(law.exposure_of(theta, p, age, cells.age))
        mix = _Mix(shares @ cells.ratio, shares @ cells.square, None)
        if not (law.gaussian and method == "exact"):
            return mix

        def gained(factor: Numbers) -> tuple[Numbers, Numbers]:
            mean, variance = law.rates(law.scaled(p, factor))
            return mean * exposure, variance * exposure * mix.ratio

        centre, spread = state.among or (distance, blur)
        if state.among is not None:
            centre -= law.burn_in_shift(theta, past.new)
        more, gap = likeliest(*gained(factor), centre, log_sd**2, spread)
        return mix._replace(drift=recent_drift(shares, cells.ratio, *gained(factor * more), gap))

    def crossed(distance: Numbers, exposure: Numbers, p: Params, mix: _Mix | None) -> tuple[Traced, Traced]:
        exposure = law.burn_in_exposure(theta, exposure, p, past.new)
        if method != "exact":
            mean, variance = (each * exposure for each in law.rates(p))
            return birnbaum_saunders(distance, mean, variance if mix is None else variance * mix.ratio)
        return (
            law.passage(distance, exposure, p)
            if mix is None
            else _mixed_passage(law, distance, exposure, p, mix)
        )

    def given(score: Traced, exposure: Numbers, mix: _Mix | None) -> tuple[Traced, Traced, Traced, Traced]:
        """Weights, their logarithmic factors, log F and log R over the true level of a unit with this score."""
        own = law.scaled(p, law.unit_factor(theta, score))
        logs = -(score**2) / 2
        if path is None:
            return jnp.ones(()), logs, *crossed(state.distance, exposure, own, mix)
        evidence, shift, variance = path(score)
        if not noisy:
            return jnp.ones(()), logs + evidence, *crossed(state.distance, exposure, own, mix)
        # The true level is normal about the filtered one, given that it has not reached the threshold.
        centre, sd = state.distance + shift, _sd(state.distance, variance)
        mean, scatter = (each * exposure for each in law.rates(own))
        scatter = scatter if mix is None else scatter * mix.ratio
        z, weights = _rule((mean - centre) / sd, _sd(mean, scatter) / sd, -centre / sd)
        gap = jnp.maximum(centre + sd * z, 1e-12 * sd)
        return weights, logs + evidence - z**2 / 2, *crossed(gap, exposure, own, mix)

    def tails(log_time: Numbers) -> tuple[Traced, Traced]:
        exposure = law.exposure_of(theta, p, age, jnp.exp(log_time))
        if law.open_ended:
            # At once, and after for ever, the chances are still ones that can be computed.
            typical = jnp.abs(distance) / rate + variance_rate / rate**2
            exposure = jnp.clip(exposure, 1e-30 * typical, 1e6 * typical)
        mix = mix_by(jnp.exp(log_time), exposure)
        if law.unit_variation:
            critical = distance / (rate * exposure)
            scatter = law.rates(law.scaled(p, critical))[1] * exposure * (1.0 if mix is None else mix.ratio)
            slope = log_sd + 1e-100
            z, outer = _rule(
                jnp.log(critical / factor) / slope, _sd(distance, scatter + blur) / distance / slope
            )
            weights, logs, failed, alive = jax.vmap(given, (0, None, None))(mode + width * z, exposure, mix)
            weights = (weights.T * outer).T
        elif noisy:
            weights, logs, failed, alive = given(mode, exposure, mix)
        else:
            return crossed(state.distance, exposure, p, mix)
        total = log_sum(weights, logs)
        return log_sum(weights, logs + failed) - total, log_sum(weights, logs + alive) - total

    def guess(score: Numbers) -> Traced:
        cv = jnp.sqrt(variance_rate / (rate * distance) + log_sd**2 + blur / distance**2 + 1e-14)
        gained = exposure_guess(score, distance / (rate * factor), cv)
        return jnp.log(law.mean_curve.duration(age, gained, law.curve_values(theta)))

    return Life(tails, guess)
