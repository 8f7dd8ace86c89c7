"""Readings as a process sees them: the size of each increment, checked against what the process allows."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from degjax.core.pytrees import example_of, level_of, readings_of
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.errors import Call, DataError, Option
from degjax.families.process.law import SMALLEST, IncrementLaw
from degjax.families.process.spans import Spans
from degjax.numerics.arrays import AnyArray
from degjax.numerics.precision import namespace

RESOLUTION = Option("resolution", of="read")
NOISY_WIENER = Call("Wiener", measurement_error=True)


class Sizes(NamedTuple):
    """Increments, their logarithms where needed, and which are below the resolution."""

    size: Float[AnyArray, "*replicates increments"]
    log_size: Float[AnyArray, "*replicates increments"] | None = None
    below: Bool[AnyArray, "*replicates increments"] | None = None


def limits_of(law: IncrementLaw, data: Data, gauge: Gauge) -> Float[np.ndarray, " increments"] | None:
    """The resolution of each increment on the modelled scale, if the process makes use of it."""
    if not law.monotone or gauge.resolution is None:
        return None
    steps = data.increments
    return np.broadcast_to(gauge.increment_limit(gauge.resolution, steps.before), steps.end.shape)


def _slack(data: Data, gauge: Gauge) -> float:
    """A change of exactly one step must not pass for less, or more, through rounding in the subtraction."""
    step = gauge.resolution or 0.0
    return step and min(1e-6 * step + 1e-15 * np.abs(data.increments.after).max(), step / 2)


def sizes_of(law: IncrementLaw, data: Data, gauge: Gauge) -> Sizes:
    """The increments of `data`, which JAX may be tracing. Only those of plain data are checked."""
    example = example_of(data)
    limit, xp = limits_of(law, example, gauge), namespace(data.value)
    if law.monotone and data.log_sizes is not None:
        size = xp.exp(data.log_sizes)
        size = size if law.zero_allowed else xp.maximum(size, SMALLEST)
        if law.zero_allowed or limit is not None or np.isfinite(np.asarray(example.log_sizes)).all():
            return Sizes(size, data.log_sizes, None if limit is None else size < limit)
    before, after = (data.increments.before, data.increments.after) if example is data else readings_of(data)
    size = level_of(gauge, after) - level_of(gauge, before)
    if example is data and law.monotone and size.min() <= 0:
        _check_rises(law, data, gauge)
    if limit is None or gauge.resolution is None:
        return Sizes(size)
    return Sizes(size, None, gauge.sign * (after - before) < gauge.resolution - _slack(example, gauge))


def _check_rises(law: IncrementLaw, data: Data, gauge: Gauge) -> None:
    rise, name = gauge.sign * (data.increments.after - data.increments.before), type(law).__name__
    if count := int((bad := rise < -(gauge.resolution or 0.0) - _slack(data, gauge)).sum()):
        unit, span = data.describe(first := int(bad.argmax()))
        verbs = ("falls", "rise") if gauge.direction != "down" else ("rises", "fall")
        raise DataError(
            f"{unit} {verbs[0]} by {-rise[first]:.4g} {span}"
            + (f", more than the resolution of {gauge.resolution:g}" if gauge.resolution else "")
            + f", and under {name} this signal can only {verbs[1]}"
            + (f" ({count} of {len(bad)} increments go the wrong way)" if count > 1 else "")
            + ". Use "
            + NOISY_WIENER
            + ", or correct the reading. If the gauge cannot tell changes of "
            f"up to {-rise[bad].min():.4g} apart, say so with " + RESOLUTION + "."
        )
    if gauge.resolution is None and not law.zero_allowed:
        still = data.sizes(gauge) <= 0
        unit, span = data.describe(int(still.argmax()))
        raise DataError(
            f"{unit} does not change {span}{f' ({still.sum()} increments are zero)' * int(still.sum() > 1)}, which "
            f"{name} allows only if the gauge hides small changes. Give the gauge's smallest step as "
            + RESOLUTION
            + ", or use "
            + Call("Wiener")
            + "."
        )


def cautions_of(law: IncrementLaw, data: Data, spans: Spans) -> tuple[str, ...]:
    cautions: list[str] = []
    idle = data.units[np.bincount(spans.unit, minlength=len(data.units)) == 0]
    if len(idle):
        cautions.append(
            f"{len(idle)} unit(s) ({', '.join(map(str, idle[:5]))}{', ...' * (len(idle) > 5)}) have fewer than "
            "two readings, so they add nothing. If new units share a known reading, give it as "
            + Option("start", of="read")
            + "."
        )
    if spans.level.shape[1] > 1 and not law.bridges_exactly:
        across = spans.length[:, 1] > 0
        unit, span = data.describe(int(across.argmax()))
        cautions.append(
            f"{unit} has a gap across a change of stress {span} ({across.sum()} such increment(s) in all). "
            f"The sum of {type(law).__name__} increments at two stresses has no closed form here, so it "
            "is approximated by matching moments. Supply the reading at the change to avoid this."
        )
    return tuple(cautions)
