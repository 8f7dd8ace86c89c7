"""How far a test went, and how far beyond it an answer lies."""

import numpy as np

from degjax.life.lifetime import Lifetime
from degjax.parts.stresses import Stress
from degjax.reporting import wording
from degjax.reporting.plots.histories import datasets_of, tested_levels


def span(stress: Stress, levels: np.ndarray) -> str:
    low, high = (wording.stress_level(stress, each, False) for each in (levels.min(), levels.max()))
    return f"at {low}" if low == high else f"from {low} to {high}"


def reach(life: Lifetime, headline: float | None) -> str:
    """How far a life lies beyond what was tested, in stress and in time; nothing if it lies within."""
    source, tested, sentences = life.source, tested_levels(life.source), []
    for stress, levels in zip(source.model.stresses if len(tested) else (), tested.T, strict=False):
        at = life.at[stress.column]
        if not (levels.min() <= at <= levels.max() or np.isclose(at, levels).any()):
            level = wording.stress_level(stress, at, False)
            sentences.append(f"{stress.column} was tested {span(stress, levels)}, not at {level}")
    longest = max((float(data.time.max()) for data in datasets_of(source)), default=np.inf)
    if headline is not None and life.units is None and headline > 1.05 * longest:
        sentences.append(f"the test ended at {wording.duration(source, longest, 4)}")
    return f"This is an extrapolation: {', and '.join(sentences)}." if sentences else ""
