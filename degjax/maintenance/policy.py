"""What the rules for replacement share: the prices, the cost per unit time, and how both are put in words."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from degjax.errors import ModelError
from degjax.life.display import Printed
from degjax.life.estimate import Estimate
from degjax.life.time_unit import per, with_unit
from degjax.life.words import digits_for
from degjax.maintenance.table import RARE, Points
from degjax.numerics.scalars import positive

_LARGEST_RATIO = 1e9


class Prices(NamedTuple):
    """The whole cost of a `planned` replacement, and of one after a `failure`."""

    planned: float
    failure: float

    @classmethod
    def checked(cls, planned: float, failure: float) -> "Prices":
        prices = cls(float(positive("planned", planned)), float(positive("failure", failure)))
        if prices.failure > _LARGEST_RATIO * prices.planned:
            raise ModelError(
                f"failure={failure:g} is more than {_LARGEST_RATIO:g} times planned={planned:g}, so the answer would "
                "rest on chances that no test can show. Check that both are in one currency."
            )
        return prices

    def of_cycle(self, chance: Points | float) -> Points | float:
        """The mean cost of one unit's service, if it ends in failure with this chance."""
        return self.planned + (self.failure - self.planned) * chance


def figure(value: float, digits: int = 4) -> str:
    return f"{float(f'{value:.{digits}g}'):,.15g}" if np.isfinite(value) else "infinity"


def percent(share: float) -> str:
    return f"{100 * share:.{3 if share < 0.999 else 5}g} %"


def with_interval(estimate: Estimate, as_percent: bool = False, digits: int | None = None) -> str:
    digits = digits or digits_for(float(estimate.value), float(estimate.std_error))
    figures = map(float, (estimate.value, estimate.lower, estimate.upper))
    value, lower, upper = (percent(each) if as_percent else figure(each, digits) for each in figures)
    value = with_unit(value, estimate.unit)
    if estimate.interval == "none":
        return value
    return f"{value} ({100 * estimate.level:g} % interval {lower} to {upper})"


def why_never(prices: Prices, never_fail: float, otherwise: str) -> str:
    if never_fail >= RARE:
        return (
            f"the chance that a unit never fails is {percent(never_fail)}, and in the long run such a unit is "
            "installed and costs nothing more"
        )
    if prices.failure <= prices.planned:
        return "a failure costs no more than a planned replacement"
    return otherwise


def left_out(never_fail: float) -> tuple[str, ...]:
    text = (
        f"The chance of {percent(never_fail)} that a unit never fails is left out of the cost of running to "
        "failure, since it would tell only after very many replacements."
    )
    return (text,) * (1e-6 < never_fail < RARE)


@dataclass(frozen=True, eq=False, repr=False)
class Policy(Printed):
    """A rule for replacing units, beside the rule of waiting until they fail."""

    #: Whether the rule costs less than running to failure. If not, the figures are those of running to failure.
    pays: bool
    #: The long-run cost per unit time under the rule, and with no preventive replacement.
    cost_rate: Estimate
    run_to_failure: Estimate
    #: The chance that a unit fails before the rule replaces it.
    failure_chance: Estimate
    #: Which life this is of; why the rule never pays, if it does not; and what else should be known.
    subject: tuple[str, ...]
    reason: str
    notes: tuple[str, ...]
    time_unit: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._put_in(per(self.time_unit), "cost_rate", "run_to_failure")

    def _put_in(self, unit: str | None, *estimates: str) -> None:
        for name in estimates:
            object.__setattr__(self, name, replace(getattr(self, name), unit=unit))

    def _time(self, time: float) -> str:
        return with_unit(figure(time), self.time_unit)

    @property
    def saving(self) -> float:
        """The share of the cost of running to failure that the rule saves."""
        return 1 - float(self.cost_rate) / float(self.run_to_failure) if self.pays else 0.0

    def _worded(self, advice: str) -> list[str]:
        rate = "" if self.time_unit else " per unit of time"
        if self.pays:
            lines = [
                advice,
                f"That costs {with_interval(self.cost_rate)}{rate}, against "
                f"{figure(float(self.run_to_failure), 3)} for running to failure: a saving of {percent(self.saving)}.",
                f"The chance of a failure before replacement is {with_interval(self.failure_chance, True)}.",
            ]
        else:
            lines = [
                f"Preventive replacement never pays, because {self.reason}.",
                f"Running to failure costs {with_interval(self.run_to_failure)}{rate}.",
            ]
        return list(dict.fromkeys([*lines, *self.subject, *(f"Note: {text}" for text in self.notes)]))

    def _table(self, *first: Estimate) -> pd.DataFrame:
        rows = (*first, self.cost_rate, self.failure_chance, self.run_to_failure)
        table = pd.concat([each.summary() for each in rows])
        return table[["value"]] if all(each.interval == "none" for each in rows) else table
