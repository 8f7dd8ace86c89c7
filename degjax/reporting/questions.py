"""One question about a life: its answer, its wording, and the answer that a rival model would give."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from degjax.errors import DegjaxError, ModelWarning, Option, intercepting, warn
from degjax.life.estimate import Estimate, IntervalOptions
from degjax.life.lifetime import Lifetime
from degjax.life.source import ParameterSource
from degjax.life.time_unit import with_unit
from degjax.life.words import measured
from degjax.reporting import wording

_VAGUE = 10


class Question(NamedTuple):
    """The "quantile" at shares failed, the "mean", or the "reliability" at times, and the interval wanted."""

    kind: str
    argument: ArrayLike | None = None
    level: float = 0.95
    how: IntervalOptions = IntervalOptions()

    def put_to(self, life: Lifetime) -> Estimate:
        """The answer; for a fleet, flat arrays in the order of its units."""
        arguments = [] if self.argument is None else [self.argument]
        found = getattr(life, self.kind)(*arguments, self.level, **self.how.given())
        if isinstance(found, Estimate):
            return found
        lower, upper = (found.get(end, found["value"]) for end in ("lower", "upper"))
        return Estimate(found["value"], found.get("std_error", 0.0), lower, upper, self.level)

    def under(self, rival: ParameterSource, life: Lifetime) -> Estimate | None:
        """The answer for the same new unit under another model, if it has one. Its warnings are not given."""
        at = {column: level for column, level in life.at.items() if column in rival.model.columns}
        threshold, start = life.request
        if threshold is not None and start is None and rival.origin is None and rival.starts is None:
            start = start_of(life)
        try:
            with intercepting(lambda _: None):
                other = rival.lifetime(threshold, at=life.history or at, start=start, method=life.method)
                return self._replace(how=IntervalOptions()).put_to(other)
        except DegjaxError:
            return None

    def label(self, life: Lifetime) -> str:
        noun = "life" if life.units is None else "remaining life"
        if self.kind == "mean":
            return "mean life (MTTF)" if life.units is None else f"mean {noun}"
        number = np.asarray(self.argument).item()
        if self.kind == "quantile":
            return f"{(wording.b_life if life.units is None else wording.percent)(number)} {noun}"
        return f"reliability at {wording.duration(life, number, 6)}"

    def written(self, life: Lifetime, value: float, std_error: float = math.inf) -> str:
        """With its unit, in three digits or as many more as its `std_error` supports."""
        if self.kind == "reliability":
            return wording.chance(value)
        return with_unit(measured(value, std_error), None if math.isinf(value) else life.time_unit)


def warn_of_intervals(life: Lifetime, asked: list[Question], found: list[Estimate], name: str = "") -> None:
    """Of answers that are too vague to use, or that contradict each other. `name` tells one source from others."""
    where, which = f" {wording.conditions(life.source.model, life.at)}".rstrip(), f" ({name})" * bool(name)
    if asked[0].kind != "reliability" and found[0].upper > _VAGUE * found[0].lower:
        warn(
            f"The interval of the {asked[0].label(life)}{where} spans more than a factor of {_VAGUE}, so the figure "
            f"is only a rough guide. More units, a longer test or a lower stress would narrow it.{which}",
            ModelWarning,
        )
    pairs = zip(asked, found, strict=True)
    ends = sorted((q.argument, each.lower, each.upper) for q, each in pairs if q.kind == "quantile")
    ends = [each for each in ends if np.isfinite(each[2])]
    if found[0].interval == "wald" and len(ends) > 1 and (np.diff(np.array(ends), axis=0) < 0).any():
        warn(
            f"The Wald intervals of the life{where} contradict one another, since a later quantile has an earlier "
            "bound. The data are too few for that approximation. Use "
            + Option("interval", "profile")
            + f".{which}",
            ModelWarning,
        )


def start_of(life: Lifetime) -> float:
    """The reading that a new unit's life is counted from."""
    gauge, threshold = life.source.gauge, life.threshold or 0.0
    if gauge.direction is None:
        # The life does not record on which side of the threshold a start given to it lay.
        gauge = replace(
            gauge, direction="down" if gauge.start is not None and gauge.start > threshold else "up"
        )
    return float(gauge.reading(gauge.level(threshold) - life.distance))
