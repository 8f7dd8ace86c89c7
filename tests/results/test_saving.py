"""A loaded result is the saved one."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import degjax as dj
from degjax.results import envelope, tables
from tests.helpers import KELVIN, LOAD, Cascade, leds
from tests.own import LOGARITHMIC, Humidity, Lines
from tests.results.own import Geared, Walk

pytestmark = pytest.mark.filterwarnings("ignore::degjax.errors.PlanWarning")

CELLS = dj.Arrhenius("celsius", use=950, high=1400, unit="C")
MARKER = {"drift": 1e-3, "sigma": 0.04, "marker_drift": 3e-3, "marker_sigma": 0.05, "correlation": 0.6}
STEPS = dj.StepStress([323, 383], 5, 1, [7, 6])
PRICES = dj.Cost(per_unit=30, per_reading=2, per_time=40)


@pytest.fixture
def again(tmp_path):
    """Saves and loads; between the two, the file's keys are sorted as a JSON formatter may sort them."""

    def round_trip(result, **options):
        path = tmp_path / "result.json"
        dj.save(result, path)
        document = json.loads(path.read_text("ascii"), parse_constant=pytest.fail)
        path.write_text(json.dumps(document, sort_keys=True))
        return dj.load(path, **options)

    return round_trip


@pytest.fixture(scope="module")
def fit():
    return dj.fit(dj.Gamma(KELVIN), leds())


def assert_same_data(new, old):
    """Every public attribute, so that one added later cannot be left out of the file unnoticed."""
    assert type(new) is type(old)
    for name in {name for name in vars(old) if not name.startswith("_")} - {"table", "prepared"}:
        np.testing.assert_equal(getattr(new, name), getattr(old, name), err_msg=name)
    assert repr(new) == repr(old)


def through_json(data):
    return tables.rebuild_data(
        json.loads(envelope.indented(envelope.plain(tables.describe_data(data)))), "file"
    )


def test_a_fit_gives_the_same_answers(again, fit):
    loaded = again(fit)
    assert (loaded.model, loaded.params, loaded.aic) == (fit.model, fit.params, fit.aic)
    pd.testing.assert_frame_equal(loaded.covariance, fit.covariance, check_exact=True)
    pd.testing.assert_frame_equal(loaded.data.to_frame(), fit.data.to_frame())
    pd.testing.assert_frame_equal(loaded.residuals(), fit.residuals(), check_exact=True)
    for options in ({}, {"interval": "profile"}, {"interval": "bootstrap", "replicates": 60, "seed": 1}):
        assert loaded.lifetime(50).quantile(0.1, **options) == fit.lifetime(50).quantile(0.1, **options)
    assert_same_data(loaded.simulate(STEPS, seed=1), fit.simulate(STEPS, seed=1))


def test_saving_a_loaded_result_gives_the_same_file(tmp_path, fit):
    dj.save(fit, tmp_path / "one")
    dj.save(dj.load(tmp_path / "one"), str(tmp_path / "two"))
    assert (tmp_path / "one").read_bytes() == (tmp_path / "two").read_bytes()


LABELS = st.sampled_from(
    [
        [3, 1, 2],
        [1.5, 1.25, 2.0],
        ["007", "7", "07"],
        ["1.1", "1.10", "10"],
        ["NA", "Infinity", "=1+1"],
        ["µ-1", "試料", "a  b"],
        [2**62 + 1, 2**62, -5],
        [2**63 + 5, 2**63 + 10, 9],
        [1, "b", 2.5],
        [("a", 1), ("a", 2), ("b", 1)],
        list(pd.date_range("2024-01-30", periods=3)),
    ]
)


@given(
    LABELS, st.sampled_from([None, 1.0]), st.sampled_from([None, "up"]), st.booleans(), st.integers(0, 999)
)
def test_readings_come_back_as_they_were(labels, start, direction, logs, seed):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        [(label, time) for label in labels for time in (0, 0.1, 1 / 3, 7)], columns=["Part no", "Zeit (h)"]
    )
    frame["Ω"] = np.where(rng.random(12) < 0.2, np.nan, 1 + frame["Zeit (h)"] * rng.gamma(2, size=12))
    frame["load"] = rng.choice(["1,5", "2,25", ""], 12)
    data = dj.read(
        frame.sample(frac=1, random_state=seed),
        unit="part no",
        time="Zeit",
        value="Ω",
        start=start,
        direction=direction,
        transform="log" if logs else None,
        resolution=0.01 if logs else None,
    )
    loaded = through_json(data)
    assert_same_data(loaded, data)
    np.testing.assert_array_equal(loaded.column("load"), data.column("load"))


