"""Whether the likelihoods of two fits measure the same thing."""

import numpy as np
from jaxtyping import Float, Shaped

from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.inference.maximum import Maximum


def _observations(data: Data | Failures) -> tuple[Shaped[np.ndarray, " count"], ...]:
    """Increments stand for readings too: the wear since the same start has the same density."""
    if isinstance(data, Failures):
        return data.time, data.failed, data.marker
    steps, read = data.increments, ~np.isnan(data.value)
    single = (data.time[read], data.value[read], data.side[read]) if data.read_once else (np.zeros(0),) * 3
    remarked = read & (data.remarks.limited | (data.repeats > 1))
    remarks = (each[remarked] for each in (data.time, data.value, data.side, data.repeats, data.repeat_sd))
    return steps.begin, steps.end, steps.before, steps.after, *single, *remarks


def _readings(fit: Maximum) -> tuple[Float[np.ndarray, " count"], ...]:
    """The times and the values of the readings whose density a likelihood is."""
    if not isinstance(fit.data, Data):
        return ()
    rows = fit.model.observed_rows(fit.data)
    return fit.data.time[rows], fit.data.value[rows]


def _same_data(one: Maximum, other: Maximum) -> bool:
    pairs = zip(_observations(one.data), _observations(other.data), strict=True)
    alike = one.model.reads is other.model.reads
    return one.data is other.data or (alike and all(np.array_equal(*pair, equal_nan=True) for pair in pairs))


def _treatment(lumps: Float[np.ndarray, " count"]) -> str:
    if lumps.max() < 0:
        return "a density for every increment"
    if np.isinf(lumps.max()):
        return f"a probability for {(lumps >= 0).sum()} censored reading(s)"
    if lumps.max() > 0:
        return f"a probability for readings rounded to a resolution of {lumps.max():g}"
    return f"a probability for {(lumps >= 0).sum()} increment(s) of 0"


def mismatch(one: Maximum, other: Maximum) -> str | None:
    """Why the likelihood of `one` cannot be set against that of `other`; None if it can."""
    if not _same_data(one, other):
        return "it was fitted to different data"
    if one.gauge.transform != other.gauge.transform:
        scales = ["log readings" if fit.gauge.transform else "plain readings" for fit in (one, other)]
        return f"the transform differs ({scales[0]} against {scales[1]})"
    own, others = _readings(one), _readings(other)
    limited = one.readings is not None and (one.readings.remarks.limited & (one.readings.time > 0)).any()
    if limited and one.model.uses_limits != other.model.uses_limits:
        return "one model uses the readings that are only a limit, and the other leaves them out"
    if not all(map(np.array_equal, own, others)):
        return (
            f"its likelihood is of other readings ({len(own[0])} against {len(others[0])}), since one model describes "
            "each unit's first reading and the other counts from it"
        )
    if one.model.normalised != other.model.normalised:
        kinds = [
            "an exact density" if fit.model.normalised else "a saddlepoint density" for fit in (one, other)
        ]
        return f"it has {kinds[0]}, against {kinds[1]}, and a saddlepoint density does not integrate to 1"
    if reason := measure_mismatch(one, other):
        return reason
    if one is not other and (one.outdated or other.outdated):
        return "one of the two was saved before `resolution` meant rounding, and needs fitting again"
    return None


def measure_mismatch(one: Maximum, other: Maximum) -> str | None:
    """For fits to the same data, where one has a probability and the other a density; None if nowhere."""
    own, others = (fit.model.prepare(fit.data).lumps for fit in (one, other))
    return None if np.array_equal(own, others) else f"it has {_treatment(own)}, against {_treatment(others)}"
