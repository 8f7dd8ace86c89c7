"""The study that the flags of `degjax analyse` amount to, once the file has been looked at."""

import os
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from degjax.analysis.words import listed
from degjax.cli.candidates import stresses_in
from degjax.cli.flags import READING, Amount, Use
from degjax.cli.sections import Section, StudyError, Value
from degjax.data.layouts import names
from degjax.data.reader import read
from degjax.data.readings import Data
from degjax.data.remarks import RemarkColumns
from degjax.errors import DataError, DegjaxError, intercepting, suggest
from degjax.io.cells import key
from degjax.io.units import TEMPERATURES, TIME_UNITS, Unit, time_unit_named, unit_named
from degjax.life.threshold import share_of_start
from degjax.life.time_unit import unit_of
from degjax.life.words import figure

_PER_CENT = Unit("%", "humidity")


class Draft(NamedTuple):
    """A study whose files are as they were typed, and what was `taken` from each column, in words."""

    document: dict[str, Value]
    taken: list[str]

    def beside(self, folder: Path) -> dict[str, Value]:
        """The study, for a file in `folder`."""
        data = cast(dict[str, Value], self.document["data"])
        files = data["file"]
        moved: Value = (
            [_seen_from(folder, each) for each in files]
            if isinstance(files, list)
            else _seen_from(folder, files)
        )
        return self.document | {"data": data | {"file": moved}}


def _seen_from(folder: Path, file: Value) -> str:
    try:
        return Path(os.path.relpath(os.path.realpath(str(file)), os.path.realpath(folder))).as_posix()
    except ValueError:  # another drive
        return Path(str(file)).absolute().as_posix()


def _as_typed(text: str) -> Value:
    try:
        return float(text)
    except ValueError:
        return text


def _stated(flags: Namespace) -> dict[str, Value]:
    """The options of `read` that were given."""
    options = {name: getattr(flags, name) for name in READING if getattr(flags, name) is not None}
    if flags.destructive and flags.unit:
        raise DegjaxError(
            "With --destructive each row is a specimen, so no column names a unit. Leave --unit out."
        )
    if flags.destructive or flags.unit:
        options["unit"] = flags.unit if len(flags.unit) > 1 else next(iter(flags.unit), None)
    for column, value in flags.where:
        options.setdefault("where", {}).setdefault(column, []).append(value)
    for word, meaning in flags.words:
        options.setdefault("words", {})[word] = _as_typed(meaning)
    return options | ({"repeats": True} if flags.repeats else {})


def _arrangement(data: Data) -> dict[str, Value]:
    """The options that make the reader's guesses certain."""
    layout, columns = data.table.layout, data.columns
    roles = {"long": ("unit", "time", "value"), "wide": ("time",), "rows": ("unit",)}[layout]
    found: dict[str, Value] = {role: data.table.name(getattr(columns, role)) for role in roles}
    return (
        ({} if layout == "long" else {"layout": layout}) | found | ({"unit": False} if data.specimens else {})
    )


def _levels(data: Data, column: str) -> np.ndarray:
    """The distinct levels under which units aged. A row at time 0 may only say how warm the room was."""
    levels = data.column(column)[data.time > 0]
    return np.unique(levels[~np.isnan(levels)])


def _others(data: Data) -> list[str]:
    own = {key(name) for name in (*data.columns, *RemarkColumns.of(data.columns.value), data.censored or "")}
    own |= {key(data.table.name(name)) for name in data.columns}
    return [name for name in map(str, data.table.headings) if key(name) not in own]


def _stress_like(data: Data) -> list[str]:
    """The columns that are named as a stress is, or have the unit of one, and were not the same throughout."""
    found = []
    for name in _others(data):
        try:
            varies = len(_levels(data, name)) > 1
        except DataError:  # words, such as RT
            varies = True
            if not names.names_stress(name):
                continue
        if varies and (names.names_stress(name) or data.table.unit_at(data.table.position(name))):
            found.append(name)
    return found


def _unit_of(data: Data, column: str) -> Unit | None:
    data.column(column)  # a unit in the cells is known once they are read
    return data.table.unit_at(data.table.position(column))


