"""A model as saved data: the public call that makes it.

A name in a file only ever selects an entry of `LAWS` or `BUILT_IN`. A user's own code comes from the caller.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import NotRequired, TypeAlias, TypedDict, TypeVar

import numpy as np
from jaxtyping import Float

from degjax.core.contract import AbstractModel
from degjax.data.failures import Failures
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.errors import DegjaxError, ModelError
from degjax.families import BUILT_IN, Model
from degjax.numerics.arrays import HostTheta
from degjax.numerics.precision import float64
from degjax.parts.stresses import (
    Arrhenius,
    Exponential,
    Eyring,
    Linear,
    PowerLaw,
    Quadratic,
    RelativeHumidity,
    Stress,
)
from degjax.results.envelope import Json, plain

#: These names are in users' files, so they stay whatever the classes come to be called.
LAWS: dict[str, type[Stress]] = {
    "Arrhenius": Arrhenius,
    "PowerLaw": PowerLaw,
    "Exponential": Exponential,
    "Eyring": Eyring,
    "Linear": Linear,
    "Quadratic": Quadratic,
    "RelativeHumidity": RelativeHumidity,
}
#: A caller's own code: a model, its class, or the stress laws that are all a built-in model has of it.
Given: TypeAlias = Model | type[Model] | Stress | Sequence[Stress] | None

_Made = TypeVar("_Made", bound=AbstractModel)
_Values = Mapping[str, Float[np.ndarray, " points"]]
_OwnCode = TypedDict(
    "_OwnCode",
    {
        "class": str,
        "needs": str,
        "witness": _Values | None,
        "probes": NotRequired[_Values],
        # The built-in family, if only stress laws are the caller's own.
        "family": NotRequired[str],
    },
)


class _Call(TypedDict):
    stresses: list[dict[str, Json]]
    options: dict[str, Json]
    fixed: dict[str, float]


class SavedModel(_Call):
    process: str | None
    own: NotRequired[_OwnCode]


class WrongModel(ModelError):
    """The fault is in what the caller passed, or left out, and not in the file."""


def _name_in(table: Mapping[str, type], thing: object) -> str | None:
    return next((name for name, kind in table.items() if type(thing) is kind), None)


def _data_among(values: Mapping[str, object]) -> dict[str, Json]:
    kept = {}
    for name, value in values.items():
        with contextlib.suppress(TypeError):
            kept[name] = plain(value)
    return kept


def _call(model: AbstractModel) -> _Call:
    """The stresses, options and fixed values of `model`, less what is code."""
    stresses = [
        {"law": _name_in(LAWS, stress)}
        | {each.name: getattr(stress, each.name) for each in dataclasses.fields(stress)}
        for stress in model.stresses
    ]
    return _Call(
        stresses=[*map(_data_among, stresses)], options=_data_among(model.options()), fixed=model.fixed
    )


def _law(saved: dict[str, Json], own: Sequence[Stress]) -> Stress:
    if saved["law"] is None and own:
        for law in (each for each in own if each.column == saved["column"]):
            return law
        raise ModelError(f"no law was passed for {saved['column']!r}")
    kind: Callable[..., Stress] = LAWS[str(saved["law"])]
    return kind(**{name: each for name, each in saved.items() if name != "law"})


def _make(kind: Callable[..., _Made], call: _Call, own: Sequence[Stress] = ()) -> _Made:
    """The model of `call`, whose laws that are code are found among `own`."""
    return kind(*(_law(each, own) for each in call["stresses"]), **call["options"]).fix(call["fixed"])


def _remakes(
    model: AbstractModel, call: _Call, gauge: Gauge, params: dict[str, float], own: Sequence[Stress] = ()
) -> bool:
    try:
        return _make(type(model), call, own).on_gauge(gauge, params) == model.on_gauge(gauge, params)
    except Exception:  # a user's constructor may take other arguments, and refuse these in any way
        return False


def _probes(model: AbstractModel, theta: HostTheta, data: Data | Failures | None, witnessed: bool) -> _Values:
    """Values of the stress laws, and of a family that has no `witness` of its own."""
    probes = {
        f"law of {stress.column!r}": stress.standardise(np.linspace(stress.use, stress.high, 5))
        for stress in model.stresses
    }
    if not witnessed:
        probes["mean rate"] = np.ravel(model.mean_rate(theta, np.full(len(model.stresses), 0.5)))
        if data is not None and isinstance(model, Model):
            probes["likelihood"] = np.ravel(
                model.log_likelihood(dict(zip(model.names, theta, strict=True)), data)
            )
    return probes


@float64
def describe_model(
    model: AbstractModel, theta: HostTheta, data: Data | Failures | None, gauge: Gauge
) -> SavedModel:
    call, name = _call(model), _name_in(BUILT_IN, model)
    params = dict(zip(model.names, theta, strict=True))
    remade = _remakes(model, call, gauge, params)
    if name is not None and remade:
        return {"process": name, **call}
    witness = model.witness(theta)
    own: _OwnCode = {
        "class": type(model).__name__,
        "needs": "class" if remade else "model",
        "witness": witness,
        "probes": _probes(model, theta, data, bool(witness)),
    }
    if name is not None and _remakes(model, call, gauge, params, model.stresses):
        own["family"] = name
    return {"process": None, **call, "own": own}


def rebuild_model(
    record: SavedModel,
    params: dict[str, float],
    data: Data | Failures | None,
    gauge: Gauge,
    given: Given,
    file: str,
) -> Model:
    """The saved model. `given` is the caller's class, model or laws, which only code of their own needs."""
    if record["process"] is not None:
        model = _make(BUILT_IN[record["process"]], record).on_gauge(gauge, params)
        bound = (
            given.on_gauge(gauge, params)
            if isinstance(given, Model) and type(given) is type(model)
            else given
        )
        if given is not None and given is not type(model) and bound != model:
            raise WrongModel(f"The file {file!r} holds {model!r}, not {given!r}. Leave model= out.")
        return model
    name, whole = str(record["own"]["class"]), record["own"]["needs"] == "model"
    remedy = (
        f"Pass the model it was made with: dj.load(path, model={name}(...))."
        if whole
        else f"Pass its class: dj.load(path, model={name})."
    )
    family = record["own"].get("family")
    listed = given if isinstance(given, list | tuple) else [given]
    laws = [each for each in listed if family and isinstance(each, Stress)]
    if family:
        remedy += (
            " Your own stress law, or a list of them, serves too, and an analysis needs that: model=law."
        )
    is_class = isinstance(given, type) and issubclass(given, Model)
    if not (laws or isinstance(given, Model) or (is_class and not whole)):
        what = (
            "has a stress law, a curve or settings of its own, which are"
            if is_class
            else "holds code, which is"
        )
        raise WrongModel(
            f"The file {file!r} was made with your own model, {name}, and that {what} never saved. {remedy}"
        )
    try:
        if isinstance(given, Model):
            model = given.fix({} if given.fixed else record["fixed"])
        else:
            model = _make(given if isinstance(given, type) else BUILT_IN[str(family)], record, laws)
        model = model.on_gauge(gauge, params)
        difference = _difference(model, record, params, data)
    except (TypeError, DegjaxError) as error:
        difference = str(error).rstrip(".")
    if difference:
        raise WrongModel(
            f"The model passed is not the {name} that the file {file!r} was made with: {difference}. {remedy}"
        )
    return model


@float64
def _difference(
    model: Model, record: SavedModel, params: dict[str, float], data: Data | Failures | None
) -> str | None:
    if set(model.names) != set(params):
        return f"its parameters are {list(model.names)}, and the file has {list(params)}"
    for part, found in _call(model).items():
        if found != record.get(part):
            return f"it has {part} {found}, and the file has {record.get(part)}"
    theta, own = np.asarray(model.vector(params)), record["own"]
    witness, probes = (
        {key: np.array(values, float) for key, values in (saved or {}).items()}
        for saved in (own["witness"], own.get("probes"))
    )
    values = {**_probes(model, theta, data, bool(witness))} if probes else {}
    values |= (model.witness(theta, witness) or {}) if witness else {}
    for key in (saved := probes | witness) | values:
        # A logarithm may be near 0 by chance, whereas any other value may be small because of its unit.
        slack = 1e-6 * key.startswith("log")
        if key not in saved.keys() & values or not np.allclose(values[key], saved[key], 1e-6, slack, True):
            return f"its {key} gives other values"
    return None
