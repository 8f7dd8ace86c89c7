"""Published path and destructive data, against values computed independently of this library."""

import numpy as np
import pytest

import degjax as dj
from tests.shared import public

pytestmark = pytest.mark.filterwarnings("ignore::degjax.PlanWarning")


def near(wanted):
    """These maxima are flat."""
    return pytest.approx(wanted, rel=5e-3)


def test_gaas_lasers():
    fit = dj.fit(dj.Path(), dj.read(public("gaas_laser.csv")), check=False)
    assert fit.params == near({"rate": 0.0020026, "rate_sd": 0.20396, "error_sd": 0.20543})
    assert fit.log_likelihood == pytest.approx(-5.0719, abs=1e-3)
    life = fit.lifetime(10).quantile(0.1)
    assert (life.value, life.std_error) == near((3844.9, 273.6))


def test_device_b():
    data = dj.read(public("device_b.csv"), time="hours", value="power_drop_db")
    heat = dj.Arrhenius("celsius", use=80, high=237, unit="C")
    fit = dj.fit(dj.Path(heat, time="saturating", random=("rate", "limit")), data, check=False)
    assert list(fit.params.values()) == near([3.3608e-6, 1.4259, 6.7419, 0.3316, 0.1324, -0.256, 0.024118])
    assert fit.log_likelihood == pytest.approx(1105.9001, abs=1e-3)
    assert fit.estimate("activation energy (eV)").value == near(0.667)
    life = fit.lifetime(-0.5).quantile(0.1, interval="profile")
    assert (life.value, life.std_error, life.lower, life.upper) == near((121_200, 33_450, 67_900, 206_500))

    ovens = [(150, 7, 32), (195, 12, 16), (237, 15, 8)]
    tests = [dj.ConstantStress([level], units, 125, readings) for level, units, readings in ovens]
    information = sum(fit.model.information(fit.params, test) for test in tests)
    slopes = fit.lifetime(-0.5).quantity("quantile", 0.1).linked(fit.theta[None], gradient=True)[1][0]
    assert np.sqrt(slopes @ np.linalg.solve(information, slopes)) == near(0.275)


def test_adhesive_bond_b():
    columns = {"time": "weeks", "value": "newtons", "censored": "censored"}
    data = dj.read(public("adhesive_bond_b.csv"), unit=None, transform="log", **columns)
    model = dj.Destructive(dj.Arrhenius("celsius", use=25, high=70, unit="C"), time="power")
    fit = dj.fit(model.fix({"time_power": 0.5}), data)
    assert list(fit.params.values()) == near([0.015077, 0.5, 87.469, 3.2485, 0.15795])
    assert fit.log_likelihood == pytest.approx(34.9653, abs=1e-3)
    life = fit.lifetime(40).quantile(0.01)
    assert (life.value, life.std_error, dj.rated_stress(fit, 520, 40).value) == near((757.4, 370.4, 35.24))

    cells = [(*cell, count) for cell, count in data.to_frame().groupby(["celsius", "weeks"]).size().items()]
    assert dj.evaluate(fit, dj.DestructiveTest(cells), dj.Quantile(0.01, 40)).std_error == near(348.7)
    plan = dj.plan(fit, dj.DestructiveTest(max_units=88, max_duration=16), dj.Quantile(0.01, 40))
    assert plan.std_error == near(249.95)
    assert np.array(plan.test.cells) == near(np.array([(25, 0, 18), (54.7, 16, 56), (70, 16, 14)]))


def test_seal_strength():
    data = dj.read(public("seal_strength.csv"), unit=None, time="hours", value="strength")
    heat = dj.Arrhenius("celsius", use=100, high=350, unit="C")
    fit = dj.fit(dj.Destructive(heat, time="log-logistic", batch="batch"), data)
    assert list(fit.params.values()) == near([2.3362e-5, 1.6557, 30.583, 4.1586, 2.8783, 4.7382])
    assert fit.log_likelihood == pytest.approx(-555.0169, abs=1e-3)
    index = dj.rated_stress(fit, 100_000, "70%")
    assert (index.value, index.std_error) == near((56.71, 28.2))
    with pytest.warns(dj.ModelWarning, match="batch="):
        unbatched = dj.fit(dj.Destructive(heat, time="log-logistic"), data)
    assert dj.rated_stress(unbatched, 100_000, "70%").std_error == near(10.2)
