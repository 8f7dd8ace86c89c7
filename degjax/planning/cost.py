"""What a test costs."""

import dataclasses
from typing import NamedTuple

from degjax.core.schedules import checks
from degjax.errors import PlanError


def tidy(number: float) -> float:
    """`number` without the last bits of rounding error, so that 0.1 × 3 is 0.3."""
    return float(f"{number:.14g}")


class Bill(NamedTuple):
    units: int
    duration: float
    by_kind: dict[str, float]
    total: float


@dataclasses.dataclass(frozen=True)
class Cost:
    """Prices, in any one currency and in the model's unit of time.

    The cost of a test is::

        per_unit·units + per_reading·units·readings + (per_time + per_chamber_time·chambers)·duration

    Args:
        per_unit: The price of one test unit.
        per_reading: The price of measuring one unit once. The reading at time 0 is not counted.
        per_time: The price of one unit of time, charged once for the whole test.
        per_chamber_time: The price of one chamber for one unit of time. A constant-stress test has a chamber for each
            level, and a stepped test has one. A destructive test has one for each level at which specimens are aged.
    """

    per_unit: float = 0
    per_reading: float = 0
    per_time: float = 0
    per_chamber_time: float = 0

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            price = checks.number(field.name, getattr(self, field.name))
            if price < 0:
                raise PlanError(f"`{field.name}` is a price and cannot be negative, but it is {price}.")
            object.__setattr__(self, field.name, price)

    def by_kind(self, units: int, readings: float, duration: float, chambers: int) -> dict[str, float]:
        """The cost of each kind, for `units` units that are each read `readings` times."""
        return {
            "units": tidy(self.per_unit * units),
            "readings": tidy(self.per_reading * units * readings),
            "time": tidy(self.per_time * duration),
            "chambers": tidy(self.per_chamber_time * chambers * duration),
        }

    def bill(self, units: int, readings: float, duration: float, chambers: int) -> Bill:
        by_kind = self.by_kind(units, readings, tidy(duration), chambers)
        return Bill(units, tidy(duration), by_kind, tidy(sum(by_kind.values())))
