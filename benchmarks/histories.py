"""Lives under histories of stress against paths simulated here, and the time to fit a long log.

python -m benchmarks.histories [lives] [logs] [part of a case's name]
"""

import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy import stats

import degjax as dj

Values: TypeAlias = NDArray[np.float64]
Rng: TypeAlias = np.random.Generator
#: From the paths still alive, the mean gain, the factor on the rate and their levels: new levels, and which crossed.
Step: TypeAlias = Callable[[NDArray[np.intp], float, float, Values], tuple[Values, NDArray[np.bool_]]]
#: What begins a set of paths; and the power of time and the rate of their mean.
Paths: TypeAlias = tuple[Callable[[Rng], Step], float, float]

HEAT = dj.Arrhenius("celsius", use=25, high=105, unit="C")
SLOPE, PATHS = 3.0, 200_000
SHARES = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
_HOURS = np.arange(8760)
#: Durations and levels. Each repeats, and gives lives of a few hundred hours.
PROFILES: dict[str, tuple[ArrayLike, ArrayLike]] = {
    "fast cycle": ([0.5, 1.5], [105, 25]),
    "slow cycle": ([15, 60], [105, 25]),
    "hot, then cold": ([45, 1e5], [105, 25]),
    "cold, then hot": ([600, 1e5], [25, 105]),
    "mission": ([100, 20, 200, 1e5], [40, 105, 10, 70]),
    "weather": (
        1.0 + 0 * _HOURS,
        55 + 25 * np.sin(_HOURS * np.pi / 4380) + 15 * np.sin(_HOURS * np.pi / 12),
    ),
}


def wiener(power: float, sigma: float, noise: int, cv: float = 0.0, rate: float = 1e-3) -> Paths:
    """Wear with mean rate·age^power, whose variance for a unit of wear grows with the rate to the power noise − 1."""

    def begin(rng: Rng) -> Step:
        spread = np.log1p(cv**2)
        factor = np.exp(np.sqrt(spread) * rng.standard_normal(PATHS) - spread / 2)

        def step(
            alive: NDArray[np.intp], gain: float, faster: float, level: Values
        ) -> tuple[Values, NDArray[np.bool_]]:
            own = factor[alive]
            variance = sigma**2 * gain * faster ** (noise - 1) * own**noise
            moved = level + own * gain + np.sqrt(variance) * rng.standard_normal(len(own))
            crossed = 2 * (1 - level) * (1 - moved) < variance * rng.standard_exponential(len(own))
            return moved, crossed

        return step

    return begin, power, rate


def monotone(draw: Callable[..., Values]) -> Paths:
    def begin(rng: Rng) -> Step:
        def step(
            alive: NDArray[np.intp], gain: float, faster: float, level: Values
        ) -> tuple[Values, NDArray[np.bool_]]:
            moved = level + draw(rng, gain, faster, len(level))
            return moved, moved >= 1

        return step

    return begin, 1.0, 1e-3


def simulated(paths: Paths, durations: ArrayLike, levels: ArrayLike) -> tuple[Values, Values]:
    """Times, and the share of paths that have reached 1 by each. Crossings between two steps are drawn exactly."""
    (begin, power, rate), rng = paths, np.random.default_rng(1)
    step, level, alive = begin(rng), np.zeros(PATHS), np.arange(PATHS)
    now, age, times, failed = 0.0, 0.0, [0.0], [0.0]
    while True:
        for duration, faster in zip(
            np.ravel(durations), np.exp(SLOPE * HEAT.standardise(levels)), strict=True
        ):
            pace, left = faster ** (1 / power), float(duration)
            while left > 0:
                length = min(left, 0.01 * max(age, 0.2 * rate ** (-1 / power)) / pace, 0.02 * now + 1)
                gain = rate * ((age + pace * length) ** power - age**power)
                level, crossed = step(alive, gain, faster, level)
                level, alive = level[~crossed], alive[~crossed]
                now, age, left = now + length, age + pace * length, left - length
                times.append(now)
                failed.append(1 - len(alive) / PATHS)
                if len(alive) < 1e-4 * PATHS:
                    return np.array(times), np.array(failed)


