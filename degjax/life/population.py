"""The life of units that start at different values, for models that describe only the change since the start."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Float, PyTree

from degjax.core.contract import FOREVER, AbstractModel, Life, UnitState
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.data.starts import Starts
from degjax.errors import Call, ModelError
from degjax.io.table import Table
from degjax.life.estimate import Estimate
from degjax.life.quantity import Elements, Formula
from degjax.numerics.arrays import HostTheta, Numbers, Scalar, Theta, Traced
from degjax.numerics.precision import float64
from degjax.numerics.quadrature import Rule, log_sum, panels

# Panel edges in standard deviations: of the starts, and across the rise of the chance of failure.
_UNDER = np.array([-8.0, -4.5, -2.2, 0, 2.2, 4.5, 8])
_ACROSS = np.array([-6.0, -2.5, 0, 2.5, 6])
_FEW = 6
CONSTANT_ONLY = (
    "Only .lifetime and .remaining_life take a "
    + Call("History")
    + " as at=. Here give a dict of constant levels, "
    "such as the `equivalent_stress` of a life under that history."
)
#: Two successive orthogonal polynomials at the nodes, and the coefficient that links them.
_Terms = tuple[Traced, Traced, Scalar]


def _true_variance(seen: Numbers, noise: Numbers) -> Traced:
    """What gauge noise leaves of the variance that was seen. The corner at 0 is rounded, for the profile's sake."""
    return (jnp.hypot(seen - noise, 0.05 * noise) + (seen - noise)) / 2


def _distance_sd(structure: AbstractModel, theta: Theta, state: UnitState) -> Scalar:
    assert state.spread is not None
    lean, seen = state.spread
    return jnp.abs(lean) * jnp.sqrt(_true_variance(seen, structure.noise_variance(theta)))


def few_distances(structure: AbstractModel, theta: Theta, state: UnitState) -> Rule:
    """A Gauss rule over the units that start short of the threshold, for what is smooth in their distance.

    Its nodes are the eigenvalues of the recurrence of that distribution's orthogonal polynomials.
    """
    sd = _distance_sd(structure, theta, state)
    z, weights = panels(jnp.maximum(_UNDER, -state.distance / sd), 12)
    weights *= jnp.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)

    def recur(last: _Terms, _: None) -> tuple[_Terms, tuple[Scalar, Scalar]]:
        before, now, link = last
        middle = z @ now**2
        following = (z - middle) * now - link * before
        link = jnp.linalg.norm(following)
        return (now, following / link, link), (middle, link)

    first = jnp.sqrt(weights / weights.sum() + 1e-100)
    middles, links = jax.lax.scan(recur, (0 * first, first, jnp.zeros(())), length=_FEW)[1]
    nodes, vectors = jnp.linalg.eigh(jnp.diag(middles) + jnp.diag(links[:-1], 1) + jnp.diag(links[:-1], -1))
    return state.distance + sd * nodes, weights.sum() * vectors[0] ** 2


def open_ended(model: AbstractModel, state: UnitState) -> bool:
    """Whether a unit may fail at once, as one that starts past the threshold does, or never."""
    return model.open_ended or state.spread is not None


def life_of(structure: AbstractModel, theta: Theta, state: UnitState, method: str) -> Life:
    """The life at a constant stress."""
    if state.history is not None:
        raise ModelError(CONSTANT_ONLY)
    return life_in_age(structure, theta, state, method)


def life_in_age(structure: AbstractModel, theta: Theta, state: UnitState, method: str) -> Life:
    """`_over_starts`, but NaN where the stress law has no value, which a family's own life may hide."""
    life = _over_starts(structure, theta, state, method)
    if structure.log_linear:
        return life
    void = jnp.where(jnp.isnan(structure.mean_rate(theta, state.stress)).any(), jnp.nan, 0.0)
    return life._replace(tails=lambda log_time: jax.tree.map(lambda tail: tail + void, life.tails(log_time)))


def _over_starts(structure: AbstractModel, theta: Theta, state: UnitState, method: str) -> Life:
    """The model's life on the clock of `state.stress`, mixed over a normal distance to the threshold if the starts
    have a `spread`."""
    if state.spread is None:
        return structure.life(theta, state, method)
    sd = _distance_sd(structure, theta, state)
    lowest = -state.distance / sd  # the normal score of a unit that starts on the threshold
    held_theta, held, held_sd = jax.lax.stop_gradient((theta, state, sd))

    def of_unit(theta: Theta, state: UnitState, distance: Numbers) -> Life:
        distance = jnp.maximum(distance, 1e-9 * held_sd)
        among = state.distance, _distance_sd(structure, theta, state) ** 2
        return structure.life(theta, state._replace(distance=distance, spread=None, among=among), method)

    def rough(z: Numbers, score: Numbers) -> Scalar:
        return of_unit(held_theta, held, held.distance + held_sd * z).guess(jnp.asarray(score))

    def tails(log_time: Scalar) -> tuple[Scalar, Scalar]:
        if not structure.open_ended:
            # Its tails need not hold at "at once" and "never", so they are taken where they have settled.
            ends = jax.vmap(rough)(jnp.array([-held.distance / held_sd, 8.0]), np.array([-1e3, 1e3]))
            log_time = jnp.clip(log_time, jnp.fmax(ends[0], -FOREVER), jnp.fmin(ends[1], FOREVER))

        def bisect(step: int, z: Traced) -> Traced:
            sooner = jax.vmap(rough)(z, _ACROSS) < jax.lax.stop_gradient(log_time)
            return z + jnp.where(sooner, 4.0, -4.0) * 0.5**step

        across = jax.lax.fori_loop(0, 36, bisect, jnp.zeros(len(_ACROSS)))
        # Narrow first panels, since the chance of failure may fall as a root of the distance.
        first = jnp.maximum(jax.lax.stop_gradient(lowest) + np.array([0.01, 0.2]), _UNDER[0])
        edges = jnp.sort(jnp.concatenate([_UNDER, across, first]))
        z, weights = panels(jnp.maximum(edges, lowest), 6)
        failed, alive = jax.vmap(lambda z: of_unit(theta, state, state.distance + sd * z).tails(log_time))(z)
        logs = -(z**2) / 2
        at_once, later = log_ndtr(jnp.maximum(lowest, -37.0)), log_ndtr(jnp.minimum(-lowest, 37.0))
        logs += later - log_sum(weights, logs)
        return jnp.logaddexp(at_once, log_sum(weights, logs + failed)), log_sum(weights, logs + alive)

    def guess(score: Scalar) -> Scalar:
        return rough(jnp.maximum(0.7 * score, -0.9 * held.distance / held_sd), 0.7 * score)

    return Life(tails, guess)


