"""Readings in blocks [paths, units, rows], where a path is a batch, or else one unit alone."""

from functools import partial

import jax
import numpy as np
from jaxtyping import Float, Int, Shaped

from degjax.core.checks import Chosen, Residuals, Scores
from degjax.core.prepared import Block
from degjax.core.timeline import Timeline
from degjax.families.followed import Levels, PreparedFollowed, Read
from degjax.families.instrument import Instrument
from degjax.families.padding import tables
from degjax.families.path.law import PathLaw
from degjax.families.path.likelihood import Readings, innovations, nodes_of
from degjax.numerics.arrays import AnyArray, HostTheta, HostThetas, Theta
from degjax.numerics.batching import batched, bucket, take
from degjax.numerics.precision import namespace
from degjax.numerics.random import Generator
from degjax.parts.gauges import Measured
from degjax.parts.paths import Course, changes_stress, unit_rows

_EVALUATIONS = 1 << 15  # of the curve in one block, which then stays in a processor's cache


class PreparedPaths(PreparedFollowed):
    model: PathLaw

    def __init__(
        self,
        model: PathLaw,
        timeline: Timeline,
        read: Int[np.ndarray, " count"],
        batches: tuple[Int[np.ndarray, " units"], Shaped[np.ndarray, " batches"]] | None,
        instrument: Instrument | None = None,
    ) -> None:
        super().__init__(model, timeline, read, batches, instrument)
        self.row_cost, changing = nodes_of(model, self.instrument.side is not None), changes_stress(timeline)
        observation = np.full(len(timeline.unit) + 1, -1)
        observation[read] = np.arange(len(read))
        # An empty reading matters only for the stress that led up to it.
        rows, block = (
            np.arange(len(timeline.unit)) if changing else read,
            bucket(_EVALUATIONS // self.row_cost),
        )
        if self.batch is None:
            found = tables(timeline.unit[rows], self.units, True, block=block)
            blocks = [(owners, np.where(own < 0, -1, rows[own])[:, None]) for owners, own in found]
        else:
            table = unit_rows(timeline, rows)
            found = tables(self.batch, len(self.batches), True, block=max(block // table.shape[1], 1))
            blocks = [(owners, table[units]) for owners, units in found]
        self.owners = [owners for owners, _ in blocks]
        self.conditions = [
            model.course_of(timeline, observation >= 0, table, changing) for _, table in blocks
        ]
        self._observations = [observation[table] for _, table in blocks]
        flat = np.concatenate([each.ravel() for each in self._observations])
        self._cells = np.zeros(self.count, dtype=np.intp)
        self._cells[flat[flat >= 0]] = np.flatnonzero(flat >= 0)

    def gathered(self, blocks: list[Block]) -> Levels:
        """The inverse of `arrange`."""
        return namespace(*blocks).concatenate([each.reshape(len(each), -1) for each in blocks], axis=1)[
            :, self._cells
        ]

    def arrange(self, values: Read) -> list[Block]:
        return [take(values, (slice(None), each)) for each in self._observations]

    def _levels(
        self, theta: Theta, course: Course, scores: Float[AnyArray, "replicates paths units scores"]
    ) -> Block:
        names, values = self.model.varying(course), self.model.linked(theta, course.stress)
        moves = scores @ self.model.loading(theta, names).T
        return self.model.level({name: values[name] + moves[..., k] for k, name in enumerate(names)}, course)

    def simulate(self, theta: Theta, rng: Generator, replicates: int) -> Read:
        model, blocks = self.model, []
        for course in self.conditions:
            scores = rng.standard_normal(
                (replicates, *course.time.shape[:2], model.shared + len(model.random))
            )
            if model.shared:
                scores = namespace(scores).where(np.arange(scores.shape[-1]) == 0, scores[:, :, :1], scores)
            blocks.append(self._levels(theta, course, scores))
        sd = model.get(theta, "error_sd")
        noise = sd * self.instrument.noise_share**0.5 * rng.standard_normal((replicates, self.count))
        return self.shown(self.gathered(blocks) + noise, sd, rng)

    def typical(self, theta: HostTheta) -> Levels:
        size = self.model.shared + len(self.model.random)
        return self.gathered(
            [self._levels(theta, each, np.zeros((1, 1, 1, size))) for each in self.conditions]
        )[0]


def _innovations(law: PathLaw, course: Course, item: tuple[Theta, Read, Readings | None]) -> Readings:
    return jax.vmap(partial(innovations, law, item[0]))(course, *item[1:])


class PathResiduals(Residuals):
    another, others = "another curve", "other curves"
    other_scatter = 'Try transform="log", or a process.'

    def __init__(self, prepared: PreparedPaths) -> None:
        self.prepared = prepared

    def expected(self, theta: HostTheta) -> Float[np.ndarray, " count"]:
        (typical,) = self.prepared.outcome(self.prepared.typical(theta)).values()
        return np.asarray(typical)

    def scores(
        self, thetas: HostThetas, values: Read, rng: np.random.Generator, chosen: Chosen
    ) -> dict[str, Scores]:
        prepared, run = self.prepared, batched(_innovations, self.prepared.model)
        blocks = []
        for course, read in zip(prepared.conditions, prepared.arrange(values), strict=True):
            side = Measured.of(read).side
            blocks.append(
                run(course, (thetas, read, None if side is None else rng.random(side.shape)), chunk=1)
            )
        found = prepared.gathered(blocks)
        return {"residual": take(np.asarray(found), (slice(None), chosen))}
