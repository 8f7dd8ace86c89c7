"""The optimum with fractional counts: how near a plan comes to it, and whether that is proved."""

import math
from typing import NamedTuple

import numpy as np

from degjax.numerics.batching import take
from degjax.planning.cells import gathered
from degjax.planning.filling import locate
from degjax.planning.limits import Candidates, Groups
from degjax.planning.objective import Objective
from degjax.planning.record import PlanRecord
from degjax.planning.relax import relax_thoroughly
from degjax.planning.space import SearchSpace, slots_for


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


class Relaxed(NamedTuple):
    groups: Groups  # of one test, in physical stress
    optimality: Optimality


def _convex(objective: Objective, space: SearchSpace) -> bool:
    """Whether only an allocation is left to choose, and the information is linear in it."""
    limits, divides = space.limits, space.test.divides
    if (
        divides == "time"
        or objective.model.shares_effects
        or space.moving.any()
        or space.test.ramps
        or limits.shortest < limits.longest
    ):
        return False
    if not limits.readings.open.any():
        return True
    one_total = limits.units.low == limits.units.high or limits.readings.low == limits.readings.high
    return divides == "readings" and objective.separable(len(limits.slots)) and one_total


def _gap(objective: Objective, space: SearchSpace, test: Candidates) -> float:
    """The steepest fall of the loss from `test` toward a corner of the allowed allocations.

    A convex function lies above its tangent, so no allocation is better by more than this; it is zero
    exactly at the optimum, which is the equivalence theorem.
    """
    limits, step = space.limits, 1e-6
    units = float(limits.most_units(test.readings.sum(), test.interval[0]))
    readings = float(limits.most_readings(limits.units.low, test.interval[0]))
    name, total = ("readings", readings) if limits.readings.open.any() else ("units", units)
    counts = getattr(limits, name)
    bases = [np.maximum(counts.least, counts.middle * total - rounding) for rounding in (0, 1)]
    corners = [
        base + (total - base.sum()) * cell for base in bases for cell in np.diag(counts.open) if cell.any()
    ]
    current = getattr(test, name)[0]
    toward = np.array([current] + [current + step * (corner - current) for corner in corners])
    loss = space.score(objective, take(test, [0] * len(toward))._replace(**{name: toward}))
    return float((loss[0] - loss).max() / step) if np.isfinite(loss).all() else math.inf


def relaxed(plan: PlanRecord) -> Relaxed:
    """The best test with fractional counts and no grids. The plan is one of them, so it is never the better."""
    problem, objective = plan.problem, plan.problem.objective
    groups, own, test = problem.groups(plan.test), problem.search_loss(plan.test), plan.open_test
    count = int(groups.readings[0, 0].sum())
    # Uneven readings keep their number.
    space = problem.space(
        test,
        plan.allowance,
        (count, slots_for(count)) if test.chooses_times and len(plan.test.gaps) else None,
    )
    limits = space.limits
    best = locate(space, groups)
    (loss,), found = relax_thoroughly(objective, limits, best)
    loss = space.score(objective, found)[0] if objective.others else loss
    if loss < own:
        best = gathered(objective, space, found, whole=False) if space.test.destroys else found
    if loss < own or space.test.destroys:
        groups = limits.groups(best, limits.cell_levels(best.position))
    gap = _gap(objective, space, best) if _convex(objective, space) else None
    proved = gap is not None and gap < 1e-3 and abs(plan.precision.loss - own) < 1e-3
    groups = take(groups, 0)
    stress = space.physical(groups.stress.reshape(space.given.shape)).reshape(groups.stress.shape)
    return Relaxed(groups._replace(stress=stress), Optimality(math.exp(min(loss - own, 0)), proved, gap))
