"""Run a plan many times in simulation, to see whether its asymptotic errors hold at its real size."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.analysis.repeats import Sampled, refit_as_analysed
from degjax.analysis.result import Average
from degjax.core.prepared import PreparedData
from degjax.core.schedules import checks
from degjax.core.schedules.schedule import simulated_size
from degjax.core.schedules.test import AbstractTest
from degjax.data.gauge import Gauge
from degjax.errors import DegjaxError, ModelError, PlanError, PlanWarning, intercepting, warn
from degjax.inference.likelihood import LogLikelihood, Maxima
from degjax.inference.maximum import Maximum
from degjax.inference.refit import checked_replicates, prepared_test, refit
from degjax.life.derived import quantity_of
from degjax.life.leaving import Leaving
from degjax.life.quantity import Quantity
from degjax.life.rehearsal import curtailed, simulated_run
from degjax.life.source import Assumed, ParameterSource
from degjax.numerics.arrays import HostTheta, HostThetas, Information
from degjax.numerics.batching import progress_bar, take
from degjax.numerics.newton import STEPS
from degjax.numerics.scalars import whole_number
from degjax.planning.criteria import labels
from degjax.planning.problem import Problem

Errors = Float[np.ndarray, " fits"]
#: Each fit's estimate and standard error, on the scale of its interval.
Scores = Float[np.ndarray, "2 fits"]


class Rehearsal(NamedTuple):
    """A filled test, ready to be simulated from the planning values and fitted by their own model."""

    source: ParameterSource
    prepared: PreparedData
    leaving: Leaving | None
    in_hand: Information | None
    analysed: bool

    @classmethod
    def of(cls, problem: Problem, test: AbstractTest) -> Self:
        source, objective = problem.source, problem.objective
        prepared = prepared_test(
            source, dataclasses.replace(test, resolution=problem.resolution), objective.leaving
        )
        in_hand = objective.in_hand[0] if problem.in_hand else None
        analysed = isinstance(problem.source, Average) and isinstance(prepared, Sampled) and in_hand is None
        return cls(source, prepared, objective.leaving, in_hand, analysed)

    def fits(self, replicates: int, seed: int, progress: bool = False, steps: int = STEPS) -> Maxima:
        (source, prepared, leaving, in_hand, analysed), label = self, "Simulated tests" if progress else None
        if analysed:
            return refit_as_analysed(source, prepared, leaving, replicates, seed, label)
        return refit(
            source,
            prepared,
            source.free,
            replicates,
            seed,
            LogLikelihood.maxima,
            label,
            leaving,
            in_hand,
            steps,
        )


def _linked(quantity: Quantity, thetas: HostThetas) -> tuple[Float[np.ndarray, " draws"], HostThetas]:
    """`quantity.linked` with gradients, and NaN for the rows at which it cannot be computed."""
    try:
        return quantity.linked(thetas, gradient=True)
    except ModelError:
        if len(thetas) == 1:
            return np.full(1, np.nan), np.full(thetas.shape, np.nan)
        halves = [_linked(quantity, half) for half in np.array_split(thetas, 2)]
        return np.concatenate([half[0] for half in halves]), np.concatenate([half[1] for half in halves])


@np.errstate(all="ignore")
def _scores(
    quantity: Quantity, thetas: HostThetas, covariances: Float[np.ndarray, "fits parameters parameters"]
) -> Scores:
    linked, gradients = _linked(quantity, thetas)
    return np.array([linked, np.sqrt(np.einsum("ri,rij,rj->r", gradients, covariances, gradients))])


@np.errstate(all="ignore")
def _errors(quantity: Quantity, truth: HostTheta, scores: Scores) -> tuple[float, Errors, Scores]:
    centre = float(quantity.linked(truth[None], gradient=True)[0][0])
    errors = quantity.support.natural(scores[0]) - quantity.support.natural(centre)
    return centre, errors[np.isfinite(errors)], scores[:, np.isfinite(errors)]


def errors_of(
    quantity: Quantity,
    truth: HostTheta,
    thetas: HostThetas,
    covariances: Float[np.ndarray, "fits parameters parameters"],
) -> tuple[float, Errors, Scores]:
    """The true value on the link scale; and the errors and scores of those fits that give a finite one."""
    return _errors(quantity, truth, _scores(quantity, thetas, covariances))


def promised_error(
    problem: Problem, test: AbstractTest, gradients: Sequence[HostTheta | None]
) -> list[float]:
    """The asymptotic errors of quantities with these gradients, at the planning values of the leading model."""
    objective = problem.objective.alone
    if len(objective.theta) > 1:
        objective = objective.at(problem.source.theta, None)
    information = problem.precision(test, objective).information[..., None]
    each = (dataclasses.replace(objective, gradient=take(gradient, None)) for gradient in gradients)
    return [math.exp(own.loss_of(information)[0] / 2) for own in each]


def _quantities(problem: Problem, source: ParameterSource, parameters: bool) -> dict[str, Quantity]:
    found = {
        label: criterion.quantity(source)
        for label, (criterion, _) in zip(labels(problem.criteria), problem.criteria, strict=True)
        if criterion.has_quantity and (parameters or criterion.of_life)
    }
    for name in problem.objective.names if parameters else ():
        found[f"{name} (parameter)" if name in found else name] = quantity_of(source.model, name)
    return found


def _truth(problem: Problem, given: object) -> ParameterSource:
    source = problem.source
    if not isinstance(given, ParameterSource):
        raise PlanError(
            f"`truth` is a model with values, such as model.assume({{...}}) or a Fit; not a {type(given).__name__}."
        )
    if problem.in_hand:
        raise PlanError(
            "The data in hand came from the planning values, so a second stage cannot be checked under another "
            "`truth`. Evaluate the test without in_hand, and check that."
        )
    if given.model.columns != source.model.columns:
        raise PlanError(
            f"`truth` has the stresses {given.model.columns}, but the plan has {source.model.columns}. Give it the "
            "same columns, in the same order; their laws may differ."
        )
    # Values that say nothing of the readings are read as the plan's are.
    unread = given.gauge == Gauge() and given.origin is None and source.gauge != Gauge()
    gauge = dataclasses.replace(source.gauge, start=source.start_reading()) if unread else given.gauge
    return Assumed.of(given.model, given.params, gauge, given.columns, given.starts)


def _fits_under(
    problem: Problem, truth: ParameterSource, test: AbstractTest, replicates: int, seed: int, progress: bool
) -> Iterator[Maximum | DegjaxError]:
    """The plan's model, fitted as a user would to each run that is drawn from `truth`; or why it could not be."""
    model, test = problem.source.model, dataclasses.replace(test, resolution=problem.resolution)
    with progress_bar("Simulated tests" if progress else None, replicates) as advance:
        for run in range(replicates):
            data = simulated_run(truth, test, np.random.default_rng([seed, run]))
            try:
                with intercepting(lambda _: None):
                    found: Maximum | DegjaxError = Maximum.find(model, data)
            except DegjaxError as error:
                found = error
            advance(1)
            yield found


