"""The expected information in one unit's readings, averaged over the unit's effects.

For each value of the effects, the path is linear about that unit's own curve, and a linear mixed model has its
information in closed form. The usual first-order formula is linear about the typical unit alone, and counts the
way its covariance depends on the mean as information, which it is not.
"""

import jax
import jax.numpy as jnp
import numpy as np

from degjax.core.schedules.schedule import Schedule
from degjax.families.path.law import PathLaw
from degjax.families.path.likelihood import slopes_at
from degjax.families.readings import UnitRows
from degjax.numerics.arrays import Theta, Traced
from degjax.numerics.quadrature import hermite_grid
from degjax.parts.paths import Course

_ORDERS = (1, 7, 5, 3, 3)


def _course(law: PathLaw, schedule: Schedule, exact: int) -> Course:
    rows = UnitRows.of(schedule, exact)
    time, weight, stress = jnp.cumsum(rows.length), rows.weight, rows.stress
    if law.reads_start:
        time, weight, stress = (
            jnp.append(0.0, time),
            jnp.append(1.0, weight),
            jnp.concatenate([stress[:1], stress]),
        )
    return law.course_through(time, weight, stress, len(schedule.stress) > 1)


def unit_information(law: PathLaw, theta: Theta, schedule: Schedule, exact: int) -> Traced:
    """With batches, the share of one unit in a batch of `schedule.units`."""
    course, theta = _course(law, schedule, exact), jnp.asarray(theta)
    names, sd = law.varying(course), law.get(theta, "error_sd")
    # The start is counted in standard deviations of the noise, so that no matrix has a unit.
    unit = jnp.where(np.array(names) == "start", jax.lax.stop_gradient(sd), 1.0)
    size = jnp.maximum(schedule.units, 1.0) if law.shared else 1.0

    def moments(theta: Theta) -> tuple[tuple[Traced, Traced], tuple[Traced, Traced, Traced]]:
        """The mean of the values; and the covariances of a batch's mean, and of a unit's departure from it."""
        mean, loading = law.mean_vector(theta, course), law.loading(theta, names)
        parts = loading[:, None] * loading / (unit[:, None] * unit)[..., None]
        own = parts[..., law.shared :].sum(-1)
        covariances = jnp.stack([own + size * parts[..., 0], own]) if law.shared else own[None]
        return (mean / unit, covariances), (mean, jnp.asarray(loading), covariances)

    (mean_slopes, covariance_slopes), (mean, loading, covariances) = jax.jacfwd(moments, has_aux=True)(theta)
    curved = law.shared + law.curved_effects
    nodes, weights = hermite_grid(_ORDERS[curved], curved)
    slopes = slopes_at(law, mean + nodes @ loading[:, :curved].T, course)[1] * unit[:, None] / sd
    gram = (course.weight * slopes[:, None] * slopes[:, :, None]).sum(-1)

    # With V the covariance of the readings and J their slopes: J'V⁻¹J, σ²·J'V⁻²J and σ⁴·tr V⁻².
    shrink = jnp.linalg.inv(np.eye(len(names)) + gram @ covariances[:, None])
    once = shrink @ gram
    twice, trace = (
        shrink @ once,
        course.weight.sum() - len(names) + jnp.einsum("snij,snji->sn", shrink, shrink),
    )
    shares = (jnp.stack([1 / size, 1 - 1 / size]) if law.shared else np.ones(1))[:, None] * weights
    noise = 2 / sd * (np.array(law.names) == "error_sd")
    spread = jnp.einsum("snij,sjkp->snikp", once, covariance_slopes)
    cross = jnp.outer(jnp.einsum("sn,snij,sjip->p", shares, twice, covariance_slopes), noise)
    scatter = jnp.einsum("sn,snijp,snjiq->pq", shares, spread, spread) + cross + cross.T
    scatter += (shares * trace).sum() * jnp.outer(noise, noise)
    return mean_slopes.T @ jnp.tensordot(weights, once[0], 1) @ mean_slopes + scatter / 2
