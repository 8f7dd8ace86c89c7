"""Quick tests that a unit's increments are independent, run after every fit.

Increments with the same law are exchangeable, so their ranks have a known distribution however skewed the
process is and whatever its parameters. The tests use those ranks, in NumPy, on a sample of bounded size.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degjax.diagnostics.significance import paths_of
from degjax.errors import ModelWarning, warn
from degjax.families.process.blocks import PreparedIncrements, group
from degjax.families.process.process import Process
from degjax.io.table import starts_of_runs

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit

ALARM = 0.003  # for each of the two tests, so that a true model is warned of less than once in 100 fits
_SAMPLE = 8192
_RUN = 256  # successive increments taken from each unit, unless there is room for more


class Sign(NamedTuple):
    """Evidence against one assumption, and the way to drop that assumption."""

    statistic: float
    p_value: float
    finding: str
    remedy: str


class _Ranks(NamedTuple):
    """Ranks within strata of like increments, scaled to (-½, ½); in order of unit and time."""

    score: np.ndarray
    unit: np.ndarray  # numbered from 0 without gaps
    stratum: np.ndarray
    peers: np.ndarray  # the size of the increment's stratum
    own_peers: np.ndarray  # how many of them are its unit's
    variance: np.ndarray  # of the scores in that stratum
    log_exposure: np.ndarray


def _sample(layout: PreparedIncrements) -> np.ndarray | slice:
    """The first increments of evenly spaced units."""
    if layout.count <= _SAMPLE:
        return slice(None)
    wanted = _SAMPLE // min(max(layout.count // layout.units, 1), _RUN)
    units = np.linspace(0, layout.units - 1, min(wanted, layout.units)).astype(layout.spans.unit.dtype)
    first, after = (np.searchsorted(layout.spans.unit, units, side) for side in ("left", "right"))
    counts = np.minimum(after - first, max(_RUN, _SAMPLE // len(units)))
    return np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def _codes(keys: np.ndarray) -> np.ndarray:
    """Small numbers that are equal where the whole numbers `keys`, 0 or more, are."""
    return keys if keys.max() < 8 * len(keys) else group([keys])[0]


def _ranks(process: Process, layout: PreparedIncrements, theta: np.ndarray) -> _Ranks | None:
    some = _sample(layout)
    unit = np.cumsum(starts_of_runs(layout.spans.unit[some])) - 1
    if len(unit) < 4:
        return None
    exposure, p = layout.laws(theta)
    exposure, p = exposure[some], {name: value[some] if value.ndim else value for name, value in p.items()}
    varied = [value for value in p.values() if value.ndim]

    # Laws this close count as the same: the shift in ranks that remains is below the tests' own noise.
    width = min(0.5, 2 * (unit[-1] + 1) ** 0.25 / math.sqrt(len(unit)))
    replicated = len(layout.spans.levels) <= max(layout.units // 2, 4)
    log_exposure = np.log(np.maximum(exposure, 1e-300))
    bins = varied if replicated else [np.rint(np.log(np.maximum(each, 1e-300)) / width) for each in varied]
    stratum, members = group([np.rint(log_exposure / width), *bins])
    if not replicated and any((each != each[members][stratum]).any() for each in varied):
        exposure = exposure * np.asarray(
            process.mean_rate(theta, layout.spans.levels[layout.spans.level[some, -1]])
        )

    rate = layout.values.size[some] / exposure
    if layout.values.below is not None and layout.spans.limit is not None:
        # What the gauge would hide for any increment of a stratum is a tie for all of them.
        floor = np.zeros(len(members))
        np.maximum.at(floor, stratum, layout.spans.limit[some] / exposure)
        rate = np.where(layout.values.below[some] | (rate < floor[stratum] * (1 - 1e-5)), 0.0, rate)
    # Single precision ties what differs only by rounding or by underflow.
    rate = (rate / (np.abs(rate).max() or 1.0)).astype(np.float32)

    order = np.argsort(rate)
    order = order[np.argsort(stratum[order].astype(np.min_scalar_type(len(members))), kind="stable")]
    first = np.flatnonzero(starts_of_runs(stratum[order]) | starts_of_runs(rate[order]))
    tied = np.diff(first, append=len(order))
    place = np.empty(len(order))
    place[order] = np.repeat(first + tied / 2, tied)
    sizes = np.bincount(stratum)
    score = (place - (np.cumsum(sizes) - sizes / 2)[stratum]) / sizes[stratum]
    variance = np.bincount(stratum, score**2) / sizes
    cell = _codes(unit * len(sizes) + stratum)
    return _Ranks(
        score, unit, stratum, sizes[stratum], np.bincount(cell)[cell], variance[stratum], log_exposure
    )


def _normal_tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def _chi_squared_tail(ratio: float, freedom: float) -> float:
    """The chance that chi-squared exceeds `ratio` times its mean (Wilson and Hilferty's approximation)."""
    spread = 2 / (9 * freedom)
    return _normal_tail((ratio ** (1 / 3) - 1 + spread) / math.sqrt(spread))


def _between_units(ranks: _Ranks) -> tuple[float, float] | None:
    """Kruskal and Wallis's statistic over its expectation, summed over strata, and its p-value."""
    score, unit, stratum, peers, own_peers, variance, _ = ranks
    weight = variance * peers / np.maximum(peers - 1, 1)
    scale = np.bincount(unit, weight)
    scale[scale == 0] = np.inf
    freedom = float((np.bincount(unit, weight * (1 - own_peers / peers)) / scale).sum())
    if freedom < 0.5:
        return None
    ratio = float((np.bincount(unit, score) ** 2 / scale).sum()) / freedom
    # Where nearly all increments tie, the few others give the statistic a longer tail.
    cumulant = (np.bincount(stratum, (score**2) ** 2)[stratum] / peers) - 3 * variance**2
    excess = max(float((np.bincount(unit, cumulant) / scale**2).sum()), 0.0)
    return ratio, _chi_squared_tail(ratio, 2 * freedom**2 / (2 * freedom + excess))


def _between_totals(
    process: Process, layout: PreparedIncrements, theta: np.ndarray
) -> tuple[float, float] | None:
    """The same for normal increments with measurement error, which cancels from all but a unit's two ends."""
    unit = layout.spans.unit
    exposure, p = layout.laws(theta)
    mean, variance = (np.asarray(rate) * exposure for rate in process.rates(p))
    read = np.bincount(unit, minlength=layout.units) > 0
    if read.sum() < 2:
        return None
    miss, spread = (
        np.bincount(unit, each, layout.units)[read] for each in (layout.values.size - mean, variance)
    )
    spread += process.get(theta, "error_sd") ** 2 * (2 - layout.spans.exact_start[read])
    freedom = len(miss) - int(process.free.any())
    ratio = float((miss**2 / spread).sum()) / freedom
    return ratio, _chi_squared_tail(ratio, freedom)


def _successive(ranks: _Ranks) -> tuple[float, float] | None:
    """The rank correlation of successive increments, and the p-value of one so far below 0."""
    score, unit, stratum, peers, own_peers, variance, log_exposure = ranks
    paired, counts = unit[1:] == unit[:-1], np.bincount(unit)
    if paired.sum() < 8:
        return None

    def centred(values: np.ndarray) -> np.ndarray:
        return values - (np.bincount(unit, values) / counts)[unit]

    def products(values: np.ndarray) -> np.ndarray:
        return values[1:] * values[:-1] * paired

    # Centring on each unit keeps differences between units from hiding the correlation. But where long and
    # short intervals alternate, so does a unit's own effect, and once centred it would pass for one.
    design = centred(log_exposure)
    zigzag = products(design).sum() + (design**2 / counts[unit]).sum() < -1e-4 * len(unit)
    # Two ranks of one stratum have a negative covariance under the model too.
    repulsion = variance / np.maximum(peers - 1, 1)
    expected = -repulsion[1:] @ (paired & (stratum[1:] == stratum[:-1]))
    if zigzag or len(unit) < 4 * len(counts):
        usual = products(variance).sum()
    else:
        # The moments of the sum of products over all orders of a unit's scores.
        score = centred(score)
        second, fourth = np.bincount(unit, score**2), np.bincount(unit, (score**2) ** 2)
        expected += ((np.bincount(unit, repulsion * (own_peers - 1)) - second) / counts).sum()
        square = (second**2 - fourth + (second**2 - 2 * fourth) / np.maximum(counts - 1, 1)) / counts
        usual = (square - (second / counts) ** 2).sum()
    terms, total = products(score), score @ score
    if not usual > 1e-12:
        return None
    # The few units of a small stratum mirror one another, and so count as fewer.
    mirrored = repulsion @ peers / variance.sum()
    shift = terms.sum() - expected
    z = shift / math.sqrt(max(usual, terms @ terms - expected**2 / len(counts)) * mirrored)
    return max(float(shift / total * len(unit) / paired.sum()), -1.0), _normal_tail(-z)


def allows(process: Process, spread: str) -> bool:
    """Whether the model has the parameter `spread`, other than fixed at 0."""
    return spread in process.names and process.fixed.get(spread) != 0


def signs(fit: "Fit") -> dict[str, Sign]:
    """The evidence for "unit_cv" and for "error_sd", where the model lacks them and the data can show any."""
    process, layout = paths_of(fit, "A test of independence")
    found = {}
    if allows(process, "error_sd"):
        units = None if allows(process, "unit_cv") else _between_totals(process, layout, fit.theta)
        order = None
    else:
        ranks = _ranks(process, layout, fit.theta)
        units = None if ranks is None or allows(process, "unit_cv") else _between_units(ranks)
        order = None if ranks is None else _successive(ranks)

    def remedy(option: str, spread: str) -> str:
        return f"Use {option}" + (f", and do not fix {spread} at 0." if spread in process.names else ".")

    if units is not None:
        found["unit_cv"] = Sign(
            *units,
            f"Units differ more than the model allows ({units[0]:.1f} times the expected scatter), so "
            "intervals are too narrow and early failures are understated.",
            remedy("unit_variation=True", "unit_cv"),
        )
    if order is not None:
        found["error_sd"] = Sign(
            *order,
            f"Successive increments are negatively correlated ({order[0]:.2f}), as when a gauge adds noise "
            "to each reading. The model takes that noise for scatter in the degradation itself.",
            remedy("dj.Wiener(measurement_error=True)", "error_sd"),
        )
    return found


def misfits(fit: "Fit") -> list[str]:
    """What `warn_of_misfit` has to say."""
    if fit.model.life_test:
        return []
    return [f"{sign.finding} {sign.remedy}" for sign in signs(fit).values() if sign.p_value < ALARM]


def warn_of_misfit(fit: "Fit") -> None:
    """Warn if units differ more than the model allows, or successive increments are negatively correlated."""
    for message in misfits(fit):
        warn(message, ModelWarning)
