"""What a plan should estimate well."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import ClassVar, TypeAlias

import numpy as np
from jaxtyping import Float

from degjax.core.schedules import checks
from degjax.errors import Call, PlanError
from degjax.life.derived import ParamsFunction, function_quantity
from degjax.life.lifetime import Lifetime
from degjax.life.quantity import Quantity
from degjax.life.source import ParameterSource
from degjax.life.threshold import Threshold, share_of_start
from degjax.life.time_unit import with_unit
from degjax.life.words import b_life
from degjax.numerics.arrays import HostThetas

#: A quantity, and its gradient, at each draw of the parameters.
Linearised: TypeAlias = tuple[Float[np.ndarray, " draws"], HostThetas]


class Criterion:
    """A quantity whose asymptotic variance g'·I⁻¹·g a plan minimises, or the determinant of I."""

    #: Whether it is one quantity, and whether that is a feature of the life, which every model has.
    has_quantity: ClassVar[bool] = True
    of_life: ClassVar[bool] = False
    is_time: ClassVar[bool] = False

    @property
    def label(self) -> str:
        raise NotImplementedError

    @property
    def known_as(self) -> str:
        """The field's word for it, in brackets, if there is one."""
        return ""

    def worded(self, time_unit: str | None) -> str:
        """The label, with the unit of any time in it."""
        return self.label

    def quantity(self, source: ParameterSource) -> Quantity:
        """The quantity as a function of the parameters of `source`."""
        raise PlanError(f"The criterion {self.label!r} is not one quantity that can be estimated.")

    def linearise(self, source: ParameterSource, thetas: HostThetas) -> Linearised | None:
        """The quantity and its gradient at each row of `thetas`; None if there is no quantity."""
        quantity = self.quantity(source)
        linked, gradients = quantity.linked(thetas, gradient=True)
        with np.errstate(over="ignore", invalid="ignore"):
            return quantity.support.natural(linked), quantity.support.slope(linked)[:, None] * gradients

    def distance(self, source: ParameterSource) -> float | None:
        """The degradation at which a unit fails, if the criterion knows it."""
        return None


#: One criterion; several that count alike; or a dict of criterion to weight.
Criteria: TypeAlias = Criterion | Sequence[Criterion] | Mapping[Criterion, float]


def weighted(given: Criteria) -> tuple[tuple[Criterion, float], ...]:
    listed: list[Criterion] = []
    for each in given if isinstance(given, list | tuple | Mapping) and given else [given]:
        if not isinstance(each, Criterion):
            raise PlanError(
                "The criterion must be a dj.Quantile(...), dj.MeanLife(...), dj.Reliability(...), "
                f"dj.DOptimal() or dj.Target(...), or a list of these; not {each!r}."
            )
        listed.append(each)
    weights = given.values() if isinstance(given, Mapping) else [1.0] * len(listed)
    return tuple(
        zip(listed, (checks.positive("weight of a criterion", each) for each in weights), strict=True)
    )


def labels(criteria: Sequence[tuple[Criterion, float]], time_unit: str | None = None) -> list[str]:
    """Each criterion's label, with its place in the list if another has the same."""
    plain = [each.worded(time_unit) for each, _ in criteria]
    return [label + f" ({k + 1})" * (plain.count(label) > 1) for k, label in enumerate(plain)]


class _OfLife(Criterion):
    """A feature of the lifetime distribution at use conditions."""

    of_life = True

    threshold: Threshold | None
    start: float | None
    method: str

    def __post_init__(self) -> None:
        for name in ("start",) if share_of_start(self.threshold, PlanError) else ("threshold", "start"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, checks.number(name, getattr(self, name)))

    def _question(self) -> tuple[str, float | None]:
        raise NotImplementedError

    def _life(self, source: ParameterSource) -> Lifetime:
        if self.threshold is None and source.model.needs_threshold:
            raise PlanError(
                Call(type(self).__name__)
                + " needs the reading at which a unit fails. Give it as `threshold=`."
            )
        return source.lifetime(self.threshold, start=self.start, method=self.method)

    def quantity(self, source: ParameterSource) -> Quantity:
        return self._life(source).quantity(*self._question())

    def distance(self, source: ParameterSource) -> float:
        return float(self._life(source).distance)


