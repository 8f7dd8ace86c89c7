"""Rounded readings: their likelihood against SciPy and against counting, and what is done with awkward ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degjax as dj
from degjax.core.schedules.schedule import Schedule
from tests.families.cells import log_chance

GAMMA = {"shape": 1.5, "scale": 0.3}


def read(*units, **options):
    rows = [(k, time, value) for k, unit in enumerate(units) for time, value in enumerate(unit)]
    return dj.read(pd.DataFrame(rows, columns=["unit", "time", "value"]), **{"resolution": 1} | options)


def gamma(shape, scale):
    return stats.gamma(shape, scale=scale)


@pytest.mark.parametrize(
    ("model", "values", "law", "readings"),
    [
        (dj.Gamma(), (1.5, 0.3), gamma(1.5, 0.3), [0, 0, 1, 1, 3, 3, 3]),
        (dj.Gamma(), (0.0006, 70), gamma(0.0006, 70), [0, 0, 0, 31, 31, 32, 32]),
        (dj.Gamma(), (30, 0.03), gamma(30, 0.03), [0, 1, 2, 3, 3, 4, 5]),
        (dj.Gamma(), (3, 30), gamma(3, 30), [0, 70, 201, 230, 350, 400, 417]),
        (dj.Wiener(), (0.3, 0.4), stats.norm(0.3, 0.4), [0, 0, 1, 0, 1, 2, 2]),
    ],
    ids=["coarse", "tiny shape", "narrow", "fine", "wiener"],
)
def test_the_likelihood_is_the_chance_of_the_cells_read(model, values, law, readings):
    found = model.log_likelihood(dict(zip(model.names, values, strict=True)), read(readings))
    assert found == pytest.approx(log_chance([law] * 6, readings, 1), abs=0.02)


def test_the_likelihood_is_how_often_rounded_paths_read_so():
    readings, count = [0, 0, 1, 1, 2, 2, 3], 400_000
    paths = np.rint(np.random.default_rng(0).gamma(1.5, 0.3, (count, 6)).cumsum(1))
    seen = (paths == readings[1:]).all(1).sum()
    assert abs(count * np.exp(dj.Gamma().log_likelihood(GAMMA, read(readings))) - seen) < 3.5 * seen**0.5


def test_a_fine_gauge_gives_the_density():
    readings = np.array([0, 0.4, 1.1, 1.2, 1.9, 2.0, 2.7])
    found = dj.Gamma().log_likelihood(GAMMA, read(readings, resolution=1e-7))
    assert found - 6 * np.log(1e-7) == pytest.approx(
        gamma(1.5, 0.3).logpdf(np.diff(readings)).sum(), abs=1e-6
    )


def test_starts_that_are_rounded_or_lie_off_the_grid():
    laws, units = [gamma(1.5, 0.3)] * 6, np.array([[3, 4, 4, 4, 5, 6, 6], [7, 7, 7, 8, 8, 9, 9]])
    wanted = sum(log_chance(laws, each, 1, exact=False) for each in units)
    for shift in (0, [[0.25], [0.4]]):  # as when each unit's own baseline has been taken off
        assert dj.Gamma().log_likelihood(GAMMA, read(*units + shift)) == pytest.approx(wanted, abs=0.02)
    readings = [0.3, 1, 1, 2, 2, 2, 3]
    found = dj.Gamma().log_likelihood(GAMMA, read(readings))
    assert found == pytest.approx(log_chance(laws, readings, 1), abs=0.02)


def test_cells_widen_on_a_log_scale():
    readings = [100, 97, 80, 80, 61, 60, 42]
    found = dj.Gamma().log_likelihood({"shape": 0.8, "scale": 0.2}, read(readings, transform="log"))
    wanted = log_chance([gamma(0.8, 0.2)] * 6, readings, 1, lambda reading: -np.log(reading))
    assert found == pytest.approx(wanted, abs=0.02)


@pytest.mark.thorough
def test_a_unit_s_own_rate_is_integrated_out():
    readings, spread = [0, 1, 1, 2, 3, 3, 4], np.sqrt(np.log1p(0.3**2))
    scores = np.linspace(-5, 5, 21)
    scales = 0.3 * np.exp(spread * scores - spread**2 / 2)
    chances = np.exp([log_chance([gamma(1.5, each)] * 6, readings, 1, points=101) for each in scales])
    found = dj.Gamma(unit_variation=True).log_likelihood(GAMMA | {"unit_cv": 0.3}, read(readings))
    assert found == pytest.approx(np.log(np.trapezoid(chances * stats.norm.pdf(scores), scores)), abs=0.02)


@pytest.mark.thorough
def test_a_process_known_only_by_its_density():
    class Plain(dj.Process):
        parameters, log_density, sample = dj.Gamma.parameters, dj.Gamma.log_density, dj.Gamma.sample

    readings = [0, 0, 0, 3, 3, 4, 4]
    found = Plain().log_likelihood({"shape": 0.05, "scale": 4}, read(readings))
    assert found == pytest.approx(log_chance([gamma(0.05, 4)] * 6, readings, 1), abs=0.02)


def test_a_coarse_gauge_leaves_the_fit_unbiased_and_the_promise_kept():
    rng, units = np.random.default_rng(0), 256
    paths = np.rint(np.pad(rng.gamma(1.5, 0.3, (units, 8)), ((0, 0), (1, 0))).cumsum(1))
    fit = dj.fit(dj.Gamma(), read(*paths), check=False)
    schedule = Schedule(1, np.zeros((1, 0)), np.array([8.0]), 1.0, 1.0)
    information = units * fit.model.reported_information(fit.theta, schedule)
    for name, promised in zip(GAMMA, np.sqrt(np.diag(np.linalg.inv(information))), strict=True):
        assert abs(fit.params[name] - GAMMA[name]) < 3 * fit.std_errors[name] < 0.25 * GAMMA[name]
        assert fit.std_errors[name] == pytest.approx(promised, rel=0.1)


@pytest.mark.thorough
def test_readings_that_show_no_scatter_are_fitted_with_a_warning():
    with pytest.warns(dj.ModelWarning) as caught:
        smooth = dj.fit(dj.Gamma(), read(*[np.rint(0.43 * np.arange(9))] * 4), check=False)
    assert any("too little to be measured" in str(each.message) for each in caught)
    assert smooth.params["shape"] * smooth.params["scale"] == pytest.approx(0.43, abs=0.02)


@pytest.mark.parametrize(
    ("readings", "taken", "caution"),
    [
        ([0, 1, 2, 1, 2, 3, 3], [0, 1, 2, 2, 2, 3, 3], "Unit 0 goes back by a step .* between time 2 and 3"),
        ([0, 0.8, 1.1, 2, 2.2, 2.9, 3], [0, 1, 1, 2, 2, 3, 3], "4 of 6 readings are not multiples"),
    ],
)
def test_readings_that_rounding_cannot_give_are_mended_aloud(readings, taken, caution):
    with pytest.warns(dj.ModelWarning, match=caution):
        fit = dj.fit(dj.Gamma().fix(GAMMA), read(readings), check=False)
    assert fit.log_likelihood == pytest.approx(log_chance([gamma(1.5, 0.3)] * 6, taken, 1), abs=0.02)


@pytest.mark.parametrize("gauge", [{}, {"start": 50, "direction": "down", "transform": "log"}])
def test_simulation_rounds_the_readings(gauge):
    truth = dj.Gamma().assume({"shape": 1.5, "scale": 0.1}, **gauge)
    test = dj.ConstantStress(units=400, interval=1, readings=6)
    exact, rounded = truth.simulate(test, seed=1), truth.simulate(replace(test, resolution=0.5), seed=1)
    np.testing.assert_array_equal(rounded.value, np.rint(2 * exact.value) / 2)
    # The bootstrap draws from the same random numbers, and must round them the same way.
    prepared = truth.model.prepare(rounded)
    drawn = prepared.draw_outcomes(truth.theta, np.random.default_rng(1), 1)["increment"][0]
    np.testing.assert_allclose(drawn, rounded.sizes(rounded.gauge), atol=1e-12)


def test_beside_noise_rounding_is_one_more_error():
    readings, params = np.array([0, 1, 1, 3, 2, 4, 5]), {"drift": 0.8, "sigma": 0.5, "error_sd": 0.6}
    times = np.arange(1, 7)
    law = stats.multivariate_normal(
        0.8 * times, 0.25 * np.minimum.outer(times, times) + (0.36 + 1 / 12) * np.eye(6)
    )
    found = dj.Wiener(measurement_error=True).log_likelihood(params, read(readings))
    assert found == pytest.approx(law.logpdf(readings[1:]))
