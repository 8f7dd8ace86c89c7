"""Damaged tables and files through the readers, which may raise nothing but `DataError`.

    python -m benchmarks.fuzz [--cases 100000] [--case N]

A case is a random laboratory file with a few cells, lines, bytes or XML tags changed, and sometimes the wrong options.
Whatever is read must also print, give its table and survive pickling. A warning that is not degjax's own is a fault.
"""

import argparse
import datetime
import io
import pickle
import random
import re
import time
import traceback
import warnings
import zipfile
from collections import Counter
from functools import partial
from pathlib import Path

import pandas as pd

import degjax as dj
from benchmarks import laboratories as labs
from benchmarks.journal import Journal, Row

CELLS = [
    *(
        None,
        "",
        " ",
        "NA",
        "-",
        "FAIL",
        "open",
        "<0.1",
        "> 5",
        "<",
        "<LOD",
        "ND",
        "RT",
        "Initial",
        "T0",
        "Total",
        "Mean",
    ),
    *(
        "85°C",
        "358 K",
        "°C",
        "2 wk",
        "48 h",
        "Day 7",
        "5 cycles",
        "1e400",
        "1e308 h",
        "-5 h",
        "350 mA",
        "1 A",
        "97%",
    ),
    *(
        "1,234",
        "1.234",
        "1 234,5",
        "١٢",
        "²",
        "#DIV/0!",
        "#",
        '"',
        "a\nb",
        "2024-01-05",
        "1/2/2024",
        "36:30:00",
    ),
    *(
        "LED",
        "Hours",
        "Temp",
        "Lumens",
        "source",
        "unit",
        "time",
        "Control",
        "Rep",
        "Oven",
        "(h)",
        "Lumens: status",
    ),
    *("Lumens: repeats", "below", "A1", 0, 1, -1, 500, 0.5, 1e300, 1e-300, 10**20, True),
]
OPTIONS = [
    *({"layout": each} for each in ("long", "wide", "rows", None)),
    *({"unit": each} for each in (None, "unit", ["Temp", "LED"], ["source", "LED"], ["LED"], "Temp")),
    *({"time": "time"}, {"value": "value"}, {"time": "source"}, {"value": "Temp"}, {"censored": "Temp"}),
    *(
        {"where": each}
        for each in ({"Temp": 85}, {"LED": ["A1", 2]}, {"source": "Oven 85"}, {"Hours": [0, None]})
    ),
    *({"words": each} for each in ({"RT": 23, "ND": "<0.1"}, {"0": ""}, {"Temp": 5, "initial": "FAIL"})),
    *({"stresses": each} for each in (["Temp"], ["Temp", "Oven"], {"volts": 5}, {"rh": {"Oven 85": 60}})),
    *({"time_unit": each} for each in ("days", "cycles")),
    *(
        {"repeats": True},
        {"repeats": False},
        {"header_row": 2},
        {"decimal": ","},
        {"separator": " "},
        {"sheet": "all"},
    ),
    *({"sheet": [0]}, {"start": 100}, {"transform": "log"}, {"origin": "first"}, {"date_format": "excel"}),
]
BATCH = 1000


def with_cells_changed(grid: labs.Grid, rng: random.Random) -> labs.Grid:
    grid = [list(row) for row in grid]
    for _ in range(rng.choice([0, 0, 1, 1, 1, 2, 4])):
        row = rng.randrange(min(len(grid), rng.choice([2, 99, 99, 99])))
        at, cell = rng.randrange(len(grid[row]) or 1), rng.choice(CELLS)
        match rng.randrange(18):
            case 0:
                grid = grid[: row + 1]
            case 1:
                grid.insert(rng.randrange(len(grid) + 1), list(grid[row]))
            case 2:
                grid = [cells[:at] + cells[at + 1 :] for cells in grid]
            case 3:
                grid = [grid[0], *([*cells[:at], cell, *cells[at + 1 :]] for cells in grid[1:])]
            case 4:
                grid = [[*cells[:at], rng.choice(CELLS), *cells[at:]] for cells in grid]
            case 5:
                noisy = [
                    [x + rng.gauss(0, 0.1) if isinstance(x, float) else x for x in cells]
                    for cells in grid[1:]
                ]
                grid += noisy
            case _:
                grid[row][at : at + 1] = [cell]
    return grid


def with_bytes_changed(raw: bytes, rng: random.Random) -> bytes:
    data = bytearray(raw)
    for _ in range(rng.choice([1, 1, 3, 10])):
        at, size = rng.randrange(len(data) + 1), rng.choice([1, 1, 2, 4, 30])
        pieces = [
            b"",
            rng.randbytes(size),
            b"\xff" * size,
            bytes(size),
            data[at : at + size] * 2,
            b'"',
            b"\n",
            b";",
            b" ",
        ]
        data[at : at + size] = rng.choice(pieces)
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.05 else data)


