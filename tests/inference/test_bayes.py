"""Posteriors against grids and closed forms, and what is built on them."""

import dataclasses
import functools
import json
import os
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import optimize, special, stats

import degjax as dj
from benchmarks import calibration
from degjax.inference.bayes import nuts
from degjax.inference.bayes.convergence import convergence
from tests.helpers import KELVIN, leds, resistor_model, resistors, traces

MODEL = dj.Gamma(KELVIN)
FIELD = pd.DataFrame({"unit": 1, "time": [15, 25, 35], "value": [1.0523, 1.0874, 1.125]})
LIMON = {"shape": dist.Gamma(5.714, 9.2592), "scale": dist.InverseGamma(11.19, 0.0645)}
FIELD_MODEL = dj.Gamma(time="power").fix({"time_power": 0.986})
SMALL = dj.ConstantStress(levels=1, units=[8], interval=1, readings=4)


@functools.cache
def led_posterior():
    return dj.sample(MODEL, leds(), seed=1)


def read_leds(frame):
    return dj.read(frame, time="month", value="intensity")


def assert_follows(posterior, name, grid, log_density):
    """The draws' distribution function is within Monte Carlo error of the one tabulated on an even grid."""
    weights = np.exp(log_density - log_density.max())
    below = (np.cumsum(weights) - weights / 2) / weights.sum()
    shares = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
    found = np.interp(np.quantile(posterior.draws[name], shares), grid, below)
    each = posterior.convergence[name]
    size = min(each.ess, each.tail_ess, len(posterior.theta_draws))
    assert np.all(np.abs(found - shares) < 4 * np.sqrt(shares * (1 - shares) / size))


def led_increments():
    frame = dj.datasets.led_step_stress().sort_values(["unit", "month"])
    frame["size"] = -frame.groupby("unit")["intensity"].diff()
    frame["stress"] = (1 / 298 - 1 / frame["kelvin"]) / (1 / 298 - 1 / 383)
    return frame.dropna()


def test_default_posterior_matches_a_grid():
    steps, posterior = led_increments(), led_posterior()
    axes = np.linspace(-0.4, 2, 90), np.linspace(-1, 1, 90), np.linspace(-0.7, 1.7, 90)
    log_shape, log_scale, slope = np.meshgrid(*axes, indexing="ij", sparse=True)
    total = stats.norm.logpdf(log_shape, np.log(1 / 13), 10) + stats.norm.logpdf(slope, 0, 10)
    total = total + stats.norm.logpdf(log_scale, np.log(steps["size"].sum() / 5), 5)
    for stress, sizes in steps.groupby("stress")["size"]:
        a = np.exp(log_shape + slope * stress)
        total = total + (a - 1) * np.log(sizes).sum() - sizes.sum() / np.exp(log_scale)
        total = total - len(sizes) * (special.gammaln(a) + a * log_scale)
    assert_follows(posterior, "shape", np.exp(axes[0]), special.logsumexp(total, (1, 2)))
    assert_follows(posterior, "scale", np.exp(axes[1]), special.logsumexp(total, (0, 2)))
    assert_follows(posterior, "shape:kelvin", axes[2], special.logsumexp(total, (0, 1)))
    assert posterior.params["scale"] == pytest.approx(posterior.draws["scale"].mean())


def test_printing_shows_priors_and_diagnostics():
    posterior = led_posterior()
    assert "shape:kelvin ~ Normal(0, 10) [default]" in repr(posterior)
    assert "0 divergences" in posterior._repr_html_()
    table = posterior.summary()
    assert (table["r_hat"] < 1.01).all() and (table["ess"] > 1000).all() and not table["divergences"].any()
    with pytest.raises(ValueError, match="read-only"):
        posterior.draws["shape"][0] = 1


