"""Whole numbers: round the relaxed optima, then search round them, a batch at a time.

Flooring under a budget makes the loss jagged, since the best test is often the one that leaves least
money unspent. So the search lists a wide window of tests that spend all they can, and then improves
many of the leading ones side by side instead of only the best.
"""

import functools
from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from degjax.core.schedules.counts import CountLimits
from degjax.numerics.batching import take
from degjax.planning.limits import Candidates, PerTest
from degjax.planning.objective import Hashes, Objective, Rows, fingerprints
from degjax.planning.relax import Optima, polish
from degjax.planning.space import SearchSpace

# Tests improved side by side: the best overall, and the best of each leading set of totals.
# Where the counts are large, rounding matters little and fewer are needed.
LEADERS, SMOOTH_LEADERS = (12, 24), (2, 8)
REGIONS = 6
# A test whose loss is this far above the best is not worth improving.
HOPELESS = 0.5
# ... and one this far above it will not overtake it by polishing; or this far, if free times have been placed already.
ROUGH, SMOOTH = 0.1, 0.004
# A walk ends after so many rounds in a row (one, for large counts) that each lower the loss by less than this.
PATIENCE, PROGRESS = 2, 2e-5
# Moves of a level or a change time, as fractions of its range, and how many tests try them.
PROBES, PROBED = np.array([1.0, 0.3, 0.1, 0.02]), 6
# How far a window reaches: one step each way, several, or to other valleys as well.
NEXT, WIDE, FAR = range(3)
# A limit that is met exactly can be exceeded in the last bit.
_ULP = 1 + 4e-16

_Choices: TypeAlias = Float[np.ndarray, "centres choices"]
_Indices: TypeAlias = Int[np.ndarray, " rows"]


def _firsts(keys: Hashes) -> _Indices:
    """Where each distinct key first stands, in order."""
    return np.sort(np.unique(keys, return_index=True)[1])


@functools.lru_cache(maxsize=1024)
def _offsets(value: float, wide: bool) -> Float[np.ndarray, " steps"]:
    """Whole steps up from a count near `value`: the nearest few, then ever longer ones."""
    if not wide:
        return np.array([1.0, np.rint(0.004 * value)] if value > 500 else [1.0])
    return np.unique(np.rint(np.append([1, 2, 3, 4], 5 * max(0.08 * value, 1) ** np.linspace(0, 1, 7))))


def _around(values: PerTest, reach: int, whole: bool = True) -> _Choices:
    """Values near each of `values`."""
    values, wide, far = values[:, None], reach > NEXT, np.array([0.3, 0.6, 1.7, 3.3] * (reach == FAR))
    if not whole:
        return values * np.concatenate([[1], far, [0.8, 0.93, 1.07, 1.25] * wide])
    steps = _offsets(values[0, 0], wide)
    return np.rint(np.concatenate([values, values + steps, values - steps, values * far], axis=1))


@functools.cache
def _transfers(is_open: tuple[float, ...]) -> Float[np.ndarray, "moves cells"]:
    """Every way to move one from an open cell to another."""
    cells = np.eye(len(is_open))[np.array(is_open) > 0]
    moves = (cells[:, None] - cells).reshape(-1, len(is_open))
    return moves[moves.any(1)]


def _transferred(counts: CountLimits, current: Rows) -> tuple[Rows, _Indices]:
    """Other divisions of the same totals, and the row of `current` that each comes from."""
    moves = _transfers(tuple(counts.open))
    sizes = np.array(
        sorted({1, 2} | {max(round(share * current[0].sum()), 1) for share in (0.003, 0.012, 0.05, 0.2)})
    )
    moved = current[:, None] + (sizes[:, None, None] * moves).reshape(-1, current.shape[1])
    allowed = (moved >= counts.least).all(2)
    return moved[allowed], np.nonzero(allowed)[0]