def cases() -> Iterator[tuple[str, dj.Model, dict[str, float], Paths]]:
    """Each has a mean wear of 0.001 an hour at use, and fails at 1."""
    drift, rate = {"drift": 1e-3, "drift:celsius": SLOPE}, {"rate": 1e-3, "rate:celsius": SLOPE}
    for cv in (0.1, 0.4):
        yield f"Wiener constant {cv}", dj.Wiener(HEAT), drift | {"sigma": cv * 1e-3**0.5}, wiener(1, cv, 0)
    proportional = dj.Wiener(HEAT, noise="proportional")
    yield "Wiener proportional", proportional, drift | {"sigma": 0.1 / 1e-3**0.5}, wiener(1, 0.1, 2)
    curved = drift | {"drift": 1e-3**0.7, "sigma": 0.3 * 1e-3**0.35, "time_power": 0.7}
    yield "Wiener power", dj.Wiener(HEAT, time="power"), curved, wiener(0.7, 0.3, 0, rate=1e-3**0.7)
    varied = drift | {"sigma": 0.3 * 1e-3**0.5, "unit_cv": 0.3}
    yield "Wiener units", dj.Wiener(HEAT, unit_variation=True), varied, wiener(1, 0.3, 0, 0.3)
    mixed = dj.Mixed(HEAT, noise="constant", unit_variation=True)
    yield (
        "Mixed constant",
        mixed,
        rate | {"sigma": 0.3, "unit_cv": 0.3, "error_sd": 0.01},
        wiener(1, 0.3, 0, 0.3),
    )
    for scale in (0.002, 0.02):
        values = {"shape": 1e-3 / scale, "scale": scale, "scale:celsius": SLOPE}
        paths = monotone(lambda rng, gain, faster, n, s=scale: rng.gamma(gain / (s * faster), s * faster, n))
        yield f"Gamma scale {scale}", dj.Gamma(HEAT, accelerate="scale"), values, paths
    for ratio in (1e-4, 1e-3):
        paths = monotone(lambda rng, gain, faster, n, r=ratio: rng.wald(gain, gain**2 / (r * faster**2), n))
        yield f"InverseGaussian {ratio}", dj.InverseGaussian(HEAT), drift | {"precision": 1e-6 / ratio}, paths


def lives(wanted: str) -> None:
    print(
        "The largest error in the share failed, between 1 % and 99 %; and the relative error of the mean life."
    )
    for name, model, values, paths in cases():
        for label, (durations, levels) in PROFILES.items() if wanted in name else ():
            history = dj.History({"hours": durations, "celsius": levels}, duration="hours", repeat=True)
            with warnings.catch_warnings(record=True) as warned:
                warnings.simplefilter("always")
                life = model.assume(values).lifetime(1, at=history)
            times, failed = simulated(paths, durations, levels)
            some = np.unique(np.searchsorted(failed, np.linspace(0.01, 0.99, 16)))
            miss = np.abs(1 - life.reliability(times[some]).value - failed[some]).max()
            mean = life.mean().value / np.trapezoid(1 - failed, times) - 1
            print(f"{name:24}{label:16}{miss:8.4f}{100 * mean:8.2f} %{'  warned' * bool(warned)}", flush=True)


def logs() -> None:
    print(
        "Reading and fitting 40 units, each read 20 times at times of its own, under one noisy log: processor time."
    )
    rng, model, first = np.random.default_rng(0), dj.Gamma(HEAT), None
    for rows in (10_000, 10_000, 100_000, 1_000_000):
        hours = np.linspace(0, 1000, rows + 1)
        celsius = 50 + 0.04 * hours + 10 * np.sin(hours / 4) + rng.normal(0, 0.5, rows + 1)
        ages = np.append(0, np.cumsum(np.exp(SLOPE * HEAT.standardise(celsius[:-1])) * np.diff(hours)))
        times = np.arange(1, 21) * 50 - rng.uniform(0, 10, (40, 20))
        exposure = np.diff(np.interp(times, hours, ages), prepend=0.0)
        wear = np.cumsum(gains := rng.gamma(0.1 * exposure, 0.01), axis=1)
        table = pd.DataFrame({"unit": np.arange(40).repeat(20), "time": times.ravel(), "value": wear.ravel()})
        began = time.process_time()
        data = dj.read(table, start=0, history=dj.History({"hours": hours, "celsius": celsius}, time="hours"))
        fit = dj.fit(model, data, check=False)
        took = time.process_time() - began
        tracemalloc.start()
        model.prepare(
            dj.read(table, start=0, history=dj.History({"hours": hours, "celsius": celsius}, time="hours"))
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        truth = {"shape": 0.1, "scale": 0.01, "shape:celsius": SLOPE}
        miss = model.log_likelihood(truth, data) - stats.gamma.logpdf(gains, 0.1 * exposure, scale=0.01).sum()
        if first is not None:  # the first run compiles
            print(
                f"{rows:>10,} rows {took:6.2f} s {peak / 2**20:6.0f} MiB  slope {fit.params['shape:celsius']:.3f}, "
                f"log-likelihood off by {miss:.1e}"
            )
        first = took


if __name__ == "__main__":
    asked = sys.argv[1:] or ["lives", "logs"]
    if "lives" in asked:
        lives(next((each for each in asked if each not in ("lives", "logs")), ""))
    if "logs" in asked:
        logs()
