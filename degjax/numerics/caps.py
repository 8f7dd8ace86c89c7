"""The most that any argument may ask for. docs/limits.md states each, and a test keeps the two alike."""

import itertools
from collections.abc import Iterable
from decimal import MAX_EMAX, Context, Decimal
from typing import NamedTuple, TypeVar

from degjax.errors import DegjaxError

Item = TypeVar("Item")


def written(number: float) -> str:
    """A size of any magnitude, even one that no float can hold."""
    return (
        f"{number:,.15g}"
        if abs(number) < 1e15
        else f"{Decimal(number).normalize(Context(prec=6, Emax=MAX_EMAX)):g}"
    )


class Cap(NamedTuple):
    """The `most` of something that sets an amount of work or memory, and what to do if more was asked for."""

    most: int
    remedy: str

    def check(self, name: str, size: float, error: type[DegjaxError] = DegjaxError) -> None:
        if size > self.most:
            raise error(f"{name} must be at most {written(self.most)}, not {written(size)}. {self.remedy}")

    def listed(self, name: str, items: Iterable[Item], error: type[DegjaxError] = DegjaxError) -> list[Item]:
        """`items` as a list. They are not read beyond the cap, so they may be endless."""
        if len(found := list(itertools.islice(items, self.most + 1))) > self.most:
            raise error(f"{name} can list at most {written(self.most)} entries, and has more. {self.remedy}")
        return found


_PARTS = "Ask for fewer, or for a part of them at a time."
_SCALE_UP = (
    "Check the number. For a test that large, take a smaller one: errors fall as the root of its size."
)

#: Of readings and of times, and of their reciprocals. The variance of a rate holds both, squared.
MAGNITUDE = Cap(10**50, "Give them in a unit that brings them nearer to 1.")

# Intervals, checks and posteriors
REPLICATES = Cap(1_000_000, "A few thousand are enough for most purposes.")
REFITTED = Cap(50_000_000_000, "Lower `replicates`. With so many readings the Wald interval is accurate.")
CHAINS = Cap(1_024, "Four are usual; for more draws, raise `draws`.")
DRAWS = Cap(10_000_000, "A few thousand draws in all are enough for most purposes.")
WARMUP = Cap(10_000_000, "A few hundred for each chain are usual; more will not cure a poor model.")
EXPORTED = Cap(200_000_000, "Leave that group out, or sample fewer draws.")
#: Each needs a whole distribution, or the information of a test, of its own.
SLOW_DRAWS = Cap(10_000, "A few hundred are enough; leave it out for the default.")

# Questions
ANSWERS = Cap(20_000_000, _PARTS)
EVALUATIONS = Cap(200_000_000, "Ask about fewer times or units at once, or lower `draws` or `replicates`.")
#: Each is a fit, a plan or a row of the report.
CASES = Cap(2_000, _PARTS)

# Tests and plans
UNITS = Cap(10_000_000, _SCALE_UP)
READINGS = Cap(10_000_000, "Check the number, or read less often.")
RAMP_READINGS = Cap(100_000, "Check the number, or read less often.")
TIMES = Cap(256, "For more, give `interval` and `readings`.")
LEVELS = Cap(10_000, "Merge levels that are alike.")
COUNTED_LEVELS = Cap(16, "A number asks for that many levels. For one level of that size, put it in a list.")
PLANNED_LEVELS = Cap(256, "Use fewer, or fill in the test and evaluate it.")
CELLS = Cap(200, "Merge cells that are alike.")
COUNTED_CELLS = Cap(16, "For more, list them.")
FREE_READINGS = Cap(128, "Ask for fewer, or space them evenly.")
BUDGET = Cap(10**15, "Check it, or give it and the prices in a larger unit of money.")
SIMULATED = Cap(50_000_000, "Lower `units` or `readings`, or simulate the test in parts.")
WORK_ORDER_ROWS = Cap(200_000, "Use the plan's summary().")
EXACT_TERMS = Cap(100_000, "The default is accurate, since the rest of the sum is taken as an integral.")

# Maintenance
PATHS = Cap(100_000_000, "The default is enough unless failures are very rare.")
UNITS_SOLD = Cap(10**12, "Check the number, or multiply the answer's `per_unit` by it.")
