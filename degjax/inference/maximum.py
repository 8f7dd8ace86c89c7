"""A maximum of the likelihood, with its covariance and intervals."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import Coordinates, Mask
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.errors import FitError, Fix, ModelError, ModelWarning, suggest, warn
from degjax.inference import doubts, intervals
from degjax.inference.likelihood import LogLikelihood, Maxima
from degjax.inference.magnitudes import check_magnitudes
from degjax.inference.profile import Profiles, cutoff
from degjax.inference.refit import refit
from degjax.inference.search import accurate_maximum, height_at, weakly_identified
from degjax.life.estimate import Estimate, IntervalOptions
from degjax.life.quantity import Quantity
from degjax.life.source import ParameterSource
from degjax.numerics import caps
from degjax.numerics.arrays import HostTheta, HostThetas, Information
from degjax.numerics.guard import guarded

INTERVALS = ("wald", "profile", "bootstrap")
_REPLICATES = 1000
_OUTDATED = (
    "This fit was saved before `resolution` meant rounding, so its life may be far off. Fit its data again."
)


def _weak_warning(names: list[str]) -> tuple[str, ...]:
    message = (
        f"The data only weakly identify {', '.join(names)}, so Wald intervals may mislead. Use "
        'interval="profile", give a value with ' + Fix() + ", or add data."
    )
    return (message,) if names else ()


def information_from(covariance: Information, free: Mask) -> Information:
    """The inverse of a covariance among the `free` parameters. One that the data could not tell from the others has
    been given no variance, and gets no information."""
    free = free & (np.diag(covariance) > 0)
    both, information = np.ix_(free, free), np.zeros(covariance.shape)
    scale = np.outer(*[np.sqrt(np.diag(covariance)[free])] * 2)
    information[both] = np.linalg.inv(covariance[both] / scale) / scale
    return information


@dataclass(frozen=True, eq=False, repr=False)
class Maximum(ParameterSource):
    """A maximum of the likelihood. Made by `find`, which raises an error if there is none."""

    data: Data | Failures
    theta_covariance: Float[np.ndarray, "parameters parameters"]
    log_likelihood: float

    converged = True
    failure = FitError

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "theta_covariance", np.array(self.theta_covariance, dtype=float))
        self.theta_covariance.flags.writeable = False

    @classmethod
    def of(
        cls,
        model: AbstractModel,
        data: Data | Failures,
        theta: HostTheta,
        covariance: Information,
        log_likelihood: float,
    ) -> Self:
        return cls(
            model, theta, data.gauge, data.columns, data, np.asarray(covariance), float(log_likelihood)
        )

    @classmethod
    @guarded("The fit", FitError)
    def find(cls, model: AbstractModel, data: Data | Failures) -> Self:
        """The highest maximum. Warns of what the data leave doubtful, but checks no assumption of the model."""
        model = model.for_data(data)
        check_magnitudes(data)
        for caution in model.prepare(data).cautions:
            warn(caution, ModelWarning)
        model, (theta, covariance, log_likelihood, weak) = accurate_maximum(model, data)
        for message in _weak_warning(weak):
            warn(message, ModelWarning)
        found = cls.of(model, data, theta, covariance, log_likelihood)
        vars(found)["outdated"] = False
        return found

    @cached_property
    def outdated(self) -> bool:
        """Whether a saved fit holds the likelihood of censored increments, which release 0.1.0 made of a resolution."""
        if self.gauge.resolution is None or not self.model.uses_resolution:
            return False
        height = height_at(self.model, self.model.prepare(self.data), self.theta)
        return not math.isclose(height, self.log_likelihood, rel_tol=1e-6, abs_tol=1e-3)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimated parameters."""
        free = self.model.free
        names = [name for name, estimated in zip(self.model.names, free, strict=True) if estimated]
        return pd.DataFrame(self.theta_covariance[np.ix_(free, free)], index=names, columns=names)

    @property
    def std_errors(self) -> dict[str, float]:
        """The standard error of each estimated parameter."""
        errors = zip(self.model.names, np.sqrt(np.diag(self.theta_covariance)).tolist(), strict=True)
        found = {name: error for name, error in errors if name not in self.model.fixed}
        ends = [name for name in self.on_boundary if self.model.supports[name].circular]
        return found | {name: float(self.estimate(name).std_error) for name in ends}

    @property
    def aic(self) -> float:
        """Twice the number of estimated parameters, less twice `log_likelihood`. Lower is better."""
        further = self.model.prepare(self.data).further_parameters
        return 2 * (int(self.model.free.sum()) + further) - 2 * self.log_likelihood

    @property
    def on_boundary(self) -> tuple[str, ...]:
        """The spreads that are estimated as exactly 0, and the correlations estimated as ±1."""
        pairs = self.model.supports.items()
        return tuple(n for n, each in pairs if n not in self.model.fixed and each.on_boundary(self.params[n]))

    @property
    def warnings(self) -> tuple[str, ...]:
        """What `degjax.fit` said of the data and the maximum, and why the Wald interval of a life is unsafe.

        For the model's assumptions, see `checks`.
        """
        weak = weakly_identified(self.likelihood(), self.theta, self.theta_covariance)
        return self.model.prepare(self.data).cautions + _weak_warning(weak) + self.interval_notes

    @cached_property
    def _doubts(self) -> list[doubts.Doubt]:
        return doubts.of_fit(self.model, self.model.prepare(self.data), self.theta, self.theta_covariance)

    @property
    def interval_notes(self) -> tuple[str, ...]:
        return tuple(each.text for each in self._doubts) + (_OUTDATED,) * self.outdated

    def information_in_hand(self, thetas: HostThetas | None = None) -> Information:
        return information_from(self.theta_covariance, self.free)

    def likelihood(self) -> LogLikelihood:
        prepared = self.model.prepare(self.data)
        return LogLikelihood(self.model, prepared, Coordinates.of(self.model, prepared, self.theta))

    def profiles(self, quantity: Quantity, copies: int = 1) -> Profiles:
        """The profile likelihood of each element of `quantity`, in `copies` that can be followed different ways."""
        likelihood, elements = self.likelihood(), np.tile(np.arange(quantity.size), copies)
        best = np.tile(likelihood.position(self.theta), (len(elements), 1))
        return Profiles(likelihood, quantity, best, np.zeros_like(elements), elements)

    @cached_property
    def _refits(self) -> dict[tuple[int, int], Maxima]:
        return {}

    def refits(self, replicates: int = _REPLICATES, seed: int = 0, progress: bool = False) -> Maxima:
        """Fits to data simulated from this one. The last set is kept, so that its intervals share it."""
        if (replicates, seed) not in self._refits:
            prepared, label = self.model.prepare(self.data), "Bootstrap" if progress else None
            self._refits.clear()
            self._refits[replicates, seed] = refit(
                self, prepared, self.model.free, replicates, seed, LogLikelihood.maxima, label
            )
        return self._refits[replicates, seed]

    def _estimate(self, quantity: Quantity, level: float, how: IntervalOptions) -> Estimate:
        return self._interval(quantity, level, how, "both")

    def _one_end(self, quantity: Quantity, level: float, how: IntervalOptions, side: str) -> Estimate:
        if how.interval == "profile":
            return self._interval(quantity, level, how, side)
        return super()._one_end(quantity, level, how, side)

    def _interval(self, quantity: Quantity, level: float, how: IntervalOptions, side: str) -> Estimate:
        interval = "wald" if how.interval is None else how.interval
        if interval not in INTERVALS:
            raise ModelError(f"There is no interval {interval!r}. {suggest(interval, INTERVALS)}")
        if how.draws is not None:
            raise ModelError("There is no option 'draws' for a fit. A bootstrap takes replicates=.")
        if isinstance(how.replicates, int | float):
            caps.REPLICATES.check("replicates", how.replicates)
        wald = intervals.by_delta_method(quantity, level, self.theta, self.theta_covariance)
        if how.interval is None and quantity.of_life:
            found = self._doubts + doubts.of_estimate(wald, quantity)
            for each in found:
                if each.grave:
                    warn(each.text, ModelWarning)
            return replace(wald, notes=tuple(each.text for each in found) + (_OUTDATED,) * self.outdated)
        if interval == "wald" or not self.model.free.any():
            return wald
        if interval == "profile":
            fall = cutoff(self.model, self.model.prepare(self.data), level)
            return intervals.by_profile(wald, self.profiles(quantity, 1 + (side == "both")), fall, side)
        replicates = _REPLICATES if how.replicates is None else how.replicates
        refits = self.refits(replicates, 0 if how.seed is None else how.seed, bool(how.progress))
        return intervals.by_bootstrap(wald, quantity, refits)

    def summary(
        self,
        level: float = 0.95,
        *,
        side: str = "both",
        interval: str = "wald",
        replicates: int = _REPLICATES,
        seed: int = 0,
        progress: bool = False,
    ) -> pd.DataFrame:
        """Each parameter, acceleration factor and activation energy, with its standard error and interval.

        `interval` is "wald", "profile" or "bootstrap". The other options are those of the bootstrap.
        """
        table = self.estimates(
            level, side=side, interval=interval, replicates=replicates, seed=seed, progress=progress
        )
        notes = dict.fromkeys(self.model.fixed, "fixed") | dict.fromkeys(self.on_boundary, "on the boundary")
        idle = self.model.correlation_needs.any(0) & self.model.free & ~self.free
        notes = dict.fromkeys(np.array(self.model.names)[idle], "has no effect") | notes
        return table.assign(note=[notes.get(name, "") for name in table.index]) if notes else table

    def heading(self) -> list[str]:
        prepared = self.model.prepare(self.data)
        size = prepared.described
        return [
            f"Fit of {self.model!r}",
            f"{size}; log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}; 95 % Wald intervals",
            *(f"Note: {text}" for text in self.interval_notes),
        ]
