"""Stress laws. Each maps the use level to 0 and the highest level to 1."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from degjax.core.response import Parabolic, Response, Straight
from degjax.core.stress import CombinedLaw, Constant, Exponential, Physical, Stress
from degjax.errors import Call, ModelError, Option
from degjax.parts.temperature import Arrhenius, Eyring

__all__ = [
    "Arrhenius",
    "Exponential",
    "Eyring",
    "Linear",
    "Peck",
    "PowerLaw",
    "Quadratic",
    "RelativeHumidity",
    "Stress",
]

_SATURATED = {"%": 100.0, "fraction": 1.0}


@dataclass(frozen=True)
class PowerLaw(Stress):
    """The rate of wear is proportional to level^n. This is the usual law for voltage, current or load.

    The exponent n is estimated from the data. The logarithm of an accelerated parameter is linear in
    x = log(level / use) / log(high / use), so every level must be above 0.
    """

    law = "a power law"

    @property
    def constant(self) -> Constant:
        return Constant("exponent", 1 / float(np.log(self.high / self.use)))

    def linear(self, level: Physical) -> Physical:
        return np.log(level)

    def inverse(self, linear: Physical) -> Physical:
        return np.exp(linear)

    def check_possible(self, levels: Physical, where: str) -> None:
        if (levels <= 0).any():
            raise ModelError(
                f"A power law needs levels of {self.column!r} above 0, but {where} has {levels.min():g}. "
                "Correct the level, or use " + Call("Exponential") + "."
            )


@dataclass(frozen=True, kw_only=True)
class Linear(Exponential):
    """The rate itself, and not its logarithm, is linear in the level: rate·(1 + (exp(slope) - 1)·x).

    With `of="life"` the reciprocal of the rate is linear, and so is the time that the mean path takes to any wear,
    except under power time. Either way x = (level - use) / (high - use), and the slope is the log of the factor on
    the rate at `high`. Outside that range the line may reach 0, and the law has no value beyond.
    """

    of: str = "rate"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.of not in ("rate", "life"):
            raise ModelError(
                f'of, in the linear law of {self.column!r}, must be "rate" or "life", not {self.of!r}. For a law '
                "that is linear in the logarithm of either, use " + Call("Exponential") + "."
            )

    @property
    def law(self) -> str:
        return f"a straight line in the {self.of}"

    @property
    def response(self) -> Response:
        return Straight(1 if self.of == "rate" else -1)


@dataclass(frozen=True)
class Quadratic(Exponential):
    """log(parameter) is a parabola in the level, with a slope in x = (level - use) / (high - use) and one in x².

    It is `Exponential` with the option `quadratic`, in a form that every family takes. It needs three levels.
    """

    law = "a parabola in the log of the rate"

    @property
    def response(self) -> Response:
        return Parabolic()


@dataclass(frozen=True, kw_only=True)
class RelativeHumidity(PowerLaw):
    """A power law in relative humidity, whose `unit`, "%" or "fraction", applies to `use`, `high` and the column.

    A level above saturation is refused. So is one of 1 % or less, which looks like a fraction, unless
    `check_unit=False`.
    """

    unit: str = "%"
    check_unit: bool = True

    def __post_init__(self) -> None:
        if self.unit not in tuple(_SATURATED):
            raise ModelError(
                f'The unit of humidity {self.column!r} must be "%" or "fraction", not {self.unit!r}.'
            )
        super().__post_init__()

    @property
    def unit_label(self) -> str:
        return "%" * (self.unit == "%")

    def check_possible(self, levels: Physical, where: str) -> None:
        super().check_possible(levels, where)
        remedy = (
            'Give use, high and every level in one unit, "%" or "fraction", and name it as '
            + Option("humidity_unit")
            + " of "
            + Call("Peck")
            + " or "
            + Option("unit")
            + " of "
            + Call("RelativeHumidity")
            + "."
        )
        found = f'Humidity {self.column!r} has the unit "{self.unit}", but {where} has'
        if (wet := levels > _SATURATED[self.unit]).any():
            raise ModelError(f"{found} {levels[wet].max():g}, which is above saturation. " + remedy)
        if self.check_unit and self.unit == "%" and (dry := levels <= 1).any():
            raise ModelError(
                f"{found} {levels[dry].max():g}, which looks like a fraction. "
                + remedy
                + " If the air is really so dry, pass "
                + Option("check_unit", False)
                + "."
            )


def _both(name: str, levels: Sequence[float] | Mapping[str, float], columns: tuple[str, str]) -> list[float]:
    if isinstance(levels, Mapping) and set(levels) == set(columns):
        return [levels[column] for column in columns]
    if isinstance(levels, list | tuple | np.ndarray) and np.shape(np.array(levels, object)) == (2,):
        return list(levels)
    raise ModelError(
        f"{name} of Peck's law holds the temperature and then the humidity, as a pair or as a dict with the keys "
        f"{columns[0]!r} and {columns[1]!r}; not {levels!r}."
    )


class Peck(CombinedLaw):
    """The rate is proportional to RH^n·exp(-Ea / kT): `Arrhenius` in one column and `RelativeHumidity` in another.

    Args:
        temperature, humidity: The two columns.
        use, high: Each is (temperature, humidity), or a dict of column to level.
        unit: That of the temperatures: "C", "K" or "F".
        humidity_unit: "%" or "fraction".
        check_unit: False lets through levels that look like another unit.
    """

    __slots__ = ()

    def __new__(
        cls,
        temperature: str,
        humidity: str,
        *,
        use: Sequence[float] | Mapping[str, float],
        high: Sequence[float] | Mapping[str, float],
        unit: str,
        humidity_unit: str = "%",
        check_unit: bool = True,
    ) -> Self:
        if not isinstance(temperature, str) or not isinstance(humidity, str) or temperature == humidity:
            raise ModelError(
                f"Peck's law begins with the column of temperature and that of humidity, not {temperature!r} and "
                f"{humidity!r}."
            )
        mild, harsh = (_both(*each, (temperature, humidity)) for each in (("use", use), ("high", high)))
        heat = Arrhenius(temperature, use=mild[0], high=harsh[0], unit=unit, check_unit=check_unit)
        damp = RelativeHumidity(
            humidity, use=mild[1], high=harsh[1], unit=humidity_unit, check_unit=check_unit
        )
        return super().__new__(cls, (heat, damp))

    def __reduce__(self) -> tuple[object, ...]:
        return CombinedLaw, (tuple(self),)
