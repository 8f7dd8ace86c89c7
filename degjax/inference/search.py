"""The search for the highest maximum of a likelihood, and the reason if there is none."""

import numpy as np

from degjax.core.contract import Model, PreparedData
from degjax.core.coordinates import Coordinates
from degjax.errors import FitError
from degjax.inference.likelihood import LogLikelihood
from degjax.numerics.batching import take
from degjax.numerics.newton import Ascent

_CLIMBS = 8


def _best(surface: LogLikelihood, starts: np.ndarray) -> Ascent:
    """The highest point reached from `starts`; a maximum if one is as high as any other."""
    positions = surface.position(starts)
    wanted = _CLIMBS if len(surface.prepared.conditions) <= 4 else 1
    if len(positions) > wanted:
        positions = positions[np.argsort(-surface.screen(positions), kind="stable")[:wanted]]
    ascent = surface.climb(positions, np.zeros(len(positions), dtype=int))
    heights = np.where(ascent.point.finite(), ascent.point.value + 1e-6 * ascent.converged, -np.inf)
    return take(ascent, [int(heights.argmax())])


def _failure(model: Model, surface: LogLikelihood, best: Ascent) -> FitError:
    if not best.point.finite()[0]:
        return FitError(
            f"The fit did not converge: the likelihood of {type(model).__name__} is not finite at any starting "
            "value. Check the readings, and any values given to model.fix."
        )
    names = np.array(model.names)[surface.free]
    reached = dict(zip(model.names, surface.natural(best.position)[0], strict=True))
    open_names = names[surface.uncertainty(best.point.hessian)[1][0] | (np.abs(best.position[0]) > 50)]
    if len(open_names):
        listed = ", ".join(f"{name} (reached {reached[name]:.3g})" for name in open_names)
        return FitError(
            f"The model is not identified: the data do not determine {listed}. Give a value with model.fix, "
            "simplify the model, or add data at other times or stresses."
        )
    listed = ", ".join(f"{name}={reached[name]:.3g}" for name in names)
    return FitError(
        f"The fit did not converge; it stopped at {listed}. The likelihood may have no maximum. "
        "Give a value with model.fix, or try a simpler model."
    )


def maximum(model: Model, layout: PreparedData) -> tuple[np.ndarray, np.ndarray, float, list[str]]:
    """The estimate, its covariance, the log-likelihood, and the parameters that are only weakly determined."""
    model.check_estimable(layout)
    starts = model.starts(layout)
    surface = LogLikelihood(model, layout, Coordinates.of(model, layout, starts[0]))
    if len(starts) > _CLIMBS:
        # The best candidate also gives the size of any unbounded parameter.
        near = starts[surface.screen(surface.position(starts)).argmax()]
        surface = LogLikelihood(model, layout, Coordinates.of(model, layout, near))
    best = _best(surface, starts)
    theta, covariance, ok = take(surface.maxima(best), 0)
    if best.point.finite()[0]:
        model.check_values(theta, layout)
    if not ok:
        raise _failure(model, surface, best)
    return theta, covariance, float(best.point.value[0]), weakly_identified(surface, theta, covariance)


def weakly_identified(surface: LogLikelihood, theta: np.ndarray, covariance: np.ndarray) -> list[str]:
    """The parameters whose standard error is above 5 in the coordinates: a factor of 150 for a positive one."""
    inverse = np.linalg.inv(surface.jacobian(surface.position(theta))[surface.free])
    variances = np.diag(inverse @ covariance[np.ix_(surface.free, surface.free)] @ inverse.T)
    return [surface.names[k] for k in surface.free[(variances > 25) & ~surface.folded]]
