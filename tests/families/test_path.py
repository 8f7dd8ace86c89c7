"""`dj.Path` against integrals on fine grids, simulation, and the closed forms of linear models."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import degjax as dj
from tests.families import wear
from tests.families.wear import HEAT

SATURATING = dj.Path(HEAT, time="saturating", random=("rate", "limit"))
VALUES = {"rate": 0.7, "limit": 1.0, "rate:heat": 1.5, "rate_sd": 0.3, "limit_sd": 0.15}
VALUES |= {"rate_limit_correlation": -0.4, "error_sd": 0.02}
TEST = dj.ConstantStress([0.3, 0.6, 1], units=5, interval=0.1, readings=12)
Z = np.linspace(-7, 7, 561)


def effects(values):
    """The rate and the limit on a grid of two scores, and the log of each point's weight."""
    a, b = np.meshgrid(Z, Z, indexing="ij")
    rho = values["rate_limit_correlation"]
    limit = values["limit"] * np.exp(values["limit_sd"] * (rho * a + np.sqrt(1 - rho**2) * b))
    weight = -(a**2 + b**2) / 2 + np.log((Z[1] - Z[0]) ** 2 / (2 * np.pi))
    return values["rate"] * np.exp(values["rate_sd"] * a), limit, weight


def joint(values, rows):
    rate, limit, logs = effects(values)
    x = np.cumsum(np.diff(rows["time"], prepend=0) * np.exp(values["rate:heat"] * rows["heat"].to_numpy()))
    for own, value in zip(x[1:], rows["value"].iloc[1:], strict=True):
        miss = (value - wear.wear("saturating", rate, own, limit)) / values["error_sd"]
        logs = logs - miss**2 / 2 - np.log(values["error_sd"] * np.sqrt(2 * np.pi))
    return logs, x[-1]


def marginal(values, data):
    return sum(special.logsumexp(joint(values, rows)[0]) for _, rows in data.to_frame().groupby("unit"))


@pytest.fixture(scope="module")
def fit():
    return dj.fit(SATURATING, SATURATING.assume(VALUES).simulate(TEST, seed=0))


def test_the_likelihood_is_the_integral_over_the_effects(fit):
    assert fit.log_likelihood == pytest.approx(marginal(fit.params, fit.data), abs=1e-4)
    assert all(abs(fit.params[name] - VALUES[name]) < 4 * error for name, error in fit.std_errors.items())
    assert stats.kstest(fit.residuals()["residual"], "norm").pvalue > 0.05


def test_it_holds_under_step_stress():
    data = SATURATING.assume(VALUES).simulate(dj.StepStress([0.2, 1], 4, 0.1, 4), seed=0)
    assert SATURATING.log_likelihood(VALUES, data) == pytest.approx(marginal(VALUES, data), abs=1e-4)


def test_a_fit_takes_more_nodes_where_the_readings_say_little():
    values = VALUES | {"rate_sd": 0.6, "limit_sd": 0.5, "rate": 0.15}
    data = SATURATING.assume(values).simulate(TEST, seed=2)
    fit = dj.fit(SATURATING, data, check=False)
    assert fit.model.nodes > 9
    assert fit.log_likelihood == pytest.approx(marginal(fit.params, data), abs=2e-3)


def test_a_variance_of_0_or_a_correlation_of_1_is_an_answer():
    alike = SATURATING.assume(VALUES | {"rate_sd": 0, "limit_sd": 0})
    fits = [dj.fit(SATURATING, alike.simulate(TEST, seed), check=False) for seed in range(8)]
    assert {("rate_sd", "limit_sd"), ("rate_limit_correlation",)} <= {each.on_boundary for each in fits}
    tied = next(each for each in fits if each.on_boundary == ("rate_limit_correlation",))
    found = tied.estimate("rate_limit_correlation", interval="profile")
    assert (found.lower, found.upper) == (-1, 1) and tied.std_errors["rate_limit_correlation"] > 0.3
    true = alike.lifetime(0.5).quantile(0.5).value
    for each in fits:
        assert np.isfinite(each.summary()[["value", "std_error", "lower", "upper"]]).all(axis=None)
        assert each.lifetime(0.5).quantile(0.5).value == pytest.approx(true, rel=0.05)


