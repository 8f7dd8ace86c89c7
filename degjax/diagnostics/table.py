"""Every check of a fit, with its verdict in words, and the warnings that follow every fit."""

import contextlib
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from degjax.core.checks import Evidence, Rival
from degjax.diagnostics import patterns
from degjax.diagnostics.distribution import goodness_of_fit
from degjax.diagnostics.quantiles import residuals_of
from degjax.diagnostics.ratio import likelihood_ratio
from degjax.diagnostics.readings import readings_of
from degjax.diagnostics.repeats import has_repeats, repeats_agree
from degjax.diagnostics.stress_law import lack_of_fit
from degjax.errors import Call, FitError, ModelError, ModelWarning, warn
from degjax.inference.maximum import Maximum
from degjax.inference.search import maximum
from degjax.numerics.scalars import finite, whole_number

ALARM = 0.003  # for each of two tests, so that a true model is warned of less than once in 100 fits
_FAILS = 0.01  # the p-value at which a formal check fails, by default


def misfits(fit: Maximum) -> list[str]:
    """What the quick checks hold against the model. One that cannot be made has its reason in `check_table`."""
    found = list(fit.model.own_checks(fit.theta, fit.model.prepare(fit.data)).values())
    for check in () if found else (patterns.units_alike, patterns.gauge_noise):
        with contextlib.suppress(ModelError):
            found.append(check(fit))
    if has_repeats(fit):
        with contextlib.suppress(ModelError):
            found.append(repeats_agree(fit))
    return [each.if_failed for each in found if isinstance(each, Evidence) and each.p_value < ALARM]


def objections(fit: Maximum) -> list[str]:
    """`misfits`, and any against the stress law, which takes one more fit. A life at use leans on that law most."""
    found = misfits(fit)
    with contextlib.suppress(ModelError, FitError):
        readings_of(fit, "This check")
        law = _stress_law(fit)
        found += [law.if_failed] * bool(law.p_value <= _FAILS)
    return found


def warn_of_misfit(fit: Maximum) -> None:
    for message in misfits(fit):
        warn(message, ModelWarning)


def _own(fit: Maximum, check: Evidence | Rival | str) -> Evidence:
    if isinstance(check, str):
        raise ModelError(check)
    if isinstance(check, Evidence):
        return check
    try:
        rival = Maximum.of(check.model, fit.data, *maximum(check.model, check.model.prepare(fit.data))[:3])
    except FitError:
        raise ModelError(check.if_unfitted) from None
    test = likelihood_ratio(fit, rival)
    return Evidence(test.statistic, test.p_value, check.if_passed, check.if_failed(rival.params))


def _distribution(fit: Maximum, replicates: int, seed: int, level: float) -> Evidence:
    if (replicates + 1) * level < 1:
        raise ModelError(f"{replicates} replicates cannot give a p-value as small as {level:g}. Use more.")
    test = goodness_of_fit(fit, replicates, seed)
    name = type(fit.model).__name__
    noun = fit.model.prepare(fit.data).noun
    return Evidence(
        test.statistic,
        test.p_value,
        f"The {noun}s are consistent with the distribution of {name}.",
        f"The {noun}s do not have the distribution of {name}. Mend any other failed check first, then "
        f"look for outlying residuals and try {residuals_of(fit).others} with " + Call("compare") + ".",
    )


def _stress_law(fit: Maximum) -> Evidence:
    test = lack_of_fit(fit)
    levels = test.details
    assert levels is not None
    worst = levels.iloc[int(np.argmax(np.abs(levels["ratio"] - 1)))]
    where = ", ".join(f"{column} {worst[column]:g}" for column in fit.model.columns)
    return Evidence(
        test.statistic,
        test.p_value,
        "The tested levels agree with the stress law. That does not prove it holds beyond them.",
        f"The levels depart from the stress law: at {where} the mean rate is {worst['ratio']:.3g} times the "
        "law's. If units differ, allow for that first; then try another law, or leave out a level at which "
        "the mechanism may change.",
    )


def check_table(fit: Maximum, *, replicates: int = 199, seed: int = 0, level: float = _FAILS) -> pd.DataFrame:
    """Each check as "passed", "failed" (at a p-value of `level` or less) or "not tested", with a verdict."""
    replicates, seed = whole_number("replicates", replicates, 1), whole_number("seed", seed)
    if not 0 < finite("level", level) <= 0.5:
        raise ModelError(f"level is the p-value at which a check fails, such as 0.01, not {level:g}.")
    checks: dict[str, Callable[[], Evidence]] = {
        "units alike": partial(patterns.units_alike, fit, seed),
        "gauge noise": partial(patterns.gauge_noise, fit, seed),
        "time scale": partial(patterns.time_scale, fit, seed),
        "scatter": partial(patterns.scatter, fit, seed),
        "distribution": partial(_distribution, fit, replicates, seed, level),
        "stress law": partial(_stress_law, fit),
    }
    checks |= {"repeats": partial(repeats_agree, fit)} if has_repeats(fit) else {}
    own = fit.model.own_checks(fit.theta, fit.model.prepare(fit.data))
    checks |= {name: partial(_own, fit, each) for name, each in own.items()}
    rows, verdicts = [], []
    for name, check in checks.items():
        try:
            if name not in own:
                readings_of(fit, "This check")
            statistic, p_value, if_passed, if_failed = check()
            result, verdict = ("failed", if_failed) if p_value <= level else ("passed", if_passed)
        except (ModelError, FitError) as reason:
            statistic, p_value, result, verdict = np.nan, np.nan, "not tested", str(reason)
        rows.append((statistic, p_value, result))
        verdicts.append(verdict)
    table = pd.DataFrame(rows, pd.Index(list(checks), name="check"), ["statistic", "p_value", "result"])
    return table.assign(verdict=pd.Series(verdicts, table.index, dtype=object))
