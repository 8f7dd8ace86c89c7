"""Whether failure data can identify the model, and where to start the fit."""

from typing import TYPE_CHECKING

import numpy as np

from degjax.errors import FitError
from degjax.families.marker.layout import PreparedFailures
from degjax.families.marker.simulation import time_in_steps

if TYPE_CHECKING:
    from degjax.families.marker.model import MarkerWiener

# Guesses at the logarithm of a drift's ratio between the harshest and the mildest step.
_LATENT_RISES = (0.0, 1.0, 2.5)
_MARKER_RISES = np.linspace(-1, 6, 15)


def _free(model: "MarkerWiener", *stems: str) -> list[str]:
    return [name for name in model.names if name.split(":")[0] in stems and name not in model.fixed]


def _check_direction(model: "MarkerWiener", layout: PreparedFailures, errors: float) -> None:
    """Refuse markers whose mean is this many standard errors on the wrong side of 0."""
    marker = layout.marker[layout.measured]
    if len(marker) < 1 + 4 * errors or marker.sum() >= -errors * marker.std() * np.sqrt(len(marker)):
        return
    moves, side, other = ("rise", "below", "down") if model.direction == "up" else ("fall", "above", "up")
    raise FitError(
        f"The marker is taken to start at 0 and {moves}, but {(marker < 0).sum()} of its {len(marker)} values "
        f'are {side} 0, and so is their mean. Give dj.MarkerWiener direction="{other}"; and if a new unit does '
        "not read 0, subtract that reading from the column."
    )


def check_estimable(model: "MarkerWiener", layout: PreparedFailures) -> None:
    if not layout.failed.any() and {"drift", "sigma"} <= set(_free(model, "drift", "sigma")):
        raise FitError(
            f"There are no failures among the {layout.units} units, so the data do not determine drift and "
            "sigma. Run the test for longer or at a higher stress, or use dj.sample with priors."
        )
    marker, unknown = (
        layout.marker[layout.measured],
        _free(model, "marker_drift", "marker_sigma", "correlation"),
    )
    if unknown and not marker.any():
        values = {name: 0 if name == "correlation" else 1 for name in unknown}
        found = "Every marker is 0" if len(marker) else "No unit has a marker"
        advice = "read the data with marker=None and " * bool(len(marker))
        raise FitError(
            f"{found}, so {', '.join(unknown)} cannot be estimated. To fit the failure times alone, {advice}"
            f"use model.fix({values}); those values then have no effect on the fit or on lifetimes."
        )
    if 0 < len(marker) < len(unknown):
        raise FitError(
            f"Only {len(marker)} unit(s) have a marker, too few to estimate {', '.join(unknown)}. Give values "
            "with model.fix, or use dj.sample with priors."
        )
    reached = layout.stress[np.append(0.0, layout.changes) < layout.time.max()]
    pairs = [_free(model, name) for name in model.accelerate]
    slopes = [names[-1] for names in pairs if len(names) == 2]
    if slopes and np.ptp(reached) == 0:
        cause = "every step has the same level"
        if np.ptp(layout.stress) > 0:
            cause = (
                f"the last time in the data, {layout.time.max():g}, is not after the change at "
                f"{layout.changes[len(reached) - 1]:g} (are both in one unit of time?)"
            )
        raise FitError(
            f"The model is not identified: {cause}, so the data say nothing of {', '.join(slopes)}. Give "
            "values with model.fix, or give dj.MarkerWiener that one level."
        )
    if "marker_drift" not in model.fixed:
        _check_direction(model, layout, 0)


def candidates(model: "MarkerWiener", layout: PreparedFailures) -> np.ndarray:
    """Moment estimates, for a few guesses at the latent slope."""
    _check_direction(model, layout, 3)
    fixed, time, measured = model.fixed, layout.time, layout.measured
    stress, spent = layout.stress.sum(1), time_in_steps(layout.changes, time)
    # With no failure to go by, the survivors stand in for failures.
    ended = layout.failed if layout.failed.any() else ~layout.failed

    def clocks(
        name: str, rises: "tuple[float, ...] | np.ndarray"
    ) -> list[tuple[dict[str, float], np.ndarray]]:
        """For each guess at the slope of `name`, each unit's age in time at use."""
        if name not in model.accelerate:
            return [({}, time)]
        (slope,) = model.slopes_of(name)
        guesses = [fixed[slope]] if slope in fixed else np.divide(rises, max(np.ptp(stress), 0.1))
        return [({slope: guess}, spent @ np.exp(guess * stress)) for guess in guesses]

    def marker_fit(slope: dict[str, float], age: np.ndarray) -> tuple[dict[str, float], np.ndarray]:
        marker, weights = np.where(measured, layout.marker, 0.0), measured * age / time
        least = 0.01 * layout.reading_scale / age.mean()
        drift = fixed.get("marker_drift", max(weights @ marker / (weights @ age or 1.0), least))
        noise = measured * (marker - drift * age) / np.sqrt(time)
        sigma = np.sqrt(noise @ noise / max(measured.sum(), 1))
        return slope | {"marker_drift": drift, "marker_sigma": sigma}, noise

    fits = [marker_fit(*clock) for clock in clocks("marker_drift", _MARKER_RISES)]
    of_marker, noise = min(fits, key=lambda fit: fit[0]["marker_sigma"])
    if of_marker["marker_sigma"] < 1e-9 * layout.reading_scale / np.sqrt(layout.time_scale):
        of_marker["marker_sigma"] = 0.3 * layout.reading_scale / np.sqrt(layout.time_scale)

    found = []
    for slope, age in clocks("drift", _LATENT_RISES):
        # Under censoring the first estimate is too high, and the second is often too low.
        for guess in dict.fromkeys([1 / age[ended].mean(), ended.sum() / age.sum()]):
            drift = fixed.get("drift", guess)
            own = ended * (1 - drift * age) / np.sqrt(time)
            sigma = np.sqrt(own @ own / ended.sum() + 1e-6 / layout.time_scale)
            size = np.linalg.norm(own[measured]) * np.linalg.norm(noise[ended])
            correlation = np.clip(own @ noise / (size or 1.0), -0.7, 0.7)
            values = of_marker | slope | {"drift": drift, "sigma": sigma, "correlation": correlation} | fixed
            found.append([values[name] for name in model.names])
    return np.array(found)
