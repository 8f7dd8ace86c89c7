"""Numbers and stress levels as a reader would write them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.core.contract import AbstractModel
from degjax.core.stress import Stress
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.io.units import unit_of_time
from degjax.life.answer import conditions_in_words
from degjax.life.changing import Equivalent
from degjax.life.estimate import Estimate
from degjax.life.lifetime import Lifetime
from degjax.life.time_unit import Timed, unit_of, with_unit
from degjax.life.values import ParameterValues
from degjax.life.words import b_life as b_life
from degjax.life.words import figure as figure
from degjax.life.words import percent as percent
from degjax.life.words import stress_level as stress_level
from degjax.life.words import stress_levels as stress_levels


def chance(value: float) -> str:
    """A probability, with enough digits to tell it from 1 and never rounded to certainty."""
    if value > 1 - 1e-6:
        return "over 99.9999 %"
    digits = 3 if value < 0.99 else min(int(1 - np.log10(1 - value)) + 1, 6)
    return "under 0.0001 %" if value < 1e-6 else f"{figure(100 * value, digits)} %"


def stress_name(stress: Stress) -> str:
    """An axis label: the column, and its unit where the law knows one and the column does not end with it."""
    unit = stress.unit_label
    if not unit or re.search(rf"(?<![^\W_])°?{unit.lstrip('°')}\W*$", stress.column):
        return stress.column
    return f"{stress.column} ({unit})"


def standardised_levels(stresses: Sequence[Stress], levels: Float[np.ndarray, " stresses"]) -> str:
    return stress_levels(stresses, (each.physical(x) for each, x in zip(stresses, levels, strict=True)))


def span(stress: Stress, standardised: Float[np.ndarray, " levels"]) -> str:
    low, high = (
        stress_level(stress, each, False) for each in np.sort(stress.physical(standardised))[[0, -1]]
    )
    return f"at {low}" if low == high else f"from {low} to {high}"


def conditions(model: AbstractModel, at: Mapping[str, float]) -> str:
    """ "at 298 K (use)", or nothing for a model without stresses."""
    constant = model.stresses and not isinstance(at, Equivalent)
    use = constant and all(at[stress.column] == stress.use for stress in model.stresses)
    return conditions_in_words(model, at) + " (use)" * bool(use)


def acceleration(model: AbstractModel) -> str:
    """What the acceleration factor is a ratio of."""
    high, use = (
        stress_levels(model.stresses, [getattr(s, end) for s in model.stresses]) for end in ("high", "use")
    )
    return f"The acceleration factor says how many times as fast units wear at {high} as at {use}."


def size(data: Data | Failures) -> str:
    """Such as "45 readings on 9 units, up to 2000 hours (falling, start 100)"."""
    return (
        repr(data).partition("\n")[0].partition(": ")[2].replace(" readings of value on ", " readings on ", 1)
    )


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def interval(estimate: Estimate) -> str:
    """The kind of an estimate's interval: "95 % Wald interval"."""
    return f"{percent(estimate.level)} {estimate.interval.replace('wald', 'Wald')} interval"


def signal(source: ParameterValues) -> str:
    """The name of what is measured: the last of the columns, for readings and for failures alike."""
    return str(source.columns[-1])


def time_name(source: Timed) -> str:
    """An axis label for the time of a source or of data: the column, and its unit unless it says that itself."""
    column, unit = str(source.columns.time), unit_of(source)
    return column if unit in (None, unit_of_time(column)) else f"{column} ({unit})"


def time_unit(subject: ParameterValues | Lifetime, several: bool = True) -> str | None:
    """ "hours", or unless there are `several`, "hour"."""
    unit = subject.time_unit if isinstance(subject, Lifetime) else unit_of(subject)
    return unit if several or unit is None else unit.removesuffix("s")


def in_time_units(subject: ParameterValues | Lifetime, label: str) -> str:
    """The label of a quantity that is a time."""
    source = subject.source if isinstance(subject, Lifetime) else subject
    unit = time_unit(subject) or str(source.columns.time)
    return label if unit.lower() == "time" else f"{label} ({unit})"


def duration(subject: ParameterValues | Lifetime, value: ArrayLike, digits: int = 3) -> str:
    """ "18.1 months"; the number alone if the unit is not known."""
    return with_unit(figure(value, digits), time_unit(subject))