def _typed_unit(level: Amount) -> Unit | None:
    if not level.unit:
        return None
    if (unit := _PER_CENT if level.unit == "%" else unit_named(level.unit)) is None:
        raise DegjaxError(
            f"--use has the unit {level.unit!r}, which is not known. Give C, K, F, or the number alone."
        )
    return unit


def _column_for(use: Use, data: Data, free: list[str]) -> str:
    if use.column:
        return data.table.name(use.column)
    if len(free) > 1 and (typed := _typed_unit(use.level)) is not None:
        kinds = {
            name: getattr(_unit_of(data, name), "kind", None) or names.kind_of_stress(name) for name in free
        }
        free = [name for name, kind in kinds.items() if kind == typed.kind] or free
    if len(free) == 1:
        return free[0]
    example = f"{figure(use.level.number, 12).replace(',', '')}{use.level.unit}"
    if free:
        raise DegjaxError(
            f"--use {example} may be meant for {' or '.join(map(repr, free))}. Say which, as in "
            f"--use {free[0]}={example}."
        )
    others = _others(data)
    raise DegjaxError(
        f"--use {example} needs a column of stress with two levels or more, and none was found"
        + (
            f" among {listed([*map(repr, others)])}. Name it, as in --use COLUMN={example}."
            if others
            else "."
        )
        + " If the test ran under one condition, leave --use out: the life is then that under this condition."
    )


def _check_scale(column: str, levels: np.ndarray, use: float, unit: Unit) -> None:
    """Refuse to take the scale of --use for a column of temperatures that looks like another."""
    in_kelvin = unit.into(TEMPERATURES["K"], use)
    if levels[-1] <= use or (unit.name != "K" and levels[0] >= in_kelvin):
        raise DegjaxError(
            f"Column {column!r} runs from {levels[0]:g} to {levels[-1]:g} and does not state its scale, which looks "
            f"like another than that of --use, {use:g} {unit.name}. Give --use on the scale of the column, or put "
            "(°C), (K) or (°F) in its heading."
        )


def _stress(data: Data, column: str, level: Amount) -> dict[str, Value]:
    stated, typed, levels = _unit_of(data, column), _typed_unit(level), _levels(data, column)
    if len(levels) < 2:
        raise DegjaxError(
            f"Column {column!r} has fewer than two levels, so the test cannot show how life depends on it. Leave "
            "that --use out: the life is then that at the level tested."
        )
    unit = stated or typed
    kind = names.kind_of_stress(column) if unit is None else unit.kind
    if unit is None and kind == "temperature":
        raise DegjaxError(
            f"Neither column {column!r} nor --use says which scale the temperatures are on. Add C, K or F, as in "
            f"--use {level.number:g}C; the column is then taken to be on the same scale."
        )
    if not stated and (named := names.kind_of_stress(column)) not in (None, kind):
        raise DegjaxError(
            f"Column {column!r} names a {named}, and --use is in {level.unit}. Correct one of them."
        )
    if stated and typed and stated.kind != typed.kind:
        raise DegjaxError(
            f"Column {column!r} is in {stated.name}, and --use in {typed.name}. Correct one of them."
        )
    use = float(f"{typed.into(stated, level.number):.12g}") if stated and typed else level.number
    law: dict[str, Value] = {"law": "RelativeHumidity" if kind == "humidity" else "PowerLaw"}
    if kind == "temperature":
        if stated is None:
            _check_scale(column, levels, use, cast(Unit, unit))
        law = {
            "law": "Arrhenius",
            "unit": next(letter for letter, each in TEMPERATURES.items() if each == unit),
        }
    high = levels[-1] if levels[-1] > use else levels[0]
    return {"column": column, **law, "use": use, "high": float(high)}


