"""A posterior as plain JSON data."""

from dataclasses import replace
from typing import NotRequired, TypedDict

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import known_values
from degjax.data.failures import Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.errors import DegjaxError
from degjax.inference.bayes.conjugate import Conjugate
from degjax.inference.bayes.factors import DistributionPrior, LinkNormalPrior
from degjax.inference.bayes.joint import JointPrior, PriorFactor
from degjax.inference.bayes.nuts import STATISTICS, checked_settings
from degjax.inference.bayes.posterior import PosteriorDraws
from degjax.inference.bayes.priors import Priors, checked_joint, checked_prior
from degjax.inference.bayes.sampling import Result
from degjax.results.priors import Encoded, decode, encode


class SavedFactor(TypedDict, total=False):
    names: list[str]
    labels: list[str]
    origin: str
    scales: list[float]
    distribution: Encoded
    #: Those of a joint prior, which has no `distribution` if it was a function.
    keys: list[str]
    mean: list[float]
    covariance: list[list[float]]


class SavedPosterior(TypedDict):
    method: str
    settings: dict
    priors: list[SavedFactor]
    draws: dict[str, list[float]]
    statistics: dict[str, list[list[float]]]
    conjugate: dict | None
    warnings: list[str]
    gauge: NotRequired[dict]
    columns: NotRequired[list[str]]
    time_unit: NotRequired[str]


def _factor_record(factor: PriorFactor) -> SavedFactor:
    scales = [float(scale) for scale in factor.scales]
    record = SavedFactor(
        names=list(factor.names), labels=list(factor.labels), origin=factor.origin, scales=scales
    )
    if isinstance(factor, JointPrior):
        record["keys"] = list(factor.keys)
        if factor.distribution is not None:
            record["distribution"] = encode(", ".join(factor.keys), factor.distribution)
        return record
    if isinstance(factor, DistributionPrior):
        return record | {"distribution": encode(factor.names[0], factor.distribution)}
    return record | {"mean": factor.mean.tolist(), "covariance": factor.covariance.tolist()}


def _numbers(values: ArrayLike, shape: tuple[int, ...], what: str) -> Float[np.ndarray, "*shape"]:
    array = np.array(values, dtype=float)
    if array.shape != shape or not np.isfinite(array).all():
        raise ValueError(f"{what} must be finite numbers of shape {shape}")
    return array


def _factor(record: SavedFactor, model: AbstractModel) -> PriorFactor:
    names, labels, origin = tuple(record["names"]), tuple(map(str, record["labels"])), str(record["origin"])
    if len(labels) != len(names):
        raise ValueError("a prior needs one label for each parameter")
    scales = tuple(_numbers(record["scales"], (2,), "a prior's scales").tolist())
    if "keys" in record:
        law = decode(record["distribution"]) if "distribution" in record else None
        return replace(checked_joint(model, record["keys"], law), labels=labels, origin=origin)
    if "distribution" in record:
        (name,) = names
        prior = checked_prior(model, name, decode(record["distribution"]))
        return replace(prior, labels=labels, origin=origin, scales=scales)
    mean = _numbers(record["mean"], (len(names),), "a prior's mean")
    covariance = _numbers(record["covariance"], (len(names),) * 2, "a prior's covariance")
    np.linalg.cholesky(covariance)
    return LinkNormalPrior(names, labels, origin, scales, mean, covariance)


def to_record(posterior: PosteriorDraws) -> SavedPosterior:
    record = SavedPosterior(
        method=posterior.method,
        settings=posterior.settings._asdict(),
        priors=[_factor_record(factor) for factor in posterior.priors.factors],
        draws={
            name: each.tolist() for name, each in posterior.draws.items() if name not in posterior.model.fixed
        },
        statistics={name: values.tolist() for name, values in posterior.statistics.items()},
        conjugate=None if posterior.exact is None else posterior.exact._asdict(),
        warnings=list(posterior.warnings),
    )
    if posterior.data is None:
        record["gauge"], record["columns"] = dict(vars(posterior.gauge)), list(posterior.columns)
    if posterior.kept_time_unit is not None:
        record["time_unit"] = posterior.kept_time_unit
    return record


def _rebuilt(
    kind: type[Result], record: SavedPosterior, model: AbstractModel, data: Data | Failures | None
) -> Result:
    settings, method = checked_settings(**record["settings"]), record["method"]
    priors = Priors(model, tuple(_factor(each, model) for each in record["priors"]))
    free = [name for name in model.names if name not in model.fixed]
    for names in ([name for factor in priors.factors for name in factor.names], record["draws"]):
        if sorted(names) != sorted(free):
            raise ValueError(
                f"it is of {', '.join(names)}, but the model's free parameters are {', '.join(free)}"
            )
    shape = (settings.chains, settings.draws)
    columns = [
        _numbers(record["draws"][name], (shape[0] * shape[1],), f"the draws of {name}") for name in free
    ]
    for name, column in zip(free, columns, strict=True):
        model.check_value(name, column.min())
        model.check_value(name, column.max())
    thetas = np.tile(known_values(model), (len(columns[0]), 1))
    thetas[:, model.free] = np.transpose(columns)
    statistics = {
        name: _numbers(record["statistics"][name], shape, name) for name in STATISTICS if method == "nuts"
    }
    exact = Conjugate(**record["conjugate"] or {}) if method == "conjugate" else None
    if exact and (
        exact.power not in (1, -1) or len(free) > 1 or min(_numbers(exact[1:], (2,), "its law")) <= 0
    ):
        raise ValueError("the conjugate law is not a gamma law of one parameter")
    posterior = kind.of(priors, data, settings, thetas, statistics, exact)
    if posterior.method != method:
        raise ValueError(f"its method is {method!r}, but {'no ' * (data is None)}data were given")
    if data is None:
        gauge, headings = Gauge(**record["gauge"]), type(posterior.columns)(*record["columns"])
        posterior = replace(posterior, gauge=gauge, columns=headings, kept_time_unit=record.get("time_unit"))
    return replace(posterior, warnings=tuple(map(str, record["warnings"])))


def from_record(
    kind: type[Result], record: SavedPosterior, model: AbstractModel, data: Data | Failures | None
) -> Result:
    if data is not None:
        model.prepare(data)
    try:
        return _rebuilt(kind, record, model, data)
    except (LookupError, TypeError, ValueError, AttributeError, AssertionError, RecursionError) as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise DegjaxError(
            f"The stored posterior is damaged or belongs to another model: {cause}. Sample it again."
        ) from None
