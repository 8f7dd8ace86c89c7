"""Profile likelihood for any quantity, in batches.

Maximising log L - ½·K·(q - target)² lands exactly on the profile of q, a little short of the target, and
gives the profile's slope there. So no constraint has to be solved, and q need not be a parameter.
"""

import itertools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from degjax.core.contract import AbstractModel
from degjax.core.prepared import PreparedData
from degjax.inference.likelihood import LogLikelihood
from degjax.life.quantity import Quantity
from degjax.numerics.newton import Flags, Point, Rows, Values, Vectors, maximise

_STIFFNESS = 50.0  # K, in units of the likelihood's own curvature in q
_FAR = 200.0  # standard errors from the estimate, beyond which a bound counts as not found


def cutoff(model: AbstractModel, prepared: PreparedData, level: float) -> float:
    """How far twice the log-likelihood may fall inside an interval at `level`.

    This is the chi-squared quantile, unless the variation between units is estimated. The sample that
    matters is then the n units or batches, often few, and the value is the one that is exact for a normal linear
    model of their log rates: n·log(1 + t²/df).
    """
    size, terms = prepared.samples(model)[0] if model.estimates_unit_spread else (np.inf, 0)
    if (freedom := max(size - terms, 1)) >= model.ample_freedom:
        return NormalDist().inv_cdf((1 + level) / 2) ** 2
    from scipy.special import stdtrit

    return size * float(np.log1p(stdtrit(freedom, (1 + level) / 2) ** 2 / freedom))


class Ridge(NamedTuple):
    """Points on profiles: q on its link scale, the fall in twice the log-likelihood, and that fall's slope."""

    position: Vectors
    value: Values
    fall: Values
    slope: Values
    ok: Flags


