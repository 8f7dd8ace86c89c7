"""Data as a family has arranged them for compiled code."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, NamedTuple, Self, TypeAlias, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray, PyTree, Shaped

from degjax.core.parameters import Parametrised
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.errors import ModelError
from degjax.numerics.arrays import AnyArray, HostTheta, Theta
from degjax.numerics.batching import on_cpu, take
from degjax.numerics.precision import float64
from degjax.numerics.random import Generator, KeyedGenerator

#: A family's own pytree of arrays whose leading axis runs over independent paths.
Block: TypeAlias = PyTree[Shaped[AnyArray, "paths ..."]]
#: What was observed, by name.
Outcomes: TypeAlias = dict[str, Shaped[AnyArray, "*replicates count"]]
#: A family's own pytree of arrays [..., count]: what was observed, or could have been.
Values = TypeVar("Values")


class Thinned(NamedTuple):
    """What was `observed` in a block, of which only the readings that are `kept` count."""

    observed: Block
    kept: Block

    def within(self, conditions: Block) -> tuple[Block, Block]:
        return conditions._replace(weight=conditions.weight * self.kept), self.observed


class PreparedData(ABC, Generic[Values]):
    """A data set, or a test not yet run, in blocks of a few standard shapes, so that new data compile nothing.

    Block b is `conditions[b]`, what was done, and `observed[b]`, what came of it. `owners[b]` is the unit of
    each of its paths if it was prepared by unit, and -1 for padding.
    """

    conditions: list[Block]
    observed: list[Block]
    owners: list[Int[np.ndarray, " paths"]]
    values: Values

    #: What one observation is: "increment", "reading", "specimen" or "unit".
    noun: str
    units: int
    #: Each observation's unit, in rising order, and its time.
    unit: Int[np.ndarray, " count"]
    time: Float[np.ndarray, " count"]
    #: The standardised stresses that were tested.
    levels: Float[np.ndarray, "levels stresses"]
    #: The one at which each observation ended, if units are followed from one to another.
    level: Int[np.ndarray, " count"] | None = None
    #: Each unit's batch and the batches' labels, if the model has batches. A path is then a whole batch.
    batch: Int[np.ndarray, " units"] | None = None
    batches: Shaped[np.ndarray, " batches"] = np.zeros(0)
    #: A typical unit's whole change, and the length of the test.
    reading_scale: float
    time_scale: float
    #: Warnings for whoever draws conclusions from these data.
    cautions: tuple[str, ...] = ()
    #: A part of the log-likelihood that lies in no block, and how many parameters of its own it has been fitted with.
    constant = 0.0
    further_parameters = 0
    #: Roughly how many plain log-densities one row costs, which sizes the batches.
    row_cost = 1
    #: False if `simulate` is much faster on the host, whatever the device.
    draws_on_device = True

    @abstractmethod
    def simulate(self, theta: Theta, rng: Generator, replicates: int) -> Values:
        """The values of repeats of the same test, on a new leading axis. With a keyed `rng` it is pure JAX."""

    @abstractmethod
    def arrange(self, values: Values) -> list[Block]:
        """`observed` for `values` [replicates, count], with the same leading axis. NumPy or JAX."""

    @abstractmethod
    def named(self, values: Values) -> Outcomes:
        """`values` as a user would know them."""

    @abstractmethod
    def values_in(self, data: Data | Failures) -> Values:
        """The values of traced `data` that were gathered under these conditions."""

    def thinned(self, values: Values, kept: Bool[np.ndarray, "replicates count"]) -> list[Block]:
        """`arrange`, for repeats of a test that some units left early. As it stands, it is for values that are one
        array, and conditions that give each reading a `weight`."""
        marks: Callable[[Float[np.ndarray, "replicates count"]], list[Block]] = self.arrange  # type: ignore[assignment]
        # A reading that is left out repeats the one before, so that every formula is finite there.
        before = np.maximum.accumulate(kept * np.arange(self.count), axis=1)
        return list(map(Thinned, marks(np.take_along_axis(np.asarray(values), before, 1)), marks(1.0 * kept)))

    def wear(self, values: Values) -> Float[AnyArray, "*replicates count"]:
        """Each unit's change since its start, on the modelled scale, at `time`; plus any `start_level`."""
        raise ModelError("These data follow no unit over time, so they have no paths.")

    def terms_between(self, model: Parametrised, groups: Int[np.ndarray, " count"]) -> int:
        """How many free terms of the mean are told apart only by comparing these groups of observations."""
        level = np.zeros(self.count, dtype=np.intp) if self.level is None else self.level
        order = slice(None) if groups is self.unit else np.argsort(groups, kind="stable")
        level, together, terms = level[order], np.diff(groups[order]) == 0, 1
        for k, feature in enumerate(model.features(self.levels)):
            free = any(model.slopes_of(name)[k] not in model.fixed for name in model.accelerate)
            within = np.abs(np.diff(feature[level]))[together].max(initial=0)
            terms += bool(free and within < 0.1 * np.ptp(feature))
        return terms

    def samples(self, model: Parametrised) -> list[tuple[int, int]]:
        """For the batches, if there are any, and then the units: how many, and the terms told apart between them."""
        found = [(int(np.count_nonzero(np.bincount(self.unit))), self.terms_between(model, self.unit))]
        if self.batch is not None:
            groups = self.batch[self.unit]
            found.insert(0, (len(np.unique(groups)), self.terms_between(model, groups)))
        return found

    @property
    def described(self) -> str:
        """Such as "12 units, 96 readings"."""
        counts = {"unit": self.units} if self.noun != "specimen" else {}
        text = ", ".join(
            f"{n} {noun}{'s' * (n != 1)}" for noun, n in (counts | {self.noun: self.count}).items()
        )
        return text if self.batch is None else f"{text}, {len(self.batches)} batches"

    @property
    def lumps(self) -> Float[np.ndarray, " count"]:
        """For each observation: the width of the range whose probability is its term, or -1 for a density."""
        return np.full(self.count, -1.0)

    @property
    def count(self) -> int:
        return len(self.unit)

    @property
    def outcomes(self) -> Outcomes:
        return self.named(self.values)

    def observe(self, values: Values) -> Self:
        """Take `values` as the data."""
        self.values, self.observed = values, take(self.arrange(take(values, None)), 0)
        return self

    @functools.cached_property
    def _compiled(self) -> Callable[[Theta, PRNGKeyArray, int, bool], PyTree]:
        def draw(theta: Theta, key: PRNGKeyArray, replicates: int, arranged: bool) -> PyTree:
            values = self.simulate(theta, KeyedGenerator(key), replicates)
            return self.arrange(values) if arranged else values

        return jax.jit(draw, static_argnums=(2, 3))

    @float64
    def _draw(self, theta: HostTheta, rng: np.random.Generator, replicates: int, arranged: bool) -> PyTree:
        """On a CPU NumPy samples, since with nothing to compile it finishes first (`benchmarks/draws.py`)."""
        if self.draws_on_device and not on_cpu():
            return self._compiled(theta, jax.random.key(rng.integers(1 << 63)), replicates, arranged)
        values = self.simulate(theta, rng, replicates)
        return self.arrange(values) if arranged else values

    def draw(self, theta: HostTheta, rng: np.random.Generator, replicates: int) -> list[Block]:
        """`observed` for simulated repeats of the same test, with a new leading axis."""
        return self._draw(theta, rng, replicates, True)

    def draw_values(self, theta: HostTheta, rng: np.random.Generator, replicates: int) -> Values:
        return jax.tree.map(np.asarray, self._draw(theta, rng, replicates, False))

    def draw_outcomes(self, theta: HostTheta, rng: np.random.Generator, replicates: int) -> Outcomes:
        return self.named(self.draw_values(theta, rng, replicates))
