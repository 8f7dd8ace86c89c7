"""Readings in one block [paths, units, readings]: a path for each unit, or one for all if they share effects."""

import jax
import numpy as np
from jaxtyping import Float, Int

from degjax.core.checks import Chosen, Residuals, Scores
from degjax.core.prepared import Block
from degjax.core.timeline import Timeline
from degjax.families.followed import PreparedFollowed, Read
from degjax.families.instrument import Instrument
from degjax.families.mixed.law import MixedLaw
from degjax.numerics.arrays import AnyArray, HostTheta, HostThetas, Theta
from degjax.numerics.batching import bucket, take
from degjax.numerics.precision import namespace
from degjax.numerics.random import Generator, namespace_of
from degjax.parts.components import Batches, Table
from degjax.parts.effects import unit_factor
from degjax.parts.gauges import Measured
from degjax.parts.scoring import Cells, Sample, Whitener, stood_in


def _widened(marks: Float[AnyArray, "... columns"] | None) -> Float[np.ndarray, "... padded"] | None:
    if marks is None:
        return None
    more = bucket(marks.shape[-1], 4) - marks.shape[-1]
    return np.pad(marks, [(0, 0)] * (marks.ndim - 1) + [(0, more)])


class PreparedMixed(PreparedFollowed):
    model: MixedLaw
    row_cost = 64

    def __init__(
        self,
        model: MixedLaw,
        timeline: Timeline,
        read: Int[np.ndarray, " count"],
        batches: Batches | None,
        step: Float[np.ndarray, " count"] | float = 0.0,
        instrument: Instrument | None = None,
    ) -> None:
        """`step` is that to which each reading was rounded, on the modelled scale."""
        super().__init__(model, timeline, read, batches, instrument)
        design, cells = model.design_of(timeline, read, batches, model.reads_together, padded=True)
        self.cells, self._observation = (
            np.nonzero(cells >= 0),
            np.searchsorted(read, np.maximum(cells, read[0])),
        )
        rounding = np.broadcast_to(step**2 / 12, read.shape)[self._observation]
        self.design = design._replace(
            rounding=rounding, session=_widened(design.session), batch=_widened(design.batch)
        )
        if (repeats := self.instrument.repeats) is not None:
            self.design = self.design._replace(repeats=repeats.number[self._observation])
        if self.instrument.side is not None:
            self.row_cost *= 8

        units = np.arange(bucket(self.units, 8))
        shared = design.session is not None or design.batch is not None
        self._units = np.minimum(units, self.units - 1).reshape((1, -1) if shared else (-1, 1))
        block = take(self.design, self._units)
        real = (units < self.units).reshape(*self._units.shape, 1)
        self.conditions = [block._replace(weight=block.weight * real)]
        self.owners = [np.zeros(1, dtype=np.intp) if shared else np.where(units < self.units, units, -1)]

    def arrange(self, values: Read) -> list[Block]:
        return [take(values, (slice(None), self._observation[self._units]))]

    def sample(self, values: Read) -> Sample:
        scales, (level, side, repeats) = np.log([self.reading_scale, self.time_scale]), Measured.of(values)
        sides = None if side is None else np.asarray(side)[self._observation]
        return Sample(self.design, np.asarray(level)[self._observation], scales, sides, repeats)

    def simulate(self, theta: Theta, rng: Generator, replicates: int) -> Read:
        law, design, xp = self.model, self.design, namespace(theta, namespace_of(rng).zeros(()))
        shape = (replicates, *design.weight.shape)

        def sd(name: str) -> Table | float:
            return law.get(theta, name) if name in law.names else 0.0

        def each_unit() -> Table:
            return xp.asarray(rng.standard_normal((*shape[:2], 1)))

        between, total = law.variance(theta, "batch_cv"), law.variance(theta, "unit_cv", "batch_cv")
        factor = unit_factor(sd("unit_cv") / xp.sqrt(1 + between), each_unit())
        if design.batch is not None:
            scores = rng.standard_normal((replicates, design.batch.shape[1])) @ design.batch.T
            factor = factor * unit_factor(sd("batch_cv"), scores[..., None])
        faster = xp.log(unit_factor(sd("rate_cv"), each_unit()))
        wear, clock = map(design.picked, law.growth(theta, design.course, faster))
        steps = xp.sqrt(xp.maximum(xp.diff(clock, axis=-1, prepend=0.0), 1e-300)) * rng.standard_normal(shape)
        scaled = 1.0 if law.noise == "constant" else factor / xp.sqrt(1 + total)
        level = law.means(theta, design) - design.picked(law.growth(theta, design.course).wear)
        level = level + factor * wear + scaled * sd("sigma") * xp.cumsum(steps, axis=-1)
        aged = design.picked(design.course.time) > 0
        level += sd("start_sd") * each_unit() + sd("shift_sd") * aged * each_unit()
        noise = sd("error_sd") if design.repeats is None else sd("error_sd") / np.sqrt(design.repeats)
        level += noise * rng.standard_normal(shape) + np.sqrt(design.rounding) * rng.standard_normal(shape)
        if "setup_sd" in law.names:
            level += sd("setup_sd") * rng.standard_normal(shape)
        if (marks := law.variance_parts(theta, design).shared.get("offset_sd")) is not None:
            level += sd("offset_sd") * xp.einsum(
                "urt,dt->dur", marks, rng.standard_normal((replicates, marks.shape[-1]))
            )
        return self.shown(level[:, *self.cells], sd("error_sd"), rng)


