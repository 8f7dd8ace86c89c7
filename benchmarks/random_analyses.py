"""`dj.analyse` on random tests, sound and hopeless: each must give an answer or a named error.

python -m benchmarks.random_analyses [--runs 300] [--first-seed 0] [--journal FILE]
"""

import argparse
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import degjax as dj
from benchmarks.journal import Journal, Row
from benchmarks.messy import CURVES, Lab, simulate

_FLAWS = {"unit_cv": 0.5, "start_sd": 0.2, "lot_cv": 0.3, "burn_in": 0.1, "gauge_sd": 0.05, "offset_sd": 0.03}
_FLAWS |= {"resolution": 0.05, "typos": 0.05}


def random_test(seed: int) -> tuple[Lab, pd.DataFrame, float, str]:
    """A laboratory, its table and true life, and what else was done to the table."""
    rng = np.random.default_rng(seed)
    scale, sign = 10 ** rng.uniform(-6, 6), rng.choice([-1, 1])
    start = scale * rng.choice([0, 5, 100])
    lab = Lab(
        celsius=[(120,), (90, 120), (80, 100, 120), (70, 85, 100, 120)][rng.integers(4)],
        units=int(rng.choice([1, 2, 4, 8, 20])),
        readings=int(rng.choice([1, 2, 3, 6, 12, 30, 100])),
        interval=10 ** rng.uniform(-3, 6),
        start=start,
        threshold=start + sign * scale,
        exposure=rng.uniform(0.7, 2),
        curve=str(rng.choice(list(CURVES))),
        scatter=rng.choice([0, 0.001, 0.01, 0.05]),
        removed=rng.random() < 0.2,
        **{name: rng.uniform(0, most) * (rng.random() < 0.3) for name, most in _FLAWS.items()},
    )
    lab = lab if len(lab.celsius) > 1 else Lab(**vars(lab) | {"use": 120})
    table, truth = simulate(lab, seed)
    done = str(
        rng.choice(["nothing", "nothing", "gaps", "no time 0", "own times", "placeholder", "specimens"])
    )
    if done == "gaps":
        table.loc[rng.random(len(table)) < 0.15, "value"] = np.nan
    elif done == "no time 0":
        table = table[table["time"] > 0]
    elif done == "own times":
        table["time"] *= rng.normal(1, 1e-4, len(table))
    elif done == "placeholder":
        table.loc[rng.integers(len(table)), "value"] = 9.9e37
    elif done == "specimens":
        table = table.groupby("unit").sample(1, random_state=seed)
    return lab, table, truth, done


def one_run(seed: int) -> Row:
    try:
        lab, table, truth, done = random_test(seed)
    except ValueError:  # so many units never fail that there is no true life
        return {"outcome": "no truth", "done": "nothing"}
    stresses = [dj.Arrhenius("celsius", use=lab.use, high=120, unit="C")] if len(lab.celsius) > 1 else []
    began = time.perf_counter()
    try:
        data = dj.read(table, direction="up" if lab.distance > 0 else "down")
        study = dj.analyse(data, *stresses, batch="lot" if lab.lot_cv else None)
        life = study.lifetime(lab.threshold).quantile(lab.p)
    except dj.DegjaxError as error:
        return {"outcome": "refused", "done": done, "reason": str(error)[:70]}
    assert life.lower <= life.value <= life.upper, (seed, life)
    outcome = "covered" if life.lower <= truth <= life.upper else "missed"
    told = "told" if study.concerns else "untold"
    ratio = float(np.clip(life.value / truth, 1e-99, 1e99))
    return {
        "outcome": outcome,
        "done": done,
        "told": told,
        "ratio": ratio,
        "seconds": time.perf_counter() - began,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--journal", type=Path, default=Path("random_analyses.jsonl"))
    options = parser.parse_args()
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", dj.DegjaxWarning)
    journal, seeds = Journal(options.journal), range(options.first_seed, options.first_seed + options.runs)
    runs = pd.DataFrame([journal.result(str(seed), partial(one_run, seed)) for seed in seeds])
    print(pd.crosstab(runs["done"], runs["outcome"], margins=True))
    print(pd.crosstab(runs["outcome"], runs["told"]))
    print(runs["reason"].value_counts().to_string(), f"\nslowest: {runs['seconds'].max():.0f} s")


if __name__ == "__main__":
    main()
