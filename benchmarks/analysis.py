"""How often `dj.analyse` covers the true life of tests with the flaws of real ones.

python -m benchmarks.analysis [--runs 400] [--first-seed 0] [--scenarios clean typos | --others] [--journal FILE]

Two processes can share the work: give each its own scenarios and journal, then join the journals.
"""

import argparse
import itertools
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import degjax as dj
from benchmarks.journal import Journal, Row
from benchmarks.messy import SCENARIOS, Lab, simulate

#: The words of the concern that is the right one, where the data cannot give the life.
INTRACTABLE = {"lots_by_oven": "confounded", "second_mechanism": "stress law bends"}

_FALLING = Lab(
    celsius=(60, 75, 90, 105), use=35, units=6, readings=8, interval=168, start=1200, threshold=840
)
_SMALL = Lab(celsius=(85, 125), use=55, units=6, readings=6, interval=0.5, start=2e-3, threshold=3e-3, ev=0.7)
_LONG = Lab(
    celsius=(150, 175, 200), use=110, units=15, readings=24, interval=42, start=-5, threshold=-9, p=0.05
)
OTHERS = {
    "falling": _FALLING,
    "falling, noise and typos": replace(_FALLING, gauge_sd=0.02, typos=0.03, start_sd=0.1),
    "falling, root, offsets": replace(_FALLING, curve="root", offset_sd=0.02, unit_cv=0.15),
    "small": _SMALL,
    "small, unlike and rounded": replace(_SMALL, unit_cv=0.2, resolution=0.02, burn_in=0.05),
    "long, logarithmic, noise": replace(_LONG, curve="logarithmic", gauge_sd=0.01, unit_cv=0.1),
    "long, six lots, removed": replace(_LONG, lots=6, lot_cv=0.15, exposure=1.8, removed=True, typos=0.01),
    "slight burn-in": Lab(burn_in=0.015, gauge_sd=0.01),
    "slight bend": Lab(curve="saturating", exposure=0.7, gauge_sd=0.01),
    "rough": Lab(scatter=0.04, unit_cv=0.4),
    "saturating, all flaws": Lab(
        curve="saturating",
        exposure=1.6,
        unit_cv=0.1,
        start_sd=0.05,
        burn_in=0.05,
        gauge_sd=0.01,
        offset_sd=0.01,
        resolution=0.01,
        typos=0.02,
    ),
}


def wiener(seed: int) -> tuple[pd.DataFrame, float]:
    """Readings of a Wiener process whose scatter does not grow with stress, through a noisy gauge."""
    rng, lab = np.random.default_rng(seed), Lab()
    table = simulate(replace(lab, scatter=0), seed)[0]
    steps = rng.normal(0, 0.1, (len(table) // 13, 13)) * (np.arange(13) > 0)
    table["value"] += steps.cumsum(1).ravel() + rng.normal(0, 0.05, len(table))
    mean, shape = 1 / lab.mean_wear(1, lab.use), 10**2 / (0.1**2 / lab.interval)
    return table, float(stats.invgauss.ppf(lab.p, mean / shape, scale=shape))


def specimens(curve: str, seed: int) -> tuple[pd.DataFrame, float]:
    """A destructive test of 8 unaged specimens and 5 at each of four ages and three temperatures."""
    lab, rng = Lab(curve=curve, exposure=1.6), np.random.default_rng(seed)
    cells = [(80.0, 0.0)] * 8 + [*itertools.product(lab.celsius, 750.0 * np.arange(1, 5))] * 5
    table = pd.DataFrame(cells, columns=["celsius", "time"]).reset_index(names="unit")
    wear = lab.mean_wear(table["time"], table["celsius"]) + rng.normal(0, 0.05, len(table))
    needed = 1 + 0.05 * stats.norm.ppf(lab.p)
    truth = optimize.brentq(lambda hours: lab.mean_wear(hours, lab.use) - needed, 1, 1e7)
    return table.assign(value=lab.distance * wear, lot=np.arange(len(table)) % 4), truth


#: Tests that `messy` cannot simulate. They have its default temperatures and threshold.
FURTHER = {
    "Wiener process": wiener,
    "destructive, linear": partial(specimens, "linear"),
    "destructive, saturating": partial(specimens, "saturating"),
}
NAMES = [*SCENARIOS, *OTHERS, *FURTHER]


def one_run(name: str, seed: int) -> Row:
    """The estimate and its bounds over the truth. A test that is refused covers nothing."""
    lab = (SCENARIOS | OTHERS).get(name, Lab())
    table, truth = FURTHER.get(name, partial(simulate, lab))(seed)
    stress = dj.Arrhenius("celsius", use=lab.use, high=max(lab.celsius), unit="C")
    try:
        study = dj.analyse(dj.read(table), stress, batch="lot")
        life = study.lifetime(lab.threshold)
        both, lower = life.quantile(lab.p), life.quantile(lab.p, side="lower")
    except dj.DegjaxError as error:
        return {"refused": str(error), "concern": 1.0}
    ratios = {"value": both.value, "lower": both.lower, "upper": both.upper, "bound": lower.lower}
    right = name in INTRACTABLE and any(INTRACTABLE[name] in text for text in study.concerns)
    return {key: float(min(each / truth, 1e300)) for key, each in ratios.items()} | {
        "concern": float(bool(study.concerns)),
        "right": float(right),
        "said": " | ".join(text[:40] for text in study.concerns),
    }


def line(name: str, runs: pd.DataFrame) -> str:
    covered = (runs["lower"] <= 1) & (runs["upper"] >= 1)
    with np.errstate(divide="ignore"):
        width = np.log(runs["upper"] / runs["lower"]).median()
    shares = [covered, runs["bound"] > 1, runs["concern"] > 0]
    cells = [name, len(runs), f"{runs['value'].median():.2f}", f"{width:.2f}"]
    cells += [f"{100 * each.mean():.1f}" for each in shares]
    cells += [f"{100 * (covered | (runs['right'] > 0)).mean():.1f}" if name in INTRACTABLE else ""]
    return "| " + " | ".join(map(str, [*cells, runs["value"].isna().sum()])) + " |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--scenarios", nargs="+", choices=NAMES, default=list(SCENARIOS))
    parser.add_argument("--others", action="store_true", help="other designs, and flaws in combination")
    parser.add_argument("--journal", type=Path, default=Path("analysis.jsonl"))
    options = parser.parse_args()
    journal, tractable = Journal(options.journal), []
    warnings.simplefilter("ignore", dj.ModelWarning)
    print(
        "| scenario | runs | estimate / truth | width | covered | bound too high | any concern | covered or told "
        "| refused |"
    )
    print("| --- " * 9 + "|")
    for name in [*OTHERS, *FURTHER] if options.others else options.scenarios:
        # Each scenario has seeds of its own, so that the pooled runs are independent.
        first = options.first_seed + 10_000 * NAMES.index(name)
        jobs = {seed: partial(one_run, name, seed) for seed in range(first, first + options.runs)}
        runs = pd.DataFrame([journal.result(f"{name} {seed}", job) for seed, job in jobs.items()])
        print(line(name, runs), flush=True)
        tractable += [runs] * (name not in INTRACTABLE)
    if tractable:
        print(line("pooled", pd.concat(tractable)))


if __name__ == "__main__":
    main()
