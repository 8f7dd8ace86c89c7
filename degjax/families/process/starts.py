"""Whether data can identify a process, and where a fit of it should start."""

import itertools
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from degjax.core.support import REAL
from degjax.errors import FitError
from degjax.families.process.blocks import PreparedIncrements
from degjax.numerics.precision import float64

if TYPE_CHECKING:
    from degjax.families.process.process import Process

_SAMPLE = 4096
_SEARCH = 2048


def check_estimable(process: "Process", layout: PreparedIncrements) -> None:
    spans, fixed = layout.spans, process.fixed
    used = np.bincount(spans.level.ravel(), minlength=len(spans.levels)) > 0
    levels = spans.levels[used]
    features = [np.ones(len(levels)), *process.features(levels)]
    for name in process.accelerate:
        kept: list[np.ndarray] = []
        for label, term, feature in zip(
            [name, *process.slopes_of(name)], [(), *process.terms], features, strict=True
        ):
            if label in fixed:
                continue
            kept.append(feature)
            if np.linalg.matrix_rank(np.array(kept), tol=1e-9) == len(kept):
                continue
            stress = process.stresses[term[0]]
            if len(term) == 1 and np.ptp(feature) < 1e-9:
                cause = f"column {stress.column!r} has only one level, {stress.physical(feature[0]):g}"
                remedy = "Test at a second level, leave the stress out of the model"
            else:
                cause = f"the {len(levels)} combinations of {process.columns} in the data do not separate it"
                remedy = (
                    "Test at more combinations, leave "
                    + ("the interactions" if len(term) > 1 else "a stress")
                    + " out"
                )
            raise FitError(
                f"The slope {label!r} cannot be estimated: {cause}. {remedy}, or give the slope with "
                f"model.fix({{{label!r}: ...}})."
            )
    if process.unit_variation and "unit_cv" not in fixed and spans.unit[0] == spans.unit[-1]:
        raise FitError(
            "unit_cv cannot be estimated from one unit. Add units, leave out unit_variation=True, "
            'or give it with model.fix({"unit_cv": ...}).'
        )
    if layout.count < process.free.sum():
        raise FitError(
            f"{layout.count} increment(s) cannot identify {process.free.sum()} parameters. "
            "Add readings, simplify the model, or give some parameters with model.fix."
        )
    if layout.sizes.below is not None and layout.sizes.below.all():
        raise FitError(
            "Every increment is below the gauge's resolution, so the data do not identify the model. "
            "Check resolution=, or use readings that are further apart."
        )
    if layout.sizes.size.sum() <= 0 and process.varying not in fixed:
        raise FitError(
            "On average the readings do not move in the stated direction, so no rate of degradation can be "
            "estimated. Check direction= in dj.read."
        )


@float64
def check_scatter(process: "Process", theta: np.ndarray, layout: PreparedIncrements) -> None:
    """Refuse values at which the readings would scatter by no more than rounding error."""
    if not process.sufficient:
        return
    mean, variance = process.rates(process.at_stress(theta, layout.spans.levels))
    exposure = layout.time_scale ** (process.get(theta, "time_power") if process.time == "power" else 1)
    error = process.get(theta, "error_sd") if process.measurement_error else 0.0
    if np.all(variance * exposure + error**2 < (1e-11 * mean * exposure) ** 2):
        raise FitError(
            "The readings lie on the mean path with no scatter, so the likelihood has no maximum and the "
            "noise is not identified. Use the measured readings, not smoothed or interpolated ones."
        )


class _Trend(NamedTuple):
    """A rough fit by moments: the rates at the `centre` of the features, and the slopes of the mean."""

    power: float
    mean: float
    variance: float
    slopes: np.ndarray
    centre: np.ndarray
    step_sd: float
    misfit: float


def _trend(
    size: np.ndarray,
    begin: np.ndarray,
    end: np.ndarray,
    level: np.ndarray,
    features: np.ndarray,
    power: float,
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
        solution = np.linalg.lstsq(design * weight, (log_rate - log_rate.mean()) * weight[:, 0], rcond=1e-6)[
            0
        ]
        slopes = np.clip(solution[1:], -25, 25)
    exposure = np.maximum(exposure, 1e-14 * end**power) * np.exp((features - centre) @ slopes)[level]
    mean = max(size.sum(), 0.01 * np.abs(size).sum(), 1e-300) / exposure.sum()
    squares = (size - mean * exposure) ** 2 + (1e-8 * mean * exposure) ** 2
    variance = float(np.mean(squares / exposure))
    misfit = np.log(variance) + np.log(exposure).mean()
    return _Trend(power, mean, variance, slopes, centre, float(np.sqrt(squares.mean())), misfit)


def _searched(process: "Process", trend: _Trend) -> list[dict[str, Any]]:
    """Random products of powers of the data's own scales: one of them has each parameter's dimension."""
    rng = np.random.default_rng(0)
    log_scales = np.log([trend.variance / trend.mean, trend.variance / trend.mean**2])
    powers = np.array([0, 0, 0, 1, 1, -1, -1, 0.5, -0.5, 2, -2])
    columns = {}
    for name, support in process.local_supports().items():
        magnitude = np.exp(rng.choice(powers, (_SEARCH, 2)) @ log_scales + rng.normal(0, 1, _SEARCH))
        if support == REAL:
            columns[name] = magnitude * rng.choice([-1, 1], _SEARCH)
        elif support.low == 0 and np.isinf(support.high):
            columns[name] = magnitude
        else:
            columns[name] = support.natural(rng.normal(0, 1.5, _SEARCH))
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


@float64
def candidates(process: "Process", layout: PreparedIncrements) -> np.ndarray:
    spans, fixed = layout.spans, process.fixed
    some: Any = slice(None)
    if layout.count > _SAMPLE:
        some = np.random.default_rng(0).integers(layout.count, size=_SAMPLE)
    end = spans.end[some]
    features = np.array(process.features(spans.levels)).reshape(-1, len(spans.levels)).T
    arrays = (
        layout.sizes.size[some],
        np.maximum(end - spans.length[some].sum(1), 0),
        end,
        spans.level[some, -1],
    )
    if process.time == "power" and "time_power" not in fixed:
        tried = [_trend(*arrays, features, power) for power in (1.0, 0.3, 0.5, 0.7, 1.4, 2.0, 3.0)]
        trends = [tried[0], min(tried[1:], key=lambda trend: trend.misfit)]
    else:
        trends = [_trend(*arrays, features, fixed.get("time_power", 1.0))]

    rows = []
    cvs = (0.05, 0.4) if process.unit_variation else (0.0,)
    shares = (0.1, 0.9) if process.measurement_error else (0.0,)
    for trend, cv, share in itertools.product(trends, cvs, shares):
        guesses = process.first_guesses(trend.mean, trend.variance * (1 - share)) or _searched(process, trend)
        shared = {"time_power": trend.power, "unit_cv": cv, "error_sd": trend.step_sd * np.sqrt(share / 2)}
        for guess in guesses:
            values = dict.fromkeys(process.names, 0.0) | shared | guess
            for name in process.accelerate[:1]:
                if name in (process.varying, next(iter(process.parameters))):
                    slopes = dict(zip(process.slopes_of(name), trend.slopes, strict=True))
                    values |= {slope: fixed.get(slope, value) for slope, value in slopes.items()}
                    values[name] *= np.exp(-trend.centre @ [values[slope] for slope in slopes])
            rows.append([(values | fixed)[name] for name in process.names])
    return np.array(list(dict.fromkeys(map(tuple, np.array(rows, dtype=float)))))
