"""The data and planning problems that the speed benchmarks share. Importing this loads neither library."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import degjax as dj

THRESHOLD = 60.0
USE, HIGH = 313.0, 393.0


def readings(units: int, each: int, seed: int, own_times: bool = False, cv: float = 0.0) -> pd.DataFrame:
    """Gamma paths from 0 at three temperatures, with a row at time 0."""
    rng = np.random.default_rng(seed)
    kelvin = np.resize([333.0, 363.0, HIGH], units)
    steps = rng.uniform(0.5, 1.5, (units, each)) if own_times else np.ones((units, each))
    rate = 2 * np.exp(2 * (1 / USE - 1 / kelvin) / (1 / USE - 1 / HIGH))
    sizes = rng.gamma(rate[:, None] * steps, 0.5) * np.exp(cv * rng.standard_normal((units, 1)))
    time, value = (np.pad(np.cumsum(part, axis=1), ((0, 0), (1, 0))).ravel() for part in (steps, sizes))
    columns = {"unit": np.arange(units).repeat(each + 1), "time": time, "value": value}
    return pd.DataFrame(columns | {"kelvin": kelvin.repeat(each + 1)}, copy=False)


def model(varying: bool = False) -> "dj.Gamma":
    import degjax as dj

    return dj.Gamma(dj.Arrhenius("kelvin", use=USE, high=HIGH, unit="K"), unit_variation=varying)


def ours(frame: pd.DataFrame, varying: bool = False) -> np.ndarray:
    """From the table to the shape, scale and slope, and their standard errors."""
    import degjax as dj

    fit = dj.fit(model(varying), dj.read(frame))
    return np.array([list(fit.params.values()), list(fit.std_errors.values())])


def posterior(frame: pd.DataFrame) -> list[float]:
    """From the table to a credible interval on the 10 % life, and the least effective sample size."""
    import degjax as dj

    draws = dj.sample(model(), dj.read(frame), draws=400, progress=False)
    life = draws.lifetime(THRESHOLD).quantile(0.1)
    return [float(life.lower), float(life.upper), min(draws.ess.values())]


def peer_arguments(frame: pd.DataFrame) -> dict[str, np.ndarray | float | list[float]]:
    stress = (1 / USE - 1 / frame["kelvin"].to_numpy()) / (1 / USE - 1 / HIGH)
    columns = {key: frame[name].to_numpy() for key, name in (("x", "time"), ("y", "value"), ("i", "unit"))}
    return columns | {"threshold": THRESHOLD, "Z": stress[:, None], "stress_ref": [0.0]}


def peer(frame: pd.DataFrame, errors: bool = True) -> np.ndarray:
    """The same from surpyval, whose second parameter is 1/scale."""
    from surpyval.degradation import GammaProcess

    fit = GammaProcess.fit(**peer_arguments(frame))
    values = np.array([fit.alpha, 1 / fit.beta, fit.gamma[0]])
    return np.array([values, fit.standard_errors() * [1, 1 / fit.beta**2, 1]] if errors else [values])


def peer_posterior(frame: pd.DataFrame) -> list[float]:
    from surpyval.degradation import GammaProcess

    return np.ravel(GammaProcess.fit_bayes(**peer_arguments(frame)).quantile_cri(0.1, Z=[0.0])).tolist()


def lim(budget: float = 2000) -> "dj.Plan":
    import degjax as dj

    gamma = dj.Gamma(dj.PowerLaw("mA", use=10, high=40))
    return dj.plan(
        gamma.assume({"shape": np.exp(-9.32), "shape:mA": 6.58, "scale": 0.5 / 7.17}),
        dj.ConstantStress(levels=2, time_step=1),
        dj.Quantile(0.1, threshold=0.5),
        cost=dj.Cost(per_unit=30, per_reading=1.9, per_time=2.7),
        budget=budget,
    )


def he(budget: float = 2000) -> "dj.Plan":
    import degjax as dj

    wiener = dj.Wiener(
        dj.Arrhenius("celsius", use=20, high=105, unit="C"), noise="proportional", time="power"
    )
    values = {
        "drift": np.exp(-12.9156),
        "drift:celsius": 1.3097,
        "sigma": 12764.23**0.5,
        "time_power": 1.4906,
    }
    return dj.plan(
        wiener.assume(values),
        dj.StepStress(levels=[25, 65], time_step=4),
        dj.Quantile(0.1, threshold=np.log(2), method="birnbaum-saunders"),
        cost=dj.Cost(per_unit=85, per_reading=0.8, per_time=0.4),
        budget=budget,
    )
