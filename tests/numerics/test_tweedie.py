"""The Tweedie law against mpmath, closed forms and simulation."""

import math

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from benchmarks.tabulate_tweedie import by_quadrature
from degjax.numerics import tweedie
from degjax.numerics.random import KeyedGenerator

SIZE = 512


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True), mp.workdps(40):
        yield


def call(function, *arguments):
    """`function` in blocks of one shape, so that it is compiled once."""
    arrays = np.broadcast_arrays(*(np.asarray(a, float) for a in arguments))
    blocks = [np.resize(a, (-(-a.size // SIZE), SIZE)) for a in arrays]
    values = np.concatenate(
        [np.asarray(jax.jit(function)(*block)) for block in zip(*blocks, strict=True)], -1
    )
    return values[..., : arrays[0].size].reshape(values.shape[:-1] + arrays[0].shape)


def poisson_series(y, m, phi, p):
    jumps, shape, scale = m ** (2 - p) / ((2 - p) * phi), (2 - p) / (p - 1), phi * (p - 1) * m ** (p - 1)
    peak = max(1, int(y ** (2 - p) / ((2 - p) * phi)))
    stride = max(1, int(math.sqrt(peak * (p - 1)) / 3))
    logs = (
        n * mp.log(jumps) - mp.loggamma(n + 1) + n * shape * mp.log(y / scale) - mp.loggamma(n * shape)
        for n in range(peak - 60 * stride, peak + 60 * stride, stride)
        if n > 0
    )
    return mp.log(stride * mp.fsum(map(mp.exp, logs)) / y) - jumps - y / scale


def stable_series(x, a):
    """y times the density of the stable law with Laplace transform exp(−c·s^a), at x = c/y^a."""
    return -mp.fsum(
        mp.gamma(1 + k * a) / mp.factorial(k) * (-x) ** k * mp.sinpi(k * a) for k in range(1, 150)
    )


def log_stable_integral(x, a):
    """The logarithm of the same, by Zolotarev's integral."""

    def exponent(u):
        return (x * mp.sin(a * u) ** a * mp.sin((1 - a) * u) ** (1 - a) / mp.sin(u)) ** (1 / (1 - a))

    least = (x * a**a * (1 - a) ** (1 - a)) ** (1 / (1 - a))

    def where_risen(rise):
        low, high = mp.mpf(0), +mp.pi
        for _ in range(32):
            middle = (low + high) / 2
            low, high = (low, middle) if exponent(middle) - least > rise else (middle, high)
        return high

    edges = [0, *map(where_risen, (1e-9, 1e-6, 1e-4, 1e-2, 0.3, 3, 12, 50))]
    area = mp.quad(
        lambda u: (e := exponent(u)) * mp.exp(least - e), edges, method="gauss-legendre", maxdegree=4
    )
    return mp.log(area * a / (1 - a)) - least


def reference(y, m, phi, p):
    y, m, phi, p = map(mp.mpf, (y, m, phi, p))
    if p < 2:
        return poisson_series(y, m, phi, p)
    if p == 2:
        return mp.log(y / (m * phi)) / phi - y / (m * phi) - mp.loggamma(1 / phi) - mp.log(y)
    a, tilt = (p - 2) / (p - 1), m ** (1 - p) / ((p - 1) * phi)
    c = ((p - 1) * phi) ** (a - 1) / a
    x = c / y**a
    stable = mp.log(stable_series(x, a)) if x < 0.7 else log_stable_integral(x, a)
    return stable - mp.log(mp.pi * y) - tilt * y + c * tilt**a


def random_points(seed, count, least=1.01, most=50.0):
    """(y, log mean, log dispersion, power), with y within a few standard deviations of the mean."""
    rng = np.random.default_rng(seed)
    power = 1 + np.exp(rng.uniform(np.log(least - 1), np.log(most - 1), count))
    log_mean, log_v = rng.uniform(-3, 3, count), rng.uniform(-10, 6, count)
    width = np.exp(np.minimum(log_v, 0) / 2) / np.maximum(power - 1, 1)
    y = np.exp(log_mean + 1.5 * width * rng.normal(size=count))
    return y, log_mean, log_v - (power - 2) * log_mean, power


def test_published_values():
    values = call(tweedie.log_density, 1.2, 0, -np.log(2), [1.5, 2, 2.5, 3])
    assert values == pytest.approx([-0.7910670, -0.8313841, -0.8588349, -0.8791806], abs=5e-8)


def test_density_matches_mpmath_across_the_range():
    powers = [1.01, 1.1, 1.7, 2 - 1e-6, 2, 2 + 1e-6, 2.4, 3, 50]
    grid = np.array([(1, 0, np.log(v), p) for p in powers for v in (1e-10, 0.05, 0.7, 30, 1e10)]).T
    points = np.hstack([grid, random_points(0, 40)])
    expected = [float(reference(y, np.exp(m), np.exp(phi), p)) for y, m, phi, p in points.T]
    assert call(tweedie.log_density, *points) == pytest.approx(expected, abs=1e-8, rel=0)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    y, log_mean, log_dispersion, power = points = random_points(1, SIZE)
    scaled = (y * unit, log_mean + np.log(unit), log_dispersion + (2 - power) * np.log(unit), power)
    assert call(tweedie.log_density, *scaled) + np.log(unit) == pytest.approx(
        call(tweedie.log_density, *points), abs=1e-8
    )
    assert call(tweedie.log_tails, *scaled) == pytest.approx(call(tweedie.log_tails, *points), abs=1e-8)


def test_mass_at_zero_and_nothing_below():
    values = call(tweedie.log_density, [0, 0, 0, -1], np.log(4), np.log(0.5), [1.5, 2, 3, 1.5])
    assert values == pytest.approx([-8, -np.inf, -np.inf, -np.inf])
    lower, upper = call(tweedie.log_tails, [0, 0, 0, -1], np.log(4), np.log(0.5), [1.5, 2, 3, 1.5])
    assert lower == pytest.approx(values)
    assert upper == pytest.approx(np.log1p(-np.exp(values)))


def test_a_power_out_of_range_gives_no_number():
    powers = [-1, 0.5, 1, 1.009, 50.1, np.nan]
    assert np.isnan(call(tweedie.log_density, 1, 0, 0, powers)).all()
    assert np.isnan(call(tweedie.log_tails, 1, 0, 0, powers)).all()


@pytest.mark.parametrize("v", [1e-3, 0.3, 5.0, 1e6])
@pytest.mark.parametrize("power", [2, 3])
def test_tails_match_closed_forms(power, v):
    def tails(y):
        y = mp.mpf(y)
        if power == 2:
            return [mp.gammainc(1 / v, *ends, regularized=True) for ends in ((0, y / v), (y / v, mp.inf))]
        root = mp.sqrt(y * v)
        mirror = mp.exp(2 / mp.mpf(v)) * mp.ncdf(-(y + 1) / root)
        return mp.ncdf((y - 1) / root) + mirror, mp.ncdf((1 - y) / root) - mirror

    y = np.array([1e-6, 0.01, 0.5, 0.98, 1, 1.03, 2, 40, 1e4])
    expected = np.array([[float(mp.log(tail)) for tail in tails(each)] for each in y]).T
    assert call(tweedie.log_tails, y, 0, np.log(v), power) == pytest.approx(expected, abs=1e-8, rel=1e-11)


@pytest.mark.parametrize("power", [1.01, 1.3, 1.9])
@pytest.mark.parametrize("v", [0.02, 0.7, 300.0])
def test_tails_match_the_poisson_mixture(power, v):
    y, counts = np.geomspace(0.01, 8, 60) * max(v, 1), np.arange(1, 3000)[:, None]
    jumps, shapes, x = 1 / ((2 - power) * v), counts * (2 - power) / (power - 1), y / (v * (power - 1))
    chances = stats.poisson.pmf(counts, jumps)
    lower = np.exp(-jumps) + (chances * special.gammainc(shapes, x)).sum(0)
    upper = (chances * special.gammaincc(shapes, x)).sum(0)
    assert call(tweedie.log_tails, y, 0, np.log(v), power) == pytest.approx(np.log([lower, upper]), abs=1e-7)


def test_tails_differ_by_the_integral_of_the_density():
    y, *law = random_points(2, 200, least=2.01)
    span = 0.3 * np.exp(np.minimum(law[1] + (law[2] - 2) * law[0], 0) / 2) / law[2]
    nodes, weights = np.polynomial.legendre.leggauss(16)
    inner = y * np.exp(span * nodes[:, None])
    area = weights @ (np.exp(call(tweedie.log_density, inner, *law)) * inner) * span
    (low_lower, high_lower), (low_upper, high_upper) = np.exp(
        call(tweedie.log_tails, y * np.exp([-span, span]), *law)
    )
    change = np.where(high_lower < 0.5, high_lower - low_lower, low_upper - high_upper)
    assert change == pytest.approx(area, rel=1e-6, abs=0)


def derivatives(function):
    """The value, gradient and Hessian in the three parameters, by reverse mode and then forward mode."""

    def gradient(point, y):
        value, slope = jax.value_and_grad(lambda point: function(y, *point))(point)
        return slope, (value, slope)

    def stacked(y, *point):
        hessian, (value, slope) = jax.jacfwd(gradient, has_aux=True)(jnp.stack(point), y)
        return jnp.concatenate([value[None], slope, hessian.ravel()])

    return jax.vmap(stacked, out_axes=1)


@pytest.mark.parametrize("kind", ["density", "tail"])
def test_two_derivatives_match_mpmath_and_stay_finite(kind):
    compiled = derivatives(tweedie.log_density if kind == "density" else lambda *a: tweedie.log_tails(*a)[1])

    def exact(y, log_mean, log_phi, p):
        m, phi = mp.exp(log_mean), mp.exp(log_phi)
        if kind == "density":
            return poisson_series(y, m, phi, p)
        jumps, shape, scale = m ** (2 - p) / ((2 - p) * phi), (2 - p) / (p - 1), phi * (p - 1) * m ** (p - 1)
        terms = (
            jumps**n / mp.factorial(n) * (1 - mp.gammainc(n * shape, 0, y / scale, regularized=True))
            for n in range(1, 35)
        )
        return mp.log(mp.fsum(terms)) - jumps

    direction = np.array([0.5, -0.8, 0.3])
    for y, *point in [(1.7, 0.2, -0.5, 1.4), (0.3, 0.0, 5.0, 1.9), (6.0, 0.0, 0.3, 1.1)]:
        found, h = call(compiled, y, *point), mp.mpf("1e-9")
        before, here, after = (
            exact(mp.mpf(y), *(x + k * h * d for x, d in zip(point, direction, strict=True)))
            for k in (-1, 0, 1)
        )
        assert found[1:4] @ direction == pytest.approx(float((after - before) / (2 * h)), rel=1e-6)
        bend = direction @ found[4:].reshape(3, 3) @ direction
        assert bend == pytest.approx(float((after - 2 * here + before) / h**2), rel=1e-5)

    # Smooth through the powers at which the usual formulas change.
    for power in (2, 3):
        below, at, above = call(compiled, 1.2, 0.1, -0.7, power + np.array([-1e-5, 0, 1e-5])).T
        assert at == pytest.approx((below + above) / 2, abs=1e-7)

    rng = np.random.default_rng(3)
    wild = rng.normal(size=(3, SIZE)) * rng.choice([1e-6, 1, 20], (3, SIZE))
    assert np.isfinite(call(compiled, np.exp(wild[0]), *wild[1:], random_points(3, SIZE)[3])).all()


@pytest.mark.parametrize("power", [-2, 0, 1 - 1e-9, 1 + 1e-9, 1.5, 2 - 1e-9, 2 + 1e-9, 3, 7])
def test_saddlepoint_matches_its_formula(power):
    y, m, phi, p = map(mp.mpf, (1.7, 0.6, 0.4, power))
    half_deviance = y ** (2 - p) / ((1 - p) * (2 - p)) - y * m ** (1 - p) / (1 - p) + m ** (2 - p) / (2 - p)
    expected = -mp.log(2 * mp.pi * phi * y**p) / 2 - half_deviance / phi
    found = call(tweedie.saddlepoint_log_density, 1.7, np.log(0.6), np.log(0.4), power)
    assert found == pytest.approx(float(expected), rel=1e-12)


def keyed_draws(keys, *laws):
    return jax.vmap(lambda key, *law: tweedie.sample(KeyedGenerator(key), *law))(keys, *laws)


@pytest.mark.parametrize("keyed", [False, True])
def test_draws_follow_the_distribution_function(keyed):
    """Each law is drawn twice: alone, and in an array whose elements have different laws."""
    rng = np.random.default_rng(4)
    powers, log_v = np.meshgrid([1.05, 1.5, 1.999, 2, 2.001, 3, 8, 50], [-35, -20, -4, -1, 2])
    table = (
        np.stack([np.ones(powers.shape), log_v + 2 - powers, powers]).reshape(3, -1, 1).repeat(3 * SIZE, 2)
    )
    laws = np.concatenate([table, table.transpose(0, 2, 1).reshape(table.shape)], 1)
    if keyed:
        draws = np.asarray(jax.jit(keyed_draws)(jax.random.split(jax.random.key(4), laws.shape[1]), *laws))
    else:
        draws = np.array([tweedie.sample(rng, *law) for law in laws.transpose(1, 0, 2)])
    alone, mixed = np.split(draws, 2)
    for y, law in zip(np.hstack([alone, mixed.reshape(3 * SIZE, -1).T]), table[..., 0].T, strict=True):
        at_zero = rng.random(y.size) * np.exp(call(tweedie.log_density, 0, *law))
        uniform = np.where(y == 0, at_zero, np.exp(call(tweedie.log_tails, np.where(y == 0, 1, y), *law)[0]))
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3, law


def test_the_sampler_refuses_what_is_no_law():
    with pytest.raises(ValueError, match="power above 1"):
        tweedie.sample(np.random.default_rng(0), 0, 0, 0.5)
    laws = np.zeros((3, 80, 3 * SIZE))
    laws[2], laws[2, 0], laws[2, 1], laws[0, 2], laws[1, 3] = 2.0, 0.5, np.nan, np.inf, -np.inf
    draws = np.asarray(jax.jit(keyed_draws)(jax.random.split(jax.random.key(0), 80), *laws))
    assert np.isnan(draws[:4]).all() and (draws[4:] > 0).all()


def test_tabulated_information_matches_quadrature_and_closed_forms():
    rng = np.random.default_rng(5)
    power = np.concatenate([[2, 3, 2, 3], 2 + rng.normal(size=16) / 100, random_points(5, 40, least=1.1)[3]])
    log_v = np.concatenate([[1, 1, 22, -22], rng.uniform(-8, 8, 56)])
    table = np.asarray(jax.jit(tweedie.information)(log_v, power))
    direct = [by_quadrature(*point) for point in zip(log_v, power, strict=True)]
    assert np.abs(np.linalg.eigvals(np.linalg.solve(direct, table[:, 1:, 1:])) - 1).max() < 2e-3
    shape = np.exp(-1)
    assert table[:2, 1, 1] == pytest.approx([shape**2 * special.polygamma(1, shape) - shape, 0.5], rel=1e-4)
    assert table[:, 0, 0] == pytest.approx(np.exp(-log_v))
