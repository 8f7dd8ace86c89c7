"""What a group of units goes through. Every kind of test is a way to fill these in."""

from typing import NamedTuple

from jaxtyping import Float

from degjax.numerics.arrays import AnyArray, Numbers


class Schedule(NamedTuple):
    """`units` taken together through the same steps, and read every `interval`: a pytree of arrays.

    Step k holds `stress[k]` for `readings[k]` intervals. Uneven times, ramps and logged histories are many
    short steps, each with an interval of its own. While a plan is relaxed, `units` and `readings` need not
    be whole numbers.

    A test gives physical stress, and `model.standardised` turns it into what a family works with.
    `resolution` is the gauge's smallest step on the modelled scale.
    """

    units: Numbers
    stress: Float[AnyArray, "steps stresses"]
    readings: Float[AnyArray, " steps"]
    interval: Numbers
    resolution: Numbers | None = None
