"""A model as saved data: the public call that makes it.

A name in a file only ever selects an entry of the tables here. A user's own class comes from the caller.
"""

import contextlib
from typing import Any

import numpy as np

from degjax.core.contract import Model
from degjax.errors import ModelError
from degjax.families.marker import MarkerWiener
from degjax.families.process.gamma import Gamma
from degjax.families.process.inverse_gaussian import InverseGaussian
from degjax.families.process.tweedie import Tweedie
from degjax.families.process.wiener import Wiener
from degjax.numerics.batching import batched
from degjax.numerics.precision import float64
from degjax.parts.stresses import Arrhenius, Exponential, PowerLaw, Stress
from degjax.results.envelope import numbers, plain

# These names are in users' files, so they stay whatever the classes come to be called.
PROCESSES: dict[str, type[Model]] = {
    "Wiener": Wiener,
    "Gamma": Gamma,
    "InverseGaussian": InverseGaussian,
    "Tweedie": Tweedie,
    "MarkerWiener": MarkerWiener,
}
LAWS: dict[str, type[Stress]] = {"Arrhenius": Arrhenius, "PowerLaw": PowerLaw, "Exponential": Exponential}


def _name_in(table: dict[str, Any], thing: Any) -> str | None:
    return next((name for name, kind in table.items() if type(thing) is kind), None)


def _describe_stress(stress: Stress) -> dict[str, Any]:
    law = _name_in(LAWS, stress)
    fields = ("column", "use", "high", *(("unit", "check_unit") if law == "Arrhenius" else ()))
    return {"law": law} | {name: getattr(stress, name) for name in fields}


def _call(model: Model) -> dict[str, Any]:
    """The stresses, options and fixed values of `model`. An option that is not plain data is left out."""
    options = {}
    for name, value in model.options().items():
        with contextlib.suppress(TypeError):
            options[name] = plain(value)
    return {
        "stresses": [_describe_stress(stress) for stress in model.stresses],
        "options": options,
        "fixed": model.fixed,
    }


def _make(kind: Any, call: dict[str, Any]) -> Model:
    stresses = [
        LAWS[stress["law"]](**{name: each for name, each in stress.items() if name != "law"})
        for stress in call["stresses"]
    ]
    model = kind(*stresses, **call["options"])
    return model.fix(call["fixed"]) if call["fixed"] else model


def _remakes(model: Model, call: dict[str, Any]) -> bool:
    try:
        return _make(type(model), call) == model
    except Exception:  # a user's constructor may take other arguments, and refuse these in any way
        return False


def _log_density(structure: Any, local: Any, point: Any) -> Any:
    return structure.log_density(*point, local)


def _log_densities(model: Model, theta: np.ndarray, size: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    at_use = model.at_stress(theta, np.zeros(len(model.stresses)))
    return batched(_log_density, model.structure)(at_use, (size, exposure))


@float64
def _witness(model: Any, theta: np.ndarray) -> dict[str, Any] | None:
    """A few values of a user's density, by which its code is known again."""
    if model.life_test:
        return None
    rng, points = np.random.default_rng(0), []
    at_use = model.at_stress(theta, np.zeros(len(model.stresses)))
    # Exposures at which an increment is about as large as its scatter, whatever the unit of time.
    mean, variance = (float(rate) for rate in model.rates(at_use))
    typical = variance / mean**2 if 0 < variance < np.inf and 0 < mean**2 < np.inf else 1.0
    for exposure in typical * np.array([1.0, 3.0, 10.0, 30.0]):
        points.append((np.ravel(model.sample(rng, np.array([exposure]), at_use))[0], exposure))
    size, exposure = np.array(points, dtype=float).T
    return {
        "increment": size,
        "exposure": exposure,
        "log_density": _log_densities(model, theta, size, exposure),
    }


def describe_model(model: Model, theta: np.ndarray) -> dict[str, Any]:
    call, name = _call(model), _name_in(PROCESSES, model)
    if name is not None and _remakes(model, call):
        return {"process": name} | call
    own = {
        "class": type(model).__name__,
        "needs": "class" if _remakes(model, call) else "model",
        "witness": _witness(model, theta),
    }
    return {"process": None} | call | {"own": own}


class WrongModel(ModelError):
    """The fault is in what the caller passed, or left out, and not in the file."""


def rebuild_model(record: dict[str, Any], params: dict[str, Any], given: Any, file: str) -> Model:
    """The saved model. `given` is the caller's class or model, which only a process of their own needs."""
    if record["process"] is not None:
        model = _make(PROCESSES[record["process"]], record)
        if given is not None and given is not type(model) and given != model:
            raise WrongModel(f"The file {file!r} holds {model!r}, not {given!r}. Leave model= out.")
        return model
    own = record["own"]
    name, whole = str(own["class"]), own["needs"] == "model"
    remedy = (
        f"Pass the model it was made with: dj.load(path, model={name}(...))."
        if whole
        else f"Pass its class: dj.load(path, model={name})."
    )
    is_class = isinstance(given, type) and issubclass(given, Model)
    if not (isinstance(given, Model) or (is_class and not whole)):
        what = "has settings of its own, which are not saved" if is_class else "is code, which is never saved"
        raise WrongModel(f"The file {file!r} was made with your own model, {name}, and that {what}. {remedy}")
    try:
        model = _make(given, record) if is_class else given if given.fixed else given.fix(record["fixed"])
        difference = _difference(model, record, params)
    except (TypeError, ModelError) as error:
        difference = str(error).rstrip(".")
    if difference:
        raise WrongModel(
            f"The model passed is not the {name} that the file {file!r} was made with: {difference}. {remedy}"
        )
    return model


def _difference(model: Model, record: dict[str, Any], params: dict[str, Any]) -> str | None:
    if set(model.names) != set(params):
        return f"its parameters are {list(model.names)}, and the file has {list(params)}"
    for part, found in _call(model).items():
        if found != record[part]:
            return f"it has {part} {found}, and the file has {record[part]}"
    if (witness := record["own"]["witness"]) is None:
        return None
    count = len(witness["increment"])
    size, exposure, saved = (numbers(witness[key], count) for key in ("increment", "exposure", "log_density"))
    found = _log_densities(model, model.vector(params), size, exposure)
    return (
        None
        if np.allclose(found, saved, 1e-6, 1e-6, equal_nan=True)
        else "its log_density gives other values"
    )
