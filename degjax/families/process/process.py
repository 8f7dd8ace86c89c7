"""The base of all degradation processes, a user's own included."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jax import Array

from degjax.core.contract import Life, Model, UnitState
from degjax.core.schedules.schedule import Schedule
from degjax.core.support import POSITIVE, SPREAD, Support
from degjax.data.gauge import Gauge
from degjax.errors import ModelError, suggest
from degjax.families.process import increment, information, likelihood, passage, simulation, starts
from degjax.families.process.blocks import PreparedIncrements
from degjax.families.process.observations import layout_of
from degjax.parts.stresses import Stress

Params = dict[str, Any]


class Process(Model):
    """Degradation with independent increments, whose law depends on the exposure Λ and on named parameters.

    A subclass gives `parameters`, `log_density` and `sample`; fitting, lifetimes, information, plans and
    sampling follow. The sum of increments over exposures Λ₁ and Λ₂ must have the law of one over Λ₁ + Λ₂.
    In every method `p` is a dict of the parameters at the unit's stress, and all arguments broadcast.

    Args:
        *stresses: Any number of `Arrhenius`, `PowerLaw` or `Exponential`.
        accelerate: The parameter, or parameters, whose logarithm is linear in the standardised stresses.
        interactions: Adds a slope for each pair of stresses.
        time: "linear" (Λ is the increase of t) or "power" (of t^time_power).
        unit_variation: Multiplies each unit's rate by a lognormal factor with mean 1 and coefficient of
            variation `unit_cv`.
    """

    #: Names of positive parameters, or a dict of name to (low, high). The first is accelerated by default.
    parameters: Sequence[str] | Mapping[str, tuple[float, float]] = ()
    #: The parameter that a unit's own factor multiplies; the first if None. The mean must be proportional to it.
    varies: str | None = None
    monotone = True
    #: Whether an increment of exactly 0 has positive probability, which `log_density` then returns.
    zero_allowed = False
    #: Whether `spread`, `spread_weights` and `expected_spread` are given.
    sufficient = False
    measurement_error = False

    def __init__(
        self,
        *stresses: Stress,
        accelerate: str | Sequence[str] | None = None,
        interactions: bool = False,
        time: str = "linear",
        unit_variation: bool = False,
        measurement_error: bool = False,
    ) -> None:
        kind = type(self)
        if measurement_error:
            raise ModelError(
                f"{kind.__name__} has no measurement error. Use dj.Wiener(measurement_error=True), or for a coarse "
                "gauge dj.read(..., resolution=)."
            )
        if not self.parameters or kind.log_density is Process.log_density or kind.sample is Process.sample:
            raise ModelError(f"{kind.__name__} must define `parameters`, `log_density` and `sample`.")
        if time not in ("linear", "power"):
            raise ModelError(f'time must be "linear" or "power", not {time!r}.')
        if unit_variation not in (True, False):
            raise ModelError(
                f"unit_variation is True or False, not {unit_variation!r}. To give its size, "
                'use .fix({"unit_cv": ...}).'
            )
        self.time, self.unit_variation = time, bool(unit_variation)
        supports = self.local_supports()
        if taken := [
            name for name in supports if name in ("time_power", "unit_cv", "error_sd") or ":" in name
        ]:
            raise ModelError(f"{kind.__name__} cannot call a parameter {taken[0]!r}. Give it another name.")
        asked = [accelerate] if isinstance(accelerate, str) else accelerate
        asked = list(supports)[:1] if asked is None else list(asked)
        positive = [name for name, support in supports.items() if support in (POSITIVE, SPREAD)]
        for name in [*asked * bool(stresses or accelerate), *[self.varying] * self.unit_variation]:
            if name not in positive:
                raise ModelError(
                    f"Stress and unit variation multiply a positive parameter of {kind.__name__}, and "
                    f"{name!r} is not one. {suggest(name, positive)}"
                )
        if stresses and not asked:
            raise ModelError(f"accelerate is empty, so the stress would do nothing. Name one of {positive}.")
        super().__init__(stresses, [name for name in supports if name in asked], interactions)

    # Required

    def log_density(self, increment: Array, exposure: Array, p: Params) -> Array:
        """The log-density of an increment, written in JAX."""
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, exposure: np.ndarray, p: Params) -> np.ndarray:
        """Random increments, one for each entry of `exposure`, written in NumPy."""
        raise NotImplementedError

    # Optional closed forms

    def rates(self, p: Params) -> tuple[Any, Any]:
        """The mean and variance of an increment for each unit of exposure. Called with NumPy arrays too."""
        return increment.rates(self.structure, p)

    def match_rates(self, mean: Any, variance: Any, p: Params) -> Params | None:
        """The parameters with these `rates`, taking from `p` any that they leave open; None if unknown."""
        return None

    def dimensions(self, p: Params) -> Mapping[str, tuple[Any, Any]]:
        """For each parameter, the powers of the reading's unit and of the exposure's unit that make its own."""
        return {}

    def log_tails(self, size: Any, exposure: Any, p: Params) -> tuple[Array, Array]:
        """The log-probabilities that an increment is below and above `size`."""
        return increment.elementwise(lambda *point: increment.log_tails(self, *point), size, exposure, p)

    def passage(self, distance: Any, exposure: Any, p: Params) -> tuple[Array, Array]:
        """The log-probabilities that a path has, and has not, risen by `distance` within `exposure`."""
        below, above = self.log_tails(distance, exposure, p)
        return above, below

    def increment_information(self, exposure: Array, p: Params, limit: Array | None) -> Array:
        """One increment's expected information in (parameters..., exposure), at scalar arguments."""
        if self.sufficient and limit is None:
            return increment.information_from_spread(self, exposure, p)
        return increment.information(self, exposure, p, limit)

    def sample_logs(self, rng: np.random.Generator, exposure: np.ndarray, p: Params) -> np.ndarray | None:
        """The logarithms of random increments, for a process whose increments can underflow."""
        return None

    def spread(self, increment: np.ndarray, log_increment: Any, mean: np.ndarray) -> tuple[np.ndarray, ...]:
        """Statistics with Σ log f(increment) = n·log f(mean) + Σ weights·spread over like increments."""
        return ()

    def spread_weights(self, exposure: Array, p: Params) -> tuple[Any, ...]:
        return ()

    def expected_spread(self, exposure: Array, p: Params) -> tuple[Any, ...]:
        """The expectation of `spread` about the true mean. One with a constant weight may be given as 0."""
        return ()

    def first_guesses(self, mean: float, variance: float) -> list[Params]:
        """Parameters to start a fit from, given rough rates. With none, the fit searches at random."""
        matched = self.match_rates(mean, variance, {})
        return [] if matched is None else [matched]

    @property
    def bridges_exactly(self) -> bool:
        """Whether increments at different stresses add up to one with the law that `match_rates` gives."""
        return False

    # The model that follows from these

    @property
    def varying(self) -> str:
        return self.varies or next(iter(self.parameters))

    @property
    def coupled(self) -> bool:
        """Whether a unit's increments depend on one another."""
        return self.unit_variation or self.measurement_error

    @property
    def reading_order_matters(self) -> bool:  # type: ignore[override]
        return self.coupled or self.time == "power"

    def local_supports(self) -> dict[str, Support]:
        if isinstance(self.parameters, Mapping):
            return {name: Support(float(low), float(high)) for name, (low, high) in self.parameters.items()}
        return dict.fromkeys(self.parameters, POSITIVE)

    def further_supports(self) -> dict[str, Support]:
        wanted = {
            "time_power": self.time == "power",
            "unit_cv": self.unit_variation,
            "error_sd": self.measurement_error,
        }
        return {name: POSITIVE if name == "time_power" else SPREAD for name in wanted if wanted[name]}

    def options(self) -> dict[str, Any]:
        chosen: dict[str, Any] = {}
        if self.accelerate not in ((), tuple(self.parameters)[:1]):
            chosen["accelerate"] = self.accelerate[0] if len(self.accelerate) == 1 else self.accelerate
        if self.time != "linear":
            chosen["time"] = self.time
        flags = ("interactions", "unit_variation", "measurement_error")
        return chosen | {name: True for name in flags if getattr(self, name)}

    def log_units(self, theta: Any, log_reading: Any, log_time: Any) -> dict[str, Any]:
        log_exposure = log_time * (self.get(theta, "time_power") if self.time == "power" else 1.0)
        dimensions = self.dimensions({name: self.get(theta, name) for name in self.parameters})
        units = {
            name: reading * log_reading + clock * log_exposure
            for name, (reading, clock) in dimensions.items()
        }
        return units | ({"error_sd": log_reading} if self.measurement_error else {})

    def prepare(self, data: Any, by_unit: bool = False) -> PreparedIncrements:
        return layout_of(self, data, by_unit)

    def prepare_test(
        self, theta: np.ndarray, arms: list[Schedule], limit: float | None
    ) -> PreparedIncrements:
        return simulation.prepare_test(self, theta, simulation.standardised(self, arms), limit)

    def check_estimable(self, layout: PreparedIncrements) -> None:
        starts.check_estimable(self, layout)

    def check_values(self, theta: np.ndarray, layout: Any = None) -> None:
        if layout is not None:
            starts.check_scatter(self, theta, layout)

    def check_method(self, method: str) -> None:
        if method == "exact" and not self.monotone and type(self).passage is Process.passage:
            raise ModelError(
                f"Paths of {type(self).__name__} can fall, so the time they first reach a threshold does not "
                'follow from the density of an increment. Define `passage`, or use method="birnbaum-saunders".'
            )

    def starts(self, layout: PreparedIncrements) -> np.ndarray:
        return starts.candidates(self, layout)

    def simulate(
        self, theta: np.ndarray, arms: list[Schedule], gauge: Gauge, columns: Any, rng: np.random.Generator
    ) -> Any:
        return simulation.simulate(self, theta, arms, gauge, columns, rng)

    def path_log_likelihoods(self, theta: Array, design: Any, seen: Any) -> Array:
        return likelihood.path_log_likelihoods(self, theta, design, seen)

    def life(self, theta: Array, setting: UnitState, method: str) -> Life:
        return passage.life(self, theta, setting, method)

    def mean_rate(self, theta: Any, stress: Any) -> Any:
        return self.rates(self.at_stress(theta, stress))[0]

    def unit_information(self, theta: Array, profile: Schedule, exact: int = 8) -> Array:
        return information.unit_information(self, theta, profile, exact)

    def reported_information(self, theta: np.ndarray, profile: Schedule) -> np.ndarray | None:
        return information.reported_information(self, theta, profile)

    def probability_below(self, theta: Array, profile: Schedule, size: Any) -> Array:
        """For each step, the chance that the increment in the middle of it is below `size`."""
        return information.probability_below(self, theta, profile, size)
