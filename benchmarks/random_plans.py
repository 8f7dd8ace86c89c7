"""Random planning problems with `until`: the promised standard error against that of simulated fits.

python -m benchmarks.random_plans [--problems 100] [--first 0] [--runs 1000] [--journal FILE]
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import degjax as dj
from benchmarks.journal import Journal, Row

HEAT = dj.Arrhenius("celsius", use=30, high=120, unit="C")
MODELS = {
    "gamma": dj.Gamma(HEAT),
    "wiener": dj.Wiener(HEAT),
    "inverse gaussian": dj.InverseGaussian(HEAT),
    "wiener, power": dj.Wiener(HEAT, time="power"),
    "gamma, unlike units": dj.Gamma(HEAT, unit_variation=True),
    "wiener, noisy": dj.Wiener(HEAT, measurement_error=True),
    "path": dj.Path(HEAT),
    "path, accelerating": dj.Path(HEAT, time="accelerating"),
    "mixed": dj.Mixed(HEAT, unit_variation=True),
    "destructive": dj.Destructive(HEAT),
}


def problem(name: str, rng: np.random.Generator) -> partial[dj.Plan]:
    """A product that lasts about `life` at use and fails after a wear of `way`, and a budget for 20 to 100 units."""
    model, life, way = MODELS[name], 10 ** rng.uniform(3, 5), 10 ** rng.uniform(-1, 2)
    slope, cv, power = rng.uniform(2, 5), rng.uniform(0.08, 0.35), rng.uniform(0.5, 1.5)
    rate = way / life ** (power if "time_power" in model.names else 1)
    values = {
        "drift": rate,
        "rate": rate,
        "shape": 1 / (cv**2 * life),
        "scale": way * cv**2,
        "time_power": power,
    }
    values |= {
        "sigma": cv * np.sqrt(way if name == "mixed" else way * rate),
        "precision": rate**2 / (way * cv**2),
    }
    values |= {
        "unit_cv": rng.uniform(0.1, 0.3),
        "rate_sd": rng.uniform(0.1, 0.4),
        "size": way * rng.uniform(0.3, 1),
    }
    values |= {"error_sd": way * rng.uniform(0.02, 0.15 if name == "destructive" else 0.06)}
    params = {each: slope if ":" in each else values[each] for each in model.names if each != "start"}
    source, threshold = model.assume(params, start=2 * way, direction="down"), "50%"
    criteria = [dj.Quantile(0.1, threshold), dj.Quantile(0.5, threshold), dj.MeanLife(threshold)]
    cost = dj.Cost(50, rng.uniform(1, 8), rng.uniform(2000, 20000) / life)
    if name == "destructive":
        test: dj.ConstantStress | dj.StepStress | dj.DestructiveTest = dj.DestructiveTest(until=threshold)
    elif rng.random() < 0.25:
        test = dj.StepStress(2, until=threshold)
    else:
        three = rng.random() < 0.5
        test = dj.ConstantStress(2 + three, middle_share=0.2 if three else None, until=threshold)
    criterion = criteria[rng.integers(3 if name in list(MODELS)[:4] else 2)]
    return partial(dj.plan, source, test, criterion, cost=cost, budget=rng.uniform(2500, 10000))


def outcome(name: str, seed: int, runs: int) -> Row:
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dj.PlanWarning)
        plan = problem(name, np.random.default_rng(seed))()
        seconds, row = time.perf_counter() - began, plan.check(runs, seed=seed + 10, progress=False).iloc[0]
    return {
        "ratio": row["std_dev"] / plan.std_error,
        "warned": float(any(text.startswith("The standard error is only") for text in plan.warnings)),
        "failed": row["failed_fits"] / runs,
        "relative error": plan.relative_error,
        "seconds": seconds,
        "trial": repr(plan.trial),
        "test": repr(plan.test),
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--problems", type=int, default=100)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--journal", type=Path, default=Path("random_plans.jsonl"))
    options = parser.parse_args()
    journal, rows = Journal(options.journal), []
    for seed in range(options.first, options.first + options.problems):
        name = list(MODELS)[seed % len(MODELS)]
        rows.append(row := journal.result(f"{name} {seed}", partial(outcome, name, seed, options.runs)))
        print(
            name,
            seed,
            {key: round(float(each), 3) if isinstance(each, float) else each for key, each in row.items()},
            flush=True,
        )
    off = [row for row in rows if abs(float(row["ratio"]) - 1) > 0.15]
    print(
        f"{len(rows) - len(off)} of {len(rows)} within 15 %; {sum(bool(r['warned']) for r in off)} others warned."
    )
    print(f"{sum(bool(row['warned']) for row in rows)} warned in all.")


if __name__ == "__main__":
    main()
