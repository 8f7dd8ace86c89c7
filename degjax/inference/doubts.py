"""When the Wald interval of a life covers less often than it claims."""

from typing import NamedTuple

import numpy as np

from degjax.core.contract import AbstractModel
from degjax.core.prepared import PreparedData
from degjax.errors import Call, Option
from degjax.life.estimate import Estimate
from degjax.life.quantity import Quantity
from degjax.numerics.arrays import HostTheta, Information

# Degrees of freedom between units. In a normal sample ±1.96 standard errors cover 93.6 % at 30, and 87 % at 5.
_FEW, _VERY_FEW = 30, 5
#: The standard error of the log of a life at which its 95 % interval spans a factor of 10.
_WIDE = 0.587
_REMEDY = " Ask for " + Option("interval", "profile") + ", or use " + Call("analyse") + "."


class Doubt(NamedTuple):
    """A reason with its remedy. A `grave` one is also given as a warning."""

    text: str
    grave: bool = False


def of_fit(
    model: AbstractModel, prepared: PreparedData, theta: HostTheta, covariance: Information
) -> list[Doubt]:
    """What makes the Wald interval of every life from this maximum unsafe."""
    found = []
    if model.estimates_unit_spread:
        size, terms = prepared.samples(model)[0]
        noun = "batches" if prepared.batch is not None else "units" if model.repeated else "specimens"
        if size - terms < _FEW:
            text = f"The Wald interval of a life is too narrow when a spread rests on only {size} {noun}."
            # With every such spread at 0 the interval is that of the plain model, which gives no warning either.
            differ = any(
                each.between_units and model.get(theta, name) != each.off
                for name, each in model.declared.items()
            )
            found.append(Doubt(text + _REMEDY, differ and size - terms <= _VERY_FEW))
    folded = np.array([each.folded for each in model.supports.values()])
    near = np.array(model.names)[model.free & folded & (theta <= 2 * np.sqrt(np.diag(covariance)))]
    if len(near):
        text = f"The Wald interval of a life is unsafe with {' and '.join(near)} estimated at or near 0."
        found.append(Doubt(text + _REMEDY))
    return found


def of_estimate(wald: Estimate, quantity: Quantity) -> list[Doubt]:
    """What makes this one unsafe. A density or a hazard is steep in the parameters even where they are well known."""
    if quantity.is_time and np.any(wald.std_error > _WIDE * wald.value):
        return [Doubt("A Wald interval as wide as this is only a rough guide." + _REMEDY)]
    if quantity.is_rate:
        text = "A density or a hazard is far from linear in the parameters, so its Wald interval is a rough guide."
        return [Doubt(text + " Ask for " + Option("interval", "bootstrap") + ".")]
    return []