def moved(state: UnitState, shift: float, factor: float) -> UnitState:
    """`state`, had the mean of the starts been higher by `shift` and their variance `factor` times as large."""
    assert state.spread is not None
    distance = np.maximum(state.distance + state.spread[..., 0] * shift, 1e-3 * state.distance)
    return state._replace(distance=distance, spread=state.spread * np.array([1.0, factor]))


@dataclass(frozen=True, eq=False)
class LifeFormula(Formula):
    """A feature of a life. Each item begins with a `UnitState`, whose spread rests on `starts` if it has one."""

    starts: Starts | None = None
    timed: bool = False

    of_life = True

    @property
    def is_time(self) -> bool:
        return self.timed

    def _reach(
        self, starts: Starts, theta: HostTheta, level: float, gradient: bool
    ) -> Float[np.ndarray, "2 2 *shape"]:
        """The linked value at both ends of the exact interval of the starts' mean, and of their variance."""
        from scipy.special import chdtri, stdtrit

        tails, freedom = np.array([1 - level, 1 + level]) / 2, starts.units - 1
        moves = [(t * np.sqrt(starts.variance / starts.units), 1.0) for t in stdtrit(freedom, tails)]
        moves += [(0.0, freedom / square) for square in chdtri(freedom, tails)]

        def value(shift: float, factor: float) -> Float[np.ndarray, "*shape"]:
            def items(which: Elements) -> PyTree:
                state, *rest = self.items(which)
                return moved(state, shift, factor), *rest

            return replace(self, items=items).linked(theta[None], gradient)[0][0]

        return np.reshape([value(*move) for move in moves], (2, 2, *self.shape))

    @np.errstate(all="ignore")
    def widened(self, estimate: Estimate, theta: HostTheta) -> Estimate:
        """The starts' mean, their variance and theta are estimated apart, so on the link scale the distances from
        the value to each one's bound add in squares (the method of variance estimates recovery)."""
        if self.starts is None or estimate.interval == "none":
            return estimate
        gradient, link = estimate.interval != "credible", self.support  # whichever is compiled already
        centre = self.linked(theta[None], gradient)[0][0]
        wide, near = (
            self._reach(self.starts, theta, level, gradient) - centre
            for level in (estimate.level, 2 * NormalDist().cdf(1) - 1)
        )
        value, ends = link.linked(np.asarray(estimate.value)), []
        # A probability may have rounded to 0 or 1.
        value = np.where(np.isfinite(value), value, centre)
        for way, end in ((-1, estimate.lower), (1, estimate.upper)):
            more = (np.fmax(way * wide, 0).max(1) ** 2).sum(0)
            own = np.where(end == estimate.value, 0.0, link.linked(np.asarray(end)) - value)
            found = link.natural(value + way * np.sqrt(own**2 + more))
            ends.append(np.where(np.isfinite(value), found, end))
        error = link.slope(value) * np.sqrt(((near[:, 1] - near[:, 0]) ** 2).sum(0)) / 2
        error = np.hypot(estimate.std_error, np.where(np.isnan(error), 0.0, error))
        return replace(estimate, std_error=error, lower=ends[0], upper=ends[1])


@float64
def true_sd(model: AbstractModel, theta: HostTheta, starts: Starts) -> float:
    """The standard deviation of the levels at which units really start."""
    return float(np.sqrt(_true_variance(starts.variance, model.noise_variance(theta))))


def described(model: AbstractModel, theta: HostTheta, gauge: Gauge, starts: Starts) -> str:
    sd = true_sd(model, theta, starts)
    spread = f"{sd:.3g} in the logarithm (lognormal" if gauge.transform else f"{sd:.3g} (normal"
    return (
        f"New units start around {gauge.reading(starts.mean):.6g}, with a standard deviation of {spread}, from the "
        f"first readings of {starts.units} units)"
    )


@float64
def scattered(
    data: Data, model: AbstractModel, theta: HostTheta, starts: Starts, rng: np.random.Generator
) -> Data:
    """Simulated `data` with each unit moved to a start of its own, which is read as noisily as the rest."""
    gauge, noise = replace(data.gauge, start=None), float(np.sqrt(model.noise_variance(theta)))
    shifts = rng.normal(0, true_sd(model, theta, starts), len(data.units))[data.unit_index]
    shifts += rng.normal(0, noise, len(data)) * (data.time == 0)
    if gauge.resolution and not gauge.transform:
        shifts = gauge.resolution * np.round(shifts / gauge.resolution)
    frame = data.to_frame()
    frame[data.columns.value] = gauge.reading(gauge.level(data.value) + shifts)
    return data.again(Table(frame), gauge, None if noise else data.log_sizes)
