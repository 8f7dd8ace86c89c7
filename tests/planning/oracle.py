"""Closed-form information and exhaustive search in plain NumPy, and seeded random problems to try them on."""

import itertools
from types import SimpleNamespace

import numpy as np
from scipy.special import polygamma

import degjax as dj

# The standardised stress is the physical level over 100.
LOAD = dj.Exponential("load", use=0, high=100)
KINDS = ("gamma", "wiener", "inverse gaussian", "tweedie", "power time")


def make_model(kind):
    return {
        "gamma": lambda: dj.Gamma(LOAD),
        "wiener": lambda: dj.Wiener(LOAD),
        "inverse gaussian": lambda: dj.InverseGaussian(LOAD),
        "tweedie": lambda: dj.Tweedie(LOAD, density="saddlepoint").fix({"power": 1.5}),
        "power time": lambda: dj.Wiener(LOAD, time="power"),
    }[kind]()


def random_values(kind, rng):
    rate, slope = np.exp(rng.uniform(-3, 0)), rng.uniform(0.5, 5)
    if kind == "gamma":
        return {"shape": rate * 2, "scale": rng.uniform(0.2, 1), "shape:load": slope}
    other = (
        {"sigma": rng.uniform(0.1, 0.6)}
        if kind in ("wiener", "power time")
        else {"precision": rng.uniform(2, 9)}
    )
    power = {"time_power": rng.uniform(0.6, 1.5)} if kind == "power time" else {}
    return {"drift": rate, **other, "drift:load": slope, **power}


def increment_information(kind, values, x, interval):
    """[..., 3, 3] for one increment, in the order of `values`."""
    first, second, slope = list(values.values())[:3]
    x, interval = np.broadcast_arrays(x, interval)
    rate, zero = first * np.exp(slope * x), np.zeros(x.shape)
    if kind == "gamma":
        shape = rate * interval
        inner = [[shape**2 * polygamma(1, shape), shape / second], [shape / second, shape / second**2]]
    elif kind == "wiener":
        inner = [[rate**2 * interval / second**2, zero], [zero, zero + 2 / second**2]]
    else:
        power = 3 if kind == "inverse gaussian" else 1.5
        inner = [[second * interval * rate ** (2 - power), zero], [zero, zero + 0.5 / second**2]]
    chain = np.array([[zero + 1 / first, zero, x], [zero, zero + 1, zero]])
    return np.einsum("ai...,ab...,bj...->...ij", chain, np.array(inner), chain)


def power_time_information(values, x, readings, interval):
    """[levels, 4, 4] for a Wiener unit under cumulative exposure, with complex-step derivatives."""
    theta = np.array(list(values.values())) + 1e-30j * np.eye(4)
    drift, sigma, slope, power = theta.T[:, :, None, None]
    stress = np.repeat(x, readings, axis=1)
    rate = drift * np.exp(slope * stress)
    mean = np.diff(np.cumsum(rate ** (1 / power) * interval, axis=-1) ** power, prepend=0, axis=-1)
    variance = sigma**2 * mean / rate
    dm, dv, v = mean.imag * 1e30, variance.imag * 1e30, variance.real[0]
    return np.einsum("ilr,jlr->lij", dm / v, dm) + np.einsum("ilr,jlr->lij", dv / v, dv / v) / 2


def unit_information(kind, values, x, readings, interval):
    """[levels, P, P] for one unit taken through the steps `x` [levels, steps]."""
    if kind == "power time":
        return power_time_information(values, x, readings, interval)
    return np.einsum(
        "k,lkij->lij", np.array(readings, float), increment_information(kind, values, x, interval)
    )


def step_information(kind, values, x, splits, interval):
    """[splits, levels, P, P] for each way of splitting the readings among the steps."""
    if kind == "power time":
        return np.array([power_time_information(values, x, readings, interval) for readings in splits])
    return np.tensordot(np.array(splits, float), increment_information(kind, values, x, interval), (1, 1))


def variance(information, gradient):
    """The criterion on the scale of a variance; infinite where the information is singular."""
    diagonal = np.sqrt(np.maximum(np.einsum("...ii->...i", information), 1e-280))
    scaled = information / diagonal[..., None] / diagonal[..., None, :]
    determinant, size = np.linalg.det(scaled), scaled.shape[-1]
    regular = determinant > 1e-12
    result = np.full(regular.shape, np.inf)
    if gradient is None:
        result[regular] = (determinant * (diagonal**2).prod(-1))[regular] ** (-1 / size)
    else:
        slope = (gradient / diagonal)[regular]
        result[regular] = (slope * np.linalg.solve(scaled[regular], slope[..., None])[..., 0]).sum(-1)
    return result


def divisions(total, cells, least):
    rows = [
        (*head, total - sum(head)) for head in itertools.product(range(least, total + 1), repeat=cells - 1)
    ]
    return [row for row in rows if row[-1] >= least]


def level_choices(test):
    if isinstance(test.levels, tuple):
        return np.array([test.levels]) / 100
    step = (test.level_step or {}).get(
        "load", 5 if test.levels == 2 or getattr(test, "middle_share", 0) else 10
    )
    grid = np.arange((test.lowest or {}).get("load", 0), 101, step) / 100
    if getattr(test, "middle_share", None):
        return np.array([(low, (low + high) / 2, high) for low, high in itertools.combinations(grid, 2)])
    return np.array(list(itertools.combinations(grid, test.levels)))


