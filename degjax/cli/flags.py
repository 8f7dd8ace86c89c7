"""The flags of `degjax analyse`. Each stands for a key of a study file, and nothing slow is imported here."""

import argparse
import math
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

EXAMPLES = """\
examples:
  degjax analyse leds.xlsx --threshold 70% --use 35C --report report.html
  degjax analyse leds.xlsx --threshold 70% --use 35C --required 50000h
  degjax analyse resistors.csv --threshold 1.2 --use kelvin=323 --use volts=5 --write-study study.toml"""

_AMOUNT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,][^,]*?)?\s*")


class Amount(NamedTuple):
    """A number as it was typed, and the `unit` after it, if any."""

    number: float
    unit: str


class Use(NamedTuple):
    """The level of a stress in service. The `column` is empty if it was left to be found."""

    column: str
    level: Amount


def path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))


def _amount(text: str, example: str) -> Amount:
    if (found := _AMOUNT.fullmatch(text)) is None or not math.isfinite(float(found[1])):
        raise argparse.ArgumentTypeError(f"write it like {example}, with no comma; not {text!r}")
    return Amount(float(found[1]), found[2] or "")


def _threshold(text: str) -> float | str:
    number, unit = _amount(text, "840 or 70%")
    if unit not in ("", "%"):
        raise argparse.ArgumentTypeError(
            f"give the reading alone, in the unit of the file, or a share; not {text!r}"
        )
    return f"{number:.15g}%" if unit else number


def _use(text: str) -> Use:
    column, _, level = text.rpartition("=")
    return Use(column.strip(), _amount(level, "35C or volts=5"))


def _required(text: str) -> Amount:
    if (amount := _amount(text, "50000, 50000h or 10years")).number <= 0:
        raise argparse.ArgumentTypeError(f"a life is above 0, not {text!r}")
    return amount


def _share_above(least: float) -> Callable[[str], float]:
    def share(text: str) -> float:
        number, unit = _amount(text, "0.9 or 90%")
        number /= 100 if unit == "%" else 1
        if unit not in ("", "%") or not least < number < 1:
            raise argparse.ArgumentTypeError(
                f"give a share between {least:g} and 1, such as 0.9 or 90%; not {text!r}"
            )
        return number

    return share


def _pair(text: str) -> tuple[str, str]:
    name, equals, setting = text.partition("=")
    if not (name and equals and setting):
        raise argparse.ArgumentTypeError(f"write it as NAME=VALUE, not {text!r}")
    return name, setting


#: The options of `dj.read` that a flag hands on as they are: the type, a name for the value, and the help.
READING: dict[str, tuple[Callable[[str], object], str, str]] = {
    "time": (str, "COLUMN", "the column of times"),
    "value": (str, "COLUMN", "the column of readings"),
    "layout": (
        str,
        "NAME",
        "long (a row for each reading), wide (a column for each unit) or rows (a row for each)",
    ),
    "sheet": (str, "NAME", "the sheet of a workbook, or all"),
    "start": (float, "READING", "the reading of a new unit, if there is none at time 0"),
    "direction": (str, "WAY", "up or down, if the readings do not make it clear"),
    "transform": (str, "log", "model the logarithm of the readings"),
    "resolution": (float, "STEP", "the step to which each reading was rounded"),
    "censored": (str, "COLUMN", "true where a specimen's real value is above its reading"),
    "between": (str, "HOW", "steps or ramps: how stress changes from one reading to the next"),
    "time_unit": (str, "UNIT", "hours, days, ...; timestamps need it"),
    "origin": (str, "WHEN", "for timestamps, time 0: a date, first or unit"),
    "date_format": (str, "FORMAT", "dmy, mdy, ymd, excel, unix or a pattern"),
    "header_row": (int, "NUMBER", "the row with the column names, counted from 1"),
    "separator": (str, "CHARACTER", "between the fields of a text file"),
    "decimal": (str, "MARK", "a point or a comma"),
    "encoding": (str, "NAME", "of a text file, such as cp1251"),
}
#: The flag for each key of a study that has one.
FLAGS = {
    name: "--" + name.replace("_", "-")
    for name in (*READING, "unit", "where", "words", "repeats", "batch", "threshold")
}


def add_to(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", type=path, nargs="+", metavar="FILE", help="the readings: text, a workbook or Parquet"
    )
    asked = parser.add_argument_group("the question").add_argument
    asked(
        "--threshold",
        type=_threshold,
        required=True,
        metavar="READING",
        help="the reading at which a unit has failed, or the share of its start that is left then, such as 70%%",
    )
    asked(
        "--use",
        type=_use,
        action="append",
        default=[],
        metavar="[COLUMN=]LEVEL",
        help="the stress in service, such as 35C or volts=5; once for each stress",
    )
    asked("--required", type=_required, metavar="LIFE", help="a life to be met, such as 50000h or 10years")
    asked(
        "--quantile",
        type=_share_above(0),
        metavar="SHARE",
        help="the share failed (default: 0.1, the B10 life)",
    )
    asked("--confidence", type=_share_above(0.5), metavar="SHARE", help="of the bound (default: 0.95)")
    table = parser.add_argument_group("the table, where it is not clear").add_argument
    table(
        "--unit", action="append", default=[], metavar="COLUMN", help="the column, or columns, naming a unit"
    )
    table("--destructive", action="store_true", help="each row is a specimen of its own")
    table("--batch", metavar="COLUMN", help="the column of lots or wafers")
    table(
        "--ignore",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a column that only looks like a stress",
    )
    for flag, form, purpose in (
        ("--law", "COLUMN=LAW", "a stress's law, such as volts=Exponential"),
        ("--where", "COLUMN=VALUE", "keep only these rows"),
        ("--words", "WORD=MEANING", "what a word in the cells stands for, such as RT=23"),
    ):
        table(flag, type=_pair, action="append", default=[], metavar=form, help=purpose)
    table("--repeats", action="store_true", help="several readings of a unit at one time are repeats")
    for name, (kind, form, purpose) in READING.items():
        table(FLAGS[name], type=kind, metavar=form, help=purpose)
