"""Eyring, Peck, linear, quadratic and a user's function, against their formulas in physical units."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import degjax as dj
from degjax.cli.study import read_study

K = 8.617333262e-5
EYRING = dj.Eyring("T", use=40, high=125, unit="C", power=1.5)
PECK = dj.Peck("T", "rh", use=(30, 60), high=(85, 85), unit="C")
LOGIT = dj.CustomLaw("T", lambda level: math.log(level / (200 - level)), use=40, high=125)
LEVELS = np.array([70.0, 125.0, 95.0])


def eyring(celsius, energy=0.4, power=1.5):
    hot, use = celsius + 273.15, 313.15
    return (hot / use) ** power * np.exp(energy / K * (1 / use - 1 / hot))


def logit(level):
    return np.log(level / (200 - level))


#: Each law, its slopes, and the factor on the rate that they stand for.
LAWS = {
    "eyring": (EYRING, {"T": 0.4 / K * (1 / 313.15 - 1 / 398.15)}, eyring),
    "rate": (dj.Linear("T", use=40, high=125), {"T": np.log(9.5)}, lambda t: 1 + 0.1 * (t - 40)),
    "life": (
        dj.Linear("T", use=40, high=125, of="life"),
        {"T": -np.log(0.15)},
        lambda t: 1 / (1 - 0.01 * (t - 40)),
    ),
    "quadratic": (
        dj.Quadratic("T", use=40, high=125),
        {"T": 0.85, "T:T": 1.445},
        lambda t: np.exp(0.01 * (t - 40) + 2e-4 * (t - 40) ** 2),
    ),
    "own": (LOGIT, {"T": 1.2 * (logit(125) - logit(40))}, lambda t: np.exp(1.2 * (logit(t) - logit(40)))),
}


def sloped(key, *names):
    return {f"{name}:{term}": slope for name in names for term, slope in LAWS[key][1].items()}


def gamma_truth(key):
    return dj.Gamma(LAWS[key][0]).assume({"shape": 3, "scale": 0.1} | sloped(key, "shape"))


@pytest.mark.parametrize("key", LAWS)
def test_every_family_wears_as_the_formula_says_under_steps(key):
    law, _, factor = LAWS[key]
    quiet = {"rate": 0.3, "error_sd": 1e-9} | sloped(key, "rate")
    for model, values in [
        (dj.Wiener(law), {"drift": 0.3, "sigma": 1e-9} | sloped(key, "drift")),
        (dj.Path(law, random=()), quiet),
        (dj.Mixed(law, noise="proportional"), quiet | {"sigma": 1e-10}),
    ]:
        run = model.assume(values).simulate(dj.StepStress(LEVELS, units=1, interval=2, readings=1), seed=0)
        np.testing.assert_allclose(run.value[1:], np.cumsum(0.6 * factor(LEVELS)), rtol=1e-6)
    specimens = dj.Destructive(law).assume(quiet | {"start": 1})
    run = specimens.simulate(dj.DestructiveTest([(level, 2, 1) for level in LEVELS]), seed=0)
    np.testing.assert_allclose(run.value, 1 + 0.6 * factor(run.column("T")), rtol=1e-6)


@pytest.mark.parametrize("key", ["eyring", "rate", "quadratic"])
def test_scatter_that_grows_with_the_rate_follows_the_law_through_steps(key):
    law, _, factor = LAWS[key]
    model = dj.Mixed(law, noise="proportional", measurement_error=False)
    values = {"rate": 0.3, "sigma": 0.05} | sloped(key, "rate")
    data = model.assume(values).simulate(dj.StepStress(LEVELS, units=2, interval=1, readings=1), seed=0)
    gains, rates = np.diff(data.value.reshape(2, 4)), 0.3 * factor(LEVELS)
    expected = stats.norm.logpdf(gains, rates, 0.05 * np.sqrt(0.3) * factor(LEVELS)).sum()
    assert model.log_likelihood(values, data) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("key", ["eyring", "quadratic"])
def test_the_latent_path_and_the_marker_both_follow_the_law(key):
    law, _, factor = LAWS[key]
    model = dj.MarkerWiener(law, [95, 125], [50])
    values = {"drift": 0.02, "sigma": 1e-7, "marker_drift": 0.3, "marker_sigma": 1e-7, "correlation": 0}
    truth = model.assume(values | sloped(key, "drift", "marker_drift"))
    run = truth.simulate(dj.StepLifeTest([95, 125], changes=[50], end=60, units=2), seed=0)
    np.testing.assert_allclose(run.time, 1 / (0.02 * factor(95)), rtol=1e-4)
    np.testing.assert_allclose(run.marker, 0.3 / 0.02, rtol=1e-4)


def test_an_eyring_fit_is_scipys_and_has_its_own_activation_energy(tmp_path):
    data = gamma_truth("eyring").simulate(dj.ConstantStress(LEVELS, units=8, interval=1, readings=8), seed=1)
    gains, hot = np.diff(data.value.reshape(-1, 9)), data.column("T").reshape(-1, 9)[:, 1:]

    def loss(p):
        return -stats.gamma.logpdf(gains, np.exp(p[0]) * eyring(hot, p[2]), scale=np.exp(p[1])).sum()

    best = optimize.minimize(
        loss, [1, -2, 0.3], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10}
    )
    fit = dj.fit(dj.Gamma(EYRING), data, check=False)
    table = fit.summary()
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert table.loc["activation energy (eV)", "value"] == pytest.approx(best.x[2], rel=1e-5)
    assert table.loc["acceleration factor", "value"] == pytest.approx(eyring(125, best.x[2]), rel=1e-5)
    assert table.loc["activation energy (eV)", "lower"] < 0.4 < table.loc["activation energy (eV)", "upper"]
    failed = stats.gamma.sf(30, fit.params["shape"] * eyring(60, best.x[2]) * 35, scale=fit.params["scale"])
    assert fit.lifetime(30, at={"T": 60}).reliability(35).value == pytest.approx(1 - failed, rel=1e-4)
    dj.save(fit, tmp_path / "fit.json")
    assert dj.load(tmp_path / "fit.json").model == fit.model
    with pytest.raises(dj.ModelError, match="mean different things"):
        dj.sample(dj.Gamma(dj.Eyring("T", use=40, high=125, unit="C")), priors=fit)


def test_the_power_of_the_temperature_counts_once_and_power_time_divides_the_energy():
    slopes = {name: slope / 2 for name, slope in sloped("eyring", "shape", "scale").items()}
    model = dj.Gamma(EYRING, accelerate=("shape", "scale"), time="power")
    found = model.assume({"shape": 3, "scale": 0.1, "time_power": 0.5} | slopes).summary()["value"]
    assert found["activation energy of the rate (eV)"] == pytest.approx(0.4)
    assert found["acceleration factor of the rate"] == pytest.approx(eyring(125))
    assert found["activation energy (eV)"] == pytest.approx(0.8)
    assert found["acceleration factor"] == pytest.approx(eyring(125) ** 2)


def test_pecks_exponent_and_energy_are_recovered_in_either_unit():
    rng, cells = np.random.default_rng(0), np.array([(60, 85), (85, 65), (85, 85), (60, 65)])
    hot, damp = np.repeat(cells, 5, axis=0).T[..., None] + np.zeros(7)
    rate = 0.1 * (damp / 60) ** 2.7 * np.exp(0.79 / K * (1 / 303.15 - 1 / (hot + 273.15)))
    wear = np.cumsum(rng.normal(rate, 0.2) * (np.arange(7) > 0), axis=1)
    table = {"unit": np.arange(140) // 7, "time": np.arange(140) % 7, "value": wear.ravel(), "T": hot.ravel()}
    fraction = dj.Peck(
        "T", "rh", use={"rh": 0.6, "T": 30}, high=(85, 0.85), unit="C", humidity_unit="fraction"
    )
    percent, shares = (dj.read(table | {"rh": damp.ravel() / each}) for each in (1, 100))
    one, other = (
        dj.fit(dj.Wiener(law), data, check=False) for law, data in ((PECK, percent), (fraction, shares))
    )
    np.testing.assert_allclose(one.summary()["value"], other.summary()["value"], rtol=1e-6)
    for name, truth in (("exponent, rh", 2.7), ("activation energy (eV), T", 0.79)):
        found = one.estimate(name)
        assert abs(found.value - truth) < 3 * found.std_error < 0.1 * truth
    with pytest.raises(dj.ModelError, match=r"column 'rh' has 0\.85, which looks like a fraction"):
        dj.fit(dj.Wiener(PECK), shares)
    with pytest.raises(dj.ModelError, match="85, which is above saturation"):
        dj.fit(dj.Wiener(fraction), percent)
    assert dj.Path(PECK, quadratic="rh") == dj.Path(*pickle.loads(pickle.dumps(PECK)), quadratic="rh")


@pytest.mark.parametrize("key", ["rate", "quadratic"])
def test_a_rated_stress_stays_where_the_law_holds(key):
    truth, factor = gamma_truth(key), LAWS[key][2]
    at_use = optimize.brentq(lambda t: stats.gamma.cdf(30, 3 * t, scale=0.1) - 0.5, 1, 1e3)
    for level in (30.01, 150):
        assert dj.rated_stress(truth, at_use / factor(level), 30).value == pytest.approx(level)
    if key == "quadratic":
        with pytest.raises(dj.ModelError, match="No level"):
            dj.rated_stress(truth, 1.01 * at_use / factor(15), 30)


def test_there_is_no_life_beyond_the_end_of_a_line():
    model = dj.Destructive(LAWS["rate"][0])
    truth = model.assume({"rate": 0.3, "start": 1, "error_sd": 0.1} | sloped("rate", "rate"))
    with pytest.raises(dj.ModelError, match="beyond the range"):
        truth.lifetime(30, at={"T": 29}).reliability(5)


def test_quadratic_is_the_option_of_that_name():
    level = {"use": 40, "high": 125}
    option = dj.Path(dj.Exponential("T", **level), quadratic=True)
    assert option.names == dj.Path(dj.Quadratic("T", **level), quadratic=True).names
    data = gamma_truth("quadratic").simulate(dj.ConstantStress([70, 125], 3, 1, 3), seed=0)
    with pytest.raises(dj.FitError, match="a parabola needs three levels"):
        dj.fit(dj.Gamma(LAWS["quadratic"][0]), data)


@pytest.mark.parametrize(
    "key", [pytest.param(key, marks=[pytest.mark.thorough] * (key != "own")) for key in LAWS]
)
def test_an_analysis_finds_the_factor_and_is_saved(key, tmp_path):
    law, _, factor = LAWS[key]
    test = dj.ConstantStress([50, 70, 95, 125], units=8, interval=1, readings=8)
    study = dj.analyse(gamma_truth(key).simulate(test, seed=1), law)
    found = study.estimate("acceleration factor", level=0.99)
    assert found.lower < factor(125) < found.upper < 2 * found.lower
    dj.save(study, path := tmp_path / "analysis.json")
    assert dj.load(path, law if key == "own" else None).model == study.model
    if key == "own":
        assert study.estimate("coefficient").value == pytest.approx(1.2, rel=0.1)
        with pytest.raises(dj.ModelError, match="model=law"):
            dj.load(path)
        with pytest.raises(dj.ModelError, match="other values"):
            dj.load(path, [dj.CustomLaw("T", np.sqrt, use=40, high=125)])


@pytest.mark.thorough
@pytest.mark.parametrize("key", ["eyring", "rate"])
def test_a_plan_has_the_error_that_the_formula_gives(key):
    law, slopes, factor = LAWS[key]
    truth = dj.Wiener(law).assume({"drift": 0.3, "sigma": 0.2} | sloped(key, "drift"))
    # The slope raises the factor at `high`, and the known part of it stays.
    x = (1 / 313.15 - 1 / (LEVELS + 273.15)) / (1 / 313.15 - 1 / 398.15)
    moved = x * factor(LEVELS) if key == "eyring" else np.exp(slopes["T"]) * (LEVELS - 40) / 85
    gradients = np.array([factor(LEVELS), 0.3 * moved])
    variance = np.linalg.inv(4 * 10 / 0.2**2 * gradients @ gradients.T)[0, 0]
    plan = dj.evaluate(truth, dj.ConstantStress(LEVELS, 4, 2, 5), dj.MeanLife(300))
    assert plan.std_error == pytest.approx(300 / 0.3**2 * np.sqrt(variance), rel=1e-4)


FUNCTIONS = [
    np.sqrt,
    math.log,
    lambda v: -(v**2),
    lambda v: 1 / (v + 1),
    lambda v: v if v < 9 else 3 * v - 18,
]


@given(st.sampled_from(FUNCTIONS), st.floats(1, 8), st.floats(10, 90), st.booleans(), st.floats(0.01, 1e4))
def test_a_function_needs_no_inverse(function, low, high, falls, level):
    use, high = (high, low) if falls else (low, high)
    law = dj.CustomLaw("v", function, use=use, high=high)
    x = (function(level) - function(use)) / (function(high) - function(use))
    assert law.standardise(level) == pytest.approx(x)
    assert law.physical([x])[0] == pytest.approx(level, rel=1e-6)


def square():
    return dj.Gamma(dj.CustomLaw("v", np.square, use=1, high=3)).assume(
        {"shape": 1, "scale": 1, "shape:v": 1}
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: dj.CustomLaw("v", np.sin, use=1, high=3), r"turns or is flat near 1\.57"),
        (lambda: dj.CustomLaw("v", math.log, use=0, high=3), "no finite value at 0"),
        (lambda: dj.CustomLaw("v", "log", use=1, high=3), "needs a function"),
        (lambda: dj.CustomLaw("v", lambda v: None, use=1, high=3), "one number"),
        (lambda: dj.CustomLaw("v", np.log, use=3, high=3), "both 3"),
        (lambda: square().lifetime(9, at={"v": -2}), "where its function turns"),
        (lambda: dj.Linear("v", use=1, high=3, of="log"), '"rate" or "life"'),
        (lambda: dj.Eyring("T", use=25, high=85, unit="K"), "dj.Eyring"),
        (lambda: dj.Eyring("T", use=25, high=85, unit="C", power=np.nan), "power of 'T'"),
        (lambda: dj.Peck("T", "rh", use=(30, 0.6), high=(85, 0.85), unit="C"), "looks like a fraction"),
        (lambda: dj.Peck("T", "rh", use=30, high=(85, 85), unit="C"), "temperature and then the humidity"),
        (lambda: dj.Peck("T", "T", use=(30, 60), high=(85, 85), unit="C"), "column of temperature"),
        (lambda: dj.RelativeHumidity("rh", use=60, high=85, unit="percent"), '"%" or "fraction"'),
        (lambda: dj.MarkerWiener(PECK), "one stress"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(dj.ModelError, match=words):
        call()


def test_a_study_names_the_laws(tmp_path):
    (path := tmp_path / "study.toml").write_text(
        """stress = [
  { law = "Peck", temperature = "T", humidity = "rh", use = [30, 60], high = { T = 85, rh = 85 }, unit = "C" },
  { law = "Linear", column = "volts", use = 5, high = 20, of = "life" },
]
data = { file = "readings.csv" }
model = { process = "Gamma" }
"""
    )
    (model,) = read_study(path).models.values()
    assert model == dj.Gamma(PECK, dj.Linear("volts", use=5, high=20, of="life"))
