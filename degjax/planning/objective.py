"""The loss that every plan minimises, and the information it is computed from.

The loss is the logarithm of a variance: log(g'·I⁻¹·g) for a quantity with gradient g, and −log(det I)/P
for all P parameters together. Over several draws of the parameters, models or criteria it is the weighted mean of
those logarithms. One plan's efficiency against another is exp(−difference in loss).
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Self, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, UInt64

from degjax.core.contract import AbstractModel
from degjax.data.readings import Data
from degjax.errors import PlanError, PlanWarning, warn
from degjax.life.leaving import Exits, Leaving
from degjax.life.source import ParameterSource
from degjax.numerics.arrays import HostTheta, HostThetas, Information
from degjax.numerics.batching import batched, take
from degjax.planning.criteria import Criterion
from degjax.planning.information import (
    FEW_EXACT,
    FINAL_EXACT,
    SEARCH_EXACT,
    Bench,
    RowLayout,
    information_of_row,
    reported_for_row,
)
from degjax.planning.limits import Groups, PerTest

# A pivot of the information, scaled to a unit diagonal, below which a parameter is not identified.
SINGULAR = 1e-11
# A relative standard error of the shape of a curve, above which a plan does not rely on it.
VAGUE_BEND = 0.15
# A model other than the leading one counts for at most this much more loss, which is 30 times the error.
_WORST = 6.8
# The most entries of information matrices held at once.
_HELD = 1 << 22

#: Information about the free parameters. The matrix axes come first, so that arithmetic runs along the batch.
Matrices: TypeAlias = Float[np.ndarray, "free free draws *tests"]
Hashes: TypeAlias = UInt64[np.ndarray, " rows"]
Rows: TypeAlias = Float[np.ndarray, "rows fields"]


def _log_variances(matrix: Matrices, gradient: Float[np.ndarray, "free draws 1"] | None) -> PerTest:
    """The loss at each draw and test, and infinity where the matrix is singular.

    Gaussian elimination is written out so that it runs across the whole batch at once, where a library
    routine would be called once for each tiny matrix.
    """
    size = len(matrix)
    diagonal = np.maximum(np.einsum("ii...->i...", matrix), 1e-290)
    scale = diagonal**-0.5
    matrix = matrix * scale * scale[:, None]
    left = scale if gradient is None else gradient * scale
    for k in range(size - 1):
        column = matrix[k + 1 :, k] / matrix[k, k]
        matrix[k + 1 :, k + 1 :] -= column[:, None] * matrix[k, k + 1 :]
        left[k + 1 :] -= column * left[k]
    pivots = np.einsum("ii...->i...", matrix)
    loss = -np.log(pivots * diagonal).mean(0) if gradient is None else np.log((left**2 / pivots).sum(0))
    return np.where(np.isfinite(loss) & (pivots.min(0) > SINGULAR), loss, np.inf)


@functools.cache
def _multipliers(size: int) -> Hashes:
    return np.cumprod(np.full(size, 0xD1342543DE82EF95, dtype=np.uint64))


def fingerprints(rows: Rows) -> Hashes:
    """A 64-bit hash of each row."""
    bits = (rows + 0.0).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(29)
    return bits @ _multipliers(bits.shape[1])


@dataclasses.dataclass(frozen=True, eq=False)
class Objective:
    """A criterion at the planning values: all that is needed to score a test."""

    model: AbstractModel
    free: Bool[np.ndarray, " parameters"]
    theta: HostThetas
    gradient: HostThetas | None  # None for D-optimality
    values: Float[np.ndarray, " draws"]  # of the quantity; none for D-optimality
    in_hand: Float[np.ndarray, "draws+1 parameters parameters"]  # at the planning values, then at each draw
    bench: Bench
    leaving: Leaving | None
    exits: Exits | None  # at each draw
    #: The weight of the loss of all parameters together, where a search adds it to that of a quantity.
    hedge: float = 0.0
    #: Further models or criteria. `loss` is over them all, and everything else is about this one alone.
    others: tuple["Objective", ...] = ()
    #: Its own share of that loss, and the place of its criterion among those asked for.
    weight: float = 1.0
    aim: int = 0
    name: str = ""

    @classmethod
    def of(
        cls,
        source: ParameterSource,
        criterion: Criterion,
        bench: Bench,
        leaving: Leaving | None,
        in_hand: Callable[[HostThetas | None], Information] | None,
        draws: int,
    ) -> Self:
        """The objective of planning from `source`, with the information that `in_hand` gives at any draws."""
        free = source.free
        if not free.any():
            raise PlanError("Every parameter of the model is fixed, so a test has nothing to estimate.")
        theta = np.asarray(source.planning_draws(draws), dtype=float)
        values, gradient = np.zeros(0), None
        if (linear := criterion.linearise(source, theta)) is not None:
            values, gradient = linear
            largest = np.abs(gradient[:, free]).max(1)
            usable = np.isfinite(values) & np.isfinite(largest) & (largest > 1e-150)
            if usable.mean() < 0.5:
                raise PlanError(
                    f"At the planning values the {criterion.label} is {values[~usable][0]:g} and has no finite, "
                    "non-zero derivative in the free parameters, so no plan estimates it better than another. "
                    "Check the criterion's arguments and the planning values."
                )
            if not usable.all():
                warn(
                    f"The {criterion.label} is infinite or constant at {(~usable).sum()} of {len(theta)} draws of "
                    "the parameters. The plan is averaged over the others.",
                    PlanWarning,
                )
            theta, values, gradient = theta[usable], values[usable], gradient[usable]
        known = np.zeros((1 + len(theta), len(free), len(free)))
        if in_hand is not None:
            known[:] = in_hand(None)
            if len(theta) > 1:
                known[1:] = in_hand(theta)
        exits = None if leaving is None else leaving.exits(theta)
        return cls(source.model, free, theta, gradient, values, known, bench, leaving, exits)

    def at(self, theta: HostTheta, gradient: HostTheta | None) -> Self:
        """This objective alone, with `theta` taken as true."""
        rows = None if gradient is None else gradient[None]
        exits = None if self.leaving is None else self.leaving.exits(theta[None])
        return dataclasses.replace(
            self.alone,
            theta=theta[None],
            gradient=rows,
            values=np.zeros(0),
            in_hand=self.in_hand[[0, 0]],
            exits=exits,
        )

    @functools.cached_property
    def value(self) -> float | None:
        return float(np.median(self.values)) if len(self.values) else None

    def hedged(self, hedge: float) -> Self:
        return dataclasses.replace(
            self,
            hedge=hedge * (self.gradient is not None),
            others=tuple(each.hedged(hedge) for each in self.others),
        )

    @property
    def alone(self) -> Self:
        return dataclasses.replace(self, others=(), weight=1.0)

    @property
    def members(self) -> tuple["Objective", ...]:
        return self, *self.others

    @property
    def resolution(self) -> float | None:
        return self.bench.resolution

    @property
    def names(self) -> list[str]:
        return [name for name, free in zip(self.model.names, self.free, strict=True) if free]

    @property
    def cheap(self) -> bool:
        """Whether the information has a closed form, so that needless evaluations hardly matter."""
        return self.resolution is None and self.model.closed_form_information

    @property
    def additive(self) -> bool:
        """Whether a unit's information is a sum over its readings. Rounded readings share their errors."""
        return self.resolution is None and self.model.additive

    def separable(self, slots: int = 0) -> bool:
        """Whether all the readings of a step are alike, so that each may be taken as of a unit of its own."""
        return self.additive and self.exits is None and self.bench.ramp is None and not slots

    def _among_free(self, matrices: Float[np.ndarray, "*batch parameters parameters"]) -> Matrices:
        index = np.flatnonzero(self.free)
        return matrices.T[index[:, None], index]

    def _of_rows(
        self, layout: RowLayout, items: tuple[HostThetas, Rows, Exits | None], reported: bool
    ) -> Float[np.ndarray, "rows parameters parameters"]:
        """One unit's information for each row; if `reported`, without the approximations that serve a search."""
        chunk = 64 if self.cheap else 8
        if reported:
            if not self.additive or self.bench.ramp is not None:
                end = items[1].shape[1] - layout.slots - 1
                few = not self.cheap and items[1][:, end - layout.steps : end].max() <= FEW_EXACT
                exact = FEW_EXACT if few else FINAL_EXACT
                layout, chunk = layout._replace(exact=SEARCH_EXACT if layout.slots else exact), 1
            figures = (
                reported_for_row(self.model, layout, self.bench, *take(items, k))
                for k in range(len(items[0]))
            )
            if (first := next(figures)) is not None:
                return np.array([first, *figures])
        return batched(information_of_row, layout)(self.bench, items, chunk, shrink=False)

    def information(self, groups: Groups, reported: bool = False) -> Matrices:
        """The information of each test. Tests share most of their schedules, and each is computed once."""
        if self.separable(groups.gaps.shape[-1]):
            groups = groups.reading_by_reading()
        elif reported and groups.readings.shape[-1] == 2 and self.model.reads is Data:
            # With an empty third step, a two-step test and its compromise share one compiled program.
            steps = [0, 1, 1]
            groups = groups._replace(
                stress=groups.stress[:, :, steps], readings=groups.readings[..., steps] * [1, 1, 0]
            )
        units, rows, (draws, size) = (
            groups.units,
            groups.rows(self.model.shares_effects),
            self.theta.shape,
        )
        _, first, inverse = np.unique(fingerprints(rows), return_index=True, return_inverse=True)
        theta, exits = take((self.theta, self.exits), np.tile(np.arange(draws), len(first)))
        each = self._of_rows(
            RowLayout.of(self.model, groups), (theta, rows[first.repeat(draws)], exits), reported
        )
        each, inverse = self._among_free(each.reshape(-1, draws, size, size)), inverse.reshape(units.shape)
        with np.errstate(all="ignore"):
            total = each.take(inverse[:, 0], axis=-1) * units[:, 0]
            for group in range(1, units.shape[1]):
                total += each.take(inverse[:, group], axis=-1) * units[:, group]
        return total

    @functools.cached_property
    def _known(self) -> Matrices:
        return self._among_free(self.in_hand[None, 1:])

    def loss_of(self, information: Matrices) -> PerTest:
        gradient = None if self.gradient is None else self.gradient.T[self.free, :, None]
        with np.errstate(all="ignore"):
            loss = _log_variances(information + self._known, gradient).mean(0)
            return (
                loss + self.hedge * _log_variances(information + self._known, None).mean(0)
                if self.hedge
                else loss
            )

    def vaguest_bend(self, information: Float[np.ndarray, "free free draws"]) -> tuple[float, str]:
        """The largest relative standard error among the model's free `bend_parameters`, and that one's name."""
        found = [(0.0, "")]
        for name in set(self.model.bend_parameters) & set(self.names):
            gradient = (np.array(self.model.names) == name) / self.model.get(self.theta, name)[:, None]
            loss = dataclasses.replace(self, gradient=gradient, hedge=0.0).loss_of(information[..., None])
            found.append((float(np.exp(loss[0] / 2)), name))
        return max(found)

    def losses(
        self, groups: Groups, own: Matrices, reported: bool = False
    ) -> Float[np.ndarray, "members tests"]:
        """The loss of each member, given this one's `own` information."""
        found, known = [], {id(self.theta): own}
        leaders: dict[int, PerTest] = {}
        for each in self.members:
            if id(each.theta) not in known:
                known[id(each.theta)] = each.information(groups, reported)
            loss = each.loss_of(known[id(each.theta)])
            # A test that cannot identify one of the lesser models is poor, but still a test.
            size = 2 * np.log(abs(each.value or 1.0))
            worst = leaders.setdefault(each.aim, loss - size) + size + _WORST
            found.append(np.where(np.isfinite(worst), np.minimum(loss, worst), np.inf))
        return np.array(found)

    @property
    def weights(self) -> Float[np.ndarray, " members"]:
        return np.array([each.weight for each in self.members])

    def loss(self, groups: Groups) -> PerTest:
        """The search's loss for each test, in batches of bounded memory."""
        size = max(_HELD // (len(self.theta) * len(self.free) ** 2), 1)
        parts = (Groups(*(each[k : k + size] for each in groups)) for k in range(0, len(groups.units), size))
        if not self.others:
            return np.concatenate([self.loss_of(self.information(part)) for part in parts])
        return np.concatenate([self.weights @ self.losses(part, self.information(part)) for part in parts])

    def unidentified(self, information: Float[np.ndarray, "free free"]) -> list[str]:
        """The parameters that a singular information matrix cannot tell apart."""
        matrix = information + self._among_free(self.in_hand[0])
        scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-290))
        values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        null = vectors[:, values <= max(values[0], 100 * SINGULAR)]
        return [name for name, part in zip(self.names, (null**2).sum(1), strict=True) if part > 1e-4]
