"""Save a result, and load it again."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from degjax.errors import DegjaxError, PlanWarning, warn
from degjax.inference.fitting import Fit
from degjax.life.source import Assumed, ParameterSource
from degjax.results import envelope, tables
from degjax.results.atomic import as_path
from degjax.results.models import WrongModel, describe_model, rebuild_model

if TYPE_CHECKING:
    from degjax.planning.result import Plan


def save(result: Any, path: str | os.PathLike[str]) -> None:
    """Write a `Fit`, a `Posterior`, a `Plan` or assumed values to one JSON file, with the data they rest on.

    A file already at `path` is replaced in one step, so it stays whole if the write fails.
    """
    record = _describe(result)
    envelope.write(as_path(path), record)


def load(path: str | os.PathLike[str], model: Any = None) -> Any:
    """The result that `save` wrote to `path`, with this or any earlier release.

    Nothing that the file names is imported or run. A damaged file, or one in a newer format, raises a
    `DataError`.

    Args:
        path: The file.
        model: For a result made with your own `Process`, its class or the model itself.
    """
    file = as_path(path)
    document = envelope.read(file)
    try:
        return _rebuild(document, model, file)
    except WrongModel:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        reason = f"it lacks or does not know {error}" if isinstance(error, KeyError) else str(error)
        raise envelope.damaged(file, reason.rstrip(".")) from error


def _describe(result: Any) -> dict[str, Any]:
    if not isinstance(result, ParameterSource):
        return _describe_plan(result)
    model = result.model
    common = {"model": describe_model(model, result.theta), "params": result.params}
    if isinstance(result, Assumed):
        readings = {
            "gauge": tables.describe_gauge(result.gauge),
            "columns": tables.describe_columns(result.columns),
        }
        return {"kind": "assumed"} | common | readings
    if isinstance(result, Fit):
        covariance = {"names": model.names, "matrix": result.theta_covariance}
        own = {"log_likelihood": result.log_likelihood, "covariance": covariance}
        return {"kind": "fit"} | common | own | {"data": tables.describe_data(result.data)}
    posterior: Any = result
    return (
        {"kind": "posterior"}
        | common
        | {
            "posterior": posterior.to_dict(),
            "data": tables.describe_data(posterior.data),
        }
    )


def _describe_plan(plan: Any) -> dict[str, Any]:
    from degjax.planning.result import Plan

    if not isinstance(plan, Plan):
        hint = " Give the result first, then the path." if isinstance(plan, str | os.PathLike) else ""
        raise DegjaxError(
            f"dj.save takes a Fit, a Posterior, a Plan or assumed values, not a {type(plan).__name__}.{hint}"
        )
    return {"kind": "plan", "plan": plan.to_dict(), "source": _describe(plan.source)}


def _rebuild(record: dict[str, Any], given: Any, file: Path) -> Any:
    kind = record["kind"]
    if kind == "plan":
        return _rebuild_plan(record["plan"], _rebuild(record["source"], given, file), file)
    model = rebuild_model(record["model"], record["params"], given, str(file))
    theta = model.vector(record["params"])
    if kind == "assumed":
        return Assumed(
            model, theta, tables.rebuild_gauge(record["gauge"]), tables.rebuild_columns(record["columns"])
        )
    data = tables.rebuild_data(record["data"], file.name)
    if kind == "fit":
        names = record["covariance"]["names"]
        order = [names.index(name) for name in model.names]
        matrix = envelope.numbers(record["covariance"]["matrix"], len(names), len(names))
        return Fit.of(model, data, theta, matrix[np.ix_(order, order)], float(record["log_likelihood"]))
    if kind == "posterior":
        from degjax.inference.bayes.posterior import Posterior

        return Posterior.from_dict(record["posterior"], model, data)
    raise ValueError(f"it holds a {kind!r}, which is no kind of result")


def _rebuild_plan(record: dict[str, Any], source: ParameterSource, file: Path) -> "Plan":
    from degjax.planning.result import Plan

    plan = Plan.from_dict(record, source)
    if not math.isclose(plan.std_error, float(record["std_error"]), rel_tol=1e-3):
        warn(
            f"The plan in {str(file)!r} was saved with a standard error of {record['std_error']:.5g}, but "
            f"this release computes {plan.std_error:.5g} for the same test. Plan again to see if it is still "
            "the best.",
            PlanWarning,
        )
    return plan
