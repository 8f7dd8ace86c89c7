"""How often the 95 % Wald and profile intervals cover the true slope and the true 10 % life.

python -m benchmarks.coverage [--runs 2000] [--processes gamma wiener]
"""

import argparse
import itertools

import numpy as np
from scipy.stats import norm

import degjax as dj
from degjax.inference import profile
from degjax.inference.likelihood import LogLikelihood
from degjax.inference.refit import prepared_test, refit
from degjax.life.derived import quantity_of
from degjax.numerics.newton import Ascent

HEAT = dj.Arrhenius("celsius", use=40, high=120, unit="C")
THRESHOLD = 60.0

# At use every process gains 1 for each unit of time, with variance 0.5, and at 120 °C e² times as much.
PROCESSES: dict[str, tuple[type[dj.Process], dict[str, float]]] = {
    "wiener": (dj.Wiener, {"drift": 1.0, "sigma": 0.5**0.5, "drift:celsius": 2.0}),
    "gamma": (dj.Gamma, {"shape": 2.0, "scale": 0.5, "shape:celsius": 2.0}),
    "inverse-gaussian": (dj.InverseGaussian, {"drift": 1.0, "precision": 2.0, "drift:celsius": 2.0}),
    "tweedie": (dj.Tweedie, {"drift": 1.0, "precision": 2.0, "power": 2.4, "drift:celsius": 2.0}),
}


def coverage(name: str, units: int, cv: float, runs: int, seed: int) -> np.ndarray:
    """The share of runs covered by the slope's Wald and profile interval, then the life's; and the failed runs.

    A run whose fit or interval fails counts as not covered.
    """
    process, values = PROCESSES[name]
    model = process(HEAT, unit_variation=cv > 0)
    truth = model.assume(values | ({"unit_cv": cv} if cv else {}))
    prepared = prepared_test(
        truth, dj.ConstantStress([60, 90, 120], units=units // 3, interval=1, readings=8)
    )
    slope = quantity_of(model, model.slopes_of(model.accelerate[0])[0])
    life = truth.lifetime(THRESHOLD).quantity("quantile", 0.1)
    fall = profile.cutoff(model, prepared, 0.95)

    def covered(likelihood: LogLikelihood, ascent: Ascent) -> np.ndarray:
        maxima = likelihood.maxima(ascent)
        ok = np.flatnonzero(maxima.ok)
        table = np.zeros((len(ascent.converged), 5))
        table[:, 4] = 1
        table[ok, 4] = 0
        for k, quantity in enumerate((slope, life)):
            true = quantity.linked(truth.theta[None])[0][0]
            centre = quantity.linked(maxima.theta[ok])[0]
            # Only the bound on the side of the truth can leave it out.
            for side in (-1.0, 1.0):
                some = ok[(centre > true) == (side < 0)]
                if len(some):
                    profiles = profile.Profiles(likelihood, quantity, ascent.position[some], some, 0 * some)
                    bound = profiles.bound(side, fall)
                    table[some, 2 * k] = np.abs(profiles.centre - true) < norm.ppf(0.975) * profiles.error
                    table[some, 2 * k + 1] = side * (bound - true) > 0
                    table[some[np.isnan(bound)], 4] = 1
        return table

    return refit(truth, prepared, model.free, runs, seed, keep=covered).mean(0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--processes", nargs="+", choices=list(PROCESSES), default=list(PROCESSES))
    options = parser.parse_args()
    print(
        "| process | units | unit variation | slope, Wald | slope, profile | life, Wald | life, profile | failed |"
    )
    print("| --- " * 8 + "|")
    for seed, (name, cv, units) in enumerate(itertools.product(PROCESSES, (0.0, 0.2), (15, 60))):
        if name in options.processes:
            *shares, failed = coverage(name, units, cv, options.runs, seed)
            cells = [name, units, f"{100 * cv:g} %", *(f"{100 * each:.1f}" for each in shares)]
            print("|", " | ".join(map(str, cells)), f"| {round(failed * options.runs)} |", flush=True)


if __name__ == "__main__":
    main()
