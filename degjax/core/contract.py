"""What every model offers: named parameters, a likelihood, a life distribution and a simulator.

Inside the library the parameters travel as `theta`, a vector on the natural scale in the order of `names`.
"""

import copy
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import cached_property, partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from degjax.core.schedules.schedule import Schedule
from degjax.core.support import REAL, Support
from degjax.data.gauge import Gauge, finite
from degjax.data.paths import Columns, Data
from degjax.errors import ModelError, suggest
from degjax.numerics.precision import is_traced, namespace, require_float64
from degjax.parts.stresses import Exponential, Stress

if TYPE_CHECKING:
    from degjax.core.schedules.schedule import Schedule
    from degjax.life.source import Assumed

# So that data can be an argument of a user's `jax.jit`.
jax.tree_util.register_static(Data)


class PreparedData:
    """Data arranged for compiled code, in blocks of a few standard shapes.

    Block b is `designs[b]`, what was done, and `seen[b]`, what was observed. Both are pytrees whose leading
    axis runs over independent paths. `owners[b]` is the unit of each path in a layout made by unit, and -1
    for padding. `cautions` are warnings for whoever draws conclusions from these data.
    """

    conditions: list[Any]
    observed: list[Any]
    owners: list[np.ndarray]
    units: int
    count: int
    reading_scale: float
    time_scale: float
    cautions: tuple[str, ...] = ()
    #: Roughly how many plain log-densities one row costs, which sizes the batches.
    row_cost = 1

    def draw(self, theta: np.ndarray, rng: np.random.Generator, replicates: int) -> list[Any]:
        """`seen` for simulated repeats of the same test, with a new leading axis."""
        raise NotImplementedError

    def between_unit_terms(self, model: "Model") -> int:
        """How many free terms of the mean rate are told apart only by comparing units."""
        raise NotImplementedError


class UnitState(NamedTuple):
    """Where a life is asked for: standardised stress, the distance to the threshold, and a unit's past."""

    stress: Any
    distance: Any
    past: Any = None


class Life(NamedTuple):
    """A life distribution: `tails(log t)` is (log F, log R); `guess(z)` is log t near normal score z."""

    tails: Callable[[Array], tuple[Array, Array]]
    guess: Callable[[Array], Array]


def _hashable(value: Any) -> Hashable:
    if isinstance(value, Mapping):
        return tuple((key, _hashable(each)) for key, each in value.items())
    if isinstance(value, np.ndarray | Array):
        return value.shape, np.asarray(value).tobytes()
    if isinstance(value, list | tuple):
        return tuple(_hashable(each) for each in value)
    return value if isinstance(value, Hashable) else id(value)


# Plain `jax.jit`, without compiler options, because it may be inlined in a user's own program.
@partial(jax.jit, static_argnums=0)
def _block_total(structure: "Model", theta: Array, design: Any, seen: Any) -> Array:
    return structure.path_log_likelihoods(theta, design, seen).sum()


