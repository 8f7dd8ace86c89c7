"""A warm `dj.Path` fit beside surpyval's path model with REML, in one run. Stops if the two disagree.

python -m benchmarks.paths [--device-b FILE]

Both fit a saturating curve with correlated lognormal rate and limit, and an Arrhenius stress on the rate. Device B
(Meeker, Escobar and Lu 1998) is not distributed with degjax: give a CSV of unit, hours, celsius and power_drop_db.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
from surpyval.degradation import DegradationAnalysis, PathModel

import degjax as dj
from benchmarks.fresh import seconds, timed

HEAT = dj.Arrhenius("celsius", use=80, high=237, unit="C")
MODEL = dj.Path(HEAT, time="saturating", random=("rate", "limit"))
VALUES = {
    "rate": 3.4e-6,
    "limit": 1.43,
    "rate:celsius": 6.7,
    "rate_sd": 0.33,
    "limit_sd": 0.13,
    "rate_limit_correlation": -0.26,
    "error_sd": 0.024,
}


class Saturating(PathModel):
    """The same curve for the peer, which has no such one built in."""

    name = "saturating"
    parameter_names = ("log_rate", "log_limit")

    def path(self, x: np.ndarray, log_rate: float, log_limit: float) -> np.ndarray:
        return -np.exp(log_limit) * np.expm1(-np.exp(log_rate - log_limit) * np.asarray(x))

    def inv_path(self, y: np.ndarray, log_rate: float, log_limit: float) -> np.ndarray:
        return -np.log1p(-np.asarray(y) / np.exp(log_limit)) * np.exp(log_limit - log_rate)

    def _initial_guess(self, x: np.ndarray, y: np.ndarray) -> list[float]:
        return [np.log(2 * y.max() / x.max()), np.log(1.3 * y.max())]


def ours(frame: pd.DataFrame) -> np.ndarray:
    params = dj.fit(MODEL, dj.read(frame)).params
    return np.array([np.log(params["rate"]), params["rate:celsius"], np.log(params["limit"])])


def peer(frame: pd.DataFrame) -> np.ndarray:
    later = frame[frame["time"] > 0]
    columns = later["time"].to_numpy(), -later["value"].to_numpy(), later["unit"].to_numpy()
    stress = HEAT.standardise(later["celsius"].to_numpy())[:, None]
    options = {
        "path": Saturating(),
        "population_method": "reml",
        "Z": stress,
        "links": {"log_rate": "identity"},
    }
    return np.asarray(DegradationAnalysis.fit(*columns, threshold=0.5, **options).path_param_fixed)


def simulated(units: int) -> pd.DataFrame:
    test = dj.ConstantStress([175, 195, 215, 237], units // 4, interval=125, readings=16)
    return MODEL.assume(VALUES, direction="down").simulate(test, seed=0).to_frame()


def warm(frame: pd.DataFrame, runs: int) -> tuple[float, np.ndarray]:
    answer = ours(frame)
    return median(timed(partial(ours, frame))[0] for _ in range(runs)), answer


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device-b", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    frames = {"1,000 units": simulated(1000)}
    if options.device_b:
        frames = {
            "Device B": pd.read_csv(options.device_b).rename(
                columns={"hours": "time", "power_drop_db": "value"}
            )
        } | frames
    peer(simulated(12))
    for name, frame in frames.items():
        own, answer = warm(frame, 9)
        runs = [timed(partial(peer, frame)) for _ in range(3 if len(frame) < 1000 else 1)]
        np.testing.assert_allclose(answer, runs[0][1], atol=0.05)
        other = median(run[0] for run in runs)
        print(f"{name}: {seconds(own)} against {seconds(other)}, {other / own:.3g} times as fast", flush=True)
    small, large = (warm(simulated(units), 3)[0] for units in (1000, 10_000))
    print(f"10,000 units take {seconds(large)}, {large / small:.3g} times as long as 1,000")


if __name__ == "__main__":
    main()
