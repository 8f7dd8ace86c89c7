"""The loss that every plan minimises, and the information it is computed from.

The loss is the logarithm of a variance: log(g'·I⁻¹·g) for a quantity with gradient g, and −log(det I)/P
for all P parameters together. Over several draws of the parameters it is the mean of those logarithms.
One plan's efficiency against another is exp(−difference in loss).

One compiled program, a unit's information, serves every test and criterion of a model.
"""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from degjax.core.schedules.schedule import Schedule
from degjax.errors import PlanError, PlanWarning, warn
from degjax.life.source import ParameterSource
from degjax.numerics.batching import batched
from degjax.planning.criteria import Criterion

# Readings of each step that are summed one by one under power time, in a search and in reported figures.
SEARCH_EXACT, FINAL_EXACT = 4, 128
# A pivot of the information, scaled to a unit diagonal, below which a parameter is not identified.
SINGULAR = 1e-11
# The most entries of information matrices held at once.
_HELD = 1 << 22


def log_variances(matrix: np.ndarray, gradient: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The loss and the smallest scaled pivot, for information [F, F, ...] and a gradient [F, ...].

    Gaussian elimination is written out so that it runs across the whole batch at once, where a library
    routine would be called once for each tiny matrix.
    """
    size = len(matrix)
    diagonal = np.maximum(matrix[range(size), range(size)], 1e-290)
    scale = diagonal**-0.5
    matrix = matrix * scale * scale[:, None]
    left = scale if gradient is None else gradient * scale
    pivots = np.empty(diagonal.shape)
    for k in range(size):
        pivots[k] = np.maximum(matrix[k, k], SINGULAR / 10)
        if k + 1 < size:
            column = matrix[k + 1 :, k] / pivots[k]
            matrix[k + 1 :, k + 1 :] -= column[:, None] * matrix[k, k + 1 :]
            left[k + 1 :] -= column * left[k]
    loss = -np.log(pivots * diagonal).mean(0) if gradient is None else np.log((left**2 / pivots).sum(0))
    return loss, pivots.min(0)


@functools.cache
def _multipliers(size: int) -> np.ndarray:
    return np.cumprod(np.full(size, 0xD1342543DE82EF95, dtype=np.uint64))


def fingerprints(rows: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row of floats."""
    bits = (rows + 0.0).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(29)
    return bits @ _multipliers(bits.shape[1])


def pack(stress: np.ndarray, readings: np.ndarray, interval: np.ndarray, theta: np.ndarray) -> np.ndarray:
    """Profiles and parameters as one row each, which is how they travel to the device."""
    return np.concatenate(
        [stress.reshape(len(stress), stress[0].size), readings, interval[:, None], theta], axis=1
    )


def unpack(steps: int, stresses: int, resolution: Any, row: Any) -> tuple[Any, Schedule]:
    first = steps * stresses
    stress, readings = row[:first].reshape(steps, stresses), row[first : first + steps]
    return row[first + steps + 1 :], Schedule(1, stress, readings, row[first + steps], resolution)


def information_of_row(static: tuple[Any, int, int, int], resolution: Any, row: jax.Array) -> jax.Array:
    structure, exact, steps, stresses = static
    return structure.unit_information(*unpack(steps, stresses, resolution, row), exact=exact)


@dataclasses.dataclass(frozen=True, eq=False)
class Goal:
    """A criterion at the planning values: all that is needed to score a design.

    The loss is averaged over draws. Cases are separate problems that are scored in one batch.
    """

    model: Any
    free: np.ndarray  # indices of the F free parameters
    theta: np.ndarray  # [draws, cases, P]
    gradient: np.ndarray | None  # [draws, cases, P]; None for D-optimality
    value: float | None
    in_hand: np.ndarray  # [F, F, 1 + draws]: at the planning values, then at each draw
    resolution: float | None  # on the modelled scale

    @property
    def additive(self) -> bool:
        """Whether a unit's information is a sum over readings, in any order."""
        return not (self.model.structure.reading_order_matters or self.model.life_test)

    @property
    def names(self) -> list[str]:
        return [self.model.names[index] for index in self.free]

    def _compiled(self, rows: np.ndarray, steps: int, exact: int) -> np.ndarray:
        run = batched(information_of_row, (self.model.structure, exact, steps, len(self.model.stresses)))
        # A short batch is padded to a whole chunk, which only pays where the information has a closed form.
        cheap = self.resolution is None and not self.model.life_test and self.model.sufficient
        return run(self.resolution, rows, 1 if exact != SEARCH_EXACT else 64 if cheap else 8, shrink=False)

    def _reported(self, rows: np.ndarray, steps: int) -> np.ndarray:
        """One unit's information for each row, without the approximations that serve a search."""
        figures = []
        for row in rows:
            figures.append(
                self.model.reported_information(
                    *unpack(steps, len(self.model.stresses), self.resolution, row)
                )
            )
            if figures[0] is None:
                rough = self.additive or self.model.life_test
                return self._compiled(rows, steps, SEARCH_EXACT if rough else FINAL_EXACT)
        return np.array(figures)

    def information(
        self, units: Any, stress: Any, readings: Any, interval: Any, case: Any = 0, final: bool = False
    ) -> np.ndarray:
        """The information [F, F, draws, designs] of `units` [designs, arms] run through `limits.profiles`.

        Designs share most of their profiles, and each distinct profile is computed once.
        """
        if self.additive:
            interval = interval.repeat(readings.shape[-1], axis=-1)
            units, readings = (units[..., None] * readings).reshape(len(units), -1), np.ones(readings.size)
        readings = readings.reshape(units.size, -1)
        steps, cases = readings.shape[1], (case + np.zeros(len(units))).repeat(units.shape[1])[:, None]
        rows = pack(stress.reshape(units.size, steps, stress.shape[-1]), readings, interval.ravel(), cases)
        _, first, inverse = np.unique(fingerprints(rows), return_index=True, return_inverse=True)
        rows, (draws, _, size) = rows[first], self.theta.shape
        whole = np.empty((draws, len(rows), rows.shape[1] - 1 + size))
        whole[..., :-size], whole[..., -size:] = rows[:, :-1], self.theta[:, rows[:, -1].astype(int)]
        whole = whole.reshape(-1, whole.shape[-1])
        each = self._reported(whole, steps) if final else self._compiled(whole, steps, SEARCH_EXACT)
        each = each.reshape(draws, -1, size, size).transpose(2, 3, 0, 1)[self.free[:, None], self.free]
        inverse = inverse.reshape(units.shape)
        with np.errstate(all="ignore"):
            total = each.take(inverse[:, 0], axis=-1) * units[:, 0]
            for cell in range(1, units.shape[1]):
                total += each.take(inverse[:, cell], axis=-1) * units[:, cell]
        return total

    def loss_of(self, information: np.ndarray, case: Any = (0,), relaxed: bool = False) -> np.ndarray:
        """The loss of each design. A singular one has an infinite loss, or if `relaxed` only a large one."""
        gradient = (
            None if self.gradient is None else self.gradient.transpose(2, 0, 1)[self.free].take(case, axis=-1)
        )
        with np.errstate(all="ignore"):
            loss, pivot = log_variances(information + self.in_hand[..., 1:, None], gradient)
            usable = np.isfinite(loss) & (relaxed | (pivot > SINGULAR))
            return np.where(usable, loss, np.inf).sum(0) / len(loss)

    def loss(self, *arms: np.ndarray, case: np.ndarray | None = None, relaxed: bool = False) -> np.ndarray:
        """The search's loss for the arguments of `information`, in batches of bounded memory."""
        size, parts = max(_HELD // (len(self.theta) * len(self.model.names) ** 2), 1), []
        for first in range(0, len(arms[0]), size):
            part = slice(first, first + size)
            which = np.zeros(1, dtype=int) if case is None else case[part]
            units, stress, readings, interval = (each[part] for each in arms)
            parts.append(
                self.loss_of(self.information(units, stress, readings, interval, which), which, relaxed)
            )
        return np.concatenate(parts)

    def unidentified(self, information: np.ndarray) -> list[str]:
        """The parameters that a singular information matrix [F, F] cannot tell apart."""
        matrix = information + self.in_hand[..., 0]
        scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-290))
        values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        null = vectors[:, values <= max(values[0], 100 * SINGULAR)]
        return [name for name, part in zip(self.names, (null**2).sum(1), strict=True) if part > 1e-4]

    def at(self, theta: np.ndarray, gradient: np.ndarray | None) -> "Goal":
        """The same goal with `theta` taken as true."""
        shaped = None if gradient is None else gradient[None, None]
        return dataclasses.replace(
            self, theta=theta[None, None], gradient=shaped, value=None, in_hand=self.in_hand[..., [0, 0]]
        )


