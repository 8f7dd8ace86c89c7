"""Wald, profile and bootstrap intervals for any quantity of a fit."""

from statistics import NormalDist
from typing import Literal

import numpy as np
from jaxtyping import Float

from degjax.errors import FitError, ModelWarning, warn
from degjax.inference.likelihood import Maxima
from degjax.inference.profile import Profiles
from degjax.life.estimate import Estimate
from degjax.life.quantity import Quantity
from degjax.numerics.arrays import HostTheta, Information


def _natural(quantity: Quantity, linked: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    with np.errstate(over="ignore"):
        return quantity.support.natural(quantity.support.reachable(linked))


def by_delta_method(quantity: Quantity, level: float, theta: HostTheta, covariance: Information) -> Estimate:
    """The estimate ± z standard errors on the link scale: the Wald interval."""
    linked, gradient = (each[0] for each in quantity.linked(theta[None], gradient=True))
    error = np.sqrt(np.maximum(((gradient @ covariance) * gradient).sum(-1), 0))
    # An estimate at the very end of its range has no slope, which is no sign that it is certain.
    lost = np.isinf(linked) & quantity.doubtful & covariance.any()
    with np.errstate(invalid="ignore"):
        natural_error = np.where(error == 0, 0.0, error * quantity.support.slope(linked))
    z = NormalDist().inv_cdf((1 + level) / 2)
    value, lower, upper = (_natural(quantity, linked + side * z * error) for side in (0, -1, 1))
    if quantity.support.circular and abs(value) > 1 - 1e-9:
        # The link has no slope at ±1, so the interval gives the size of the error.
        natural_error = (upper - lower) / (2 * z)
    if quantity.support.folded and natural_error > 0:
        # Logarithmic where the spread is well away from 0, linear near it, and the same in any unit.
        ratio = value / natural_error
        ends = (
            np.sinh(np.arcsinh(ratio) + np.array([-z, z]) / np.hypot(ratio, 1))
            if ratio > z
            else ratio + np.array([-z, z])
        )
        lower, upper = natural_error * np.maximum(ends, 0)
    natural_error, upper = (np.where(lost, np.inf, each) for each in (natural_error, upper))
    return Estimate(
        value, natural_error, np.where(lost, quantity.support.low, lower), upper, level, "wald", quantity.name
    )


def by_profile(wald: Estimate, profiles: Profiles, fall: float, side: str = "both") -> Estimate:
    """The values at which twice the log-likelihood has fallen by less than `fall`.

    `profiles` has a copy for each end that `side` asks for. An end that it does not ask for is left open.
    """
    quantity, level = profiles.quantity, wald.level
    ways, asked = np.repeat([[-1.0], [1.0]], quantity.size, 1), np.array([side != "upper", side != "lower"])
    bounds = np.inf * ways
    bounds[asked] = profiles.bound(ways[asked].ravel(), fall).reshape(-1, quantity.size)
    if quantity.support.circular:
        # The ridge of a correlation breaks off where a spread reaches 0, and there any correlation fits.
        bounds = np.where(np.isnan(bounds), [[-np.inf], [np.inf]], bounds)
    if np.isnan(bounds).any():
        raise FitError(
            f"The profile likelihood of the {quantity.name} could not be followed to its bound: the data say "
            'little about it. Use interval="bootstrap", or simplify the model.'
        )
    open_ended = np.isinf(bounds) & np.isfinite(profiles.centre[: quantity.size]) & asked[:, None]
    if open_ended[int(quantity.support.folded) :].any() and not quantity.support.circular:
        where, stated = (
            ("on both sides", level) if side == "both" else (f"on the {side} side", (1 + level) / 2)
        )
        warn(
            f"The data do not bound the {quantity.name} {where} at the {100 * stated:g} % level, so its "
            "interval runs to the end of its range. More units or readings are needed.",
            ModelWarning,
        )
    lower, upper = (
        np.where(np.isinf(wald.std_error), end, _natural(quantity, bound).reshape(quantity.shape))
        for bound, end in zip(bounds, (wald.lower, wald.upper), strict=True)
    )
    return Estimate(wald.value, wald.std_error, lower, upper, level, "profile", quantity.name)


def by_bootstrap(wald: Estimate, quantity: Quantity, refits: Maxima) -> Estimate:
    """Percentiles, and the standard deviation, of the quantity over fits to data simulated from the fit."""
    total, failed = len(refits.ok), int((~refits.ok).sum())
    if failed > total / 2 or total - failed < 2:
        raise FitError(
            f"{failed} of {total} bootstrap refits found no maximum, so the data barely identify the model. "
            "Simplify it, or fix a parameter."
        )
    if failed:
        warn(
            f"{failed} of {total} bootstrap refits found no maximum and are left out, so the interval may be "
            'too narrow. Compare it with interval="profile".',
            ModelWarning,
        )
    values, level = quantity.values(refits.theta[refits.ok]), wald.level
    method: Literal["linear", "inverted_cdf"] = "linear" if np.isfinite(values).all() else "inverted_cdf"
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0, method=method)
    with np.errstate(over="ignore", invalid="ignore"):
        error = np.nan_to_num(values.std(0, ddof=1), nan=np.inf, posinf=np.inf)
    return Estimate(wald.value, error, lower, upper, level, "bootstrap", quantity.name)
