"""Which series of a matrix are no units: limits, controls, summaries and logged conditions."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from degjax.data.layouts import names
from degjax.io.cells import without_unit
from degjax.io.spans import names_time

if TYPE_CHECKING:
    from jaxtyping import Bool, Float

SUMMARY, ROW_NUMBERS, NO_NUMBERS = "a summary of the others", "row numbers", "no numbers"
STRESS = "a stress of all units"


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
    if names.names_limit(label) and np.nanmin(values) == np.nanmax(values):
        return "a limit"
    return "a time" if spelt_out and len(label) > 1 and names_time(label) else None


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


def _sums_up(own: Float[np.ndarray, " times"], others: Float[np.ndarray, "series times"]) -> bool:
    figures = [each(others, axis=0) for each in (np.nanmean, np.nansum, np.nanstd)]
    figures.append(np.nanstd(others, axis=0, ddof=1))
    near = 0.01 * np.nanmax(np.nanstd(others, axis=0))
    return len(others) > 2 and any(np.nanmax(np.abs(own - each)) < near for each in figures)


def judged(
    labels: Sequence[str],
    values: Float[np.ndarray, "series times"],
    time: Float[np.ndarray, " times"],
    meant: Collection[str],
) -> Verdicts:
    """By their names and their numbers. Those that are `meant` as units are not doubted."""
    odd, summed = unlike_names(labels), any(map(names.names_summary, labels))
    aside = {
        at: reason
        for at, label in enumerate(labels)
        if (reason := _by_name(label, values[at], odd[at], summed))
        and (label not in meant or reason in (NO_NUMBERS, STRESS, SUMMARY))
    }
    control = np.array([names.names_control(label) or names.names_limit(label) for label in labels], bool)
    left = np.array([at not in aside for at in range(len(labels))], bool)
    odd[left] = unlike_names([label for label, each in zip(labels, left, strict=True) if each])
    usual = left & ~odd & ~control
    if not usual.any():
        return Verdicts(aside, {})
    time = time if np.isfinite(time).all() else np.arange(len(time), dtype=float)
    kept = {}
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of series and times with no number
        own = _Courses.of(values, time)
        peers = _Courses(*(each[usual] for each in own))
        start, wear = np.median(peers.first), np.quantile(peers.range, 0.9)
        gap = np.abs(own.first - start)
        scatter = 1.5 * np.median(gap[usual])
        wearing = (own.readings > 2) & (np.median(peers.range) > 0)
        steady = wearing & (own.range == 0)
        idle = wearing & (
            (np.abs(own.change) < 0.5 * np.abs(peers.change).min())
            | ((np.abs(own.trend) < 0.7) & (np.quantile(np.abs(peers.trend), 0.25) > 0.85))
            | ((own.change * peers.change.min() < 0) & (own.change * peers.change.max() < 0))
        )
        apart = gap > max(8 * scatter, 2 * np.ptp(peers.first), 0.02 * wear, 0.02 * abs(start))
        ratio = np.maximum(np.abs(own.first / start), np.abs(start / own.first))
        far = (
            (gap > 8 * scatter)
            & (gap > (wear if start == 0 else 0.1 * wear))
            & ((ratio > 3) | (own.first * start < 0))
        )
        far &= (usual.sum() > 2) & ((own.first != 0) | (gap > wear))
        for at in np.flatnonzero(left & (odd | control | far | steady)).tolist():
            level = f"it begins at {own.first[at]:.4g}, and the units near {start:.4g}"
            if labels[at] in meant:
                continue
            if control[at] and (
                idle[at] or steady[at] or not wearing[at] or np.abs(own.change[at]) < 0.1 * wear
            ):
                aside[at] = "a control, by its name and its numbers"
            elif steady[at] and (
                odd[at] or (usual.sum() > 2 and gap[at] > 5 * scatter and gap[at] > 0.25 * wear)
            ):
                aside[at] = f"always {own.first[at]:.4g}"
            elif odd[at] and _sums_up(values[at], values[usual]):
                aside[at] = SUMMARY
            elif odd[at] and wearing[at] and abs(own.trend[at]) > 1 - 1e-6 > np.abs(peers.trend).max():
                aside[at] = "a time"
            elif (odd[at] and (apart[at] or far[at]) and usual.sum() > 1) or (
                far[at] and (abs(own.trend[at]) < 0.7 or own.range[at] < 0.01 * min(wear, gap[at]))
            ):
                aside[at] = level
            elif odd[at] and idle[at]:
                aside[at] = "it does not wear as the others do"
            elif far[at] or control[at]:
                kept[at] = level if far[at] else "its name is that of a control"
            elif odd[at] and wearing[at] and np.abs(own.change[at]) < np.abs(peers.change).min():
                kept[at] = "its name is unlike theirs, and it wears least"
    return Verdicts(dict(sorted(aside.items())), kept)
