"""The loss that every plan minimises, and the information it is computed from.

The loss is the logarithm of a variance: log(g'·I⁻¹·g) for a quantity with gradient g, and −log(det I)/P
for all P parameters together. Over several draws of the parameters it is the mean of those logarithms.
One plan's efficiency against another is exp(−difference in loss).
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from degjax.errors import PlanError, PlanWarning, warn
from degjax.models.information import Profile
from degjax.models.source import Source
from degjax.numerics.batching import batched
from degjax.planning.criteria import Criterion

# Readings of each step that are summed one by one under power time, in a search and in reported figures.
SEARCH_EXACT, FINAL_EXACT = 8, 512
# A pivot of the information, scaled to a unit diagonal, below which a parameter is not identified.
SINGULAR = 1e-11


class Objective(NamedTuple):
    theta: Any  # [draws, parameters]
    free: Any  # indices of the F free parameters
    gradient: Any  # [F, draws]
    in_hand: Any  # [F, F]
    determinant: Any  # whether the criterion is D-optimality
    resolution: Any  # on the modelled scale; None for a perfect gauge


def loss_by_draw(xp: Any, objective: Objective, information: Any) -> tuple[Any, Any]:
    """The loss and the smallest pivot [draws, ...] of the information [F, F, draws, ...].

    Gaussian elimination is written out so that it runs across the whole batch at once, where a library
    routine would be called once for each tiny matrix.
    """
    size, batch = information.shape[0], (None,) * (information.ndim - 3)
    matrix = information + objective.in_hand[(..., None, *batch)]
    diagonal = xp.maximum(xp.stack([matrix[k, k] for k in range(size)]), 1e-290)
    scale = 1 / xp.sqrt(diagonal)
    matrix, gradient = matrix * scale * scale[:, None], objective.gradient[(..., *batch)] * scale
    variance, determinant, smallest = 0.0, 1.0, 1.0
    for _ in range(size):
        pivot = xp.maximum(matrix[0, 0], SINGULAR / 10)
        column = matrix[1:, 0] / pivot
        variance += gradient[0] ** 2 / pivot
        determinant, smallest = determinant * pivot, xp.minimum(smallest, pivot)
        matrix, gradient = (
            matrix[1:, 1:] - column[:, None] * matrix[0, 1:],
            gradient[1:] - column * gradient[0],
        )
    generalised = -(xp.log(determinant) + xp.log(diagonal).sum(0)) / size
    return xp.where(objective.determinant, generalised, xp.log(variance)), smallest


def losses(objective: Objective, information: np.ndarray) -> np.ndarray:
    """The loss of each design, from its information [F, F, draws, ...]; infinite where that is singular."""
    with np.errstate(all="ignore"):
        loss, smallest = loss_by_draw(np, objective, information)
        return np.where(np.isfinite(loss) & (smallest > SINGULAR), loss, np.inf).mean(0)


def fingerprints(rows: np.ndarray) -> np.ndarray:
    """A 64-bit hash of each row of floats."""
    bits = np.ascontiguousarray(rows + 0.0).view(np.uint64)
    bits ^= bits >> np.uint64(32)
    bits *= np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(29)
    return bits @ np.cumprod(np.full(bits.shape[1], 0xD1342543DE82EF95, dtype=np.uint64))


def unpack(steps: int, stresses: int, resolution: Any, row: Any) -> tuple[Any, Profile]:
    """Parameters and a profile from one row, which is how they travel to the device."""
    first = steps * stresses
    stress, readings = row[:first].reshape(steps, stresses), row[first : first + steps]
    return row[first + steps + 1 :], Profile(stress, readings, row[first + steps], resolution)


def pack(theta: np.ndarray, stress: np.ndarray, readings: np.ndarray, interval: np.ndarray) -> np.ndarray:
    """Rows [draws × profiles, columns] for `unpack`."""
    flat = np.column_stack([stress.reshape(len(stress), stress[0].size), readings, interval])
    return np.hstack([np.tile(flat, (len(theta), 1)), np.repeat(theta, len(flat), axis=0)])


def information_of_row(static: tuple[Any, int, int, int], resolution: Any, row: jax.Array) -> jax.Array:
    structure, exact, steps, stresses = static
    return structure.unit_information(*unpack(steps, stresses, resolution, row), exact=exact)


@dataclasses.dataclass(frozen=True, eq=False)
class Goal:
    """A criterion at the planning values: all that is needed to score a design."""

    model: Any
    objective: Objective
    values: np.ndarray | None  # the quantity at each draw

    @property
    def additive(self) -> bool:
        """Whether a unit's information is a sum over readings, in any order."""
        return not (self.model.structure.reading_order_matters or self.model.life_test)

    @property
    def value(self) -> float | None:
        return None if self.values is None else float(np.median(self.values))

    @property
    def names(self) -> list[str]:
        return [self.model.names[index] for index in self.objective.free]

    def _compiled(self, stress: Any, readings: Any, interval: Any, exact: int) -> np.ndarray:
        """One unit's information [draws, profiles, P, P]."""
        theta, chunk = self.objective.theta, 128 if exact == SEARCH_EXACT else 4
        run = batched(information_of_row, (self.model.structure, exact, *stress.shape[1:]))
        result = run(self.objective.resolution, pack(theta, stress, readings, interval), chunk, shrink=False)
        return result.reshape(len(theta), len(stress), *result.shape[1:])

    def _reported(self, stress: Any, readings: Any, interval: Any) -> np.ndarray:
        """The same, with the model's own final figure where it has one."""
        figures = []
        for theta in self.objective.theta:
            for parts in zip(stress, readings, interval, strict=True):
                figures.append(
                    self.model.reported_information(theta, Profile(*parts, self.objective.resolution))
                )
                if figures[0] is None:
                    return self.summed(stress, readings, interval)
        return np.reshape(figures, (-1, len(stress), *figures[0].shape))

    def summed(self, stress: Any, readings: Any, interval: Any) -> np.ndarray:
        exact = SEARCH_EXACT if self.additive or self.model.life_test else FINAL_EXACT
        return self._compiled(stress, readings, interval, exact)

    def information(
        self, units: np.ndarray, stress: np.ndarray, readings: np.ndarray, interval: np.ndarray, final: bool
    ) -> np.ndarray:
        """The information [F, F, draws, designs] of `units` [designs, arms] run through `limits.profiles`.

        Designs share most of their profiles, and each distinct profile is computed once.
        """
        designs = len(units)
        if self.additive:
            units = (units[..., None] * readings).reshape(designs, -1)
            interval = np.broadcast_to(interval[..., None], readings.shape)
            readings = np.ones((units.size, 1))
        readings, interval = readings.reshape(units.size, -1), interval.ravel()
        stress = stress.reshape(*readings.shape, stress.shape[-1])
        rows = np.column_stack([stress.reshape(units.size, stress[0].size), readings, interval])
        _, first, inverse = np.unique(fingerprints(rows), return_index=True, return_inverse=True)
        distinct = stress[first], readings[first], interval[first]
        each = self._reported(*distinct) if final else self._compiled(*distinct, SEARCH_EXACT)
        free = self.objective.free
        each = np.ascontiguousarray(each.transpose(2, 3, 0, 1)[free[:, None], free])
        inverse = inverse.reshape(units.shape)
        with np.errstate(all="ignore"):
            return sum(each[..., inverse[:, cell]] * units[:, cell] for cell in range(units.shape[1]))

    def unidentified(self, information: np.ndarray) -> list[str]:
        """The parameters that a singular information matrix [F, F] cannot tell apart."""
        matrix = information + self.objective.in_hand
        scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-290))
        values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        null = vectors[:, values <= max(values[0], 100 * SINGULAR)]
        return [name for name, part in zip(self.names, (null**2).sum(1), strict=True) if part > 1e-4]


def make_goal(
    source: Source, criterion: Criterion, resolution: float | None, in_hand: bool, draws: int
) -> Goal:
    """The goal of planning from `source`, with a gauge of `resolution` on the scale of the readings."""
    free = np.flatnonzero(source.free)
    if len(free) == 0:
        raise PlanError("Every parameter of the model is fixed, so a test has nothing to estimate.")
    theta = np.asarray(source.planning_draws(draws), dtype=float)
    linear = criterion.linearise(source, theta)
    values, gradient = None, np.ones((len(theta), len(free)))
    if linear is not None:
        values, gradient = np.asarray(linear[0]), np.asarray(linear[1])[:, free]
        usable = np.isfinite(values) & np.isfinite(gradient).all(1) & (np.abs(gradient).max(1) > 1e-150)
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
    prior = np.zeros((len(free), len(free)))
    if in_hand:
        prior = np.asarray(source.information_in_hand(), dtype=float)[np.ix_(free, free)]
    limit = None if resolution is None else np.float64(source.gauge.increment_limit(resolution))
    objective = Objective(
        theta, free, np.ascontiguousarray(gradient.T), prior, np.bool_(linear is None), limit
    )
    return Goal(source.model, objective, values)