@pytest.mark.parametrize(
    "correlation, threshold", [(-0.4, 0.5), (-0.9, 0.8), (0.7, 0.9), (1, 0.9), (-1, 0.6)]
)
def test_life_is_the_time_at_which_the_units_own_curve_crosses(correlation, threshold):
    life = SATURATING.assume(VALUES | {"rate_limit_correlation": correlation}).lifetime(threshold)
    z = np.linspace(-8, 8, 200_001)
    limit = np.exp(0.15 * z)
    with np.errstate(all="ignore"):
        needed = np.where(limit > threshold, -limit * np.log1p(-threshold / limit), np.inf)
        for p in (0.1, 0.5):
            score = np.log(0.7 * life.quantile(p).value / needed) / 0.3 + correlation * z
            failed = special.ndtr(score / np.sqrt(1 - correlation**2 + 1e-20))
            assert np.trapezoid(failed * stats.norm.pdf(z), z) == pytest.approx(p, rel=2e-3)
    assert life.never_fail == pytest.approx(stats.norm.cdf(np.log(threshold) / 0.15), rel=1e-4)


def test_units_that_never_fail_are_counted_and_give_an_infinite_life(fit):
    life = fit.lifetime(1.0)
    assert f"{100 * life.never_fail:.3g} % of units never fail" in life.heading()
    with pytest.warns(dj.ModelWarning, match="never reaches the threshold"):
        late = life.quantile(0.9)
    assert (late.value, late.lower, late.upper) == (np.inf, 0, np.inf)
    never = life.reliability(np.inf)
    assert never.lower < life.never_fail < never.upper and never.value == pytest.approx(life.never_fail)
    with pytest.raises(dj.ModelError, match="No unit reaches the threshold 5"):
        fit.lifetime(5)


def test_an_interval_that_reaches_infinite_lives_says_so(fit):
    life = fit.lifetime(1.0)
    with pytest.warns(dj.ModelWarning, match="do not bound"):
        found = life.quantile(0.9 * (1 - life.never_fail), interval="profile")
    assert 0 < found.lower < found.value < found.upper == np.inf


@pytest.mark.parametrize("readings", [1, 8])
def test_remaining_life_conditions_on_the_units_own_readings(readings):
    truth = SATURATING.assume(VALUES)
    rows = truth.simulate(dj.ConstantStress([0.3], 1, 0.05, readings), seed=3).to_frame()
    (logs, age), (rate, limit, _) = joint(VALUES, rows), effects(VALUES)
    weights = special.softmax(logs) * (wear.wear("saturating", rate, age, limit) < 0.6)
    left = truth.remaining_life(rows, 0.6, at={"heat": 0.5})
    for p in (0.1, 0.7):
        later = age + np.exp(0.75) * left.quantile(p).value
        share = weights[wear.wear("saturating", rate, later, limit) >= 0.6].sum() / weights.sum()
        assert share == pytest.approx(p, abs=3e-3)


def test_the_information_is_the_expected_curvature(fit):
    """The first-order formula, linear about the typical unit, is off by more than this allows."""
    truth, test = SATURATING.assume(VALUES), dj.ConstantStress([0.3, 1], 1000, 0.1, 12)
    simulated = dj.fit(SATURATING, truth.simulate(test, seed=0), check=False)
    information = SATURATING.information(simulated.params, test)
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    assert errors == pytest.approx(list(simulated.std_errors.values()), rel=0.04)


# A random start, and batches


LINES = dj.Path(random=("rate", "start"), batch="lot")
SPREAD = {"rate": 1.0, "start": 50.0, "rate_sd": 0.2, "start_sd": 2.0, "rate_start_correlation": 0.5}
SPREAD |= {"batch_sd": 0.15, "error_sd": 0.3}


