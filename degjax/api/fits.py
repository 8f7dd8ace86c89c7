from degjax.diagnostics.choosing import compare, likelihood_ratio
from degjax.inference.fitting import Fit, fit

__all__ = ["Fit", "compare", "fit", "likelihood_ratio"]
