"""Weakly informative priors, in units taken from the data so that the user's units do not matter."""

import math
from collections.abc import Sequence

import numpy as np

from degjax.core.contract import Model, PreparedData
from degjax.errors import FitError, ModelError
from degjax.inference.bayes.chart import Chart, log_units, scales_of
from degjax.inference.bayes.terms import DEFAULT, Given, Linked, Term, in_float64, link_label
from degjax.inference.search import maximum

_SLOPE = 10.0
_MAGNITUDE = 5.0
_EXPONENT = 1.0
_LOGIT = 1.7  # close to uniform
# A range wider than this, like that of the Tweedie power, ends where computation does, not where belief does.
_WIDE = 10.0


def _unmeasured(model: Model, names: Sequence[str], measured: Sequence[str]) -> list[str]:
    """The parameters that may have a unit, though the model does not say which."""
    local = model.local_supports()
    free_of_bounds = [
        name for name in local if local[name].low in (0, -math.inf) and math.isinf(local[name].high)
    ]
    return [name for name in names if name in free_of_bounds and name not in measured]


def _estimates(model: Model, layout: PreparedData, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    try:
        theta, covariance, *_ = maximum(model, layout)
    except FitError as error:
        raise ModelError(
            f"{type(model).__name__} does not give the `dimensions` of {', '.join(names)}, so a default prior "
            f"would take its size from a fit, and there is none. Give priors for them. The fit said: {error}"
        ) from None
    return theta, np.sqrt(np.diag(covariance))


def default_terms(model: Model, layout: PreparedData, names: Sequence[str]) -> list[Term]:
    from numpyro import distributions

    scales = scales_of(layout)
    chart = Chart.of(model, scales)
    width = chart.high - chart.low
    wide = np.isfinite(width) & (width > _WIDE)
    centre = np.log(1 / np.where(wide, width - 1, 1.0))
    typical = chart.natural(model, centre)
    logs = log_units(model, typical, scales)
    units = dict(zip(model.names, np.exp(logs), strict=True))
    measured = [
        name for name, log in zip(model.names, log_units(model, typical, (math.pi, 1.0)), strict=True) if log
    ]
    unmeasured = _unmeasured(model, names, list(model.log_units(typical, *scales)))
    estimate, error = _estimates(model, layout, unmeasured) if unmeasured else (typical, typical)

    # A unit can depend on an exponent that is itself unknown; the label then says at which value it holds.
    notes = dict.fromkeys(model.names, "")
    for k in np.flatnonzero(model.free).tolist():
        moved = log_units(model, typical + 0.1 * np.eye(len(typical))[k], scales)
        for name in np.array(model.names)[moved != logs]:
            notes[name] += f"{',' if notes[name] else ' at'} {model.names[k]} {typical[k]:g}"

    terms: list[Term] = []
    rows = []
    for name in names:
        k, support = model.names.index(name), model.supports[name]
        if support.folded:
            family = distributions.HalfCauchy if name in measured else distributions.HalfNormal
            label = f"{family.__name__}({units[name]:.4g}){notes[name]}"
            terms.append(Given(name, in_float64(family(1.0)), label, DEFAULT, scales))
            continue
        mean, median, unbounded = centre[k], typical[k], math.isinf(support.low) and math.isinf(support.high)
        if name in unmeasured:
            mean, median = chart.position(model, estimate)[k], estimate[k]
        if unbounded:
            sd = _SLOPE * (abs(estimate[k]) + error[k] if name in unmeasured else 1.0)
        elif name in measured or name in unmeasured:
            # The value at use lies a slope away from what the test saw.
            sd = _SLOPE if name in model.accelerate else _MAGNITUDE
        else:
            sd = _EXPONENT if math.isinf(width[k]) else _LOGIT
        label = link_label(model, name, median, sd * units[name] if unbounded else sd) + notes[name]
        rows.append((name, mean, sd**2, label))
    if rows:
        linked, means, variances, labels = zip(*rows, strict=True)
        terms.append(Linked(linked, np.array(means), np.diag(variances), labels, DEFAULT, scales))
    return terms


def left_to_defaults(model: Model, terms: Sequence[Term], thetas: np.ndarray) -> list[str]:
    """The parameters whose posterior is over half as wide as their default prior."""
    names = []
    for term in terms:
        if term.origin != DEFAULT:
            continue
        index = [model.names.index(name) for name in term.names]
        if isinstance(term, Linked):
            values = term.chart(model).position(model, thetas)[:, index]
            widths = 1.349 * np.sqrt(np.diag(term.covariance))
        else:
            values = (thetas / np.exp(log_units(model, thetas, term.scales)))[:, index]
            widths = np.array([0.83])  # between the quartiles of a half-normal
        wide = np.subtract(*np.quantile(values, [0.75, 0.25], axis=0)) > widths / 2
        names += [name for name, flag in zip(term.names, wide, strict=True) if flag]
    return [name for name in model.names if name in names]
