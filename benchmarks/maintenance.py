"""How often the intervals of replacement ages, wear limits and warranty returns hold the truth.

Run as `python -m benchmarks.maintenance [tests]`. Each simulated test has 6 units read 8 times, to about half of
their life, and is fitted with the gamma process that made it.
"""

import sys
from collections import Counter

import numpy as np
from scipy import integrate, special

import degjax as dj

SHAPE, SCALE, THRESHOLD, UNITS = 0.03, 0.07, 10, 1000
TRUTH = dj.Gamma().assume({"shape": SHAPE, "scale": SCALE})
TEST = dj.ConstantStress(units=6, interval=300, readings=8)
RULE = {"planned": 1, "failure": 10, "interval": 400}


def true_cost(age: float) -> float:
    def reliability(time: float) -> float:
        return special.gammainc(SHAPE * time, THRESHOLD / SCALE)

    return (10 - 9 * reliability(age)) / integrate.quad(reliability, 0, age)[0]


def main(tests: int) -> None:
    life, rng = TRUTH.lifetime(THRESHOLD), np.random.default_rng(0)
    best_age, best_limit = dj.replacement_age(life, 1, 10), dj.wear_limit(TRUTH, THRESHOLD, **RULE)
    warranties = {"once": (4200, False), "renewed": (9000, True)}
    returns = {name: dj.warranty_returns(life, t, UNITS, renewal=r) for name, (t, r) in warranties.items()}
    held: Counter[str] = Counter()
    for seed in range(tests):
        fit = dj.fit(dj.Gamma(), TRUTH.simulate(TEST, seed=seed), check=False)
        age = dj.replacement_age(fit.lifetime(THRESHOLD), 1, 10)
        limit = dj.wear_limit(fit, THRESHOLD, paths=50_000, seed=seed, **RULE)
        curve = best_limit.curve["cost_rate"]
        pairs = {
            "best age": (age.age, best_age.age.value),
            "cost at the age given": (age.cost_rate, true_cost(age.age.value)),
            "best limit": (limit.limit, best_limit.limit.value),
            "cost at the limit given": (limit.cost_rate, np.interp(limit.limit.value, curve.index, curve)),
        }
        for name, (period, renewal) in warranties.items():
            found = dj.warranty_returns(fit.lifetime(THRESHOLD), period, UNITS, renewal=renewal)
            pairs[f"expected returns, {name}"] = found.expected, returns[name].expected.value
            pairs[f"count, {name}"] = found, returns[name].quantile(rng.random())
        held.update({name: int(each.lower <= truth <= each.upper) for name, (each, truth) in pairs.items()})
    for name, count in held.items():
        print(f"{name}: {100 * count / tests:.1f} % of {tests}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
