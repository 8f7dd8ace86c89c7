"""The search for the highest maximum of a likelihood, and the reason if there is none."""

from typing import TypeAlias

import numpy as np

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import Coordinates
from degjax.core.prepared import PreparedData
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.errors import FitError, Fix, ModelWarning, Option, warn
from degjax.inference.likelihood import STARTS, LogLikelihood
from degjax.numerics.arrays import HostTheta, HostThetas, Information
from degjax.numerics.batching import concatenate, take
from degjax.numerics.newton import Ascent, Values, Vectors

_PATIENCE = 100  # steps from one start, where another waits its turn
# A `coarseness` above the first asks for a finer quadrature, so many times at most. The second is warned of.
_COARSE, TOO_COARSE, _REFINEMENTS = 3e-4, 2e-2, 2

#: The estimate, its covariance, the log-likelihood, and the parameters that are only weakly determined.
Found: TypeAlias = tuple[HostTheta, Information, float, list[str]]


def _screened(likelihood: LogLikelihood, positions: Vectors) -> Values:
    """The log-likelihood of the first block alone, with -inf where it has none: enough to rank starts."""
    heights = likelihood.heights(positions, 0)
    return np.where(np.isfinite(heights), heights, -np.inf)


def _highest(ascent: Ascent) -> Ascent:
    heights = np.where(ascent.point.finite(), ascent.point.value + 1e-6 * ascent.converged, -np.inf)
    return take(ascent, [int(heights.argmax())])


def _best(likelihood: LogLikelihood, starts: HostThetas) -> Ascent:
    """The highest point reached from `starts`; a maximum if one is as high as any other."""
    positions = likelihood.position(starts)
    if likelihood.model.starts_in_order:
        tried: list[Ascent] = []
        for position in positions:
            tried.append(likelihood.climb(position[None], np.zeros(1, dtype=int), _PATIENCE))
            if (best := _highest(concatenate(tried))).converged[0]:
                break
        return best
    wanted = STARTS if len(likelihood.prepared.conditions) <= 4 else 1
    if len(positions) > wanted:
        positions = positions[np.argsort(-_screened(likelihood, positions), kind="stable")[:wanted]]
    return _highest(likelihood.climb(positions, np.zeros(len(positions), dtype=int)))


def _failure(model: AbstractModel, likelihood: LogLikelihood, best: Ascent) -> FitError:
    if not best.point.finite()[0]:
        return FitError(
            f"The fit did not converge: the likelihood of {type(model).__name__} is not finite at any starting "
            "value. Check the readings, and any values given to " + Fix() + "."
        )
    names = np.array(model.names)[likelihood.free]
    reached = dict(zip(model.names, likelihood.natural(best.position)[0], strict=True))
    far = (np.abs(best.position[0]) > 50) & ~np.isin(
        names, [p.name for p in model.declared.values() if p.location]
    )
    open_names = names[likelihood.uncertainty(best.point.hessian)[1][0] | far]
    if len(open_names):
        listed = ", ".join(f"{name} (reached {reached[name]:.3g})" for name in open_names)
        return FitError(
            f"The model is not identified: the data do not determine {listed}. Give a value with "
            + Fix()
            + ", simplify the model, or add data at other times or stresses."
        )
    listed = ", ".join(f"{name}={reached[name]:.3g}" for name in names)
    return FitError(
        f"The fit did not converge; it stopped at {listed}. The likelihood may have no maximum. "
        "Give a value with " + Fix() + ", or try a simpler model."
    )


def height_at(model: AbstractModel, prepared: PreparedData, theta: HostTheta) -> float:
    """The log-likelihood, without the cost of derivatives."""
    likelihood = LogLikelihood(
        model, prepared, Coordinates.of(model, prepared, theta, np.zeros(len(theta), bool))
    )
    return float(
        sum(likelihood.heights(np.zeros((1, 0)), block)[0] for block in range(len(prepared.conditions)))
    )


