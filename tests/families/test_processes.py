"""What must hold for every process, a user's own included."""

import functools

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import degjax as dj
from degjax.core.schedules.schedule import Schedule
from tests.helpers import KELVIN, Cascade

PROCESSES = {
    "wiener": (dj.Wiener(KELVIN), [2.0, 1.5, 0.8]),
    "wiener sqrt": (dj.Wiener(KELVIN, noise="sqrt"), [2.0, 1.1, 0.8]),
    "wiener proportional": (dj.Wiener(KELVIN, noise="proportional"), [2.0, 0.7, 0.8]),
    "gamma": (dj.Gamma(KELVIN), [1.5, 1.2, 0.8]),
    "inverse gaussian": (dj.InverseGaussian(KELVIN), [2.0, 4.0, 0.8]),
    "tweedie": (dj.Tweedie(KELVIN), [2.0, 3.0, 2.4, 0.8]),
    "own": (Cascade(KELVIN), [3.0, 0.6, 0.8]),
}
STEPS = dj.StepStress([310, 383], units=8, interval=1.0, readings=[5, 3])


def assumed(model, values):
    return model.assume(dict(zip(model.names, values, strict=True)))


@pytest.fixture(params=PROCESSES)
def truth(request):
    return assumed(*PROCESSES[request.param])


def at_use(truth):
    return {name: truth.params[name] for name in truth.model.parameters}


def test_density_sampler_moments_and_tails_agree(truth):
    model, p, exposure = truth.model, at_use(truth), 1.7
    y = np.linspace(*((0, 1) if model.monotone else (-1, 1)), 4001)[1:] ** 3 * 150
    sizes = np.array([1.0, 3.0, 9.0])

    def facts(p):
        return model.log_density(y, exposure, p), model.rates(p), model.log_tails(sizes, exposure, p)

    with jax.enable_x64(True):
        logs, rates, tails = jax.tree.map(np.asarray, jax.jit(facts)(p))
    density, (mean, variance) = np.exp(logs), np.array(rates) * exposure
    moments = [integrate.simpson(density * f, x=y) for f in (1, y, (y - mean) ** 2)]
    np.testing.assert_allclose(moments, [1, mean, variance], rtol=1e-6)
    cdf = integrate.cumulative_simpson(density, x=y, initial=0)
    np.testing.assert_allclose(np.exp(tails), [np.interp(sizes, y, f) for f in (cdf, 1 - cdf)], atol=1e-5)
    draws = model.sample(np.random.default_rng(0), np.full(20000, exposure), p)
    assert stats.kstest(draws, lambda x: np.interp(x, y, cdf)).pvalue > 0.001


def test_life_is_the_first_passage_of_simulated_paths(truth):
    threshold, interval, units = 12.0, 0.5, 6000
    data = truth.simulate(dj.ConstantStress([320], units=units, interval=interval, readings=12), seed=1)
    paths = data.value.reshape(units, -1)
    ahead = np.maximum(threshold - paths, 0)
    alive = ahead[:, 1:] > 0
    if not truth.model.monotone:
        # The chance that a Brownian bridge between two readings stays below the threshold.
        alive = -np.expm1(-2 * ahead[:, 1:] * ahead[:, :-1] / np.diff(paths).var())
    observed = np.cumprod(alive, axis=1).mean(0)
    times = interval * np.arange(1, 13)
    expected = truth.lifetime(threshold, at={"kelvin": 320}).reliability(times).value
    assert expected[2] > 0.9 and expected[-1] < 0.4
    np.testing.assert_allclose(observed, expected, atol=4 * 0.5 / units**0.5)


def scores(truth, test):
    """The score of each simulated unit, from central differences of its log-likelihood."""
    model, rows = truth.model, []
    prepared = model.prepare(truth.simulate(test, seed=2), by_unit=True)
    steps = 1e-5 * np.diag(np.abs(truth.theta))
    with jax.enable_x64(True):
        logs = functools.partial(jax.jit(type(model).path_log_likelihoods, static_argnums=0), model.structure)
        for design, seen, owners in zip(prepared.conditions, prepared.observed, prepared.owners, strict=True):
            slopes = [
                np.asarray(logs(truth.theta + step, design, seen))
                - np.asarray(logs(truth.theta - step, design, seen))
                for step in steps
            ]
            rows.append((np.array(slopes).T / (2 * steps.sum(0)))[owners >= 0])
    return np.concatenate(rows)


def information(truth, test, exact=8):
    (arm,) = truth.model.schedules(test)
    stress = truth.model.standardise(arm.stress, "the test")
    schedule = Schedule(1, stress, arm.readings.astype(float), arm.interval, test.resolution)
    with jax.enable_x64(True):
        compiled = jax.jit(type(truth.model).unit_information, static_argnums=(0, 3))
        smooth = np.asarray(compiled(truth.model.structure, truth.theta, schedule, exact))
    return smooth, schedule


