"""A user's own curve and stress law, and chosen interactions."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import degjax as dj
from tests.helpers import KELVIN, LOAD
from tests.own import LOGARITHMIC, Humidity

HUMID = Humidity("rh", use=30, high=90)
CURVED = dj.Gamma(HUMID, time=LOGARITHMIC).assume({"shape": 8, "scale": 0.3, "shape:rh": 1, "size": 10})
STEPS = dj.StepStress([50, 90], units=4, interval=1.0, readings=[3, 4])


def test_a_curve_accumulates_exposure_across_steps():
    data = CURVED.simulate(STEPS, seed=0)
    x = np.log([1 * 7 / 3, 9 * 7 / 3]) / np.log(9 * 7 / 3)
    wear = 10 * np.log1p(np.cumsum(np.r_[0, np.repeat(2.4 * np.exp(x), [3, 4])]) / 10)
    wanted = stats.gamma.logpdf(np.diff(data.value.reshape(4, -1)), np.diff(wear) / 0.3, scale=0.3).sum()
    assert CURVED.model.log_likelihood(CURVED.params, data) == pytest.approx(wanted, rel=1e-10)
    (schedule,) = CURVED.model.schedules(STEPS)
    with jax.enable_x64(True):
        np.testing.assert_allclose(
            CURVED.model.mean_path(CURVED.theta, CURVED.model.standardised(schedule)), wear[[3, 7]]
        )


def test_life_and_remaining_life_on_a_curve():
    def life(distance, before):
        def failed(t):
            return stats.gamma.sf(
                distance, 10 * np.log((10 + before + 2.4 * t) / (10 + before)) / 0.3, scale=0.3
            )

        return optimize.brentq(lambda t: failed(t) - 0.1, 1e-3, 1e4)

    assert CURVED.lifetime(15).quantile(0.1).value == pytest.approx(life(15, 0), rel=1e-8)
    history = pd.DataFrame({"time": [0, 2], "value": [0, 9], "rh": 90})
    assert CURVED.remaining_life(history, 15).quantile(0.1).value == pytest.approx(
        life(6, 4.8 * np.e), rel=1e-8
    )


def test_a_threshold_beyond_a_curves_limit_gives_no_number():
    level = dj.Curve(lambda x, p: -p["limit"] * jax.numpy.expm1(-x / p["limit"]), ["limit"])
    truth = dj.Gamma(time=level).assume({"shape": 8, "scale": 0.3, "limit": 10})
    with pytest.warns(dj.ModelWarning, match="never reaches the threshold"):
        assert truth.lifetime(15).quantile(0.5).value == np.inf
    with pytest.raises(dj.ModelError, match="No unit reaches the threshold 30"):
        truth.lifetime(30)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dj.Curve("log", ["size"]), "JAX function"),
        (
            lambda: dj.Gamma(time=dj.Curve(lambda x, p: p["scale"] * x, ["scale"])),
            "cannot call a parameter 'scale'",
        ),
        (lambda: dj.Gamma(time=dj.Curve(lambda x, p: p["limt"] * x, ["limit"])), "asks for 'limt'"),
        (lambda: dj.Gamma(time=dj.Curve(lambda x, p: np.log1p(x))), "jax.numpy"),
        (lambda: dj.Gamma(time=dj.Curve(lambda x, p: 1 + x)), "0 at x = 0"),
        (lambda: dj.Gamma(time=dj.Curve(lambda x, p: -x)), "rise"),
        (lambda: Humidity("rh", use=30, high=100), "no value at 100"),
        (lambda: HUMID.check([50, 120], "the data"), "no value at 120"),
        (lambda: type("Wrong", (Humidity,), {"inverse": lambda self, x: x})("rh", use=30, high=90), "undo"),
        (lambda: dj.Gamma(KELVIN, HUMID, interactions=[("kelvin", "RH")]), "no stress"),
        (lambda: dj.Gamma(KELVIN, HUMID, interactions=[("kelvin", "kelvin")]), "two different"),
        (lambda: dj.Gamma(KELVIN, HUMID, LOAD, interactions=[("kelvin", "rh", "load")]), "a pair"),
        (lambda: dj.Gamma(KELVIN, HUMID, interactions="kelvin:rh"), "list of pairs"),
        (lambda: dj.Gamma(KELVIN, interactions=True), "two stresses"),
    ],
)
def test_bad_parts(make, message):
    with pytest.raises(dj.ModelError, match=message):
        make()


@pytest.mark.parametrize(
    "pairs", [[("kelvin", "rh")], [["rh", "kelvin"]], ("kelvin", "rh"), {("rh", "kelvin")}]
)
def test_listed_interactions_mean_those_pairs(pairs):
    model = dj.Wiener(KELVIN, LOAD, HUMID, interactions=pairs)
    assert model.names == ("drift", "sigma", "drift:kelvin", "drift:load", "drift:rh", "drift:kelvin:rh")
    assert model.options() == {"interactions": (("kelvin", "rh"),)}
    assert model.structure != dj.Wiener(KELVIN, LOAD, HUMID, interactions=[("load", "rh")]).structure
    theta = np.array([2.0, 1, 0.1, 0.2, 0.3, 0.4])
    assert model.mean_rate(theta, np.array([0.5, 1, 0.25])) == pytest.approx(2 * np.exp(0.325 + 0.05))


def test_no_pairs_and_all_pairs():
    assert dj.Wiener(KELVIN, LOAD, interactions=[]) == dj.Wiener(KELVIN, LOAD)
    assert dj.Wiener(KELVIN, LOAD, interactions=[("load", "kelvin")]) == dj.Wiener(
        KELVIN, LOAD, interactions=True
    )
