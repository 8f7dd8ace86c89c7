"""The best continuous levels, change times and interval for designs whose counts are settled."""

import itertools

import numpy as np

from degjax.numerics.newton import Point, maximise
from degjax.planning import limits as lim
from degjax.planning.limits import Design
from degjax.planning.objective import Goal
from degjax.planning.space import Space

# A fraction of a range is sin²(u / _STRETCH), which makes its ends ordinary points for Newton's method.
_STRETCH = 10.0
_DIFFERENCE = 5e-3


def polish(goal: Goal, space: Space, designs: Design) -> Design | None:
    """`designs` after Newton steps in the continuous fields that lie inside their bounds; None if none does."""
    limits = space.limits
    longest = shortest = designs.interval
    if space.fluid_interval:
        longest = lim.longest_interval(limits, designs.units.sum(1), designs.readings.sum(1))
        shortest = np.maximum(limits.shortest, designs.interval / 30)
    span, stretch = limits.high - limits.low, np.log(np.maximum(longest / shortest, 1))
    fractions = np.column_stack(
        [
            (designs.position - limits.low) / np.maximum(span, 1e-300),
            np.log(designs.interval / shortest) / np.maximum(stretch, 1e-300),
        ]
    ).clip(0, 1)
    inside = ((fractions > 0) & (fractions < 1 - 1e-9)).any(0) & np.append(space.fluid, space.fluid_interval)
    size = int(inside.sum())
    if size == 0:
        return None
    eye, pairs = (
        np.eye(size),
        np.array(list(itertools.combinations(range(size), 2)), dtype=int).reshape(-1, 2),
    )
    probes = _DIFFERENCE * np.vstack([np.zeros(size), eye, -eye, eye[pairs].sum(1)])

    def moved(angles: np.ndarray, rows: np.ndarray) -> Design:
        new = fractions[rows]
        new[:, inside] = np.sin(angles / _STRETCH) ** 2
        new = np.where(np.abs(new - 0.5) > 0.5 - 1e-9, np.rint(new), new)
        position = np.where(inside[:-1], limits.low + span * new[:, :-1], designs.position[rows])
        interval = np.minimum(shortest[rows] * np.exp(stretch[rows] * new[:, -1]), longest[rows])
        return Design(position, designs.units[rows], designs.readings[rows], interval)

    def objective(angles: np.ndarray, rows: np.ndarray) -> Point:
        trial = moved((angles[:, None] + probes).reshape(-1, size), rows.repeat(len(probes)))
        value = -space.score(goal, trial).reshape(len(rows), -1)
        with np.errstate(invalid="ignore"):
            up, down, both = np.split(value[:, 1:] - value[:, :1], [size, 2 * size], axis=1)
            hessian = (up + down)[:, None] * eye
            hessian[:, pairs[:, 0], pairs[:, 1]] = hessian[:, pairs[:, 1], pairs[:, 0]] = both - up[
                :, pairs
            ].sum(2)
            return Point(value[:, 0], (up - down) / (2 * _DIFFERENCE), hessian / _DIFFERENCE**2)

    start = _STRETCH * np.arcsin(np.sqrt(fractions[:, inside]))
    return moved(maximise(objective, start, tolerance=1e-10, steps=12).position, np.arange(len(start)))
