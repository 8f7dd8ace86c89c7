"""Choosing among models, and checks of a fitted one against its data."""

from degjax.diagnostics.distribution import goodness_of_fit
from degjax.diagnostics.profiles import profile_curve
from degjax.diagnostics.quantiles import residuals
from degjax.diagnostics.ranking import compare
from degjax.diagnostics.ratio import likelihood_ratio
from degjax.diagnostics.significance import Significance
from degjax.diagnostics.stress_law import lack_of_fit
from degjax.diagnostics.table import check_table, warn_of_misfit
from degjax.diagnostics.units import by_unit

__all__ = [
    "Significance",
    "by_unit",
    "check_table",
    "compare",
    "goodness_of_fit",
    "lack_of_fit",
    "likelihood_ratio",
    "profile_curve",
    "residuals",
    "warn_of_misfit",
]
