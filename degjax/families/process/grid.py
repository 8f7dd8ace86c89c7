"""The cells of a gauge that rounds: a reading says only which of them the true value lies in."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from degjax.core.pytrees import example_of, readings_of
from degjax.data.gauge import Gauge
from degjax.data.readings import Data
from degjax.io.table import starts_of_runs
from degjax.numerics.arrays import AnyArray
from degjax.numerics.precision import namespace

Each = Float[AnyArray, "*replicates increments"]


class Moves(NamedTuple):
    """For each increment: how many `cells` the reading moved on, and on the modelled scale the `shift` between
    the middles of the two, their mean `width`, and the width of the one reached."""

    cells: Each
    shift: Each
    width: Each
    reached: Each


class Grid(NamedTuple):
    """The cells of each increment's unit, numbered from that of its first reading in the direction of wear.

    `origin` is the reading of that first cell. A start that is known exactly lies `place` steps beyond it.
    `anchored` says that the cells lie about each unit's first reading, and not about multiples of the step.
    """

    step: float
    sign: float
    logged: bool
    anchored: bool
    unit: Int[np.ndarray, " increments"]
    origin: Float[np.ndarray, " increments"]
    place: Float[np.ndarray, " increments"]

    @classmethod
    def even(cls, step: float, unit: Int[np.ndarray, " increments"]) -> "Grid":
        """Cells of one width on the modelled scale, with each unit starting in the middle of one."""
        return cls(float(step), 1.0, False, False, unit, np.zeros(len(unit)), np.zeros(len(unit)))

    def _possible(self, cell: Each) -> Each:
        """A reading whose logarithm is modelled stays above 0."""
        last = np.ceil(self.origin / self.step - 1e-9) - 1
        return self.sign * namespace(cell).maximum(self.sign * cell, -last) if self.logged else cell

    def cells_read(self, data: Data) -> Each:
        """The cell in which each increment of `data` ends. JAX may be tracing them."""
        steps = example_of(data).increments
        before, after = (steps.before, steps.after) if example_of(data) is data else readings_of(data)
        xp, first = namespace(after), before[np.searchsorted(self.unit, self.unit)]
        if self.anchored:
            return self._possible(self.sign * xp.rint((after - first) / self.step))
        origin = self.origin if self.logged else first
        return self._possible(self.sign * (xp.rint(after / self.step) - xp.rint(origin / self.step)))

    def cells_after(self, wear: Each, beyond: Each) -> Each:
        """The cell of a unit that has gained `wear` since it lay so many steps `beyond` its `place`."""
        xp, place = namespace(wear), self.place + beyond
        if self.logged:
            wear = self.sign * (self.origin + self.sign * self.step * place) * xp.expm1(self.sign * wear)
        return self._possible(xp.rint(place + wear / self.step))

    def _earlier(self, cell: Each, first: Each | float) -> Each:
        xp = namespace(cell)
        return xp.where(starts_of_runs(self.unit), first, xp.roll(cell, 1, axis=-1))

    def sizes(self, cell: Each) -> Each:
        """The increments of the readings, on the modelled scale."""
        before = self._earlier(cell, self.place)
        change = self.step * (cell - before)
        if not self.logged:
            return change
        reading = self.origin + self.sign * self.step * before
        return self.sign * namespace(cell).log1p(self.sign * change / reading)

    def _middle_and_width(self, cell: Each) -> tuple[Each, Each]:
        xp = namespace(cell)
        if not self.logged:
            return self.step * cell, xp.full(cell.shape, self.step)
        reading = self.origin + self.sign * self.step * cell
        below = xp.minimum(self.step, reading) / 2
        width = xp.log1p((below + self.step / 2) / (reading - below))
        return self.sign * (xp.log(reading - below) + width / 2), width

    def moves(self, cell: Each) -> Moves:
        before = self._earlier(cell, 0.0)
        (left, old), (middle, new) = self._middle_and_width(before), self._middle_and_width(cell)
        return Moves(cell - before, middle - left, (old + new) / 2, new)


def grid_of(data: Data, gauge: Gauge) -> Grid | None:
    """The cells of `data`, if their gauge rounds."""
    if (step := gauge.resolution) is None:
        return None
    steps, logged = data.increments, gauge.transform == "log"
    opening = np.searchsorted(steps.unit, steps.unit)
    first = steps.before[opening]
    anchored = bool(gauge.off_grid(steps.after).any() and not gauge.off_grid(steps.after - first).any())
    origin = first if anchored else gauge.rounded(first)
    exact = (steps.begin[opening] == 0) & (first == data.start)
    place = exact * gauge.sign * (first - origin) / step
    return Grid(step, gauge.sign, logged, anchored, steps.unit, origin, place)
