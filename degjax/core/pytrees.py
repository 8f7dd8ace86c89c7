"""Data as JAX pytrees, so that they can be arguments of a user's `jax.jit` or `jax.vmap`.

The leaves are what was observed. The rest is static and compared by value, so data gathered under the same
conditions share one trace, and no trace keeps a user's data object alive.
"""

import copy
import hashlib
from typing import TypeVar

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.data.failures import Failures, ScheduledFailures
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.numerics.arrays import AnyArray
from degjax.numerics.precision import namespace

_Data = TypeVar("_Data", bound=Data | Failures)
_LEAVES = {Data: ("value", "log_sizes"), Failures: ("time", "failed", "marker")}


class _Conditions:
    """All of a data set but its leaves. `example` is a copy of one data set that has them."""

    def __init__(self, data: Data | Failures) -> None:
        self.example = data = copy.copy(data)
        if isinstance(data, Failures):
            settings = [each for name, each in vars(data).items() if name not in _LEAVES[Failures]]
            self.key: object = len(data), settings
            return
        frame, steps, gauge = data.to_frame(), data.increments, data.gauge
        frame.isetitem(data.table.position(data.columns.value), np.isnan(data.value))
        digest = hashlib.blake2b(pd.util.hash_pandas_object(frame).to_numpy().tobytes())
        # Whatever else in the readings shapes their arrangement, or makes a model refuse them.
        digest.update(((steps.begin == 0) & (steps.before == gauge.start)).tobytes())
        if gauge.resolution and gauge.transform:
            digest.update(steps.before.tobytes())
        if gauge.transform and data.repeatability:
            digest.update(data.scatter_in_repeats()[1].tobytes())
        if (log := data.history) is not None:
            digest.update(pd.util.hash_pandas_object(logged := log.to_frame()).to_numpy().tobytes())
            digest.update(repr((list(logged.columns), log.between, log.repeat, log.by, log.began)).encode())
        rise = gauge.sign * (steps.after - steps.before)
        falls = (rise < -(gauge.resolution or 0) * (1 + 1e-6)).any()
        faults, names = (falls, data.log_sizes is None and (rise == 0).any()), list(frame.columns)
        self.key = digest.digest(), names, data.columns, gauge, data.given_start, data.time_unit, faults
        first = steps.before[np.searchsorted(steps.unit, steps.unit)]
        grids = [gauge.off_grid(each).any() for each in (steps.after, steps.after - first)]
        self.key = self.key, data.specimens, data.censored, data.between, grids

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Conditions) and self.key == other.key

    def __hash__(self) -> int:
        return len(self.example)


def _leaf_names(data: Data | Failures) -> tuple[str, ...]:
    return _LEAVES[Data if isinstance(data, Data) else Failures]


def _flatten(data: Data | Failures) -> tuple[list[AnyArray | None], _Conditions]:
    if "_conditions" not in vars(data):
        vars(data)["_conditions"] = _Conditions(data)
    return [getattr(data, name) for name in _leaf_names(data)], vars(data)["_conditions"]


def _unflatten(conditions: _Conditions, leaves: list[AnyArray | None]) -> Data | Failures:
    """Whole data if the leaves are plain arrays of their usual shapes; otherwise a shell that holds them."""
    example = conditions.example
    values = dict(zip(_leaf_names(example), leaves, strict=True))
    if all(each is getattr(example, name) for name, each in values.items()):
        return copy.copy(example)
    plain = all(
        each is None
        or (
            isinstance(each, AnyArray)
            and not isinstance(each, jax.core.Tracer)
            and each.shape == np.shape(getattr(example, name))
        )
        for name, each in values.items()
    )
    if plain and isinstance(example, Data) and values["value"] is not None:
        frame, logs = example.to_frame(), values["log_sizes"]
        frame.isetitem(example.table.position(example.columns.value), np.asarray(values["value"], float))
        return example.holding(frame, None if logs is None else np.asarray(logs, dtype=float))
    data = copy.copy(example)
    if plain and isinstance(example, Failures):
        vars(data).update(
            {name: np.asarray(each, getattr(example, name).dtype) for name, each in values.items()}
        )
        return data
    vars(data).update(values, _conditions=conditions, _example=example)
    for name in ("table", "increments", "measured"):  # they hold the example's readings
        vars(data).pop(name, None)
    return data


_KINDS: tuple[type[Data | Failures], ...] = (Data, Failures, ScheduledFailures)
for _kind in _KINDS:
    jax.tree_util.register_pytree_node(_kind, _flatten, _unflatten)


def example_of(data: _Data) -> _Data:
    """`data` itself or, if JAX is tracing them, plain data that were gathered under the same conditions."""
    return getattr(data, "_example", data)


def readings_of(data: Data) -> tuple[Float[AnyArray, " increments"], Float[AnyArray, " increments"]]:
    """The reading before and after each increment of data that may be traced."""
    example = example_of(data)
    steps, given = example.increments, example.given_start
    before = data.value[steps.first - 1]
    if given is not None:
        before = namespace(before).where(steps.begin == 0, given, before)
    return before, data.value[steps.last]


def level_of(gauge: Gauge, reading: Float[AnyArray, "*rows"]) -> Float[AnyArray, "*rows"]:
    """`gauge.level`, for readings that may be traced."""
    return gauge.sign * (namespace(reading).log(reading) if gauge.transform == "log" else reading)
