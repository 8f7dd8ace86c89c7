"""Whole numbers: round the relaxed optima, then search round them, a batch at a time.

Flooring under a budget makes the loss jagged, since the best design is often the one that leaves least
money unspent. So the search lists a wide window of designs that spend all they can, and then improves
many of the leading ones side by side instead of only the best.
"""

import functools
from typing import Any

import numpy as np

from degjax.numerics.batching import take
from degjax.planning import limits as lim
from degjax.planning.limits import Counts, Design
from degjax.planning.objective import Goal, fingerprints
from degjax.planning.polish import polish
from degjax.planning.space import Space

# Designs improved side by side: the best overall, and the best of each leading set of totals.
# Where the counts are large, rounding matters little and fewer are needed.
LEADERS, SMOOTH_LEADERS = (12, 24), (2, 8)
REGIONS = 6
# A design whose loss is this far above the best is not worth improving.
HOPELESS = 0.5
# ... and one this far above it will not overtake it by polishing.
ROUGH = 0.1
# A walk ends after so many rounds in a row (one, for large counts) that each lower the loss by less than this.
PATIENCE, PROGRESS = 2, 2e-5
# Moves of a level or a change time, as fractions of its range, and how many designs try them.
PROBES, PROBED = np.array([1.0, 0.3, 0.1, 0.02]), 6
# A limit that is met exactly can be exceeded in the last bit.
_ULP = 1 + 4e-16


def _offsets(value: float, wide: bool) -> np.ndarray:
    """Whole steps up from a count near `value`: the nearest few, then ever longer ones."""
    if not wide:
        return np.array([1.0, round(0.004 * value)] if value > 500 else [1.0])
    return np.unique(np.rint(np.append([1, 2, 3, 4], 5 * max(0.08 * value, 1) ** np.linspace(0, 1, 7))))


def _around(values: np.ndarray, wide: bool, whole: bool = True) -> np.ndarray:
    """Values [centres, choices] near each of `values`."""
    values, far = values[:, None], np.array([0.3, 0.6, 1.7, 3.3] * wide)
    if not whole:
        return values * np.concatenate([[1], far, [0.8, 0.93, 1.07, 1.25] * wide])
    steps = _offsets(values[0, 0], wide)
    return np.rint(np.concatenate([values, values + steps, values - steps, values * far], axis=1))


@functools.cache
def _transfers(is_open: tuple[float, ...]) -> np.ndarray:
    """Every way [moves, cells] to move one from an open cell to another."""
    cells = np.eye(len(is_open))[np.array(is_open) > 0]
    moves = (cells[:, None] - cells).reshape(-1, len(is_open))
    return moves[moves.any(1)]


