import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.scipy import stats as jax_stats
from jax.scipy.special import i1e
from scipy import integrate, special, stats

import degjax as dj
from tests.helpers import KELVIN, leds

decades = st.floats(-6, 6).map(lambda power: 10.0**power)
probabilities = st.floats(-12, 12).map(special.expit)


@given(drift=decades, distance=decades, cv=st.floats(-3, 1.3).map(lambda power: 10.0**power), p=probabilities)
def test_wiener_life_is_inverse_gaussian(drift, distance, cv, p):
    life = dj.Wiener().assume({"drift": drift, "sigma": cv * np.sqrt(drift * distance)}).lifetime(distance)
    time = life.quantile(p).value
    law = stats.invgauss(cv**2, scale=distance / drift / cv**2)
    assert (law.cdf(time), law.sf(time)) == pytest.approx((p, 1 - p), rel=1e-6)
    assert life.mean().value == pytest.approx(distance / drift, rel=1e-6)


@given(shape=decades, ratio=decades, p=probabilities)
def test_gamma_life(shape, ratio, p):
    life = dj.Gamma().assume({"shape": shape, "scale": 2.0}).lifetime(2 * ratio)
    time = life.quantile(p).value
    assert special.gammaincc(shape * time, ratio) == pytest.approx(p, rel=1e-6)
    if ratio > 30:
        assert life.mean().value == pytest.approx((ratio + 0.5) / shape, rel=1e-7)


def test_birnbaum_saunders_on_request():
    life = dj.Gamma().assume({"shape": 2, "scale": 0.5}).lifetime(4, method="birnbaum-saunders")
    law = stats.fatiguelife(np.sqrt(0.5 / 4), scale=4)
    np.testing.assert_allclose(life.quantile([0.01, 0.5]).value, law.ppf([0.01, 0.5]))


@pytest.mark.parametrize(("shape", "cv"), [(0.3, 0.05), (3, 0.3), (1e5, 0.8)])
def test_unit_variation_mixes_the_lives(shape, cv):
    life = (
        dj.Gamma(unit_variation=True).assume({"shape": shape, "scale": 1 / shape, "unit_cv": cv}).lifetime(10)
    )
    z = np.linspace(-10, 10, 200001)
    factor = stats.lognorm(np.sqrt(np.log1p(cv**2)), scale=1 / np.sqrt(1 + cv**2)).isf(stats.norm.sf(z))
    factor, z = factor[factor > 0], z[factor > 0]
    for p in (1e-4, 0.1, 0.99):
        failed = special.gammaincc(shape * life.quantile(p).value, 10 * shape / factor)
        assert integrate.simpson(failed * stats.norm.pdf(z), x=z) == pytest.approx(p, rel=1e-6)
    if shape > 1:
        assert life.mean().value == pytest.approx(10 * (1 + cv**2) + 0.5 / shape, rel=1e-6)


def test_stress_start_direction_and_transform():
    values = {"drift": 0.01, "sigma": 0.02, "drift:kelvin": 1.0}
    model = dj.Wiener(KELVIN)
    assert model.assume(values).lifetime(3, at={"kelvin": 383}).mean().value == pytest.approx(300 / np.e)
    assert model.assume(values).lifetime(50, start=100).mean().value == pytest.approx(5000)
    halving = model.assume(values, start=1, transform="log").lifetime(0.5)
    assert halving.mean().value == pytest.approx(100 * np.log(2))


def test_wald_intervals_use_the_log_and_logit_scales():
    fit = dj.fit(dj.Gamma(KELVIN), leds())
    life, z = fit.lifetime(50), stats.norm.ppf(0.95)
    quantile = life.quantile(0.1, level=0.9)
    assert np.log(quantile.upper / quantile.value) == pytest.approx(z * quantile.std_error / quantile.value)
    found = life.reliability([0, 20, np.inf], level=0.9)

    def logit(theta):
        return special.logit(special.gammainc(20 * theta[0], 50 / theta[1]))

    gradient = np.array([(logit(fit.theta + h) - logit(fit.theta - h)) / 2e-6 for h in 1e-6 * np.eye(3)])
    half = z * np.sqrt(gradient @ fit.covariance.to_numpy() @ gradient)
    np.testing.assert_allclose(found.lower, [1, special.expit(logit(fit.theta) - half), 0], rtol=1e-6)
    np.testing.assert_allclose(found.upper, [1, special.expit(logit(fit.theta) + half), 0], rtol=1e-6)


