"""A user's settings select compiled code by their value, and data are arguments of it."""

import copy
import dataclasses
import gc
import pickle
import threading
import types
import weakref

import equinox as eqx
import jax
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm
from scipy import stats

import degjax as dj
from degjax.core.values import frozen
from tests.helpers import KELVIN, leds, traces

PARAMS = {"rate": 2.0, "spread": 1.5}
SHIFT = 0.0


@dataclasses.dataclass
class Unhashable:
    gain: float


class ByIdentity:
    def __init__(self, gain):
        self.gain = gain


class Walk(dj.Process):
    """Written as for a plain Python base class: annotated, with attributes of its own."""

    parameters: dict = {"rate": (0, np.inf), "spread": (0, np.inf)}  # noqa: RUF012
    monotone: bool = False
    settings = None

    def __init__(self, settings, **options):
        super().__init__(**options)
        self.settings = settings

    def gain(self):
        held = self.settings
        if isinstance(held, set):
            return max(held)
        return held() if callable(held) else held["gain"][0] if hasattr(held, "keys") else held.gain

    def log_density(self, increment, exposure, p):
        return norm.logpdf(
            increment, (self.gain() * p["rate"] + SHIFT) * exposure, p["spread"] * exposure**0.5
        )

    def sample(self, rng, exposure, p):
        return rng.normal(self.gain() * p["rate"] * exposure, p["spread"] * exposure**0.5)


def expected(gain, shift=0.0, data=None):
    data = data or leds()
    length = data.increments.end - data.increments.begin
    return stats.norm.logpdf(data.sizes(data.gauge), (2 * gain + shift) * length, 1.5 * length**0.5).sum()


def enclosing(gain):
    box = {"gain": gain}
    return lambda: box["gain"]


@pytest.mark.parametrize(
    "holding",
    [
        Unhashable,
        ByIdentity,
        enclosing,
        lambda gain: {gain},
        lambda gain: pd.DataFrame({"gain": [gain]}),
        lambda gain: types.SimpleNamespace(gain=gain, array=np.ones(3)),
    ],
)
def test_other_settings_give_other_code_and_equal_ones_the_same(holding):
    for gain in (1.0, 2.0):
        assert Walk(holding(gain)).log_likelihood(PARAMS, leds()) == pytest.approx(expected(gain))
        gc.collect()
    with traces() as seen:
        assert Walk(holding(1.0)).log_likelihood(PARAMS, leds()) == pytest.approx(expected(1))
    assert seen == []


def test_a_change_is_seen_wherever_it_is_made(monkeypatch):
    model = Walk(ByIdentity(1.0))
    assert model.log_likelihood(PARAMS, leds()) == pytest.approx(expected(1))
    model.settings.gain = 2.0
    assert model.log_likelihood(PARAMS, leds()) == pytest.approx(expected(2))
    model.settings = {"gain": [3.0]}
    assert model.log_likelihood(PARAMS, leds()) == pytest.approx(expected(3))
    monkeypatch.setitem(globals(), "SHIFT", 0.5)
    assert model.log_likelihood(PARAMS, leds()) == pytest.approx(expected(3, 0.5))


def test_settings_that_cannot_be_copied_or_that_refer_to_themselves():
    held = ByIdentity(2.0)
    held.lock, held.itself = threading.Lock(), held
    assert Walk(held).log_likelihood(PARAMS, leds()) == pytest.approx(expected(2))
    assert frozen([np.nan]) == frozen([float("nan")]) and frozen(1) != frozen(True)


@pytest.mark.parametrize(
    "model", [Walk(Unhashable(2.0), time="power"), dj.Tweedie(KELVIN).fix({"power": 0}), dj.MarkerWiener()]
)
def test_a_model_is_an_equinox_module_that_survives_copying(model):
    assert isinstance(model, eqx.Module)
    for other in (jax.tree.map(abs, model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert other == model and hash(other) == hash(model) and repr(other) == repr(model)
        assert getattr(other, "settings", None) == getattr(model, "settings", None)
    with pytest.raises(AttributeError):
        model.stresses = ()


def test_the_contract_is_abstract():
    with pytest.raises(TypeError, match="unit_information"):
        dj.ReadingsModel()


def runs(model, values, test, **gauge):
    truth = model.assume(dict(zip(model.names, values, strict=True)), **gauge)
    return truth, [truth.simulate(test, seed=seed) for seed in range(3)]


TEST = dj.StepStress([320, 383], units=4, interval=1.0, readings=3)


@pytest.mark.parametrize(
    ("model", "values", "test", "gauge"),
    [
        (dj.Gamma(KELVIN), [2, 1, 1], TEST, {}),
        (dj.Gamma(KELVIN), [2, 1, 1], dataclasses.replace(TEST, resolution=1.5), {}),
        (dj.Wiener(KELVIN), [0.1, 0.3, 1], TEST, {"start": 5, "direction": "down", "transform": "log"}),
    ],
)
def test_new_readings_are_not_traced_again_and_are_freed(model, values, test, gauge):
    truth, sets = runs(model, values, test, **gauge)
    options = {"resolution": test.resolution} | gauge
    sets = [dj.read(data.to_frame(), **options) for data in sets]
    wanted, calls = [model.log_likelihood(truth.params, data) for data in sets], []

    @jax.jit
    def height(params, data):
        calls.append(1)
        return model.log_likelihood(params, data)

    with jax.enable_x64(True):
        np.testing.assert_allclose([height(truth.params, data) for data in sets], wanted, rtol=1e-12)
        stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *sets)
        assert len(calls) == 1
        np.testing.assert_allclose(jax.vmap(height, (None, 0))(truth.params, stacked), wanted, rtol=1e-12)
    held = [weakref.ref(data) for data in sets]
    del sets, stacked
    gc.collect()
    assert [each() for each in held] == [None] * 3


def test_other_conditions_or_bad_readings_are_not_taken_for_the_first():
    model, params = dj.Gamma(KELVIN), {"shape": 2.0, "scale": 1.0, "shape:kelvin": 1.0}
    frame, height = leds().to_frame(), jax.jit(model.log_likelihood)
    fallen = frame.assign(intensity=frame.intensity.mask(frame.index == 3, 101))
    with jax.enable_x64(True):
        for each in (frame, frame.assign(kelvin=frame.kelvin - 5), frame.assign(month=2 * frame.month)):
            data = dj.read(each, time="month", value="intensity")
            assert height(params, data) == pytest.approx(model.log_likelihood(params, data), rel=1e-12)
        with pytest.raises(dj.DataError, match="can only fall"):
            height(params, dj.read(fallen, time="month", value="intensity"))


def test_mapped_data_are_whole_data():
    truth, (first, second, _) = runs(dj.Wiener(KELVIN), [2, 1, 1], TEST)
    rebuilt = jax.tree.unflatten(jax.tree.structure(first), jax.tree.leaves(second))
    assert rebuilt.to_frame().equals(second.to_frame())
    assert truth.model.log_likelihood(truth.params, rebuilt) == truth.model.log_likelihood(
        truth.params, second
    )
    assert jax.tree.map(lambda leaf: leaf, first).to_frame().equals(first.to_frame())
    assert pickle.loads(pickle.dumps(first)).to_frame().equals(first.to_frame())
