"""Tiny and degenerate tests through every entry point: each call must give an answer or a named error.

python -m benchmarks.tiny_tests [--runs 200] [--first-seed 0] [--through analyse fit ...] [--deep] [--journal FILE]

A named error that stands for a raw numerical failure is counted apart, as "guarded", with the line that failed.
"""

import argparse
import collections
import tempfile
import traceback
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

import degjax as dj
from benchmarks.journal import Journal, Row

Answer = TypeVar("Answer")
HEAT = dj.Arrhenius("celsius", use=40, high=120, unit="C")
SHAPES = (
    "noisy",
    "noisy",
    "noisy",
    "constant",
    "linear",
    "same line",
    "ties",
    "walk",
    "one still",
    "jump",
    "faint",
)
MODELS: dict[str, Callable[..., dj.Model]] = {
    "wiener": dj.Wiener,
    "noisy wiener": partial(dj.Wiener, measurement_error=True, unit_variation=True, time="power"),
    "gamma": dj.Gamma,
    "inverse gaussian": dj.InverseGaussian,
    "tweedie": dj.Tweedie,
    "path": dj.Path,
    "mixed": dj.Mixed,
    "destructive": dj.Destructive,
}


def tiny_test(seed: int, specimens: bool) -> tuple[pd.DataFrame, tuple[dj.Stress, ...], float, str]:
    """A table of 1 to 4 units with 2 to 4 readings, its stresses, a threshold, and the shape of the readings."""
    rng = np.random.default_rng(seed)
    units, readings, shape = rng.integers(1, 5), rng.integers(2, 5), str(rng.choice(SHAPES))
    levels = np.resize([(120,), (120, 80), (120, 100, 80), (120, 100, 80)][rng.integers(4)], units)
    scale, interval = 10.0 ** rng.choice(
        [0, 0, 0, 0, 0, 0, 0, 2, 3, -3, -9, 9, -45, 45, rng.choice([-200, 200])], 2
    )
    steps = np.arange(readings) + (rng.random() < 0.2)
    line = np.exp((levels - 120) / 30)[:, None] * steps
    own, noise = line * rng.lognormal(0, 0.2, (units, 1)), rng.normal(0, 0.1, line.shape)
    wear = {
        "noisy": own + noise * (steps > rng.integers(-1, 1)),
        "constant": 0 * line,
        "linear": own,
        "same line": line if rng.random() < 0.5 else 0 * line + steps,
        "ties": np.round(own + noise),
        "walk": line + np.cumsum(np.abs(noise) * (steps > 0), 1),
        "one still": (own + noise) * (np.arange(units) > 0)[:, None],
        "jump": 0 * line + (steps == steps[-1]),
        "faint": line + 1e-12 * noise,
    }[shape]
    start, sign = rng.choice([0, 100]), rng.choice([-1, 1])
    table = pd.DataFrame(
        {
            "unit": np.repeat(np.arange(units), readings),
            "time": np.tile(steps * interval, units),
            "value": scale * (start + sign * wear.ravel()),
            "celsius": np.repeat(levels, readings),
        }
    )
    stresses = (HEAT,) * bool(len(set(levels)) > 1 or rng.random() < 0.1)
    return table.drop(columns=["unit"] * specimens), stresses, scale * (start + sign * 8), shape


def _place(error: BaseException) -> str:
    frames = [
        each for each in traceback.extract_tb(error.__traceback__) if "degjax" in Path(each.filename).parts
    ]
    lines = " < ".join(f"{Path(each.filename).name}:{each.lineno}" for each in frames[:-4:-1])
    return f"{type(error).__name__} at {lines}: {str(error)[:60]}"


def one_run(through: str, seed: int, deep: bool) -> Row:
    outcomes: list[str] = []

    def attempt(call: Callable[[], Answer]) -> Answer | None:
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                warnings.simplefilter("ignore", dj.DegjaxWarning)
                try:
                    answer = call()
                finally:
                    outcomes.extend(
                        f"warning at {each.filename}:{each.lineno}: {each.message}" for each in caught
                    )
        except dj.DegjaxError as error:
            raw = error.__cause__ is not None and not isinstance(error.__cause__, dj.DegjaxError)
            outcomes.append(f"guarded {_place(error.__cause__ or error)}" if raw else "refused")
        except Exception as error:
            outcomes.append(f"traceback {_place(error)}")
        else:
            missing = isinstance(answer, dj.Estimate) and answer.summary().isna().any(axis=None)
            outcomes.append(f"NaN in {answer}" if missing else "answer")
            return answer
        return None

    specimens = through == "destructive" or (through == "analyse" and seed % 5 == 0)
    table, stresses, threshold, shape = tiny_test(seed, specimens)
    data = attempt(lambda: dj.read(table, unit=None if specimens else "unit"))
    source = None
    if data is not None and through == "analyse":
        source = attempt(lambda: dj.analyse(data, *stresses))
    elif data is not None and through == "compare":
        attempt(lambda: dj.compare([MODELS[name](*stresses) for name in ("wiener", "gamma", "path")], data))
    elif data is not None:
        source = attempt(lambda: dj.fit(MODELS[through](*stresses), data))
    life = source and attempt(lambda: source.lifetime(threshold))
    if source and life:
        attempt(lambda: life.quantile(0.1))
        attempt(lambda: repr(source))
    if source and life and deep:
        end = float(table["time"].max())
        for call in (life.mean, lambda: life.reliability(end), lambda: life.hazard(end), source.residuals):
            attempt(call)
        if fit := source if isinstance(source, dj.Fit) else attempt(lambda: source.best):
            attempt(lambda: fit.lifetime(threshold).quantile(0.1, interval="profile"))
            attempt(lambda: fit.lifetime(threshold).quantile(0.1, interval="bootstrap", replicates=40))
            attempt(lambda: fit.checks(replicates=19))
            attempt(fit.by_unit)
        levels = [80, 120] if stresses else None
        test = (
            dj.DestructiveTest(max_units=20, max_duration=end)
            if specimens
            else dj.ConstantStress(levels, None, end / 4, 4, max_units=10)
        )
        attempt(lambda: repr(dj.plan(source, test, dj.Quantile(0.1, threshold))))
        with tempfile.TemporaryDirectory() as folder:
            attempt(lambda: dj.report(source, threshold=threshold, path=Path(folder) / "report.html"))
    return {"shape": shape, "outcomes": "\n".join(outcomes)}


def main() -> None:
    choices = ["analyse", "compare", *MODELS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--through", nargs="+", choices=choices, default=choices)
    parser.add_argument("--deep", action="store_true", help="also intervals, checks, a plan and the report")
    parser.add_argument("--journal", type=Path, default=Path("tiny_tests.jsonl"))
    options = parser.parse_args()
    journal, sound = Journal(options.journal), True
    for through in options.through:
        seeds = collections.defaultdict(list)
        for seed in range(options.first_seed, options.first_seed + options.runs):
            row = journal.result(
                f"{through} {seed} {options.deep}", partial(one_run, through, seed, options.deep)
            )
            for outcome in str(row["outcomes"]).splitlines():
                seeds[outcome].append(seed)
        print(
            f"{through}: {len(seeds.pop('answer', []))} answers, {len(seeds.pop('refused', []))} named errors"
        )
        for outcome, found in seeds.items():
            print(f"  {len(found)} times (seeds {found[:4]}): {outcome}", flush=True)
        sound &= all(outcome.startswith("guarded") for outcome in seeds)
    if not sound:
        raise SystemExit("Some calls ended in a traceback, a raw warning or NaN.")


if __name__ == "__main__":
    main()
