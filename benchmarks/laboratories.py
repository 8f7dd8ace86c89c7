"""Random tests, written down as laboratories write them. The reader's property tests and its fuzzer use these."""

import csv
import gzip
import io
import random
import statistics
from collections.abc import Callable
from typing import NamedTuple

Cell = str | float | None
Grid = list[list[Cell]]
NAMES = {"unit": "LED", "time": "Hours", "value": "Lumens"}


class Path(NamedTuple):
    """One unit's readings, with None for one that was missed."""

    slot: int
    label: str
    celsius: int
    values: list[float | None]


class Test(NamedTuple):
    times: list[int]
    paths: list[Path]

    def rows(self) -> list[tuple[int, int, float]]:
        """Stress, time and reading, sorted."""
        return sorted(
            (path.celsius, time, value)
            for path in self.paths
            for time, value in zip(self.times, path.values, strict=True)
            if value is not None
        )

    def ovens(self) -> dict[int, "Test"]:
        levels = dict.fromkeys(path.celsius for path in self.paths)
        return {
            level: Test(self.times, [each for each in self.paths if each.celsius == level])
            for level in levels
        }


class Written(NamedTuple):
    """A grid for each sheet or file, the options that read them, and whether they can be read without `layout`."""

    grids: dict[str, Grid]
    options: dict[str, object]
    has_stress: bool = True
    plain: bool = True


def random_test(rng: random.Random) -> Test:
    step, count = rng.choice([24, 168, 250, 480]), rng.randint(4, 7)
    times = [0, *sorted(step * each for each in rng.sample(range(1, 12), count - 1))]
    start, sign, digits = rng.choice([(1200, -1, 1), (100, -1, 2), (5.2, 1, 4), (47, 1, 2)])
    style, size, paths = (
        rng.choice(["{oven}{slot}", "LED {count}", "{count}", "S-{count:03}"]),
        rng.randint(2, 4),
        [],
    )
    for oven, celsius in enumerate(sorted(rng.sample([55, 70, 85, 105, 125], rng.randint(2, 3)))):
        for slot in range(1, size + 1):
            own, rate = start * rng.gauss(1, 0.015), 0.04 * 2**oven * rng.lognormvariate(0, 0.15) / times[-1]
            values = [round(own * (1 + sign * rate * time + rng.gauss(0, 0.001)), digits) for time in times]
            missed = rng.randrange(1, count) if rng.random() < 0.15 else None
            label = style.format(oven="ABC"[oven], slot=slot, count=len(paths) + 1)
            paths.append(
                Path(slot, label, celsius, [None if k == missed else x for k, x in enumerate(values)])
            )
    return Test(times, paths)


def _times(test: Test, rng: random.Random) -> list[Cell]:
    form = rng.choice(["{} h", "{}h", "{} hrs", "{} hours", "t = {} h"])
    mixed = rng.random() < 0.4
    later = [
        f"{time // 24} days" if mixed and time % 48 == 0 else form.format(time) for time in test.times[1:]
    ]
    return [rng.choice(["Initial", "0 h", "Baseline", "T0", 0]), *later]


def _heat(rng: random.Random) -> Callable[[int], str]:
    return rng.choice(["{}°C", "{} °C", "{}C", "{} degC"]).format


def _long(test: Test) -> Grid:
    rows = (
        [p.label, time, p.celsius, x]
        for p in test.paths
        for time, x in zip(test.times, p.values, strict=True)
    )
    return [["LED", "Hours", "Temp", "Lumens"], *rows]


def long(test: Test, rng: random.Random) -> Written:
    header, *rows = _long(test)
    rng.shuffle(rows)
    order = rng.sample(range(4), 4)
    return Written({"data": [[row[at] for at in order] for row in [header, *rows]]}, {})


def units_in_cells(test: Test, rng: random.Random) -> Written:
    header, *rows = _long(test)
    times, heat = dict(zip(test.times, _times(test, rng), strict=True)), _heat(rng)
    return Written({"data": [header, *([a, times[time], heat(level), x] for a, time, level, x in rows)]}, {})


def labels_once(test: Test, rng: random.Random) -> Written:
    grid, by_oven = _long(test), rng.random() < 0.5
    for row, above in reversed(list(zip(grid[2:], grid[1:], strict=False))):
        row[2] = None if row[0] == above[0] or (by_oven and row[2] == above[2]) else row[2]
        row[0] = None if row[0] == above[0] else row[0]
    return Written({"data": grid}, {})


def slots_reused(test: Test, rng: random.Random) -> Written:
    grid = _long(Test(test.times, [path._replace(label=str(path.slot)) for path in test.paths]))
    return Written({"data": grid}, {"unit": ["Temp", "LED"]})


def two_products(test: Test, rng: random.Random) -> Written:
    header, *rows = _long(test)
    others = [[*row[:3], row[3] and round(row[3] * 0.8, 2), "old"] for row in rows]
    return Written(
        {"data": [[*header, "Part"], *others, *([*row, "new"] for row in rows)]}, {"where": {"Part": "new"}}
    )