def _misspecified(
    problem: Problem, truth: ParameterSource, test: AbstractTest, replicates: int, seed: int, progress: bool
) -> tuple[dict[str, Quantity], dict[str, Scores], str]:
    """The true quantities, the scores of the fits, and the first reason why one failed."""
    own = problem.source.model
    alike = type(truth.model) is type(own) and (truth.model.names, truth.model.stresses) == (
        own.names,
        own.stresses,
    )
    if not (quantities := _quantities(problem, truth, alike)):
        raise PlanError(
            "The parameters of another model are not those of the plan's, so there is nothing to compare. Plan for "
            "a quantile, the mean life or a reliability."
        )
    scores: dict[str, list[Scores]] = {name: [np.zeros((2, 0))] for name in quantities}
    reason = ""
    for fit in _fits_under(problem, truth, test, replicates, seed, progress):
        try:
            if isinstance(fit, DegjaxError):
                raise fit
            with intercepting(lambda _: None):
                asked = _quantities(problem, fit, alike)
        except DegjaxError as error:
            reason = reason or f" The first failure: {error}"
            continue
        for name, quantity in asked.items():
            scores[name].append(_scores(quantity, fit.theta[None], fit.theta_covariance[None]))
    return quantities, {name: np.hstack(each) for name, each in scores.items()}, reason


def simulation_check(
    problem: Problem,
    test: AbstractTest,
    replicates: int,
    seed: int,
    level: float,
    progress: bool,
    truth: ParameterSource | None,
) -> pd.DataFrame:
    if not 0 < checks.number("level", level) < 1:
        raise PlanError(f"`level` is between 0 and 1, such as 0.95, not {level}.")
    readings = simulated_size(
        curtailed(problem.source, test, problem.objective.leaving), test.divides != "time"
    )
    replicates, seed = checked_replicates(replicates, readings), whole_number("seed", seed)
    source, reason = (
        problem.source,
        " The test is too small for this model, whatever its asymptotic error says.",
    )
    planned = quantities = _quantities(problem, source, True)
    if truth is None:
        truth, fits = source, Rehearsal.of(problem, test).fits(replicates, seed, progress)
        good = take(fits, fits.ok)
        scores = {
            name: _scores(each, *good[:2]) if fits.ok.any() else np.zeros((2, 0))
            for name, each in planned.items()
        }
    else:
        truth = _truth(problem, truth)
        quantities, scores, reason = _misspecified(problem, truth, test, replicates, seed, progress)
    if (fitted := min(each.shape[1] for each in scores.values())) < 2:
        raise PlanError(f"Only {fitted} of {replicates} simulated tests could be fitted." + reason)
    gradients = [planned[name].gradients(source.theta[None])[0] for name in quantities]
    rows, z = {}, NormalDist().inv_cdf((1 + level) / 2)
    for (name, quantity), promised in zip(
        quantities.items(), promised_error(problem, test, gradients), strict=True
    ):
        centre, errors, (linked, error) = _errors(quantity, truth.theta, scores[name])
        if len(errors) < 2:
            raise PlanError(
                f"Hardly any simulated test gave a finite {quantity.name}. The test is too small."
            )
        with np.errstate(all="ignore"):
            rows[name] = {
                "true": float(quantity.support.natural(centre)),
                "bias": errors.mean(),
                "std_dev": errors.std(ddof=1),
                "rmse": np.sqrt((errors**2).mean()),
                "asymptotic_error": promised,
                "coverage": (np.abs(linked - centre) <= z * error).mean(),
                "failed_fits": replicates - len(errors),
            }
    table = pd.DataFrame.from_dict(rows, orient="index")
    if (failed := table["failed_fits"].max()) > 0.05 * replicates:
        warn(
            f"{failed} of {replicates} simulated tests gave no estimate. The other columns describe only the "
            "rest, and so flatter the plan." + reason * (truth is not source),
            PlanWarning,
        )
    return table
