"""Units grouped by the stresses they went through, and the paths that a model expects of each group."""

from typing import Any, NamedTuple

import numpy as np

from degjax.core.timeline import Timeline, timeline_of
from degjax.data.readings import Data, Increments
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.spans import spans_of
from degjax.life.source import ParameterSource
from degjax.numerics.precision import float64

_PATHS = 4000
_POINTS = 60
_MERGED = 300  # distinct histories among which one is looked for that continues another


class History(NamedTuple):
    """Units that went through the same steps. Some may have left early."""

    units: np.ndarray
    levels: np.ndarray  # [steps, stresses], standardised
    ends: np.ndarray  # [steps]

    def continues(self, other: "History") -> bool:
        steps = len(other.ends)
        return (
            np.array_equal(self.levels[:steps], other.levels)
            and np.array_equal(self.ends[: steps - 1], other.ends[:-1])
            and (steps == len(self.ends) or other.ends[-1] <= self.ends[steps - 1])
        )


def datasets_of(source: ParameterSource) -> list[Any]:
    """The data behind a fit or a posterior; none behind assumed values."""
    data = getattr(source, "data", None)
    return [] if data is None else [data]


def tested_levels(source: ParameterSource) -> np.ndarray:
    """The physical levels [levels, stresses] behind `source`."""
    model: Any = source.model
    if not model.stresses or not datasets_of(source):
        return np.zeros((0, len(model.stresses)))
    if model.life_test:
        return np.reshape(model.schedule_of(datasets_of(source)[0])[0], (-1, 1))
    spans = [model.prepare(data).spans for data in datasets_of(source)]
    levels = np.concatenate([each.levels[np.unique(each.level)] for each in spans])
    return np.column_stack([stress.physical(x) for stress, x in zip(model.stresses, levels.T, strict=True)])


def histories(process: Any, data: Data) -> list[History]:
    """The distinct stress histories of `data`, from the mildest to the harshest."""
    timeline = timeline_of(process, data)
    last = np.append(timeline.unit[1:] != timeline.unit[:-1], True)
    closes = np.flatnonzero(last | np.append(timeline.level[1:] != timeline.level[:-1], True))
    members: dict[tuple[bytes, bytes], list[np.ndarray]] = {}
    for rows in np.split(closes, np.flatnonzero(last[closes])[:-1] + 1):
        if timeline.time[rows[-1]] > 0:
            key = timeline.level[rows].tobytes(), timeline.time[rows[:-1]].tobytes()
            members.setdefault(key, []).append(rows)
    found = []
    for units in members.values():
        longest = max(units, key=lambda rows: timeline.time[rows[-1]])
        owners = timeline.unit[[rows[0] for rows in units]]
        found.append(History(owners, timeline.levels[timeline.level[longest]], timeline.time[longest]))
    if len(found) <= _MERGED:
        found = _merged(found)
    return sorted(found, key=lambda history: history.levels.tolist())


def _merged(found: list[History]) -> list[History]:
    """Units that left before a change of stress join those that stayed."""
    kept: list[History] = []
    for history in sorted(found, key=lambda each: -len(each.ends)):
        for k, longer in enumerate(kept):
            if longer.continues(history):
                kept[k] = longer._replace(units=np.union1d(longer.units, history.units))
                break
        else:
            kept.append(history)
    return kept


class Expected(NamedTuple):
    """Degradation since time 0, on the modelled scale: its mean [times], and simulated paths [paths, times]."""

    times: np.ndarray
    mean: np.ndarray
    paths: np.ndarray


@float64
def expected(source: ParameterSource, history: History, through: np.ndarray, exact_start: bool) -> Expected:
    """What `source` expects of units with this history, on a grid of times that includes `through`."""
    process: Any = source.model
    # Closer together at first, where a band opens fastest.
    grid = np.union1d(history.ends[-1] * np.linspace(0, 1, _POINTS) ** 1.5, [0, *history.ends, *through])
    begin, end = grid[:-1], grid[1:]
    rows, unit = np.arange(len(end)), np.zeros(len(end), dtype=np.intp)
    timeline = Timeline(unit, end, np.searchsorted(history.ends, end), history.levels)
    steps = Increments(unit, rows, rows, begin, end, end, end)
    layout = PreparedIncrements(process, spans_of(process, timeline, steps, None, np.array([exact_start])))
    exposure, p = layout.laws(source.theta)
    mean = np.cumsum(np.asarray(process.rates(p)[0]) * exposure)
    sizes = layout.draw_values(source.theta, np.random.default_rng(0), _PATHS).size
    return Expected(grid, np.append(0.0, mean), np.pad(np.cumsum(sizes, axis=1), ((0, 0), (1, 0))))
