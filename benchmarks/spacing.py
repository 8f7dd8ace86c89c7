"""Free reading times: a warm `dj.plan` against SciPy's differential evolution on the same criterion, in NumPy.

python -m benchmarks.spacing [--problems 6]

The model is a Wiener process on a power of time, at two levels. The peer is told how many readings there are, as the
planner is, and chooses the low level, the units at each level and the times. The planner's time includes its trial.
"""

import argparse
import time
import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize, stats

import degjax as dj

LOAD = dj.Exponential("load", use=0, high=1)
PER_UNIT, PER_READING, THRESHOLD = 40.0, 3.0, 10.0


def criterion(values: dict[str, float]) -> Callable[[np.ndarray, np.ndarray, np.ndarray], float]:
    """The standard error of the Birnbaum-Saunders 10 % life, from levels, units and times."""
    drift, sigma, power, slope = (values[name] for name in ("drift", "sigma", "time_power", "drift:load"))

    def life(log_drift: complex, log_sigma: complex, power: complex) -> complex:
        half = stats.norm.ppf(0.1) * np.exp(log_sigma - log_drift) / 2
        return (half + np.sqrt(half**2 + THRESHOLD / np.exp(log_drift))) ** (2 / power)

    point = np.array([np.log(drift), np.log(sigma), power]) + 1e-20j * np.eye(3)
    gradient = np.append([life(*row).imag * 1e20 for row in point], 0.0)

    def error(levels: np.ndarray, units: np.ndarray, times: np.ndarray) -> float:
        exposure = np.diff(times**power, prepend=0)
        bend = np.diff(times**power * np.log(times), prepend=0) / exposure
        ones, matrix = np.ones(len(times)), np.zeros((4, 4))
        scatter = np.array([0 * ones, 2 * ones, bend, 0 * ones])
        for level, count in zip(levels, units, strict=True):
            mean = np.array([ones, 0 * ones, bend, level * ones])
            weight = (drift * np.exp(slope * level) / sigma) ** 2 * exposure
            matrix += count * ((mean * weight) @ mean.T + scatter @ scatter.T / 2)
        try:
            variance = gradient @ np.linalg.solve(matrix, gradient)
        except np.linalg.LinAlgError:
            return 1e12
        return float(np.sqrt(variance)) if variance > 0 else 1e12

    return error


def evolved(values: dict[str, float], readings: int, per_time: float, budget: float, seed: int) -> float:
    """What is left of the budget buys time. Readings are no closer than the planner allows."""
    error, each = criterion(values), PER_UNIT + PER_READING * readings

    def objective(x: np.ndarray) -> float:
        if (duration := (budget - each * x[1:3].sum()) / per_time) <= 0:
            return 1e12 * x[1:3].sum()
        shares = 1e-3 * np.arange(1, readings + 1) / readings + (1 - 1e-3) * np.append(np.sort(x[3:]), 1)
        return error(np.array([x[0], 1.0]), x[1:3], duration * shares)

    bounds = [(0, 1), *[(1, budget // each)] * 2, *[(0, 1)] * (readings - 1)]
    whole = [False, True, True] + [False] * (readings - 1)
    return optimize.differential_evolution(objective, bounds, integrality=whole, tol=1e-4, rng=seed).fun


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("--problems", type=int, default=6)
    warnings.simplefilter("ignore", dj.PlanWarning)
    print("readings  even error  free error  peer's error  seconds  peer's seconds  ratio")
    for seed in range(parser.parse_args().problems):
        rng = np.random.default_rng(seed)
        power, readings = rng.uniform(0.4, 1.6), int(rng.integers(4, 9))
        values = {"drift": THRESHOLD / 1e4**power, "time_power": power, "drift:load": rng.uniform(1.5, 3)}
        values["sigma"] = rng.uniform(0.1, 0.3) * np.sqrt(THRESHOLD * values["drift"])
        source, per_time, budget = dj.Wiener(LOAD, time="power").assume(values), rng.uniform(0.5, 2), 4000
        life = dj.Quantile(0.1, THRESHOLD, method="birnbaum-saunders")
        options = {"cost": dj.Cost(PER_UNIT, PER_READING, per_time), "budget": budget}
        even = dj.plan(source, dj.ConstantStress([None, 1], readings=readings), life, **options)
        for _ in range(2):
            began = time.perf_counter()
            free = dj.plan(
                source, dj.ConstantStress([None, 1], readings=readings, spacing="free"), life, **options
            )
            own = time.perf_counter() - began
        began = time.perf_counter()
        peer = evolved(values, readings, per_time, budget, seed)
        other = time.perf_counter() - began
        print(
            f"{readings:8} {even.std_error:11.6g} {free.std_error:11.6g} {peer:13.6g} {own:8.3f} {other:15.2f} "
            f"{other / own:6.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
