"""What a stress law must say."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from degjax.core.response import Response
from degjax.errors import ModelError
from degjax.io.table import Table
from degjax.numerics.scalars import finite

Physical = Float[np.ndarray, "*levels"]


class Constant(NamedTuple):
    """What the field calls a law's slope, with its `unit` if it has one, and its value for a slope of 1."""

    name: str
    per_slope: float
    unit: str = ""


@dataclass(frozen=True)
class Stress(ABC):
    """A column of stress levels, and the scale on which the logarithm of a parameter is linear in it.

    A subclass gives that scale as `linear`, and its `inverse`, in NumPy. The standardised stress x is then 0
    at `use` and 1 at `high`.
    """

    column: str
    _: KW_ONLY
    use: float
    high: float

    def __post_init__(self) -> None:
        if not isinstance(self.column, str) or not self.column:
            raise ModelError(f"A stress begins with the name of its column, not {self.column!r}.")
        for name in ("use", "high"):
            object.__setattr__(self, name, finite(f"{name} of {self.column!r}", getattr(self, name)))
            self.check_possible(np.array([getattr(self, name)]), f"{name}=")
        if self.use == self.high:
            raise ModelError(
                f"use and high of {self.column!r} are both {self.use:g}. Give the level in service as use, "
                "and the harshest level that may be tested as high."
            )
        levels = np.linspace(self.use, self.high, 9)
        if not np.allclose(self.physical(self.standardise(levels)), levels, 0, 1e-6 * np.ptp(levels)):
            raise ModelError(
                f"`inverse` of {type(self).__name__} does not undo `linear` between {self.use:g} and "
                f"{self.high:g}. Correct one of them; `linear` must only rise, or only fall."
            )

    @abstractmethod
    def linear(self, level: Physical) -> Physical:
        """The function of the level that log(parameter) is linear in."""

    @abstractmethod
    def inverse(self, linear: Physical) -> Physical:
        """The level at which `linear` has this value."""

    @property
    def unit_label(self) -> str:
        return ""

    @property
    def law(self) -> str:
        """The law in words, to follow "follows"."""
        return f"the {type(self).__name__} law"

    @property
    def energy_per_slope(self) -> float | None:
        """The activation energy, in eV, that a slope of 1 stands for, if the law has one."""
        return None

    @property
    def constant(self) -> Constant | None:
        """The row that the law adds to a summary."""
        energy = self.energy_per_slope
        return None if energy is None else Constant("activation energy", energy, "eV")

    @property
    def response(self) -> Response:
        return Response()

    def check_possible(self, levels: Physical, where: str) -> None:
        """Refuse levels at which the law has no value."""
        with np.errstate(all="ignore"):
            bad = ~np.isfinite(self.linear(levels)) & ~np.isnan(levels)
        if bad.any():
            raise ModelError(
                f"{type(self).__name__} has no value at {levels[bad][0]:g}, the level of {self.column!r} in "
                f"{where}. Correct the level, or use another law."
            )

    def check(self, levels: ArrayLike, where: str) -> None:
        """Refuse `levels` if they cannot be meant; `where` says where they were found."""
        self.check_possible(np.atleast_1d(np.asarray(levels, dtype=float)), where)

    def check_stated_unit(self, table: Table) -> None:
        """Refuse a table whose cells or heading put the levels in another unit than the law's."""
        return

    @property
    def _ends(self) -> Physical:
        return self.linear(np.array([self.use, self.high]))

    def standardise(self, level: ArrayLike) -> Physical:
        """The standardised stress x at a physical level: 0 at `use` and 1 at `high`."""
        low, high = self._ends
        return (self.linear(np.asarray(level, dtype=float)) - low) / (high - low)

    def physical(self, standardised: ArrayLike) -> Physical:
        """The physical level at a standardised stress x."""
        x, (low, high) = np.asarray(standardised, dtype=float), self._ends
        level = self.inverse((1 - x) * low + x * high)
        return np.where(x == 0, self.use, np.where(x == 1, self.high, level))[()]


@dataclass(frozen=True)
class Exponential(Stress):
    """The rate of wear is proportional to exp(b·level), so equal steps of stress multiply it by equal factors.

    The logarithm of an accelerated parameter is linear in x = (level - use) / (high - use).
    """

    @property
    def law(self) -> str:
        return "an exponential law"

    def linear(self, level: Physical) -> Physical:
        return level

    def inverse(self, linear: Physical) -> Physical:
        return linear


class CombinedLaw(tuple[Stress, ...]):
    """A law in several stresses, which stands for all of them wherever stresses are listed."""

    __slots__ = ()


def single_laws(stresses: Iterable[Stress | CombinedLaw]) -> tuple[Stress, ...]:
    return tuple(law for each in stresses for law in (each if isinstance(each, CombinedLaw) else (each,)))


@dataclass(frozen=True, kw_only=True)
class _Numbered(Exponential):
    acts: Response

    @property
    def response(self) -> Response:
        return self.acts


@functools.cache
def numbered(position: int, response: Response | None = None) -> Stress:
    """A stress that is its own standardised level, named by its position."""
    return _Numbered(str(position), use=0, high=1, acts=response or Response())
