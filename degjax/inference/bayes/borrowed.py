"""Priors made from earlier results: a fit with its correlations, or estimates for single units."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import UNSCALED, Coordinates, known_values, log_scales, log_units, units_moved_by
from degjax.core.stress import Stress
from degjax.errors import Fix, ModelError, ModelWarning, warn
from degjax.inference.bayes.distributions import describe, in_float64
from degjax.inference.bayes.factors import DistributionPrior, LinkNormalPrior, link_label
from degjax.inference.bayes.joint import PriorFactor
from degjax.inference.maximum import Maximum


def _log_units(model: AbstractModel, values: dict[str, float]) -> dict[str, float]:
    theta = np.array([values.get(name, 1.0) for name in model.names])
    return dict(zip(model.names, log_units(model, theta, (np.pi, 1.0)), strict=True))


def _same_law(stress: Stress, twin: Stress) -> bool:
    kinds = {(type(each), each.use, each.high, each.unit_label, each.response) for each in (stress, twin)}
    levels = np.linspace(stress.use, stress.high, 5)
    return len(kinds) == 1 and np.allclose(stress.standardise(levels), twin.standardise(levels))


def _check_same_meaning(model: AbstractModel, fit: Maximum) -> None:
    """Refuse `fit` if a name it shares with `model` stands for something else."""
    other, what = fit.model, "The fit given as the prior"
    remedy = "Use the same form of model in both, or give priors by name."
    if type(other) is not type(model):
        raise ModelError(f"{what} is of {type(other).__name__}, not {type(model).__name__}. {remedy}")
    for stress, twin in itertools.product(model.stresses, other.stresses):
        if stress.column == twin.column and not _same_law(stress, twin):
            raise ModelError(
                f"{what} has the stress {twin!r}, but the model has {stress!r}, so their parameters mean "
                f"different things. {remedy}"
            )
    # A test at a single level has no slopes, and its rates are those at that level.
    held = [levels if len(levels := each.schedule_of(None)[0]) == 1 else () for each in (model, other)]
    if model.stresses and other.stresses and held[0] != held[1]:
        raise ModelError(
            f"{what} is of {other!r}, whose rates hold at another level than in {model!r}. {remedy}"
        )
    # What the model fixes and the fit estimated is conditioned on, so it changes no unit.
    imposed = {name: value for name, value in model.fixed.items() if name not in fit.std_errors}
    mine, theirs = _log_units(model, fit.params | imposed), _log_units(other, fit.params)
    for name in mine:
        if name in theirs and not np.isclose(mine[name], theirs[name]):
            raise ModelError(
                f"{what} is of {other!r}, whose {name!r} has other units than in {model!r}. {remedy}"
            )


def _conditioned(model: AbstractModel, prior: LinkNormalPrior) -> LinkNormalPrior:
    """`prior` given the values at which `model` fixes some of its parameters."""
    links = prior.coordinates(model).position(model, known_values(model))[prior.index(model)]
    known = np.isin(prior.names, list(model.fixed)) & np.isfinite(links)
    gain = np.linalg.solve(prior.covariance[np.ix_(known, known)], prior.covariance[known]).T
    mean = prior.mean + gain @ (links - prior.mean)[known]
    given = replace(prior, mean=mean, covariance=prior.covariance - gain @ prior.covariance[known])
    return given.only([name for name in prior.names if name not in model.fixed])


def _labelled(model: AbstractModel, prior: LinkNormalPrior) -> list[PriorFactor]:
    """`prior` with each margin described in the user's units; nothing if it is empty."""
    if not prior.names:
        return []
    own, index = prior.coordinates(model), prior.index(model)
    theta = own.natural(model, prior.mean @ prior.placement(model))
    scaled, plain = (
        each.gradients(model, theta)[index][:, index] for each in (own, own._replace(scales=np.zeros(2)))
    )
    change = plain @ np.linalg.inv(scaled)
    sds = np.sqrt(np.diag(change @ prior.covariance @ change.T))
    labels = [link_label(model, *each) for each in zip(prior.names, theta[index], sds, strict=True)]
    return [replace(prior, labels=tuple(labels))]


