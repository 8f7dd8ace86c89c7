"""Try a plan at its real size: does the fit of a simulated run have the error that was promised?"""

import math
from statistics import NormalDist
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from degjax.core.schedules.test import AbstractTest
from degjax.core.support import POSITIVE
from degjax.errors import FitError
from degjax.inference.likelihood import LogLikelihood, Maxima
from degjax.inference.refit import refit
from degjax.numerics.arrays import HostTheta
from degjax.numerics.batching import concatenate, take
from degjax.numerics.newton import Ascent
from degjax.planning.objective import Matrices
from degjax.planning.problem import Precision, Problem
from degjax.planning.simulation import Rehearsal, errors_of, promised_error

#: A promise holds if the simulated error is within this share of it, and at most that share of the fits fail.
TOLERANCE, MOST_FAILED = 0.11, 0.05
_BRIEF, _FEWEST, _FIRST, _MOST = 16, 64, 256, 1024  # runs
_PRECISE = 0.2  # a standard error on the scale of its interval
_WORK = 6e6  # plain log-densities that one round of all the fits may take
_STEPS = 60  # of Newton's method, from the true values
_LARGEST = 200_000  # readings in a test


class Trial(NamedTuple):
    """What `runs` simulated runs of a plan gave, at the planning values of its leading model.

    `failed` is the share with no estimate. `delivered` is the root mean square error of the rest, to set beside the
    `promised` standard error. `scores` holds each one's estimate and standard error, on the scale of its interval.
    """

    runs: int
    failed: float
    promised: float
    delivered: float
    spread: float  # the standard deviation of the estimates
    scores: Float[np.ndarray, "2 fits"]

    @property
    def ratio(self) -> float:
        """Of the simulated error to the promised one, by whichever measure is further from it."""
        return max(
            (each / self.promised for each in (self.delivered, self.spread)), key=lambda each: abs(each - 1)
        )

    @property
    def noise(self) -> float:
        """The relative standard error of a simulated error."""
        return 1 / math.sqrt(2 * self.runs)

    @property
    def holds(self) -> bool:
        """Whether nearly every run gave an estimate, with an error close to the promised one."""
        return self.failed <= MOST_FAILED and abs(self.ratio - 1) <= max(TOLERANCE, 2.5 * self.noise)

    def shows(self, required: float, confidence: float) -> float:
        """The share of runs whose lower bound is above `required`, which is on the scale of `scores`."""
        estimate, error = self.scores
        return float((estimate - NormalDist().inv_cdf(confidence) * error > required).sum() / self.runs)

    def __repr__(self) -> str:
        if not math.isfinite(self.delivered):
            return f"hardly any of {self.runs:,} simulated runs could be fitted"
        failed = f", and {100 * self.failed:.2g} % of them gave no estimate" * (self.failed >= 0.005)
        return f"{self.runs:,} simulated runs had {self.delivered / self.promised:.2f} times the promised error{failed}"


def _affordable_runs(problem: Problem, rehearsal: Rehearsal, test: AbstractTest) -> int:
    """So many fits take a few seconds. Rounded readings and life tests need more for each row than it declares."""
    prepared = rehearsal.prepared
    rows = sum(jax.tree.leaves(block)[0].size for block in prepared.observed)
    each = prepared.row_cost * (24 if test.divides == "time" else 1 if problem.resolution is None else 8)
    runs = int(_WORK / (rows * each + prepared.count / 16))
    return 0 if runs < _FEWEST / 8 else min(max(runs, _FEWEST), _MOST)


def _summary(problem: Problem, fits: Maxima, promised: float) -> Trial:
    source, runs, good = problem.source, len(fits.ok), take(fits, fits.ok)
    if fits.ok.sum() < 10:
        return Trial(runs, 1 - float(fits.ok.mean()), promised, math.inf, math.inf, np.zeros((2, 0)))
    if problem.objective.gradient is None:
        # A positive parameter misses by a factor. Its skew says nothing against the plan.
        positive = np.array([each == POSITIVE for each in source.model.supports.values()])
        factors = np.divide(good.theta, source.theta, out=np.ones(good.theta.shape), where=positive)
        misses = np.where(positive, source.theta * np.log(factors), good.theta - source.theta)[:, source.free]
        with np.errstate(all="ignore"):
            sizes = [
                np.linalg.slogdet(each)[1]
                for each in (misses.T @ misses / len(misses), np.atleast_2d(np.cov(misses.T)))
            ]
        delivered, spread = np.nan_to_num(
            np.exp(np.array(sizes) / (2 * source.free.sum())), nan=np.inf, posinf=np.inf
        ).tolist()
        return Trial(runs, 1 - float(fits.ok.mean()), promised, delivered, spread, np.zeros((2, 0)))
    _, errors, scores = errors_of(
        problem.criterion.quantity(source), source.theta, good.theta, good.covariance
    )
    with np.errstate(all="ignore"):
        delivered, spread = (
            (np.sqrt((errors**2).mean()), errors.std(ddof=1)) if len(errors) > 9 else (np.inf, np.inf)
        )
    return Trial(
        runs, 1 - len(errors) / runs, promised, float(delivered), float(np.fmin(spread, np.inf)), scores
    )


