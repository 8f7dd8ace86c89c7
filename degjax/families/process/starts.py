"""Whether data can identify a process, and where a fit of it should start."""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from degjax.core.coordinates import known_values, log_scales
from degjax.core.parameters import Params
from degjax.core.prepared import Block
from degjax.core.support import REAL
from degjax.core.timeline import Timeline
from degjax.errors import Call, FitError, Fix, ModelWarning, Option, warn
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.law import IncrementLaw
from degjax.families.process.rounding import RESOLVED, breadths
from degjax.families.process.sizes import Sizes
from degjax.numerics.arrays import HostTheta, HostThetas, Scalar, Theta
from degjax.numerics.batching import batched
from degjax.numerics.precision import float64
from degjax.parts.curves import Bent
from degjax.parts.paths import MeanPath
from degjax.parts.trends import sampled, trends

_SAMPLE = 4096
_SEARCH = 2048
_FEW = 4


def check_estimable(law: IncrementLaw, prepared: PreparedIncrements) -> None:
    spans, fixed = prepared.spans, law.fixed
    if law.unit_variation and "unit_cv" not in fixed and spans.unit[0] == spans.unit[-1]:
        raise FitError(
            "unit_cv cannot be estimated from one unit. Add units, leave out "
            + Option("unit_variation", True)
            + ", or give it with "
            + Fix("unit_cv")
            + "."
        )
    if spans.new is not None and "burn_in" not in fixed and not spans.new.any():
        raise FitError(
            "burn_in cannot be estimated, since no unit has a reading at time 0 and the shift is over by the next. "
            "Give the reading of a new unit as "
            + Option("start", of="read")
            + ", or leave out "
            + Option("burn_in", True)
            + "."
        )
    if prepared.values.cell is not None and not prepared.values.cell.any():
        raise FitError(
            "All wear is below the gauge's resolution: no reading changes, so the data do not identify the model. "
            "Check resolution=, or test for longer."
        )
    if prepared.values.size.sum() <= 0 and law.varying not in fixed:
        raise FitError(
            "On average the readings do not move in the stated direction, so no rate of degradation can be "
            "estimated. Check direction= in " + Call("read") + "."
        )


@float64
def check_scatter(law: IncrementLaw, theta: HostTheta, prepared: PreparedIncrements) -> None:
    """Refuse values at which the readings would scatter by no more than rounding error."""
    if not law.sufficient or prepared.spans.grid is not None:
        return
    p = law.at_stress(theta, prepared.levels)
    (mean, variance), exposure = law.rates(p), law.exposure_of(theta, p, 0.0, prepared.time_scale)
    if np.all(variance * exposure + law.error_variance(theta) < (1e-11 * mean * exposure) ** 2):
        raise FitError(
            "The readings lie on the mean path with no scatter, so the likelihood has no maximum and the "
            "noise is not identified. Use the measured readings, not smoothed or interpolated ones."
        )


@float64
def check_resolved(law: IncrementLaw, theta: HostTheta, prepared: PreparedIncrements) -> None:
    """Warn if the fitted scatter of most increments is finer than the filter for rounded readings can follow."""
    grid, cell = prepared.spans.grid, prepared.values.cell
    if grid is None or cell is None or not prepared.in_cells:
        return
    breadth = np.sqrt(sum(breadths(law, *prepared.laws(theta)))) / grid.moves(cell).width
    if np.median(breadth) < RESOLVED / law.bins:
        warn(
            f"Most increments scatter by less than 1/{law.bins / RESOLVED:.0f} of the resolution {grid.step:g}, "
            "which is too little to be measured here. The mean wear is sound, but its scatter, and so the spread "
            "of lives, may be understated. Use a finer gauge, keep only readings that are further apart, or give "
            "the scatter with " + Fix() + ".",
            ModelWarning,
        )


class _Trend(NamedTuple):
    """A rough fit by moments: the rates at the `centre` of the features, and the slopes of the mean."""

    curve: dict[str, float]
    mean: float
    variance: float
    slopes: Float[np.ndarray, " terms"]
    centre: Float[np.ndarray, " terms"]
    step_sd: float
    misfit: float


def _trend(
    size: Float[np.ndarray, " increments"],
    begin: Float[np.ndarray, " increments"],
    end: Float[np.ndarray, " increments"],
    level: Int[np.ndarray, " increments"],
    features: Float[np.ndarray, "levels terms"],
    power: float,
    curve: dict[str, float],
) -> _Trend:
    exposure = end**power - begin**power
    gained, spent, count = (np.bincount(level, each, len(features)) for each in (size, exposure, None))
    rising = gained > 0
    centre = count @ features / count.sum()
    slopes = np.zeros(features.shape[1])
    if len(slopes) and rising.sum() > 1:
        weight = np.sqrt(count[rising])[:, None]
        design = np.column_stack([np.ones(rising.sum()), features[rising] - centre])
        log_rate = np.log(gained[rising] / spent[rising])
        centred = (log_rate - log_rate.mean()) * weight[:, 0]
        solution = np.linalg.lstsq(design * weight, centred, rcond=1e-6)[0]
        slopes = np.clip(solution[1:], -25, 25)
    exposure = np.maximum(exposure, 1e-14 * end**power) * np.exp((features - centre) @ slopes)[level]
    mean = max(size.sum(), 0.01 * np.abs(size).sum(), 1e-300) / exposure.sum()
    squares = (size - mean * exposure) ** 2 + (1e-8 * mean * exposure) ** 2
    variance = float(np.mean(squares / exposure))
    misfit = np.log(variance) + np.log(exposure).mean()
    return _Trend(curve, mean, variance, slopes, centre, float(np.sqrt(squares.mean())), misfit)


