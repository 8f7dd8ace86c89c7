"""Readings whose covariance is a sum of parts, each scaled by the square of a parameter.

A unit's own parts fill its block of the covariance. Parts that units share add a term of low rank.
"""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from degjax.core.parameters import Params
from degjax.core.timeline import Timeline
from degjax.errors import DataError
from degjax.numerics.arrays import AnyArray, HostTheta, Theta, Thetas
from degjax.numerics.precision import namespace
from degjax.parts.paths import Course, MeanPath, changes_stress, unit_rows

Table: TypeAlias = Float[AnyArray, "*units readings"]
Blocks: TypeAlias = Float[AnyArray, "*units readings readings"]
Columns: TypeAlias = Float[AnyArray, "*units readings columns"]
#: Each unit's place among the labels of the batches, and those labels.
Batches: TypeAlias = tuple[Int[np.ndarray, " units"], Shaped[np.ndarray, " batches"]]

#: The most numbers that one part of a covariance may take.
LARGEST = 50_000_000


class Design(NamedTuple):
    """Where the readings stand. Reading j of a unit ends row `pick[j]` of its `course`; padding has no `weight`.

    `rounding` is the variance that each is known to have. `session` and `batch` are 1 in the column of a
    reading's time, and of a unit's batch. A reading may be the mean of several `repeats`.
    """

    course: Course
    pick: Int[AnyArray, "*units readings"]
    weight: Table
    rounding: Table
    session: Columns | None = None
    batch: Float[AnyArray, "*units batches"] | None = None
    repeats: Table | None = None

    @classmethod
    def along(cls, course: Course, rounding: Table | float = 0.0) -> "Design":
        """A reading at the end of every row of one unit's `course`."""
        return cls(course, np.arange(len(course.time)), course.weight, rounding + 0.0 * course.time)

    def picked(self, rows: Float[AnyArray, "... rows"]) -> Table:
        """The values at the readings, of those along the course."""
        xp = namespace(rows, self.pick)
        return xp.take_along_axis(
            rows, xp.broadcast_to(self.pick, (*rows.shape[:-1], self.pick.shape[-1])), -1
        )


class Parts(NamedTuple):
    """By the name of its parameter: a unit's `own` covariance, or the `shared` columns Z that give Z·Z'."""

    own: dict[str, Blocks]
    shared: dict[str, Columns]


class NormalPath(MeanPath):
    """A model whose readings have the mean of a path, and a covariance in `Parts`."""

    @abstractmethod
    def variance_parts(self, theta: Theta, design: Design) -> Parts:
        """The parts, which may depend on the mean but not on their own parameters."""

    @abstractmethod
    def without(self, spreads: Collection[str]) -> Self:
        """The model without those of these parts that it can do without."""

    @abstractmethod
    def scatter_in_words(self, theta: HostTheta, scale: str) -> Mapping[str, str]:
        """A plain sentence for each part. `scale` follows a size that is not on the scale of the readings."""

    @property
    @abstractmethod
    def reads_start(self) -> bool:
        """Whether a reading at time 0 has a likelihood."""

    @property
    def reads_together(self) -> bool:
        """Whether readings taken at one time share an effect."""
        return False

    def jump_size(self, theta: HostTheta, design: Design) -> Table | float:
        """The scale of the gamma process that would scatter as the wear does, up to each reading."""
        return 0.0

    def means(self, thetas: Thetas, design: Design) -> Table:
        """The mean levels, [..., units, readings]."""
        return design.picked(
            self.level(self.linked(thetas[..., None, :], design.course.stress), design.course)
        )

    def values_on(self, theta: Theta, course: Course) -> Params:
        """The typical unit's values, which broadcast against the rows of `course`."""
        xp = namespace(theta, course.stress)
        return {name: xp.asarray(each)[..., None] for name, each in self.linked(theta, course.stress).items()}

    def growth_seen(self, theta: HostTheta, design: Design) -> Table:
        """The mean wear along the curve at each reading."""
        course = design.course
        return design.picked(self.grown(self.values_on(theta, course), course.time, course.shift))

    def own_covariance(self, theta: Theta, design: Design, parts: Parts) -> Blocks:
        """Each unit's block. A cell that holds no reading has variance 1, and no covariance."""
        xp, weight = namespace(theta, design.weight), design.weight
        blocks = sum(self.get(theta, name) ** 2 * part for name, part in parts.own.items())
        own = design.rounding * weight + (1 - weight)
        blocks = weight[..., None] * blocks * weight[..., None, :]
        # Rounding error must not make a block singular where all its parts vanish at one reading.
        least = 1e-12 * xp.max(blocks, (-2, -1))[..., None] + 1e-200
        return blocks + (own + least)[..., None] * np.eye(weight.shape[-1])

    def shared_columns(self, theta: Theta, design: Design, parts: Parts) -> Columns:
        columns = [self.get(theta, name) * part for name, part in parts.shared.items()]
        return design.weight[..., None] * namespace(theta).concatenate(
            [*columns, np.zeros((*design.weight.shape, 0))], axis=-1
        )

    def design_of(
        self,
        timeline: Timeline,
        read: Int[np.ndarray, " count"],
        batches: Batches | None,
        sessions: bool,
        padded: bool = False,
    ) -> tuple[Design, Int[np.ndarray, "units readings"]]:
        """The design of the rows of `timeline` that were `read`, and each cell's row, or -1. Nothing is rounded."""
        cells, changing = unit_rows(timeline, read, padded)[:-1], changes_stress(timeline)
        real: Bool[np.ndarray, "units readings"] = cells >= 0
        times, session = np.unique(timeline.time[read], return_inverse=True)
        widest = max(cells.shape[1], len(times) * sessions, 0 if batches is None else len(batches[1]))
        if cells.size * widest > LARGEST:
            raise DataError(
                f"{type(self).__name__} cannot hold the covariance of {len(cells):,} units with up to "
                f"{cells.shape[1]:,} readings each{f' at {len(times):,} times' * sessions}"
                f"{'' if batches is None else f' in {len(batches[1]):,} batches'}. Use fewer readings or units."
            )
        # A row with no reading matters only for the stress that led up to it.
        rows = unit_rows(timeline, np.arange(len(timeline.unit)), padded)[:-1] if changing else cells
        slots = cells - rows[:, :1] if changing else np.arange(cells.shape[1])
        course = self.course_of(timeline, np.ones(len(timeline.unit), bool), rows, changing)
        design = Design(course, np.maximum.accumulate(slots * real, axis=1), 1.0 * real, 0.0 * real)
        if sessions:
            marks = np.zeros((*cells.shape, len(times)))
            marks[*np.nonzero(real), session] = 1.0
            design = design._replace(session=marks)
        return design._replace(batch=None if batches is None else np.eye(len(batches[1]))[batches[0]]), cells
