"""Bias and coverage of the life when readings have a detection limit or repeats, and how failed units are judged.

python -m benchmarks.gauge [--runs 200] [--only WORD ...] [--journal FILE]

Each test is analysed as it was read, through a gauge with no limit, with each limit taken as a reading, and with it
left out.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import degjax as dj
from benchmarks.journal import Journal, Row
from benchmarks.messy import Lab, simulate

STATUS = "value: status"
HEAT = dj.Arrhenius("celsius", use=50, high=120, unit="C")
_ROUGH = Lab(unit_cv=0.15, gauge_sd=0.01)
_SMOOTH = Lab(scatter=0, unit_cv=0.2, gauge_sd=0.02)
_FALLING = replace(_ROUGH, start=10, threshold=2, exposure=1.4)

Made = tuple[pd.DataFrame, float]


def limited(lab: Lab, limit: float, seed: int) -> Made:
    table, truth = simulate(lab, seed)
    below = table["value"] < limit
    return table.assign(
        whole=table["value"], value=table["value"].clip(limit), **{STATUS: np.where(below, "below", "")}
    ), truth


def repeated(lab: Lab, within: float, seed: int) -> Made:
    """Means of one to four readings. The lab's own noise is that between visits."""
    (table, truth), rng = simulate(lab, seed), np.random.default_rng([seed, 1])
    aged = table["time"] > 0
    counts = np.where(aged, rng.integers(1, 5, len(table)), 1)
    noise = pd.DataFrame(rng.normal(0, within, (len(table), 4))).where(np.arange(4) < counts[:, None])
    value = (table["value"] + noise.mean(axis=1)).where(aged, lab.start)
    return table.assign(
        value=value, **{"value: repeats": counts, "value: repeat sd": noise.std(axis=1)}
    ), truth


TREATMENTS: dict[str, Callable[[pd.DataFrame], pd.DataFrame]] = {
    "as read": lambda table: table,
    "no limit": lambda table: table.assign(value=table["whole"]).drop(columns=STATUS),
    "limit as reading": lambda table: table.drop(columns=STATUS),
    "left out": lambda table: table[table[STATUS] == ""].drop(columns=STATUS),
    "means alone": lambda table: table.drop(columns=["value: repeats", "value: repeat sd"]),
}
_LIMITS, _REPEATS = ["as read", "no limit", "limit as reading", "left out"], ["as read", "means alone"]
_OTHERS = [
    each for each in _LIMITS if each != "no limit"
]  # where another case has the same test with no limit
_MIXED = dj.Mixed(HEAT, unit_variation=True)

#: The lab, how its readings are made, the model (None for an analysis), whether the start is given, and the treatments.
CASES: dict[str, tuple[Lab, Callable[[Lab, int], Made], dj.Model | None, bool, list[str]]] = {
    "rising, analyse": (_ROUGH, lambda lab, seed: limited(lab, 1, seed), None, True, _LIMITS),
    "rising, no start, analyse": (_ROUGH, lambda lab, seed: limited(lab, 1, seed), None, False, _OTHERS),
    "rising, high limit, analyse": (_ROUGH, lambda lab, seed: limited(lab, 2, seed), None, True, _OTHERS),
    "falling, analyse": (_FALLING, lambda lab, seed: limited(lab, 3, seed), None, True, _LIMITS),
    "rising, Mixed": (_ROUGH, lambda lab, seed: limited(lab, 1, seed), _MIXED, True, _LIMITS),
    "rising, Path": (_SMOOTH, lambda lab, seed: limited(lab, 1, seed), dj.Path(HEAT), True, _LIMITS),
    "rising, high limit, Path": (
        _SMOOTH,
        lambda lab, seed: limited(lab, 2, seed),
        dj.Path(HEAT),
        True,
        _LIMITS,
    ),
    "rising, Gamma": (Lab(), lambda lab, seed: limited(lab, 0.7, seed), dj.Gamma(HEAT), True, _LIMITS[:2]),
    "rising, bent Gamma": (
        Lab(),
        lambda lab, seed: limited(lab, 0.7, seed),
        dj.Gamma(HEAT, time="power"),
        True,
        _LIMITS[:2],
    ),
    "repeats, analyse": (Lab(unit_cv=0.15), lambda lab, seed: repeated(lab, 0.3, seed), None, True, _REPEATS),
    "repeats understate, analyse": (
        Lab(unit_cv=0.15, gauge_sd=0.03),
        lambda lab, seed: repeated(lab, 0.05, seed),
        None,
        True,
        _REPEATS,
    ),
    "repeats, Mixed": (Lab(unit_cv=0.15), lambda lab, seed: repeated(lab, 0.3, seed), _MIXED, True, _REPEATS),
    "repeats understate, Mixed": (
        Lab(unit_cv=0.15, gauge_sd=0.03),
        lambda lab, seed: repeated(lab, 0.05, seed),
        _MIXED,
        True,
        _REPEATS[:1],
    ),
}


