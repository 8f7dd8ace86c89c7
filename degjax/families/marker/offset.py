"""Whether markers that were taken to start at 0 plainly do not.

A marker's mean is start + lean·(latent level) + a slope in the time spent in each step. Every failed unit is at
level 1, so failures show only start + lean, and an offset passes for correlation. Two things give it away. The
survivors, whose level is lower, fail to fall short of the failures by their share of that sum; or the sum is so
large that only a correlation all but perfect would explain it.
"""

from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from degjax.data.failures import Failures
from degjax.errors import Option
from degjax.families.marker.simulation import time_in_steps

PerUnit: TypeAlias = Float[np.ndarray, " units"]

#: The chance of a false alarm in each comparison.
_RISK = 5e-4
#: The correlation beyond which an offset is the likelier explanation.
_PERFECT = 0.98
#: How far the survivors' gap under the rough model below may be from the true one, as a factor.
_ROUGH = 1.5


def _latent(
    data: Failures, stress: Float[np.ndarray, " steps"], spent: Float[np.ndarray, "units steps"]
) -> tuple[PerUnit, float]:
    """Each unit's mean gap to the threshold if it is alive, and sigma, from the times alone.

    Stress is taken to speed up the clock, noise and all, which has a closed form.
    """
    from scipy.optimize import minimize
    from scipy.special import log_ndtr

    def moments(point: Float[np.ndarray, "3"]) -> tuple[PerUnit, PerUnit, PerUnit, PerUnit]:
        """The mean and sd of a free path, and the log-chances that it and its mirror image are short of 1."""
        wear = spent @ np.exp(point[0] + point[1] * (stress - stress[0])) / data.time.mean()
        sd = np.exp(point[2]) * np.sqrt(wear)
        return wear, sd, log_ndtr((1 - wear) / sd), 2 * np.exp(-2 * point[2]) + log_ndtr(-(1 + wear) / sd)

    step = np.maximum((spent > 0).sum(1) - 1, 0)

    def surprise(point: Float[np.ndarray, "3"]) -> float:
        wear, sd, own, mirror = moments(point)
        pace = point[0] + point[1] * (stress - stress[0])[step]
        failing = pace - np.log(wear * sd) - ((1 - wear) / sd) ** 2 / 2
        alive = own + np.log(-np.expm1(np.minimum(mirror - own, -1e-12)))
        return float(-np.where(data.failed, failing, alive).sum() + point @ point / 50)

    first = np.array([0.0, 0.0, -1.0])
    simplex = first + 0.5 * np.eye(4, 3)
    best = minimize(
        surprise, first, method="Nelder-Mead", options={"initial_simplex": simplex, "xatol": 1e-2}
    )
    wear, sd, own, mirror = moments(best.x)
    touched = np.exp(np.minimum(mirror - own, -1e-12))
    gap = (1 - wear + (1 + wear) * touched) / (1 - touched)
    return gap, float(np.sqrt(np.mean(sd**2 / data.time)))


def cautions(
    data: Failures, stress: Float[np.ndarray, " steps"], changes: Float[np.ndarray, " changes"]
) -> tuple[str, ...]:
    """A warning if the markers of `data`, run through these standardised levels, do not start at 0."""
    from scipy.special import gammaincinv, stdtrit

    read, spent = ~np.isnan(data.marker), np.asarray(time_in_steps(changes, data.time))
    alive = read & ~data.failed
    if (read & data.failed).sum() < 4:
        return ()
    gap, sigma = _latent(data, stress, spent)
    columns = np.column_stack([np.ones(len(data)), np.where(alive, -gap, 0.0), spent / data.time.mean()])
    design, marker = ((each.T / np.sqrt(data.time)).T[read] for each in (columns, data.marker))
    inverse, rank = np.linalg.pinv(design, 1e-9), np.linalg.matrix_rank(design, rtol=1e-9)
    # The intercept must not be a mixture of the other terms, as it is when all units share a few times.
    if (freedom := int(read.sum() - rank)) < 3 or (inverse @ design)[0, 0] < 1 - 1e-6:
        return ()
    terms = inverse @ marker
    noise = float(np.sqrt(((marker - design @ terms) ** 2).sum() / freedom))
    side, reach = np.sign(terms[0]), noise * stdtrit(freedom, 1 - _RISK)

    def least(intercept: float, lean: float) -> float:
        """The lower bound of this sum of the two terms, each signed so that the intercept is positive."""
        weights = side * (intercept * inverse[0] + lean * inverse[1])
        return float(weights @ marker - reach * np.linalg.norm(weights))

    found = False
    if count := int(alive.sum()):
        # A survivor's gap is about as variable as a gamma variable of shape 2.
        short = gammaincinv(2 * count, _RISK) / (2 * count) / _ROUGH
        found = least(1, 0) > 0 and least(1, -1 / short) > 0
    explained = count > 0 and least(-0.1, 1) > 0
    lean = least(1, 0) * sigma
    if not found and (explained or lean <= _PERFECT * np.hypot(lean, noise)):
        return ()
    return (
        f"The marker is taken to start at 0, but traced back to time 0 column {data.columns.marker!r} reads about "
        f"{terms[0] - terms[1]:.3g}. An offset is mistaken for correlation, and distorts the fit. Give a new unit's "
        "reading, or a column with each unit's own, as "
        + Option("start", of="read_failures")
        + "; or "
        + Option("start", 0)
        + " if it is 0.",
    )
