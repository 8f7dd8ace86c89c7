"""A model's parameters: their names, ranges and known values, and how stress acts on them.

Inside the library the parameters travel as `theta`, a vector on the natural scale in the order of `names`.
"""

import itertools
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple, Self, TypeAlias

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from degjax.core.response import Parabolic, Response
from degjax.core.stress import CombinedLaw, Stress, numbered, single_laws
from degjax.core.support import CORRELATION, POSITIVE, REAL, SPREAD, Support
from degjax.core.values import ValueModule
from degjax.errors import Fix, ModelError, Option, suggest
from degjax.numerics.arrays import AnyArray, Levels, Numbers, Theta, Thetas
from degjax.numerics.precision import is_traced, namespace
from degjax.numerics.scalars import finite

#: Parameters by name. Arrays of them broadcast.
Params: TypeAlias = dict[str, Numbers]
#: Names of positive parameters, or a dict of name to (low, high).
Ranges: TypeAlias = Sequence[str] | Mapping[str, tuple[float, float]]
#: True for every pair of stresses, or the pairs of columns that interact.
Interactions: TypeAlias = bool | Sequence[Sequence[str]]
#: The column of batches in a table that the library makes.
BATCH = "batch"


class Parameter(NamedTuple):
    """What a model says of one of its parameters.

    Attributes:
        name: As in `fit.params`.
        low, high: The open range of its values.
        dimension: The powers of the reading's unit and of the unit of time that make its own, if known.
        spread: Whether it enters only as its square, so that 0 is a possible estimate.
        local: Whether it describes a unit at one stress. Stress may multiply it if it is also positive.
        between_units: Whether it says how units differ, so that the units are the sample it rests on.
        off: The value at which the feature it describes vanishes, if there is one.
        location: Whether it is a reading, and so may lie any number of its units from 0.
        correlates: For a correlation, the parameters that it needs off their boundaries to have any effect.
    """

    name: str
    low: float = 0.0
    high: float = np.inf
    dimension: tuple[float, float] | None = None
    spread: bool = False
    local: bool = True
    between_units: bool = False
    off: float | None = None
    location: bool = False
    correlates: tuple[str, ...] = ()

    @property
    def support(self) -> Support:
        if self.correlates:
            return CORRELATION
        return SPREAD if self.spread else Support(float(self.low), float(self.high))


def in_ranges(ranges: Ranges, local: bool = True) -> list[Parameter]:
    """The parameters that a user lists for a process or a curve."""
    if isinstance(ranges, Mapping):
        return [Parameter(name, low, high, local=local) for name, (low, high) in ranges.items()]
    return [Parameter(name, local=local) for name in ([ranges] if isinstance(ranges, str) else ranges)]


def _pairs(columns: tuple[str, ...], interactions: Interactions) -> tuple[tuple[int, ...], ...]:
    """The positions of the stresses that interact."""
    every = tuple(itertools.combinations(range(len(columns)), 2))
    if isinstance(interactions, str | Mapping) or not isinstance(interactions, Iterable):
        if interactions not in (True, False, None):
            raise ModelError(
                f"interactions is True, False or a list of pairs of columns, not {interactions!r}."
            )
        if interactions and not every:
            raise ModelError(
                Option("interactions", True) + " needs at least two stresses. Add one, or leave it out."
            )
        return every if interactions else ()
    listed, asked = list(interactions), set()
    for pair in [listed] if listed and all(isinstance(each, str) for each in listed) else listed:
        if (
            isinstance(pair, str)
            or not isinstance(pair, Iterable)
            or len(both := list(pair)) != 2
            or both[0] == both[1]
        ):
            raise ModelError(
                f"Each of the interactions is a pair of two different stress columns, not {pair!r}."
            )
        for column in both:
            if column not in columns:
                raise ModelError(
                    f"interactions names {column!r}, which is no stress. {suggest(column, columns)}"
                )
        asked.add(tuple(sorted(map(columns.index, both))))
    return tuple(pair for pair in every if pair in asked)


def squared_among(stresses: Sequence[Stress], quadratic: bool | str | Sequence[str]) -> tuple[int, ...]:
    """The positions of the stresses that `quadratic` names, less those whose own law is quadratic."""
    stresses = single_laws(stresses)
    columns = [getattr(stress, "column", None) for stress in stresses]
    if quadratic is True and not columns:
        raise ModelError(Option("quadratic", True) + " bends a stress law, so it needs a stress.")
    named = list(quadratic) if isinstance(quadratic, list | tuple) else [quadratic]
    asked = columns * quadratic if isinstance(quadratic, bool) else named
    for column in asked:
        if column not in columns:
            raise ModelError(f"quadratic names {column!r}, which is no stress. {suggest(column, columns)}")
    straight = [isinstance(each, Stress) and not isinstance(each.response, Parabolic) for each in stresses]
    return tuple(k for k, column in enumerate(columns) if column in asked and straight[k])


