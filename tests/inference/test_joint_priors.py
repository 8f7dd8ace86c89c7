"""Priors on several parameters together, against SciPy's densities on a grid."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import degjax as dj
from degjax.inference.bayes.priors import resolve
from degjax.numerics.precision import float64

MEAN, COVARIANCE = np.array([1.0, -1.0]), np.array([[0.09, -0.05], [-0.05, 0.04]])
LOGS = ("log shape", "log scale")
GAINS = np.random.default_rng(0).gamma(2.0, 0.7, 10)
FRAME = pd.DataFrame({"unit": 1, "time": np.arange(11), "value": np.append(0, GAINS.cumsum())})
MARKER = dj.MarkerWiener().fix({"drift": 1, "marker_drift": 1})
SPREADS = ("sigma", "marker_sigma", "correlation")


def normal():
    return dist.MultivariateNormal(MEAN, COVARIANCE)


def by_formula(p):
    miss = jnp.array([p[key] for key in LOGS]) - MEAN
    return -miss @ np.linalg.inv(COVARIANCE) @ miss / 2


@float64
def log_prior(model, priors, theta):
    densities = resolve(model, None, priors).densities()
    return sum(float(each.log_densities(model, jnp.array(theta)).sum()) for each in densities)


def assert_as_on_a_grid(posterior, gains, log_density):
    """`log_density` is that of the two logarithms."""
    logs = np.stack(np.meshgrid(np.linspace(-2, 4, 300), np.linspace(-4, 2, 300)), axis=-1).reshape(-1, 2)
    heights = log_density(logs) + stats.gamma.logpdf(
        gains, np.exp(logs[:, :1]), scale=np.exp(logs[:, 1:])
    ).sum(1)
    weights = np.exp(heights - heights.max())
    mean, covariance = np.average(logs, 0, weights), np.cov(logs.T, aweights=weights, ddof=0)
    draws = np.log([posterior.draws["shape"], posterior.draws["scale"]])
    errors = np.sqrt(np.diag(covariance) / min(posterior.ess.values()))
    assert (np.abs(draws.mean(1) - mean) < 4 * errors).all()
    np.testing.assert_allclose(np.cov(draws), covariance, rtol=0.15)


def test_a_joint_prior_is_drawn_updated_and_saved(tmp_path):
    beliefs = dj.sample(dj.Gamma(), priors={LOGS: normal()})
    assert_as_on_a_grid(beliefs, GAINS[:0], stats.multivariate_normal(MEAN, COVARIANCE).logpdf)
    dj.save(beliefs, path := tmp_path / "beliefs.json")
    loaded = dj.load(path)
    assert repr(loaded.priors) == repr(beliefs.priors)
    assert_as_on_a_grid(loaded.update(FRAME), GAINS, stats.multivariate_normal(MEAN, COVARIANCE).logpdf)


def test_a_function_is_drawn_from_and_its_posterior_is_saved_without_it(tmp_path):
    beliefs = dj.sample(dj.Gamma(), priors={LOGS: by_formula})
    assert_as_on_a_grid(beliefs, GAINS[:0], stats.multivariate_normal(MEAN, COVARIANCE).logpdf)
    dj.save(beliefs, path := tmp_path / "beliefs.json")
    loaded = dj.load(path)
    np.testing.assert_array_equal(loaded.draws["shape"], beliefs.draws["shape"])
    with pytest.raises(dj.ModelError, match="code is never saved"):
        loaded.update(FRAME)
    again = dj.sample(loaded.model, priors=[loaded.priors, {LOGS: by_formula}])
    np.testing.assert_array_equal(again.draws["shape"], beliefs.draws["shape"])


@pytest.mark.thorough
def test_an_improper_prior_serves_with_data():
    priors = {("shape", "scale"): lambda p: -jnp.log(p["shape"] * p["scale"])}
    posterior = dj.sample(dj.Gamma(), dj.read(FRAME), priors)
    assert_as_on_a_grid(posterior, GAINS, lambda logs: 0.0)


@pytest.mark.thorough
def test_a_plan_averages_over_the_joint_prior():
    test, life = dj.ConstantStress(units=5, interval=1, readings=4), dj.MeanLife(20)
    beliefs = dj.sample(dj.Gamma(), priors={LOGS: normal()})
    draws = np.exp(np.random.default_rng(0).multivariate_normal(MEAN, COVARIANCE, 100_000))
    # The mean life is about 20 / (shape·scale), and the log of the mean increment has variance 1 / (20·shape).
    variances = (20 / draws.prod(1)) ** 2 / (20 * draws[:, 0])
    assert dj.evaluate(beliefs, test, life).std_error == pytest.approx(
        stats.gmean(variances) ** 0.5, rel=0.03
    )


def test_a_restriction_is_kept_to():
    def ordered(p):
        return jnp.where(p["shape"] < p["scale"], -p["shape"] - p["scale"], -jnp.inf)

    draws = dj.sample(dj.Gamma(), priors={("shape", "scale"): ordered}).draws
    # The smaller of two exponentials, and the gap between them.
    assert stats.kstest(draws["shape"], stats.expon(scale=0.5).cdf).pvalue > 0.01
    assert stats.kstest(draws["scale"] - draws["shape"], stats.expon.cdf).pvalue > 0.01


@given(st.floats(0.05, 20), st.floats(0.05, 20))
def test_the_density_of_logarithms_is_carried_to_the_parameters(shape, scale):
    expected = stats.multivariate_normal(MEAN, COVARIANCE).logpdf(np.log([scale, shape])) - np.log(
        shape * scale
    )
    found = log_prior(dj.Gamma(), {LOGS[::-1]: normal()}, [shape, scale])
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_a_prior_on_a_covariance_matrix(tmp_path):
    priors, law = {SPREADS: dist.Wishart(5.0, scale_matrix=COVARIANCE)}, stats.wishart(5, COVARIANCE)

    def entries(p):
        return np.array([p[0] ** 2, p[1] ** 2, p[0] * p[1] * p[2]])

    point = np.array([0.6, 0.5, -0.7])
    slopes = [(entries(point + step) - entries(point - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    expected = law.logpdf(entries(point)[[[0, 2], [2, 1]]]) + np.log(abs(np.linalg.det(slopes)))
    assert log_prior(MARKER, priors, [1, 0.6, 1, 0.5, -0.7]) == pytest.approx(expected, rel=1e-4)
    beliefs = dj.sample(MARKER, priors=priors)
    means = entries([beliefs.draws[name] for name in SPREADS]).mean(1)
    np.testing.assert_allclose(means, law.mean()[[0, 1, 0], [0, 1, 1]], rtol=0.04)
    dj.save(beliefs, tmp_path / "beliefs.json")
    assert repr(dj.load(tmp_path / "beliefs.json").priors) == repr(beliefs.priors)


def test_the_base_of_a_transformed_distribution_bounds_it(tmp_path):
    box = dist.Uniform(np.zeros(2), np.ones(2), validate_args=False).to_event(1)
    priors = {
        ("shape", "scale"): dist.TransformedDistribution(box, dist.transforms.AffineTransform(1.0, 2.0))
    }
    assert log_prior(dj.Gamma(), priors, [2.0, 2.5]) == pytest.approx(np.log(1 / 4))
    assert log_prior(dj.Gamma(), priors, [2.0, 3.5]) == -np.inf
    dj.save(dj.sample(dj.Gamma(), priors=priors), tmp_path / "box.json")
    assert dj.load(tmp_path / "box.json").priors.sample()["scale"].max() < 3


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        (lambda: {("shape", "scale"): normal()}, "off the support of 'scale'.*\"log scale\""),
        (lambda: {("shape", "scal"): normal()}, "Did you mean 'scale'"),
        (lambda: {("shape", "log shape"): dist.LogNormal(np.zeros(2))}, "'shape' twice"),
        (lambda: {LOGS: dist.Normal()}, "of 2 number"),
        (lambda: {LOGS: 3}, "NumPyro distribution, or a function"),
        (lambda: {("shape", "scale"): dist.Dirichlet(np.ones(2))}, "leave each parameter free"),
        (lambda: {("shape", "scale"): dist.Wishart(3.0, np.eye(2))}, "two standard deviations"),
        (lambda: [{LOGS: normal()}, {"shape": dist.Gamma(2.0)}], "Replace all of it"),
        (lambda: {LOGS: lambda p: p["shape"]}, "asks for 'shape'"),
        (lambda: {LOGS: lambda p: np.log(p["log shape"])}, "jax.numpy"),
        (lambda: {LOGS: lambda p: jnp.ones(2)}, "one number"),
        (lambda: {LOGS: lambda p: 0.0}, "improper"),
    ],
)
def test_refusals(priors, words):
    with pytest.raises(dj.ModelError, match=words):
        dj.sample(dj.Gamma(), priors=priors())
