"""Which series of a matrix are no units: limits, controls, summaries and logged conditions."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degjax.data.layouts import names
from degjax.data.layouts.derived import summing_up
from degjax.io.cells import without_unit
from degjax.io.spans import names_time

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

SUMMARY, ROW_NUMBERS, NO_NUMBERS = "a summary of the others", "row numbers", "no numbers"
STRESS, QUANTITY = "a stress of all units", "another quantity"
_CONTROL = "its name is that of a control"


class Verdicts(NamedTuple):
    """By position: why a series is set `aside`, and what is odd about one that is `kept`."""

    aside: dict[int, str]
    kept: dict[int, str]


def _pattern(label: str) -> str:
    """What the labels of one series share: A1 and B12 have one pattern, and so have LED 1 and LED 2."""
    text = without_unit(label).strip().casefold()
    if not re.search(r"\d", text):
        return "a" if len(text) < 2 else "word"
    stem = re.split(r"\d", text)[0].strip(" _-#")
    return f"{stem if len(stem) > 1 else 'a' * len(stem)} 9"


def unlike_names(labels: Sequence[str]) -> Bool[np.ndarray, " series"]:
    """The labels that are not of a series, where most are."""
    patterns = [_pattern(label) for label in labels]
    counts = Counter(patterns)
    serial = {pattern: count for pattern, count in counts.items() if count > 1 and pattern != "word"}
    if 2 * sum(serial.values()) < len(labels) and max(serial.values(), default=0) < 3:
        return np.zeros(len(labels), bool)
    return np.array([pattern not in serial for pattern in patterns], bool)


def _by_name(label: str, values: Float[np.ndarray, " times"], odd: bool, summed: bool) -> str | None:
    spelt_out = odd or len(label) > 2  # TA and H may be labels
    if names.names_stress(label) and (spelt_out or label.casefold() == "rh"):
        return STRESS
    if np.isnan(values).all():
        return NO_NUMBERS
    if names.names_summary(label, summed):
        return SUMMARY
    if names.names_index(label) and np.isin(np.diff(values), (0, 1)).all():
        return ROW_NUMBERS
    return None


class _Courses(NamedTuple):
    first: Float[np.ndarray, " series"]
    change: Float[np.ndarray, " series"]
    range: Float[np.ndarray, " series"]
    #: The correlation with time.
    trend: Float[np.ndarray, " series"]
    readings: Float[np.ndarray, " series"]

    @classmethod
    def of(cls, values: Float[np.ndarray, "series times"], time: Float[np.ndarray, " times"]) -> _Courses:
        read, each = ~np.isnan(values), np.arange(len(values))
        first = values[each, np.where(read, time, np.inf).argmin(1)]
        last = values[each, np.where(read, time, -np.inf).argmax(1)]
        x, y = (part - np.nanmean(part, 1, keepdims=True) for part in (np.where(read, time, np.nan), values))
        trend = np.nan_to_num(
            np.nansum(x * y, 1) / np.sqrt(np.nansum(x * x, 1)) / np.sqrt(np.nansum(y * y, 1))
        )
        return cls(first, last - first, np.nanmax(values, 1) - np.nanmin(values, 1), trend, read.sum(1))


def _summaries(
    labels: Sequence[str], values: Float[np.ndarray, "series times"], usual: Bool[np.ndarray, " series"]
) -> set[int]:
    """The series that are named unlike most, and are a statistic of the `usual` ones. So must all be that are named
    like them, as a mean for each oven is.
    """
    patterns = np.array([_pattern(label) for label in labels])
    usual = usual & ~np.array([names.names_summary(label, True) for label in labels])
    commonest = Counter(patterns[usual].tolist()).most_common(30)
    lone = np.flatnonzero(~usual)
    found = set(lone[summing_up(values[lone], values[usual])].tolist())
    for pattern, _ in commonest[1:]:
        own = usual & (patterns == pattern)
        if all(all(summing_up(some, values[usual & ~own])) for some in (values[own][:1], values[own])):
            found |= set(np.flatnonzero(own).tolist())
    return found


def _on_another_scale(own: _Courses, among: Bool[np.ndarray, " series"]) -> Bool[np.ndarray, " series"]:
    """Where the series begin at two sizes, with more between them than any wears: those unlike the first."""
    sizes = np.sort(np.abs(own.first[among]))
    breaks = (sizes[1:] > 10 * sizes[:-1]) & (np.diff(sizes) > own.range[among].max())
    small = np.abs(own.first) <= (sizes[breaks.argmax()] if breaks.any() else np.inf)
    return among & (small != small[among.argmax()])


def plainly_none(labels: Sequence[str], values: Float[np.ndarray, "series times"]) -> dict[int, str]:
    """The series whose names, or lack of numbers, settle that they are no units; and why."""
    odd, summed = unlike_names(labels), any(map(names.names_summary, labels))
    reasons = (_by_name(label, values[at], odd[at], summed) for at, label in enumerate(labels))
    return {at: reason for at, reason in enumerate(reasons) if reason}


class _Signs(NamedTuple):
    """How each series stands to those that are usual, by its numbers."""

    #: It was read often enough to tell wear.
    judged: Bool[np.ndarray, " series"]
    #: It never changes; it does not wear as they do; it wears less than any; it is a straight line in time.
    steady: Bool[np.ndarray, " series"]
    idle: Bool[np.ndarray, " series"]
    least: Bool[np.ndarray, " series"]
    clock: Bool[np.ndarray, " series"]
    #: It hardly changes beside the wear, or beside its own distance from them.
    slight: Bool[np.ndarray, " series"]
    flat: Bool[np.ndarray, " series"]
    #: It begins away from them: beyond their scatter, beyond their range too, or on another scale.
    off: Bool[np.ndarray, " series"]
    apart: Bool[np.ndarray, " series"]
    far: Bool[np.ndarray, " series"]

    @classmethod
    def of(cls, own: _Courses, usual: Bool[np.ndarray, " series"]) -> _Signs:
        peers = _Courses(*(each[usual] for each in own))
        start, wear = np.median(peers.first), np.quantile(peers.range, 0.9)
        gap, several = np.abs(own.first - start), usual.sum() > 2
        scatter = 1.5 * np.median(gap[usual])
        judged = (own.readings > 2) & (np.median(peers.range) > 0)
        aimless = np.abs(own.trend) < 0.7
        idle = np.abs(own.change) < 0.5 * np.abs(peers.change).min()
        idle |= aimless & (np.quantile(np.abs(peers.trend), 0.25) > 0.85)
        idle |= (own.change * peers.change.min() < 0) & (own.change * peers.change.max() < 0)
        ratio = np.maximum(np.abs(own.first / start), np.abs(start / own.first))
        far = several & (gap > 8 * scatter) & (gap > np.where(start * own.first == 0, wear, 0.1 * wear))
        return cls(
            judged=judged,
            steady=judged & (own.range == 0),
            idle=judged & idle,
            least=judged & (np.abs(own.change) < np.abs(peers.change).min()),
            clock=judged & (np.abs(own.trend) > 1 - 1e-6) & (np.abs(peers.trend).max() < 1 - 1e-6),
            slight=np.abs(own.change) < 0.1 * wear,
            flat=judged & ((aimless & (own.range < 0.2 * gap)) | (own.range < 0.01 * np.minimum(wear, gap))),
            off=several & (gap > max(5 * scatter, 0.25 * wear, 0.02 * abs(start))),
            apart=(usual.sum() > 1)
            & (gap > max(8 * scatter, 2 * np.ptp(peers.first), 0.02 * wear, 0.02 * abs(start))),
            far=far & ((ratio > 3) | (own.first * start < 0)),
        )


def judged(
    labels: Sequence[str],
    values: Float[np.ndarray, "series times"],
    time: Float[np.ndarray, " times"],
    meant: Collection[str],
    own_level: Collection[str],
) -> Verdicts:
    """By their names and their numbers together.

    Those that are `meant` as units are not doubted, and those with their `own_level` of stress are never set aside.
    """
    odd = unlike_names(labels)
    control = np.array([names.names_control(label) or names.names_limit(label) for label in labels], bool)
    usual, verdicts = ~odd & ~control, Verdicts({}, {})
    if not usual.any():
        return verdicts
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of times with no number
        own = _Courses.of(values, time if np.isfinite(time).all() else np.arange(len(time), dtype=float))
        for at in _summaries(labels, values, usual):
            if labels[at] not in meant and usual.sum() > usual[at]:
                verdicts.aside[at], usual[at] = SUMMARY, False
        signs, start = _Signs.of(own, usual), np.median(own.first[usual])
        for at in np.flatnonzero(odd | control | signs.far | signs.off).tolist():
            it, worded = _Signs(*(each[at] for each in signs)), _pattern(labels[at]) == "word"
            level = f"it begins at {own.first[at]:.4g}, and the units near {start:.4g}"
            if labels[at] in meant or at in verdicts.aside:
                continue
            if labels[at] in own_level:
                verdicts.kept.update({at: _CONTROL} if control[at] else {})
            elif control[at] and (it.idle or it.steady or it.slight or not it.judged):
                verdicts.aside[at] = "a control or a limit, by its name and its numbers"
            elif it.steady and (odd[at] or it.off):
                verdicts.aside[at] = f"always {own.first[at]:.4g}"
            elif odd[at] and (it.clock or (names_time(labels[at]) and len(labels[at]) > 1)):
                verdicts.aside[at] = "it follows the clock"
            elif (
                (odd[at] and it.apart) or (it.far and (odd[at] or it.flat)) or (worded and it.off and it.flat)
            ):
                verdicts.aside[at] = level
            elif odd[at] and it.idle:
                verdicts.aside[at] = "it does not wear as the others do"
            elif it.far or (it.off and it.flat):
                verdicts.kept[at] = level
            elif control[at] or (odd[at] and it.least):
                verdicts.kept[at] = _CONTROL if control[at] else "it wears least, under an odd name"
        rest = signs.judged & np.array([at not in verdicts.aside for at in range(len(labels))])
        for at in np.flatnonzero(_on_another_scale(own, rest)).tolist() if rest.sum() > 3 else ():
            if labels[at] not in meant:
                first = rest.argmax()
                level = f"it begins at {own.first[at]:.4g}, and {labels[first]!r} at {own.first[first]:.4g}"
                verdicts.kept.setdefault(at, level)
    return verdicts
