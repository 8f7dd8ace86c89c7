"""The base of a family that describes each unit's readings as a whole."""

import itertools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import ClassVar, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, PRNGKeyArray

from degjax.core import ramps
from degjax.core.checks import Chosen, Residuals, Scores
from degjax.core.prepared import Block, Outcomes, PreparedData
from degjax.core.pytrees import level_of, readings_of
from degjax.core.schedules.schedule import Schedule
from degjax.core.timeline import Places, Timeline, scheduled, timeline_in_service, whole_timeline
from degjax.data.failures import Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.errors import DataError, ModelError, Option
from degjax.families.model import Model
from degjax.families.remarks import allow_for_remarks
from degjax.io.table import starts_of_runs
from degjax.numerics.arrays import AnyArray, HostTheta, HostThetas, Scalar, Theta
from degjax.numerics.batching import batched, bucket, take
from degjax.numerics.random import Generator, KeyedGenerator

Rows = Float[AnyArray, " rows"]
Wear = Float[AnyArray, "*replicates count"]


class UnitRows(NamedTuple):
    """One unit's rows in order of time: the `length` of time since the row before, the standardised `stress`
    over it, and the `weight` of the reading at its end.

    A weight is 1 for a reading, and 0 for an empty one or for padding. In a plan it may be any positive
    number, since a row then stands for several readings or for part of one.
    """

    length: Rows
    stress: Float[AnyArray, "rows stresses"]
    weight: Rows

    @classmethod
    def of(cls, schedule: Schedule, exact: int = 8) -> "UnitRows":
        """Rows for sums over a schedule's readings. They are smooth in the schedule, and a length may be negative."""
        places, weights = schedule.places(exact)
        ends = jnp.concatenate([places + 1, jnp.asarray(schedule.readings)[:, None]], axis=1)
        length = jnp.diff(ends, axis=1, prepend=0.0) * schedule.intervals[:, None]
        stress = jnp.repeat(schedule.stress, ends.shape[1], axis=0)
        return cls(length.ravel(), stress, jnp.pad(weights, ((0, 0), (0, 1))).ravel())


class UnitLaw(Model):
    """What a `ReadingsModel` says of one unit."""

    @abstractmethod
    def unit_log_likelihood(self, theta: Theta, rows: UnitRows, wear: Rows) -> Scalar:
        """The log-density of a unit's `wear` since its start. Where a weight is 0, the wear is that of another row."""

    @abstractmethod
    def draw_unit(self, theta: Theta, rows: UnitRows, key: PRNGKeyArray) -> Rows:
        """The wear that would be read on a random unit."""

    def unit_residuals(self, theta: Theta, rows: UnitRows, wear: Rows) -> Rows:
        """Optional: the normal score of each reading's probability, given the unit's earlier readings."""
        raise NotImplementedError


@partial(jax.jit, static_argnums=0)
def _draw(
    law: UnitLaw, theta: Theta, rows: UnitRows, keys: PRNGKeyArray
) -> Float[AnyArray, "replicates units rows"]:
    return jax.vmap(lambda own: jax.vmap(partial(law.draw_unit, theta))(rows, own))(keys)


