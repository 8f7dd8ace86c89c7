"""From a candidate to a filled test, and back."""

import dataclasses

import numpy as np
from jaxtyping import Float

from degjax.core.schedules.destructive import DestructiveTest
from degjax.core.schedules.test import AbstractTest
from degjax.numerics.batching import take
from degjax.planning.cost import tidy
from degjax.planning.limits import AGE_POWER, Candidates, Groups, Limits, Positions
from degjax.planning.space import SearchSpace


def fill(space: SearchSpace, chosen: Candidates) -> AbstractTest:
    """The test with the one `chosen` candidate in its open fields."""
    levels = [[_plain(x) for x in row] for row in space.physical(space.levels(chosen.position))]
    if isinstance(space.test, DestructiveTest):
        # Rounding down keeps a continuous age inside the budget and the duration.
        chosen_ages = space.limits.cell_ages(chosen._replace(interval=np.asarray(chosen.interval)))
        on_grid = space.test.time_step is not None or space.test.times is not None
        rounded = (lambda age: float(f"{age:.12g}")) if on_grid else _round_down
        ages = [
            _plain(given if given >= 0 else rounded(age))
            for given, age in zip(space.limits.ages, chosen_ages, strict=True)
        ]
        cells = zip(map(tuple, levels), ages, chosen.units.astype(int).tolist(), strict=True)
        return space.test.with_cells(list(cells), merge=space.model.batch_column is None)
    if (interval := space.test.given_interval) is None:
        # Rounding down keeps a continuous interval inside the budget and the duration.
        interval = _plain((_round_down if space.continuous_interval else tidy)(float(chosen.interval)))
    times = space.limits.change_times(chosen) if len(space.limits.after) else np.zeros(0)
    if space.test.chooses_times:
        count, length = int(chosen.readings.sum()), np.asarray(chosen.interval)
        gaps = (
            space.limits.gaps(chosen._replace(interval=length))
            if len(space.limits.slots)
            else [length] * count
        )
        times = np.cumsum(gaps[:count]) * (interval / length if space.continuous_interval else 1.0)
    changes = [
        _plain(float(f"{time:.14g}" if space.continuous_interval else f"{time:.12g}")) for time in times
    ]
    test = space.test.filled(
        chosen.units.astype(int).tolist(), chosen.readings.astype(int).tolist(), interval, changes
    )
    return dataclasses.replace(test, levels=levels if space.model.stresses else None)


def _places_of(limits: Limits, gaps: Float[np.ndarray, " slots"], interval: float) -> Positions:
    """The positions of readings with these `gaps`, or of even ones if there are none."""
    count = int(limits.slots.sum())
    least = max(limits.closest, limits.closest_share * interval)
    spare = np.cumsum(np.maximum(gaps[:count] - least, 0) + 1e-30 if len(gaps) else np.ones(count))
    return np.append(spare / spare[-1], np.ones(len(limits.slots) - count))


def locate(space: SearchSpace, groups: Groups) -> Candidates:
    """The candidate, in a batch of one, for the `groups` of a test that fills this space."""
    if space.test.destroys and groups.units.shape[1] < space.cells:
        # The cells that the plan left empty come back, the unaged one first.
        own = np.arange(groups.units.shape[1])
        order = np.r_[[-1] * int(groups.interval[0, 0] > 0), own, [-1] * space.cells][: space.cells].astype(
            int
        )
        groups = take(groups, (slice(None), order))
        groups = groups._replace(units=groups.units * (order >= 0))
    limits, readings, interval = space.limits, groups.readings[:, 0], groups.interval[:, 0]
    levels = groups.stress.reshape(space.given.shape)
    position = np.einsum("svc,cs->sv", np.linalg.pinv(limits.spread), levels).ravel()
    if space.test.destroys:
        interval = np.maximum(groups.interval.max(1), limits.shortest)
        position = np.append(position, (groups.interval / interval) ** (1 / AGE_POWER))
    if space.test.divides == "time":
        *changes, end = np.cumsum(readings * interval)
        readings, interval = np.ones((1, 1)), np.array([end])
        position = np.append(position, (changes - limits.after) / np.maximum(limits.change_room(end), 1e-300))
    if len(limits.slots):
        position = np.append(position, _places_of(limits, groups.gaps[0, 0], interval[0]))
    return Candidates(np.clip(position, limits.low, limits.high)[None], groups.units, readings, interval)


def _round_down(number: float) -> float:
    """`number` to ten digits, never rounded up by more than the allowance `SLACK` added to it."""
    nearest = float(f"{number:.10g}")
    return nearest if nearest <= number else float(f"{number * (1 - 1e-9):.10g}")


def _plain(number: float) -> float:
    """A whole number as an int, so that it prints as a person would write it."""
    return int(number) if number == int(number) and abs(number) < 1e15 else float(number)
