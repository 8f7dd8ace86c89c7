"""The log-likelihood of one data set, or of many simulated ones, and the compiled climb to its maxima."""

import functools
import math
import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from degjax.core.contract import AbstractModel
from degjax.core.coordinates import Coordinates
from degjax.core.prepared import Block, PreparedData, Thinned
from degjax.core.support import INSIDE
from degjax.numerics import newton
from degjax.numerics.arrays import HostTheta, HostThetas, Information, Scalar, Theta
from degjax.numerics.batching import batched, bucket, devices, mapped, on_cpu, take
from degjax.numerics.newton import Ascent, Flags, Matrices, Packed, Point, Rows, Values, Vectors

STARTS = 8  # problems that one launch holds for one data set
_POOL = 64  # the most data sets that one launch holds
# Up to so many rows, a lone data set is copied to fill a pool, so that fits and refits share a program.
_SMALL = 256
_SECONDS = 2.0  # the length of a launch to aim for: work goes on for so long after Ctrl-C
# A standard error this large in the coordinates is a factor of e^1000: the likelihood is flat.
_FLAT = 1e3
# The curvature lent to a correlation, which has none of its own once a spread is 0.
_IDLE = 1e-6


class Stack(NamedTuple):
    """The conditions of `blocks` blocks of one shape, padded on the leading axis with others that are skipped."""

    conditions: Block
    blocks: int


class Earlier(NamedTuple):
    """For each data set, the log-likelihood of an earlier stage, as a parabola in the coordinates: where it is
    expanded, and its slope and its information there."""

    centre: Vectors
    slope: Vectors
    information: Matrices

    @classmethod
    def drawn(
        cls,
        likelihood: "LogLikelihood",
        theta: HostTheta,
        known: Information,
        rng: np.random.Generator,
        size: int,
    ) -> "Earlier":
        """Repeats of a stage that has the information `known` about `theta`, which is the truth."""
        jacobian = np.zeros(known.shape)
        jacobian[:, likelihood.free] = likelihood.jacobian(likelihood.position(theta))
        information = jacobian.T @ known @ jacobian
        values, vectors = np.linalg.eigh(information)
        slopes = rng.standard_normal((size, len(theta))) * np.sqrt(np.maximum(values, 0)) @ vectors.T
        centre = likelihood.coordinates.position(likelihood.model, theta)
        return cls(np.tile(centre, (size, 1)), slopes, np.tile(information, (size, 1, 1)))

    def at(self, position: Theta) -> Point:
        pull = self.information @ (position - self.centre)
        return Point((self.slope - pull / 2) @ (position - self.centre), self.slope - pull, -self.information)


def _height(structure: AbstractModel, shared: tuple[Coordinates, Block, Block], position: Theta) -> Scalar:
    coordinates, conditions, observed = shared
    if isinstance(observed, Thinned):
        conditions, observed = observed.within(conditions)
    return structure.path_log_likelihoods(
        coordinates.natural(structure, position), conditions, observed
    ).sum()


def _derivatives(
    structure: AbstractModel, shared: tuple[Coordinates, Block, Block], position: Theta
) -> Point:
    def first(position: Theta) -> tuple[Theta, tuple[Scalar, Theta]]:
        height, gradient = jax.value_and_grad(_height, 2)(structure, shared, position)
        return gradient, (height, gradient)

    hessian, (height, gradient) = jax.jacfwd(first, has_aux=True)(position)
    return Point(height, gradient, hessian)


def _climb(
    static: tuple[AbstractModel, int],
    shared: tuple[Coordinates, list[Stack], int],
    pool: tuple[Packed, list[Block], Earlier | None],
) -> Packed:
    """Newton steps for a pool of problems, whose observations [data sets, blocks, ...] are one set or one each."""
    (structure, width), (coordinates, stacks, rounds), (table, observed, earlier) = static, shared, pool
    size, free = len(structure.names), coordinates.free

    def point(position: Theta, row: Int[jax.Array, ""]) -> Point:
        def add(stack: Stack, sets: Block, block: int, total: Point) -> Point:
            own = take(sets, (row if len(jax.tree.leaves(sets)[0]) > 1 else 0, block))
            part = _derivatives(structure, (coordinates, take(stack.conditions, block), own), position)
            return jax.tree.map(jnp.add, total, part)

        total = Point(np.zeros(()), np.zeros(size), -_IDLE * np.diag(structure.correlation_needs.any(0)))
        if earlier is not None:
            total = jax.tree.map(
                jnp.add, total, take(earlier, row if len(earlier.slope) > 1 else 0).at(position)
            )
        for stack, sets in zip(stacks, observed, strict=True):
            more, several = functools.partial(add, stack, sets), len(jax.tree.leaves(stack)[0]) > 1
            total = jax.lax.fori_loop(0, stack.blocks, more, total) if several else more(0, total)
        # A parameter that is not free sits at the top of a parabola of its own.
        flat = Point(np.zeros(()), np.zeros(size), -np.eye(size))
        return jax.tree.map(jnp.where, Point(np.ones((), bool), free, free[:, None] & free), total, flat)

    return newton.climb(mapped(point), table, width, rounds, structure.likelihood_error)