class Model:
    """The base of all models. A model holds no data and no estimates, and never changes."""

    #: Whether the data are failure times, so that no threshold is needed.
    life_test = False
    #: Whether a path can only rise.
    monotone = False
    #: Whether a unit's information is other than a sum over readings that are alike within a step.
    reading_order_matters = False
    #: False if the likelihood is not a density, so that its AIC ranks only among its own kind.
    normalised = True

    def __init__(self, stresses: Sequence[Stress], accelerate: Sequence[str], interactions: bool) -> None:
        for stress in stresses:
            if not isinstance(stress, Stress):
                raise ModelError(
                    f"{stress!r} is not a stress. List each dj.Arrhenius, dj.PowerLaw or dj.Exponential as its "
                    "own argument, and give every other option by name."
                )
        self.stresses = tuple(stresses)
        if len(set(self.columns)) < len(self.columns):
            raise ModelError(f"Each stress needs a column of its own, but they are {self.columns}.")
        if interactions and len(stresses) < 2:
            raise ModelError("interactions=True needs at least two stresses. Add one, or leave it out.")
        self.accelerate = tuple(accelerate) if stresses else ()
        self.interactions = bool(interactions)
        self._fixed: dict[str, float] = {}

    # Parameters

    def local_supports(self) -> dict[str, Support]:
        """The parameters that describe a unit at one stress."""
        raise NotImplementedError

    def further_supports(self) -> dict[str, Support]:
        """Parameters that follow the slopes in `names`."""
        return {}

    def log_units(self, theta: Any, log_reading: Any, log_time: Any) -> dict[str, Any]:
        """The log of the factor by which parameters grow when readings and times are multiplied as given."""
        return {}

    @property
    def columns(self) -> tuple[str, ...]:
        """The column of each stress."""
        return tuple(stress.column for stress in self.stresses)

    @property
    def terms(self) -> list[tuple[int, ...]]:
        """The stresses whose product each slope of a parameter multiplies."""
        count = range(len(self.stresses))
        return [(k,) for k in count] + (list(itertools.combinations(count, 2)) if self.interactions else [])

    def slopes_of(self, name: str) -> list[str]:
        return [":".join([name, *(self.columns[k] for k in term)]) for term in self.terms]

    @cached_property
    def supports(self) -> Mapping[str, Support]:
        slopes = {slope: REAL for name in self.accelerate for slope in self.slopes_of(name)}
        return MappingProxyType(self.local_supports() | slopes | self.further_supports())

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The parameters' names."""
        return tuple(self.supports)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that are known, and their values."""
        return dict(self._fixed)

    @property
    def free(self) -> np.ndarray:
        return np.array([name not in self._fixed for name in self.names])

    def get(self, theta: Any, name: str) -> Any:
        return theta[..., self.names.index(name)]

    def features(self, stress: Any) -> list[Any]:
        """The value of each term at standardised `stress` [..., stresses]."""
        return [
            stress[..., t[0]] * stress[..., t[1]] if len(t) > 1 else stress[..., t[0]] for t in self.terms
        ]

    def at_stress(self, theta: Any, stress: Any) -> dict[str, Any]:
        """The local parameters at standardised `stress` [..., stresses]; those not accelerated stay scalars."""
        local = {name: self.get(theta, name) for name in self.local_supports()}
        for name in self.accelerate:
            pairs = zip(self.slopes_of(name), self.features(stress), strict=True)
            exponent = sum(self.get(theta, slope) * feature for slope, feature in pairs)
            local[name] = local[name] * namespace(exponent).exp(exponent)
        return local

    def standardise(self, levels: np.ndarray, where: str) -> np.ndarray:
        """Checked physical levels [rows, stresses] on the standardised scale."""
        table = np.empty(levels.shape)
        for k, stress in enumerate(self.stresses):
            stress.check(levels[:, k], where.replace("{}", repr(stress.column)))
            table[:, k] = stress.standardise(levels[:, k])
        return table

    def check_value(self, name: str, value: Any) -> float:
        """`value` as a float that parameter `name` can take."""
        if name not in self.supports:
            raise ModelError(f"{type(self).__name__} has no parameter {name!r}. {suggest(name, self.names)}")
        checked = finite(f"Parameter {name!r}", value)
        if not self.supports[name].contains(checked):
            raise ModelError(f"Parameter {name!r} must be {self.supports[name]}, not {checked:g}.")
        return checked

    def vector(self, params: Mapping[str, Any]) -> Any:
        """theta from a dict, in which the fixed parameters may be left out."""
        if not isinstance(params, Mapping):
            raise ModelError(f"Give the parameters as a dict with the keys {self.names}, not {params!r}.")
        values = {
            name: value if is_traced(value) and name in self.supports else self.check_value(name, value)
            for name, value in params.items()
        }
        for name, known in self._fixed.items():
            if isinstance(given := values.get(name, known), float) and given != known:
                raise ModelError(
                    f"Parameter {name!r} is fixed at {known:g}, but was given as {given:g}. Leave it out, or "
                    "change it with model.fix."
                )
        values |= self._fixed
        if missing := [name for name in self.names if name not in values]:
            raise ModelError(f"No value is given for {', '.join(map(repr, missing))}. Add each to the dict.")
        return (jnp if is_traced(values) else np).array([values[name] for name in self.names], dtype=float)

    # Identity

    def options(self) -> dict[str, Any]:
        """The keyword arguments that, with the stresses, make this model again. Defaults are left out."""
        return {}

    def _state(self) -> dict[str, Any]:
        cached = {name for name in vars(self) if isinstance(getattr(type(self), name, None), cached_property)}
        return {name: value for name, value in vars(self).items() if name not in cached}

    def __getstate__(self) -> dict[str, Any]:
        return self._state()

    def variant(self, fixed: Mapping[str, float] | None = None, **changes: Any) -> Self:
        """A copy with other attributes and, if given, other fixed values. Nothing is checked."""
        changes |= {} if fixed is None else {"_fixed": dict(fixed)}
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        return type(self), _hashable(dict(sorted(self._state().items())))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def structure(self) -> Self:
        """The model without its numbers or column names: the static argument of compiled code."""
        blank = tuple(Exponential(str(k), use=0, high=1) for k in range(len(self.stresses)))
        return self.variant(stresses=blank, fixed={})

    def __repr__(self) -> str:
        stresses = [
            repr(stress).replace("column=", "").replace(", check_unit=True", "") for stress in self.stresses
        ]
        arguments = ", ".join([*stresses, *(f"{name}={value!r}" for name, value in self.options().items())])
        return f"{type(self).__name__}({arguments})" + (f".fix({self._fixed})" if self._fixed else "")

    # The public interface

    def fix(self, params: Mapping[str, float]) -> Self:
        """The model with these parameters known, in fitting, sampling and planning alike."""
        if not isinstance(params, Mapping):
            raise ModelError(f"fix takes a dict of parameter name to value, not {params!r}.")
        known = self._fixed | {name: self.check_value(name, value) for name, value in params.items()}
        return self.variant(fixed={name: known[name] for name in self.names if name in known})

    def assume(
        self,
        params: Mapping[str, float],
        *,
        start: float | None = None,
        direction: str | None = None,
        transform: str | None = None,
    ) -> "Assumed":
        """The model with these values taken as true, to predict, simulate or plan from.

        `start`, `direction` and `transform` describe the readings, as in `degjax.read`. The start is 0 by
        default; if one is given without a direction, the side the threshold lies on decides it.
        """
        from degjax.life.source import Assumed

        theta = self.vector(params)
        self.check_values(theta)
        if start is None and direction is not None and transform is None:
            start = 0.0
        return Assumed(self, theta, Gauge(start, direction, transform), Columns())

    def log_likelihood(self, params: Mapping[str, Any], data: Any) -> Any:
        """The log-likelihood of `data`, all constants included: a pure JAX function of the dict `params`."""
        traced = is_traced(params)
        if traced:
            require_float64("log_likelihood")
        with jax.enable_x64(True):
            theta, layout = self.vector(params), self.prepare(data)
            if not traced:
                self.check_values(theta, layout)
            blocks = zip(layout.conditions, layout.observed, strict=True)
            total = sum(_block_total(self.structure, theta, design, seen) for design, seen in blocks)
            return total if is_traced(total) else np.float64(total)

    # What a kind of model supplies, on the host

    def prepare(self, data: Any, by_unit: bool = False) -> PreparedData:
        """`data`, checked against this model and arranged for it. With `by_unit` each path is one unit."""
        raise NotImplementedError

    def prepare_test(self, theta: np.ndarray, arms: list[Schedule], limit: float | None) -> PreparedData:
        """The layout of a test not yet run. `limit` is the gauge's resolution on the modelled scale."""
        raise NotImplementedError

    def check_estimable(self, layout: Any) -> None:
        """Raise a FitError if it is plain, before fitting, that the data do not identify the model."""

    def check_values(self, theta: np.ndarray, layout: Any = None) -> None:
        """Raise if the model cannot be evaluated at `theta`, for these data if there are any."""

    def check_method(self, method: str) -> None:
        """Raise if lifetimes cannot be found by `method`."""

    def starts(self, layout: Any) -> np.ndarray:
        """Candidate starting values [candidates, parameters]."""
        raise NotImplementedError

    def simulate(
        self, theta: np.ndarray, arms: list[Schedule], gauge: Gauge, columns: Any, rng: np.random.Generator
    ) -> Any:
        """The data of one run of a test."""
        raise NotImplementedError

    def reported_information(self, theta: np.ndarray, profile: "Schedule") -> np.ndarray | None:
        """One unit's information, where `unit_information` only approximates it; otherwise None."""
        return None

    def plan_notes(
        self, theta: np.ndarray, profile: "Schedule", gradient: np.ndarray | None
    ) -> dict[str, Any]:
        """Further facts for a plan's work order."""
        return {}

    # What a kind of model supplies, in JAX

    def path_log_likelihoods(self, theta: Array, design: Any, seen: Any) -> Array:
        """The log-likelihood of each path of a block; 0 for padding."""
        raise NotImplementedError

    def life(self, theta: Array, setting: UnitState, method: str) -> Life:
        raise NotImplementedError

    def mean_rate(self, theta: Any, stress: Any) -> Any:
        """Mean degradation for each unit of exposure, at standardised `stress`."""
        raise NotImplementedError

    def unit_information(self, theta: Array, profile: "Schedule", exact: int = 8) -> Array:
        """One unit's expected information on the natural scale, differentiable in `profile`."""
        raise NotImplementedError
