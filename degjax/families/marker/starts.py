"""Whether failure data can identify the model, and where to start the fit."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from degjax.core.parameters import Parametrised
from degjax.errors import Call, FitError, Fix, Message, Option
from degjax.families.marker.prepared import PreparedFailures
from degjax.families.marker.simulation import time_in_steps
from degjax.numerics.arrays import HostThetas

# Guesses at the logarithm of a drift's ratio between the harshest and the mildest step.
_LATENT_RISES = (0.0, 1.0, 2.5)
_MARKER_RISES = np.linspace(-1, 6, 15)
# Values of some parameters, and a number for each unit that follows from them.
_Guess = tuple[dict[str, float], Float[np.ndarray, " units"]]


def _free(model: Parametrised, *stems: str) -> list[str]:
    return [name for name in model.names if name.split(":")[0] in stems and name not in model.fixed]


def _check_direction(prepared: PreparedFailures, errors: float) -> None:
    """Refuse markers whose mean is this many standard errors on the wrong side of 0."""
    marker = prepared.marker[prepared.measured]
    if len(marker) < 1 + 4 * errors or marker.sum() >= -errors * marker.std() * np.sqrt(len(marker)):
        return
    moves, side, other = ("rise", "below", "down") if prepared.sign > 0 else ("fall", "above", "up")
    raise FitError(
        f"The marker is taken to {moves} from its start, but {(marker < 0).sum()} of its {len(marker)} values "
        f"are {side} it, and so is their mean. Give "
        + Call("MarkerWiener", direction=other)
        + "; or, if a new unit does not read 0, give its reading with "
        + Option("start", of="read_failures")
        + "."
    )


def check_estimable(model: Parametrised, prepared: PreparedFailures) -> None:
    if not prepared.failed.any() and {"drift", "sigma"} <= set(_free(model, "drift", "sigma")):
        raise FitError(
            f"There are no failures among the {prepared.units} units, so the data do not determine drift and "
            "sigma. Run the test for longer or at a higher stress, or use " + Call("sample") + " with priors."
        )
    marker = prepared.marker[prepared.measured]
    unknown = _free(model, "marker_drift", "marker_sigma", "correlation")
    if unknown and not marker.any():
        fix = Message(f"model.fix({ {name: int(name != 'correlation') for name in unknown} })")
        fix.parts = (Fix(*unknown), ", with any values")
        found = (
            ("Every marker is 0" + " away from its start" * bool(prepared.start.any()))
            if len(marker)
            else "No unit has a marker"
        )
        advice = "read the data with " + Option("marker", None) + " and use " if len(marker) else "use "
        raise FitError(
            f"{found}, so {', '.join(unknown)} cannot be estimated. To fit the failure times alone, "
            + (advice + fix)
            + "; those values then have no effect on the fit or on lifetimes."
        )
    if 0 < len(marker) < len(unknown):
        raise FitError(
            f"Only {len(marker)} unit(s) have a marker, too few to estimate {', '.join(unknown)}. Give values "
            "with " + Fix() + ", or use " + Call("sample") + " with priors."
        )
    reached = prepared.levels[np.append(0.0, prepared.changes) < prepared.time.max()]
    pairs = [_free(model, name) for name in model.accelerate]
    slopes = [names[-1] for names in pairs if len(names) == 2]
    if slopes and np.ptp(reached) == 0:
        cause = "every step has the same level"
        if np.ptp(prepared.levels) > 0:
            cause = (
                f"the last time in the data, {prepared.time.max():g}, is not after the change at "
                f"{prepared.changes[len(reached) - 1]:g} (are both in one unit of time?)"
            )
        raise FitError(
            f"The model is not identified: {cause}, so the data say nothing of {', '.join(slopes)}. Give "
            "values with " + Fix() + ", or give " + Call("MarkerWiener") + " that one level."
        )
    if "marker_drift" not in model.fixed:
        _check_direction(prepared, 0)


def candidates(model: Parametrised, prepared: PreparedFailures) -> HostThetas:
    """Moment estimates, for a few guesses at the latent slope."""
    _check_direction(prepared, 3)
    fixed, time, measured = model.fixed, prepared.time, prepared.measured
    stress, spent = prepared.levels.sum(1), time_in_steps(prepared.changes, time)
    # With no failure to go by, the survivors stand in for failures.
    ended = prepared.failed if prepared.failed.any() else ~prepared.failed

    def clocks(name: str, rises: Iterable[float]) -> list[_Guess]:
        """For each guess at the slope of `name`, each unit's age in time at use."""
        if name not in model.accelerate:
            return [({}, time)]
        slope, *squares = model.slopes_of(name)
        guesses = [fixed[slope]] if slope in fixed else [rise / max(np.ptp(stress), 0.1) for rise in rises]
        return [
            (dict.fromkeys(squares, 0.0) | {slope: guess}, spent @ np.exp(guess * stress))
            for guess in guesses
        ]

    def marker_fit(slope: dict[str, float], age: Float[np.ndarray, " units"]) -> _Guess:
        marker, weights = np.where(measured, prepared.marker, 0.0), measured * age / time
        least = 0.01 * prepared.reading_scale / age.mean()
        drift = fixed.get("marker_drift", max(weights @ marker / (weights @ age or 1.0), least))
        noise = measured * (marker - drift * age) / np.sqrt(time)
        sigma = np.sqrt(noise @ noise / max(measured.sum(), 1))
        return slope | {"marker_drift": drift, "marker_sigma": sigma}, noise

    fits = [marker_fit(*clock) for clock in clocks("marker_drift", _MARKER_RISES)]
    of_marker, noise = min(fits, key=lambda fit: fit[0]["marker_sigma"])
    if of_marker["marker_sigma"] < 1e-9 * prepared.reading_scale / np.sqrt(prepared.time_scale):
        of_marker["marker_sigma"] = 0.3 * prepared.reading_scale / np.sqrt(prepared.time_scale)

    found = []
    for slope, age in clocks("drift", _LATENT_RISES):
        # Under censoring the first estimate is too high, and the second is often too low.
        for guess in dict.fromkeys([1 / age[ended].mean(), ended.sum() / age.sum()]):
            drift = fixed.get("drift", guess)
            own = ended * (1 - drift * age) / np.sqrt(time)
            sigma = np.sqrt(own @ own / ended.sum() + 1e-6 / prepared.time_scale)
            size = np.linalg.norm(own[measured]) * np.linalg.norm(noise[ended])
            correlation = np.clip(own @ noise / (size or 1.0), -0.7, 0.7)
            values = of_marker | slope | {"drift": drift, "sigma": sigma, "correlation": correlation} | fixed
            found.append([values[name] for name in model.names])
    return np.array(found)
