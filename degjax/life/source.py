"""What assumed values, a fit and a posterior have in common: lives, simulated tests and plans come from them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from degjax.core.contract import AbstractModel
from degjax.core.schedules.test import AbstractTest
from degjax.data.failures import FailureColumns, Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Columns, Data
from degjax.data.starts import Starts
from degjax.errors import Call, ModelError
from degjax.life.conditions import At
from degjax.life.dying import warned
from degjax.life.estimate import Estimate, IntervalOptions
from degjax.life.lifetime import Lifetime, new_unit
from degjax.life.quantity import Quantity
from degjax.life.rehearsal import simulated_run
from degjax.life.remaining import ServiceReadings, remaining_life
from degjax.life.threshold import Threshold
from degjax.life.time_unit import stated_unit
from degjax.life.values import ParameterValues
from degjax.numerics.arrays import HostThetas, Information
from degjax.numerics.scalars import whole_number


@dataclass(frozen=True, eq=False, repr=False)
class ParameterSource(ParameterValues):
    """What can be asked of any values of a model's parameters."""

    def planning_draws(self, count: int) -> HostThetas:
        """At most `count` values of theta to average a plan's criterion over."""
        return self.theta[None]

    def information_in_hand(self, thetas: HostThetas | None = None) -> Information:
        """The information about theta that the data so far have given; from a posterior, at each of `thetas`."""
        return np.zeros((len(self.theta),) * 2)

    def with_params(self, params: Mapping[str, float]) -> "Assumed":
        """Assumed values: these, and the present ones for the rest."""
        model = self.model.fix({name: params[name] for name in self.model.fixed if name in params})
        values = Assumed.of(model, self.params | dict(params), self.gauge, self.columns, self.starts)
        return replace(values, kept_time_unit=stated_unit(self))

    def lifetime(
        self,
        threshold: Threshold | None = None,
        *,
        at: At = None,
        start: float | None = None,
        method: str = "exact",
    ) -> Lifetime:
        """The time until a new unit's reading first reaches `threshold`.

        Args:
            threshold: The reading at which a unit fails, or a share of its start such as "70%". The marker
                model needs none.
            at: Stress column to level, or a `History`. A stress left out is at its use level.
            start: The reading of a new unit, to ask about that one start. Without it, where units start at
                different values, the life is that of their population.
            method: "exact", or "birnbaum-saunders" for the normal approximation.
        """
        life = new_unit(self, threshold, at, start, method)
        life.check_reached()
        return warned(life)

    def remaining_life(
        self,
        history: ServiceReadings,
        threshold: Threshold,
        *,
        at: At = None,
        method: str = "exact",
    ) -> Lifetime:
        """The life left to units in service, counted from each one's last reading.

        Args:
            history: The readings of one unit or of a fleet: `dj.read` data, a table with the columns of
                the fitted data, or one unit's (time, reading) pairs.
            threshold: The reading at which a unit fails, or a share of its start such as "70%".
            at: The stress from now on, or a `History` that begins at the last reading. A stress
                left out is at its use level.
            method: As in `lifetime`.
        """
        return warned(remaining_life(self, history, threshold, at, method))

    def simulate(
        self, test: AbstractTest, seed: int | None = None, *, start: float | None = None
    ) -> Data | Failures:
        """The data of one run of a filled `test`, drawn at `params`. Without `seed` each call differs.

        Where the units behind these values started at different values, so do the new ones, unless `start` is given.
        If the test has `until`, a unit has no reading after its first one past that.
        """
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed))
        return simulated_run(self, test, rng, start)


@dataclass(frozen=True, eq=False, repr=False)
class Assumed(ParameterSource):
    """Values taken as true. Made by `model.assume`."""

    #: Those of the fit or the posterior that the values were taken from.
    kept_starts: Starts | None = None

    @classmethod
    def of(
        cls,
        model: AbstractModel,
        params: Mapping[str, float],
        gauge: Gauge,
        columns: Columns | FailureColumns,
        starts: Starts | None = None,
    ) -> "Assumed":
        model = model.on_gauge(gauge, params).suited_to(params)
        theta = np.asarray(model.vector(params))
        model.check_values(theta)
        return cls(model, theta, gauge, columns, starts)

    @cached_property
    def starts(self) -> Starts | None:
        return self.kept_starts if self.origin is None else None

    def start_reading(self, start: float | None = None) -> float:
        # Values taken from a fit keep its gauge, and with it the lack of a common start.
        if start is None and self.gauge == Gauge() and self.origin is None:
            return 0.0
        return super().start_reading(start)

    def _estimate(self, quantity: Quantity, level: float, how: IntervalOptions) -> Estimate:
        if how not in (IntervalOptions(), IntervalOptions("wald")):
            raise ModelError(
                "Assumed values have no uncertainty, so no interval. Use "
                + Call("fit")
                + " or "
                + Call("sample")
                + " for one."
            )
        value = quantity.values(self.theta[None])[0]
        return Estimate(value, np.zeros_like(value), value, value, level, "none", quantity.name)

    def summary(self, level: float = 0.95, *, side: str = "both") -> pd.DataFrame:
        """The parameters, and the acceleration they imply."""
        return self.estimates(level, side=side)[["value"]]

    def heading(self) -> list[str]:
        return [f"Assumed values of {self.model!r}"]