class PreparedReadings(PreparedData[Wear]):
    """One block with a path for each unit, from the rows of `timeline` after time 0, of which some were `read`."""

    noun = "reading"

    def __init__(self, law: UnitLaw, timeline: Timeline, read: Bool[np.ndarray, " rows"]) -> None:
        self.law, self.units = law.structure, int(timeline.unit[-1]) + 1
        kept = timeline.time > 0
        unit, time, level, read = take((*timeline[:3], read), kept)
        tested, place = np.unique(level, return_inverse=True)
        self.unit = unit[read]
        self.time = time[read]
        self.level = place[read]
        self.levels = timeline.levels[tested]
        self.time_scale = float(time.max(initial=0))
        slot = np.arange(len(unit)) - np.searchsorted(unit, unit)
        shape = bucket(self.units, 16), bucket(int(slot.max(initial=0)) + 1, 4)
        # Padding repeats the first row with no weight, so that every formula is finite there.
        row, weight = np.zeros(shape, dtype=np.intp), np.zeros(shape)
        row[unit, slot], weight[unit, slot] = np.arange(len(unit)), read
        length = np.append(np.where(slot == 0, time, np.diff(time, prepend=0.0)), 1.0)[row]
        self.conditions = [UnitRows(length, timeline.levels[np.append(level, 0)[row]], weight)]
        self.owners = [np.where(np.arange(shape[0]) < self.units, np.arange(shape[0]), -1)]
        self.cells, self._reading = (unit[read], slot[read]), np.zeros(shape, dtype=np.intp)
        self._reading[self.cells] = np.arange(self.count)

    def observe(self, values: Wear) -> "PreparedReadings":
        self.reading_scale = float(np.abs(values[np.roll(starts_of_runs(self.unit), -1)]).mean()) or 1.0
        return super().observe(values)

    def simulate(self, theta: Theta, rng: Generator, replicates: int) -> Wear:
        key = rng.key() if isinstance(rng, KeyedGenerator) else jax.random.key(rng.integers(1 << 63))
        drawn = _draw(
            self.law, theta, self.conditions[0], jax.random.split(key, (replicates, len(self._reading)))
        )
        return (drawn if isinstance(rng, KeyedGenerator) else np.asarray(drawn))[:, *self.cells]

    def arrange(self, values: Wear) -> list[Block]:
        return [values[:, self._reading]]

    def named(self, values: Wear) -> Outcomes:
        return {"wear": values}

    def wear(self, values: Wear) -> Wear:
        return values

    def values_in(self, data: Data | Failures) -> Wear:
        assert isinstance(data, Data)
        return _wear(data, data.gauge, self.unit)


def _scores(law: UnitLaw, rows: UnitRows, item: tuple[Theta, Wear]) -> Wear:
    return jax.vmap(partial(law.unit_residuals, item[0]))(rows, item[1])


def _means(law: UnitLaw, rows: UnitRows, theta: Theta) -> Wear:
    return jax.vmap(
        lambda own: law.mean_path(theta, Schedule(1, own.stress, jnp.ones_like(own.length), own.length))
    )(rows)


class _ReadingResiduals(Residuals):
    def __init__(self, prepared: PreparedReadings) -> None:
        self.prepared, self.rows = prepared, prepared.conditions[0]

    def expected(self, theta: HostTheta) -> Float[np.ndarray, " count"]:
        return batched(_means, self.prepared.law)(self.rows, theta[None])[0, *self.prepared.cells]

    def scores(
        self, thetas: HostThetas, values: Wear, rng: np.random.Generator, chosen: Chosen
    ) -> dict[str, Scores]:
        found = batched(_scores, self.prepared.law)(
            self.rows, (thetas, *self.prepared.arrange(values)), chunk=1
        )
        return {"residual": found[:, *take(self.prepared.cells, chosen)]}


def _wear(data: Data, gauge: Gauge, unit: Int[np.ndarray, " count"]) -> Wear:
    before, after = readings_of(data)
    return level_of(gauge, after) - level_of(gauge, before[np.searchsorted(unit, unit)])


def _prepared(law: UnitLaw, data: Data, timeline: Timeline, places: Places) -> PreparedReadings:
    steps = data.increments
    read = np.zeros(len(data), dtype=bool)
    read[steps.last] = True
    started = ~np.isnan(data.measured) & ~read & (data.time > 0)
    if started.any():
        raise DataError(
            f"Unit {data.units[data.unit_index[started.argmax()]]} has no reading at time 0, and {type(law).__name__} "
            "describes the wear since then. Add that reading, or give it as "
            + Option("start", of="read")
            + "."
        )
    return PreparedReadings(law, timeline, np.isin(np.arange(len(timeline.unit)), places[read]))


