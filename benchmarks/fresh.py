"""Jobs that `speed` runs in a new process, each printing its measurements as one line of JSON."""

import importlib
import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import pandas as pd

from benchmarks import problems

Result = TypeVar("Result")


def seconds(value: float) -> str:
    return f"{1000 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def timed(job: Callable[[], Result]) -> tuple[float, Result]:
    began = time.perf_counter()
    result = job()
    return time.perf_counter() - began, result


def first_fit(library: str, path: str) -> dict[str, list[list[float]]]:
    return {"answer": getattr(problems, library)(pd.read_csv(path)).tolist()}


def posterior(library: str) -> dict[str, float | list[list[float]]]:
    """The first and the fastest of three later times to a credible interval on the 10 % life, after imports."""
    for module in ("numpyro", "degjax.api.posteriors") if library == "ours" else ("surpyval.degradation",):
        importlib.import_module(module)
    job = problems.posterior if library == "ours" else problems.peer_posterior
    runs = [timed(partial(job, problems.readings(45, 20, seed))) for seed in range(4)]
    return {"first": runs[0][0], "warm": min(run[0] for run in runs[1:]), "answers": [run[1] for run in runs]}


def scale(millions: str, cv: str) -> dict[str, float]:
    """Warm time, and the peak memory of the whole process, to read and fit this many readings."""
    varying = float(cv) > 0
    problems.ours(problems.readings(10_000, 20, 0, cv=float(cv)), varying)
    frame = problems.readings(50_000 * int(millions), 20, 1, cv=float(cv))
    least = min(timed(lambda: problems.ours(frame, varying))[0] for _ in range(2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": least, "gigabytes": peak / 1e9}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
