import itertools

import jax
import mpmath
import numpy as np
import pytest

from degjax.numerics import special


@pytest.fixture(autouse=True)
def double():
    with jax.enable_x64(True), mpmath.workdps(60):
        yield


@pytest.mark.parametrize("order", [0, 1, 2, 3])
def test_stirling_remainder(order):
    points = np.array([1e-8, 1e-3, 0.5, 1, 9.99, 10, 37, 1e4, 1e9])

    def remainder(a):
        return mpmath.loggamma(a) - (a - 0.5) * mpmath.log(a) + a - mpmath.log(2 * mpmath.pi) / 2

    expected = [float(mpmath.diff(remainder, mpmath.mpf(a), order)) for a in points]
    found = jax.jit(special.stirling_remainder, static_argnums=1)(points, order)
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def gamma_tails(a, x):
    a, x = mpmath.mpf(a), mpmath.mpf(x)
    return [mpmath.log(mpmath.gammainc(a, *ends, regularized=True)) for ends in ((0, x), (x, mpmath.inf))]


def test_gamma_tails_far_out():
    points = list(itertools.product([1e-5, 0.01, 0.7, 3, 50], [1e-30, 1e-3, 0.9, 1.99, 2.01, 7, 55, 900]))
    points += [(2000, 2000 + z * 45) for z in (-20, -3, -0.01, 0, 2, 30)]
    expected = np.array([gamma_tails(*point) for point in points], dtype=float)
    found = jax.jit(special.log_gamma_tails)(*np.array(points).T)
    np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-8, atol=1e-15)


def test_gamma_tails_have_a_second_derivative_in_the_shape():
    points = np.array([(0.01, 0.3), (0.5, 4.0), (30, 25), (30, 30), (3, 60)])
    second = jax.jit(jax.vmap(jax.hessian(lambda a, x: special.log_gamma_tails(a, x)[1])))(*points.T)
    expected = [float(mpmath.diff(lambda a, x=x: gamma_tails(a, x)[1], a, 2)) for a, x in points]
    np.testing.assert_allclose(second, expected, rtol=1e-7)


def test_normal_tails_and_their_slope():
    z = np.array([-1e4, -37.6, -8.01, -7.99, -1, 0, 0.3, 6])
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(lambda z: special.log_normal_tails(z)[0])))(z)
    np.testing.assert_allclose(value, [float(mpmath.log(mpmath.ncdf(x))) for x in z], rtol=1e-12)
    np.testing.assert_allclose(slope, [float(mpmath.npdf(x) / mpmath.ncdf(x)) for x in z], rtol=1e-11)


def test_inverse_gaussian_tails():
    points = [(-30, 31), (-2, 2.5), (0, 1e-3), (0, 400), (1, 37.6), (5, 5.01), (12, 3000)]
    expected = []
    for a, b in points:
        mirror = mpmath.exp((mpmath.mpf(b) ** 2 - mpmath.mpf(a) ** 2) / 2) * mpmath.ncdf(-b)
        expected.append([mpmath.log(mpmath.ncdf(a) + mirror), mpmath.log(mpmath.ncdf(-a) - mirror)])
    found = jax.jit(special.log_inverse_gaussian_tails)(*np.array(points).T)
    np.testing.assert_allclose(np.transpose(found), np.array(expected, dtype=float), rtol=1e-10, atol=1e-55)