def assert_is_covariance(matrix, scores, slack=0.0):
    """Within four standard errors of the mean outer product, plus `slack` as a share of the diagonal."""
    products = scores[:, :, None] * scores[:, None, :]
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    allowed = 4 * products.std(0) / len(scores) ** 0.5 + slack * scale
    assert (allowed < (0.15 + slack) * scale).all()
    assert (np.abs(products.mean(0) - matrix) < allowed).all(), (products.mean(0) - matrix) / scale
    assert (np.abs(scores.mean(0)) < 4 * scores.std(0) / len(scores) ** 0.5).all()


def many(units, **options):
    return dj.StepStress([310, 383], units=units, interval=1.0, readings=[5, 3], **options)


def test_information_is_the_covariance_of_scores(truth):
    test = many(8192 if truth.model.sufficient else 4096)
    assert_is_covariance(information(truth, test)[0], scores(truth, test))


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (dj.Wiener(KELVIN, noise="proportional", time="power"), [2.0, 0.7, 0.8, 1.4]),
        (dj.Gamma(KELVIN, accelerate=("shape", "scale"), time="power"), [1.5, 1.2, 0.8, 0.4, 0.7]),
        (dj.Gamma(KELVIN, burn_in=True), [1.5, 1.2, 0.8, 2.0]),
        (dj.Wiener(KELVIN, burn_in=True), [2.0, 1.5, 0.8, 2.0]),
        (dj.Wiener(KELVIN, measurement_error=True), [2.0, 1.0, 0.8, 1.3]),
    ],
)
def test_information_with_power_time_burn_in_or_noise(model, values):
    truth, test = assumed(model, values), many(16384)
    assert_is_covariance(information(truth, test)[0], scores(truth, test))


@pytest.mark.parametrize(
    ("model", "values", "resolution", "units"),
    [
        (dj.Gamma(KELVIN), [0.2, 1.2, 0.8], 0.05, 4096),
        pytest.param(dj.InverseGaussian(KELVIN), [2.0, 4.0, 0.8], 1.5, 16384, marks=pytest.mark.thorough),
    ],
    ids=["approximated", "simulated"],
)
def test_the_reported_information_of_rounded_readings(model, values, resolution, units):
    truth, test = assumed(model, values), many(units, resolution=resolution)
    (arm,) = model.schedules(test)
    schedule = model.standardised(arm)._replace(units=1, resolution=resolution)
    assert_is_covariance(model.reported_information(truth.theta, schedule), scores(truth, test))


@pytest.mark.parametrize(
    ("model", "values"),
    [
        (dj.Gamma(KELVIN, unit_variation=True), [1.5, 1.2, 0.8, 0.3]),
        (dj.Wiener(KELVIN, unit_variation=True, measurement_error=True), [2.0, 1.0, 0.8, 0.2, 1.3]),
    ],
)
def test_information_with_unit_variation(model, values):
    truth, test = assumed(model, values), many(16384)
    smooth, schedule = information(truth, test)
    simulated = scores(truth, test)
    # The reported figure is itself simulated, from twice as many units.
    assert_is_covariance(model.reported_information(truth.theta, schedule), simulated, slack=0.02)
    assert_is_covariance(smooth, simulated, slack=0.1)


def test_long_steps_are_integrated_closely():
    truth = assumed(dj.Wiener(KELVIN, noise="proportional", time="power"), [2.0, 0.7, 0.8, 1.4])
    test = dj.StepStress([310, 383], units=1, interval=0.1, readings=[200, 30])
    np.testing.assert_allclose(information(truth, test)[0], information(truth, test, 256)[0], rtol=1e-3)


def test_fit_recovers_the_truth_in_any_units(truth):
    model = truth.model
    frame = truth.simulate(STEPS, seed=3).to_frame()
    fit = dj.fit(model, dj.read(frame), check=False)
    for name, error in fit.std_errors.items():
        assert abs(fit.params[name] - truth.params[name]) < 4 * error
    assert model.log_likelihood(truth.params, fit.data) < fit.log_likelihood
    life = fit.lifetime(30).reliability(12)
    for time, reading in [(3.15e7, 1e-9), (1e-4, -1e9)]:
        other = dj.fit(
            model, dj.read(frame.assign(time=frame.time * time, value=frame.value * reading)), check=False
        )
        assert other.log_likelihood + 64 * np.log(abs(reading)) == pytest.approx(fit.log_likelihood, abs=1e-6)
        same = other.lifetime(30 * reading).reliability(12 * time)
        assert (same.value, same.std_error) == pytest.approx((life.value, life.std_error), rel=1e-5)


def test_a_test_and_its_simulated_data_have_one_arrangement(truth):
    planned = truth.model.prepare_test(truth.theta, truth.model.schedules(STEPS), None)
    run = truth.model.prepare(truth.simulate(STEPS, seed=0))
    jax.tree.map(np.testing.assert_allclose, planned.conditions, run.conditions)
    jax.tree.map(np.testing.assert_allclose, planned.observed[0].mean, run.observed[0].mean)
