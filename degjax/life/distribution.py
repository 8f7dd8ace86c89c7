"""The quantiles, mean, reliability and hazard of any life, each on the scale its interval is formed on."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from degjax.core.clock import Clock
from degjax.core.contract import FOREVER, AbstractModel, Life, UnitState
from degjax.life.population import few_distances, life_in_age, open_ended
from degjax.numerics.arrays import Scalar, Theta, Traced
from degjax.numerics.quadrature import legendre, log_sum, panels
from degjax.numerics.roots import find_root, implicit_root, root_within

Constants = tuple[AbstractModel, str]

# Log-odds of failure at the edges of the panels of the mean. The upper tail carries more of it.
_EDGES = np.array([-22, -13, -8, -4.5, -2, 0, 1.2, 2.4, 3.6, 5, 6.5, 8, 10, 13, 17, 23, 32, 44])
_MEDIAN = 5
#: A share of units that is taken as none, in deciding whether the mean life is finite.
NEGLIGIBLE = 1e-9
# A slope in log time from four points, since not every family's tails have a second derivative.
_STENCIL = 1e-4 * np.array([-2.0, -1, 0, 1, 2])
_SLOPE = np.array([1.0, -8, 0, 8, -1]) / 12e-4


def _log_odds(life: Life, log_time: Scalar) -> Scalar:
    failed, alive = life.tails(log_time)
    return failed - alive


def _guess(life: Life, log_odds: Scalar) -> Scalar:
    return life.guess(log_odds / jnp.sqrt(2.55 + jnp.abs(log_odds) / 2.4))


def _life(constants: Constants, theta: Theta, state: UnitState) -> Life:
    """The life in time or, under a history, on that history's `scale`."""
    structure, method = constants
    life = life_in_age(structure, theta, state, method)
    if state.history is None:
        return life
    clock, scale = state.history.clock(structure, theta, state.stress), state.history.scale
    return Life(
        lambda x: life.tails(jnp.log(clock.age_at(scale.time_at(jnp.exp(x))))),
        lambda score: jnp.log(
            scale.age_at(clock.time_at(jnp.exp(jnp.clip(life.guess(score), -FOREVER, FOREVER))))
        ),
    )


def _lives(constants: Constants, theta: Theta, state: UnitState) -> tuple[Life, Life]:
    """The life, and a copy that carries no derivative, for the root finder."""
    return _life(constants, theta, state), _life(constants, *jax.lax.stop_gradient((theta, state)))


def log_quantile(constants: Constants, theta: Theta, item: tuple[UnitState, Scalar]) -> Scalar:
    """Under a history it is the quantile on that history's `scale`."""
    state, p = item
    life, frozen = _lives(constants, theta, state)
    target, unbounded = jnp.log(p) - jnp.log1p(-p), open_ended(constants[0], state)
    if state.history is None or constants[0].keeps_clock:
        return _root(life, frozen, target, unbounded)
    # The chance of failure ripples with every cycle, so its slope at one instant says little of how the root moves.
    root = jax.lax.stop_gradient(_root(frozen, frozen, target, unbounded))
    finite = jnp.isfinite(root)
    reach = jnp.clip(jnp.abs(frozen.guess(jnp.ones(())) - frozen.guess(jnp.zeros(()))) / 8, 1e-8, 0.1)
    odds = jax.vmap(partial(_log_odds, life))(jnp.where(finite, root, 0.0) + reach * np.array([-1.0, 0, 1]))
    held = jax.lax.stop_gradient(odds)
    slope = (held[2] - held[0]) / (2 * reach)
    return root - (odds[1] - held[1]) / jnp.where(finite & (slope > 0), slope, 1e100)


