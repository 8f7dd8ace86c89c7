"""Weakly informative priors, in units taken from the data so that the user's units do not matter."""

import math
from collections.abc import Sequence

import numpy as np

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import Coordinates, bounds_of, log_scales, log_units, units_moved_by
from degjax.core.prepared import PreparedData
from degjax.errors import FitError, ModelError
from degjax.inference.bayes.distributions import in_float64
from degjax.inference.bayes.factors import (
    DEFAULT,
    DistributionPrior,
    LinkNormalPrior,
    link_label,
)
from degjax.inference.bayes.joint import JointPrior, PriorFactor
from degjax.inference.search import maximum
from degjax.numerics.arrays import HostTheta, HostThetas

_SLOPE = 10.0
_MAGNITUDE = 5.0
_EXPONENT = 1.0
_LOGIT = 1.7  # close to uniform
# A range wider than this ends where computation does, not where belief does.
_WIDE = 10.0


def _estimates(model: AbstractModel, prepared: PreparedData, names: list[str]) -> tuple[HostTheta, HostTheta]:
    try:
        theta, covariance, *_ = maximum(model, prepared)
    except FitError as error:
        raise ModelError(
            f"{type(model).__name__} does not give the `dimensions` of {', '.join(names)}, so a default prior would "
            "take its size from a fit, and there is none. Give priors for them. The fit said: " + str(error)
        ) from None
    return theta, np.sqrt(np.diag(covariance))


def default_factors(model: AbstractModel, prepared: PreparedData, names: Sequence[str]) -> list[PriorFactor]:
    from numpyro.distributions import HalfCauchy, HalfNormal

    scales = log_scales(prepared)
    coordinates, (low, high) = Coordinates.one_to_one(model, scales), bounds_of(model)
    centre = np.log(1 / np.where(np.isfinite(high - low) & (high - low > _WIDE), high - low - 1, 1.0))
    typical = coordinates.natural(model, centre)
    units = np.exp(log_units(model, typical, scales))
    measured = log_units(model, typical, (math.pi, 1.0)) != 0
    # These may have a unit, though the model does not say which.
    readings = {name for name, each in model.declared.items() if each.location}
    silent = {
        name for name, each in model.declared.items() if each.local and each.support.scalable
    } - readings
    unmeasured = [name for name in names if name in silent - model.log_units(typical, *scales).keys()]
    estimate, error = _estimates(model, prepared, unmeasured) if unmeasured else (typical, typical)

    factors: list[PriorFactor] = []
    rows, moved = [], units_moved_by(model, typical)
    for name in names:
        k, unbounded = model.names.index(name), model.supports[name][:2] == (-math.inf, math.inf)
        # A unit can depend on an exponent that is itself unknown; the label then says at which value it holds.
        exponents = [f"{model.names[j]} {typical[j]:g}" for j in np.flatnonzero(model.free & moved[:, k])]
        note = f" at {', '.join(exponents)}" * bool(exponents)
        size = abs(estimate[k]) + error[k] if name in unmeasured else 1.0
        if model.supports[name].folded:
            family = HalfCauchy if measured[k] or name in unmeasured else HalfNormal
            size = size or prepared.reading_scale
            label = f"{family.__name__}({size * units[k]:.4g}){note}"
            factors.append(DistributionPrior((name,), (label,), DEFAULT, scales, in_float64(family(size))))
            continue
        mean, median = centre[k], typical[k]
        if name in unmeasured:
            mean, median = coordinates.position(model, estimate)[k], estimate[k]
        if name in readings:
            # A reading lies near the data, and not near 0.
            near = model.starts(prepared)[0]
            mean, median, sd = (
                coordinates.position(model, near)[k],
                near[k],
                _SLOPE * (1 if unbounded else prepared.reading_scale),
            )
            sd = min(sd, _SLOPE)
        elif unbounded:
            sd = _SLOPE * size
        elif measured[k] or name in unmeasured:
            # The value at use lies a slope away from what the test saw.
            sd = _SLOPE if name in model.accelerate else _MAGNITUDE
        else:
            sd = _EXPONENT if math.isinf(high[k] - low[k]) else _LOGIT
        rows.append(
            (name, link_label(model, name, median, sd * units[k] if unbounded else sd) + note, mean, sd**2)
        )
    if rows:
        linked, labels, means, variances = zip(*rows, strict=True)
        factors.append(LinkNormalPrior(linked, labels, DEFAULT, scales, np.array(means), np.diag(variances)))
    return factors


def left_to_defaults(model: AbstractModel, factors: Sequence[PriorFactor], thetas: HostThetas) -> list[str]:
    """The parameters whose posterior is over half as wide as their default prior."""
    vague = np.zeros(len(model.names), dtype=bool)
    for factor in factors:
        if factor.origin != DEFAULT or isinstance(factor, JointPrior):
            continue
        if isinstance(factor, LinkNormalPrior):
            values = factor.coordinates(model).position(model, thetas)
            widths = 1.349 * np.sqrt(np.diag(factor.covariance))
        else:
            values = thetas / np.exp(log_units(model, thetas, factor.scales))
            widths = 0.83 * factor.distribution.scale  # between the quartiles of a half-normal
        index = factor.index(model)
        vague[index] = np.subtract(*np.quantile(values[:, index], [0.75, 0.25], axis=0)) > widths / 2
    return np.array(model.names)[vague].tolist()
