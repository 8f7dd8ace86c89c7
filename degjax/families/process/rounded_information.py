"""The expected information in rounded readings, by simulation and in an approximation that is smooth in the schedule.

The approximation first takes each increment alone, from a unit that may lie anywhere in its cell. That is all
there is to know while the gauge is fine beside the jumps of the process. On a coarser one the errors of
successive increments cancel, and what this adds is worked out from means and variances.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from degjax.core.parameters import Params
from degjax.core.schedules.schedule import Schedule
from degjax.families.process.law import IncrementLaw
from degjax.families.process.likelihood import PathConditions, row_laws
from degjax.families.process.rounding import Rows, Start, breadths, chances_about, chances_of_moves, follow
from degjax.numerics.arrays import HostTheta, Information, Numbers, Scalar, Theta, Traced
from degjax.numerics.batching import bucket, take
from degjax.numerics.quadrature import legendre

#: The exposure and parameters of a unit's increments, and any shift added to each, as a function of theta.
Laws = Callable[[Theta], tuple[Traced, Params, Traced]]

_SIMULATED = 1 << 17  # readings
_CELLS, _BINS = (
    9,
    3,
)  # so many cells, about the mean or from 0, are counted one by one, each cut into so many bins
_OFFSETS = np.arange((_CELLS + 1) * _BINS + 1)[:, None] / _BINS - np.arange(1, _CELLS + 1)
# The chance that a move of some bins ends in each cell: from anywhere in a cell, and from its middle.
_FROM_ANYWHERE, _FROM_MIDDLE = np.maximum(1 - np.abs(_OFFSETS), 0), 1.0 * (np.abs(_OFFSETS) < 0.5)


def _beyond(
    law: IncrementLaw, mean: Rows, variance: Numbers, jump: Numbers, low: Rows, high: Rows
) -> tuple[Float[Array, "rows nodes"], Float[Array, "rows nodes"]]:
    """Nodes and weights for the increments below `low` and above `high`, where the density serves."""
    nodes, weights = legendre(16)
    bottom, top = mean - 7 * jnp.sqrt(variance), mean + 7 * jnp.sqrt(variance) + 25 * jnp.sqrt(jump)
    if law.monotone:
        bottom = jnp.maximum(bottom, mean / 20)
    split = jnp.maximum(high, jnp.maximum(mean, jnp.sqrt(jump)) / 20 if law.monotone else mean)
    low = jnp.maximum(low, bottom)
    ends = jnp.stack([bottom, high, split, low, split, jnp.maximum(top, split)], 1)[..., None]
    begin, end = jnp.split(jnp.log(ends) if law.monotone else ends, 2, axis=1)
    length = end - begin
    x, weight = (each.reshape(len(mean), -1) for each in (begin + length * nodes, length * weights))
    return (jnp.exp(x), weight * jnp.exp(x)) if law.monotone else (x, weight)


def rounded_information(
    law: IncrementLaw, laws: Laws, point: Theta, weights: Float[Array, "steps places"], step: Numbers
) -> Traced:
    """The information about `point` in one unit's readings, whose increments have these `weights`."""
    law, error = law.exact_law, step**2 / 12
    exposure, p, shift = laws(point)
    mean, (variance, jump) = law.rates(p)[0] * exposure + shift, breadths(law, exposure, p)
    first = jnp.rint(jax.lax.stop_gradient(mean) / step) - _CELLS // 2
    if law.monotone:  # a skewed density changes fastest near 0
        first = jnp.where(mean**2 < 9 * variance, 0.0, jnp.maximum(first, 0.0))
    sizes, spacing = jax.lax.stop_gradient(
        _beyond(law, mean, variance, jump, (first - 0.5) * step, (first + _CELLS - 0.5) * step)
    )

    def outcomes(point: Theta) -> tuple[tuple[Traced, ...], Traced]:
        exposure, p, shift = laws(point)
        chances, log_total = chances_of_moves(
            law, exposure, p, (first - 1) * step - shift, jnp.full(len(mean), step / _BINS), len(_OFFSETS) - 1
        )
        cells = jnp.log(chances @ np.hstack([_FROM_ANYWHERE, _FROM_MIDDLE]) + 1e-60) + log_total[:, None]
        own: Params = {name: jnp.asarray(value)[:, None] for name, value in p.items()}
        logs = jnp.concatenate(
            [cells, law.log_density(sizes - shift[:, None], exposure[:, None], own)], axis=1
        )
        rate, variance_rate = law.rates(p)
        return (logs, rate * exposure + shift, jnp.log(variance_rate * exposure + 1e-100 * error)), logs

    (scores, mean_slopes, scatter_slopes), logs = jax.jacfwd(outcomes, has_aux=True)(point)
    anywhere, middle, far = jnp.split(jnp.exp(logs), [_CELLS, 2 * _CELLS], axis=1)
    weight = weights.ravel()

    # A unit that wears by rare jumps stays at its start, in the middle of a cell, until the first of them.
    moving = 1 - (anywhere * (first[:, None] + np.arange(_CELLS) == 0)).sum(1)
    moved = weight * jnp.clip(moving, 1e-9, 1.0) + 1e-9
    waiting = jnp.exp(moved - jnp.cumsum(moved)) * -jnp.expm1(-moved) / moved * jump / (jump + step**2)
    mass = jnp.concatenate([anywhere * (1 - waiting[:, None]), middle * waiting[:, None], far * spacing], 1)
    alone = jnp.einsum("rk,rki,rkj->ij", weight[:, None] * mass, scores, scores)

    # Rounding adds `added` to the variance of each increment, but only that of its two ends to a whole step's.
    added = 2 * error * jnp.tanh(6 * mean / step) if law.monotone else jnp.full(len(mean), 2 * error)
    added *= 1 - (1 - jnp.clip(moving, 0, 1)) * jump / (jump + step**2)
    total, apart = (
        (weights * jnp.reshape(each, weights.shape)).sum(1) + 1e-30 * error for each in (variance, added)
    )
    ends = error * (2 - (np.arange(len(weights)) == 0))
    together = apart / jnp.sqrt(1 + (apart / ends) ** 2)
    pull = (weights[..., None] * mean_slopes.reshape(*weights.shape, -1)).sum(1)
    of_mean = (pull.T * (1 / (total + together) - 1 / (total + apart))) @ pull

    # Whittle's information on the scatter of a random walk seen through noise, less that of its increments
    # taken alone. It is damped where jumps make the walk far from normal, or where it hardly leaves one cell.
    ratio, whole = variance / error + 1e-30, weight @ variance
    gain = (ratio + 2) / (ratio + 4) * jnp.sqrt(ratio / (ratio + 4)) - (ratio / (ratio + 2)) ** 2
    gain *= whole / (whole + error) / (1 + 3 * jump / (error * jnp.sqrt(ratio * (1 + ratio))))
    gain *= jnp.clip(weight.sum() - 1, 0, None) / jnp.maximum(weight.sum(), 1)
    of_scatter = (scatter_slopes.T * weight * gain / 2) @ scatter_slopes

    # Little is learnt from a unit that cannot reach the edge of the cell in whose middle it starts.
    jumps = weight @ (jump + 0 * variance) / (weight.sum() + 1e-9)
    reach = weight @ jnp.abs(mean) + 2 * jnp.sqrt(whole + 1e-30 * error) + jnp.sqrt(jumps + 1e-30 * error)
    return (alone + of_mean + of_scatter) / (1 + (step / (2 * reach)) ** 4)


