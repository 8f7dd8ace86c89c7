"""The profile likelihood of a parameter or a quantity, as a curve."""

from typing import Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.diagnostics.comparable import measure_mismatch
from degjax.diagnostics.ranking import attempt
from degjax.errors import ModelError
from degjax.inference.maximum import Maximum
from degjax.inference.profile import cutoff
from degjax.life.derived import ParamsFunction, quantity_of
from degjax.life.quantity import Quantity
from degjax.life.source import ParameterSource
from degjax.numerics.arrays import HostTheta
from degjax.numerics.precision import float64
from degjax.numerics.scalars import finite, share

_HALF_CURVE = 12  # points on each side of the estimate


@runtime_checkable
class _Criterion(Protocol):
    @property
    def label(self) -> str: ...
    def quantity(self, source: ParameterSource) -> Quantity: ...


#: A row of `summary()` by name, a JAX function of the dict of parameters, or a criterion such as `Quantile`.
Profiled: TypeAlias = str | ParamsFunction | Quantity | _Criterion
_Grid: TypeAlias = Float[np.ndarray, " values"]
_Curve: TypeAlias = list[tuple[float, HostTheta, str]]  # the log-likelihood, theta and a note, for each value


def _span(fit: Maximum, quantity: Quantity, fall: float) -> _Grid:
    """Values about the estimate that reach a little beyond the profile interval with this cutoff."""
    profiles, fall = fit.profiles(quantity), 1.7 * fall
    centre, usual = profiles.centre[0], np.sqrt(fall) * min(profiles.error[0], 2.0)
    ends = [profiles.bound(side, fall)[0] for side in (-1.0, 1.0)]
    low, high = np.where(np.isfinite(ends), ends, [centre - usual, centre + usual])
    if quantity.support.folded:
        low = max(low, 0.0) if np.isfinite(ends[0]) else 0.0
    low, high = quantity.support.reachable(np.array([low, high]))
    halves = [np.linspace(end, centre, _HALF_CURVE + 1) for end in (low, high)]
    return np.unique(quantity.support.natural(np.concatenate(halves)))


def _values(values: ArrayLike, quantity: Quantity) -> _Grid:
    if np.ndim(values) > 1 or np.size(values) == 0:
        raise ModelError(f"values must be a list of values of the {quantity.name}, not {values!r}.")
    return np.array(
        [finite("Each of values", each) for each in np.atleast_1d(np.array(values, dtype=object))]
    )


def _refitted(fit: Maximum, name: str, values: _Grid) -> _Curve:
    """A fit at each value of a parameter. A grid may cross values that it cannot take, such as a power of ½."""
    curve: _Curve = []
    refusals = []
    for value in values:
        try:
            found, notes = attempt(fit.model.fix({name: value}), fit.data)
        except ModelError as error:
            found, notes = None, [str(error)]
            refusals.append(error)
        if found is not None and (reason := measure_mismatch(found, fit)):
            found, notes = None, [f"Not comparable with the fit: {reason}."]
        missing = (np.nan, np.full(len(fit.theta), np.nan), " ".join(notes))
        curve.append(missing if found is None else (found.log_likelihood, found.theta, ""))
    if len(refusals) == len(values):
        raise refusals[0]
    return curve


def _followed(fit: Maximum, quantity: Quantity, values: _Grid) -> _Curve:
    """Points on the ridge of a quantity, each reached from its neighbour nearer the estimate."""
    if outside := [value for value in values if not quantity.support.contains(value)]:
        raise ModelError(f"The {quantity.name} must be {quantity.support}, not {outside[0]:g}.")
    profiles, only = fit.profiles(quantity), np.zeros(1, dtype=int)
    wanted, centre = quantity.support.linked(values), profiles.centre[0]
    lost = (np.nan, np.full(len(fit.theta), np.nan), "The profile could not be followed to this value.")
    curve: _Curve = [lost] * len(values)
    nearer: dict[bool, Float[np.ndarray, "1 free"]] = {}
    for k in np.argsort(np.abs(wanted - centre)):
        target = wanted[k : k + 1]
        start = nearer.get(wanted[k] > centre, profiles.first_guess(target, only))
        for _ in range(12):
            # The ridge is met a little short of its target, so the target moves out by the shortfall.
            ridge = profiles.ridge(target, profiles.likelihood.off_boundary(start), only)
            if not ridge.ok[0]:
                break
            short, start = wanted[k] - ridge.value[0], ridge.position
            if abs(short) < 1e-4 * min(profiles.error[0], 2.0):
                height = fit.log_likelihood - (ridge.fall[0] + ridge.slope[0] * short) / 2
                curve[k] = (height, profiles.likelihood.natural(start)[0], "")
                nearer[wanted[k] > centre] = start
                break
            target = target + short
    return curve


@float64
def profile_curve(
    fit: Maximum, what: Profiled, values: ArrayLike | None = None, *, level: float = 0.95
) -> pd.DataFrame:
    """The highest log-likelihood at each value of a parameter or quantity, and the parameters that reach it.

    `statistic` is twice the fall from the maximum. The profile interval at `level` is where it is below
    `table.attrs["cutoff"]`. A value at which no maximum is found has its reason in `note`.
    By default there are 25 `values`, which span the interval.
    """
    model, level = fit.model, share("level", level)
    quantity = quantity_of(model, what.quantity(fit) if isinstance(what, _Criterion) else what)
    if quantity.size != 1:
        raise ModelError(f"A profile is of one number, but there are {quantity.size} {quantity.name}.")
    estimate = fit.estimate(quantity, level=level)
    is_parameter = isinstance(what, str) and what in model.names
    if what in model.fixed if is_parameter else not np.all(estimate.std_error > 0):
        raise ModelError(
            f"The {quantity.name} is fixed, or depends on no estimated parameter, so it has no profile. "
            "Fit the model with it free."
        )
    if np.any(np.isinf(estimate.std_error)):
        raise ModelError(
            f"The {quantity.name} is estimated as {estimate:g}, so it has no profile. Ask for the reliability at "
            "a time instead."
        )
    fall = cutoff(model, model.prepare(fit.data), level)
    grid = _span(fit, quantity, fall) if values is None else _values(values, quantity)
    curve = _refitted(fit, quantity.name, grid) if is_parameter else _followed(fit, quantity, grid)
    heights, thetas, notes = (np.array(each) for each in zip(*curve, strict=True))
    statistic = 2 * (fit.log_likelihood - heights)
    higher = statistic < -1e-3 - 10 * model.likelihood_error
    table = pd.DataFrame(
        {
            "value": grid,
            "log_likelihood": heights,
            "statistic": np.where(higher, statistic, np.maximum(statistic, 0)),
        }
        | dict(zip(model.names, thetas.T, strict=True))
        | {"note": np.where(higher, "Higher than the fit, which is therefore a local maximum.", notes)}
    )
    value = float(np.ravel(estimate.value)[0])
    table.attrs.update(name=quantity.name, estimate=value, level=level, cutoff=fall)
    return table