def test_a_one_sided_bound_leaves_the_other_end_open():
    fit = dj.fit(dj.Gamma(KELVIN), leds())
    life = fit.lifetime(50)
    bound = life.quantile(0.1, side="lower")
    expected = stats.lognorm(bound.std_error / bound.value, scale=bound.value).ppf(0.05)
    assert (bound.lower, bound.upper, bound.level) == pytest.approx((expected, np.inf, 0.95))
    assert bound.side == "lower" and f"95 % Wald lower bound {expected:.3g};" in repr(bound)
    assert life.reliability([10, 20], side="lower").upper.tolist() == [1, 1]
    table, both = fit.summary(side="upper"), fit.summary(0.9)
    np.testing.assert_allclose(table["upper"], both["upper"])
    assert table["lower"][["shape", "shape:kelvin"]].tolist() == [0, -np.inf]
    rated = dj.rated_stress(fit, 12, 50, side="lower")
    assert (rated.lower, rated.upper) == pytest.approx(
        (dj.rated_stress(fit, 12, 50, level=0.9).lower, np.inf)
    )


@pytest.mark.parametrize("law", [dj.Arrhenius, dj.PowerLaw, dj.Exponential])
@pytest.mark.parametrize(("use", "high"), [(50, 125), (35.1, 110.3), (23, 85), (110.3, 35.1)])
def test_the_life_at_a_level_is_rated_at_that_level_whatever_the_rounding(law, use, high):
    stress = law("T", use=use, high=high, **({"unit": "C"} if law is dj.Arrhenius else {}))
    truth = dj.Gamma(stress).assume({"shape": 2, "shape:T": 3, "scale": 0.5})
    for level in (use, float(stress.physical(0.5)), high):
        life = truth.lifetime(4, at={"T": level}).quantile(0.5).value
        rated = [dj.rated_stress(truth, life * (1 + 4e-16 * k), 4).value for k in range(-8, 9)]
        np.testing.assert_allclose(rated, level, rtol=1e-9)


def test_no_temperature_is_rated_beyond_infinite_heat():
    truth = dj.Gamma(dj.Arrhenius("T", use=50, high=125, unit="C")).assume(
        {"shape": 2, "shape:T": 3, "scale": 0.5}
    )
    shortest = truth.lifetime(4).quantile(0.5).value * np.exp(-3 * 398.15 / 75)
    assert dj.rated_stress(truth, 1.1 * shortest, 4).value > 1e4
    with pytest.raises(dj.ModelError, match="No level"):
        dj.rated_stress(truth, 0.9 * shortest, 4)


def test_density_and_hazard():
    fit = dj.fit(dj.Wiener(), leds(), check=False)
    life, times = fit.lifetime(50), np.array([0, 3, 10, 20, 60])

    def law(theta):
        return stats.invgauss(theta[1] ** 2 / (50 * theta[0]), scale=(50 / theta[1]) ** 2)

    np.testing.assert_allclose(
        life.density([*times, np.inf]).value, [*law(fit.theta).pdf(times), 0], rtol=1e-7
    )
    hazard, t = life.hazard(times[1:]), times[1:]

    def expected(theta):
        return law(theta).pdf(t) / law(theta).sf(t)

    slopes = np.array([(expected(fit.theta + h) - expected(fit.theta - h)) / 2e-6 for h in 1e-6 * np.eye(2)])
    np.testing.assert_allclose(hazard.value, expected(fit.theta), rtol=1e-7)
    np.testing.assert_allclose(
        hazard.std_error**2, np.diag(slopes.T @ fit.theta_covariance @ slopes), rtol=1e-5
    )
    # A gamma process can cross by one jump, however soon.
    jumps = dj.Gamma().assume({"shape": 2, "scale": 1}).lifetime(3)
    assert jumps.hazard(0).value == pytest.approx(2 * special.exp1(3), rel=1e-6)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.lifetime(120), "starts at 100 and falls.*below 100"),
        (lambda fit: fit.lifetime(), "Give the threshold"),
        (lambda fit: fit.lifetime(float("nan")), "threshold must be a finite number"),
        (lambda fit: fit.lifetime(50, at={"kelvins": 300}), "Did you mean 'kelvin'"),
        (lambda fit: fit.lifetime(50, at={"kelvin": 40}), "looks like Celsius"),
        (lambda fit: fit.lifetime(50, method="bs"), "birnbaum-saunders"),
        (lambda fit: fit.lifetime(50).quantile(10), "between 0 and 1"),
        (lambda fit: fit.lifetime(50).reliability(-1), "0 or more"),
        (lambda fit: fit.lifetime(50).hazard(np.inf), "a finite time"),
        (lambda fit: fit.lifetime(50).mean(side="low"), "Did you mean 'lower'"),
        (lambda fit: fit.lifetime(50).mean(0.05, side="lower"), "above 0.5"),
        (lambda fit: fit.lifetime(50).mean(level=95), "such as 0.95"),
        (lambda fit: fit.lifetime(50).mean(interval="prof"), "Did you mean 'profile'"),
        (lambda fit: fit.with_params({}).lifetime(50).mean(interval="profile"), "no uncertainty"),
        (lambda fit: fit.model.assume(fit.params).lifetime(-5), "starts at 0 and rises"),
    ],
)
def test_bad_questions(ask, message):
    with pytest.raises(dj.DegjaxError, match=message):
        ask(dj.fit(dj.Gamma(KELVIN), leds()))


