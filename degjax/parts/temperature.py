"""Stress laws in temperature."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.core.response import Response, TemperaturePower
from degjax.core.stress import Physical, Stress
from degjax.errors import Call, ModelError, ModelWarning, Option, warn
from degjax.io.table import Table
from degjax.io.units import TEMPERATURES
from degjax.numerics.scalars import finite

BOLTZMANN = 8.617333262e-5  # eV/K


@dataclass(frozen=True, kw_only=True)
class Arrhenius(Stress):
    """The usual law for temperature: the rate of wear is proportional to exp(-Ea / kT), with T in kelvin.

    The activation energy Ea is estimated from the data. The logarithm of an accelerated parameter is linear in
    x = (1/T_use - 1/T) / (1/T_use - 1/T_high).

    Args:
        column: The name of the column of temperatures.
        use: The temperature in service. Lives are predicted there unless you ask for another.
        high: The highest temperature that a test may use. The acceleration factor is stated there.
        unit: "C", "K" or "F". It applies to `use`, `high` and the column alike.
        check_unit: Temperatures that look like another unit are refused, unless this is False.

    Examples:
        >>> import degjax as dj
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> summary = dj.fit(dj.Gamma(heat), data).summary()
        >>> energy, factor = summary.loc[["activation energy (eV)", "acceleration factor"], "value"]
        >>> print(f"{energy:.2f} eV; {factor:.1f} times as fast at 383 K as at 298 K")
        0.06 eV; 1.6 times as fast at 383 K as at 298 K
    """

    unit: str
    check_unit: bool = True

    law = "the Arrhenius law"
    _public = "Arrhenius"

    def __post_init__(self) -> None:
        if self.unit not in ("C", "K", "F"):
            raise ModelError(f'unit of {self.column!r} must be "C", "K" or "F", not {self.unit!r}.')
        super().__post_init__()
        if self.unit == "K" and self.use < 150:
            self._refuse(f"use={self.use:g}", "C")
        if self.unit == "C" and 273 <= self.use <= 353.15:
            self._refuse(f"use={self.use:g}", "K")

    @property
    def unit_label(self) -> str:
        return TEMPERATURES[self.unit].name

    @property
    def energy_per_slope(self) -> float:
        return BOLTZMANN / float(self._ends[0] - self._ends[1])

    def _kelvin(self, level: Physical, unit: str) -> Physical:
        return (level + TEMPERATURES[unit].offset) * TEMPERATURES[unit].factor

    def linear(self, level: Physical) -> Physical:
        return 1 / self._kelvin(level, self.unit)

    def inverse(self, linear: Physical) -> Physical:
        return 1 / (linear * TEMPERATURES[self.unit].factor) - TEMPERATURES[self.unit].offset

    def _doubt(self, found: str, likely: str) -> str:
        name = {"K": "kelvin", "C": "Celsius", "F": "Fahrenheit"}[likely]
        return (
            f'Temperature {self.column!r} is declared with unit="{self.unit}", but {found} looks like {name}. '
            f'Give use, high and every level in one unit, and name it (unit="{likely}" for {name}). '
            "If the temperatures are right, pass "
            + Option("check_unit", False)
            + " to "
            + Call(self._public)
            + "."
        )

    def _refuse(self, found: str, likely: str) -> None:
        if self.check_unit:
            raise ModelError(self._doubt(found, likely))

    def check_stated_unit(self, table: Table) -> None:
        levels, at = table.numbers(self.column), table.position(self.column)
        stated = table.unit_at(at)
        if (
            not self.check_unit
            or stated is None
            or stated == TEMPERATURES[self.unit]
            or np.isnan(levels).all()
        ):
            return
        # Numbers that were converted under their old heading show it, if either unit is the kelvin.
        if table.headings[at] not in table.units and "K" in (self.unit, stated.name):
            in_kelvin = np.nanmin(levels) > 230 and np.nanmedian(levels) > 290
            if in_kelvin if self.unit == "K" else np.nanmax(levels) < 200:
                return
        letter = next((letter for letter, unit in TEMPERATURES.items() if unit == stated), None)
        remedy = "Name the column of temperatures."
        if letter is not None:
            use, high = (TEMPERATURES[self.unit].into(stated, each) for each in (self.use, self.high))
            remedy = (
                f'Give unit="{letter}", with use and high in {stated.name}: {self.use:g} and {self.high:g} '
                f"{self.unit_label} are {use:.6g} and {high:.6g} {stated.name}."
            )
        raise ModelError(
            f'Temperature {self.column!r} is declared with unit="{self.unit}", but the table gives it in '
            f"{stated.name}. {remedy} If the table's unit is wrong, pass "
            + Option("check_unit", False)
            + " to "
            + Call(self._public)
            + "."
        )

    def check_possible(self, levels: Physical, where: str) -> None:
        if (self._kelvin(levels, self.unit) <= 0).any():
            raise ModelError(
                f"Temperature {self.column!r} is {levels.min():g} {self.unit_label} in {where}, which is not "
                'above absolute zero. Check the level, and its unit ("C", "K" or "F").'
            )

    def check(self, levels: ArrayLike, where: str) -> None:
        levels = np.atleast_1d(np.asarray(levels, dtype=float))
        self.check_possible(levels, where)
        cold, hot = sorted(self._kelvin(np.array([self.use, self.high]), self.unit))

        def beyond(unit: str) -> Float[np.ndarray, "*levels"]:
            kelvin = self._kelvin(levels, unit)
            return np.maximum(cold - kelvin, kelvin - hot)

        miss = beyond(self.unit)
        if not self.check_unit or miss.max() < 60:
            return
        worst = int(miss.argmax())
        found = f"{levels[worst]:g} in {where} (use={self.use:g}, high={self.high:g})"
        likely = min((unit for unit in "KCF" if unit != self.unit), key=lambda unit: beyond(unit)[worst])
        if beyond(likely)[worst] > 60:
            return
        if miss.max() > 150 or (self.unit == "K" and levels[worst] < 200):
            self._refuse(found, "K" if self.unit != "K" and beyond("K")[worst] <= 60 else likely)
        # A test somewhat hotter than `high` is as likely as a slip of the unit, so it is not refused.
        if (miss > 0).all() and beyond(likely).max() < 5:
            warn(self._doubt(found, likely), ModelWarning)


@dataclass(frozen=True, kw_only=True)
class Eyring(Arrhenius):
    """The rate is proportional to T^power·exp(-Ea / kT), with T in kelvin and `power` known.

    x, `unit` and `check_unit` are as in `Arrhenius`. The slope and the activation energy are those of the
    exponential alone, and the acceleration factor is that of the whole law. If stress multiplies several
    parameters of a process or a path, only the first takes the power of T.
    """

    power: float = 1.0

    law = "the Eyring law"
    _public = "Eyring"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "power", finite(f"power of {self.column!r}", self.power))

    @property
    def response(self) -> Response:
        at_use, at_high = self._ends
        return TemperaturePower(self.power, float(1 - at_high / at_use))
