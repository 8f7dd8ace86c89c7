"""Names that have moved to `degjax.api.fits` and `degjax.inference.maximum`."""

from degjax.api.fits import Fit, fit
from degjax.inference.maximum import INTERVALS
from degjax.inference.search import maximum

__all__ = ["INTERVALS", "Fit", "fit", "maximum"]
