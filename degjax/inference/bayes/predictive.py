"""Lives under a posterior: credible intervals, and the predictive distribution that mixes over the draws."""

from dataclasses import fields, replace
from typing import Self, TypeAlias, cast

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy.special import log_expit, logit, logsumexp, softmax

from degjax.core.contract import FOREVER
from degjax.errors import Call, ModelError, suggest
from degjax.life.estimate import Estimate, IntervalOptions, two_sided
from degjax.life.lifetime import TIMES, Answer, Lifetime
from degjax.life.population import moved
from degjax.life.quantity import Formula, rows_of
from degjax.life.source import ParameterSource
from degjax.numerics import caps
from degjax.numerics.arrays import HostThetas
from degjax.numerics.batching import take
from degjax.numerics.scalars import whole_number

Elements: TypeAlias = Float[np.ndarray, "*elements"]

# The work one answer may take, counted in quantiles of a plain process; and the fewest draws it rests on.
_BUDGET = 160_000
_FEWEST = 128
_PER_INTEGRAL = 20
_PER_MEAN = 32
_PER_TAIL = 40  # where it has no closed form


def draws_asked(how: IntervalOptions, default: int) -> int:
    """How many draws an estimate rests on, once `how` is seen to ask nothing that a posterior cannot give."""
    if how.interval not in (None, "credible"):
        raise ModelError(
            f"A posterior gives credible intervals, not interval={how.interval!r}. Leave the option out, or use "
            + Call("fit")
            + "."
        )
    for name in how.given().keys() - {"interval", "draws", "side"}:
        raise ModelError(f"There is no option {name!r}. {suggest(name, ['level', 'side', 'draws'])}")
    return default if how.draws is None else whole_number("draws", how.draws, 2, cap=caps.DRAWS)


class _OverDraws(Lifetime):
    source: ParameterSource

    @classmethod
    def of(cls, life: Lifetime) -> Self:
        return cls(**{field.name: getattr(life, field.name) for field in fields(life)})

    def _draws(self, kind: str, argument: ArrayLike | None, how: IntervalOptions) -> int:
        """As many draws as the budget allows, unless `how` gives a number."""
        model = self.source.model
        work = self.quantity(kind, argument).size * _PER_INTEGRAL ** model.life_integrals(
            self.units is not None
        )
        work *= _PER_INTEGRAL ** (self.starts is not None)
        work *= (1 if model.closed_form_information else _PER_TAIL) * _PER_MEAN ** (kind == "mean")
        return draws_asked(how, max(_BUDGET // work, _FEWEST))


class PosteriorLifetime(_OverDraws):
    """A life whose quantiles, mean and reliability are uncertain, each with a credible interval.

    `predictive` is the one distribution of a unit's life that is left when that uncertainty is averaged over.
    An answer that would be slow over all the draws, as for a large fleet, rests on a representative subset
    of at least 128; `draws=` sets the number.
    """

    @property
    def predictive(self) -> "Predictive":
        """The `Predictive` life of one unit, with the uncertainty of the parameters averaged in."""
        if self.starts is None:
            return Predictive.of(self)
        # A further unit's start has Student's distribution, here taken as a normal one of the same variance.
        count = self.starts.units
        wider = (1 + 1 / count) * (count - 1) / max(count - 3, 0.25)
        return Predictive.of(replace(self, states=moved(self.states, 0.0, wider)))

    def _estimate(self, kind: str, argument: ArrayLike | None, level: float, how: IntervalOptions) -> Answer:
        return super()._estimate(kind, argument, level, how._replace(draws=self._draws(kind, argument, how)))


class Predictive(_OverDraws):
    """The life of one unit, with both its own randomness and the parameters' uncertainty in it.

    Its reliability is the mean over the draws of each one's exact reliability; no life is simulated.
    The answers have no interval: a 90 % prediction interval is `quantile([0.05, 0.95])`.
    """

    def _log_odds(
        self, thetas: HostThetas, units: Int[np.ndarray, " elements"], log_times: Elements
    ) -> Elements:
        """The log-odds that each of `units` has failed by its time."""
        items = rows_of((take(self.states, units), np.exp(log_times)))
        formula = cast(Formula, self.quantity("reliability", 0.0))
        alive = replace(formula, shape=units.shape, items=items, certain=None).linked(thetas)[0]
        return np.clip(logsumexp(log_expit(-alive), axis=0) - logsumexp(log_expit(alive), axis=0), -1e3, 1e3)

    def _quantiles(
        self, thetas: HostThetas, p: Elements, guesses: Float[np.ndarray, "draws units p"]
    ) -> Elements:
        """The mixture's quantiles [units, p], from those of a few draws."""
        from scipy.optimize import elementwise

        def excess(log_times: Elements, units: Elements, targets: Elements) -> Elements:
            odds = self._log_odds(thetas, units.ravel().astype(int), log_times.ravel())
            return odds.reshape(log_times.shape) - targets

        times = np.zeros(guesses.shape[1:])
        sought = np.isfinite(guesses).all(0)
        if self.open_ended:
            # The mixture can have a quantile where some draws have none, and the other way round.
            everyone = np.arange(len(times))
            first, last = (
                self._log_odds(thetas, everyone, 0.0 * everyone + x)[:, None] for x in (-FOREVER, FOREVER)
            )
            times[last <= logit(p)] = np.inf
            sought = (first < logit(p)) & (logit(p) < last) & ~np.atleast_1d(self.failed)[:, None]
            finite = np.isfinite(guesses)
            guesses = np.where(
                finite, guesses, np.where(finite, guesses, 0).sum(0) / np.maximum(finite.sum(0), 1)
            )
        units, columns = np.nonzero(sought)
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

    def _estimate(self, kind: str, argument: ArrayLike | None, level: float, how: IntervalOptions) -> Answer:
        two_sided(level, how.side)
        thetas = self.source.planning_draws(self._draws(kind, argument, how))
        quantity = self.quantity(kind, argument)
        if kind == "quantile":
            guesses = quantity.linked(self.source.planning_draws(8))[0]
            guesses = guesses.reshape(len(guesses), len(self.states.distance), -1)
            value = self._quantiles(thetas, np.asarray(argument, float).ravel(), guesses).reshape(
                quantity.shape
            )
        elif kind == "hazard":
            # Each draw counts by its chance that the unit still works.
            alive = np.maximum(log_expit(self.quantity("reliability", argument).linked(thetas)[0]), -1e300)
            value = (softmax(alive, axis=0) * quantity.values(thetas)).sum(0)
        else:
            value = quantity.values(thetas).mean(0)
        estimate = Estimate(
            value, np.zeros_like(value), value, value, level, "none", f"predictive {quantity.name}"
        ).as_bound(how.side, level, quantity.support)
        if self.open_ended and kind in TIMES:
            self._explain(estimate)
        table = self.tabulate(estimate, kind, argument)
        return table if isinstance(table, Estimate) else table[["value", "failed"]]

    def summary(self, level: float = 0.95, *, side: str = "both") -> pd.DataFrame:
        """The 10 %, 50 % and 90 % points and the mean."""
        table = super().summary(level, side=side)
        return table if self.fleet else table[["value"]]

    def heading(self) -> list[str]:
        first, *rest = super().heading()
        return [f"{first}: predictive distribution", *rest]