def stack(goals: list[Goal]) -> Goal:
    """One goal whose cases are `goals`."""
    theta = np.concatenate([goal.theta for goal in goals], axis=1)
    gradients = [goal.gradient for goal in goals if goal.gradient is not None]
    return dataclasses.replace(
        goals[0], theta=theta, gradient=np.concatenate(gradients, axis=1) if gradients else None
    )


def make_goal(
    source: ParameterSource, criterion: Criterion, resolution: float | None, in_hand: bool, draws: int
) -> Goal:
    """The goal of planning from `source`, with a gauge of `resolution` on the scale of the readings."""
    free = np.flatnonzero(source.free)
    if len(free) == 0:
        raise PlanError("Every parameter of the model is fixed, so a test has nothing to estimate.")
    theta = np.asarray(source.planning_draws(draws), dtype=float)
    linear = criterion.linearise(source, theta)
    value = gradient = None
    if linear is not None:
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
        theta, value, gradient = theta[usable], float(np.median(values[usable])), gradient[usable, None]
    prior = np.zeros((1 + len(theta), len(source.theta), len(source.theta)))
    if in_hand:
        prior[:] = source.information_in_hand()
        if len(theta) > 1:
            prior[1:] = source.information_in_hand(theta)  # type: ignore[call-arg]
    prior = prior.transpose(1, 2, 0)[free[:, None], free]
    limit = None if resolution is None else np.float64(source.gauge.increment_limit(resolution))
    return Goal(source.model, free, theta[:, None], gradient, value, prior, limit)
