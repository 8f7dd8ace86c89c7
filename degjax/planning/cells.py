"""Fewer cells for a destructive test, where that costs next to nothing."""

import numpy as np

from degjax.numerics.batching import take
from degjax.planning.limits import Candidates
from degjax.planning.objective import Objective
from degjax.planning.space import SearchSpace

_HARMLESS = 4e-4  # of the log variance: 0.02 % of the standard error


def gathered(objective: Objective, space: SearchSpace, test: Candidates, whole: bool = True) -> Candidates:
    """The one `test`, with its spare cells moved onto others. If it is `whole`, its places stay on their grids."""
    limits, cells = space.limits, space.cells
    allowed = space.score(objective, test)[0] + _HARMLESS
    while True:
        places, units = test.position.reshape(-1, cells), test.units[0]
        kind = np.unique(places, axis=1, return_inverse=True)[1].ravel()
        trials = []
        for one in np.unique(kind[units > 0]):
            for other in set(kind[units > 0]) - {one}:
                both = (kind == one) | (kind == other)
                for place in (places[:, kind == other][:, 0], places @ (units * both) / (units @ both)):
                    trials.append(np.where(both, place[:, None], places).ravel())
        kept = [each for each in trials if ((each > limits.low - 1e-12) & (each < limits.high + 1e-12)).all()]
        if not kept:
            return test
        moved = take(test, [0] * len(kept))
        moved = moved._replace(
            position=space.snap(np.array(kept), moved.interval) if whole else np.array(kept)
        )
        loss = space.score(objective, moved)
        if loss.min() > allowed:
            return test
        test = take(moved, [int(loss.argmin())])