def _stresses(flags: Namespace, data: Data) -> list[dict[str, Value]]:
    ignored = [data.table.name(name) for name in [*flags.ignore, *filter(None, [flags.batch])]]
    free, found = [name for name in _stress_like(data) if name not in ignored], {}
    for use in sorted(flags.use, key=lambda use: (not use.column, not use.level.unit)):
        if (column := _column_for(use, data, free)) in found:
            raise DegjaxError(f"--use gives a level of {column!r} twice. Keep one.")
        found[column], free = _stress(data, column, use.level), [name for name in free if name != column]
    for name in free:
        example = f"{name}=35C" if names.kind_of_stress(name) == "temperature" else f"{name}=LEVEL"
        raise DegjaxError(
            f"Column {name!r} looks like a stress, and differs within the test. Give its level in service, as in "
            f'--use "{example}". If it has no effect on wear, give --ignore "{name}".'
        )
    for name, law in flags.law:
        if (column := data.table.name(name)) not in found:
            raise DegjaxError(f"--law names {name!r}, which has no --use. {suggest(name, found)}")
        found[column]["law"] = law
        if key(law) not in ("arrhenius", "eyring"):
            found[column].pop("unit", None)
    return list(found.values())


def _required(life: Amount, data: Data) -> float:
    if not life.unit:
        return life.number
    if (typed := time_unit_named(life.unit)) is None:
        raise DegjaxError(f"--required has the unit {life.unit!r}. {suggest(life.unit, TIME_UNITS)}")
    if (own := unit_of(data)) is None:
        raise DegjaxError(
            f"--required is in {typed.name}, but the file does not say what unit its times are in. Say so, as in "
            "--time-unit hours."
        )
    return float(f"{typed.into(TIME_UNITS[own], life.number):.6g}")


def _taken(flags: Namespace, data: Data, stresses: list[dict[str, Value]]) -> list[str]:
    unit, time, value = (repr(data.table.name(name)) for name in data.columns)
    unit = listed([*map(repr, flags.unit)]) if len(flags.unit) > 1 else unit
    who = "Each row is a specimen" if data.specimens else f"Units are named in {unit}"
    lines = [
        {
            "long": f"{who}, times are in {time}, and readings in {value}.",
            "rows": f"Each row is a unit, named in {unit}, with a column of readings for each time.",
            "wide": f"Times are in {time}, with a column of readings for each unit.",
        }[data.table.layout]
    ]
    try:
        laws = stresses_in(Section("", {"stress": stresses}))
    except StudyError as error:
        raise (error.__cause__ or DegjaxError(str(error).replace("in [[stress]]", "for --law"))) from None
    for law in laws:
        low, high = (figure(each, 5) for each in _levels(data, law.column)[[0, -1]])
        lines.append(
            f"The stress {law.column!r} ran from {low} to {f'{high} {law.unit_label}'.strip()}, and is taken to "
            f"follow {law.law}."
        )
    lines += ["No stress was taken, so the life is that under the conditions of the test."] * (not laws)
    lines += [f"Batches are named in {flags.batch!r}."] * bool(flags.batch)
    used = [*(law.column for law in laws), *flags.unit, *(name for name, _ in flags.where), flags.batch or ""]
    unused = [repr(name) for name in _others(data) if key(name) not in map(key, used)]
    return [*lines, f"Not used: {listed(unused)}."] if unused else lines


def draft(flags: Namespace) -> Draft:
    share_of_start(flags.threshold)
    for file in flags.files:
        if file.exists() and not (file.is_file() or file.is_dir()):
            raise DegjaxError(
                f"{str(file)!r} is a pipe or a device, and a study needs a file. Save the readings first."
            )
    files: Value = [*map(os.fspath, flags.files)] if len(flags.files) > 1 else os.fspath(flags.files[0])
    stated = _stated(flags)
    reader: Callable[..., Data] = read
    with intercepting(lambda _: None):  # the study reads it again, and says what is left to say
        data = reader(files, **stated)
    stresses = _stresses(flags, data)
    # Stacked tables may each have their own headings, so their guesses are left to be made again.
    arranged = {} if data.table.has("source") else _arrangement(data)
    options = {"file": files} | arranged | stated | ({"unit": False} if flags.destructive else {})
    asked = {
        "threshold": flags.threshold,
        "quantiles": flags.quantile and [*dict.fromkeys([flags.quantile, 0.5])],
        "level": flags.confidence,
        "required": flags.required and _required(flags.required, data),
    }
    document: dict[str, Value] = {
        "data": options | ({"batch": flags.batch} if flags.batch else {}),
        **({"stress": [*stresses]} if stresses else {}),
        "lifetime": {name: each for name, each in asked.items() if each is not None},
    }
    return Draft(document, _taken(flags, data, stresses))
