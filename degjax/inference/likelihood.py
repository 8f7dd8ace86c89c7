"""The log-likelihood of one data set, or of many simulated ones, over the free coordinates."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from degjax.core.contract import Model, PreparedData
from degjax.core.coordinates import Coordinates
from degjax.numerics.batching import batched, bucket, take
from degjax.numerics.newton import Ascent, Point, maximise, spectrum

# A standard error this large in the coordinates is a factor of e^1000: the surface is flat.
_FLAT = 1e3


def value(structure: Model, shared: tuple[Coordinates, Any], item: tuple[Array, Any]) -> Array:
    (coordinates, design), (position, seen) = shared, item
    return structure.path_log_likelihoods(coordinates.natural(structure, position), design, seen).sum()


def derivatives(structure: Model, shared: tuple[Coordinates, Any], item: tuple[Array, Any]) -> Point:
    """The value, gradient and Hessian of one block."""

    def first(position: Array) -> tuple[Array, tuple[Array, Array]]:
        height, gradient = jax.value_and_grad(lambda x: value(structure, shared, (x, item[1])))(position)
        return gradient, (height, gradient)

    hessian, (height, gradient) = jax.jacfwd(first, has_aux=True)(item[0])
    return Point(height, gradient, hessian)  # type: ignore[arg-type]


class Maxima(NamedTuple):
    """For each problem: the estimate, its covariance (0 for what is not free), and whether both are sound."""

    theta: np.ndarray
    covariance: np.ndarray
    ok: np.ndarray


class LogLikelihood:
    """Evaluates positions [problems, free]; problem i uses the data set `which[i]` of `seen`."""

    def __init__(
        self, model: Model, layout: PreparedData, coordinates: Coordinates, seen: list[Any] | None = None
    ) -> None:
        self.model, self.layout, self.coordinates = model.structure, layout, coordinates
        self.names, self.free = model.names, np.flatnonzero(coordinates.free)
        self.seen = [take(each, None) for each in layout.observed] if seen is None else seen
        self.batch = self._batch_size()
        self.chunk = 1 if seen is None else self.batch

    def _batch_size(self) -> int:
        """How many problems to evaluate at once, for bounded memory and little waste on the last few."""
        rows = max(jax.tree.leaves(seen)[0].size for seen in self.layout.observed)
        return min(max(8192 // bucket(rows * self.layout.row_cost), 1), 256)

    def _whole(self, positions: np.ndarray) -> np.ndarray:
        whole = np.zeros((*positions.shape[:-1], len(self.coordinates.free)))
        whole[..., self.free] = positions
        return whole

    def _blocks(
        self, function: Callable[..., Any], positions: np.ndarray, which: np.ndarray, chunk: int
    ) -> Any:
        quick = chunk == 1 and self.batch >= 16
        run, whole = batched(function, self.model, quick), self._whole(positions)
        for design, seen in zip(self.layout.conditions, self.seen, strict=True):
            yield run((self.coordinates, design), (whole, take(seen, which)), chunk=chunk, shrink=False)

    def __call__(self, positions: np.ndarray, which: np.ndarray) -> Point:
        # The last few problems of a batch are cheaper one at a time than padded to a whole chunk.
        chunk = self.chunk if len(positions) > min(self.chunk // 8, 8) else 1
        parts = zip(*self._blocks(derivatives, positions, which, chunk), strict=True)
        with np.errstate(invalid="ignore", over="ignore"):
            height, gradient, hessian = (sum(part[1:], part[0]) for part in parts)
        return Point(height, gradient[:, self.free], hessian[:, self.free[:, None], self.free])

    def screen(self, positions: np.ndarray) -> np.ndarray:
        """The log-likelihood of the first block alone, with -inf where it has none: enough to rank starts."""
        which = np.zeros(len(positions), dtype=int)
        heights = next(self._blocks(value, positions, which, self.batch))
        return np.where(np.isfinite(heights), heights, -np.inf)

    def position(self, theta: np.ndarray) -> np.ndarray:
        return self.coordinates.position(self.model, theta)[..., self.free]

    def natural(self, positions: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.coordinates.natural(self.model, self._whole(positions))

    def jacobian(self, positions: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.coordinates.jacobian(self.model, self._whole(positions))

    @property
    def folded(self) -> np.ndarray:
        return np.array([support.folded for support in self.model.supports.values()])[self.free]

    def off_boundary(self, positions: np.ndarray) -> np.ndarray:
        """`positions` with spreads moved away from 0, where the gradient vanishes by symmetry."""
        return np.where(self.folded, np.maximum(np.abs(positions), 0.5), positions)

    def climb(self, start: np.ndarray, which: np.ndarray) -> Ascent:
        return maximise(lambda positions, rows: self(positions, which[rows]), start)

    def uncertainty(self, hessian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance in the coordinates, and which of them [problems, free] the data leave open."""
        finite = np.isfinite(hessian).all((1, 2))
        values, vectors, scale = spectrum(np.where(finite[:, None, None], hessian, 0.0))
        vectors_scaled = vectors * scale[:, :, None]
        covariance = (vectors_scaled / np.maximum(values, 1e-13)[:, None, :]) @ np.swapaxes(
            vectors_scaled, 1, 2
        )
        in_flat_direction = ((values < 1e-10)[:, None, :] & (np.abs(vectors) > 0.05)).any(2)
        wide = (np.diagonal(covariance, axis1=1, axis2=2) > _FLAT**2) & ~self.folded
        return covariance, in_flat_direction | wide

    def maxima(self, ascent: Ascent) -> Maxima:
        """The results of `ascent`. A spread within a thousandth of its standard error of 0 is 0."""
        covariance, undetermined = self.uncertainty(ascent.point.hessian)
        errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        at_zero = self.folded & (np.abs(ascent.position) < np.minimum(1e-3 * errors, 1e-2))
        position = np.where(at_zero, 0.0, ascent.position)
        jacobian = self.jacobian(position)
        with np.errstate(all="ignore"):
            natural = jacobian @ covariance @ np.swapaxes(jacobian, 1, 2)
            natural = (natural + np.swapaxes(natural, 1, 2)) / 2
        sound = ascent.converged & ~undetermined.any(1) & np.isfinite(natural).all((1, 2))
        return Maxima(self.natural(position), natural, sound)
