"""How often each test rejects a true model, by simulation.

Run as `python -m tests.diagnostics.test_checks_sizes` for the longer table in docs/checks.md;
further arguments pick the rows whose names begin with them.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degjax as dj
from degjax.core.checks import Evidence
from degjax.diagnostics import patterns
from degjax.diagnostics.table import misfits
from tests.helpers import LOAD
from tests.own import Lines

GAMMA = {"shape": 2.0, "scale": 0.5, "shape:load": 1.0}
WIENER = {"drift": 1.0, "sigma": 0.5, "drift:load": 1.0}
PLAIN, VARYING = dj.Gamma(LOAD), dj.Gamma(LOAD, unit_variation=True)
NOISY = dj.Wiener(LOAD, measurement_error=True)
LINES = {"rate": 1.0, "between": 0.2, "noise": 0.1, "rate:load": 1.0}


def constant(units=5, readings=10, **options):
    return dj.ConstantStress(levels=[0, 0.5, 1], units=[units] * 3, interval=1, readings=readings, **options)


def fits(truth, test, runs, *models):
    for seed in range(runs):
        data = truth.simulate(test, seed=seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dj.ModelWarning)
            yield [dj.fit(model, data, check=False) for model in models or [truth.model]]


def warned(truth, test, runs, model=None):
    return np.mean([bool(misfits(fit)) for (fit,) in fits(truth, test, runs, model or truth.model)])


def rejected(p_values):
    return np.mean(np.array(list(p_values)) <= 0.05)


def ratio_test(truth, large, runs):
    return rejected(
        dj.likelihood_ratio(*pair).p_value for pair in fits(truth, constant(), runs, truth.model, large)
    )


def law_test(truth, test, runs):
    return rejected(fit.lack_of_fit().p_value for (fit,) in fits(truth, test, runs))


def scatter_test(truth, runs, model=None):
    return rejected(
        patterns.scatter(fit).p_value for (fit,) in fits(truth, constant(), runs, model or truth.model)
    )


def pattern_tests(truth, runs):
    """For each of the checks that a family's residuals give: how often it rejects."""
    tests = (patterns.units_alike, patterns.gauge_noise, patterns.time_scale)
    found = [[test(fit).p_value for test in tests] for (fit,) in fits(truth, constant(), runs)]
    return [rejected(each) for each in zip(*found, strict=True)]


def distribution_test(truth, test, runs):
    each = enumerate(fits(truth, test, runs))
    return rejected(fit.goodness_of_fit(replicates=59, seed=runs + k).p_value for k, (fit,) in each)


def plausible(rate, runs, nominal):
    low, high = stats.binom.interval(0.999, runs, nominal)
    return low <= rate * runs <= high


@pytest.mark.parametrize(
    ("truth", "test"),
    [
        (PLAIN.assume(GAMMA | {"shape": 0.02}), constant(2, 5)),
        (NOISY.assume(WIENER | {"error_sd": 0.7}), constant()),
    ],
)
def test_fits_of_a_true_model_seldom_warn(truth, test):
    assert warned(truth, test, 100) <= 0.02


def schedule(kind, rng, units=18, readings=12):
    def unit(k):
        intervals = {
            "own times": rng.uniform(0.2, 3, readings),
            "own interval": np.full(readings, rng.uniform(0.3, 3)),
            "alternating": np.resize([0.3, 3], readings),
        }.get(kind, np.ones(readings))
        load = {"steps": np.arange(readings) * 3 // readings / 2, "own stress": rng.random()}.get(
            kind, k % 3 / 2
        )
        return pd.DataFrame(
            {"unit": k, "time": np.cumsum(intervals), "value": np.arange(readings) + 1, "load": load}
        )

    resolution = 0.05 if kind == "coarse gauge" else None
    return dj.read(pd.concat(map(unit, range(units))), start=0, resolution=resolution)


@pytest.mark.parametrize(
    ("kind", "model", "params"),
    [
        *[(kind, PLAIN, {"shape": 0.02}) for kind in ("own times", "own interval", "steps", "coarse gauge")],
        ("own stress", PLAIN, {"shape": 100.0}),
        ("even", PLAIN, {"shape": 0.0005}),
        ("steps", dj.Gamma(LOAD, time="power"), {"time_power": 2.0}),
        ("alternating", VARYING, {"unit_cv": 0.5}),
    ],
)
def test_rank_tests_keep_their_size_on_awkward_schedules(kind, model, params):
    rng, runs = np.random.default_rng(0), 400
    data, theta = schedule(kind, rng), model.vector(GAMMA | params)
    prepared = model.prepare(data)
    drawn, p_values = prepared.draw_values(theta, rng, runs), []
    for k in range(runs):
        prepared.values = type(drawn)(*(None if each is None else each[k] for each in drawn))
        found = model.own_checks(theta, prepared).values()
        p_values.append([each.p_value for each in found if isinstance(each, Evidence)])
    assert np.size(p_values) >= runs
    assert (np.mean(np.array(p_values) < 0.05, axis=0) <= stats.binom.ppf(0.999, runs, 0.05) / runs).all()
    assert np.mean(np.min(p_values, axis=1) < 0.003) <= 0.02


