"""Numbers and names as they stand in findings and concerns."""

from collections.abc import Sequence

from degjax.core.contract import AbstractModel
from degjax.core.stress import Stress
from degjax.data.elapsed import moment
from degjax.data.readings import Data
from degjax.life.words import rounded as rounded


def listed(items: Sequence[str]) -> str:
    return " and ".join([", ".join(items[:-1]), items[-1]]) if len(items) > 1 else items[0]


def level(stress: Stress, standardised: float) -> str:
    return f"{stress.column} {float(stress.physical(standardised)):.4g} {stress.unit_label}".strip()


def reading(data: Data, row: int) -> str:
    """Such as "unit A at 500 hours"."""
    name = data.units[data.unit_index[row]]
    kind = "specimen" if data.read_once else "unit"
    who = name if str(name).casefold().startswith(kind) else f"{kind} {name}"
    return f"{who} at {moment(data.time[row], data.columns.time, data.time_unit)}"


def name_of(model: AbstractModel) -> str:
    """Such as "Gamma, power time, unit variation"."""
    words = [type(model).__name__]
    for option, value in model.options().items():
        if option == "accelerate":
            words.append(f"stress on {' and '.join(model.accelerate)}")
        elif option == "random" and isinstance(value, tuple):
            words.append(f"random {' and '.join(value)}" if value else "no unit effects")
        elif option == "interactions" and isinstance(value, list | tuple):
            words.append(f"interactions {' and '.join(map(':'.join, value))}")
        elif option == "quadratic":
            words.append(f"quadratic in {' and '.join(model.quadratic)}")
        elif value is True or isinstance(value, str):
            words.append(("" if value is True else f"{value} ") + option.replace("_", " "))
        elif value is False or value is None:
            words.append(f"no {option.replace('_', ' ')}")
    return ", ".join([*words, *(f"{name} {value:g}" for name, value in model.fixed.items())])