@pytest.mark.filterwarnings("ignore::degjax.SamplingWarning")
def test_seed_decides_the_draws_whatever_the_stretches(monkeypatch):
    def draws(seed):
        return dj.sample(MODEL, leds(), seed=seed, chains=2, draws=30, warmup=30).theta_draws

    expected = draws(1)
    assert not np.array_equal(draws(2), expected)
    monkeypatch.setattr(nuts, "_PATIENCE", 0.0)
    assert np.array_equal(draws(1), expected)


def test_other_devices_give_the_same_draws_and_a_progress_bar(tmp_path):
    script = (
        "import sys, jax, numpy, degjax as dj; from tests.helpers import KELVIN, leds\n"
        "assert jax.device_count() == 3\n"
        "numpy.save(sys.argv[1], dj.sample(dj.Gamma(KELVIN), leds(), seed=1, progress=True).theta_draws)"
    )
    environment = {name: value for name, value in os.environ.items() if name != "CI"}
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "draws.npy"],
        env=environment | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "Sampling" in done.stderr
    assert np.array_equal(np.load(tmp_path / "draws.npy"), led_posterior().theta_draws)


def test_nine_parameters_converge_and_do_not_depend_on_units():
    posterior = dj.sample(resistor_model(), resistors())
    assert max(posterior.r_hat.values()) < 1.01 and posterior.divergences == 0
    frame = dj.datasets.resistors_two_stress()
    frame = frame.assign(hours=frame["hours"] * 3600, resistance=frame["resistance"] * 1e-6)
    with traces() as seen:
        other = dj.sample(resistor_model(), dj.read(frame, time="hours", value="resistance"), seed=1)
    assert not seen
    back = other.draws | {
        "shape": other.draws["shape"] * 3600 ** other.draws["time_power"],
        "scale": other.draws["scale"] * 1e6,
    }
    for name, values in posterior.draws.items():
        assert stats.ks_2samp(values[::2], back[name][::2]).pvalue > 1e-3, name


def test_limon_conjugate_table_is_exact():
    posterior = dj.sample(FIELD_MODEL.fix({"shape": 0.63}), priors={"scale": LIMON["scale"]})
    for k, printed in enumerate([173.702, 172.785, 169.759]):
        posterior = posterior.update(dj.read(FIELD[k : k + 1], start=1))
        concentration, rate = 11.19 + 0.63 * FIELD["time"][k] ** 0.986, 0.0645 + FIELD["value"][k] - 1
        assert posterior.method == "conjugate"
        assert np.mean(1 / posterior.draws["scale"]) == pytest.approx(printed, abs=5e-4)
        assert float(posterior.conjugate.concentration) == pytest.approx(concentration, rel=1e-12)
        assert posterior.params["scale"] == pytest.approx(rate / (concentration - 1), rel=1e-12)
        scale = posterior.estimate("scale", level=0.9)
        exact = stats.invgamma(concentration, scale=rate).interval(0.9)
        assert (scale.lower, scale.upper) == pytest.approx(exact, rel=1e-4)
    assert_round_trip(posterior)


def test_limon_table_with_both_free():
    posterior = dj.sample(FIELD_MODEL, dj.read(FIELD[:1], start=1), LIMON, draws=2000)
    table = [(0.6317, 0.190, 173.9, 45.2), (0.6584, 0.183, 177.3, 44.6), (0.6889, 0.181, 180.1, 44.3)]
    for k, row in enumerate(table):
        posterior = posterior.update(FIELD[: k + 1])
        for values, mean, sd in [
            (posterior.draws["shape"], *row[:2]),
            (1 / posterior.draws["scale"], *row[2:]),
        ]:
            assert values.mean() == pytest.approx(mean, abs=4 * sd / np.sqrt(min(posterior.ess.values())))
            assert values.std() == pytest.approx(sd, rel=0.04)


