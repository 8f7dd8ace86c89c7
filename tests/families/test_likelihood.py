"""The log-likelihood against SciPy, increment by increment."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import degjax as dj
from tests.helpers import KELVIN, LOAD, leds

LAWS = {
    dj.Wiener: lambda a, b, t: stats.norm(a * t, b * np.sqrt(t)),
    dj.Gamma: lambda a, b, t: stats.gamma(a * t, scale=b),
    dj.InverseGaussian: lambda a, b, t: stats.invgauss(a / (b * t), scale=b * t**2),
}


def ragged(seed, units=4):
    """Units with their own times, numbers of readings and steps of load, in shuffled rows."""
    rng, rows = np.random.default_rng(seed), []
    for unit in range(units):
        count = rng.integers(3, 8)
        time = np.cumsum(rng.choice([0.5, 1.0, 1.3], count))
        load = np.where(np.arange(count) < rng.integers(1, 3), 0.2, rng.choice([0.6, 1.0]))
        value = 5 + np.cumsum(rng.gamma(3, 0.5, count))
        rows.append(pd.DataFrame({"unit": f"u{unit}", "time": time, "value": value, "load": load}))
    return pd.concat(rows, ignore_index=True).sample(frac=1, random_state=0)


def walk(frame, slope, power):
    """For each unit, its increments with their rate multiplier and exposure, stepping the age by hand."""
    for _, path in frame.sort_values("time").groupby("unit"):
        age, rate, now, level, steps = 0.0, 1.0, 0.0, 5.0, []
        for row in path.itertuples():
            age *= (rate / np.exp(slope * row.load)) ** (1 / power)
            rate, later = np.exp(slope * row.load), age + row.time - now
            steps.append((row.value - level, rate, later**power - age**power))
            age, now, level = later, row.time, row.value
        yield np.array(steps).T


@pytest.mark.parametrize("process", LAWS)
@given(seed=st.integers(0, 1000), slope=st.floats(-1, 2), power=st.floats(0.4, 2))
def test_cumulative_exposure(process, seed, slope, power):
    frame, model = ragged(seed), process(LOAD, time="power")
    expected = sum(LAWS[process](1.3 * r, 0.8, t).logpdf(y).sum() for y, r, t in walk(frame, slope, power))
    params = dict(zip(model.names, [1.3, 0.8, slope, power], strict=True))
    assert model.log_likelihood(params, dj.read(frame, start=5)) == pytest.approx(expected, rel=1e-10)


def lognormal_average(log_likelihood, cv):
    sd = np.sqrt(np.log1p(cv**2))
    z = np.linspace(-9, 9, 601)
    values = [np.exp(log_likelihood(np.exp(sd * each - sd**2 / 2))) for each in z]
    return np.log(integrate.simpson(values * stats.norm.pdf(z), x=z))


@pytest.mark.parametrize("cv", [0.0, 0.2, 0.8])
def test_unit_variation_is_a_lognormal_mixture(cv):
    frame = ragged(1)
    expected = sum(
        lognormal_average(
            lambda f, y=y, r=r, t=t: stats.gamma.logpdf(y, 1.3 * r * t, scale=0.8 * f).sum(), cv
        )
        for y, r, t in walk(frame, 0.5, 1)
    )
    params = {"shape": 1.3, "scale": 0.8, "shape:load": 0.5, "unit_cv": cv}
    found = dj.Gamma(LOAD, unit_variation=True).log_likelihood(params, dj.read(frame, start=5))
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("start", [5, None])
@pytest.mark.parametrize("cv", [None, 0.3])
def test_measurement_error_is_a_dense_normal(start, cv):
    frame, expected = ragged(2), 0.0
    for steps in walk(frame, 0.5, 1):
        y, rate, t = steps[:, start is None :]
        noise = 2 * np.eye(len(y)) - np.eye(len(y), k=1) - np.eye(len(y), k=-1)
        noise[0, 0] -= start is not None
        law = stats.multivariate_normal(cov=np.diag(0.8**2 * t) + 0.6**2 * noise)
        expected += lognormal_average(
            lambda f, law=law, y=y, m=1.3 * rate * t: law.logpdf(y - f * m), cv or 0
        )
    model = dj.Wiener(LOAD, measurement_error=True, unit_variation=bool(cv))
    params = {"drift": 1.3, "sigma": 0.8, "drift:load": 0.5, "error_sd": 0.6} | (
        {"unit_cv": cv} if cv else {}
    )
    assert model.log_likelihood(params, dj.read(frame, start=start)) == pytest.approx(expected, abs=1e-7)


def test_a_gap_across_a_change_of_stress_adds_both_parts():
    frame = pd.DataFrame({"unit": 1, "time": [0, 1, 3, 4], "value": [0, 1, None, 9], "load": [None, 0, 0, 1]})
    data, total = dj.read(frame), 2 + np.e
    for process in (dj.Wiener, dj.Gamma):
        model = process(LOAD)
        last = (
            stats.norm(1.3 * total, 0.8 * 3**0.5) if process is dj.Wiener else LAWS[process](1.3, 0.8, total)
        )
        expected = LAWS[process](1.3, 0.8, 1).logpdf(1) + last.logpdf(8)
        params = dict(zip(model.names, [1.3, 0.8, 1.0], strict=True))
        assert model.log_likelihood(params, data) == pytest.approx(expected)
    known = dj.InverseGaussian(LOAD).fix({"drift": 1.3, "precision": 0.8, "drift:load": 1})
    with pytest.warns(dj.ModelWarning, match="gap across a change of stress"):
        dj.fit(known, data, check=False)


def test_large_and_ragged_data_are_split_into_blocks_without_loss():
    rng = np.random.default_rng(0)
    counts = np.r_[np.full(300, 2), 9000]
    unit = np.repeat(np.arange(len(counts)), counts)
    t = rng.uniform(0.5, 2, len(unit))
    y = rng.normal(t, np.sqrt(t))
    frame = pd.DataFrame({"time": t, "value": y}).groupby(unit).cumsum().assign(unit=unit)
    data, expected = dj.read(frame, start=0, direction="up"), stats.norm.logpdf(y, 1.1 * t, np.sqrt(t)).sum()
    assert dj.Wiener().log_likelihood({"drift": 1.1, "sigma": 1}, data) == pytest.approx(expected, rel=1e-10)
    model = dj.Wiener(measurement_error=True)
    found = model.log_likelihood({"drift": 1.1, "sigma": 1, "error_sd": 0}, data)
    assert found == pytest.approx(expected, rel=1e-10)
    assert sum(seen.measured.size for seen in model.prepare(data).observed) < 3 * len(unit)


def test_it_jits_vmaps_and_differentiates():
    model = dj.Gamma(KELVIN)
    fit = dj.fit(model, leds())
    with jax.enable_x64(True):
        value, gradient = jax.jit(jax.value_and_grad(model.log_likelihood))(fit.params, leds())
        stacked = {name: np.array([each, 1.1 * each]) for name, each in fit.params.items()}
        both = np.asarray(jax.jit(jax.vmap(lambda params: model.log_likelihood(params, leds())))(stacked))
    assert float(value) == pytest.approx(fit.log_likelihood) == both[0]
    assert both[1] < both[0]
    np.testing.assert_allclose([float(each) for each in gradient.values()], 0, atol=1e-5)


def test_tracing_in_single_precision_is_refused():
    with pytest.raises(dj.DegjaxError, match="enable_x64"):
        jax.grad(dj.Gamma().log_likelihood)({"shape": 1.0, "scale": 1.0}, leds())
