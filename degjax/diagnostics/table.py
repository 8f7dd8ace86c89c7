"""Every check of a fit, with its verdict in words."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from degjax.data.gauge import finite
from degjax.diagnostics import dependence
from degjax.diagnostics.distribution import goodness_of_fit
from degjax.diagnostics.ratio import likelihood_ratio
from degjax.diagnostics.scatter import scatter_trend
from degjax.diagnostics.significance import paths_of
from degjax.diagnostics.stress_law import lack_of_fit
from degjax.errors import FitError, ModelError
from degjax.life.source import whole_number
from degjax.parts.curves import Power

if TYPE_CHECKING:
    from degjax.inference.fitting import Fit


class _Outcome(NamedTuple):
    statistic: float
    p_value: float
    if_passed: str
    if_failed: str


def _independence(fit: "Fit", spread: str, subject: str, if_passed: str) -> _Outcome:
    if dependence.allows(paths_of(fit, "This check")[0], spread):
        raise ModelError(f"The model allows for {subject}: {spread} is {fit.params[spread]:.3g}.")
    sign = dependence.signs(fit).get(spread)
    if sign is None:
        raise ModelError(f"Too few increments are alike in interval and stress to show {subject}.")
    return _Outcome(sign.statistic, sign.p_value, if_passed, f"{sign.finding} {sign.remedy}")


def _time_scale(fit: "Fit") -> _Outcome:
    from degjax.inference.fitting import Fit, maximum

    process = paths_of(fit, "This check")[0]
    if "time_power" in process.names and "time_power" not in process.fixed:
        raise ModelError(f"The model allows for a bent path: time_power is {fit.params['time_power']:.3g}.")
    known = {name: value for name, value in process.fixed.items() if name != "time_power"}
    bent = process.variant(fixed=known).replaced({"_curve": Power()})
    try:
        theta, covariance, height, _ = maximum(bent, bent.prepare(fit.data))
    except FitError:
        raise ModelError("These data cannot tell a bent path from a straight one.") from None
    test = likelihood_ratio(fit, Fit.of(bent, fit.data, theta, covariance, height))
    return _Outcome(
        test.statistic,
        test.p_value,
        "No other power of time fits clearly better.",
        f"Mean degradation grows as time to the power {bent.get(theta, 'time_power'):.3g}, not "
        f"{fit.params.get('time_power', 1):g}, so lives beyond the test will be wrong. "
        + ("Leave time_power free." if "time_power" in process.names else 'Use time="power".'),
    )


def _scatter(fit: "Fit", seed: int) -> _Outcome:
    statistic, p_value, outgrows = scatter_trend(fit, seed)
    return _Outcome(
        statistic,
        p_value,
        "The scatter of the increments changes with stress as the model says.",
        f"At higher stress the increments scatter {'more' if outgrows else 'less'} than the model says, "
        "relative to lower stress. That biases the slope, and so the life at use. Try another process, "
        "dj.Tweedie, or accelerate= with another parameter or with two.",
    )


def _distribution(fit: "Fit", replicates: int, seed: int, level: float) -> _Outcome:
    paths_of(fit, "This check")
    if (replicates + 1) * level < 1:
        raise ModelError(f"{replicates} replicates cannot give a p-value as small as {level:g}. Use more.")
    test, name = goodness_of_fit(fit, replicates, seed), type(fit.model).__name__
    return _Outcome(
        test.statistic,
        test.p_value,
        f"The increments are consistent with the distribution of {name}.",
        f"The increments do not have the distribution of {name}. Mend any other failed check first, then "
        "look for outlying residuals and try other processes with dj.compare.",
    )


def _stress_law(fit: "Fit") -> _Outcome:
    paths_of(fit, "This check")
    test = lack_of_fit(fit)
    levels = test.details
    assert levels is not None
    worst = levels.iloc[int(np.argmax(np.abs(levels["ratio"] - 1)))]
    where = ", ".join(f"{column} {worst[column]:g}" for column in fit.model.columns)
    return _Outcome(
        test.statistic,
        test.p_value,
        "The tested levels agree with the stress law. That does not prove it holds beyond them.",
        f"The levels depart from the stress law: at {where} the mean rate is {worst['ratio']:.3g} times the "
        "law's. If units differ, allow for that first; then try another law, or leave out a level at which "
        "the mechanism may change.",
    )


def check_table(fit: "Fit", *, replicates: int = 199, seed: int = 0, level: float = 0.01) -> pd.DataFrame:
    """Six checks of the model, each "passed", "failed" or "not tested", with a verdict in words.

    A check fails if its p-value is `level` or less. `replicates` and `seed` are those of `goodness_of_fit`.
    """
    replicates, seed = whole_number("replicates", replicates, 1), whole_number("seed", seed)
    if not 0 < finite("level", level) <= 0.5:
        raise ModelError(f"level is the p-value at which a check fails, such as 0.01, not {level:g}.")
    checks: dict[str, Callable[[], _Outcome]] = {
        "units alike": lambda: _independence(
            fit, "unit_cv", "differences between units", "Units differ no more than chance explains."
        ),
        "gauge noise": lambda: _independence(
            fit, "error_sd", "noise in the readings", "Successive increments show no sign of a noisy gauge."
        ),
        "time scale": lambda: _time_scale(fit),
        "scatter": lambda: _scatter(fit, seed),
        "distribution": lambda: _distribution(fit, replicates, seed, level),
        "stress law": lambda: _stress_law(fit),
    }
    rows = []
    for check in checks.values():
        try:
            statistic, p_value, if_passed, if_failed = check()
        except (ModelError, FitError) as reason:
            rows.append((np.nan, np.nan, "not tested", str(reason)))
        else:
            rows.append(
                (statistic, p_value, *(("failed", if_failed) if p_value <= level else ("passed", if_passed)))
            )
    columns = ["statistic", "p_value", "result", "verdict"]
    return pd.DataFrame(rows, index=pd.Index(list(checks), name="check"), columns=columns)
