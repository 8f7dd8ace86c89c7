import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from degjax.numerics import batching, newton, quadrature, roots


def test_newton_climbs_rosenbrock_from_many_starts():
    def objective(positions, rows):
        parts = (optimize.rosen, optimize.rosen_der, optimize.rosen_hess)
        return newton.Point(*(-np.array([part(x) for x in positions]) for part in parts))

    ascent = newton.maximise(objective, np.random.default_rng(0).uniform(-3, 3, (20, 2)))
    assert ascent.converged.all()
    np.testing.assert_allclose(ascent.position, 1, atol=1e-6)


def test_newton_does_not_call_a_saddle_or_a_slope_a_maximum():
    def objective(x, rows):
        saddle = rows == 0
        hessian = np.where(saddle[:, None, None], np.diag([2.0, -2.0]), np.diag([0.0, -2.0]))
        gradient = np.column_stack([np.where(saddle, 2 * x[:, 0], 1.0), -2 * x[:, 1]])
        return newton.Point(np.where(saddle, x[:, 0] ** 2, x[:, 0]) - x[:, 1] ** 2, gradient, hessian)

    assert not newton.maximise(objective, np.zeros((2, 2))).converged.any()


def test_root_carries_the_implicit_derivative():
    def lambert(y):
        fixed = jax.lax.stop_gradient(y)
        root, slope = roots.find_root(lambda x: x + jnp.exp(x) - fixed, jnp.zeros(()))
        return jnp.exp(roots.implicit_root(lambda x: x + jnp.exp(x) - y, root, slope))

    y = np.array([-40.0, -1, 0.5, 30])
    with jax.enable_x64(True):
        value, slope = jax.jit(jax.vmap(jax.value_and_grad(lambert)))(y)
        assert np.isnan(roots.find_root(jnp.exp, jnp.zeros(()))[0])
    expected = special.lambertw(np.exp(y)).real
    np.testing.assert_allclose(value, expected, rtol=1e-10)
    np.testing.assert_allclose(slope, expected / (1 + expected), rtol=1e-8)


def test_panels_on_contours_integrate_a_narrow_skewed_peak():
    def integral(a):
        def density(x):
            return a * x - jnp.exp(x)

        x, weights = quadrature.panels(quadrature.contours(density, quadrature.peak(density, -300.0, 300.0)))
        return quadrature.log_sum(weights, density(x))

    a = np.array([0.5, 3, 1e4])
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(jax.vmap(integral))(a), special.gammaln(a), rtol=1e-7)


def affine(slope, shift, x):
    return {"y": slope * x + shift}


@given(st.integers(1, 70))
def test_batches_of_any_length_come_back_whole_and_in_order(count):
    x = np.arange(count) + 1e-12
    np.testing.assert_array_equal(batching.batched(affine, 2)(0.0, x, chunk=16)["y"], 2 * x)