def lines(rng, lots, each, times):
    a, b = rng.standard_normal((2, lots * each))
    rate = np.exp(0.2 * a + 0.15 * rng.standard_normal(lots).repeat(each))
    start = 50 + 2 * (0.5 * a + 0.75**0.5 * b)
    unit, time = (grid.ravel() for grid in np.meshgrid(np.arange(lots * each), times, indexing="ij"))
    value = start[unit] - rate[unit] * time + 0.3 * rng.standard_normal(len(unit))
    return pd.DataFrame({"unit": unit, "lot": unit // each, "time": time, "value": value}), rate, start


def test_the_likelihood_with_a_random_start_and_batches():
    frame = lines(np.random.default_rng(0), 8, 4, np.arange(4.0))[0]
    fit = dj.fit(LINES, dj.read(frame))
    p, total, (u, a) = fit.params, 0.0, np.meshgrid(Z[::4], Z, indexing="ij")
    rho, step = p["rate_start_correlation"], Z[1] - Z[0]
    rate = p["rate"] * np.exp(p["batch_sd"] * u + p["rate_sd"] * a)
    noise = stats.multivariate_normal(cov=p["error_sd"] ** 2 * np.eye(4) + p["start_sd"] ** 2 * (1 - rho**2))
    for _, lot in frame.groupby("lot"):
        logs = stats.norm.logpdf(Z[::4]) + np.log(4 * step)
        for _, rows in lot.groupby("unit"):
            mean = (p["start"] + p["start_sd"] * rho * a)[..., None] - rate[..., None] * np.arange(4.0)
            inner = noise.logpdf(rows["value"].to_numpy() - mean) + stats.norm.logpdf(a)
            logs += special.logsumexp(inner, axis=1) + np.log(step)
        total += special.logsumexp(logs)
    assert fit.log_likelihood == pytest.approx(total, abs=1e-3)
    assert all(abs(p[name] - SPREAD[name]) < 4 * error for name, error in fit.std_errors.items())
    assert stats.kstest(fit.residuals()["residual"], "norm").pvalue > 0.05


def test_life_is_that_of_the_population_from_a_new_batch():
    truth = LINES.assume(SPREAD, direction="down")
    _, rate, start = lines(np.random.default_rng(1), 400_000, 1, [0.0])
    for threshold, lives in [(44, (start - 44) / rate), ("80%", 0.2 * start / rate)]:
        assert truth.lifetime(threshold).quantile(0.1).value == pytest.approx(
            np.quantile(lives, 0.1), rel=5e-3
        )
    near = np.abs(start - 52) < 0.2
    given = truth.lifetime(44, start=52).quantile(0.1).value
    assert given == pytest.approx(np.quantile(8 / rate[near], 0.1), rel=0.01)


def test_simulated_units_have_the_covariance_that_was_asked_for():
    values = SPREAD | {"batch_sd": 0, "error_sd": 1e-6}
    run = LINES.assume(values, direction="down").simulate(
        dj.ConstantStress(units=20_000, interval=1, readings=1), seed=0
    )
    start, later = run.value.reshape(-1, 2).T
    assert np.cov(np.log(start - later), start) == pytest.approx(np.array([[0.04, 0.2], [0.2, 4]]), rel=0.05)


def test_three_effects_have_the_likelihood_of_a_fine_grid():
    model = dj.Path(time="saturating", random=("rate", "limit", "start"))
    values = {
        "rate": 1,
        "limit": 1,
        "start": 5,
        "rate_sd": 0.3,
        "limit_sd": 0.15,
        "start_sd": 0.1,
        "error_sd": 0.06,
    }
    values |= {
        "rate_limit_correlation": -0.4,
        "rate_start_correlation": 0.3,
        "limit_start_partial_correlation": 0.6,
    }
    data = model.assume(values).simulate(dj.ConstantStress(units=2, interval=0.5, readings=4), seed=0)
    last = -0.4 * 0.3 + 0.6 * np.sqrt((1 - 0.16) * (1 - 0.09))
    root = np.linalg.cholesky([[1, -0.4, 0.3], [-0.4, 1, last], [0.3, last, 1]]) * [[0.3], [0.15], [0.1]]
    scores = np.reshape(np.meshgrid(*[np.linspace(-5, 5, 81)] * 3), (3, -1))
    rate, limit, start = (root @ scores)[..., None]
    mean = 5 + start + wear.wear("saturating", np.exp(rate), np.arange(5) / 2, np.exp(limit))
    prior = stats.norm.logpdf(scores).sum(0) + 3 * np.log(0.125)
    wanted = sum(
        special.logsumexp(prior + stats.norm.logpdf(y, mean, 0.06).sum(1)) for y in data.value.reshape(2, 5)
    )
    assert model.log_likelihood(values, data) == pytest.approx(wanted, abs=1e-4)


def test_stress_may_act_on_the_curve():
    model = dj.Path(HEAT, time="saturating", accelerate=("rate", "limit"), random=())
    values = {"rate": 0.7, "limit": 1.0, "rate:heat": 1.5, "limit:heat": 0.5, "error_sd": 0.01}
    run = model.assume(values).simulate(TEST, seed=0).to_frame()
    mean = wear.wear("saturating", 0.7 * np.exp(1.5 * run["heat"]), run["time"], np.exp(0.5 * run["heat"]))
    fit = dj.fit(model, dj.read(run))
    wanted = stats.norm.logpdf(run["value"], mean, 0.01)[run["time"] > 0].sum()
    assert model.log_likelihood(values, fit.data) == pytest.approx(wanted)
    assert all(abs(fit.params[name] - values[name]) < 4 * error for name, error in fit.std_errors.items())


# What is ranked together, and what is refused


@pytest.fixture(scope="module")
def straight():
    return wear.paths("linear", wear.values_of("linear") | {"rate_sd": 0.2}, start=3.0)


def test_it_is_ranked_with_processes_only_on_the_same_readings(straight):
    models = {"path": dj.Path(HEAT), "process": dj.Wiener(HEAT)}
    assert dj.compare(models, dj.read(straight))["rank"].tolist() == [1, 2]
    table = dj.compare(models, dj.read(straight[straight["time"] > 0]))
    assert table["rank"].isna().sum() == 1 and "other readings (165 against 180)" in table["note"].iloc[1]
    assert table.attrs["fits"]["path"].params["start"] == pytest.approx(3, abs=0.01)


def test_a_derivative_in_the_readings_is_right_too(straight):
    data, values = dj.read(straight), wear.values_of("linear") | {"rate_sd": 0.2}
    (leaf,), tree = jax.tree.flatten(data)
    moved = 1e-6 * (np.arange(len(leaf)) == 5)

    def height(readings):
        return dj.Path(HEAT).log_likelihood(values, jax.tree.unflatten(tree, [readings]))

    with jax.enable_x64(True):
        slope = jax.jit(jax.grad(height))(leaf)[5]
    assert slope == pytest.approx((height(leaf + moved) - height(leaf - moved)) / 2e-6, rel=1e-5)


@pytest.mark.parametrize(
    "model, rows, options, message",
    [
        (dj.Path(HEAT), "unit < 2", {}, r"2 unit\(s\) are too few.*at least 3"),
        (dj.Path(HEAT), "time < 0.1", {}, r"more than 1 reading\(s\) after time 0"),
        (dj.Path(HEAT), "time == 1", {"start": 3}, "one reading.*dj.Destructive"),
        (dj.Path(HEAT), "time == 1", {}, "dj.Destructive"),
        (dj.Gamma(HEAT), "time == 1", {"unit": None, "start": 3}, "dj.Destructive"),
        (dj.Path(HEAT), "time >= 0", {"direction": "down"}, "stated direction"),
        (dj.Path(HEAT, batch="unit"), "time >= 0", {}, "every batch has one unit"),
        (dj.Path(HEAT, batch="heat"), "heat < 1", {}, r"2 batch\(es\) are too few"),
        (dj.Path(HEAT, batch="time"), "time >= 0", {}, "Unit 0 changes its 'time'"),
        (dj.Path(HEAT), "time >= 0", {"censored": "high"}, "is censored"),
    ],
)
def test_what_cannot_be_fitted_is_named(straight, model, rows, options, message):
    frame = straight.assign(high=straight["value"] > 4).query(rows)
    with pytest.raises(dj.DegjaxError, match=message):
        dj.fit(model, dj.read(frame, **options))


def test_a_process_warns_of_one_reading_a_unit(straight):
    with pytest.warns(dj.ModelWarning, match="one reading.*dj.Destructive"):
        dj.fit(dj.Wiener(HEAT), dj.read(straight.query("time == 1"), start=3), check=False)


def test_readings_with_no_noise_are_refused():
    frame = wear.paths("linear", wear.values_of("linear") | {"rate_sd": 0.2, "error_sd": 0})
    with pytest.raises(dj.FitError, match="no scatter"):
        dj.fit(dj.Path(HEAT), dj.read(frame))


def test_a_wrong_curve_is_warned_of():
    frame = wear.paths("saturating", wear.values_of("saturating") | {"rate_sd": 0.2})
    with pytest.warns(dj.ModelWarning) as caught:
        dj.fit(dj.Path(HEAT), dj.read(frame))
    assert any("another curve" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: dj.Path(random=("limit",)), "no parameter of this curve"),
        (
            lambda: dj.Path(time=dj.Curve(lambda x, p: x, ["a", "b"]), random=["rate", "a", "b", "start"]),
            "at most 3",
        ),
        (lambda: dj.Path(batch=3), "name of the column"),
        (lambda: dj.Path(nodes=500), "at most 129"),
        (lambda: SATURATING.assume(VALUES | {"rate_limit_correlation": 1.1}), "between -1 and 1"),
        (lambda: SATURATING.assume(VALUES).lifetime("70%"), "New units read 0"),
        (lambda: SATURATING.assume(VALUES).lifetime(0.5, method="birnbaum-saunders"), "for processes"),
        (
            lambda: dj.evaluate(SATURATING.assume(VALUES), dj.ConstantStress([0, 1], 9, 1, 2), dj.DOptimal()),
            "3 readings",
        ),
    ],
)
def test_a_bad_model_or_question_is_named(make, message):
    with pytest.raises(dj.DegjaxError, match=message):
        make()
