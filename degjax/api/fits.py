"""A fit as users hold it: a maximum of the likelihood, with the checks that can be made of it."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from degjax import diagnostics as checks
from degjax.core.contract import AbstractModel
from degjax.core.schedules.checks import is_list
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.diagnostics import Significance, likelihood_ratio
from degjax.diagnostics.table import objections
from degjax.errors import FitError, ModelError
from degjax.inference.maximum import Maximum
from degjax.inference.refit import checked_replicates
from degjax.life.derived import ParamsFunction
from degjax.life.quantity import Quantity
from degjax.life.time_unit import headed, unit_of
from degjax.numerics import caps
from degjax.numerics.guard import guarded
from degjax.planning.criteria import Criterion

__all__ = ["Fit", "compare", "fit", "likelihood_ratio"]

Name = TypeVar("Name", bound=Hashable)


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Maximum):
    """One model, with the parameter values that fit the data best. Made by `degjax.fit`.

    Its standard errors come from the observed information. They and its intervals take the model as true, so look
    at `checks` before you rely on them.

    Attributes:
        model: The model that was fitted.
        data: The data that it was fitted to.
        log_likelihood: The logarithm of the maximum likelihood, with all constants included. For a process it is
            that of the increments as modelled, after any log transform.
    """

    @property
    def doubts(self) -> tuple[str, ...]:
        own = (text for text in self.warnings if text not in self.interval_notes)
        return (*own, *(objections(self) if self.model.free.any() else ()))

    def profile(
        self,
        what: str | ParamsFunction | Quantity | Criterion,
        values: ArrayLike | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The profile likelihood of a quantity: how well the data can be fitted with it held at each of some values.

        Args:
            what: Anything that `estimate` takes, or a criterion such as `dj.Quantile(0.1, threshold=50)`.
            values: The values to hold it at. By default there are 25, which span the profile interval.
            level: The confidence of that interval.

        Returns:
            A DataFrame with a row for each value. The interval is where `statistic` is below `table.attrs["cutoff"]`.
        """
        if is_list(values):
            caps.CASES.listed("values", values, ModelError)
        table = checks.profile_curve(self, what, values, level=level)
        return headed(table, unit_of(self)) if isinstance(what, Criterion) and what.of_life else table

    def by_unit(self, *, hold: str | Iterable[str] = (), at_use: bool = False) -> pd.DataFrame:
        """A table with a separate fit to each unit, one row each.

        Args:
            hold: Parameters that keep this fit's values, and are not estimated again for each unit.
            at_use: Whether to state the estimates at use conditions, and not at each unit's own stress.
        """
        return checks.by_unit(self, hold=hold, at_use=at_use)

    def residuals(self, seed: int = 0) -> pd.DataFrame:
        """A quantile residual for each increment: independent and standard normal if the model is right."""
        return checks.residuals(self, seed)

    def goodness_of_fit(self, replicates: int = 499, seed: int = 0, progress: bool = False) -> Significance:
        """A test of the residuals' distribution that allows for the estimated parameters."""
        return checks.goodness_of_fit(self, self._replicates(replicates), seed, progress)

    def lack_of_fit(self) -> Significance:
        """A test of the stress law against a rate of its own for each level."""
        return checks.lack_of_fit(self)

    def checks(self, *, replicates: int = 199, seed: int = 0, level: float = 0.01) -> pd.DataFrame:
        """A table of every check that applies to this model, each with a verdict in words.

        Args:
            replicates: How many simulated tests are refitted, for the checks that need them.
            seed: The same seed gives the same table.
            level: The significance level. A check fails if its p-value is this or less.
        """
        key = (self._replicates(replicates), seed, level)
        if key not in self._checks:
            self._checks[key] = checks.check_table(self, replicates=replicates, seed=seed, level=level)
        return self._checks[key].copy()

    def _replicates(self, replicates: int) -> int:
        return checked_replicates(replicates, self.model.prepare(self.data).count, 1)

    @cached_property
    def _checks(self) -> dict[tuple[int, int, float], pd.DataFrame]:
        return {}


@guarded("The fit", FitError)
def fit(model: AbstractModel, data: Data | Failures, *, check: bool = True) -> Fit:
    """Fit one model to the data by maximum likelihood. No starting values are needed.

    Args:
        model: A model with its stresses, such as `dj.Gamma(heat)`. Parameters given to its `fix` are not estimated.
        data: From `dj.read` or `dj.read_failures`.
        check: Whether to warn when the data contradict the model's assumptions.

    Returns:
        A `Fit`. Print it for the estimates, or ask its `lifetime` for a life.

    Raises:
        FitError: If no maximum is found, or the data cannot determine some parameter. The message names it.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> fit = dj.fit(dj.Gamma(heat), data)
        >>> b10 = fit.lifetime(threshold=50).quantile(0.1)
        >>> print(f"{b10.value:.0f} {b10.unit}, 95 % interval {b10.lower:.0f} to {b10.upper:.0f}")
        18 months, 95 % interval 13 to 25
    """
    if not isinstance(model, AbstractModel):
        raise ModelError(f"dj.fit takes a model, such as dj.Gamma(), and then the data; not {model!r}.")
    result = Fit.find(model, data)
    if check and model.free.any():
        checks.warn_of_misfit(result)
    return result


@guarded("The comparison", FitError)
def compare(
    models: Iterable[AbstractModel | Fit] | Mapping[Name, AbstractModel | Fit],
    data: Data | Failures | None = None,
) -> pd.DataFrame:
    """Fit each candidate to the same data and rank them by AIC, best first.

    AIC can compare only likelihoods of one kind, so the largest group of exact ones is ranked. Any other candidate,
    and any that cannot be fitted, follows with no rank or AIC and with the reason in `note`.

    Args:
        models: A list of models, or a dict of name to model. A fit may stand for a model.
        data: From `read` or `read_failures`. Not needed if every candidate is a fit.

    Returns:
        A DataFrame with a row for each candidate. `delta_aic` is how far its AIC lies above the best, and `weight` is
        its Akaike weight. `note` holds what `dj.fit` would warn of. `table.attrs["fits"]` maps each name to its `Fit`.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> table = dj.compare([dj.Gamma(heat), dj.Wiener(heat)], data)
        >>> print(table["delta_aic"].round(1).to_dict())
        {'Gamma': 0.0, 'Wiener': 19.5}
    """
    table = checks.compare(models, data)
    fits = table.attrs["fits"]
    for name, each in fits.items():
        if not isinstance(each, Fit):
            fits[name] = Fit.of(each.model, each.data, each.theta, each.theta_covariance, each.log_likelihood)
    return table
