"""Tiny and degenerate tests through every entry point: each call must give an answer or a named error.

python -m benchmarks.tiny_tests [--runs 200] [--first-seed 0] [--through analyse fit ...] [--also plan ...]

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
Source = dj.Fit | dj.Analysis
Calls = list[Callable[[], object]]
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
    units, readings, shape = rng.choice([1, 2, 3, 3, 4]), rng.choice([2, 3, 3, 4]), str(rng.choice(SHAPES))
    levels = np.resize([(120,), (120, 80), (120, 100, 80), (120, 100, 80)][rng.integers(4)], units)
    scale, interval = 10.0 ** rng.choice(
        [0, 0, 0, 0, 0, 0, 0, 2, 3, -3, -9, 9, -45, 45, rng.choice([-200, 200])], 2
    )
    steps = np.arange(readings) + (rng.random() < 0.2)
    line = np.exp((levels - 120) / rng.choice([10, 30, 300]))[:, None] * steps ** rng.choice([1, 1, 0.5, 2])
    own, noise = line * rng.lognormal(0, 0.2, (units, 1)), rng.normal(0, 10 ** rng.uniform(-3, 0), line.shape)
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
            "lot": np.repeat(np.arange(units) % 2, readings),
        }
    )
    stresses = (HEAT,) * bool(len(set(levels)) > 1 or rng.random() < 0.1)
    return table.drop(columns=["unit"] * specimens), stresses, scale * (start + sign * 8), shape


def _fit(source: Source) -> dj.Fit:
    return source if isinstance(source, dj.Fit) else source.best


def _life(source: Source, threshold: float, end: float) -> Calls:
    life = partial(source.lifetime, threshold)
    return [
        lambda: life().mean(),
        lambda: life().reliability(end),
        lambda: life().hazard(end),
        source.residuals,
    ]


def _intervals(source: Source, threshold: float, end: float) -> Calls:
    return [
        lambda: _fit(source).lifetime(threshold).quantile(0.1, interval="profile"),
        lambda: _fit(source).lifetime(threshold).quantile(0.1, interval="bootstrap", replicates=40),
    ]


def _checks(source: Source, threshold: float, end: float) -> Calls:
    return [lambda: _fit(source).checks(replicates=19), lambda: _fit(source).by_unit()]


def _plan(source: Source, threshold: float, end: float) -> Calls:
    levels = [80, 120] if source.model.stresses else None
    test: dj.ConstantStress | dj.DestructiveTest = dj.ConstantStress(levels, None, end / 4, 4, max_units=10)
    if not source.model.repeated:
        test = dj.DestructiveTest(max_units=20, max_duration=end)
    return [lambda: repr(dj.plan(source, test, dj.Quantile(0.1, threshold)))]


def _report(source: Source, threshold: float, end: float) -> Calls:
    def write() -> Path:
        with tempfile.TemporaryDirectory() as folder:
            return dj.report(source, Path(folder) / "report.html", threshold=threshold, checks=False)

    return [write]


ALSO = {"life": _life, "intervals": _intervals, "checks": _checks, "plan": _plan, "report": _report}


def _place(error: BaseException) -> str:
    frames = [
        each for each in traceback.extract_tb(error.__traceback__) if "degjax" in Path(each.filename).parts
    ]
    lines = " < ".join(f"{Path(each.filename).name}:{each.lineno}" for each in frames[:-4:-1])
    return f"{type(error).__name__} at {lines}: {str(error)[:60]}"


def one_run(through: str, seed: int, also: list[str]) -> Row:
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
    step, transform = abs(threshold) / 1000 if seed % 7 == 0 else None, "log" if seed % 11 == 0 else None
    data = attempt(
        lambda: dj.read(table, unit=None if specimens else "unit", resolution=step, transform=transform)
    )
    source = None
    if data is not None and through == "analyse":
        source = attempt(lambda: dj.analyse(data, *stresses, batch="lot" if seed % 6 == 0 else None))
    elif data is not None and through == "compare":
        attempt(lambda: dj.compare([MODELS[name](*stresses) for name in ("wiener", "gamma", "path")], data))
    elif data is not None:
        source = attempt(lambda: dj.fit(MODELS[through](*stresses), data))
    life = source and attempt(lambda: source.lifetime(threshold))
    if source and life:
        attempt(lambda: life.quantile(0.1))
        attempt(lambda: repr(source))
        for name in also:
            for call in ALSO[name](source, threshold, float(table["time"].max())):
                attempt(call)
    return {"shape": shape, "outcomes": "\n".join(outcomes)}


def main() -> None:
    choices = ["analyse", "compare", *MODELS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--through", nargs="+", choices=choices, default=choices)
    parser.add_argument("--also", nargs="+", choices=list(ALSO), default=[], help="what else to ask of each")
    parser.add_argument("--journal", type=Path, default=Path("tiny_tests.jsonl"))
    options = parser.parse_args()
    journal, sound = Journal(options.journal), True
    for through in options.through:
        seeds = collections.defaultdict(list)
        for seed in range(options.first_seed, options.first_seed + options.runs):
            row = journal.result(
                f"{through} {seed} {options.also}", partial(one_run, through, seed, options.also)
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
