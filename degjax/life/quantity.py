"""Functions of the parameters that can be estimated: a parameter, a life quantile, an activation energy."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace

import jax
import numpy as np
from jaxtyping import Bool, Float, Int, PyTree

from degjax.core.support import POSITIVE, Support
from degjax.errors import ModelError
from degjax.life.estimate import Estimate
from degjax.numerics import caps
from degjax.numerics.arrays import HostTheta, HostThetas, Scalar, Theta
from degjax.numerics.batching import batched, take

_SLAB = 1 << 14
Elements = Int[np.ndarray, " rows"]
#: Values on the link scale, and their gradients in theta (none, unless they are asked for).
Linked = tuple[Float[np.ndarray, "rows ..."], Float[np.ndarray, "rows ... parameters"]]


@dataclass(frozen=True, eq=False)
class Quantity(ABC):
    """An array, of `shape`, of functions of theta. Intervals are formed on the link scale of `support`."""

    name: str
    support: Support
    shape: tuple[int, ...]

    #: Whether it is a feature of a life distribution.
    of_life = False

    @property
    def is_time(self) -> bool:
        """Whether it is a quantile or the mean of a life."""
        return False

    @property
    def is_rate(self) -> bool:
        """Whether it is the density or the hazard of a life, which are far from linear in the parameters."""
        return self.of_life and not self.is_time and self.support == POSITIVE

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def doubtful(self) -> Bool[np.ndarray, "*shape"]:
        """The elements that can be 0 or infinite at some values of theta and not at others."""
        return np.zeros(self.shape, dtype=bool)

    @abstractmethod
    def paired(self, thetas: HostThetas, which: Elements, gradient: bool) -> Linked:
        """Element `which[i]` at `thetas[i]` on the link scale and, if asked for, its gradient in theta."""

    def widened(self, estimate: Estimate, theta: HostTheta) -> Estimate:
        """A two-sided `estimate`, with the uncertainty of whatever else than theta the quantity rests on."""
        return estimate

    def linked(self, thetas: HostThetas, gradient: bool = False) -> Linked:
        """Every element at every row of `thetas`, on the link scale: [rows, *shape], and the gradients."""
        thetas = np.asarray(thetas, dtype=float)
        total = len(thetas) * self.size
        caps.EVALUATIONS.check("The draws or replicates × the answers asked for", total, ModelError)
        parts = []
        for first in range(0, total, _SLAB):
            row, which = np.divmod(np.arange(first, min(first + _SLAB, total)), self.size)
            parts.append(self.paired(thetas[row], which, gradient))
        values, gradients = (np.concatenate(each) for each in zip(*parts, strict=True))
        if np.isnan(values).any() or not np.isfinite(gradients).all():
            raise ModelError(
                f"The {self.name} could not be computed: the parameters, threshold or stress are beyond the "
                "range in which this model can be evaluated. Check their sizes and units."
            )
        shape = (len(thetas), *self.shape)
        return values.reshape(shape), gradients.reshape(*shape, gradients.shape[-1])

    def values(self, thetas: HostThetas) -> Float[np.ndarray, "rows ..."]:
        with np.errstate(over="ignore"):
            return self.support.natural(self.linked(thetas)[0])

    def gradients(self, thetas: HostThetas) -> Float[np.ndarray, "rows ..."]:
        linked, gradients = self.linked(thetas, gradient=True)
        return self.support.slope(linked)[..., None] * gradients


@dataclass(frozen=True, eq=False)
class Entry(Quantity):
    """One entry of theta."""

    index: int

    def paired(self, thetas: HostThetas, which: Elements, gradient: bool) -> Linked:
        linked = self.support.linked(thetas[:, self.index])
        gradients = np.zeros(thetas.shape)
        gradients[:, self.index] = 1 / self.support.slope(linked)
        return linked, gradients


def _evaluate(
    static: tuple[Callable[..., Scalar], Hashable, bool, bool], _: None, pair: tuple[Theta, PyTree]
) -> tuple[Scalar, Theta]:
    function, constants, gradient, backward = static
    theta, item = pair
    if not gradient:
        return function(constants, theta, item), theta[:0]
    if backward:
        return jax.value_and_grad(function, 1)(constants, theta, item)
    slopes, value = jax.jacfwd(lambda theta: (function(constants, theta, item),) * 2, has_aux=True)(theta)
    return value, slopes


@dataclass(frozen=True, eq=False)
class Formula(Quantity):
    """The compiled `function(constants, theta, item)`, which returns a value on the link scale.

    `items(which)` gives the items of those elements. Where `certain` is not NaN it is the element's value.
    If it is `open_ended`, the function itself may give an infinity.
    """

    function: Callable[..., Scalar]
    constants: Hashable
    items: Callable[[Elements], PyTree] = lambda which: None
    certain: Float[np.ndarray, " elements"] | None = None
    open_ended: bool = False
    #: Whether to try reverse mode for the gradient, which is quicker for a long sum in many parameters.
    backward: bool = field(default=False, kw_only=True)

    @property
    def doubtful(self) -> Bool[np.ndarray, "*shape"]:
        computed = True if self.certain is None else np.isnan(self.certain).reshape(self.shape)
        return np.full(self.shape, self.open_ended) & computed

    def paired(self, thetas: HostThetas, which: Elements, gradient: bool) -> Linked:
        values = np.full(len(which), np.nan) if self.certain is None else self.certain[which]
        gradients = np.zeros((len(which), thetas.shape[1] * gradient))
        rows = np.flatnonzero(np.isnan(values))
        if len(rows):
            chunk = 1 if len(rows) <= 16 else 64
            run = batched(_evaluate, (self.function, self.constants, gradient, gradient and self.backward))
            pairs = (thetas[rows], self.items(which[rows]))
            values[rows], gradients[rows] = run(None, pairs, chunk=chunk, shrink=False)
        if self.backward and not np.isfinite(gradients).all():
            # In reverse mode an infinity in a branch that is not taken spoils the whole gradient.
            return replace(self, backward=False).paired(thetas, which, gradient)
        return values, gradients


def rows_of(items: PyTree) -> Callable[[Elements], PyTree]:
    """The `items` of a `Formula` whose element k is row k of a pytree."""
    return lambda which: take(items, which)
