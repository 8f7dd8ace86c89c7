"""The probability of rounded readings, by a forward filter over where a unit lies within its gauge's cell.

A cell is cut into `law.bins` bins, δ wide. An increment y moves a unit on by the two whole numbers of bins next
to y/δ, with the chances that keep its mean: the chance of d bins is ∫ max(1 - |y/δ - d|, 0)·f(y) dy.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from degjax.core.parameters import Params
from degjax.families.process.grid import Moves
from degjax.families.process.law import IncrementLaw
from degjax.numerics.arrays import AnyArray, Numbers, Scalar, Traced
from degjax.numerics.quadrature import legendre

#: The least variance, in squared bins, of a density that three nodes to a bin integrate to 1e-3.
_NARROWEST = 0.2
#: The least standard deviation, in bins, that the filter tells from none.
RESOLVED = 0.6
# Where the readings fit a path with no scatter at all, a pull this faint keeps the maximum at a finite value.
_PULL = 0.01
_UNLIKELY = 1e-60  # so that the second derivatives of a log-probability do not overflow

Rows = Float[AnyArray, " rows"]
Chances = Float[Array, "rows moves"]


def breadths(law: IncrementLaw, exposure: Numbers, p: Params) -> tuple[Numbers, Numbers]:
    """An increment's variance, and the square of a typical jump. A density is as broad as the root of their sum."""
    mean, variance = law.rates(p)
    return variance * exposure, (variance / mean) ** 2 if law.monotone else 0.0


def _stretch(law: IncrementLaw, exposure: Numbers, p: Params, bin_width: Numbers) -> Traced:
    """The s for which s·Y(Λ/s) stands in for the increment Y(Λ). It has the same mean and s times the variance.

    Sharing an increment between two bins adds δ²/6 to its variance, which s takes off again (Sheppard's
    correction). It also widens a density that would slip between the nodes.
    """
    variance, jump = (each / bin_width**2 for each in breadths(law, exposure, p))
    wanted = _NARROWEST + jax.nn.softplus(20 * (variance + jump - 1 / 6 - _NARROWEST)) / 20
    return 2 * wanted / (variance + jnp.sqrt(variance**2 + 4 * jump * wanted))


def chances_of_moves(
    law: IncrementLaw, exposure: Rows, p: Params, lowest: Rows, bin_width: Rows, count: int
) -> tuple[Chances, Rows]:
    """The shares of the increments from `lowest` to `count` bins above it that go to each of the count + 1 moves,
    and the log of their whole probability. For a monotone process, 0 must be an edge of a bin if it is in reach."""
    stretch = _stretch(law, exposure, p, bin_width)
    exposure, width = exposure / stretch, bin_width / stretch
    edges = (lowest / bin_width)[:, None] + np.arange(count)
    nodes, weights = legendre(3)
    rows, ordinary = len(exposure), (edges > 0.5) | (not law.monotone)
    points = (jnp.where(ordinary, edges, 1.0)[:, None] + nodes[:, None]).reshape(rows, -1)
    # The first bin may hold nearly all the mass, at sizes too small to represent. Its mass comes from the
    # distribution function, and only its mean from nodes, which crowd towards 0.
    near, near_weights = legendre(12)
    if law.monotone:
        points = jnp.concatenate([points, jnp.broadcast_to(near**3, (rows, len(near)))], axis=1)
    own: Params = {name: jnp.asarray(value)[..., None] for name, value in p.items()}
    logs = law.log_density(points * width[:, None], exposure[:, None], own) + jnp.log(width)[:, None]
    inner = jnp.where(ordinary[:, None], logs[:, : 3 * count].reshape(rows, 3, count), -jnp.inf)
    top = jax.lax.stop_gradient(inner.max((1, 2)))
    if law.monotone:
        first, log_first = jnp.abs(edges) < 0.5, law.log_tails(width, exposure, p)[0]
        top = jax.lax.stop_gradient(jnp.where(first.any(1), jnp.maximum(top, log_first), top))
    mass = jnp.exp(inner - top[:, None, None])
    down, up = (
        sum(each[k] * mass[:, k] for k in range(3)) for each in (weights * (1 - nodes), weights * nodes)
    )
    if law.monotone:
        given = jnp.exp(jnp.minimum(logs[:, 3 * count :] - log_first[:, None], 50.0))
        mean = jnp.minimum(given @ (3 * near**5 * near_weights), 0.999)[:, None]
        held = first * jnp.exp(jnp.where(first.any(1), log_first - top, 0.0))[:, None]
        down, up = down + held * (1 - mean), up + held * mean
    chances = jnp.pad(down, ((0, 0), (0, 1))) + jnp.pad(up, ((0, 0), (1, 0)))
    total = chances.sum(1)
    return chances / total[:, None], top + jnp.log(total)


