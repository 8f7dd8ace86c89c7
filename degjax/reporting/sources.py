"""What plots and the report ask of a fit, a posterior or assumed values alike."""

import numpy as np
from jaxtyping import Float

from degjax.core.schedules.schedule import Schedule
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.life.values import ParameterValues
from degjax.numerics.precision import float64


def data_of(source: ParameterValues) -> Data | Failures | None:
    """The data behind a fit or a posterior; none behind assumed values or priors."""
    return getattr(source, "data", None)


def tested_levels(source: ParameterValues) -> Float[np.ndarray, "levels stresses"]:
    """The standardised levels behind `source`."""
    data, model = data_of(source), source.model
    return np.zeros((0, len(model.stresses))) if data is None else model.prepare(data).levels


def read_at(times: Float[np.ndarray, " times"], stress: Float[np.ndarray, "times stresses"]) -> Schedule:
    """The schedule of one unit that is read at `times`, each reached under its row of `stress`."""
    return Schedule(1, stress, np.ones(len(times)), np.diff(times, prepend=0.0))


@float64
def mean_wear(source: ParameterValues, schedule: Schedule) -> Float[np.ndarray, " steps"]:
    return np.asarray(source.model.mean_path(source.theta, schedule))
