"""A shift that is complete by the first reading, against SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import degjax as dj
from degjax.core.schedules.schedule import Schedule
from tests.families.cells import log_chance

GAMMA = dj.Gamma(burn_in=True).assume({"shape": 1.5, "scale": 0.3, "burn_in": 0.9})
WIENER = dj.Wiener(burn_in=True).assume({"drift": 0.45, "sigma": 0.4, "burn_in": 0.9})
# The laws of the first increment and of the later ones.
LAWS = [
    (GAMMA, stats.gamma(4.5, scale=0.3), stats.gamma(1.5, scale=0.3)),
    (WIENER, stats.norm(1.35, 0.4), stats.norm(0.45, 0.4)),
]
each_process = pytest.mark.parametrize(("truth", "first", "later"), LAWS, ids=["gamma", "wiener"])


def frame(paths):
    unit, time = np.indices(np.shape(paths)).reshape(2, -1)
    return pd.DataFrame({"unit": unit, "time": time, "value": np.ravel(paths)})


@each_process
def test_only_the_first_increment_holds_the_burn_in(truth, first, later):
    data = truth.simulate(dj.ConstantStress(units=500, interval=1, readings=3), seed=0)
    sizes = np.diff(data.value.reshape(500, 4))
    assert stats.kstest(sizes[:, 0], first.cdf).pvalue > 0.001
    assert stats.kstest(sizes[:, 1:].ravel(), later.cdf).pvalue > 0.001
    fit = dj.fit(truth.model.fix(truth.params), data)
    assert fit.log_likelihood == pytest.approx(
        first.logpdf(sizes[:, 0]).sum() + later.logpdf(sizes[:, 1:]).sum()
    )
    wanted = stats.norm.ppf(np.c_[first.cdf(sizes[:, 0]), later.cdf(sizes[:, 1:])])
    np.testing.assert_allclose(fit.residuals()["residual"], wanted.ravel(), atol=1e-7)
    path = truth.model.mean_path(truth.theta, Schedule(1, np.zeros((3, 0)), np.array([0.0, 1, 2]), 1.0))
    np.testing.assert_allclose(path, [0, first.mean(), first.mean() + 2 * later.mean()])


def test_a_burn_in_is_seen_through_rounding():
    (truth, first, later), readings = LAWS[1], [0, 2, 2, 2, 3]
    found = truth.model.log_likelihood(truth.params, dj.read(frame([readings]), resolution=1))
    assert found == pytest.approx(log_chance([first, later, later, later], readings, 1), abs=0.02)


@pytest.mark.parametrize("shift", [0.9, 0.0, -0.05])
def test_a_fixed_shift_is_found_though_the_model_gives_it_scatter(shift):
    paths = np.random.default_rng(1).gamma(20, 0.02, (40, 8)).cumsum(1) + shift
    fit = dj.fit(GAMMA.model, dj.read(frame(np.pad(paths, ((0, 0), (1, 0))))), check=False)
    assert abs(fit.params["burn_in"] - shift) < 3 * fit.std_errors["burn_in"] < 0.1


def test_it_counts_toward_failure_unless_it_is_over():
    assert GAMMA.lifetime(5).reliability(8).value == pytest.approx(stats.gamma.cdf(5, 12 + 3, scale=0.3))
    passage = stats.invgauss(0.16 / (0.45 * 4.1), scale=4.1**2 / 0.16)
    assert WIENER.lifetime(5).reliability(8).value == pytest.approx(passage.sf(8))
    assert WIENER.lifetime(0.5).reliability(1e-3).value < 1e-6
    fleet = pd.DataFrame({"unit": [1, 1, 2], "time": [0, 1, 0], "value": [0, 1.2, 0]})
    left = np.ravel(GAMMA.remaining_life(fleet, 5).reliability(8).value)
    np.testing.assert_allclose(left, stats.gamma.cdf([3.8, 5], [12, 15], scale=0.3))


def test_it_is_saved_and_stated(tmp_path):
    dj.save(GAMMA, tmp_path / "values.json")
    again = dj.load(tmp_path / "values.json")
    assert (again.model, again.params) == (GAMMA.model, GAMMA.params)
    assert "burn-in adds 0.9" in again.model.assumptions(again.theta, again.gauge, "wear")[-1]


def test_it_needs_a_start():
    with pytest.raises(dj.FitError, match=r"no unit has a reading at time 0.*start="):
        dj.fit(GAMMA.model, dj.read(frame([[0, 1, 2, 4], [0, 2, 3, 4]]).query("time > 0")))


@pytest.mark.parametrize("process", [dj.Gamma, dj.Wiener, dj.Tweedie])
def test_batches_and_noise_are_sent_to_the_family_that_has_them(process):
    with pytest.raises(dj.ModelError, match=r'no batches. Use dj.Mixed\(batch="lot"\)'):
        process(batch="lot")
    if process is not dj.Wiener:
        with pytest.raises(dj.ModelError, match=r"no measurement error. Use dj.Mixed"):
            process(measurement_error=True)
