"""The expected information in one unit of a life test: the mean square of its score, over all outcomes."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from degjax.core.parameters import Parametrised
from degjax.core.schedules.schedule import Schedule
from degjax.families.marker import latent, likelihood
from degjax.families.marker.latent import Step
from degjax.families.marker.likelihood import failure, log_chance, survival
from degjax.families.marker.rules import Edge, extent
from degjax.numerics.arrays import AnyArray, HostTheta, Information, Scalar, Theta, Traced
from degjax.numerics.batching import take
from degjax.numerics.precision import float64
from degjax.numerics.quadrature import Rule, legendre, panels

# Nodes in each panel while a plan is searched for; reported figures use `likelihood.ORDER`.
SEARCH_ORDER = 8


class Expectations(NamedTuple):
    """What to expect of one unit: information with and without its marker, and the chance of each outcome."""

    information: Information
    without_marker: Information
    failing: Float[AnyArray, " steps"]
    surviving: Float[AnyArray, ""]


def _failure_times(step: Step, length: Scalar, order: int) -> Rule:
    """Times since the step began, and their weights, over the part of it in which units fail."""
    (begin, gap, speed), span = jax.lax.stop_gradient((step, length))
    # The mean gap is z standard deviations below 0 where speed·t - z·√t = height.
    height, depth = gap + speed * begin, 16 + 2 * order
    early = jnp.sqrt(jnp.maximum(gap - speed * span, 0) ** 2 / (begin + span) + depth)
    late = jnp.sqrt(jnp.minimum(gap, 0) ** 2 / jnp.where(begin > 0, begin, 1.0) + depth)
    rising = jnp.maximum(height, 0)
    first = (2 * rising / (early + jnp.sqrt(early**2 + 4 * speed * rising))) ** 2
    last = ((late + jnp.sqrt(jnp.maximum(late**2 + 4 * speed * height, 0))) / (2 * speed)) ** 2
    low = jnp.clip(first - begin, 0, length)
    origin = step.begin + low
    stretch = jnp.log1p((jnp.clip(last - begin, low, length) - low) / origin)
    # Panels are even in log t. The density answers a change like √elapsed, and settles within 1/speed².
    nodes, weights = legendre(order)
    crowd = jax.lax.stop_gradient(jnp.arcsinh(jnp.sqrt(0.01 + speed**2 * origin * stretch / 40)))
    scale = 0.1 / jnp.sinh(crowd) ** 2
    rest, rest_weights = (0.1 + 0.3 * (np.arange(3)[:, None] + nodes)).ravel(), np.tile(0.3 * weights, 3)
    along = jnp.concatenate([scale * jnp.sinh(crowd * nodes) ** 2, rest])
    shares = jnp.concatenate([scale * crowd * jnp.sinh(2 * crowd * nodes) * weights, rest_weights])
    gained = origin * jnp.expm1(stretch * along)
    return jnp.maximum(low + gained, 1e-18 * origin), shares * stretch * (origin + gained)


def _survivor_noises(gap: Scalar, time: Scalar, rho: Scalar, order: int) -> Rule:
    """Nodes and weights for the marker noise of a survivor, where the mean gap has come to `gap`."""
    size = jnp.maximum(jnp.abs(rho), 1e-3)
    edge = Edge(-gap / size, jnp.sqrt(time * (1 - rho**2)) / size)
    low, high = extent(0.0, jnp.sqrt(time), edge, -jnp.inf, 10.0 + order)
    # A sharp edge gets a panel for each of its halves; otherwise the panels are even.
    quarter = (high - low) / 4
    foot = jnp.minimum(low + 5 * edge.width, low + quarter)
    top = jnp.minimum(foot + 5 * edge.width, foot + quarter)
    nodes, weights = panels(jnp.stack([low, foot, top, (top + high) / 2, high]), order)
    return jnp.where(rho < 0, nodes, -nodes), weights


@partial(jax.jit, static_argnums=(0, 3))
def expectations(model: Parametrised, theta: Theta, schedule: Schedule, order: int) -> Expectations:
    stress, lengths = jnp.asarray(schedule.stress), jnp.asarray(schedule.readings) * schedule.interval
    end = lengths.sum()
    lengths = jnp.maximum(lengths, 1e-12 * end)
    last, p = len(lengths) - 1, jax.tree.map(jnp.asarray, model.at_stress(theta, stress))
    steps = latent.steps_of(jnp.broadcast_to(p["drift"], lengths.shape), p["sigma"], lengths)
    elapsed, spans = jax.vmap(partial(_failure_times, order=order))(steps, lengths)
    final = steps.gap_after(lengths)[last], end, p["correlation"]
    noises, widths = _survivor_noises(*jax.lax.stop_gradient(final), order)
    markers = jnp.sum(p["marker_drift"] * lengths) + p["marker_sigma"] * noises
    times = steps.begin[:, None] + elapsed

    def laws(theta: Theta) -> tuple[tuple[Traced, ...], ...]:
        paths = likelihood.both_paths(model, theta, stress, lengths, order)
        rho, scale = paths.correlation, paths.marker_sigma

        def dead(index: Int[AnyArray, ""] | int, step: Step, elapsed: Traced) -> Traced:
            return jax.vmap(lambda at: log_chance(paths, index, failure(step, at), order))(elapsed)

        def alive(noise: Scalar, rho: Scalar) -> Scalar:
            return log_chance(
                paths, last, survival(take(paths.steps, last), lengths[last], noise, rho), order
            )

        failing = dead(0, take(paths.steps, 0), elapsed[0])
        if last:
            later = jax.vmap(dead)(*take((np.arange(last + 1), paths.steps, elapsed), slice(1, None)))
            failing = jnp.append(failing, later)
        # The last survivor is one whose marker is not read.
        noise = (markers - jnp.sum(paths.marker_drift * lengths)) / scale
        given = jax.vmap(alive)(jnp.append(noise, 0.0), rho * np.append(np.ones(len(noise)), 0.0))
        surviving = given[:-1] + likelihood.log_normal(noise, end) - jnp.log(scale)
        mean = paths.mean_marker(times) + rho * scale * paths.steps.gap_after(elapsed.T).T
        return ((failing, surviving, given[-1:], mean.ravel(), jnp.log(scale**2 * (1 - rho**2))),) * 2

    def squares(scores: Float[Array, "nodes parameters"], weights: Float[Array, " nodes"]) -> Information:
        return (scores.T * weights) @ scores

    slopes, (failing, surviving, alive, _, log_variance) = jax.jacfwd(laws, has_aux=True)(theta)
    chances = spans.ravel() * jnp.exp(failing)
    of_times = squares(slopes[0], chances)
    # Given the time of a failure the marker is normal, so its part needs no quadrature.
    of_markers = squares(slopes[3], chances / (jnp.exp(log_variance) * times.ravel()))
    of_markers += chances.sum() / 2 * jnp.outer(slopes[4], slopes[4])
    return Expectations(
        of_times + of_markers + squares(slopes[1], widths * p["marker_sigma"] * jnp.exp(surviving)),
        of_times + squares(slopes[2], jnp.exp(alive)),
        chances.reshape(spans.shape).sum(1),
        jnp.exp(alive[0]),
    )


@float64
def reported(model: Parametrised, theta: HostTheta, schedule: Schedule) -> Expectations:
    """The expectations to the accuracy of the likelihood, in NumPy."""
    arrays = Schedule(1, *(np.asarray(each, dtype=float) for each in schedule[1:4]))
    return jax.device_get(expectations(model.structure, theta, arrays, likelihood.ORDER))


def _covariance(information: Information, wanted: Bool[np.ndarray, " parameters"]) -> Information:
    """The inverse over the `wanted` parameters, and 0 elsewhere. Raises a LinAlgError if it is singular."""
    both, covariance = np.ix_(wanted, wanted), np.zeros(information.shape)
    scale = np.outer(*[np.sqrt(np.maximum(np.diag(information)[wanted], 1e-150))] * 2)
    if np.linalg.eigvalsh(information[both] / scale).min(initial=1.0) < 1e-11:
        raise np.linalg.LinAlgError
    covariance[both] = np.linalg.inv(information[both] / scale) / scale
    return covariance


def marker_gain(model: Parametrised, expected: Expectations, gradient: HostTheta | None) -> float | str:
    """The variance from failure times alone over that with the marker, or why there is no such ratio.

    Without a `gradient` it is the ratio of generalised variances of the latent path's parameters.
    """
    of_latent = model.free & np.array([name.split(":")[0] in ("drift", "sigma") for name in model.names])
    if not of_latent.any() or (gradient is not None and gradient[model.free & ~of_latent].any()):
        return "none: failure times say nothing of the marker's own parameters"
    try:
        alone = _covariance(expected.without_marker, of_latent)
        together = _covariance(expected.information, model.free)
    except np.linalg.LinAlgError:
        return "none: the failure times of this test alone do not identify the model"
    if gradient is not None:
        return float((gradient @ alone @ gradient) / (gradient @ together @ gradient))
    logs = [np.linalg.slogdet(each[np.ix_(of_latent, of_latent)])[1] for each in (alone, together)]
    return float(np.exp((logs[0] - logs[1]) / of_latent.sum()))
