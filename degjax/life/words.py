"""Numbers, lives and stress levels as a reader would write them."""

import decimal
import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from degjax.core.stress import Stress
from degjax.io.units import unit_named

_MOST_DIGITS = 8
#: For a number that has no uncertainty to go by.
_EXACT_DIGITS = 4


def digits_for(value: float, spread: float, least: int = 3) -> int:
    """How many significant digits of `value` mean something, if it is known to within about `spread`."""
    if spread == 0:
        return max(least, _EXACT_DIGITS)
    if not (math.isfinite(value) and math.isfinite(spread) and value):
        return least
    places = [math.floor(math.log10(abs(each))) for each in (value, spread)]
    return min(max(places[0] - places[1] + 1, least), _MOST_DIGITS)


def rounded(value: float, digits: int = 2, rounding: str = decimal.ROUND_HALF_EVEN) -> str:
    """Such as "61,000", "19.0" or "0.42"."""
    if not math.isfinite(value) or value == 0:
        return {math.inf: "infinite", -math.inf: "-infinite", 0: "0"}.get(value, "unknown")
    # Noise in the last bits must not carry a bound over a whole digit.
    short = decimal.Context(digits, rounding).create_decimal(f"{value:.12g}")
    if not -4 <= short.adjusted() < 12:
        return f"{float(short):.{digits - 1}e}"
    return f"{short:,.{max(digits - 1 - short.adjusted(), 0)}f}"


def measured(value: float, spread: float, least: int = 3) -> str:
    """`value` in the digits that its `spread` supports. A chance just under 1 is not rounded up to certainty."""
    digits = digits_for(value, spread, least)
    if 1 - 1e-7 < value <= 1:
        return "1" if value == 1 else "over 0.9999999"
    if 0.99 < value < 1:
        digits = max(digits, int(-math.log10(1 - value)) + 2)
    return figure(value, digits) if spread == 0 and math.isfinite(value) else rounded(value, digits)


def figure(number: ArrayLike, digits: int = 4) -> str:
    """`number` to `digits` significant figures, but with no whole digit dropped and no needless exponent."""
    value = float(np.asarray(number))
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if 10**digits - 0.5 <= abs(value) < 1e12:
        return f"{value:,.0f}"
    if 1e-6 <= abs(value) < 1e-3:
        return np.format_float_positional(value, digits, fractional=False, trim="-")
    return f"{value + 0.0:,.{digits}g}"


def percent(share: float) -> str:
    return f"{100 * share:.10g} %"


def b_life(p: float) -> str:
    """The field's name for the time by which a share `p` have failed: "B10"."""
    return f"B{100 * p:.10g}"


def stress_level(stress: Stress, level: ArrayLike, named: bool = True) -> str:
    """ "323 K" for a temperature, whose unit says what it is; "40 mA" if the column is a unit; else "load 5"."""
    if stress.unit_label:
        return f"{figure(level, 5)} {stress.unit_label}"
    if not named:
        return figure(level, 5)
    if unit_named(stress.column) or stress.column.casefold() in ("volts", "amps", "watts"):
        return f"{figure(level, 5)} {stress.column}"
    return f"{stress.column} {figure(level, 5)}"


def stress_levels(stresses: Sequence[Stress], levels: Iterable[ArrayLike]) -> str:
    pairs = list(zip(stresses, levels, strict=True))
    several = sum(bool(stress.unit_label) for stress, _ in pairs) > 1
    return ", ".join(
        f"{stress.column} " * (several and bool(stress.unit_label)) + stress_level(stress, level)
        for stress, level in pairs
    )