class ReadingsModel(UnitLaw):
    """The base of your own family: a law for all the readings of one unit, with units independent.

    A subclass gives `declare_parameters`, `mean_rate`, `unit_log_likelihood`, `draw_unit`, `life` and
    `unit_information`, in JAX. Fitting, intervals, sampling, plans, plots and saving follow. With `unit_residuals`,
    so do residuals and the checks that rest on them.

    Args:
        *stresses, accelerate, interactions: As in `Process`.
    """

    #: Whether `life` makes use of `state.past`, the (rows, wear) of a unit in service, and counts from its end.
    follows_units: ClassVar[bool] = False

    def prepare(self, data: Data | Failures, by_unit: bool = False) -> PreparedReadings:
        data = self.readings(data)
        key = (self.structure, self.stresses)
        if key not in data.prepared:
            prepared = _prepared(self, data, *whole_timeline(self, data))
            prepared.cautions = ramps.cautions(self, data)
            allow_for_remarks(self, data, prepared)
            data.prepared[key] = prepared.observe(prepared.values_in(data))
        return cast(PreparedReadings, data.prepared[key])

    def prepare_schedules(self, schedules: Sequence[Schedule]) -> PreparedReadings:
        timeline = scheduled(schedules)[0]
        return PreparedReadings(self, timeline, np.ones(len(timeline.unit), dtype=bool))

    def path_log_likelihoods(
        self, theta: Theta, conditions: Block, observed: Block
    ) -> Float[jax.Array, " paths"]:
        logs = jax.vmap(partial(self.unit_log_likelihood, theta))(conditions, observed)
        return jnp.where(conditions.weight.any(axis=1), logs, 0.0)

    def starts(self, prepared: PreparedData) -> HostThetas:
        """Each parameter at its own unit in these data, or a tenth of it, with flat and with steep slopes."""
        middle = np.array(
            [support.natural(1.0 if support.folded else 0.0) for support in self.supports.values()]
        )
        logs = self.log_units(middle, *np.log([prepared.reading_scale, prepared.time_scale]))
        plain = dict(zip(self.names, middle, strict=True))
        rows = []
        for small, slope in itertools.product((1.0, 0.1), (0.0, 2.0, 6.0)):
            values = {
                name: value
                * np.exp(logs.get(name, 0.0))
                * (small if self.supports[name].low == 0 and name != self.names[0] else 1)
                for name, value in plain.items()
            }
            for name in self.accelerate[:1]:
                values |= dict.fromkeys(self.slopes_of(name)[: len(self.stresses)], slope)
                values[name] *= np.exp(-slope * prepared.levels.mean(0).sum())
            rows.append(list((values | self.fixed).values()))
        return np.unique(rows, axis=0)

    def residuals(self, prepared: PreparedData) -> Residuals:
        if type(self).unit_residuals is UnitLaw.unit_residuals:
            raise ModelError(f"{type(self).__name__} gives no residuals. Define its `unit_residuals`.")
        return _ReadingResiduals(cast(PreparedReadings, prepared))

    def in_service(
        self, data: Data, gauge: Gauge, ahead: Float[np.ndarray, " rows"]
    ) -> tuple[Bool[np.ndarray, " units"], tuple[UnitRows, Rows] | None]:
        if not self.follows_units:
            return super().in_service(data, gauge, ahead)
        prepared = _prepared(self, data, *timeline_in_service(self, data))
        wear = np.append(_wear(data, gauge, prepared.unit), 1.0)
        past = take((prepared.conditions[0], prepared.arrange(wear[None])[0][0]), slice(prepared.units))
        return ahead[data.last_rows] <= 0, past

    def witness(
        self, theta: HostTheta, saved: Mapping[str, Float[np.ndarray, " points"]] | None = None
    ) -> dict[str, Float[np.ndarray, " points"]]:
        stress = np.full((4, len(self.stresses)), 0.5)
        rows = UnitRows(np.ones(4), stress, np.ones(4))
        with jax.enable_x64(True):
            wear = (
                np.asarray(self.draw_unit(jnp.asarray(theta), rows, jax.random.key(0)))
                if saved is None
                else saved["wear"]
            )
            return {
                "wear": wear,
                "log_density": np.ravel(self.unit_log_likelihood(jnp.asarray(theta), rows, wear)),
            }