def _root(life: Life, frozen: Life, target: Scalar, unbounded: bool) -> Scalar:
    if unbounded:
        live, fixed = (lambda x, of=each: _log_odds(of, x) - target for each in (life, frozen))
        return root_within(live, fixed, _guess(frozen, target), 3.0, FOREVER)
    root, slope = find_root(lambda x: _log_odds(frozen, x) - target, _guess(frozen, target))
    return implicit_root(lambda x: _log_odds(life, x) - target, root, slope)


def _open_edges(frozen: Life) -> tuple[Traced, Traced]:
    """The edges among the units that fail neither at once nor never, and whether some never do."""
    failed, alive = jnp.exp(jnp.array(jax.vmap(frozen.tails)(jnp.array([-FOREVER, FOREVER]))))
    between, shares = (
        jnp.maximum(alive[0] - alive[1], 1e-300),
        jax.nn.sigmoid(np.array([[1.0], [-1.0]]) * _EDGES),
    )
    # Shares far below the rounding error of either end could not be found.
    early, late = (
        end + between * jnp.maximum(own, 1e-6 * end)
        for end, own in zip((failed[0], alive[1]), shares, strict=True)
    )

    def edge(target: Scalar) -> Scalar:
        guess = jnp.clip(_guess(frozen, target), -FOREVER / 2, FOREVER / 2)
        root, _ = find_root(
            lambda x: _log_odds(frozen, jnp.clip(x, -FOREVER, FOREVER)) - target, guess, 3.0, 1e-9
        )
        return jnp.clip(jnp.where(jnp.isnan(root), jnp.sign(target) * FOREVER, root), -FOREVER, FOREVER)

    return jnp.sort(jax.vmap(edge)(jnp.log(early / late))), alive[1] > NEGLIGIBLE


def log_mean(constants: Constants, theta: Theta, item: tuple[UnitState, Scalar]) -> Scalar:
    """Over a spread of starts, the mean of the means: they are smooth in the start, so a few suffice."""
    structure, state = constants[0], item[0]
    if state.spread is None:
        return _log_mean(constants, theta, state)
    distances, weights = few_distances(structure, theta, state)
    logs = jax.lax.map(
        lambda each: _log_mean(constants, theta, state._replace(distance=each, spread=None)), distances
    )
    if not structure.open_ended:
        return log_sum(weights, logs)
    never = _lives(constants, theta, state)[1].tails(jnp.asarray(FOREVER))[1]
    endless = (logs == jnp.inf).any() | (never > np.log(NEGLIGIBLE))
    return jnp.where(endless, jnp.inf, log_sum(weights, jnp.where(endless, 0.0, logs)))


def _spans(scale: Clock, edges: Traced) -> Traced:
    """For nodes on the `scale` between these `edges`, the weights that integrate over time itself."""
    nodes, cuts = legendre(8)[0], np.linspace(0, 1, 129)
    basis = np.vander((cuts[1:] + cuts[:-1] - 1) / 2, 8) @ np.linalg.inv(np.vander(nodes - 0.5))
    times = scale.time_at(jnp.exp(edges[:-1, None] + jnp.diff(edges)[:, None] * cuts))
    return (jnp.diff(times) @ basis).ravel()


def _log_mean(constants: Constants, theta: Theta, state: UnitState) -> Scalar:
    """The mean is any time m, less the integral of F below m, plus the integral of R above it."""
    life, frozen = _lives(constants, theta, state)

    def edge(target: Scalar) -> Scalar:
        guess = _guess(frozen, target)
        reach = jnp.abs(_guess(frozen, target + 1) - guess) + 1e-12
        root, _ = find_root(
            lambda x: _log_odds(frozen, guess + reach * x) - target, jnp.zeros(()), 1 + 2 / reach, 0.02
        )
        return guess + reach * root

    edges, endless = (
        _open_edges(frozen)
        if constants[0].open_ended
        else (jnp.sort(jax.vmap(edge)(jnp.asarray(_EDGES))), None)
    )
    log_times, weights = panels(edges)
    failed, alive = jax.vmap(life.tails)(log_times)
    middle = edges[_MEDIAN]
    early = log_times < middle
    first, logs = edges[0], jnp.where(early, failed, alive)
    if state.history is None:
        parts = weights * jnp.exp(log_times - middle + logs)
    else:
        first, middle = jnp.log(state.history.scale.time_at(jnp.exp(jnp.stack([first, middle]))))
        parts = _spans(state.history.scale, edges) * jnp.exp(logs - middle)
    total = jnp.where(early, -parts, parts).sum()
    if endless is None:
        return middle + jnp.log1p(total)
    # Below the first edge are the units that failed at once. A sum that its last panels rule has no limit.
    total -= jnp.exp(first - middle + failed[0])
    endless |= parts[-16:].sum() > 1e-3 * (1 + total)
    return jnp.where(endless, jnp.inf, middle + jnp.log1p(jnp.where(endless, 0.0, total)))


