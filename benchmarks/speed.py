"""degjax beside its peers, on the same data in one run. Stops if the two disagree on an answer.

python -m benchmarks.speed [job ...]
"""

import argparse
import json
import os
import platform
import signal
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.metadata import version
from pathlib import Path
from statistics import median
from types import FrameType

import numpy as np
import pandas as pd

import degjax as dj
from benchmarks import evolution, problems
from benchmarks.fresh import seconds, timed

PATIENCE = 30
Rows = Iterator[tuple[str, str, str, str, str]]


def faster(job: str, ours: float, peer: float, target: str) -> tuple[str, str, str, str, str]:
    return job, seconds(ours), seconds(peer), f"{peer / ours:.3g}× faster", target


def fresh(*arguments: str) -> dict[str, np.ndarray]:
    """The result of a job of `benchmarks.fresh`, in a new process with no compilation cache."""
    command = [sys.executable, "-m", "benchmarks.fresh", *arguments]
    environment = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    root = Path(__file__).parents[1]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=environment, cwd=root).stdout
    return {name: np.array(value)[()] for name, value in json.loads(printed).items()}


def peer_fit(frame: pd.DataFrame, errors: bool = True) -> tuple[float, np.ndarray | None]:
    """The peer's time and answer. A run is stopped after `PATIENCE` seconds, and then has no answer."""

    def stop(number: int, stack: FrameType | None) -> None:
        raise KeyboardInterrupt(PATIENCE)

    signal.signal(signal.SIGALRM, stop)
    signal.alarm(PATIENCE)
    try:
        return timed(partial(problems.peer, frame, errors))
    except KeyboardInterrupt as interrupt:
        if interrupt.args != (PATIENCE,):
            raise
        return np.inf, None
    finally:
        signal.alarm(0)


def unstalled(times: list[float]) -> tuple[np.ndarray, str]:
    """The peer's runs that took under ten times its fastest, and a note that counts the rest."""
    kept = np.array(times) < 10 * min(times)
    return kept, "" if kept.all() else f" (the peer stalled in {(~kept).sum()} of {len(kept)} runs, left out)"


def fits() -> Rows:
    for job, units, own_times, seeds, target in [
        ("Table to standard errors, 900 increments", 45, False, 20, "2×"),
        ("100,000 increments, shared times", 5000, False, 5, "30×"),
        ("100,000 increments, own times", 5000, True, 5, "10×"),
    ]:
        frames = [problems.readings(units, 20, seed, own_times) for seed in range(seeds)]
        problems.ours(frames[0]), problems.peer(problems.readings(45, 20, 0))
        ours = [timed(partial(problems.ours, frame)) for frame in frames]
        peers = [peer_fit(frame) for frame in frames]
        kept, note = unstalled([run[0] for run in peers])
        for (_, mine), (_, theirs) in zip(ours, peers, strict=True):
            if theirs is not None:
                np.testing.assert_allclose((mine[0] - theirs[0]) / mine[1], 0, atol=0.05)
                np.testing.assert_allclose(mine[1], theirs[1], rtol=0.02)
        yield faster(
            job + note, *(median(np.array([run[0] for run in runs])[kept]) for runs in (ours, peers)), target
        )


def bootstrap() -> Rows:
    fit = dj.fit(problems.model(), dj.read(problems.readings(45, 20, 0)))
    interval = partial(fit.estimate, "shape:kelvin", interval="bootstrap", replicates=1000)
    interval(seed=0)
    ours = [timed(partial(interval, seed=seed)) for seed in (1, 2, 3)]
    test = dj.ConstantStress([333, 363, problems.HIGH], units=15, interval=1, readings=20)
    frames = (fit.simulate(test, seed).to_frame() for seed in range(1000))
    peers = [peer_fit(frame, errors=False) for frame in frames]
    slopes = [answer[0, 2] for _, answer in peers if answer is not None]
    np.testing.assert_allclose(ours[0][1].std_error, np.std(slopes), rtol=0.12)
    times = [run[0] for run in peers]
    kept, note = unstalled(times)
    peer = 1000 * float(np.mean(np.array(times)[kept]))
    yield faster(
        "1,000 bootstrap refits of 900 increments" + note, median(run[0] for run in ours), peer, "30×"
    )


