"""The relaxed problem: counts are real numbers, and Optax descends from many starts in one batch.

A point is a vector in the unit box. Its entries place the levels, weigh the cells, and choose the
readings and then the interval within what the earlier choices leave affordable; the rest of the budget buys
units. So every point is feasible, and a limit that binds is a face of the box, reached exactly by projection.

The slopes are differences, taken in the same batch. Differentiating through the information instead needs a
program for each model and shape of test, and compiling one takes as long as hundreds of plans.
"""

import functools
from typing import Any

import numpy as np

from degjax.numerics.batching import bucket, take
from degjax.numerics.compiling import jit
from degjax.numerics.precision import float64
from degjax.planning import limits as lim
from degjax.planning.limits import Counts, Design, Limits
from degjax.planning.objective import Goal, stack

_DIFFERENCE = 1e-5
_SCREENED = 8


def _divide(counts: Counts, total: np.ndarray, point: np.ndarray) -> np.ndarray:
    if len(counts.least) == 1:
        return total[:, None]
    # Rounding down takes up to one unit from a compromise level; its entry of the point says how much.
    base = np.maximum(counts.least, counts.middle * total[:, None] - point)
    # Exponential weights resolve a small share as finely as a large one, and still reach zero.
    weights = counts.open * (np.expm1(4 * point) + 1e-12)
    return base + weights * ((total - base.sum(1)) / np.maximum(weights.sum(1), 1e-12))[:, None]


def decode(limits: Limits, points: np.ndarray) -> Design:
    first, second = len(limits.low), len(limits.low) + len(limits.units.least)
    fewest = limits.units.low
    most = lim.most_readings(limits, fewest, limits.shortest)
    readings = limits.readings.low * np.maximum(most / limits.readings.low, 1) ** points[:, -2]
    longest = np.maximum(lim.longest_interval(limits, fewest, readings), limits.shortest)
    # The interval may span many decades, but is usually within the top one or two.
    span, depth = np.log(longest / limits.shortest), 1 - points[:, -1]
    interval = longest * np.exp(-span * depth**5 - np.minimum(span, 4) * (depth - depth**5))
    return Design(
        limits.low + (limits.high - limits.low) * points[:, :first],
        _divide(limits.units, lim.most_units(limits, readings, interval), points[:, first:second]),
        _divide(limits.readings, readings, points[:, second:-2]),
        interval,
    )


def _active(limits: Limits) -> np.ndarray:
    """Which entries of a point have any effect."""
    weights = [
        (counts.open * (counts.open.sum() > 1) + counts.middle) > 0
        for counts in (limits.units, limits.readings)
    ]
    totals = [limits.readings.low < limits.readings.high, limits.shortest < limits.longest]
    return np.concatenate([limits.low < limits.high, *weights, totals])


@functools.lru_cache(maxsize=64)
def _scatter(count: int, size: int) -> np.ndarray:
    """A Latin hypercube, in order of its last entry but one."""
    rng = np.random.default_rng(0)
    points = (rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T + 0.5) / count
    return points[np.argsort(points[:, -2])]


def _candidates(limits: Limits, count: int) -> np.ndarray:
    """Points to choose starts from, in order of their readings."""
    cells, places = limits.spread.shape[1], len(limits.low)
    points = _scatter(count, len(_active(limits))).copy()
    points[:, places:-2] = 0.5 + 0.4 * points[:, places:-2]
    # A valley can also lie where one cell takes nearly everything, so every other start is lopsided.
    weights = points[:, places:-2].reshape(-1, _SCREENED, points.shape[1] - places - 2)
    weights[1::2] = np.where(weights[1::2] > 0.7, 1.0, 0.25)
    points[:, places:-2] = weights.reshape(count, -1)
    points[:, -2] *= 0.9
    # The best plans often reach the ends of a range, and above all the highest stress.
    points[:, -1] = np.minimum(1.1 - 0.9 * points[:, -1], 1)
    if limits.rising:
        for stress, used in enumerate((limits.spread.sum(1) > 0).sum(1)):
            settings = points[:, stress * cells : stress * cells + used]
            settings[::4] = np.linspace(1, 0, used)
            settings[1::4, 0] = settings[2::4, 0] = 1
    return points


