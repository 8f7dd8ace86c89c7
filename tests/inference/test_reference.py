"""Published and independently computed fits."""

import numpy as np
import pytest

import degjax as dj
from tests.helpers import KELVIN, leds, resistor_model, resistors
from tests.shared import public


def digits(text):
    """The number, to the digits shown, or to 1e-4 relative where more are shown."""
    mantissa, _, exponent = text.partition("e")
    last = 10.0 ** (int(exponent or 0) - len(mantissa.partition(".")[2]))
    return pytest.approx(float(text), rel=1e-4, abs=0.51 * last)


def check(fit, log_likelihood, params):
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-4)
    assert fit.params == dict(zip(fit.params, map(digits, params.split()), strict=True))


@pytest.mark.parametrize(
    ("model", "params", "error", "log_likelihood", "life"),
    [
        (dj.InverseGaussian(KELVIN), "2.28209 8.60964 0.50746", "0.2470", -118.9262, "18.9683"),
        (dj.Wiener(KELVIN), "2.14206 1.76144 0.60386", "0.2468", -129.0297, "18.5247"),
        (dj.Gamma(KELVIN), "2.57214 0.901523 0.48686", "0.2137", -119.2806, "18.0913"),
        (dj.Gamma(KELVIN, accelerate="scale"), "3.51330 0.640277 0.53148", "0.2186", -118.9029, None),
    ],
)
def test_yan(model, params, error, log_likelihood, life):
    fit = dj.fit(model, leds())
    check(fit, log_likelihood, params)
    assert fit.std_errors[model.names[-1]] == digits(error)
    assert fit.aic == pytest.approx(6 - 2 * log_likelihood, abs=1e-3)
    if life:
        assert fit.lifetime(threshold=50).quantile(0.1).value == digits(life)


def test_yan_gamma_life():
    life = dj.fit(dj.Gamma(KELVIN), leds()).lifetime(50)
    profile = life.quantile(0.1, interval="profile")
    assert (profile.std_error, profile.lower, profile.upper) == tuple(
        map(digits, ["2.9024", "13.148", "24.870"])
    )
    assert life.mean().value == digits("21.7569")


def test_limon():
    fit = dj.fit(resistor_model(), resistors(), check=False)
    check(fit, 2437.2688, "0.00817806 0.00777332 2.09418 1.98536 -2.70676 -0.50509 0.49481 0.96556 0.917436")
    assert fit.lifetime(1.2).quantile(0.1).value == digits("4894.57")
    assert fit.lifetime(1.2).mean().value == digits("6644.50")


def test_limon_remaining_life_continues_the_clock():
    unit = dj.Gamma(time="power").assume({"shape": 0.63, "scale": 1 / 183.22, "time_power": 0.986})
    assert unit.lifetime(1.2, start=1.0).mean().value == digits("62.484")
    history = [(0, 1.0), (15, 1.0523), (25, 1.0874), (35, 1.125)]
    means = [unit.remaining_life(history[:count], 1.2).mean().value for count in (2, 3, 4)]
    assert means == [digits("46.656"), digits("35.846"), digits("24.198")]


def test_lim_and_he_lives():
    lim = dj.Gamma(dj.PowerLaw("mA", use=10, high=40))
    values = lim.assume({"shape": np.exp(-9.32), "shape:mA": 6.58, "scale": 0.5 / 7.17})
    assert values.lifetime(0.5).quantile(0.1).value == digits("48757")
    he = dj.Wiener(dj.Arrhenius("celsius", use=20, high=105, unit="C"), noise="proportional", time="power")
    values = he.assume(
        {"drift": np.exp(-12.9156), "drift:celsius": 1.3097, "sigma": 12764.23**0.5, "time_power": 1.4906}
    )
    assert values.lifetime(np.log(2), method="birnbaum-saunders").quantile(0.1).value == digits("3775.97")
    assert values.lifetime(np.log(2)).quantile(0.1).value == digits("3724.30")


def read_public(name, **options):
    return dj.read(public(name), **options)


@pytest.mark.parametrize(
    ("model", "params", "log_likelihood"),
    [
        (dj.Wiener(), "0.0020379 0.0126597", 45.5195),
        (dj.Gamma(), "0.0287836 0.070801", 69.6352),
        (dj.InverseGaussian(), "0.0020379 5.46005e-5", 75.1154),
        (dj.Wiener(unit_variation=True), "0.0020357 0.010783 0.19862", 70.1182),
        (dj.Gamma(unit_variation=True), "0.0390272 0.052166 0.19135", 93.4680),
        (dj.InverseGaussian(unit_variation=True), "0.0020340 7.18448e-5 0.18569", 94.7841),
    ],
)
def test_lasers(model, params, log_likelihood):
    fit = dj.fit(model, read_public("gaas_laser.csv"), check=False)
    check(fit, log_likelihood, params)
    if model == dj.Gamma(unit_variation=True):
        assert fit.lifetime(10).quantile(0.1).value == digits("3851.47")


@pytest.mark.parametrize(
    ("process", "params", "log_likelihood"),
    [
        (dj.Gamma, "0.407148 0.371938 1.71555 0.451723", -216.3155),
        (dj.InverseGaussian, "0.150915 0.630038 1.73723 0.448688", -231.9793),
    ],
)
def test_stress_relaxation(process, params, log_likelihood):
    model = process(dj.Arrhenius("temp_c", use=40, high=100, unit="C"), time="power")
    check(dj.fit(model, read_public("stress_relaxation.csv", start=0), check=False), log_likelihood, params)


def test_hamada_leds():
    data = read_public("led_hamada.csv", start=1, transform="log")
    heat = dj.Arrhenius("temp_c", use=20, high=105, unit="C")
    for noise, expected in [("proportional", 3958.229), ("constant", 3767.746)]:
        fit = dj.fit(dj.Wiener(heat, noise=noise, time="power"), data, check=False)
        assert fit.log_likelihood == pytest.approx(expected, abs=1e-3)
    fit = dj.fit(dj.Wiener(heat, time="power", measurement_error=True), data, check=False)
    check(fit, 4158.2419, "0.00216418 0.00939619 1.41927 0.514310 0.0255573")
