"""A process inside a user's own JAX code, beyond what `test_conformance.py` asks of every family."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import degjax as dj
from degjax.core import prepared
from tests.helpers import KELVIN, Cascade

TEST = dj.StepStress([310, 383], units=1000, interval=1.0, readings=[2, 1])
GAMMA = {"shape": 2.0, "scale": 0.5, "shape:kelvin": 0.8}


class Shocks(dj.Tweedie):
    """A sampler of the user's own, which is NumPy's, for a law with an atom at 0."""

    def sample(self, rng, exposure, p):
        return np.asarray(super().sample(rng, np.asarray(exposure), p))


class Falling(dj.Wiener):
    def sample(self, rng, exposure, p):
        return np.asarray(super().sample(rng, np.asarray(exposure), p))


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (
            dj.Wiener(KELVIN, time="power", unit_variation=True, measurement_error=True),
            [2, 1, 0.8, 0.7, 0.3, 1],
        ),
        (dj.InverseGaussian(KELVIN), [2, 4, 0.8]),
        (Cascade(KELVIN), [3, 0.6, 0.8]),
        (Shocks(KELVIN), [1, 0.5, 1.5, 0.8]),
        (Falling(KELVIN), [1, 2, 0.8]),
    ],
)
def test_keyed_paths_have_the_law_of_the_hosts(model, values):
    params = dict(zip(model.names, values, strict=True))
    keyed = model.simulate(params, TEST, jax.random.key(0))["wear"].reshape(-1, 3)
    host = model.assume(params).simulate(TEST, seed=0).value.reshape(-1, 4)[:, 1:]
    for pair in [
        (keyed[:, 0], host[:, 0]),
        (keyed[:, 2], host[:, 2]),
        (np.diff(keyed)[:, 1], np.diff(host)[:, 1]),
    ]:
        assert stats.ks_2samp(*np.round(pair, 9)).pvalue > 0.001


def test_refits_draw_on_the_device_if_it_is_no_cpu(monkeypatch):
    truth = dj.Gamma(KELVIN).assume(GAMMA)
    fit = dj.fit(truth.model, truth.simulate(dj.StepStress([310, 383], 8, 1.0, 4), seed=0))
    host = fit.estimate("scale", interval="bootstrap", replicates=400)
    monkeypatch.setattr(prepared, "on_cpu", lambda: False)
    keyed = dj.fit(fit.model, fit.data).estimate("scale", interval="bootstrap", replicates=400)
    assert keyed != host and keyed.std_error == pytest.approx(host.std_error, rel=0.15)


def test_a_quantile_has_its_derivatives_in_the_share_and_the_distance_too():
    model, params = dj.Wiener(), {"drift": 2.0, "sigma": 1.5}

    def exact(drift, p, distance):
        shape = (distance / 1.5) ** 2
        return stats.invgauss.ppf(p, distance / drift / shape, scale=shape)

    point, steps = np.array([2.0, 0.1, 30.0]), np.diag([2e-3, 1e-4, 3e-2])
    with jax.enable_x64(True):
        slopes = jax.jacfwd(lambda x: model.life_quantile(params | {"drift": x[0]}, x[1], x[2]))
        first, second = jax.jit(lambda x: (slopes(x), jax.jacfwd(slopes)(x)))(point)
    up, down = (np.array([exact(*point + side * step) for step in steps]) for side in (1, -1))
    np.testing.assert_allclose(first, (up - down) / 2 / steps.sum(0), rtol=1e-5)
    np.testing.assert_allclose(
        np.diag(np.asarray(second)), (up + down - 2 * exact(*point)) / steps.sum(0) ** 2, rtol=1e-3
    )


def test_information_at_uneven_times_and_its_slope_in_the_schedule():
    model, lengths = dj.Gamma(KELVIN), np.array([0.5, 1.0, 4.0])

    def in_shape(lengths):
        schedule = dj.Schedule(10, np.zeros((3, 1)), np.ones(3), lengths)
        return model.information(GAMMA, schedule)[0, 0]

    with jax.enable_x64(True):
        value, slope = jax.jit(jax.value_and_grad(in_shape))(lengths)
    first, second = special.polygamma(1, 2 * lengths), special.polygamma(2, 2 * lengths)
    assert float(value) == pytest.approx(10 * lengths**2 @ first)
    np.testing.assert_allclose(slope, 20 * lengths * (first + lengths * second), rtol=1e-7)
    run = model.simulate(GAMMA, dj.Schedule(2, np.zeros((3, 1)), np.ones(3), lengths), jax.random.key(0))
    assert run["time"].tolist() == [0.5, 1.5, 5.5] * 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: jax.grad(lambda x: m.life_quantile(GAMMA | {"shape": x}, 0.1, 3))(2.0), "float32"),
        (lambda m: jax.jit(lambda key: m.simulate(GAMMA, TEST, key))(jax.random.key(0)), "float32"),
        (lambda m: m.life_quantile(GAMMA, 0.1), "needs the distance"),
        (lambda m: m.life_quantile(GAMMA, 10, 3), "between 0 and 1"),
        (lambda m: m.life_quantile(GAMMA, 0.1, -3), "distance"),
        (lambda m: m.information(GAMMA, dj.Schedule(1, jnp.zeros(2), jnp.ones(2), 1.0)), r"\[steps, 1\]"),
        (lambda m: m.information(GAMMA, dj.StepLifeTest([310], 3, 1.0)), "ConstantStress"),
        (lambda m: m.information(GAMMA, dj.Schedule(1, [[310.0]], [3], 1.0)), "standardised"),
        (lambda m: m.simulate(GAMMA, dj.Schedule(2, [[1.0]], [2.5], 1.0), jax.random.key(0)), "whole"),
        (lambda m: m.simulate(GAMMA, TEST, 0), "jax.random.key"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(dj.DegjaxError, match=message):
        call(dj.Gamma(KELVIN))