@partial(jax.jit, static_argnums=0)
def _move_slopes(
    law: IncrementLaw, theta: Theta, conditions: PathConditions, shift: Rows, width: Rows
) -> tuple[tuple[Traced, Traced], Traced]:
    def chances(theta: Theta) -> tuple[tuple[Traced, Traced], Traced]:
        exposure, p = row_laws(law, theta, conditions)(0.0)
        own = shift - law.burn_in_shift(theta, conditions.new)
        shares, log_total = chances_about(law, jnp.asarray(exposure), p, own, width)
        return (shares, jnp.asarray(log_total)), shares

    return jax.jacfwd(chances, has_aux=True)(theta)


@jax.jit
def _score_products(
    slopes: tuple[Traced, Traced], chances: Traced, kinds: Int[Array, "units rows"]
) -> Traced:
    def score(kind: Int[Array, " rows"]) -> Traced:
        def height(own: Traced) -> Scalar:
            return (kind >= 0) @ jnp.log(follow(own, kind >= 0, Start(np.ones(()), np.zeros(())))[1])

        within = jnp.einsum("rm,rmi->i", jax.grad(height)(chances[kind]), slopes[0][kind])
        return within + (kind >= 0) @ slopes[1][kind]

    scores = jax.vmap(score)(kinds)
    return scores.T @ scores


def simulated_information(law: IncrementLaw, theta: HostTheta, schedule: Schedule) -> Information:
    """The covariance of the scores of like units, simulated always from the same seed.

    They make the same few moves between cells, so the chances of each kind of move are found only once.
    """
    count = int(schedule.readings.sum())
    rows = bucket(count, 8, 4)
    height = max(_SIMULATED // (16 * rows), 16)
    units = height * max(_SIMULATED // (count * height), 16)
    one, many = (law.prepare_schedules([schedule._replace(units=each)]) for each in (1, units))
    cells = many.draw_values(theta, np.random.default_rng(0), 1).cell.reshape(units, count)
    moved = np.diff(cells, prepend=0.0).astype(np.int64)
    place = np.arange(count)
    if law.mean_curve.straight:  # the increments of a step are then alike, but for the first of all
        place = np.maximum(np.repeat(np.cumsum(schedule.readings) - 1, schedule.readings), 0) * (place > 0)
    keys, kinds = np.unique(moved * count + place, return_inverse=True)
    keys = np.resize(keys, bucket(len(keys), 64, 4))
    path = take(one.conditions[0], 0)
    conditions = take(path._replace(spells=None, start=None), keys % count)._replace(spells=path.spells)
    width = np.full(len(keys), schedule.resolution)
    table = _move_slopes(law.structure, theta, conditions, keys // count * width, width)
    kinds = np.pad(kinds.reshape(units, count), ((0, 0), (0, rows - count)), constant_values=-1)
    return np.sum([_score_products(*table, each) for each in kinds.reshape(-1, height, rows)], 0) / units
