"""Fits to rounded readings: the bias and coverage of the 10 % life, and the standard error that a plan promises.

python -m benchmarks.rounding [--runs 200] [--cases ...] [--journal rounding.jsonl]

The readings are drawn and rounded here, in NumPy, and not by the library.
"""

import argparse
import math
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import degjax as dj
from benchmarks.journal import Journal, Row

HEAT = dj.Arrhenius("celsius", use=50, high=120, unit="C")
OVENS = dj.ConstantStress([80, 100, 120], units=[8, 8, 8], interval=250, readings=12)
GAMMA = {"shape": 0.0012, "scale": 0.1, "shape:celsius": 3.52}
WIENER = {"drift": 1.2e-4, "sigma": 0.01, "drift:celsius": 3.52}
INVERSE = {"drift": 1.2e-4, "precision": 5e-5, "drift:celsius": 3.52}
LIM = dj.Gamma(dj.PowerLaw("mA", use=10, high=40))
LIMS = {"shape": math.exp(-9.32), "scale": 0.5 / 7.17, "shape:mA": 6.58}


class Case(NamedTuple):
    """The test is run with `copies` times its units, and its errors are scaled back to its own size."""

    model: dj.Process
    values: dict[str, float]
    test: dj.ConstantStress
    threshold: float = 10
    copies: int = 1


PRINTED = Case(LIM, LIMS, dj.ConstantStress([10, 40], [6, 13], 7, 26, resolution=0.001), 0.5)
BEST = Case(LIM, LIMS, dj.ConstantStress([21.29, 40], [16, 8], 26, 11, resolution=0.001), 0.5)
CASES = {
    "gamma-0.3": Case(dj.Gamma(HEAT), GAMMA, replace(OVENS, resolution=0.3)),
    "gamma-2": Case(dj.Gamma(HEAT), GAMMA, replace(OVENS, resolution=2)),
    "lim-best": BEST,
    "wiener-1": Case(dj.Wiener(HEAT), WIENER, replace(OVENS, resolution=1)),
    "inverse-gaussian-0.3": Case(dj.InverseGaussian(HEAT), INVERSE, replace(OVENS, resolution=0.3)),
    "unit-variation-1": Case(
        dj.Gamma(HEAT, unit_variation=True), GAMMA | {"unit_cv": 0.25}, replace(OVENS, resolution=1)
    ),
    "lim-printed": PRINTED,
    "lim-printed-large": PRINTED._replace(copies=40),
}


def readings(case: Case, seed: int) -> dj.Data:
    rng, test, (stress,), values = np.random.default_rng(seed), case.test, case.model.stresses, case.values
    level = np.repeat(test.levels, case.copies * np.array(test.units)).astype(float)
    first, second, slope = list(values.values())[:3]
    rate = first * np.exp(slope * stress.standardise(level))[:, None] * np.full(test.readings, test.interval)
    if isinstance(case.model, dj.Gamma):
        steps = rng.gamma(rate, second)
    elif isinstance(case.model, dj.Wiener):
        steps = rng.normal(rate, second * test.interval**0.5)
    else:
        steps = rng.wald(rate, second * test.interval**2)
    spread = math.sqrt(math.log1p(values.get("unit_cv", 0) ** 2))
    wear = np.pad(steps.cumsum(1), ((0, 0), (1, 0))) * rng.lognormal(
        -(spread**2) / 2, spread, (len(level), 1)
    )
    unit, reading = np.indices(wear.shape).reshape(2, -1)
    table = {"unit": unit, "time": reading * test.interval, stress.column: level[unit]}
    rounded = test.resolution * np.rint(wear.ravel() / test.resolution)
    return dj.read(pd.DataFrame(table | {"value": rounded}), resolution=test.resolution, direction="up")


def run(case: Case, seed: int) -> Row:
    data, began = readings(case, seed), time.process_time()
    try:
        fit = dj.fit(case.model, data, check=False)
    except dj.FitError as error:
        return {"error": str(error)}
    seconds, life = time.process_time() - began, fit.lifetime(case.threshold).quantile(0.1)
    return {"seconds": seconds} | {
        name: float(getattr(life, name)) for name in ("value", "lower", "upper", "std_error")
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--journal", type=Path, default=Path("rounding.jsonl"))
    options = parser.parse_args()
    journal = Journal(options.journal)
    warnings.simplefilter("ignore")
    print("| case | fitted | median / truth | covered | promised | sd of log life | fits' own | seconds |")
    print("| --- " * 8 + "|")
    for name in options.cases:
        case = CASES[name]
        plan = dj.evaluate(case.model.assume(case.values), case.test, dj.Quantile(0.1, case.threshold))
        rows = [journal.result(f"{name} {seed}", partial(run, case, seed)) for seed in range(options.runs)]
        fits, scale = pd.DataFrame([row for row in rows if "error" not in row]), case.copies**0.5
        figures = (
            fits["value"].median() / plan.value,
            ((fits["lower"] < plan.value) & (plan.value < fits["upper"])).mean(),
            plan.relative_error,
            scale * np.log(fits["value"]).std(),
            scale * (fits["std_error"] / fits["value"]).median(),
            fits["seconds"].median(),
        )
        print(f"| {name} | {len(fits)} of {len(rows)} |", *(f"{each:.3f} |" for each in figures), flush=True)


if __name__ == "__main__":
    main()
