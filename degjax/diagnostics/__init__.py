"""Checks of a fitted model against its data."""

from degjax.diagnostics.dependence import warn_of_misfit
from degjax.diagnostics.distribution import goodness_of_fit
from degjax.diagnostics.quantiles import residuals
from degjax.diagnostics.significance import Significance
from degjax.diagnostics.stress_law import lack_of_fit
from degjax.diagnostics.table import check_table

__all__ = ["Significance", "check_table", "goodness_of_fit", "lack_of_fit", "residuals", "warn_of_misfit"]
