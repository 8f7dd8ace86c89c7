"""From a file or a DataFrame to checked degradation data."""

from collections.abc import Mapping

import numpy as np

from degjax.data.elapsed import ElapsedTime, Origin
from degjax.data.gauge import Gauge
from degjax.data.history import History
from degjax.data.log import StressLog
from degjax.data.readings import Columns, Data
from degjax.data.specimens import numbered
from degjax.data.starts import contradiction, unlike_starts
from degjax.data.wide import StressesInput, WideStresses, lengthen
from degjax.errors import Call, DataError, Option, suggest, warn
from degjax.io.cells import SUMMARIES, Cell
from degjax.io.options import Dialect, WantedColumns
from degjax.io.sources import TableInput, check_columns, read_table
from degjax.io.stated import OPTIONS_SHEET

_PLACEHOLDERS = (-999, -9999, -99999, -999.9, -999.99, 9999, 99999, 9.9e37, 9.91e37)
#: Readings at time 0 that are so many times a given start, or it so many times them, refute it.
_FAR_OFF = 1.5


def read(
    source: TableInput | Data,
    *,
    unit: str | None = "unit",
    time: str = "time",
    value: str = "value",
    start: float | None = None,
    direction: str | None = None,
    transform: str | None = None,
    resolution: float | None = None,
    censored: str | None = None,
    between: str | None = None,
    history: History | None = None,
    layout: str = "long",
    stresses: StressesInput | None = None,
    time_unit: str | None = None,
    origin: Origin | None = None,
    date_format: str | None = None,
    sheet: str | int | None = None,
    header_row: int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Data:
    """Read degradation paths from a file or a DataFrame.

    Rows may be in any order. An empty reading is bridged: the increment spans the gap. Other columns
    stay available as stresses; the stress on a row is the one in force since the unit's previous reading.

    Args:
        source: A path or open file (CSV, TSV, space-aligned text or .xlsx, up to 2 GiB), a DataFrame,
            or a `Data` whose `start`, `direction`, `transform`, `resolution`, `between` or `history` is to be changed.
        unit, time, value: The columns with the unit's label, the time and the reading. Case and
            spacing do not matter. With `unit=None` each row is a specimen of its own, as in a destructive test.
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
        layout: "long" for a row for each reading; "wide" for a time column and a column for each unit.
        stresses: For a wide table, a list of its stress columns, or a dict from a stress's name to one
            level or to a dict of each unit's level.
        time_unit: For timestamps, the unit to count in: "seconds", "minutes", "hours", "days",
            "weeks", "months" or "years".
        origin: For timestamps, time 0: a date, a column of dates, "first" (the earliest reading) or
            "unit" (each unit's first reading). Not needed if all units are first read at time 0.
        date_format: "dmy", "mdy", "ymd", "excel", "unix" or a `strptime` pattern.
        sheet: A sheet's name, or its position from 0.
        header_row: The line or row with the column names, counted from 1.
        separator: The character between fields; " " for columns aligned with spaces.
        decimal: "." or ",".
        encoding: A text file's encoding, such as "cp1251".

    The last six are found from the file; where it is ambiguous, a `DataError` names the one to give.
    """
    if layout not in ("long", "wide"):
        raise DataError(f'layout must be "long" or "wide", not {layout!r}.')
    if layout == "long" and stresses is not None:
        raise DataError('stresses= is for layout="wide". In a long table any column can be a stress.')
    dialect = Dialect(sheet, header_row, separator, decimal, encoding)
    elapsed = ElapsedTime(time_unit, origin, date_format)
    columns = Columns("unit" if unit is None else unit, time, value)
    gauge = Gauge(start, direction, transform, resolution)
    if isinstance(source, Data):
        if layout != "long" or dialect != Dialect() or elapsed != ElapsedTime():
            raise DataError("The source has been read already, so options for files do not apply to it.")
        data = _again(source, columns, gauge, unit is None, censored, between, history)
        if start is not None and data is not source:
            _check_start(data)
        return data

    if layout == "wide":
        levels = WideStresses(stresses)
        table = read_table(source, WantedColumns(time, heads_row=levels.named_by), dialect)
        check_columns(table, time=time)
        table = lengthen(table, columns, levels)
    else:
        named = {role: name for role, name in columns._asdict().items() if role != "unit" or unit is not None}
        table = read_table(
            source, WantedColumns(time, (value,) if unit is None else (unit, value), unit), dialect
        )
        hint = ""
        if not table.has(columns.unit) and not table.has(value):
            hint = ' If each unit has its own column, give layout="wide".'
        elif unit is not None and not table.has(unit):
            hint = (
                " If each row is a specimen of its own, give "
                + Option("unit", None)
                + " and use "
                + Call("Destructive")
                + "."
            )
        check_columns(table, hint, **named)
    gauge, ramps, specimens = _as_stated(table.stated, gauge)
    between = "ramps" if ramps and between is None and history is None else between
    zero = elapsed.apply(table, time, unit)
    if unit is None:
        table, name = numbered(table)
        columns = columns._replace(unit=name)
    data = Data(
        table,
        columns,
        **vars(gauge),
        time_unit=elapsed.time_unit,
        specimens=specimens or unit is None,
        censored=censored,
        between=between,
        history=None
        if history is None
        else StressLog.of(history, table, columns.unit, elapsed.time_unit, zero),
    )
    _warn_of_slips(data)
    _check_start(data, zero is not None and origin is None)
    return data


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


def _warn_of_slips(data: Data) -> None:
    """Point out what is allowed but seldom meant."""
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


def _check_start(data: Data, zero_assumed: bool = False) -> None:
    """Refuse a given start that the readings contradict, and point out rows at time 0 that it overrides."""
    if (start := data.given_start) is None:
        return
    at_zero = data.value[(data.time == 0) & ~np.isnan(data.value)]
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
