"""Wear under a history in which the scatter does not keep pace with the mean.

The history up to a time is cut into a fixed number of cells, each with its own variance for a unit of wear. For a
Wiener path the threshold is then a curved boundary, and Fortet's equation gives the chance of having crossed it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from degjax.core.clock import running, through
from degjax.core.contract import AbstractModel, UnitState
from degjax.numerics.arrays import Numbers, Scalar, Theta, Traced
from degjax.numerics.special import LOG_ROOT_2PI, mills_ratio

Cells = Float[Array, " cells"]

# The cells narrow toward the start, where a curve bends most, and toward the end, where a path may yet come back.
_EDGES = 1 - (1 - np.linspace(0, 1, 65) ** 2) ** 3
#: Beyond so many standard deviations from the mean, the boundary is taken to bend as it does there.
_FAR = 4.0


class Scatter(NamedTuple):
    """The `age` at the edges of the cells; and in each, the mean `ratio` of variance to wear, as a multiple of that at
    the state's own stress, and its mean `square`."""

    age: Float[Array, " edges"]
    ratio: Cells
    square: Cells

    @classmethod
    def up_to(cls, model: AbstractModel, theta: Theta, state: UnitState, age: Numbers) -> "Scatter":
        history = state.history
        assert history is not None
        logs = model.log_scatter_pace(theta, history.stress) - model.log_scatter_pace(theta, state.stress)
        ages, variances = history.ages(model, theta, state.stress), history.length * jnp.exp(logs)
        totals = running(jnp.stack([ages, variances, variances**2 / jnp.where(ages > 0, ages, 1.0)]))
        # A cell holds little of the wear, and little of the variance.
        progress = (totals[:2] / through(age, totals[0], totals[:2])[:, None]).mean(0)
        found = jnp.asarray(through(_EDGES, progress, totals))
        gains = jnp.maximum(jnp.diff(found), 1e-14 * found[:, -1:])
        return cls(found[0], gains[1] / gains[0], gains[2] / gains[0])


def shares_of(wear: Numbers) -> Cells:
    """Each cell's share of the `wear`, given at the edges. It may have levelled off, or run away."""
    gains = jnp.diff(jnp.minimum(jnp.asarray(wear), 1e100))
    gains = jnp.where(gains > 0, gains, 0.0) + 1e-100
    return gains / gains.sum()


def _returned(mean: Cells, variance: Cells, distance: Scalar) -> Scalar:
    """The chance that a path with these gains has crossed `distance`, and is short of it at the end.

    A path that is beyond it at one time first crossed it in some cell, and has not fallen back since (Fortet 1943).
    """
    means, variances, count = jnp.cumsum(mean), jnp.cumsum(variance), len(mean)
    beyond, earlier = ndtr((means - distance) / jnp.sqrt(variances)), np.tri(count, k=-1, dtype=bool)
    since = jnp.where(earlier, variances[:, None] - variances + variance / 2, 1.0)
    back = earlier * ndtr(-(means[:, None] - means + mean / 2) / jnp.sqrt(since))
    # Within its own cell, the chance of falling back is averaged over when the path crossed.
    c = mean / jnp.sqrt(variance)
    wide = jnp.maximum(c, 0.01)
    whole = (ndtr(wide) - 0.5 - wide * jnp.exp(-(wide**2) / 2 - LOG_ROOT_2PI)) / wide**2
    own = ndtr(-c) + whole * jnp.minimum(c / 0.01, 1.0)

    def solve(crossed: Cells, row: tuple[Traced, Traced, Traced, Traced]) -> tuple[Cells, None]:
        beyond, back, own, cell = row
        return crossed + cell * (beyond - (1 - back) @ crossed) / (1 - own), None

    crossed = jax.lax.scan(solve, jnp.zeros(count), (beyond, back, own, jnp.eye(count)))[0]
    return back[-1] @ crossed + own[-1] * crossed[-1]


def recent_drift(shares: Cells, ratio: Cells, mean: Numbers, variance: Numbers, distance: Numbers) -> Scalar:
    """The κ with which a Wiener path that has gained `mean` and `variance`, in these cells, has the first passage

    F = Φ(a) + exp((b² − a²)/2)·Φ(−b),  a = (mean − distance)/sd,  b² = a² + 4·κ·mean·distance/variance.

    It is 1 if the `ratio` never changes, and less if the path has lately been slow for its scatter.
    """
    sd = jnp.sqrt(variance + (1e-4 * mean) ** 2 + 1e-200)
    m = jnp.maximum(mean / sd, 1e-5)
    d = jnp.clip(distance / sd, jnp.maximum(m - _FAR, 0.3), m + _FAR)
    steps = shares * ratio / (shares @ ratio) + 1e-13
    # The straight boundary goes through the same cells, so that most of their error cancels.
    bent, straight = jax.vmap(_returned, (0, None, None))(m * jnp.stack([shares, steps]), steps, d)
    target = straight / (mills_ratio(m + d) * jnp.maximum(bent, 1e-6 * straight))

    def newton(_: int, b: Scalar) -> Scalar:
        hazard = 1 / mills_ratio(b)
        return jnp.maximum(b - (hazard - target) / jnp.clip(hazard * (hazard - b), 0.6, 1.0), 0.0)

    b = jax.lax.fori_loop(0, 5, newton, target)
    return jnp.clip((b**2 - (m - d) ** 2) / (4 * m * d), 1e-5, 1e5)


def likeliest(
    mean: Numbers, variance: Numbers, distance: Numbers, log_variance: Numbers, blur: Numbers
) -> tuple[Scalar, Scalar]:
    """The factor on the wear, and the distance, of the likeliest unit among those now at the threshold.

    The log of a unit's factor has `log_variance`, and its distance the variance `blur`.
    """
    distance = jnp.maximum(distance, 1e-9 * (jnp.abs(distance) + jnp.sqrt(blur + variance + 1e-200)))
    total = log_variance + (variance + blur) / distance**2 + 1e-30
    reach = 4 * jnp.sqrt(log_variance + 1e-30)
    factor = jnp.exp(jnp.clip(jnp.log(distance / (mean + 1e-100)) * log_variance / total, -reach, reach))
    return factor, distance + (factor * mean - distance) * blur / (blur + variance + 1e-200)
