"""The life to quote, in one sentence, and whether it meets a requirement."""

import decimal
import html
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from degjax.core.contract import AbstractModel
from degjax.life import words
from degjax.life.changing import Equivalent
from degjax.life.estimate import Estimate
from degjax.life.threshold import Threshold, share_of_start
from degjax.life.time_unit import with_unit
from degjax.life.values import ParameterValues

_LIGHT = re.compile(
    r"lum[ei]n|flux|light|intensity|radian|bright|(?<![a-z])(?:lm|lux)(?![a-z])", re.IGNORECASE
)
_FINEST = 12


def conditions_in_words(model: AbstractModel, at: Mapping[str, float]) -> str:
    """ "at 35 °C", or nothing for a model without stresses."""
    if not model.stresses:
        return ""
    if isinstance(at, Equivalent):
        levels = [float(f"{at[column]:.3g}") for column in model.columns]
        return f"under a history (in effect {words.stress_levels(model.stresses, levels)})"
    return f"at {words.stress_levels(model.stresses, [at[column] for column in model.columns])}"


def failure_in_words(source: ParameterValues, threshold: Threshold | None) -> str:
    """When a unit counts as failed; nothing for a model that is told of the failures themselves."""
    if threshold is None or not source.model.needs_threshold:
        return ""
    signal, share = str(source.columns[-1]), share_of_start(threshold)
    subject = "its reading" if signal == "value" else f"its reading of {signal}"
    if share is None:
        return f"A unit fails when {subject} reaches {words.figure(float(threshold), 8)}."
    lighting = f" (L{100 * share:.10g})" * (share < 1 and _LIGHT.search(signal) is not None)
    moves = "falls" if share < 1 else "rises"
    return f"A unit fails when {subject} {moves} to {words.percent(share)} of its start{lighting}."


def unit_in_words(source: ParameterValues, unit: str | None) -> str:
    """What to say of times that have no `unit` to write after them."""
    return "" if unit or source.premise else f"Times are in the unit of the column {source.columns.time!r}."


@dataclass(frozen=True, eq=False, repr=False)
class LifeAnswer:
    """A life as an engineer would quote it. Made by a lifetime's `answer`, and printed as a few sentences.

    Attributes:
        p: The share of units that have failed by then: 0.1 for the B10 life.
        level: The confidence of `lower`, and also of `upper`, each taken as a one-sided bound.
        required: The life that was asked for, if one was.
        concerns: What makes the answer doubtful, in sentences. The bounds do not allow for these.
    """

    p: float
    level: float
    required: float | None
    concerns: tuple[str, ...]
    #: The two-sided interval whose ends are the two bounds.
    _estimate: Estimate
    _conditions: str
    _definitions: tuple[str, ...]
    #: What the figure rests on in place of data, if it does.
    _premise: str
    _one_model: bool

    @property
    def value(self) -> float:
        """The best estimate of the life."""
        return float(self._estimate.value)

    @property
    def lower(self) -> float:
        """The life is at least this, with confidence `level`."""
        return float(self._estimate.lower)

    @property
    def upper(self) -> float:
        """The life is at most this, with confidence `level`."""
        return float(self._estimate.upper)

    @property
    def verdict(self) -> Literal["met", "not met", "not shown"] | None:
        """ "met" if `lower` reaches the required life, "not met" if `upper` falls short of it, else "not shown".

        Assumed values and priors show nothing. With no required life it is None.
        """
        if self.required is None:
            return None
        if self._premise or self._estimate.interval == "none":
            return "not shown"
        return (
            "met" if self.lower >= self.required else "not met" if self.upper < self.required else "not shown"
        )

    def __float__(self) -> float:
        return self.value

    def _timed(self, number: str) -> str:
        unit = self._estimate.unit
        return number if number == "infinite" else with_unit(number, "h" if unit == "hours" else unit)

    def _written(self, time: float, rounding: str = decimal.ROUND_HALF_EVEN) -> str:
        """In the digits that the data support, or as many more as keep it on its own side of the required life."""
        known = self._estimate.interval != "none"
        digits = words.digits_for(time, (self.value - self.lower) / 4 if known else 0, 2)
        for each in range(digits, _FINEST):
            text = words.rounded(time, each, rounding)
            if self.required is None or not math.isfinite(time):
                break
            if (float(text.replace(",", "")) < self.required) == (time < self.required):
                break
        return self._timed(text)

    @property
    def _assurance(self) -> str:
        kind = "probability" if self._estimate.interval == "credible" else "confidence"
        return f"with {words.percent(self.level)} {kind}"

    @property
    def sentence(self) -> str:
        """Such as "B10 life at 35 °C: 61,000 h; at least 47,000 h with 95 % confidence." The bound is rounded down."""
        name = " ".join(filter(None, [words.b_life(self.p), "life", self._conditions]))
        premise = f", from {self._premise}" * bool(self._premise)
        if self._estimate.interval == "none":
            return f"{name}: {self._written(self.value)}{premise or ', over all that the data allow'}."
        bound = self._written(self.lower, decimal.ROUND_FLOOR)
        return f"{name}: {self._written(self.value)}; at least {bound} {self._assurance}{premise}."

    @property
    def judgement(self) -> str:
        """The `verdict` in a sentence, with its reason; empty with no required life."""
        if self.required is None:
            return ""
        lead = f"The required life of {self._timed(words.figure(self.required, _FINEST))} is {self.verdict}"
        if self._premise:
            return f"{lead}: that takes data, and there are none."
        if self._estimate.interval == "none":
            return f"{lead}: a predictive figure has no bound to judge it by."
        if self.verdict == "not shown":
            side = "falls short of it, but the data allow a longer life"
            side = side if self.value < self.required else "reaches it, but the lower bound does not"
            return f"{lead}: the estimate {side}. More data are needed to decide."
        if self.verdict == "not met":
            lead += (
                f": the life is at most {self._written(self.upper, decimal.ROUND_CEILING)} {self._assurance}"
            )
        return f"{lead}." + " That stands only if the concerns can be dismissed." * bool(self.concerns)

    @property
    def meaning(self) -> str:
        """What the figure stands for, in words."""
        sentences = [
            f"{words.b_life(self.p)} is the time by which {words.percent(self.p)} of units have failed.",
            *self._definitions,
            "The bound takes this one model to be right." * self._one_model,
        ]
        return " ".join(filter(None, sentences))

    def _lines(self) -> list[str]:
        concerns = (f"Concern: {text}" for text in self.concerns)
        return [*filter(None, [self.sentence, self.judgement, self.meaning]), *concerns]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        first, *rest = map(html.escape, self._lines())
        return f"<p><b>{first}</b></p>" + "".join(f"<p>{line}</p>" for line in rest)