@dataclasses.dataclass(frozen=True)
class Quantile(_OfLife):
    """The time by which a share `p` of units have failed at use conditions.

    Args:
        p: That share: 0.1 for the B10 life, or 0.5 for the median.
        threshold: The reading at which a unit fails, or a share of its start such as "70%".
        start, method: As in `.lifetime`.
    """

    is_time = True

    p: float
    threshold: Threshold | None = None
    start: float | None = None
    method: str = "exact"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "p", checks.number("p", self.p))
        if not 0 < self.p < 1:
            raise PlanError(
                f"`p` is a fraction between 0 and 1, such as 0.1 for the 10 % life, not {self.p}."
            )

    @property
    def label(self) -> str:
        return f"{100 * self.p:g} % life"

    @property
    def known_as(self) -> str:
        return f" ({b_life(self.p)})"

    def _question(self) -> tuple[str, float | None]:
        return "quantile", self.p


@dataclasses.dataclass(frozen=True)
class MeanLife(_OfLife):
    """The mean time to failure (MTTF) at use conditions.

    Args:
        threshold: The reading at which a unit fails, or a share of its start such as "70%".
        start, method: As in `.lifetime`.
    """

    is_time = True

    threshold: Threshold | None = None
    start: float | None = None
    method: str = "exact"

    @property
    def label(self) -> str:
        return "mean life"

    @property
    def known_as(self) -> str:
        return " (MTTF)"

    def _question(self) -> tuple[str, float | None]:
        return "mean", None


@dataclasses.dataclass(frozen=True)
class Reliability(_OfLife):
    """The chance of surviving to time `t` at use conditions.

    Args:
        t: That time, in the model's unit.
        threshold: The reading at which a unit fails, or a share of its start such as "70%".
        start, method: As in `.lifetime`.
    """

    t: float
    threshold: Threshold | None = None
    start: float | None = None
    method: str = "exact"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "t", checks.positive("t", self.t))

    @property
    def label(self) -> str:
        return self.worded(None)

    def worded(self, time_unit: str | None) -> str:
        return "reliability at " + with_unit(f"{self.t:g}", time_unit)

    def _question(self) -> tuple[str, float | None]:
        return "reliability", self.t


@dataclasses.dataclass(frozen=True)
class DOptimal(Criterion):
    """All free parameters together: the largest determinant of the information.

    The plan's `std_error` is then the generalised one, det(information)^(−1/2P) for P parameters.
    """

    has_quantity = False

    @property
    def label(self) -> str:
        return "all parameters (D-optimal)"

    def linearise(self, source: ParameterSource, thetas: HostThetas) -> None:
        return None


@dataclasses.dataclass(frozen=True)
class Target(Criterion):
    """Any smooth function of the parameters, such as `lambda params: params["shape:kelvin"]`.

    The function takes a dict of parameters and returns one number. JAX differentiates it, so it must use
    `jax.numpy` in place of `math` or `numpy`.
    """

    function: ParamsFunction
    name: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise PlanError(
                "dj.Target takes a function of the dict of parameters, such as "
                f"`lambda params: params['drift']`, not {self.function!r}."
            )

    @property
    def label(self) -> str:
        return self.name or "target"

    @functools.cached_property
    def _scalar(self) -> ParamsFunction:
        """One for each Target, since the same function may read numbers that have changed in between."""
        return functools.partial(self.function)

    def quantity(self, source: ParameterSource) -> Quantity:
        return function_quantity(source.model, self._scalar, self.label)


@dataclasses.dataclass(frozen=True, eq=False)
class SavedTarget(Criterion):
    """What a saved plan keeps of a Target: its values and gradients at the planning values."""

    name: str
    thetas: HostThetas = dataclasses.field(repr=False)
    values: Float[np.ndarray, " draws"] = dataclasses.field(repr=False)
    gradients: HostThetas = dataclasses.field(repr=False)

    @property
    def label(self) -> str:
        return self.name

    def linearise(self, source: ParameterSource, thetas: HostThetas) -> Linearised:
        if not np.array_equal(thetas, self.thetas):
            self.quantity(source)
        return self.values, self.gradients

    def quantity(self, source: ParameterSource) -> Quantity:
        raise PlanError(
            "A saved plan does not keep the function of its dj.Target, which this needs. Supply it with "
            "dj.evaluate(plan.source, plan.test, dj.Target(function), cost=plan.prices)."
        )