class Start(NamedTuple):
    """Whether a path begins at a level known `exact`ly, and if so how many steps beyond the middle of its cell."""

    exact: Float[AnyArray, "*paths"]
    place: Float[AnyArray, "*paths"]


def follow(
    chances: Chances, real: Bool[AnyArray, " rows"], start: Start
) -> tuple[Float[Array, "rows bins"], Rows]:
    """From the `chances` of the moves within a cell either way of each shift: the chance of each bin before each
    reading, and the share of those moves that end in the cell that was read."""
    bins = chances.shape[-1] // 2
    index, at = np.arange(bins), jnp.clip(start.place * bins + (bins - 1) / 2, 0, bins - 1)
    first = jnp.where(start.exact > 0, jnp.maximum(1 - jnp.abs(index - at), 0.0), 1 / bins)

    def step(state: Traced, row: tuple[Traced, Traced]) -> tuple[Traced, tuple[Traced, Scalar]]:
        chance, counted = row
        reached = (state[:, None] * chance[bins + index - index[:, None]]).sum(0) + _UNLIKELY
        share = reached.sum()
        return jnp.where(counted, reached / share, state), (state, share)

    return jax.lax.scan(step, first, (chances, jnp.asarray(real)))[1]


def chances_about(
    law: IncrementLaw, exposure: Rows, p: Params, shift: Rows, width: Rows
) -> tuple[Chances, Rows]:
    """`chances_of_moves` within a cell of this `width` either way of a `shift`."""
    return chances_of_moves(law.exact_law, exposure, p, shift - width, width / law.bins, 2 * law.bins)


def log_probability(
    law: IncrementLaw, exposure: Rows, p: Params, moves: Moves, real: Bool[AnyArray, " rows"], start: Start
) -> Scalar:
    """The log-probability that one unit's readings fall in the cells that they did."""
    chances, log_total = chances_about(law, exposure, p, moves.shift, moves.width)
    terms = log_total + jnp.log(follow(chances, real, start)[1] * moves.reached / moves.width)
    breadth = jnp.where(real, sum(breadths(law, exposure, p)) * (law.bins / moves.width) ** 2, 0.0).sum()
    return jnp.where(real, terms, 0.0).sum() - _PULL * jnp.log1p(0.01 * real.any() / (breadth + ~real.any()))


def log_predictions(
    law: IncrementLaw, exposure: Rows, p: Params, moves: Moves, real: Bool[AnyArray, " rows"], start: Start
) -> Float[Array, "rows 3"]:
    """The log-probabilities, given the earlier readings, that each is in a lower cell, in its own, and in a higher."""
    bins = law.bins
    chances, log_total = chances_about(law, exposure, p, moves.shift, moves.width)
    states, share = follow(chances, real, start)
    ends = np.arange(bins)[:, None] + np.arange(-bins, bins + 1)
    short, over = (((states @ side) * chances).sum(1) for side in (1.0 * (ends < 0), 1.0 * (ends >= bins)))
    stretch = _stretch(law, exposure, p, moves.width / bins)
    open_below = (moves.cells > 1.5) | (not law.monotone)
    limits = jnp.stack(
        [jnp.where(open_below, moves.shift - moves.width, moves.width), moves.shift + moves.width]
    )
    below, above = law.log_tails(limits / stretch, exposure / stretch, p)
    lower = jnp.logaddexp(jnp.where(open_below, below[0], -jnp.inf), log_total + jnp.log(short))
    return jnp.stack(
        [lower, log_total + jnp.log(share), jnp.logaddexp(above[1], log_total + jnp.log(over))], 1
    )
