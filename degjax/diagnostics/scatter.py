"""Whether the scatter of the increments changes with stress as the model says.

Each process ties its variance to its mean in its own way, and a fit learns the slopes from both. If that tie is
wrong the slopes are biased, though the mean at every tested level may look right.
"""

from typing import TYPE_CHECKING

import numpy as np

from degjax.diagnostics.quantiles import residuals
from degjax.diagnostics.significance import paths_of
from degjax.errors import ModelError

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit


def scatter_trend(fit: "Fit", seed: int = 0) -> tuple[float, float, bool]:
    """A chi-squared statistic, its p-value, and whether the scatter outgrows the model's as stress rises.

    It is Koenker's (1981) regression test, on the ranks of the absolute residuals so that outliers do not
    decide it.
    """
    from scipy.stats import chi2, rankdata

    spans = paths_of(fit, "This check")[1].spans
    stress = spans.levels[spans.level[:, -1]]
    stress = stress - stress.mean(0)
    freedom = np.linalg.matrix_rank(stress, tol=1e-9) if stress.size else 0
    if freedom == 0:
        raise ModelError("With one level of stress there is no change of scatter to test.")
    ranks = rankdata(np.abs(residuals(fit, seed)["residual"])) - (len(stress) + 1) / 2
    if len(ranks) < 10 * freedom or not ranks.any():
        raise ModelError("There are too few increments to show how their scatter changes with stress.")
    slopes = np.linalg.lstsq(stress, ranks, rcond=1e-9)[0]
    statistic = float((len(ranks) - 1) * ((stress @ slopes) ** 2).sum() / (ranks @ ranks))
    return statistic, float(chi2.sf(statistic, freedom)), bool(slopes[np.abs(slopes).argmax()] > 0)
