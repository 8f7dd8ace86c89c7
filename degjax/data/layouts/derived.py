"""Series of a matrix that go with the units' own: statistics of them, and other quantities read on the same units."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from degjax.data.layouts.names import names_unit
from degjax.errors import DataError, Option
from degjax.io.cells import CROSS, key, without_unit

if TYPE_CHECKING:
    from jaxtyping import Float

    _Series = Float[np.ndarray, "series times"]

#: Among more units than this, only statistics of them all are looked for.
_FEW = 300
#: So many times, spread over the test, show whether two series are the same.
_TIMES = 24
_BANDS = (1, 1.96, 2, 3)
_TOKENS = re.compile(r"[(\[][^()\[\]]*[)\]]|%|[^\s_(\[%]+")


def _statistics(units: _Series) -> Iterator[_Series]:
    """The usual ones of all units, and the mean of every run of neighbours, such as those of one oven."""
    mean, spreads = np.nanmean(units, 0), [np.nanstd(units, 0, ddof=ddof) for ddof in (0, 1)]
    plain = [each(units, axis=0) for each in (np.nansum, np.nanmedian, np.nanmin, np.nanmax)]
    bands = [mean + sign * width * spread for sign in (-1, 1) for width in _BANDS for spread in spreads]
    yield np.array([mean, *spreads, *plain, *bands])
    for first in range(len(units) - 1) if len(units) <= _FEW else ():
        run = units[first:]
        yield (np.nancumsum(run, 0) / np.cumsum(~np.isnan(run), 0))[1:]


def summing_up(series: _Series, units: _Series) -> list[bool]:
    """Which of `series` are a statistic of the `units` at every time, but for rounding."""
    found = np.zeros(len(series), bool)
    if len(units) > 2 and 0 < len(series) <= _FEW:
        times = np.flatnonzero(~np.isnan(series).all(0))
        series, units = (each[:, times[:: 1 + len(times) // _TIMES]] for each in (series, units))
        near = 0.01 * np.nanmax(np.nanstd(units, axis=0))
        for figures in _statistics(units):
            for at, own in enumerate(series):
                read = ~np.isnan(own)
                found[at] |= read.sum() > 2 and (np.abs(figures - own)[:, read] < near).all(1).any()
    return found.tolist()


def _split(label: str) -> tuple[str, str]:
    """The unit that a label names, and whatever else it says: "A1" and "Vf" for "A1 Vf" and "Vf_A1"."""
    if CROSS in label:
        unit, _, quantity = label.rpartition(CROSS)
        return unit, quantity
    tokens = _TOKENS.findall(label)
    numbered = [each for each in tokens if re.search(r"\d", each)]
    rest = [each for each in tokens if each not in numbered]
    return (" ".join(numbered), " ".join(rest)) if numbered else (label, "")


def _differ(time: Float[np.ndarray, " times"], one: _Series, other: _Series) -> bool:
    """Whether two sets of series are on different scales, or one is the other in another unit."""
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of series with no number
        starts = [
            np.nanmedian(np.abs(each[np.arange(len(each)), np.isnan(each).argmin(1)]))
            for each in (one, other)
        ]
        wear = max(np.nanmax(np.nanmax(each, 1) - np.nanmin(each, 1)) for each in (one, other))
        wear *= np.fmax(1, time.max() / np.ptp(time))  # some of it came before the first reading
        both = np.where(np.isnan(one + other), np.nan, [one, other])
        x, y = both - np.nanmean(both, 2, keepdims=True)
        x, y = (each / np.sqrt(np.nansum(each * each, 1, keepdims=True)) for each in (x, y))
        own, neighbour = (1 - np.nansum(x * each, 1) ** 2 for each in (y, np.roll(y, 1, 0)))
        # Smooth paths all have one shape, so a copy must be far more like its original than like the next unit.
        copied = (
            one.shape[1] > 3 and np.median(neighbour) > 1e-6 and np.median(own) < 1e-3 * np.median(neighbour)
        )
    return bool(copied or (max(starts) > 3 * min(starts) and max(starts) - min(starts) > wear))


def other_quantities(
    labels: Sequence[str], values: _Series, time: Float[np.ndarray, " times"], value: str
) -> tuple[dict[int, str], dict[int, str]]:
    """Where each unit has several series, as in "A1 lm" and "A1 Vf": the quantity of each that is not the `value`,
    and the unit's own label for each that is.
    """
    quantities: dict[str, dict[str, int]] = {}
    for at, label in enumerate(labels):
        unit, quantity = _split(label)
        quantities.setdefault(quantity, {}).setdefault(unit, at)
    quantities = {name: own for name, own in quantities.items() if len(own) > 1}
    if not 1 < len(quantities) <= 30:
        return {}, {}
    spellings = {key(value), key(without_unit(value))}
    named = [
        name for name in quantities if name and spellings & {key(name.strip("()[]")), key(without_unit(name))}
    ]
    rivals = set()
    for pair in combinations(quantities, 2):
        one, other = (quantities[name] for name in pair)
        shared = [unit for unit in one if unit in other]
        if len(shared) > max(1, min(len(one), len(other)) / 2) and (
            set(named) & set(pair)
            or _differ(time, *(values[[own[unit] for unit in shared]] for own in (one, other)))
        ):
            rivals |= set(pair)
    if not rivals:
        return {}, {}
    most = max(len(quantities[name]) for name in rivals)
    widest = [name for name in quantities if name in rivals and 2 * len(quantities[name]) > most]
    labelling = [name for name in widest if not name or names_unit(name)]
    choices = (*named, *widest * (len(widest) == 1), *labelling)
    chosen = next((name for name in choices if name in rivals), None)
    if chosen is None:
        listed = [name.strip("()[]") for name in quantities if name in rivals]
        raise DataError(
            f"Each unit seems to have readings of several quantities: {', '.join(map(repr, listed))}. Choose one, as "
            "with "
            + Option("value", listed[0])
            + ". If all are units, list them with "
            + Option("where")
            + "."
        )
    others = {at: name for name in rivals - {chosen} for at in quantities[name].values()}
    return others, {at: unit for unit, at in quantities[chosen].items() if CROSS in labels[at]}
