"""For `Path` and `Destructive`: the coverage of intervals on the 10 % life, and whether plans keep their promise.

python -m benchmarks.curves [--runs 1000] [--jobs coverage plans] [--cases ...] [--journal FILE]
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

import degjax as dj
from benchmarks.journal import Journal, Row
from degjax.core.schedules.test import AbstractTest
from degjax.life.source import Assumed

HEAT = dj.Arrhenius("celsius", use=40, high=120, unit="C")
PART = 100  # runs that are written together


class Case(NamedTuple):
    truth: Assumed
    threshold: float
    small: AbstractTest
    request: AbstractTest


def _cases() -> dict[str, Case]:
    fifteen = dj.ConstantStress([70, 95, 120], units=5, interval=100, readings=10)
    forty = dj.DestructiveTest(
        [(None, 0, 4), *((level, age, 4) for level in (70, 95, 120) for age in (150, 500, 1000))]
    )
    levels, cells = (
        dj.ConstantStress(levels=2, max_duration=1000, time_step=50),
        dj.DestructiveTest(max_duration=1000),
    )
    path = {"rate": 1e-4, "rate:celsius": 3.5, "rate_sd": 0.3, "error_sd": 0.02}
    limit = {"limit": 1.4, "limit_sd": 0.13, "rate_limit_correlation": -0.25}
    bond = {"start": 90, "rate": 1.5e-3, "time_power": 0.5, "rate:celsius": 3.2, "error_sd": 0.08}
    seal = {"start": 30, "rate": 1e-4, "steepness": 1.7, "rate:celsius": 3.5, "error_sd": 1.5}
    saturating = dj.Path(HEAT, time="saturating", random=("rate", "limit"))
    return {
        "path-linear": Case(dj.Path(HEAT).assume(path), 0.5, fifteen, levels),
        "path-saturating": Case(saturating.assume(path | limit), 0.5, fifteen, levels),
        "destructive-power": Case(
            dj.Destructive(HEAT, time="power").assume(bond, direction="down", transform="log"),
            45,
            forty,
            cells,
        ),
        "destructive-log-logistic": Case(
            dj.Destructive(HEAT, time="log-logistic").assume(seal), 21, forty, cells
        ),
    }


def covered(case: Case, seeds: range) -> Row:
    """How many of these runs each interval covers. One whose fit or interval fails counts as not covered."""
    true, counts = (
        float(case.truth.lifetime(case.threshold).quantile(0.1).value),
        dict.fromkeys(["wald", "profile", "failed"], 0.0),
    )
    for seed in seeds:
        try:
            life = dj.fit(case.truth.model, case.truth.simulate(case.small, seed), check=False).lifetime(
                case.threshold
            )
            for interval in ("wald", "profile"):
                found = life.quantile(0.1, interval=interval)
                counts[interval] += bool(found.lower < true < found.upper)
        except dj.DegjaxError:
            counts["failed"] += 1
    return dict(counts)


def promised(case: Case, runs: int) -> Row:
    plan = dj.plan(
        case.truth, case.request, dj.Quantile(0.1, case.threshold), cost=dj.Cost(50, 2), budget=4000
    )
    row = plan.check(runs, progress=False).iloc[0]
    numbers = {
        "units": plan.total_units,
        "promised": plan.std_error,
        "simulated": row["std_dev"],
        "failed": row["failed_fits"],
    }
    return {name: float(each) for name, each in numbers.items()}


def main() -> None:
    cases = _cases()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--jobs", nargs="+", choices=["coverage", "plans"], default=["coverage", "plans"])
    parser.add_argument("--cases", nargs="+", choices=list(cases), default=list(cases))
    parser.add_argument("--journal", type=Path, default=Path("curves.jsonl"))
    options = parser.parse_args()
    warnings.simplefilter("ignore", dj.DegjaxWarning)
    journal, runs = Journal(options.journal), options.runs
    for name in options.cases if "plans" in options.jobs else ():
        row = journal.result(f"plan {name} {runs}", partial(promised, cases[name], runs))
        ratio = float(row["promised"]) / float(row["simulated"])
        print(
            f"{name}: {row['units']:g} units, promised over simulated error {ratio:.3f}, {row['failed']:g} failed",
            flush=True,
        )
    for name in options.cases if "coverage" in options.jobs else ():
        parts = [range(first, min(first + PART, runs)) for first in range(0, runs, PART)]
        rows = [
            journal.result(f"coverage {name} {seeds}", partial(covered, cases[name], seeds))
            for seeds in parts
        ]
        wald, profile, failed = np.sum([[float(each) for each in row.values()] for row in rows], axis=0)
        print(
            f"{name}: Wald covers {100 * wald / runs:.1f} %, profile {100 * profile / runs:.1f} %, {failed:g} failed",
            flush=True,
        )


if __name__ == "__main__":
    main()