def _rows(test: Test, rng: random.Random) -> Grid:
    times = _times(test, rng) if rng.random() < 0.6 else list(test.times)
    return [["LED", "Temp", *times], *([path.label, path.celsius, *path.values] for path in test.paths)]


def row_per_unit(test: Test, rng: random.Random) -> Written:
    grid = _rows(test, rng)
    if rng.random() < 0.3:
        grid = [
            [*grid[0][:2], "Lumens", *[None] * (len(test.times) - 1)],
            [None, None, *grid[0][2:]],
            *grid[1:],
        ]
    elif rng.random() < 0.3:
        for row, above in reversed(list(zip(grid[2:], grid[1:], strict=False))):
            row[1] = None if row[1] == above[1] else row[1]
    return Written({"data": grid}, {"layout": "rows"})


def bare_matrix(test: Test, rng: random.Random) -> Written:
    grid = [list(test.times), *(list(path.values) for path in test.paths)]
    if rng.random() < 0.5:
        grid = [
            [label, *row]
            for label, row in zip([None, *("u" + p.label for p in test.paths)], grid, strict=True)
        ]
    return Written({"data": grid}, {"layout": "rows"}, has_stress=False, plain=False)


def _wide(test: Test) -> Grid:
    rows = ([time, *(path.values[k] for path in test.paths)] for k, time in enumerate(test.times))
    return [["Hours", *(path.label for path in test.paths)], *rows]


def two_row_header(test: Test, rng: random.Random) -> Written:
    if rng.random() < 0.3:
        test = Test(test.times, [path._replace(label=str(path.slot)) for path in test.paths])
    (header, *rows), heat = _wide(test), _heat(rng)
    top: list[Cell] = [
        rng.choice([None, "Temp"]),
        *(heat(p.celsius) if p.slot == 1 else None for p in test.paths),
    ]
    if top[0] is None and rng.random() < 0.5:
        top[0], header[0] = header[0], None
    return Written({"data": [top, header, *rows]}, {"layout": "wide", "stresses": ["Temp"]}, plain=False)


def wide_with_extras(test: Test, rng: random.Random) -> Written:
    grid, start = _wide(test), test.paths[0].values[0] or 0.0
    extras: dict[str, Callable[[], float]] = {
        rng.choice(["Control", "Ref", "Golden", "Kontrolle"]): lambda: start * rng.gauss(1, 0.0005),
        rng.choice(["Spec limit", "LSL", "Fail at", "Grenze"]): lambda: 0.7 * start,
        rng.choice(["Chamber T", "Tj", "Thermocouple", "Sensor"]): lambda: rng.gauss(185, 0.4),
        rng.choice(["If (mA)", "Drive", "I_f"]): lambda: rng.gauss(350, 0.2),
    }
    for name in rng.sample(list(extras), rng.randint(1, 4)):
        at = rng.randint(1, len(grid[0]))
        for number, row in enumerate(grid):
            row.insert(at, round(extras[name](), 4) if number else name)
    return Written({"data": grid}, {"layout": "wide"}, has_stress=False)


def wide_with_statistics(test: Test, rng: random.Random) -> Written:
    grid, ovens = _wide(test), list(test.ovens().values())
    extras = rng.choice(
        [
            {"Worst": (min, test)},
            {"Min": (min, test), "Max": (max, test)},
            {"Typical": (statistics.median, test)},
            {f"Mw{own.paths[0].celsius}": (statistics.fmean, own) for own in ovens},
        ]
    )
    for name, (figure, own) in extras.items():
        grid[0].append(name)
        for k, row in enumerate(grid[1:]):
            taken = [x for path in own.paths if (x := path.values[k]) is not None]
            row.append(round(figure(taken), 5) if taken else None)
    return Written({"data": grid}, {"layout": "wide"}, has_stress=False, plain=False)


def two_quantities(test: Test, rng: random.Random) -> Written:
    """A voltage beside each reading, under a header of two rows."""
    layout = rng.choice(["wide", "rows"])
    header, *rows = _wide(test) if layout == "wide" else _rows(test, rng)
    left, names = 1 if layout == "wide" else 2, rng.sample(["Lumens", "Vf"], 2)
    columns = [(at, name) for at in range(left, len(header)) for name in names]
    if by_quantity := rng.random() < 0.5:
        columns.sort(key=lambda column: column[1])
    tiers = [[header[at] for at, _ in columns], [name for _, name in columns]]
    top, bottom = tiers[::-1] if by_quantity else tiers
    top = [None if k and cell == top[k - 1] else cell for k, cell in enumerate(top)]
    corners = rng.sample([header[:left], [None] * left], 2)
    body = [
        [
            *row[:left],
            *(row[at] if name == "Lumens" else round(rng.gauss(3.1, 0.01), 4) for at, name in columns),
        ]
        for row in rows
    ]
    grid = [[*corners[0], *top], [*corners[1], *bottom], *body]
    return Written(
        {"data": grid}, {"layout": layout, "value": "Lumens"}, has_stress=layout == "rows", plain=False
    )