def _with_limits_drawn(law: MixedLaw, theta: HostTheta, sample: Sample, rng: np.random.Generator) -> Cells:
    """The levels, with each that is only a limit drawn from its law given the stand-ins."""
    if sample.side is None:
        return sample.level
    filled = stood_in(law, theta, sample)
    further = np.asarray(filled.design.rounding - sample.design.rounding)
    pull, precision = Whitener(law, theta, filled.design).within_units(
        filled.level - law.means(theta, filled.design)
    )
    values, vectors = np.linalg.eigh(
        further[..., None] * (np.eye(further.shape[1]) - precision * further[:, None])
    )
    noise = vectors @ (np.sqrt(np.maximum(values, 0)) * rng.standard_normal(values.shape))[..., None]
    return np.where(further > 0, filled.level - further * pull + noise[..., 0], sample.level)


class MixedResiduals(Residuals):
    """Each reading against its unit's earlier ones, given a draw of the shared effects from their posterior."""

    another, others = "another curve", "other curves"
    other_scatter = 'Try another noise=, or transform="log".'

    def __init__(self, prepared: PreparedMixed) -> None:
        self.prepared = prepared

    def expected(self, theta: HostTheta) -> Float[np.ndarray, " count"]:
        prepared = self.prepared
        (typical,) = prepared.outcome(prepared.model.means(theta, prepared.design)[prepared.cells]).values()
        return np.asarray(typical)

    def scores(
        self, thetas: HostThetas, values: Read, rng: np.random.Generator, chosen: Chosen
    ) -> dict[str, Scores]:
        prepared, law, found = self.prepared, self.prepared.model, []
        with jax.enable_x64(True):
            for k, theta in enumerate(thetas):
                whiten = Whitener(law, theta, prepared.design)
                level = _with_limits_drawn(law, theta, prepared.sample(take(values, k)), rng)
                miss, shared = (
                    whiten.own(np.asarray(level - law.means(theta, prepared.design))[..., None])[:, 0],
                    whiten.shared,
                )
                root = np.linalg.cholesky(np.eye(shared.shape[1]) + shared.T @ shared)
                effects = np.linalg.solve(
                    root.T, np.linalg.solve(root, miss @ shared) + rng.standard_normal(len(root))
                )
                found.append((miss - shared @ effects).reshape(level.shape)[prepared.cells][chosen])
        return {"residual": np.array(found)}