def posterior() -> Rows:
    ours, peer = fresh("posterior", "ours"), fresh("posterior", "peer")
    answers = ours["answers"]
    np.testing.assert_allclose(answers[:, :2], peer["answers"], rtol=0.02)
    job = (
        f"Posterior (effective sample size {answers[:, 2].min():,.0f} or more) and interval on the 10 % life"
    )
    yield faster(job + ", first call", ours["first"], peer["first"], "1×")
    yield faster("The same, warm", ours["warm"], peer["warm"], "10×")


def start() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "readings.csv")
        problems.readings(45, 20, 0).to_csv(path, index=False)
        runs = [
            [timed(partial(fresh, "first_fit", each, path)) for each in ("ours", "peer")] for _ in range(5)
        ]
    np.testing.assert_allclose(runs[0][0][1]["answer"], runs[0][1][1]["answer"], rtol=0.02)
    ours, peer = (median(run[k][0] for run in runs) for k in (0, 1))
    yield (
        "New process: import, read, first fit",
        seconds(ours),
        seconds(peer),
        f"{ours / peer:.3g}× the time",
        "2×",
    )


def plans() -> Rows:
    def in_turn(*jobs: Callable[[int], float]) -> list[tuple[float, list[float]]]:
        """Each job's median time, and its answers, over seeds. Taking turns evens out a machine's slow spells."""
        runs = [[timed(partial(job, seed)) for job in jobs] for seed in range(22)][1:]
        return [(median(t for t, _ in own), [answer for _, answer in own]) for own in zip(*runs, strict=True)]

    for name, ours, peer in (("Lim", problems.lim, evolution.lim), ("He", problems.he, evolution.he)):
        (our_time, found), (peer_time, errors) = in_turn(lambda _, ours=ours: ours().std_error, peer)
        ratios = np.array(errors) / found[0]
        np.testing.assert_array_less(1 - 1e-6, ratios)
        np.testing.assert_array_less(ratios.min(), 1.05)
        worse = f"worse in {(ratios > 1 + 1e-6).sum()} of {len(ratios)} runs, by up to {100 * ratios.max() - 100:.2g} %"
        yield faster(
            f"{name}'s plan, beside differential evolution ({worse}; never better)",
            our_time,
            peer_time,
            "10×",
        )
    (large, _), (small, _) = in_turn(
        lambda _: problems.lim(200_000).std_error, lambda _: problems.lim(2000).std_error
    )
    job = "Lim's plan at 100 times the budget, beside itself"
    yield job, seconds(large), seconds(small), f"{large / small:.3g}× the time", "2×"


def scale() -> Rows:
    for cv, kind in (("0", "without"), ("0.2", "with")):
        small, large = fresh("scale", "1", cv), fresh("scale", "10", cv)
        cells = [f"{seconds(run['seconds'])}, {run['gigabytes']:.2f} GB" for run in (large, small)]
        time, memory = (large[key] / small[key] for key in ("seconds", "gigabytes"))
        job = f"10 million readings beside 1 million, {kind} unit variation"
        yield job, cells[0], cells[1], f"{time:.3g}× the time, {memory:.2g}× the memory", "12×; 4 GB"


def main() -> None:
    jobs = {job.__name__: job for job in (fits, bootstrap, posterior, start, plans, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(jobs)}; all by default")
    wanted = parser.parse_args().jobs or list(jobs)
    if unknown := set(wanted) - set(jobs):
        parser.error(f"there is no job {unknown.pop()!r}")
    warnings.simplefilter("ignore")
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "scipy", "surpyval"))
    print(f"{os.cpu_count()} cores, {platform.machine()}; Python {platform.python_version()}, {versions}\n")
    print("| job | degjax | beside | ratio | target |\n| --- | --- | --- | --- | --- |")
    for name in wanted:
        for row in jobs[name]():
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
