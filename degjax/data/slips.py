"""What is allowed in a table of readings, but seldom meant."""

import numpy as np

from degjax.data.readings import Data
from degjax.data.starts import contradiction, unlike_starts
from degjax.errors import DataError, Option, warn
from degjax.io.cells import SUMMARIES, more
from degjax.io.numerals import far_from_zero

_PLACEHOLDERS = (-999, -9999, -99999, -999.9, -999.99, 9999, 99999, 9.9e37, 9.91e37)
#: Readings at time 0 that are so many times a given start, or it so many times them, refute it.
_FAR_OFF = 1.5


@np.errstate(over="ignore")
def warn_of_slips(data: Data) -> None:
    if data.units.dtype == object:
        labels = data.units.tolist()
        folded = "\n".join(labels).casefold().replace(" ", "").split("\n")
        spelling = dict(zip(folded, labels, strict=True))
        if len(spelling) < len(labels):
            one, other = next(
                (a, spelling[b]) for a, b in zip(labels, folded, strict=True) if a != spelling[b]
            )
            warn(f"Units {one!r} and {other!r} were read as two. If they are one, spell them alike.")
        for name in sorted(spelling.keys() & SUMMARIES):
            warn(f"{spelling[name]!r} was read as a unit. If its rows sum up the others, remove them.")

    for extreme in (np.fmin.reduce(data.value), np.fmax.reduce(data.value)):
        if extreme in _PLACEHOLDERS:
            rows = data.value == extreme
            if 0 < 5 * np.fmax.reduce(np.abs(data.value[~rows]), initial=0.0) < abs(extreme):
                warn(
                    f"The reading {extreme:g} in {data.place(int(rows.argmax()))} was used as it is. If it "
                    "stands for a missing reading, leave the cell empty."
                )

    _note_revivals(data)
    zeros = data.value == 0
    if zeros.any() and data.time[zeros].min() > 0 and not data.specimens:
        others = np.abs(data.value[~zeros & ~np.isnan(data.value)])
        if len(others) > 2 * zeros.sum() + 3 and far_from_zero(others):
            warn(
                f"The reading 0 in {data.place(int(zeros.argmax()))}{more(int(zeros.sum()))} was used as it is, though "
                f"no other is nearer to 0 than {others.min():g}. If the unit had failed, write FAIL; if it is a "
                "formula, have it calculated; if it was not read, leave the cell empty."
            )


def _note_revivals(data: Data) -> None:
    if data.failed.any():
        failed = data.failed_units
        first = np.full(len(data.units), len(data))
        first[failed.unit] = failed.row
        later = (np.arange(len(data)) > first[data.unit_index]) & ~data.failed & ~np.isnan(data.value)
        if later.any():
            row = int(later.argmax())
            data.table.announce(
                f"Unit {data.units[data.unit_index[row]]} is marked as failed, and then has a reading in "
                f"{data.place(row)}{more(int(later.sum()))}, which was used. If another unit took its place, give that "
                "its own label; if only the measurement failed, leave that cell empty."
            )


@np.errstate(over="ignore", invalid="ignore")
def check_start(data: Data, zero_assumed: bool = False) -> None:
    """Refuse a given start that the readings contradict, and point out rows at time 0 that it overrides."""
    if (start := data.given_start) is None:
        return
    at_zero = data.value[(data.time == 0) & ~np.isnan(data.measured)]
    if len(at_zero) and np.isclose(at_zero, start, rtol=1e-9, atol=0).all():
        return
    if found := contradiction(data, start, _FAR_OFF, zero_is_new=not zero_assumed):
        if found.plain:
            raise DataError(found.message(start))
        warn(found.message(start))
    elif len(at_zero) and zero_assumed:
        warn(
            f"Time 0 was taken to be the first reading, though the readings then differ from start={start:g}. "
            "If the test began earlier, give its date with origin=."
        )
    elif len(at_zero) > 1 and np.ptp(at_zero) == 0:
        warn(
            f"start is {start:g}, but every reading at time 0 is {at_zero[0]:g}. "
            "Lifetimes count from start; give it on the scale of the readings, or leave it out."
        )
    elif len(at_zero) and (spread := unlike_starts(data, start)):
        warn(
            f"start is {start:g}, but the readings at time 0 differ from it by about {spread:.3g}, which is more than "
            "noise. A process leaves those rows out and takes the difference for wear. Leave out "
            + Option("start", of="read")
            + ", so that each unit counts from its own first reading."
        )
