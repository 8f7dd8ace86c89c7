"""The curves as the manual prints them, and tests simulated from them, in plain NumPy."""

import numpy as np
import pandas as pd

import degjax as dj

HEAT = dj.Exponential("heat", use=0, high=1)
SLOPE = 1.5
#: The wear at x = rate·t, the curve's parameter and its value, and the x reached at the end in the hottest oven.
CURVES = {
    "linear": (lambda x, c: x, None, None, 1.0),
    "power": (None, "time_power", 0.6, 1.0),
    "saturating": (lambda x, c: c * (1 - np.exp(-x / c)), "limit", 1.0, 3.0),
    "accelerating": (lambda x, c: c * (np.exp(x / c) - 1), "size", 0.3, 0.5),
    "logarithmic": (lambda x, c: c * np.log(1 + x / c), "size", 0.4, 4.0),
    "paris": (lambda x, c: -c * np.log(1 - x / c), "size", 0.7, 0.5),
    "log-logistic": (lambda x, c: 1 - 1 / (1 + x**c), "steepness", 1.8, 2.0),
}


def wear(curve, rate, time, shape, start=1.0):
    if curve == "power":
        return rate * time**shape
    return CURVES[curve][0](rate * time, shape) * (start if curve == "log-logistic" else 1)


def values_of(curve, scale=1.0, end=1.0):
    """Parameters at which the hottest units wear by about `scale` in `end`."""
    _, name, shape, x = CURVES[curve]
    rate = (
        x
        * np.exp(-SLOPE)
        * (1 if curve == "log-logistic" else scale)
        / end ** (shape if curve == "power" else 1)
    )
    own = {name: shape * (scale if name in ("limit", "size") else 1)} if name else {}
    return {"rate": rate, "rate:heat": SLOPE, **own, "error_sd": 0.01 * scale}


def _readings(curve, values, factor, heat, time, sign, start, rng):
    rate = values["rate"] * factor * np.exp(SLOPE * heat)
    mean = start + sign * wear(curve, rate, time, values.get(CURVES[curve][1]), start)
    return mean + values["error_sd"] * rng.standard_normal(len(time))


def paths(curve, values, end=1.0, sign=1, start=0.0, seed=0, units=15, readings=12):
    rng = np.random.default_rng(seed)
    unit, step = np.divmod(np.arange(units * (readings + 1)), readings + 1)
    heat, time = (1 + unit % 3) / 3, end * step / readings
    scores = rng.standard_normal(units)
    factor = np.exp(values["rate_sd"] * (scores - scores.mean()) / scores.std())[unit]
    value = np.where(time > 0, _readings(curve, values, factor, heat, time, sign, start, rng), start)
    return pd.DataFrame({"unit": unit, "time": time, "heat": heat, "value": value})


def specimens(curve, values, end=1.0, sign=1, start=0.0, seed=0):
    cells = [(np.nan, 0.0)] + [(heat / 3, end * age / 4) for heat in (1, 2, 3) for age in (1, 2, 3, 4)]
    heat, time = np.repeat(cells, 6, axis=0).T
    value = _readings(curve, values, 1.0, np.nan_to_num(heat), time, sign, start, np.random.default_rng(seed))
    return pd.DataFrame({"time": time, "heat": heat, "value": value, "lot": np.arange(len(time)) // 6})
