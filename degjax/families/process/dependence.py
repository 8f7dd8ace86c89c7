"""Quick tests that a unit's increments are independent, run after every fit.

Increments with the same law are exchangeable, so their ranks have a known distribution however skewed the
process is and whatever its parameters. The tests use those ranks, in NumPy, on a sample of bounded size.
The increments of rounded readings share errors, so their residuals, which do not, are ranked in their place.
"""

import math
import zlib
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float, Int

from degjax.core.checks import Chosen
from degjax.core.timeline import group
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.law import IncrementLaw
from degjax.families.process.residuals import IncrementResiduals
from degjax.io.table import starts_of_runs
from degjax.numerics.arrays import HostTheta
from degjax.numerics.batching import take

Reals: TypeAlias = Float[np.ndarray, " increments"]
Codes: TypeAlias = Int[np.ndarray, " increments"]
#: A statistic and its p-value; None if the data can show nothing.
Tested: TypeAlias = tuple[float, float] | None

_SAMPLE = 8192
_RUN = 256  # successive increments taken from each unit, unless there is room for more


class Ranks(NamedTuple):
    """Ranks within strata of like increments, scaled to (-½, ½); in order of unit and time."""

    score: Reals
    unit: Codes  # numbered from 0 without gaps
    stratum: Codes
    peers: Codes  # the size of the increment's stratum
    own_peers: Codes  # how many of them are its unit's
    variance: Reals  # of the scores in that stratum
    log_exposure: Reals


def _sample(prepared: PreparedIncrements) -> Chosen:
    """The first increments of evenly spaced units."""
    if prepared.count <= _SAMPLE:
        return slice(None)
    wanted = _SAMPLE // min(max(prepared.count // prepared.units, 1), _RUN)
    units = np.linspace(0, prepared.units - 1, min(wanted, prepared.units)).astype(prepared.unit.dtype)
    first, after = (np.searchsorted(prepared.unit, units, side) for side in ("left", "right"))
    counts = np.minimum(after - first, max(_RUN, _SAMPLE // len(units)))
    return np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def _codes(keys: Codes) -> Codes:
    """Small numbers that are equal where the whole numbers `keys`, 0 or more, are."""
    return keys if keys.max() < 8 * len(keys) else group([keys])[0]


def ranks_of(law: IncrementLaw, prepared: PreparedIncrements, theta: HostTheta) -> Ranks | None:
    some = _sample(prepared)
    unit = np.cumsum(starts_of_runs(prepared.unit[some])) - 1
    if len(unit) < 4:
        return None
    spans, size = prepared.spans, prepared.values.size - prepared.shifts(theta)
    exposure, p = prepared.laws(theta)
    exposure, varied = exposure[some], [np.asarray(value)[some] for value in p.values() if np.ndim(value)]

    # Laws this close count as the same: the shift in ranks that remains is below the tests' own noise.
    width = min(0.5, 2 * (unit[-1] + 1) ** 0.25 / math.sqrt(len(unit)))
    replicated = len(spans.levels) <= max(prepared.units // 2, 4)
    log_exposure = np.log(np.maximum(exposure, 1e-300))
    bins = varied if replicated else [np.rint(np.log(np.maximum(each, 1e-300)) / width) for each in varied]
    stratum, members = group([np.rint(log_exposure / width), *bins])
    if not replicated and any((each != each[members][stratum]).any() for each in varied):
        exposure = exposure * np.asarray(law.mean_rate(theta, spans.levels[spans.level[some, -1]]))

    rate = size[some] / exposure
    if prepared.in_cells:
        residuals, values = IncrementResiduals(law, prepared), take(prepared.values, None)
        # With one seed for all data, tests on mostly tied readings would all share one chance pattern.
        rng = np.random.default_rng(zlib.crc32(np.asarray(prepared.values.size).tobytes()))
        rate = residuals.scores(theta[None], values, rng, some)["residual"][0]
    # Single precision ties what differs only by rounding or by underflow.
    rate = (rate / (np.abs(rate).max() or 1.0)).astype(np.float32)

    order = np.argsort(rate)
    order = order[np.argsort(stratum[order].astype(np.min_scalar_type(len(members))), kind="stable")]
    first = np.flatnonzero(starts_of_runs(stratum[order]) | starts_of_runs(np.asarray(rate)[order]))
    tied = np.diff(first, append=len(order))
    place = np.empty(len(order))
    place[order] = np.repeat(first + tied / 2, tied)
    sizes = np.bincount(stratum)
    score = (place - (np.cumsum(sizes) - sizes / 2)[stratum]) / sizes[stratum]
    variance = np.bincount(stratum, score**2) / sizes
    cell = _codes(unit * len(sizes) + stratum)
    return Ranks(
        score, unit, stratum, sizes[stratum], np.bincount(cell)[cell], variance[stratum], log_exposure
    )


def _normal_tail(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def _chi_squared_tail(ratio: float, freedom: float) -> float:
    """The chance that chi-squared exceeds `ratio` times its mean (Wilson and Hilferty's approximation)."""
    spread = 2 / (9 * freedom)
    return _normal_tail((ratio ** (1 / 3) - 1 + spread) / math.sqrt(spread))


def between_units(ranks: Ranks) -> Tested:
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


def between_totals(law: IncrementLaw, prepared: PreparedIncrements, theta: HostTheta) -> Tested:
    """The same for normal increments with measurement error, which cancels from all but a unit's two ends."""
    unit = prepared.unit
    exposure, p = prepared.laws(theta)
    mean, variance = (np.asarray(rate) * exposure for rate in law.rates(p))
    mean = mean + prepared.shifts(theta)
    read = np.bincount(unit, minlength=prepared.units) > 0
    if read.sum() < 2:
        return None
    miss, spread = (
        np.bincount(unit, each, prepared.units)[read] for each in (prepared.values.size - mean, variance)
    )
    error = prepared.error_variances(theta, prepared.values)[opens := starts_of_runs(unit)]
    before, after = np.broadcast_arrays(*prepared.spans.noise_shares())
    spread += error * (before[opens] + after[np.roll(opens, -1)])
    freedom = len(miss) - int(law.free.any())
    ratio = float((miss**2 / spread).sum()) / freedom
    return ratio, _chi_squared_tail(ratio, freedom)


def successive(ranks: Ranks) -> Tested:
    """The rank correlation of successive increments, and the p-value of one so far below 0."""
    score, unit, stratum, peers, own_peers, variance, log_exposure = ranks
    paired, counts = unit[1:] == unit[:-1], np.bincount(unit)
    if paired.sum() < 8:
        return None

    def centred(values: Reals) -> Reals:
        return values - (np.bincount(unit, values) / counts)[unit]

    def products(values: Reals) -> Reals:
        return values[1:] * values[:-1] * paired

    # Centring on each unit keeps differences between units from hiding the correlation. But where long and
    # short intervals alternate, so does a unit's own effect, and once centred it would pass for one.
    lengths = centred(log_exposure)
    zigzag = products(lengths).sum() + (lengths**2 / counts[unit]).sum() < -1e-4 * len(unit)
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