def exhaustive(case):
    """The least variance over every interval, count of readings, allocation and choice of levels on a grid.

    Another unit never hurts, so each schedule takes as many as it can afford.
    """
    test, cost, constant = case.test, case.cost, isinstance(case.test, dj.ConstantStress)
    x, best = level_choices(test), np.inf
    cells = x.shape[1]
    per_time = cost.per_time + cost.per_chamber_time * (cells if constant else 1)
    fixed = test.readings if constant else test.total_readings
    for interval in [test.interval] if test.interval else np.arange(1, 200) * (test.time_step or 0.25):
        for total in [fixed] if fixed else itertools.count(1):
            left, each = case.budget - per_time * total * interval, cost.per_unit + cost.per_reading * total
            units = min(int(left / each + 1e-9) if each else 10**6 * (left >= 0), test.max_units or 10**6)
            if test.units:
                wanted = np.sum(test.units)
                units = wanted * (units >= wanted)
            if units < 1 or total * interval > (test.max_duration or np.inf):
                break
            if not constant:
                if splits := divisions(total, cells, test.min_readings):
                    information = units * step_information(case.kind, case.values, x, splits, interval)
                    best = min(best, variance(information, case.gradient).min())
                continue
            shares = [test.units] if test.units else divisions(units, cells, test.min_units)
            if test.middle_share:
                shares = [row for row in shares if row[1] == int(test.middle_share * units + 1e-9)]
            if shares:
                each = unit_information(case.kind, case.values, x.reshape(-1, 1), [total], interval)
                information = np.einsum(
                    "ac,lcij->alij", np.array(shares), each.reshape(*x.shape, *each.shape[1:])
                )
                best = min(best, variance(information, case.gradient).min())
    return best


def own_variance(case, test):
    """The variance of a filled test, by this file's formulas."""
    x = np.array(test.levels) / 100
    if isinstance(test, dj.StepStress):
        each = unit_information(case.kind, case.values, x[None], test.readings, test.interval)
        return variance(test.units * each, case.gradient)[0]
    each = unit_information(case.kind, case.values, x[:, None], [test.readings], test.interval)
    return variance(np.tensordot(test.units, each, 1)[None], case.gradient)[0]


def random_case(seed, kind, shape):
    """A small problem of the `shape` "two", "three", "compromise", "two steps" or "three steps"."""
    rng = np.random.default_rng([seed, KINDS.index(kind), len(shape)])

    def sometimes(chance):
        return rng.random() < chance

    values = random_values(kind, rng)
    source = make_model(kind).assume(values)
    cells, stepped = (2 if shape.startswith("two") else 3), shape.endswith("steps")
    prices = {
        "per_unit": rng.uniform(4, 20),
        "per_reading": rng.uniform(0.5, 3),
        "per_time": rng.uniform(1, 6),
    }
    fields = {"levels": cells, "time_step": int(rng.integers(1, 4))}
    if sometimes(0.45):
        fields["levels"] = sorted(5 * rng.choice(21, cells, replace=False))
    elif sometimes(0.4):
        fields["lowest"] = {"load": int(rng.choice([20, 40]))}
    if shape == "compromise":
        fields |= {"levels": 3, "middle_share": float(rng.choice([0.2, 0.3]))}
    elif fields["levels"] == cells and sometimes(0.4):
        fields["level_step"] = {"load": int(rng.choice([10, 20]))}
    if sometimes(0.2):
        prices["per_chamber_time"] = rng.uniform(0.2, 1)
    if sometimes(0.3):
        fields["max_units"] = int(rng.integers(5, 10))
    if sometimes(0.3):
        fields["max_duration"] = int(rng.integers(12, 30))
    free = rng.choice(["per_unit", "per_reading", "per_time", None, None, None, None])
    if free:
        prices[free] = 0
        fields |= {"per_time": {"max_duration": 24}, "per_unit": {"max_units": 14}}.get(free, {})
    fixed = rng.choice(["interval", "continuous", "readings", "units", None, None, None, None])
    if fixed == "interval":
        fields["interval"] = 2 * fields["time_step"]
    elif fixed == "continuous" and prices["per_reading"]:
        del fields["time_step"]
    elif fixed == "readings":
        fields["total_readings" if stepped else "readings"] = int(rng.integers(3, 5))
    elif fixed == "units" and shape != "compromise":
        fields["units"] = 2 if stepped else [2, 1, 2][:cells]
    if shape.startswith("three") and sometimes(0.3):
        fields["min_readings" if stepped else "min_units"] = 0
    criterion, gradient = dj.DOptimal(), None
    if sometimes(0.75):
        criterion = dj.Quantile(
            float(rng.choice([0.01, 0.1, 0.5])), rng.uniform(3, 20), method="birnbaum-saunders"
        )
        life = source.lifetime(criterion.threshold, method=criterion.method)
        slopes = life.quantity("quantile", criterion.p).gradients(source.theta[None])[0]
        gradient = np.array([slopes[list(source.model.names).index(name)] for name in values])
    return SimpleNamespace(
        kind=kind,
        values=values,
        source=source,
        test=(dj.StepStress if stepped else dj.ConstantStress)(**fields),
        criterion=criterion,
        gradient=gradient,
        cost=dj.Cost(**prices),
        budget=float(rng.uniform(50, 150) if stepped else rng.uniform(90, 300)),
    )
