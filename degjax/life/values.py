"""A model with values for its parameters, and the estimates that follow from them."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from degjax.core.contract import AbstractModel
from degjax.data.failures import FailureColumns
from degjax.data.gauge import Gauge
from degjax.data.readings import Columns, Data
from degjax.data.starts import Starts
from degjax.errors import Call, ModelError
from degjax.life.derived import ParamsFunction, derived, quantity_of
from degjax.life.display import Printed
from degjax.life.estimate import Estimate, IntervalOptions, two_sided
from degjax.life.quantity import Quantity
from degjax.life.time_unit import unit_of
from degjax.numerics.arrays import HostTheta


@dataclass(frozen=True, eq=False, repr=False)
class ParameterValues(Printed):
    """A model, values for its parameters, and how readings relate to it."""

    model: AbstractModel
    theta: HostTheta
    gauge: Gauge
    columns: Columns | FailureColumns
    #: For values that hold no data, the `time_unit` of the data that they came from.
    kept_time_unit: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "theta", np.array(self.theta, dtype=float))
        self.theta.flags.writeable = False

    @property
    def time_unit(self) -> str | None:
        """The unit of time, such as "hours", if the data or the name of their time column state it."""
        return unit_of(self)

    def _lines(self) -> list[str]:
        return [*self.heading(), *[f"Time is in {self.time_unit}."] * bool(self.time_unit)]

    @property
    def params(self) -> dict[str, float]:
        """Every parameter's value, the fixed ones included."""
        return dict(zip(self.model.names, self.theta.tolist(), strict=True))

    @property
    def free(self) -> Bool[np.ndarray, " parameters"]:
        """Which parameters a new test would estimate: not those fixed, on a boundary, or left with no effect by one."""
        hit = np.array([each.on_boundary(self.params[name]) for name, each in self.model.supports.items()])
        free = self.model.free & ~hit & ~(hit @ self.model.correlation_needs)
        free &= ~np.isin(self.model.names, self.model.needs_repeats)
        for name in self.model.accelerate:
            if self.params[name] == 0:
                free &= ~np.isin(self.model.names, self.model.slopes_of(name))
        return free

    @property
    def origin(self) -> float | None:
        """The reading of a new unit, if it is one of the parameters."""
        return None if self.model.start_level(self.theta) is None else self.params["start"]

    @property
    def readings(self) -> Data | None:
        """The readings that the values came from, if any did."""
        data = getattr(self, "data", None)
        return data if isinstance(data, Data) else None

    @cached_property
    def starts(self) -> Starts | None:
        """Where the units started, if they share no start and the model has no parameter for it."""
        return None if self.readings is None or self.origin is not None else Starts.of(self.readings)

    @property
    def interval_notes(self) -> tuple[str, ...]:
        """Why the default interval of any life from these values is unsafe."""
        return ()

    @property
    def doubts(self) -> tuple[str, ...]:
        """All that is known against any answer from these values."""
        return ()

    @property
    def premise(self) -> str:
        """What the values rest on, if not on data."""
        return "" if getattr(self, "data", None) is not None else "assumptions alone"

    def start_reading(self, start: float | None = None) -> float:
        """The reading of a new unit: `start`, or else the one the data gave, or their typical one."""
        if start is not None:
            return self.gauge.checked("start", start)
        if self.origin is not None:
            return self.origin
        if self.starts is not None:
            return float(self.gauge.reading(self.starts.mean))
        if self.gauge.start is None:
            raise ModelError(
                "The reading of a new unit is not known: the units share none at time 0. "
                "Give it as start=, here or in " + Call("read") + "."
            )
        return self.gauge.start

    def estimate(
        self,
        what: str | ParamsFunction | Quantity,
        *,
        level: float = 0.95,
        side: str = "both",
        interval: str | None = None,
        replicates: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
        draws: int | None = None,
    ) -> Estimate:
        """A row of `summary()` by name, or a JAX function of the dict of parameters, with its interval.

        A fit takes `interval="wald"`, `"profile"` or `"bootstrap"` (with `replicates`, `seed` and `progress`).
        A posterior takes the number of `draws` to use. `side="lower"` or `"upper"` gives a one-sided bound.
        """
        return self.estimated(
            self.quantity_named(what),
            level,
            IntervalOptions(interval, replicates, seed, progress, draws, side),
        )

    def quantity_named(self, what: str | ParamsFunction | Quantity) -> Quantity:
        return quantity_of(self.model, what)

    def across(self, build: Callable[["ParameterValues"], Quantity]) -> Quantity:
        """The quantity that `build` makes of one model's values, over all the models that there are."""
        return build(self)

    def centre(self, quantity: Quantity, gradient: bool = True) -> Float[np.ndarray, "*shape"]:
        """The estimate alone, on the link scale. `gradient` picks the program that an interval would also use."""
        return quantity.linked(self.theta[None], gradient)[0][0]

    def estimated(self, quantity: Quantity, level: float, how: IntervalOptions) -> Estimate:
        """Every estimate is made here. A subclass sees only two-sided levels, and no side in `how`."""
        side, both, how = how.side, two_sided(level, how.side), how._replace(side=None)
        if side is None or side == "both":
            return quantity.widened(self._estimate(quantity, both, how), self.theta)
        found = quantity.widened(self._one_end(quantity, both, how, side), self.theta)
        return found.as_bound(side, level, quantity.support)

    def _one_end(self, quantity: Quantity, level: float, how: IntervalOptions, side: str) -> Estimate:
        """`_estimate`, where only the end on this `side` will be used."""
        return self._estimate(quantity, level, how)

    @abstractmethod
    def _estimate(self, quantity: Quantity, level: float, how: IntervalOptions) -> Estimate: ...

    def estimates(
        self,
        level: float = 0.95,
        *,
        side: str = "both",
        interval: str | None = None,
        replicates: int | None = None,
        seed: int | None = None,
        progress: bool | None = None,
        draws: int | None = None,
    ) -> pd.DataFrame:
        """The parameters, acceleration factors and activation energies, one row each."""
        wanted = map(self.quantity_named, [*self.model.names, *derived(self.model)])
        how = IntervalOptions(interval, replicates, seed, progress, draws, side)
        return pd.concat([self.estimated(each, level, how).summary() for each in wanted])