def with_xml_changed(raw: bytes, rng: random.Random) -> bytes:
    with zipfile.ZipFile(io.BytesIO(raw)) as source, zipfile.ZipFile(out := io.BytesIO(), "w") as target:
        chosen = rng.choice(
            [name for name in source.namelist() if re.search("sheet|content|workbook|styles", name)]
        )
        for name in source.namelist():
            xml = source.read(name)
            if name == chosen and (spots := list(re.finditer(rb'"[^"<>]*"|<v>[^<]*</v>|</[^<>]*>', xml))):
                spot = rng.choice(spots)
                texts = [
                    b'""',
                    b'"e"',
                    b'"XFD1048576"',
                    b'"A0"',
                    b'"A4000000000"',
                    b'"999999999"',
                    b'"percentage"',
                ]
                tags = [b"", b"<f>1</f>", b"<f>1</f><v>0</v>", b"<v>1e999</v>", b"<v>NaN</v>", b"<v>-1</v>"]
                xml = (
                    xml[: spot.start()]
                    + rng.choice(texts if spot[0][:1] == b'"' else tags)
                    + xml[spot.end() :]
                )
            target.writestr(name, xml)
    return out.getvalue()


def as_frame(grid: labs.Grid, rng: random.Random) -> pd.DataFrame:
    width = max(map(len, grid))
    frame = pd.DataFrame([row + [None] * (width - len(row)) for row in grid], dtype=object)
    frame = frame.iloc[1:].set_axis(frame.iloc[0].tolist(), axis=1).infer_objects()
    if frame.size and rng.random() < 0.1:
        frame = frame.astype(object)
        frame.iat[0, rng.randrange(frame.shape[1])] = rng.choice(
            [[1], datetime.date(2024, 1, 5), pd.NaT, b"x", 1j]
        )
    return frame


def case(number: int) -> tuple[object, dict[str, object]]:
    rng = random.Random(number)
    written = rng.choice(labs.LAYOUTS)(labs.random_test(rng), rng)
    written = written._replace(
        grids={name: with_cells_changed(grid, rng) for name, grid in written.grids.items()}
    )
    kind = rng.choices(["text", "frame", "parquet", "xlsx", "xls", "ods"], [74, 16, 4, 3, 2, 1])[0]
    source: object
    if kind in ("frame", "parquet"):
        frames, options = (
            [as_frame(grid, rng) for grid in written.grids.values()],
            labs.NAMES | written.options,
        )
        source = frames if len(frames) > 1 else frames[0]
        if kind == "parquet":
            plain = frames[0].astype(str).set_axis(map(str, frames[0].columns), axis=1)
            source = io.BytesIO(
                with_bytes_changed(plain.loc[:, ~plain.columns.duplicated()].to_parquet(), rng)
            )
    else:
        files, options = labs.saved(written, kind, rng)
        if kind in ("xlsx", "ods") and rng.random() < 0.6:
            files = [with_xml_changed(files[0], rng)]
        elif rng.random() < (0.15 if kind == "text" else 0.6):
            files[0] = with_bytes_changed(files[0], rng)
        source = labs.opened(files)
    if rng.random() < 0.2:
        options = {}
    for _ in range(rng.choice([0, 0, 0, 0, 0, 1, 1, 2])):
        options = options | rng.choice(OPTIONS)
    return source, options


def use(number: int, source: object, options: dict[str, object]) -> None:
    shared = {name: options[name] for name in ("sheet", "time_unit", "decimal") if name in options}
    if number % 50 == 1:
        repr(dj.read_failures(source, "Hours", "Temp", "Lumens", **shared))
    elif number % 50 == 2:
        dj.History(source, time="Hours", **shared).tracks(None, "hours")
    else:
        data = pickle.loads(pickle.dumps(dj.read(source, **options)))
        assert len(data.to_frame()) == len(data) > 0 and repr(data) and data.place(0)
        if data.has("Temp"):
            data.column("Temp")


def outcome(number: int) -> tuple[str, float]:
    """ "read", "refused" or the fault, and the seconds that it took."""
    source, options = case(number)
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", dj.DegjaxWarning)
        try:
            use(number, source, options)
            result = "read"
        except dj.DataError:
            result = "refused"
        except Exception as error:
            frames = [each for each in traceback.extract_tb(error.__traceback__) if "degjax" in each.filename]
            where = f"{Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
            result = f"{type(error).__name__} at {where}: {str(error)[:80]}"
    return result, time.perf_counter() - began


def batch(first: int) -> Row:
    results = {number: outcome(number) for number in range(first, first + BATCH)}
    counts = Counter(result for result, _ in results.values())
    faults = {result: number for number, (result, _) in results.items() if result not in ("read", "refused")}
    listed = "".join(f"case {number}: {fault}\n" for fault, number in faults.items())
    slowest = max(seconds for _, seconds in results.values())
    return {"read": counts["read"], "refused": counts["refused"], "slowest": slowest, "faults": listed}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--case", type=int, help="run this one alone, and show its traceback")
    parser.add_argument("--journal", type=Path, default=Path("fuzz.jsonl"))
    options = parser.parse_args()
    if options.case is not None:
        source, given = case(options.case)
        print(given)
        warnings.simplefilter("error", RuntimeWarning)
        return use(options.case, source, given)
    journal, rows = Journal(options.journal), []
    for first in range(options.first, options.first + options.cases, BATCH):
        rows.append(journal.result(str(first), partial(batch, first)))
        print(rows[-1]["faults"], end="", flush=True)
    read, refused = (sum(float(row[name]) for row in rows) for name in ("read", "refused"))
    print(
        f"{len(rows) * BATCH:,} cases: {read:,.0f} read, {refused:,.0f} refused with DataError, "
        f"{len(rows) * BATCH - read - refused:,.0f} faults. "
        f"The slowest took {max(row['slowest'] for row in rows):.1f} s."
    )


if __name__ == "__main__":
    main()
