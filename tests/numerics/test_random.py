"""Draws from a JAX key, against SciPy's distributions."""

import jax
import numpy as np
import pytest
from scipy import stats

from degjax.numerics.random import KeyedGenerator

COUNT = 40_000


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def draw(method, parameters):
    keys = jax.random.split(jax.random.key(0), len(parameters))
    one = jax.vmap(lambda key, each: getattr(KeyedGenerator(key), method)(each, size=COUNT))
    return np.asarray(jax.jit(one)(keys, np.array(parameters)))


@pytest.mark.parametrize("make_key", [jax.random.key, jax.random.PRNGKey])
def test_successive_draws_are_independent_and_follow_their_laws(make_key):
    rng = KeyedGenerator(make_key(1))
    draws = [rng.random(COUNT), rng.standard_exponential(COUNT), rng.normal(np.full(COUNT, 2.0), 3.0)]
    for each, law in zip(draws, [stats.uniform(), stats.expon(), stats.norm(2, 3)], strict=True):
        assert stats.kstest(each, law.cdf).pvalue > 1e-3
    assert np.abs(np.corrcoef(draws) - np.eye(3)).max() < 4 / np.sqrt(COUNT)


def test_gamma_draws_at_any_shape():
    shapes = [0.03, 0.7, 1.0, 4.5, 1e6, 1e14]
    *draws, zero, negative, missing = draw("gamma", [*shapes, 0, -1, np.nan])
    for each, shape in zip(draws, shapes, strict=True):
        law = stats.gamma(shape) if shape < 1e10 else stats.norm(shape, np.sqrt(shape))
        assert stats.kstest(each, law.cdf).pvalue > 1e-3
    assert not zero.any() and np.isnan([negative, missing]).all()


def test_poisson_draws_at_any_rate():
    rates = [0.01, 2.0, 9.99, 10.0, 300.0, 1e8, 1e12]
    *draws, zero, negative, missing = draw("poisson", [*rates, 0, -1, np.nan])
    jitter = np.random.default_rng(0).random(COUNT)
    for each, rate in zip(draws, rates, strict=True):
        law = stats.poisson(rate) if rate < 1e7 else stats.norm(rate - 0.5, np.sqrt(rate))
        assert (
            stats.kstest(jitter * law.cdf(each) + (1 - jitter) * law.cdf(each - 1), "uniform").pvalue > 1e-3
        )
    assert not zero.any() and np.isnan([negative, missing]).all()
