"""A header of two rows, in which each unit or time has several columns: one for each quantity, or for each repeat."""

import re
from collections.abc import Collection, Sequence
from itertools import zip_longest

from degjax.io.cells import CROSS, matches
from degjax.io.options import WantedColumns
from degjax.io.quantities import is_temperature
from degjax.io.spans import looks_timed, split_span


def _groups(upper: Sequence[str], lower: Sequence[str]) -> dict[str, dict[str, int]]:
    """For each name of the upper row, where those below it are; nothing, unless most have the same several."""
    groups: dict[str, dict[str, int]] = {}
    top = ""
    for at, (name, own) in enumerate(zip(upper, lower, strict=True)):
        top = name or top
        if top and own and top != own and groups.setdefault(top, {}).setdefault(own, at) != at:
            return {}
    groups = {top: own for top, own in groups.items() if len(own) > 1}
    below = {name for own in groups.values() for name in own}
    return groups if sum(map(len, groups.values())) >= 1.5 * len(below) else {}


def _are_quantities(names: Collection[str], others: Collection[str], wanted: WantedColumns) -> bool:
    if any(looks_timed(name) or is_temperature(name) for name in names):
        return False
    return all(map(looks_timed, others)) if wanted.across else bool(matches(wanted.quantity, list(names)))


def _count_repeats(names: Collection[str], times: Collection[str]) -> bool:
    """Such as 1, 2, 3 or "Rep 1", "Rep 2", under times that cannot be levels of stress."""
    stem = re.sub(r"\d+$", "", min(names))
    spans = [split_span(each) for each in times]
    return set(names) == {f"{stem}{at + 1}" for at in range(len(names))} and (
        all(spans) and any(span and (span.unit or span.number == "0") for span in spans)
    )


def crossed(upper: Sequence[str], lower: Sequence[str], wanted: WantedColumns) -> list[str] | None:
    """The one row of headings that the two amount to, such as "500 h | Vf"; None if they are not of that kind."""
    if not (wanted.across or wanted.quantity) or not upper:
        return None
    upper, lower = zip(*zip_longest(upper, lower, fillvalue=""), strict=True)
    if not (groups := _groups(upper, lower)):
        return None
    below = {name for own in groups.values() for name in own}
    if wanted.across and _count_repeats(below, groups):
        form = "{top}"
    elif _are_quantities(below, groups, wanted):
        form = "{top}" + CROSS + "{own}"
    elif _are_quantities(groups, below, wanted):
        form = "{own}" + CROSS + "{top}"
    else:
        return None
    names = [own or top for top, own in zip(upper, lower, strict=True)]
    for top, group in groups.items():
        for own, at in group.items():
            names[at] = form.format(top=top, own=own)
    return names
