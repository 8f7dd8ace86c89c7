from degjax.inference.bayes.posterior import Posterior
from degjax.inference.bayes.sampling import sample

__all__ = ["Posterior", "sample"]