def test_new_numbers_in_a_prior_trace_nothing_and_a_narrow_one_holds():
    data = dj.read(FIELD, start=1)
    dj.sample(FIELD_MODEL, data, LIMON)
    narrow = {"scale": dist.InverseGamma(1e10, 1e10 / 183.22), "shape": dist.Gamma(10**10, 1e10 / 0.63)}
    with traces() as seen:
        posterior = dj.sample(FIELD_MODEL, data, narrow)
    assert not seen
    assert posterior.draws["shape"].std() == pytest.approx(0.63e-5, rel=0.1)
    left = posterior.remaining_life(FIELD, 1.2)
    assert left.predictive.mean(draws=32).value == pytest.approx(24.198, abs=1e-3)


def test_a_stretched_beta_prior_follows_quadrature_and_survives_a_file(tmp_path):
    model = dj.Gamma().fix({"shape": 0.04})
    prior = dist.TransformedDistribution(dist.Beta(2, 2), dist.transforms.AffineTransform(0.05, 0.1))
    first = dj.sample(model, dj.read(FIELD[:1], start=1), {"scale": prior})
    dj.save(first, tmp_path / "posterior.json")
    grid, updated = np.linspace(0.05, 0.15, 1001)[1:-1], dj.load(tmp_path / "posterior.json").update(FIELD)
    for posterior, (time, value) in [(first, (15, 0.0523)), (updated, (35, 0.125))]:
        likelihood = stats.gamma.logpdf(value, 0.04 * time, scale=grid)
        assert_follows(posterior, "scale", grid, likelihood + stats.beta.logpdf(grid, 2, 2, 0.05, 0.1))


@pytest.mark.parametrize("name", ["gamma", "wiener"])
def test_simulation_based_calibration(name):
    result = calibration.verdict(calibration.ranks(calibration.CASES[name], 40))
    assert result["p_value"].min() > 1e-3


def test_unit_variation_and_measurement_error_follow_the_normal_mixture():
    model = dj.Wiener(unit_variation=True, measurement_error=True)
    model = model.fix({"drift": 1, "sigma": 0.2, "error_sd": 0.3})
    data = model.assume({"unit_cv": 0.3}).simulate(SMALL, seed=3)
    paths, times = data.value.reshape(8, 5)[:, 1:], np.arange(1.0, 5)
    noise = stats.multivariate_normal(cov=0.04 * np.minimum.outer(times, times) + 0.09 * np.eye(4))
    grid, factors = np.linspace(0.02, 2, 400), np.linspace(0.01, 4, 2000)
    sd = np.sqrt(np.log1p(grid**2))[:, None]
    mixing = stats.lognorm.pdf(factors, sd, scale=np.exp(-(sd**2) / 2))
    likelihood = np.log(mixing @ noise.pdf(paths - factors[:, None, None] * times)).sum(1)
    posterior = dj.sample(model, data, chains=2, draws=600, warmup=100)
    assert_follows(posterior, "unit_cv", grid, likelihood + stats.halfnorm.logpdf(grid))


class Shifting(dj.Process):
    """A user's process with a parameter of either sign, and no word on its dimensions."""

    parameters = {"sd": (0, np.inf), "trend": (-np.inf, np.inf)}  # noqa: RUF012
    monotone = False

    def log_density(self, increment, exposure, p):
        variance = p["sd"] ** 2 * exposure
        return -((increment - p["trend"] * exposure) ** 2 / variance + jnp.log(2 * np.pi * variance)) / 2

    def sample(self, rng, exposure, p):
        return rng.normal(p["trend"] * exposure, p["sd"] * np.sqrt(exposure))


def test_own_process_in_awkward_units_gives_students_t():
    data = Shifting().assume({"sd": 2e-7, "trend": 5e-7}).simulate(SMALL, seed=0)
    sizes = np.diff(data.value.reshape(8, 5)).ravel()
    grid = np.linspace(2e-7, 9e-7, 500)
    student = stats.t(len(sizes) - 1, sizes.mean(), stats.sem(sizes))
    assert_follows(dj.sample(Shifting(), data), "trend", grid, student.logpdf(grid))


