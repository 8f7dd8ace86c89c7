"""Lives under a history of stress, against closed forms and paths simulated here."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import degjax as dj
from tests.own import Lines

HEAT = dj.Arrhenius("celsius", use=25, high=105, unit="C")
HOT = np.exp(3.0)
GAMMA = dj.Gamma(HEAT).assume({"shape": 0.05, "scale": 0.02, "shape:celsius": 3.0})
CYCLE = dj.History({"duration": [15, 60], "celsius": [105, 25]}, repeat=True)
TIMES = np.arange(0, 900.5, 0.5)
IS_HOT = TIMES[:-1] % 75 < 15


def age(t, hot=HOT):
    """The time at use that `t` of the cycle is worth."""
    return t + (hot - 1) * (15 * (t // 75) + np.minimum(t % 75, 15))


def wiener_failed(gains, variances, distance, paths=40_000):
    """The share failed by each of `TIMES`, with crossings between them drawn exactly."""
    rng, gap, alive, failed = np.random.default_rng(0), np.full(paths, distance), np.ones(paths, bool), [0.0]
    for gain, variance in zip(gains[:800], variances, strict=False):
        moved = gap - gain - np.sqrt(variance) * rng.standard_normal(paths)
        alive &= 2 * gap * moved > variance * rng.standard_exponential(paths)
        gap = moved
        failed.append(1 - alive.mean())
    return np.array(failed)


def agrees(life, failed, tolerance):
    some = np.searchsorted(failed, [0.05, 0.2, 0.4, 0.6, 0.8, 0.9])
    np.testing.assert_allclose(1 - life.reliability(TIMES[some]).value, failed[some], atol=tolerance)


def test_a_gamma_life_is_its_life_at_use_on_the_clock_of_the_history():
    def alive(t):
        return stats.gamma.cdf(1, 0.05 * age(t), scale=0.02)

    life, t = GAMMA.lifetime(1, at=CYCLE), np.array([140.0, 160, 170, 230])
    np.testing.assert_allclose(life.reliability(t).value, alive(t), 1e-8)
    np.testing.assert_allclose(alive(life.quantile([0.01, 0.5, 0.9]).value), [0.99, 0.5, 0.1], 1e-7)
    np.testing.assert_allclose(life.density(t).value, (alive(t - 1e-3) - alive(t + 1e-3)) / 2e-3, 1e-5)
    assert life.mean().value == pytest.approx(
        integrate.quad(alive, 0, 900, points=TIMES[30::30], limit=200)[0], 1e-4
    )
    assert np.exp(3 * HEAT.standardise(life.equivalent_stress["celsius"])) == pytest.approx(age(75) / 75)
    level = life.equivalent_stress["celsius"]
    assert f"repeats every 75 (equivalent to a constant {level:.4g} °C)" in repr(life)
    left = GAMMA.remaining_life(
        pd.DataFrame({"time": [0, 99], "value": [0, 0.4], "celsius": 25}), 1, at=CYCLE
    )
    np.testing.assert_allclose(
        left.reliability(t).value, stats.gamma.cdf(0.6, 0.05 * age(t), scale=0.02), 1e-7
    )
    assert "begins at the last reading" in repr(left)


@pytest.mark.parametrize("seed", range(8))
def test_any_history_gives_the_reliability_of_its_exposure(seed):
    rng, between = np.random.default_rng(seed), ("steps", "ramps")[seed % 2]
    rows = (4, 4, 8760, 8760, 4, 4, 50_000, 4)[seed]
    time, level = np.append(0, np.cumsum(rng.exponential(1, rows))), rng.uniform(20, 100, rows + 1)
    time, level[-1] = time * rng.choice([30, 600]) / time[-1], level[0]
    history = dj.History({"time": time, "celsius": level, "wind": 1.0}, between=between, repeat=True)
    life = GAMMA.lifetime(1, at=history)
    t = life.quantile(0.3).value
    fine = np.linspace(0, t, 1_000_001)[1::2] % time[-1]
    along = np.interp(fine, time, level) if between == "ramps" else level[np.searchsorted(time, fine) - 1]
    exposure = t * np.exp(3 * HEAT.standardise(along)).mean()
    assert exposure == pytest.approx(GAMMA.lifetime(1).quantile(0.3).value, rel=1e-3)


def test_a_history_that_ends_too_soon_says_so():
    life = GAMMA.lifetime(1, at=dj.History({"duration": [20, 400], "celsius": [105, 25]}))
    assert life.reliability(420).value == pytest.approx(
        stats.gamma.cdf(1, 0.05 * (20 * HOT + 400), scale=0.02)
    )
    assert life.quantile(0.01).value < 420
    for ask in (
        life.mean,
        lambda: life.quantile(0.5),
        lambda: life.reliability(421),
        lambda: life.hazard(500),
    ):
        with pytest.raises(dj.ModelError, match=r"history ends at 420.*repeat=True"):
            ask()
    assert "history ends at 420" in repr(life)
    fleet = {"unit": [1, 2], "time": 0, "value": [0, 0.1], "celsius": 25}
    with pytest.raises(dj.ModelError, match="history ends at 420"):
        dj.plot_reliability(GAMMA.remaining_life(fleet, 1, at=life.history))
    with pytest.raises(dj.ModelError, match="history ends at 5"):
        GAMMA.lifetime(1, at=dj.History({"duration": [5], "celsius": [50]})).quantile(0.1)


def test_what_is_doubtful_is_said():
    with pytest.raises(dj.ModelError, match=r"no column 'celsius'.*Did you mean 'celcius'"):
        GAMMA.lifetime(1, at=dj.History({"duration": [1], "celcius": [50]}))
    two = dj.Gamma(HEAT, dj.PowerLaw("volts", use=5, high=20)).assume(GAMMA.params | {"shape:volts": 1.0})
    with pytest.warns(dj.ModelWarning, match="no column 'volts'"):
        assert two.lifetime(1, at=CYCLE).equivalent_stress["volts"] == 5
    with pytest.warns(dj.ModelWarning, match="only marks its end"):
        GAMMA.lifetime(1, at=dj.History({"time": [0, 8], "celsius": [85, 25]}, repeat=True))
    dated = {"time": pd.date_range("2024-01-01", periods=3, freq="D"), "celsius": [85, 25, 85]}
    with pytest.raises(dj.DataError, match="time_unit="):
        GAMMA.lifetime(1, at=dj.History(dated))
    assert GAMMA.lifetime(1, at=dj.History(dated, time_unit="hours")).profile.span == 48
    with pytest.raises(dj.ModelError, match=r"Only \.lifetime and \.remaining_life"):
        GAMMA.model.life_quantile(GAMMA.params, 0.1, 1.0, at=CYCLE)
    with pytest.raises(dj.ModelError, match=r"Only \.lifetime and \.remaining_life"):
        dj.rated_stress(GAMMA, 100, 1, at=CYCLE)
    jumpy = dj.Gamma(HEAT, accelerate="scale").assume({"shape": 0.05, "scale": 0.02, "scale:celsius": 3.0})
    with pytest.warns(dj.ModelWarning, match="three moments"):
        jumpy.lifetime(1, at=CYCLE)


def test_a_wiener_path_that_goes_on_scattering_in_the_cold():
    assumed = dj.Wiener(HEAT).assume({"drift": 1e-3, "sigma": 0.012, "drift:celsius": 3.0})
    failed = wiener_failed(1e-3 * np.diff(age(TIMES)), 0.012**2 * np.diff(TIMES), 1.0)
    agrees(assumed.lifetime(1, at=CYCLE), failed, 0.007)


def test_a_family_of_your_own_is_tried_before_it_is_trusted():
    values = {"rate": 1e-3, "between": 0.2, "noise": 0.1, "rate:celsius": 3.0}
    life = Lines(HEAT).assume(values).lifetime(1, at=CYCLE)
    assert life.reliability(170).value == pytest.approx(stats.lognorm.sf(age(170), 0.2, scale=1e3))
    spreading = Lines(HEAT, accelerate=("rate", "between")).assume(values | {"between:celsius": 1.0})
    with pytest.raises(dj.ModelError, match=r"Lines has no life under a dj\.History"):
        spreading.lifetime(1, at=CYCLE)


@pytest.mark.thorough
def test_a_curved_wiener_path_in_service_goes_on_from_its_age():
    values = {"drift": 0.01, "sigma": 0.02, "drift:celsius": 2.1, "time_power": 0.7}
    ramp = dj.read({"unit": 1, "time": [0, 20], "value": [0, 0.2], "celsius": [25, 105]}, between="ramps")
    lived = integrate.quad(lambda t: np.exp(3 * HEAT.standardise(25 + 4 * t)), 0, 20)[0]
    gains = 0.01 * np.diff((lived + age(TIMES)) ** 0.7)
    failed = wiener_failed(gains, 0.02**2 * gains / (0.01 * np.exp(2.1 * IS_HOT)), 0.8)
    agrees(dj.Wiener(HEAT, time="power").assume(values).remaining_life(ramp, 1, at=CYCLE), failed, 0.007)


@pytest.mark.thorough
def test_paths_whose_units_each_have_a_clock_or_whose_limit_moves():
    scores = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    values = {"rate": 1e-3, "rate:celsius": 3.0, "error_sd": 0.01}
    model, powers = dj.Path(HEAT, time="power", random="time_power"), np.exp(0.05 * scores)
    life = model.assume(values | {"time_power": 1.0, "time_power_sd": 0.05}).lifetime(1, at=CYCLE)
    agrees(life, (1e-3 * age(TIMES, np.exp(3 / powers)) ** powers > 1).mean(0), 0.002)

    model = dj.Path(HEAT, time="saturating", accelerate=("rate", "limit"))
    life = model.assume(values | {"limit": 1.0, "limit:celsius": 1.0, "rate_sd": 0.2}).lifetime(1, at=CYCLE)
    x, limit = 1e-3 * np.exp(0.2 * scores) * age(TIMES), np.exp(1.0 * IS_HOT)
    wear = np.cumsum(limit * (np.exp(-x[:, :-1] / limit) - np.exp(-x[:, 1:] / limit)), axis=1)
    agrees(life, np.append(0, (wear > 1).mean(0)), 0.003)


@pytest.mark.thorough
def test_the_interval_of_a_quantile_does_not_take_the_pace_of_one_instant():
    test = dj.ConstantStress(levels=[65, 85, 105], units=[8, 8, 8], interval=10, readings=8)
    fit = dj.fit(GAMMA.model, GAMMA.simulate(test, seed=1), check=False)
    life, shares = (
        fit.lifetime(1, at=dj.History({"duration": [0.1, 0.3], "celsius": [105, 25]}, repeat=True)),
        [0.1, 0.5],
    )
    wald, drawn = life.quantile(shares), life.quantile(shares, interval="bootstrap", replicates=400, seed=0)
    np.testing.assert_allclose(wald.upper - wald.lower, drawn.upper - drawn.lower, rtol=0.15)
    np.testing.assert_allclose(wald.std_error, drawn.std_error, rtol=0.15)
