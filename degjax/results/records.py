"""A result as the record that a file holds, and the result that a record stands for."""

import os
from pathlib import Path
from typing import TypedDict, TypeVar

import numpy as np

from degjax.analysis.result import Average
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.data.starts import Starts
from degjax.errors import DegjaxError
from degjax.inference.bayes.posterior import PosteriorDraws
from degjax.inference.maximum import Maximum
from degjax.life.source import Assumed, ParameterSource
from degjax.planning.record import PlanRecord
from degjax.results import analyses, envelope, plans, posteriors, tables
from degjax.results.models import Given, SavedModel, describe_model, rebuild_model

_Fit = TypeVar("_Fit", bound=Maximum)
_Analysis = TypeVar("_Analysis", bound=Average)
_Posterior = TypeVar("_Posterior", bound=PosteriorDraws)


class _Covariance(TypedDict):
    names: list[str]
    matrix: list[list[float]]


class SavedResult(TypedDict, total=False):
    """The keys of all five kinds."""

    kind: str
    model: SavedModel
    params: dict[str, float]
    gauge: tables.SavedGauge
    columns: dict[str, str]
    time_unit: str
    starts: tuple[float, float, int, bool]
    data: tables.SavedData | None
    log_likelihood: float
    covariance: _Covariance
    posterior: posteriors.SavedPosterior
    analysis: analyses.SavedAnalysis
    plan: plans.SavedPlan
    source: "SavedResult"


def describe(result: ParameterSource | PlanRecord) -> dict[str, object]:
    if isinstance(result, PlanRecord):
        return {"kind": "plan", "plan": plans.describe_plan(result), "source": describe(result.source)}
    if isinstance(result, Average):
        return {
            "kind": "analysis",
            "analysis": analyses.to_record(result),
            "data": tables.describe_data(result.data),
        }
    if not isinstance(result, Assumed | Maximum | PosteriorDraws):
        hint = " Give the result first, then the path." if isinstance(result, str | os.PathLike) else ""
        raise DegjaxError(
            "dj.save takes an Analysis, a Fit, a Posterior, a Plan or assumed values, not a "
            f"{type(result).__name__}.{hint}"
        )
    data = None if isinstance(result, Assumed) else result.data
    common = {
        "model": describe_model(result.model, result.theta, data, result.gauge),
        "params": result.params,
    }
    if isinstance(result, Assumed):
        columns = tables.describe_columns(result.columns)
        starts = {} if result.starts is None else {"starts": list(result.starts)}
        unit = {} if result.kept_time_unit is None else {"time_unit": result.kept_time_unit}
        return {
            "kind": "assumed",
            **common,
            "gauge": vars(result.gauge),
            "columns": columns,
            **starts,
            **unit,
        }
    if isinstance(result, Maximum):
        covariance = {"names": result.model.names, "matrix": result.theta_covariance}
        own = {"kind": "fit", **common, "log_likelihood": result.log_likelihood, "covariance": covariance}
    else:
        own = {"kind": "posterior", **common, "posterior": posteriors.to_record(result)}
    return own | {"data": tables.describe_data(data)}


def rebuild_source(
    record: SavedResult,
    given: Given,
    file: Path,
    fit: type[_Fit],
    posterior: type[_Posterior],
    analysis: type[_Analysis],
) -> Assumed | _Fit | _Posterior | _Analysis:
    """The result, or what a plan rests on. `given` is the caller's model; the classes are the public ones."""
    record = record["source"] if record["kind"] == "plan" else record
    if (kind := record["kind"]) not in ("assumed", "fit", "posterior", "analysis"):
        raise ValueError(f"it holds a {kind!r}, which is no kind of result")
    saved = None if kind == "assumed" else record["data"]
    data = None if saved is None else tables.rebuild_data(saved, file.name)
    if kind == "analysis":
        if not isinstance(data, Data):
            raise ValueError("it holds an analysis with no readings")
        return analyses.from_record(analysis, record["analysis"], data, given, file)
    stated = (
        record["gauge"]
        if kind == "assumed"
        else record["posterior"].get("gauge")
        if kind == "posterior"
        else None
    )
    gauge = Gauge(**stated or {}) if data is None else data.gauge
    model = rebuild_model(record["model"], record["params"], data, gauge, given, str(file))
    theta = np.asarray(model.vector(record["params"]))
    if kind == "assumed":
        starts = Starts(*record["starts"]) if "starts" in record else None
        columns, unit = tables.rebuild_columns(record["columns"]), record.get("time_unit")
        return Assumed(model, theta, gauge, columns, starts, kept_time_unit=unit and str(unit))
    if kind == "posterior":
        return posteriors.from_record(posterior, record["posterior"], model, data)
    if data is None:
        raise ValueError("it holds a fit with no data")
    names = record["covariance"]["names"]
    order = [names.index(name) for name in model.names]
    matrix = envelope.numbers(record["covariance"]["matrix"], len(names), len(names))
    return fit.of(model, data, theta, matrix[np.ix_(order, order)], float(record["log_likelihood"]))
