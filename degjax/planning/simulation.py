"""Run a plan many times in simulation, to see whether its asymptotic errors hold at its real size."""

import dataclasses
import math
from statistics import NormalDist

import numpy as np
import pandas as pd
from jaxtyping import Float

from degjax.core.schedules import checks
from degjax.core.schedules.test import AbstractTest
from degjax.errors import ModelError, PlanError, PlanWarning, warn
from degjax.inference.refit import refit_simulated
from degjax.life.derived import quantity_of
from degjax.life.quantity import Quantity
from degjax.numerics.arrays import HostTheta, HostThetas
from degjax.planning.problem import Problem


def _linked(quantity: Quantity, thetas: HostThetas) -> tuple[Float[np.ndarray, " draws"], HostThetas]:
    """`quantity.linked` with gradients, and NaN for the rows at which it cannot be computed."""
    try:
        return quantity.linked(thetas, gradient=True)
    except ModelError:
        if len(thetas) == 1:
            return np.full(1, np.nan), np.full(thetas.shape, np.nan)
        halves = [_linked(quantity, half) for half in np.array_split(thetas, 2)]
        return np.concatenate([half[0] for half in halves]), np.concatenate([half[1] for half in halves])


def _row(
    quantity: Quantity,
    truth: HostTheta,
    thetas: HostThetas,
    covariances: Float[np.ndarray, "draws parameters parameters"],
    z: float,
) -> tuple[dict[str, float], float, int]:
    """Errors of the estimates `thetas`, their coverage, and how many of them give the quantity a finite value."""
    (centre,), _ = quantity.linked(truth[None], gradient=True)
    true = float(quantity.support.natural(centre))
    linked, gradients = _linked(quantity, thetas)
    with np.errstate(all="ignore"):
        errors = quantity.support.natural(linked) - true
        reach = z * np.sqrt(np.einsum("ri,rij,rj->r", gradients, covariances, gradients))
        finite = np.isfinite(errors)
        errors, covered = errors[finite], (np.abs(linked - centre) <= reach)[finite]
        if len(errors) < 2:
            raise PlanError(
                f"Hardly any simulated test gave a finite {quantity.name}. The test is too small."
            )
        row = {"true": true, "bias": errors.mean(), "std_dev": errors.std(ddof=1)}
        return row | {"rmse": np.sqrt((errors**2).mean())}, covered.mean(), len(errors)


def simulation_check(
    problem: Problem, test: AbstractTest, replicates: int, seed: int, level: float, progress: bool
) -> pd.DataFrame:
    if not 0 < checks.number("level", level) < 1:
        raise PlanError(f"`level` is between 0 and 1, such as 0.95, not {level}.")
    source, objective, criterion = problem.source, problem.objective, problem.criterion
    quantities = {} if objective.gradient is None else {criterion.label: criterion.quantity(source)}
    for name in objective.names:
        quantities[f"{name} (parameter)" if name in quantities else name] = quantity_of(source.model, name)
    test = dataclasses.replace(test, resolution=problem.resolution)
    refits = refit_simulated(source, test, replicates=replicates, seed=seed, progress=progress)
    if refits.ok.sum() < 2:
        raise PlanError(
            f"Only {refits.ok.sum()} of {replicates} simulated tests could be fitted. The test is too small "
            "for this model, whatever its asymptotic error says."
        )
    alone = dataclasses.replace(objective, in_hand=0 * objective.in_hand)
    information = problem.precision(test, alone.at(source.theta, None)).information[..., None]
    rows, z = {}, NormalDist().inv_cdf((1 + level) / 2)
    for name, quantity in quantities.items():
        row, coverage, usable = _row(
            quantity, source.theta, refits.theta[refits.ok], refits.covariance[refits.ok], z
        )
        linked, gradient = quantity.linked(source.theta[None], gradient=True)
        loss = alone.at(source.theta, quantity.support.slope(linked) * gradient[0]).loss_of(information)[0]
        rows[name] = row | {"asymptotic_error": math.exp(loss / 2), "coverage": coverage}
        rows[name]["failed_fits"] = replicates - usable
    table = pd.DataFrame.from_dict(rows, orient="index")
    if (failed := table["failed_fits"].max()) > 0.05 * replicates:
        warn(
            f"{failed} of {replicates} simulated tests gave no estimate. The other columns describe only the "
            "rest, and so flatter the plan.",
            PlanWarning,
        )
    return table
