"""A posterior as plain JSON data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from degjax.core.contract import Model
from degjax.data.gauge import Gauge
from degjax.errors import DegjaxError
from degjax.inference.bayes.conjugate import Conjugate
from degjax.inference.bayes.nuts import Statistics
from degjax.inference.bayes.posterior import Posterior
from degjax.inference.bayes.priors import Priors, given
from degjax.inference.bayes.sampling import assemble, checked_settings
from degjax.inference.bayes.terms import Given, Linked, Term
from degjax.results import priors as encoding


def _term_record(term: Term) -> dict[str, Any]:
    record = {
        "names": list(term.names),
        "labels": list(term.labels),
        "origin": term.origin,
        "scales": [float(scale) for scale in term.scales],
    }
    if isinstance(term, Given):
        return record | {"distribution": encoding.encode(term.name, term.distribution)}
    return record | {"mean": term.mean.tolist(), "covariance": term.covariance.tolist()}


def _numbers(values: Any, shape: tuple[int, ...], what: str) -> np.ndarray:
    array = np.array(values, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite numbers of shape {shape}")
    return array


def _term(record: Mapping[str, Any], model: Model) -> Term:
    names, labels = tuple(record["names"]), tuple(map(str, record["labels"]))
    if len(labels) != len(names):
        raise ValueError("a prior needs one label for each parameter")
    reading, time = _numbers(record["scales"], (2,), "a prior's scales").tolist()
    shared: dict[str, Any] = {"origin": str(record["origin"]), "scales": (reading, time)}
    if "distribution" in record:
        (name,) = names
        return replace(given(model, name, encoding.decode(record["distribution"])), label=labels[0], **shared)
    covariance = _numbers(record["covariance"], (len(names),) * 2, "a prior's covariance")
    np.linalg.cholesky(covariance)
    return Linked(
        names, _numbers(record["mean"], (len(names),), "a prior's mean"), covariance, labels, **shared
    )


def to_record(posterior: Posterior) -> dict[str, Any]:
    free = {name: values for name, values in posterior.draws.items() if name not in posterior.model.fixed}
    record = {
        "method": posterior.method,
        "settings": posterior.settings._asdict(),
        "priors": [_term_record(term) for term in posterior.priors.terms],
        "draws": {name: values.tolist() for name, values in free.items()},
        "statistics": {name: values.tolist() for name, values in posterior.statistics.items()},
        "conjugate": None if posterior.exact is None else posterior.exact._asdict(),
        "warnings": list(posterior.warnings),
    }
    if posterior.data is None:
        record |= {"gauge": dict(vars(posterior.gauge)), "columns": list(posterior.columns)}
    return record


def _rebuilt(record: Mapping[str, Any], model: Model, data: Any) -> Posterior:
    settings = checked_settings(**record["settings"])
    priors = Priors(model, tuple(_term(each, model) for each in record["priors"]))
    free = [name for name in model.names if name not in model.fixed]
    for names in ([name for term in priors.terms for name in term.names], record["draws"]):
        if sorted(names) != sorted(free):
            raise ValueError(
                f"it is of {', '.join(names)}, but the model's free parameters are {', '.join(free)}"
            )
    shape = (settings.chains, settings.draws)
    columns = [
        _numbers(record["draws"][name], (shape[0] * shape[1],), f"the draws of {name}")
        if name in free
        else model.fixed[name]
        for name in model.names
    ]
    for name, column in zip(model.names, columns, strict=True):
        model.check_value(name, np.min(column))
        model.check_value(name, np.max(column))
    statistics, exact = {}, None
    if record["method"] == "nuts":
        statistics = {name: _numbers(record["statistics"][name], shape, name) for name in Statistics._fields}
    elif record["method"] == "conjugate":
        exact = Conjugate(**record["conjugate"])
        if (
            exact.power not in (1, -1)
            or _numbers(exact[1:], (2,), "the conjugate law").min() <= 0
            or len(free) > 1
        ):
            raise ValueError("the conjugate law is not a gamma law of one parameter")
    posterior = assemble(
        priors, data, settings, np.stack(np.broadcast_arrays(*columns), axis=1), statistics, exact
    )
    if posterior.method != record["method"]:
        raise ValueError(f"its method is {record['method']!r}, but {'no ' * (data is None)}data were given")
    if data is None:
        posterior = replace(
            posterior, gauge=Gauge(**record["gauge"]), columns=type(posterior.columns)(*record["columns"])
        )
    return replace(posterior, warnings=tuple(map(str, record["warnings"])))


def from_record(record: Mapping[str, Any], model: Model, data: Any) -> Posterior:
    if data is not None:
        model.prepare(data)
    try:
        return _rebuilt(record, model, data)
    except (
        KeyError,
        TypeError,
        ValueError,
        AttributeError,
        IndexError,
        AssertionError,
        RecursionError,
    ) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise DegjaxError(
            f"The stored posterior is damaged or belongs to another model: {cause}. Sample it again."
        ) from None
