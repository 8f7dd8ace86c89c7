"""The cheapest test that is likely to show that a required life is met."""

import dataclasses
import math
from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from degjax.analysis.result import Average
from degjax.core.schedules import checks
from degjax.errors import Call, PlanError
from degjax.planning.problem import Problem
from degjax.planning.solving import Solution
from degjax.planning.trial import Trial, tried

_ROUNDS = 6
_NORMAL = NormalDist()


@dataclasses.dataclass(frozen=True)
class Requirement:
    """With this `chance`, the lower bound at this `confidence` should exceed `required`."""

    required: float
    chance: float
    confidence: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "required", checks.number("required", self.required))
        for name in ("chance", "confidence"):
            if not 0.5 <= checks.number(name, getattr(self, name)) < 1:
                raise PlanError(
                    f"`{name}` is at least 0.5 and below 1, such as 0.9, not {getattr(self, name)}."
                )


class Margins(NamedTuple):
    """On the scale of the interval: what is `required`, and how far above it each draw or model is, by `weights`.
    `scale` turns a relative error into an error on that scale."""

    required: float
    above: Float[np.ndarray, " cases"]
    weights: Float[np.ndarray, " cases"]
    scale: float

    @classmethod
    def of(cls, problem: Problem, required: float) -> "Margins":
        if not problem.criterion.has_quantity:
            raise PlanError(
                Call("DOptimal") + " has no one quantity for `required` to refer to. Give a `budget`."
            )
        link, members = problem.criterion.quantity(problem.source).support, problem.objective.members
        if not link.contains(required):
            raise PlanError(
                f"`required` is a value of the {problem.criterion.label}, so it must be {link}, not {required:g}."
            )
        values = np.concatenate([each.values for each in members])
        # Here a model counts by its own weight, of which a plan uses the root.
        weights = np.concatenate(
            [np.full(len(each.values), each.weight**2 / len(each.values)) for each in members]
        )
        value, goal = problem.value or 0.0, float(link.linked(np.asarray(required)))
        scale = abs(value) / float(link.slope(link.linked(np.asarray(value))))
        return cls(goal, link.linked(values) - goal, weights / weights.sum(), scale)

    def chance(self, relative_error: float, confidence: float) -> float:
        from scipy.special import ndtr

        return float(
            self.weights @ ndtr(self.above / (relative_error * self.scale) - _NORMAL.inv_cdf(confidence))
        )

    def allowed_error(self, chance: float, confidence: float) -> float:
        from scipy.optimize import brentq

        return math.exp(
            brentq(lambda log: self.chance(math.exp(log), confidence) - chance, -60, 20, xtol=1e-10)
        )


def demonstration(
    problem: Problem, requirement: Requirement, cheapest: Callable[[float], Solution], trial: bool
) -> tuple[Solution, Trial | None, str, list[str]]:
    """The plan that `cheapest` gives for a relative error, its trial, what it will show in words, and any warning."""
    required, chance, confidence = dataclasses.astuple(requirement)
    margins, label = Margins.of(problem, required), problem.criterion.worded(problem.time_unit)
    if (met := float(margins.weights @ (margins.above > 0))) <= chance + 1e-9:
        why = f"the {label} is {problem.measured(f'{problem.value:.5g}')}"
        if len(margins.above) > 1:
            why = f"the chance that the {label} is that high is only {100 * met:.0f} %"
        raise PlanError(
            f"No test is likely enough to show that the {label} exceeds required={required:g}: at the planning values "
            f"{why}. Lower `required`" + " or `chance`" * (met > 0.5) + ", or improve the product."
        )
    # With a wide margin the smallest test would do on paper, but its bound could not be trusted.
    error = min(margins.allowed_error(chance, confidence), 0.5 / margins.scale)
    centre = float(problem.criterion.quantity(problem.source).linked(problem.source.theta[None], True)[0][0])
    for left in reversed(range(_ROUNDS)):
        found = cheapest(error)
        own = found.precision.std_error / abs(problem.value or 1.0)
        likely, test = (
            margins.chance(own, confidence),
            tried(problem, *found[:2], thorough=True) if trial else None,
        )
        if test is None:
            sound = True
            break
        # What simulation takes off the chance at the planning values, it is taken to take off everywhere.
        asymptotic = Margins(0.0, np.array([centre - margins.required]), np.ones(1), 1.0)
        expected = asymptotic.chance(test.promised / abs(problem.value or 1.0) * margins.scale, confidence)
        likely = min(likely, likely + test.shows(margins.required, confidence) - expected)
        false = test.shows(centre, confidence) - (1 - confidence)
        # Each is allowed a little for the chance error of the simulation.
        sound = likely >= chance - 0.5 * math.sqrt(chance * (1 - chance) / test.runs)
        sound &= false <= 0.03 + 0.4 / math.sqrt(test.runs)
        if sound or not left:
            break
        z = _NORMAL.inv_cdf(confidence)
        gap = (z + _NORMAL.inv_cdf(float(np.clip(likely, 0.2, chance)))) / (z + _NORMAL.inv_cdf(chance))
        try:
            cheapest(tighter := own * float(np.clip(gap if likely < chance else 0.8, 0.6, 0.98)))
        except PlanError:
            break
        error = tighter
    text = (
        f"a chance of {100 * max(likely, 0):.0f} % that the {100 * confidence:g} % lower bound on the {label} "
        f"exceeds {problem.measured(f'{required:,.6g}')}"
    )
    doubt = (
        f"No test within the limits was found to reach chance={chance:g} with a bound that holds in simulation. This "
        f"one has {text}, and in a test so small that bound may be too high. Allow more units or time."
    )
    wider = (
        "The chance is that for the bound of a fit of one model. The bound of "
        + Call("analyse")
        + " also allows for "
        "doubt about the model, so it is lower and passes less often. To rely on that one, ask for a higher `chance`."
    )
    return found, test, text, [doubt] * (not sound) + [wider] * isinstance(problem.source, Average)
