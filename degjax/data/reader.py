"""From a file or a DataFrame to checked degradation data."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from degjax.data.elapsed import ElapsedTime, Origin
from degjax.data.gauge import Gauge
from degjax.data.history import History
from degjax.data.layouts.arrangement import Arrangement
from degjax.data.layouts.gathering import gathered
from degjax.data.layouts.identity import check_reuse, with_joint_labels
from degjax.data.layouts.repeats import has_repeats, with_repeats_merged
from degjax.data.layouts.selection import Selection, Where, Words
from degjax.data.layouts.stresses import StatedStresses, StressesInput
from degjax.data.log import StressLog
from degjax.data.readings import Columns, Data
from degjax.data.slips import check_start, warn_of_slips
from degjax.data.specimens import numbered
from degjax.errors import DataError, suggest
from degjax.io.cells import Cell
from degjax.io.limits import within_memory
from degjax.io.options import Dialect, Sheets
from degjax.io.sources import TableInput, check_columns, is_several
from degjax.io.stated import OPTIONS_SHEET
from degjax.io.table import Table


def read(
    source: TableInput | Data,
    *,
    unit: str | Sequence[str] | None = "unit",
    time: str = "time",
    value: str = "value",
    start: float | None = None,
    direction: str | None = None,
    transform: str | None = None,
    resolution: float | None = None,
    censored: str | None = None,
    between: str | None = None,
    history: History | None = None,
    layout: str | None = None,
    stresses: StressesInput | None = None,
    where: Where | None = None,
    words: Words | None = None,
    repeats: bool | None = None,
    time_unit: str | None = None,
    origin: Origin | None = None,
    date_format: str | None = None,
    sheet: Sheets | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read degradation paths from a file or a DataFrame.

    Rows may be in any order. An empty reading is bridged: the increment spans the gap. Other columns
    stay available as stresses; the stress on a row is the one in force since the unit's previous reading.

    Args:
        source: A path or open file (text, .xlsx, .xls, .ods or Parquet), a frame of pandas, polars or Arrow, or a
            list of those or a dict of frames, which are stacked with their names in a column `source`. Or a `Data`
            whose `start`, `direction`, `transform`, `resolution`, `between`, `history` or rows (`where`) are to be
            changed.
        unit, time, value: The columns with the unit's label, the time and the reading. Case and spacing do not
            matter, and any that is not given is found if the table makes it clear. `unit` may list several columns
            that together name a unit. With `unit=None` each row is a specimen of its own, as in a destructive test.
        start: The reading of a new unit, for units with none at time 0. Without it, a unit's first
            reading is its baseline. One that the readings contradict is refused.
        direction: "up" or "down"; inferred where the data are clear.
        transform: "log" to model the logarithm of the readings. `start` and thresholds stay on the
            scale of the readings.
        resolution: The step to which each reading was rounded.
        censored: A column that is true where the real value is above the reading. For `Destructive`.
        between: "ramps" if stress changes in a straight line, in its own units, between a unit's rows. The stress
            on the row at time 0 then counts. The default is "steps", and a fit warns if the rows look like a ramp.
        history: A chamber's log, as a `History` on the clock of the readings. A stress that it has is taken from it,
            and any other from the table.
        layout: "long" for a row for each reading, "wide" for a column for each unit, or "rows" for a row for each
            unit and a column for each time. Without it, the layout is found if the table makes it clear.
        stresses: A list of the stress columns or rows of a wide table, or a dict from a stress's name to one level
            or to a dict of the level of each unit, sheet or file.
        where: The rows to keep, as a dict from a column to a value or a list of values.
        words: What words in the cells stand for, such as {"RT": 23, "ND": "<0.1", "broken": "FAIL"}.
        repeats: Whether several readings of a unit at one time are repeats, whose scatter is the gauge's noise.
            Without it they are taken to be, with a warning, if the table makes that clear.
        time_unit: The unit to count time in: "seconds", "minutes", "hours", "kilohours", "days", "weeks",
            "months", "years" or "cycles". Timestamps need it.
        origin: For timestamps, time 0: a date, a column of dates, "first" (the earliest reading) or
            "unit" (each unit's first reading). Not needed if all units are first read at time 0.
        date_format: "dmy", "mdy", "ymd", "excel", "unix" or a `strptime` pattern.
        sheet: A sheet's name or its position from 0; or a list of those, or "all", which are stacked as files are.
        header_row: The line or row with the column names, counted from 1.
        separator: The character between fields; " " for columns aligned with spaces.
        decimal: "." or ",".
        encoding: A text file's encoding, such as "cp1251".

    The last six are found from the file; where it is ambiguous, a `DataError` names the one to give.

    Examples:
        >>> import degjax as dj
        >>> table = dj.datasets.simulated_leds()  # or the path of a file
        >>> data = dj.read(table, unit="led", time="hours", value="lumens")
        >>> len(data.units), data.direction
        (30, 'down')
    """
    if layout not in (None, "long", "wide", "rows"):
        raise DataError(f'layout must be "long", "wide" or "rows", not {layout!r}.')
    if not isinstance(repeats, bool | np.bool_ | None):
        raise DataError(f"repeats must be True or False, not {repeats!r}.")
    listed = isinstance(unit, list | tuple)
    units: tuple[str, ...] = () if unit is None else tuple(unit) if listed else (unit,)  # type: ignore[assignment]
    if listed and not 0 < len(units) == len(set(map(str, units))):
        raise DataError(f"unit must list the columns that name a unit, each once, not {unit!r}.")
    dialect = Dialect(sheet, header_row, separator, decimal, encoding)
    elapsed = ElapsedTime(time_unit, origin, date_format)
    gauge, selection = Gauge(start, direction, transform, resolution), Selection(where, words)
    if isinstance(source, Data):
        for_files = layout not in (None, "long") or len(units) > 1 or stresses is not None or words or repeats
        if for_files or dialect != Dialect() or elapsed != ElapsedTime():
            raise DataError("The source has been read already, so options for files do not apply to it.")
        columns = Columns(units[0] if units else "unit", time, value)
        data = _again(_chosen(source, selection), columns, gauge, unit is None, censored, between, history)
        if start is not None and data is not source:
            check_start(data)
        return data

    with within_memory(), np.errstate(over="ignore", invalid="ignore"):
        asked = Arrangement(layout, units, time, value, is_several(source, dialect))
        table, found = gathered(source, dialect, asked, StatedStresses(stresses), selection, censored)
        gauge, ramps, specimens = _as_stated(table.stated, gauge)
        between = "ramps" if ramps and between is None and history is None else between
        table, name = with_joint_labels(table, found.unit) if found.unit else numbered(table)
        columns = Columns(name, found.time, found.value)
        table.files = table.files | (history.table.files if isinstance(history, History) else {})
        time_unit, zero = elapsed.apply(table, columns.time, name if found.unit else None)

        def checked(table: Table) -> Data:
            log = None if history is None else StressLog.of(history, table, name, time_unit, zero)
            return Data(
                table,
                columns,
                **vars(gauge),
                time_unit=time_unit,
                specimens=specimens or unit is None,
                censored=censored,
                between=between,
                history=log,
            )

        whole = None
        try:
            whole = checked(table)
        except DataError:  # a table that is in order is spared the search for repeats
            if censored is not None or not has_repeats(table, columns):
                raise
        if whole is None:
            kept, table = with_repeats_merged(table, columns, repeats)
            zero = zero and (np.take(zero[0], kept) if np.ndim(zero[0]) else zero[0], zero[1])
        data = checked(table) if whole is None else whole
        if not (listed or data.specimens):
            check_reuse(table, columns)
    warn_of_slips(data)
    check_start(data, zero is not None and origin is None)
    return data