def _given(model: AbstractModel, prepared: PreparedData) -> Found:
    """What `maximum` is for a model whose parameters are all fixed."""
    theta = np.asarray(model.vector({}))
    model.check_values(theta, prepared)
    return theta, np.zeros((len(theta),) * 2), height_at(model, prepared, theta), []


def _climbed(
    model: AbstractModel, prepared: PreparedData, first: HostThetas | None = None
) -> tuple[LogLikelihood, Ascent]:
    model.check_estimable(prepared)
    starts = model.starts(prepared) if first is None else np.vstack([first, model.starts(prepared)])
    likelihood = LogLikelihood(model, prepared, Coordinates.of(model, prepared, starts[0]))
    if len(starts) > STARTS:
        # The best candidate also gives the size of any unbounded parameter.
        near = starts[_screened(likelihood, likelihood.position(starts)).argmax()]
        likelihood = LogLikelihood(model, prepared, Coordinates.of(model, prepared, near))
    return likelihood, _best(likelihood, starts)


def _concluded(model: AbstractModel, likelihood: LogLikelihood, best: Ascent) -> Found:
    theta, covariance, ok = take(likelihood.maxima(best), 0)
    if best.point.finite()[0]:
        model.check_values(theta, likelihood.prepared)
        model.check_maximum(theta, np.sqrt(np.diag(covariance)) if ok else None, likelihood.prepared)
    if not ok:
        raise _failure(model, likelihood, best)
    return theta, covariance, float(best.point.value[0]), weakly_identified(likelihood, theta, covariance)


def maximum(model: AbstractModel, prepared: PreparedData) -> Found:
    return _concluded(model, *_climbed(model, prepared)) if model.free.any() else _given(model, prepared)


def coarseness(model: AbstractModel, prepared: PreparedData, theta: HostTheta, height: float) -> float:
    """How far a finer quadrature moves the log-likelihood from `height`, over the root of the number of units.

    Divided so, it is about the share of a standard error by which the quadrature moves an estimate.
    """
    if (finer := model.with_finer_quadrature()) is None:
        return 0.0
    return float(np.nan_to_num(abs(height_at(finer, prepared, theta) - height))) / prepared.units**0.5


def accurate_maximum(model: AbstractModel, data: Data | Failures) -> tuple[AbstractModel, Found]:
    """The maximum, and the model that gave it: `model`, or one with a finer quadrature if that matters."""
    if not model.free.any():
        return model, _given(model, model.prepare(data))
    first = None
    for turn in range(_REFINEMENTS + 1):
        likelihood, best = _climbed(model, prepared := model.prepare(data), first)
        error = coarseness(model, prepared, likelihood.natural(best.position)[0], best.point.value[0])
        if turn == _REFINEMENTS or not best.point.finite()[0] or error < _COARSE:
            break
        model.check_maximum(likelihood.natural(best.position)[0], None, prepared)
        model, first = (
            model.with_finer_quadrature() or model,
            likelihood.natural(likelihood.off_boundary(best.position)),
        )
    found = _concluded(model, likelihood, best)
    if error > TOO_COARSE:
        warn(
            f"The log-likelihood is accurate only to about {error * prepared.units**0.5:.1g}, because the readings say "
            "little of some units' own effects. The estimates are approximate: let fewer parameters differ between "
            "units, or raise " + Option("nodes") + ".",
            ModelWarning,
        )
    return model, found


def weakly_identified(likelihood: LogLikelihood, theta: HostTheta, covariance: Information) -> list[str]:
    """The parameters whose standard error is above 5 in the coordinates: a factor of 150 for a positive one."""
    inverse = np.linalg.inv(likelihood.jacobian(likelihood.position(theta))[likelihood.free])
    variances = np.diag(inverse @ covariance[np.ix_(likelihood.free, likelihood.free)] @ inverse.T)
    return [likelihood.names[k] for k in likelihood.free[(variances > 25) & ~likelihood.bounded]]
