"""Checks of a fitted model against its data."""

from degjax.inference.checks.dependence import warn_of_misfit
from degjax.inference.checks.distribution import goodness_of_fit
from degjax.inference.checks.quantiles import residuals
from degjax.inference.checks.significance import Significance
from degjax.inference.checks.stress_law import lack_of_fit
from degjax.inference.checks.table import check_table

__all__ = ["Significance", "check_table", "goodness_of_fit", "lack_of_fit", "residuals", "warn_of_misfit"]
