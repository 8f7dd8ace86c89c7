"""Plots of density and hazard, and of parameters against stress."""

import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

import degjax as dj

LOAD = dj.PowerLaw("load", use=1, high=4)
VALUES = {"drift": 0.5, "sigma": 0.4, "drift:load": np.log(4)}
TRUTH = dj.Wiener(LOAD).assume(VALUES)
HISTORY = [(0, 0), (3, 1.0), (8, 4.0)]


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    data = TRUTH.simulate(dj.ConstantStress([2, 3, 4], units=6, interval=1, readings=8), seed=0)
    return dj.fit(TRUTH.model, data, check=False)


def passage(distance, drift, sigma):
    shape = (distance / sigma) ** 2
    return stats.invgauss(distance / drift / shape, scale=shape)


def test_the_curves_are_those_of_the_first_passage(fit):
    drift = fit.params["drift"] * 2 ** (fit.params["drift:load"] / np.log(4))
    ax = dj.plot_density(fit.lifetime(10, at={"load": 2}), 0.1)
    law, (times, values) = passage(10, drift, fit.params["sigma"]), ax.lines[0].get_data()
    np.testing.assert_allclose(values, law.pdf(times), rtol=1e-5, atol=1e-12)
    assert ax.lines[1].get_xdata()[0] == pytest.approx(law.ppf(0.1))
    band = ax.collections[0].get_paths()[0]
    assert band.contains_point((times[values.argmax() - 3], values[values.argmax() - 3]))

    ax = dj.plot_hazard(fit, threshold=10, history=HISTORY, at={"load": 2}, until=12)
    law, (times, values) = passage(6, drift, fit.params["sigma"]), ax.lines[0].get_data()
    np.testing.assert_allclose(values, law.pdf(times) / law.sf(times), rtol=1e-5, atol=1e-12)
    assert ax.get_xlim() == (0, 12)
    assert "after the last reading" in ax.get_xlabel()


@pytest.mark.thorough
def test_an_analysis_bounds_a_density_by_what_is_possible(fit):
    times = np.array([5.0, 12, 20, 30])
    found, truth = dj.analyse(fit.data, LOAD).lifetime(10).density(times), passage(10, 0.5, 0.4).pdf(times)
    assert (found.lower < truth).all()
    assert (found.upper[[1, 3]] > truth[[1, 3]]).all()
    # No life here is so sharply known that its density could be 1.
    assert (found.upper < 1).all()


def test_a_fleet_has_a_curve_for_each_working_unit():
    fleet = pd.DataFrame({"unit": ["a", "b", "c"], "time": 5, "value": [2, 7, 11]})
    ax = dj.plot_density(TRUTH.remaining_life(fleet, 10))
    for line, distance in zip(ax.lines, (3, 8), strict=True):
        np.testing.assert_allclose(
            line.get_ydata(), passage(distance, 0.5, 0.4).pdf(line.get_xdata()), rtol=1e-5
        )
    assert "1 already failed" in ax.get_title()


def test_a_posteriors_remaining_life_mixes_its_draws():
    model = TRUTH.model.fix({"sigma": 0.4, "drift:load": 1.0})
    beliefs = dj.sample(model, priors={"drift": dist.LogNormal(np.log(0.5), 0.3)}, chains=1, draws=200)
    left, times = beliefs.remaining_life(HISTORY, 10), np.array([6.0, 12, 25])
    laws = passage(6, beliefs.draws["drift"][:, None], 0.4)
    density, alive = laws.pdf(times), laws.sf(times)
    np.testing.assert_allclose(left.hazard(times).value, np.median(density / alive, axis=0), rtol=1e-5)
    np.testing.assert_allclose(
        left.density(times).upper, np.quantile(density, 0.975, 0, method="hazen"), 1e-5
    )
    np.testing.assert_allclose(left.predictive.density(times).value, density.mean(0), rtol=1e-5)
    times, values = dj.plot_hazard(left.predictive).lines[0].get_data()
    np.testing.assert_allclose(values, laws.pdf(times).mean(0) / laws.sf(times).mean(0), 1e-5, 1e-12)


def test_each_level_has_its_own_estimates(fit):
    gains = np.diff(fit.data.value.reshape(3, 6, 9)).reshape(3, -1)
    drift, sigma = gains.mean(1), gains.std(1)
    errors = sigma / drift / np.sqrt(48), np.full(3, 1 / np.sqrt(2 * 48))
    axes = dj.plot_parameters(fit, level=0.9)
    for ax, own, error in zip(axes, (drift, sigma), errors, strict=True):
        points, _, (bars,) = ax.containers[0]
        np.testing.assert_allclose(np.array(points.get_data(), float), [[2, 3, 4], own], rtol=1e-5)
        ends = own[:, None] * np.exp(np.outer(error, stats.norm.ppf([0.05, 0.95])))
        np.testing.assert_allclose(np.array(bars.get_segments())[..., 1], ends, rtol=1e-4)
    loads, line = axes[0].lines[0].get_data()
    np.testing.assert_allclose(line, fit.params["drift"] * loads ** (fit.params["drift:load"] / np.log(4)))


def test_a_logged_stress_has_estimates_at_its_set_points(fit):
    frame = fit.data.to_frame()
    frame["load"] += np.random.default_rng(0).normal(0, 0.01, len(frame))
    logged = dj.Fit.of(fit.model, dj.read(frame), fit.theta, fit.theta_covariance, 0.0)
    points = dj.plot_parameters(logged)[0].containers[0][0]
    drift = np.diff(fit.data.value.reshape(3, 6, 9)).reshape(3, -1).mean(1)
    np.testing.assert_allclose(np.array(points.get_data(), float), [[2, 3, 4], drift], rtol=1e-5)


def test_too_many_levels_give_the_line_and_a_warning(fit):
    data = TRUTH.simulate(dj.ConstantStress(np.geomspace(1, 8, 50).tolist(), 1, 1, 2), seed=0)
    many = dj.Fit.of(fit.model, data, fit.theta, fit.theta_covariance, 0.0)
    with pytest.warns(dj.ModelWarning, match="too many to fit one by one"):
        assert not dj.plot_parameters(many, "drift").containers


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dj.plot_density(TRUTH), "threshold="),
        (lambda: dj.plot_density(TRUTH.model), "takes a lifetime"),
        (lambda: dj.plot_hazard(TRUTH.lifetime(10), at={"load": 2}), "already holds"),
        (lambda: dj.plot_hazard(TRUTH.lifetime(10), until=0), "above 0"),
        (lambda: dj.plot_hazard(TRUTH.remaining_life(HISTORY, 3)), "no hazard left"),
        (lambda: dj.plot_parameters(TRUTH, "drift:load"), "not a parameter that stress can multiply"),
        (lambda: dj.plot_parameters(TRUTH, stress="lod"), "Did you mean 'load'"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(dj.DegjaxError, match=words):
        call()
