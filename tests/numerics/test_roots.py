"""Implicit derivatives of a root, against mpmath."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from degjax.numerics import special, tweedie
from degjax.numerics.roots import find_root, implicit_root


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True), mpmath.workdps(40):
        yield


def solve(function):
    return implicit_root(function, *find_root(function, jnp.zeros(())))


@pytest.mark.parametrize("mode", [jax.jacfwd, jax.jacrev])
def test_three_derivatives_of_lamberts_function(mode):
    orders = [lambda y: jnp.exp(solve(lambda x: x + jnp.exp(x) - y))]
    for _ in range(3):
        orders.append(mode(orders[-1]))
    points = np.array([-40.0, -1, 0.5, 30])
    found = jax.jit(jax.vmap(lambda y: [each(y) for each in orders]))(points)
    expected = [list(mpmath.diffs(lambda y: mpmath.lambertw(mpmath.exp(y)), y, 3)) for y in points]
    np.testing.assert_allclose(found, np.array(expected, float).T, rtol=1e-8)


def test_a_function_that_levels_off_on_both_sides():
    assert solve(lambda x: jnp.tanh(x - 9) - 0.5) == pytest.approx(9 + np.arctanh(0.5), abs=1e-10)


@pytest.mark.parametrize(
    "log_below",
    [
        lambda shape, x: special.log_gamma_tails(shape, x)[0],
        lambda shape, x: tweedie.log_tails(x, jnp.log(shape), -jnp.log(shape), 2.0)[0],
    ],
    ids=["gamma", "tweedie"],
)
def test_hessian_of_a_gamma_quantile_through_custom_rules(log_below):
    def log_quantile(point):
        return solve(lambda x: log_below(point[0], jnp.exp(x)) - jnp.log(point[1]))

    def exact(shape, p):
        return mpmath.findroot(lambda x: mpmath.gammainc(shape, 0, mpmath.exp(x), regularized=True) - p, 0.5)

    points = np.array([[2.5, 0.3], [1.2, 0.8]])
    found = jax.jit(jax.vmap(jax.jacrev(jax.grad(log_quantile))))(points)
    expected = [
        [mpmath.diff(exact, at, orders) for orders in ((2, 0), (1, 1), (1, 1), (0, 2))] for at in points
    ]
    np.testing.assert_allclose(found.reshape(2, 4), np.array(expected, float), rtol=1e-5)