def test_an_inferred_start_does_not_become_a_given_one():
    frame = {"unit": [1, 1, 2, 2], "time": [0, 1, 0, 1], "value": [5, 6, 5, 7]}
    assert through_json(dj.read(frame)).given_start is None
    assert through_json(dj.read(frame, start=5)).given_start == 5


def test_further_columns_of_any_kind_are_kept():
    frame = pd.DataFrame({0: [1, 1, 2, 2], 1: [0, 1, 0, 1], 2: np.float32([0.1, 0.2, 0.1, 0.4])})
    frame["lot"] = ["a", None, "b", "b"]
    frame["volts"] = pd.array([5, None, 7, 7], "Int64")
    frame["grade"] = pd.Categorical([10, 10, 20, 20])
    frame["odd"] = [np.inf, -np.inf, np.nan, 1e-320]
    frame["sealed"] = [True, True, False, False]
    frame["when"] = pd.Timestamp("2024-05-06")
    data = dj.read(frame, unit=0, time=1, value=2)
    loaded = through_json(data)
    assert_same_data(loaded, data)
    for name in ("volts", "grade"):
        np.testing.assert_array_equal(loaded.column(name), data.column(name))
    kept = ["lot", "odd", "sealed"]
    pd.testing.assert_frame_equal(loaded.to_frame()[kept], frame[kept], check_dtype=False)
    assert loaded.to_frame()["when"][0].startswith("2024-05-06")


def test_timestamps_keep_their_unit():
    days = pd.date_range("2024-01-01", periods=3)
    data = dj.read({"unit": 1, "time": days, "value": [0, 1, 3]}, time_unit="hours")
    assert_same_data(through_json(data), data)


def test_increments_too_small_for_the_readings_survive(again):
    truth = dj.Gamma(KELVIN).assume(
        {"shape": 0.01, "scale": 1, "shape:kelvin": 1}, start=100, direction="down"
    )
    data = truth.simulate(STEPS, seed=0)
    assert (data.sizes(data.gauge) == 0).any()
    fit = dj.fit(truth.model, data, check=False)
    loaded = again(fit)
    assert_same_data(loaded.data, data)
    assert dj.fit(loaded.model, loaded.data, check=False).params == fit.params


def test_failures_keep_missing_markers_and_a_simulated_schedule():
    frame = dj.datasets.reduction_cells()
    frame.loc[3, "distortion"] = np.nan
    read = dj.read_failures(frame, time="days", marker="distortion")
    slopes = {"drift:celsius": 1, "marker_drift:celsius": 1}
    test = dj.StepLifeTest([1200, 1400], 12, 700, [300])
    for data in (read, dj.MarkerWiener(CELLS).assume(MARKER | slopes).simulate(test, seed=0)):
        assert_same_data(through_json(data), data)


@pytest.mark.parametrize(
    "model",
    [
        dj.Wiener(),
        dj.Wiener(KELVIN, noise="sqrt", measurement_error=True, time="power", accelerate="sigma"),
        dj.Gamma(KELVIN, dj.PowerLaw("V °", use=1, high=9), accelerate=("shape", "scale"), interactions=True),
        dj.Gamma(KELVIN, LOAD, dj.PowerLaw("V", use=1, high=9), interactions=[("kelvin", "V")]),
        dj.InverseGaussian(LOAD, unit_variation=True).fix({"unit_cv": 0}),
        dj.Gamma(dj.Arrhenius("cold", use=77, high=120, unit="K", check_unit=False)),
        dj.Tweedie(KELVIN, density="saddlepoint"),
        dj.Tweedie().fix({"power": 0}),
        dj.MarkerWiener(),
        dj.MarkerWiener(CELLS, [1200, 1400], [400], direction="down"),
        dj.MarkerWiener(CELLS, [1200]).fix({"drift:celsius": 1}),
    ],
    ids=repr,
)
def test_every_kind_of_model_loads_without_help(again, model):
    params = {name: 2.5 if name == "power" else 0.3 for name in model.names} | model.fixed
    gauge = {"start": 2, "direction": "down", "transform": "log"} if model.needs_threshold else {}
    assumed = model.assume(params, **gauge)
    loaded = again(assumed)
    assert (loaded.model, loaded.params) == (assumed.model, assumed.params)
    assert (loaded.gauge, loaded.columns) == (assumed.gauge, assumed.columns)


