"""The first and the warm time of each main call, with no compilation cache, alone or beside another checkout.

python -m benchmarks.calls [session ...] [--beside PATH] [--record FILE]

A session is a new process for each checkout, and the two take turns at every call. Only public names are
used, so any release can stand beside this one. A run with `--record` skips the sessions that the file holds.
"""

import argparse
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING

from benchmarks import problems
from benchmarks.fresh import seconds, timed

if TYPE_CHECKING:
    import degjax as dj

ROOT = Path(__file__).parents[1]
LIMITS = {"first": 3.0, "warm": 1.25}
_ROUNDS, _SECONDS = 41, 3.0  # the most that is spent on repeating one call

#: For each call, a function that gets ready for the run of a given seed, and returns what is to be timed.
Session = dict[str, Callable[[int], Callable[[], object]]]
#: For each call and each checkout, the first time and then the warm ones.
Times = dict[str, list[list[float]]]


def notebook() -> Session:
    """900 increments, in the order a notebook would use them."""
    import degjax as dj

    def data(seed: int) -> dj.Data:
        return dj.read(problems.readings(45, 20, seed))

    def fitting(seed: int, varying: bool = False) -> Callable[[], "dj.Fit"]:
        read = data(seed)
        return lambda: dj.fit(problems.model(varying), read)

    @cache
    def fit() -> "dj.Fit":
        return fitting(0)()

    def life() -> "dj.Lifetime":
        return fit().lifetime(problems.THRESHOLD)

    def plan() -> "dj.Plan":
        test, criterion = dj.ConstantStress(levels=2, time_step=1), dj.Quantile(0.1, problems.THRESHOLD)
        return dj.plan(fit(), test, criterion, cost=dj.Cost(30, 2, 40), budget=2000)

    planned, history = cache(plan), [(0, 0), (10, 12)]
    return {
        "`read`": lambda seed: partial(dj.read, problems.readings(45, 20, seed)),
        "`fit`, with imports": fitting,
        "`summary`": lambda _: fit().summary,
        "`quantile`": lambda _: partial(life().quantile, 0.1),
        "`mean`": lambda _: life().mean,
        "`reliability`": lambda _: partial(life().reliability, 50),
        "profile interval": lambda _: partial(life().quantile, 0.1, interval="profile"),
        "bootstrap interval, 1,000 refits": lambda seed: partial(
            life().quantile, 0.1, interval="bootstrap", seed=seed
        ),
        "`remaining_life`": lambda _: lambda: fit().remaining_life(history, problems.THRESHOLD).quantile(0.1),
        "`fit` with unit variation": partial(fitting, varying=True),
        "`plan`": lambda _: plan,
        "`evaluate`": lambda _: partial(
            dj.evaluate, fit(), planned().test, dj.Quantile(0.1, problems.THRESHOLD), cost=dj.Cost(30, 2, 40)
        ),
        "`simulate`": lambda seed: partial(fit().simulate, planned().test, seed=seed),
        "`sample`": lambda seed: partial(dj.sample, problems.model(), data(seed), progress=False),
    }


def _table_to_errors(units: int, own_times: bool, cv: float, seed: int) -> Callable[[], object]:
    return partial(problems.ours, problems.readings(units, 20, seed, own_times, cv), cv > 0)


def sizes() -> Session:
    import degjax as dj

    def refits(seed: int) -> Callable[[], object]:
        fit = dj.fit(problems.model(), dj.read(problems.readings(500, 20, 0, own_times=True)))
        return partial(fit.estimate, "shape", interval="bootstrap", replicates=200, seed=seed)

    return {
        "Table to standard errors, 900 increments": partial(_table_to_errors, 45, False, 0),
        "100,000 increments, shared times": partial(_table_to_errors, 5000, False, 0),
        "100,000 increments, own times": partial(_table_to_errors, 5000, True, 0),
        "200 refits of 10,000 uneven increments": refits,
    }


def scale() -> Session:
    return {
        f"{millions} million readings, {kind} unit variation": partial(
            _table_to_errors, 50_000 * millions, False, cv
        )
        for cv, kind in ((0.0, "without"), (0.2, "with"))
        for millions in (1, 10)
    }


