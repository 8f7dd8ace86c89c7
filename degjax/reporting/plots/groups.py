"""Units grouped by the stresses they went through, and the paths that a model expects of each group."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from degjax.core.contract import AbstractModel
from degjax.core.timeline import timeline_of
from degjax.data.readings import Data
from degjax.life.source import ParameterSource
from degjax.numerics.arrays import HostTheta
from degjax.reporting.sources import mean_wear, read_at

_PATHS = 4000
_POINTS = 60
_MERGED = 300  # distinct histories among which one is looked for that continues another


class StressGroup(NamedTuple):
    """Units that went through the same steps. Some may have left early."""

    units: Int[np.ndarray, " units"]
    levels: Float[np.ndarray, "steps stresses"]  # standardised
    ends: Float[np.ndarray, " steps"]

    def continues(self, other: "StressGroup") -> bool:
        steps = len(other.ends)
        return (
            np.array_equal(self.levels[:steps], other.levels)
            and np.array_equal(self.ends[: steps - 1], other.ends[:-1])
            and (steps == len(self.ends) or other.ends[-1] <= self.ends[steps - 1])
        )


def stress_groups(model: AbstractModel, data: Data, theta: HostTheta | None = None) -> list[StressGroup]:
    """A group for each distinct stress history in `data`, from the mildest to the harshest.

    Stress that changes between two readings counts as the constant level that wears as much at `theta`.
    """
    timeline = timeline_of(model, data, theta=theta)
    last = np.append(timeline.unit[1:] != timeline.unit[:-1], True)
    closes = np.flatnonzero(last | np.append(timeline.level[1:] != timeline.level[:-1], True))
    members: dict[tuple[bytes, bytes], list[Int[np.ndarray, " steps"]]] = {}
    for rows in np.split(closes, np.flatnonzero(last[closes])[:-1] + 1):
        if timeline.time[rows[-1]] > 0:
            key = timeline.level[rows].tobytes(), timeline.time[rows[:-1]].tobytes()
            members.setdefault(key, []).append(rows)
    found = []
    for units in members.values():
        longest = max(units, key=lambda rows: timeline.time[rows[-1]])
        owners = timeline.unit[[rows[0] for rows in units]]
        found.append(StressGroup(owners, timeline.levels[timeline.level[longest]], timeline.time[longest]))
    if len(found) <= _MERGED:
        found = _merged(found)
    return sorted(found, key=lambda group: group.levels.tolist())


def _merged(found: list[StressGroup]) -> list[StressGroup]:
    """Units that left before a change of stress join those that stayed."""
    kept: list[StressGroup] = []
    for group in sorted(found, key=lambda each: -len(each.ends)):
        for k, longer in enumerate(kept):
            if longer.continues(group):
                kept[k] = longer._replace(units=np.union1d(longer.units, group.units))
                break
        else:
            kept.append(group)
    return kept


def expected(
    source: ParameterSource, group: StressGroup, through: Float[np.ndarray, " units"], exact_start: bool
) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, " times"], Float[np.ndarray, "paths times"]]:
    """A grid of times that includes `through`, and on it the group's mean wear and simulated readings of wear."""
    # Closer together at first, where a band opens fastest.
    grid = np.union1d(group.ends[-1] * np.linspace(0, 1, _POINTS) ** 1.5, [0, *group.ends, *through])
    # A schedule starts from an exact level, so a reading an instant later stands for one taken at time 0.
    schedule = read_at(np.append(1e-12 * grid[1], grid[1:]), group.levels[np.searchsorted(group.ends, grid)])
    prepared = source.model.prepare_schedules([schedule])
    paths = np.array(prepared.wear(prepared.draw_values(source.theta, np.random.default_rng(0), _PATHS)))
    origin = source.model.start_level(source.theta)
    # Such a model may also be read at time 0 itself.
    paths = paths if origin is None else paths[:, -len(grid) :] - origin
    paths[:, 0] *= not exact_start
    return grid, np.append(0.0, mean_wear(source, schedule)[1:]), paths
