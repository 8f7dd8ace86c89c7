"""What a name or a function stands for: a parameter, an acceleration factor, an activation energy, an exponent."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from degjax.core.contract import AbstractModel
from degjax.core.parameters import Params
from degjax.core.stress import numbered
from degjax.core.support import POSITIVE, REAL
from degjax.errors import ModelError, suggest
from degjax.life.quantity import Entry, Formula, Quantity, rows_of
from degjax.numerics.arrays import Levels, Numbers, Scalar, Theta

#: A JAX function of the dict of parameters.
ParamsFunction = Callable[[Params], Numbers]


def _log_acceleration(structure: AbstractModel, theta: Theta, item: tuple[Levels, Scalar, Scalar]) -> Scalar:
    stress, of_life, multiple = item
    of_rate = jnp.log(structure.mean_rate(theta, stress) / structure.mean_rate(theta, 0 * stress))
    return multiple * (
        of_rate if structure.pace_is_rate else jnp.where(of_life, structure.log_pace(theta, stress), of_rate)
    )


def _estimated(model: AbstractModel) -> AbstractModel:
    """The model's structure without the known factors of its laws, which are no part of their constants."""
    responses = tuple(each.estimated for each in model.responses)
    if responses == model.responses:
        return model.structure
    return model.replaced({"stresses": tuple(numbered(*each) for each in enumerate(responses))}).structure


def derived(model: AbstractModel) -> dict[str, Quantity]:
    """The acceleration factor from use to high, and the law's own constant, of each stress with the rest at use.

    The constant is an activation energy, say, or an exponent. Both describe how much faster the mean path is run
    through. Where the factor on the rate itself is another, as under power time, its figures are given too.
    """
    found: dict[str, Quantity] = {}

    def add(name: str, stress: Levels, of_life: bool, per_slope: float | None = None) -> None:
        items = rows_of((stress[None], np.array([of_life]), np.array([per_slope or 1.0])))
        support, structure = (POSITIVE, model.structure) if per_slope is None else (REAL, _estimated(model))
        found[name] = Formula(name, support, (), _log_acceleration, structure, items)

    if not model.accelerate:
        return found
    corners = np.eye(len(model.stresses))
    for of_life in (True,) if model.pace_is_rate else (True, False):
        kind = "" if of_life else " of the rate"
        for stress, corner in zip(model.stresses, corners, strict=True):
            which = f", {stress.column}" if len(corners) > 1 else ""
            if (constant := stress.constant) is not None:
                unit = f" ({constant.unit})" * bool(constant.unit)
                add(f"{constant.name}{kind}{unit}{which}", corner, of_life, constant.per_slope)
            add(f"acceleration factor{kind}{which}", corner, of_life)
        if len(corners) > 1:
            add(f"acceleration factor{kind}, all stresses", corners.sum(0), of_life)
    return found


def _of_params(constants: tuple[ParamsFunction, tuple[str, ...]], theta: Theta, _: None) -> Scalar:
    function, names = constants
    try:
        value = jnp.asarray(function(dict(zip(names, theta, strict=True))), dtype=float)
    except KeyError as error:
        raise ModelError(f"The function asks for {error}, but the parameters are {names}.") from error
    except jax.errors.JAXTypeError as error:
        raise ModelError(
            "JAX cannot differentiate the function of the parameters. Write it with jax.numpy (jnp.exp, "
            "jnp.where) in place of math, numpy, float() or `if`."
        ) from error
    if value.size != 1:
        raise ModelError(f"A function of the parameters must return one number, not {value.size}.")
    return value.reshape(())


def function_quantity(model: AbstractModel, function: ParamsFunction, name: str) -> Quantity:
    """The quantity for a JAX function of the dict of parameters. It is compiled once for each function object."""
    return Formula(name, REAL, (), _of_params, (function, model.names))


def quantity_of(model: AbstractModel, what: str | ParamsFunction | Quantity) -> Quantity:
    """The quantity for a row of `summary()`, or for a JAX function of the dict of parameters."""
    if isinstance(what, Quantity):
        return what
    if callable(what):
        # A new wrapper each time, since the same function may read numbers that have changed in between.
        return function_quantity(model, partial(what), getattr(what, "__name__", "function"))
    if what in model.names:
        return Entry(what, model.supports[what], (), model.names.index(what))
    others = derived(model)
    if not isinstance(what, str) or what not in others:
        raise ModelError(f"There is nothing called {what!r}. {suggest(what, [*model.names, *others])}")
    return others[what]
