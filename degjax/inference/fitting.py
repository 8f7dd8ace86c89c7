"""Maximum likelihood."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from degjax import diagnostics as checks
from degjax.core.contract import Model
from degjax.core.coordinates import Coordinates
from degjax.data.gauge import Gauge
from degjax.diagnostics import Significance, choosing
from degjax.errors import ModelError, ModelWarning, suggest, warn
from degjax.inference import intervals
from degjax.inference.likelihood import LogLikelihood, Maxima
from degjax.inference.refit import refit
from degjax.inference.search import maximum, weakly_identified
from degjax.life.estimate import Estimate
from degjax.life.quantity import Quantity
from degjax.life.source import ParameterSource

INTERVALS = ("wald", "profile", "bootstrap")


def _weak_warning(names: list[str]) -> tuple[str, ...]:
    message = (
        f"The data only weakly identify {', '.join(names)}, so Wald intervals may mislead. Use "
        'interval="profile", give a value with model.fix, or add data.'
    )
    return (message,) if names else ()


@dataclass(frozen=True, eq=False, repr=False)
class Fit(ParameterSource):
    """A maximum of the likelihood. Made by `degjax.fit`, which raises an error if it finds none.

    `log_likelihood` includes all constants, and is that of the increments as modelled. Standard errors
    come from the observed information.
    """

    data: Any
    theta_covariance: np.ndarray
    log_likelihood: float

    converged = True

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "theta_covariance", np.array(self.theta_covariance, dtype=float))
        self.theta_covariance.flags.writeable = False

    @classmethod
    def of(cls, model: Model, data: Any, theta: Any, covariance: Any, log_likelihood: float) -> "Fit":
        gauge = Gauge() if model.life_test else data.gauge
        return cls(model, theta, gauge, data.columns, data, covariance, float(log_likelihood))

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
        return {name: error for name, error in errors if name not in self.model.fixed}

    @property
    def aic(self) -> float:
        return 2 * int(self.model.free.sum()) - 2 * self.log_likelihood

    @property
    def on_boundary(self) -> tuple[str, ...]:
        """The spreads that are estimated as exactly 0: the data show no such variation."""
        hit = zip(self.model.names, self.model.free & ~self.free & (self.theta == 0), strict=True)
        return tuple(name for name, at_zero in hit if at_zero)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What `degjax.fit` said of the data and the maximum. For the model's assumptions, see `checks`."""
        weak = weakly_identified(self.surface(), self.theta, self.theta_covariance)
        return self.model.prepare(self.data).cautions + _weak_warning(weak)

    def information_in_hand(self) -> np.ndarray:
        both = np.ix_(self.free, self.free)
        covariance, information = self.theta_covariance[both], np.zeros(self.theta_covariance.shape)
        scale = np.outer(*[np.sqrt(np.diag(covariance))] * 2)
        information[both] = np.linalg.inv(covariance / scale) / scale
        return information

    def surface(self) -> LogLikelihood:
        layout = self.model.prepare(self.data)
        return LogLikelihood(self.model, layout, Coordinates.of(self.model, layout, self.theta))

    @cached_property
    def _refits(self) -> dict[tuple[int, int], Maxima]:
        return {}

    def refits(self, replicates: int = 1000, seed: int = 0, progress: bool = False) -> Maxima:
        """Fits to data simulated from this one. The last set is kept, so that its intervals share it."""
        if (replicates, seed) not in self._refits:
            layout, label = self.model.prepare(self.data), "Bootstrap" if progress else None
            self._refits.clear()
            self._refits[replicates, seed] = refit(self, layout, self.model.free, replicates, seed, label)
        return self._refits[replicates, seed]

    def _estimate(self, quantity: Quantity, level: float, interval: str = "wald", **options: Any) -> Estimate:
        if interval not in INTERVALS:
            raise ModelError(f"There is no interval {interval!r}. {suggest(interval, INTERVALS)}")
        if unknown := options.keys() - {"replicates", "seed", "progress"}:
            name = unknown.pop()
            raise ModelError(
                f"There is no option {name!r}. {suggest(name, ['level', 'interval', 'replicates', 'seed', 'progress'])}"
            )
        if interval == "wald" or not self.model.free.any():
            return intervals.wald(self, quantity, level)
        if interval == "profile":
            return intervals.profiled(self, quantity, level)
        return intervals.bootstrapped(self, quantity, level, self.refits(**options))

    def summary(self, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """Each parameter, acceleration factor and activation energy, with its standard error and interval.

        Takes `interval="wald"`, `"profile"` or `"bootstrap"` (with `replicates=` and `seed=`).
        """
        table = self.estimates(level, **options)
        notes = dict.fromkeys(self.model.fixed, "fixed") | dict.fromkeys(self.on_boundary, "on the boundary")
        return table.assign(note=[notes.get(name, "") for name in table.index]) if notes else table

    def heading(self) -> list[str]:
        layout = self.model.prepare(self.data)
        size = f"{layout.units} units" + ("" if self.model.life_test else f", {layout.count} increments")
        return [
            f"Fit of {self.model!r}",
            f"{size}; log-likelihood {self.log_likelihood:.4f}, AIC {self.aic:.2f}; 95 % Wald intervals",
        ]

    def profile(self, what: Any, values: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """The profile likelihood of anything `estimate` takes, or of a criterion, at `values` or round the estimate."""
        return choosing.profile_curve(self, what, values, level=level)

    def by_unit(self, *, hold: str | Iterable[str] = (), at_use: bool = False) -> pd.DataFrame:
        """A fit to each unit alone, one row each; the parameters in `hold` keep this fit's values."""
        return choosing.by_unit(self, hold=hold, at_use=at_use)

    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """A quantile residual for each increment: independent and standard normal if the model is right."""
        return checks.residuals(self, seed)

    def goodness_of_fit(self, replicates: int = 499, seed: int = 0, progress: bool = False) -> Significance:
        """A test of the residuals' distribution that allows for the estimated parameters."""
        return checks.goodness_of_fit(self, replicates, seed, progress)

    def lack_of_fit(self) -> Significance:
        """A test of the stress law against a rate of its own for each level."""
        return checks.lack_of_fit(self)

    def checks(self, *, replicates: int = 199, seed: int = 0, level: float = 0.01) -> pd.DataFrame:
        """Every check that applies, with a verdict in words at significance `level`."""
        key = (replicates, seed, level)
        if key not in self._checks:
            self._checks[key] = checks.check_table(self, replicates=replicates, seed=seed, level=level)
        return self._checks[key].copy()

    @cached_property
    def _checks(self) -> dict[tuple[int, int, float], pd.DataFrame]:
        return {}


def fit(model: Model, data: Any, *, check: bool = True) -> Fit:
    """Fit `model` to `data` by maximum likelihood. No starting values are needed.

    Raises a `FitError` if no maximum is found or the data do not identify the model. Unless `check` is off,
    it warns when the data contradict the model's assumptions.
    """
    if not isinstance(model, Model):
        raise ModelError(f"dj.fit takes a model, such as dj.Gamma(), and then the data; not {model!r}.")
    layout = model.prepare(data)
    for caution in layout.cautions:
        warn(caution, ModelWarning)
    if not model.free.any():
        theta = model.vector({})
        return Fit.of(model, data, theta, np.zeros((len(theta),) * 2), model.log_likelihood({}, data))
    theta, covariance, log_likelihood, weak = maximum(model, layout)
    for message in _weak_warning(weak):
        warn(message, ModelWarning)
    result = Fit.of(model, data, theta, covariance, log_likelihood)
    if check:
        checks.warn_of_misfit(result)
    return result