def test_without_time_zero_life_counts_from_the_first_readings():
    frame = leds().to_frame()
    fit = dj.fit(dj.Gamma(KELVIN), dj.read(frame[frame.month > 0], time="month", value="intensity"))
    first = frame[frame.month > 0].groupby("unit")["intensity"].first()
    for source in (fit, fit.with_params({"scale": 1.0})):
        with pytest.warns(dj.ModelWarning, match="counts from their first readings.*start="):
            assert source.lifetime(50).distance == pytest.approx(first.mean() - 50)
    assert fit.lifetime(50, start=100).distance == 50


class Normal(dj.Process):
    parameters = {"rate": (0, np.inf), "log_sd": (-np.inf, np.inf)}  # noqa: RUF012
    monotone = False

    def log_density(self, increment, exposure, p):
        return jax_stats.norm.logpdf(increment, p["rate"] * exposure, np.e ** p["log_sd"] * exposure**0.5)

    def sample(self, rng, exposure, p):
        return rng.normal(p["rate"] * exposure, np.exp(p["log_sd"]) * exposure**0.5)


def test_an_own_process_that_can_fall():
    own, built_in = dj.fit(Normal(KELVIN), leds()), dj.fit(dj.Wiener(KELVIN), leds())
    assert own.log_likelihood == pytest.approx(built_in.log_likelihood)
    with pytest.raises(dj.ModelError, match="birnbaum-saunders"):
        own.lifetime(50)
    ours, theirs = (fit.lifetime(50, method="birnbaum-saunders").reliability(20) for fit in (own, built_in))
    assert (ours.value, ours.std_error) == pytest.approx((theirs.value, theirs.std_error), rel=1e-6)


class Shocks(dj.Process):
    """A Poisson number of exponential jumps."""

    parameters = ("rate", "size")
    zero_allowed = True

    def log_density(self, increment, exposure, p):
        count, x = p["rate"] * exposure, jnp.where(increment > 0, increment, 1.0) / p["size"]
        root = 2 * jnp.sqrt(count * x)
        return (
            jnp.where(increment > 0, jnp.log(2 * count * i1e(root) / root / p["size"]) + root - x, 0.0)
            - count
        )

    def sample(self, rng, exposure, p):
        return rng.gamma(rng.poisson(p["rate"] * exposure), p["size"])


def test_an_own_process_with_mass_at_zero():
    times, jumps = np.array([0.5, 3, 8]), np.arange(1, 80)[:, None]
    expected = np.exp(-times) + (stats.poisson.pmf(jumps, times) * stats.gamma.cdf(1.5, jumps)).sum(0)
    found = Shocks().assume({"rate": 1, "size": 2}).lifetime(3).reliability(times)
    np.testing.assert_allclose(found.value, expected, rtol=1e-6)


def test_a_function_is_read_afresh_each_time():
    fit, weight = dj.fit(dj.Gamma(KELVIN), leds()), [1.0]

    def weighted(params):
        return weight[0] * params["scale"]

    before = fit.estimate(weighted).value
    weight[0] = 10.0
    assert fit.estimate(weighted).value == pytest.approx(10 * before)
    with pytest.raises(dj.ModelError, match="asks for 'shap'"):
        fit.estimate(lambda params: params["shap"])