class Profiles:
    """For each problem i, the profile of element `element[i]` of a quantity in data set `which[i]`."""

    def __init__(
        self, likelihood: LogLikelihood, quantity: Quantity, best: Vectors, which: Rows, element: Rows
    ) -> None:
        self.likelihood, self.quantity, self.which, self.element = likelihood, quantity, which, element
        self.best, everyone = best, np.arange(len(best))
        top = likelihood(best, which)
        self.top = top.value
        self.centre, gradient = self._quantity(best, everyone)
        covariance = likelihood.uncertainty(top.hessian)[0]
        lever = np.einsum("bij,bj->bi", covariance, gradient)
        self.error = np.sqrt(np.einsum("bi,bi->b", lever, gradient))
        with np.errstate(all="ignore"):
            self._lever = np.nan_to_num(lever / self.error[:, None] ** 2)
        self._bend = np.zeros(covariance.shape)
        #: The least fall yet seen where the quantity is at the bottom of its range, and at the top.
        self._at_ends = np.full((2, len(best)), np.inf)

    def _quantity(self, positions: Vectors, rows: Rows) -> tuple[Values, Vectors]:
        with np.errstate(all="ignore"):
            value, gradient = self.quantity.paired(
                self.likelihood.natural(positions), self.element[rows], True
            )
            return value, np.einsum("bi,bij->bj", gradient, self.likelihood.jacobian(positions))

    def _measure_bend(self, positions: Vectors, gradient: Vectors, rows: Rows) -> None:
        """The quantity's Hessian, which it does not offer itself, from differences of its gradient."""
        moved = positions + 1e-4 * np.eye(positions.shape[1])[:, None]
        # One direction at a time, in batches of a size that the quantity has already compiled for.
        slopes = [
            self.quantity.paired(each, self.element[rows], True)[1] for each in self.likelihood.natural(moved)
        ]
        bend = 1e4 * (np.einsum("kbi,kbij->bkj", slopes, self.likelihood.jacobian(moved)) - gradient[:, None])
        sound = np.isfinite(bend).all((1, 2))
        self._bend[rows[sound]] = (bend + np.swapaxes(bend, 1, 2))[sound] / 2

    def first_guess(self, target: Values, rows: Rows) -> Vectors:
        """Where a quadratic likelihood would have its ridge."""
        move = self._lever[rows] * (target - self.centre[rows])[:, None]
        move /= np.maximum(np.abs(move).max(1, keepdims=True) / 2, 1)
        return self.likelihood.off_boundary(self.best[rows] + move)

    def ridge(self, target: Values, start: Vectors, rows: Rows) -> Ridge:
        """The points that the penalty for missing `target` leads to."""
        stiffness = _STIFFNESS / np.minimum(self.error[rows], 2.0) ** 2
        calls = itertools.count(1)

        def objective(positions: Vectors, some: Rows) -> Point:
            own = rows[some]
            point = self.likelihood(positions, self.which[own])
            value, gradient = self._quantity(positions, own)
            with np.errstate(all="ignore"):
                falls = np.where(value == [[-np.inf], [np.inf]], 2 * (self.top[own] - point.value), np.inf)
                self._at_ends[:, own] = np.fmin(self._at_ends[:, own], falls)
                if next(calls) % 3 == 0:
                    self._measure_bend(positions, gradient, own)
                pull = stiffness[some] * (value - target[some])
                outer = stiffness[some, None, None] * gradient[:, :, None] * gradient[:, None, :]
                # Far from the ridge the penalty's pull overstates the Lagrange multiplier.
                rough = (point.gradient * self._lever[own]).sum(1)
                near = np.abs(pull) < 10 * np.abs(rough)
                return Point(
                    point.value - pull * (value - target[some]) / 2,
                    point.gradient - pull[:, None] * gradient,
                    point.hessian - outer - np.where(near, pull, rough)[:, None, None] * self._bend[own],
                )

        ascent = maximise(
            objective, start, tolerance=1e-8, steps=80, error=self.likelihood.model.likelihood_error
        )
        with np.errstate(all="ignore"):
            thetas = self.likelihood.natural(ascent.position)
            value = self.quantity.paired(thetas, self.element[rows], True)[0]
            height = ascent.point.value + stiffness * (value - target) ** 2 / 2
            fall, slope = 2 * (self.top[rows] - height), 2 * stiffness * (target - value)
        return Ridge(ascent.position, value, fall, slope, ascent.stationary)

    def bound(self, side: Values | float, fall: float) -> Values:
        """Where the profile has fallen by `fall` below (-1) or above (+1) the estimate, on the link scale.

        The bound is infinite if the profile never falls that far, and NaN if it could not be followed.
        """
        root, side = np.sqrt(fall), np.broadcast_to(side, self.centre.shape)
        bounds = np.where(self.error == 0, self.centre, np.nan)
        rows = np.flatnonzero(np.isfinite(self.error) & (self.error > 0))
        unit = np.minimum(self.error, 2.0)
        reach = np.full(len(bounds), root * (1 + 1 / _STIFFNESS))  # of the target, in `unit`
        inside, outside = np.zeros(len(bounds)), np.full(len(bounds), np.inf)
        start = self.best.copy()
        start[rows] = self.first_guess((self.centre + side * reach * unit)[rows], rows)
        sound, doubtful = self.best.copy(), self.quantity.doubtful.ravel()[self.element]
        for _ in range(40):
            if len(rows) == 0:
                break
            found = self.ridge((self.centre + side * reach * unit)[rows], start[rows], rows)
            with np.errstate(all="ignore"):
                # The square root of the fall is nearly linear in q, so Newton's method on it is quick.
                height = np.sqrt(np.maximum(found.fall, 0))
                move = (root - height) * 2 * height / np.abs(found.slope)
                met = found.ok & (np.abs(height - root) < 1e-3)
                bounds[rows[met]] = (found.value + side[rows] * move)[met]
                short = found.ok & (height < root)
                inside[rows[short]], outside[rows[~short]] = reach[rows[short]], reach[rows[~short]]
                proposed = np.minimum(reach[rows] + move / unit[rows] * (1 + 1 / _STIFFNESS), 3 * reach[rows])
                usable = found.ok & (proposed > inside[rows]) & (proposed < outside[rows])
                halfway = np.minimum((inside[rows] + outside[rows]) / 2, 3 * reach[rows])
            reach[rows] = np.where(usable, proposed, halfway)
            start[rows[found.ok]] = sound[rows[found.ok]] = found.position[found.ok]
            start[doubtful] = sound[doubtful]
            start[rows] = self.likelihood.off_boundary(start[rows])
            endless = short & ~met & (inside[rows] > _FAR)
            if self.quantity.support.folded:
                endless |= short & ~met & (side[rows] < 0) & (found.value < 1e-4 * unit[rows])
            if self.quantity.support.circular:
                endless |= short & ~met & (side[rows] * found.value > np.pi / 2 - 1e-2)
            # Such a quantity leaps to the end of its range, within the interval, where the ridge breaks off.
            broken = ~met & ~found.ok & (outside[rows] - inside[rows] < 0.02 * reach[rows])
            seen = self._at_ends[1 * (side[rows] > 0), rows] < fall
            endless |= doubtful[rows] & (seen | (broken & (inside[rows] > 0)))
            bounds[rows[endless]] = side[rows[endless]] * np.inf
            rows = rows[~met & ~endless & (outside[rows] - inside[rows] > 1e-5)]
        return bounds
