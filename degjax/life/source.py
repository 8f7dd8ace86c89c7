"""What assumed values, a fit and a posterior have in common: they know a model's parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from degjax.core.contract import Model
from degjax.core.schedules.life import StepLifeTest
from degjax.core.schedules.schedule import Schedule
from degjax.core.schedules.test import AbstractTest
from degjax.data.gauge import Gauge, finite
from degjax.errors import DegjaxError, ModelError, PlanError
from degjax.life.derived import derived, quantity_of
from degjax.life.display import Printed
from degjax.life.estimate import Estimate
from degjax.life.lifetime import Lifetime, new_unit
from degjax.life.quantity import Quantity


def whole_number(name: str, value: Any, least: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise DegjaxError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def arms_of(model: Model, test: Any) -> list[Schedule]:
    """The arms of a filled test that suits `model`."""
    if not isinstance(test, AbstractTest) or isinstance(test, StepLifeTest) != model.life_test:
        wanted = "dj.StepLifeTest" if model.life_test else "dj.ConstantStress or dj.StepStress"
        raise PlanError(
            f"{type(model).__name__} needs a filled {wanted}, such as a plan's .test, not {type(test).__name__}."
        )
    return test.arms(model.columns)


@dataclass(frozen=True, eq=False, repr=False)
class ParameterSource(Printed):
    """A model, values for its parameters, and how readings relate to it."""

    model: Model
    theta: np.ndarray
    gauge: Gauge
    columns: Any

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", np.array(self.theta, dtype=float))
        self.theta.flags.writeable = False

    @property
    def params(self) -> dict[str, float]:
        """Every parameter's value, the fixed ones included."""
        return dict(zip(self.model.names, self.theta.tolist(), strict=True))

    @property
    def free(self) -> np.ndarray:
        """Which parameters a new test would estimate: not those fixed, nor a spread of exactly 0."""
        folded = np.array([support.folded for support in self.model.supports.values()])
        free = self.model.free & ~(folded & (self.theta == 0))
        for name in self.model.accelerate:
            if self.params[name] == 0:
                free &= ~np.isin(self.model.names, self.model.slopes_of(name))
        return free

    def planning_draws(self, count: int) -> np.ndarray:
        """At most `count` values of theta to average a plan's criterion over."""
        return self.theta[None]

    def information_in_hand(self) -> np.ndarray:
        """The information about theta that the data so far have given."""
        return np.zeros((len(self.theta),) * 2)

    def with_params(self, params: Mapping[str, float]) -> "Assumed":
        """Assumed values: these, and the present ones for the rest."""
        model = self.model.fix({name: params[name] for name in self.model.fixed if name in params})
        assumed = model.assume(self.params | dict(params))
        return Assumed(assumed.model, assumed.theta, self.gauge, self.columns)

    def start_reading(self, start: Any = None) -> float:
        """The reading of a new unit: `start`, or else the one the data gave."""
        if start is not None:
            return self.gauge.checked("start", start)
        if self.gauge.start is None:
            raise ModelError(
                "The reading of a new unit is not known: the units share none at time 0. "
                "Give it as start=, here or in dj.read."
            )
        return self.gauge.start

    def lifetime(
        self,
        threshold: float | None = None,
        *,
        at: Mapping[str, float] | None = None,
        start: float | None = None,
        method: str = "exact",
    ) -> Lifetime:
        """The time until a new unit's reading first reaches `threshold`.

        Args:
            threshold: The reading at which a unit fails. The marker model needs none.
            at: Stress column to level. A stress left out is at its use level.
            start: The reading of a new unit, if the data do not give it.
            method: "exact", or "birnbaum-saunders" for the normal approximation.
        """
        return new_unit(self, threshold, at, start, method)

    def remaining_life(
        self, history: Any, threshold: float, *, at: Mapping[str, float] | None = None, method: str = "exact"
    ) -> Lifetime:
        """The life left to units in service, counted from each one's last reading.

        Args:
            history: The readings of one unit or of a fleet: `dj.read` data, a table with the columns of
                the fitted data, or one unit's (time, reading) pairs.
            threshold: The reading at which a unit fails.
            at: The stress from now on. A stress left out is at its use level.
            method: As in `lifetime`.
        """
        from degjax.life.remaining import remaining_life

        return remaining_life(self, history, threshold, at, method)

    def simulate(self, test: AbstractTest, seed: int | None = None, *, start: float | None = None) -> Any:
        """The data of one run of a filled `test`, drawn at `params`. Without `seed` each call differs."""
        arms = arms_of(self.model, test)
        gauge = self.gauge
        if not self.model.life_test:
            gauge = replace(
                gauge, start=self.start_reading(start), resolution=test.resolution or gauge.resolution
            )
        rng = np.random.default_rng(None if seed is None else whole_number("seed", seed))
        return self.model.simulate(self.theta, arms, gauge, self.columns, rng)

    def estimate(
        self, what: str | Callable[..., Any] | Quantity, *, level: float = 0.95, **options: Any
    ) -> Estimate:
        """A row of `summary()` by name, or a JAX function of the dict of parameters, with its interval."""
        if not 0 < finite("level", level) < 1:
            raise ModelError(f"level must be between 0 and 1, such as 0.95, not {level:g}.")
        return self._estimate(quantity_of(self.model, what), float(level), **options)

    def _estimate(self, quantity: Quantity, level: float, **options: Any) -> Estimate:
        raise NotImplementedError

    def estimates(self, level: float = 0.95, **options: Any) -> pd.DataFrame:
        """The parameters, acceleration factors and activation energies, one row each."""
        wanted: list[Any] = [*self.model.names, *derived(self.model).values()]
        return pd.concat([self.estimate(each, level=level, **options).summary() for each in wanted])


@dataclass(frozen=True, eq=False, repr=False)
class Assumed(ParameterSource):
    """Values taken as true. Made by `model.assume`."""

    def start_reading(self, start: Any = None) -> float:
        # Values taken from a fit keep its gauge, and with it a start that is not known.
        if start is None and self.gauge == Gauge():
            return 0.0
        return super().start_reading(start)

    def _estimate(self, quantity: Quantity, level: float, **options: Any) -> Estimate:
        if options.pop("interval", None) not in (None, "wald") or options:
            raise ModelError(
                "Assumed values have no uncertainty, so no interval. Use dj.fit or dj.sample for one."
            )
        value = quantity.values(self.theta[None])[0]
        return Estimate(value, np.zeros_like(value), value, value, level, "none", quantity.name)

    def summary(self) -> pd.DataFrame:
        """The parameters, and the acceleration they imply."""
        return self.estimates()[["value"]]

    def heading(self) -> list[str]:
        return [f"Assumed values of {self.model!r}"]
