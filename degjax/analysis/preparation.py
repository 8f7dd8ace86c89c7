"""What is settled before any fit: the start, how many readings to use, and what the batches can tell."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from degjax.analysis.words import listed, reading
from degjax.core.stress import Stress
from degjax.data.readings import Data
from degjax.data.remarks import RemarkColumns
from degjax.errors import DataError, Option
from degjax.families import Destructive, Mixed

#: The most readings of one unit that are used. The work grows as the cube of their number.
MOST_READINGS = 64
#: If this share of the readings at time 0 are the same, the readings were taken relative to them.
_COMMON = 0.75
#: Among at least so many repeated readings, a sum of squares so many times what chance allows holds a gross error.
_FEWEST_REPEATED, _WILD = 8, 3.0
_BATCH_NAME = re.compile(r"(?<![a-z])(batch|lot|wafer)(?![a-z])")


def emptied(data: Data, rows: Int[np.ndarray, " count"]) -> Data:
    """`data` without the readings in these sorted `rows`. Its start stays known."""
    return data.emptied(rows, data.gauge) if len(rows) else data


def with_settled_start(data: Data) -> tuple[Data, list[str]]:
    """A start is known if the readings count from it. Otherwise it is estimated, along with its spread."""
    new = np.flatnonzero((data.time == 0) & ~np.isnan(data.value))
    if not data.read_once and (limited := int(data.remarks.limited[new].sum())):
        return data, [
            f"{limited:,} of {len(new):,} readings at time 0 are only a limit, so the start is estimated by following "
            "the curve back. If new units share a known reading, give it as "
            + Option("start", of="read")
            + ", which "
            "narrows the interval."
        ] * (data.start is None)
    if data.read_once or not len(new):
        late = data.start is None and not len(new)
        return data, [
            "Nothing was read at time 0, so the start is estimated by following the curve back, and includes any "
            "burn-in. If new units share a known reading, give it as " + Option("start", of="read") + "."
        ] * late
    values, counts = np.unique(data.value[new], return_counts=True)
    common, findings = float(values[counts.argmax()]), []
    if counts.max() < _COMMON * len(new):
        if data.start is not None:
            findings.append(
                f"The readings at time 0 differ from one another, so they were used in place of the stated start of "
                f"{data.start:g}."
            )
            data = data.again(data.table, replace(data.gauge, start=None))
        return data, findings
    if data.start is None and counts.max() > 1:
        data = data.again(data.table, replace(data.gauge, start=common))
    if data.start is not None and len(odd := new[data.value[new] != common]):
        named = listed([f"{data.units[data.unit_index[row]]} ({data.value[row]:g})" for row in odd])
        findings.append(
            f"Nearly all units read {common:g} at time 0, so all count from a start of {data.start:g}. The other "
            f"readings at time 0 were set aside: those of unit {named}."
        )
    return data, findings


def with_sound_repeats(data: Data) -> tuple[Data, list[str]]:
    """Repeats that scatter far more than the rest hold a gross error, and must not count toward the gauge's noise."""
    from scipy.special import chdtri

    if data.repeatability is None:
        return data, []
    freedom, squares = data.scatter_in_repeats()
    rows = np.flatnonzero(squares > 0)
    if len(rows) < _FEWEST_REPEATED:
        return data, []
    usual = np.median(squares[rows] / chdtri(freedom[rows], 0.5))
    if not len(odd := rows[squares[rows] > _WILD * usual * chdtri(freedom[rows], 0.01 / len(rows))]):
        return data, []
    frame, counts = data.to_frame(), np.where(np.isin(np.arange(len(data)), odd), 1, data.repeats)
    frame.isetitem(data.table.position(RemarkColumns.of(data.columns.value).repeats), counts)
    named = listed([*(reading(data, row) for row in odd[:5]), *[f"{len(odd) - 5:,} more"] * (len(odd) > 5)])
    return data.again(data.table.amended(frame), replace(data.gauge, start=data.given_start)), [
        f"The repeats of {named} scatter far more than the others, as when one is mistyped. They were not used for "
        "the gauge's noise, and each such mean counts as one reading."
    ]


def thinned(data: Data) -> tuple[Data, list[str]]:
    rows = np.flatnonzero(~np.isnan(data.value))
    unit = data.unit_index[rows]
    counts, slot = np.bincount(unit)[unit], np.arange(len(rows)) - np.searchsorted(unit, unit)
    step = np.maximum((counts - 1) / (MOST_READINGS - 1), 1)
    spare = np.rint(np.rint(slot / step) * step) != slot
    finding = (
        f"Some units were read up to {counts.max():,} times. Of each, {MOST_READINGS} evenly spread readings were "
        f"used, the first and last among them, and the other {spare.sum():,} readings were not."
    )
    return emptied(data, rows[spare]), [finding] * bool(spare.any())


class Batching(NamedTuple):
    """Whether the spread between batches can be estimated, and what must be said of them."""

    usable: bool
    findings: list[str]
    concerns: list[str]


def plainest(data: Data, stresses: Sequence[Stress], batch: str | None = None) -> Mixed | Destructive:
    if data.read_once:
        return Destructive(*stresses, batch=batch).for_data(data)
    return Mixed(*stresses, batch=batch, start_variation=data.start is None).for_data(data)


def batching(data: Data, stresses: Sequence[Stress], batch: str) -> Batching:
    model = plainest(data, stresses, batch)
    (batches, terms), (units, _) = model.prepare(data).samples(model)
    if batches == 1:
        text = (
            f"All units come from one {batch}, so the test cannot show how batches differ, and the life is that of "
            "this one alone. Test units from several."
        )
        return Batching(False, [], [text])
    if batches == units:
        text = f"Every unit has a {batch} of its own, so differences between batches count as those between units."
        return Batching(False, [text], [])
    text = (
        f"Batch is confounded with stress: each {batch} was tested at only one level of stress, and there are just "
        f"{batches} of them. A difference between batches cannot be told from the effect of the stress, so the "
        f"acceleration, and the life, may be far off. Split each {batch} over all the levels."
    )
    return Batching(batches > terms, [], [text] * (terms > 1 and batches - terms < 3))


def likely_batches(data: Data, stresses: Sequence[Stress]) -> list[str]:
    """The columns that are named as batches are, and that divide the units into groups."""
    found = []
    for name in set(map(str, data.table.headings)) - {*data.columns, *(each.column for each in stresses)}:
        if _BATCH_NAME.search(name.casefold()):
            try:
                groups = len(data.groups(name)[1])
            except DataError:  # it is empty somewhere, or changes within a unit
                continue
            found += [name] * (1 < groups < len(data.units))
    return sorted(found)
