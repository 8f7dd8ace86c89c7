"""Draws from a posterior, and what follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from degjax.core.contract import Model
from degjax.data.gauge import Gauge
from degjax.errors import ModelError, suggest
from degjax.inference.bayes.chart import Chart
from degjax.inference.bayes.conjugate import Conjugate
from degjax.inference.bayes.convergence import Convergence, convergence
from degjax.inference.bayes.predictive import PosteriorLifetime
from degjax.inference.bayes.priors import Priors
from degjax.life.derived import derived
from degjax.life.estimate import Estimate
from degjax.life.quantity import Parameter, Quantity
from degjax.life.source import ParameterSource, whole_number

_CANDIDATES = 4096


class Settings(NamedTuple):
    """The arguments of `degjax.sample` that an update uses again."""

    seed: int
    chains: int
    draws: int
    warmup: int
    target_accept: float


def representatives(points: np.ndarray, count: int) -> np.ndarray:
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
class Posterior(ParameterSource):
    """What is known of a model's parameters from priors and data. Made by `degjax.sample`.

    `params` are posterior means. Every other quantity is computed for each draw, and reported as its
    posterior median with an equal-tailed credible interval; `std_error` is its posterior standard deviation.
    """

    data: Any
    priors: Priors
    settings: Settings
    theta_draws: np.ndarray
    #: For NUTS, what each transition did: arrays [chains, draws] under ArviZ's names.
    statistics: Mapping[str, np.ndarray]
    exact: Conjugate | None
    warnings: tuple[str, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        for array in (self.theta_draws, *self.statistics.values()):
            array.flags.writeable = False

    @property
    def draws(self) -> dict[str, np.ndarray]:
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
    def conjugate(self) -> Any:
        """After a conjugate update, the exact posterior of the free parameter as a NumPyro distribution."""
        return None if self.exact is None else self.exact.distribution()

    @property
    def divergences(self) -> int:
        return int(np.sum(self.statistics.get("diverging", 0)))

    def _convergence(self, values: np.ndarray) -> Convergence:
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
    def _links(self) -> tuple[Chart, np.ndarray]:
        """A chart in which the posterior is about normal, and the draws [draws, free] in it."""
        chart = Chart.flattest(self.model, self.theta_draws, self.model.free)
        return chart, chart.position(self.model, self.theta_draws)[:, self.model.free]

    @cached_property
    def _chosen(self) -> dict[int, np.ndarray]:
        return {}

    def planning_draws(self, count: int) -> np.ndarray:
        """`count` of the draws, chosen to stand for all of them better than a random few would."""
        total = len(self.theta_draws)
        if count >= total:
            return self.theta_draws
        if count not in self._chosen:
            rows = np.linspace(0, total - 1, min(total, max(_CANDIDATES, count))).astype(int)
            points = self._links[1][rows]
            points = points[:, np.ptp(points, axis=0) > 0]
            self._chosen[count] = rows[representatives(points, count)] if points.size else rows[:count]
        return self.theta_draws[self._chosen[count]]

    def information_in_hand(self, thetas: np.ndarray | None = None) -> np.ndarray:
        """The inverse of the covariance on the link scale, carried to the natural scale at `params`.

        With `thetas` [draws, parameters] it is carried to each of them instead.
        """
        chart, links = self._links
        gradients = chart.gradients(self.model, self.theta if thetas is None else thetas)[
            ..., self.model.free, :
        ]
        gradients = gradients * self.model.free / links.std(0, ddof=1)[:, None]
        return np.swapaxes(gradients, -1, -2) @ np.linalg.solve(
            np.atleast_2d(np.corrcoef(links.T)), gradients
        )

    def start_reading(self, start: Any = None) -> float:
        if self.data is None and start is None and self.gauge == Gauge():
            return 0.0
        return super().start_reading(start)

    def lifetime(self, *args: Any, **options: Any) -> PosteriorLifetime:
        """The life of a new unit, with credible intervals and `.predictive`; arguments as for a `Fit`."""
        return PosteriorLifetime.of(super().lifetime(*args, **options))

    def remaining_life(self, *args: Any, **options: Any) -> PosteriorLifetime:
        """The life left to units in service, with credible intervals and `.predictive`; as for a `Fit`.

        A history tells of its own unit's rate and level. To let it move the parameters too, `update` first.
        """
        return PosteriorLifetime.of(super().remaining_life(*args, **options))

    def chosen_draws(self, options: Mapping[str, Any]) -> np.ndarray:
        """The draws that the options of an estimate ask for."""
        if options.get("interval", "credible") != "credible":
            raise ModelError(
                f"A posterior gives credible intervals, not interval={options['interval']!r}. Leave the option "
                "out, or use dj.fit."
            )
        for name in options.keys() - {"interval", "draws"}:
            raise ModelError(f"There is no option {name!r}. {suggest(name, ['level', 'draws'])}")
        count = options.get("draws")
        return self.theta_draws if count is None else self.planning_draws(whole_number("draws", count, 2))

    def _estimate(self, quantity: Quantity, level: float, **options: Any) -> Estimate:
        thetas = self.chosen_draws(options)
        values = thetas[:, quantity.index] if isinstance(quantity, Parameter) else quantity.values(thetas)
        tail = (1 - level) / 2
        method: Any = "hazen" if np.isfinite(values).all() else "inverted_cdf"
        lower, value, upper = np.quantile(values, [tail, 0.5, 1 - tail], axis=0, method=method)
        with np.errstate(over="ignore", invalid="ignore"):
            error = np.nan_to_num((values - value).std(0, ddof=1), nan=np.inf, posinf=np.inf)
        if isinstance(quantity, Parameter):
            value = self.theta[quantity.index]
        return Estimate(value, error, lower, upper, level, "credible", quantity.name)

    def summary(self, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """Each parameter, acceleration factor and activation energy, with its credible interval.

        All but the fixed ones also have R-hat, the effective sample size and the number of divergences.
        """
        table = self.estimates(level, **options)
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
            layout = self.model.prepare(self.data)
            size = f"{layout.units} unit{'s' * (layout.units != 1)}"
            if not self.model.life_test:
                size += f", {layout.count} increment{'s' * (layout.count != 1)}"
            how = f"NUTS, {self.chains} × {self.settings.draws} draws, {self.divergences} divergences"
            if self.exact is not None:
                family = "Gamma" if self.exact.power == 1 else "InverseGamma"
                how = f"exactly {family}({self.exact.concentration:.6g}, {self.exact.rate:.6g})"
            lead = [f"Posterior of {self.model!r}", f"{size}; {how}"]
        lead[1] += "; 95 % credible intervals"
        return [*lead, "Priors:", *self.priors.lines(), *(f"Warning: {text}" for text in self.warnings)]

    def update(self, more: Any, *, seed: int | None = None, progress: bool | None = None) -> "Posterior":
        """The posterior given these data too: the same priors, sampled again with all the data.

        Args:
            more: New units, or later readings of known ones, which continue their paths. Data from `dj.read`
                or `dj.read_failures`, or a table or file with the earlier columns. A reading given again
                counts once; one that contradicts an earlier reading is refused.
            seed: By default, the one this posterior was made with.
            progress: As in `degjax.sample`.
        """
        from degjax.inference.bayes.sampling import updated

        return updated(self, more, seed, progress)

    def to_arviz(
        self, *, log_likelihood: bool = True, posterior_predictive: bool = True, seed: int = 0
    ) -> Any:
        """The draws as ArviZ's `InferenceData` (0.23) or `DataTree` (1.x).

        Args:
            log_likelihood: Include each unit's log-likelihood, so that `arviz.loo` leaves out whole units.
            posterior_predictive: Include, for each draw, a repeat of the test on new units.
            seed: For those repeats.
        """
        from degjax.inference.bayes.export import to_arviz

        return to_arviz(self, log_likelihood, posterior_predictive, whole_number("seed", seed))

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON data from which, with the model and the data, `from_dict` makes this posterior again."""
        from degjax.results.posteriors import to_record

        return to_record(self)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any], model: Model, data: Any = None) -> "Posterior":
        """The posterior that `to_dict` described. Nothing is sampled."""
        from degjax.results.posteriors import from_record

        return from_record(record, model, data)