def test_marker_model_follows_its_closed_form():
    model = dj.MarkerWiener().fix({"sigma": 0.0132, "marker_drift": 0.007, "marker_sigma": 0.04})
    model = model.fix({"correlation": 0.0})
    frame = dj.datasets.reduction_cells().query("failed == 1")
    data = dj.read_failures(frame, time="days", failed="failed", marker="distortion")
    prior = {"drift": dist.Uniform(0.001, 0.004)}
    posterior = dj.sample(model, data, prior, warmup=50)
    grid, days = np.linspace(0.001, 0.004, 600), frame["days"].to_numpy()[:, None]
    assert_follows(posterior, "drift", grid, -((1 - grid * days) ** 2 / days).sum(0) / (2 * 0.0132**2))
    few = dataclasses.replace(
        posterior,
        settings=posterior.settings._replace(draws=10),
        theta_draws=posterior.theta_draws[:40],
        statistics={},
    )
    exported = few.to_arviz()
    assert exported.posterior_predictive["time"].shape == exported.log_likelihood["observations"].shape
    assert exported.observed_data["time"].shape == (len(frame),)


@pytest.mark.filterwarnings("ignore::degjax.SamplingWarning")
def test_censored_lives_have_uniform_ranks_in_arviz():
    truth = {"drift": 1.0, "sigma": 0.4, "marker_drift": 1.0, "marker_sigma": 0.3, "correlation": 0.5}
    frame = (
        dj.MarkerWiener()
        .assume(truth)
        .simulate(dj.StepLifeTest(levels=1, units=200, end=0.9), seed=0)
        .to_frame()
    )
    data = dj.read_failures(frame.assign(marker=frame["marker"].where(frame.index % 4 > 0)))
    model = dj.MarkerWiener().fix({name: truth[name] for name in list(truth)[1:]})
    posterior = dj.sample(model, data, {"drift": dist.Uniform(0.5, 2)}, chains=2, draws=250, warmup=30)
    exported = posterior.to_arviz()
    assert 0.3 < data.failed.mean() < 0.7
    assert stats.kstest(loo_pit(exported, "observations"), "uniform").pvalue > 0.01
    assert np.isnan(exported.observed_data["marker"].values).sum() == 50


def test_update_equals_sampling_everything_at_once():
    frame = dj.datasets.led_step_stress()
    early = (frame["month"] <= 8) & (frame["unit"] != frame["unit"].iloc[-1])
    first = dj.sample(MODEL, read_leds(frame[early]), seed=1)
    updated = first.update(frame[~early | (frame["month"] >= 7)])
    assert np.array_equal(updated.theta_draws, dj.sample(MODEL, leds(), first.priors, seed=1).theta_draws)
    for name, values in led_posterior().draws.items():
        assert stats.ks_2samp(values[::3], updated.draws[name][::3]).pvalue > 1e-3
    assert updated.update(frame) is updated


def test_a_fit_as_the_prior_stands_in_for_its_data():
    test = dj.ConstantStress(levels=[330, 383], units=[20, 20], interval=1, readings=10)
    truth = MODEL.assume({"shape": 2.5, "scale": 0.9, "shape:kelvin": 1.0})
    frame = truth.simulate(test, seed=0).to_frame()
    old, new = dj.read(frame[frame["unit"] % 4 > 0]), dj.read(frame[frame["unit"] % 4 == 0])
    fit = dj.fit(MODEL, old, check=False)
    staged, whole = dj.sample(MODEL, new, fit), dj.sample(MODEL, dj.read(frame))
    for form in (lambda p: np.log(p["shape"] * p["scale"]), lambda p: p["shape:kelvin"]):
        one, other = form(staged.draws), form(whole.draws)
        assert one.mean() == pytest.approx(other.mean(), abs=0.15 * other.std())
        assert one.std() == pytest.approx(other.std(), rel=0.1)
    with pytest.warns(dj.ModelWarning, match="count twice"):
        dj.sample(MODEL, old, fit)


