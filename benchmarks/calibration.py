"""Simulation-based calibration of `degjax.sample` (Talts, Betancourt, Simpson, Vehtari and Gelman 2018).

    python -m benchmarks.calibration [replicates]

Parameters are drawn from the prior and readings from the parameters, both with NumPy alone. If the sampler
is right, the rank of each true value among the posterior draws is uniform. The log-likelihood is ranked too,
since it exposes a sampler that ignores the data or gets a correlation wrong.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpyro import distributions
from scipy import stats

import degjax as dj
from degjax.core.parameters import Params

TIMES = np.array([1.0, 2.0, 4.0, 7.0])
LOADS = np.array([0.3, 0.3, 1.0, 1.0])[:, None]
KEPT = 99  # draws that a true value is ranked among
BINS = 10


class Law(Protocol):
    """A frozen distribution of SciPy's."""

    def rvs(self, size: tuple[int, ...] = ..., random_state: np.random.Generator = ...) -> np.ndarray: ...

    def logpdf(self, x: np.ndarray) -> np.ndarray: ...


class Case(NamedTuple):
    """A model, each prior in NumPyro's and in SciPy's terms, and the law of the increments in SciPy's."""

    model: dj.Process
    priors: dict[str, tuple[distributions.Distribution, Law]]
    increments: Callable[[Params], Law]


def _exposure(p: Params) -> np.ndarray:
    power = p.get("time_power", 1.0)
    return TIMES**power - np.append(0.0, TIMES[:-1]) ** power


_LOAD = dj.Exponential("load", use=0, high=1)
CASES = {
    "gamma": Case(
        dj.Gamma(time="power").fix({"time_power": 0.8}),
        {
            "shape": (distributions.Gamma(12.0, 3.0), stats.gamma(12, scale=1 / 3)),
            "scale": (distributions.InverseGamma(5.0, 0.4), stats.invgamma(5, scale=0.4)),
        },
        lambda p: stats.gamma(
            p["shape"] * np.ones_like(LOADS) * _exposure({"time_power": 0.8}), scale=p["scale"]
        ),
    ),
    "gamma with a stress": Case(
        dj.Gamma(_LOAD),
        {
            "shape": (distributions.Gamma(12.0, 4.0), stats.gamma(12, scale=1 / 4)),
            "scale": (distributions.InverseGamma(5.0, 0.4), stats.invgamma(5, scale=0.4)),
            "shape:load": (distributions.Normal(1.0, 0.5), stats.norm(1, 0.5)),
        },
        lambda p: stats.gamma(p["shape"] * np.exp(p["shape:load"] * LOADS) * _exposure(p), scale=p["scale"]),
    ),
    "wiener": Case(
        dj.Wiener(_LOAD, time="power"),
        {
            "drift": (distributions.LogNormal(0.0, 0.5), stats.lognorm(0.5)),
            "sigma": (distributions.HalfNormal(0.8), stats.halfnorm(scale=0.8)),
            "drift:load": (distributions.Normal(1.0, 0.5), stats.norm(1, 0.5)),
            "time_power": (distributions.Uniform(0.6, 1.4), stats.uniform(0.6, 0.8)),
        },
        lambda p: stats.norm(
            p["drift"] * np.exp(p["drift:load"] * LOADS) * _exposure(p), p["sigma"] * np.sqrt(_exposure(p))
        ),
    ),
}


def ranks(case: Case, replicates: int, seed: int = 0) -> pd.DataFrame:
    """For each replicate, the ranks (0 to KEPT) of the true values, and the number of divergences."""
    rng, rows = np.random.default_rng(seed), []
    priors = {name: pair[0] for name, pair in case.priors.items()}
    for replicate in range(replicates):
        truth = {name: pair[1].rvs(random_state=rng) for name, pair in case.priors.items()}
        sizes = case.increments(truth).rvs(size=(len(LOADS), len(TIMES)), random_state=rng)
        unit, reading = np.indices(sizes.shape).reshape(2, -1)
        table = {
            "unit": unit,
            "time": TIMES[reading],
            "load": LOADS[unit, 0],
            "value": sizes.cumsum(1).ravel(),
        }
        data = dj.read(pd.DataFrame(table), start=0, direction="up")
        with warnings.catch_warnings():
            # These short chains are meant to be judged by their ranks, and none is left out.
            warnings.simplefilter("ignore", dj.SamplingWarning)
            posterior = dj.sample(
                case.model, data, priors, seed=replicate, chains=1, draws=4 * KEPT, warmup=150
            )
        draws = {name: values[::4] for name, values in posterior.draws.items()}
        row = {name: np.sum(draws[name] < truth[name]) for name in truth}
        fits = case.increments({name: values[:, None, None] for name, values in draws.items()}).logpdf(sizes)
        row["log-likelihood"] = np.sum(fits.sum((1, 2)) < case.increments(truth).logpdf(sizes).sum())
        rows.append(row | {"divergences": posterior.divergences})
    return pd.DataFrame(rows)


def verdict(table: pd.DataFrame) -> pd.DataFrame:
    """For each quantity, a chi-square test that its ranks are uniform, and the coverage of the 90 % interval."""
    rows = {}
    for name, rank in table.drop(columns="divergences").items():
        counts = np.bincount(rank * BINS // (KEPT + 1), minlength=BINS)
        rows[name] = {"p_value": stats.chisquare(counts).pvalue, "coverage": rank.between(5, KEPT - 5).mean()}
    return pd.DataFrame(rows).T


def main(replicates: int = 400) -> int:
    worst = 1.0
    for name, case in CASES.items():
        began = time.process_time()
        table = ranks(case, replicates)
        result = verdict(table)
        worst = min(worst, result["p_value"].min())
        print(
            f"{name}: {replicates} replicates, {(table['divergences'] > 0).sum()} with divergences, "
            f"{time.process_time() - began:.0f} s of CPU\n{result.round(3)}\n",
            flush=True,
        )
    return int(worst < 0.001)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