def _transferred(counts: Counts, current: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Other divisions of the same totals, and the row of `current` that each comes from."""
    moves = _transfers(tuple(counts.open))
    sizes = np.array(
        sorted({1, 2} | {max(round(share * current[0].sum()), 1) for share in (0.003, 0.012, 0.05, 0.2)})
    )
    moved = current[:, None] + (sizes[:, None, None] * moves).reshape(-1, current.shape[1])
    allowed = (moved >= counts.least).all(2)
    return moved[allowed], np.nonzero(allowed)[0]


class Search:
    """A pool of feasible designs, each with the best continuous fields yet found for its whole numbers."""

    def __init__(self, goal: Goal, space: Space) -> None:
        self.goal, self.space, self.limits = goal, space, space.limits
        self.step = None if space.fluid_interval else self._interval_step()
        limits = self.limits
        self.splits = np.cumsum([len(limits.low), len(limits.units.least), len(limits.readings.least)])
        self.rows = np.zeros((0, self.splits[-1] + 1))  # best first
        self.loss = np.zeros(0)
        self.centre = self.designs(self.rows)  # of the last wide window
        self.lost = 1.0  # the share of the last batch that could not identify the model
        self.keys = self.seen = self.walked = self.polished = np.zeros(0, dtype=np.uint64)

    def _interval_step(self) -> float:
        limits = self.limits
        return limits.shortest if limits.shortest == limits.longest else float(self.space.test.time_step)

    def designs(self, rows: np.ndarray) -> Design:
        first, second, third = self.splits
        return Design(rows[:, :first], rows[:, first:second], rows[:, second:third], rows[:, third])

    def _keys(self, rows: np.ndarray) -> np.ndarray:
        """Equal for designs that differ only a little, and only in continuous fields."""
        coarse = rows.copy()
        fluid = np.flatnonzero(self.space.fluid)
        coarse[:, fluid] = np.rint(3 * coarse[:, fluid])
        if self.step is None:
            coarse[:, -1] = 0
        return fingerprints(coarse)

    def add(self, *batches: Design) -> None:
        """Score the designs not seen before, and keep the promising ones."""
        rows = np.vstack([np.column_stack(batch) for batch in batches])
        rows[:, : self.splits[0]] = self.space.snap(rows[:, : self.splits[0]], rows[:, -1])
        known = len(self.seen)
        self.seen, first = np.unique(np.concatenate([self.seen, fingerprints(rows)]), return_index=True)
        rows = rows[np.sort(first[first >= known]) - known]
        if len(rows) == 0:
            return
        loss = np.concatenate([self.loss, self.space.score(self.goal, self.designs(rows))])
        self.lost = np.isinf(loss).mean()
        order = np.argsort(loss, kind="stable")
        order = order[loss[order] < loss[order[0]] + HOPELESS][:1000]
        rows = np.vstack([self.rows, rows])[order]
        keys = self._keys(rows)
        best = np.sort(np.unique(keys, return_index=True)[1])
        self.rows, self.loss, self.keys = rows[best], loss[order[best]], keys[best]

    def window(self, centres: Design, wide: bool) -> Design:
        """Designs near `centres`: two of units, readings and interval are varied, and the third is filled up."""
        limits, step = self.limits, self.step

        def vary(values: np.ndarray, low: float, high: float) -> np.ndarray:
            return np.minimum(np.maximum(_around(values, wide), low), high)

        units = vary(centres.units.sum(1), limits.units.low, limits.units.high)
        readings = vary(centres.readings.sum(1), limits.readings.low, limits.readings.high)
        if step is None:
            interval = np.maximum(_around(centres.interval, wide, whole=False), limits.shortest)
        else:
            interval = step * vary(
                centres.interval / step, round(limits.shortest / step), limits.longest / step
            )

        def pairs(first: np.ndarray, second: np.ndarray) -> list[np.ndarray]:
            if len(first) == 1:
                first, second = np.unique(first)[None], np.unique(second)[None]
            origin = np.arange(len(first)).repeat(first.shape[1] * second.shape[1])
            return [first.repeat(second.shape[1], 1).ravel(), np.tile(second, first.shape[1]).ravel(), origin]

        m1, t1, o1 = pairs(readings, interval)
        n2, t2, o2 = pairs(units, interval)
        n3, m3, o3 = pairs(units, readings)
        t3 = lim.longest_interval(limits, n3, m3)
        t3 = t3 if step is None else step * np.floor(t3 / step)
        m = np.concatenate([m1, np.floor(lim.most_readings(limits, n2, t2)), m3])
        t, origin = np.concatenate([t1, t2, t3]), np.concatenate([o1, o2, o3])
        fits = (
            (m >= limits.readings.low)
            & (t >= limits.shortest * (1 - 1e-12))
            & (m * t <= limits.duration * _ULP)
        )
        m, t, origin = m[fits], t[fits], origin[fits]
        # One more unit or reading never loses information, so only designs that afford neither are kept.
        n = np.floor(np.minimum(lim.most_units(limits, m, t) * (1 + 1e-13), limits.units.high))
        n -= lim.price(limits, n, m, t) > limits.budget * _ULP
        fits = (n >= limits.units.low) & (lim.price(limits, n, m, t) <= limits.budget * _ULP)
        n, m, t, origin = n[fits], m[fits], t[fits], origin[fits]
        m = np.maximum(m, np.floor(lim.most_readings(limits, n, t)))
        return Design(
            centres.position[origin],
            lim.apportion(limits.units, n, centres.units[origin]),
            lim.apportion(limits.readings, m, centres.readings[origin]),
            t,
        )

    def _moved_positions(self, designs: Design) -> Design:
        """Each open position moved alone: by fractions of its range, and to the nearest allowed settings."""
        space, moving = self.space, np.flatnonzero(self.space.moving)
        count, width = designs.position.shape
        sizes = np.broadcast_to(
            PROBES * (self.limits.high - self.limits.low)[:, None], (count, width, len(PROBES))
        )
        if (space.moving & ~space.fluid).any():
            notch = space.notches(designs)[..., None] * [1, 2, 4]
            sizes = np.concatenate([sizes, notch], axis=2)
        sizes = np.concatenate([sizes, -sizes], axis=2)[:, moving]
        moves = sizes[..., None] * np.eye(width)[moving, None, :]
        moved = (designs.position[:, None, None] + moves).reshape(-1, width)
        origin = np.arange(count).repeat(len(moved) // count)
        return Design(moved, designs.units[origin], designs.readings[origin], designs.interval[origin])

    def _moved_intervals(self, designs: Design) -> Design:
        """A continuous interval moved alone."""
        longest = lim.longest_interval(self.limits, designs.units.sum(1), designs.readings.sum(1))
        moved = designs.interval[:, None] * [0.1, 0.6, 0.97, 1.03, 1.7, 1e30]
        moved = np.maximum(np.minimum(moved, longest[:, None]), self.limits.shortest)
        return take(designs, np.arange(len(moved)).repeat(moved.shape[1]))._replace(interval=moved.ravel())

    def neighbours(self, designs: Design) -> list[Design]:
        found = [self.window(designs, wide=False)]
        for name in ("units", "readings"):
            counts = getattr(self.limits, name)
            if counts.open.sum() > 1:
                moved, origin = _transferred(counts, getattr(designs, name))
                found.append(Design(*(field[origin] for field in designs))._replace(**{name: moved}))
        # Continuous fields only need a push off their bounds or into another valley; `polish` does the rest.
        first = take(designs, slice(PROBED))
        if self.space.moving.any():
            found.append(
                self._moved_positions(designs if (self.space.moving & ~self.space.fluid).any() else first)
            )
        if self.step is None:
            found.append(self._moved_intervals(first))
        return found

    def leaps(self) -> list[Design]:
        """The best design with one cell taking all it can, at its own positions and at moved ones."""
        name = "units" if self.space.constant else "readings"
        counts = getattr(self.limits, name)
        if counts.open.sum() < 2:
            return []
        like = counts.least + np.diag(counts.open)[counts.open > 0]
        best = self.designs(self.rows[[0] * len(like)])
        best = best._replace(**{name: lim.apportion(counts, getattr(best, name).sum(1), like)})
        return [best, self._moved_positions(best)] if self.space.moving.any() else [best]

    def _regions(self) -> np.ndarray:
        """The best row in each of the leading regions of positions and shares, which may be other valleys."""
        designs = self.designs(self.rows[self.loss < self.loss[0] + HOPELESS / 2])
        divided = designs.units if self.space.constant else designs.readings
        coarse = np.rint(3 * np.hstack([designs.position, divided / divided.sum(1, keepdims=True)]))
        return np.sort(np.unique(fingerprints(coarse), return_index=True)[1])[:REGIONS]

    def _totals(self) -> np.ndarray:
        """Equal for designs with the same totals; large totals need only be within a few per cent."""
        designs = self.designs(self.rows)
        steps = designs.interval / (self.step or np.inf)
        totals = np.column_stack([designs.units.sum(1), designs.readings.sum(1), np.rint(steps)])
        return fingerprints(np.where(totals > 60, 60 + np.rint(15 * np.log1p(totals / 60)), totals))

    def _smooth(self) -> bool:
        """Whether the best design's counts are so large that rounding matters little."""
        best, space = self.designs(self.rows[:1]), self.space
        divided = best.units if space.constant else best.readings
        return bool(divided.min() > 50 and not (space.moving & ~space.fluid).any())

    def leaders(self, done: np.ndarray) -> np.ndarray:
        """The leading rows of the pool whose keys are not among `done`."""
        smooth = self._smooth()
        overall, totals = SMOOTH_LEADERS if smooth else LEADERS
        firsts = np.sort(np.unique(self._totals(), return_index=True)[1])[:totals]
        leading = np.union1d(np.arange(min(overall, len(self.rows))), firsts)
        if self.space.moving.any() and not smooth:
            leading = np.union1d(leading, self._regions())
        return leading[(self.keys[leading, None] != done).all(1)]

    def walk(self) -> None:
        """Try the neighbours of the leading designs until that stops helping."""
        idle = 0
        while idle < (1 if self._smooth() else PATIENCE) and len(leading := self.leaders(self.walked)):
            before = self.loss[0]
            self.walked = np.concatenate([self.walked, self.keys[leading]])
            found = self.neighbours(self.designs(self.rows[leading]))
            if leading[0] == 0:
                found += self.leaps()
            if leading[0] == 0 and self._far(self.designs(self.rows[:1])):
                found.append(self.window(self.centre, wide=True))
            self.add(*found)
            idle = 0 if self.loss[0] < before - PROGRESS else idle + 1

    def settle(self) -> bool:
        """Polish the continuous fields of the leading designs. False if none is left to polish."""
        if not (self.space.fluid.any() or self.step is None):
            return False
        leading = self.leaders(self.polished)
        leading = leading[self.loss[leading] < self.loss[0] + ROUGH]
        polished = polish(self.goal, self.space, self.designs(self.rows[leading])) if len(leading) else None
        if polished is not None:
            self.polished = np.concatenate([self.polished, self.keys[leading]])
            self.add(polished)
        return polished is not None

    def _far(self, best: Design) -> bool:
        """Whether `best` has left the middle of the last wide window; if so, it is the next one's centre."""
        new, old = (
            np.array([each.units.sum(), each.readings.sum(), each.interval[0] / (self.step or np.inf)])
            for each in (best, self.centre)
        )
        far = np.count_nonzero(np.abs(new - old) > 3 + 0.03 * old) > 1
        if far:
            self.centre = best
        return bool(far)

    def run(self, seeds: Design, doubt: float) -> Design | None:
        """The designs found from `seeds` within `doubt` of the best, best first; None if all are singular."""
        self.centre = take(seeds, slice(1))
        self.add(*(self.window(take(seeds, [index]), wide=True) for index in range(len(seeds.interval))))
        if self.lost > 0.05:
            # Rounding has left cells empty that the model needs, so more even divisions are tried as well.
            best = take(seeds, [0, 0])
            even = np.array([[0.5], [1.0]])
            units, readings = ((1 - even) * each + even * each.mean() for each in (best.units, best.readings))
            self.add(self.window(best._replace(units=units, readings=readings), wide=True))
        if len(self.rows) == 0:
            return None
        self.walk()
        for _ in range(8):
            before, leader = self.loss[0], self.keys[0]
            if not self.settle():
                break
            if self.loss[0] > before - (5 * PROGRESS if self.keys[0] == leader else PROGRESS):
                break
            self.walked = np.setdiff1d(self.walked, self.keys[: LEADERS[0]])
            self.walk()
        return self.designs(self.rows[:6][self.loss[:6] <= self.loss[0] + doubt])


def distinct_optima(space: Space, loss: np.ndarray, designs: Design, most: int = 4) -> Design:
    """The best relaxed designs that are not near one another, best first."""
    shares = [counts / counts.sum(1, keepdims=True) for counts in (designs.units, designs.readings)]
    sizes = np.log(np.column_stack([designs.units.sum(1), designs.readings.sum(1), designs.interval]))
    levels = space.levels(designs.position).reshape(len(loss), -1)
    changes = designs.position[:, levels.shape[1] :]
    features: Any = np.hstack([levels, changes, *shares, sizes / 6])
    order = np.argsort(loss, kind="stable")
    chosen = [order[0]]
    for index in order[1:]:
        if (
            loss[index] < loss[order[0]] + HOPELESS
            and np.abs(features[chosen] - features[index]).max(1).min() > 0.15
        ):
            chosen.append(index)
    return take(designs, chosen[:most])