def test_credible_and_predictive_lives_against_scipy():
    posterior = led_posterior()
    shape, scale = posterior.draws["shape"], posterior.draws["scale"]
    life = posterior.lifetime(threshold=50)
    each = special.gdtrib(1 / scale, 0.9, 50) / shape
    found = life.quantile(0.1, level=0.9)
    expected = np.quantile(each, [0.05, 0.5, 0.95], method="hazen")
    assert (found.lower, found.value, found.upper) == pytest.approx(expected, rel=1e-6)
    assert found.interval == "credible" and found.std_error == pytest.approx(each.std(ddof=1), rel=1e-6)

    def alive(t):
        return special.gammainc(shape * t, 50 / scale).mean()

    assert life.predictive.reliability([0, 18, 30]).value == pytest.approx(
        [1, alive(18), alive(30)], rel=1e-9
    )
    bound = life.quantile(0.1, side="lower")
    assert (bound.lower, bound.upper) == pytest.approx((expected[0], np.inf), rel=1e-6)
    density = (alive(17.999) - alive(18.001)) / 0.002
    assert life.predictive.hazard(18).value == pytest.approx(density / alive(18), rel=1e-6)
    shares = [1e-6, 0.1, 0.999]
    roots = [optimize.brentq(lambda t, p=p: 1 - alive(t) - p, 0.1, 200) for p in shares]
    assert life.predictive.quantile(shares).value == pytest.approx(roots, rel=1e-7)
    with pytest.raises(dj.ModelError, match="credible intervals"):
        life.quantile(0.1, interval="profile")
    with pytest.raises(dj.ModelError, match="no option 'replicates'"):
        life.predictive.quantile(0.1, replicates=5)


def test_predictive_remaining_life_of_a_fleet():
    posterior = led_posterior()
    fleet = pd.DataFrame({"unit": ["a", "b", "c"], "month": 9, "intensity": [80, 60, 49]})
    left = posterior.remaining_life(fleet, 50)
    table = left.predictive.quantile(0.2)
    assert table["failed"].tolist() == [False, False, True] and table["value"]["c"] == 0
    for unit, distance in [("a", 30), ("b", 10)]:
        shapes = posterior.draws["shape"] * table["value"][unit]
        assert special.gammaincc(shapes, distance / posterior.draws["scale"]).mean() == pytest.approx(0.2)
    credible = left.quantile(0.2)
    assert (credible["lower"] <= table["value"]).all() and (table["value"] <= credible["upper"]).all()


def test_planning_draws_stand_for_the_posterior():
    posterior = led_posterior()
    logs, chosen = (
        np.column_stack([np.log(thetas[:, :2]), thetas[:, 2]])
        for thetas in (posterior.theta_draws, posterior.planning_draws(64))
    )
    assert len(np.unique(chosen, axis=0)) == 64
    # Random draws would miss the mean by 0.125 standard deviations.
    assert np.all(np.abs(chosen.mean(0) - logs.mean(0)) < 0.04 * logs.std(0))
    assert chosen.std(0) == pytest.approx(logs.std(0), rel=0.1)
    slopes = np.array([posterior.params["shape"], posterior.params["scale"], 1])
    covariance = np.cov(logs.T) * np.outer(slopes, slopes)
    assert np.linalg.inv(posterior.information_in_hand()) == pytest.approx(covariance, rel=1e-8)


def test_almost_no_spread_gives_the_plan_of_the_point():
    model = dj.Gamma(dj.PowerLaw("mA", use=10, high=40))
    point = {"shape": np.exp(-9.32), "scale": 0.5 / 7.17, "shape:mA": 6.58}
    prior = dj.sample(
        model, priors={name: dist.LogNormal(np.log(value), 1e-7) for name, value in point.items()}
    )
    with pytest.warns(dj.PlanWarning):
        plan = dj.plan(
            prior,
            dj.ConstantStress(levels=2, time_step=1),
            dj.Quantile(0.1, threshold=0.5),
            cost=dj.Cost(per_unit=30, per_reading=1.9, per_time=2.7),
            budget=2000,
            draws=4,
        )
    assert (list(plan.test.units), plan.test.interval, plan.test.readings) == ([6, 13], 7, 26)
    assert plan.std_error == pytest.approx(7342.68, rel=1e-4)


