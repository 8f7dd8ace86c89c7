"""How many programs the device runs for a warm call, counted in a trace of JAX's profiler.

python -m benchmarks.launches
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp

import degjax as dj
from benchmarks import problems
from degjax.planning.relax import relax

Job = Callable[[], object]


def _executions(job: Job) -> int:
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level, options.host_tracer_level = 0, 1
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            jax.block_until_ready(job())
        trace = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    names = (event.name for plane in trace.planes for line in plane.lines for event in line.events)
    return sum("::ExecuteHelper" in name for name in names)


def launches(job: Job) -> int:
    """The compiled programs and eager operations that `job` runs.

    JAX does not promise the names of a trace's events, so the count is first tried on a job with a known one.
    """
    loop = jax.jit(lambda x: jax.lax.fori_loop(0, 9, lambda _, x: jnp.sin(x), x))
    ones = jnp.ones(3)
    if (found := _executions(lambda: -loop(loop(ones)))) != 3:
        raise RuntimeError(f"This JAX's trace shows {found} launches for 3. Update the name that is counted.")
    return _executions(job)


def relaxation(plan: dj.Plan) -> int:
    problem = plan.problem
    job = partial(relax, [(problem.objective, problem.space(plan.request, plan.budget).limits)])
    job()
    return launches(job)


def refits() -> int:
    fit = dj.fit(problems.model(), dj.read(problems.readings(500, 20, 0, own_times=True)))
    interval = partial(fit.estimate, "shape", interval="bootstrap")
    interval(replicates=2)
    return launches(partial(interval, replicates=200))


def main() -> int:
    warnings.simplefilter("ignore")
    print("| job | launches | limit |\n| --- | --- | --- |")
    over = False
    for name, job, limit in [
        ("Relaxation of Lim's plan", lambda: relaxation(problems.lim()), 10),
        ("Relaxation of He's plan", lambda: relaxation(problems.he()), 10),
        ("200 refits of 10,000 uneven increments", refits, 20),
    ]:
        count = job()
        over |= count > limit
        print(f"| {name} | {count} | {limit} |", flush=True)
    return int(over)


if __name__ == "__main__":
    sys.exit(main())
