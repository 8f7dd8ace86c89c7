"""NumPy's samplers beside draws from a JAX key, on the device in use: why a CPU simulates with NumPy.

python -m benchmarks.draws
"""

from statistics import median

import jax
import numpy as np

import degjax as dj
from benchmarks.fresh import seconds, timed

REPLICATES = 200
TEST = dj.ConstantStress(units=45, interval=1, readings=20)
MARKER = {"drift": 1, "sigma": 0.4, "marker_drift": 1, "marker_sigma": 0.3, "correlation": 0.5}
CASES = [
    (dj.Wiener(), {"drift": 2, "sigma": 0.5}, TEST),
    (dj.Gamma(), {"shape": 2, "scale": 0.5}, TEST),
    (dj.InverseGaussian(), {"drift": 2, "precision": 4}, TEST),
    (dj.Tweedie(), {"drift": 2, "precision": 4, "power": 2.5}, TEST),
    (dj.MarkerWiener(), MARKER, dj.StepLifeTest(units=900, end=1)),
]


def row(model: dj.Model, params: dict[str, float], test: dj.ConstantStress | dj.StepLifeTest) -> str:
    theta, rng = model.assume(params).theta, np.random.default_rng(0)
    prepared = model.prepare_test(theta, model.schedules(test), None)
    keys = jax.random.split(jax.random.key(0), REPLICATES)
    keyed = jax.jit(jax.vmap(lambda key, params: model.simulate(params, test, key), (0, None)))
    jobs = (
        lambda: prepared.simulate(theta, rng, REPLICATES),
        lambda: jax.block_until_ready(keyed(keys, params)),
    )
    first, *runs = [[timed(job)[0] for job in jobs] for _ in range(10)]
    host, device = map(median, zip(*runs, strict=True))
    cells = type(model).__name__, seconds(host), seconds(device), f"{device / host:.2g}", seconds(first[1])
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print("| model | NumPy | from a key | ratio | first call from a key |\n" + "| --- " * 5 + "|")
    with jax.enable_x64(True):
        for case in CASES:
            print(row(*case), flush=True)
