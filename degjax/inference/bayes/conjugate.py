"""Exact updates, such as an inverse gamma prior on the scale of a gamma process (Limon 2018, section 5.1).

A likelihood is conjugate to a gamma law for r if it is r^a·exp(-b·r), so that its slope in log r is a - b·r.
That form is recognised, and a and b are read off, from a few slopes: the update serves any model that has it.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from degjax.core.coordinates import known_values
from degjax.core.prepared import PreparedData
from degjax.core.support import POSITIVE
from degjax.inference.bayes.density import LogPosterior
from degjax.inference.bayes.factors import DistributionPrior
from degjax.inference.bayes.priors import Priors

if TYPE_CHECKING:
    from numpyro.distributions import Distribution


class Conjugate(NamedTuple):
    """The one free parameter, raised to `power`, is gamma with this concentration and rate."""

    power: int
    concentration: float
    rate: float

    @property
    def mean(self) -> float:
        if self.power == 1:
            return self.concentration / self.rate
        return self.rate / (self.concentration - 1) if self.concentration > 1 else np.inf

    def distribution(self) -> "Distribution":
        from numpyro.distributions import Gamma, InverseGamma

        return (Gamma if self.power == 1 else InverseGamma)(self.concentration, self.rate)

    def strata(self, count: int) -> Float[np.ndarray, " count"]:
        """One value for each of `count` slices of equal probability: the slice's mean of the gamma variable."""
        edges = special.gammaincinv(self.concentration, np.arange(count + 1) / count)
        means = count * self.concentration * np.diff(special.gammainc(self.concentration + 1, edges))
        return (np.clip(means, edges[:-1], edges[1:]) / self.rate) ** self.power


def conjugate(priors: Priors, prepared: PreparedData) -> Conjugate | None:
    """The exact posterior, if there is one."""
    from numpyro.distributions import Gamma, InverseGamma

    model, prior = priors.model, priors.factors[0]
    if model.free.sum() != 1 or not isinstance(prior, DistributionPrior):
        return None
    power = {Gamma: 1, InverseGamma: -1}.get(type(prior.distribution))
    if power is None or model.supports[prior.names[0]] != POSITIVE:
        return None
    concentration, rate = float(prior.distribution.concentration), float(prior.distribution.rate)
    flat = LogPosterior(Priors(model, ()), prepared)

    def coefficients(r: Float[np.ndarray, " points"]) -> Float[np.ndarray, "2 points-1"]:
        gradients = flat(flat.position(np.where(model.free, r[:, None] ** power, known_values(model))))[1]
        slopes = power * (gradients[:, 0] - 1)  # the 1 is the log link's
        b = -np.diff(slopes) / np.diff(r)
        return np.array([slopes[:-1] + b * r[:-1], b])

    with np.errstate(all="ignore"):
        a, b = coefficients(concentration / rate * np.exp([0.0, 1]))[:, 0]
        if not (a > 0 and b > 0):
            return None
        found = coefficients(a / b * np.exp([0.0, -1, -4, 1, 4]))
    if not np.allclose(found, found[:, :1], rtol=1e-9, atol=0):
        return None
    return Conjugate(power, concentration + float(found[0, 0]), rate + float(found[1, 0]))