def test_arviz_agrees_on_diagnostics_and_gets_whole_units():
    posterior = led_posterior()
    exported = posterior.to_arviz()
    import arviz

    for name in MODEL.names:
        assert float(arviz.rhat(exported)[name]) == pytest.approx(posterior.r_hat[name], abs=1e-4)
        assert float(arviz.ess(exported)[name]) == pytest.approx(posterior.ess[name], rel=0.05)
    steps, (shape, scale, slope) = led_increments(), posterior.theta_draws[1007]
    shapes = shape * np.exp(slope * steps["stress"])
    by_unit = pd.Series(stats.gamma.logpdf(steps["size"], shapes, scale=scale)).groupby(
        steps["unit"].to_numpy()
    )
    paths = exported.log_likelihood["observations"]
    assert paths.values[1, 7] == pytest.approx(by_unit.sum().to_numpy(), rel=1e-10)
    assert paths["unit"].values.tolist() == leds().units.tolist()
    assert exported.observed_data["increment"].values == pytest.approx(steps["size"].to_numpy())
    repeats = exported.posterior_predictive["increment"].values.reshape(4000, -1)
    shape, scale, slope = posterior.theta_draws.T[:, :, None]
    uniform = stats.gamma.cdf(repeats, shape * np.exp(slope * steps["stress"].to_numpy()), scale=scale)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-3


def loo_pit(exported, name):
    import arviz

    if arviz.__version__.startswith("0."):
        return np.asarray(arviz.loo_pit(exported, y=name))
    return arviz.loo_pit(exported)[name].values


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_leaves_out_units_as_the_closed_form_does():
    """With a gamma shape known, the ratio of a new increment to the rate of the other units is beta prime."""
    model = dj.Gamma().fix({"shape": 2.0})
    data = model.assume({"scale": 0.5}).simulate(dataclasses.replace(SMALL, units=[30]), seed=0)
    exported = dj.sample(model, data, {"scale": dist.InverseGamma(3, 2)}).to_arviz()
    import arviz

    sizes = np.diff(data.value.reshape(30, 5))
    totals = sizes.sum(1)
    concentration, rate = 3 + 29 * 8, 2 + totals.sum() - totals
    expected = stats.betaprime.cdf(totals / rate, 8, concentration)
    assert loo_pit(exported, "observations") == pytest.approx(expected, abs=0.035)
    expected = stats.betaprime.cdf(sizes / rate[:, None], 2, concentration).ravel()
    assert loo_pit(exported, "increment") == pytest.approx(expected, abs=0.035)
    assert arviz.loo(exported, pointwise=True).pareto_k.shape == (30,)


def test_arviz_gets_the_log_prior_and_sees_which_prior_matters():
    strong = dj.sample(MODEL, leds(), {"scale": dist.LogNormal(0.3, 0.05)}, draws=500)
    exported, draws = strong.to_arviz(posterior_predictive=False), strong.draws
    import arviz

    expected = {
        "shape": stats.lognorm.logpdf(draws["shape"], 10, scale=1 / 13),
        "scale": stats.lognorm.logpdf(draws["scale"], 0.05, scale=np.exp(0.3)),
        "shape:kelvin": stats.norm.logpdf(draws["shape:kelvin"], 0, 10),
    }
    for name, values in expected.items():
        assert exported.log_prior[name].values.ravel() == pytest.approx(values, rel=1e-9)
    sensitivity = getattr(arviz, "psense", None) or arviz.psens
    weak = led_posterior().to_arviz(posterior_predictive=False)
    assert float(sensitivity(weak)["scale"]) < 0.05 < float(sensitivity(exported)["scale"])