def one_run(name: str, treatment: str, seed: int) -> Row:
    """The 10 % life and its bounds over the truth."""
    lab, make, model, start, _ = CASES[name]
    table, truth = make(lab, seed)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            data = dj.read(TREATMENTS[treatment](table), start=lab.start if start else None)
            source = dj.analyse(data, HEAT) if model is None else dj.fit(model, data)
            life = source.lifetime(lab.threshold).quantile(lab.p)
        except dj.DegjaxError as error:
            return {"refused": str(error)}
    ratios = {"value": life.value, "lower": life.lower, "upper": life.upper}
    return {key: float(min(each / truth, 1e300)) for key, each in ratios.items()} | {
        "hidden": float((table.get(STATUS, pd.Series([""])) != "").mean()),
        "disagree": float(any("disagree" in str(each.message) for each in caught)),
    }


def failing(sudden: int, seed: int) -> Row:
    """Units say FAIL once worn past the threshold, and `sudden` others die at a random reading before that."""
    lab, rng = replace(_ROUGH, exposure=2), np.random.default_rng([seed, 2])
    table = simulate(lab, seed)[0]
    worn = table["value"] >= lab.threshold
    rows = rng.choice(np.flatnonzero((table["time"] > 0) & ~worn), sudden)
    count = (worn | table.index.isin(rows)).groupby(table["unit"]).cummax().groupby(table["unit"]).cumsum()
    table = table.assign(value=table["value"].mask(count > 0), **{STATUS: np.where(count > 0, "failed", "")})
    life = dj.analyse(dj.read(table[count <= 1], start=0), HEAT).lifetime(lab.threshold)
    return {
        "told": float(any("second way" in text for text in life.concerns)),
        "failed": float((count == 1).sum()),
    }


def line(cells: list[str], runs: pd.DataFrame) -> str:
    runs = runs.reindex(columns=["value", "lower", "upper", "hidden", "disagree"])
    done = runs.dropna()
    covered = (done["lower"] <= 1) & (done["upper"] >= 1)
    cells += [f"{100 * done['hidden'].mean():.0f}", f"{done['value'].median():.3f}"]
    cells += [f"{np.log(done['upper'] / done['lower']).median():.2f}", f"{100 * covered.mean():.1f}"]
    return (
        "| " + " | ".join([*cells, f"{100 * done['disagree'].mean():.1f}", str(len(runs) - len(done))]) + " |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", nargs="+", default=[""], help="cases whose name holds one of these")
    parser.add_argument("--journal", type=Path, default=Path("gauge.jsonl"))
    options = parser.parse_args()
    journal = Journal(options.journal)
    warnings.simplefilter("ignore", dj.DegjaxWarning)

    def runs_of(name: str, job: Callable[[int], Row]) -> pd.DataFrame:
        return pd.DataFrame(
            [journal.result(f"{name} {seed}", partial(job, seed)) for seed in range(options.runs)]
        )

    print("| case | treatment | % limits | estimate / truth | width | % covered | % disagree | refused |")
    print("| --- " * 8 + "|")
    for name, case in CASES.items():
        for treatment in case[-1] * any(word in name for word in options.only):
            runs = runs_of(f"{name}, {treatment}", partial(one_run, name, treatment))
            print(line([name, treatment], runs), flush=True)
    for sudden in (0, 1, 3) * any(word in "failures" for word in options.only):
        runs = runs_of(f"{sudden} sudden failures", partial(failing, sudden))
        print(
            f"{sudden} sudden among {runs['failed'].mean():.1f} failures: a second way to fail is reported in "
            f"{100 * runs['told'].mean():.1f} % of tests",
            flush=True,
        )


if __name__ == "__main__":
    main()
