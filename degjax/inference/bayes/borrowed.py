"""Priors made from earlier results: a fit with its correlations, or estimates for single units."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from degjax.core.contract import Model
from degjax.errors import ModelError, ModelWarning, warn
from degjax.inference.bayes.chart import Chart, log_units, scales_of
from degjax.inference.bayes.terms import Given, Linked, Term, in_float64, link_label
from degjax.inference.fitting import Fit
from degjax.results.priors import describe


def check_same_meaning(model: Model, other: Model, params: dict[str, float], what: str) -> None:
    """Refuse `other`, with values `params`, if a name it shares with `model` stands for something else."""
    remedy = "Use the same form of model in both, or give priors by name."
    if type(other) is not type(model):
        raise ModelError(f"{what} is of {type(other).__name__}, not {type(model).__name__}. {remedy}")
    theirs = {stress.column: stress for stress in other.stresses}
    for stress in model.stresses:
        twin = theirs.get(stress.column, stress)
        if (type(twin), twin.use, twin.high, twin.unit_label) != (
            type(stress),
            stress.use,
            stress.high,
            stress.unit_label,
        ):
            raise ModelError(
                f"{what} has the stress {twin!r}, but the model has {stress!r}, so their parameters mean "
                f"different things. {remedy}"
            )
    # A life test at a single level has no slopes, and its rates are those at that level.
    held = [levels if len(levels := getattr(each, "levels", ())) == 1 else () for each in (model, other)]
    if model.stresses and other.stresses and held[0] != held[1]:
        raise ModelError(
            f"{what} is of {other!r}, whose rates hold at another level than in {model!r}. {remedy}"
        )
    values = dict.fromkeys(model.names, 1.0) | params
    mine = values | {
        name: value for name, value in model.fixed.items() if name in other.fixed or name not in params
    }
    units = [
        dict(
            zip(
                each.names,
                log_units(each, np.array([at[name] for name in each.names]), (np.pi, 1.0)),
                strict=True,
            )
        )
        for each, at in ((model, mine), (other, values))
    ]
    for name in model.names:
        if name in other.names and not np.isclose(units[0][name], units[1][name]):
            raise ModelError(
                f"{what} is of {other!r}, whose {name!r} has other units than in {model!r}. {remedy}"
            )


def _conditioned(model: Model, term: Linked) -> Linked:
    """`term` given the values at which `model` fixes some of its parameters."""
    chart = term.chart(model)
    with np.errstate(all="ignore"):
        links = chart.position(model, chart.known)[term.index(model)]
    known = np.isin(term.names, list(model.fixed)) & np.isfinite(links)
    gain = np.linalg.solve(term.covariance[np.ix_(known, known)], term.covariance[known]).T
    mean = term.mean + gain @ (links - term.mean)[known]
    given = replace(term, mean=mean, covariance=term.covariance - gain @ term.covariance[known])
    return given.only([name for name in term.names if name not in model.fixed])


def _labelled(model: Model, term: Linked) -> list[Term]:
    """`term` with each margin described in the user's units; nothing if it is empty."""
    if not term.names:
        return []
    chart, index = term.chart(model), term.index(model)
    position = np.zeros(len(model.names))
    position[index] = term.mean
    theta = chart.natural(model, position)
    plain = chart._replace(scales=np.zeros(2)).gradients(model, theta)[np.ix_(index, index)]
    change = plain @ np.linalg.inv(chart.gradients(model, theta)[np.ix_(index, index)])
    sds = np.sqrt(np.diag(change @ term.covariance @ change.T))
    labels = [link_label(model, *each) for each in zip(term.names, theta[index], sds, strict=True)]
    return [replace(term, labels=tuple(labels))]


def from_fit(model: Model, fit: Fit) -> list[Term]:
    """The fit's normal approximation on the link scale, for the parameters that the two models share."""
    from numpyro.distributions import TruncatedNormal

    check_same_meaning(model, fit.model, fit.params, "The fit given as the prior")
    errors = {name: error for name, error in fit.std_errors.items() if name in model.names and error > 0}
    # The logarithm of a spread that may well be 0 is nothing like normal.
    faint = [
        name for name in errors if fit.model.supports[name].folded and fit.params[name] < 2 * errors[name]
    ]
    terms: list[Term] = []
    for name in faint:
        if name not in model.fixed:
            law = in_float64(TruncatedNormal(fit.params[name], errors[name], low=0.0))
            terms.append(Given(name, law, describe(law), "fit"))
    names = tuple(name for name in errors if name not in faint)
    scales = scales_of(fit.model.prepare(fit.data))
    chart = Chart.of(fit.model, scales, np.isin(fit.model.names, names))
    index = [fit.model.names.index(name) for name in names]
    gradients = chart.gradients(fit.model, fit.theta)[index]
    mean = chart.position(fit.model, fit.theta)[index]
    joint = Linked(names, mean, gradients @ fit.theta_covariance @ gradients.T, names, "fit", scales)
    return terms + _labelled(model, _conditioned(model, joint))


def _check_conditions(model: Model, table: pd.DataFrame) -> None:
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
    power = model.fixed.get("time_power", None if "time_power" in model.names else 1.0)
    if (
        power is not None
        and "time_power" in table
        and not np.allclose(table["time_power"].dropna(), power, rtol=1e-3)
    ):
        raise ModelError(
            f"The estimates were made with other values of time_power than the model's {power:g}, so their "
            "rates are in other units. Make them from a fit with the same time_power, or leave it free in both."
        )


def from_estimates(model: Model, table: pd.DataFrame) -> list[Term]:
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
                "leave the column out, and if the value is known give it with model.fix."
            )
    free = np.isin(model.names, names)
    thetas = np.tile(Chart.of(model, (0, 0)).known, (len(values), 1))
    thetas[:, free] = values
    chart = Chart.flattest(model, thetas, free)
    links = chart.position(model, thetas)[:, free]
    covariance, origin = np.atleast_2d(np.cov(links.T)), f"{len(values)} estimates"
    if len(values) < len(names) + 2 or np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(links.T)))[0] < 1e-10:
        covariance, origin = np.diag(np.diag(covariance)), f"{origin}, too few for correlations"
    return _labelled(model, Linked(names, links.mean(0), covariance, names, origin, tuple(chart.scales)))
