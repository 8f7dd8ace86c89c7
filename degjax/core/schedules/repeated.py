"""What the tests share in which each unit is read again and again: when the readings fall."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from jaxtyping import Float

from degjax.core.schedules import checks
from degjax.core.schedules.schedule import Schedule
from degjax.core.schedules.test import AbstractTest
from degjax.errors import PlanError, suggest

_SPACINGS = ("even", "free")


@dataclasses.dataclass(frozen=True, repr=False)
class RepeatedTest(AbstractTest):
    """A subclass has the fields `interval` and `readings`, for which `times` may stand."""

    _: dataclasses.KW_ONLY
    spacing: str = "even"
    min_readings: int = 1
    max_interval: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("interval", checks.positive)
        self._check("max_interval", checks.positive)
        object.__setattr__(self, "min_readings", checks.readings("min_readings", self.min_readings, 0))
        if self.spacing not in _SPACINGS:
            raise PlanError(f"There is no spacing {self.spacing!r}. {suggest(self.spacing, _SPACINGS)}")
        given = getattr(self, self.timing[0])
        if given is not None and (self.times is not None or self.spacing == "free"):
            other = "`times`" if self.times is not None else 'spacing="free"'
            raise PlanError(f"`interval` spaces the readings evenly, and {other} does not. Give one of them.")
        longest = self.gaps.max(initial=self.given_interval or 0)
        if self.max_interval is not None and longest > self.max_interval * (1 + 1e-9):
            raise PlanError(
                f"The test has max_interval={self.max_interval}, but two readings are {longest:g} apart. "
                "Change one of them."
            )

    @property
    def gaps(self) -> Float[np.ndarray, " readings"]:
        gaps = np.diff(self.ages_read, prepend=0.0)
        return gaps[:0] if len(gaps) and np.ptp(gaps) <= 1e-8 * gaps[0] else gaps

    @property
    def given_interval(self) -> float | None:
        if self.times is None:
            return super().given_interval
        return float(self.ages_read[-1] / len(self.ages_read))

    @property
    def longest_gap(self) -> float:
        return self.max_interval or np.inf

    @property
    def chooses_times(self) -> bool:
        return self.spacing == "free" and self.times is None

    def _total(self, name: str) -> int | None:
        """How many readings there are in all, by the field `name` or by `times`."""
        given, listed = getattr(self, name), len(self.ages_read)
        if listed and given not in (None, listed):
            raise PlanError(
                f"`times` lists {listed} readings after time 0, but {name}={given}. Leave `{name}` out."
            )
        return listed or given

    def _timing_fields(self, *counts: str) -> tuple[str, ...]:
        """Those that a filled test must have."""
        return () if self.times is not None else ("times",) if self.chooses_times else ("interval", *counts)

    def settings(self) -> dict[str, object]:
        found = super().settings()
        return found if self.times is None else found | {"times": self.times}

    def schedules(self, columns: tuple[str, ...]) -> list[Schedule]:
        """At uneven times, each reading is a step of its own."""
        if not len(gaps := self.gaps):
            return self.outlines(columns)
        return [
            Schedule(units, np.repeat(stress, readings, axis=0), np.ones(len(gaps), dtype=int), gaps)
            for units, stress, readings, *_ in self.outlines(columns)
        ]

    def _filled(self, interval: float, times: Sequence[float], **counts: object) -> Self:
        """The test with these fields. `times` are chosen ones, if it `chooses_times`."""
        timing: dict[str, object] = {"times": times} if self.chooses_times else {}
        timing |= {"interval": interval} if self.times is None and not self.chooses_times else {}
        return dataclasses.replace(self, **timing, **counts)  # type: ignore[arg-type]