def adam_step(points: Any, slopes: Any, moments: Any, rate: Any) -> tuple[Any, Any]:
    """One step of Adam, projected on the unit box. Every entry moves on its own, so the batch is flat."""
    import optax

    adam = optax.scale_by_adam(b1=0.5, b2=0.8, eps=1e-9)
    count, first, second = moments
    updates, state = adam.update(slopes, optax.ScaleByAdamState(count, first, second))
    return optax.projections.projection_hypercube(points - rate * updates), tuple(state)


@float64
def _descend(loss_of: Any, points: np.ndarray, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lowest loss met from each row of `points`, and where. `loss_of` takes [starts, probes, entries]."""
    count, size = points.shape
    probes = np.eye(size + 1, size, -1)
    flat, slopes, *zeros = np.zeros((4, bucket(points.size, 1024, 16)))
    moments = (np.int32(0), *zeros)
    lowest, best = np.full(count, np.inf), points.copy()
    flat[: points.size] = points.ravel()
    for rate in rates:
        points = np.asarray(flat)[: count * size].reshape(count, size)
        steps = np.where(points > 0.5, -_DIFFERENCE, _DIFFERENCE)
        loss = loss_of(points[:, None] + probes * steps[:, None])
        better = loss[:, 0] < lowest
        lowest[better], best[better] = loss[better, 0], points[better]
        with np.errstate(invalid="ignore"):
            slope = ((loss[:, 1:] - loss[:, :1]) / steps).ravel()
        # Beside a singular design the slope is huge, and would slow Adam for many steps after.
        slopes = np.concatenate(
            [np.where(np.isfinite(slope), np.clip(slope, -3, 3), 0), slopes[slope.size :]]
        )
        flat, moments = jit(adam_step)(flat, slopes, moments, rate)
    return lowest, best


def relax(problems: list[tuple[Goal, Limits]], thorough: bool = False) -> list[tuple[np.ndarray, Design]]:
    """The loss and design reached from each start, for problems that differ in parameters or budget."""
    limits, goal = problems[0][1], stack([goal for goal, _ in problems])
    active = _active(limits)
    size = int(active.sum())
    count = 8 * (1 + (size > 7) + thorough)
    if thorough:
        rates = 0.12 * 1e-4 ** np.linspace(0, 1, 240) ** 2
    else:
        rates = 0.12 * 0.12 ** np.linspace(0, 1, max(2 * size - 3, 6)) ** 1.5
    # Where `max_units` binds together with the budget, the loss has a crease that descent follows badly.
    # Starts that reserve all those units meet it as a face instead.
    fewest = np.full((len(problems), count), limits.units.low)
    for row, (_, own) in zip(fewest, problems, strict=True):
        if own.units.high <= lim.most_units(own, own.readings.low, own.shortest):
            row[1::2] = own.units.high

    bounds = np.array([(own.budget, own.shortest) for _, own in problems])

    @functools.cache
    def repeated(probes: int) -> tuple[Limits, np.ndarray]:
        case = np.arange(len(problems)).repeat(count * probes)
        units = limits.units._replace(low=fewest.ravel().repeat(probes))
        return limits._replace(budget=bounds[case, 0], shortest=bounds[case, 1], units=units), case

    def designs_at(points: np.ndarray) -> Design:
        whole = np.ones((len(points) * points.shape[1], len(active)))
        whole[:, active] = points.reshape(len(whole), size)
        return decode(repeated(points.shape[1])[0], whole)

    def loss_of(points: np.ndarray) -> np.ndarray:
        designs = designs_at(points)
        arms = lim.profiles(limits, designs, lim.cell_levels(limits, designs.position))
        loss = goal.loss(designs.units, *arms, case=repeated(points.shape[1])[1], relaxed=True)
        return loss.reshape(points.shape[:2])

    # Each start is the best of a few candidates with about as many readings, since the separate optima
    # of a problem usually differ in that: many short increments, or a few long ones.
    candidates = _candidates(limits, count * _SCREENED)[:, active].reshape(count, _SCREENED, size)
    candidates = np.tile(candidates, (len(problems), 1, 1))
    starts = candidates[np.arange(len(candidates)), loss_of(candidates).argmin(1)]
    loss, best = _descend(loss_of, starts, rates if size else rates[:1])
    designs = designs_at(best[:, None])
    parts = [slice(first, first + count) for first in range(0, len(loss), count)]
    return [(loss[part], take(designs, part)) for part in parts]