def _searched(law: IncrementLaw, trend: _Trend) -> list[Params]:
    """Random products of powers of the data's own scales: one of them has each parameter's dimension."""
    rng = np.random.default_rng(0)
    log_scales = np.log([trend.variance / trend.mean, trend.variance / trend.mean**2])
    powers = np.array([0, 0, 0, 1, 1, -1, -1, 0.5, -0.5, 2, -2])
    columns = {}
    for name in law.parameters:
        support = law.supports[name]
        magnitude = np.exp(rng.choice(powers, (_SEARCH, 2)) @ log_scales + rng.normal(0, 1, _SEARCH))
        if support == REAL:
            columns[name] = magnitude * rng.choice([-1, 1], _SEARCH)
        elif support.low == 0 and np.isinf(support.high):
            columns[name] = magnitude
        else:
            columns[name] = support.natural(rng.normal(0, 1.5, _SEARCH))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _bent_trends(law: IncrementLaw, prepared: PreparedIncrements) -> list[_Trend]:
    """The same for a curve that moments cannot place: the mean path by least squares, then the scatter about it."""
    curve, fixed, stresses = law.mean_curve, law.fixed, law.stresses
    path = MeanPath(curve, stresses, law.interactions)
    path = path.variant({name: fixed[name] for name in law.curve_values(known_values(law)) if name in fixed})
    timeline = Timeline(prepared.unit, prepared.time, prepared.spans.level[:, -1], prepared.spans.levels)
    origin = -fixed["start"] if curve.needs_start else 0.0
    course, level = sampled(path, timeline, origin + np.asarray(prepared.wear(prepared.values)))
    found, read = [], course.weight > 0
    for theta in trends(path, course, level, log_scales(prepared)):
        values = dict(zip(path.names, theta, strict=True))
        mean = np.diff(path.level(path.linked(theta, course.stress), course), prepend=origin)[read]
        squares = (np.diff(level, prepend=origin)[read] - mean) ** 2 + (1e-8 * mean) ** 2
        slopes = np.array([values[name] for name in path.slopes_of("rate")])
        variance = values["rate"] * squares.sum() / mean.sum()
        shape = {each.name: values[each.name] for each in curve.declare_parameters()}
        found.append(
            _Trend(shape, values["rate"], variance, slopes, 0 * slopes, np.sqrt(squares.mean()), 0.0)
        )
    return found


def _height(law: IncrementLaw, block: tuple[Block, Block], theta: Theta) -> Scalar:
    return law.path_log_likelihoods(theta, *block).sum()


def _best_unrounded(law: IncrementLaw, prepared: PreparedIncrements, thetas: HostThetas) -> HostThetas:
    """The few of `thetas` under which the increments have the highest density, which costs far less than a filter."""
    size = np.asarray(prepared.values.size)
    size = np.maximum(size, size[size > 0].min() / 4) if law.monotone else size
    plain = PreparedIncrements(law, prepared.spans._replace(grid=None)).observe(Sizes(size))
    heights = batched(_height, law.structure)((plain.conditions[0], plain.observed[0]), thetas, 16)
    return thetas[np.argsort(-np.where(np.isfinite(heights), heights, -np.inf))[:_FEW]]


@float64
def candidates(law: IncrementLaw, prepared: PreparedIncrements) -> HostThetas:
    spans, fixed = prepared.spans, law.fixed
    some: slice | Int[np.ndarray, " sample"] = slice(None)
    if prepared.count > _SAMPLE:
        some = np.random.default_rng(0).integers(prepared.count, size=_SAMPLE)
    end = spans.end[some]
    features = np.array(law.features(spans.levels)).reshape(-1, len(spans.levels)).T
    arrays = (
        np.asarray(prepared.values.size)[some],
        np.maximum(end - spans.length[some].sum(1), 0),
        end,
        spans.level[some, -1],
    )
    curve = law.mean_curve
    known = {each.name: fixed[each.name] for each in curve.declare_parameters() if each.name in fixed}
    guesses = {tuple((guess | known).items()): None for guess in curve.guesses(prepared.reading_scale)}
    found = [_trend(*arrays, features, float(curve.power(dict(guess))), dict(guess)) for guess in guesses]
    if isinstance(curve, Bent):
        found = _bent_trends(law, prepared) + found[:1] * (not curve.falls)
    elif len(found) > 1:
        # The moments themselves tell which power of time fits.
        found = [found[0], min(found[1:], key=lambda trend: trend.misfit)]

    rows = []
    cvs = ((0.2,) if prepared.in_cells else (0.05, 0.4)) if law.unit_variation else (0.0,)
    shares = (0.1, 0.9) if law.measurement_error else (0.0,)
    for trend, cv, share in itertools.product(found, cvs, shares):
        firsts = law.first_guesses(trend.mean, trend.variance * (1 - share)) or _searched(law, trend)
        shared = trend.curve | {"unit_cv": cv, "error_sd": trend.step_sd * np.sqrt(share / 2)}
        for guess in firsts:
            values = dict.fromkeys(law.names, 0.0) | shared | guess
            for name in law.accelerate[:1]:
                if name in (law.varying, next(iter(law.parameters))):
                    slopes = dict(zip(law.slopes_of(name), trend.slopes, strict=True))
                    values |= {slope: fixed.get(slope, value) for slope, value in slopes.items()}
                    values[name] *= np.exp(-trend.centre @ [values[slope] for slope in slopes])
            rows.append([(values | fixed)[name] for name in law.names])
    thetas = np.array(list(dict.fromkeys(map(tuple, np.array(rows, dtype=float)))))
    return _best_unrounded(law, prepared, thetas) if prepared.in_cells and len(thetas) > _FEW else thetas
