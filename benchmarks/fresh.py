"""Jobs that `speed` runs in a new process, each printing its measurements as one line of JSON."""

import json
import resource
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import problems


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    began = time.perf_counter()
    result = job()
    return time.perf_counter() - began, result


def first_fit(library: str, path: str) -> Any:
    return getattr(problems, library)(pd.read_csv(path)).tolist()


def posterior(library: str) -> Any:
    """The first and the fastest of three later times to a credible interval on the 10 % life, after imports."""
    import degjax as dj

    if library == "ours":
        import numpyro  # noqa: F401

        sample = dj.sample
    else:
        from surpyval.degradation import GammaProcess

    def ours(frame: pd.DataFrame) -> list[float]:
        draws = sample(problems.model(), dj.read(frame), draws=400, progress=False)
        life = draws.lifetime(problems.THRESHOLD).quantile(0.1)
        return [life.lower, life.upper, min(draws.ess.values())]

    def peer(frame: pd.DataFrame) -> list[float]:
        return np.ravel(
            GammaProcess.fit_bayes(**problems.peer_arguments(frame)).quantile_cri(0.1, Z=[0.0])
        ).tolist()

    job = ours if library == "ours" else peer
    runs = [timed(lambda seed=seed: job(problems.readings(45, 20, seed))) for seed in range(4)]
    return {"first": runs[0][0], "warm": min(run[0] for run in runs[1:]), "answers": [run[1] for run in runs]}


def scale(millions: str, cv: str) -> Any:
    """Warm time, and the peak memory of the whole process, to read and fit this many readings."""
    options = {"unit_variation": float(cv) > 0}
    problems.ours(problems.readings(10_000, 20, 0, cv=float(cv)), **options)
    frame = problems.readings(50_000 * int(millions), 20, 1, cv=float(cv))
    seconds = min(timed(lambda: problems.ours(frame, **options))[0] for _ in range(2))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": seconds, "gigabytes": peak / 1e9}


def calls() -> Any:
    """The first and second time of each main call, in the order a notebook would make them."""
    import degjax as dj

    def steps(seed: int) -> dict[str, float]:
        times: dict[str, float] = {}

        def step(name: str, job: Callable[[], Any]) -> Any:
            times[name], result = timed(job)
            return result

        frame = problems.readings(45, 20, seed)
        data = step("`read`", lambda: dj.read(frame))
        fit = step("`fit`, with imports", lambda: dj.fit(problems.model(), data))
        step("`summary`", fit.summary)
        life = fit.lifetime(problems.THRESHOLD)
        step("`quantile`", lambda: life.quantile(0.1))
        step("`mean`", life.mean)
        step("`reliability`", lambda: life.reliability(50))
        step("profile interval", lambda: life.quantile(0.1, interval="profile"))
        step("bootstrap interval, 1,000 refits", lambda: life.quantile(0.1, interval="bootstrap"))
        step(
            "`remaining_life`",
            lambda: fit.remaining_life([(0, 0), (10, 12)], problems.THRESHOLD).quantile(0.1),
        )
        step("`fit` with unit variation", lambda: dj.fit(problems.model(unit_variation=True), data))
        criterion, cost = dj.Quantile(0.1, problems.THRESHOLD), dj.Cost(30, 2, 40)
        test = dj.ConstantStress(levels=2, time_step=1)
        plan = step("`plan`", lambda: dj.plan(fit, test, criterion, cost=cost, budget=2000))
        step("`evaluate`", lambda: dj.evaluate(fit, plan.test, criterion, cost=cost))
        step("`simulate`", lambda: fit.simulate(plan.test, seed=0))
        step("`sample`", lambda: dj.sample(problems.model(), data, progress=False))
        return times

    return [steps(0), steps(1)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
