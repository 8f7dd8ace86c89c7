"""Planning values from a pilot at one stress and a guess about use conditions (Lim 2015, section 4.1)."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from degjax.core.contract import AbstractModel
from degjax.core.schedules import checks
from degjax.data.readings import Data
from degjax.errors import ModelError, PlanError
from degjax.inference.maximum import Maximum
from degjax.life.source import Assumed, ParameterSource
from degjax.life.threshold import Threshold
from degjax.life.time_unit import stated_unit
from degjax.numerics.guard import guarded


def _pilot_values(model: AbstractModel, pilot: Data | ParameterSource) -> ParameterSource:
    """`pilot` as values of `model` without its stress."""
    options = {name: each for name, each in model.options().items() if name != "accelerate"}
    kind: Callable[..., AbstractModel] = type(model)
    plain = kind(**options)
    plain = plain.fix({name: each for name, each in model.fixed.items() if name in plain.names})
    if isinstance(pilot, Data):
        column = model.columns[0]
        aged = (pilot.time > 0) | (pilot.between == "ramps")
        if pilot.has(column) and len(np.unique(pilot.column(column)[aged])) > 1:
            raise PlanError(f"The pilot ran at several levels of {column!r}. Plan from dj.fit(model, pilot).")
        return Maximum.find(plain, pilot)
    if (
        not isinstance(pilot, ParameterSource)
        or type(pilot.model) is not type(model)
        or pilot.model.names != plain.on_gauge(pilot.gauge, pilot.params).names
    ):
        raise PlanError(f"`pilot` must be readings from dj.read, or a fit or assumed values of {plain!r}.")
    return pilot


@guarded("The slope", PlanError)
def assume_from_pilot(
    model: AbstractModel,
    pilot: Data | ParameterSource,
    *,
    at: float,
    threshold: Threshold,
    probability: float,
    time: float,
    start: float | None = None,
) -> Assumed:
    """Values for `model` that agree with a pilot at one stress and with a guessed failure rate in service.

    The pilot fixes every parameter at its own level. The slope is then the one at which a unit at use
    conditions fails by `time` with the given `probability`.

    Args:
        model: A process with one stress, which accelerates one parameter.
        pilot: The pilot's readings, or a fit or assumed values of the same process without a stress.
        at: The level of stress in the pilot.
        threshold, start: As in `.lifetime`.
        probability: The guessed chance that a unit fails by `time` at use conditions.
    """
    from scipy.optimize import brentq

    if (
        not isinstance(model, AbstractModel)
        or not (model.needs_threshold and model.repeated)
        or (len(model.terms), len(model.accelerate)) != (1, 1)
    ):
        raise PlanError(
            "One guess settles one slope, so the model must follow units, and have one stress with one slope, on one "
            f"parameter, not {model!r}."
        )
    name, (slope,) = model.accelerate[0], model.slopes_of(model.accelerate[0])
    if {name, slope} & model.fixed.keys():
        raise PlanError(f"The guess settles {name!r} and {slope!r}, so the model must not fix them.")
    if not 0 < checks.number("probability", probability) < 1:
        raise PlanError(f"`probability` is between 0 and 1, such as 0.001, not {probability}.")
    stress = float(model.standardise(np.array([[checks.number("at", at)]]), "at=")[0, 0])
    if stress <= 0:
        raise PlanError(f"The pilot must be harsher than use conditions, but at={at}. Check that level.")
    pilot = _pilot_values(model, pilot)

    gauge = pilot.gauge if start is None else replace(pilot.gauge, start=start)
    model = model.on_gauge(gauge, pilot.params)

    starts = pilot.starts if start is None else None

    def values(log_factor: float) -> Assumed:
        slopes = {slope: log_factor / stress}
        factor = math.exp(model.log_factor(name, slopes, np.array([stress])))
        params = pilot.params | {name: pilot.params[name] / factor} | slopes
        return Assumed(
            model,
            np.asarray(model.vector(params)),
            gauge,
            pilot.columns,
            starts,
            kept_time_unit=stated_unit(pilot),
        )

    life = values(0).lifetime(threshold)
    survival = life.quantity("reliability", checks.positive("time", time))

    def excess(log_factor: float) -> float:
        """The log odds of failing by `time`, less the guess."""
        odds = -survival.linked(values(log_factor).theta[None], gradient=True)[0][0]
        return float(np.clip(odds, -1e6, 1e6)) - math.log(probability / (1 - probability))

    if excess(0) <= 0:
        raise PlanError(
            f"Even at the pilot's stress the chance of failing by {time:g} is less than {probability:g}, so "
            "the guess implies no acceleration. Check `probability`, `time` and `threshold`."
        )
    for most in (2, 5, 10, 20, 40):
        try:
            if excess(most) < 0:
                return values(brentq(excess, 0, most, xtol=1e-12))
        except ModelError:
            break
    raise PlanError(
        f"No slope of {name!r} makes the chance of failing by {time:g} as small as {probability:g}: the "
        "scatter of the process alone makes it larger. Check the guess, or accelerate another parameter."
    )
