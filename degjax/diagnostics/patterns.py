"""Tests for patterns in the residuals. Estimating the parameters makes each a little conservative."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from degjax.core.checks import Evidence
from degjax.core.timeline import timeline_of
from degjax.diagnostics.quantiles import observed, residuals_of
from degjax.diagnostics.readings import readings_of
from degjax.errors import ModelError
from degjax.inference.maximum import Maximum

Column: TypeAlias = Float[np.ndarray, " count"]


def _residuals(fit: Maximum, seed: int) -> Column:
    return observed(fit, np.random.default_rng(seed))["residual"]


def _trend(
    values: Column, against: Float[np.ndarray, "count terms"], too_few: str
) -> tuple[float, float, bool]:
    """Koenker's (1981) regression test, on ranks so that outliers do not decide it, and whether `values` rise."""
    from scipy.stats import chi2, rankdata

    against, ranks = against - against.mean(0), rankdata(values) - (len(values) + 1) / 2
    freedom = np.linalg.matrix_rank(against, tol=1e-9)
    if not 0 < 10 * freedom <= len(ranks) or not ranks.any():
        raise ModelError(too_few)
    slopes = np.linalg.lstsq(against, ranks, rcond=1e-9)[0]
    statistic = float((len(ranks) - 1) * ((against @ slopes) ** 2).sum() / (ranks @ ranks))
    return statistic, float(chi2.sf(statistic, freedom)), bool(slopes[np.abs(slopes).argmax()] > 0)


def scatter(fit: Maximum, seed: int = 0) -> Evidence:
    """Whether the scatter changes with stress as the model says.

    A model ties its variance to its mean, and a fit learns the slopes from both. If that tie is wrong the
    slopes are biased, though the mean at every tested level may look right.
    """
    data, noun = readings_of(fit, "This check"), fit.model.prepare(fit.data).noun
    timeline = timeline_of(fit.model, data)
    rows = fit.model.observed_rows(data)
    aged = data.time[rows] > 0
    level = timeline.level[rows[aged]]
    if (level == level[0]).all():
        raise ModelError("With one level of stress there is no change of scatter to test.")
    too_few = f"There are too few {noun}s to show how their scatter changes with stress."
    statistic, p_value, more = _trend(np.abs(_residuals(fit, seed))[aged], timeline.levels[level], too_few)
    return Evidence(
        statistic,
        p_value,
        f"The scatter of the {noun}s changes with stress as the model says.",
        f"At higher stress the {noun}s scatter {'more' if more else 'less'} than the model says, relative to "
        "lower stress. That biases the slope, and so the life at use. " + residuals_of(fit).other_scatter,
    )


def time_scale(fit: Maximum, seed: int = 0) -> Evidence:
    values, time = _residuals(fit, seed), fit.model.prepare(fit.data).time
    order = np.unique(time, return_inverse=True)[1][:, None]
    statistic, p_value, rise = _trend(values, order, "There are too few readings to show a trend in time.")
    return Evidence(
        statistic,
        p_value,
        "The residuals show no trend in time.",
        f"Late readings show {'more' if rise else 'less'} wear than the model says, relative to early ones, so "
        "lives beyond the test will be wrong. Try another curve.",
    )


def units_alike(fit: Maximum, seed: int = 0) -> Evidence:
    """Chi-squared on the sum of each unit's residuals."""
    from scipy.special import chdtrc

    values, unit = _residuals(fit, seed), fit.model.prepare(fit.data).unit
    counts = np.bincount(unit)
    if (units := np.count_nonzero(counts)) < 2:
        raise ModelError("One unit cannot show differences between units.")
    ratio = float((np.bincount(unit, values) ** 2 / np.maximum(counts, 1)).sum() / units)
    return Evidence(
        ratio,
        float(chdtrc(units, ratio * units)),
        "Units differ no more than the model allows.",
        f"Units differ more than the model allows ({ratio:.1f} times the expected scatter), so intervals are too "
        "narrow and early failures are understated. Try a model in which they differ more freely.",
    )


def gauge_noise(fit: Maximum, seed: int = 0) -> Evidence:
    """The correlation of a unit's successive residuals, either way."""
    from scipy.special import chdtrc

    values, unit = _residuals(fit, seed), fit.model.prepare(fit.data).unit
    products = (values[1:] * values[:-1])[unit[1:] == unit[:-1]]
    if np.count_nonzero(products) < 8:
        raise ModelError(
            "There are too few successive readings to show whether their errors are independent."
        )
    correlation = float(np.clip(products.mean() / np.mean(values**2), -1, 1))
    return Evidence(
        correlation,
        float(chdtrc(1, products.sum() ** 2 / (products @ products))),
        "Successive residuals show no correlation.",
        f"Successive residuals are correlated ({correlation:.2f}), so intervals may mislead. Try a model with "
        + (
            "a noisier gauge."
            if correlation < 0
            else "another curve, or one in which the wear itself wanders."
        ),
    )
