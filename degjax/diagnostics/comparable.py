"""Whether the likelihoods of two fits measure the same thing."""

from typing import TYPE_CHECKING

import numpy as np

from degjax.diagnostics.significance import paths_of

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit


def _observations(fit: "Fit") -> tuple[np.ndarray, ...]:
    if fit.model.life_test:
        return fit.data.time, fit.data.failed, fit.data.marker
    steps = fit.data.increments
    return steps.begin, steps.end, steps.before, steps.after


def _same_data(one: "Fit", other: "Fit") -> bool:
    if one.data is other.data:
        return True
    if one.model.life_test != other.model.life_test:
        return False
    pairs = zip(_observations(one), _observations(other), strict=True)
    return all(np.array_equal(first, second, equal_nan=True) for first, second in pairs)


def _lumps(fit: "Fit") -> np.ndarray:
    """For each increment: the size up to which its term is a probability, or -1 where that is a density."""
    process, layout = paths_of(fit, "This comparison")
    sizes = layout.values
    lumps = np.where(process.zero_allowed & (sizes.size == 0), 0.0, -1.0)
    limit = layout.spans.limit
    return lumps if sizes.below is None or limit is None else np.where(sizes.below, limit, lumps)


def _treatment(lumps: np.ndarray) -> str:
    if lumps.max() < 0:
        return "a density for every increment"
    kind = "of 0" if lumps.max() == 0 else "below its resolution"
    return f"a probability for {(lumps >= 0).sum()} increment(s) {kind}"


def mismatch(one: "Fit", other: "Fit") -> str | None:
    """Why the likelihood of `one` cannot be set against that of `other`; None if it can."""
    if not _same_data(one, other):
        return "it was fitted to different data"
    if one.gauge.transform != other.gauge.transform:
        scales = ["log readings" if fit.gauge.transform else "plain readings" for fit in (one, other)]
        return f"the transform differs ({scales[0]} against {scales[1]})"
    if one.model.normalised != other.model.normalised:
        kinds = [
            "an exact density" if fit.model.normalised else "a saddlepoint density" for fit in (one, other)
        ]
        return f"it has {kinds[0]}, against {kinds[1]}, and a saddlepoint density does not integrate to 1"
    return measure_mismatch(one, other)


def measure_mismatch(one: "Fit", other: "Fit") -> str | None:
    """For fits to the same data, where one has a probability and the other a density; None if nowhere."""
    if not one.model.life_test and not np.array_equal(own := _lumps(one), others := _lumps(other)):
        return f"it has {_treatment(own)}, against {_treatment(others)}"
    return None
