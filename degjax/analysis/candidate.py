"""One model among those weighed, and how well its parameters are known in a small sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from degjax.core.contract import AbstractModel
from degjax.core.support import POSITIVE
from degjax.inference.maximum import Maximum
from degjax.numerics.arrays import HostTheta, Information
from degjax.parts.scoring import Linearised

#: A candidate with less of the weight is left out of the answer.
LEAST_WEIGHT = 0.005


class Uncertainty(NamedTuple):
    """The parameters at `places` are spreads. Each one's square is known as a chi-squared variable is, with
    `freedom` degrees, and together they have `variance_covariance`. Given them the others are normal:
    `covariances` holds their covariance, and then its derivative in each of those squares. The parameter at
    `one_signed`, if any, is known to have the sign of its estimate.
    """

    places: Int[np.ndarray, " spreads"]
    freedom: Float[np.ndarray, " spreads"]
    variance_covariance: Float[np.ndarray, "spreads spreads"]
    covariances: Float[np.ndarray, "1+spreads parameters parameters"]
    one_signed: int | None = None

    @property
    def errors(self) -> Float[np.ndarray, " spreads"]:
        return np.sqrt(np.diag(self.variance_covariance))

    @property
    def seen(self) -> Float[np.ndarray, " spreads"]:
        """Each variance together with the noise that it is seen against. That sum is what is chi-squared."""
        return self.errors * np.sqrt(self.freedom / 2)

    def covariance(self, theta: HostTheta) -> Information:
        """That of theta itself. A spread has the error that moves its square by one standard error."""
        slopes = 1 / (theta[self.places] + np.sqrt(theta[self.places] ** 2 + self.errors))
        whole = self.covariances[0].copy()
        whole[np.ix_(self.places, self.places)] = slopes * self.variance_covariance * slopes[:, None]
        return whole

    def freedom_of(self, index: int) -> float:
        """The degrees of freedom behind the standard error of another parameter (Satterthwaite)."""
        variance, *slopes = self.covariances[:, index, index]
        return max(2 * variance**2 / (slopes @ self.variance_covariance @ slopes + 1e-9 * variance**2), 1.0)


@dataclass(frozen=True, eq=False)
class Candidate:
    """`criterion` is its AIC. One with no `uncertainty` has no part in the answer, and `note` says why."""

    name: str
    fitted: AbstractModel | None
    theta: HostTheta | None = None
    uncertainty: Uncertainty | None = None
    criterion: float = np.nan
    weight: float = 0.0
    log_likelihood: float = np.nan
    note: str = ""

    @property
    def model(self) -> AbstractModel:
        assert self.fitted is not None
        return self.fitted

    @property
    def estimate(self) -> HostTheta:
        assert self.theta is not None
        return self.theta

    def known_as(self, near: Linearised, leader: Linearised | None = None) -> "Candidate":
        """With the estimates of least squares and restricted likelihood. A `leader` has estimated the variances."""
        shared = leader or near
        kept, variances = shared.told_apart, shared.variances
        # The same covariance may take other values of its parameters under another mean.
        units = np.divide(near.variances, variances, out=np.ones(len(kept)), where=variances > 0)[kept]
        uncertainty = Uncertainty(
            np.array(near.places, dtype=int)[kept],
            shared.freedom[kept],
            units * shared.variance_covariance[np.ix_(kept, kept)] * units[:, None],
            near.mean_covariances()[np.append(True, kept)] / np.append(1.0, units)[:, None, None],
        )
        return replace(self, theta=near.theta, uncertainty=uncertainty)

    def restrained(self, name: str, sd: float) -> "Candidate":
        """With a half-normal prior of scale `sd` on one parameter of the mean, on the side of its estimate."""
        assert self.uncertainty is not None
        theta, covariances, index = self.estimate, self.uncertainty.covariances, self.model.names.index(name)
        gain = covariances[0, index] / (covariances[0, index, index] + sd**2)
        # A positive parameter moves by a factor.
        positive = np.array([each == POSITIVE for each in self.model.supports.values()])
        factor = np.exp(-gain * theta[index] / np.where(positive, theta, np.inf))
        kept = factor[:, None] * (np.eye(len(theta)) - np.outer(gain, np.arange(len(theta)) == index))
        covariances = kept @ covariances @ kept.T
        covariances[0] += sd**2 * np.outer(factor * gain, factor * gain)
        theta = np.where(positive, theta * factor, theta - gain * theta[index])
        return replace(
            self,
            theta=theta,
            uncertainty=self.uncertainty._replace(covariances=covariances, one_signed=index),
        )

    def fitted_as(self, fit: Maximum) -> "Candidate":
        """With the estimates of maximum likelihood, corrected as for a normal linear model of the batches or units."""
        model, theta, covariance = fit.model, fit.theta.copy(), fit.theta_covariance.copy()
        spreads = [
            name
            for name, each in model.declared.items()
            if each.between_units and not each.correlates and name not in model.fixed
        ]
        # The batches come first among the samples too.
        spreads.sort(key=lambda name: not name.startswith("batch_"))
        places, samples = (
            np.array([model.names.index(name) for name in spreads], int),
            model.prepare(fit.data).samples(model),
        )
        sizes, terms = np.array([samples[-bool(k)] for k in range(len(places))], float).reshape(-1, 2).T
        freedom, errors = np.maximum(sizes - terms, 1), np.sqrt(np.diag(covariance))[places]
        slopes = (2 * theta[places] + errors) * sizes / freedom
        variances = slopes * covariance[np.ix_(places, places)] * slopes[:, None]
        # A variance together with the noise that it is seen against.
        seen = np.sqrt(np.diag(variances) * freedom / 2)
        theta[places] = np.sqrt(theta[places] ** 2 + (theta[places] > 0) * seen * (1 - freedom / sizes))
        covariance[places], covariance[:, places] = 0.0, 0.0
        covariance *= (sizes / freedom)[0] if spreads else 1.0
        growth = np.append(1.0, (np.arange(len(places)) == 0) / seen)
        uncertainty = Uncertainty(places, freedom, variances, growth[:, None, None] * covariance)
        return replace(
            self,
            fitted=model,
            theta=theta,
            uncertainty=uncertainty,
            criterion=fit.aic,
            log_likelihood=fit.log_likelihood,
        )


def weighed(candidates: Sequence[Candidate], odds: Sequence[float]) -> list[Candidate]:
    """The candidates with weights in proportion to `odds`, heaviest first."""
    shares = np.array(odds) / np.sum(odds)
    kept = np.where(shares >= min(LEAST_WEIGHT, shares.max()), shares, 0.0)
    found = [
        replace(each, weight=float(share / kept.sum()))
        if share
        else replace(
            each,
            weight=0.0,
            uncertainty=None,
            note=each.note or "The readings give it too little support to count.",
        )
        for each, share in zip(candidates, kept, strict=True)
    ]
    return sorted(found, key=lambda each: (-each.weight, np.nan_to_num(each.criterion, nan=np.inf)))


def akaike_weights(criteria: Float[np.ndarray, " candidates"]) -> Float[np.ndarray, " candidates"]:
    odds = np.nan_to_num(np.exp((np.nanmin(criteria) - criteria) / 2))
    return odds / odds.sum()
