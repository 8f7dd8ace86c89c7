"""Uneven reading times. Each number of readings is a search of its own, which starts from the best even test."""

from collections.abc import Callable, Iterator

import numpy as np

from degjax.numerics import caps
from degjax.numerics.batching import concatenate, take
from degjax.planning.limits import Candidates
from degjax.planning.objective import Objective
from degjax.planning.relax import Optima, relax_from
from degjax.planning.search import Search, distinct_optima
from degjax.planning.space import SearchSpace, slots_for

#: The most readings that are spaced one by one, if their number is open and if it is given.
MOST_OPEN = 32
_SEARCHED = 8  # numbers of readings that are rounded, at most
_BLUR = 0.01  # of the loss, by which a descent may miss the optimum


def _starts(space: SearchSpace, even: Candidates) -> Candidates:
    """The `even` test with the number of readings of `space`: as it is, and read early, late, and at both ends."""
    limits, count = space.limits, space.limits.readings.low
    share = np.minimum(np.arange(1, len(limits.slots) + 1) / count, 1)
    times = np.array([share, share**2.5, share**0.25, (1 - np.cos(np.pi * share**0.7)) / 2])
    longest = float(limits.longest_interval(limits.units.low, count))
    interval = np.clip(
        even.interval * even.readings.sum() / count, limits.shortest, max(longest, limits.shortest)
    )
    tests = take(even, [0] * len(times))
    return Candidates(
        np.hstack([tests.position, times]),
        tests.units,
        limits.readings.apportion(np.full(len(times), count), tests.readings),
        interval.repeat(len(times)),
    )


def _ladder(even: float, low: float, high: float) -> list[int]:
    """Numbers of readings to begin with. Uneven readings are each worth more, so fewer often do."""
    return (
        np.unique(np.clip(np.rint(min(even, high) * np.array([0.3, 0.6, 1.0, 1.4])), low, high))
        .astype(int)
        .tolist()
    )


def _between(losses: dict[int, float], low: int, high: int) -> Iterator[int]:
    """The numbers to try next: towards the best one's neighbours, or on past it."""
    best = min(losses, key=lambda count: losses[count])
    below, above = (
        max((k for k in losses if k < best), default=None),
        min((k for k in losses if k > best), default=None),
    )
    yield max(best * 2 // 3, low) if below is None else (below + best + 1) // 2
    yield min(-(-best * 3 // 2), high) if above is None else (above + best) // 2


def best_spacing(
    objective: Objective,
    space: SearchSpace,
    even: Candidates,
    spaced: Callable[[tuple[int, int]], SearchSpace],
) -> tuple[SearchSpace, Candidates] | None:
    """The best unevenly read test that is found, and its space. `space` is that of the one `even` test."""
    limits, given = space.limits, float(even.readings.sum())
    most = float(limits.most_readings(limits.units.low, limits.shortest))
    low = max(int(limits.readings.low), 2)
    high = int(min(most, max(low, MOST_OPEN), max(1.5 * given, 8), caps.FREE_READINGS.most))
    if high < low:
        return None
    spaces: dict[int, SearchSpace] = {}
    starts: dict[int, Candidates] = {}
    optima: dict[int, Optima] = {}
    losses: dict[int, float] = {}

    def descend(counts: set[int]) -> bool:
        new = sorted(each for each in counts - losses.keys() if low <= each <= high)
        for count in new:
            spaces[count] = spaced((count, slots_for(high)))
            starts[count] = _starts(spaces[count], even)
        if new:
            optima.update(
                zip(new, relax_from(objective, [(spaces[k].limits, starts[k]) for k in new]), strict=True)
            )
            losses.update({count: float(optima[count].loss.min()) for count in new})
        return bool(new)

    descend(set(_ladder(given, low, high)))
    while descend(set(_between(losses, low, high))):
        pass
    # No whole test is better than the relaxed one, so a number whose relaxed loss is beaten needs no search.
    floor, offset = float(space.score(objective, even)[0]), None
    best: tuple[SearchSpace, Candidates] | None = None
    searched: set[int] = set()
    while len(searched) < _SEARCHED and (left := losses.keys() - searched):
        count = min(left, key=lambda each: losses[each])
        own, seeds = spaces[count], distinct_optima(spaces[count], optima[count], 2)
        if offset is None:  # the descent may leave out some members of the objective
            offset = float(
                np.nan_to_num(own.score(objective, take(seeds, [0]))[0] - losses[count], posinf=0.0)
            )
        if losses[count] + offset - _BLUR * (len(searched) < 2) > floor:
            break
        searched.add(count)
        found = Search(objective, own).run(concatenate([seeds, take(starts[count], [0])]), 0)
        if found is not None and (loss := float(own.score(objective, found)[0])) < floor - 1e-9:
            floor, best = loss, (own, take(found, [0]))
        if (
            all(losses[each] + offset > floor for each in losses.keys() - searched)
            and losses[count] + offset > floor
        ):
            break
        descend({count - 1, count + 1})
    return best
