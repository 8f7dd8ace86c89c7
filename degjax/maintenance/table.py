"""One unit's life distribution as a table, from which integrals and optima follow on the host.

The log-odds of failure are a polynomial in log time on each of a few panels, which are halved until they fit. Only
the life's reliability is asked for, so every family, and every stress that a life can have, is served alike.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int
from numpy.polynomial import chebyshev
from scipy.special import expit

from degjax.core.contract import FOREVER
from degjax.core.stretches import ranks
from degjax.errors import ModelError
from degjax.life.distribution import NEGLIGIBLE
from degjax.life.quantity import Linked
from degjax.numerics.quadrature import legendre

Points: TypeAlias = Float[np.ndarray, "*points"]
#: For some rows, each at a log time: the log-odds of failure, and their gradient in theta if it is wanted.
Odds: TypeAlias = Callable[[Int[np.ndarray, " points"], Points], Linked]

#: If a smaller share of units never fail, they are left out of the mean life, which they would make infinite.
RARE = 0.01
_NODES = -np.cos(np.linspace(0, np.pi, 9))
_TO_TERMS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
#: Log-odds further than this from those that matter are not followed, and twice as far they are cut off.
_REACH = 30.0
_LEAST = -690.0
_MOST_PANELS = 2000


@dataclass(frozen=True, eq=False)
class LifeTable:
    """Before the first of the `edges`, and after the last, the chance of failure stays as it is there."""

    edges: Float[np.ndarray, " panels+1"]
    odds: Float[np.ndarray, "panels nodes"]
    slopes: Float[np.ndarray, "panels nodes parameters"]

    def log_odds(self, log_time: Points | float) -> Points:
        x = np.clip(log_time, self.edges[0], self.edges[-1])
        k = np.searchsorted(self.edges[1:-1], x)
        place = 2 * (x - self.edges[k]) / np.diff(self.edges)[k] - 1
        found = chebyshev.chebval(place, (_TO_TERMS @ self.odds.T)[:, k], tensor=False)
        return np.clip(found, self.odds.min(1)[k], self.odds.max(1)[k])

    def failed(self, time: Points | float) -> Points:
        """The chance of having failed by each time."""
        odds = self.log_odds(np.log(np.maximum(time, 1e-300)))
        return np.where(odds > _LEAST + 1, expit(odds), 0.0)

    @cached_property
    def grid(self) -> Points:
        """Log times close enough together that nothing happens between two."""
        widths = np.diff(self.edges)
        pieces = np.maximum(8, np.ceil(4 * widths)).astype(int)
        panel, along = ranks(pieces)
        return np.append(self.edges[panel] + along * (widths / pieces)[panel], self.edges[-1])

    def _between(self, low: Points, high: Points) -> Points:
        nodes, weights = legendre(4)
        x = low[..., None] + (high - low)[..., None] * nodes
        return (high - low) * ((np.exp(x) * expit(-self.log_odds(x))) @ weights)

    @cached_property
    def _lived(self) -> Points:
        return np.append(0.0, self._between(self.grid[:-1], self.grid[1:]).cumsum())

    def lived(self, log_time: Points | float) -> Points:
        """The mean time that a unit works, if it is taken out at each time: the integral of the reliability."""
        x = np.clip(log_time, self.edges[0], self.edges[-1])
        k = np.searchsorted(self.grid[1:], x)
        before = np.exp(np.minimum(log_time, self.edges[0])) * expit(-self.odds[0, 0])
        after = np.maximum(np.exp(log_time) - np.exp(self.edges[-1]), 0) * self.never_fail
        return before + self._lived[k] + self._between(self.grid[k], np.asarray(x)) + after

    @property
    def never_fail(self) -> float:
        return float(expit(-self.odds[-1, -1]))

    def log_time_left(self, share: float) -> float:
        """About when only this share of units still work."""
        odds = np.maximum.accumulate(self.log_odds(self.grid))
        return float(np.interp(np.log(1 / share - 1), odds, self.grid))

    @cached_property
    def log_end(self) -> float:
        """When all units have failed that need be counted."""
        return self.log_time_left(max(NEGLIGIBLE, 2 * min(self.never_fail, RARE)))

    @property
    def mean(self) -> float:
        return np.inf if self.never_fail >= RARE else float(self.lived(self.log_end))


def not_computed() -> ModelError:
    return ModelError(
        "The life distribution could not be computed: the parameters, threshold or stress are beyond the range in "
        "which this model can be evaluated. Check their sizes and units."
    )


def _range(odds: Odds, rows: Int[np.ndarray, " rows"], start: Points, way: int, goal: Points) -> Points:
    """Log times, this `way` from `start`, at which each row's log-odds have passed its `goal`."""
    x, going = start + 3.0 * way, rows
    while len(going):
        going = going[(way * (odds(going, x[going])[0] - goal[going]) < 0) & (way * x[going] < FOREVER)]
        x[going] += 3.0 * way
    return x