def from_fit(model: AbstractModel, fit: Maximum) -> list[PriorFactor]:
    """The fit's normal approximation on the link scale, for the parameters that the two models share."""
    from numpyro.distributions import TruncatedNormal, Uniform

    _check_same_meaning(model, fit)
    errors = {name: error for name, error in fit.std_errors.items() if name in model.names and error > 0}
    # The logarithm of a spread that may well be 0 is nothing like normal.
    faint = [
        name for name in errors if fit.model.supports[name].folded and fit.params[name] < 2 * errors[name]
    ]
    factors: list[PriorFactor] = []
    for name in faint:
        if name not in model.fixed:
            law = in_float64(TruncatedNormal(fit.params[name], errors[name], low=0.0))
            factors.append(DistributionPrior((name,), (describe(law),), "fit", UNSCALED, law))
    # Nor is the logit of a correlation that may well be ±1. Of such a one the fit has little to pass on.
    loose = [
        name
        for name in errors
        if fit.model.supports[name].circular
        and (1 - abs(fit.params[name]) < errors[name] or name in fit.on_boundary)
    ]
    for name in set(loose) - model.fixed.keys():
        law = in_float64(Uniform(-1.0, 1.0))
        factors.append(DistributionPrior((name,), (describe(law),), "fit", UNSCALED, law))
    names = tuple(name for name in errors if name not in faint + loose)
    scales = log_scales(fit.model.prepare(fit.data))
    shared = np.isin(fit.model.names, names)
    coordinates = Coordinates.one_to_one(fit.model, scales, shared)
    mean, gradients = (
        each(fit.model, fit.theta)[shared] for each in (coordinates.position, coordinates.gradients)
    )
    joint = LinkNormalPrior(names, names, "fit", scales, mean, gradients @ fit.theta_covariance @ gradients.T)
    return factors + _labelled(model, _conditioned(model, joint))


def _check_conditions(model: AbstractModel, table: pd.DataFrame) -> None:
    """Refuse estimates that hold at another stress, or on another clock, than the model's parameters."""
    elsewhere = [
        stress.column
        for stress in model.stresses
        if stress.column in table and not (table[stress.column].dropna() == stress.use).all()
    ]
    if {"increments", "log_likelihood"} <= set(table.columns):
        # `Fit.by_unit` puts its stress columns first, and this model need not know them.
        stresses = itertools.takewhile(lambda column: column not in model.names, table.columns)
        elsewhere += [
            column
            for column in stresses
            if column != table.index.name and table[column].dtype == float and table[column].nunique() > 1
        ]
    if elsewhere:
        raise ModelError(
            f"The estimates hold at the levels in column {elsewhere[0]!r}, but a prior describes use conditions. "
            "Make them with fit.by_unit(at_use=True)."
        )
    exponents = np.array(model.names)[units_moved_by(model, known_values(model)).any(1)].tolist()
    for name, value in {**model.implied, **{name: model.fixed.get(name) for name in exponents}}.items():
        if value is not None and name in table and not np.allclose(table[name].dropna(), value, rtol=1e-3):
            raise ModelError(
                f"The estimates were made with other values of {name} than the model's {value:g}, so their "
                f"rates are in other units. Make them from a fit with the same {name}, or leave it free in both."
            )


def from_estimates(model: AbstractModel, table: pd.DataFrame) -> list[PriorFactor]:
    """A normal law on the link scale with the mean and covariance of the rows (Limon 2018, section 5.4)."""
    names = tuple(name for name in model.names if name in table.columns and name not in model.fixed)
    if not names:
        raise ModelError(
            f"A table given as the prior needs a row for each unit and a column for a free parameter of "
            f"{model!r}, but its columns are {list(table.columns)}."
        )
    _check_conditions(model, table)
    try:
        values = table[list(names)].to_numpy(dtype=float, na_value=np.nan).reshape(len(table), len(names))
    except (TypeError, ValueError):
        raise ModelError(f"The estimates of {', '.join(names)} must be numbers, one column each.") from None
    if (empty := np.isnan(values).any(1)).any():
        listed = ", ".join(map(str, table.index[empty][:5]))
        warn(
            f"{empty.sum()} row(s) of the estimates ({listed}) are incomplete and left out of the prior.",
            ModelWarning,
        )
    values, rows = values[~empty], table.index[~empty]
    for name, column in zip(names, values.T, strict=True):
        support = model.supports[name]
        if (bad := (column <= support.low) | (column >= support.high)).any():
            raise ModelError(
                f"The estimate of {name!r} in row {rows[bad.argmax()]} is {column[bad][0]:g}, but for a prior it "
                f"must be {support._replace(folded=False)}. Leave that row or that column out."
            )
        if len(column) < 3 or np.ptp(column) == 0:
            raise ModelError(
                f"A prior needs at least three estimates of {name!r} that are not all the same. Add units, or "
                "leave the column out, and if the value is known give it with " + Fix() + "."
            )
    free = np.isin(model.names, names)
    thetas = np.tile(known_values(model), (len(values), 1))
    thetas[:, free] = values
    coordinates = Coordinates.flattest(model, thetas, free)
    links = coordinates.position(model, thetas)[:, free]
    covariance, origin = np.atleast_2d(np.cov(links.T)), f"{len(values)} estimates"
    if len(values) < len(names) + 2 or np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(links.T)))[0] < 1e-10:
        covariance, origin = np.diag(np.diag(covariance)), f"{origin}, too few for correlations"
    return _labelled(
        model, LinkNormalPrior(names, names, origin, tuple(coordinates.scales), links.mean(0), covariance)
    )