def test_the_warnings_find_what_they_look_for():
    assert warned(VARYING.assume(GAMMA | {"unit_cv": 0.5}), constant(), 30, PLAIN) > 0.8
    assert warned(NOISY.assume(WIENER | {"error_sd": 0.7}), constant(), 30, dj.Wiener(LOAD)) > 0.8


def test_the_likelihood_ratio_on_a_boundary_keeps_its_size():
    assert plausible(ratio_test(dj.Wiener(LOAD).assume(WIENER), NOISY, 80), 80, 0.05)


def test_lack_of_fit_keeps_its_size():
    assert plausible(law_test(PLAIN.assume(GAMMA), constant(2, 4), 100), 100, 0.05)


def test_lack_of_fit_keeps_its_size_with_few_units_that_vary():
    assert plausible(law_test(VARYING.assume(GAMMA | {"unit_cv": 0.4}), constant(2), 60), 60, 0.05)


def test_the_scatter_test_keeps_its_size():
    assert plausible(scatter_test(PLAIN.assume(GAMMA), 200), 200, 0.05)


def test_patterns_in_the_residuals_of_a_true_model_are_seldom_found():
    assert max(pattern_tests(Lines(LOAD).assume(LINES), 100)) <= stats.binom.ppf(0.999, 100, 0.05) / 100


def test_goodness_of_fit_has_uniform_p_values():
    each = enumerate(fits(PLAIN.assume(GAMMA), constant(2, 6), 60))
    p_values = [fit.goodness_of_fit(replicates=39, seed=100 + k).p_value for k, (fit,) in each]
    # Without the refits the mean would be near 0.75.
    assert np.mean(p_values) == pytest.approx(0.5125, abs=3 * np.sqrt(1 / 12 / 60))


if __name__ == "__main__":
    gamma, wiener = PLAIN.assume(GAMMA), dj.Wiener(LOAD).assume(WIENER)
    varying, noisy = VARYING.assume(GAMMA | {"unit_cv": 0.2}), NOISY.assume(WIENER | {"error_sd": 0.5})
    lines = Lines(LOAD).assume(LINES)
    rates = {
        "warning, gamma": lambda: warned(gamma, constant(), 1000),
        "warning, gamma of shape 0.02, 6 x 5": lambda: warned(
            PLAIN.assume(GAMMA | {"shape": 0.02}), constant(2, 5), 1000
        ),
        "warning, unit variation": lambda: warned(varying, constant(), 1000),
        "warning, measurement error": lambda: warned(noisy, constant(), 1000),
        "warning, unit_cv 0.2 left out": lambda: warned(varying, constant(), 1000, PLAIN),
        "warning, error_sd 0.5 left out": lambda: warned(noisy, constant(), 1000, wiener.model),
        "likelihood ratio, unit_cv": lambda: ratio_test(gamma, VARYING, 400),
        "likelihood ratio, error_sd": lambda: ratio_test(wiener, NOISY, 400),
        "lack of fit, gamma": lambda: law_test(gamma, constant(), 400),
        "lack of fit, unit variation": lambda: law_test(varying, constant(), 400),
        "scatter, gamma": lambda: scatter_test(gamma, 400),
        "scatter, unit variation": lambda: scatter_test(varying, 400),
        "scatter, stress on the wrong parameter": lambda: scatter_test(
            gamma, 400, dj.Gamma(LOAD, accelerate="scale")
        ),
        "goodness of fit, gamma": lambda: distribution_test(gamma, constant(), 400),
        "goodness of fit, unit variation": lambda: distribution_test(varying, constant(), 100),
        "lines, warning": lambda: warned(lines, constant(), 1000),
        "lines, largest of three checks": lambda: max(pattern_tests(lines, 400)),
        "lines, warning on gamma data": lambda: warned(gamma, constant(), 400, lines.model),
    }
    for name, rate in rates.items():
        if name.startswith(tuple(sys.argv[1:]) or ""):
            print(f"{name}: {100 * rate():.1f} %", flush=True)
