"""Random fits of `Path` and `Destructive`, some to flawed data. Each must end in an answer or a named error.

python -m benchmarks.random_fits [--fits 300] [--families path destructive] [--journal FILE]
"""

import argparse
import collections
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import degjax as dj
from benchmarks.journal import Journal, Row
from degjax.inference.maximum import Maximum
from degjax.parts.curves import NAMED

HEAT = dj.Arrhenius("celsius", use=40, high=120, unit="C")
LEVELS = (70, 95, 120)
SHAPES = {"power": "time_power", "saturating": "limit", "log-logistic": "steepness"}
FLAWS = ("none", "none", "none", "none", "outliers", "rounded", "gaps", "other curve", "no wear", "tiny")
FITS_OF_A_FORM = 15  # each form compiles its own programs


def model_of(family: str, form: int) -> dj.Path | dj.Destructive:
    curve = list(NAMED)[form % len(NAMED)]
    if family == "destructive":
        return dj.Destructive(HEAT, time=curve, batch="lot" if form // len(NAMED) == 1 else None)
    shape = [SHAPES.get(curve, "size")] * (curve != "linear")
    random = [["rate"], ["rate", *(shape or ["start"])], ["rate", *shape, "start"]][form // len(NAMED) % 3]
    return dj.Path(HEAT, time=curve, random=random, batch="lot" if form in (0, 2, 14) else None)


def truth_of(
    model: dj.Path | dj.Destructive, rng: np.random.Generator, down: bool
) -> tuple[dict[str, float], float, float]:
    """Values at which the hottest units wear by about `scale` in `end`."""
    (scale, end), slope, power = (
        10 ** rng.uniform([-6, -2], [6, 6]),
        rng.uniform(0.5, 4),
        rng.uniform(0.4, 2.0),
    )
    x = {"paris": 0.25, "accelerating": 0.8, "linear": 1, "power": 1}.get(str(model.time), 3) * rng.uniform(
        0.7, 1.3
    )
    rate = (
        x
        * np.exp(-slope)
        * (1 if model.time == "log-logistic" else scale)
        / end ** (power if model.time == "power" else 1)
    )
    noise = scale * 10 ** rng.uniform(-2.5, -0.9)
    values = {
        "rate": rate,
        "rate:celsius": slope,
        "time_power": power,
        "steepness": 0.5 + power,
        "error_sd": noise,
    }
    values |= {
        "limit": scale,
        "size": scale * (0.7 if model.time == "paris" else 1),
        "start": scale * (1 if model.time == "log-logistic" else 10 * down + 5),
    }
    values |= {
        "batch_sd": rng.uniform(0, 0.3) if model.repeated else noise * rng.uniform(0, 2),
        "start_sd": noise * rng.uniform(0, 4),
    }
    for name in model.names:
        most = 0.15 if model.time == "paris" or name != "rate_sd" else 0.4
        values.setdefault(
            name, rng.uniform(-0.8, 0.8) if name.endswith("correlation") else rng.uniform(0, most)
        )
    return values, scale, end


def data_of(
    model: dj.Path | dj.Destructive, form: int, rng: np.random.Generator, flaw: str
) -> tuple[dj.Data, dict[str, float], float]:
    down = model.time == "log-logistic" or form % 2 == 1
    values, scale, end = truth_of(model, rng, down)
    source = model
    if flaw == "other curve":
        source = type(model)(HEAT, time="power", batch=model.batch)
        values = values | {
            "rate": scale * np.exp(-values["rate:celsius"]) / end ** values["time_power"],
            "rate_sd": 0.2,
        }
    if flaw == "no wear":
        values["rate"] *= 1e-6
    if model.repeated:
        readings, units = (
            (int(rng.integers(1, 4)), 1)
            if flaw == "tiny"
            else (int(rng.integers(9, 16)), int(rng.integers(3, 5)))
        )
        test: dj.ConstantStress | dj.DestructiveTest = dj.ConstantStress(
            [*LEVELS, LEVELS[1]], units, end / readings, readings
        )
    else:
        ages, count = (1, 1) if flaw == "tiny" else (int(rng.integers(3, 5)), int(rng.integers(5, 9)))
        cells = [(level, end * (k + 1) / ages, count) for level in LEVELS for k in range(ages)]
        test = dj.DestructiveTest([(None, 0, count)] * int(rng.random() < 0.8) + cells)
    params = {name: values[name] for name in source.names if name != "start"}
    run = source.assume(params, start=values["start"], direction="down" if down else "up").simulate(
        test, int(rng.integers(1 << 30))
    )
    assert isinstance(run, dj.Data)
    frame = run.to_frame()
    later, some = frame["time"] > 0, rng.random(len(frame)) < 0.04
    if flaw == "outliers":
        frame.loc[later & some, "value"] += scale * rng.standard_t(2, (later & some).sum())
    if flaw == "rounded":
        frame.loc[later, "value"] = 0.2 * scale * np.rint(frame.loc[later, "value"] / (0.2 * scale))
    if flaw == "gaps":
        frame.loc[later & (rng.random(len(frame)) < 0.3), "value"] = np.nan
    censored = None
    if not model.repeated and form >= 10:
        censored, frame["censored"] = "censored", (rng.random(len(frame)) < 0.1) & frame["value"].notna()
        frame.loc[frame["censored"], "value"] -= values["error_sd"]
    data = dj.read(frame, unit="unit" if model.repeated else None, censored=censored)
    return data, values, values["start"] + scale * (-0.4 if down else 0.4)


def shortfall(fit: Maximum, values: dict[str, float]) -> float:
    """How much higher a climb from the true values ends."""
    likelihood = fit.likelihood()
    start = likelihood.off_boundary(
        likelihood.position(np.array([[values[name] for name in fit.model.names]]))
    )
    return float(
        np.nan_to_num(likelihood.climb(start, np.zeros(1, dtype=int)).point.value[0] - fit.log_likelihood)
    )


def attempt(family: str, number: int) -> Row:
    rng, form = np.random.default_rng([number, len(family)]), number // FITS_OF_A_FORM
    model, flaw, began = model_of(family, form), FLAWS[number % len(FLAWS)], time.perf_counter()
    row: Row = {"flaw": flaw, "model": str(model.options()), "outcome": "answer", "shortfall": 0.0}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", dj.DegjaxWarning)
            data, values, threshold = data_of(model, form, rng, flaw)
            fit = dj.fit(model, data)
            row["shortfall"] = shortfall(fit, values) if flaw in ("none", "gaps") else 0.0
            life = fit.lifetime(threshold).quantile(0.1)
            if (
                pd.concat([fit.summary()[["value", "std_error", "lower", "upper"]], life.summary()])
                .isna()
                .any(axis=None)
            ):
                row["outcome"] = "NaN"
    except dj.DegjaxError as error:
        row |= {"outcome": "named error", "text": str(error)}
    except Exception as error:
        row |= {"outcome": "traceback", "text": repr(error)}
    return row | {"seconds": time.perf_counter() - began}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=300)
    parser.add_argument(
        "--families", nargs="+", choices=["path", "destructive"], default=["path", "destructive"]
    )
    parser.add_argument("--journal", type=Path, default=Path("random_fits.jsonl"))
    options = parser.parse_args()
    journal = Journal(options.journal)
    for family in options.families:
        rows = [journal.result(f"{family} {k}", partial(attempt, family, k)) for k in range(options.fits)]
        outcomes = collections.Counter(row["outcome"] for row in rows)
        sound = collections.Counter(row["outcome"] for row in rows if row["flaw"] in ("none", "gaps"))
        lower, slowest = (
            sum(float(row["shortfall"]) > 0.01 for row in rows),
            max(float(row["seconds"]) for row in rows),
        )
        print(
            f"{family}: {dict(outcomes)}; on data from the model {dict(sound)}, {lower} at a lower maximum than a"
        )
        print(f"  climb from the truth; the slowest took {slowest:.1f} s, compiling included")
        if outcomes.keys() - {"answer", "named error"}:
            raise SystemExit(f"See {options.journal} for the fits that ended otherwise.")


if __name__ == "__main__":
    main()
