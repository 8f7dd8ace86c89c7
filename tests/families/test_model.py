import copy
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import degjax as dj
from tests.helpers import KELVIN, LOAD, resistor_model

STRESSES = [
    KELVIN,
    dj.Arrhenius("t", use=25, high=110, unit="C"),
    dj.Arrhenius("t", use=77, high=230, unit="F"),
    dj.PowerLaw("v", use=5, high=20),
    dj.Exponential("gap", use=3, high=1),
]


@pytest.mark.parametrize("stress", STRESSES)
@given(x=st.floats(-0.3, 1.3))
def test_stresses_map_use_to_0_and_high_to_1(stress, x):
    np.testing.assert_allclose(stress.standardise([stress.use, stress.high]), [0, 1], atol=1e-15)
    assert stress.standardise(stress.physical(x)) == pytest.approx(x, abs=1e-12)


def test_stress_laws():
    assert STRESSES[1].standardise(60) == pytest.approx((1 / 298.15 - 1 / 333.15) / (1 / 298.15 - 1 / 383.15))
    assert STRESSES[2].standardise(140) == pytest.approx(STRESSES[1].standardise(60))
    assert STRESSES[3].standardise(10) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dj.Arrhenius("t", use=25, high=110, unit="K"), "looks like Celsius"),
        (lambda: dj.Arrhenius("t", use=298, high=383, unit="C"), "looks like kelvin"),
        (lambda: dj.Arrhenius("t", use=25, high=110, unit="celsius"), '"C", "K" or "F"'),
        (lambda: KELVIN.check([50, 85, 110], "the data"), "looks like Celsius"),
        (lambda: STRESSES[1].check([323, 383], "the data"), "looks like kelvin"),
        (lambda: dj.PowerLaw("v", use=0, high=3), "above 0"),
        (lambda: dj.Exponential("v", use=3, high=3), "both 3"),
        (lambda: dj.Gamma([KELVIN]), "not a stress"),
        (lambda: dj.Gamma(KELVIN, KELVIN), "column of its own"),
        (lambda: dj.Gamma(KELVIN, accelerate="drift"), "'shape', 'scale'"),
        (lambda: dj.Gamma(KELVIN, time="sqrt"), "must name a curve.*'linear', 'power', 'saturating'"),
        (lambda: dj.Gamma(unit_variation=0.2), "unit_cv"),
        (lambda: dj.Wiener(noise="root"), "sqrt"),
        (lambda: dj.Gamma().fix({"shap": 1}), "Did you mean 'shape'"),
        (lambda: dj.Gamma().fix({"shape": -1}), "above 0"),
        (lambda: dj.Gamma().assume({"shape": 1}), "No value is given for 'scale'"),
        (lambda: dj.Gamma().fix({"shape": 2}).assume({"shape": 1, "scale": 1}), "fixed at 2"),
        (lambda: dj.Process(), "must define"),
    ],
)
def test_bad_models(make, message):
    with pytest.raises(dj.ModelError, match=message):
        make()


def test_unusual_temperatures_can_be_insisted_on():
    cold = dj.Arrhenius("t", use=77, high=120, unit="K", check_unit=False)
    assert cold.standardise(120) == 1
    STRESSES[1].check([85, 125, 150, 175], "the data")
    with pytest.warns(dj.ModelWarning, match="Fahrenheit"):
        STRESSES[1].check([185, 230], "the data")


def test_names():
    slopes = [f"{name}:{term}" for name in ("shape", "scale") for term in ("kelvin", "volts", "kelvin:volts")]
    assert resistor_model().names == ("shape", "scale", *slopes, "time_power")


def test_models_are_values():
    model = dj.Wiener(KELVIN, noise="sqrt")
    fixed = model.fix({"sigma": 2})
    assert (model.fixed, fixed.fixed) == ({}, {"sigma": 2.0})
    assert fixed != model and fixed.structure == dj.Wiener(LOAD, noise="sqrt").structure
    assert model.structure != dj.Wiener(KELVIN).structure
    assert pickle.loads(pickle.dumps(fixed)) == copy.deepcopy(fixed) == fixed
    assert eval(repr(fixed), {"Wiener": dj.Wiener, "Arrhenius": dj.Arrhenius}) == fixed


def test_simulation_is_repeatable_and_in_the_users_terms():
    truth = dj.Gamma(KELVIN).assume({"shape": 2, "scale": 0.01, "shape:kelvin": 1}, start=9, direction="down")
    test = dj.StepStress([320, 383], units=3, interval=0.5, readings=[2, 1])
    frame = truth.simulate(test, seed=4).to_frame()
    assert frame.equals(truth.simulate(test, seed=4).to_frame())
    assert not frame.equals(truth.simulate(test, seed=5).to_frame())
    first = frame[frame.unit == 1]
    assert first.time.tolist() == [0, 0.5, 1, 1.5] and first.kelvin.tolist() == [320, 320, 320, 383]
    assert first.value.iloc[0] == 9 and first.value.is_monotonic_decreasing
    with pytest.raises(dj.PlanError, match="open"):
        truth.simulate(dj.ConstantStress(levels=2))
