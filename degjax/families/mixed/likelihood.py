"""The normal likelihood and expected information that have a mixed model's mean and covariance."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from degjax.core.schedules.schedule import Schedule
from degjax.families.followed import Read
from degjax.families.mixed.law import MixedLaw
from degjax.numerics.arrays import Scalar, Theta, Traced
from degjax.numerics.special import LOG_ROOT_2PI
from degjax.numerics.whitening import whitened
from degjax.parts.components import Blocks, Columns, Design, Table
from degjax.parts.gauges import Measured
from degjax.parts.limits import Limits, Solved, StandIns


def _solved(covariance: Blocks, miss: Table, shared: Columns, weight: Table, inverted: bool) -> Solved:
    """The covariance is each unit's own, plus shared·shared'. Unless it is `inverted`, only the density is found."""
    size, width = miss.shape[-1], 1 + shared.shape[-1]
    identity = [jnp.broadcast_to(np.eye(size), covariance.shape)] * inverted
    columns, logs = whitened(covariance, jnp.concatenate([miss[..., None], shared, *identity], axis=-1))
    flat, inverse = columns[..., :width].reshape(miss.size, -1), columns[..., width:]
    gram = flat.T @ flat
    total = (weight * (logs + LOG_ROOT_2PI)).sum() + gram[0, 0] / 2
    back, precision = jnp.einsum("uij,uik->kuj", inverse, columns[..., :width]), (inverse**2).sum(1)
    if width == 1:
        return Solved(-total, back[0], precision)
    right = jnp.concatenate([gram[1:, :1], back[1:].reshape(width - 1, -1)], axis=1)
    found, logs = whitened(np.eye(width - 1) + gram[1:, 1:], right)
    explained, spans = found[:, 0], found[:, 1:].reshape(back[1:].shape)
    return Solved(
        (explained**2).sum() / 2 - logs.sum() - total,
        back[0] - jnp.tensordot(explained, spans, 1),
        precision - (spans**2).sum(0),
    )


def path_log_likelihood(law: MixedLaw, theta: Theta, design: Design, read: Read) -> Scalar:
    """Of units [units, readings] that may share effects."""
    (level, side, repeats), parts, weight = (
        Measured.of(read),
        law.variance_parts(theta, design),
        design.weight,
    )
    moments = (
        law.means(theta, design),
        law.own_covariance(theta, design, parts),
        law.shared_columns(theta, design, parts),
    )

    def solve(moments: tuple[Table, Blocks, Columns], each: StandIns) -> Solved:
        mean, own, shared = moments
        covariance = own + each.variance[..., None] * np.eye(level.shape[-1])
        return _solved(covariance, weight * (each.level - mean), shared, weight, True)

    if side is None:
        total = _solved(moments[1], weight * (level - moments[0]), moments[2], weight, False).log_density
    else:
        frozen = jax.lax.stop_gradient(moments)
        limits = Limits.of(level, side, design, frozen[1])
        total = limits.log_likelihood(partial(solve, moments), partial(solve, frozen))
    if repeats is not None:
        total = total + repeats.log_density(law.variance(theta, "error_sd"), weight)
    return jnp.asarray(total)


def _design(law: MixedLaw, schedule: Schedule, exact: int) -> Design:
    """Rows that stand for a schedule's readings. Part of a reading is a shorter interval, read less precisely."""
    places, weight = schedule.places(exact)
    readings = jnp.asarray(schedule.readings, dtype=float)[:, None]
    ends = jnp.concatenate([jnp.minimum(places[:, :-1] + 1, readings), readings], axis=1)
    length = jnp.diff(jax.lax.cummax(ends, axis=1), axis=1, prepend=0.0) * schedule.intervals[:, None]
    stress = jnp.repeat(jnp.asarray(schedule.stress), ends.shape[1], axis=0)
    time, weight = jnp.cumsum(length.ravel()), weight.ravel()
    if law.reads_start:
        time, weight, stress = (
            jnp.append(0.0, time),
            jnp.append(1.0, weight),
            jnp.vstack([stress[:1], stress]),
        )
    course = law.course_through(time, weight, stress, len(schedule.stress) > 1)
    design = Design.along(course, 0.0 if schedule.resolution is None else schedule.resolution**2 / 12)
    return design._replace(session=np.eye(len(time)), batch=np.ones(1))


def unit_information(law: MixedLaw, theta: Theta, schedule: Schedule, exact: int) -> Traced:
    """One unit's share of the information in `schedule.units`, which are one batch and are read together.

    The covariance counts as information on the variances alone, and not on the mean that it grows with.
    """
    theta, design = jnp.asarray(theta), _design(law, schedule, exact)
    parts, count = law.variance_parts(theta, design), len(design.pick)
    course = design.course
    slopes = jax.jacfwd(lambda theta: law.level(law.linked(theta, course.stress), course))(theta)
    # Each reading is scaled by the root of its weight, and the noise that is its own is not.
    root = jnp.sqrt(jnp.where(design.weight > 1e-12, design.weight, 1e-24))
    weighted, alone = root[:, None] * root, np.eye(count)
    own = {
        name: alone if name in ("error_sd", "setup_sd") else weighted * part
        for name, part in parts.own.items()
    }
    shared = {name: weighted * (part @ part.T) for name, part in parts.shared.items()}
    if "offset_sd" in shared:
        shared["offset_sd"] = weighted * (not law.reads_start) + alone
    # A row with no weight must not tell the size of the noise.
    counted = jnp.sqrt(jnp.clip(root**2, 1e-24, 1.0))

    def information(together: Scalar | float) -> Traced:
        matrices = own | {name: together * part for name, part in shared.items()}
        covariance = sum(law.get(theta, name) ** 2 * part for name, part in matrices.items())
        least = 1e-10 * jax.lax.stop_gradient(jnp.max(jnp.asarray(covariance))) + 1e-200
        half = whitened(covariance + (design.rounding + least) * alone, alone)[0]
        inverse = half.T @ half
        moved = {
            name: 2
            * law.get(theta, name)
            * (part * counted if name in ("error_sd", "setup_sd", "offset_sd") else part)
            for name, part in matrices.items()
        }
        products = jnp.stack([inverse @ each for each in moved.values()])
        places = np.eye(len(theta))[[law.names.index(name) for name in moved]]
        mean = root[:, None] * slopes
        return mean.T @ inverse @ mean + places.T @ jnp.einsum("jab,kba->jk", products, products) @ places / 2

    if not shared:
        return information(0.0)
    size = jnp.maximum(schedule.units, 1.0)
    both = jax.vmap(information)(jnp.stack([size, 0.0 * size]))
    return both[0] / size + both[1] * (1 - 1 / size)