def test_the_log_prior_of_a_fit_sums_to_its_joint_law():
    fit = dj.fit(MODEL, leds(), check=False)
    prior = dj.sample(MODEL, priors=fit, draws=8)
    exported = dataclasses.replace(prior, data=leds()).to_arviz(
        log_likelihood=False, posterior_predictive=False
    )
    slopes, thetas = np.array([*fit.theta[:2], 1]), prior.theta_draws
    law = stats.multivariate_normal(
        [*np.log(slopes[:2]), fit.theta[2]], fit.covariance / np.outer(slopes, slopes)
    )
    expected = law.logpdf(np.column_stack([np.log(thetas[:, :2]), thetas[:, 2]])) - np.log(thetas[:, :2]).sum(
        1
    )
    assert sum(exported.log_prior[name].values for name in MODEL.names).ravel() == pytest.approx(expected)


def assert_round_trip(posterior):
    text = json.dumps(posterior.to_dict(), allow_nan=False, sort_keys=True)
    loaded = dj.Posterior.from_dict(json.loads(text), posterior.model, posterior.data)
    assert loaded.params == posterior.params and repr(loaded) == repr(posterior)
    return loaded


def test_a_loaded_posterior_answers_and_updates_alike():
    posterior = led_posterior()
    loaded = assert_round_trip(posterior)
    more = pd.DataFrame({"unit": leds().units[:1], "month": 15, "kelvin": 383, "intensity": 30})
    assert np.array_equal(loaded.update(more).theta_draws, posterior.update(more).theta_draws)


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: record.pop("priors"),
        lambda record: record["draws"]["shape"].pop(),
        lambda record: record["draws"]["scale"].__setitem__(0, -1),
        lambda record: record["draws"].pop("scale"),
        lambda record: record["priors"][0].update(covariance=[[0] * 3] * 3),
        lambda record: record["priors"][0].update(distribution={"class": "eval"}),
        lambda record: record["settings"].update(chains=0),
        lambda record: record.update(method="prior"),
    ],
)
def test_a_damaged_record_is_refused(damage):
    record = led_posterior().to_dict()
    damage(record)
    with pytest.raises(dj.DegjaxError, match="damaged"):
        dj.Posterior.from_dict(record, MODEL, leds())


def test_bad_chains_warn_and_say_so_in_print():
    with pytest.warns(dj.SamplingWarning) as caught:
        posterior = dj.sample(MODEL, leds(), draws=40, target_accept=0.02)
    text = " ".join(str(each.message) for each in caught)
    assert "diverged" in text and "R-hat" in text and "effective sample size" in text
    assert caught[0].filename == __file__
    assert posterior.divergences > 0 and posterior.warnings[0] in repr(posterior)


def test_chains_that_never_move_or_differ_in_width_are_caught():
    rng = np.random.default_rng(0)
    assert convergence(np.ones((4, 100))).r_hat > 1.01
    assert convergence(rng.standard_normal((4, 1000)) * [[1], [1], [1], [3]]).r_hat > 1.05


def test_a_slope_that_only_its_default_prior_knows_is_announced():
    frame = dj.datasets.led_step_stress()
    with pytest.warns(dj.ModelWarning) as caught:
        dj.sample(MODEL, read_leds(frame[frame["kelvin"] <= 323]))
    assert "say little about shape:kelvin" in str(caught[0].message)
    assert "long tail" in str(caught[1].message)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chains": 0}, "chains must be"),
        ({"draws": 2.5}, "draws must be"),
        ({"seed": -1}, "seed must be"),
        ({"target_accept": 1}, "target_accept must be"),
        ({"model": MODEL.fix({"shape": 1, "scale": 1, "shape:kelvin": 0})}, "nothing to sample"),
        ({"model": dj.Gamma}, "takes a model"),
        ({"data": FIELD}, "dj.read"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(dj.DegjaxError, match=message):
        dj.sample(**{"model": MODEL, "data": leds()} | options)