def test_a_plan_gives_the_same_answers(again, fit):
    request = dj.ConstantStress(levels=[323, None], time_step=1, max_units=20)
    plan = dj.plan(fit, request, dj.Quantile(0.1, threshold=50), cost=PRICES, budget=2000, in_hand=True)
    loaded = again(plan)
    assert plan.warnings
    assert loaded.to_dict() == plan.to_dict()
    assert (loaded.test, loaded.request, repr(loaded)) == (plan.test, plan.request, repr(plan))
    pd.testing.assert_frame_equal(loaded.information, plan.information, check_exact=True)
    assert loaded.source.std_errors == fit.std_errors


def test_a_target_keeps_its_answers_but_not_its_function(again, fit):
    target = dj.Target(lambda params: jnp.exp(params["shape:kelvin"]), "factor")
    plan = dj.evaluate(fit.with_params({"scale": 1}), STEPS, target)
    loaded = again(plan)
    assert (loaded.value, loaded.std_error, loaded.criterion.label) == (plan.value, plan.std_error, "factor")
    assert again(loaded).std_error == plan.std_error


def test_a_posterior_gives_the_same_answers_and_updates(again):
    from numpyro.distributions import InverseGamma

    model = dj.Gamma().fix({"shape": 0.63})
    data = dj.read({"unit": "A", "time": [0, 15], "value": [1, 1.0523]})
    posterior = dj.sample(model, data, {"scale": InverseGamma(11.19, 0.0645)}, seed=3, draws=100)
    loaded = again(posterior)
    np.testing.assert_equal(dict(loaded.draws), dict(posterior.draws))
    more = pd.DataFrame({"unit": "A", "time": [25], "value": [1.0874]})
    updated = loaded.update(more)
    np.testing.assert_equal(dict(updated.draws), dict(posterior.update(more).draws))
    assert updated.params["scale"] == pytest.approx((0.0645 + 0.0874) / (11.19 + 0.63 * 25 - 1), rel=0.02)


def test_priors_alone_load_without_data(again):
    from numpyro.distributions import LogNormal, TruncatedNormal

    prior = dj.sample(dj.Gamma(), None, {"shape": LogNormal(0, 1), "scale": TruncatedNormal(1, 2, low=0)})
    loaded = again(prior)
    assert loaded.data is None
    assert (loaded.params, repr(loaded.priors)) == (prior.params, repr(prior.priors))


WALK = {"rate": 1e-7, "spread": 1e-5, "rate:load": 1}


