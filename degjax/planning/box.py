"""Coordinates in which the tests within some limits, with real-valued counts, are the points of the unit box.

The entries of a point place the levels, weigh the cells, and choose the readings and then the interval within
what the earlier choices leave affordable; the rest of the budget buys units. So every point is feasible, and a
limit that binds is a face of the box, which a projection reaches exactly.
"""

import functools
from typing import TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.core.schedules.counts import CountLimits
from degjax.numerics.arrays import AnyArray
from degjax.numerics.precision import namespace
from degjax.planning.limits import Candidates, Limits, PerTest

Point: TypeAlias = Float[AnyArray, " entries"]
Points: TypeAlias = Float[np.ndarray, "starts entries"]


def _divided(counts: CountLimits, total: PerTest, entries: Point) -> Float[np.ndarray, " cells"]:
    if len(counts.least) == 1:
        return total[None]
    # Rounding down takes up to one unit from a compromise level; its entry of the point says how much.
    base = jnp.maximum(counts.least, counts.middle * total - entries)
    # Exponential weights resolve a small share as finely as a large one, and still reach zero.
    weights = counts.open * (jnp.expm1(4 * entries) + 1e-12)
    return base + weights * (total - base.sum()) / jnp.maximum(weights.sum(), 1e-12)


def _readings_span(limits: Limits) -> PerTest:
    """The log of the most readings over the fewest: a hair less, so that slopes on that face are the inner ones."""
    most = limits.most_readings(limits.units.low, limits.shortest) * (1 - 1e-13)
    return namespace(most).log(namespace(most).maximum(most / limits.readings.low, 1))


def _interval(limits: Limits, readings: PerTest, entry: Float[AnyArray, "..."]) -> PerTest:
    xp = namespace(readings)
    longest = limits.longest_interval(limits.units.low, readings)
    longest = xp.where(longest < limits.shortest * (1 - 1e-12), limits.shortest, longest)
    # The interval may span many decades, but is usually within the top one or two.
    span, depth = xp.log(longest / limits.shortest), 1 - entry
    return longest * xp.exp(-span * depth**5 - xp.minimum(span, 4) * (depth - depth**5))


def decode(limits: Limits, point: Point) -> Candidates:
    xp, places, units = namespace(point), len(limits.low), limits.units
    readings = limits.readings.low * xp.exp(_readings_span(limits) * point[-2])
    interval = _interval(limits, readings, point[-1])
    total = xp.where(units.low < units.high, limits.most_units(readings, interval), units.high)
    return Candidates(
        limits.low + (limits.high - limits.low) * point[:places],
        _divided(units, total, point[places:-2]),
        _divided(limits.readings, readings, point[places:-2]),
        interval,
    )


def encode(limits: Limits, tests: Candidates) -> Points:
    """Points very near `tests`. The limits may differ from test to test, along a leading axis."""
    counts, divided = (
        (limits.units, tests.units) if tests.units.shape[1] > 1 else (limits.readings, tests.readings)
    )
    spare = counts.open * np.maximum(divided - counts.least, 0)
    weights = np.log1p(np.expm1(4) * spare / np.maximum(spare.max(1, keepdims=True), 1e-12)) / 4
    weights = np.where(counts.middle > 0, counts.middle * divided.sum(1, keepdims=True) - divided, weights)
    readings, entries = tests.readings.sum(1), np.linspace(1, 0, 200)
    nearest = np.abs(np.log(_interval(limits, readings, entries[:, None]) / tests.interval)).argmin(0)
    position = (tests.position - limits.low) / np.maximum(limits.high - limits.low, 1e-300)
    count = np.log(readings / limits.readings.low) / np.maximum(_readings_span(limits), 1e-300)
    points = np.column_stack(
        [np.where(limits.low < limits.high, position, 1), weights, count, entries[nearest]]
    )
    return points.clip(0, 1)


def project(limits: Limits, point: Point) -> Point:
    """`point` brought into the box, with settings that must rise in order."""
    stresses, cells, _ = limits.spread.shape
    point = jnp.clip(point, 0, 1)
    settings = point[: stresses * cells].reshape(stresses, cells)
    return jnp.append(jnp.where(limits.rising, jnp.sort(settings), settings), point[settings.size :])


def entries(limits: Limits) -> int:
    return len(limits.low) + max(len(limits.units.least), len(limits.readings.least)) + 2


@functools.lru_cache(maxsize=64)
def _latin_hypercube(count: int, size: int) -> Points:
    rng = np.random.default_rng(0)
    points = (rng.permuted(np.tile(np.arange(count), (size, 1)), axis=1).T + 0.5) / count
    return points[np.argsort(points[:, -2])]


def scattered(limits: Limits, count: int) -> Points:
    """Starts for a descent, in order of their readings, since that is where separate optima usually differ."""
    cells, places = limits.spread.shape[1], len(limits.low)
    points = _latin_hypercube(count, entries(limits)).copy()
    weights = points[:, places:-2]
    # A valley can also lie where one cell takes nearly everything, so every other start is lopsided.
    weights[::2], weights[1::2] = 0.5 + 0.4 * weights[::2], np.where(weights[1::2] > 0.5, 1.0, 0.25)
    points[:, -2] *= 0.9
    # The best plans often reach the ends of a range, and above all the highest stress.
    points[:, -1] = np.minimum(1.1 - 0.9 * points[:, -1], 1)
    for stress, used in enumerate((limits.spread.sum(1) > 0).sum(1) if limits.rising else ()):
        settings = points[:, stress * cells : stress * cells + used]
        settings.sort()
        settings[::4] = np.linspace(1, 0, used)[::-1]
        settings[1::4, -1] = settings[2::4, -1] = 1
        settings[0] = np.linspace(1, 0.6, used)[::-1]
    if limits.rising:
        # One valley is easily missed: a single late reading, with most units at a raised low level.
        points[0, places:] = np.r_[1, np.full(weights.shape[1] - 1, 0.6), 0, 0.9]
    if len(limits.ages):
        # Most cells are best aged for the whole test.
        points[:, limits.age_positions] = np.minimum(0.3 + points[:, limits.age_positions], 1)
    points[:, :places][:, limits.low == limits.high] = 1
    return points
