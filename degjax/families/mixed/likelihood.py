"""The normal likelihood and expected information that have a mixed model's mean and covariance."""

import jax
import jax.numpy as jnp
import numpy as np

from degjax.core.schedules.schedule import Schedule
from degjax.families.mixed.law import MixedLaw
from degjax.numerics.arrays import Scalar, Theta, Traced
from degjax.numerics.special import LOG_ROOT_2PI
from degjax.numerics.whitening import whitened
from degjax.parts.components import Design, Table


def path_log_likelihood(law: MixedLaw, theta: Theta, design: Design, level: Table) -> Scalar:
    """Of units [units, readings] that may share effects."""
    parts = law.variance_parts(theta, design)
    miss = design.weight * (level - law.means(theta, design))
    columns = jnp.concatenate([miss[..., None], law.shared_columns(theta, design, parts)], axis=-1)
    columns, logs = whitened(law.own_covariance(theta, design, parts), columns)
    flat = columns.reshape(level.size, -1)
    gram = flat.T @ flat
    total = (design.weight * (logs + LOG_ROOT_2PI)).sum() + gram[0, 0] / 2
    if not parts.shared:
        return -total
    explained, logs = whitened(np.eye(len(gram) - 1) + gram[1:, 1:], gram[1:, :1])
    return (explained**2).sum() / 2 - logs.sum() - total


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
    own = {name: alone if name == "error_sd" else weighted * part for name, part in parts.own.items()}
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
            name: 2 * law.get(theta, name) * (part * counted if name in ("error_sd", "offset_sd") else part)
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
