"""How near a plan comes to the optimum with fractional counts, and whether that is proved."""

import math
from typing import Any, NamedTuple

import numpy as np

from degjax.numerics.batching import take
from degjax.planning import limits as lim
from degjax.planning.limits import Design
from degjax.planning.objective import Goal
from degjax.planning.problem import Problem
from degjax.planning.relax import relax
from degjax.planning.space import Space


class Optimality(NamedTuple):
    """A plan's efficiency against the relaxed optimum.

    `gap` is how much the equivalence theorem allows that optimum's log variance still to fall. It is
    None where the relaxed problem is not known to be convex, and there nothing is `proved`.
    """

    efficiency: float
    proved: bool
    gap: float | None

    def __str__(self) -> str:
        basis = (
            "the equivalence theorem confirms that optimum"
            if self.proved
            else "that optimum is the best found from many starts, not a proved bound"
        )
        return f"{100 * self.efficiency:.1f} % efficient against the optimum with fractional counts; {basis}."


def _convex(goal: Goal, space: Space) -> bool:
    """Whether only an allocation is left to choose, and the information is linear in it."""
    limits = space.limits
    if space.life or space.moving.any() or limits.shortest < limits.longest:
        return False
    if not limits.readings.open.any():
        return True
    one_total = limits.units.low == limits.units.high or limits.readings.low == limits.readings.high
    return not space.constant and goal.additive and one_total


def _gap(goal: Goal, space: Space, design: Design) -> float:
    """The steepest fall of the loss from `design` toward a corner of the allowed allocations.

    A convex function lies above its tangent, so no allocation is better by more than this; it is zero
    exactly at the optimum, which is the equivalence theorem.
    """
    limits, step = space.limits, 1e-6
    units = float(lim.most_units(limits, design.readings.sum(), design.interval))
    readings = float(lim.most_readings(limits, limits.units.low, design.interval))
    name, total = ("readings", readings) if limits.readings.open.any() else ("units", units)
    counts = getattr(limits, name)
    bases = [np.maximum(counts.least, counts.middle * total - rounding) for rounding in (0, 1)]
    corners = [
        base + (total - base.sum()) * cell for base in bases for cell in np.diag(counts.open) if cell.any()
    ]
    current = getattr(design, name)
    toward = np.array([current] + [current + step * (corner - current) for corner in corners])
    designs = Design(*(np.array([field] * len(toward)) for field in design))._replace(**{name: toward})
    loss = space.score(goal, designs)
    return float((loss[0] - loss).max() / step) if np.isfinite(loss).all() else math.inf


def optimality(problem: Problem, request: Any, budget: float | None, test: Any) -> Optimality:
    goal, space = problem.goal, problem.space(request, budget)
    reached, designs = relax([(goal, space.limits)], thorough=True)[0]
    best = int(np.argmin(reached))
    own = problem.search_loss(test)
    efficiency = math.exp(min(reached[best] - own, 0))
    if not _convex(goal, space):
        return Optimality(efficiency, False, None)
    gap = _gap(goal, space, take(designs, best))
    exact = abs(problem.worth(test).loss - own) < 1e-3
    return Optimality(efficiency, bool(gap < 1e-3 and exact), gap)
