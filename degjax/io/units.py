"""Units of measurement, as they are written after a number or in a heading."""

import functools
import re
from typing import NamedTuple, TypeVar

import numpy as np

from degjax.errors import DataError

DAY = 86400.0
_Values = TypeVar("_Values", float, np.ndarray)


class Unit(NamedTuple):
    """(number + `offset`) * `factor` is the same for all units of one `kind`."""

    name: str
    kind: str
    factor: float = 1.0
    offset: float = 0.0

    def into(self, other: "Unit", values: _Values) -> _Values:
        if self.kind != other.kind:
            raise DataError(f"A number in {self.name} cannot be converted to {other.name}. Use one of them.")
        if self[2:] == other[2:]:
            return values
        with np.errstate(over="ignore"):
            converted = (values + self.offset) * self.factor / other.factor - other.offset
        if np.any(np.abs(converted) > 1e290):
            raise DataError(f"A number in {self.name} is too large to convert to {other.name}. Correct it.")
        # 358.15 K is the same level as 85 °C, and not one that differs in the last digit.
        return (
            converted.round(9)
            if self.kind == "temperature" and isinstance(converted, np.ndarray)
            else converted
        )


_TIME_WORDS = {
    Unit("seconds", "time", 1.0): "s sec secs second seconds sekunden",
    Unit("minutes", "time", 60.0): "min mins minute minutes minuten",
    Unit("hours", "time", 3600.0): "h hr hrs hour hours std stunde stunden heure heures hora horas",
    Unit("kilohours", "time", 3.6e6): "kh khr khrs khours kilohour kilohours",
    Unit("days", "time", DAY): "d day days tag tage jour jours",
    Unit("weeks", "time", 7 * DAY): "w wk wks week weeks woche wochen",
    Unit("months", "time", 365.25 / 12 * DAY): "mo mos mth mths month months monat monate mois",
    Unit("years", "time", 365.25 * DAY): "y yr yrs year years jahr jahre",
    Unit("cycles", "cycles"): "cyc cycle cycles zyklus zyklen",
}
TIME_UNITS = {unit.name: unit for unit in _TIME_WORDS}
_TIMES = {word: unit for unit, words in _TIME_WORDS.items() for word in words.split()}
#: Alone, these more often mean something else.
_LOOSE_TIMES = frozenset({"s", "d", "w", "y", "min", "std", "tag", "mo", "mos", "second"})

TEMPERATURES = {
    "C": Unit("°C", "temperature", 1.0, 273.15),
    "F": Unit("°F", "temperature", 5 / 9, 459.67),
    "K": Unit("K", "temperature"),
}
_DEGREES = re.compile(r"(?:[°º˚o]|deg(?:rees?)?\.?)? ?(c|f|k|celsius|centigrade|fahrenheit|kelvins?)", re.I)
_PREFIXES = {
    "": 1.0,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
}
_BASES = {
    **{
        base: base
        for base in ("V", "A", "W", "Hz", "N", "Pa", "m", "g", "lm", "lx", "cd", "Ah", "Wh", "bar", "dB")
    },
    **dict.fromkeys(("\u03a9", "\u2126", "ohm", "Ohm", "ohms", "Ohms"), "\u03a9"),
}
_METRIC = {
    prefix + written: Unit(prefix + written, base, factor)
    for prefix, factor in _PREFIXES.items()
    for written, base in _BASES.items()
} | {f"{prefix}F": Unit(f"{prefix}F", "farad", _PREFIXES[prefix]) for prefix in "pnuµμm"}
_HUMIDITY = re.compile(r"% ?r\.? ?[hf]\.?|rh", re.I)

_BRACKETED = re.compile(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]\s*$")
_WORDS = re.compile(r"[A-Z]?[a-z]+|[^\W\d_]+")
_OF_TIME = re.compile(r"time|age|aging|ageing|duration|elapsed|exposure|zeit|dauer|^t[\W_]", re.I)
_OF_HEAT = re.compile(r"(?:.*temp(?:eratur)?e?|t[jac]?)[\W_]*?(?:in )?((?:°|deg)? ?[cfk])", re.I)
_HEAT_LAST = re.compile(r"(?:°|(?<![a-z])deg) ?[cfk]$|(?<![a-z])(?:celsius|fahrenheit|kelvin)$", re.I)


def time_unit_named(text: str) -> Unit | None:
    return _TIMES.get(text.strip().rstrip(".").casefold())


def unit_named(text: str) -> Unit | None:
    """The unit of anything but time, if it is a known one."""
    text = text.strip().replace("℃", "°C").replace("℉", "°F")
    if text != "k" and (degrees := _DEGREES.fullmatch(text)):  # 5k is five thousand
        return TEMPERATURES[degrees[1][0].upper()]
    return Unit("% RH", "humidity") if _HUMIDITY.fullmatch(text) else _METRIC.get(text)


@functools.lru_cache(256)
def unit_of_time(heading: str) -> str | None:
    """The unit that a time column's heading states, as in "Hours", "Time (h)" or "age_days"."""
    heading = str(heading)
    if bracketed := _BRACKETED.search(heading):
        unit = time_unit_named(bracketed[1])
        return unit.name if unit else None
    if re.search(r"\d|\bper\b|^[kK][\W_]|thousand", heading):  # "1000 h" is no hour
        return None
    timed = _OF_TIME.search(heading) is not None
    words = [word.casefold() for word in _WORDS.findall(heading)]
    named = {_TIMES[word].name for word in words if word in _TIMES and (timed or word not in _LOOSE_TIMES)}
    return named.pop() if len(named) == 1 else None


@functools.lru_cache(256)
def unit_in_heading(heading: str) -> Unit | None:
    """The unit that any other heading states, as in "If (mA)", "Temp_C" or "kelvin"."""
    heading = str(heading).strip().replace("℃", "°C").replace("℉", "°F")
    if bracketed := _BRACKETED.search(heading):
        return unit_named(bracketed[1])
    if last := _HEAT_LAST.search(heading):
        return unit_named(last[0])
    heat = _OF_HEAT.fullmatch(heading) if len(heading) > 2 else None  # Tc is the temperature of a case
    return unit_named(heat[1].upper()) if heat else None