class Search:
    """A pool of feasible tests, each with the best continuous fields yet found for its whole numbers."""

    def __init__(self, objective: Objective, space: SearchSpace) -> None:
        self.objective, self.space, self.limits = objective, space, space.limits
        fixed = self.limits.shortest == self.limits.longest
        self.step = self.limits.shortest if fixed else space.time_step  # None for a continuous interval
        self.divided = "units" if space.test.divides == "units" else "readings"
        self.rows = np.zeros((0, self.limits.fields))  # best first
        self.loss = np.zeros(0)
        self.centre = self.tests()  # of the last wide window
        self.lost = 1.0  # the share of the last batch that could not identify the model
        self.keys = self.seen = self.walked = self.polished = np.zeros(0, dtype=np.uint64)

    def tests(self, which: slice | _Indices | list[int] = slice(None)) -> Candidates:
        return self.limits.candidates(self.rows[which])

    def _keys(self, rows: Rows) -> Hashes:
        """Equal for tests that differ only a little, and only in continuous fields."""
        coarse = rows.copy()
        continuous = np.flatnonzero(self.space.continuous)
        coarse[:, continuous] = np.rint(3 * coarse[:, continuous])
        if self.step is None:
            coarse[:, -1] = 0
        return fingerprints(coarse)

    def add(self, *batches: Candidates) -> None:
        """Score the tests not seen before, and keep the promising ones."""
        rows = np.vstack([np.column_stack(batch) for batch in batches])
        position = rows[:, : len(self.limits.low)]
        position[:] = self.space.snap(position, rows[:, -1])
        known = len(self.seen)
        self.seen, first = np.unique(np.concatenate([self.seen, fingerprints(rows)]), return_index=True)
        rows = rows[np.sort(first[first >= known]) - known]
        if len(rows) == 0:
            return
        loss = np.concatenate([self.loss, self.space.score(self.objective, self.limits.candidates(rows))])
        self.lost = np.isinf(loss).mean()
        order = np.argsort(loss, kind="stable")
        order = order[loss[order] < loss[order[0]] + HOPELESS][:1000]
        rows = np.vstack([self.rows, rows])[order]
        keys = self._keys(rows)
        best = _firsts(keys)
        self.rows, self.loss, self.keys = rows[best], loss[order[best]], keys[best]

    def window(self, centres: Candidates, reach: int) -> Candidates:
        """Tests near `centres`: two of units, readings and interval are varied, and the third is filled up."""
        limits, step = self.limits, self.step

        def vary(values: PerTest, low: float, high: float) -> _Choices:
            return np.minimum(np.maximum(_around(values, reach), low), high)

        units = vary(centres.units.sum(1), limits.units.low, limits.units.high)
        readings = vary(centres.readings.sum(1), limits.readings.low, limits.readings.high)
        if step is None:
            interval = np.clip(_around(centres.interval, reach, whole=False), limits.shortest, limits.longest)
        else:
            interval = step * vary(
                centres.interval / step, np.rint(limits.shortest / step), np.rint(limits.longest / step)
            )

        def pairs(first: _Choices, second: _Choices) -> list[PerTest]:
            if len(first) == 1:
                first, second = np.unique(first)[None], np.unique(second)[None]
            origin = np.arange(len(first)).repeat(first.shape[1] * second.shape[1])
            return [first.repeat(second.shape[1], 1).ravel(), np.tile(second, first.shape[1]).ravel(), origin]

        m1, t1, o1 = pairs(readings, interval)
        n2, t2, o2 = pairs(units, interval)
        n3, m3, o3 = pairs(units, readings)
        t3 = limits.longest_interval(n3, m3)
        t3 = t3 if step is None else step * np.floor(t3 / step * (1 + 1e-15))
        m = np.concatenate([m1, np.floor(limits.most_readings(n2, t2)), m3])
        t, origin = np.concatenate([t1, t2, t3]), np.concatenate([o1, o2, o3])
        fits = (
            (m >= limits.readings.low)
            & (t >= limits.shortest * (1 - 1e-12))
            & (m * t <= limits.duration * _ULP)
        )
        m, t, origin = m[fits], t[fits], origin[fits]
        # One more unit or reading never loses information, so only tests that afford neither are kept.
        n = np.floor(np.minimum(limits.most_units(m, t) * (1 + 1e-13), limits.units.high))
        n -= limits.price(n, m, t) > limits.budget * _ULP
        fits = (n >= limits.units.low) & (limits.price(n, m, t) <= limits.budget * _ULP)
        n, m, t, origin = n[fits], m[fits], t[fits], origin[fits]
        m = np.maximum(m, np.floor(limits.most_readings(n, t)))
        return Candidates(
            centres.position[origin],
            limits.units.apportion(n, centres.units[origin]),
            limits.readings.apportion(m, centres.readings[origin]),
            t,
        )

    def _moved_positions(self, tests: Candidates) -> Candidates:
        """Each open position moved alone: by fractions of its range, and to the nearest allowed settings."""
        space, moving = self.space, np.flatnonzero(self.space.moving)
        count, width = tests.position.shape
        sizes = np.broadcast_to(
            PROBES * (self.limits.high - self.limits.low)[:, None], (count, width, len(PROBES))
        )
        if space.on_grid:
            notch = space.notches(tests)[..., None] * [1, 2, 4]
            sizes = np.concatenate([sizes, notch], axis=2)
        sizes = np.concatenate([sizes, -sizes], axis=2)[:, moving]
        moves = sizes[..., None] * np.eye(width)[moving, None, :]
        moved = (tests.position[:, None, None] + moves).reshape(-1, width)
        origin = np.arange(count).repeat(len(moved) // count)
        return Candidates(moved, tests.units[origin], tests.readings[origin], tests.interval[origin])

    def _moved_intervals(self, tests: Candidates) -> Candidates:
        """A continuous interval moved alone."""
        longest = self.limits.longest_interval(tests.units.sum(1), tests.readings.sum(1))
        moved = tests.interval[:, None] * [0.1, 0.6, 0.97, 1.03, 1.7, 1e30]
        moved = np.maximum(np.minimum(moved, longest[:, None]), self.limits.shortest)
        return take(tests, np.arange(len(moved)).repeat(moved.shape[1]))._replace(interval=moved.ravel())

    def neighbours(self, tests: Candidates) -> list[Candidates]:
        found = [self.window(tests, NEXT)]
        if (counts := getattr(self.limits, self.divided)).open.sum() > 1:
            moved, origin = _transferred(counts, getattr(tests, self.divided))
            found.append(take(tests, origin)._replace(**{self.divided: moved}))
        # Continuous fields only need a push off their bounds or into another valley; `polish` does the rest.
        first = take(tests, slice(PROBED))
        if self.space.moving.any():
            found.append(self._moved_positions(tests if self.space.on_grid else first))
        if self.step is None:
            found.append(self._moved_intervals(first))
        return found

    def leaps(self) -> list[Candidates]:
        """The best test with one cell taking all it can, at its own positions and at moved ones."""
        name, counts = self.divided, getattr(self.limits, self.divided)
        if counts.open.sum() < 2:
            return []
        like = counts.least + np.diag(counts.open)[counts.open > 0]
        best = self.tests([0] * len(like))
        best = best._replace(**{name: counts.apportion(getattr(best, name).sum(1), like)})
        return [best, self._moved_positions(best)] if self.space.moving.any() else [best]

    def _regions(self) -> _Indices:
        """The best row in each of the leading regions of positions and shares, which may be other valleys."""
        tests = self.tests(self.loss < self.loss[0] + HOPELESS / 2)
        divided = getattr(tests, self.divided)
        coarse = np.rint(3 * np.hstack([tests.position, divided / divided.sum(1, keepdims=True)]))
        return _firsts(fingerprints(coarse))[:REGIONS]

    def _totals(self) -> Hashes:
        """Equal for tests with the same totals; large totals need only be within a few per cent."""
        tests = self.tests()
        steps = tests.interval / (self.step or np.inf)
        totals = np.column_stack([tests.units.sum(1), tests.readings.sum(1), np.rint(steps)])
        return fingerprints(np.where(totals > 60, 60 + np.rint(15 * np.log1p(totals / 60)), totals))

    def _smooth(self) -> bool:
        """Whether the best test's counts are so large that rounding matters little."""
        return bool(getattr(self.tests([0]), self.divided).min() > 50 and not self.space.on_grid)

    def leaders(self, done: Hashes) -> _Indices:
        """The leading rows of the pool whose keys are not among `done`."""
        smooth = self._smooth()
        overall, totals = SMOOTH_LEADERS if smooth else LEADERS
        firsts = _firsts(self._totals())[:totals]
        leading = np.union1d(np.arange(min(overall, len(self.rows))), firsts)
        if self.space.moving.any() and not smooth:
            leading = np.union1d(leading, self._regions())
        return leading[(self.keys[leading, None] != done).all(1)]

    def walk(self) -> None:
        """Try the neighbours of the leading tests until that stops helping."""
        idle = 0
        while idle < (1 if self._smooth() else PATIENCE) and len(leading := self.leaders(self.walked)):
            before = self.loss[0]
            self.walked = np.concatenate([self.walked, self.keys[leading]])
            found = self.neighbours(self.tests(leading))
            if leading[0] == 0:
                found += self.leaps()
            if leading[0] == 0 and self._far(self.tests([0])):
                found.append(self.window(self.centre, WIDE))
            self.add(*found)
            idle = 0 if self.loss[0] < before - PROGRESS else idle + 1

    def settle(self) -> bool:
        """Polish the continuous fields of the leading tests. False if none is left to polish."""
        if not (self.space.continuous.any() or self.step is None):
            return False
        leading = self.leaders(self.polished)
        leading = leading[
            self.loss[leading]
            < self.loss[0] + (SMOOTH if self.space.test.chooses_times and len(self.limits.slots) else ROUGH)
        ]
        tests, limits = self.tests(leading), self.limits
        longest = limits.longest_interval(tests.units.sum(1), tests.readings.sum(1))
        # Fields that rest on their bounds have already been pushed off them in vain.
        inside = self.space.continuous & (limits.low < tests.position) & (tests.position < limits.high)
        if not (inside.any() or (self.step is None and (tests.interval < longest * (1 - 1e-9)).any())):
            return False
        self.polished = np.concatenate([self.polished, self.keys[leading]])
        self.add(polish(self.objective, limits, tests, np.append(self.space.continuous, self.step is None)))
        return True

    def _far(self, best: Candidates) -> bool:
        """Whether `best` has left the middle of the last wide window; if so, it is the next one's centre."""
        new, old = (
            np.array([each.units.sum(), each.readings.sum(), each.interval[0] / (self.step or np.inf)])
            for each in (best, self.centre)
        )
        far = np.count_nonzero(np.abs(new - old) > 3 + 0.03 * old) > 1
        if far:
            self.centre = best
        return bool(far)

    def run(self, seeds: Candidates, doubt: float) -> Candidates | None:
        """The tests found from `seeds` within `doubt` of the best, best first; None if all are singular."""
        self.centre = take(seeds, slice(1))
        self.add(*(self.window(take(seeds, [index]), FAR) for index in range(len(seeds.interval))))
        if self.lost > 0.05:
            # Rounding has left cells empty that the model needs, so more even divisions are tried as well.
            best = take(seeds, [0, 0])
            even = np.array([[0.5], [1.0]])
            units, readings = ((1 - even) * each + even * each.mean() for each in (best.units, best.readings))
            self.add(self.window(best._replace(units=units, readings=readings), FAR))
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
        return self.tests(np.flatnonzero(self.loss[:6] <= self.loss[0] + doubt))


def distinct_optima(space: SearchSpace, optima: Optima, most: int = 4) -> Candidates:
    """The best relaxed tests that are not near one another, best first."""
    loss, tests = optima
    shares = [counts / counts.sum(1, keepdims=True) for counts in (tests.units, tests.readings)]
    sizes = np.log(np.column_stack([tests.units.sum(1), tests.readings.sum(1), tests.interval]))
    levels = space.levels(tests.position).reshape(len(loss), -1)
    changes = tests.position[:, levels.shape[1] :]
    features = np.hstack([levels, changes, *shares, sizes / 6])
    order = np.argsort(loss, kind="stable")
    chosen = [order[0]]
    for index in order[1:]:
        if (
            loss[index] < loss[order[0]] + HOPELESS
            and np.abs(features[chosen] - features[index]).max(1).min() > 0.15
        ):
            chosen.append(index)
    return take(tests, chosen[:most])
