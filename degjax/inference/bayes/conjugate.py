"""Exact updates, such as an inverse gamma prior on the scale of a gamma process (Limon 2018, section 5.1).

A likelihood is conjugate to a gamma law for r if it is r^a·exp(-b·r). That form is recognised, and a and b
are read off, from its first two derivatives, so the update serves any process that has it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from degjax.core.contract import PreparedData
from degjax.core.coordinates import Coordinates
from degjax.core.support import POSITIVE
from degjax.inference.bayes.priors import Priors
from degjax.inference.bayes.terms import DEFAULT, Given
from degjax.inference.likelihood import LogLikelihood

_POWERS = {"Gamma": 1, "InverseGamma": -1}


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

    def distribution(self) -> Any:
        from numpyro.distributions import Gamma, InverseGamma

        return (Gamma if self.power == 1 else InverseGamma)(self.concentration, self.rate)

    def strata(self, count: int) -> np.ndarray:
        """One value for each of `count` slices of equal probability: the slice's mean of the gamma variable."""
        edges = special.gammaincinv(self.concentration, np.arange(count + 1) / count)
        means = count * self.concentration * np.diff(special.gammainc(self.concentration + 1, edges))
        return (np.clip(means, edges[:-1], edges[1:]) / self.rate) ** self.power


def conjugate(priors: Priors, layout: PreparedData) -> Conjugate | None:
    """The exact posterior, if there is one."""
    from numpyro import distributions

    model, term = priors.model, priors.terms[0]
    if model.free.sum() != 1 or not isinstance(term, Given) or term.origin == DEFAULT:
        return None
    family = type(term.distribution)
    power = _POWERS.get(family.__name__) if family is getattr(distributions, family.__name__, None) else None
    if power is None or model.supports[term.name] != POSITIVE:
        return None
    concentration, rate = float(term.distribution.concentration), float(term.distribution.rate)
    near = priors.chart((0, 0)).known
    surface = LogLikelihood(model, layout, Coordinates.of(model, layout, near))

    def coefficients(r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point = surface(
            surface.position(np.where(model.free, r[:, None] ** power, near)), np.zeros(len(r), int)
        )
        slope, curvature = power * point.gradient[:, 0], point.hessian[:, 0, 0]
        return slope - curvature, -curvature / r

    with np.errstate(all="ignore"):
        a, b = coefficients(np.array([concentration / rate]))
        if not (a[0] > 0 and b[0] > 0):
            return None
        a, b = coefficients(a / b * np.exp([0.0, -4, -1, 1, 4]))
        if not (np.allclose(a, a[0], rtol=1e-9, atol=0) and np.allclose(b, b[0], rtol=1e-9, atol=0)):
            return None
    return Conjugate(power, concentration + float(a[0]), rate + float(b[0]))
