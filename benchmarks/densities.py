"""How often the 95 % interval of a life's density and hazard holds the truth. `python -m benchmarks.densities`."""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import degjax as dj

LOAD = dj.PowerLaw("load", use=1, high=4)
DRIFT, SIGMA, THRESHOLD, SHARES = 0.5, 0.25, 10.0, [0.1, 0.5, 0.9]


def run(rng: np.random.Generator, noise: str) -> dj.Data:
    """A Wiener process, read eight times on six units at each of three loads."""
    load = np.repeat([2.0, 3.0, 4.0], 6)[:, None] + np.zeros(9)
    wear = np.cumsum(
        rng.normal(DRIFT * load, SIGMA * load ** (0.5 * (noise == "sqrt"))) * (np.arange(9) > 0), axis=1
    )
    unit, time = np.divmod(np.arange(wear.size), 9)
    return dj.read(pd.DataFrame({"unit": unit, "time": time, "value": wear.ravel(), "load": load.ravel()}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--noise", choices=["sqrt", "constant"], default="sqrt")
    options, rng, rows = parser.parse_args(), np.random.default_rng(0), []
    shape = (THRESHOLD / SIGMA) ** 2
    law = stats.invgauss(THRESHOLD / DRIFT / shape, scale=shape)
    times = law.ppf(SHARES)
    truths = {"density": law.pdf(times), "hazard": law.pdf(times) / law.sf(times)}
    warnings.simplefilter("ignore", dj.DegjaxWarning)
    for _ in range(options.runs):
        data = run(rng, options.noise)
        fitted = dj.fit(dj.Wiener(LOAD, noise=options.noise), data, check=False).lifetime(THRESHOLD)
        averaged = dj.analyse(data, LOAD).lifetime(THRESHOLD)
        for kind, truth in truths.items():
            found = [getattr(fitted, kind)(times, interval=each) for each in ("wald", "bootstrap")]
            found.append(getattr(averaged, kind)(times))
            rows += [(kind, each.interval, *(each.lower <= truth) & (truth <= each.upper)) for each in found]
    table = pd.DataFrame(rows, columns=["of", "interval", *(f"at the {100 * p:g} % life" for p in SHARES)])
    print(100 * table.groupby(["of", "interval"], sort=False).mean())


if __name__ == "__main__":
    main()
