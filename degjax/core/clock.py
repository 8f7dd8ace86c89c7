"""Time under changing stress, as the time at one constant stress that wears a unit as much."""

import numpy as np
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.core.stretches import Stretches, mean_levels
from degjax.numerics.arrays import HostTheta
from degjax.numerics.precision import float64


@float64
def equivalent_levels(
    model: AbstractModel, theta: HostTheta, stretches: Stretches
) -> Float[np.ndarray, "spans stresses"]:
    """For each span, the constant level with its mean pace.

    With several stresses there are many. This is a mean of the span's levels, weighted by a power of their pace.
    """
    first, own = stretches.firsts, np.cumsum(np.diff(stretches.span, prepend=-1) != 0) - 1

    def log_pace(stress: Float[np.ndarray, "points stresses"]) -> Float[np.ndarray, " points"]:
        return np.asarray(model.log_pace(theta, stress)) + np.zeros(len(stress))

    logs = log_pace(stretches.stress)
    top = np.maximum.reduceat(logs, first)
    logs = logs - top[own]
    totals = (np.add.reduceat(stretches.length * each, first) for each in (np.exp(logs), 1.0))
    target, power = top + np.log(np.divide(*totals)), np.zeros(len(first))
    for step in range(1, 48):
        levels = mean_levels(stretches, np.exp(np.clip(np.sinh(power)[own] * logs, -300, 300)))
        power += np.sign(target - log_pace(levels)) * 8 * 0.5**step
    return levels