class Maxima(NamedTuple):
    """For each problem: the estimate, its covariance (0 for what is not free), and whether both are sound."""

    theta: HostThetas
    covariance: Matrices
    ok: Flags


def _stacked(blocks: list[Block], axis: int) -> Block:
    """Blocks of one shape on a new `axis`, padded to a power of 2 so that programs are reused."""
    if len(blocks) == 1:
        return take(blocks[0], (slice(None),) * axis + (None,))
    padded = blocks + blocks[:1] * (bucket(len(blocks)) - len(blocks))
    return jax.tree.map(lambda *leaves: np.stack(leaves, axis), *padded)


class LogLikelihood:
    """The log-likelihood over the free coordinates, for positions [problems, free].

    Problem i has the data set `which[i]` of `observed`, or else the data in `prepared`. A launch holds `chunk`
    large data sets. With `chunk` at 1 they run in the program of a single fit, so that nothing new compiles.
    """

    def __init__(
        self,
        model: AbstractModel,
        prepared: PreparedData,
        coordinates: Coordinates,
        observed: list[Block] | None = None,
    ) -> None:
        self.model, self.prepared, self.coordinates = model.structure, prepared, coordinates
        self.names, self.free = model.names, np.flatnonzero(coordinates.free)
        self._simulated = observed
        #: What an earlier stage adds to the climb for each simulated data set.
        self.earlier: Earlier | None = None
        sizes = [jax.tree.leaves(block)[0].size for block in prepared.observed]
        self._rows = sum(sizes)
        # How many evaluations of a block fit in a processor's cache together.
        self._batch = min(max(8192 // bucket(max(sizes) * prepared.row_cost), 1), 256)
        self.chunk = 1 if observed is None else min(max(2**20 // bucket(self._rows), 1), _POOL)

    def _width(self, sets: int) -> int:
        """How many problems a round evaluates at once. On a CPU only cheap ones gain from company."""
        if not on_cpu():
            return sets
        cheap = self.model.closed_form_information and self.prepared.row_cost == 1
        return min(self._batch, STARTS, sets) if cheap else 1

    @functools.cached_property
    def _stacks(self) -> tuple[list[Stack], list[Block]]:
        """The blocks of each shape: their conditions, and their observations [data sets, blocks, ...]."""
        observed = jax.device_get(self._simulated) or take(self.prepared.observed, None)
        shapes: dict[tuple[int, ...], list[int]] = {}
        for block, each in enumerate(self.prepared.observed):
            shapes.setdefault(jax.tree.leaves(each)[0].shape, []).append(block)
        return (
            [
                Stack(_stacked([self.prepared.conditions[b] for b in alike], 0), len(alike))
                for alike in shapes.values()
            ],
            [_stacked([observed[b] for b in alike], 1) for alike in shapes.values()],
        )

    def _whole(self, positions: Vectors) -> HostThetas:
        whole = np.zeros((*positions.shape[:-1], len(self.coordinates.free)))
        whole[..., self.free] = positions
        return whole

    def climb(self, start: Vectors, which: Rows, steps: int = newton.STEPS) -> Ascent:
        """Newton's ascent from each of `start`. The problems go to the devices in pools, one pool to each."""
        (stacks, observed), sets = self._stacks, _POOL if self._rows <= _SMALL else self.chunk
        width, held = self._width(sets), max(sets, STARTS) if self._simulated is None else sets
        run, spread = batched(_climb, (self.model, width)), len(devices())
        # Empty places in a pool hold finished copies of a problem.
        places = np.arange(max(held, STARTS))
        rows = np.arange(0, len(start), held)[:, None] + places
        real = (places < held) & (rows < len(start))
        rows = np.where(real, rows, rows[:, :1])
        pools = newton.begin(self._whole(start), steps)[rows]
        pools[..., 0] *= real
        rounds = max(2**17 // (self._rows * self.prepared.row_cost * width), 1)
        for first in range(0, len(pools), spread):
            some, chosen = pools[first : first + spread], which[rows[first : first + spread, :sets]]
            # Indexing by None spares a copy of large data.
            own = take(observed, None if chosen.size == 1 and self._simulated is None else chosen)
            while some[..., 0].any():
                began = time.perf_counter()
                some[:] = run(
                    (self.coordinates, stacks, rounds), (some, own, take(self.earlier, chosen)), chunk=1
                )
                if some[..., 0].any():
                    # Where the loop pauses has no effect on where it ends.
                    rounds = math.ceil(rounds * _SECONDS / (time.perf_counter() - began))
        ascent, free = Ascent.unpacked(pools[real]), self.free
        height, gradient, hessian = ascent.point
        point = Point(height + self.prepared.constant, gradient[:, free], hessian[:, free[:, None], free])
        return ascent._replace(position=ascent.position[:, free], step=ascent.step[:, free], point=point)

    def __call__(self, positions: Vectors, which: Rows) -> Point:
        return self.climb(positions, which, steps=0).point

    def heights(self, positions: Vectors, block: int) -> Values:
        """The log-likelihood of one block of the data in `prepared`, without the cost of derivatives."""
        shared = self.coordinates, self.prepared.conditions[block], self.prepared.observed[block]
        chunk = self._batch if len(positions) > 1 else 1
        found = batched(_height, self.model)(shared, self._whole(positions), chunk, shrink=False)
        return found + self.prepared.constant * (block == 0)

    def position(self, theta: HostThetas) -> Vectors:
        return self.coordinates.position(self.model, theta)[..., self.free]

    def natural(self, positions: Vectors) -> HostThetas:
        with np.errstate(all="ignore"):
            return self.coordinates.natural(self.model, self._whole(positions))

    def jacobian(self, positions: Vectors) -> Float[np.ndarray, "problems parameters free"]:
        with np.errstate(all="ignore"):
            return self.coordinates.jacobian(self.model, self._whole(positions))

    @property
    def folded(self) -> Bool[np.ndarray, " free"]:
        return np.array([support.folded for support in self.model.supports.values()])[self.free]

    @property
    def bounded(self) -> Bool[np.ndarray, " free"]:
        """The spreads and the correlations, whose boundaries are possible estimates."""
        return self.folded | self.model.correlation_needs[:, self.free].any(0)

    def _boundary(self, positions: Vectors) -> Vectors:
        """The nearest turning point of each link that has any."""
        return np.where(self.folded, 0.0, np.pi * (np.floor(positions / np.pi) + 0.5))

    def off_boundary(self, positions: Vectors) -> Vectors:
        """`positions` moved away from the boundaries, where the gradient vanishes by symmetry."""
        boundary = self._boundary(positions)
        away = np.copysign(
            np.maximum(np.abs(positions - boundary), 0.3 + 0.2 * self.folded), positions - boundary
        )
        return np.where(self.bounded, boundary + away, positions)

    def uncertainty(self, hessian: Matrices) -> tuple[Matrices, Bool[np.ndarray, "problems free"]]:
        """The covariance in the coordinates, and which of them the data leave open."""
        finite = np.isfinite(hessian).all((1, 2))
        values, vectors, scale = newton.spectrum(np.where(finite[:, None, None], hessian, 0.0))
        vectors_scaled = vectors * scale[:, :, None]
        covariance = (vectors_scaled / np.maximum(values, 1e-13)[:, None, :]) @ np.swapaxes(
            vectors_scaled, 1, 2
        )
        in_flat_direction = ((values < 1e-10)[:, None, :] & (np.abs(vectors) > 0.05)).any(2)
        wide = (np.diagonal(covariance, axis1=1, axis2=2) > _FLAT**2) & ~self.bounded
        return covariance, in_flat_direction | wide

    def maxima(self, ascent: Ascent) -> Maxima:
        """The results of `ascent`. What is within a thousandth of its standard error of a boundary is on it."""
        covariance, undetermined = self.uncertainty(ascent.point.hessian)
        errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        boundary = self._boundary(ascent.position)
        hit = self.bounded & (np.abs(ascent.position - boundary) < np.minimum(1e-3 * errors, 1e-2))
        inside = np.copysign(INSIDE * ~self.folded, ascent.position - boundary)
        idle = hit @ self.model.correlation_needs[np.ix_(self.free, self.free)]
        position = np.where(idle, 0.0, np.where(hit, boundary + inside, ascent.position))
        jacobian = self.jacobian(position)
        with np.errstate(all="ignore"):
            natural = jacobian @ covariance @ np.swapaxes(jacobian, 1, 2)
            natural = (natural + np.swapaxes(natural, 1, 2)) / 2
        sound = ascent.converged & ~undetermined.any(1) & np.isfinite(natural).all((1, 2))
        theta = self.natural(position)
        return Maxima(np.where(self._whole(hit), np.rint(theta), theta) + 0.0, natural, sound)
