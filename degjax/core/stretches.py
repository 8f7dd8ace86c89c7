"""Stress that changes all the time, as a few stretches at one level each that give the same exposure.

A ramp becomes the nodes of a Gauss rule, with its weights as their lengths. A long log is thinned to a few of its own
levels, in their order. Neither rests on a model's slopes, so it is done once, before any fit.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from degjax.core.parameters import Parametrised
from degjax.numerics.quadrature import legendre
from degjax.numerics.recombination import recombined

Points = Float[np.ndarray, "points stresses"]
Times = Float[np.ndarray, " points"]

#: The steepest slope of the log pace, in standardised stress, that the rules are sized for.
_SLOPE = 14.0
#: For Gauss rules of 1 node and up: the largest change in the exponent over which each integrates exp to 1e-7.
_REACH = np.array(
    [
        (1e-7 * (2 * n + 1) * math.factorial(2 * n) ** 3 / math.factorial(n) ** 4) ** (0.5 / n)
        for n in range(1, 12)
    ]
)
#: Where order matters, a span is thinned in parts. A curve bends most while a unit is new.
_PARTS = np.linspace(0, 1, 5)


class Stretches(NamedTuple):
    """Standardised levels in order, how long each lasts, and the span that it is part of."""

    stress: Points
    length: Times
    span: Int[np.ndarray, " points"]

    @property
    def firsts(self) -> Int[np.ndarray, " spans"]:
        return np.flatnonzero(np.diff(self.span, prepend=-1))

    @property
    def owners(self) -> Int[np.ndarray, " points"]:
        """The place of each one's span among the `firsts`."""
        return np.cumsum(np.diff(self.span, prepend=-1) != 0) - 1

    def where(self, kept: Int[np.ndarray, " kept"]) -> "Stretches":
        return Stretches(self.stress[kept], self.length[kept], self.span[kept])

    def merged(self) -> "Stretches":
        """Without those that take no time, and with neighbours at one level as one."""
        stress, length, span = self.where(np.flatnonzero(self.length > 0))
        if not len(span):
            return Stretches(stress, length, span)
        first = np.flatnonzero(np.append(True, (np.diff(span) != 0) | (np.diff(stress, axis=0) != 0).any(1)))
        return Stretches(stress[first], np.add.reduceat(length, first), span[first])


def ranks(counts: Int[np.ndarray, " groups"]) -> tuple[Int[np.ndarray, " total"], Int[np.ndarray, " total"]]:
    """For groups of these sizes one after another: each member's group, and its place in it."""
    group = np.repeat(np.arange(len(counts)), counts)
    return group, np.arange(len(group)) - (np.cumsum(counts) - counts)[group]


def along_ramps(
    model: Parametrised, begin: Points, end: Points, length: Times, where: str, finest: float = np.inf
) -> Stretches:
    """Straight lines between physical levels, each a span. A line has a node for each `finest` that it rises."""
    with np.errstate(all="ignore"):
        # A ramp may set out from a level at which the law has no value, such as 0 V.
        rise = np.abs(model.standardise(end, None) - model.standardise(begin, None)).sum(1)
    rise = np.where(np.isfinite(rise), rise, 2.0) * (length > 0)
    orders = 1 + np.searchsorted(_REACH, _SLOPE * rise)
    parts = np.maximum(np.ceil(np.minimum(rise, 4.0) / finest / orders), 1).astype(int)
    span, rank = ranks(orders * parts * (length > 0))
    place, share = np.empty((2, len(span)))
    for order in np.unique(orders):
        own, (nodes, weights) = np.flatnonzero(orders[span] == order), legendre(int(order))
        part, node = np.divmod(rank[own], order)
        place[own], share[own] = part + nodes[node], weights[node]
    levels = begin[span] + (place / parts[span])[:, None] * (end - begin)[span]
    return Stretches(model.standardise(levels, where), length[span] * share / parts[span], span)


def along_track(
    model: Parametrised,
    time: Times,
    levels: Points,
    between: str,
    edges: Float[np.ndarray, " edges"],
    where: str,
    finest: float = np.inf,
) -> Stretches:
    """Logged physical `levels`, cut into the spans between sorted `edges`, which the log must cover."""
    cuts = np.union1d(time[(time > edges[0]) & (time < edges[-1])], edges)
    row, length = np.searchsorted(time, cuts[:-1], "right") - 1, np.diff(cuts)
    span = np.searchsorted(edges, cuts[:-1], "right") - 1
    if between == "steps":
        return Stretches(model.standardise(levels[row], where), length, span).merged()
    slope = (levels[row + 1] - levels[row]) / (time[row + 1] - time[row])[:, None]
    begin, end = (levels[row] + slope * (each - time[row])[:, None] for each in (cuts[:-1], cuts[1:]))
    found = along_ramps(model, begin, end, length, where, finest)
    return found._replace(span=span[found.span]).merged()


def thinned(stress: Points, length: Times) -> tuple[Points, Times]:
    if len(length) < 3:
        return stress, length
    kept, length = recombined(stress, length, _SLOPE)
    return stress[kept], length


def finest_for(ordered: bool) -> float:
    return 1 / 48 if ordered else np.inf


def over_spans(
    model: Parametrised, time: Times, levels: Points, between: str, begin: Times, end: Times, ordered: bool
) -> Stretches:
    """A log over each span from `begin` to `end`. They may overlap, and the log is still gone through only once."""
    spans, which = np.unique(np.column_stack([begin, end]), axis=0, return_inverse=True)
    parts = np.where(spans[:, :1] == spans[0, 0], _PARTS**2, _PARTS) if ordered else np.array([[0.0, 1.0]])
    ends = spans[:, :1] * (1 - parts) + spans[:, 1:] * parts
    edges = np.unique(ends)
    whole = along_track(model, time, levels, between, edges, "column {} of the history", finest_for(ordered))
    bounds = np.searchsorted(whole.span, np.arange(len(edges)))

    @functools.cache
    def rule(low: int, high: int) -> tuple[Points, Times]:
        """Between two edges. Cut at multiples of a power of 2, spans share most of their work."""
        own = slice(bounds[low], bounds[high])
        if high - low == 1 or own.stop - own.start <= 256:
            return thinned(whole.stress[own], whole.length[own])
        shift = (low ^ (high - 1)).bit_length() - 1
        middle = (high - 1) >> shift << shift
        halves = rule(low, middle), rule(middle, high)
        return thinned(np.concatenate([h[0] for h in halves]), np.concatenate([h[1] for h in halves]))

    places = np.searchsorted(edges, ends)
    pairs = zip(places[:, :-1].ravel().tolist(), places[:, 1:].ravel().tolist(), strict=True)
    stress, length = zip(*(rule(*pair) for pair in pairs), strict=True)
    span = np.repeat(np.arange(len(length)) // (parts.shape[1] - 1), [len(each) for each in length])
    distinct = Stretches(np.concatenate(stress), np.concatenate(length), span).merged()
    counts = np.bincount(distinct.span)
    span, rank = ranks(counts[which.ravel()])
    return distinct.where(distinct.firsts[which.ravel()][span] + rank)._replace(span=span)


def mean_levels(stretches: Stretches, tilt: Times | float = 1.0) -> Float[np.ndarray, "spans stresses"]:
    """The mean level of each span, where a unit of time weighs `tilt`. It is exact for a span with one level."""
    first, own, weight = stretches.firsts, stretches.owners, stretches.length * tilt
    away = (stretches.stress - stretches.stress[first][own]) * weight[:, None]
    return stretches.stress[first] + np.add.reduceat(away, first) / np.add.reduceat(weight, first)[:, None]