def titled_blocks(test: Test, rng: random.Random) -> Written:
    layout, seed, heat = rng.choice(["long", "rows"]), rng.random(), _heat(rng)
    word, again = rng.choice(["", "Oven ", "Temperature: "]), rng.random() < 0.5
    grid: Grid = []
    for level, own in test.ovens().items():
        block = _long(own) if layout == "long" else _rows(own, random.Random(seed))
        header, *rows = (
            [x for x, name in zip(row, block[0], strict=True) if name != "Temp"] for row in block
        )
        title: list[Cell] = [word + heat(level)]
        grid += [title, header, *rows] if again else [*[header] * (not grid), title, *rows]
    return Written({"data": grid}, {"layout": layout, "stresses": ["Temp"]}, plain=False)


def one_for_each_oven(test: Test, rng: random.Random) -> Written:
    layout, seed = rng.choice(["long", "rows"]), rng.random()
    grids = {
        f"Oven {n}": _long(own) if layout == "long" else _rows(own, random.Random(seed))
        for n, own in test.ovens().items()
    }
    if layout == "long" and rng.random() < 0.5:
        last = list(grids.values())[-1]
        last[0] = [
            rng.choice(["LED", "Sample"]),
            rng.choice(["Time (h)", "hrs"]),
            "Temperature (°C)",
            "Lumens (lm)",
        ]
    return Written(grids, {"layout": layout})


LAYOUTS = (
    *(long, units_in_cells, labels_once, slots_reused, two_products, row_per_unit),
    *(bare_matrix, two_row_header, wide_with_extras, one_for_each_oven),
    *(wide_with_statistics, two_quantities, titled_blocks),
)


def dressed(grid: Grid, rng: random.Random) -> Grid:
    """With another letter case, titles and empty rows."""
    case = rng.choice([str, str, str.upper, str.lower])
    rows = [[case(cell) if isinstance(cell, str) else cell for cell in row] for row in grid]
    for _ in range(rng.choice([0, 0, 1, 3])):
        rows.insert(rng.randint(1, len(rows)), [None] * rng.choice([0, len(grid[0])]))
    titles: list[Grid] = [
        [],
        [["Lumen maintenance, lot 7"]],
        [["Life test"], ["Operator", "QA"], []],
        [["# run 2"]],
    ]
    return [*rng.choice(titles), *rows]


def as_text(grid: Grid, rng: random.Random) -> bytes:
    separator = rng.choice(",;\t|")
    mark = "." if separator == "," else rng.choice(".,")
    cells = [[str(x).replace(".", mark) if isinstance(x, float) else x for x in row] for row in grid]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    end = rng.choice(["\n", "\r\n"])
    csv.writer(out := io.StringIO(), delimiter=separator, quoting=quoting, lineterminator=end).writerows(
        cells
    )
    raw = out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), "replace")
    return gzip.compress(raw, mtime=0) if rng.random() < 0.1 else raw


def as_xlsx(grids: dict[str, Grid]) -> bytes:
    import xlsxwriter

    with xlsxwriter.Workbook(out := io.BytesIO(), {"in_memory": True}) as book:
        for name, grid in grids.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(grid):
                sheet.write_row(number, 0, row)
    return out.getvalue()


def as_xls(grids: dict[str, Grid]) -> bytes:
    import xlwt

    book = xlwt.Workbook()
    for name, grid in grids.items():
        sheet = book.add_sheet(name)
        for number, row in enumerate(grid):
            for at, cell in enumerate(row):
                sheet.write(number, at, cell)
    book.save(out := io.BytesIO())
    return out.getvalue()


def as_ods(grids: dict[str, Grid]) -> bytes:
    import pandas as pd

    with pd.ExcelWriter(out := io.BytesIO(), engine="odf") as book:
        for name, grid in grids.items():
            width = max(map(len, grid))
            pd.DataFrame([row + [None] * (width - len(row)) for row in grid], dtype=object).to_excel(
                book, sheet_name=name, header=False, index=False
            )
    return out.getvalue()


WORKBOOKS = {"xlsx": as_xlsx, "xls": as_xls, "ods": as_ods}


def saved(written: Written, kind: str, rng: random.Random) -> tuple[list[bytes], dict[str, object]]:
    """The files of a `kind` ("text", or one of `WORKBOOKS`), and the options that read them."""
    grids, options = (
        {name: dressed(grid, rng) for name, grid in written.grids.items()},
        NAMES | written.options,
    )
    if kind == "text":
        return [as_text(grid, rng) for grid in grids.values()], options
    return [WORKBOOKS[kind](grids)], options | ({"sheet": "all"} if len(grids) > 1 else {})


def opened(files: list[bytes]) -> io.BytesIO | list[io.BytesIO]:
    return io.BytesIO(files[0]) if len(files) == 1 else [*map(io.BytesIO, files)]
