"""A workbook of 50,000 rows through `dj.read`, beside `pandas.read_excel` with calamine, in one run.

python -m benchmarks.reading
"""

import io
import statistics
import time
from collections.abc import Callable

import numpy as np
import pandas as pd
import xlsxwriter

import degjax as dj

ROWS, RUNS = 50_000, 7


def workbook(kind: str) -> bytes:
    rng = np.random.default_rng(0)
    with xlsxwriter.Workbook(out := io.BytesIO(), {"in_memory": True}) as book:
        sheet, percent = book.add_worksheet(), book.add_format({"num_format": "0.0%"})
        sheet.write_row(0, 0, ["unit", "time", "celsius", "value"])
        for row in range(ROWS):
            unit, reading = divmod(row, 20)
            value = round(1 - 0.01 * reading + rng.normal(0, 0.002), 4)
            sheet.write_row(row + 1, 0, [f"LED {unit}", 250 * reading, (55, 85, 105)[unit % 3]])
            if kind == "formulas":
                sheet.write_formula(row + 1, 3, f"={value}*1", None, value)
            else:
                sheet.write(row + 1, 3, value, percent if kind == "percentages" else None)
    return out.getvalue()


def seconds(read: Callable[..., object], raw: bytes, **options: str) -> float:
    began = time.perf_counter()
    read(io.BytesIO(raw), **options)
    return time.perf_counter() - began


def main() -> None:
    print("| readings are | degjax | pandas | ratio |\n| --- | --- | --- | --- |")
    for kind in ("numbers", "percentages", "formulas"):
        raw = workbook(kind)
        runs = [
            (seconds(dj.read, raw), seconds(pd.read_excel, raw, engine="calamine")) for _ in range(RUNS + 1)
        ]
        ours, theirs = map(statistics.median, zip(*runs[1:], strict=True))
        print(f"| {kind} | {ours:.2f} s | {theirs:.2f} s | {ours / theirs:.2f} |", flush=True)


if __name__ == "__main__":
    main()
