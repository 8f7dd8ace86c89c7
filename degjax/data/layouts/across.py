"""A table with a row for each unit and a column for each time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from degjax.data.layouts.matrix import Matrix, Wishes, lengthened, spread_over_groups
from degjax.data.layouts.names import names_group, names_index, names_stress, names_summary, names_unit
from degjax.data.layouts.rough import blanks, rough_column, roughly
from degjax.data.layouts.selection import Selection
from degjax.errors import DataError, Option
from degjax.io.cells import is_blank, is_missing, key, matches
from degjax.io.numerals import could_be_number
from degjax.io.quantities import is_measure
from degjax.io.spans import Span, looks_timed, names_time, of_one_quantity, split_span, time_headings
from degjax.io.table import Table, label_text
from degjax.io.units import TIME_UNITS, Unit, unit_of_time

if TYPE_CHECKING:
    from jaxtyping import Bool, Int

_OTHER_LAYOUTS = (
    " If the times are in a column, leave "
    + Option("layout")
    + " out, or give "
    + Option("layout", "wide")
    + "."
)


def from_rows(table: Table, time: str, wishes: Wishes, selection: Selection) -> Table:
    """Any column that is not a time holds for the whole row. A row that is named as a stress holds for all units."""
    headings = [selection.meaning(label_text(each)) for each in table.headings]
    if not (timed := time_headings(headings)):
        raise DataError(
            'With layout="rows" the times are the headings, as in "0", "500 h" or "Day 7", in rising order, but '
            f"these are {', '.join(map(repr, headings[:12]))}." + _OTHER_LAYOUTS + table.advice
        )
    spans = of_one_quantity(timed, wishes.value)
    _check_header(table, spans)
    _announce_other_quantities(table, timed, spans, wishes.value)
    others = [at for at in range(len(headings)) if at not in timed]
    label = _label_column(table, others, min(spans), wishes)
    others = [at for at in others if at != label and not blanks(table, at).all()]
    _check_untimed(table, others, spans)

    times, rows, when = _blocks(table, [at for at in (label, *others) if at is not None], spans)
    if not rows:
        raise DataError("The table has a header but no rows of data. Check the file, or the filter on it.")
    table = table.taken(np.array(rows))
    table = _with_groups(table, others)
    kept = selection.rows(table, [table.headings[at] for at in others])
    if not len(kept):
        return table.taken(kept)
    table = table.taken(kept)

    labels = [str(at + 1) for at in kept] if label is None else [*map(label_text, table.cells(label))]
    if label is None:
        table.notes.append("The rows have no labels, so the units are numbered from 1.")
    block = table.frame.iloc[:, list(spans)]
    numeric = all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in block.dtypes)
    if unit := _stated_unit(table, label, min(spans)):
        table.units[time] = unit
    matrix = Matrix(
        labels,
        block.to_numpy(float if numeric else object),
        time,
        pd.array(np.array(times, object), dtype=object),
        np.array(when)[kept],
        np.arange(len(table))[:, None],
        "rows",
        table.place,
        {str(table.headings[at]): table.cells(at).to_numpy() for at in others if headings[at]},
    )
    for _, cells in table.above:
        name = next((label_text(cell) for cell in cells[: min(spans)] if not is_blank(cell)), "")
        levels = [cells[at] for at in spans]
        if wishes.stresses.named_by(name) and not table.has(name) and sum(map(is_measure, levels)) > 1:
            matrix.by_time[name] = np.array(spread_over_groups(levels) or levels, object)
    if label is not None and names_unit(headings[label]) and wishes.unit == ("unit",):
        wishes = wishes._replace(unit=(headings[label],))
    return lengthened(matrix, table, wishes)


def _announce_other_quantities(
    table: Table, timed: dict[int, Span], spans: dict[int, Span], value: str
) -> None:
    """A whole series of another quantity needs no word, if the user has chosen this one by its name."""
    stem = spans[max(spans)].stem
    chosen = bool(stem) and key(value).startswith(stem)
    times = {span.number for span in spans.values()}
    if others := [at for at in timed if at not in spans and not (chosen and timed[at].number in times)]:
        names = [label_text(table.headings[at]) for at in (*others[:6], max(spans))]
        table.announce(
            f"The columns {', '.join(map(repr, names[:-1]))}{', ...' * (len(others) > 6)} were not read, since they "
            f"seem to be of another quantity than {names[-1]!r}. If they are readings of {value}, say what each "
            "heading stands for with " + Option("words", {names[0]: ...}) + "."
        )


def _check_header(table: Table, spans: dict[int, Span]) -> None:
    """Bare numbers that rise may be a row of readings."""
    for place, cells in table.above[-1:]:
        words = [label_text(cell) for cell in cells]
        if (
            all(words)
            and len(set(words)) == len(words)
            and not any(map(looks_timed, words))
            and any(map(names_time, words))
        ):
            raise DataError(f"The header in {place} names a column of times, and no times." + _OTHER_LAYOUTS)
    if all(span.unit is None and could_be_number(span.number) for span in spans.values()):
        times = roughly(np.array([span.number for span in spans.values()], object), table.notation)
        below = pd.DataFrame({at: rough_column(table, at) for at in spans})
        low, high = below.min().to_numpy(), below.max().to_numpy()
        if (
            len(table) > 2
            and np.all(np.abs(times - (low + high) / 2) <= 1.5 * (high - low))
            and np.any(times % 1 > 0)
        ):
            raise DataError(
                f"The headings {', '.join(span.number for span in list(spans.values())[:5])} are much like the numbers "
                "below them, and so look like readings. Put a row of times above the readings, with their unit."
            )


def _label_column(table: Table, others: list[int], first_time: int, wishes: Wishes) -> int | None:
    headings = [label_text(each) for each in table.headings]
    for name in reversed(wishes.unit):
        found = [at for at in matches(name, headings) if at in others]
        if found and (len(wishes.unit) == 1 or not (wishes.stresses.named_by(name) or names_group(name))):
            return found[0]
    listed = [at for name in wishes.unit for at in matches(name, headings)]
    spare = [
        at
        for at in others
        if at < first_time and at not in listed and not wishes.stresses.named_by(headings[at])
    ]
    spare = [at for at in spare if not blanks(table, at).all()]

    def all_differ(at: int) -> bool:
        return len(table.distinct(at)[1]) > 0.9 * len(table)

    words = [at for at in spare if np.isnan(rough_column(table, at)).all()]
    choices = [
        *(at for at in spare if names_unit(headings[at])),
        *(
            at
            for at in spare
            if all_differ(at) and (at in words or names_index(headings[at]) or names_time(headings[at]))
        ),
        *(at for at in words if not headings[at] or names_time(headings[at])),
        *(at for at in listed if at in others and len(listed) == len(wishes.unit)),
    ]
    if choices and headings[choices[0]] and wishes.unit != ("unit",) and choices[0] not in listed:
        table.notes.append(f"The units' labels were taken from column {headings[choices[0]]!r}.")
    return choices[0] if choices else None


def _check_untimed(table: Table, others: list[int], spans: dict[int, Span]) -> None:
    """A column among the times, or after them, whose numbers are like the readings."""
    readings = np.concatenate([rough_column(table, at) for at in spans])
    if np.isnan(readings).all():
        return
    low, high = np.nanmin(readings), np.nanmax(readings)
    for at in others:
        values, name = rough_column(table, at), label_text(table.headings[at])
        values = values[~np.isnan(values)]
        alike = len(values) and low - (high - low) <= np.median(values) <= high + (high - low)
        varied = len(np.unique(values)) > len(values) / 2 and not (names_stress(name) or names_group(name))
        if (
            alike
            and varied
            and at >= min(spans) - 1
            and not (names_summary(name, True) or names_unit(name) or (names_index(name) and at < min(spans)))
        ):
            if not name:
                raise DataError(
                    f"Column number {at + 1} has readings but no time above them. Give it, or remove them."
                )
            text = (
                f"Column {name!r} has numbers like the readings, but its heading is no time that degjax knows"
            )
            remedy = " If they are readings, give their time with " + Option("words", {name: ...}) + "."
            if name[0].isdigit():
                raise DataError(text + "." + remedy + " If not, remove or rename the column.")
            table.announce(text + ", so they were not read as such." + remedy)


def _blocks(
    table: Table, columns: list[int], spans: dict[int, Span]
) -> tuple[list[str], list[int], list[Int[np.ndarray, " times"]]]:
    """All the times; the rows of readings; and for each, which of the times are its own, or -1.

    A block of rows may have a header of its own, with other times.
    """
    times, rows, when = [span.text for span in spans.values()], [], []
    latest = np.arange(len(spans))
    for row, again in enumerate(_headers_again(table, columns, spans)):
        if again:
            own = [label_text(cell) for cell in table.frame.iloc[row, list(spans)]]
            latest = np.array([len(times) + k if text else -1 for k, text in enumerate(own)])
            times += [(split_span(text) or Span(text)).text for text in own]
        else:
            rows.append(row)
            when.append(latest)
    return times, rows, when


def _repeats_heading(table: Table, at: int) -> Bool[np.ndarray, " rows"]:
    heading = key(label_text(table.headings[at]))
    return table.rows_where(at, lambda cell: key(label_text(cell)) == heading)


def _headers_again(table: Table, columns: list[int], spans: dict[int, Span]) -> Bool[np.ndarray, " rows"]:
    """The rows that repeat the header's names. With no names, those that repeat its times."""
    named = [at for at in columns if label_text(table.headings[at]) and at < min(spans)] or list(spans)
    again = np.ones(len(table), bool)
    for at in named:
        again &= _repeats_heading(table, at)
    for row in np.flatnonzero(again):
        again[row] = bool(time_headings([label_text(cell) for cell in table.frame.iloc[row, list(spans)]]))
    return again


def _with_groups(table: Table, columns: list[int]) -> Table:
    """An oven or a lot may be named only on the first of its rows."""
    for at in columns:
        cells, name = table.cells(at).tolist(), table.headings[at]
        several = sum(not is_missing(cell) for cell in cells) > 1
        if (several or names_stress(name) or names_group(name)) and (spread := spread_over_groups(cells)):
            table = table.with_columns({name: np.array(spread, object)})
            table.notes.append(f"An empty cell of {name!r} was taken to be the same as the one above it.")
    return table


def _stated_unit(table: Table, label: int | None, first_time: int) -> Unit | None:
    """The header's corner, or a cell above the times, may say what they count."""
    said = [label_text(cells[first_time]) for _, cells in table.above[-1:]]
    said += [] if label is None else [label_text(table.headings[label])]
    return next((TIME_UNITS[name] for name in map(unit_of_time, said) if name), None)
