"""The time of `dj.analyse` beside that of ranking the twenty usual processes and checking the best, in one run.

python -m benchmarks.analysis_speed

Each side runs in a new process with no compilation cache, from a table to the 10 % and 50 % lives and the mean.
"""

import json
import os
import statistics
import subprocess
import sys
import warnings
from functools import partial

import pandas as pd

import degjax as dj
from benchmarks.fresh import seconds, timed
from benchmarks.messy import Lab, simulate
from degjax.cli.candidates import candidates_of
from degjax.cli.sections import Section

_HEAT = {"column": "celsius", "use": 50, "high": 120, "unit": "C"}


def ranked(table: pd.DataFrame) -> dj.Fit:
    models = candidates_of(Section("", {"stress": _HEAT | {"law": "Arrhenius"}}))
    ranking = dj.compare(models, dj.read(table))
    fit = ranking.attrs["fits"][ranking.index[0]]
    fit.checks()
    return fit


def analysed(table: pd.DataFrame) -> dj.Analysis:
    return dj.analyse(dj.read(table), dj.Arrhenius(**_HEAT))


def answer(side: str, table: pd.DataFrame) -> None:
    life = globals()[side](table).lifetime(10)
    life.quantile(0.1), life.quantile(0.5), life.mean()


def measure(side: str) -> dict[str, float]:
    def times(units: int, runs: int) -> list[float]:
        tables = [simulate(Lab(units=units), seed)[0] for seed in range(runs)]
        return [timed(partial(answer, side, table))[0] for table in tables]

    first, *later = times(8, 10)
    larger = {str(3 * units): statistics.median(times(units, 3)) for units in (80, 800) if side == "analysed"}
    return {"first": first, "warm": statistics.median(later)} | larger


def main() -> None:
    bare = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    old, new = (
        json.loads(subprocess.check_output([sys.executable, "-m", __spec__.name, side], env=bare))
        for side in ("ranked", "analysed")
    )
    print("| 24 units | `dj.analyse` | twenty processes | ratio |\n| --- | --- | --- | --- |")
    for name, key in (("first call", "first"), ("warm", "warm")):
        print(f"| {name} | {seconds(new[key])} | {seconds(old[key])} | {new[key] / old[key]:.2f} |")
    print(f"240 units take {new['240'] / new['warm']:.1f} times as long as 24,", end=" ")
    print(f"and 2,400 take {new['2400'] / new['240']:.1f} times as long as 240.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(measure(sys.argv[1]))) if sys.argv[1:] else main()