def tabulated(odds: Odds, count: int, open_ended: bool, until: float = np.inf) -> list[LifeTable]:
    """The tables of `count` rows, up to the time `until`. Only an `open_ended` life holds at the remotest times."""
    rows, start = np.arange(count), np.full(count, np.log(until) if until < np.inf else 0.0)
    # Within a short time even a remote chance is wanted to several digits.
    centre = np.clip(odds(rows, start)[0], _LEAST, 0) if until < np.inf else np.zeros(count)
    floor = np.maximum(centre - 2 * _REACH, _LEAST)
    if open_ended:
        low, high = np.minimum(start - 1, -FOREVER), np.full(count, FOREVER)
    else:
        low = _range(odds, rows, start, -1, np.maximum(centre - _REACH, _LEAST))
        high = start if until < np.inf else _range(odds, rows, start, 1, centre + _REACH)
    high = start if until < np.inf else high

    owner, kept = rows, []
    while len(owner):
        x = low[:, None] + (high - low)[:, None] * (_NODES + 1) / 2
        values, slopes = odds(owner.repeat(len(_NODES)), x.ravel())
        values, slopes = values.reshape(x.shape), slopes.reshape(*x.shape, slopes.shape[-1])
        cut = (values <= floor[owner, None]) | (values >= 2 * _REACH)
        values, slopes = (
            np.clip(values, floor[owner, None], 2 * _REACH),
            np.where(cut[..., None], 0.0, slopes),
        )
        error, rise = np.abs(values @ _TO_TERMS[-2:].T).sum(1), np.ptp(values, axis=1)
        remote = np.maximum(centre[owner] - values.max(1), values.min(1))
        slack = np.exp(0.6 * np.maximum(remote - 8, 0))
        # A life that is itself a quadrature, or follows a rough history, is no smoother on a shorter panel.
        rough = (error < 1e-3 * slack) & (rise < 0.3) & (high - low < 0.05)
        done = (error < 1e-5 * slack) | rough | (remote > _REACH) | (high - low < 1e-10)
        if np.isnan(values).any() or not np.isfinite(slopes).all() or len(owner) > _MOST_PANELS * count:
            raise not_computed()
        kept.append((owner[done], low[done], high[done], values[done], slopes[done]))
        owner, x, values, slopes = owner[~done], x[~done], values[~done], slopes[~done]
        # The log-odds rise, so what lies beyond a remote node is remote too, and is kept as a constant.
        early, late, each = values < centre[owner, None] - _REACH, values > _REACH, np.arange(len(owner))
        low = x[each, np.maximum(early.cumprod(1).sum(1) - 1, 0)]
        high = x[each, -np.maximum(late[:, ::-1].cumprod(1).sum(1), 1)]
        for left, right, node in ((x[:, 0], low, 0), (high, x[:, -1], -1)):
            flat, level = left < right, np.repeat(values[:, node, None], len(_NODES), 1)
            kept.append((owner[flat], left[flat], right[flat], level[flat], 0 * slopes[flat]))
        halved = high - low > 0.4 * (x[:, -1] - x[:, 0])
        middle = np.where(halved, (low + high) / 2, high)
        owner = np.append(owner, owner[halved])
        low, high = np.append(low, middle[halved]), np.append(middle, high[halved])
    owner, low, high, values, slopes = map(np.concatenate, zip(*kept, strict=True))
    order = np.lexsort((low, owner))
    return [
        LifeTable(np.append(low[own], high[own[-1]]), values[own], slopes[own])
        for own in np.split(order, np.bincount(owner).cumsum()[:-1])
    ]


@np.errstate(all="ignore")
def differentiated(function: Callable[[LifeTable], Points], table: LifeTable) -> Linked:
    """The values of `function(table)`, and their gradients in theta from moving the table along its slopes."""
    value, count = function(table), table.slopes.shape[-1]
    gradient = np.zeros((len(value), count))
    for k in range(count):
        size = np.abs(table.slopes[..., k] / (1 + np.abs(table.odds))).max()
        if size > 1e-200:
            step = 1e-3 / size
            ahead, behind = (
                function(replace(table, odds=table.odds + way * table.slopes[..., k]))
                for way in (step, -step)
            )
            # Next to where the answer leaps to the end of its range, the other side has the slope.
            sides = np.array([ahead - value, value - behind]) / step
            usable = np.isfinite(sides)
            gradient[:, k] = np.where(usable, sides, 0.0).sum(0) / np.maximum(usable.sum(0), 1)
    return value, gradient