def plans() -> Session:
    return {
        "Lim's plan, with imports": lambda _: problems.lim,
        "Lim's plan at 100 times the budget": lambda _: partial(problems.lim, 200_000),
        "He's plan": lambda _: problems.he,
    }


def posterior() -> Session:
    name = "Posterior and interval on the 10 % life, with imports"
    return {name: lambda seed: partial(problems.posterior, problems.readings(45, 20, seed))}


SESSIONS = {each.__name__: each for each in (notebook, sizes, plans, posterior, scale)}


def serve(session: str, checkout: str) -> None:
    """Print the session's calls, and then the time of each call and seed that is asked for, a line each."""
    sys.path.insert(0, checkout)
    warnings.simplefilter("ignore")
    import degjax as dj

    if not Path(dj.__file__).is_relative_to(checkout):
        sys.exit(f"{checkout} holds no degjax.")
    calls = SESSIONS[session]()
    print(json.dumps(list(calls)), flush=True)
    for name, seed in map(json.loads, sys.stdin):
        print(timed(calls[name](seed))[0], flush=True)


def measure(session: str, checkouts: list[Path]) -> Iterator[tuple[str, list[list[float]]]]:
    def answer(worker: subprocess.Popen[str]) -> str:
        return (worker.stdout and worker.stdout.readline()) or sys.exit(f"The session {session!r} failed.")

    with ExitStack() as stack:
        workers = []
        for checkout in checkouts:
            code = f"from benchmarks.calls import serve; serve({session!r}, {str(checkout)!r})"
            worker = subprocess.Popen(
                [sys.executable, "-c", code],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
                cwd=ROOT,
                env=os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false", "XLA_FLAGS": ""},
            )
            workers.append(stack.enter_context(worker))
            names = json.loads(answer(worker))
        for name in names:
            times: list[list[float]] = [[] for _ in workers]
            for seed in range(1 + _ROUNDS):
                for k in range(len(workers))[:: (-1) ** seed]:
                    print(json.dumps([name, seed]), file=workers[k].stdin, flush=True)
                    times[k].append(float(answer(workers[k])))
                spent = sum(times[0][1:])
                if spent > _SECONDS * (1 if seed >= 3 else 3):
                    break
            yield name, times


def row(name: str, times: list[list[float]]) -> tuple[str, bool]:
    """A line of the table, and whether it is within the limits."""
    cells, within = [name], True
    for kind, figures in (("first", [t[0] for t in times]), ("warm", [median(t[1:]) for t in times])):
        cells += map(seconds, figures)
        if len(figures) == 2:
            ratio = figures[0] / figures[1]
            cells.append(f"{ratio:.2f}" if ratio <= LIMITS[kind] else f"**{ratio:.2f}**")
            within &= ratio <= LIMITS[kind]
    return f"| {' | '.join(cells)} |", within


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("sessions", nargs="*", help=f"any of {', '.join(SESSIONS)}; all by default")
    parser.add_argument("--beside", type=Path, help="another checkout of degjax")
    parser.add_argument(
        "--record", type=Path, help="a JSON file that keeps the times of each finished session"
    )
    options = parser.parse_args()
    if unknown := set(options.sessions) - set(SESSIONS):
        parser.error(f"there is no session {unknown.pop()!r}")
    checkouts = [ROOT, options.beside.resolve()] if options.beside else [ROOT]
    record: dict[str, Times] = {}
    if options.record and options.record.exists():
        record = json.loads(options.record.read_text())

    more = ["beside", "ratio"] if options.beside else []
    columns = ["call", "first", *more, "warm", *more]
    print(f"| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|")
    passed = True
    for session in options.sessions or SESSIONS:
        key, found = f"{session} beside {checkouts[1]}" if options.beside else session, {}
        for name, times in record[key].items() if key in record else measure(session, checkouts):
            line, within = row(name, times)
            found[name], passed = times, passed and within
            print(line, flush=True)
        if options.record:
            record[key] = found
            options.record.write_text(json.dumps(record))
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
