"""Lives under a posterior: credible intervals, and the predictive distribution that mixes over the draws."""

from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import log_expit, logit, logsumexp

from degjax.errors import ModelError
from degjax.life.estimate import Estimate
from degjax.life.lifetime import Lifetime
from degjax.life.quantity import rows_of
from degjax.numerics.batching import take

if TYPE_CHECKING:
    from degjax.inference.bayes.posterior import Posterior

# The work one answer may take, counted in quantiles of a plain process; and the fewest draws it rests on.
_BUDGET = 160_000
_FEWEST = 128
_PER_INTEGRAL = 20  # over a unit's own factor, or over its true level
_PER_MEAN = 32
_PER_TAIL = 40  # a process without sufficient statistics seldom has its tails in closed form either


@dataclass(frozen=True, eq=False, repr=False)
class _OverDraws(Lifetime):
    source: "Posterior"

    @classmethod
    def of(cls, life: Lifetime) -> Any:
        return cls(**{field.name: getattr(life, field.name) for field in fields(life)})

    def _with_draws(self, kind: str, argument: Any, options: dict[str, Any]) -> dict[str, Any]:
        """`options`, with as many draws as the budget allows unless they give a number."""
        names = self.source.model.names
        integrals = ("unit_cv" in names) + ("error_sd" in names and self.units is not None)
        work = self.quantity(kind, argument).size * _PER_INTEGRAL**integrals
        work *= 1 if getattr(self.source.model, "sufficient", True) else _PER_TAIL
        return {"draws": max(_BUDGET // (work * _PER_MEAN ** (kind == "mean")), _FEWEST)} | options


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorLifetime(_OverDraws):
    """A life whose quantiles, mean and reliability are uncertain, each with a credible interval.

    `predictive` is the one distribution of a unit's life that is left when that uncertainty is averaged over.
    An answer that would be slow over all the draws, as for a large fleet, rests on a representative subset
    of at least 128; `draws=` sets the number.
    """

    @property
    def predictive(self) -> "Predictive":
        return Predictive.of(self)

    def _estimate(self, kind: str, argument: Any, level: float, options: dict[str, Any]) -> Any:
        return super()._estimate(kind, argument, level, self._with_draws(kind, argument, options))


@dataclass(frozen=True, eq=False, repr=False)
class Predictive(_OverDraws):
    """The life of one unit, with both its own randomness and the parameters' uncertainty in it.

    Its reliability is the mean over the draws of each one's exact reliability; no life is simulated.
    The answers have no interval: a 90 % prediction interval is `quantile([0.05, 0.95])`.
    """

    def _log_odds(self, thetas: np.ndarray, units: np.ndarray, log_times: np.ndarray) -> np.ndarray:
        """The log-odds that each of `units` has failed by its time."""
        items = rows_of((take(self.settings, units), np.exp(log_times)))
        formula: Any = self.quantity("reliability", 1.0)
        alive = replace(formula, shape=units.shape, items=items, certain=None).linked(thetas)[0]
        return np.clip(logsumexp(log_expit(-alive), axis=0) - logsumexp(log_expit(alive), axis=0), -1e3, 1e3)

    def _quantiles(self, thetas: np.ndarray, p: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        """The mixture's quantiles [units, p], from those of a few draws, `guesses` [draws, units, p]."""
        from scipy.optimize import elementwise

        def excess(log_times: np.ndarray, units: np.ndarray, targets: np.ndarray) -> np.ndarray:
            odds = self._log_odds(thetas, units.ravel().astype(int), log_times.ravel())
            return odds.reshape(log_times.shape) - targets

        times = np.zeros(guesses.shape[1:])
        units, columns = np.nonzero(np.isfinite(guesses).all(0))
        if len(units):
            near, arguments = guesses[:, units, columns], (units, logit(p[columns]))
            ends = near.min(0) - 1e-6, near.max(0) + 1e-6
            bracket = elementwise.bracket_root(excess, *ends, args=arguments, maxiter=40).bracket
            root = elementwise.find_root(
                excess, bracket, args=arguments, tolerances={"xatol": 1e-9, "fatol": 1e-9}
            )
            if not root.success.all():
                raise ModelError(
                    "The predictive quantile could not be found. Check p, and the width of the priors."
                )
            times[units, columns] = np.exp(root.x)
        return times

    def _estimate(self, kind: str, argument: Any, level: float, options: dict[str, Any]) -> Any:
        thetas = self.source.chosen_draws(self._with_draws(kind, argument, options))
        quantity = self.quantity(kind, argument)
        if kind == "quantile":
            guesses = quantity.linked(self.source.planning_draws(8))[0]
            guesses = guesses.reshape(len(guesses), len(self.settings.distance), -1)
            value = self._quantiles(thetas, np.ravel(argument).astype(float), guesses).reshape(quantity.shape)
        else:
            value = quantity.values(thetas).mean(0)
        estimate = Estimate(
            value, np.zeros_like(value), value, value, level, "none", f"predictive {quantity.name}"
        )
        table = self.tabulate(estimate, kind, argument)
        return table[["value", "failed"]] if self.fleet else table

    def summary(self) -> pd.DataFrame:
        """The 10 %, 50 % and 90 % points and the mean."""
        return super().summary() if self.fleet else super().summary()[["value"]]

    def heading(self) -> list[str]:
        first, *rest = super().heading()
        return [f"{first}: predictive distribution", *rest]
