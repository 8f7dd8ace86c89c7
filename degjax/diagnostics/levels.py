"""A model in which each tested level of stress has values of its own, in place of the stress law's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import Coordinates
from degjax.core.prepared import PreparedData
from degjax.core.stress import numbered
from degjax.core.timeline import timeline_of
from degjax.data.readings import Data
from degjax.diagnostics.readings import restressed, stretches
from degjax.errors import FitError, ModelError
from degjax.inference.likelihood import LogLikelihood
from degjax.life.values import ParameterValues
from degjax.numerics.arrays import HostTheta
from degjax.numerics.batching import take
from degjax.numerics.newton import Ascent
from degjax.numerics.precision import float64

_MOST = 48  # values of the freed parameters, over all levels


class TestedLevels(NamedTuple):
    """The standardised `levels` of some data in order, the observations at each, and the level of each row."""

    levels: Float[np.ndarray, "levels stresses"]
    counts: Int[np.ndarray, " levels"]
    #: -1 for a row at a level that leads to no observation.
    of_rows: Int[np.ndarray, " rows"]

    @classmethod
    def of(cls, model: AbstractModel, data: Data) -> "TestedLevels":
        timeline = timeline_of(model, data)
        tested, counts = np.unique(timeline.level[stretches(model, data, timeline.level)], return_counts=True)
        order, place = np.lexsort(timeline.levels[tested].T[::-1]), np.full(len(timeline.levels), -1)
        place[tested[order]] = np.arange(len(order))
        return cls(timeline.levels[tested[order]], counts[order], place[timeline.level])


class Saturated(NamedTuple):
    """The `model` has a stress for each level but the first, which is 1 there and 0 elsewhere.

    `start` holds its parameters that reproduce the stress law.
    """

    model: AbstractModel
    prepared: PreparedData
    start: HostTheta

    @classmethod
    def of(
        cls, source: ParameterValues, data: Data, tested: TestedLevels, names: Sequence[str]
    ) -> "Saturated":
        """With the accelerated parameters free at each level, and those in `names` too."""
        model, count = source.model, len(tested.levels)
        freed = tuple(name for name in model.names if name in (*model.accelerate, *names))
        if count * len(freed) > _MOST:
            raise ModelError(
                f"The data have {count} levels of {' and '.join(map(repr, model.columns))}, too many to fit one by "
                "one. Give each row its chamber's set point, or plot the residuals against the stress."
            )
        known = {name: value for name, value in model.fixed.items() if name.split(":")[0] not in freed}
        free = model.variant(known, [numbered(k) for k in range(count - 1)])
        free = free.replaced({"accelerate": freed if count > 1 else ()})
        own_level = 1.0 * (tested.of_rows[:, None] == np.arange(1, count))
        values, by_law = source.params, model.at_stress(source.theta, tested.levels)
        for name in freed:
            each = np.broadcast_to(by_law[name], count)
            rises = np.log(each[1:] / each[0]) if each[0] else np.zeros(count - 1)
            values |= {name: float(each[0])} | dict(zip(free.slopes_of(name), rises, strict=True))
        prepared = free.prepare(restressed(data, own_level, batch=model.batch_column))
        return cls(free, prepared, np.array([values[name] for name in free.names]))

    @property
    def corners(self) -> Float[np.ndarray, "levels stresses"]:
        """Each level, as the stresses of this model."""
        return np.eye(len(self.model.stresses) + 1)[:, 1:]

    def climb(self) -> tuple[LogLikelihood, Ascent]:
        model, prepared, start = self
        likelihood = LogLikelihood(model, prepared, Coordinates.of(model, prepared, start))
        position = likelihood.off_boundary(likelihood.position(start[None]))
        return likelihood, likelihood.climb(position, np.zeros(1, dtype=int))


class LevelEstimates(NamedTuple):
    """For each parameter, the logs of its estimates at the standardised `levels`, and their standard errors."""

    levels: Float[np.ndarray, "levels stresses"]
    logs: dict[str, Float[np.ndarray, " levels"]]
    errors: dict[str, Float[np.ndarray, " levels"]]


@float64
def by_level(source: ParameterValues, data: Data, names: Sequence[str]) -> LevelEstimates:
    """Maximum-likelihood estimates of `names` at each tested level.

    Parameters that are neither named nor accelerated are held, since another curve would give a rate other units.
    """
    tested = TestedLevels.of(source.model, data)
    saturated = Saturated.of(source, data, tested, names)
    freed, start = (
        (*names, *source.model.accelerate),
        zip(saturated.model.names, saturated.start, strict=True),
    )
    held = {name: float(value) for name, value in start if name.split(":")[0] not in freed}
    saturated = saturated._replace(model=saturated.model.variant(held))
    likelihood, ascent = saturated.climb()
    model, (theta, covariance, found) = saturated.model, take(likelihood.maxima(ascent), 0)
    if not found or not all(model.get(theta, name) > 0 for name in names):
        raise FitError(
            f"The data do not determine {' and '.join(names)} at each level on its own. Choose fewer parameters, or "
            "add readings at the levels that have fewest."
        )
    estimates = LevelEstimates(tested.levels, {}, {})
    for name in names:
        index = [model.names.index(each) for each in (name, *model.slopes_of(name))]
        value, corners = theta[index[0]], saturated.corners
        gradients = np.column_stack([np.full(len(corners), 1 / value), corners])
        estimates.logs[name] = np.log(value) + corners @ theta[index[1:]]
        estimates.errors[name] = np.sqrt(np.diag(gradients @ covariance[np.ix_(index, index)] @ gradients.T))
    return estimates