def _briefly(
    problem: Problem, rehearsal: Rehearsal, information: Matrices, gradient: HostTheta
) -> Trial | None:
    """A few runs settle it where the information is exact and the test is precise; None if they do not.

    To first order an estimate's error is linear in the score, and then has just the promised size. So the errors
    are measured against those first-order errors of the same runs, which removes nearly all their chance variation.
    """
    source, objective, free = rehearsal.source, problem.objective, rehearsal.source.free
    exact = objective.cheap and not any(each.spread for each in source.model.declared.values())
    if not exact or problem.until is not None or problem.in_hand or rehearsal.analysed:
        return None
    quantity, weights = (
        problem.criterion.quantity(source),
        np.linalg.solve(information[..., 0], gradient[free]),
    )
    promised, link = math.sqrt(weights @ gradient[free]), quantity.support
    if promised > _PRECISE * link.slope(link.linked(np.asarray(problem.objective.value))):
        return None

    def keep(likelihood: LogLikelihood, ascent: Ascent) -> tuple[Maxima, Float[np.ndarray, " runs"]]:
        truth = likelihood.position(source.theta)
        slopes = likelihood(np.tile(truth, (_BRIEF, 1)), np.arange(_BRIEF)).gradient
        return likelihood.maxima(ascent), slopes @ np.linalg.solve(likelihood.jacobian(truth)[free], weights)

    fits, linear = refit(source, rehearsal.prepared, free, _BRIEF, 0, keep, steps=_STEPS)
    if not fits.ok.all():
        return None
    _, errors, scores = errors_of(quantity, source.theta, fits.theta, fits.covariance)
    if len(errors) < _BRIEF or (errors - linear).std() > 0.35 * linear.std():
        return None
    delivered, spread = np.sqrt((errors**2).mean() / (linear**2).mean()), errors.std() / linear.std()
    trial = Trial(_BRIEF, 0.0, promised, promised * float(delivered), promised * float(spread), scores)
    return trial if abs(trial.ratio - 1) < 0.7 * TOLERANCE else None


def tried(problem: Problem, test: AbstractTest, precision: Precision, thorough: bool = False) -> Trial | None:
    """The trial of a filled `test`; None if that would take too long. It stops early if the verdict is plain,
    unless it is `thorough`."""
    bill, readings = problem.bill(test), problem.groups(test).readings[0, 0].sum()
    if bill.units * (1 if test.divides == "time" else readings) > _LARGEST:
        return None
    rehearsal = Rehearsal.of(problem, test)
    if not (most := _affordable_runs(problem, rehearsal, test)):
        return None
    source, objective = problem.source, problem.objective
    single = len(objective.theta) == 1
    gradient = None if objective.gradient is None else objective.gradient[0]
    if not single and (linear := problem.criterion.linearise(source, source.theta[None])):
        gradient = linear[1][0]
    promised = math.exp(precision.losses[0] / 2) if single else promised_error(problem, test, [gradient])[0]
    try:
        if not problem.in_hand:
            source.model.check_estimable(rehearsal.prepared)
    except FitError:
        return Trial(_FIRST, 1.0, promised, math.inf, math.inf, np.zeros((2, 0)))
    if (
        single
        and gradient is not None
        and not thorough
        and (brief := _briefly(problem, rehearsal, precision.information, gradient))
    ):
        return brief
    fits = rehearsal.fits(min(most, _FIRST), 0, steps=_STEPS)
    trial = _summary(problem, fits, promised)
    off = abs(trial.ratio - 1) - TOLERANCE
    plain = (
        trial.failed > 3 * MOST_FAILED
        or off > 6 * trial.noise
        or (off < -1.3 * trial.noise and trial.failed < 0.02)
    )
    if most < _FIRST + _FEWEST or (plain and not thorough):
        return trial
    return _summary(problem, concatenate([fits, rehearsal.fits(most - _FIRST, 1, steps=_STEPS)]), promised)
