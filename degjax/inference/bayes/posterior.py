"""Draws from a posterior, and what follows from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from degjax.core.coordinates import Coordinates
from degjax.data.failures import FailureColumns, Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Columns, Data
from degjax.inference.bayes.conjugate import Conjugate
from degjax.inference.bayes.convergence import Convergence, convergence
from degjax.inference.bayes.nuts import SamplerSettings, Statistics
from degjax.inference.bayes.predictive import PosteriorLifetime, draws_asked
from degjax.inference.bayes.priors import Priors
from degjax.life.conditions import At
from degjax.life.derived import derived
from degjax.life.estimate import Estimate, IntervalOptions
from degjax.life.quantity import Entry, Quantity
from degjax.life.remaining import ServiceReadings
from degjax.life.source import ParameterSource
from degjax.life.threshold import Threshold
from degjax.numerics.arrays import HostThetas

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_CANDIDATES = 4096


def representatives(points: Float[np.ndarray, "points free"], count: int) -> Int[np.ndarray, " count"]:
    """The rows of `count` points, each chosen to bring the set nearest to all of them in energy distance."""
    from scipy.spatial.distance import cdist

    values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(points.T)))
    scores = (points - points.mean(0)) / points.std(0) @ vectors / np.sqrt(np.maximum(values, 1e-14))
    pull = np.concatenate([cdist(part, scores).mean(1) for part in np.array_split(scores, 16)])
    push, chosen = np.zeros(len(scores)), np.zeros(count, dtype=int)
    for k in range(count):
        chosen[k] = (pull - push / (k + 1)).argmin()
        pull[chosen[k]] = np.inf
        push += cdist(scores[chosen[k], None], scores)[0]
    return chosen


@dataclass(frozen=True, eq=False, repr=False)
class PosteriorDraws(ParameterSource):
    """Draws of a model's parameters, with the priors and data they came from. `theta` is their mean."""

    data: Data | Failures | None
    priors: Priors
    settings: SamplerSettings
    theta_draws: HostThetas
    #: Empty unless NUTS made the draws.
    statistics: Statistics
    exact: Conjugate | None
    warnings: tuple[str, ...] = ()

    @property
    def doubts(self) -> tuple[str, ...]:
        return (*(() if self.data is None else self.model.prepare(self.data).cautions), *self.warnings)

    @classmethod
    def of(
        cls,
        priors: Priors,
        data: Data | Failures | None,
        settings: SamplerSettings,
        thetas: HostThetas,
        statistics: Statistics,
        exact: Conjugate | None = None,
    ) -> Self:
        """With no data, the gauge and the columns are blank."""
        model = priors.model
        mean = exact.mean if exact is not None and np.isfinite(exact.mean) else thetas.mean(0)
        blank = FailureColumns() if model.reads is Failures else Columns()
        gauge, columns = (Gauge(), blank) if data is None else (data.gauge, data.columns)
        theta = np.where(model.free, mean, thetas[0])
        return cls(model, theta, gauge, columns, data, priors, settings, thetas, statistics, exact)

    def __post_init__(self) -> None:
        super().__post_init__()
        for array in (self.theta_draws, *self.statistics.values()):
            array.flags.writeable = False

    @property
    def draws(self) -> dict[str, Float[np.ndarray, " draws"]]:
        """Every parameter's draws, one chain after another."""
        return dict(zip(self.model.names, self.theta_draws.T, strict=True))

    @property
    def chains(self) -> int:
        return self.settings.chains

    @property
    def method(self) -> str:
        """How the draws were made: "nuts", "conjugate", or "prior" if there are no data."""
        return "prior" if self.data is None else "nuts" if self.exact is None else "conjugate"

    @property
    def conjugate(self) -> "Distribution | None":
        """After a conjugate update, the exact posterior of the free parameter as a NumPyro distribution."""
        return None if self.exact is None else self.exact.distribution()

    @property
    def divergences(self) -> int:
        """How many draws ended in a divergence, a sign that the sampler could not follow the posterior there."""
        return int(np.sum(self.statistics.get("diverging", 0)))

    def _convergence(self, values: Float[np.ndarray, " draws"]) -> Convergence:
        if self.statistics:
            return convergence(values.reshape(self.chains, -1))
        return Convergence(1.0, float(len(values)), float(len(values)))

    @cached_property
    def convergence(self) -> dict[str, Convergence]:
        fixed = self.model.fixed
        return {name: self._convergence(values) for name, values in self.draws.items() if name not in fixed}

    @property
    def r_hat(self) -> dict[str, float]:
        """Each free parameter's rank-normalised split R-hat; 1 for independent draws."""
        return {name: each.r_hat for name, each in self.convergence.items()}

    @property
    def ess(self) -> dict[str, float]:
        """Each free parameter's effective sample size in the bulk."""
        return {name: each.ess for name, each in self.convergence.items()}

    @cached_property
    def _links(self) -> tuple[Coordinates, Float[np.ndarray, "draws free"]]:
        """Coordinates in which the posterior is about normal, and the draws in them."""
        coordinates = Coordinates.flattest(self.model, self.theta_draws, self.model.free)
        return coordinates, coordinates.position(self.model, self.theta_draws)[:, self.model.free]

    @cached_property
    def _chosen(self) -> dict[int, Int[np.ndarray, " count"]]:
        return {}

    def planning_draws(self, count: int) -> HostThetas:
        """`count` of the draws, chosen to stand for all of them better than a random few would."""
        total = len(self.theta_draws)
        if count >= total:
            return self.theta_draws
        if count not in self._chosen:
            rows = np.linspace(0, total - 1, min(total, max(_CANDIDATES, count))).astype(int)
            points = self._links[1][rows]
            points = points[:, np.ptp(points, axis=0) > 0]
            choice = points.size and count < len(rows)
            self._chosen[count] = rows[representatives(points, count)] if choice else rows[:count]
        return self.theta_draws[self._chosen[count]]

    def information_in_hand(
        self, thetas: HostThetas | None = None
    ) -> Float[np.ndarray, "*draws parameters parameters"]:
        """The inverse of the covariance on the link scale, carried to the natural scale at `params`.

        With `thetas` it is carried to each of them instead.
        """
        (coordinates, links), free = self._links, self.model.free
        gradients = coordinates.gradients(self.model, self.theta if thetas is None else thetas)[..., free, :]
        gradients = gradients * free / links.std(0, ddof=1)[:, None]
        return gradients.mT @ np.linalg.solve(np.atleast_2d(np.corrcoef(links.T)), gradients)

    def start_reading(self, start: float | None = None) -> float:
        if self.data is None and start is None and self.gauge == Gauge() and self.origin is None:
            return 0.0
        return super().start_reading(start)

    def lifetime(
        self,
        threshold: Threshold | None = None,
        *,
        at: At = None,
        start: float | None = None,
        method: str = "exact",
    ) -> PosteriorLifetime:
        """The life of a new unit, with credible intervals and `.predictive`; arguments as for a `Fit`."""
        return PosteriorLifetime.of(super().lifetime(threshold, at=at, start=start, method=method))

    def remaining_life(
        self,
        history: ServiceReadings,
        threshold: Threshold,
        *,
        at: At = None,
        method: str = "exact",
    ) -> PosteriorLifetime:
        """The life left to units in service, with credible intervals and `.predictive`; as for a `Fit`.

        A history tells of its own unit's rate and level. To let it move the parameters too, `update` first.
        """
        return PosteriorLifetime.of(super().remaining_life(history, threshold, at=at, method=method))

    def _estimate(self, quantity: Quantity, level: float, how: IntervalOptions) -> Estimate:
        thetas = self.planning_draws(draws_asked(how, len(self.theta_draws)))
        values = thetas[:, quantity.index] if isinstance(quantity, Entry) else quantity.values(thetas)
        tail = (1 - level) / 2
        method: Literal["hazen", "inverted_cdf"] = "hazen" if np.isfinite(values).all() else "inverted_cdf"
        lower, value, upper = np.quantile(values, [tail, 0.5, 1 - tail], axis=0, method=method)
        with np.errstate(over="ignore", invalid="ignore"):
            error = np.nan_to_num((values - value).std(0, ddof=1), nan=np.inf, posinf=np.inf)
        if isinstance(quantity, Entry):
            value = self.theta[quantity.index]
        return Estimate(value, error, lower, upper, level, "credible", quantity.name)

    def summary(
        self,
        level: float = 0.95,
        *,
        side: str = "both",
        interval: str | None = None,
        draws: int | None = None,
    ) -> pd.DataFrame:
        """Each parameter, acceleration factor and activation energy, with its credible interval.

        All but the fixed ones also have R-hat, the effective sample size and the number of divergences.
        """
        table = self.estimates(level, side=side, interval=interval, draws=draws)
        found = dict(self.convergence)
        for name, quantity in derived(self.model).items():
            values = quantity.values(self.theta_draws)
            if np.ptp(values) > 1e-13 * np.abs(values).max():
                found[name] = self._convergence(values)
        table["r_hat"] = pd.Series({name: each.r_hat for name, each in found.items()})
        table["ess"] = pd.Series({name: each.ess for name, each in found.items()}).round()
        table["divergences"] = self.divergences
        notes = ["fixed" * (name in self.model.fixed) for name in table.index]
        return table.assign(note=notes) if self.model.fixed else table

    def heading(self) -> list[str]:
        if self.data is None:
            lead = [f"Prior of {self.model!r}", f"No data; {len(self.theta_draws)} independent draws"]
        else:
            size = self.model.prepare(self.data).described
            how = f"NUTS, {self.chains} × {self.settings.draws} draws, {self.divergences} divergences"
            if self.exact is not None:
                family = "Gamma" if self.exact.power == 1 else "InverseGamma"
                how = f"exactly {family}({self.exact.concentration:.6g}, {self.exact.rate:.6g})"
            lead = [f"Posterior of {self.model!r}", f"{size}; {how}"]
        lead[1] += "; 95 % credible intervals"
        return [*lead, "Priors:", *self.priors.lines(), *(f"Warning: {text}" for text in self.warnings)]