class TestOwnProcess:
    model = Walk(LOAD, time="power").fix({"time_power": 0.5})

    @pytest.mark.parametrize("passed", [Walk, model, Walk(LOAD, time="power")])
    def test_loads_from_its_class_or_model(self, again, passed):
        assert again(self.model.assume(WALK), model=passed).model == self.model

    @pytest.mark.parametrize(
        ("passed", "message"),
        [
            (None, r"your own model, Walk.*dj.load\(path, model=Walk\)"),
            ("Walk", "Pass its class"),
            (dj.Gamma, "parameters are"),
            (Walk(dj.Exponential("load", use=0, high=2), time="power"), "has stresses"),
            (Walk(LOAD, time="power").fix({"time_power": 0.6}), "has fixed"),
            (type("Walk", (Walk,), {"gain": 1.01}), "log_density gives other values"),
        ],
    )
    def test_anything_else_is_refused(self, again, passed, message):
        with pytest.raises(dj.ModelError, match=message):
            again(self.model.assume(WALK), model=passed)

    def test_a_density_and_a_sampler_are_enough(self, again):
        assumed = Cascade().assume({"shape": 1e-4, "scale": 2})
        assert again(assumed, model=Cascade).params == assumed.params

    def test_settings_of_its_own_are_not_replaced_by_defaults(self, again):
        assumed = Geared(LOAD, gain=2).assume(WALK)
        assert again(assumed, model=Geared(LOAD, gain=2)).model.gain == 2
        with pytest.raises(dj.ModelError, match=r"settings of its own.*Geared\(\.\.\.\)"):
            again(assumed, model=Geared)
        with pytest.raises(dj.ModelError, match="other values"):
            again(assumed, model=Geared(LOAD, gain=3))

    def test_the_name_of_a_built_in_process_does_not_make_it_one(self, again):
        with pytest.raises(dj.ModelError, match="your own model, Wiener"):
            again(type("Wiener", (Walk,), {})(LOAD).assume(WALK))

    def test_a_model_that_contradicts_a_built_in_one_is_refused(self, again, fit):
        assert again(fit, model=dj.Gamma).model == again(fit, model=fit.model).model
        with pytest.raises(dj.ModelError, match="Leave model= out"):
            again(fit, model=Walk)


class Dryness(dj.Stress):
    linear, inverse = staticmethod(np.square), staticmethod(np.sqrt)


class Wider(Lines):
    def log_density(self, theta, count, squares, square_of_sum):
        return super().log_density(theta, count, 0.9 * squares, square_of_sum)


class Unwitnessed(Lines):
    def witness(self, theta, saved=None):
        return None


HUMID, DRY = Humidity("rh", use=40, high=85), Dryness("rh", use=40, high=85)
SATURATING = dj.Curve(lambda x, p: -p["size"] * jnp.expm1(-x / p["size"]), ["size"])


@pytest.mark.parametrize(
    ("model", "wrong", "message"),
    [
        (dj.Gamma(HUMID), dj.Gamma(DRY), "law of 'rh' gives other values"),
        (dj.Gamma(HUMID), dj.Gamma(dj.PowerLaw("rh", use=40, high=85)), "has stresses"),
        (dj.Gamma(HUMID), dj.Gamma, "never saved.*model=Gamma\\(\\.\\.\\.\\)"),
        (dj.Gamma(time=LOGARITHMIC), dj.Gamma(time=SATURATING), "curve gives other values"),
        (dj.Gamma(time=dj.Curve(lambda x, p: x**2)), dj.Gamma(), "curve gives other values"),
        (Walk(), Walk(time=dj.Curve(lambda x, p: x**2)), "curve gives other values"),
        (Lines(KELVIN), Wider, "log_density gives other values"),
        (Lines(KELVIN), Walk, "parameters are"),
    ],
)
def test_own_code_must_be_given_again_and_be_the_same(again, model, wrong, message):
    assumed = model.assume(dict.fromkeys(model.names, 0.3))
    loaded = again(assumed, model=model)
    assert (loaded.model, loaded.params) == (model, assumed.params)
    with pytest.raises(dj.ModelError, match="never saved"):
        again(assumed)
    with pytest.raises(dj.ModelError, match=message):
        again(assumed, model=wrong)


def test_a_family_with_no_witness_is_known_by_its_likelihood(again):
    fit = dj.fit(
        Unwitnessed(KELVIN).fix({"rate": 2, "between": 0.2, "noise": 0.3, "rate:kelvin": 1}),
        leds(),
        check=False,
    )
    assert again(fit, model=Unwitnessed).model == fit.model
    with pytest.raises(dj.ModelError, match="likelihood gives other values"):
        again(fit, model=type("Unwitnessed", (Wider, Unwitnessed), {}))


def test_other_things_are_not_saved(tmp_path, fit):
    with pytest.raises(dj.DegjaxError, match="a Plan or assumed values, not a Data"):
        dj.save(leds(), tmp_path / "data.json")
    with pytest.raises(dj.DegjaxError, match="result first"):
        dj.save(tmp_path / "fit.json", fit)
    with pytest.raises(dj.DegjaxError, match="name of a file"):
        dj.save(fit, None)
    assert not list(tmp_path.iterdir())
