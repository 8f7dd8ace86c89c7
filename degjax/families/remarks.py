"""What any family must say, or refuse, when readings come with limits, failed units or repeats."""

import numpy as np
from jaxtyping import Int

from degjax.core.contract import AbstractModel
from degjax.core.prepared import PreparedData
from degjax.data.elapsed import moment
from degjax.data.readings import Data
from degjax.data.starts import roughness
from degjax.errors import Call, DataError, Option
from degjax.numerics.special import LOG_ROOT_2PI

#: Noise is material if it makes up this share of the variance that a model would take for real.
_MATERIAL = 0.1
_TAKES_LIMITS = (
    "Use " + Call("Mixed") + ", " + Call("Path") + " or " + Call("analyse") + ", which allow for a limit."
)


def in_words(data: Data, row: int) -> str:
    """A reading, such as "0.3" or "below 0.1"."""
    return f"{('', 'above ', 'below ')[data.side[row]]}{data.value[row]:.8g}"


def check_limits(model: AbstractModel, data: Data) -> None:
    """Refuse readings that are only a limit, unless the model can use them or loses next to nothing without them."""
    if data.measured is data.value:
        return
    name, limited = type(model).__name__, data.remarks.limited & ((data.time > 0) | (data.start is None))
    if len(data.increments.unit) == 0 and (model.uses_limits or limited.any()):
        raise DataError(
            f"{data.remarks.limited.sum():,} readings of {data.columns.value!r} are only a limit, and no unit has two "
            "that are not, so no wear was measured. Test for longer, or with a gauge of wider range."
        )
    if model.uses_limits or not limited.any():
        return
    last = np.isin(np.arange(len(data)), data.last_rows)
    for rows, fault in (
        (
            limited & (not model.bridges_limits),
            f"{name} cannot use such a reading here, and to leave it out would bias the life. ",
        ),
        (
            limited & (data.time == 0),
            f"{name} needs to know where new units start. If that is known, give it as "
            + Option("start", of="read")
            + ". ",
        ),
        (
            limited & last,
            f"{name} cannot use a unit's last reading if it is only a limit, and to leave it out would bias the life. ",
        ),
    ):
        if rows.any():
            row = int(rows.argmax())
            raise DataError(
                f"Unit {data.units[data.unit_index[row]]} is only known to read {in_words(data, row)} in "
                f"{data.place(row)}{f' ({rows.sum():,} such readings in all)' * int(rows.sum() > 1)}. "
                + fault
                + _TAKES_LIMITS
            )


def of_limits(model: AbstractModel, data: Data) -> list[str]:
    if model.uses_limits or not (count := int((data.remarks.limited & (data.time > 0)).sum())):
        return []
    return [
        f"{count:,} reading(s) that are only a limit were left out, since {type(model).__name__} cannot use them. Each "
        "is followed by a measured reading of its unit, and the increment to that one spans the gap, so no wear is "
        "lost. On a straight line that leaves the life unbiased. With a free bend it tends to overstate the life a "
        "little. " + _TAKES_LIMITS
    ]


def of_failures(model: AbstractModel, data: Data) -> list[str]:
    if not len((failed := data.failed_units).unit):
        return []
    used = (
        "Their readings until then were used."
        if model.repeated
        else "Those with no reading were left out, which overstates the life if they were the most worn."
    )
    return [
        f"{len(failed.unit):,} of {len(data.units):,} {'specimens' if data.specimens else 'units'} failed during the "
        f"test ({failed.named(data.units)}), the first by "
        f"{moment(data.time[failed.row[0]], data.columns.time, data.time_unit)}. {used} Asking for a life checks "
        "whether wear to its threshold explains the failures."
    ]


def _scatter_within(data: Data, rows: Int[np.ndarray, " count"], cell: Int[np.ndarray, " count"]) -> float:
    level, counts = data.gauge.level(data.value[rows]), np.bincount(cell)
    misses = level - (np.bincount(cell, level) / counts)[cell]
    return float(np.sqrt(misses @ misses / max(len(cell) - len(counts), 1)))


def _of_unused_repeats(model: AbstractModel, data: Data, cell: Int[np.ndarray, " count"] | None) -> list[str]:
    if (noise := data.repeatability) is None:
        return []
    if noise.sd == 0:
        same = (
            "No reading's repeats differ, so they say nothing of the gauge's noise, and count as one reading."
        )
        return [same] * model.uses_repeats
    rows = model.observed_rows(data)
    in_mean = noise.sd**2 * float(np.mean(1 / data.repeats[rows]))
    seen = (
        roughness(data, data.gauge.level(data.measured))
        if cell is None
        else _scatter_within(data, rows, cell)
    )
    if model.uses_repeats or in_mean < _MATERIAL * (seen or 0.0) ** 2:
        return []
    remedy = (
        "Use "
        + Call("Wiener", measurement_error=True)
        + ", "
        + Call("Mixed")
        + " or "
        + Call("analyse")
        + "."
        if model.repeated
        else "That errs toward early failure. Read each specimen more often, or with a better gauge."
    )
    return [
        f"The {noise.described(data.gauge.transform)}, which leaves noise of {in_mean**0.5:.2g} in a mean. "
        f"{type(model).__name__} has no gauge noise, and takes that for real scatter. " + remedy
    ]


def allow_for_remarks(
    model: AbstractModel, data: Data, prepared: PreparedData, cell: Int[np.ndarray, " count"] | None = None
) -> None:
    """Add the cautions, and the part of the repeats' log-likelihood that no parameter moves.

    A model with no gauge noise gives the scatter within repeats a variance of its own, so that its likelihood too is
    that of all the single readings. Specimens that should read alike share a `cell`.
    """
    prepared.cautions += (
        *of_failures(model, data),
        *of_limits(model, data),
        *_of_unused_repeats(model, data, cell),
    )
    if (noise := data.repeatability) is not None and noise.sd > 0:
        prepared.constant = -float(np.log1p(data.scatter_in_repeats()[0]).sum()) / 2
        if not model.uses_repeats:
            prepared.constant -= noise.freedom * (0.5 + float(np.log(noise.sd)) + LOG_ROOT_2PI)
            prepared.further_parameters = 1
