"""The relaxed problem: counts are real numbers, and Optax descends from many starts in one batch.

A point is a vector in the unit box. Its entries place the levels, weigh the cells, and choose the
readings and then the interval within what the earlier choices leave affordable; the rest of the budget buys
units. So every point is feasible, and a limit that binds is a face of the box, reached exactly by projection.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from degjax.models.information import Profile
from degjax.numerics.batching import batched, concatenate
from degjax.planning import limits as lim
from degjax.planning.limits import Counts, Design, Limits
from degjax.planning.objective import SEARCH_EXACT, Goal, Objective, loss_by_draw

CHUNK = 8
STEPS = 60


def _between(low: Any, high: Any, fraction: Any) -> Any:
    return low * (jnp.maximum(high, low) / low) ** fraction


def _divide(counts: Counts, total: Any, point: Any) -> Any:
    # Rounding down takes up to one unit from a compromise level; its entry of the point says how much.
    base = jnp.maximum(counts.least, counts.middle * total - point)
    # Exponential weights resolve a small share as finely as a large one, and still reach zero.
    weights = counts.open * (jnp.expm1(4 * point) + 1e-12)
    return base + (total - base.sum()) * weights / jnp.maximum(weights.sum(), 1e-12)


def decode(limits: Limits, point: Any) -> Design:
    sizes = np.cumsum([len(limits.low), len(limits.units.least), len(limits.readings.least)])
    place, of_units, of_readings, (often, long) = jnp.split(point, sizes)
    fewest = limits.units.low
    readings = _between(limits.readings.low, lim.most_readings(jnp, limits, fewest, limits.shortest), often)
    interval = _between(limits.shortest, lim.longest_interval(jnp, limits, fewest, readings), long)
    units = lim.most_units(jnp, limits, readings, interval)
    return Design(
        limits.low + (limits.high - limits.low) * place,
        _divide(limits.units, units, of_units),
        _divide(limits.readings, readings, of_readings),
        interval,
    )


def _loss(structure: Any, limits: Limits, objective: Objective, point: Any) -> Any:
    design = decode(limits, point)
    arms = lim.profiles(jnp, limits, design, lim.cell_levels(jnp, limits, design.position))

    def of_arm(theta: Any, *arm: Any) -> Any:
        return structure.unit_information(theta, Profile(*arm, objective.resolution), exact=SEARCH_EXACT)

    each = jax.vmap(lambda theta: jax.vmap(functools.partial(of_arm, theta))(*arms))(objective.theta)
    total = (each * design.units[:, None, None]).sum(1).transpose(1, 2, 0)
    return loss_by_draw(jnp, objective, total[objective.free][:, objective.free])[0].mean()


def descend(structure: Any, pace: Any, item: tuple[Limits, Objective, Any]) -> tuple[Any, Design]:
    """The best loss and design met on one projected Adam descent; `pace` is (steps, first rate, last rate)."""
    import optax

    limits, objective, start = item
    steps, first, last = pace
    adam = optax.adam(
        lambda count: first * (last / first) ** ((count / steps) ** 2), b1=0.6, b2=0.9, eps=1e-12
    )

    def step(_: Any, state: Any) -> Any:
        point, moments, best, lowest = state
        loss, slope = jax.value_and_grad(functools.partial(_loss, structure, limits, objective))(point)
        updates, moments = adam.update(jnp.where(jnp.isfinite(slope), slope, 0.0), moments)
        moved = optax.projections.projection_hypercube(optax.apply_updates(point, updates))
        better = loss < lowest
        return moved, moments, jnp.where(better, point, best), jnp.where(better, loss, lowest)

    *_, best, lowest = jax.lax.fori_loop(
        0, steps.astype(int), step, (start, adam.init(start), start, jnp.inf)
    )
    return lowest, decode(limits, best)


def _repeat(tree: Any, times: int) -> Any:
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None].repeat(times, axis=0), tree)


def _run(goal: Goal, items: Any, steps: int, first: float, last: float) -> tuple[np.ndarray, Design]:
    pace = np.array([steps, first, last], dtype=float)
    return batched(descend, goal.model.structure)(pace, items, CHUNK, shrink=False)


def _starts(limits: Limits, objective: Objective, count: int) -> tuple[Limits, Objective, np.ndarray]:
    stresses, cells, _ = limits.spread.shape
    places = len(limits.low)
    size = places + len(limits.units.least) + len(limits.readings.least) + 2
    # A Latin hypercube, with equal weights more likely than extreme ones and intervals on the long side.
    rng = np.random.default_rng(0)
    points = (rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T + 0.5) / count
    points[:, places:-2] = 0.5 + 0.4 * points[:, places:-2]
    points[:, -2] *= 0.9
    points[:, -1] = 1 - 0.4 * points[:, -1] ** 2
    if limits.rising:
        # Some starts use the whole range of each stress, as the best plans often do.
        for stress, used in enumerate((limits.spread.sum(1) > 0).sum(1)):
            points[::4, stress * cells : stress * cells + used] = np.linspace(1, 0, used)
    repeated = _repeat(limits, count)
    # Where `max_units` binds together with the budget, the loss has a crease that descent follows badly.
    # Starts that reserve all those units meet it as a face instead.
    if limits.units.high <= lim.most_units(np, limits, limits.readings.low, limits.shortest):
        repeated.units.low[1::2] = limits.units.high
    return repeated, _repeat(objective, count), points


def relax(problems: list[tuple[Goal, Limits]], thorough: bool = False) -> list[tuple[np.ndarray, Design]]:
    """The losses and designs reached from each start, for problems of one shape, all in one batch."""
    goal, limits = problems[0]
    count = CHUNK * (1 + (np.count_nonzero(limits.low < limits.high) > 2) + thorough)
    items = concatenate([_starts(limits, goal.objective, count) for goal, limits in problems])
    loss, designs = _run(goal, items, *((8 * STEPS, 0.1, 1e-5) if thorough else (STEPS, 0.15, 2e-3)))
    parts = [slice(first, first + count) for first in range(0, len(loss), count)]
    return [(loss[part], Design(*(field[part] for field in designs))) for part in parts]


def polish(goal: Goal, limits: Limits, designs: Design, fluid: np.ndarray, fluid_interval: bool) -> Design:
    """`designs` with their counts kept, and their continuous positions and interval made the best nearby."""
    count = len(designs.interval)
    units, readings = designs.units.sum(1), designs.readings.sum(1)
    pinned = _repeat(limits, count)._replace(
        low=np.where(fluid, limits.low, designs.position),
        high=np.where(fluid, limits.high, designs.position),
        units=Counts(designs.units, 0 * designs.units, 0 * designs.units, units, units),
        readings=Counts(designs.readings, 0 * designs.readings, 0 * designs.readings, readings, readings),
    )
    points = np.zeros((count, len(fluid) + designs.units.shape[1] + designs.readings.shape[1] + 2))
    points[:, : len(fluid)] = (designs.position - pinned.low) / np.maximum(pinned.high - pinned.low, 1e-300)
    if fluid_interval:
        longest = lim.longest_interval(np, limits, units, readings)
        shortest = np.maximum(limits.shortest, designs.interval / 30)
        pinned = pinned._replace(shortest=shortest)
        points[:, -1] = np.log(designs.interval / shortest) / np.maximum(np.log(longest / shortest), 1e-300)
    else:
        pinned = pinned._replace(shortest=designs.interval, longest=designs.interval)
    items = pinned, _repeat(goal.objective, count), np.clip(points, 0, 1)
    moved = _run(goal, items, STEPS, 0.04, 5e-5)[1]
    return designs._replace(position=moved.position, interval=moved.interval)
