"""Numbers and stress levels as a reader would write them."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from degjax.models.estimate import Estimate
from degjax.models.model import Model
from degjax.models.stresses import Stress


def figure(value: float, digits: int = 4) -> str:
    """`value` to `digits` significant figures, but with no whole digit dropped and no needless exponent."""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    whole = 10**digits - 0.5 <= abs(value) < 1e12
    return f"{value:,.0f}" if whole else f"{value + 0.0:,.{digits}g}"


def percent(share: float) -> str:
    return f"{100 * share:.10g} %"


def stress_name(stress: Stress) -> str:
    """An axis label: the column, and its unit where the law knows one."""
    return f"{stress.column} ({stress.unit_label})" if stress.unit_label else stress.column


def stress_level(stress: Stress, level: float, named: bool = True) -> str:
    """ "323 K" for a temperature, whose unit says what it is; "volts 5" otherwise."""
    if stress.unit_label:
        return f"{figure(level, 5)} {stress.unit_label}"
    return f"{stress.column} {figure(level, 5)}" if named else figure(level, 5)


def stress_levels(stresses: Iterable[Stress], levels: Iterable[Any]) -> str:
    pairs = list(zip(stresses, levels, strict=True))
    several = sum(bool(stress.unit_label) for stress, _ in pairs) > 1
    return ", ".join(
        f"{stress.column} " * (several and bool(stress.unit_label)) + stress_level(stress, level)
        for stress, level in pairs
    )


def conditions(model: Model, at: Mapping[str, float]) -> str:
    """ "at 298 K (use)", or nothing for a model without stresses."""
    if not model.stresses:
        return ""
    use = all(at[stress.column] == stress.use for stress in model.stresses)
    return f"at {stress_levels(model.stresses, [at[column] for column in model.columns])}" + " (use)" * use


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def interval(estimate: Estimate) -> str:
    """The kind of an estimate's interval: "95 % Wald interval"."""
    return f"{percent(estimate.level)} {estimate.interval.replace('wald', 'Wald')} interval"
