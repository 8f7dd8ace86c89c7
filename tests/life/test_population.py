import functools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import degjax as dj


def readings(seed, units=12, shape=5.0):
    """Gamma wear that falls by 10 in each unit of time, from starts of 1200 ± 80."""
    rng = np.random.default_rng(seed)
    wear = np.pad(rng.gamma(shape, 10 / shape, (units, 8)), ((0, 0), (1, 0))).cumsum(1)
    value = rng.normal(1200, 80, (units, 1)) - wear
    return pd.DataFrame(
        {"unit": np.arange(units).repeat(9), "time": np.tile(np.arange(9), units), "value": value.ravel()}
    )


@functools.cache
def fitted():
    frame = readings(0)
    return dj.fit(dj.Gamma(), dj.read(frame)), frame["value"][frame["time"] == 0]


def failed(time, distance, shape, scale):
    """The share that has failed, where `distance` is the distribution of a new unit's from the threshold."""
    low, high = max(distance.ppf(1e-14), 0), distance.isf(1e-14)
    later = integrate.quad(
        lambda d: special.gammaincc(shape * time, d / scale) * distance.pdf(d),
        low,
        high,
        points=[shape * scale * time],
        limit=200,
    )
    return distance.cdf(0) + later[0]


@pytest.mark.parametrize("smoothness", [0.05, 1, 1000])
@pytest.mark.parametrize("threshold", [700, 1100, "70%"])
def test_life_is_mixed_over_the_starts(threshold, smoothness):
    _, new = fitted()
    values = {"shape": 5 * smoothness, "scale": 2 / smoothness}
    distances = 0.3 * new if threshold == "70%" else new - threshold
    distance = stats.norm(distances.mean(), distances.std())
    life = fitted()[0].with_params(values).lifetime(threshold)
    for p in (0.2, 0.999):
        assert failed(life.quantile(p).value, distance, **values) == pytest.approx(p, rel=1e-5)


@pytest.mark.thorough
def test_units_past_the_threshold_when_new():
    fit, new = fitted()
    life, share = fit.lifetime(1130), stats.norm.cdf(1130, new.mean(), new.std())
    with pytest.warns(dj.ModelWarning, match=f"{100 * share:.3g} % of new units are already past"):
        assert life.quantile(0.1).value == 0
    assert life.reliability([0, np.inf]).value == pytest.approx([1 - share, 0])
    smooth = fit.with_params({"shape": 1e6, "scale": 1e-5}).lifetime(1130)
    left = stats.norm(new.mean() - 1130, new.std()).expect(lambda distance: distance / 10, lb=0)
    assert smooth.mean().value == pytest.approx(left, rel=1e-5)


def test_one_start_can_be_asked_about_unless_it_is_on_another_scale():
    fit, _ = fitted()
    time = fit.lifetime(700, start=1000).quantile(0.1).value
    assert special.gammaincc(fit.params["shape"] * time, 300 / fit.params["scale"]) == pytest.approx(0.1)
    assert fit.lifetime(-300, start=0).distance == 300
    with pytest.raises(dj.ModelError, match=r"another scale.*70%"):
        fit.lifetime("70%", start=100)


@pytest.mark.parametrize("interval", ["wald", pytest.param("profile", marks=pytest.mark.thorough)])
def test_with_smooth_wear_the_interval_is_students(interval):
    frame = readings(1, shape=1e6)
    new, fit = frame["value"][frame["time"] == 0], dj.fit(dj.Gamma(), dj.read(frame), check=False)
    expected = (np.array(stats.t.interval(0.95, 11, new.mean(), stats.sem(new))) - 700) / 10
    found = fit.lifetime(700).quantile(0.5, interval=interval)
    assert (found.lower, found.upper) == pytest.approx(expected, rel=1e-3)


@pytest.mark.thorough
def test_intervals_cover_the_life_of_the_population():
    truth = optimize.brentq(lambda time: failed(time, stats.norm(400, 80), 5, 2) - 0.1, 1, 100)
    fits = (dj.fit(dj.Gamma(), dj.read(readings(seed)), check=False) for seed in range(100))
    found = [fit.lifetime(800).quantile(0.1, level=0.8) for fit in fits]
    covered = sum(each.lower < truth < each.upper for each in found)
    assert stats.binomtest(covered, 100, 0.8).pvalue > 0.01
    assert np.median([each.value for each in found]) == pytest.approx(truth, rel=0.04)


def test_simulated_units_start_apart():
    (fit, new), test = fitted(), dj.ConstantStress(units=2000, interval=1, readings=1)
    units = fit.simulate(test, seed=0).summary()
    assert stats.kstest(units["first_value"], stats.norm(new.mean(), new.std()).cdf).pvalue > 0.01
    wear = stats.gamma(fit.params["shape"], scale=fit.params["scale"])
    assert stats.kstest(units["first_value"] - units["last_value"], wear.cdf).pvalue > 0.01
    assert fit.simulate(test, seed=0, start=1000).start == 1000


@pytest.mark.thorough
def test_gauge_noise_is_no_part_of_the_spread():
    _, new = fitted()
    values = {"drift": 10.0, "sigma": 1e-3, "error_sd": 40.0}
    fit = dj.fit(dj.Wiener(measurement_error=True).fix(values), dj.read(readings(0)))
    real = stats.norm(new.mean(), np.sqrt(new.var() - 40**2))
    assert fit.lifetime(700).reliability(40).value == pytest.approx(real.sf(1100), rel=1e-3)


def test_values_taken_from_a_fit_keep_its_starts_in_a_file(tmp_path):
    values = fitted()[0].with_params({})
    dj.save(values, tmp_path / "values.json")
    assert dj.load(tmp_path / "values.json").lifetime(700).quantile(0.1) == values.lifetime(700).quantile(0.1)


def test_a_path_with_one_start_points_to_a_random_one():
    data = dj.read(readings(0))
    (caution,) = dj.Path().for_data(data).prepare(data).cautions
    assert 'random=("rate", "start")' in caution
    assert dj.Path(random=("rate", "start")).for_data(data).prepare(data).cautions == ()
