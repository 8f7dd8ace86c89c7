"""What the usual headings of a laboratory's table stand for."""

import re

from degjax.io.cells import LESSER_SUMMARIES, SUMMARIES, without_unit, word
from degjax.io.units import unit_in_heading

_WHERE = (
    r"(?:(?:test|chamber|oven|amb|ambient|applied|relative|rel|junction|case|board|room|set|drive|forward|bias"
    r"|stress|aging|ageing) ?)"
)
_HEAT = r"temp|temperature|temperatur|kelvin|celsius|fahrenheit|humidity|rh|feuchte"
_OTHER = r"volts?|voltage|current|amps|stress|load|pressure|irradiance|frequency"
_SUFFIX = r"(?: ?(?:level|set ?point|°?[cfk]|deg ?[cf]|[km]?[va]|%))?"
_CLIMATE = re.compile(
    rf"(?:{_WHERE}?(?:{_HEAT})|{_WHERE}t|t ?(?:amb|case|oven|chamber|j|junction)){_SUFFIX}|°[cf]|% ?rh"
)
_STRESS = re.compile(rf"{_WHERE}?(?:{_OTHER}){_SUFFIX}")
_GROUP = re.compile(
    r"(?:test )?(?:oven|chamber|ofen|furnace|bath|rack|board|tray|fixture|lot|batch|wafer|part|product|type|model"
    r"|group|condition|cell|leg|source|supplier|vendor|material|parameter|quantity)(?: ?(?:no|nr|number|name|id|#))?"
)
_UNIT = re.compile(
    r"(?:test )?(?:unit|sample|specimen|device|dut|led|lamp|item|serial|s/?n|slot|position|pos|socket|channel|probe"
    r"|pr[üu]fling|coupon|panel|battery|resistor|capacitor|module|id)(?: ?(?:no|nr|number|name|id|label|#))?"
)
_REPEAT = re.compile(
    r"(?:rep|repl|replicate|repeat|repetition|trial|run|reading|meas|measurement|messung|shot|try|operator)"
    r"(?: ?(?:no|nr|number|id|#))?|no|nr|n|#"
)
_INDEX = re.compile(r"|unnamed: \d+|#|index|no|nr|row|step|reading|inspection")
_CONTROL = re.compile(
    r"\b(?:control|ctrl|ctl|ref|reference|referenz|golden|witness|dummy|standard|unaged|monitor)(?![a-z])"
)
_LIMIT = re.compile(
    r"\b(?:spec|limit|lsl|usl|lcl|ucl|threshold|target|nominal|criterion|tolerance|grenzwert|l[5-9]0)\b"
)
_SUMMARY = re.compile(r"\b(?:mean|average|avg|median|stdev|mittelwert)\b|^\D*\b(?:std|total|sum)\b\D*$")


def _plain(heading: str) -> str:
    return word(without_unit(heading))


def names_climate(heading: str) -> bool:
    unit = unit_in_heading(heading) if not re.search(r"\d", str(heading)) else None
    return _CLIMATE.fullmatch(_plain(heading)) is not None or (
        unit is not None and unit.kind in ("temperature", "humidity")
    )


def names_stress(heading: str) -> bool:
    return names_climate(heading) or _STRESS.fullmatch(_plain(heading)) is not None


def kind_of_stress(heading: str) -> str | None:
    """ "temperature" or "humidity", if the heading names one."""
    if not names_climate(heading):
        return None
    return "humidity" if re.search(r"humid|rh|feuchte", heading, re.IGNORECASE) else "temperature"


def names_group(heading: str) -> bool:
    """Such as an oven, a lot or a product."""
    return _GROUP.fullmatch(_plain(heading)) is not None


def names_unit(heading: str) -> bool:
    return _UNIT.fullmatch(_plain(heading)) is not None


def names_repeat(heading: str) -> bool:
    return _REPEAT.fullmatch(_plain(heading)) is not None


def names_index(heading: str) -> bool:
    return _INDEX.fullmatch(word(str(heading))) is not None


def names_control(heading: str) -> bool:
    return _CONTROL.search(word(heading)) is not None


def names_limit(heading: str) -> bool:
    return _LIMIT.search(word(heading)) is not None


def names_summary(heading: str, beside_others: bool = False) -> bool:
    """Min and Max may be labels, so they count only `beside_others` that are summaries."""
    text = word(heading)
    return (
        text in SUMMARIES or _SUMMARY.search(text) is not None or (beside_others and text in LESSER_SUMMARIES)
    )
