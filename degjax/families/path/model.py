"""The path model."""

from collections.abc import Sequence
from functools import partial
from typing import Self, cast

import jax
import numpy as np
from jaxtyping import Float

from degjax.core import ramps
from degjax.core.contract import Life, UnitState
from degjax.core.parameters import Interactions
from degjax.core.prepared import Block, PreparedData
from degjax.core.schedules.schedule import Schedule
from degjax.core.stress import Stress
from degjax.core.timeline import whole_timeline
from degjax.data.failures import Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.errors import ModelError, Option, suggest
from degjax.families.path import information, life, likelihood, starts
from degjax.families.path.law import PathLaw
from degjax.families.path.prepared import PathResiduals, PreparedPaths
from degjax.families.remarks import allow_for_remarks
from degjax.numerics.arrays import HostTheta, HostThetas, Information, Theta
from degjax.numerics.scalars import whole_number
from degjax.parts.curves import Curve, curve_of

_MOST_EFFECTS = 3
_MOST_NODES = (129, 129, 65, 25)  # by the number of effects that need them


def _effects(random: str | Sequence[str], time: str | Curve) -> tuple[str, ...]:
    """The names in `random`, in the order of the parameters."""
    known = ["rate", *(each.name for each in curve_of(time).declare_parameters()), "start"]
    if not isinstance(random, str | list | tuple | set | frozenset):
        raise ModelError(
            f"random lists the parameters that differ between units, such as {known}, not {random!r}."
        )
    asked = [random] if isinstance(random, str) else list(random)
    for name in asked:
        if name not in known:
            raise ModelError(
                f"random names {name!r}, which is no parameter of this curve. {suggest(name, known)}"
            )
    if len(set(asked)) > _MOST_EFFECTS:
        raise ModelError(
            f"random names {len(set(asked))} parameters, and the likelihood can be integrated over at most "
            f"{_MOST_EFFECTS}. Leave out those that differ least between units."
        )
    return tuple(name for name in known if name in asked)


