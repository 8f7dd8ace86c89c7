"""Lim's and He's plans by SciPy's differential evolution on NumPy objectives: the planner's peer.

Each objective spends what is left of the budget on readings, which removes one variable and the constraint.
A design over budget gets a penalty that slopes back toward the feasible ones.
"""

from collections.abc import Callable

import numpy as np
from scipy import optimize, special, stats


def _gradient(function: Callable[[np.ndarray], float], point: np.ndarray) -> np.ndarray:
    return np.array(
        [(function(point + step) - function(point - step)) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    )


def _error(information: np.ndarray, gradient: np.ndarray) -> float:
    try:
        variance = gradient @ np.linalg.solve(information, gradient)
    except np.linalg.LinAlgError:
        return 1e12
    return float(np.sqrt(variance)) if variance > 0 else 1e12


def lim(seed: int, budget: float = 2000) -> float:
    """The least standard error found over two levels, their units and the interval."""
    point = np.array([-9.32, 6.58, np.log(0.5 / 7.17)])

    def life(p: np.ndarray) -> float:
        return optimize.brentq(lambda a: special.gammaincc(a, 0.5 / np.exp(p[2])) - 0.1, 0.1, 50) / np.exp(
            p[0]
        )

    gradient = _gradient(life, point)

    def objective(x: np.ndarray) -> float:
        stress, units, interval = x[:2], x[2:4], x[4]
        readings = np.floor((budget - 30 * units.sum()) / (1.9 * units.sum() + 2.7 * interval) + 1e-9)
        if readings < 1:
            return 1e12 * (units.sum() + interval)
        shape = np.exp(point[0] + point[1] * stress) * interval
        own, cross = units * shape**2 * special.polygamma(1, shape), units * shape
        matrix = [
            [own.sum(), own @ stress, cross.sum()],
            [own @ stress, own @ stress**2, cross @ stress],
            [cross.sum(), cross @ stress, cross.sum()],
        ]
        return _error(readings * np.array(matrix), gradient)

    bounds = [(0, 1), (0, 1), (1, budget // 32), (1, budget // 32), (1, budget // 2.7)]
    whole = [False, False, True, True, True]
    return optimize.differential_evolution(objective, bounds, integrality=whole, rng=seed).fun


def he(seed: int, budget: float = 2000) -> float:
    """The least standard error found over units, the interval and the readings of the first step."""
    point = np.array([-12.9156, 1.3097, np.log(12764.23) / 2, 1.4906])
    stress = (1 / 293.15 - 1 / (np.array([25, 65]) + 273.15)) / (1 / 293.15 - 1 / 378.15)
    z = stats.norm.ppf(0.1)

    def life(p: np.ndarray) -> float:
        half = z * np.exp(p[2]) / 2
        return (half + np.sqrt(half**2 + np.log(2) / np.exp(p[0]))) ** (2 / p[3])

    gradient = _gradient(life, point)
    stepped = (point + 1e-20j * np.eye(4)).T[:, :, None]

    def objective(x: np.ndarray) -> float:
        units, interval, first = x[0], 4 * x[1], int(x[2])
        second = int((budget - 85 * units) / (0.8 * units + 0.4 * interval) + 1e-9) - first
        if second < 1:
            return 1e12 * (2 - second)
        drift, power = np.exp(stepped[0] + stepped[1] * stress), stepped[3]
        age = first * interval * (drift[:, :1] / drift[:, 1:]) ** (1 / power)
        early = np.diff((interval * np.arange(1, first + 1)) ** power, prepend=0)
        late = np.diff((age + interval * np.arange(second + 1)) ** power)
        mean = np.hstack([drift[:, :1] * early, drift[:, 1:] * late])
        variance = np.exp(2 * stepped[2]) * np.hstack([drift[:, :1] ** 2 * early, drift[:, 1:] ** 2 * late])
        a, b = 1e20 * mean.imag / np.sqrt(variance.real), 1e20 * variance.imag / variance.real
        return _error(units * (a @ a.T + b @ b.T / 2), gradient)

    bounds = [(1, budget // 87), (1, budget // 3.2), (1, budget // 2.4)]
    return optimize.differential_evolution(objective, bounds, integrality=[True] * 3, rng=seed).fun
