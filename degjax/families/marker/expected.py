"""The failures and markers that the model expects of a test."""

import numpy as np

from degjax.core.contract import AbstractModel, ExpectedFailures
from degjax.families.marker import simulation
from degjax.families.marker.prepared import PreparedFailures
from degjax.numerics.arrays import HostTheta
from degjax.numerics.precision import float64

_UNITS = 40_000
_POINTS = 200


@float64
def expected_failures(
    model: AbstractModel, theta: HostTheta, prepared: PreparedFailures, end: float, start: float
) -> ExpectedFailures:
    """Up to the time `end`, for units whose marker is `start` on average when new. The shares are simulated."""
    times = np.union1d(np.linspace(0, end, _POINTS), prepared.changes[prepared.changes < end])
    ends, rng = np.full(_UNITS, end), np.random.default_rng(0)
    lives, failed, _ = simulation.outcomes(model, theta, prepared.levels, prepared.changes, ends, rng)
    shares = np.searchsorted(np.sort(lives[failed]), times, "right") / _UNITS
    # A unit that fails at time t has its hidden path at 1 then, and given that its marker is normal.
    p, spent = model.at_stress(theta, prepared.levels), simulation.time_in_steps(prepared.changes, times)
    worn, marker = (spent @ np.broadcast_to(p[each], spent.shape[1]) for each in ("drift", "marker_drift"))
    rho, sigma, marker_sigma = (
        float(model.get(theta, each)) for each in ("correlation", "sigma", "marker_sigma")
    )
    mean = np.asarray(start + prepared.sign * (marker + rho * marker_sigma * (1 - worn) / sigma))
    return ExpectedFailures(
        times, shares, mean, np.sqrt(marker_sigma**2 * times * (1 - rho**2) + prepared.start.var())
    )
