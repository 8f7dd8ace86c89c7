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
from degjax.diagnostics.table import misfits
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
    """A maximum of the likelihood. Made by `degjax.fit`, which raises an error if it finds none.

    `log_likelihood` includes all constants, and is that of the increments as modelled. Standard errors
    come from the observed information.
    """

    @property
    def doubts(self) -> tuple[str, ...]:
        own = (text for text in self.warnings if text not in self.interval_notes)
        return (*own, *(misfits(self) if self.model.free.any() else ()))

    def profile(
        self,
        what: str | ParamsFunction | Quantity | Criterion,
        values: ArrayLike | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """The profile likelihood of anything `estimate` takes, or of a criterion, at `values` or round the estimate."""
        if is_list(values):
            caps.CASES.listed("values", values, ModelError)
        table = checks.profile_curve(self, what, values, level=level)
        return headed(table, unit_of(self)) if isinstance(what, Criterion) and what.of_life else table

    def by_unit(self, *, hold: str | Iterable[str] = (), at_use: bool = False) -> pd.DataFrame:
        """A fit to each unit alone, one row each; the parameters in `hold` keep this fit's values."""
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
        """Every check that applies, with a verdict in words at significance `level`."""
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
    """Fit `model` to `data` by maximum likelihood. No starting values are needed.

    Raises a `FitError` if no maximum is found or the data do not identify the model. Unless `check` is off,
    it warns when the data contradict the model's assumptions.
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
    """Fit each candidate to `data` and rank them by AIC, best first.

    Only likelihoods of one kind are ranked: the largest group of exact ones. Any other candidate, and any
    that cannot be fitted, follows with no rank or AIC and with the reason in `note`. What `fit` would warn of
    is in `note` too. `weight` is the Akaike weight, and `table.attrs["fits"]` maps each name to its fit.

    Args:
        models: A list of models, or a dict of name to model. A fit may stand for a model.
        data: From `read` or `read_failures`. Not needed if every candidate is a fit.
    """
    table = checks.compare(models, data)
    fits = table.attrs["fits"]
    for name, each in fits.items():
        if not isinstance(each, Fit):
            fits[name] = Fit.of(each.model, each.data, each.theta, each.theta_covariance, each.log_likelihood)
    return table