class Path(PathLaw):
    """Each unit follows a smooth curve of its own, and is read with normal noise `error_sd`.

    A unit fails when its noise-free curve crosses the threshold. `start` is a parameter if it is random, or if
    the units share no known reading at time 0.

    Args:
        time: "linear", "power", "saturating", "accelerating", "logarithmic", "paris", "log-logistic", or your
            own `Curve`. It is a function of x = `rate`·t.
        random: Up to three of "rate", "start" and the curve's parameters. They are jointly normal across units:
            positive ones on the log scale, where the parameter's own name is its median at use, and the start on
            the modelled scale. Each adds a parameter such as `rate_sd`, and each pair a correlation.
        batch: A column whose groups of units share a lognormal factor on the rate, with log sd `batch_sd`.
            Life is that of a unit from a new batch.
        accelerate: What stress multiplies: by default "rate", or any of the curve's positive parameters.
        nodes: Quadrature nodes for each effect. A fit starts from 9, or 17 for a single one, and takes more if
            the likelihood then changes; `fit.model` says so.
        burn_in: Adds the parameter `burn_in`, a real shift toward failure that is complete by the first reading
            after time 0 and happens at every stress.
        quadratic: True, or the columns of stresses, to add a slope in the square of the standardised stress.
        *stresses, interactions: As in `Process`.
    """

    starts_in_order = True
    likelihood_error = 1e-3
    ample_freedom = 30

    def __init__(
        self,
        *stresses: Stress,
        time: str | Curve = "linear",
        random: str | Sequence[str] = ("rate",),
        batch: str | None = None,
        accelerate: str | Sequence[str] | None = None,
        interactions: Interactions = False,
        nodes: int | None = None,
        burn_in: bool = False,
        quadratic: bool | str | Sequence[str] = False,
    ) -> None:
        self.random = _effects(random, time)
        self.nodes = None if nodes is None else whole_number("nodes", nodes, 1, ModelError)
        if self.nodes and self.nodes > (most := _MOST_NODES[self.curved_effects]):
            raise ModelError(f"With these effects nodes can be at most {most}, not {nodes}.")
        self._build(stresses, time, batch, accelerate, interactions, burn_in, quadratic)

    def options(self) -> dict[str, object]:
        own = {} if self.random == ("rate",) else {"random": self.random}
        return super().options() | own | ({"nodes": self.nodes} if self.nodes else {})

    @property
    def usual_direction(self) -> str | None:
        # The sign of a correlation with the start depends on the direction.
        return super().usual_direction or ("up" if self.start_is_uncertain and self.curved_effects else None)

    # Data

    def prepare(self, data: Data | Failures, by_unit: bool = False) -> PreparedPaths:
        data = self.readings(data)
        key = (self.structure, self.stresses, self.batch)
        if key not in data.prepared:
            batches = data.groups(self.batch) if self.batch else None
            timeline, places = whole_timeline(self, data)
            prepared = PreparedPaths(
                self, timeline, places[self.observed_rows(data)], batches, self.instrument_of(data)
            )
            prepared.cautions = ramps.cautions(self, data) + self.cautions_of(data)
            allow_for_remarks(self, data, prepared)
            data.prepared[key] = prepared.observe(prepared.values_in(data))
        return cast(PreparedPaths, data.prepared[key])

    def prepare_schedules(self, schedules: Sequence[Schedule]) -> PreparedPaths:
        timeline = self.timeline_through(schedules)
        return PreparedPaths(self, timeline, np.arange(len(timeline.unit)), self.batches_through(schedules))

    def cautions_of(self, data: Data) -> tuple[str, ...]:
        found = super().cautions_of(data) + self.start_cautions(data, "Leave it out of " + Option("random"))
        return found + self.spread_cautions(data, Option("random", (*self.random, "start")))

    def check_estimable(self, prepared: PreparedData) -> None:
        starts.check_estimable(self, cast(PreparedPaths, prepared))
        super().check_estimable(prepared)

    def starts(self, prepared: PreparedData) -> HostThetas:
        return starts.candidates(self, cast(PreparedPaths, prepared))

    # In JAX

    def path_log_likelihoods(
        self, theta: Theta, conditions: Block, observed: Block
    ) -> Float[jax.Array, " paths"]:
        return jax.vmap(partial(likelihood.path_log_likelihood, self, theta))(conditions, observed)

    def life(self, theta: Theta, state: UnitState, method: str) -> Life:
        return life.life(self, theta, state)

    def unit_information(self, theta: Theta, schedule: Schedule, exact: int = 8) -> Information:
        return information.unit_information(self, theta, schedule, exact)

    # What it can do

    @property
    def uses_repeats(self) -> bool:
        return True

    @property
    def smallest_test(self) -> tuple[int, int]:
        effects = sum(f"{name}_sd" not in self.fixed for name in self.random)
        return effects + 1 + len(self.terms), max(
            effects + ("error_sd" not in self.fixed) - self.reads_start, 1
        )

    def with_finer_quadrature(self) -> Self | None:
        order = self.orders[1]
        more = min(2 * order - 1 if self.curved_effects < 3 else order + 4, _MOST_NODES[self.curved_effects])
        return (
            self.replaced({"nodes": more}) if more > order and (self.curved_effects or self.shared) else None
        )

    def life_integrals(self, in_service: bool) -> int:
        return max(len(self.random) - 1, 0) + in_service

    def residuals(self, prepared: PreparedData) -> PathResiduals:
        return PathResiduals(cast(PreparedPaths, prepared))

    def without_unit_effects(self) -> Self:
        return self.replaced(
            {
                "random": (),
                "nodes": None,
                "_batch": None,
                "_start_known": self._start_known and not self.reads_start,
            }
        )

    def mean_path_name(self, logged: bool) -> str:
        return "typical unit"

    def assumptions(self, theta: HostTheta, gauge: Gauge, signal: str) -> list[str]:
        spreads = [f"{name} (sd {self.get(theta, f'{name}_sd'):.3g})" for name in self.random]
        units = f"Units differ in {' and '.join(spreads)}: lognormally, or for the start normally."
        batches = (
            f"Units of one {self.batch} share a factor on the rate, and life is that of a new {self.batch}."
        )
        return [
            f"In each unit {signal} follows a smooth curve, and the unit fails when that curve reaches the threshold.",
            *self.curve_assumptions(theta),
            units if spreads else "All units follow the same curve.",
            *[batches] * self.shared,
            f"Each reading has an error with standard deviation {self.get(theta, 'error_sd'):.3g}.",
        ]