class Parametrised(ValueModule):
    """Stresses, and the parameters they act on. It holds no data and no estimates."""

    stresses: tuple[Stress, ...] = eqx.field(static=True)
    accelerate: tuple[str, ...] = eqx.field(static=True)
    _interacting: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    #: The positions of the stresses whose square the option `quadratic` gives a slope.
    _squared: tuple[int, ...] = eqx.field(static=True, default=())
    _known: tuple[tuple[str, float], ...] = eqx.field(static=True, default=())
    _batch: str | None = eqx.field(static=True, default=None)

    def __init__(
        self,
        *laws: Stress | CombinedLaw,
        accelerate: str | Sequence[str] | None = None,
        interactions: Interactions = False,
    ) -> None:
        stresses = single_laws(laws)
        for stress in stresses:
            if not isinstance(stress, Stress):
                raise ModelError(
                    f"{stress!r} is not a stress. List each law, such as dj.Arrhenius or dj.PowerLaw, as its "
                    "own argument, and give every other option by name."
                )
        self.stresses = stresses
        if len(set(self.columns)) < len(self.columns):
            raise ModelError(f"Each stress needs a column of its own, but they are {self.columns}.")
        self._interacting = _pairs(self.columns, interactions)
        own = self.declare_parameters()
        names = [each.name for each in own]
        if taken := [name for name in names if ":" in name or names.count(name) > 1]:
            raise ModelError(
                f"{type(self).__name__} cannot call a parameter {taken[0]!r}. Give it another name."
            )
        listed = [accelerate] if isinstance(accelerate, str) else accelerate
        asked = names[:1] if listed is None else list(listed)
        positive = self.check_multiplied(asked * bool(stresses or accelerate))
        if stresses and not asked:
            raise ModelError(f"accelerate is empty, so the stress would do nothing. Name one of {positive}.")
        self.accelerate = tuple(name for name in names if stresses and name in asked)

    @abstractmethod
    def declare_parameters(self) -> Sequence[Parameter]:
        """Every parameter but the slopes. Stress multiplies the first, unless `accelerate` says otherwise."""

    def check_multiplied(self, names: Sequence[str]) -> list[str]:
        """Refuse `names` unless a factor can multiply them. Returns all that it can."""
        own = self.declare_parameters()
        positive = [each.name for each in own if each.local and each.support in (POSITIVE, SPREAD)]
        for name in names:
            if name not in positive:
                raise ModelError(
                    f"Stress and unit variation multiply a positive parameter of {type(self).__name__}, and "
                    f"{name!r} is not one. {suggest(name, positive)}"
                )
        return positive

    def log_units(self, theta: Thetas, log_reading: Numbers, log_time: Numbers) -> Params:
        """The log of the factor by which parameters grow when readings and times are multiplied as given."""
        known = {name: each.dimension for name, each in self.declared.items() if each.dimension}
        return {name: reading * log_reading + time * log_time for name, (reading, time) in known.items()}

    # Names

    @cached_property
    def declared(self) -> Mapping[str, Parameter]:
        return MappingProxyType({each.name: each for each in self.declare_parameters()})

    @cached_property
    def supports(self) -> Mapping[str, Support]:
        """The range of each parameter: the local ones, then the slopes, then the rest."""
        own = {name: each.support for name, each in self.declared.items()}
        local = {name: own[name] for name, each in self.declared.items() if each.local}
        return MappingProxyType(
            local | {s: REAL for name in self.accelerate for s in self.slopes_of(name)} | own
        )

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The parameters' names."""
        return tuple(self.supports)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that are known, and their values."""
        return dict(self._known)

    @property
    def free(self) -> Bool[np.ndarray, " parameters"]:
        fixed = self.fixed
        return np.array([name not in fixed for name in self.names])

    @cached_property
    def correlation_needs(self) -> Bool[np.ndarray, "parameters parameters"]:
        """Whether the parameter of each column `correlates` that of each row."""
        listed = {name: each.correlates for name, each in self.declared.items()}
        return np.array([[row in listed.get(column, ()) for column in self.names] for row in self.names])

    @property
    def mean_terms(self) -> int:
        """How many of the local parameters and their slopes are free."""
        shared = {name for name, each in self.declared.items() if not each.local}
        return len(set(self.names) - shared - self.fixed.keys())

    @property
    def estimates_unit_spread(self) -> bool:
        return any(each.between_units and name not in self.fixed for name, each in self.declared.items())

    def get(self, theta: Thetas, name: str) -> Float[AnyArray, "*batch"]:
        """The parameter of this name, from the vector `theta`."""
        return theta[..., self.names.index(name)]

    # Stress

    @property
    def columns(self) -> tuple[str, ...]:
        """The column of each stress."""
        return tuple(stress.column for stress in self.stresses)

    @property
    def batch_column(self) -> str | None:
        """The column whose groups of units share an effect, if there is one."""
        return self._batch

    @property
    def shares_effects(self) -> bool:
        """Whether units that are tested together tell less, each, the more they are."""
        return self._batch is not None

    @property
    def interactions(self) -> bool | tuple[tuple[str, ...], ...]:
        """True if every pair of stresses interacts, False if none does, or else the pairs."""
        if len(self._interacting) in (0, len(self.stresses) * (len(self.stresses) - 1) // 2):
            return bool(self._interacting)
        return tuple(tuple(self.columns[k] for k in pair) for pair in self._interacting)

    @cached_property
    def responses(self) -> tuple[Response, ...]:
        return tuple(stress.response for stress in self.stresses)

    @property
    def log_linear(self) -> bool:
        """Whether the log of the factor that stress puts on a parameter is its slopes times the `features`."""
        return all(type(each) in (Response, Parabolic) for each in self.responses)

    @property
    def accelerated_rates(self) -> tuple[str, ...]:
        """The parameters that take a law's known factor, such as Eyring's power of the temperature."""
        return self.accelerate[:1]

    @property
    def terms(self) -> list[tuple[int, ...]]:
        """The stresses whose product each slope of a parameter multiplies."""
        parabolas = (k for k, each in enumerate(self.responses) if isinstance(each, Parabolic))
        squares = ((k, k) for k in (*parabolas, *self._squared))
        return [*((k,) for k in range(len(self.stresses))), *self._interacting, *squares]

    @property
    def quadratic(self) -> tuple[str, ...]:
        """The columns of the stresses whose law the option `quadratic` bends."""
        return tuple(self.columns[k] for k in self._squared)

    def slopes_of(self, name: str) -> list[str]:
        return [":".join([name, *(self.stresses[k].column for k in term)]) for term in self.terms]

    def features(self, stress: Levels) -> list[Float[AnyArray, "*batch"]]:
        """The value of each term."""
        return [
            stress[..., t[0]] * stress[..., t[1]] if len(t) > 1 else stress[..., t[0]] for t in self.terms
        ]

    def log_factor(self, name: str, slopes: Mapping[str, Numbers], stress: Levels) -> Numbers:
        """The log of the factor by which `stress` multiplies the accelerated parameter `name`."""
        total: Numbers = 0.0
        for term, slope, feature in zip(self.terms, self.slopes_of(name), self.features(stress), strict=True):
            response = self.responses[term[0]] if len(term) == 1 else Response()
            total = total + response.log_factor(slopes[slope], feature)
            if name in self.accelerated_rates and response.estimated != response:
                total = total + response.known_log_factor(feature)
        return total

    def shift_of(
        self, stress: Float[AnyArray, "*units rows stresses"]
    ) -> Float[AnyArray, "*units rows terms"]:
        """Each row's change in the features since the first row; then, unless `log_linear`, that row's stress."""
        xp = namespace(stress)
        features = xp.stack(self.features(stress), axis=-1)
        shift = features - features[..., :1, :]
        return shift if self.log_linear else xp.concatenate([shift, 0 * stress + stress[..., :1, :]], axis=-1)

    def log_factor_change(
        self, name: str, slopes: Mapping[str, Numbers], shift: Float[AnyArray, "*units rows terms"]
    ) -> Numbers:
        """The change in `log_factor` that goes with a `shift_of`."""
        if self.log_linear:
            return sum(slopes[slope] * shift[..., k] for k, slope in enumerate(self.slopes_of(name)))
        first, moved = shift[..., len(self.terms) :], shift[..., : len(self.stresses)]
        return self.log_factor(name, slopes, first + moved) - self.log_factor(name, slopes, first)

    def at_stress(self, theta: Thetas, stress: Levels) -> Params:
        """The local parameters at `stress`; those not accelerated stay scalars."""
        local: Params = {name: self.get(theta, name) for name, each in self.declared.items() if each.local}
        for name in self.accelerate:
            slopes = {slope: self.get(theta, slope) for slope in self.slopes_of(name)}
            exponent = self.log_factor(name, slopes, stress)
            local[name] = local[name] * namespace(exponent).exp(exponent)
        return local

    def standardise(
        self, levels: Float[AnyArray, "rows stresses"], where: str | None
    ) -> Float[np.ndarray, "rows stresses"]:
        """Physical `levels` on the standardised scale, checked if `where` says where they are; {} is the column."""
        table = np.empty(levels.shape)
        for k, stress in enumerate(self.stresses):
            if where is not None:
                stress.check(levels[:, k], where.replace("{}", repr(stress.column)))
            table[:, k] = stress.standardise(levels[:, k])
        return table

    # Values

    def check_value(self, name: str, value: Numbers) -> float:
        """`value` as a float that parameter `name` can take."""
        if name not in self.supports:
            raise ModelError(f"{type(self).__name__} has no parameter {name!r}. {suggest(name, self.names)}")
        checked = finite(f"Parameter {name!r}", value)
        if not self.supports[name].contains(checked):
            raise ModelError(f"Parameter {name!r} must be {self.supports[name]}, not {checked:g}.")
        return checked

    def vector(self, params: Mapping[str, Numbers]) -> Theta:
        """theta from a dict, in which the fixed parameters may be left out."""
        if not isinstance(params, Mapping):
            raise ModelError(f"Give the parameters as a dict with the keys {self.names}, not {params!r}.")
        values = {
            name: value if is_traced(value) and name in self.supports else self.check_value(name, value)
            for name, value in params.items()
        }
        for name, known in self._known:
            if isinstance(given := values.get(name, known), float) and given != known:
                raise ModelError(
                    f"Parameter {name!r} is fixed at {known:g}, but was given as {given:g}. Leave it out, or "
                    "change it with " + Fix() + "."
                )
        values |= self.fixed
        if missing := [name for name in self.names if name not in values]:
            raise ModelError(f"No value is given for {', '.join(map(repr, missing))}. Add each to the dict.")
        return (jnp if is_traced(values) else np).array([values[name] for name in self.names], dtype=float)

    def fix(self, params: Mapping[str, float]) -> Self:
        """The model with these parameters known, in fitting, sampling and planning alike."""
        if not isinstance(params, Mapping):
            raise ModelError(f"fix takes a dict of parameter name to value, not {params!r}.")
        known = self.fixed | {name: self.check_value(name, value) for name, value in params.items()}
        return self.variant(fixed={name: known[name] for name in self.names if name in known})

    def variant(
        self, fixed: Mapping[str, float] | None = None, stresses: Sequence[Stress] | None = None
    ) -> Self:
        """A copy with other known values, or for another table, whose stresses do not interact. Nothing is checked."""
        fields: dict[str, object] = {} if fixed is None else {"_known": tuple(fixed.items())}
        if stresses is not None:
            fields |= {"stresses": tuple(stresses), "_interacting": (), "_squared": ()}
            fields["_batch"] = self._batch and BATCH
        model = self.replaced(fields)
        if stresses is None and not self._may_change:
            vars(model)["_structures"] = self._structures
        return model

    # Identity

    def options(self) -> dict[str, object]:
        """The keyword arguments that, with the stresses, make this model again. Defaults are left out."""
        chosen: dict[str, object] = {}
        if self.accelerate not in ((), self.names[:1]):
            chosen["accelerate"] = self.accelerate[0] if len(self.accelerate) == 1 else self.accelerate
        if self._interacting:
            chosen["interactions"] = self.interactions
        return chosen | ({"quadratic": self.quadratic} if self._squared else {})

    def _anonymous(self) -> Self:
        """The model without what compiled code does not read."""
        stresses = tuple(numbered(k, response) for k, response in enumerate(self.responses))
        return self.replaced({"stresses": stresses, "_known": (), "_batch": self._batch and BATCH})

    @cached_property
    def _structures(self) -> list[tuple[object, Self]]:
        return []

    @property
    def structure(self) -> Self:
        """The model as it is now, without its numbers or column names: the static argument of compiled code."""
        # Variants of a built-in model share what is kept, since they differ only in their numbers.
        key, kept = self._key() if self._may_change else None, self._structures
        if not kept or (kept[0][0] is not key and kept[0][0] != key):
            kept[:] = [(key, self._anonymous().settled())]
        return kept[0][1]

    def __repr__(self) -> str:
        stresses = [
            repr(stress).replace("column=", "").replace(", check_unit=True", "") for stress in self.stresses
        ]
        arguments = ", ".join([*stresses, *(f"{name}={value!r}" for name, value in self.options().items())])
        return f"{type(self).__name__}({arguments})" + (f".fix({self.fixed})" if self._known else "")
