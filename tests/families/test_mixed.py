"""The mixed model against dense normal algebra and simulated paths, and the options that smooth models share."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import degjax as dj
from degjax.parts.curves import NAMED
from degjax.parts.flexible import STRAIGHT, Flexible
from degjax.parts.scoring import settled
from tests.helpers import LOAD

EVERY = {"unit_variation": True, "start_variation": True, "offsets": True, "batch": "lot", "burn_in": True}
VALUES = {"rate": 0.5, "start": 1, "burn_in": 0.4, "rate:load": 1.2, "sigma": 0.3, "unit_cv": 0.2}
VALUES |= {"start_sd": 0.7, "error_sd": 0.15, "offset_sd": 0.2, "batch_cv": 0.1}


def table():
    """Uneven rows, one of them empty, with a step in stress for the last unit."""
    rng, rows = np.random.default_rng(0), []
    for unit in range(6):
        for time in [0, 1, 2.5, 4, 6][: 3 + unit % 3]:
            load = 1.0 if unit == 5 and time > 2.5 else unit / 6
            rows.append((unit, time, 1 + time * np.exp(load) / 2 + rng.normal(), load, unit % 2))
    frame = pd.DataFrame(rows, columns=["unit", "time", "value", "load", "lot"])
    return frame.assign(value=frame["value"].mask(frame.index == len(frame) - 3))


def moments(frame, p, power=1):
    factor, step = np.exp(p["rate:load"] * frame["load"]), frame.groupby("unit")["time"].diff().fillna(0)
    wear, clock = ((p["rate"] * factor**k * step).groupby(frame["unit"]).cumsum() for k in (1, power))
    frame = frame.assign(wear=wear, clock=clock).dropna()
    m, same = frame["wear"].to_numpy(), lambda name: np.equal.outer(*[frame[name].to_numpy()] * 2)
    own = p["sigma"] ** 2 * np.minimum.outer(*[frame["clock"].to_numpy()] * 2) + p["start_sd"] ** 2
    covariance = same("unit") * (own + p["unit_cv"] ** 2 * np.outer(m, m)) + p["error_sd"] ** 2 * np.eye(
        len(m)
    )
    covariance += same("lot") * p["batch_cv"] ** 2 * np.outer(m, m) + same("time") * p["offset_sd"] ** 2
    return (
        frame["value"].to_numpy(),
        p["start"] + p["burn_in"] * (frame["time"] > 0).to_numpy() + m,
        covariance,
    )


@pytest.mark.parametrize(("noise", "power"), [("constant", 0), ("proportional", 2)])
def test_the_likelihood_is_the_normal_one(noise, power):
    readings, mean, covariance = moments(table(), VALUES, power)
    found = dj.Mixed(LOAD, noise=noise, **EVERY).log_likelihood(VALUES, dj.read(table(), direction="up"))
    assert found == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(readings), rel=1e-8)


def test_scoring_finds_the_restricted_maximum_and_the_least_squares():
    model = dj.Mixed(LOAD, **EVERY)
    frame = (
        model.assume(VALUES).simulate(dj.ConstantStress([0, 0.3, 0.6, 0.8, 1], 4, 1, 5), seed=0).to_frame()
    )
    data = dj.read(frame)
    model = model.for_data(data)
    prepared = model.prepare(data)
    near = settled(model, model.vector(VALUES), prepared.sample(prepared.values)).with_best_variances(1e-9)
    found = dict(zip(model.names, near.theta, strict=True))
    readings, mean, _ = moments(frame, found)
    slopes = (
        np.array([moments(frame, found | {n: found[n] + 1e-6})[1] - mean for n in model.mean_names]).T * 1e6
    )

    def misfit(sds):
        covariance = moments(frame, found | dict(zip(near.spreads, sds, strict=True)))[2]
        root = np.linalg.cholesky(covariance)
        x, y = np.linalg.solve(root, slopes), np.linalg.solve(root, readings - mean)
        return 2 * np.log(np.diag(root)).sum() + np.linalg.slogdet(x.T @ x)[1] + np.linalg.lstsq(x, y)[1][0]

    assert (
        misfit(np.sqrt(near.variances)) < optimize.minimize(misfit, np.sqrt(near.variances) + 0.02).fun + 1e-4
    )
    weighted = np.linalg.solve(moments(frame, found)[2], slopes)
    covariance = np.linalg.inv(slopes.T @ weighted)
    assert np.abs(covariance @ weighted.T @ (readings - mean) / np.sqrt(np.diag(covariance))).max() < 0.1
    np.testing.assert_allclose(near.mean_covariances()[0, :4, :4], covariance, rtol=1e-3, atol=1e-9)


def factors(rng, cv, count):
    return stats.lognorm(np.sqrt(np.log1p(cv**2)), scale=(1 + cv**2) ** -0.5).rvs(count, rng)


@pytest.mark.thorough
@pytest.mark.parametrize("sigma", [0.3, 0])
def test_life_is_that_of_simulated_paths(sigma):
    model = dj.Mixed(time="saturating", rate_variation=True, **EVERY)
    values = {name: each for name, each in VALUES.items() if ":" not in name}
    shares = np.array([0.01, 0.1, 0.5, 0.8])
    life = model.assume(values | {"limit": 20, "rate_cv": 0.3, "sigma": sigma}).lifetime(10)
    times, rng, count, cv = life.quantile(shares).value, np.random.default_rng(0), 40_000, np.hypot(0.2, 0.1)
    factor, pace, level = factors(rng, cv, count), factors(rng, 0.3, count), rng.normal(1.4, 0.7, count)
    alive, failed, before = np.ones(count), [], 0
    for time in np.union1d(times, np.linspace(0, times[-1], 100)[1:]):
        gain = (wear := -20 * np.expm1(-0.5 * pace * time / 20)) - before
        variance = factor**2 * sigma**2 / (1 + cv**2) * gain + 1e-30
        after = level + factor * gain + rng.normal(0, np.sqrt(variance))
        # The chance that a Brownian bridge stays below the threshold.
        alive *= -np.expm1(-2 * np.maximum(10 - level, 0) * np.maximum(10 - after, 0) / variance)
        level, before = after, wear
        failed += [1 - alive.mean()] * bool(time in times)
    assert (np.abs(failed - shares) < 4 * np.sqrt(shares * (1 - shares) / count)).all()


@pytest.mark.thorough
def test_the_gradient_of_the_mean_life():
    model = dj.Mixed(time="power", unit_variation=True)
    truth = model.assume({"rate": 0.5, "time_power": 0.8, "sigma": 0.3, "unit_cv": 0.2, "error_sd": 0.1})
    steps = 1e-5 * np.eye(5)
    values, slopes = (
        truth.lifetime(10)
        .quantity("mean")
        .linked(truth.theta + np.vstack([0 * steps[0], steps, -steps]), True)
    )
    np.testing.assert_allclose(slopes[0], (values[1:6] - values[6:]) / 2e-5, atol=1e-4)


@pytest.mark.thorough
def test_remaining_life_is_calibrated():
    model = dj.Mixed(unit_variation=True, start_variation=True)
    truth = model.assume(
        {"rate": 0.5, "start": 1, "sigma": 0.1, "unit_cv": 0.2, "start_sd": 0.7, "error_sd": 0.3}
    )
    rng, times = np.random.default_rng(0), np.arange(0, 60, 0.02)
    paths = 0.5 * times + np.cumsum(rng.normal(0, 0.1 * np.sqrt(0.01 / 1.04), (1500, len(times))), 1)
    paths = rng.normal(1, 0.7, (1500, 1)) + factors(rng, 0.2, (1500, 1)) * paths
    readings = paths[:, :401:100] + rng.normal(0, 0.3, (1500, 5))
    frame = pd.DataFrame({"unit": np.arange(1500).repeat(5), "time": np.tile(times[:401:100], 1500)})
    left = truth.remaining_life(frame.assign(value=readings.ravel()), 12).quantile([0.1, 0.9])["value"]
    real = times[(paths >= 12).argmax(1)] - 8
    assert (real[:, None] < left.to_numpy().reshape(-1, 2)).mean(0) == pytest.approx([0.1, 0.9], abs=0.03)


@pytest.mark.parametrize(
    "bend",
    [{}, {"time_power": 0.6}, *({name: size} for name in ("exp_bend", "log_bend") for size in (-0.1, 2))],
)
def test_the_flexible_curve_is_each_named_one(bend):
    name, values = Flexible().named(STRAIGHT | bend)
    time = np.array([0, 1e-9, 1e-4, 0.3, 5])
    np.testing.assert_allclose(
        Flexible().path(1.5, time, STRAIGHT | bend), NAMED[name].path(1.5, time, values), 1e-11
    )


def test_burn_in_and_a_quadratic_law_on_specimens():
    model = dj.Destructive(LOAD, burn_in=True, quadratic=True)
    p = {"rate": 0.5, "start": 1, "burn_in": 0.4, "rate:load": 1.2, "rate:load:load": -0.5, "error_sd": 0.3}
    frame = table().dropna()
    mean = (
        1
        + 0.4 * (frame["time"] > 0)
        + 0.5 * frame["time"] * np.exp(frame["load"] * (1.2 - 0.5 * frame["load"]))
    )
    found = model.log_likelihood(p, dj.read(frame, unit=None, direction="up"))
    assert found == pytest.approx(stats.norm(mean, 0.3).logpdf(frame["value"]).sum())
    assert model.assume(p).lifetime(10).quantile(0.5).value == pytest.approx((10 - 1.4) / 0.5)


@pytest.mark.thorough
def test_burn_in_on_a_path():
    model = dj.Path(burn_in=True)
    truth = model.assume({"rate": 0.5, "burn_in": 2, "rate_sd": 0.2, "error_sd": 0.1})
    assert truth.lifetime(10).quantile(0.1).value == pytest.approx(stats.lognorm(0.2, scale=8 / 0.5).ppf(0.1))
    fit = dj.fit(model, truth.simulate(dj.ConstantStress(units=15, interval=1, readings=6), seed=0))
    assert abs(fit.params["burn_in"] - 2) < 3 * fit.std_errors["burn_in"] < 0.1


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"noise": "pink"}, "no noise form"),
        ({"noise": None, "measurement_error": False}, "no density"),
        ({"offsets": 0.2}, "offset_sd"),
        ({"quadratic": "lode"}, "Did you mean 'load'"),
    ],
)
def test_refusals(options, match):
    with pytest.raises(dj.ModelError, match=match):
        dj.Mixed(LOAD, **options)
