"""What a group of units goes through. Every kind of test is a way to fill these in."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from degjax.errors import PlanError
from degjax.numerics import caps
from degjax.numerics.arrays import AnyArray, Numbers
from degjax.numerics.precision import is_traced
from degjax.numerics.quadrature import legendre

#: As `exact`, this lets one place stand for a whole step. It is for schedules with a step for each reading.
SINGLE = 0


class Schedule(NamedTuple):
    """`units` taken together through the same steps, and read every `interval`: a pytree of arrays.

    Step k holds `stress[k]` for `readings[k]` intervals. Uneven times, ramps and logged histories are many
    short steps, each with an interval of its own. While a plan is relaxed, `units` and `readings` need not
    be whole numbers.

    A test gives physical stress, and `model.standardised` turns it into what a family works with.
    `resolution` is the step to which readings are rounded, on the modelled scale.
    """

    units: Numbers
    stress: Float[AnyArray, "steps stresses"]
    readings: Float[AnyArray, " steps"]
    interval: Numbers
    resolution: Numbers | None = None

    def checked(self, stresses: int) -> "Schedule":
        """A user's standardised schedule as arrays of floats. Values that JAX is tracing cannot be checked."""
        fields = [
            each if each is None else (jnp if is_traced(each) else np).asarray(each, dtype=float)
            for each in self
        ]
        schedule = Schedule._make(fields)
        steps = np.shape(schedule.readings)
        if (
            len(steps) != 1
            or np.shape(schedule.stress) != (*steps, stresses)
            or np.shape(schedule.interval) not in ((), steps)
        ):
            raise PlanError(
                f"A schedule has `stress` of shape [steps, {stresses}], `readings` of shape [steps], and one "
                f"`interval` or one for each step, not the shapes {[np.shape(each) for each in schedule[1:4]]}."
            )
        for name, each in zip(self._fields, schedule, strict=True):
            if isinstance(each, np.ndarray) and not np.all(
                np.abs(each) < 10 if name == "stress" else (each >= 0) & (each < np.inf)
            ):
                rule = "standardised: 0 at use and 1 at high" if name == "stress" else "finite, and 0 or more"
                raise PlanError(f"`{name}` of a schedule must be {rule}, not {each}.")
        return schedule

    @property
    def intervals(self) -> Float[AnyArray, " steps"]:
        return self.interval + 0.0 * self.readings

    @property
    def lengths(self) -> Float[AnyArray, " steps"]:
        return self.interval * self.readings

    def places(self, exact: int) -> tuple[Float[jax.Array, "steps places"], Float[jax.Array, "steps places"]]:
        """Places that stand for a step's intervals, as the number of intervals before each, and their weights.

        A sum over readings is the weighted sum over places, which is smooth in `readings`. The first `exact`
        intervals stand for themselves, and the sum over the rest is taken as an integral.
        """
        readings = jnp.asarray(self.readings, dtype=float)[:, None]
        if exact == SINGLE:
            return jnp.maximum(readings - 1, 0) / 2, readings
        first = np.arange(exact, dtype=float)
        nodes, weights = legendre(6)
        span = jnp.log(jnp.maximum(readings, exact) / exact)
        later = exact * jnp.exp(span * nodes)
        # Part of a reading stands for the interval that ends with the step.
        own = jnp.where(first + 1 > readings, jnp.maximum(readings - 1, 0), first)
        places = jnp.concatenate([own, later - 0.5], axis=1)
        ahead = readings - first
        shares = jnp.where(ahead > 1, 1.0, jnp.where(ahead > 0, ahead, 0.0))
        return places, jnp.concatenate([shares, span * weights * later], axis=1)


def simulated_size(schedules: Sequence[Schedule], repeated: bool, parts: int = 1) -> float:
    """How many readings one simulated run has, if that is not too many.

    Unless they are `repeated`, a unit gives one. Each may take several `parts` to simulate.
    """
    size = sum(float(each.units) * (float(np.sum(each.readings)) if repeated else 1) for each in schedules)
    name = "In a simulated test, units × readings" + f" × {parts} steps of the ramp" * (parts > 1)
    caps.SIMULATED.check(name, size * parts, PlanError)
    return size