def logit_reliability(constants: Constants, theta: Theta, item: tuple[UnitState, Scalar]) -> Scalar:
    structure, method = constants
    state, time = item
    log_time = jnp.clip(jnp.log(time), -FOREVER, FOREVER) if open_ended(structure, state) else jnp.log(time)
    if state.history is not None:
        log_time = jnp.log(state.history.clock(structure, theta, state.stress).age_at(jnp.exp(log_time)))
    return -_log_odds(life_in_age(structure, theta, state, method), log_time)


def _log_rates(constants: Constants, theta: Theta, item: tuple[UnitState, Scalar]) -> tuple[Scalar, Scalar]:
    """The logs of the density and the hazard: f = R·h, and h = F·(the slope of the log-odds in log t)/t."""
    state, time = item
    structure, method = constants
    life = life_in_age(structure, theta, state, method)
    frozen = life_in_age(structure, *jax.lax.stop_gradient((theta, state)), method)
    # Time 0 stands for the limit from above.
    soonest = jnp.clip(jnp.nan_to_num(frozen.guess(jnp.zeros(()))), -FOREVER / 2, FOREVER / 2) - 20
    age, pace, shift, narrowed = jnp.asarray(time), jnp.ones(()), jnp.zeros(()), jnp.ones(())
    if state.history is not None:
        clock = state.history.clock(structure, theta, state.stress)
        age, (done, whole, pace) = jnp.asarray(clock.age_at(time)), map(jnp.asarray, clock.around(time))
        if not structure.keeps_clock:
            # The slope jumps with the stress, so it is taken within one stretch.
            done, whole = jax.lax.stop_gradient(jnp.stack([done, whole]) / jnp.where(time > 0, age, 1e-100))
            narrowed = jnp.clip(whole / (5 * _STENCIL[-1]), 1e-8, 1.0)
            margin = 1.2 * narrowed * _STENCIL[-1]
            shift = jnp.where(
                time > 0, jnp.maximum(margin - done, 0) - jnp.maximum(margin + done - whole, 0), 0.0
            )
    log_time = jnp.where(time > 0, jnp.log(jnp.where(time > 0, age, 1.0)), soonest)
    failed, alive = jax.vmap(life.tails)(log_time + shift + narrowed * _STENCIL)
    odds = failed - alive
    slope = (odds - odds[2]) @ _SLOPE / narrowed
    flat = slope < 1e-10  # no more than rounding error, as where wear has levelled off
    hazard = failed[2] + jnp.log(jnp.where(flat, 1.0, slope)) - log_time + jnp.log(pace)
    return jnp.where(flat, -jnp.inf, hazard + alive[2]), jnp.where(flat, -jnp.inf, hazard)


def log_density(constants: Constants, theta: Theta, item: tuple[UnitState, Scalar]) -> Scalar:
    return _log_rates(constants, theta, item)[0]


def log_hazard(constants: Constants, theta: Theta, item: tuple[UnitState, Scalar]) -> Scalar:
    return _log_rates(constants, theta, item)[1]
