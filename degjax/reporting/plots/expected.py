"""The paths that a model expects of a group of units."""

import numpy as np
from jaxtyping import Float

from degjax.core.timeline import timeline_of
from degjax.data.readings import Data
from degjax.life.source import ParameterSource
from degjax.reporting.plots.canvas import spread_over
from degjax.reporting.plots.groups import StressGroup
from degjax.reporting.sources import mean_wear, read_at

_PATHS = 4000
_POINTS = 60
_LOOKED_AT = 200
_MIXED = 8


def _histories(
    source: ParameterSource, data: Data, group: StressGroup
) -> Float[np.ndarray, "histories steps stresses"]:
    """The standardised levels that a few units, from the mildest to the harshest, really had in the group's steps."""
    unit, time, level, levels = timeline_of(source.model, data, theta=source.theta)
    units, edges = group.units[spread_over(len(group.units), _LOOKED_AT)], np.append(0, group.ends)
    found = np.empty((len(units), len(group.ends), levels.shape[1]))
    for k, stress in enumerate(source.model.stresses):
        found[..., k] = stress.standardise(group.levels[:, k])
        for own, first, stop in zip(found, *np.searchsorted(unit, [units, units + 1]), strict=True):
            times = np.append(0, time[first:stop])
            area = np.append(0, np.cumsum(np.diff(times) * levels[level[first:stop], k]))
            spent = np.diff(np.minimum(edges, times[-1]))
            np.divide(np.diff(np.interp(edges, times, area)), spent, out=own[:, k], where=spent > 0)
    found = found.round(10)
    if (found == found[0]).all():
        return found[:1]
    order, count = np.argsort(found.sum((1, 2))), min(len(found), _MIXED)
    return found[order[((np.arange(count) + 0.5) * len(found) / count).astype(int)]]


def expected(
    source: ParameterSource, data: Data, group: StressGroup, through: Float[np.ndarray, " units"]
) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, " times"], Float[np.ndarray, "paths times"]]:
    """A grid of times that includes `through`, and on it the group's mean wear and simulated readings of wear."""
    # Closer together at first, where a band opens fastest.
    grid = np.union1d(group.ends[-1] * np.linspace(0, 1, _POINTS) ** 1.5, [0, *group.ends, *through])
    # A schedule starts from an exact level, so a reading an instant later stands for one taken at time 0.
    times, step = np.append(1e-12 * grid[1], grid[1:]), np.searchsorted(group.ends, grid)
    histories, rng, means, parts = _histories(source, data, group), np.random.default_rng(0), [], []
    for levels in histories:
        schedule = read_at(times, levels[step])
        prepared = source.model.prepare_schedules([schedule])
        parts.append(prepared.wear(prepared.draw_values(source.theta, rng, _PATHS // len(histories))))
        means.append(mean_wear(source, schedule)[1:])
    paths, origin = np.concatenate(parts), source.model.start_level(source.theta)
    # Such a model may also be read at time 0 itself.
    paths = paths if origin is None else paths[:, -len(grid) :] - origin
    paths[:, 0] *= not (data.start is not None and source.model.repeated)
    return grid, np.append(0.0, np.mean(means, axis=0)), paths
