"""One smooth path through all the readings, by least squares on the host: where a fit starts."""

import itertools

import numpy as np
from jaxtyping import Float

from degjax.core.coordinates import Coordinates, known_values
from degjax.core.timeline import Timeline
from degjax.numerics.arrays import HostThetas
from degjax.numerics.batching import take
from degjax.numerics.newton import Point, Rows, Vectors, maximise
from degjax.parts.paths import Course, MeanPath, changes_stress

Table = Float[np.ndarray, "units rows"]

_POINTS, _ROWS = 1536, 32  # the most readings looked at, and the most of one unit
_CLIMBS = 3
# The least squares count as so many readings, against a pull toward the first guesses that keeps a bend finite.
_WEIGHT, _PULL = 50.0, 0.1


def sampled(model: MeanPath, timeline: Timeline, level: Float[np.ndarray, " rows"]) -> tuple[Course, Table]:
    """The courses and levels of units spread over the stresses, each at rows spread over its time."""
    counts = np.bincount(timeline.unit)
    first, counts = (np.cumsum(counts) - counts)[counts > 0], counts[counts > 0]
    width = min(int(counts.max()), _ROWS)
    order = np.argsort(timeline.level[first + counts - 1], kind="stable")
    units = order[np.linspace(0, len(order) - 1, min(len(order), _POINTS // width)).astype(int), None]
    step = np.maximum((counts[units] - 1) / max(width - 1, 1), 1)
    slots = np.rint(np.arange(width) * step).astype(int)
    table = np.where(slots < counts[units], first[units] + slots, -1)
    return model.course_of(timeline, np.ones(len(level), bool), table, changes_stress(timeline)), level[table]


def _merged(course: Course, level: Table) -> tuple[Course, Table]:
    """Units that were treated alike, as their mean."""
    keys = [
        each.tobytes() for each in np.hstack([a.reshape(len(level), -1) for a in course if a is not None])
    ]
    numbers = {key: k for k, key in enumerate(dict.fromkeys(keys))}
    group = np.array([numbers[key] for key in keys])
    total, counts = np.zeros((len(numbers), level.shape[1])), np.bincount(group)[:, None]
    np.add.at(total, group, level)
    one = take(course, np.unique(group, return_index=True)[1])
    return one._replace(weight=one.weight * counts), total / counts


def _guesses(
    model: MeanPath, course: Course, level: Table, wear: float
) -> Float[np.ndarray, "shapes grid parameters"]:
    """For each guess at the curve's shape, a grid of rates and slopes."""
    fixed, read, values = (
        model.fixed,
        course.weight > 0,
        dict(zip(model.names, known_values(model), strict=True)),
    )
    if "start" in model.mean_names and model.declared["start"].location:
        new = read & (course.time == 0)
        lowest = (
            np.average(level[new], weights=course.weight[new])
            if new.any()
            else level[read].min() - 0.1 * wear
        )
        values["start"] = float(model.reading_of(lowest))
    values |= {name: 0.0 for name in model.mean_names if name not in model.declared or name == "burn_in"}
    slopes = model.slopes_of("rate")[: len(model.stresses)] if "rate" in model.accelerate else []
    stress = np.asarray(course.stress)
    if course.shift is not None:
        stress = stress + course.shift[:, -1, : len(model.stresses)] / 2
    end, curve, shapes = float(np.median(course.time.max(1)[course.time.any(1)])), model.mean_curve, []
    for shape in {tuple((each | fixed).items()): each | fixed for each in curve.guesses(wear)}.values():
        rows, typical = [], (1.0 if curve.falls else wear) / end ** curve.power(dict(shape))
        for slope, factor in itertools.product(
            (0.0, 2.5, 5.0, 9.0, 14.0)[: 1 + 4 * bool(slopes)], range(-4, 4)
        ):
            own = {name: fixed.get(name, slope) for name in slopes}
            rate = typical * np.exp(factor - np.dot(list(own.values()), stress.mean(0)[: len(own)]))
            rows.append(list((values | own | {"rate": rate} | shape).values()))
        shapes.append(rows)
    return np.array(shapes)


@np.errstate(all="ignore")
def trends(model: MeanPath, course: Course, level: Table, scales: tuple[float, float]) -> HostThetas:
    """A few values of theta, best first, whose `mean_names` fit the `level`. `scales` are as in `Coordinates`."""
    (course, level), wear = _merged(course, level), float(np.exp(scales[0]))
    root = np.sqrt(course.weight / course.weight.sum()) / wear

    def misses(thetas: HostThetas) -> Float[np.ndarray, "... points"]:
        found = root * (level - model.level(model.linked(thetas[..., None, :], course.stress), course))
        return np.nan_to_num(found, nan=1e3).clip(-1e3, 1e3).reshape(*thetas.shape[:-1], -1)

    grid = _guesses(model, course, level, wear)
    squares = (misses(grid) ** 2).sum(-1)
    shapes = np.argsort(squares.min(1), kind="stable")[:_CLIMBS]
    thetas = grid[shapes, squares[shapes].argmin(1)]
    free = model.free & np.isin(model.names, model.mean_names)
    if not free.any():
        return thetas
    coordinates = Coordinates(free, thetas[0], np.ones(len(free)), np.array(scales))
    axes, first = np.eye(len(free))[free], coordinates.position(model, thetas)[:, free]
    pull = (
        _PULL
        * np.array([1.0 if name in model.declared and name != "rate" else 0.01 for name in model.names])[free]
    )
    steps = 1e-6 * np.eye(len(axes) + 1, len(axes), -1)

    def objective(positions: Vectors, rows: Rows) -> Point:
        found = misses(coordinates.natural(model, (positions[:, None] + steps) @ axes))
        miss, slopes = found[:, 0], 1e6 * (found[:, :1] - found[:, 1:])
        total, away = (miss**2).sum(1) + 1e-6, positions - first[rows]
        return Point(
            -(_WEIGHT * np.log(total) + away**2 @ pull) / 2,
            _WEIGHT * (slopes @ miss[..., None])[..., 0] / total[:, None] - pull * away,
            -_WEIGHT * (slopes @ slopes.swapaxes(1, 2)) / total[:, None, None] - np.diag(pull),
        )

    ascent = maximise(objective, first, tolerance=0.05, steps=25)
    return coordinates.natural(model, ascent.position[np.argsort(-ascent.point.value, kind="stable")] @ axes)