def _chosen(data: Data, selection: Selection) -> Data:
    if not selection.where:
        return data
    return data.again(selection.of(data.table), replace(data.gauge, start=data.given_start))


def _as_stated(stated: Mapping[str, Cell], given: Gauge) -> tuple[Gauge, bool, bool]:
    """From a workbook's own options: the gauge where none is `given`, and whether it is of ramps, and of specimens."""
    choices = {"between": ("steps", "ramps"), "specimens": ("no", "yes")}
    try:
        for name, setting in stated.items():
            if name not in (known := (*vars(given), *choices)):
                raise DataError(f"There is no option {name!r}. {suggest(name, known)}")
            if name in choices and setting not in choices[name]:
                raise DataError(f"{name} cannot be {setting!r}. {suggest(setting, choices[name])}")
        fields = {name: stated.get(name) if own is None else own for name, own in vars(given).items()}
        gauge = Gauge(**fields)  # type: ignore[arg-type]
    except DataError as error:
        raise DataError(f"In the sheet {OPTIONS_SHEET!r} of the workbook: " + str(error)) from None
    return gauge, stated.get("between") == "ramps", stated.get("specimens") == "yes"


def _again(
    data: Data,
    columns: Columns,
    stated: Gauge,
    specimens: bool,
    censored: str | None,
    between: str | None,
    history: History | None,
) -> Data:
    """`data` with whatever differs from the defaults of `read`."""
    names = zip(columns, Columns(), data.columns, strict=True)
    columns = Columns(*(old if new == default else new for new, default, old in names))
    changes = {name: change for name, change in vars(stated).items() if change is not None}
    table = data.table
    if specimens and not data.specimens:
        table, name = numbered(table)
        columns = columns._replace(unit=name)
    same_stress = history is None and between in (None, data.stated_between)
    if columns == data.columns and not changes and same_stress and censored in (None, data.censored):
        return data
    check_columns(table, **columns._asdict())
    specimens |= data.specimens and columns.unit == data.columns.unit
    censored = censored or (data.censored if columns.value == data.columns.value else None)
    kept = {**vars(data.gauge), "start": data.given_start} if columns.value == data.columns.value else {}
    same_sizes = columns == data.columns and all(kept[n] == changes[n] for n in changes if n != "resolution")
    log_sizes = data.log_sizes if same_sizes else None
    time_unit = data.time_unit if columns.time == data.columns.time else None
    options = {**kept, **changes}
    return Data(
        table,
        columns,
        **options,
        log_sizes=log_sizes,
        time_unit=time_unit,
        specimens=specimens,
        censored=censored,
        between=data.stated_between if between is None else between,
        history=data.history
        if history is None
        else StressLog.of(history, table, columns.unit, time_unit, None),
    )
