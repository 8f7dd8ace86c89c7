"""The search for the highest maximum of a likelihood, and the reason if there is none."""

import numpy as np

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import Coordinates
from degjax.core.prepared import PreparedData
from degjax.errors import FitError, Fix
from degjax.inference.likelihood import STARTS, LogLikelihood
from degjax.numerics.arrays import HostTheta, HostThetas, Information
from degjax.numerics.batching import concatenate, take
from degjax.numerics.newton import Ascent, Values, Vectors

_PATIENCE = 100  # steps from one start, where another waits its turn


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


def _given(model: AbstractModel, prepared: PreparedData) -> tuple[HostTheta, Information, float, list[str]]:
    """What `maximum` is for a model whose parameters are all fixed."""
    theta = np.asarray(model.vector({}))
    model.check_values(theta, prepared)
    likelihood = LogLikelihood(model, prepared, Coordinates.of(model, prepared, theta))
    height = sum(likelihood.heights(np.zeros((1, 0)), block)[0] for block in range(len(prepared.conditions)))
    return theta, np.zeros((len(theta),) * 2), float(height), []


def maximum(model: AbstractModel, prepared: PreparedData) -> tuple[HostTheta, Information, float, list[str]]:
    """The estimate, its covariance, the log-likelihood, and the parameters that are only weakly determined."""
    if not model.free.any():
        return _given(model, prepared)
    model.check_estimable(prepared)
    starts = model.starts(prepared)
    likelihood = LogLikelihood(model, prepared, Coordinates.of(model, prepared, starts[0]))
    if len(starts) > STARTS:
        # The best candidate also gives the size of any unbounded parameter.
        near = starts[_screened(likelihood, likelihood.position(starts)).argmax()]
        likelihood = LogLikelihood(model, prepared, Coordinates.of(model, prepared, near))
    best = _best(likelihood, starts)
    theta, covariance, ok = take(likelihood.maxima(best), 0)
    if best.point.finite()[0]:
        model.check_values(theta, prepared)
        model.check_maximum(theta, np.sqrt(np.diag(covariance)) if ok else None, prepared)
    if not ok:
        raise _failure(model, likelihood, best)
    return theta, covariance, float(best.point.value[0]), weakly_identified(likelihood, theta, covariance)


def weakly_identified(likelihood: LogLikelihood, theta: HostTheta, covariance: Information) -> list[str]:
    """The parameters whose standard error is above 5 in the coordinates: a factor of 150 for a positive one."""
    inverse = np.linalg.inv(likelihood.jacobian(likelihood.position(theta))[likelihood.free])
    variances = np.diag(inverse @ covariance[np.ix_(likelihood.free, likelihood.free)] @ inverse.T)
    return [likelihood.names[k] for k in likelihood.free[(variances > 25) & ~likelihood.bounded]]
