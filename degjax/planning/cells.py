"""Fewer cells for a destructive test, where that costs next to nothing."""

import itertools
from collections.abc import Iterator

import numpy as np

from degjax.numerics.batching import concatenate, take
from degjax.planning.limits import Candidates, Limits
from degjax.planning.objective import Objective
from degjax.planning.space import SearchSpace

_HARMLESS = 4e-4  # of the log variance: 0.02 % of the standard error


def _joined(limits: Limits, test: Candidates) -> Iterator[Candidates]:
    """Every way to make two groups of like cells one: by moving the units, or by moving the cells."""
    units = test.units[0]
    places = test.position.reshape(-1, len(units))
    kind = np.unique(places, axis=1, return_inverse=True)[1].ravel()
    for one, other in itertools.permutations(np.unique(kind[units > 0]), 2):
        both, target = (kind == one) | (kind == other), np.arange(len(units)) == (kind == other).argmax()
        moved = units * (kind != one) + target * units[kind == one].sum()
        if ((moved == units) | ((limits.units.open > 0) & (moved >= limits.units.least))).all():
            yield test._replace(units=moved[None])
        for place in (places[:, target][:, 0], places @ (units * both) / (units @ both)):
            position = np.where(both, place[:, None], places).ravel()
            if ((position > limits.low - 1e-12) & (position < limits.high + 1e-12)).all():
                yield test._replace(position=position[None])


def gathered(objective: Objective, space: SearchSpace, test: Candidates, whole: bool = True) -> Candidates:
    """The one `test`, with its spare cells joined to others. If it is `whole`, its places stay on their grids."""
    allowed = space.score(objective, test)[0] + _HARMLESS
    for _ in range(space.cells):
        if not (trials := list(_joined(space.limits, test))):
            break
        moved = concatenate(trials)
        moved = moved._replace(position=space.snap(moved.position, moved.interval)) if whole else moved
        loss = space.score(objective, moved)
        if loss.min() > allowed:
            break
        test = take(moved, [int(loss.argmin())])
    # The optimum is often flat, so a cell may have left the highest level, or the end of the test, for no gain.
    row = np.arange(len(space.moving)) // space.cells
    for k in np.flatnonzero(space.moving):
        alike = (test.position[0] == test.position[0, k]) & (row == row[k]) & space.moving
        raised = test._replace(position=np.where(alike, space.limits.high, test.position))
        test = raised if space.score(objective, raised)[0] <= allowed else test
    return test
